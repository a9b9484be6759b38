"""Principal axes of very many small covariance matrices."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from relia_jax._core.checks import is_traced
from relia_jax._core.eigen import with_safe_derivatives
from relia_jax.signals.arrays import Values


def principal_axes(covariance: Values) -> Values:
    """Orthonormal eigenvectors in the columns, in no particular order."""
    return _jacobi(covariance)[1] if is_traced(covariance) else np.linalg.eigh(covariance)[1]


@with_safe_derivatives
def _jacobi(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Cyclic Jacobi rotations across the whole batch; batched LAPACK is slower and can deadlock."""
    size = matrices.shape[-1]
    pairs = np.array(list(itertools.combinations(range(size), 2)))
    # Convergence is quadratic: this many sweeps reach rounding.
    sweeps = size + 1
    index = jnp.arange(size)[:, None]

    def rotate(state: jax.Array, pair: jax.Array) -> tuple[jax.Array, None]:
        # Column k of the state holds column k of `matrices @ vectors` above that of `vectors`.
        first, second = state[pair[0]], state[pair[1]]
        cross = (first[:size] * second[size:]).sum(axis=0)
        gap = (second[:size] * second[size:] - first[:size] * first[size:]).sum(axis=0)
        reach = jnp.abs(gap) + jnp.sqrt(gap**2 + 4 * cross**2)
        tangent = jnp.where(gap < 0, -2, 2) * cross / jnp.where(reach > 0, reach, 1.0)
        cosine = lax.rsqrt(1 + tangent**2)
        sine = tangent * cosine
        turned = jnp.where((index == pair[1])[..., None], sine * first + cosine * second, state)
        return jnp.where(
            (index == pair[0])[..., None], cosine * first - sine * second, turned
        ), None

    flat = jnp.moveaxis(matrices.reshape(-1, size, size), 0, -1)
    state = jnp.concatenate([flat, jnp.broadcast_to(jnp.eye(size)[..., None], flat.shape)], axis=1)
    state = lax.scan(rotate, state, jnp.tile(pairs, (sweeps, 1)))[0]
    values = (state[:, :size] * state[:, size:]).sum(axis=1)
    return values.T.reshape(matrices.shape[:-1]), state[:, size:].T.reshape(matrices.shape)
