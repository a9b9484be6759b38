"""Overload and fatigue of a suspension rod under a random force.

After E. da Rosa (UFSC), on reliability under random loads. Forces are in N, lengths in mm and
stresses in MPa. The rod fails if one peak yields it, or if its damage passes a critical value.
"""

import jax.numpy as jnp

import relia_jax as rj
from relia_jax import fatigue, signals

CROSSING_RATE = 0.38  # Hz
IRREGULARITY = 0.85
YIELD_STRENGTH, YIELD_COV = 345.0, 0.05
CRITICAL_DAMAGE_LOG_STD = 0.3  # our assumption
CURVE = fatigue.SNCurve.from_power_law(coefficient=2103, exponent=-0.1921)
DESIGN = {"diameter": 25.0, "mean_force": 25e3, "force_std": 21e3, "hours": 18_000.0}


def area(diameter):
    return jnp.pi * diameter**2 / 4


def stress(diameter, force_std):
    """The stress about its mean."""
    rms = force_std / area(diameter)
    return signals.Moments.from_rates(
        rms=rms, crossing_rate=CROSSING_RATE, irregularity=IRREGULARITY
    )


def damage(diameter, force_std, hours):
    return 3600 * hours * fatigue.damage_rate(stress(diameter, force_std), CURVE, "narrow_band")


def overload(yield_strength, extreme, diameter, mean_force, force_std, hours):
    """One strength for life, against the largest peak of that life.

    With upcrossings of z standard deviations at the rate f0 exp(-z^2 / 2), the largest z in a time
    t has z^2 / 2 = ln(f0 t) + `extreme`, a standard Gumbel variable.
    """
    half_square = jnp.log(CROSSING_RATE * 3600 * hours) + extreme
    largest_force = mean_force + force_std * jnp.sqrt(2 * jnp.maximum(half_square, 1e-12))
    return jnp.log(yield_strength * area(diameter) / largest_force)


def wear_out(critical_damage, diameter, force_std, hours):
    return jnp.log(critical_damage / damage(diameter, force_std, hours))


problem = rj.Problem(
    rj.series(overload=overload, wear_out=wear_out),
    {
        "yield_strength": rj.Normal(mean=YIELD_STRENGTH, cov=YIELD_COV),
        "extreme": rj.Gumbel(location=0, scale=1),
        "critical_damage": rj.LogNormal(median=1, log_std=CRITICAL_DAMAGE_LOG_STD),
        **DESIGN,
    },
)


def family(diameter):
    return problem.with_inputs(diameter=diameter)


# The thinnest rod with a reliability of 0.99 against both modes together.
optimization = {
    "cost": area,
    "family": family,
    "bounds": {"diameter": (20.0, 40.0)},
    "target_pf": 0.01,
    "precision": 0.01,
}


def interference(diameter=DESIGN["diameter"]):
    """The publication's view of overload: `.design_factor`, `.peak_pf()`, `.pf(seconds)`."""
    return fatigue.Overload(
        stress(diameter, DESIGN["force_std"]),
        mean=DESIGN["mean_force"] / area(diameter),
        strength=YIELD_STRENGTH,
        strength_cov=YIELD_COV,
    )


def closed_form_pf(diameter=DESIGN["diameter"], hours=DESIGN["hours"]):
    """The pf of `problem` without sampling, since its two modes are independent."""
    worn = damage(diameter, DESIGN["force_std"], hours)
    return fatigue.combined_pf(
        interference(diameter).pf(3600 * hours),
        fatigue.wear_out_pf(worn, log_std=CRITICAL_DAMAGE_LOG_STD),
    )


def formula_against_rainflow(band=(8.0, 12.0), points=10_000, seed=0):
    """The publication's check on a synthesised stress of 89.44 MPa rms, flat over `band` (Hz).

    Returns the history's statistics, and the narrow-band damage over the counted damage.
    """
    spectrum = signals.Spectrum(band, 89.44**2 / (band[1] - band[0]))
    curve = fatigue.SNCurve.from_power_law(coefficient=558.9, exponent=-0.085)
    sample_rate = 10 * band[1]
    duration = points / sample_rate
    history = signals.synthesize(spectrum, duration=duration, sample_rate=sample_rate, seed=seed)
    goodman = fatigue.MeanStress("goodman", strength=345)
    counted = fatigue.damage(fatigue.rainflow(history), curve, mean_stress=goodman)
    formula = duration * fatigue.damage_rate(spectrum, curve, "narrow_band")
    return signals.describe(history), formula / counted
