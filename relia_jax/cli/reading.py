"""What the commands that read a table share: its options, and saying how it was read."""

import inspect
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from relia_jax import io
from relia_jax._core.result import Table
from relia_jax.cli.output import file_rows, tell
from relia_jax.cli.signatures import Command, merge_options


def file_option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Reading the file")


FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, TSV, whitespace columns, xlsx or npy.")
]


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def reads_table(inner: Command) -> Command:
    """Make a command of `inner(table, *, file, its own options)`."""

    def command(
        *,
        sheet: Annotated[str | None, file_option("A name, or a number from 1.", "SHEET")] = None,
        delimiter: Annotated[str | None, file_option("A character, tab or space.", "MARK")] = None,
        decimal: Annotated[str | None, file_option("The decimal mark: '.' or ','.", "MARK")] = None,
        encoding: Annotated[str | None, file_option("Such as cp1251.", "NAME")] = None,
        skip_rows: Annotated[int, file_option("Ignore this many rows at the top.", "N")] = 0,
        **own: Any,
    ) -> None:
        try:
            table = io.read_table(
                own["file"],
                sheet=sheet,
                delimiter=delimiter,
                decimal=decimal,
                encoding=encoding,
                skip_rows=skip_rows,
            )
            inner(table, **own)
        except ValueError as error:
            # The readers name their keywords, each of which is a flag here.
            keywords = "|".join(inspect.signature(command).parameters)
            message = re.sub(f"`({keywords})`", lambda match: flag(match[1]), str(error))
            raise ValueError(message) from None

    return merge_options(command, inner)


def announce(file: Path, notes: Sequence[str]) -> Table:
    """Say how the file was read, and return that as a table for the report."""
    for note in notes:
        tell(note)
    return Table("Data", (), [*file_rows(file), ("read as", " ".join(notes))])
