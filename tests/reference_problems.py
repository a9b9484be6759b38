"""Problems from the reference files, and hard ones of our own with closed forms."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import relia_jax as rj

_FUNCTIONS = ("sqrt", "exp", "log", "sin", "abs", "minimum", "maximum", "where", "pi")
_KINDS = {
    "normal": rj.Normal,
    "lognormal": rj.LogNormal,
    "gumbel": rj.Gumbel,
    "weibull": rj.Weibull,
    "gamma": rj.Gamma,
    "beta": rj.Beta,
}


def distribution(entry):
    if entry["dist"] == "uniform":
        return rj.Uniform(low=entry["low"], high=entry["high"])
    if entry["dist"] == "exponential":
        return rj.Exponential(mean=entry["mean"])
    return _KINDS[entry["dist"]](mean=entry["mean"], std=entry["std"])


def problem_of(entry):
    code, names = (
        compile(entry["g"], entry["name"], "eval"),
        {n: getattr(jnp, n) for n in _FUNCTIONS},
    )
    inputs = {variable["name"]: distribution(variable) for variable in entry["variables"]}
    return rj.Problem(lambda **values: eval(code, names, values), inputs, entry.get("correlation"))


def read_entries(path):
    return {entry["name"]: entry for entry in json.loads(Path(path).read_text())["problems"]}


def standard(function, dimension):
    """A problem in one array `x` of standard normal variables."""
    return rj.Problem(function, {"x": rj.Normal(mean=np.zeros(dimension), std=1)})


def _either(*probabilities):
    return -np.expm1(np.sum(np.log1p(-np.array(probabilities))))


def _paraboloid(offset, bend, others):
    def integrand(q):
        return stats.chi2.pdf(q, others) * tail(offset + bend * q)

    return integrate.quad(integrand, 0, 10 * others + 200, points=[others], epsabs=0, limit=200)[0]


def _ball(x, centre, radius):
    return jnp.sum((x - jnp.array(centre)) ** 2) - radius**2


tail = stats.norm.sf

# Name: the limit state, its dimension and the exact pf.
HARD = {
    "plane in 300 dimensions": (lambda x: 5 - x.sum() / 300**0.5, 300, tail(5)),
    "shell in 100 dimensions": (lambda x: 180 - x @ x, 100, stats.chi2.sf(180, 100)),
    "core in 30 dimensions": (lambda x: x @ x - 6, 30, stats.chi2.cdf(6, 30)),
    "bowl in 50 dimensions": (
        lambda x: 6.5 - x[0] - 0.03 * x[1:] @ x[1:],
        50,
        _paraboloid(6.5, -0.03, 49),
    ),
    "40 separate modes": (lambda x: 5.5 - x.max(), 40, _either(*[tail(5.5)] * 40)),
    "both tails at 1e-15": (lambda x: 8 - jnp.abs(x[0]), 20, 2 * tail(8)),
    "corner of five": (lambda x: 2 - x.min(), 5, tail(2) ** 5),
    "ring": (lambda x: 6.5 - jnp.linalg.norm(x), 2, np.exp(-(6.5**2) / 2)),
    "thin slab": (lambda x: jnp.abs(x[0] - 4) - 0.002, 3, tail(3.998) - tail(4.002)),
    "hidden island": (
        lambda x: jnp.minimum(5 - x[0], 1e4 * _ball(x, [-2.4, 3.2], 0.15)),
        2,
        tail(5) + stats.ncx2.cdf(0.15**2, 2, 16),
    ),
    "pass or fail only": (lambda x: jnp.where(x.sum() > 5.5 * 10**0.5, -1.0, 1.0), 10, tail(5.5)),
    "staircase": (lambda x: 4.5 - jnp.floor(x[0]), 4, tail(5)),
    "flat, then falling": (lambda x: jnp.minimum(1.0, 10 * (5 - x[0])), 3, tail(5)),
    "misleading slope": (
        lambda x: jnp.where(x[0] < -4.5, -1.0, 7 - x[0]),
        6,
        tail(4.5) + tail(7),
    ),
    "cliff in 100 dimensions": (
        lambda x: jnp.minimum(5 - x[0], jnp.where(x[1] + x[2] > 4.8 * 2**0.5, -1.0, 100.0)),
        100,
        _either(tail(5), tail(4.8)),
    ),
    "hidden band": (
        lambda x: jnp.where(jnp.abs(x[0] + 3.5) < 0.001, -1.0, 5 - x[1]),
        10,
        _either(tail(5), tail(3.499) - tail(3.501)),
    ),
    "stripes": (
        lambda x: jnp.maximum(4 - x[0], jnp.sin(20 * x[1]) + 0.9),
        2,
        tail(4) * np.arccos(0.9) / np.pi,
    ),
}
