"""Many small arrays as one vector. Each array that crosses into or out of compiled code costs
microseconds, which adds up to more than a whole FORM solve."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from relia_jax._core import checks


class _Form:
    """The structure, shapes and types of a pytree, with its hash kept for quick dispatch."""

    def __init__(self, tree: Any, leaves: list[Any]) -> None:
        self.key = tree, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        self.hash = hash(self.key)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Form) and self.key == other.key)


@jax.tree_util.register_pytree_node_class
class Packed:
    """A pytree of floats and small whole numbers. `vmap` may add leading axes to `vector`."""

    def __init__(self, form: _Form, vector: Any) -> None:
        self.form, self.vector = form, vector

    @classmethod
    def of(cls, value: Any) -> "Packed":
        leaves, tree = jax.tree.flatten(value)
        library = jnp if checks.is_traced(leaves) else np
        vector = library.concatenate([library.ravel(leaf) for leaf in leaves], dtype=float)
        return cls(_Form(tree, leaves), vector)

    def unpack(self) -> Any:
        """The pytree, with NumPy scalars and arrays unless it is being traced."""
        (tree, kinds), leaves, start = self.form.key, [], 0
        vector = self.vector
        if not isinstance(vector, jax.core.Tracer):
            vector = np.asarray(vector)
        for shape, dtype in kinds:
            end = start + math.prod(shape)
            part = vector[..., start:end].reshape(vector.shape[:-1] + shape)
            leaves.append((part if dtype == part.dtype else part.astype(dtype))[()])
            start = end
        return jax.tree.unflatten(tree, leaves)

    def tree_flatten(self) -> tuple[tuple[Any], _Form]:
        return (self.vector,), self.form

    @classmethod
    def tree_unflatten(cls, form: _Form, leaves: Any) -> "Packed":
        return cls(form, leaves[0])
