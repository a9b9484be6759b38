import numpy as np
import pytest
from scipy import stats

import relia_jax as rj
from relia_jax.models import flange

LAPS = [1, 5, 10, 20, 30, 50, 75, 100, 130, 200]
BETAS = [1.20703, 0.80978, 0.63964, 0.47028, 0.37163, 0.24783, 0.14998, 0.08080, 0.01789, -0.08501]
DRAWS = 400_000
generator = np.random.default_rng(0)


def lognormal(median, log_std, *shape):
    return median * np.exp(log_std * generator.standard_normal((DRAWS, *shape)))


def damage_a_lap(b, left, right, turn_radius, tyre_radius):
    """The published formula, in NumPy."""
    return (
        2
        * turn_radius
        / tyre_radius
        * ((left / 1.303e9) ** (-1 / b) + (right / 1.303e9) ** (-1 / b))
    )


def test_beta_over_laps():
    np.testing.assert_allclose(rj.sweep(flange.problem, "laps", LAPS).beta, BETAS, atol=6e-6)


def test_design_point_and_importances():
    result = rj.form(flange.problem)
    assert (result.beta, result.pf) == pytest.approx((0.2478, 0.402), abs=2e-4)
    assert result.design_point["stress_left"] == pytest.approx(4.459e8, rel=2e-4)
    np.testing.assert_allclose(
        list(result.importance.values()), [2.6e-7, 1.6e-5, 0.0414, 0.9585, 1.0e-13], rtol=0.012
    )
    assert flange.damage(**flange.problem.values_at(np.zeros(5))) == pytest.approx(0.357, abs=5e-4)


def test_form_converges_from_extreme_quantiles():
    for corner in np.ndindex(2, 2, 2, 2, 2):
        for reach in (3.0, 6.0):
            result = rj.form(flange.problem, start=reach * (2 * np.array(corner) - 1))
            assert result.beta == pytest.approx(0.24783, abs=1e-5)


def test_exact_probability_and_replacement_lap():
    result = rj.monte_carlo(flange.problem, 2**21, sampler="sobol")
    assert result.pf == pytest.approx(0.40226, abs=np.ptp(result.interval))
    assert np.ptp(result.interval) < 3e-4
    assert rj.solve_for(flange.problem, "laps", pf=0.4, bounds=(1, 200)).value == pytest.approx(
        48.9, abs=0.05
    )
    sampled = rj.solve_for(
        flange.problem, "laps", pf=0.4, bounds=(30, 80), method="mc", samples=2**20, sampler="sobol"
    )
    assert sampled.value == pytest.approx(48.8, abs=0.07)


def test_four_wheels_against_numpy():
    rates = damage_a_lap(
        generator.normal(-0.1285, 0.0131, (DRAWS, 4)),
        np.tile(lognormal(3.928e8, 0.523, 2), 2),
        np.tile(lognormal(6.491e7, 0.513, 2), 2),
        lognormal(9.099, 0.0165, 1),
        lognormal(0.2258, 0.0021, 4),
    )
    found = rj.monte_carlo(flange.four_wheels(), DRAWS).pf
    assert found == pytest.approx(np.mean(50 * rates.max(1) >= 1), abs=0.004)


def test_beams_in_turn_against_numpy():
    b = generator.normal(-0.1285, 0.0131, (DRAWS, 6, 2))
    left, right = lognormal(3.928e8, 0.523, 1, 1), lognormal(6.491e7, 0.513, 1, 1)
    radii = lognormal(9.099, 0.0165, 1, 1), lognormal(0.2258, 0.0021, 1, 1)
    intact, alone = (damage_a_lap(b, load * left, load * right, *radii) for load in (1, 2))
    broken_at = np.minimum(1 / intact.max(2, keepdims=True), 50)
    both_gone = (intact * broken_at + alone * (50 - broken_at) >= 1 - 1e-12).all(2)
    found = rj.monte_carlo(flange.beams_in_turn(), DRAWS).pf
    assert found == pytest.approx(both_gone.any(1).mean(), abs=0.004)


def test_a_mix_of_circuits():
    mix = flange.mixed_circuits()
    only_first = mix.with_inputs(laps=[50, 0, 0])
    assert rj.monte_carlo(only_first, DRAWS).pf == pytest.approx(0.40226, abs=0.003)
    assert flange.circuit_shares(only_first) == pytest.approx([1, 0, 0])
    alike = mix.with_inputs(
        {"laps": [10] * 3, "turn_radius.median": [9.0] * 3, "stress_left.median": [4e8] * 3}
    )
    assert flange.circuit_shares(alike) == pytest.approx([1 / 3] * 3, abs=0.006)


def test_the_miner_limit():
    assert flange.miner_limit(stats.norm.sf(BETAS[2])) == pytest.approx(0.357 / 5, rel=2e-3)
    assert flange.miner_limit(0.5) == pytest.approx(1)
