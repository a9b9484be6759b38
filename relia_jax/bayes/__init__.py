"""Bayesian updating: S-N curves, load parameters, field records, and data on one unit."""

from relia_jax.bayes.posterior import Posterior
from relia_jax.bayes.sn_fit import fit_sn

__all__ = ["Posterior", "fit_sn"]
