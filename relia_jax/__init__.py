"""Reliability of mechanical parts under fatigue and random vibration.

Importing this package turns on float64 in JAX for the whole process.
"""

import importlib
from typing import TYPE_CHECKING, Any

import jax

from relia_jax.execution.calls import ExternalError
from relia_jax.execution.clusters import WorkersLost, cluster
from relia_jax.probability.base import Distribution, RandomInput
from relia_jax.probability.empirical import Empirical
from relia_jax.probability.extreme_value import Exponential, Frechet, Gumbel, Rayleigh, Weibull
from relia_jax.probability.gamma_beta import Beta, Gamma
from relia_jax.probability.normal_family import LogNormal, Normal, Uniform
from relia_jax.probability.truncated import TruncatedNormal
from relia_jax.reliability.analysis import analyze
from relia_jax.reliability.external_functions import external
from relia_jax.reliability.form import form
from relia_jax.reliability.fosm import fosm
from relia_jax.reliability.importance import importance_sampling
from relia_jax.reliability.learning import active_learning
from relia_jax.reliability.lines import line_sampling
from relia_jax.reliability.monte_carlo import monte_carlo
from relia_jax.reliability.pf_sensitivity import pf_sensitivity
from relia_jax.reliability.problem import Problem
from relia_jax.reliability.responses import response
from relia_jax.reliability.results import Status
from relia_jax.reliability.sampling import Interrupted
from relia_jax.reliability.sobol import sobol_indices
from relia_jax.reliability.solving import solve_for
from relia_jax.reliability.sorm import sorm
from relia_jax.reliability.subset import subset_simulation
from relia_jax.reliability.sweeps import sweep
from relia_jax.reliability.system_form import system_form
from relia_jax.reliability.systems import k_out_of_n, parallel, series

if TYPE_CHECKING:
    from relia_jax.probability.fields import GaussianField, LogNormalField

# Global on purpose: the context manager does not reach an outer grad, other threads or workers.
# No module above makes a JAX array while it is imported.
jax.config.update("jax_enable_x64", True)
# Handing a small computation to another thread takes longer than a FORM solve. CPU only.
jax.config.update("jax_cpu_enable_async_dispatch", False)

__version__ = "0.1.0"

__all__ = [
    "Beta",
    "Distribution",
    "Empirical",
    "Exponential",
    "ExternalError",
    "Frechet",
    "Gamma",
    "GaussianField",
    "Gumbel",
    "Interrupted",
    "LogNormal",
    "LogNormalField",
    "Normal",
    "Problem",
    "RandomInput",
    "Rayleigh",
    "Status",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "WorkersLost",
    "active_learning",
    "analyze",
    "cluster",
    "external",
    "form",
    "fosm",
    "importance_sampling",
    "k_out_of_n",
    "line_sampling",
    "monte_carlo",
    "parallel",
    "pf_sensitivity",
    "response",
    "series",
    "sobol_indices",
    "solve_for",
    "sorm",
    "subset_simulation",
    "sweep",
    "system_form",
]

_PACKAGES = ("bayes", "design", "dynamics", "fatigue", "io", "report", "signals")
_LAZY = {"GaussianField": "probability.fields", "LogNormalField": "probability.fields"}


def __getattr__(name: str) -> Any:
    """`rj.fatigue` and its like, imported on first use to keep start-up short."""
    if name in _LAZY:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
