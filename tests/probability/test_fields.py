import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import relia_jax as rj

SIDES = np.array([0.654, 0.527])
POINTS = np.random.default_rng(0).uniform(size=(7, 2)) * SIDES


def field(kind=rj.GaussianField, **changes):
    given = {"mean": 2.0, "cov": 0.5, "points": POINTS, "size": SIDES, "correlation_length": SIDES}
    return kind(**given | changes)


def covariance(field):
    terms = jax.jacfwd(field.value_at)(np.zeros(field.dimension))
    return terms @ terms.T


def exponential(lags):
    return np.exp(-abs(lags).sum(axis=-1))


@pytest.mark.parametrize("correlation", ["exponential", exponential])
def test_published_eigenvalues(correlation):
    line = field(points=[0.03], size=0.1, correlation_length=0.1, terms=4, correlation=correlation)
    assert_allclose(line.eigenvalues, [0.0739, 0.0138, 0.0045, 0.0021], atol=5e-5)


def test_the_variance_kept():
    assert field().variance_kept == pytest.approx(0.885, abs=5e-4)
    assert "88.5%" in repr(field())
    assert not field().warnings
    assert "18.4%" in field(correlation_length=SIDES / 12).warnings[0]


def test_many_terms_give_back_the_covariance():
    lags = (POINTS[:, None] - POINTS) / SIDES
    assert_allclose(covariance(field(terms=2000)), exponential(lags), atol=5e-3)
    smooth = field(correlation="gaussian", terms=60)
    assert_allclose(covariance(smooth), np.exp(-(lags**2).sum(axis=-1)), atol=1e-8)


def test_the_numerical_expansion_matches_the_closed_form():
    assert_allclose(covariance(field(correlation=exponential)), covariance(field()), atol=6e-3)


def test_a_lognormal_field_keeps_its_mean():
    samples = field(rj.LogNormalField, terms=3).sample(200_000)
    assert samples.min() > 0
    assert_allclose(samples.mean(axis=0), 2, rtol=4e-3)
    assert_allclose(field(rj.LogNormalField, terms=300).sample(20_000).std(axis=0), 1, rtol=0.05)


def test_a_field_is_an_input_with_parameters():
    problem = rj.Problem(lambda depth: depth.sum() - 5, {"depth": field()})
    spread = np.sqrt(covariance(field()).sum())
    assert rj.form(problem).beta == pytest.approx(9 / spread, rel=1e-6)
    doubled = problem.with_inputs(**{"depth.mean": 4.0})
    assert rj.form(doubled).beta == pytest.approx(23 / (2 * spread), rel=1e-6)
    assert field().with_parameters(std=3.0).with_parameters(mean=6.0).cov == 0.5
    assert_allclose(field(mean=np.arange(1, 8)).std, np.arange(1, 8) / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"std": 1.0}, "either std= or cov="),
        ({"mean": np.ones(3)}, "one for each point"),
        ({"mean": 0.0}, "give std"),
        ({"size": SIDES / 2}, "inside the domain"),
        ({"points": np.ones((4, 3))}, "2 coordinates"),
        ({"correlation_length": 0}, "positive"),
        ({"correlation": "gauss"}, "gaussian"),
        ({"correlation": "gaussian", "correlation_length": 0.005}, "too short"),
        ({"correlation": lambda lags: 1.0 * (abs(lags).sum(-1) < 0.5)}, "not positive definite"),
        ({"kind": rj.LogNormalField, "mean": -1.0}, "positive"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        field(**change)
