import json
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest

from relia_jax.cli import main

matplotlib.use("Agg")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def shared():
    """The folder of other people's data, which the project does not carry."""
    if not SHARED.is_dir():
        pytest.skip("no shared folder beside the project")
    return SHARED


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def relia(capsys):
    """Run the command in this process: `relia("run", "flange", "--json").json["pf"]`."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
