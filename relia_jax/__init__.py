"""Reliability of mechanical parts under fatigue and random vibration.

Importing this package turns on float64 in JAX for the whole process.
"""

import jax

# Global on purpose: the context manager does not reach an outer grad, other threads or workers.
jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"
