import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import relia_jax as rj
from relia_jax import design
from relia_jax.report import design_plots


def test_the_plots_show_the_numbers():
    def family(grid):
        return rj.Problem(lambda load: grid[1, 0] - load, {"load": rj.Normal(mean=5, std=1)})

    bounds = {"grid": (np.ones((2, 2)), 9)}
    curve = design.trade_off(
        lambda grid: grid.sum(), family, bounds, target_beta=[3, 1, 5], check=False
    )
    first, second, third = Figure().subplots(3)
    design_plots.plot_trade_off(curve, ax=first)
    assert_allclose(first.lines[0].get_ydata(), [9, 11, np.nan], atol=1e-4)
    assert_allclose(np.diff(first.lines[1].get_xydata(), axis=0), 8 / 9, atol=1e-3)
    result = curve.results[0]
    assert design_plots.plot_optimization(result, ax=second).lines[0].get_ydata()[-1] == result.cost
    design_plots.plot_design(result, "grid", ax=third)
    assert_allclose(third.images[0].get_array(), [[1, 8], [1, 1]], atol=1e-4)
    with pytest.raises(ValueError, match="Did you mean 'grid'"):
        design_plots.plot_design(result, "grd")
