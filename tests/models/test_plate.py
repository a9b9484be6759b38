import dataclasses
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import relia_jax as rj
from relia_jax import dynamics, signals
from relia_jax.models import plate
from tests import quick

NOMINAL = np.full((12, 12), 1.5e-3)


def full_model(thickness, count=100):
    changed = dataclasses.replace(plate.plate, thickness=thickness)
    return changed.modes(count, loads=plate.FORCE, damping=plate.DAMPING)


@pytest.fixture(scope="module")
def every_mode():
    return full_model(NOMINAL, 429)


def test_frequencies_and_static_deflection():
    model = plate.plate.modes(4, loads=plate.FORCE)
    assert_allclose(model.frequencies, [19.208, 24.451, 47.556, 53.094], atol=5e-4)
    assert model.static("displacement")[6, 6, 0] == pytest.approx(1.5942e-4, abs=5e-9)


@pytest.mark.parametrize(
    ("element", "rms", "index"),
    [
        ((0, 0), [12.637, 3.091, 1.344], 0.3533),
        ((0, 5), [11.777, 3.845, 0.186], 0.3173),
        ((5, 5), [9.336, 7.301, 0.784], 0.2989),
    ],
)
def test_stress_and_index_under_a_unit_force(every_mode, element, rms, index):
    stress = every_mode.response(signals.Spectrum([0, 100], 1.0), at=element)
    assert_allclose(stress.rms / 1e6, rms, atol=5e-4)
    assert plate.sines_map(every_mode)[element] / 5.26**0.5 == pytest.approx(index, abs=5e-5)


def test_the_published_basis_with_and_without_its_static_vector(every_mode):
    model, exact = full_model(NOMINAL, 10), plate.sines_map(every_mode)
    bare = dynamics.from_modes(
        model.frequencies, participation=model.participation, stress=model.stress
    )
    errors = [abs(plate.sines_map(reduced) / exact - 1).max() for reduced in (model, bare)]
    assert_allclose(errors, [0.017, 0.069], atol=5e-4)


def test_single_element_gradients_are_those_of_the_full_model():
    def corner(thickness, basis=plate.reduced, rebuild=True):
        return plate.sines_map(basis.modes(thickness=thickness, rebuild=rebuild))[0, 0]

    gradient = quick.jit(jax.grad(corner))(NOMINAL)
    for element in ((0, 0), (1, 0), (5, 5)):
        step = np.zeros((12, 12))
        step[element] = 1e-7
        above, below = (plate.sines_map(full_model(NOMINAL + s))[0, 0] for s in (step, -step))
        assert gradient[element] == pytest.approx((above - below) / 2e-7, rel=0.01)

    thicker = NOMINAL.copy()
    thicker[0, 0] *= 1.01
    fixed = plate.plate.reduce(10, loads=plate.FORCE)
    change = corner(thicker, fixed, False) / corner(NOMINAL, fixed, False) - 1
    assert change == pytest.approx(0.0041, abs=5e-5)
    above, centre = (plate.sines_map(full_model(h))[0, 0] for h in (thicker, NOMINAL))
    assert above / centre - 1 == pytest.approx(-0.0012, abs=5e-5)


def test_samples_agree_with_the_full_model():
    samples = {"thickness": plate.field(1.5e-3, 0.1).sample(4)}
    assert abs(plate.reduced.relative_error(plate.sines_map, samples)).max() < 3e-3


def test_a_large_batch_from_two_threads_does_not_deadlock():
    reduced = plate.plate.reduce(10, loads=plate.FORCE)

    @jax.jit
    @jax.vmap
    def frequencies(thickness):
        models = (reduced.modes(thickness=k * thickness, rebuild=k == 1) for k in (1, 2, 3, 4))
        return [model.frequencies[0] for model in models]

    thickness = np.linspace(1e-3, 2e-3, 1200)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda h: np.array(frequencies(h)), [thickness] * 2))
    exact = 19.20814 / 1.5e-3 * np.outer([1, 2, 3, 4], thickness)
    assert_allclose(results, [exact] * 2, rtol=1e-6)


def test_the_probability_that_any_element_fails():
    low, high = rj.monte_carlo(plate.problem, samples=2000, seed=0).interval
    assert low < 0.122 < high


def test_a_study_with_every_field():
    study = plate.study(4, samples=8)
    assert study.frf.shape == (8, 1001)
    assert study.stress_psd.shape == (8, 3, 1001)
    assert abs(study.frf[:, 0]).mean() == pytest.approx(1.594e-4, rel=0.05)
    assert study.index[:, 0, 0].mean() == pytest.approx(0.81, rel=0.05)
