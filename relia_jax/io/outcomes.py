"""What tables of lives have in common: whether a unit failed, and how many a row stands for."""

import re
from collections.abc import Iterable

import numpy as np

from relia_jax.io.cells import folded
from relia_jax.io.table import DataTable

Column = str | int

_WHOLE = re.compile(
    r"run ?outs?|r ?/? ?o|right|(?:right )?censored|suspended|suspension|survived|survivor|survival"
    r"|(?:no|not|non|un) ?(?:failure|failed|fracture|fractured|broken|break)|did not fail|dnf"
    r"|intact|stopped|running|working|alive|ok|in service|pass(?:ed)?|s|c"
    r"|durchl(?:\u00e4|ae|a)ufer|dl|censurad[oa]|sobreviveu"
)
_FAILED = re.compile(
    r"fail(?:s|ed|ure)?|fracture[d]?|broken?|break|rupture[d]?|crack(?:ed)?|exact|dead|f|bruch"
    r"|ausfall|falha|falhou|fratura"
)
_YES = re.compile(r"1(?:[.,]0+)?|true|t|yes|y|x|\*|ja|wahr|sim")
_NO = re.compile(r"0(?:[.,]0+)?|false|f|no|n|nein|falsch|n\u00e3o")
_NAME = re.compile(
    r"\b(?:status|state|event|outcome|result|censor\w*|cens|run ?outs?|fail(?:ed|ure)|fractured?"
    r"|broken|surviv\w+|suspended|durchl\w+|bruch)\b"
)
_COUNT = re.compile(
    r"counts?|qty|quantity|replicates|anzahl|units"
    r"|(?:number|no|n) of (?:units|specimens|tests|parts)"
)
_MULTIPLES = {
    1e6: r"million|mega|\bmio\b|\bm ?cyc",
    1e3: r"thousand|kilo(?!m)|tausend|\bk ?cyc|^k$|'000|\b000s",
}
_POWER = re.compile(
    r"(?:\b10 ?(?:\^|\*\*) ?|\b1?e\+?)(\d)\b|\b1((?:[, ]?000){1,2})s?\b|x1((?:000){1,2})"
)
_SUPERSCRIPTS = str.maketrans(
    {digit: f"^{n}" for n, digit in enumerate("\u00b3\u2074\u2075\u2076", 3)}
)


def stated_multiple(text: str) -> float | None:
    """The thousands, millions or power of ten that a column's name or unit speaks of."""
    text = folded(text.translate(_SUPERSCRIPTS))
    for multiple, pattern in _MULTIPLES.items():
        if re.search(pattern, text):
            return multiple
    power = _POWER.search(text)
    return 10.0 ** (int(power[1]) if power[1] else power[0].count("0")) if power else None


def words(text: str) -> str:
    """`text` folded, with hyphens, dots and the like as spaces between words."""
    return " ".join(re.sub(r"[-?.:]", " ", folded(text)).split())


def listed(table: DataTable, columns: Iterable[int]) -> str:
    return ", ".join(repr(table.name(column)) for column in columns)


def other_columns(table: DataTable, taken: Iterable[int | None]) -> list[int]:
    numbers = sorted(set(range(1, len(table.names) + 1)) - set(taken))
    return [number for number in numbers if table.kind(number) != "empty"]


def _cells(table: DataTable, column: int) -> list[str]:
    return [
        folded(c) if _YES.fullmatch(c) or _NO.fullmatch(c) else words(c) for c in table.text(column)
    ]


def _is_flags(cells: Iterable[str]) -> bool:
    return all(not cell or _YES.fullmatch(cell) or _NO.fullmatch(cell) for cell in cells)


def find_outcome(table: DataTable, taken: Iterable[int | None], option: str) -> int | None:
    """The column that says whether each unit failed: by its words, by its name, or by its flags."""
    cells = {column: _cells(table, column) for column in other_columns(table, taken)}
    named = [column for column in cells if _NAME.search(words(table.name(column)))]
    by_words = [
        column
        for column, each in cells.items()
        if any(len(c) > 1 and (_WHOLE.fullmatch(c) or _FAILED.fullmatch(c)) for c in each)
        or set(each) in ({"f", "s"}, {"f", "c"})
    ]
    by_name = [c for c in named if table.kind(c) == "text" or _is_flags(cells[c])]
    by_flags = [c for c, each in cells.items() if _is_flags(each) and len(set(each)) == 2]
    found = [column for column in by_words if column in named] or by_name or by_words or by_flags
    if len(found) > 1:
        raise table.error(f"columns {listed(table, found)} could each mark failures. Set {option}.")
    return found[0] if found else None


def still_whole(
    table: DataTable, column: int, marks: Iterable[str] | None, option: str
) -> tuple[np.ndarray, str]:
    """Whether each row's unit had not failed, and a note of what was taken to say so.

    `marks`, which the user sets by `option`, are the cells that say so; any other is a failure.
    """
    cells, written = _cells(table, column), table.text(column)
    if marks:
        wanted = {words(mark) for mark in marks}
        whole = np.array([words(re.sub(r"(?<=\d)[.,]0+$", "", cell)) in wanted for cell in written])
        if not whole.any():
            held = ", ".join(map(repr, list(dict.fromkeys(written))[:8]))
            raise table.error(f"no cell matches {option}. The cells hold {held}.", column=column)
    elif _is_flags(cells) and set(cells) != {"f"}:
        name = re.sub(r"^(?:is|has|was) | flag$| ?[(\[].*", "", words(table.name(column)))
        stated = re.search(r"\b1 ?= ?([^\W\d][\w ]*)", words(table.name(column)))
        name = stated[1].strip() if stated else name
        if len(name) < 2 or not (_WHOLE.fullmatch(name) or _FAILED.fullmatch(name)):
            raise table.error(
                f"it is not clear which value marks a unit that did not fail. Set {option} to it.",
                column=column,
            )
        raised = np.array([bool(_YES.fullmatch(cell)) for cell in cells])
        whole = raised if _WHOLE.fullmatch(name) else ~raised
    else:
        whole = np.array([bool(_WHOLE.fullmatch(cell)) for cell in cells])
        failed = np.array([bool(_FAILED.fullmatch(cell)) for cell in cells])
        # Where only the survivors are marked, a blank is a failure.
        blank = np.array([not cell for cell in cells]) & ~failed.any()
        for index in np.flatnonzero(~(whole | failed | blank))[:1]:
            raise table.error(
                f"{written[index]!r:.60} is not a known word for a failure or a survivor. Mend it, "
                f"or set {option} to each word that marks a unit that had not failed.",
                index,
                column,
            )
    seen = ", ".join(map(repr, dict.fromkeys(np.array(written)[whole].tolist())))
    where = f"column {table.name(column)!r}"
    return whole, f"{seen} in {where}" if seen else f"none in {where}"


def positive_numbers(table: DataTable, column: int, what: str, zero: bool = False) -> np.ndarray:
    values = table.numbers(column)
    for index in np.flatnonzero(values < 0 if zero else values <= 0)[:1]:
        raise table.error(f"{what} must be positive, but is {values[index]:g}.", index, column)
    return values


def find_count(table: DataTable, column: Column | None) -> int | None:
    if column is not None:
        return table.find(column)
    found = [n for n in other_columns(table, []) if _COUNT.fullmatch(words(table.name(n)))]
    return found[0] if found else None


def counts_in(table: DataTable, column: int | None) -> np.ndarray:
    """How many units each row stands for."""
    if column is None:
        return np.ones(len(table), int)
    counts = positive_numbers(table, column, "a count", zero=True)
    for index in np.flatnonzero(counts % 1)[:1]:
        raise table.error(f"a count must be whole, but is {counts[index]:g}.", index, column)
    return counts.astype(int)
