import json
import os
from pathlib import Path
from typing import NamedTuple

# Threads of the linear algebra library only fight with the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import matplotlib
import pytest

from relia_jax.cli import main

matplotlib.use("Agg")

# Compiled code is kept with pytest's own cache, for subprocesses too, and not in the user's.
CACHE = str(Path(__file__).parents[1] / ".pytest_cache" / "jax")
os.environ["JAX_COMPILATION_CACHE_DIR"] = CACHE
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_code():
    """Otherwise a test process grows to several gigabytes."""
    yield
    jax.clear_caches()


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
