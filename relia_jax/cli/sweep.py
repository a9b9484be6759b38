"""`relia sweep` and `relia solve-for`."""

from typing import Annotated

import numpy as np
import typer

import relia_jax as rj
from relia_jax.cli import method_options as flags
from relia_jax.cli.model_files import ModelArgument, ProblemOption, SetOption, load_problem
from relia_jax.cli.output import JsonFlag, PlotOption, ReportOption, SeedOption, deliver
from relia_jax.report.reliability_plots import plots_of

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


def sweep(
    model: ModelArgument,
    varied: NameArgument,
    values: Annotated[list[float] | None, typer.Argument(help="Or give --bounds.")] = None,
    bounds: Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH")] = None,
    points: Annotated[
        int | None, typer.Option(min=2, help="Values in the bounds; 11 by default.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Space the values by ratio.")] = False,
    method: flags.MethodOption = "form",
    settings: SetOption = None,
    name: ProblemOption = "problem",
    seed: SeedOption = 0,
    precision: flags.PrecisionOption = None,
    max_evaluations: flags.BudgetOption = None,
    samples: flags.SamplesOption = None,
    design: flags.DesignOption = None,
    starts: flags.StartsOption = None,
    as_json: JsonFlag = False,
    plot: PlotOption = None,
    report: ReportOption = None,
) -> None:
    """The failure probability over a range of one input."""
    options = flags.method_options(
        method,
        seed,
        precision=precision,
        max_evaluations=max_evaluations,
        samples=samples,
        design=design,
        starts=starts,
    )
    problem = load_problem(model, settings, name)
    result = rj.sweep(
        problem, varied, _values(values, bounds, points, log), method=method, **options
    )
    deliver(
        result,
        subject=model,
        as_json=as_json,
        inputs=problem.tables(),
        plots=plots_of(result),
        plot=plot,
        report=report,
        seed=options.get("seed"),
        trustworthy=result._sound,
    )


def solve_for(
    model: ModelArgument,
    varied: NameArgument,
    bounds: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="Where to look.")],
    pf: Annotated[float | None, typer.Option(help="The target failure probability.")] = None,
    beta: Annotated[float | None, typer.Option(help="Or the target reliability index.")] = None,
    method: flags.MethodOption = "form",
    settings: SetOption = None,
    name: ProblemOption = "problem",
    seed: SeedOption = 0,
    precision: flags.PrecisionOption = None,
    max_evaluations: flags.BudgetOption = None,
    samples: flags.SamplesOption = None,
    design: flags.DesignOption = None,
    starts: flags.StartsOption = None,
    as_json: JsonFlag = False,
    plot: PlotOption = None,
    report: ReportOption = None,
) -> None:
    """The value of one input at which the failure probability meets a target."""
    options = flags.method_options(
        method,
        seed,
        precision=precision,
        max_evaluations=max_evaluations,
        samples=samples,
        design=design,
        starts=starts,
    )
    problem = load_problem(model, settings, name)
    result = rj.solve_for(
        problem, varied, bounds=bounds, pf=pf, beta=beta, method=method, **options
    )
    deliver(
        result,
        subject=model,
        as_json=as_json,
        inputs=problem.tables(),
        plots=plots_of(result),
        plot=plot,
        report=report,
        seed=options.get("seed"),
        trustworthy=result._sound,
    )
