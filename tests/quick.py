"""`jax.jit` for a computation that a test runs once, so that compiling it is all the cost."""

import functools

import jax

# Together these compile four times faster. They change the machine code, not the computation.
_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def _is_known(name):
    try:
        jax.jit(abs, compiler_options={name: _OPTIONS[name]})(1.0)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _known_options():
    return {name: value for name, value in _OPTIONS.items() if _is_known(name)}


def jit(function):
    return jax.jit(function, compiler_options=_known_options())
