"""Checks of the dimensions and materials that the structures share."""

from typing import Any

from relia_jax._core import checks
from relia_jax.signals.arrays import Values


def one_number(name: str, value: Values) -> Values:
    if value.ndim:
        raise ValueError(f"{name} must be one number, but has shape {value.shape}.")
    return value


def positive_number(name: str, value: Any) -> Values:
    return one_number(name, checks.positive(name, value))


def poisson_ratio(value: Any) -> Values:
    value = one_number("poisson", checks.finite("poisson", value))
    return checks.require(
        "poisson", value, (value > -1) & (value <= 0.5), "above -1 and at most 0.5"
    )


def supports(name: str, letters: Any, places: str) -> str:
    """One letter for each of the comma-separated `places`, enough to hold the structure."""
    count = places.count(",") + 1
    if not isinstance(letters, str) or len(letters) != count or set(letters.upper()) - set("CSF"):
        raise ValueError(
            f"{name} must be {count} letters, each C (clamped), S (simply supported) or F (free), "
            f"for {places}; got {letters!r}."
        )
    letters = letters.upper()
    if "C" not in letters and letters.count("S") < 2:
        raise ValueError(
            f"With {name}={letters!r} the structure is not held: it can move as a rigid body. "
            "Clamp one side, or support two."
        )
    return letters
