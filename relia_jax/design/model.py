"""The user's cost, constraints and family, traced on every call and compiled once.

The trace, not the function, identifies the compiled code. So a changed global is never missed, and
a family that makes new functions at each call still compiles once.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from relia_jax.design import points
from relia_jax.design.space import Shapes, split
from relia_jax.reliability.design_points import central_start
from relia_jax.reliability.hlrf import value_and_gradient
from relia_jax.reliability.limit_state import element_names
from relia_jax.reliability.problem import Problem
from relia_jax.reliability.signature import Signature, constants_of, operations
from relia_jax.reliability.tracing import call, wanted_inputs

Function = Callable[..., Any]


def _named(items: Any, own_name: Callable[[Any], str], fallback: str) -> dict[str, Any]:
    """One item, a list or a dict, as a dict."""
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    items = list(items) if isinstance(items, list | tuple) else [items]
    names = [own_name(item) for item in items]
    return {
        name
        if name not in ("", "<lambda>") and names.count(name) == 1
        else f"{fallback} {number}": item
        for number, (name, item) in enumerate(zip(names, items, strict=True), 1)
    }


def _function_name(function: Any) -> str:
    return getattr(function, "__name__", "")


def _problem_name(problem: Any) -> str:
    if not isinstance(problem, Problem):
        return ""
    modes = _searched_modes(problem)
    if len(modes) == 1 and problem.modes:
        return problem.modes[modes[0]]
    return "system" if problem.modes else _function_name(problem.limit_state)


def _searched_modes(problem: Problem) -> tuple[int, ...]:
    gate = problem._layout.function.gate
    if gate is None:
        return (0,)
    if problem._numbers.selected_mode >= 0:
        return (int(problem._numbers.selected_mode),)
    if not problem._in_series:
        raise ValueError(
            "optimize takes series systems only. Give each mode of this one its own target, by "
            "returning [problem.mode(name), ...], and check the system with rj.analyze."
        )
    return tuple(range(len(problem.modes)))


def problems_of(family: Function, design: Mapping[str, Any]) -> dict[str, Problem]:
    returned = []

    @functools.wraps(family)
    def keep(**values: Any) -> float:
        returned.append(family(**values))
        return 0.0

    call(keep, design, "family")
    problems = _named(returned[0], _problem_name, "limit state")
    if not problems or not all(isinstance(problem, Problem) for problem in problems.values()):
        raise TypeError(
            f"family must return an rj.Problem, or a list or dict of them, not {returned[0]!r:.60}."
        )
    if any(problem._externals for problem in problems.values()):
        raise ValueError(
            "optimize needs limit states written in JAX, not an external model. For one design "
            "variable, use rj.solve_for."
        )
    return problems


def _structure(problem: Problem) -> Hashable:
    layout, function = problem._layout, problem._layout.function
    return function.signature, layout[1:], function.gate, function.mode_names, problem._static[1]


@dataclass(frozen=True)
class _Trace:
    key: Hashable
    jaxpr: Any = field(compare=False)
    constants: list[Any] = field(compare=False)
    outputs: Any = field(compare=False)  # the shapes of the numbers and of the problems
    modes: tuple[tuple[int, ...], ...]
    names: tuple[str, ...]
    constraint_names: tuple[str, ...]


def _needed_for(jaxpr: Any, outputs: list[Any]) -> Any:
    """The part of `jaxpr` that gives `outputs`."""
    live, kept = set(map(id, outputs)), []
    for equation in reversed(jaxpr.eqns):
        if live.intersection(map(id, equation.outvars)):
            live.update(map(id, equation.invars))
            kept.append(equation)
    return jaxpr.replace(eqns=kept[::-1], outvars=outputs)


class Model:
    """A row is one search: a limit state, or one mode of a system."""

    def __init__(self, trace: _Trace) -> None:
        self._trace = trace
        self.names, self.constraint_names = trace.names, trace.constraint_names
        self.owners = np.repeat(np.arange(len(trace.modes)), list(map(len, trace.modes)))
        self.is_system = np.bincount(self.owners) > 1
        dimensions = [problem.dimension for problem in trace.outputs[1]]
        self.dimension = max(dimensions)
        centres = [np.pad(central_start(size), (0, self.dimension - size)) for size in dimensions]
        self.centres = np.array(centres)[self.owners]
        variables = jax.tree.unflatten(jax.tree.structure(trace.outputs), trace.jaxpr.outvars)
        self._number_variables, self._problem_variables = variables
        self.evaluate = jax.jit(self._evaluate)

    def _part(self, variables: Any, values: Any) -> Any:
        leaves, tree = jax.tree.flatten(variables)
        jaxpr = _needed_for(self._trace.jaxpr, leaves)
        # What the design does not change, such as a Nataf correlation, is worked out once.
        with jax.ensure_compile_time_eval():
            return jax.tree.unflatten(
                tree, jax.core.eval_jaxpr(jaxpr, self._trace.constants, values)
            )

    def problems(self, values: np.ndarray) -> list[Problem]:
        """The family at one design. All designs share their compiled code."""
        return jax.device_get(self._part(self._problem_variables, values))

    def _probe(self, problem: Problem, values: Array, u: Array, mode: Array) -> Any:
        layout, numbers = problem._layout, problem._numbers._replace(mode_scales=None)

        def margin(point: tuple[Array, Array]) -> Array:
            built = Problem._of(layout, self._part(numbers, point[1]))
            return built._mode_margins(built.values_at(point[0][: built.dimension]))[mode]

        return value_and_gradient(margin, (u, values))

    def analyse(
        self, values: np.ndarray, searches: np.ndarray, starts: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, points.Planes]:
        """The cost and the constraints, each followed by its gradient, and each search's plane.

        A search is given by its row's number and the limits of its index.
        """
        count, size = len(searches), len(self.owners)
        # Further searches go in padded batches of the one compiled size.
        wishes = np.zeros((count + -count % size, 4 + self.dimension))
        wishes[:count, :3], wishes[:count, 3], wishes[:count, 4:] = searches, tolerance, starts
        batches = [self.evaluate(values, wishes[i : i + size]) for i in range(0, count, size)]
        packed = np.concatenate([np.asarray(planes) for _, planes in batches])[:count]
        return np.array(batches[0][0]), points.Planes.unpacked(packed, self.dimension)

    def _evaluate(self, values: Array, searches: Array) -> tuple[Array, Array]:
        probes = [functools.partial(self._probe, problem) for problem in self._problem_variables]

        def search(wish: Array) -> Array:
            owner, mode = jnp.array([self.owners, np.concatenate(self._trace.modes)])[
                :, wish[0].astype(int)
            ]

            def probe(u: Array) -> Any:
                return jax.lax.switch(owner, probes, values, u, mode)

            return points.search(probe, wish[4:], wish[1], wish[2], wish[3], len(values)).packed()

        def with_gradients(variable: Any) -> Array:
            def entry(index: Any) -> Array:
                pair = value_and_gradient(lambda v: self._part(variable, v).ravel()[index], values)
                return jnp.append(*pair)

            return jax.vmap(entry)(np.arange(variable.aval.size))

        numbers = jnp.concatenate([with_gradients(v) for v in self._number_variables])
        return numbers, jax.lax.map(search, searches)


_model = functools.lru_cache(maxsize=32)(Model)


def _number(function: Function, design: Mapping[str, Any], role: str) -> Array:
    value = call(function, design, role)
    if isinstance(value, dict) or value.dtype == bool:
        raise TypeError(
            f"{role} must return a number. A constraint is met where it is at least 0, so write "
            "b - h for b >= h."
        )
    return value.astype(jnp.float64)


def traced_model(cost: Function, family: Function, constraints: Any, shapes: Shapes) -> Model:
    limits = _named(() if constraints is None else constraints, _function_name, "constraint")
    roles = {"cost": cost, "family": family}
    roles |= {f"The constraint {name!r}": function for name, function in limits.items()}
    unused = set(shapes)
    for role, function in roles.items():
        if not callable(function):
            raise TypeError(f"{role} must be a function of the design, not {function!r:.60}.")
        try:
            unused.difference_update(wanted_inputs(function, list(shapes), role))
        except ValueError as error:
            raise ValueError(f"{error} Its inputs are the names in bounds.") from None
    if unused:
        raise ValueError(f"No function takes the design variable {min(unused)!r} of bounds.")
    del roles["family"]
    problems: dict[str, Problem] = {}

    def build(values: Array) -> Any:
        design = split(values, shapes)
        problems.update(problems_of(family, design))
        return [_number(f, design, role) for role, f in roles.items()], list(problems.values())

    size = sum(int(np.prod(shape)) for shape in shapes.values())
    traced, outputs = jax.make_jaxpr(build, return_shape=True)(np.zeros(size))
    constants = constants_of(traced)
    if outputs[0][0].size != 1:
        raise ValueError(f"cost must return one number, but returns shape {outputs[0][0].shape}.")
    sizes = zip(limits, outputs[0][1:], strict=True)
    trace = _Trace(
        key=(Signature(operations(traced.jaxpr), constants), *map(_structure, problems.values())),
        jaxpr=traced.jaxpr,
        constants=constants,
        outputs=outputs,
        modes=tuple(map(_searched_modes, problems.values())),
        names=tuple(problems),
        constraint_names=tuple(e for name, out in sizes for e in element_names(name, out.shape)),
    )
    return _model(trace)
