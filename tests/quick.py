"""`jax.jit` for a computation that a test runs once, so that compiling it is all the cost."""

import jax

from relia_jax._core.compiling import QUICK, if_known

# With `QUICK` it compiles four times faster. They change the machine code, not the computation.
_UNOPTIMISED = (("xla_backend_optimization_level", 0),)


def jit(function):
    return jax.jit(function, compiler_options=dict(if_known(QUICK) + if_known(_UNOPTIMISED)))
