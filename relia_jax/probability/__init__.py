"""Distributions, correlation and random fields. Users take these names from `relia_jax`."""
