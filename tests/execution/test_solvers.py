"""Real programs that crash, hang or are killed."""

import json
import os
import runpy
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

import relia_jax as rj

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses sh and POSIX signals")
EXAMPLE = Path(__file__).parents[2] / "examples" / "bracket"
X = {"x": rj.Normal(mean=0, std=1)}

# From its 31st call on, the solver does what the file "trouble" says.
MODEL = """
import os, pathlib, subprocess
import relia_jax as rj

@rj.external(store="calls.sqlite", workers=2, timeout={timeout}, max_failures=4)
def solver(x):
    with open("started", "a") as log:
        print(repr(x), file=log)
    print("chatter")
    if os.path.exists("trouble") and len(pathlib.Path("started").read_text().split()) > 30:
        subprocess.run(["sh", "trouble"], check=True, capture_output=True)
    return 1 - x

problem = rj.Problem(solver, dict(x=rj.Normal(mean=0, std=1)))
"""
# A shell's background job ignores SIGINT, and so would its children.
RELIA = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "from relia_jax.cli import main; main()"
)
HANG = "echo $$ >> hung; exec sleep 300"
RUN = ["run", "model.py", "--method", "mc", "--samples", "60", "--json"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def prepare(trouble, timeout=100):
    Path("model.py").write_text(MODEL.format(timeout=timeout))
    Path("trouble").write_text(trouble)


def words(name):
    return Path(name).read_text().split() if Path(name).exists() else []


def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finished():
    with closing(sqlite3.connect("calls.sqlite")) as database:
        rows = database.execute("SELECT inputs FROM calls WHERE failure IS NULL")
        return {repr(json.loads(inputs)["x"]) for (inputs,) in rows}


def check_resumption(relia):
    """No solver is left running, and a second run repeats only the calls that did not finish."""
    wait_until(lambda: all(map(has_ended, words("hung"))))
    unfinished = set(words("started")) - finished()
    assert len(finished()) >= 29
    Path("trouble").unlink()
    expected = rj.monte_carlo(rj.Problem(lambda x: 1 - x, X), samples=60).pf
    assert relia(*RUN).json["pf"] == expected
    starts = Counter(words("started"))
    assert len(starts) == 60
    assert {x for x, count in starts.items() if count > 1} == unfinished
    return len(unfinished)


@pytest.mark.parametrize(
    ("sent", "options"),
    [("SIGKILL", []), ("SIGINT", []), ("SIGKILL", ["--workers", "2"])],
)
def test_a_killed_run_repeats_only_the_calls_in_flight(folder, relia, sent, options):
    prepare(HANG)
    command = [sys.executable, "-c", RELIA, *RUN, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        try:
            wait_until(lambda: len(words("hung")) == 2)
            family = psutil.Process(run.pid).children(recursive=True)
            run.send_signal(getattr(signal, sent))
            out = run.communicate(timeout=60)[0]
        finally:
            run.kill()
    if sent == "SIGINT":
        assert "interrupted" in " ".join(json.loads(out)["warnings"])
    wait_until(lambda: all(has_ended(member.pid) for member in family))
    assert check_resumption(relia) == 2


@pytest.mark.parametrize(
    ("trouble", "timeout", "message"),
    [
        ("echo singular matrix >&2; exit 3", 100, "status 3, saying: singular matrix"),
        ("kill -KILL $PPID", 100, "its process died with status -9"),
        (HANG, 1, "time limit of 1 s"),
    ],
)
def test_a_solver_that_crashes_or_hangs(folder, relia, trouble, timeout, message):
    prepare(trouble, timeout)
    outcome = relia(*RUN)
    assert (outcome.status, outcome.out) == (1, "")
    assert message in outcome.err and "calls.sqlite" in outcome.err
    assert "Traceback" not in outcome.err
    assert check_resumption(relia) <= 6


def test_calls_run_side_by_side(folder):
    def meet(x):
        Path(str(os.getpid())).touch()
        while len(os.listdir()) < 3:
            time.sleep(0.01)
        return x

    solver = rj.external(meet, workers=3, timeout=60)
    assert rj.monte_carlo(rj.Problem(solver, X), samples=9).undefined == 0
    assert len(os.listdir()) == 3


def test_the_bracket_example(folder):
    tip_deflection = runpy.run_path(str(EXAMPLE / "solver.py"))["tip_deflection"]
    slender = tip_deflection(200, 5, 5, 2, 70e3, 1)
    assert slender == pytest.approx(4 * 200**3 / (70e3 * 2 * 5**3), rel=5e-3)

    model = runpy.run_path(str(EXAMPLE / "model.py"))
    result = rj.fosm(model["problem"])
    assert result.mean == pytest.approx(3 - tip_deflection(200, 50, 25, 8, 70e3, 2000), rel=1e-5)
    depths = [tip_deflection(200, depth, 25, 8, 70e3, 2000) for depth in (49.9, 50.1)]
    slope = result.std * result.importance["root_depth"] ** 0.5
    assert slope == pytest.approx(-np.diff(depths)[0] / 0.2, rel=2e-3)
    # The force and the thickness are outside the solver, so their slopes cost no call.
    assert model["deflection"].calls == 7
