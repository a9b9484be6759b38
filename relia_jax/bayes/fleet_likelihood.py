"""The likelihood of field records: FORM's, corrected by sampling until the two agree.

NUTS needs a cheap, smooth likelihood, and FORM's is that, but it is wrong where the limit state is
curved in normal space. So at draws from the posterior its error is measured by importance sampling,
a polynomial is fitted to that error and added, and the posterior is sampled again.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from relia_jax.bayes import nuts, polynomials, units
from relia_jax.bayes.batches import in_batches
from relia_jax.bayes.lifetimes import AgeTable, Group, age_table, form_knots, sampling_knots
from relia_jax.bayes.records import Record
from relia_jax.reliability.problem import Problem

_ROUNDS = 5
_REPEATS = (2, 8, 32)
# Errors of the log-likelihood over the posterior. Each bounds a shift in its standard deviations.
_NEGLIGIBLE = 0.04
_DOUBTFUL = 0.15
_GRAVE = 0.5


class _Correction(NamedTuple):
    centre: Any
    whitening: Any
    coefficients: Any

    def terms(self, scores: Any, xp: Any = np) -> Any:
        return polynomials.terms((scores - self.centre) @ self.whitening, xp)

    def __call__(self, scores: Any, xp: Any = np) -> Any:
        return self.terms(scores, xp) @ self.coefficients


class FleetLikelihood(NamedTuple):
    problem: Problem
    table: AgeTable
    correction: _Correction

    def __call__(self, scores: Array) -> Array:
        beta = units.form_indices(self.problem, scores, self.table.lanes)
        return self.table.counts @ self.table.log_probabilities(beta) + self.correction(scores, jnp)


@jax.jit
def _log_probabilities(table: AgeTable, betas: Array) -> Array:
    return jax.vmap(table.log_probabilities)(betas)


def _every_lane(table: AgeTable, scores: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
    """Each of the table's lanes for each row of `scores`, and that row's number."""
    count = len(next(iter(table.lanes.values())))
    rows, lanes = np.divmod(np.arange(len(scores) * count), count)
    return scores[rows], {name: values[lanes] for name, values in table.lanes.items()}, rows


def _by_record(table: AgeTable, betas: np.ndarray, draws: int) -> np.ndarray:
    return in_batches(partial(_log_probabilities, table), betas.reshape(draws, -1), 64)


class _Error(NamedTuple):
    """`noise` is the sampling error of `correction`, and `misfit` what the polynomial misses."""

    correction: _Correction
    change: float
    noise: float
    misfit: float


class Fleet:
    def __init__(
        self, problem: Problem, records: list[Record], groups: list[Group], generator: Any
    ) -> None:
        self.problem, self.records, self.groups = problem, records, groups
        self.generator, self.dimension = generator, int(units.shared_variables(problem).sum())
        self.table = age_table(records, groups, [form_knots(group) for group in groups])

    def form_indices(self, scores: np.ndarray) -> np.ndarray:
        lanes = _every_lane(self.table, scores)[:2]
        return units.form_lanes(self.problem, *lanes)[0].reshape(len(scores), -1)

    def _form_logs(self, scores: np.ndarray) -> np.ndarray:
        return _by_record(self.table, self.form_indices(scores), len(scores))

    def _sampled_logs(self, table: AgeTable, scores: np.ndarray, repeats: int) -> np.ndarray:
        repeated = np.tile(scores, (repeats, 1))
        betas = units.sampled_indices(self.problem, *_every_lane(table, repeated), self.generator)
        logs = _by_record(table, betas, len(repeated)) @ table.counts
        return logs.reshape(repeats, -1)

    def _measure(self, draws: np.ndarray, current: _Correction) -> _Error:
        centre, size = draws.mean(0), len(current.coefficients)
        covariance = np.cov(draws.T).reshape(self.dimension, -1) + 1e-14 * np.eye(self.dimension)
        basis = _Correction(centre, np.linalg.inv(np.linalg.cholesky(covariance)).T, None)
        # Spread a little, so that the polynomial holds in the posterior's tails too.
        points = centre + 1.2 * (self.generator.choice(draws, max(64, 6 * size)) - centre)
        by_form = self._form_logs(points) @ self.table.counts
        points, by_form = points[np.isfinite(by_form)], by_form[np.isfinite(by_form)]

        def index_at(lanes: Any) -> np.ndarray:
            count = len(next(iter(lanes.values())))
            return units.form_lanes(self.problem, np.tile(centre, (count, 1)), lanes)[0]

        table = age_table(self.records, self.groups, sampling_knots(self.groups, index_at))
        for repeats in _REPEATS:
            errors = self._sampled_logs(table, points, repeats) - by_form
            sound = np.isfinite(errors).all(0)
            if sound.sum() < max(0.8 * len(points), 2 * size):
                return _Error(current, 0.0, np.inf, np.inf)
            errors, terms = errors[:, sound], basis.terms(points[sound])
            coefficients = np.linalg.lstsq(terms, errors.mean(0))[0]
            spare = len(terms) - size
            left = np.sum((errors.mean(0) - terms @ coefficients) ** 2) / spare
            scatter = errors.var(0, ddof=1).mean() / repeats
            noise = np.sqrt(scatter * size / len(terms))
            if noise < _NEGLIGIBLE:
                break
        misfit = np.sqrt(max(0.0, left - scatter * (1 + 5 / np.sqrt(spare))))
        correction = basis._replace(coefficients=coefficients)
        return _Error(correction, np.std(correction(draws) - current(draws)), noise, misfit)

    def _impossible(self) -> ValueError:
        scores = 2 * self.generator.standard_normal((64, self.dimension))
        never = np.flatnonzero(~np.isfinite(self._form_logs(scores)).any(0))
        if not len(never):
            return ValueError(
                "The records are impossible together: no value that the priors allow explains all "
                "of them. Widen the priors, or the units' own scatter."
            )
        record = self.records[never[0]]
        cause = (
            "no failure is found at that age, or the failure probability does not grow there"
            if record.ages[1] < np.inf
            else "every unit has failed by then"
        )
        return ValueError(
            f"The model makes the record {record} impossible, whatever values the priors allow: "
            f"{cause}. Check the record, its unit, and the model's bounds."
        )

    def sample(self, samples: int | None) -> tuple[nuts.Chains, list[str], bool]:
        """The chains, any doubt about the likelihood, and whether it can be relied on."""
        size = len(polynomials.last_variable(self.dimension))
        correction = _Correction(np.zeros(self.dimension), np.eye(self.dimension), np.zeros(size))
        for _ in range(_ROUNDS):
            likelihood = FleetLikelihood(self.problem, self.table, correction)
            try:
                chains = nuts.sample_scores(likelihood, self.dimension, samples, self.generator)
            except nuts.Impossible:
                raise self._impossible() from None
            error = self._measure(chains.scores.reshape(-1, self.dimension), correction)
            if error.change < max(_NEGLIGIBLE, 2 * error.noise, error.misfit / 2):
                break
            correction = error.correction
        worst = max(error.change, error.noise, error.misfit)
        if worst < _DOUBTFUL:
            return chains, [], True
        size_of = f"by about {worst:.2g} of its standard deviations" if worst < np.inf else "widely"
        doubt = (
            "The limit state is too far from linear in normal space for an accurate likelihood, so "
            f"the posterior may be off {size_of}. If it has several failure modes, name them with "
            "rj.series; if it has steps or bounds, smooth them."
        )
        return chains, [doubt], worst < _GRAVE
