import signal
import subprocess
import sys
import time

import pytest
from scipy import stats

MODEL = """\
import relia_jax as rj

print("chatter")  # résumé
problem = rj.Problem(lambda x, limit: limit - x, {"x": rj.Normal(mean=0, std=1), "limit": 2})
"""


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "my model.py"
    path.write_text(MODEL, "utf-8")
    return path


def test_the_main_job(relia):
    outcome = relia("run", "flange")
    assert (outcome.status, outcome.err) == (0, "")
    assert "Trusted." in outcome.out
    assert outcome.out.split("importance")[1].split("\n")[1].split()[0] == "stress_left"
    answer = relia("run", "flange", "--json", "--set", "laps=100").json
    assert answer["pf"] == pytest.approx(stats.norm.sf(0.0808), rel=0.04)
    assert (answer["trusted"], answer["warnings"]) == (True, [])


@pytest.mark.parametrize(
    "method",
    [
        "form",
        "asm",
        "sorm",
        "fosm",
        "monte-carlo",
        "importance_sampling",
        "subset-simulation",
        "line-sampling",
    ],
)
def test_each_method(relia, model, method):
    outcome = relia("run", model, "--method", method, "--set", "x.mean=0.5", "--json")
    assert outcome.status == 0
    assert outcome.json["beta"] == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_saved_on_windows(relia, model, encoding):
    model.write_text(MODEL, encoding, newline="\r\n")
    assert relia("run", model, "--method", "form", "--json").json["beta"] == pytest.approx(2)


def test_no_trustworthy_answer_exits_with_1(relia, model, tmp_path):
    (page := tmp_path / "page.html").write_text("earlier")
    method = "--method", "mc", "--samples", "1e4", "--sampler", "random"
    outcome = relia("run", model, *method, "--set", "limit=6", "--json", "--report", page)
    assert page.read_text() == "earlier"
    assert "Do not rely on this answer" in (tmp_path / "page.untrusted.html").read_text("utf-8")
    assert (outcome.status, outcome.json["pf"], outcome.json["beta"]) == (1, 0, None)
    assert "upper bound" in outcome.err
    assert relia("run", model, "--max-evaluations", 2000).status == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ny = x / 0\n", "line 2: y = x / 0"),
        ("x = (\n", "line 1: x = ("),
        ("import nothing_here\n", "line 1: import nothing_here"),
        ("raise SystemExit(0)\n", "line 1"),
        ("x = 1\n", "defines no `problem`"),
        ("problem = 3\n", "must be an rj.Problem"),
        (MODEL.replace("std=1", "std=-1"), "line 4: problem"),
        ("import math\n" + MODEL.replace("limit - x", "math.exp(x) - limit"), "line 5"),
    ],
)
def test_a_faulty_model_gets_one_message(relia, model, text, message):
    model.write_text(text, "utf-8")
    outcome = relia("run", model)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert "Traceback" not in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "flang"], "Did you mean 'flange'"),
        (["run", "missing.py"], "no model file 'missing.py'"),
        (["run", "flange", "--set", "lap=3"], "Did you mean 'laps'"),
        (["run", "flange", "--set", "laps"], "NAME=VALUE"),
        (["run", "flange", "--set", "laps=1,5"], "not a number"),
        (["run", "flange", "--method", "analyse"], "Did you mean 'analyze'"),
        (["run", "flange", "--samples", "100"], "goes with monte-carlo"),
        (["run", "flange", "--report", "no/such/folder/a.html"], "does not exist"),
        (["sweep", "flange", "laps"], "--bounds"),
        (["example", "nut"], "Choose from"),
    ],
)
def test_bad_arguments_exit_with_2(relia, arguments, message):
    outcome = relia(*arguments)
    assert outcome.status == 2
    assert message in outcome.err


def test_the_model_is_never_overwritten(relia, model):
    assert relia("run", model, "--report", model).status == 2
    assert model.read_text("utf-8") == MODEL


def test_a_models_warning_is_in_the_json_and_the_report(relia, model, tmp_path):
    model.write_text(f"import warnings\nwarnings.warn('Too few modes.')\n{MODEL}", "utf-8")
    page = tmp_path / "page.html"
    outcome = relia("run", model, "--method", "fosm", "--json", "--report", page)
    assert outcome.json["warnings"][0] == "Too few modes."
    assert outcome.err.count("Too few modes.") == 1
    assert "Too few modes." in page.read_text("utf-8")


def test_sweep_and_solve_for(relia, model):
    assert relia("sweep", model, "limit", "--json", "--", -1, 3).json["beta"] == pytest.approx(
        [-1, 3]
    )
    spaced = relia("sweep", model, "limit", "--bounds", 1, 4, "--points", 3, "--log", "--json")
    assert spaced.json["beta"] == pytest.approx([1, 2, 4])
    solved = relia("solve-for", model, "x.mean", "--beta", 3, "--bounds", -5, 5, "--json")
    assert solved.json["value"] == pytest.approx(-1)
    assert relia("solve-for", model, "limit", "--beta", 9, "--bounds", 1, 2).status == 1


def test_an_example_is_a_working_start(relia, tmp_path):
    listing = relia("example").out
    assert all(name in listing for name in ("flange", "bolt", "rod", "panel", "plate"))
    path = tmp_path / "copy.py"
    path.write_text(relia("example", "bolt").out, "utf-8")
    outcome = relia("run", path, "--problem", "gerber", "--method", "asm", "--json")
    assert outcome.json["beta"] == pytest.approx(3.0436, abs=1e-4)


SLOW_MODEL = """\
import pathlib
import jax
import relia_jax as rj

calls = []

def note():
    calls.append(1)
    if len(calls) == 500:
        pathlib.Path(__file__).with_suffix(".started").touch()

def margin(x):
    jax.debug.callback(note)
    return 1 - x

problem = rj.Problem(margin, {"x": rj.Normal(mean=0, std=1)})
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_prints_the_estimate_so_far(model):
    model.write_text(SLOW_MODEL)
    command = [
        sys.executable,
        "-m",
        "relia_jax",
        "run",
        model,
        "--method",
        "mc",
        "--samples",
        "1e13",
    ]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not model.with_suffix(".started").exists():
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "failure probability is 0.15" in out
    assert "interrupted" in err
