import pytest

import relia_jax as rj
from relia_jax.models import bolt


@pytest.mark.parametrize(
    ("rule", "factor", "fosm", "asm", "sampled"),
    [("goodman", 1.3712, 2.5932, 2.1990, 2.195), ("gerber", 1.7086, 4.2175, 3.0436, 3.041)],
)
def test_figures_at_3000_rpm(rule, factor, fosm, asm, sampled):
    problem = bolt.bolt(rule)
    assert bolt.safety_factor(1400, 212, 461, 84.8, rule) == pytest.approx(factor, abs=6e-5)
    assert (rj.fosm(problem).beta, rj.form(problem).beta) == pytest.approx((fosm, asm), abs=6e-5)
    assert rj.monte_carlo(problem, 3 * 10**7).beta == pytest.approx(sampled, abs=0.005)


def test_the_other_published_endurance_limit():
    problem = bolt.gerber().with_inputs({"endurance_limit.mean": 205})
    assert rj.form(problem).beta == pytest.approx(2.9566, abs=6e-5)


def test_distribution_of_the_safety_factor():
    factor = rj.response(bolt.problem, bolt.safety_factor, samples=10**6)
    assert (factor.mean, factor.std) == pytest.approx((1.362, 0.151), abs=1e-3)


def test_marin_product_and_preload():
    limit = rj.fosm(bolt.marin_product())
    assert (limit.mean, limit.std / limit.mean) == pytest.approx((212.5, 0.182), rel=2e-3)
    assert bolt.preload_stress() == pytest.approx(433.6, abs=0.05)


def test_3000_rpm_is_the_worst_speed():
    assert min(bolt.STRESSES, key=lambda rpm: rj.fosm(bolt.bolt(rpm=rpm)).beta) == 3000
