"""Where and how work runs: random streams, chunks, devices, clusters and other programs."""
