"""What a trace computes, as a key: two traces with equal keys can share compiled code."""

import hashlib
from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import Literal

# JAX keeps the traces of jitted functions, so most of a trace has been seen before.
_SEEN: WeakKeyDictionary[Any, Hashable] = WeakKeyDictionary()


def signature(value: Any) -> Hashable:
    """Of a jaxpr, an array, a parameter of an operation, or a sequence of those."""
    if isinstance(value, list | tuple):
        return tuple(map(signature, value))
    if hasattr(value, "eqns"):
        return operations(value), signature(getattr(value, "consts", ()))
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return value.dtype, signature(jax.random.key_data(value))
    if isinstance(value, float) or hasattr(value, "__array__"):
        array = np.asarray(value)
        return array.shape, array.dtype, hashlib.blake2b(array.tobytes()).digest()
    try:
        hash(value)
    except TypeError:
        return object()
    return value


def operations(jaxpr: Any) -> Hashable:
    """Of a jaxpr without its constants, which jax 0.12 keeps inside it even if they are traced."""
    if jaxpr not in _SEEN:
        _SEEN[jaxpr] = _program(getattr(jaxpr, "jaxpr", jaxpr))
    return _SEEN[jaxpr]


def _parameters(equation: Any) -> Hashable:
    parameters = equation.params
    if equation.primitive.name not in ("custom_jvp_call", "custom_vjp_call"):
        return signature(list(parameters.items()))
    # Their rules are wrapped anew in each trace, so they are known by where they are written.
    rules = (getattr(value, "debug_info", None) for value in parameters.values())
    return signature(parameters["call_jaxpr"]), tuple(r.func_src_info for r in rules if r)


def _program(jaxpr: Any) -> Hashable:
    numbers = {variable: n for n, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(atoms: Any) -> Hashable:
        return tuple(
            (signature(atom.val), atom.aval) if isinstance(atom, Literal) else numbers[atom]
            for atom in atoms
        )

    steps: list[Hashable] = [tuple(variable.aval for variable in numbers)]
    for equation in jaxpr.eqns:
        steps.append((equation.primitive, _parameters(equation), operands(equation.invars)))
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
    return tuple(steps), operands(jaxpr.outvars)
