"""The `relia` command: parse, call, print."""

from relia_jax.cli.app import main

__all__ = ["main"]
