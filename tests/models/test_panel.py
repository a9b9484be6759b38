import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import relia_jax as rj
from relia_jax import dynamics
from relia_jax.models import panel
from tests import quick


def test_the_stress_at_the_centre():
    mean, rms, rate = panel.centre_stress(1.5e-3)
    assert mean / 1e6 == pytest.approx(457.1, abs=0.05)
    assert rms / 1e6 == pytest.approx(8.714, abs=5e-4)
    assert rate == pytest.approx(185.2, abs=0.05)


def test_reliability_and_the_thickness_for_99_percent():
    assert 1 - rj.form(panel.problem).pf == pytest.approx(0.9939, abs=5e-5)
    thickness = rj.solve_for(panel.problem, "thickness", pf=0.01, bounds=(1.45e-3, 1.55e-3)).value
    assert thickness == pytest.approx(1.494e-3, abs=5e-7)
    needed = panel.limit_needed(*panel.centre_stress(float(thickness)), 25_000)
    assert needed / 1e6 == pytest.approx(143.70, abs=5e-3)


@pytest.mark.filterwarnings("ignore:.*above the highest mode")
def test_the_first_mode_alone_asks_for_more():
    def excess(thickness):
        full = panel.modal_model(thickness)
        first = dynamics.from_modes(
            full.frequencies[:1],
            participation=full.participation[:1],
            stress=full.stress[panel.ACROSS, :1],
            damping=0.005,
        )
        stress, mean = first.response(panel.PRESSURE), panel.MEAN_PRESSURE * first.static()[0]
        return panel.limit_needed(mean, stress.rms, stress.crossing_rate, 25_000) - 143.70e6

    assert brentq(excess, 1e-3, 2e-3, xtol=1e-9) == pytest.approx(1.588e-3, abs=5e-7)


def test_the_gradient_by_thickness():
    def margin(thickness):
        return panel.margin(150e6, thickness, 25_000.0)

    difference = np.diff([margin(1.5e-3 + step) for step in (-1e-8, 1e-8)])[0] / 2e-8
    assert quick.jit(jax.grad(margin))(1.5e-3) == pytest.approx(difference, rel=1e-6)


def test_optimize_finds_the_thinnest_panel(relia):
    outcome = relia("optimize", "panel", "--no-check", "--json")
    assert outcome.status == 0
    assert outcome.json["design"]["thickness"] == pytest.approx(1.494e-3, abs=5e-7)
