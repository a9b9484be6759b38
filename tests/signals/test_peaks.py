import jax
import numpy as np
import pytest
from scipy import integrate

from relia_jax import signals
from tests import quick

WIDE = signals.Spectrum([0, 10], [0.4, 0.4])
NARROW = signals.Spectrum([9.5, 10.5], [4, 4])


@pytest.fixture(scope="module")
def history():
    return signals.synthesize(WIDE, duration=20_000, sample_rate=200, seed=0)


def test_peaks_and_crossings_against_a_history(history):
    inner = history[1:-1]
    peaks = inner[(inner > history[:-2]) & (inner > history[2:])]
    for threshold in (-1.0, 0.0, 2.0, 5.0):
        exceedance = signals.peak_exceedance(WIDE, threshold)
        assert exceedance == pytest.approx(np.mean(peaks > threshold), rel=0.04)
        area = integrate.quad(lambda x: signals.peak_density(WIDE, x), threshold, 30)[0]
        assert area == pytest.approx(exceedance)
        crossings = np.sum((history[:-1] <= threshold) & (history[1:] > threshold))
        assert signals.upcrossing_rate(WIDE, threshold) == pytest.approx(
            crossings / 20_000, rel=0.04
        )


@pytest.mark.parametrize("two_sided", [False, True])
def test_extremes_against_a_history(history, two_sided):
    largest = (abs(history) if two_sided else history).reshape(1000, -1).max(axis=1)
    options = {"duration": 20, "two_sided": two_sided}
    assert signals.largest_value(WIDE, **options) == pytest.approx(largest.mean(), rel=0.015)
    threshold = signals.largest_value(WIDE, quantile=0.8, **options)
    assert np.mean(largest > threshold) == pytest.approx(0.2, abs=0.04)
    assert signals.first_passage(WIDE, threshold, **options) == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize("two_sided", [False, True])
def test_vanmarcke_allows_for_clumps(two_sided):
    history = signals.synthesize(NARROW, duration=20_000, sample_rate=200, seed=1)
    passed = np.mean((abs(history) if two_sided else history).reshape(2000, -1).max(axis=1) > 6)
    options = {"duration": 10, "two_sided": two_sided}
    found = signals.first_passage(NARROW, 6, method="vanmarcke", **options)
    assert found == pytest.approx(passed, rel=0.2)
    assert signals.first_passage(NARROW, 6, **options) > 2.5 * passed


def test_limits():
    line = signals.Moments.from_rates(rms=1, crossing_rate=1)
    assert signals.peak_density(line, 1.0) == pytest.approx(np.exp(-0.5))
    assert signals.first_passage(WIDE, -20, duration=1) == 1
    assert signals.first_passage(WIDE, 0, duration=0) == 0.5
    assert signals.first_passage(WIDE.scaled(0), 1, duration=1e6) == 0
    assert signals.largest_value(WIDE, duration=0) == pytest.approx(0, abs=1e-9)

    def everything(scale):
        spectrum = WIDE.scaled(scale)
        passage = signals.first_passage(spectrum, 5.0, duration=2.0, method="vanmarcke")
        largest = signals.largest_value(spectrum, duration=9.0)
        return passage + largest + signals.peak_exceedance(spectrum, 1.0)

    slopes = quick.jit(jax.vmap(jax.grad(everything)))(np.array([1.0, 0.0]))
    np.testing.assert_allclose(
        slopes, [(everything(1.00001) - everything(0.99999)) / 2e-5, 0], 1e-6
    )
