import numpy as np
import pytest
from scipy.stats import norm

import relia_jax as rj
from relia_jax import design


def margin(strength, load, area):
    return strength * area - load


def test_partial_factors_of_lognormal_inputs():
    inputs = {
        "strength": rj.LogNormal(median=300, log_std=0.1),
        "load": rj.LogNormal(median=100, log_std=0.3),
        "area": 1.0,
    }
    found = design.partial_factors(
        rj.Problem(margin, inputs), quantiles={"strength": 0.05}, characteristic={"load": 100}
    )
    assert found.is_load == {"strength": False, "load": True}
    assert found.factors["load"] == pytest.approx(3**0.9)
    assert found.factors["strength"] == pytest.approx(3**0.1 * np.exp(0.1 * norm.ppf(0.05)))
    void = design.partial_factors(rj.Problem(margin, inputs), characteristic={"load": 0})
    assert void.to_dict()["factors"]["load"] is None
    assert "no factor for load" in repr(void)
    with pytest.raises(ValueError, match="has shape"):
        design.partial_factors(rj.Problem(margin, inputs), characteristic={"load": [1, 2]})
