"""Random numbers that cost a CPU a few nanoseconds each, drawn on the device that uses them.

A stream is one 64-bit word. Its n-th number is SplitMix64's n-th output (Steele, Lea and Flood,
2014), so any chunk can be drawn anywhere, in any order. `jax.random.normal` is not used because its
logarithm is not vectorised on a CPU, which makes drawing cost more than most limit states.
"""

import math
import statistics
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from relia_jax._core import checks
from relia_jax._core.compiling import jit

_WORD = np.uint64
_INCREMENT = _WORD(0x9E3779B97F4A7C15)
_EXPONENT_OF_ONE = _WORD(0x3FF << 52)
_MANTISSA = _WORD((1 << 52) - 1)
_DEGREE = 23
_OFFSET = 5.0


def _mix(word: Any) -> Any:
    with np.errstate(over="ignore"):
        word = (word ^ (word >> _WORD(30))) * _WORD(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> _WORD(27))) * _WORD(0x94D049BB133111EB)
    return word ^ (word >> _WORD(31))


def stream_of(seed: Any) -> Any:
    """The stream of an int or a key; `jax.random.key(n)` gives the same as `n`."""
    if isinstance(seed, int):
        return fork(_WORD(seed % 2**64), 0)
    words = jax.random.key_data(checks.as_key(seed))
    if not checks.is_traced(words):
        words = np.asarray(words)  # type: ignore[assignment]
    return fork((words[0].astype(_WORD) << _WORD(32)) | words[-1].astype(_WORD), 0)


def fork(stream: Any, label: Any) -> Any:
    """An independent stream for each whole number `label`."""
    label = _WORD(label) if isinstance(label, int) else label.astype(_WORD)
    return _mix(_mix(stream ^ _INCREMENT) ^ _mix(~label))


def host_generator(stream: Any) -> np.random.Generator:
    """For the small draws that steer a method."""
    return np.random.default_rng(int(stream))


def _as_float(mantissa: Array) -> Array:
    """The number in [1, 2) with these 52 bits."""
    return lax.bitcast_convert_type(mantissa | _EXPONENT_OF_ONE, jnp.float64)


def uniforms(stream: Any, positions: Array) -> Array:
    """The numbers at `positions` of the stream, strictly between 0 and 1."""
    words = _mix(stream + (positions.astype(_WORD) + _WORD(1)) * _INCREMENT)
    return _as_float(words >> _WORD(12)) - (1 - 2.0**-53)


def _log(x: Array) -> Array:
    """The logarithm of a positive number, to 1e-13, in operations that vectorise."""
    root_half = np.float64(math.sqrt(0.5)).view(_WORD)
    bits = lax.bitcast_convert_type(x, _WORD) + (_EXPONENT_OF_ONE - root_half)
    exponent = (_as_float(bits >> _WORD(52)) - 1) * 2.0**52 - 1023
    fraction = lax.bitcast_convert_type((bits & _MANTISSA) + root_half, jnp.float64)
    s = (fraction - 1) / (fraction + 1)
    return exponent * math.log(2) + s * _polynomial([2 / (2 * k + 1) for k in range(8)], s * s)


def _polynomial(coefficients: list[Any], x: Array) -> Array:
    """By Estrin's scheme, whose short chains of operations a processor runs side by side."""
    terms: list[Any] = coefficients
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [lax.add(low, lax.mul(high, x)) for low, high in pairs] + terms[
            len(terms) // 2 * 2 :
        ]
        x = lax.mul(x, x)
    return terms[0]


@cache
def _quantile_polynomial() -> np.polynomial.Polynomial:
    """(2 p - 1) / u as a function of t = (offset - log(4 p (1 - p))) ** -0.5."""

    def ratio(t: np.ndarray) -> np.ndarray:
        product = np.exp(_OFFSET - t**-2.0)
        centred = np.sqrt(1 - product)
        tails = product / (2 + 2 * centred)
        return -centred / np.vectorize(statistics.NormalDist().inv_cdf)(tails)

    domain = [(_OFFSET + 35.4) ** -0.5, _OFFSET**-0.5]
    fit = np.polynomial.Chebyshev.interpolate(ratio, _DEGREE, domain)
    return fit.convert(domain, np.polynomial.Polynomial)


@jit
def normal_quantile(p: Array) -> Array:
    """`ndtri` to 1e-10 for `p` from 2**-53 to 1 - 2**-53, with no branch."""
    fit = _quantile_polynomial()
    shift, stretch = fit.mapparms()
    t = 1 / jnp.sqrt(_OFFSET - _log(4 * p * (1 - p)))
    return (2 * p - 1) / _polynomial(fit.coef.tolist(), shift + stretch * t)


def normals(stream: Any, first: Any, samples: int, dimension: int) -> Array:
    """Rows `first` to `first + samples` of the stream's endless table of standard normals."""
    rows = jnp.asarray(first, _WORD) + lax.iota(_WORD, samples)
    # Built by columns, since a limit state reads one input of all samples at a time.
    positions = rows * _WORD(dimension) + lax.iota(_WORD, dimension)[:, None]
    return normal_quantile(uniforms(stream, positions)).T
