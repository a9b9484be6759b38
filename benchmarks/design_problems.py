"""Five standard problems of reliability-based design, as text that any tool can read.

A variable is (distribution, mean, std); its mean may name a design variable. A design variable is
(low, high, start). `optimum` is the least cost, found with SciPy from three starts.
"""

from typing import NamedTuple

import jax.numpy as jnp

import relia_jax as rj


class Case(NamedTuple):
    design: dict
    variables: dict
    cost: str
    margins: list
    target_beta: float
    optimum: float
    unsafe_start: tuple
    constraints: tuple = ()
    correlation: dict | None = None


CASES = {
    "youn_choi": Case(
        design={"d1": (0.1, 10, 5), "d2": (0.1, 10, 5)},
        variables={"x1": ("normal", "d1", 0.3), "x2": ("normal", "d2", 0.3)},
        cost="d1 + d2",
        margins=[
            "x1**2*x2/20 - 1",
            "(x1 + x2 - 5)**2/30 + (x1 - x2 - 12)**2/120 - 1",
            "80/(x1**2 + 8*x2 + 5) - 1",
        ],
        target_beta=3,
        optimum=6.72566,
        unsafe_start=(1, 1),
    ),
    "column_buckling": Case(
        design={"b": (150, 350, 300), "h": (150, 350, 280)},
        variables={
            "k": ("lognormal", 0.6, 0.06),
            "E": ("lognormal", 10000.0, 500),
            "L": ("lognormal", 3000, 30),
        },
        cost="b*h",
        margins=["k*pi**2*E*b*h**3/(12*L**2) - 1462200"],
        target_beta=1.6448536,
        optimum=56859.58736,
        unsafe_start=(150, 160),
        constraints=("b - h",),
    ),
    "short_column": Case(
        design={"b": (5, 15, 10), "h": (15, 25, 22)},
        variables={
            "P": ("normal", 500, 100),
            "M": ("normal", 2000, 400),
            "Y": ("lognormal", 5, 0.5),
        },
        cost="b*h",
        margins=["1 - 4*M/(b*h**2*Y) - (P/(b*h*Y))**2"],
        target_beta=2.5,
        optimum=216.71245,
        unsafe_start=(5, 15),
        correlation={("P", "M"): 0.5},
    ),
    "cantilever": Case(
        design={"w": (1, 4, 3), "t": (1, 4, 3.9)},
        variables={
            "R": ("normal", 40000.0, 2000.0),
            "E": ("normal", 29000000.0, 1450000.0),
            "X": ("normal", 500, 100),
            "Y": ("normal", 1000, 100),
        },
        cost="w*t",
        margins=[
            "R - 600*Y/(w*t**2) - 600*X/(w**2*t)",
            "2.2535 - 4e6/(E*w*t)*sqrt((Y/t**2)**2 + (X/w**2)**2)",
        ],
        target_beta=3,
        optimum=9.52025,
        unsafe_start=(1, 1),
    ),
    "speed_reducer": Case(
        design={
            "d1": (2.6, 3.6, 3.55),
            "d2": (0.7, 0.8, 0.71),
            "d3": (17, 28, 18),
            "d4": (7.3, 8.3, 7.5),
            "d5": (7.3, 8.3, 7.9),
            "d6": (2.9, 3.9, 3.4),
            "d7": (5, 5.5, 5.35),
        },
        variables={
            "x1": ("normal", "d1", 0.005),
            "x2": ("normal", "d2", 0.005),
            "x3": ("normal", "d3", 0.005),
            "x4": ("normal", "d4", 0.005),
            "x5": ("normal", "d5", 0.005),
            "x6": ("normal", "d6", 0.005),
            "x7": ("normal", "d7", 0.005),
        },
        cost="0.7854*d1*d2**2*(3.3333*d3**2 + 14.9334*d3 - 43.0934)"
        " - 1.508*d1*(d6**2 + d7**2) + 7.477*(d6**3 + d7**3) + 0.7854*(d4*d6**2 + d5*d7**2)",
        margins=[
            "1 - 27/(x1*x2**2*x3)",
            "1 - 397.5/(x1*x2**2*x3**2)",
            "1 - 1.93*x4**3/(x2*x3*x6**4)",
            "1 - 1.93*x5**3/(x2*x3*x7**4)",
            "1100 - sqrt((745*x4/(x2*x3))**2 + 16.9e6)/(0.1*x6**3)",
            "850 - sqrt((745*x5/(x2*x3))**2 + 157.5e6)/(0.1*x7**3)",
            "40 - x2*x3",
            "x1/x2 - 5",
            "12 - x1/x2",
            "1 - (1.5*x6 + 1.9)/x4",
            "1 - (1.1*x7 + 1.9)/x5",
        ],
        target_beta=3,
        optimum=3038.61277,
        unsafe_start=(2.6, 0.7, 17, 7.3, 7.3, 2.9, 5),
    ),
}


def _function(text, names):
    return eval(f"lambda {', '.join(names)}: {text}", {"sqrt": jnp.sqrt, "pi": jnp.pi})


def arguments(case):
    """The keywords of `design.optimize`, without a start."""
    kinds = {"normal": rj.Normal, "lognormal": rj.LogNormal}
    means = [mean for _, mean, _ in case.variables.values()]
    fixed = [name for name in case.design if name not in means]
    margins = [_function(text, [*case.variables, *fixed]) for text in case.margins]

    def family(**design):
        inputs = {
            name: kinds[kind](mean=design.get(mean, mean), std=std)
            for name, (kind, mean, std) in case.variables.items()
        }
        inputs |= {name: design[name] for name in fixed}
        return [rj.Problem(margin, inputs, case.correlation) for margin in margins]

    return {
        "cost": _function(case.cost, case.design),
        "family": family,
        "bounds": {name: ends[:2] for name, ends in case.design.items()},
        "constraints": [_function(text, case.design) for text in case.constraints],
        "target_beta": case.target_beta,
    }


def stated_start(case):
    return {name: ends[2] for name, ends in case.design.items()}
