"""`relia sweep` and `relia solve-for`."""

from typing import Annotated, Any

import numpy as np
import typer

import relia_jax as rj
from relia_jax.cli.analysing import command
from relia_jax.reliability.methods import quick_method
from relia_jax.reliability.results import ReliabilityResult

NameArgument = Annotated[str, typer.Argument(help="A fixed input, or input.parameter.")]


def _values(
    listed: list[float] | None, bounds: tuple[float, float] | None, points: int | None, log: bool
) -> np.ndarray:
    if bool(listed) == (bounds is not None):
        raise ValueError("Give the values, or --bounds LOW HIGH: one of the two.")
    if bounds is None:
        if log or points:
            raise ValueError("--points and --log go with --bounds.")
        return np.array(listed)
    if log and min(bounds) <= 0:
        raise ValueError("--log needs positive bounds.")
    return (np.geomspace if log else np.linspace)(*bounds, points or 11)


@command(default_method=quick_method)
def sweep(
    problem: rj.Problem,
    method: str,
    options: dict[str, Any],
    *,
    name: NameArgument,
    values: Annotated[list[float] | None, typer.Argument(help="Or give --bounds.")] = None,
    bounds: Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH")] = None,
    points: Annotated[int | None, typer.Option(min=2, help="11 by default.")] = None,
    log: Annotated[bool, typer.Option("--log", help="Space the values by ratio.")] = False,
) -> ReliabilityResult:
    """The failure probability over a range of one input. The default method is FORM."""
    return rj.sweep(problem, name, _values(values, bounds, points, log), method=method, **options)


@command(default_method=quick_method)
def solve_for(
    problem: rj.Problem,
    method: str,
    options: dict[str, Any],
    *,
    name: NameArgument,
    bounds: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="Where to look.")],
    pf: Annotated[float | None, typer.Option(help="The target failure probability.")] = None,
    beta: Annotated[float | None, typer.Option(help="Or the target reliability index.")] = None,
) -> ReliabilityResult:
    """The value of one input at which pf meets a target. The default method is FORM."""
    return rj.solve_for(problem, name, bounds=bounds, pf=pf, beta=beta, method=method, **options)
