"""A table of fatigue tests: which columns hold it, the unit of life, and which are run-outs."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from relia_jax._core import checks
from relia_jax.io import outcomes
from relia_jax.io.cells import folded
from relia_jax.io.layout import split_unit
from relia_jax.io.outcomes import Column, listed, words
from relia_jax.io.reader import read_table
from relia_jax.io.records import Source
from relia_jax.io.table import DataTable

# For each quantity, patterns for a column's name from the most telling to the least.
_LIFE = (r"cycles?\b|cycles|ciclos|zyklen|spiel|reversals|life|\blives\b", r"^2? ?n ?f?\b")
_AMPLITUDE = (
    r"amplitude|\bampl?\b|alternating|^(?:s|\u03c3|sigma) ?a\b",
    r"stress|spannung|tens\u00e3o|sigma|\u03c3|^s\b|[kmg]pa\b|ksi\b",
    r"load|force|strain|level|range|^ratio\b",
)
_OTHER_QUANTITY = re.compile(r"\b(?:mean|min|minimum|static|ultimate|yield|mittel\w*)\b")
_LOGARITHM = re.compile(r"\b(?:log|ln|lg)(?:10|e)?(?:\b|[ns]\b)")
_RANGE = re.compile(r"range|\u03b4|delta|schwingbreite")
_BEYOND = re.compile(r"^[>\u2265]=? ?| ?\+$")
_MOST_SPECIMENS = 100_000


@dataclasses.dataclass(frozen=True)
class SNTable:
    """An entry for each specimen; life is in cycles. `name` and `unit` are the amplitude's."""

    amplitude: np.ndarray
    cycles: np.ndarray
    runout: np.ndarray
    name: str
    unit: str
    notes: tuple[str, ...]


def _title(table: DataTable, column: int) -> str:
    name, unit = table.name(column), table.unit(column)
    return name if unit in name else f"{name} ({unit})"


def _by_name(table: DataTable, free: list[int], patterns: Sequence[str], option: str) -> int | None:
    names = {column: words(split_unit(table.name(column))[0]) for column in free}
    plain = [
        column
        for column, name in names.items()
        if not _OTHER_QUANTITY.search(name)
        and not _LOGARITHM.search(name)
        # As in "lstress" beside "stress".
        and not any(re.fullmatch(rf"(?:l|ln|log){re.escape(n)}\d?", name) for n in names.values())
    ]
    for pattern in patterns:
        found = [column for column in plain if re.search(pattern, words(_title(table, column)))]
        if len(found) > 1:
            raise table.error(
                f"it could be any of the columns {listed(table, found)}. Set {option}."
            )
        if found:
            return found[0]
    return None


def _find_columns(
    table: DataTable, amplitude: Column | None, cycles: Column | None, taken: list[int | None]
) -> tuple[int, int]:
    level, life = (None if column is None else table.find(column) for column in (amplitude, cycles))

    def free() -> list[int]:
        others = outcomes.other_columns(table, [*taken, level, life])
        return [column for column in others if table.kind(column) == "number"]

    life = life or _by_name(table, free(), _LIFE, "cycles")
    level = level or _by_name(table, free(), _AMPLITUDE, "amplitude")
    left = free()
    if not (level or life) and len(left) == 2:
        # Life varies far more than the amplitude does.
        spreads = [np.ptp(np.log(outcomes.positive_numbers(table, c, "a value"))) for c in left]
        if max(spreads) > 2 * min(spreads):
            level, life = left if spreads[0] < spreads[1] else left[::-1]
    elif bool(level) != bool(life) and len(left) == 1:
        level, life = level or left[0], life or left[0]
    if not (level and life) or level == life:
        raise table.error(
            "it is not clear which columns hold the amplitude and the life. Set amplitude and "
            f"cycles, from {listed(table, outcomes.other_columns(table, []))}."
        )
    for column in (level, life):
        if _LOGARITHM.search(words(table.name(column))):
            raise table.error("this is a logarithm. Give the values themselves.", column=column)
    return level, life


def _cycle_unit(table: DataTable, column: int, lives: np.ndarray) -> float:
    title = folded(_title(table, column))
    each = 0.5 if re.search(r"reversals|^2 ?nf?\b", title) else 1.0
    multiple = outcomes.stated_multiple(_title(table, column))
    if multiple := multiple or outcomes.stated_multiple(table.unit(column)):
        return each * multiple
    # Cycles are counted, so small lives with fractions are in some larger unit.
    small = np.median(lives) < 1e4 and np.any(lives % 1)
    if small or re.search(r"10|\b(?:h|hours?|min|minutes|sec|seconds|blocks)\b", title):
        raise table.error(
            "life does not seem to be in single cycles. Set cycle-unit to the cycles in one unit, "
            "such as 1000 for thousands, or to 1.",
            column=column,
        )
    return each


def _without_marks(table: DataTable) -> tuple[DataTable, dict[int, np.ndarray]]:
    """The table with ">1e7" and "1e7+" as plain numbers, and where they stood in each column."""
    columns, marked = list(table._columns), {}
    for index, cells in enumerate(columns):
        if cells.dtype.kind != "f":
            columns[index] = np.array([_BEYOND.sub("", cell) or cell for cell in cells.tolist()])
            marked[index + 1] = columns[index] != cells
    return dataclasses.replace(table, _columns=columns), marked


def _refuse_unmarked_runouts(table: DataTable, lives: np.ndarray) -> None:
    """The more tests end together at the longest life, the less round it need be to be suspect."""
    longest = lives.max()
    stopped = int(np.sum(lives == longest))
    is_round = np.isclose(longest, float(f"{longest:.{min(stopped, 2)}g}"), rtol=1e-12)
    if stopped > 2 or (is_round and (stopped > 1 or longest >= 1e6)):
        raise table.error(
            f"no column marks run-outs, but {stopped} test(s) end at exactly {longest:,.0f} "
            f"cycles. If they were stopped unbroken, add --runout-at {longest:.12g} (runout_at= "
            "in Python); if all failed, --runout-at inf."
        )


def read_sn(
    source: Source,
    *,
    amplitude: Column | None = None,
    cycles: Column | None = None,
    runout: Column | None = None,
    count: Column | None = None,
    runout_marks: Sequence[str] | None = None,
    runout_at: float | None = None,
    cycle_unit: float | None = None,
    scale: float | None = None,
) -> SNTable:
    """Fatigue tests from a file or a `DataTable`. Each option settles what the file leaves open.

    `amplitude`, `cycles`, `runout` and `count` name columns. `runout_marks` are the cells that mark
    a run-out, and a test of at least `runout_at` cycles is one too. `cycle_unit` is the cycles in
    one unit of life. `scale` multiplies the amplitudes; by default a column of ranges is halved.
    """
    table, marked = _without_marks(source if isinstance(source, DataTable) else read_table(source))
    copies = outcomes.find_count(table, count)
    chosen = [None if column is None else table.find(column) for column in (amplitude, cycles)]
    flags = (
        outcomes.find_outcome(table, [copies, *chosen], "runout")
        if runout is None
        else table.find(runout)
    )
    level, life = _find_columns(table, amplitude, cycles, [flags, copies])
    levels = outcomes.positive_numbers(table, level, "an amplitude")
    lives = outcomes.positive_numbers(table, life, "a life")
    if cycle_unit is None:
        cycle_unit = _cycle_unit(table, life, lives)
    if scale is None:
        scale = 0.5 if _RANGE.search(folded(table.name(level))) else 1.0
    levels, lives = (
        levels * checks.positive("scale", scale),
        lives * checks.positive("cycle_unit", cycle_unit),
    )

    whole = marked.get(life, np.zeros(len(table), bool))
    reasons = ["'>' or '+' beside the life"] if whole.any() else []
    if flags is not None:
        marks = [runout_marks] if isinstance(runout_marks, str) else runout_marks
        found, reason = outcomes.still_whole(table, flags, marks, "runout-mark")
        whole, reasons = whole | found, [*reasons, reason]
    elif runout_marks:
        raise table.error("runout-mark is set, but no column marks run-outs. Set runout to one.")
    if runout_at is not None:
        if not runout_at > 0:
            raise ValueError(f"runout_at must be a positive number of cycles, not {runout_at}.")
        whole = whole | (lives >= runout_at * (1 - 1e-12))
        reasons.append(f"at least {runout_at:,.0f} cycles")
    counts = outcomes.counts_in(table, copies)
    if not 0 < counts.sum() <= _MOST_SPECIMENS:
        raise table.error(f"the counts add up to {counts.sum():,} specimens.", column=copies)
    levels, lives, whole = (np.repeat(column, counts) for column in (levels, lives, whole))
    if not reasons:
        _refuse_unmarked_runouts(table, lives)
    notes = [
        f"Amplitude is column {table.name(level)!r}{_times(scale)}, and life in cycles is column "
        f"{table.name(life)!r}{_times(cycle_unit)}.",
        f"Read {len(lives):,} tests with {whole.sum():,} run-out(s) "
        f"({'; '.join(reasons) or 'no column marks any'}).",
    ]
    if counts.max() > 1 or counts.min() < 1:
        notes.append(f"Column {table.name(copies or 1)!r} gives the specimens in each row.")
    if unused := outcomes.other_columns(table, [level, life, flags, copies]):
        notes.append(f"Not used: {listed(table, unused)}.")
    return SNTable(
        levels, lives, whole, table.name(level), table.unit(level), (*table.notes, *notes)
    )


def _times(factor: float) -> str:
    return "" if factor == 1 else f" times {factor:,.10g}"
