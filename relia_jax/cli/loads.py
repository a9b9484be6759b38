"""What `relia rainflow` and `relia spectral` share: the signal's options and the S-N curve's."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from relia_jax._core.result import Table
from relia_jax.cli.output import tell
from relia_jax.cli.reading import file_option
from relia_jax.fatigue import SNCurve
from relia_jax.io import History, PSDTable


def curve_option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="S-N curve")


ColumnOption = Annotated[
    str | None, typer.Option(metavar="C", help="The column: a name, or a number from 1.")
]
ScaleOption = Annotated[float, typer.Option(help="Stress per unit of the file's signal.")]
SampleRateOption = Annotated[
    float | None, file_option("In Hz; a time column is then not read.", "HZ")
]
AllowGapsFlag = Annotated[
    bool,
    typer.Option(
        "--allow-gaps", help="Join an interrupted history.", rich_help_panel="Reading the file"
    ),
]
SlopeOption = Annotated[float | None, curve_option("The exponent k in N = C s^-k.", "K")]
AmplitudeOption = Annotated[float | None, curve_option("A stress amplitude (not range)...", "S")]
CyclesOption = Annotated[float | None, curve_option("...and its cycles to failure.", "N")]
SecondSlopeOption = Annotated[
    str | None, curve_option("The slope below that point: a number, or 'haibach'.", "K2")
]
CutoffOption = Annotated[float | None, curve_option("Amplitudes below this do no damage.", "S")]


def read_curve(
    slope: float | None,
    amplitude: float | None,
    cycles: float | None,
    second_slope: str | None,
    cutoff: float | None,
    **needing_a_curve: Any,
) -> SNCurve | None:
    """The curve, or None if neither it nor any option that needs it was given."""
    point = {"slope": slope, "amplitude": amplitude, "cycles": cycles}
    others = {"second_slope": second_slope, "cutoff": cutoff, **needing_a_curve}
    given, missing = (
        flags(point | others),
        [f"--{n}" for n, value in point.items() if value is None],
    )
    if not given:
        return None
    if missing:
        raise ValueError(f"{given[0]} needs a whole S-N curve. Add {' and '.join(missing)}.")
    try:
        second: float | str | None = None if second_slope is None else float(second_slope)
    except ValueError:
        second = second_slope
    return SNCurve(
        slope=slope, amplitude=amplitude, cycles=cycles, second_slope=second, cutoff=cutoff
    )


def flags(options: dict[str, Any]) -> list[str]:
    """The options that were given, as they are typed."""
    given = (name for name, value in options.items() if value is not None and value is not False)
    return [f"--{name.replace('_', '-')}" for name in given]


def check_run(file: Path, scale: float, outputs: Sequence[Path | None]) -> None:
    if scale == 0 or not math.isfinite(scale):
        raise ValueError(f"--scale must be a finite number other than zero, but is {scale}.")
    paths = [path.resolve() for path in (file, *outputs) if path is not None]
    if len(set(paths)) < len(paths):
        raise ValueError("Each output needs a file of its own, other than the one that is read.")


def announce(
    file: Path, record: History | PSDTable, curve: SNCurve | None, **settings: Any
) -> list[Table]:
    """Say how the file was read, and return the tables of inputs for the report."""
    for note in record.notes:
        tell(note)
    rows = [("file", file.name), *(("reading", note) for note in record.notes)]
    tables = [Table("Input", (), rows + _rows(settings))]
    return tables if curve is None else [*tables, Table("S-N curve", (), _rows(vars(curve)))]


def _rows(values: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(name.replace("_", " "), value) for name, value in values.items() if value is not None]
