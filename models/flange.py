"""Fatigue of a Formula SAE wheel flange: on which lap must it be replaced?

After "Probabilidade de falha por fadiga em flange de roda automotiva". The car laps a figure of
eight, and the flange sees one stress cycle for each turn of the wheel. Units are m and Pa.
"""

import jax.numpy as jnp
import numpy as np

import relia_jax as rj
from relia_jax import fatigue


def damage(tyre_radius, turn_radius, b, stress_left, stress_right, sf, laps):
    """Miner's sum."""
    curve = fatigue.SNCurve.from_reversals(coefficient=sf, exponent=b)
    cycles = laps * turn_radius / tyre_radius
    return cycles * (curve.damage(stress_left) + curve.damage(stress_right))


def margin(tyre_radius, turn_radius, b, stress_left, stress_right, sf, laps):
    """The published form of 1 - damage."""
    miner = damage(tyre_radius, turn_radius, b, stress_left, stress_right, sf, laps)
    return tyre_radius * (1 - miner)


inputs = {
    "tyre_radius": rj.LogNormal(median=0.2258, log_std=0.0021),
    "turn_radius": rj.LogNormal(median=9.099, log_std=0.0165),
    "b": rj.Normal(mean=-0.1285, std=0.0131),
    "stress_left": rj.LogNormal(median=3.928e8, log_std=0.523),
    "stress_right": rj.LogNormal(median=6.491e7, log_std=0.513),
    "sf": 1.303e9,  # not published: inferred from the published beta
    "laps": 50,
}
problem = rj.Problem(margin, inputs)


# The questions that the publication leaves open. Run one with `relia run flange --problem NAME`.


def four_wheels(front_load=1.0):
    """The car stops when any flange fails.

    Assumed: left wheels mirror the right rear one; front wheels carry `front_load` times the rear
    stress; the two wheels of a side share its stresses; each wheel has its own tyre and material.
    """

    def wheel(index, load):
        def wheel_margin(tyre_radius, turn_radius, b, stress_left, stress_right, sf, laps):
            side = index % 2
            stresses = load * stress_left[side], load * stress_right[side]
            return margin(tyre_radius[index], turn_radius, b[index], *stresses, sf, laps)

        return wheel_margin

    car = rj.series(
        rear_right=wheel(0, 1.0),
        rear_left=wheel(1, 1.0),
        front_right=wheel(2, front_load),
        front_left=wheel(3, front_load),
    )
    copies = _copies(tyre_radius=4, b=4, stress_left=2, stress_right=2)
    return rj.Problem(car, inputs | copies)


def beams_in_turn(shed=2.0):
    """Six arms, each a V of two beams. The flange fails when an arm has lost both.

    Assumed: all beams see the same stresses and each has its own b. When one breaks, its partner
    keeps its damage and goes on at `shed` times the stress. With a very large `shed`, the first
    broken beam ends the flange.
    """

    def arms(stress_left, stress_right, laps, **others):
        def damage_a_lap(load):
            stresses = {"stress_left": load * stress_left, "stress_right": load * stress_right}
            return damage(laps=1, **stresses, **others)

        intact = damage_a_lap(1.0)
        first_break = 1 / intact.max(axis=1, keepdims=True)
        remaining = (1 - first_break * intact) / damage_a_lap(shed)
        return jnp.log((first_break + remaining).max(axis=1) / laps)

    return rj.Problem(rj.series(arm=arms), inputs | _copies(b=(6, 2)))


def mixed_circuits():
    """Damage adds up over the published circuit, a tighter and harder one, and a wide, mild one.

    The two further circuits are invented, and each circuit's stresses are independent.
    """
    severity = np.array([1.0, 1.15, 0.7])
    circuits = {
        "turn_radius": rj.LogNormal(median=[9.099, 6.0, 20.0], log_std=0.0165),
        "stress_left": rj.LogNormal(median=3.928e8 * severity, log_std=0.523),
        "stress_right": rj.LogNormal(median=6.491e7 * severity, log_std=0.513),
        "laps": [20, 10, 20],
    }
    return rj.Problem(lambda **values: 1 - damage(**values).sum(), inputs | circuits)


def circuit_shares(mix, samples=200_000):
    """Each circuit's share of the risk: its share of the damage in the flanges that fail."""
    damages = rj.response(mix, damage, samples=samples).values
    failed = damages[damages.sum(axis=1) >= 1]
    return (failed / failed.sum(axis=1, keepdims=True)).mean(axis=0)


def miner_limit(pf):
    """The limit on Miner's sum at the median inputs that is as safe as the target `pf`."""
    laps = rj.solve_for(problem, "laps", pf=pf, bounds=(1e-12, 1e6)).value
    medians = problem.with_inputs(laps=laps).values_at(np.zeros(problem.dimension))
    return float(damage(**medians))


# What an observed failure changes. `relia update flange FILE` takes `family` and `priors`.


def family(left_median):
    """The flanges of a fleet share the median of their left-turn stress, which is uncertain."""
    return problem.with_inputs({"stress_left.median": left_median})


priors = {"left_median": rj.LogNormal(median=3.928e8, log_std=0.2)}


def after_failure(months=4, laps_a_month=20):
    """The posterior once another flange has failed. The laps a month are our assumption."""
    return rj.bayes.update(family, priors, [rj.bayes.Failed("laps", months * laps_a_month)])


def _copies(**shapes):
    """Independent copies of some inputs."""
    copies = {}
    for name, shape in shapes.items():
        parameters = inputs[name].parameters
        copies[name] = type(inputs[name])(**{k: np.full(shape, v) for k, v in parameters.items()})
    return copies
