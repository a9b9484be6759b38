"""What `relia rainflow` and `relia spectral` share: the signal's options and the S-N curve's."""

import math
from typing import Annotated, Any

import typer

from relia_jax._core.result import Table
from relia_jax.cli.output import given_options, settings_table
from relia_jax.cli.reading import file_option, flag
from relia_jax.fatigue import SNCurve


def curve_option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="S-N curve")


def _check_scale(scale: float) -> float:
    if scale == 0 or not math.isfinite(scale):
        raise ValueError(f"--scale must be a finite number other than zero, but is {scale}.")
    return scale


ColumnOption = Annotated[str | None, file_option("A name, or a number from 1.", "COLUMN")]
ScaleOption = Annotated[
    float, typer.Option(callback=_check_scale, help="Stress per unit of the file's signal.")
]
SampleRateOption = Annotated[
    float | None, file_option("In Hz; a time column is then not read.", "HZ")
]
AllowGapsFlag = Annotated[bool, file_option("Join an interrupted history.", None, "--allow-gaps")]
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
    given = flags({**point, "second_slope": second_slope, "cutoff": cutoff, **needing_a_curve})
    missing = [flag(name) for name, value in point.items() if value is None]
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
    return [flag(name) for name in given_options(options)]


def settings_tables(curve: SNCurve | None, **settings: Any) -> list[Table]:
    """For the report: how the file was analysed, and the curve if there is one."""
    method = settings_table("Method", settings)
    return [method] if curve is None else [method, settings_table("S-N curve", vars(curve))]
