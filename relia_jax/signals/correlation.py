"""One-sided densities per Hz of standard correlation functions of unit variance.

With `r = |tau|`, decay `a` and angular frequency `b`, each is `4 * integral R(r) cos(w r) dr`.
"""

import math
from collections.abc import Callable

from relia_jax.signals.arrays import Values, namespace


def _gaussian(w: Values, a: Values, b: Values) -> Values:
    """exp(-a^2 r^2) cos(b r)"""
    xp = namespace(w, a, b)
    bells = xp.exp(-(((w - b) / (2 * a)) ** 2)) + xp.exp(-(((w + b) / (2 * a)) ** 2))
    return math.sqrt(math.pi) / a * bells


def _poles(w: Values, a: Values, b: Values) -> Values:
    return (a**2 + (w - b) ** 2) * (a**2 + (w + b) ** 2)


def _exponential(w: Values, a: Values, b: Values) -> Values:
    """exp(-a r) cos(b r)"""
    return 4 * a * (a**2 + b**2 + w**2) / _poles(w, a, b)


def _displacement(w: Values, a: Values, b: Values) -> Values:
    """exp(-a r) (cos(b r) + (a/b) sin(b r)), which is exp(-a r) (1 + a r) at b = 0"""
    return 8 * a * (a**2 + b**2) / _poles(w, a, b)


def _velocity(w: Values, a: Values, b: Values) -> Values:
    """exp(-a r) (cos(b r) - (a/b) sin(b r)), which is exp(-a r) (1 - a r) at b = 0"""
    return 8 * a * w**2 / _poles(w, a, b)


DENSITIES: dict[str, Callable[[Values, Values, Values], Values]] = {
    "gaussian": _gaussian,
    "exponential": _exponential,
    "displacement": _displacement,
    "velocity": _velocity,
}
