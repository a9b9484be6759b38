"""The expected prismatic hull of a Gaussian stress, after Lambert, Pagnacco and Khalij."""

import math

import numpy as np

from relia_jax.fatigue.multiaxial_axes import principal_axes
from relia_jax.fatigue.multiaxial_stress import deviator_map
from relia_jax.signals.arrays import Values, namespace, ratio

# Gumbel's third central moment over its variance^1.5, times four.
_SKEW = 48 * 1.2020569031595942 * math.sqrt(6) / math.pi**3
# A very narrow band or a short duration holds one amplitude, which is Rayleigh. These floors on the
# two logarithms give the Gumbel law that amplitude's mean and variance.
_SCALE_FLOOR = math.pi**2 / 12 / (2 - math.pi / 2)
_MODE_FLOOR = (math.sqrt(math.pi / 2) - np.euler_gamma / math.sqrt(2 * _SCALE_FLOOR)) ** 2 / 2


def _root(value: Values) -> Values:
    """A square root that is 0, with a zero gradient, at 0; NaN stays NaN."""
    xp = namespace(value)
    empty = value <= 0
    return xp.where(empty, 0.0, xp.sqrt(xp.where(empty, 1.0, value)))


def largest_value(m0: Values, m1: Values, m2: Values, duration: Values) -> tuple[Values, Values]:
    """Mean and variance of a Gaussian process's largest value, by Preumont's Gumbel law."""
    xp = namespace(m0, m1, m2, duration)
    square_rate = ratio(m2, m0)
    crossings = duration * _root(square_rate)
    width = _root(1 - ratio(ratio(m1, m0) ** 2, square_rate))
    narrow = width < 0.5
    for_mode = xp.where(narrow, 1.5 * (1 - xp.exp(-1.8 * width)), 0.94) * crossings
    for_scale = xp.where(narrow, 7 * width, 4.05) * crossings
    mode = xp.sqrt(2 * xp.log(xp.maximum(for_mode, math.exp(_MODE_FLOOR))))
    scale = 1 / xp.sqrt(2 * xp.log(xp.maximum(for_scale, math.exp(_SCALE_FLOOR))))
    return _root(m0) * (mode + np.euler_gamma * scale), m0 * (math.pi * scale) ** 2 / 6


def _variance_of_square(mean: Values, std: Values) -> Values:
    """Of a Gumbel variable."""
    return std**2 * (4 * mean**2 + std * (_SKEW * mean + 4.4 * std))


def gaussian_shear_amplitude(m0: Values, m1: Values, m2: Values, duration: Values) -> Values:
    """`E[sqrt(J2a)]` from the stress's cross moments, each (..., components, components)."""
    xp = namespace(m0, m1, m2, duration)
    deviator = deviator_map(m0.shape[-1])
    size, both = len(deviator), np.kron(deviator, deviator).T
    moments = xp.stack([m0, m1, m2])
    moments = (moments.reshape(-1, len(both)) @ both).reshape(*moments.shape[:-2], size, size)
    axes = principal_axes(moments[0])
    along = sum(
        moments[..., i, j, None] * axes[..., i, :] * axes[..., j, :]
        for i in range(size)
        for j in range(size)
    )
    # An axis with no stress has moments of pure rounding. A trace of the total keeps them in order.
    along = along + 1e-12 * xp.sum(along, axis=-1, keepdims=True)
    mean, variance = largest_value(*along, duration[..., None])
    mean_square = (mean**2 + variance).sum(axis=-1)
    spread = _variance_of_square(mean, _root(variance)).sum(axis=-1)

    # Find the Gumbel variable whose square has that mean and variance. With its standard deviation
    # `s` in units of the root mean square, which is at most 0.47, Newton's method needs few steps.
    target = ratio(spread, mean_square**2, otherwise=0.01)
    s = xp.sqrt(target) / 2
    for _ in range(4):
        m = xp.sqrt(1 - s**2)
        slope = s * (8 + s * (_SKEW * (3 * m - s**2 / m) + 1.6 * s))
        s = s - (_variance_of_square(m, s) - target) / slope
    return _root(mean_square * (1 - s**2))[()]
