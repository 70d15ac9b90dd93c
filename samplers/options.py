"""A sampler's options: the parameters of its functions that have defaults."""

import inspect
import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Annotated, Any, NamedTuple, get_args

import numpy as np

from crgraph.language.errors import ModelError, did_you_mean
from crgraph.native.routine import annotations

Positive = Annotated[float, "positive"]
Count = Annotated[int, "positive"]


class Option(NamedTuple):
    default: Any
    kind: Any
    positive: bool


def kind_of(hint: Any, default: Any) -> Any:
    """The type of a parameter, by its annotation or else its default. NumPy's numbers count as Python's."""
    hint = (get_args(hint) or [hint])[0]
    if hint in (bool, int, float, str, np.ndarray):
        return hint
    return type(default.item() if isinstance(default, np.generic) else default)


def options_of(function: Callable[..., Any]) -> dict[str, Option]:
    found, hints = {}, annotations(function)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty:
            hint = hints.get(name)
            found[name] = Option(parameter.default, kind_of(hint, parameter.default), "positive" in get_args(hint))
    return found


def check_options(sampler: str, known: Mapping[str, Option], given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name not in known:
            fix = did_you_mean(name, known, f"its options are: {', '.join(known) or 'none'}.")
            raise ModelError(f"{sampler} has no option called '{name}'", fix=fix)
        _, kind, positive = known[name]
        if kind in (bool, str):
            wanted, valid = "true or false" if kind is bool else "the name of a variable", isinstance(value, kind)
        else:
            wanted = f"a {'positive ' * positive}{'whole ' * (kind is int)}number"
            valid = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
            valid = valid and (0 if positive else -math.inf) < value < (2**53 if kind is int else math.inf)
        if not valid:
            fix = "if you wrote the sampler and meant any number, write the default as 1.0, not 1." * (
                kind is int and not positive
            )
            raise ModelError(f"the option '{name}' of {sampler} must be {wanted}, not {value!r}", fix=fix)
