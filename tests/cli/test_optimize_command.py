import numpy as np
import pytest

MODEL = """
import numpy as np
import relia_jax as rj

def family(area):
    print("building")
    load = rj.Normal(mean=5, std=1)
    return rj.Problem(lambda load, area, k: k * area.min() - load, dict(load=load, area=area, k=1))

optimization = {
    "cost": lambda area: area.sum(),
    "family": family,
    "bounds": {"area": (np.ones(1), 20)},
    "target_beta": 2,
}
broken = optimization | {"cost": lambda area: area.total()}
seeded = optimization | {"seed": 5}
misspelt = optimization | {"target": 3}
"""


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "bar.py"
    path.write_text(MODEL)
    return path


def test_json_progress_plot_and_report(relia, model, tmp_path):
    plot, report = tmp_path / "design.png", tmp_path / "design.html"
    outcome = relia("optimize", model, "--json", "--plot", plot, "--report", report)
    assert outcome.status == 0
    assert outcome.json["design"]["area"] == pytest.approx([7], abs=1e-4)
    assert outcome.json["sampled_betas"] == pytest.approx([2], abs=0.05)
    assert "Iteration 1: cost" in outcome.err
    assert plot.read_bytes().startswith(b"\x89PNG")
    for words in ("Inputs of limit state 1", "SHA-256", "max iterations"):
        assert words in report.read_text()


def test_flags_override_the_model(relia, model):
    flags = "--pf", 0.5, "--set", "load.mean=9", "--set", "k=2", "--start", "area=3", "--no-check"
    outcome = relia("optimize", model, *flags, "--json")
    np.testing.assert_allclose(outcome.json["design"]["area"], [4.5], atol=1e-4)
    assert outcome.json["history"]["cost"][0] == pytest.approx(3)


def test_the_models_own_seed_is_honoured(relia, model):
    runs = ["--problem", "seeded"], ["--seed", 5], []
    own, given, default = (relia("optimize", model, *r, "--json").json for r in runs)
    assert own["sampled_betas"] == given["sampled_betas"] != default["sampled_betas"]


def test_a_target_out_of_reach_exits_with_1(relia, model):
    outcome = relia("optimize", model, "--bounds", "area=[1,6]", "--no-check", "--json")
    assert outcome.status == 1
    assert (outcome.json["converged"], outcome.json["design"]) == (False, {"area": [6]})
    assert outcome.json["blocking"] == ["limit state 1"]
    assert "reaches beta 1 of 2" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--problem", "family"], "needs a dict"),
        (["--problem", "misspelt"], "Did you mean 'target_pf'"),
        (["--problem", "broken"], "area.total()"),
        (["--beta", 3, "--pf", 0.1], "not both"),
        (["--set", "area=3"], "design variable"),
        (["--set", "lod.mean=3"], "Did you mean 'load'"),
        (["--bounds", "area=3"], "NAME=[LOW,HIGH]"),
        (["--no-check", "--correct"], "check=False"),
    ],
)
def test_bad_input_exits_with_2(relia, model, flags, message):
    outcome = relia("optimize", model, *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
