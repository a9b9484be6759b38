"""A table of units in the field: the age of each, and whether it had failed by then."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from relia_jax._core import checks
from relia_jax.io import outcomes
from relia_jax.io.layout import split_unit
from relia_jax.io.outcomes import Column, listed, words
from relia_jax.io.reader import read_table
from relia_jax.io.records import Source
from relia_jax.io.table import DataTable

_AFTER = re.compile(r"after|last (?:seen|ok|good|inspection|inspected|whole)\b.*")
_AGE = re.compile(
    r"\b(?:age|life|time|h|hrs|(?:hour|day|week|month|year|cycle|lap|mile|flight)s?|km|mileage"
    r"|odometer|distance)\b"
)


@dataclasses.dataclass(frozen=True)
class FieldRecords:
    """`bayes.update` takes it as its records. `name` is the input that measures age.

    Each of `entries` holds the two ages between which life lies, a count, and other inputs' values.
    """

    name: str
    entries: tuple[tuple[float, float, int, dict[str, float]], ...]
    notes: tuple[str, ...]


def _bare_names(table: DataTable) -> dict[int, str]:
    return {n: words(split_unit(name)[0] or name) for n, name in enumerate(table.names, 1)}


def _input_columns(table: DataTable, inputs: Iterable[str]) -> dict[str, int]:
    found = {}
    for name in inputs:
        columns = [n for n, bare in _bare_names(table).items() if bare == words(name)]
        if len(columns) > 1:
            raise table.error(f"columns {columns} are all named {name!r}. Rename or delete one.")
        if columns:
            found[name] = columns[0]
    return found


def _not_dates(table: DataTable, column: int) -> int:
    if table.kind(column) == "time":
        raise table.error("this holds dates or times. Give each unit's age instead.", column=column)
    return column


def _evident_age(table: DataTable, columns: dict[str, int]) -> str | None:
    """The one input that has a column, unless that is more likely a duty beside the real age."""
    if len(columns) != 1:
        return None
    ((name, column),) = columns.items()
    others = [n for n in outcomes.other_columns(table, [column]) if table.kind(n) == "number"]
    rival = any(_AGE.search(words(table.name(n))) for n in others)
    return None if rival and not _AGE.search(words(table.name(column))) else name


def read_field_records(
    source: Source,
    inputs: Iterable[str],
    *,
    age: str | None = None,
    age_column: Column | None = None,
    status: Column | None = None,
    count: Column | None = None,
    survivor_marks: Sequence[str] | None = None,
) -> FieldRecords:
    """Field records for a model whose fixed inputs are named `inputs`.

    A column with the name of an input sets it; `age` says which of them measures age, if several
    do. A column "after" holds the age at which a failed unit was last seen whole.
    """
    table = source if isinstance(source, DataTable) else read_table(source)
    inputs = [inputs] if isinstance(inputs, str) else list(inputs)
    columns = _input_columns(table, inputs)
    if age is None and age_column is None:
        age = _evident_age(table, columns)
    if age is None:
        raise table.error(
            "it is not clear which input of the model measures age. Name one of "
            f"{', '.join(inputs)} with --age (age= in Python), and its column with --age-column "
            "if that has another name."
        )
    checks.one_of("age input", age, inputs)
    own = columns.pop(age, None)
    lives = _not_dates(table, table.find(age_column or own or age))
    if age_column is None and (multiple := outcomes.stated_multiple(table.unit(lives))):
        raise table.error(
            f"these ages seem to be in units of {multiple:,.0f}, but the model takes them as they "
            f"stand. Convert them; or if {age!r} is in that unit too, confirm with --age-column.",
            column=lives,
        )
    columns = {name: column for name, column in columns.items() if column != lives}
    copies = outcomes.find_count(table, count)
    after = next((n for n, bare in _bare_names(table).items() if _AFTER.fullmatch(bare)), None)
    taken = [lives, copies, after, *columns.values()]
    flags = outcomes.find_outcome(table, taken, "status") if status is None else table.find(status)
    if flags is None:
        raise table.error(
            "no column says whether each unit failed. Add one named status, with the words failed "
            "and survived: the survivors matter as much as the failures."
        )
    marks = [survivor_marks] if isinstance(survivor_marks, str) else survivor_marks
    whole, reason = outcomes.still_whole(table, flags, marks, "survivor-mark")
    ages, counts = (
        outcomes.positive_numbers(table, lives, "an age", zero=True),
        outcomes.counts_in(table, copies),
    )
    for index in np.flatnonzero(~whole & (ages == 0))[:1]:
        raise table.error("the age at a failure must be positive, but is 0.", index, lives)
    earlier = ages if after is None else table.numbers(_not_dates(table, after), allow_missing=True)
    for index in np.flatnonzero((earlier < 0) | (earlier > ages))[:1]:
        raise table.error(f"this must lie between 0 and the age, {ages[index]:g}.", index, after)
    low, high = np.where(whole | np.isnan(earlier), ages, earlier), np.where(whole, np.inf, ages)
    given = {name: table.numbers(_not_dates(table, column)) for name, column in columns.items()}
    entries = tuple(
        (float(low[i]), float(high[i]), int(counts[i]), {n: float(v[i]) for n, v in given.items()})
        for i in np.flatnonzero(counts)
    )
    notes = [
        f"Age is the input {age!r}, from column {table.name(lives)!r}.",
        f"Read {counts[low == high].sum():,} failure(s) at a known age, "
        f"{counts[~whole & (low < high)].sum():,} within an interval, and "
        f"{counts[whole].sum():,} survivor(s) ({reason}).",
    ]
    if columns:
        notes.append(f"Each row also sets: {', '.join(columns)}.")
    if unused := outcomes.other_columns(table, [*taken, flags]):
        notes.append(f"Not used: {listed(table, unused)}.")
    return FieldRecords(age, entries, (*table.notes, *notes))
