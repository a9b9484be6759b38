"""Fatigue of a wing panel under acoustic pressure: is 1.5 mm thick enough?

After Araslanov, Camargo, Priesnitz Filho and dos Santos. SI units. The mean stress lies beyond
linear plate theory, so this model checks the method, not a real panel.
"""

import math

import relia_jax as rj
from relia_jax import dynamics, signals

LENGTH, WIDTH, DENSITY = 0.4, 0.145, 2780.0
MEAN_PRESSURE = 0.07e6
PRESSURE = signals.Spectrum.from_correlation(
    "exponential", variance=0.225e6, decay=64.0, max_frequency=12e3
)
SLOPE, KNEE_CYCLES = 6, 1e7  # of the S-N curve
MEAN_STRESS_SENSITIVITY = 0.28
ACROSS = 1  # the stress across the short span, of (sx, sy, txy)


def modal_model(thickness):
    """The 40 lowest modes that a uniform pressure excites reach past 12 kHz."""
    panel = dynamics.SimplySupportedPlate(
        length=LENGTH,
        width=WIDTH,
        thickness=thickness,
        youngs_modulus=71e9,
        poisson=0.3,
        density=DENSITY,
    )
    return panel.modes(40, loads=dynamics.Pressure(), damping=0.005, excited_only=True)


def centre_stress(thickness):
    """Its mean, its rms and its crossings per second."""
    model = modal_model(thickness)
    stress = model.response(PRESSURE, at=ACROSS)
    return MEAN_PRESSURE * model.static()[ACROSS, 0], stress.rms, stress.crossing_rate


def limit_needed(mean, rms, crossing_rate, duration):
    """The fatigue limit at which narrow-band damage reaches 1 in `duration`."""
    rayleigh_moment = 2 ** (SLOPE / 2) * math.gamma(1 + SLOPE / 2)
    cycles = crossing_rate * duration
    amplitude = rms * (rayleigh_moment * cycles / KNEE_CYCLES) ** (1 / SLOPE)
    return amplitude + MEAN_STRESS_SENSITIVITY * mean


def margin(fatigue_limit, thickness, duration):
    return fatigue_limit - limit_needed(*centre_stress(thickness), duration)


problem = rj.Problem(
    margin,
    {
        "fatigue_limit": rj.Weibull(location=130e6, scale=29.5e6, shape=6),
        "thickness": 1.5e-3,
        "duration": 25_000.0,
    },
)


def mass(thickness):
    return DENSITY * LENGTH * WIDTH * thickness


def family(thickness):
    return problem.with_inputs(thickness=thickness)


# The thinnest panel with a reliability of 0.99.
optimization = {
    "cost": mass,
    "family": family,
    "bounds": {"thickness": (1e-3, 3e-3)},
    "target_pf": 0.01,
}
