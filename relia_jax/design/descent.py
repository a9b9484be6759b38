"""The walk to the optimum: trust-region steps on an augmented Lagrangian.

The objective and each constraint are divided by the length of their gradient in the unit box, so
the settings here suit any units.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relia_jax.design.goal import Goal
from relia_jax.design.model import Model
from relia_jax.design.points import Planes
from relia_jax.design.space import DesignSpace
from relia_jax.design.step import Lagrangian, LocalModel, best_step

_FIRST_RADIUS = 0.3
_SMALLEST_RADIUS = 1e-9
# A target is given up when it costs this many times the usual; a deterministic constraint later.
_TARGET_CAP, _CONSTRAINT_CAP = 1e3, 1e6
_TIGHT, _LOOSE = 1e-6, 0.1

OPTIMAL, INFEASIBLE, STALLED, OUT_OF_ITERATIONS = "optimal", "infeasible", "stalled", "iterations"


class Iteration(NamedTuple):
    """`cost` includes the expected cost of failure; `shortfall` is the largest lack of beta."""

    number: int
    cost: float
    shortfall: float
    design: dict[str, Any]


class Point(NamedTuple):
    """A design as analysed. In `numbers` and `rows`, each value is followed by its gradient."""

    position: np.ndarray
    numbers: np.ndarray  # the cost, then the deterministic constraints
    rows: np.ndarray  # the searches' indices
    planes: Planes
    tolerance: float

    @property
    def defined(self) -> bool:
        return math.isfinite(self.numbers.sum() + self.rows.sum())


class Ending(NamedTuple):
    point: Point
    reason: str
    objective: float
    prices: np.ndarray  # the objective's derivative by each constraint's level
    violated: np.ndarray
    violation: float


class _Standing(NamedTuple):
    objective: float
    gradient: np.ndarray
    size: float  # of the gradients of the cost and the risk, which cancel at the optimum
    constraints: np.ndarray
    slopes: np.ndarray


def _standing(goal: Goal, numbers: np.ndarray, rows: np.ndarray) -> _Standing:
    indices, weights = goal.joined(rows[:, 0])
    slopes = weights @ rows[:, 1:]
    risk, by_index = goal.risk(indices)
    by_cost, by_risk = numbers[0, 1:], by_index @ slopes
    return _Standing(
        objective=numbers[0, 0] + risk,
        gradient=by_cost + by_risk,
        size=math.sqrt(by_cost @ by_cost + by_risk @ by_risk),
        constraints=np.concatenate([indices - goal.levels, numbers[1:, 0]]),
        slopes=np.concatenate([slopes, numbers[1:, 1:]]),
    )


def _in_units_of(base: Point, trial: Point, limits: np.ndarray) -> np.ndarray:
    """Beyond its limits an index is a margin over a slope, so it is compared at one slope."""
    held = trial.rows[:, 0].clip(limits[:, 0], limits[:, 1])
    ratio = np.where(held == trial.rows[:, 0], 1.0, trial.planes.slope / base.planes.slope)
    rows = trial.rows * ratio[:, None]
    rows[:, 0] += held * (1 - ratio)
    return rows


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping. Too high an estimate is first scaled down as a whole."""
    pushed = curvature @ step
    expected, seen = step @ pushed, step @ change
    if not (expected > 1e-300 and math.isfinite(change @ change)):
        return curvature
    shrink = min(1.0, max(seen / expected, 0.5))
    pushed, expected = shrink * pushed, shrink * expected
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1 - share) * pushed, 0.2 * expected
    return (
        shrink * curvature + change[:, None] * change / seen - pushed[:, None] * pushed / expected
    )


def _possible_gain(position: np.ndarray, pull: np.ndarray) -> float:
    """The fall in the Lagrangian that its gradient `pull` promises, at a mild curvature."""
    stiffness = 0.3 / math.sqrt(len(position))
    move = (-pull / stiffness).clip(-position, 1 - position)
    return -move @ (pull + stiffness / 2 * move)


class Descent:
    """It keeps its curvature and multipliers, so a run after a small change of goal is short."""

    def __init__(
        self,
        model: Model,
        space: DesignSpace,
        optimizer: Any,
        tolerance: float,
        max_iterations: int,
        progress: Callable[[Iteration], Any] | None,
    ) -> None:
        self.model, self.space, self.optimizer = model, space, optimizer
        self.tolerance, self.max_iterations, self.progress = tolerance, max_iterations, progress
        self.history: list[tuple[float, float]] = []
        self.evaluations = 0
        counts = [len(model.names), len(model.constraint_names)]
        self._is_target = np.repeat([True, False], counts)
        self._caps = np.where(self._is_target, _TARGET_CAP, _CONSTRAINT_CAP)
        self.beta_tolerance = min(10 * tolerance, 5e-4)
        self.forget()

    def forget(self) -> None:
        self._curvature = 0.3 * np.eye(len(self.space.start)) / math.sqrt(len(self.space.start))
        self._multipliers = np.zeros(len(self._caps))
        self._radius = _FIRST_RADIUS

    def analyse(
        self, position: np.ndarray, limits: np.ndarray, starts: np.ndarray, tolerance: float
    ) -> Point:
        searches = np.empty((len(starts), 3 + starts.shape[1]))
        searches[:, :2], searches[:, 2], searches[:, 3:] = limits, tolerance, starts
        values = self.space.values(position)
        numbers, packed = map(np.array, self.model.evaluate(values, searches))
        planes, stretch = Planes.unpacked(packed, starts.shape[1]), self.space.stretch(values)
        numbers[:, 1:] *= stretch
        rows = np.concatenate([planes.beta[:, None], planes.beta_gradient * stretch], axis=1)
        self.evaluations += int(planes.evaluations.sum())
        return Point(position, numbers, rows, planes, tolerance)

    def _record(self, here: Point, standing: _Standing) -> None:
        shortfall = max(0.0, -standing.constraints[self._is_target].min())
        self.history.append((standing.objective, shortfall))
        if self.progress is not None:
            design = self.space.design(here.position)
            self.progress(Iteration(len(self.history) - 1, standing.objective, shortfall, design))

    def _trial(self, here: Point, step: np.ndarray, limits: np.ndarray, tolerance: float) -> Point:
        """Each search starts where its index is expected to be."""
        planes, position = here.planes, here.position + step
        position = np.where(position < 1e-12, 0.0, np.where(position > 1 - 1e-12, 1.0, position))
        low, high = limits.T
        shift = (planes.beta + here.rows[:, 1:] @ step).clip(low, high) - planes.beta.clip(
            low, high
        )
        starts = planes.next_point + shift[:, None] * planes.alpha
        return self.analyse(position, limits, starts, tolerance)

    def run(self, goal: Goal, here: Point) -> Ending:
        """From a defined point that was analysed within the limits of `goal`."""
        limits, problems = goal.limits(), len(goal.targets)
        by_constraint = np.zeros((6, len(self._caps)))
        by_constraint[0, :problems], by_constraint[2, :problems] = goal.levels, goal.sharpness
        by_constraint[4] = self._caps
        self._radius = max(self._radius, 0.03)
        penalty, bend, now = 30.0, 0.0, _standing(goal, here.numbers, here.rows)
        while True:
            self._record(here, now)
            # Where the cost has a minimum of its own, its curvature gives the scale.
            size = now.size + 0.01 * bend or 1.0
            scales = np.sqrt((now.slopes**2).sum(1)) + 1e-3 * np.abs(now.constraints) + 1e-150
            lagrangian = Lagrangian(self._multipliers, self._caps, penalty)
            by_constraint[1], by_constraint[3], by_constraint[5] = (
                scales,
                self._multipliers,
                penalty,
            )
            room = np.array([-here.position, 1 - here.position]).clip(-self._radius, self._radius)
            local = LocalModel(
                self._curvature,
                np.concatenate([here.rows, here.numbers[1:]]),
                np.array([now.gradient / size, *room]),
                by_constraint,
                goal.members,
            )
            answer = np.asarray(best_step(local, self.optimizer))
            step, predicted = answer[:-1], answer[-1]
            length = np.abs(step).max()

            # The multipliers at the step's end bound what is left to gain, whatever took the step.
            indices, weights = goal.joined(here.rows[:, 0] + here.rows[:, 1:] @ step)
            slopes = np.concatenate([weights @ here.rows[:, 1:], here.numbers[1:, 1:]])
            ahead = now.constraints + slopes @ step
            ahead[:problems] = indices - goal.levels
            forces = lagrangian.forces(ahead / scales)
            prices, given_up = forces / scales, forces >= self._caps
            gain = _possible_gain(here.position, now.gradient / size - prices @ slopes)
            gain += np.abs(ahead - slopes @ step) @ (prices * ~given_up)
            allowed = np.where(self._is_target, self.beta_tolerance, 1e-9 * scales)
            violated = now.constraints < -allowed
            worth = min(max(abs(now.objective) / size, 1e-3), math.sqrt(len(step)))
            settled = gain <= self.tolerance * (worth + forces @ given_up)
            reason = None
            if settled and not (violated & ~given_up).any():
                reason = INFEASIBLE if violated.any() else OPTIMAL
            elif self._radius < _SMALLEST_RADIUS:
                reason = INFEASIBLE if violated.any() else STALLED
            elif len(self.history) > self.max_iterations:
                reason = OUT_OF_ITERATIONS
            if reason is not None:
                violation = np.where(self._is_target, 1.0, 1e3 / scales) * now.constraints
                lack = -violation[violated].sum()
                return Ending(here, reason, now.objective, prices * size, violated, lack)

            # The searches need only be as sharp as the step is short.
            tolerance = min(max(length, _TIGHT), _LOOSE)
            trial, quality = self._trial(here, step, limits, tolerance), -1.0
            if trial.defined:
                rows = _in_units_of(here, trial, limits)
                then = _standing(goal, trial.numbers, rows)
                fall = (now.objective - then.objective) / size
                fall += lagrangian(now.constraints / scales) - lagrangian(then.constraints / scales)
                rounding = 1e-14 * (1 + abs(now.objective) / size)
                quality = (fall + rounding) / (predicted + rounding)
                if quality > -1 and length > 0:
                    turn = (then.gradient - now.gradient) / size
                    change = turn - prices[:problems] @ weights @ (rows - here.rows)[:, 1:]
                    change -= prices[problems:] @ (trial.numbers - here.numbers)[1:, 1:]
                    self._curvature = _updated(self._curvature, step, change)
                    bend = size * math.sqrt(turn @ turn / (step @ step)) * (length < 0.05)
            hemmed = length > 0.99 * self._radius
            if quality > 0.01:
                here = trial
                # While the trust region holds the design back, a large force says little.
                self._multipliers = np.minimum(forces, 2.0) if hemmed else forces
                penalty = min(max(30.0, 10 / (length + 1e-300)), 1e3 * penalty, 1e7)
            elif trial.defined and here.planes.residual.max() > tolerance < here.tolerance:
                here = self._trial(here, 0 * step, limits, tolerance / 3)
            if not quality > 0.25:
                self._radius = 0.4 * (length or self._radius)
            elif quality > 0.7 and hemmed:
                self._radius = min(2 * self._radius, 1.0)
            now = _standing(goal, here.numbers, here.rows)
