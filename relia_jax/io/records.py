"""A load history or a PSD from a table: which columns hold it, and whether it is whole."""

import dataclasses
import os
import re
from typing import Any

import numpy as np

from relia_jax._core import checks
from relia_jax.io.cells import folded, to_seconds
from relia_jax.io.layout import split_unit
from relia_jax.io.reader import read_table
from relia_jax.io.table import DataTable

Source = str | os.PathLike[str] | DataTable

_TIME = re.compile(
    r"(?:(?:elapsed|rel|relative|test|total|date) ?)?(?:time|timestamp|zeit|temps|tempo|tiempo|tijd"
    r"|seconds|\u0432\u0440\u0435\u043c\u044f|\u65f6\u95f4|\u6642\u9593)(?: ?stamp)?"
    r"(?:(?: in | ?[/,] ?| )(?P<unit>\w+))?|t(?:(?: in | ?[/,] ?| )(?P<short>m?s|sec))"
)
_MAYBE_TIME = re.compile(r"t|x|x value|s|secs?")
_COUNTER = re.compile(r"index|idx|i|n|no\.?|nr\.?|#|id|row|record|point|step|scan|samples?(?: .*)?")
_SECONDS = {
    **dict.fromkeys(["", "-", "s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "\u03bcs", "microseconds"], 1e-6),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hours"], 3600.0),
    **dict.fromkeys(["d", "days"], 86400.0),
    "ns": 1e-9,
}
_FREQUENCY = re.compile(r"(?:f|fr[e\u00e9]q\w*|frec\w*|hz|omega)\b.*")
_MOST_BREAKPOINTS = 50


@dataclasses.dataclass(frozen=True)
class History:
    """One signal. `time` (s), `sample_rate` (Hz) and `duration` (s) are None where unknown.

    It can stand wherever an array of its `values` can.
    """

    values: np.ndarray
    time: np.ndarray | None
    sample_rate: float | None
    duration: float | None
    name: str
    unit: str
    notes: tuple[str, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclasses.dataclass(frozen=True)
class PSDTable:
    """A density and how to join its points; `signals.Spectrum.from_table` takes it."""

    frequency: np.ndarray
    density: np.ndarray
    interpolation: str
    name: str
    unit: str
    notes: tuple[str, ...]


def read_history(
    source: Source,
    column: str | int | None = None,
    *,
    sample_rate: float | None = None,
    allow_gaps: bool = False,
) -> History:
    """The signal in a file, or in a table from `read_table`.

    `column` is needed if several could be the signal. `sample_rate` (Hz) stands in for a time
    column, which is then not read. `allow_gaps` joins the pieces of an interrupted record.
    """
    table = _table(source)
    clocks = time_columns(table)
    axes = clocks + _rising_columns(table, clocks)
    signal = _signal(table, column, axes)
    values = table.numbers(signal)
    notes = [*table.notes, _chosen(table, signal)]
    time = duration = None
    if sample_rate is not None:
        sample_rate = float(checks.positive("sample_rate", sample_rate))
        time, duration = np.arange(len(table)) / sample_rate, len(table) / sample_rate
    elif len(table) > 1 and (axes := [axis for axis in axes if axis != signal]):
        axis, positions, in_seconds = _time_axis(table, axes, notes)
        step, span = _check_steps(table, axis, positions, allow_gaps, notes)
        if in_seconds and span > 0:
            time, duration, sample_rate = positions, span, step and 1 / step
    return History(values, time, sample_rate, duration, *_label(table, signal), tuple(notes))


def read_psd(
    source: Source, column: str | int | None = None, *, interpolation: str | None = None
) -> PSDTable:
    """A one-sided density against frequency in Hz, from a file or a table from `read_table`.

    At most 50 rows, all positive and unevenly spaced, are breakpoints to join on "log-log" axes;
    anything else is "linear". `interpolation` overrides that.
    """
    table = _table(source)
    numeric = _numeric_columns(table)
    if len(numeric) < 2 or len(table) < 2:
        raise table.error("a PSD needs a column of frequencies, one of densities, and two rows.")
    named = [n for n in numeric if _FREQUENCY.fullmatch(_bare(table, n)) or _unit(table, n) == "hz"]
    counters = [n for n in numeric if _is_counter(table, n) and len(numeric) > 2]
    axis = (named or [n for n in numeric if n not in counters] or numeric)[0]
    signal = _signal(table, column, [axis, *counters])
    if signal == axis:
        raise table.error("it holds the frequencies. Choose a column of densities.", None, axis)
    for number, wrong in (
        (axis, r"rad|rpm|khz|omega"),
        (signal, r"\bdb\b|rad ?/ ?s\)?$|sqrt|\u221a"),
    ):
        if re.search(wrong, f"{_bare(table, number)} {_unit(table, number)}".strip()):
            raise table.error("convert it: we need Hz, and unit^2 per Hz.", None, number)
    frequency, density = table.numbers(axis), table.numbers(signal)
    for number, faults, message in (
        (axis, frequency < 0, "the frequency is negative. Give a one-sided PSD."),
        (axis, np.diff(frequency, prepend=-1) <= 0, "the frequency does not rise. Sort the rows."),
        (signal, density < 0, "the density is negative. Is it in dB, or a history (--history)?"),
    ):
        if faults.any():
            raise table.error(message, np.argmax(faults), number)
    why = "as asked"
    if interpolation is None:
        steps = np.diff(frequency)
        # Rounded frequencies of an even grid differ a little.
        uneven = np.ptp(steps) > 0.02 * steps.mean()
        few = len(table) <= _MOST_BREAKPOINTS and frequency[0] > 0 and density.min() > 0
        interpolation = "log-log" if few and uneven else "linear"
        why = "as breakpoints" if few and uneven else "as spectral lines"
    spelling = {"loglog": "log-log", "log": "log-log"}.get(interpolation, interpolation)
    interpolation = checks.one_of("interpolation", spelling, ["linear", "log-log"])
    zeros = (frequency == 0) | (density == 0)
    if interpolation == "log-log" and zeros.any():
        raise table.error("log-log axes have no zero. Interpolate linearly.", np.argmax(zeros))
    joined = f"Joined its {len(table):,} points on {interpolation} axes, {why}."
    notes = (*table.notes, _chosen(table, signal), joined)
    return PSDTable(frequency, density, interpolation, *_label(table, signal), notes)


def time_columns(table: DataTable) -> list[int]:
    """The columns that are time beyond doubt: by their name, or because they hold dates."""
    return [
        number
        for number in range(1, len(table.names) + 1)
        if table.kind(number) == "time"
        or (table.kind(number) == "number" and _named_time(table, number))
    ]


def _table(source: Source) -> DataTable:
    return source if isinstance(source, DataTable) else read_table(source)


def _bare(table: DataTable, number: int) -> str:
    return folded(split_unit(table.name(number))[0])


def _unit(table: DataTable, number: int) -> str:
    return folded(table.unit(number))


def _label(table: DataTable, number: int) -> tuple[str, str]:
    return split_unit(table.name(number))[0] or table.name(number), table.unit(number)


def _chosen(table: DataTable, number: int) -> str:
    name = f", {table.name(number)!r}" if table.has_header else ""
    return f"Read column {number}{name}: rows {table.rows[0]} to {table.rows[-1]}."


def _numeric_columns(table: DataTable) -> list[int]:
    return [n for n in range(1, len(table.names) + 1) if table.kind(n) == "number"]


def _named_time(table: DataTable, number: int) -> bool:
    match = _TIME.fullmatch(_bare(table, number))
    by_name = match is not None and (match["unit"] or "") in _SECONDS
    return by_name or (_bare(table, number) == "t" and _unit(table, number) in ("s", "ms", "sec"))


def _is_counter(table: DataTable, number: int) -> bool:
    unnamed = table.has_header and table.name(number) == "column 1"
    return unnamed or bool(_COUNTER.fullmatch(_bare(table, number)))


def _rising_columns(table: DataTable, clocks: list[int]) -> list[int]:
    """Columns that pass for an axis by their place or name, and that mostly rise."""
    numeric = _numeric_columns(table)
    found = []
    for number in numeric if len(numeric) > 1 and len(table) > 1 else []:
        hinted = _MAYBE_TIME.fullmatch(_bare(table, number)) or _is_counter(table, number)
        if number not in clocks and (hinted or (number == numeric[0] and not clocks)):
            values = table._parsed(number)
            steps = np.diff(values[np.isfinite(values)])
            if (steps > 0).sum() > max(3 * (steps < 0).sum(), steps.size / 2):
                found.append(number)
    return found


def _signal(table: DataTable, column: str | int | None, axes: list[int]) -> int:
    if column is not None:
        if table.kind(column) == "time":
            raise table.error("it holds dates or times, not a signal.", None, column)
        return table.find(column)
    candidates = [number for number in _numeric_columns(table) if number not in axes]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        kinds = (f"{name!r} ({table.kind(n)})" for n, name in enumerate(table.names[:20], 1))
        raise table.error(f"no column holds a signal. The columns are {', '.join(kinds)}.")
    listed = ", ".join(
        f"{n} ({table.name(n)})" if table.has_header else str(n) for n in candidates[:40]
    )
    raise table.error(
        f"several columns could be the signal. Set column to one of these, by name or number: "
        f"{listed}{', ...' if len(candidates) > 40 else '.'}"
    )


def _time_axis(table: DataTable, axes: list[int], notes: list[str]) -> tuple[int, np.ndarray, bool]:
    """The column that orders the rows, its values, and whether they are in seconds."""
    dated = [axis for axis in axes if table.kind(axis) == "time"]
    timed = [axis for axis in axes if axis not in dated and not _is_counter(table, axis)]
    if dated and not (timed and _named_time(table, timed[0])):
        axis = next((n for n in dated if ":" in table.text(n)[0]), dated[0])
        seconds = table.numbers(axis)
        if axis - 1 in dated:
            pairs = zip(table.text(axis - 1), table.text(axis), strict=True)
            joined = to_seconds([f"{date} {clock}" for date, clock in pairs])
            seconds = joined if np.isfinite(joined).all() else seconds
        notes.append(f"Took the time from column {axis}.")
        return axis, seconds, True
    axis = (timed or axes)[0]
    values = table.numbers(axis)
    match = _TIME.fullmatch(_bare(table, axis))
    unit = _unit(table, axis) or (match and (match["unit"] or match["short"])) or ""
    stated = _named_time(table, axis) or unit not in ("", "-") or _bare(table, axis) == "t"
    if not timed or unit not in _SECONDS or (not stated and np.median(np.diff(values)) == 1):
        notes.append(f"Column {axis} orders the rows, but is not known to be a time.")
        return axis, values, False
    assumed = "assumed to be in seconds" if unit in ("", "-") else f"in {unit}"
    notes.append(f"Took the time from column {axis}, {assumed}.")
    return axis, values * _SECONDS[unit], True


def _check_steps(
    table: DataTable, axis: int, time: np.ndarray, allow_gaps: bool, notes: list[str]
) -> tuple[float | None, float]:
    """The sampling step, if it is even, and the time recorded."""
    steps = np.diff(time)
    if (steps < 0).any():
        message = (
            "time runs backwards. Sort or split the record, or set sample_rate to ignore time."
        )
        raise table.error(message, np.argmax(steps < 0) + 1, axis)
    moving = steps[steps > 0] if steps.any() else steps
    usual = np.quantile(moving, 0.5, method="lower")
    gaps = steps > 1.6 * usual
    if gaps.sum() > max(2, 0.05 * steps.size):
        # Steps vary throughout, as from an adaptive solver, so only a far longer one is a gap.
        gaps = steps > 10 * np.quantile(moving, 0.75, method="lower")
    if gaps.any():
        first = np.argmax(gaps)
        if not allow_gaps:
            raise table.error(
                f"there is a gap: time jumps by {steps[first]:.6g} where the usual step is "
                f"{usual:.6g}. Split the record, or set allow_gaps to join the pieces.",
                first + 1,
                axis,
            )
        notes.append(f"Joined {gaps.sum()} gap(s), the first before row {table.rows[first + 1]}.")
        steps = np.where(gaps, steps[~gaps].mean(), steps)
    step = float(steps.mean())
    # Stamps that are rounded, even to whole seconds, stay within one tick of an even grid.
    ticks = moving.min() if (steps == 0).mean() > 0.02 else step / 2
    if step > 0 and np.ptp(np.cumsum(steps - step)) <= 2 * ticks:
        return step, step * time.size
    notes.append("The time steps are uneven, so there is no sample rate.")
    return None, float(steps.sum())
