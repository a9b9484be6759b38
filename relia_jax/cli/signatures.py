"""Options that several commands share are declared once, on a wrapper; typer reads signatures."""

import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def merge_options(wrapper: Command, inner: Callable[..., Any]) -> Command:
    """Give `wrapper` the keyword-only parameters of both, the arguments first, and inner's help."""
    shared, own = (
        [p for p in inspect.signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
        for function in (wrapper, inner)
    )
    arguments = [parameter for parameter in shared if parameter.default is parameter.empty]
    parameters = [*arguments, *own, *(p for p in shared if p not in arguments)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    wrapper.__doc__ = inner.__doc__
    return wrapper
