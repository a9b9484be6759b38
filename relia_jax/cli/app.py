"""The list of commands, and how an error becomes a message and an exit status."""

import functools
import gc
import importlib
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import typer

from relia_jax import __version__
from relia_jax.cli.output import INVOCATION, Invocation, tell
from relia_jax.cli.signatures import Command

# Each command's "module:function" under relia_jax.cli, and the heading of its report. Only the
# command that runs is imported.
_COMMANDS = {
    "run": ("run:run", "Failure probability"),
    "example": ("example:example", ""),
    "sweep": ("sweep:sweep", "Failure probability over a range"),
    "solve-for": ("sweep:solve_for", "Value that meets a target"),
    "rainflow": ("rainflow:rainflow", "Rainflow count"),
    "spectral": ("spectral:spectral", "Spectral analysis"),
    "fit-sn": ("fit_sn:fit_sn", "S-N curve"),
    "update": ("update:update", "Update from the field"),
    "optimize": ("optimize:optimize", "Design optimisation"),
}


def _sparing_inputs(command: Command) -> Command:
    """`command`, refused if it would write over a file that it reads, or write one file twice."""

    @functools.wraps(command)
    def checked(**options: Any) -> None:
        files = [value for value in options.values() if isinstance(value, Path)]
        if Path(options.get("model", "")).is_file():
            files.append(Path(options["model"]))
        if len({file.resolve() for file in files}) < len(files):
            raise ValueError("Each output needs a file of its own, other than those that are read.")
        command(**options)

    return checked


def _build(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def relia() -> None:
        """Reliability of mechanical parts under fatigue and random vibration.

        Exit status: 0 done, 1 no trustworthy answer, 2 bad input.
        """

    for name in [word for word in arguments[:1] if word in _COMMANDS] or _COMMANDS:
        module, function = _COMMANDS[name][0].split(":")
        command = getattr(importlib.import_module(f"relia_jax.cli.{module}"), function)
        app.command(name)(_sparing_inputs(command))
    return app


def _keep_compiled_code() -> None:
    """Compiling is most of a short run, so the next run of the same model reuses it."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        try:
            home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folder = Path(home) / "relia_jax"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:
        # Importing and tracing make many objects and little garbage; searching it slows start-up.
        gc.freeze()
        gc.set_threshold(100_000)
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name that the terminal's code page lacks must not cost the result.
            sys.stdout.reconfigure(errors="backslashreplace")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments == ["--version"]:
        print(f"relia_jax {__version__}")
        return 0
    raised: list[str] = []
    _, heading = _COMMANDS.get("".join(arguments[:1]), ("", ""))
    INVOCATION.set(Invocation(heading, shlex.join(["relia", *arguments]), raised))

    def warn(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in raised:
            raised.append(str(message))
            tell(f"Warning: {message}")

    _keep_compiled_code()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = warn
            warnings.filterwarnings("ignore", ".*persistent compilation cache")
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            _build(arguments)(arguments, prog_name="relia")
    except SystemExit as ending:
        return int(ending.code or 0)
    except (ValueError, TypeError, OSError) as error:
        tell(f"Error: {error}")
        return 2
    return 0
