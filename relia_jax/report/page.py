"""One self-contained HTML page for any result, to file with a design review."""

import base64
import io
import os
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

from relia_jax import __version__
from relia_jax._core.files import replacing
from relia_jax._core.result import Result, Table, printable, table_html
from relia_jax.report.axes import Plot, draw
from relia_jax.report.reliability_plots import plots_of

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "optax")


def _image(plot: Plot) -> tuple[str, str]:
    """A PNG in base64, and its description."""
    figure, buffer = draw([plot]), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    ax = figure.axes[0]
    labels = [label for label in (ax.get_ylabel(), ax.get_xlabel()) if label]
    return base64.b64encode(buffer.getvalue()).decode(), "Plot of " + " against ".join(labels)


def _provenance(command: str, seed: int | None) -> Table:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    rows = [
        ("command", command),
        ("seed", "" if seed is None else str(seed)),
        ("relia_jax", __version__),
        ("Python", platform.python_version()),
        ("libraries", versions),
        ("written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"),
    ]
    return Table("", (), [row for row in rows if row[1]])


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str = "Reliability report",
    inputs: Sequence[Table] = (),
    plots: Sequence[Plot] | None = None,
    seed: int | None = None,
    command: str = "",
) -> None:
    """Write `result` as a page. `inputs` are tables such as `problem.tables()`.

    Each of `plots` draws on the axes that it is given; a reliability result has its own by default.
    """
    import jinja2

    source = Path(__file__).with_name("page.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        title=printable(title),
        headline=printable(result.headline),
        warnings=[printable(warning) for warning in result.warnings],
        images=[_image(plot) for plot in (plots_of(result) if plots is None else plots)],
        results=[table_html(table) for table in result.tables()],
        inputs=[table_html(table) for table in inputs],
        provenance=table_html(_provenance(command, seed)),
    )
    with replacing(path) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")
