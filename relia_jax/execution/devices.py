"""What the machine offers."""

from functools import cache
from typing import Any

import jax


@cache
def wide_vectors() -> dict[str, Any] | None:
    """Compiler options that let a CPU use 512-bit vectors, where this XLA knows of them."""
    options = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(abs, compiler_options=options)(1.0)
    except jax.errors.JaxRuntimeError:
        return None
    return options
