"""The design variables as one vector in the unit box."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from relia_jax._core import checks

Shapes = dict[str, tuple[int, ...]]


def split(vector: Any, shapes: Shapes) -> dict[str, Any]:
    values, first = {}, 0
    for name, shape in shapes.items():
        size = math.prod(shape)
        values[name] = vector[first : first + size].reshape(shape) if shape else vector[first]
        first += size
    return values


def _range(name: str, ends: Any, start: Any) -> list[np.ndarray]:
    """Low, high and the start (NaN if none is given), in one shape."""
    try:
        low, high = ends
    except (TypeError, ValueError):
        raise ValueError(f"The bounds of {name!r} must be (low, high), not {ends!r:.60}.") from None
    parts = [checks.finite(f"The bounds of {name!r}", end) for end in (low, high)]
    parts.append(np.nan if start is None else checks.finite(f"The start of {name!r}", start))
    try:
        low, high, start = np.broadcast_arrays(*parts)
    except ValueError:
        shapes = ", ".join(str(np.shape(part)) for part in parts)
        raise ValueError(f"The bounds and start of {name!r} differ in shape: {shapes}.") from None
    if not low.size:
        raise ValueError(f"The bounds of {name!r} are empty arrays.")
    checks.require(f"The lower bound of {name!r}", low, low <= high, "at most its upper bound")
    outside = (start < low) | (start > high)
    checks.require(f"The start of {name!r}", start, ~outside, "within its bounds")
    return [low, high, start]


class DesignSpace:
    """A variable with positive bounds is spaced by ratio, which straightens power laws."""

    def __init__(self, bounds: Mapping[str, Any], start: Mapping[str, Any] | None) -> None:
        if not isinstance(bounds, Mapping) or not bounds:
            raise TypeError('bounds must be a dict by name, as in {"diameter": (20, 40)}.')
        if not isinstance(start, Mapping | None):
            raise TypeError('start must be a dict by name, as in {"diameter": 25}.')
        start = start or {}
        for name in start:
            checks.one_of("design variable in start", name, bounds)
        ranges = {name: _range(name, ends, start.get(name)) for name, ends in bounds.items()}
        self.shapes: Shapes = {name: parts[0].shape for name, parts in ranges.items()}
        self.low, self.high, given = np.hstack([np.reshape(r, (3, -1)) for r in ranges.values()])
        self._by_ratio = self.low > 0
        self._origin = self._warped(self.low)
        self._width = self._warped(self.high) - self._origin
        stated = ~np.isnan(given) & (self._width > 0)
        offset = self._warped(given) - self._origin
        self.start = np.divide(offset, self._width, out=np.full_like(given, 0.5), where=stated)

    def _warped(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, out=values.copy(), where=self._by_ratio)

    def values(self, position: np.ndarray) -> np.ndarray:
        values = self._origin + self._width * position
        np.exp(values, out=values, where=self._by_ratio)
        return np.where(position <= 0, self.low, np.where(position >= 1, self.high, values)).clip(
            self.low, self.high
        )

    def stretch(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value by its position."""
        return self._width * np.where(self._by_ratio, values, 1.0)

    def design(self, position: np.ndarray) -> dict[str, Any]:
        return split(self.values(position), self.shapes)
