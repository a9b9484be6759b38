"""Rainflow counting to ASTM E1049, in NumPy.

Of four turning points a, b, c, d, the pair b, c is a closed cycle if c stays short of a and d
reaches b. Taking such pairs out in any order gives the same cycles as the standard's stack. So each
block of a signal is reduced by itself, many pairs at a time, and then what the blocks leave over.
"""

import array
from typing import Any, NamedTuple

import numpy as np

from relia_jax._core import checks
from relia_jax.fatigue.cycles import Cycles, counted_cycles
from relia_jax.signals.arrays import on_threads
from relia_jax.signals.history import as_history

_BLOCK = 2**19


class _Points(NamedTuple):
    values: np.ndarray
    indices: np.ndarray


class _Pairs(NamedTuple):
    ranges: np.ndarray
    means: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def rainflow(history: Any, *, residue: str = "half", gate: float = 0.0) -> Cycles:
    """Count a history's cycles exactly, in the order of their first turning points.

    What never closes counts as "half" cycles, or as closed by a "repeat" of the whole history.
    Cycles whose range is below `gate` are left out, as by a hysteresis filter.
    """
    counter = RainflowCounter(residue=residue, gate=gate)
    counter.add(history)
    return counter.cycles()


class RainflowCounter:
    """Counts a history that comes in chunks, with the same result as `rainflow` on the whole."""

    def __init__(self, *, residue: str = "half", gate: float = 0.0):
        self._repeat = checks.one_of("residue", residue, ["half", "repeat"]) == "repeat"
        self._gate = float(checks.non_negative("gate", gate))
        self._points = 0
        # Where each block begins, and the cycles that close within it.
        self._offsets: list[int] = []
        self._closed: list[_Pairs] = []
        self._open = [_Points(np.empty(0), np.empty(0, dtype=np.int64))]

    def add(self, chunk: Any) -> None:
        """Append points. A chunk that is refused leaves the count as it was."""
        if checks.is_traced(chunk):
            raise TypeError(
                "Cycles cannot be counted under jit, vmap or grad. Count them beforehand, and "
                "scale them inside with fatigue.damage(cycles, curve, scale=...)."
            )
        values = as_history(chunk)

        def count(start: int) -> tuple[_Pairs, _Points]:
            block = np.asarray(values[start : start + _BLOCK], dtype=np.float64)
            offset = self._points + start
            if not np.isfinite(block).all():
                index = np.argmin(np.isfinite(block))
                raise ValueError(
                    f"history must be finite, but is {block[index]} at index {offset + index}. "
                    "Fill the gap or cut it out."
                )
            turns = _turns(block)
            return self._close(_Points(block[turns], turns + offset))

        starts = range(0, values.size, _BLOCK)
        counted = on_threads(count, starts, values.size)
        self._offsets += [self._points + start for start in starts]
        self._closed += [closed for closed, _ in counted]
        self._open += [left for _, left in counted]
        self._points += values.size

    def cycles(self) -> Cycles:
        """The cycles so far. More chunks may be added afterwards."""
        self._open = [_turning_points(_joined(self._open))]
        late, left = self._close(self._open[0])
        if self._repeat:
            looped = self._close(_looped(left))[0]
            last, last_count = _selected(looped, np.argsort(looped.starts)), 1.0
        else:
            last, last_count = self._paired(left, slice(0, -1), slice(1, None)), 0.5
        return self._in_order(late, last, last_count)

    def _in_order(self, late: _Pairs, last: _Pairs, last_count: float) -> Cycles:
        """Merge the cycles that span blocks into each block's own, while those are in the cache."""
        edges = [*self._offsets, self._points]
        late_cuts, last_cuts = (pairs.starts.searchsorted(edges) for pairs in (late, last))
        cuts = (
            np.cumsum([0, *(pairs.starts.size for pairs in self._closed)]) + late_cuts + last_cuts
        )
        merged, counts = _Pairs(*(np.empty(cuts[-1], p.dtype) for p in late)), np.empty(cuts[-1])

        def merge(block: int) -> None:
            span, of_late, of_last = (
                slice(*c[block : block + 2]) for c in (cuts, late_cuts, last_cuts)
            )
            parts = self._closed[block], _selected(late, of_late), _selected(last, of_last)
            # Each part is in order already, which a stable sort passes in linear time.
            order = np.concatenate([part.starts for part in parts]).argsort(kind="stable")
            for column, *pieces in zip(merged, *parts, strict=True):
                np.concatenate(pieces).take(order, out=column[span], mode="clip")
            counts[span] = np.where(order < order.size - parts[2].starts.size, 1.0, last_count)

        on_threads(merge, range(len(self._closed)), self._points)
        return counted_cycles(merged.ranges, merged.means, counts, merged.starts, merged.ends)

    def _close(self, points: _Points) -> tuple[_Pairs, _Points]:
        partners, left = _closed_pairs(points.values)
        first = np.flatnonzero(partners > 0)
        closed = self._paired(points, first, partners.take(first))
        return closed, _picked(points, left)

    def _paired(self, points: _Points, first: Any, second: Any) -> _Pairs:
        a, b = points.values[first], points.values[second]
        pairs = _Pairs(np.abs(a - b), (a + b) / 2, points.indices[first], points.indices[second])
        return _selected(pairs, pairs.ranges >= self._gate) if self._gate else pairs


def _selected(pairs: _Pairs, which: Any) -> _Pairs:
    return _Pairs(*(part[which] for part in pairs))


def _joined(parts: list[_Points]) -> _Points:
    return _Points(*map(np.concatenate, zip(*parts, strict=True)))


def _turns(values: np.ndarray) -> np.ndarray:
    """Indices of both ends and of every reversal; a plateau stands at its first sample."""
    size = values.size
    level = values[1:] == values[:-1]
    if level.any():
        moved = np.flatnonzero(np.concatenate([[True], ~level]))
        return moved.take(_turns(values.take(moved)))
    # np.flatnonzero is far slower on a mask that is under a tenth true, so pad it with true.
    padding = size // 8
    turning = np.ones(size + padding, dtype=bool)
    rising = np.greater(values[1:], values[:-1], out=level)
    np.not_equal(rising[1:], rising[:-1], out=turning[1 : max(size - 1, 1)])
    turns = np.flatnonzero(turning)
    return turns[: turns.size - padding]


def _turning_points(points: _Points) -> _Points:
    return _picked(points, _turns(points.values))


def _picked(points: _Points, places: np.ndarray) -> _Points:
    """A signal that only grows or decays loses no points, and is too large to copy for nothing."""
    if places.size == points.values.size:
        return points
    return _Points(points.values.take(places), points.indices.take(places))


def _looped(residue: _Points) -> _Points:
    """From the highest peak round to itself, after a bottomless valley so that all pairs close."""
    if residue.values.size < 2:
        return residue
    top = int(np.argmax(residue.values))
    valley = _Points(np.array([-np.inf]), np.array([-1]))
    after, before = (_Points(*(p[s] for p in residue)) for s in (slice(top, None), slice(top + 1)))
    return _turning_points(_joined([valley, after, before]))


def _closed_pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each turning point that starts a closed cycle, where it ends (else 0); and those left."""
    partners, places = np.zeros(values.size, dtype=np.int64), np.arange(values.size)
    if values.size < 4:
        return partners, places
    # With valleys negated, "reaches as far as" is one exact comparison for peaks and valleys alike.
    reach = values.copy()
    reach[int(values[0] > values[1]) :: 2] *= -1
    lean_passes = 0
    while places.size > 100 and lean_passes < 8:
        reaches = reach[2:] >= reach[:-2]
        closes = reaches[1:] > reaches[:-1]
        found = np.flatnonzero(closes)
        if not found.size:
            return partners, places
        lean_passes += found.size < places.size // 64
        partners[places[1:].take(found)] = places[2:].take(found)
        gone = np.zeros(places.size, dtype=bool)
        gone[1:-2] = closes
        gone[2:-1] |= closes
        kept = np.flatnonzero(~gone)
        reach, places = reach.take(kept), places.take(kept)
    # Deeply nested cycles come out one a pass, which would take quadratic time.
    first, second, left = _stack_pairs(reach)
    partners[places.take(first)] = places.take(second)
    return partners, places.take(left)


def _stack_pairs(reach: np.ndarray) -> list[np.ndarray]:
    """The same rule, one point at a time: the closed pairs' two places, and the places left."""
    height = reach.data
    first, second, stack = array.array("q"), array.array("q"), array.array("q")
    for place, value in enumerate(height):
        while (
            len(stack) > 2 and value >= height[stack[-2]] and height[stack[-1]] < height[stack[-3]]
        ):
            second.append(stack.pop())
            first.append(stack.pop())
        stack.append(place)
    return [np.asarray(places, dtype=np.int64) for places in (first, second, stack)]
