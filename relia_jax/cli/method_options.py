"""The options that choose and tune a reliability method."""

from typing import Annotated, Any

import typer

from relia_jax.reliability.methods import METHODS, find_method, options_of

_NAMES = ", ".join(name.replace("_", "-") for name in METHODS)

MethodOption = Annotated[str, typer.Option(help=f"One of: {_NAMES}.")]
SamplesOption = Annotated[float | None, typer.Option(metavar="N", help="Monte Carlo samples.")]
PrecisionOption = Annotated[
    float | None, typer.Option(help="Half the 95% interval, as a fraction of pf; 0.05 by default.")
]
BudgetOption = Annotated[
    float | None, typer.Option(metavar="N", help="The most calls of the limit state.")
]
DesignOption = Annotated[str | None, typer.Option(help="For Monte Carlo: random, lhs or sobol.")]
StartsOption = Annotated[int | None, typer.Option(help="For FORM and SORM: how many starts.")]


def method_options(method: str, seed: int, **flags: Any) -> dict[str, Any]:
    """The keywords for `method`. A flag that it would ignore is refused."""
    taken = options_of(find_method(method))
    options = {name: value for name, value in flags.items() if value is not None}
    for name in options.keys() - taken:
        fitting = [other for other, verb in METHODS.items() if name in options_of(verb)]
        raise ValueError(
            f"--{name} does not apply to --method {method}; it goes with {', '.join(fitting)}.".replace(
                "_", "-"
            )
        )
    return options | ({"seed": seed} if "seed" in taken else {})
