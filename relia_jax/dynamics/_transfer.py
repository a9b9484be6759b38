"""The steady response of the modal coordinates to harmonic loads."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from relia_jax._core.checks import is_traced
from relia_jax.dynamics._linalg import Eigenmodes
from relia_jax.dynamics.damping import DampingTerms
from relia_jax.signals.arrays import Values, namespace


class Transfer(eqx.Module):
    """From loads with modal `forces` (modes, loads) to the coordinates of one `quantity`."""

    modes: Eigenmodes
    damping: DampingTerms
    forces: Values
    quantity: str = eqx.field(static=True)

    def resonances(self) -> tuple[Values, Values]:
        """Their frequencies in Hz, and their damping ratios."""
        omega = self.modes.omega
        return omega * self.damping.modulus[0] ** 0.5 / (2 * np.pi), self.damping.ratios(omega)

    def coordinates(self, frequency: Values) -> Values:
        """Complex, with shape (coordinates, loads, lines). Acceleration adds the base's own."""
        w = 2 * np.pi * frequency
        values = self._displacements(w)
        if self.quantity == "velocity":
            return values * (1j * w)
        if self.quantity == "acceleration":
            base = np.eye(self.forces.shape[1])[:, :, None] * np.ones(w.size)
            return namespace(values).concatenate([-values * w**2, base])
        return values

    @property
    def splits(self) -> bool:
        """Whether `split_moment` applies."""
        return self.damping.hysteresis is None and self.quantity in ("stress", "displacement")

    def split_moment(self, frequency: Values, weights: Values) -> Values:
        """The sum of `weights` (loads, lines) times the real cross-products of the coordinates.

        With viscous damping, partial fractions give `Re(Hi conj(Hj))` exactly in terms of `|Hi|^2`
        and `|Hj|^2`, so each mode is integrated once and no pair is. The value is exact for repeated
        modes too, but the derivative there is not.
        """
        xp = namespace(self, frequency, weights)
        square = (2 * np.pi * frequency) ** 2
        k, c = self.modes.omega[:, None] ** 2, self.damping.viscous(self.modes.omega)[:, None]
        gain = 1 / ((k - square) ** 2 + c**2 * square)
        plain, raised = xp.split(gain @ xp.concatenate([weights, weights * square]).T, 2, axis=1)
        plain, raised = ((part * self.forces) @ self.forces.T for part in (plain, raised))
        gap, both = k - k.T, c + c.T
        half = ((both * c - gap) * k * plain + gap * raised) / (gap**2 + both * (k * c.T + k.T * c))
        return half + half.T

    def _displacements(self, w: Values) -> Values:
        omega, (storage, loss) = self.modes.omega[:, None, None], self.damping.modulus
        real = storage * omega**2 - w**2
        imaginary = loss * omega**2 + self.damping.viscous(self.modes.omega)[:, None, None] * w
        if not is_traced(self, w):
            return self.forces[:, :, None] / (real + 1j * imaginary)

        # The equations are diagonal in value, so solving them is a division. Their derivative is
        # not, between repeated modes; `apply` states it, and is never run for the value alone.
        mass, modal = self.modes.coupling, 2 * self.damping.ratio * self.modes.omega
        # Modal damping goes with the square root of the mass matrix.
        root = mass / 2 - mass @ mass / 8
        friction = self.damping.mass * mass + (modal + modal[:, None]) / 2 * root

        # Real and imaginary parts are kept apart, in a symmetric form; XLA vectorises that well.
        def apply(parts: tuple[Values, Values]) -> tuple[Values, Values]:
            a = [real * part - w**2 * jnp.tensordot(mass, part, axes=1) for part in parts]
            b = [imaginary * part + w * jnp.tensordot(friction, part, axes=1) for part in parts]
            return a[0] - b[1], -b[0] - a[1]

        def divide(_: object, parts: tuple[Values, Values]) -> tuple[Values, Values]:
            (p, q), size = parts, 1 / (real**2 + imaginary**2)
            return (real * p - imaginary * q) * size, -(imaginary * p + real * q) * size

        right = jnp.broadcast_to(self.forces[:, :, None], (*self.forces.shape, w.size))
        sides = right, jnp.zeros_like(right)
        return lax.complex(*lax.custom_linear_solve(apply, sides, divide, symmetric=True))
