"""Where and how work runs: random streams, chunks, devices and executors."""
