"""How every command ends: the result on standard output, warnings on standard error, files."""

import json
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import typer

from relia_jax._core.files import check_writable
from relia_jax._core.result import Result, Table, plain, printable, table_text
from relia_jax.report.axes import Plot, save_plots

# The words that the command was run with, for the report.
COMMAND_LINE: ContextVar[str] = ContextVar("command line", default="")


def writable(path: Path | None) -> Path | None:
    """A typer callback for any option that names an output file."""
    if path is not None:
        check_writable(path)
    return path


JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
SeedOption = Annotated[int, typer.Option(help="The same seed gives the same answer.")]
ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", callback=writable, help="Write a self-contained report."),
]
PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE.png", callback=writable, help="Save the plots (png, svg or pdf)."),
]


def tell(message: str) -> None:
    """A remark beside the result, on standard error."""
    print(printable(message), file=sys.stderr)


def deliver(
    result: Result,
    *,
    subject: str,
    as_json: bool,
    inputs: Sequence[Table] = (),
    plots: Sequence[Plot] = (),
    plot: Path | None = None,
    report: Path | None = None,
    seed: int | None = None,
    device: str | None = None,
    extra: dict[str, Any] | None = None,
    trustworthy: bool = True,
) -> None:
    """Print `result`, write the files asked for, and exit with 1 unless it is `trustworthy`.

    `subject` names the model or data file, `inputs` are tables for the report alone, and `extra`
    holds further JSON keys.
    """
    where = [] if device is None else [Table("Computed on", (), [("device", device)])]
    extra = (extra or {}) | ({} if device is None else {"device": device})
    if as_json:
        print(json.dumps(result.to_dict() | plain(extra), indent=2, allow_nan=False))
    else:
        tables = map(table_text, [*result.tables(), *where])
        print("\n\n".join([printable(result.headline), *tables]))
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if plot is not None and plots:
        save_plots(plots, plot)
    elif plot is not None:
        tell(f"There is nothing to plot, so {plot} was not written.")
    if report is not None:
        from relia_jax.report.page import write_report

        write_report(
            result,
            report,
            title=subject,
            inputs=[*inputs, *where],
            plots=plots,
            seed=seed,
            command=COMMAND_LINE.get(),
        )
    if not trustworthy:
        raise typer.Exit(1)
