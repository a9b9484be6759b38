"""`Problem` and the methods that solve it. Users take these names from `relia_jax`."""
