"""Keeping libraries to one thread, where we spread the work ourselves or it is small."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

import jax

# 512-bit vectors where the CPU has them, and no splitting of loops: every core has a chunk already.
_CHUNK_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


@cache
def _chunk_options() -> dict[str, Any] | None:
    """None if this XLA does not know them."""
    try:
        jax.jit(abs, compiler_options=_CHUNK_OPTIONS)(1.0)
    except jax.errors.JaxRuntimeError:
        return None
    return _CHUNK_OPTIONS


def chunk_jit(function: Callable[..., Any], static: str | tuple[()] = ()) -> Callable[..., Any]:
    """`jax.jit` for the work of one chunk. The result cannot be called under a transformation."""

    @cache
    def compiled() -> Any:
        return jax.jit(function, static_argnames=static, compiler_options=_chunk_options())

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        return compiled()(*arguments, **named)

    return run


@cache
def _thread_pools(with_scipy: bool) -> Any:
    """Found again once SciPy has loaded a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices BLAS's threads only wait for each other, and change the last bits."""
    with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
        yield
