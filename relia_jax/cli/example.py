"""`relia example`."""

import ast
from typing import Annotated

import typer

from relia_jax._core import checks
from relia_jax._core.result import Table, table_text
from relia_jax.cli.model_files import shipped_models


def example(name: Annotated[str | None, typer.Argument(help="A shipped model.")] = None) -> None:
    """List the shipped models, or print one to start from."""
    sources = {model: path.read_text("utf-8") for model, path in shipped_models().items()}
    if name is not None:
        print(sources[checks.one_of("model", name, sources)], end="")
        return
    summaries = [
        (model, (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0])
        for model, source in sources.items()
    ]
    print(table_text(Table("Shipped models", (), summaries)))
    print("\nRun one with `relia run NAME`, or copy it with `relia example NAME > model.py`.")
