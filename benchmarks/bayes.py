"""Bayesian S-N fits: `speed [FILE]` times a cold and a warm fit, `calibration` checks coverage.

Without FILE, `speed` fits 125 simulated tests. Each part should run in a fresh process.
"""

import argparse
import time

STARTED = time.perf_counter()

import jax  # noqa: E402
import numpy as np  # noqa: E402

from relia_jax import bayes, io  # noqa: E402

SLOPE, SCATTER, CYCLES = 8.0, 0.5, 3e5


def campaign(generator, repeats):
    """Five levels about 300; tests stop at 2e6 cycles, which most at the lowest level reach."""
    levels = np.repeat([230.0, 260, 300, 340, 380], repeats)
    lives = CYCLES * (levels / 300) ** -SLOPE * np.exp(SCATTER * generator.normal(size=levels.size))
    return levels, np.minimum(lives, 2e6), lives > 2e6


def by_numpyro(amplitude, cycles, runout, seed):
    """The same fit as a numpyro user would write it, with as many draws: its least ESS."""
    import numpyro
    from numpyro import distributions as dist
    from numpyro.diagnostics import effective_sample_size

    x, y = np.log(amplitude) - np.log(amplitude[~runout]).mean(), np.log(cycles)

    def model():
        slope = numpyro.sample("slope", dist.LogNormal(np.log(8), 1.5))
        scatter = numpyro.sample("scatter", dist.LogNormal(np.log(0.5), 1.5))
        median = numpyro.sample("log_cycles", dist.Normal(y[~runout].mean(), 5)) - slope * x
        numpyro.sample("failures", dist.Normal(median[~runout], scatter), obs=y[~runout])
        survival = jax.scipy.special.log_ndtr((median - y)[runout] / scatter)
        numpyro.factor("runouts", survival.sum())

    options = {"num_chains": 4, "chain_method": "sequential", "progress_bar": False}
    run = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=400, num_samples=2000, **options)
    run.run(jax.random.key(seed))
    chains = run.get_samples(group_by_chain=True).values()
    return min(float(effective_sample_size(np.asarray(chain))) for chain in chains)


def speed(path, model):
    jax.config.update("jax_enable_compilation_cache", False)
    if path is None:
        data = campaign(np.random.default_rng(0), 25)
    else:
        tests = io.read_sn(path)
        data = tests.amplitude, tests.cycles, tests.runout
    print(f"{len(data[0])} tests; importing and reading took {time.perf_counter() - STARTED:.1f} s")

    def ours(seed):
        return min(bayes.fit_sn(*data, model=model, seed=seed).diagnostics.ess.values())

    runs = {"fit_sn, first call": lambda: ours(0), "fit_sn, second call": lambda: ours(1)}
    if model == "lognormal":
        runs["numpyro's MCMC, already imported"] = lambda: by_numpyro(*data, 0)
    for name, run in runs.items():
        start = time.perf_counter()
        ess = run()
        seconds = time.perf_counter() - start
        print(f"{name}: {seconds:.2f} s, least ESS {ess:,.0f}, {ess / seconds:,.0f} a second")


def calibration(first, campaigns):
    held, runouts, warned = [], [], 0
    for seed in range(first, first + campaigns):
        data = campaign(np.random.default_rng(seed), 3)
        fit = bayes.fit_sn(*data, seed=seed)
        ends = fit.credible_interval("slope"), fit.credible_interval("scatter")
        held.append(
            [low < true < high for (low, high), true in zip(ends, (SLOPE, SCATTER), strict=True)]
        )
        design = fit.life(260.0, survival=0.95, confidence=0.9)
        held[-1].append(design < CYCLES * (260 / 300) ** -SLOPE * np.exp(-1.6449 * SCATTER))
        runouts.append(data[2].sum())
        warned += bool(fit.warnings)
    slope, scatter, safe = np.sum(held, axis=0)
    print(f"{campaigns} campaigns of 15 specimens, {np.mean(runouts):.2f} run-outs on average")
    print(f"90% intervals held the slope in {slope} and the scatter in {scatter}")
    print(f"the design life at 90% confidence was safe in {safe}; {warned} fits warned")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "calibration"])
    parser.add_argument("file", nargs="?")
    parser.add_argument("--model", default="lognormal")
    parser.add_argument("--first", type=int, default=0, help="the first campaign's seed")
    parser.add_argument("--campaigns", type=int, default=200)
    arguments = parser.parse_args()
    if arguments.part == "speed":
        speed(arguments.file, arguments.model)
    else:
        calibration(arguments.first, arguments.campaigns)
