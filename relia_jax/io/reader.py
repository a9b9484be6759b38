"""The one reader of tables: CSV, TSV, whitespace columns, workbooks and npy."""

import io
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from relia_jax._core import checks
from relia_jax.io import cells, sources
from relia_jax.io.layout import Layout, find_layout, is_comment
from relia_jax.io.table import DataTable

_TEXT = np.dtypes.StringDType()
_PADDING = " \t\r\n\x00\x1a\u00a0\u3000\ufeff"
_BLOCK_CELLS = 50_000
_NUMBER_STARTS = frozenset("0123456789+-")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
) -> DataTable:
    """Read a table as people save them. The options settle what the file leaves in doubt."""
    skip = checks.count("skip_rows", skip_rows, minimum=0)
    if decimal is not None:
        checks.one_of("decimal mark", decimal, [".", ","])
    notes: list[str] = []
    source = str(path)
    try:
        data = sources.read_bytes(Path(path))
        if data.startswith(b"\x93NUMPY"):
            _refuse("an npy file", sheet=sheet, delimiter=delimiter, encoding=encoding)
            _refuse("an npy file", decimal=decimal)
            return _from_array(source, data, skip)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            _refuse("a workbook", delimiter=delimiter, encoding=encoding)
            rows = iter(sources.workbook_rows(data, sheet, decimal, notes)[skip:])
        else:
            _refuse("a text file", sheet=sheet)
            text = sources.Text(data, encoding, notes)
            delimiter = text.delimiter(delimiter, decimal, skip)
            rows = text.rows(delimiter, skip)
        return _from_rows(source, rows, skip + 1, delimiter, decimal, notes)
    except ValueError as error:
        raise ValueError(f"Cannot read {source}: {error}") from None


def _refuse(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"it is {kind}, to which {name} does not apply.")


def _from_array(source: str, data: bytes, skip: int) -> DataTable:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError):
        raise ValueError("it is cut short, or holds Python objects. Save plain numbers.") from None
    notes = []
    if array.ndim == 2 and array.shape[1] > max(array.shape[0], 64):
        notes.append(
            f"The array has shape {array.shape}, so each of its rows was read as a column."
        )
        array = array.T
    if array.ndim not in (1, 2) or not array[skip:].size:
        raise ValueError(
            f"its array has shape {array.shape}; it must have rows, or rows and columns."
        )
    fields = array.dtype.names
    columns = [array[name] for name in fields] if fields else list(array.reshape(len(array), -1).T)
    if any(column.dtype.kind not in "biufUM" or column.ndim != 1 for column in columns):
        raise ValueError(f"it holds values of type {array.dtype}. Save real numbers.")
    columns = [
        c[skip:].astype(str).astype(_TEXT) if c.dtype.kind in "UM" else np.asarray(c[skip:], float)
        for c in columns
    ]
    names = _names(list(fields or [""] * len(columns)))
    rows = np.arange(skip + 1, len(array) + 1)
    return DataTable(source, names, ("",) * len(names), rows, tuple(notes), bool(fields), columns)


def _from_rows(
    source: str,
    rows: Iterator[list[str]],
    first_row: int,
    delimiter: str | None,
    decimal: str | None,
    notes: list[str],
) -> DataTable:
    head = [[c.strip(_PADDING) for c in row] for row in itertools.islice(rows, sources.HEAD_ROWS)]
    layout = find_layout(head, delimiter, first_row)
    above = [first_row + index for index in range(layout.first_header) if any(head[index])]
    _note_skipped(notes, above, "above the table")
    body = itertools.chain(head[layout.start :], rows)
    grid, numbers, skipped = _gather(body, first_row + layout.start, layout, delimiter)
    end = len(grid)
    while end > 1 and _is_footer(grid[end - 1].tolist(), grid[0].tolist()):
        end -= 1
    _note_skipped(notes, [row for row in skipped if row < numbers[end - 1]], "blank or comments")
    _note_skipped(notes, numbers[end:].tolist(), "text below the table")
    names, *other_names = layout.headers or [[""] * layout.width]
    return DataTable(
        source,
        _names(names),
        tuple(layout.units),
        numbers[:end],
        tuple(notes),
        bool(layout.headers),
        list(grid[:end].T),
        other_names,
        delimiter,
        decimal,
    )


def _gather(
    rows: Iterator[list[str]], first_row: int, layout: Layout, delimiter: str | None
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The cells, the numbers of their rows, and the numbers of blank and comment rows."""
    grids, skipped, width = [], [], layout.width
    block: list[str] = []
    for number, row in enumerate(rows, first_row):
        row = row if len(row) == width else _fitted(row, width, delimiter, number)
        # Nearly every row starts with a digit or a sign, and needs no closer look.
        if row[0][:1] not in _NUMBER_STARTS:
            row = [cell.strip(_PADDING) for cell in row]
            if is_comment(row) or not any(row):
                skipped.append(number)
                continue
        block += row
        if len(block) >= _BLOCK_CELLS:
            grids.append(_packed(block))
            block = []
    grid = np.concatenate([*grids, _packed(block)]).reshape(-1, width)
    numbers = np.arange(first_row, first_row + len(grid) + len(skipped))
    return grid, np.delete(numbers, np.array(skipped, dtype=int) - first_row), skipped


def _packed(block: list[str]) -> np.ndarray:
    return np.array(list(map(str.strip, block, itertools.repeat(_PADDING))), dtype=_TEXT)


def _fitted(row: list[str], width: int, delimiter: str | None, number: int) -> list[str]:
    """A row of another length, padded or cut, if that loses nothing and shifts nothing."""
    if len(row) > width and not "".join(row[width:]).strip(_PADDING):
        return row[:width]
    if is_comment(row) or not row:
        return [""] * width
    if delimiter == " " and (width == 1 or not any(map(cells.is_value, row))):
        return [" ".join(row)] + [""] * (width - 1)
    if len(row) < width and delimiter != " ":
        return row + [""] * (width - len(row))
    raise ValueError(
        f"row {number} has {len(row)} cells where the table has {width}. Mend that row, or set "
        "skip_rows if the table starts below it."
    )


def _is_footer(row: list[str], first: list[str]) -> bool:
    """A closing remark such as "End of data" under a column of numbers."""
    remark = cells.kind(row[0]) == "text" and not any(row[1:])
    return remark and cells.is_value(first[0]) and not any(c.isdigit() for c in row[0])


def _names(names: list[str]) -> tuple[str, ...]:
    return tuple(" ".join(name.split()) or f"column {n}" for n, name in enumerate(names, 1))


def _note_skipped(notes: list[str], rows: list[int], why: str) -> None:
    if rows:
        listed = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5} more" * (len(rows) > 5))
        notes.append(f"Skipped {'rows' if len(rows) > 1 else 'row'} {listed} ({why}).")
