"""Multiaxial fatigue of a clamped plate whose thickness is a random field.

After U. Lima Rosa (2016). SI units. A white-noise force shakes the centre, and the plate fails when
Sines' index passes 1 on any of its 144 elements.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import relia_jax as rj
from relia_jax import dynamics, fatigue, signals

LENGTH, WIDTH, THICKNESS = 0.654, 0.527, 1.5e-3
MODULUS, DENSITY, TORSION_LIMIT = 70e9, 2700.0, 92e6
DURATION = 3600.0
DAMPING = dynamics.RayleighDamping(stiffness=2.5e-4)
FORCE = dynamics.PointForce(LENGTH / 2, WIDTH / 2)
# N^2/Hz, chosen to give the published worst index of 0.81: the source's own level is unclear.
FORCE_SPECTRUM = signals.Spectrum([0.0, 100.0], 5.26)

plate = dynamics.Plate(
    length=LENGTH,
    width=WIDTH,
    thickness=THICKNESS,
    youngs_modulus=MODULUS,
    poisson=0.33,
    density=DENSITY,
    mesh=(12, 12),
    edges="CFCF",
)
# The basis is rebuilt for every thickness, so stresses and gradients are the full model's.
reduced = plate.reduce(23, loads=FORCE)


def sines_map(model, torsion_limit=TORSION_LIMIT):
    """The index on each element of a modal model of the plate."""
    stress = model.varied(damping=DAMPING).response(FORCE_SPECTRUM)
    return fatigue.sines_index(stress, duration=DURATION, torsion_limit=torsion_limit)


def margins(thickness, torsion_limit, youngs_modulus=MODULUS, density=DENSITY):
    model = reduced.modes(thickness=thickness, youngs_modulus=youngs_modulus, density=density)
    # 1 - index, times the limit: nearly linear in both inputs, and right if the limit is negative.
    return torsion_limit - sines_map(model, torsion_limit=1.0)


def field(mean, cov):
    """A property that drifts over distances like the plate's own sides."""
    sides = (LENGTH, WIDTH)
    return rj.GaussianField(
        mean=mean, cov=cov, points=plate.centres, size=sides, correlation_length=sides, terms=10
    )


# The source's scenarios, as coefficients of variation.
SCENARIOS = {
    1: {"thickness": 0.05},
    2: {"thickness": 0.10},
    3: {"thickness": 0.05, "youngs_modulus": 0.05},
    4: {"thickness": 0.05, "youngs_modulus": 0.05, "density": 0.05},
    5: {"thickness": 0.05, "torsion_limit": 0.05},
    6: {"thickness": 0.05, "torsion_limit": 0.10},
    7: {"thickness": 0.10, "torsion_limit": 0.10},
}


def scenario(number, thickness=THICKNESS):
    """One of the seven problems. `thickness` is the mean: one number, or one for each element."""
    if number not in SCENARIOS:
        raise ValueError(f"The scenarios are numbered 1 to 7, not {number!r}.")
    means = {"thickness": thickness, "youngs_modulus": MODULUS, "density": DENSITY}
    covs = SCENARIOS[number]
    inputs = {name: field(mean, covs[name]) for name, mean in means.items() if name in covs}
    cov = covs.get("torsion_limit")
    inputs["torsion_limit"] = rj.Normal(mean=TORSION_LIMIT, cov=cov) if cov else TORSION_LIMIT
    return rj.Problem(rj.series(element=margins), inputs)


problem = scenario(6)


def mass(thickness):
    return DENSITY * LENGTH * WIDTH * thickness.mean()


def family(thickness):
    return problem.with_inputs({"thickness.mean": thickness})


# The lightest plate with a system beta of 3, each element's mean thickness being free.
optimization = {
    "cost": mass,
    "family": family,
    "bounds": {"thickness": (np.full(plate.mesh, 1e-3), 3e-3)},
    "target_beta": 3.0,
    # An evaluation takes milliseconds, so these are coarser than the defaults.
    "tolerance": 2e-3,
    "precision": 0.1,
    "max_evaluations": 30_000,
}
uniform_optimization = optimization | {"bounds": {"thickness": (1e-3, 3e-3)}}


class Study(NamedTuple):
    """Each array but `frequency` has a row for each sample."""

    frequency: np.ndarray
    frf: np.ndarray  # magnitude of the deflection under the force, m/N
    stress_psd: np.ndarray  # (sx, sy, txy) beside the centre, Pa^2/Hz
    index: np.ndarray  # Sines' index on each element


def study(number, samples=500, seed=0, thickness=THICKNESS):
    """The source's experiment: a Latin hypercube within three standard deviations."""
    frequency = np.linspace(0, 100, 1001)

    def respond(torsion_limit, **fields):
        model = reduced.modes(damping=DAMPING, **fields)
        frf = abs(model.frf(frequency, "displacement", at=(6, 6)))
        psd = model.response(FORCE_SPECTRUM, at=(5, 5)).spectrum(frequency).density
        return jnp.concatenate([frf, psd, sines_map(model, torsion_limit)], axis=None)

    chosen = scenario(number, thickness)
    drawn = rj.response(chosen, respond, samples=samples, sampler="lhs", truncate=3, seed=seed)
    frf, psd, index = np.split(drawn.values, [frequency.size, 4 * frequency.size], axis=1)
    return Study(frequency, frf, psd.reshape(-1, 3, frequency.size), index.reshape(-1, *plate.mesh))
