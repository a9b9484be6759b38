"""Monte Carlo, FORM and a sweep on the flange, beside OpenTURNS and Pystra; memory and start-up.

python benchmarks/flange.py [speed | memory | startup]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_time, timed

NAMES = ["tyre_radius", "turn_radius", "b", "stress_left", "stress_right"]
LOGNORMALS = {
    "tyre_radius": (0.2258, 0.0021),
    "turn_radius": (9.099, 0.0165),
    "stress_left": (3.928e8, 0.523),
    "stress_right": (6.491e7, 0.513),
}
FORMULA = (
    "tyre_radius - 2*laps*turn_radius*"
    "((stress_left/1.303e9)^(-1/b) + (stress_right/1.303e9)^(-1/b))"
)


class OpenTurns:
    def __init__(self):
        import openturns as ot

        marginals = {n: ot.LogNormal(np.log(m), s) for n, (m, s) in LOGNORMALS.items()}
        marginals["b"] = ot.Normal(-0.1285, 0.0131)
        self.ot, self.inputs = ot, ot.JointDistribution([marginals[name] for name in NAMES])
        self.function = ot.SymbolicFunction([*NAMES, "laps"], [FORMULA])
        self.at_50 = self.event(ot.SymbolicFunction(NAMES, [FORMULA.replace("laps", "50")]))

    def event(self, function):
        margin = self.ot.CompositeRandomVector(function, self.ot.RandomVector(self.inputs))
        return self.ot.ThresholdEvent(margin, self.ot.LessOrEqual(), 0.0)

    def form(self, event=None):
        solver = self.ot.AbdoRackwitz()
        solver.setStartingPoint(self.inputs.getMean())
        algorithm = self.ot.FORM(solver, event or self.at_50)
        algorithm.run()
        return algorithm.getResult().getGeneralisedReliabilityIndex()

    def sweep(self, laps):
        functions = (self.ot.ParametricFunction(self.function, [5], [value]) for value in laps)
        return [self.form(self.event(function)) for function in functions]

    def monte_carlo(self, samples, block):
        algorithm = self.ot.ProbabilitySimulationAlgorithm(
            self.at_50, self.ot.MonteCarloExperiment()
        )
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling(samples // block)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()


def pystra_analysis(kind, samples=None):
    import pystra

    def margin(tyre_radius, turn_radius, b, stress_left, stress_right):
        damage = (stress_left / 1.303e9) ** (-1 / b) + (stress_right / 1.303e9) ** (-1 / b)
        return tyre_radius - 100 * turn_radius * damage

    model, options = pystra.StochasticModel(), pystra.AnalysisOptions()
    for name, (median, log_std) in LOGNORMALS.items():
        mean = median * np.exp(log_std**2 / 2)
        model.addVariable(pystra.Lognormal(name, mean, mean * np.sqrt(np.expm1(log_std**2))))
    model.addVariable(pystra.Normal("b", -0.1285, 0.0131))
    options.setPrintOutput(False)
    if samples:
        options.setSamples(samples)
        options.target_cov = 0.0
    analysis = getattr(pystra, kind)(
        stochastic_model=model, limit_state=pystra.LimitState(margin), analysis_options=options
    )
    analysis.run()
    return float(np.squeeze(analysis.getFailure() if samples else analysis.getBeta()))


def speed():
    from relia_jax.models.flange import problem

    import relia_jax as rj

    peer, laps = OpenTurns(), np.linspace(1, 200, 10_000)

    def whole_form():
        result = rj.form(problem)
        return result.beta, result.pf, result.design_point, result.importance, result.warnings

    first = timed(lambda: rj.monte_carlo(problem, 10**4))[0]
    ours, result = best_time(lambda: rj.monte_carlo(problem, 3 * 10**7), 3)
    theirs, pf = min(
        timed(lambda b=b: peer.monte_carlo(2 * 10**6, b)) for b in (10**3, 10**4, 10**5)
    )
    slow, slow_pf = timed(lambda: pystra_analysis("CrudeMonteCarlo", 5000))
    np.testing.assert_allclose([result.pf, pf], 0.40226, atol=2e-3)
    np.testing.assert_allclose(slow_pf, 0.40226, atol=0.03)
    print(
        f"Monte Carlo, million samples a second: {30 / ours:.1f}; OpenTURNS {2 / theirs:.2f}; "
        f"Pystra {0.005 / slow:.4f}; ratio {15 * theirs / ours:.1f}; first call {first:.2f} s"
    )

    def median_time(work, repeats):
        runs = [timed(work) for _ in range(repeats)]
        return np.median([seconds for seconds, _ in runs]), runs[0][1]

    first = timed(whole_form)[0]
    ours, (beta, *_) = median_time(whole_form, 3000)
    theirs, other = median_time(peer.form, 100)
    slow, third = median_time(lambda: pystra_analysis("Form"), 20)
    np.testing.assert_allclose([beta, other, third], 0.24783, atol=1e-3)
    print(
        f"One FORM: {ours * 1e6:.0f} us; OpenTURNS {theirs * 1e3:.2f} ms; "
        f"Pystra {slow * 1e3:.1f} ms; ratio {theirs / ours:.0f}; first call {first:.2f} s"
    )

    first = timed(lambda: rj.sweep(problem, "laps", laps))[0]
    ours, result = median_time(lambda: rj.sweep(problem, "laps", laps), 30)
    # Every 20th value, since all of them would take OpenTURNS over a minute.
    theirs, betas = timed(lambda: peer.sweep(laps[::20]))
    np.testing.assert_allclose(result.beta[::20], betas, atol=1e-4)
    print(
        f"Sweep of 10,000: {ours * 1e3:.1f} ms; OpenTURNS {20 * theirs:.0f} s; "
        f"ratio {20 * theirs / ours:.0f}; first call {first:.2f} s"
    )


def process(*command, **environment):
    """The wall time of a new process, and what it printed."""
    options = {"capture_output": True, "text": True, "check": True, "env": os.environ | environment}
    return timed(lambda: subprocess.run(command, **options).stdout)


def memory():
    # Linux's own figure: the peak from getrusage would include this process's.
    code = (
        "from relia_jax.models.flange import problem, rj; rj.monte_carlo(problem, {});"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    for samples in (10**7, 10**9):
        seconds, peak = process(sys.executable, "-c", code.format(samples))
        print(
            f"{samples:.0e} samples: whole process {seconds:.1f} s, peak {int(peak) / 1024:.0f} MB"
        )


def startup():
    relia = str(Path(sys.executable).with_name("relia"))
    peer = "import flange; peer = flange.OpenTurns(); peer.form(); peer.monte_carlo(20_000, 10_000)"
    with tempfile.TemporaryDirectory() as cache:
        commands = {
            "import jax": lambda: process(sys.executable, "-c", "import jax"),
            "relia run flange": lambda: process(
                relia, "run", "flange", JAX_COMPILATION_CACHE_DIR=cache
            ),
            "OpenTURNS, FORM and 20,000 samples": lambda: process(
                sys.executable, "-c", peer, PYTHONPATH=str(Path(__file__).parent)
            ),
        }
        print(f"The first relia run flange: {commands['relia run flange']()[0]:.2f} s")
        times = np.median([[run()[0] for run in commands.values()] for _ in range(5)], axis=0)
    for name, seconds in zip(commands, times, strict=True):
        print(f"{name}: {seconds:.2f} s, {seconds / times[0]:.2f} times import jax")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "memory", "startup"]:
        {"speed": speed, "memory": memory, "startup": startup}[part]()
