import math

import jax
import numpy as np
import pytest
from scipy import integrate

from relia_jax import signals
from relia_jax.signals import Spectrum
from tests import quick

NAVMAT = ([20, 80, 350, 2000], [0.01, 0.04, 0.04, 0.007])
BAND = Spectrum([9, 10, 40, 41], [0, 0.25, 0.25, 0])


def test_navmat_breakpoints():
    assert Spectrum.from_breakpoints(*NAVMAT).rms == pytest.approx(6.058182092933377)
    assert Spectrum(*NAVMAT).rms == pytest.approx(7.15, abs=0.005)


@pytest.mark.parametrize("order", [0, 0.01, 0.75, 1, 2, 4])
def test_moments_are_exact(order):
    rng = np.random.default_rng(1)
    f, density = np.cumsum(rng.uniform(0.1, 30, 6)), rng.uniform(0.1, 2, 6)
    density[2] = density[1] * f[1] / f[2]  # a slope of -1, where the usual formula is 0/0
    shapes = {
        "linear": (f - f[0], lambda x: np.interp(x, f - f[0], density)),
        "log-log": (f, lambda x: np.exp(np.interp(np.log(x), np.log(f), np.log(density)))),
    }
    for interpolation, (lines, shape) in shapes.items():
        spectrum = Spectrum(lines, density, interpolation=interpolation)
        expected = integrate.quad(lambda x, g=shape: x**order * g(x), *lines[[0, -1]], points=lines)
        assert spectrum.moment(order) == pytest.approx(expected[0], rel=1e-8)
        assert spectrum.at(lines[3] - 0.05) == pytest.approx(shape(lines[3] - 0.05))
        assert spectrum.at(1e3) == 0


def test_rates_of_a_flat_band_and_of_nothing():
    spectra = Spectrum([0, 30], [[2, 2], [0, 0]])
    np.testing.assert_allclose(spectra.rms, [60**0.5, 0])
    np.testing.assert_allclose(spectra.crossing_rate, [30 / 3**0.5, 0])
    np.testing.assert_allclose(spectra.peak_rate, [30 * 0.6**0.5, 0])
    np.testing.assert_allclose(spectra.irregularity, [5**0.5 / 3, 1])
    np.testing.assert_allclose(spectra.scaled(-3).rms, [3 * 60**0.5, 0])
    assert Spectrum([1e5, 1e5 + 0.01], 1).irregularity == pytest.approx(1, abs=1e-12)
    slope = quick.jit(jax.grad(lambda top: Spectrum([0.0, top], 2.0).moment(2)))(30.0)
    assert slope == pytest.approx(2 * 30**2)


@pytest.mark.parametrize(
    ("frequency", "density", "message"),
    [
        ([1, 2, 3], [1, -1, 1], "density must be zero or positive, but is -1 at index 1"),
        ([1, 2, 3], [1, np.nan, 1], "density must be finite"),
        ([1, 2, 3], [1, np.inf, 1], "density must be finite"),
        ([1, 3, 2], [1, 1, 1], "sorted"),
        ([1, 2, 2], [1, 1, 1], "no repeats"),
        ([-1, 2], [1, 1], "frequency"),
        ([1, 2], [1, 1, 1], "last axis"),
        ([1], [1], "no width"),
    ],
)
def test_bad_spectra(frequency, density, message):
    with pytest.raises(ValueError, match=message):
        Spectrum(frequency, density)


def test_breakpoints_scaled_by_zero_have_no_variance():
    navmat = Spectrum.from_breakpoints(*NAVMAT)
    both = navmat.scaled([0, 2])
    np.testing.assert_allclose(both.rms, [0, 2 * navmat.rms])
    np.testing.assert_allclose(both.at([100, 3000]), [[0, 0], [0.16, 0]])
    assert quick.jit(jax.grad(lambda factor: navmat.scaled(factor).moment(0)))(0.0) == 0


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf])
def test_a_large_batch_is_copied_and_checked_to_its_end(bad):
    density = np.random.default_rng(0).random((1000, 601)).T
    spectrum = Spectrum(np.arange(1000), density)
    np.testing.assert_array_equal(spectrum.density, density)
    density[-1, -1] = bad
    assert 0 < spectrum.density[-1, -1] < 1
    with pytest.raises(ValueError, match="index 600, 999"):
        Spectrum(np.arange(1000), density)


def test_bad_spectra_are_nan_under_jit():
    rms = quick.jit(lambda f, density: Spectrum(f, density).rms)
    assert np.isnan(rms(np.array([1.0, 2, 3]), np.array([1.0, -0.1, 1])))
    assert np.isnan(rms(np.array([1.0, 3, 2]), np.ones(3)))


@pytest.mark.parametrize("b", [0.0, 40.0])
@pytest.mark.parametrize("kind", ["gaussian", "exponential", "displacement", "velocity"])
def test_correlation_functions_by_cosine_transform(kind, b):
    a = 6.0

    def correlation(r):
        if kind == "gaussian":
            return math.exp(-((a * r) ** 2)) * math.cos(b * r)
        sign = {"exponential": 0, "displacement": 1, "velocity": -1}[kind]
        return math.exp(-a * r) * (math.cos(b * r) + sign * a * r * np.sinc(b * r / math.pi))

    spectrum = Spectrum.from_correlation(
        kind, variance=9, decay=a, angular_frequency=b, max_frequency=1e5
    )
    for f in (0.7, 3.0, 6.5):
        expected = 36 * integrate.quad(correlation, 0, 8, weight="cos", wvar=2 * math.pi * f)[0]
        assert spectrum.at(f) == pytest.approx(expected, rel=2e-3)
    assert spectrum.rms == pytest.approx(3, rel=1e-4)
    if kind == "displacement":
        assert spectrum.crossing_rate == pytest.approx(math.hypot(a, b) / (2 * math.pi), rel=1e-3)


@pytest.mark.parametrize("spectrum", [BAND, Spectrum.from_breakpoints([2, 8, 40], [0.1, 4, 0.2])])
@pytest.mark.filterwarnings("error")
def test_synthesis_and_welch_are_inverse(spectrum):
    history = signals.synthesize(spectrum, duration=1000, sample_rate=400, seed=3)
    found = Spectrum.from_history(history + 100, 400, segment=4096)
    statistics = signals.describe(history)
    assert history.shape == (400_000,)
    assert statistics.kurtosis == pytest.approx(3, abs=0.1)
    assert statistics.crossings / 1000 == pytest.approx(spectrum.crossing_rate, rel=0.02)
    for name in ("rms", "crossing_rate", "peak_rate"):
        assert getattr(found, name) == pytest.approx(getattr(spectrum, name), rel=0.02)


def test_synthesis_keeps_a_peak_between_its_lines_and_refuses_aliasing():
    spike = Spectrum([10.0001, 10.0002, 10.0003], [0, 1e4, 0])
    draws = [signals.synthesize(spike, duration=1, sample_rate=64, seed=s) for s in range(300)]
    assert np.var(draws) == pytest.approx(1, rel=0.2)
    with pytest.raises(ValueError, match="twice"):
        signals.synthesize(BAND, duration=1, sample_rate=60)


def test_synthesis_welch_and_statistics_under_jit_and_grad():
    def rms(scale):
        history = signals.synthesize(BAND.scaled(scale), duration=40, sample_rate=100, seed=2)
        return Spectrum.from_history(history, 100).rms + signals.describe(history).std

    value, slope = quick.jit(jax.value_and_grad(rms))(2.0)
    assert value == pytest.approx(rms(2.0))
    assert slope == pytest.approx(value / 2)


def test_warns_of_histories_that_a_spectrum_cannot_stand_for():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="far from Gaussian"):
        Spectrum.from_history(rng.laplace(size=20_000), 1)
    noise, ramp = rng.standard_normal(20_000), np.linspace(1, 1.75, 20_000)
    for history in (noise * ramp, noise + 2 * ramp):
        with pytest.warns(UserWarning, match="not stationary"):
            Spectrum.from_history(history, 1)
    constant = signals.describe(np.full(99, 0.1))
    assert (constant.std, constant.warnings) == (0, [])
    skewed = signals.describe(rng.exponential(size=10**6))
    assert (skewed.skewness, skewed.kurtosis) == pytest.approx((2, 9), rel=0.03)
