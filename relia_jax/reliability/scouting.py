"""FORM from many starts and on each mode, as a guide for the sampling methods."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from relia_jax.execution.streams import host_generator
from relia_jax.reliability import design_points, mixture
from relia_jax.reliability.form import MAX_ITERATIONS, FormResult, form_from
from relia_jax.reliability.problem import Problem
from relia_jax.reliability.sampling import power_of_two_below

_MOST_STARTS = 32
_MOST_EXTERNAL_STARTS = 8
_MOST_MODES = 16
_PROBES = 3


@partial(jax.jit, static_argnames="max_iterations")
def solve_modes(
    problem: Problem, modes: Array, starts: Array, max_iterations: int = MAX_ITERATIONS
) -> tuple[Array, ...]:
    """beta, alpha, the status and the evaluations of FORM on each of `modes` alone."""

    def solve(mode: Array) -> tuple[Array, ...]:
        alone = problem._with_mode(mode)
        found = design_points.find_candidates(jax.lax.stop_gradient(alone), starts, max_iterations)
        best, status = design_points.choose_nearest(found)
        beta = design_points.implicit_beta(alone, best.beta, best.alpha)
        return beta, best.alpha, status, found.evaluations.sum()

    return problem._map(solve, modes, cost=4 * len(starts))


@jax.jit
def _scaled_mode_margins(problem: Problem, u: Array) -> Array:
    return problem._mode_margins_at(u) / problem._numbers.mode_scales


class Scouting(NamedTuple):
    form: FormResult
    betas: np.ndarray
    alphas: np.ndarray
    evaluations: int

    @property
    def anchors(self) -> mixture.Mixture | None:
        """A mixture over the design points, where they lie away from the safe median."""
        points = (self.betas[:, None] * self.alphas)[self.betas > 0]
        return mixture.around(points) if len(points) else None

    @property
    def central_beta(self) -> float:
        """What FORM finds from its usual start alone."""
        return float(np.asarray(self.form._solution.candidates)[0, 0])


def scout(
    problem: Problem,
    stream: Any,
    budget: int,
    hints: np.ndarray | None = None,
    earlier: Scouting | None = None,
) -> Scouting:
    """The design points within `budget` evaluations, with those found `earlier`.

    `hints` are points known to fail. They take half of the starts, or all after an earlier search.
    """
    # A gradient by differences takes two calls for each variable.
    cost = 2 * problem.dimension + 1 if problem._externals else 1
    budget //= cost
    iterations = max(1, min(MAX_ITERATIONS, budget // 2 - _PROBES))
    affordable = budget // (2 * (iterations + _PROBES))
    # All starts run in step, so a wide limit state gets fewer.
    count = power_of_two_below(min(affordable, max(4, problem._batch_size // 8)), 1, _MOST_STARTS)
    count = min(count, _MOST_EXTERNAL_STARTS) if problem._externals else count
    starts = design_points.scattered_starts(problem.dimension, count, host_generator(stream))
    if hints is not None and (used := min(len(hints), count if earlier else count // 2)):
        starts[-used:] = hints[:used]
    form = form_from(problem, starts, iterations)
    rows, evaluations = np.asarray(form._solution.candidates), int(form.evaluations)
    gate = problem._gate
    if earlier is not None:
        rows = np.vstack([np.column_stack([earlier.betas, earlier.alphas]), rows])
        form, evaluations = earlier.form, evaluations + earlier.evaluations // cost
    elif gate is not None and len(gate.fatal_modes) > 1 and problem._whole_system:
        # The least margin hides the other modes from a gradient.
        fatal = np.array(gate.fatal_modes)
        nearness = np.asarray(_scaled_mode_margins(problem, starts[0]))[fatal]
        modes = fatal[np.argsort(nearness)[: min(_MOST_MODES, affordable - 1, 2 * count)]]
        if len(modes):
            betas, alphas, _, spent = solve_modes(problem, modes, starts[:1], iterations)
            rows = np.vstack([rows, np.column_stack([betas, alphas])])
            evaluations += int(np.sum(np.asarray(spent))) + 1
    rows = rows[design_points.distinct(rows[:, 0], rows[:, 1:])]
    # Points whose probability is a millionth of the nearest one's are no use.
    rows = rows[rows[:, 0] ** 2 <= np.min(rows[:, 0] ** 2, initial=np.inf) + 28]
    return Scouting(form, rows[:, 0], rows[:, 1:], cost * evaluations)
