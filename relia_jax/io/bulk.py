"""The quick way through a long, regular text table: NumPy's parser reads its numbers directly.

It judges nothing. At anything unusual it gives up, and the reader goes row by row instead.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from relia_jax.io import cells

_BLOCK_CELLS = 100_000


def read_columns(
    lines: Iterator[str], head: list[list[str]], width: int, delimiter: str, decimal: str | None
) -> list[np.ndarray] | None:
    """The columns, if each of `lines` is a row like those in `head`; else None.

    A column of plain numbers comes as floats, and any other as text.
    """
    sample = head[:: max(1, len(head) // 50)]
    if not sample or len({len(row) for row in sample}) > 1 or len(sample[0]) < width:
        return None
    marks = {decimal} if decimal else set(cells.decimal_marks(itertools.chain(*sample)))
    mark = next(iter(marks), ".")
    # Between semicolons, "1.234" needs another cell to tell what its point means.
    if len(marks) > 1 or (not marks and delimiter == ";") or mark == delimiter:
        return None
    plain = [set(map(cells.kind, column)) == {"number"} for column in zip(*sample, strict=True)]
    if not any(plain) or (mark == "," and not all(plain[:width])):
        return None
    dtype = np.dtype([("", float if is_plain else object) for is_plain in plain])
    try:
        blocks = [_parse(block, dtype, delimiter, mark) for block in _blocks(lines, len(plain))]
    except ValueError:
        return None
    columns = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
    # A row that does not start with a digit may be a comment or a closing remark.
    starts_well = plain[0] or ((columns[0] >= "0") & (columns[0] < ":")).all()
    nothing_beyond = all(c.dtype == cells.TEXT and not c.any() for c in columns[width:])
    return columns[:width] if starts_well and nothing_beyond else None


def _blocks(lines: Iterator[str], width: int) -> Iterator[list[str]]:
    while block := list(itertools.islice(lines, 1 + _BLOCK_CELLS // width)):
        if block[-1].isspace():
            if not all(map(str.isspace, lines)):
                raise ValueError
            while block and block[-1].isspace():
                block.pop()
        if block:
            yield block


def _parse(block: list[str], dtype: np.dtype, delimiter: str, mark: str) -> list[np.ndarray]:
    if mark == ",":
        # The marks trade places, so that a point, which may mark thousands, is not a number.
        block = "".join(block).replace(".", ":").replace(",", ".").removesuffix("\n").split("\n")
    between = None if delimiter == " " else delimiter
    rows = np.loadtxt(block, dtype, comments=None, delimiter=between, quotechar='"', ndmin=1)
    if len(rows) != len(block):
        raise ValueError
    columns = []
    for column in (rows[name] for name in dtype.names or ()):
        if column.dtype == object:
            # Left by a quotation mark after a space, or by one that is never closed.
            if re.search('["\n]', "".join(column)):
                raise ValueError
            column = np.strings.strip(column.astype(cells.TEXT), cells.PADDING)
        elif not np.isfinite(column).all():
            raise ValueError
        columns.append(column)
    return columns
