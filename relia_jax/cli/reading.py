"""The options of `io.read_table`, for every command that reads a table."""

from pathlib import Path
from typing import Annotated, Any

import typer


def file_option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Reading the file")


FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, TSV, whitespace columns, xlsx or npy.")
]
SheetOption = Annotated[str | None, file_option("A workbook's sheet: a name, or a number from 1.")]
DelimiterOption = Annotated[str | None, file_option("One character, 'tab' or 'space'.")]
DecimalOption = Annotated[str | None, file_option("The decimal mark: '.' or ','.")]
EncodingOption = Annotated[str | None, file_option("Such as cp1251.")]
SkipRowsOption = Annotated[int, file_option("Ignore this many rows at the top.", "N")]
