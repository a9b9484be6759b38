"""Design optimisation beside SLSQP around OpenTURNS, its robustness, and the plate.

python benchmarks/design.py [speed | robustness | gradient | plate_design]
"""

import dataclasses
import sys

import jax
import numpy as np
from design_problems import CASES, arguments, stated_start
from timing import best_time

import relia_jax as rj
from relia_jax import design


def peer(case):
    """SLSQP with its own finite differences, on symbolic limit states with exact gradients."""
    import openturns as ot
    from scipy.optimize import minimize

    ot.Log.Show(ot.Log.NONE)
    names, count = list(case.design), len(case.variables)

    def symbolic(text, inputs):
        return ot.SymbolicFunction(inputs, [text.replace("**", "^").replace("pi", "pi_")])

    margins = [symbolic(text, [*case.variables, *names]) for text in case.margins]
    plain = [symbolic(text, names) for text in (case.cost, *case.constraints)]
    matrix = ot.CorrelationMatrix(count)
    for pair, value in (case.correlation or {}).items():
        matrix[tuple(map(list(case.variables).index, pair))] = value
    copula = ot.NormalCopula(matrix) if case.correlation else ot.IndependentCopula(count)
    low, high, start = np.array(list(case.design.values()), float).T

    def excess_betas(position):
        values = low + (high - low) * position
        means = dict(zip(names, values, strict=True))
        marginals = [
            ot.Normal(means.get(mean, mean), std)
            if kind == "normal"
            else ot.LogNormalMuSigma(mean, std).getDistribution()
            for kind, mean, std in case.variables.values()
        ]
        joint, betas = ot.JointDistribution(marginals, copula), []
        for margin in margins:
            at_design = ot.ParametricFunction(margin, range(count, count + len(names)), values)
            output = ot.CompositeRandomVector(at_design, ot.RandomVector(joint))
            solver = ot.AbdoRackwitz()
            solver.setStartingPoint(joint.getMean())
            analysis = ot.FORM(solver, ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
            try:
                analysis.run()
                beta = analysis.getResult().getHasoferReliabilityIndex()
            except (RuntimeError, TypeError):
                beta = 40.0
            betas.append(np.copysign(beta, at_design(joint.getMean())[0]))
        limits = [function(values)[0] for function in plain[1:]]
        return np.append(np.array(betas) - case.target_beta, limits)

    def solve():
        unit = plain[0](start)[0]
        found = minimize(
            lambda position: plain[0](low + (high - low) * position)[0] / unit,
            (start - low) / (high - low),
            method="SLSQP",
            bounds=[(0, 1)] * len(names),
            constraints={"type": "ineq", "fun": excess_betas},
        )
        return found.fun * unit

    return solve


def speed():
    import optax  # noqa: F401  (its import is no part of compiling)

    totals = np.zeros(2)
    for name, case in CASES.items():
        options = arguments(case) | {"start": stated_start(case), "check": False}
        first, _ = best_time(lambda options=options: design.optimize(**options), 1)
        ours, result = best_time(lambda options=options: design.optimize(**options), 20)
        theirs, cost = best_time(peer(case), 3)
        totals += ours, theirs
        print(
            f"{name}: first call {first:.2f} s, warm {ours * 1e3:.2f} ms "
            f"({result.iterations} iterations, cost off by {result.cost / case.optimum - 1:.0e}), "
            f"peer {theirs * 1e3:.0f} ms (off by {cost / case.optimum - 1:.0e}), "
            f"ratio {theirs / ours:.1f}"
        )
    print(f"all five: ratio {totals[1] / totals[0]:.1f}")


def robustness(count=100):
    """Random starts within the bounds; a run counts if it is within 0.1% and 0.001 in beta."""
    for name, case in CASES.items():
        options = arguments(case)
        low, high, _ = np.array(list(case.design.values())).T
        starts = np.random.default_rng(0).uniform(low, high, (count, len(low)))
        for method in ("inverse_form", "form"):
            results = [
                design.optimize(
                    **options,
                    start=dict(zip(case.design, start, strict=True)),
                    method=method,
                    check=False,
                )
                for start in starts
            ]
            solved = sum(
                r.converged
                and abs(r.cost / case.optimum - 1) < 1e-3
                and r.betas.min() > case.target_beta - 1e-3
                for r in results
            )
            iterations = [result.iterations for result in results]
            print(
                f"{name}, {method}: {solved} of {count}; iterations median "
                f"{np.median(iterations):.0f}, most {max(iterations)}; median gradients "
                f"{np.median([result.evaluations for result in results]):.0f}"
            )


def gradient():
    from relia_jax.models import plate

    def beta(thickness):
        return rj.form(plate.problem.with_inputs({"thickness.mean": thickness}), starts=1).beta

    thickness, times = np.full((12, 12), 2e-3), []
    for name, function in (("FORM", beta), ("FORM with its gradient", jax.value_and_grad(beta))):
        compiled = jax.jit(function)
        first, _ = best_time(lambda f=compiled: jax.block_until_ready(f(thickness)), 1)
        warm, _ = best_time(lambda f=compiled: jax.block_until_ready(f(thickness)), 10)
        times.append(warm)
        print(f"{name}: first call {first:.1f} s, warm {warm * 1e3:.1f} ms")
    print(f"ratio {times[1] / times[0]:.2f}")


def full_over_reduced_pf(thickness, samples=2000, full_samples=16):
    """The plate's pf with all 429 modes of its finite elements, over that on the reduced basis.

    Given a thickness field, failure by the normal fatigue limit has a closed form. The fields for
    the full model are drawn by their share of the reduced model's pf.
    """
    from relia_jax.models import plate

    inputs = plate.family(thickness).inputs
    fields = np.asarray(inputs["thickness"].sample(samples))
    reduced = jax.jit(lambda field: plate.sines_map(plate.reduced.modes(thickness=field), 1.0))
    stress = np.array([np.asarray(reduced(field)) for field in fields])
    pf = np.asarray(inputs["torsion_limit"].cdf(stress.max((1, 2))))
    ratios, errors = [], []
    for index in np.random.default_rng(0).choice(samples, full_samples, p=pf / pf.sum()):
        whole = dataclasses.replace(plate.plate, thickness=fields[index])
        full = plate.sines_map(whole.modes(429, loads=plate.FORCE), 1.0)
        ratios.append(inputs["torsion_limit"].cdf(full.max()) / pf[index])
        errors.append(np.abs(stress[index] / full - 1).max())
    print(
        f"full model: pf is {np.mean(ratios):.4f} times the reduced model's (standard error "
        f"{np.std(ratios) / np.sqrt(full_samples):.4f}); largest index error {max(errors):.2%}"
    )


def plate_design():
    from relia_jax.models import plate

    uniform = design.optimize(**plate.uniform_optimization)
    free = design.optimize(**plate.optimization)
    print(uniform, free, f"mass saved: {1 - free.cost / uniform.cost:.1%}", sep="\n\n")
    print(np.round(1e3 * free.design["thickness"], 2))
    full_over_reduced_pf(free.design["thickness"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, robustness, gradient, plate_design)}
    for word in sys.argv[1:] or parts:
        parts[word]()
