"""Beams, simply supported plates and cylindrical shells, whose modes are known in closed form."""

import abc
import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from relia_jax._core import checks
from relia_jax.dynamics._inputs import poisson_ratio, positive_number, supports
from relia_jax.dynamics.loads import (
    BaseAcceleration,
    PointForce,
    base_motion,
    load_patterns,
    on_structure,
)
from relia_jax.dynamics.modal import ModalModel
from relia_jax.dynamics.sources import from_modes
from relia_jax.signals.arrays import Values, namespace

# Terms of the static solution. A beam's stress under a point force converges slowest, as 1 / terms.
_BEAM_TERMS = 4000
_SURFACE_TERMS = 200


class _Series(NamedTuple):
    """Modes on a grid of wave numbers, with shapes `along[i](x) * across[j](y)`."""

    # Modal stiffness per unit of area, and anything cheaper that sorts the modes alike.
    stiffness: Values
    rank: Values
    mass_per_area: Values
    # The mean of each shape over the structure, and of its square.
    mean: np.ndarray
    mean_square: np.ndarray
    # Weights that fade out the last static terms, since a sharp cut would ring.
    taper: Values = 1.0


class _Separable(eqx.Module):
    @property
    @abc.abstractmethod
    def _sides(self) -> tuple[Values, ...]: ...

    @abc.abstractmethod
    def _series(self) -> _Series: ...

    @abc.abstractmethod
    def _fields(self, points: Values) -> list[tuple[Values, Values, Values]]:
        """Deflection, then each stress, as factors (points, i), (points, j) and (i, j)."""

    def modes(
        self,
        count: int,
        *,
        points: Values = None,
        loads: Any = (),
        damping: Any = None,
        excited_only: bool = False,
    ) -> ModalModel:
        """The lowest `count` modes, with a static correction for all the others.

        Deflection and stress are given at `points` (by default the centre): x on a beam, otherwise
        (x, y). `excited_only` passes over the modes that uniform loads cannot excite.
        """
        sides, series = self._sides, self._series()
        count, loads = checks.count("count", count), load_patterns(loads, sides)
        if points is None:
            points = namespace(sides).stack(sides) / 2
        else:
            points = checks.finite("points", points)
            points = points[..., None] if len(sides) == 1 else points
        points = on_structure("A point", points, sides)
        xp = namespace(self, points, loads)

        usable: np.ndarray = np.ones_like(series.mean, dtype=bool)
        if excited_only and not any(isinstance(load, PointForce) for load in loads):
            usable = np.abs(series.mean) > 1e-9
        limit = min(usable.any(axis=1).sum(), _BEAM_TERMS // 4) if usable.shape[1] == 1 else 1000
        if count > min(limit, usable.sum()):
            raise ValueError(f"count must be at most {min(limit, usable.sum())}, but is {count}.")
        rank = namespace(series.rank).where(usable, series.rank, np.inf)
        i, j = divmod(rank.ravel().argsort(stable=True)[:count], usable.shape[1])

        area = functools.reduce(lambda a, b: a * b, sides)
        work = [np.zeros((*usable.shape, 0))]
        for load in loads:
            if isinstance(load, PointForce):
                along, across, _ = self._fields(load.position)[0]
                work.append((along[:, None] * across)[..., None])
            else:
                size = -series.mass_per_area if isinstance(load, BaseAcceleration) else 1.0
                work.append(size * area * series.mean[..., None])
        forces = xp.concatenate(work, axis=-1)
        static = forces * (series.taper / (series.stiffness * area * series.mean_square))[..., None]

        shapes, statics = [], []
        for field in self._fields(points):
            along, across, factor = map(xp.asarray, field)
            shapes.append(along[..., i] * across[..., j] * factor[i, j])
            partial = xp.tensordot(along, factor[..., None] * static, axes=1)
            statics.append((partial * across[..., None]).sum(axis=-2))
        stress, static_stress = (
            parts[1] if len(parts) == 2 else xp.stack(parts[1:], axis=-2)
            for parts in (shapes, statics)
        )
        model = from_modes(
            (xp.asarray(series.stiffness)[i, j] / series.mass_per_area) ** 0.5 / (2 * np.pi),
            participation=forces[i, j],
            displacement=shapes[0],
            stress=stress,
            damping=damping,
            modal_mass=series.mass_per_area * area * xp.asarray(series.mean_square)[i, j],
            static_displacement=statics[0],
            static_stress=static_stress,
            base=np.ones((*points.shape[:-1], 1)) * base_motion(loads),
        )
        return dataclasses.replace(model, _uniaxial=len(sides) == 1)


def _beam_terms(roots: Values, x: Values, derivative: int) -> Values:
    """Four solutions of the beam equation that stay bounded, differentiated by `roots * x`."""
    xp = namespace(roots, x)
    angle = roots * x + derivative * np.pi / 2
    decays = (-1) ** derivative * xp.exp(-roots * x), xp.exp(-roots * (1 - x))
    return xp.stack([xp.cos(angle), xp.sin(angle), *decays], axis=-1)


@functools.cache
def _beam_modes(ends: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On a unit length: wave numbers, coefficients for a mean square of one, and means."""
    zero = {"C": (0, 1), "S": (0, 2), "F": (2, 3)}

    def conditions(roots: np.ndarray) -> np.ndarray:
        rows = [_beam_terms(roots, x, k) for x, end in enumerate(ends) for k in zero[end]]
        return np.stack(rows, axis=-2)

    shift = sum({"C": 0.25, "S": 0.0, "F": -0.75}[end] for end in ends)
    roots = (np.arange(1, _BEAM_TERMS + 1) + shift) * np.pi
    # Beyond the first dozen, that asymptote is exact to rounding.
    low, high = roots[:12] - 0.5, roots[:12] + 0.5
    for _ in range(52):
        middle = (low + high) / 2
        same = np.linalg.det(conditions(middle)) * np.linalg.det(conditions(low)) > 0
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    roots[:12] = low
    coefficients = np.linalg.svd(conditions(roots))[2][:, -1]

    def at(x: int, derivative: int) -> np.ndarray:
        return (_beam_terms(roots, x, derivative) * coefficients).sum(axis=-1)

    rms = np.sqrt(at(1, 0) ** 2 - 2 * at(1, 1) * at(1, 3) + at(1, 2) ** 2) / 2
    return roots, coefficients / rms[:, None], (at(1, 3) - at(0, 3)) / roots / rms


class Beam(_Separable):
    """A uniform Euler-Bernoulli beam. `ends` holds C, S or F for x=0 and x=length.

    Its one stress is that of bending, at `fibre` from the neutral axis.
    """

    length: Values
    area: Values
    second_moment: Values
    fibre: Values
    youngs_modulus: Values
    density: Values
    ends: str = eqx.field(static=True)

    def __init__(
        self,
        *,
        length: Values,
        area: Values,
        second_moment: Values,
        fibre: Values,
        youngs_modulus: Values,
        density: Values,
        ends: str = "SS",
    ) -> None:
        self.length, self.area = positive_number("length", length), positive_number("area", area)
        self.second_moment = positive_number("second_moment", second_moment)
        self.fibre = positive_number("fibre", fibre)
        self.youngs_modulus = positive_number("youngs_modulus", youngs_modulus)
        self.density = positive_number("density", density)
        self.ends = supports("ends", ends, "x=0, x=length")

    @property
    def _sides(self) -> tuple[Values, ...]:
        return (self.length,)

    def _series(self) -> _Series:
        roots, _, mean = (part[:, None] for part in _beam_modes(self.ends))
        stiffness = self.youngs_modulus * self.second_moment * (roots / self.length) ** 4
        return _Series(stiffness, roots, self.density * self.area, mean, np.ones_like(mean))

    def _fields(self, points: Values) -> list[tuple[Values, Values, Values]]:
        roots, coefficients, _ = _beam_modes(self.ends)
        deflection, curvature = (
            (_beam_terms(roots, points / self.length, k) * coefficients).sum(axis=-1)
            for k in (0, 2)
        )
        bending = -self.youngs_modulus * self.fibre * (roots[:, None] / self.length) ** 2
        across = np.ones(points.shape)
        return [(deflection, across, np.ones(bending.shape)), (curvature, across, bending)]


class _Surface(_Separable):
    """Shapes `sin(a x) sin(b y + phase)` of a thin surface, perhaps curved along y."""

    length: Values
    thickness: Values
    youngs_modulus: Values
    poisson: Values
    density: Values

    def __init__(self, length: Any, thickness: Any, modulus: Any, poisson: Any, density: Any):
        self.length = positive_number("length", length)
        self.thickness = positive_number("thickness", thickness)
        self.youngs_modulus = positive_number("youngs_modulus", modulus)
        self.poisson, self.density = poisson_ratio(poisson), positive_number("density", density)

    @abc.abstractmethod
    def _across(self) -> tuple[Values, np.ndarray, np.ndarray, Values]:
        """`b`, `phase` and the mean of each wave along y, and the curvature (None if flat)."""

    def _along(self) -> Values:
        return _half_waves()[0] / self.length

    def _series(self) -> _Series:
        a, (b, _, mean, curvature) = self._along()[:, None], self._across()
        rank = a**2 + b**2
        stiffness = self.thickness**2 / (12 * (1 - self.poisson**2)) * rank**2
        if curvature is not None:
            stiffness = rank = stiffness + (curvature * a**2 / rank) ** 2
        mean_square = np.ones((len(a), 1)) * np.where(mean == 1, 0.5, 0.25)
        return _Series(
            self.youngs_modulus * self.thickness * stiffness,
            rank,
            self.density * self.thickness,
            np.outer(_half_waves()[1], mean),
            mean_square,
            np.outer(*(np.exp(-20 * np.linspace(0, 1, n) ** 8) for n in mean_square.shape)),
        )

    def _fields(self, points: Values) -> list[tuple[Values, Values, Values]]:
        a, (b, phase, _, curvature) = self._along(), self._across()
        x, y = a * points[..., :1], b * points[..., 1:] + phase
        xp, a, nu = namespace(x, y), a[:, None], self.poisson
        sines, cosines = (xp.sin(x), xp.sin(y)), (xp.cos(x), xp.cos(y))
        bending = self.youngs_modulus * self.thickness / (2 * (1 - nu**2))
        membrane = 0.0
        if curvature is not None:
            membrane = self.youngs_modulus * curvature * (a / (a**2 + b**2)) ** 2
        return [
            (*sines, np.ones((a.size, b.size))),
            (*sines, bending * (a**2 + nu * b**2) + membrane * b**2),
            (*sines, bending * (b**2 + nu * a**2) + membrane * a**2),
            (*cosines, (membrane - bending * (1 - nu)) * a * b),
        ]


def _half_waves() -> tuple[np.ndarray, np.ndarray]:
    """The wave numbers of sines that end on zero over a unit length, and their means."""
    counts = np.arange(1, _SURFACE_TERMS + 1)
    return np.pi * counts, 2 * (counts % 2) / (np.pi * counts)


class SimplySupportedPlate(_Surface):
    """A uniform rectangular Kirchhoff plate. Stresses are (sx, sy, txy) on the surface."""

    width: Values

    def __init__(
        self,
        *,
        length: Values,
        width: Values,
        thickness: Values,
        youngs_modulus: Values,
        poisson: Values,
        density: Values,
    ) -> None:
        super().__init__(length, thickness, youngs_modulus, poisson, density)
        self.width = positive_number("width", width)

    @property
    def _sides(self) -> tuple[Values, ...]:
        return self.length, self.width

    def _across(self) -> tuple[Values, np.ndarray, np.ndarray, Values]:
        waves, mean = _half_waves()
        return waves / self.width, np.zeros(waves.size), mean, None


class CylindricalShell(_Surface):
    """A closed cylinder with simply supported ends, by Donnell's shallow-shell theory.

    x runs along the axis and y is the arc length around it. Deflection and loads point outwards.
    Stresses are (axial, hoop, shear) on the outer surface, membrane and bending together.
    """

    radius: Values

    def __init__(
        self,
        *,
        length: Values,
        radius: Values,
        thickness: Values,
        youngs_modulus: Values,
        poisson: Values,
        density: Values,
    ) -> None:
        super().__init__(length, thickness, youngs_modulus, poisson, density)
        self.radius = positive_number("radius", radius)

    def modes(self, count: int, *, loads: Any = (), **options: Any) -> ModalModel:  # type: ignore[override]
        """As for a plate, with point forces and pressure."""
        if base_motion(load_patterns(loads, self._sides)).any():
            raise ValueError(
                "Shallow-shell theory has no inertia along the surface, so it cannot take a "
                "BaseAcceleration. Use a Beam, or your own finite-element model."
            )
        return super().modes(count, loads=loads, **options)

    @property
    def _sides(self) -> tuple[Values, ...]:
        return self.length, 2 * np.pi * self.radius

    def _across(self) -> tuple[Values, np.ndarray, np.ndarray, Values]:
        # The constant, then a sine and a cosine for each number of waves.
        index = np.arange(_SURFACE_TERMS + 1)
        phase = np.pi / 2 * (index % 2 == 0)
        return (index + 1) // 2 / self.radius, phase, (index == 0) * 1.0, 1 / self.radius
