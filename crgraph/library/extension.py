"""The decorators by which users add a function or a distribution to the language."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

from crgraph.language.errors import ModelError, did_you_mean
from crgraph.library import distribution as distributions
from crgraph.library import functions
from crgraph.library.algebra import Array, Random, Value, as_array, branch, every, is_whole, larger, log
from crgraph.library.calls import call
from crgraph.library.distribution import DISTRIBUTIONS, Tails
from crgraph.library.expression import MINUS_INFINITY, ONE, Expr, op
from crgraph.library.functions import FUNCTIONS, Function
from crgraph.library.multivariate import whole_counts
from crgraph.library.signature import Condition, Parameter
from crgraph.native.procedure import Procedure
from crgraph.native.registrations import remember
from crgraph.native.routine import plain, position_of

Code = Callable[..., Any]
_ROUNDING = 1e-12
REGISTERED: set[tuple[str, str]] = set()  # the kind and the name of what users have added, which may be defined again


def function(
    name: str | Code | None = None, *, shapes: Mapping[str, str] | None = None, returns: str | None = None
) -> Any:
    """Make a Python function of numbers a function of the language, under `name` or its own.

    `shapes` marks the parameters that are arrays, with a label for each length: {"s": "2", "traps": "J, 2"}. The same
    label means the same length. If it `returns` a vector, give the label of its length.
    """

    def register(decorated: Code) -> Code:
        code = plain(decorated, "a function")
        parameters = _parameters(code, shapes)
        length = _labels(returns or "")
        _check_length(length, parameters, code)
        procedure = Procedure(code, _ranks(parameters), vector=bool(length))

        def formula(*values: Value) -> Value:
            return call(procedure, values, _length(length, parameters, values))

        label = _claim("function", name, code, {**FUNCTIONS, "expect": None})
        functions.define(Function(label, parameters, formula))
        remember(FUNCTIONS, label, partial(function, label, shapes=shapes, returns=returns), code)
        return decorated

    return register(name) if callable(name) else register


def distribution(
    name: str | Code | None = None,
    *,
    shapes: Mapping[str, str] | None = None,
    support: tuple[float, float] = (-math.inf, math.inf),
    discrete: bool = False,
    draw: Code | None = None,
    cdf: Code | None = None,
    sf: Code | None = None,
) -> Any:
    """Make `log_density(x, parameters...)` a distribution of the language, under `name` or its own.

    It is called only for x within `support`, and returns -inf or NaN where the parameters are not valid. `shapes` is as
    for a function, and may make x a vector. `draw(rng, parameters...)` lets a node with no data below it be drawn
    directly. `cdf(x, parameters...)` does too, and allows T(,) and expect. `sf` is 1 - cdf, worked
    out so as to be right in the upper tail; a lower limit with unknown parameters needs it.
    """

    def register(decorated: Code) -> Code:
        code = plain(decorated, "a distribution")
        if not (declared := _parameters(code, shapes)):
            raise ModelError(
                "a log density takes the value first", position_of(code), f"write {code.__name__}(x, ...)."
            )
        x, parameters = declared[0], declared[1:]
        _check_support(support, code)
        if len(x.shape) > 1 or (x.shape and cdf):
            cause = "the value must be a number or a vector, and only a number can have a cdf"
            raise ModelError(cause, position_of(code), "change `shapes`, or leave out `cdf`.")
        density = Procedure(code, _ranks(declared))

        def inside(value: Expr) -> Expr:
            value = op("unchecked", value)  # the user's code may index by it, so this check is never proved away
            return every([value >= support[0], value <= support[1], is_whole(value) if discrete else ONE])

        def all_inside(value: Value) -> Expr:
            return value.fold("min", inside) > 0 if isinstance(value, Array) else inside(value)

        def log_density(value: Value, *arguments: Value) -> Expr:
            return branch(all_inside(value), as_array(call(density, [value, *arguments])).element, MINUS_INFINITY)

        def admits(value: Value, *_: Value) -> list[Condition]:
            if not isinstance(value, Array):
                return []
            low, high = value.fold("min"), value.fold("max")
            return [
                Condition(low >= support[0], "the least value", f"must be at least {support[0]}", low),
                Condition(high <= support[1], "the greatest value", f"must be at most {support[1]}", high),
                *(whole_counts(value)[1:] if discrete else []),
            ]

        tails, drawn = cdf and _tails(cdf, sf, declared), draw and _draw(draw, x, parameters, code)
        label = _claim("distribution", name, code, DISTRIBUTIONS)
        definition = {
            "tails": tails,
            "upper_tail": bool(sf) or not cdf,
            "draw": drawn,
            "admits": admits,
            "shape": x.shape,
        }
        distributions.define(label, parameters, log_density, lambda *_: support, discrete, **definition)
        again = partial(
            distribution, label, shapes=shapes, support=support, discrete=discrete, draw=draw, cdf=cdf, sf=sf
        )
        remember(DISTRIBUTIONS, label, again, code)
        return decorated

    return register(name) if callable(name) else register


def _tails(cdf: Code, sf: Code | None, declared: Sequence[Parameter]) -> Callable[..., Tails]:
    names = [parameter.name for parameter in declared]
    sides = [Procedure(_taking(x, role, names), _ranks(declared)) for role, x in (("cdf", cdf), ("sf", sf)) if x]

    def tails(*values: Value) -> Tails:
        below, *above = (as_array(call(side, values)).element for side in sides)
        # A cdf that is a sum may never quite reach 1, and the search for a quantile must end.
        return Tails(log(below), log(above[0] if above else larger(1 - _ROUNDING - below, 0)))

    return tails


def _draw(draw: Code, x: Parameter, parameters: Sequence[Parameter], density: Code) -> Callable[..., Value]:
    _check_length(x.shape, parameters, density)
    code = _taking(draw, "draw", ["rng", *(p.name for p in parameters)])
    procedure = Procedure(code, _ranks(parameters), vector=bool(x.shape), random=True)

    def drawn(random: Random, *values: Value) -> Value:
        return call(procedure, values, _length(x.shape, parameters, values), random)

    return drawn


def _taking(given: Code, role: str, names: Sequence[str]) -> Code:
    code = plain(given, role)
    taken = list(inspect.signature(code).parameters)
    if len(taken) != len(names) or any(name in names and names[k] != name for k, name in enumerate(taken)):
        cause = f"{role} must take {len(names)} arguments, in the order of the density's"
        raise ModelError(cause, position_of(code), f"take {', '.join(names)}.")
    return code


def _labels(text: object) -> tuple[str | int, ...]:
    return tuple(int(label) if label.isdigit() else label for label in re.findall(r"\w+", str(text)))


def _ranks(parameters: Sequence[Parameter]) -> list[int]:
    return [len(parameter.shape) for parameter in parameters]


def _parameters(code: Code, shapes: Mapping[str, str] | None) -> tuple[Parameter, ...]:
    declared, shapes = inspect.signature(code).parameters, shapes or {}
    for name in (name for name in shapes if name not in declared):
        fix = did_you_mean(name, declared, f"its parameters are {', '.join(declared)}.")
        raise ModelError(f"{code.__name__} has no parameter called '{name}'", position_of(code), fix)
    defaults = {name: float(p.default) for name, p in declared.items() if isinstance(p.default, Real)}
    return tuple(Parameter(name, shape=_labels(shapes.get(name, "")), default=defaults.get(name)) for name in declared)


def _check_length(shape: Sequence[str | int], parameters: Sequence[Parameter], code: Code) -> None:
    known = {label for parameter in parameters for label in parameter.shape}
    if len(shape) > 1 or any(isinstance(label, str) and label not in known for label in shape):
        cause = f"the length of the vector that {code.__name__} gives is not known"
        raise ModelError(cause, position_of(code), "give one number, or one label from a parameter's shape.")


def _length(shape: Sequence[str | int], parameters: Sequence[Parameter], values: Sequence[Value]) -> Expr:
    if not shape or isinstance(shape[0], int):
        return ONE * (int(shape[0]) if shape else 1)
    pairs = zip(parameters, map(as_array, values), strict=True)
    return next(n for p, x in pairs for label, n in zip(p.shape, x.shape, strict=True) if label == shape[0])


def _check_support(support: Any, code: Code) -> None:
    pair = isinstance(support, Sequence) and len(support) == 2 and all(isinstance(end, Real) for end in support)
    if not pair or not support[0] <= support[1]:
        raise ModelError(f"the support {support!r} is not a range", position_of(code), "write it as (0, math.inf).")


def _claim(kind: str, name: str | Code | None, code: Code, taken: Mapping[str, object]) -> str:
    label = name if isinstance(name, str) else code.__name__
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", label):
        raise ModelError(f"'{label}' cannot name a {kind}", position_of(code), "use letters, digits, _ and dots.")
    if label in taken and (kind, label) not in REGISTERED:
        raise ModelError(f"there is a built-in {kind} called '{label}'", position_of(code), "choose another name.")
    REGISTERED.add((kind, label))
    return label
