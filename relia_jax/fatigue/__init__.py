"""Fatigue and overload: cycle counting, S-N curves, damage from cycles or from a spectrum."""

from relia_jax.fatigue import marin
from relia_jax.fatigue.curves import SNCurve
from relia_jax.fatigue.mean_stress import MeanStress
from relia_jax.fatigue.spectral import SPECTRAL_METHODS, damage_rate

__all__ = ["SPECTRAL_METHODS", "MeanStress", "SNCurve", "damage_rate", "marin"]
