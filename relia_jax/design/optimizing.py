"""`optimize`: the cheapest design that is reliable enough."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax import Array

from relia_jax._core import checks
from relia_jax.design import study
from relia_jax.design.descent import INFEASIBLE, OPTIMAL, Descent, Iteration
from relia_jax.design.goal import NO_TARGET, Goal
from relia_jax.design.model import problems_of, traced_model
from relia_jax.design.results import DesignResult, History
from relia_jax.design.space import DesignSpace, split
from relia_jax.design.step import checked_optimizer
from relia_jax.execution.streams import stream_of
from relia_jax.reliability import sampling
from relia_jax.reliability.analysis import AnalysisResult, analyze
from relia_jax.reliability.problem import Problem

# Enough to tell that a limit state is far on the safe side of its target.
_ROUGH_PRECISION = 0.3


def _sampler(
    check: bool, correct: bool | None, precision: Any, max_evaluations: Any, seed: Any
) -> study.Sampler | None:
    if not check:
        if correct or precision is not None or max_evaluations is not None:
            raise ValueError(
                "correct, precision and max_evaluations belong to the check by sampling, so they "
                "do not go with check=False."
            )
        return None
    # Refused now, and not after the optimisation.
    stream_of(seed)
    fine = sampling.PRECISION if precision is None else checks.probability("precision", precision)
    budget = sampling.MAX_EVALUATIONS if max_evaluations is None else max_evaluations
    budget = checks.count("max_evaluations", budget, minimum=256)

    def sample(problem: Problem, far: bool) -> AnalysisResult:
        if far and fine < _ROUGH_PRECISION:
            rough = analyze(problem, precision=_ROUGH_PRECISION, max_evaluations=budget, seed=seed)
            if not rough.beta < (rough.form.beta if rough.form else np.inf) - 1:
                return rough
        return analyze(problem, precision=float(fine), max_evaluations=budget, seed=seed)

    return sample


def _refuse_undefined(descent: Descent, outcome: study.Outcome, family: Any) -> None:
    model, point = descent.model, outcome.ending.point
    design = descent.space.design(point.position)
    # With plain numbers, a distribution says itself what is wrong with its parameters.
    problems_of(family, design)
    names = ["the cost", *map(repr, model.constraint_names)]
    names += [repr(model.names[owner]) for owner in model.owners]
    first = np.argmin(np.isfinite(np.vstack([point.numbers, point.rows])).all(1))
    raise ValueError(
        f"At the start, and at each other design tried, {names[first]} or its gradient is not "
        "finite. Give a start where it is, and check both branches of any jnp.where."
    )


def _result(descent: Descent, outcome: study.Outcome) -> DesignResult:
    model, space, ending, goal = descent.model, descent.space, outcome.ending, outcome.ending.goal
    numbers, count = ending.point.numbers[:, 0], len(model.names)
    # A price means nothing away from an optimum.
    prices = ending.prices if ending.reason == OPTIMAL else ending.prices * np.nan
    names = [*model.names, *model.constraint_names]
    ends = split(space.low, space.shapes), split(space.high, space.shapes)
    return DesignResult(
        design=space.design(ending.point.position),
        cost=numbers[0],
        total_cost=np.float64(ending.objective),
        betas=outcome.betas,
        target_betas=np.where(goal.targets > NO_TARGET, goal.targets, -np.inf),
        shadow_prices=prices[:count],
        constraints=dict(zip(model.constraint_names, numbers[1:], strict=True)),
        constraint_prices=dict(zip(model.constraint_names, prices[count:], strict=True)),
        analyses=outcome.analyses,
        history=History(*np.array(descent.history).T),
        evaluations=descent.evaluations,
        bounds={name: (ends[0][name], ends[1][name]) for name in space.shapes},
        _failure_costs=goal.failure_costs,
        names=model.names,
        blocking=tuple(
            names[i] for i in np.flatnonzero(ending.violated & (ending.reason == INFEASIBLE))
        ),
        _reason=ending.reason,
    )


def optimize(
    cost: Callable[..., Any],
    family: Callable[..., Any],
    bounds: Mapping[str, Any],
    *,
    target_beta: Any = None,
    target_pf: Any = None,
    failure_cost: Any = None,
    constraints: Any = None,
    start: Mapping[str, Any] | None = None,
    method: str = "form",
    optimizer: Any = None,
    tolerance: float = 1e-6,
    max_iterations: int = 300,
    check: bool = True,
    correct: bool | None = None,
    precision: float | None = None,
    max_evaluations: int | None = None,
    seed: int | Array = 0,
    progress: Callable[[Iteration], Any] | None = None,
) -> DesignResult:
    """The design within `bounds` of least `cost` whose problems meet their reliability targets.

    `cost`, `family` and each of `constraints` are called with the design variables by keyword.
    `family` returns a `Problem`, or a list or dict of them. A target or a `failure_cost` is one
    number for all, or a list or dict with one for each. A constraint is met where it is at least 0.

    The steps follow FORM (`method` is "form" or "inverse_form") until about `tolerance` of the
    cost is left to gain. `rj.analyze` then checks the design, with `precision`, `max_evaluations`
    and `seed`. With `correct`, which is the default for a series system, the design is moved until
    the sampled probability meets the target. `progress` is called with each iteration.
    """
    if checks.is_transformed(bounds, start, target_beta, target_pf, failure_cost):
        raise TypeError(
            "optimize decides as it goes, so it cannot run under jit, vmap or grad. Its "
            "shadow_prices are the cost's derivatives by the targets."
        )
    if not (progress is None or callable(progress)):
        raise TypeError(f"progress must be a function such as print, not {progress!r:.60}.")
    space = DesignSpace(bounds, start)
    sample = _sampler(check, correct, precision, max_evaluations, seed)
    model = traced_model(cost, family, constraints, space.shapes)
    goal = Goal.of(model, target_beta, target_pf, failure_cost, method)
    descent = Descent(
        model,
        space,
        checked_optimizer(optimizer),
        float(checks.probability("tolerance", tolerance)),
        checks.count("max_iterations", max_iterations),
        progress,
    )
    corrected = model.is_system if correct is None else np.full(len(model.names), bool(correct))
    outcome = study.carry_out(descent, goal, sample, corrected)
    if outcome.ending.reason == study.UNDEFINED:
        _refuse_undefined(descent, outcome, family)
    return _result(descent, outcome)
