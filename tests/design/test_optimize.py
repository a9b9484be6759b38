import importlib.util
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

import relia_jax as rj
from relia_jax import design
from tests.bayes.executors import Shipping

_spec = importlib.util.spec_from_file_location(
    "design_problems", Path(__file__).parents[2] / "benchmarks" / "design_problems.py"
)
standard = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(standard)

LOAD = {"mean": 5.0}
WIDE = {"area": (1, 40)}


def margin(strength, load, area):
    return strength * area - load


def bar(area):
    strength, load = rj.Normal(mean=1, std=0.1), rj.Normal(mean=LOAD["mean"], std=1)
    return rj.Problem(margin, {"strength": strength, "load": load, "area": area})


def weight(area):
    return area


def exact_beta(area, load=5.0):
    return (area - load) / np.hypot(0.1 * area, 1)


def exact_area(beta, load=5.0):
    return brentq(lambda area: exact_beta(area, load) - beta, 0, 1e3)


def optimize(cost=weight, family=bar, bounds=WIDE, **options):
    return design.optimize(cost, family, bounds, **{"check": False, **options})


@pytest.mark.parametrize("name", standard.CASES)
def test_standard_optima_from_any_start(name):
    case = standard.CASES[name]
    low, high, stated = np.array(list(case.design.values())).T
    scattered = np.random.default_rng(0).uniform(low, high, (5, len(low)))
    starts = [
        dict(zip(case.design, s, strict=True)) for s in (case.unsafe_start, stated, *scattered)
    ]
    for method in ("form", "inverse_form"):
        for start in (None, *starts):
            result = optimize(**standard.arguments(case), start=start, method=method)
            assert result.converged
            assert result.cost == pytest.approx(case.optimum, rel=1e-5)
            assert result.betas.min() == pytest.approx(case.target_beta, abs=1e-4)
            assert min(result.constraints.values(), default=0) > -1e-6
            assert result.history.shortfall[0] > 0.5 or start is not starts[0]


def test_designs_and_betas_of_the_reference_file(shared):
    references = json.loads((shared / "reference" / "design.json").read_text())["problems"]
    for case, reference in zip(standard.CASES.values(), references, strict=True):
        result, optimum = optimize(**standard.arguments(case)), reference["optimum"]
        assert result.design == pytest.approx(optimum["design"], rel=1e-3)
        for ours, theirs in zip(result.betas, optimum["beta_form"], strict=True):
            assert ours > 7 if theirs is None else ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("bounds", [(1, 40), (0, 1e4), (1e-3, 1e6), (-20, 20)])
@pytest.mark.parametrize("beta", [-1.0, 0.0, 3.0, 7.0])
def test_closed_form_whatever_the_bounds(bounds, beta):
    if exact_area(beta) < bounds[1]:
        result = optimize(bounds={"area": bounds}, target_beta=beta)
        assert result.converged
        assert result.design["area"] == pytest.approx(exact_area(beta), rel=1e-4)


def test_bounds_far_wider_than_the_design():
    """beta is linear in the logarithms, so each variable takes a share of the cost by its power."""

    def family(x):
        inputs = {"x": x, "load": rj.LogNormal(median=10, log_std=0.3)}
        return rj.Problem(lambda x, load: x[0] * x[1] ** 2 * (1 + x[2]) - load, inputs)

    def least_cost(beta):
        return 4 * (2.5 * np.exp(0.3 * beta)) ** 0.25 - 1

    economic = minimize_scalar(lambda beta: least_cost(beta) + 1e5 * norm.sf(beta), bounds=(2, 7))
    options = {"cost": lambda x: x.sum(), "family": family}
    for high in 10 ** np.random.default_rng(0).uniform(1.5, 6, (6, 3)):
        result = optimize(**options, bounds={"x": (0, high)}, target_beta=3)
        assert result.converged
        assert result.cost == pytest.approx(least_cost(3), rel=2e-5)
        assert result.shadow_prices[0] == pytest.approx(0.075 * (least_cost(3) + 1), rel=1e-3)
        result = optimize(**options, bounds={"x": (0, high)}, failure_cost=1e5)
        assert result.converged
        assert result.total_cost == pytest.approx(economic.fun, rel=2e-5)
    tiny = optimize(**options, bounds={"x": (1e-9, 30)}, start={"x": [9, 9, 1e-9]}, target_beta=3)
    assert tiny.cost == pytest.approx(least_cost(3), rel=2e-5)


def test_a_target_as_pf_and_its_shadow_price():
    result = optimize(target_pf=norm.sf(3))
    assert result.cost == pytest.approx(exact_area(3), rel=1e-5)
    slope = (exact_area(3.001) - exact_area(2.999)) / 0.002
    assert result.shadow_prices[0] == pytest.approx(slope, rel=1e-3)
    assert "Not checked" in result.headline
    assert not result.trusted


def test_a_second_call_does_not_compile_and_is_never_stale(monkeypatch, caplog):
    def family(area):
        # A new function each time, closing over the design.
        inputs = {"strength": rj.Normal(mean=1, std=0.1), "z": rj.Normal(mean=0, std=1)}
        return rj.Problem(lambda strength, z: strength * area - LOAD["mean"] - z, inputs)

    optimize(family=family, target_beta=3)
    with jax.log_compiles():
        again = optimize(family=family, bounds={"area": (2, 30)}, target_beta=2)
    assert "Compiling" not in caplog.text
    assert again.cost == pytest.approx(exact_area(2), rel=1e-5)
    monkeypatch.setitem(LOAD, "mean", 7.0)
    for changed in (family, bar):
        result = optimize(family=changed, target_beta=3)
        assert result.cost == pytest.approx(exact_area(3, load=7), rel=1e-5)


def test_an_array_changed_in_place_changes_no_earlier_problem():
    loads = np.array([2.0, 3.0])

    def held(area, strength, load):
        return area * strength - jnp.sum(load / 5 * loads)

    earlier = rj.Problem(held, bar(8.0).inputs)
    loads[0] = 4.0
    later = rj.Problem(held, bar(8.0).inputs)
    assert (earlier.margin_at(np.zeros(2)), later.margin_at(np.zeros(2))) == (3, 1)


def test_an_array_of_variables_with_a_target_for_each_mode():
    loads = np.array([2.0, 5.0, 9.0])

    def family(area):
        inputs = {"strength": rj.Normal(mean=np.ones(3), std=0.1), "area": area}
        problem = rj.Problem(rj.series(bar=margin), inputs | {"load": rj.Normal(mean=loads, std=1)})
        return [problem.mode(name) for name in problem.modes]

    options = {"cost": lambda area: area.sum(), "family": family, "target_beta": [2, 3, 4]}
    result = optimize(**options, bounds={"area": (np.ones(3), 40)})
    assert result.names == ("bar[0]", "bar[1]", "bar[2]")
    assert_allclose(result.design["area"], list(map(exact_area, [2, 3, 4], loads)), rtol=1e-5)
    loads[0] = 3.0
    pinned = optimize(**options, bounds={"area": ([1, 20, 1], [40, 20, 40])})
    assert_allclose(pinned.design["area"], [exact_area(2, 3), 20, exact_area(4, 9)], rtol=1e-5)
    assert pinned.shadow_prices[1] == 0


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()])
def test_any_optax_optimiser(optimizer):
    case = standard.CASES["cantilever"]
    result = optimize(**standard.arguments(case), optimizer=optimizer)
    assert result.converged
    assert result.cost == pytest.approx(case.optimum, rel=1e-5)


def test_an_optimiser_that_hardly_moves_is_not_called_converged():
    result = optimize(
        target_beta=3, start={"area": 12}, optimizer=optax.sgd(1e-9), max_iterations=5
    )
    assert not result.converged
    assert result.iterations == 5
    assert "max_iterations" in result.warnings[0]


@pytest.mark.parametrize("method", ["form", "inverse_form"])
@pytest.mark.parametrize(("high", "target"), [(7, 3), (1e3, 11)])
def test_a_target_out_of_reach(method, high, target):
    result = optimize(bounds={"area": (1, high)}, target_beta=target, method=method)
    assert not result.converged
    assert (result.design["area"], result.blocking) == (high, ("margin",))
    assert result.betas[0] == pytest.approx(exact_beta(high))
    assert "'margin' reaches beta" in result.warnings[0]


def test_a_deterministic_constraint_holds_when_the_target_cannot():
    options = {"constraints": {"room": lambda area: 7 - area}}
    result = optimize(**options, target_beta=3)
    assert (result.converged, result.blocking) == (False, ("margin",))
    assert result.design["area"] == pytest.approx(7, abs=1e-4)
    floor = optimize(constraints={"room": lambda area: 2 * area - 24}, target_beta=3)
    assert (floor.cost, floor.constraint_prices["room"]) == pytest.approx((12, 0.5), rel=1e-4)
    assert "room" in optimize(**options, bounds={"area": (8, 9)}, target_beta=1).blocking


def test_limit_states_without_a_failure_point():
    def family(area):
        inputs = {"z": rj.Normal(mean=0, std=1)}
        bounded = {"load": rj.Uniform(low=1, high=2)}
        return {
            "bowl": rj.Problem(lambda z: 1 + z**2, inputs),
            "flat": rj.Problem(lambda z: area + 0 * z, inputs),
            "bounded": rj.Problem(lambda load: area - load, bounded),
        }

    for start in np.geomspace(1, 40, 12):
        result = optimize(family=family, target_beta=3, start={"area": start})
        assert result.converged
        assert_allclose(result.betas, [np.inf, np.inf, 3], atol=1e-3)
    assert result.cost == pytest.approx(1 + norm.cdf(3))
    assert result.to_dict()["betas"][0] is None


def test_a_start_where_the_limit_state_is_undefined():
    def family(area):
        return rj.Problem(lambda z: jnp.sqrt(area - z) - 1, {"z": rj.Normal(mean=5, std=1)})

    assert optimize(family=family, target_beta=3, start={"area": 2}).cost == pytest.approx(9)
    with pytest.raises(ValueError, match="not finite"):
        optimize(family=family, target_beta=3, bounds={"area": (1, 3)})


@pytest.mark.parametrize("failure_cost", [8.0, 1e4])
@pytest.mark.parametrize("start", [1, 40])
def test_least_expected_total_cost(failure_cost, start):
    exact = minimize_scalar(lambda a: a + failure_cost * norm.sf(exact_beta(a)), bounds=(5, 40))
    result = optimize(failure_cost=failure_cost, start={"area": start})
    assert result.converged
    assert result.total_cost == pytest.approx(exact.fun, rel=1e-6)
    assert result.cost == pytest.approx(exact.x, rel=1e-3)
    floor = optimize(failure_cost=failure_cost, target_beta=5, start={"area": start})
    assert floor.cost == pytest.approx(exact_area(5), rel=1e-5)


@pytest.mark.parametrize(
    "limit_state",
    [rj.series(x=lambda x: x, y=lambda y: y), lambda x, y: jnp.minimum(x, 2 * y)],
    ids=["series", "minimum"],
)
def test_a_system_shares_its_risk_by_cost(limit_state):
    def family(a, b):
        return rj.Problem(
            limit_state, {"x": rj.Normal(mean=a, std=1), "y": rj.Normal(mean=b, std=1)}
        )

    bounds = {"a": (1, 20), "b": (1, 20)}
    result = optimize(lambda a, b: a + 10 * b, family, bounds, target_beta=3)

    def exact(beta):
        return minimize_scalar(
            lambda a: a + 10 * norm.ppf(norm.cdf(beta) / norm.cdf(a)), bounds=(3.1, 6)
        ).fun

    assert result.converged
    assert result.cost == pytest.approx(exact(3), rel=5e-4)
    assert result.shadow_prices[0] == pytest.approx((exact(3.01) - exact(2.99)) / 0.02, rel=5e-3)
    assert norm.ppf(norm.cdf(list(result.design.values())).prod()) == pytest.approx(3, abs=1e-3)


def test_the_check_shows_where_form_misleads_and_corrects_it():
    def family(area):
        inputs = {"z": rj.Normal(mean=np.zeros(2), std=1), "area": area}
        return rj.Problem(lambda z, area: area - z[0] - 0.15 * z[1] ** 2, inputs)

    def exact_pf(area):
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        return norm.sf(area - 0.15 * nodes**2) @ weights / weights.sum()

    options = {"family": family, "check": True}
    by_form = optimize(**options, target_beta=2)
    assert by_form.converged
    assert not by_form.trusted
    assert by_form.analyses[0].pf == pytest.approx(exact_pf(2), rel=0.07)
    assert "correct=True" in by_form.warnings[0]

    corrected = optimize(**options, target_beta=2, correct=True)
    assert corrected.trusted
    assert corrected.warnings == []
    assert corrected.betas[0] > corrected.sampled_betas[0] >= 2
    assert exact_pf(corrected.cost) == pytest.approx(norm.sf(2), rel=0.1)

    assert "expected cost of failure" in optimize(**options, failure_cost=20).warnings[0]
    priced = optimize(**options, failure_cost=20, correct=True)
    exact = minimize_scalar(lambda area: area + 20 * exact_pf(area), bounds=(1, 5))
    assert priced.trusted
    assert priced.total_cost == pytest.approx(exact.fun, rel=0.02)


def test_a_target_that_form_finds_remote_is_checked_in_full_if_it_is_not():
    def family(area):
        inputs = {"z": rj.Normal(mean=np.zeros(2), std=1), "area": area}
        return rj.Problem(lambda z, area: jnp.where(z[1] > 2.9, -1, area - z[0]), inputs)

    result = optimize(family=family, bounds={"area": (7, 9)}, target_beta=3, check=True)
    assert result.analyses[0].interval == pytest.approx([norm.sf(2.9)] * 2, rel=0.12)
    assert result.converged and not result.trusted


def test_the_correction_follows_a_failure_region_that_form_never_sees():
    def family(a, b):
        inputs = {"x": rj.Normal(mean=a, std=1), "y": rj.Normal(mean=b, std=1)}
        return rj.Problem(lambda x, y: jnp.minimum(x, 100 * y), inputs)

    options = (lambda a, b: a + b, family, {"a": (1, 20), "b": (1, 20)})
    assert not optimize(*options, target_beta=2, check=True).trusted
    result = optimize(*options, target_beta=2, check=True, correct=True)
    assert result.trusted
    assert_allclose(list(result.design.values()), norm.ppf(norm.cdf(2) ** 0.5), atol=0.05)


def test_the_check_on_workers_gives_the_same_design():
    shipping = Shipping()

    def family(area):
        return rj.Problem(lambda load: area - load, {"load": rj.Normal(mean=5, std=1)})

    options = {"family": family, "target_beta": 1, "check": True, "correct": False, "seed": 3}
    here, there = optimize(**options), optimize(**options, executor=shipping)
    assert shipping.tasks
    assert (there.cost, there.analyses[0].pf) == (here.cost, here.analyses[0].pf)


def test_a_design_on_a_posterior():
    from relia_jax import bayes

    peaks = np.random.default_rng(0).normal(5, 1, 12)
    load = bayes.fit_distribution(rj.Normal, peaks)
    problem = rj.Problem(lambda load, area: area - load, {"load": load.predictive, "area": 1})
    result = optimize(
        family=lambda area: problem.with_inputs(area=area), target_pf=0.01, check=True, correct=True
    )
    assert result.trusted
    pf = norm.sf(result.cost, load.draws["mean"], load.draws["std"]).mean()
    assert pf == pytest.approx(0.01, rel=0.15)
    factors = design.partial_factors(problem.with_inputs(area=rj.Normal(mean=8, std=0.1)))
    assert "no factor for load: a field or a posterior" in factors.warnings[0]


def test_the_trade_off_curve():
    curve = design.trade_off(weight, bar, WIDE, target_beta=[2, 3, 4, 9.5], check=False)
    assert_allclose(curve.cost, [*map(exact_area, [2, 3, 4]), np.nan], rtol=1e-5)
    assert curve.converged.tolist() == [True, True, True, False]
    assert curve.warnings[0].startswith("At beta 9.5")
    assert curve.to_dict()["design"]["area"][3] is None
    assert "price of margin" in repr(curve)
    with pytest.raises(ValueError, match="no failure_cost"):
        design.trade_off(weight, bar, WIDE, target_beta=[2, 3], failure_cost=1e3)


def _parallel(area):
    return rj.Problem(rj.parallel(a=margin, b=lambda load: 9 - load), bar(area).inputs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_beta": None}, "a target_beta, a target_pf or a failure_cost"),
        ({"target_pf": 0.1}, "not both"),
        ({"target_beta": [3, 3]}, "one for each of the 1"),
        ({"target_beta": {"margn": 3}}, "Did you mean 'margin'"),
        ({"bounds": {"area": (9, 1)}}, "at most its upper bound"),
        ({"bounds": {"area": (1, np.inf)}}, "finite"),
        ({"bounds": {"area": 3}}, r"\(low, high\)"),
        ({"bounds": {"area": [(1, 9), (1, 9)]}}, "as in SciPy"),
        ({"constraints": {"margin": weight}}, "both named 'margin'"),
        ({"executor": Shipping()}, "executor belongs to the check"),
        ({"executor": 2, "check": True}, "concurrent.futures.Executor"),
        ({"bounds": {"size": (1, 2)}}, "needs 'area'"),
        ({"bounds": WIDE | {"spare": (1, 2)}}, "No function takes the design variable 'spare'"),
        ({"start": {"area": 50}}, "within its bounds"),
        ({"start": {"aera": 5}}, "Did you mean 'area'"),
        ({"method": "sorm"}, "Unknown method"),
        ({"method": "inverse_form", "failure_cost": 1}, 'needs method="form"'),
        ({"correct": True}, "check=False"),
        ({"optimizer": optax.adam}, "optax optimiser"),
        ({"family": lambda area: 3}, "must return an rj.Problem"),
        ({"family": lambda area: bar(float(area))}, "jax.numpy"),
        ({"family": _parallel}, "series systems only"),
        ({"cost": lambda area: jnp.ones(2) * area}, "one number"),
        ({"constraints": lambda area: area > 2}, "at least 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        optimize(**{"target_beta": 3, **options})
