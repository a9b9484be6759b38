"""Roots of increasing functions, element by element, with implicit gradients."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def increasing_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where `function` crosses zero. The bracket has the root's shape and carries no gradient."""

    def bisect(f: Callable[[Array], Array], _: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            above = f(middle) > 0
            return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

        root = jax.lax.fori_loop(0, 60, halve, (low, high))[0]
        return jnp.where(jnp.isnan(f(root)), jnp.nan, root)

    return jax.lax.custom_root(function, low, bisect, lambda slope, y: y / slope(jnp.ones_like(y)))
