"""What all plots share. matplotlib is slow to import, so it is imported on first use."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from relia_jax._core.files import replacing
from relia_jax._core.result import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Draws one plot on the axes that it is given as `ax=`, as does `partial(plot_sweep, result)`.
Plot = Callable[..., Any]
_PANEL_INCHES = (5.8, 3.8)
_LONGEST_LABEL = 60


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=_PANEL_INCHES, layout="constrained")[1]


def literal(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: matplotlib reads `$` as mathematics and hides a leading `_`."""
    text = printable(str(text))
    if len(text) > longest:
        # Names that begin alike mostly end differently.
        text = f"{text[: longest // 2]}\u2026{text[-(longest // 2) :]}"
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def draw(plots: Sequence[Plot]) -> Figure:
    """The plots one above the other, on a figure that needs no screen."""
    from matplotlib.figure import Figure

    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width, height * len(plots)), layout="constrained")
    for plot, ax in zip(plots, figure.subplots(len(plots), squeeze=False)[:, 0], strict=True):
        plot(ax=ax)
    return figure


def save_plots(plots: Sequence[Plot], path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft:
        draw(plots).savefig(draft, dpi=130, format=draft.suffix[1:] or "png")
