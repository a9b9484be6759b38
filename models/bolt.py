"""Fatigue of the main-bearing bolts of a diesel engine, by Goodman's and Gerber's rules.

After Ferreira, Oliveira, Souza, Carloni and Leite, "Análise de integridade estrutural de parafusos
dos mancais do virabrequim de um motor turbo diesel". M12 bolts; stresses are in MPa.
"""

import jax.numpy as jnp

import relia_jax as rj
from relia_jax import fatigue

# The mean and alternating stress at each engine speed, in rpm.
STRESSES = {1000: (459.8, 55.5), 2800: (449.9, 78.0), 3000: (461.0, 84.8), 4000: (411.5, 65.4)}


def safety_factor(
    ultimate_strength, endurance_limit, mean_stress, alternating_stress, rule="goodman"
):
    """Along the load line. For "soderberg", give the yield strength as the ultimate one."""
    line = fatigue.MeanStress(rule, strength=ultimate_strength)
    return line.safety_factor(jnp.abs(alternating_stress), mean_stress, endurance_limit)


def bolt(rule="goodman", rpm=3000):
    def margin(ultimate_strength, endurance_limit, mean_stress, alternating_stress):
        stresses = mean_stress, alternating_stress
        factor = safety_factor(ultimate_strength, endurance_limit, *stresses, rule)
        return (factor - 1) * jnp.hypot(*stresses)

    mean_stress, alternating_stress = STRESSES[rpm]
    inputs = {
        "ultimate_strength": rj.Normal(mean=1400, cov=0.02),
        "endurance_limit": rj.Normal(mean=212, cov=0.179),  # see marin_product
        "mean_stress": rj.Normal(mean=mean_stress, cov=0.06),
        "alternating_stress": rj.Normal(mean=alternating_stress, cov=0.06),
    }
    return rj.Problem(margin, inputs)


problem = bolt()


def gerber():
    return bolt("gerber")


def marin_product():
    """Where the endurance limit comes from: `rj.fosm` gives its mean and std."""

    def endurance_limit(ultimate_strength, surface, load, notch):
        return fatigue.marin.endurance_limit(ultimate_strength, surface, load, notch)

    factors = {
        "ultimate_strength": rj.Normal(mean=1400, cov=0.02),
        "surface": rj.Normal(mean=1, cov=0.05),
        "load": rj.Normal(mean=0.88, cov=0.163),
        "notch": rj.Normal(mean=0.345, cov=0.06),
    }
    return rj.Problem(endurance_limit, factors)


def preload_stress(torque=117.7e3, nut_factor=0.2, diameter=12.0):
    """In MPa, from a torque in N mm and a diameter in mm."""
    return 4 * torque / (jnp.pi * nut_factor * diameter**3)
