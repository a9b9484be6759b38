"""The options that `relia fit-sn` and `relia update` share."""

from pathlib import Path
from typing import Annotated

import typer

from relia_jax.cli.output import writable
from relia_jax.cli.reading import file_option

SamplesOption = Annotated[
    float | None,
    typer.Option(metavar="N", help="Posterior draws. By default, as many as the checks need."),
]
SaveOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.nc", callback=writable, help="Save the posterior as netCDF."),
]
StatusColumnOption = Annotated[str | None, file_option("The column that marks failures.", "COLUMN")]
SurvivorMarkOption = Annotated[
    list[str] | None, file_option("A cell there that means not failed. May be repeated.", "WORD")
]
CountColumnOption = Annotated[str | None, file_option("The column of units in a row.", "COLUMN")]
