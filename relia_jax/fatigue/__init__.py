"""Fatigue and overload: cycle counting, S-N curves, damage from cycles or from a spectrum."""

from relia_jax.fatigue import marin
from relia_jax.fatigue.counting import RainflowCounter, rainflow
from relia_jax.fatigue.curves import SNCurve
from relia_jax.fatigue.cycles import Cycles, damage
from relia_jax.fatigue.mean_stress import MeanStress
from relia_jax.fatigue.multiaxial import crossland_index, shear_amplitude, sines_index
from relia_jax.fatigue.multiaxial_stress import StressSpectrum, von_mises
from relia_jax.fatigue.overload import Overload, combined_pf, damage_cov, wear_out_pf
from relia_jax.fatigue.simulation import simulate_damage_rate
from relia_jax.fatigue.spectral import SPECTRAL_METHODS, damage_rate
from relia_jax.fatigue.strain_life import StrainLife

__all__ = [
    "SPECTRAL_METHODS",
    "Cycles",
    "MeanStress",
    "Overload",
    "RainflowCounter",
    "SNCurve",
    "StrainLife",
    "StressSpectrum",
    "combined_pf",
    "crossland_index",
    "damage",
    "damage_cov",
    "damage_rate",
    "marin",
    "rainflow",
    "shear_amplitude",
    "simulate_damage_rate",
    "sines_index",
    "von_mises",
    "wear_out_pf",
]
