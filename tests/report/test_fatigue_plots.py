import numpy as np
import pytest
from matplotlib.figure import Figure

from relia_jax import fatigue, signals
from relia_jax.report import fatigue_plots as plots


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_thinned_history_keeps_its_spikes(ax):
    history = np.zeros(100_000)
    history[[12_345, 77_777]] = 9, -4
    shown = plots.plot_history(history, ax=ax).lines[0].get_xydata()
    assert len(shown) <= 4000
    assert {(12_345, 9), (77_777, -4)} <= set(map(tuple, shown))


def test_the_load_spectrum_accumulates_from_the_largest_amplitude(ax):
    cycles = fatigue.Cycles(amplitudes=[1, 3, 2], counts=[100, 1, 10])
    shown = plots.plot_cycles(cycles, ax=ax).lines[0].get_xydata()
    assert shown[1:].tolist() == [[1, 3], [11, 2], [111, 1]]


def test_breakpoints_are_drawn_on_log_log_axes(ax):
    plots.plot_spectrum(signals.Spectrum.from_breakpoints([20, 80], [0.01, 0.04]), ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
