import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from relia_jax import dynamics, report

PLATE = dynamics.Plate(
    length=3, width=2, thickness=0.01, youngs_modulus=2e11, poisson=0.3, density=7800, mesh=(3, 2)
)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_map_puts_each_value_on_its_element(ax):
    values = np.array([[0, 1], [2, 3], [9, 5]])
    report.plot_map(PLATE, values, label="$x", ax=ax).figure.draw_without_rendering()
    assert_allclose(ax.collections[0].get_array(), values.T)
    assert_allclose(ax.lines[0].get_xydata(), [[2.5, 0.5]])
    with pytest.raises(ValueError, match="mesh's shape"):
        report.plot_map(PLATE, values.T, ax=ax)


def test_a_mode_shape_names_its_frequency(ax):
    model = PLATE.modes(2)
    assert (
        f"{model.frequencies[1]:.5g}" in report.plot_mode_shape(PLATE, model, 2, ax=ax).get_title()
    )
    with pytest.raises(ValueError, match="has 2 modes"):
        report.plot_mode_shape(PLATE, model, 3, ax=ax)


def test_an_envelope_averages_magnitudes(ax):
    report.plot_envelope([1, 2], [[1j, 2], [-3, 4]], ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), [2, 3])


def test_convergence_follows_the_running_scatter(ax):
    samples = np.random.default_rng(0).normal(size=50)
    report.plot_scatter_convergence(samples, ax=ax)
    assert ax.lines[1].get_ydata()[8] == pytest.approx(samples[:10].std() / samples.std())
