"""`relia run`."""

from relia_jax.cli import method_options as flags
from relia_jax.cli.model_files import ModelArgument, ProblemOption, SetOption, load_problem
from relia_jax.cli.output import JsonFlag, PlotOption, ReportOption, SeedOption, deliver
from relia_jax.reliability.methods import find_method
from relia_jax.reliability.sampling import Interrupted
from relia_jax.report.reliability_plots import plots_of


def run(
    model: ModelArgument,
    method: flags.MethodOption = "analyze",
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
    """The failure probability of a model, and what drives it."""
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
    try:
        result = find_method(method)(problem, **options)
    except Interrupted as interruption:
        # A part of a run must not replace the files of a whole one.
        result, plot, report = interruption.result, None, None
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
