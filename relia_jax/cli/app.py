"""The list of commands, and how an error becomes a message and an exit status."""

import importlib
import sys
from collections.abc import Sequence

import typer

from relia_jax import __version__
from relia_jax.cli.output import tell

# Command name -> "module:function" under relia_jax.cli. Only the command that runs is imported.
_COMMANDS = {
    "run": "run:run",
    "example": "example:example",
    "sweep": "sweep:sweep",
    "solve-for": "sweep:solve_for",
}


def _build(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def relia() -> None:
        """Reliability of mechanical parts under fatigue and random vibration.

        Exit status: 0 done, 1 no trustworthy answer, 2 bad input.
        """

    for name in [word for word in arguments[:1] if word in _COMMANDS] or _COMMANDS:
        module, function = _COMMANDS[name].split(":")
        app.command(name)(getattr(importlib.import_module(f"relia_jax.cli.{module}"), function))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments == ["--version"]:
        print(f"relia_jax {__version__}")
        return 0
    try:
        _build(arguments)(arguments, prog_name="relia")
    except SystemExit as ending:
        return int(ending.code or 0)
    except (ValueError, TypeError, OSError) as error:
        tell(f"Error: {error}")
        return 2
    return 0
