"""What `relia fit-sn` and `relia update` share."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from relia_jax._core.result import Table
from relia_jax.cli.output import tell, writable
from relia_jax.cli.reading import file_option
from relia_jax.report.axes import Plot

SamplesOption = Annotated[
    int | None,
    typer.Option(help="Draws from the posterior. By default, as many as the checks need."),
]
SaveOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.nc", callback=writable, help="Save the posterior as netCDF."),
]
CountOption = Annotated[str | None, file_option("The column of units in each row.", "COLUMN")]


def announce(file: Path, notes: Sequence[str]) -> Table:
    """Say how the file was read, and return that as a table for the report."""
    for note in notes:
        tell(note)
    return Table("Input", (), [("file", file.name), *(("reading", note) for note in notes)])


def on_axes(plots: Sequence[Callable[..., Any]]) -> list[Plot]:
    """Plot functions that lack only their `ax=`, as `deliver` takes them."""
    return [partial(_draw, plot) for plot in plots]


def _draw(plot: Callable[..., Any], ax: Any) -> Any:
    return plot(ax=ax)
