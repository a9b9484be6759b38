import numpy as np
import pytest

import relia_jax as rj
from relia_jax import fatigue
from relia_jax.models import rod

LIFE = 18_000 * 3600
PER_PEAK = {"strength_per": "peak", "method": "narrow_band"}


def with_design_factor(factor):
    return rod.interference(25 * np.sqrt(np.asarray(factor) / rod.interference().design_factor))


def test_one_peak():
    narrow = with_design_factor([3, 4, 5, 6]).peak_pf("narrow_band")
    np.testing.assert_allclose(narrow, [6.313e-2, 2.327e-3, 2.872e-5, 1.414e-7], rtol=4e-4)
    np.testing.assert_allclose(with_design_factor([1.5, 6]).peak_pf(), [0.72009, 1.2022e-7], 5e-5)


@pytest.mark.parametrize(("method", "expected"), [("narrow_band", 6.305), ("rice", 6.278)])
def test_design_factor_for_even_odds(method, expected):
    sized = rod.interference().sized_for(pf=0.5, duration=LIFE, strength_per="peak", method=method)
    assert sized.design_factor == pytest.approx(expected, abs=5e-4)


def test_the_25_mm_rod():
    overload = rod.interference()
    assert overload.design_factor == pytest.approx(6.774, abs=5e-4)
    assert overload.peak_pf("narrow_band") == pytest.approx(1.386e-9, abs=5e-13)
    assert 1 - overload.pf(LIFE, **PER_PEAK) == pytest.approx(0.9606, abs=5e-5)
    assert 1 - overload.pf(LIFE) == pytest.approx(0.9784, abs=5e-5)
    assert 1 - with_design_factor(6.31).pf(LIFE) == pytest.approx(0.821, abs=5e-4)
    assert rod.damage(25, 21e3, 18_000) == pytest.approx(0.872, abs=5e-4)
    assert fatigue.damage_cov(slope=rod.CURVE.slope, damping=0.01, cycles=0.38 * LIFE) < 0.003


def test_both_modes():
    assert rod.closed_form_pf() == pytest.approx(0.3391, abs=5e-5)
    assert rod.closed_form_pf(26.395) < 0.01 < rod.closed_form_pf(26.385)
    assert rj.monte_carlo(rod.problem, samples=10**6, seed=0).pf == pytest.approx(
        0.3391, abs=0.0015
    )


def test_analysis_and_sizing_of_the_problem():
    result = rj.analyze(rod.problem, seed=0)
    assert result.trusted
    assert result.pf == pytest.approx(0.3391, rel=0.03)
    sized = rj.solve_for(rod.problem, "diameter", pf=0.01, bounds=(24, 30), method="system_form")
    assert sized.value == pytest.approx(26.39, abs=0.01)


def test_the_formula_is_typically_within_a_factor_of_two_of_rainflow():
    statistics, ratios = zip(
        *(rod.formula_against_rainflow(seed=s) for s in range(100)), strict=True
    )
    assert np.mean(np.abs(np.log2(ratios)) < 1) > 0.5
    assert 1 < np.median(ratios) < 2
    assert np.mean([s.std for s in statistics]) == pytest.approx(89.44, rel=0.02)
    assert np.mean([s.kurtosis for s in statistics]) == pytest.approx(3, abs=0.1)


def test_the_diameter_for_a_reliability_of_99_percent(relia):
    outcome = relia("optimize", "rod", "--json")
    assert outcome.status == 0
    assert outcome.json["design"]["diameter"] == pytest.approx(26.39, abs=0.007)
    assert rod.closed_form_pf(outcome.json["design"]["diameter"]) == pytest.approx(0.01, rel=0.02)
