"""A distribution as functions: its density, its log density, its CDF and its quantile function."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from crgraph.library.algebra import (
    Array,
    Value,
    as_array,
    branch,
    equal,
    every,
    exp,
    floor,
    larger,
    log,
    log1mexp,
    smaller,
    unless_nan,
    where,
)
from crgraph.library.distribution import Distribution, Law, Tails
from crgraph.library.expression import MINUS_INFINITY, NAN, Counter, Expr, Op, as_expr, op
from crgraph.library.functions import Function
from crgraph.library.signature import ANY, Condition, Parameter, usual_values

_ROUNDING = 64 * 2.0**-52  # allowed for in a probability, so that the quantile of the CDF at a count is that count


class Form(NamedTuple):
    prefix: str  # it takes the place of the distribution's d
    first: str  # the name of the first argument
    formula: Callable[..., Expr]  # (law, the first argument, options...)
    options: Mapping[str, float]  # R's last arguments, with their defaults
    needs_tails: bool = False


class Reading(NamedTuple):
    """How a call gives a distribution its parameters. Any spelling of a parameter may stand for it here."""

    order: tuple[str, ...]  # of the arguments that have no name
    defaults: Mapping[str, float] = {}


def _from_log(value: Expr) -> Expr:
    """exp(value), without the trip through the log where there is a direct way."""
    match value:
        case Op("where" | "branch", (test, a, b)):
            return op(value.name, test, _from_log(a), _from_log(b))
        case Op("log", (x,)):
            return x
        case Op("log_ndtr", (z,)):
            return op("ndtr", z)
    return exp(value)


def _log_density(law: Law, x: Value) -> Expr:
    value = law.log_density_if_valid(x)
    inside = every(condition.holds for condition in law.support_conditions(x))
    if not isinstance(x, Array):  # where a density vanishes at an end, as dlnorm's does, its formula gives inf - inf
        inside &= ~(op("isnan", value) & (equal(x, law.bounds[0]) | equal(x, law.bounds[1])))
    result = where(law.valid, where(inside, value, MINUS_INFINITY), NAN)
    return unless_nan(result, as_array(x).fold("sum"))


def _density(law: Law, x: Value, as_log: Expr) -> Expr:
    value = _log_density(law, x)
    return where(equal(as_log, 0), exp(value), value)


def _probability(law: Law, x: Expr, lower_tail: Expr, as_log: Expr) -> Expr:
    tails = law.tails(floor(x) if law.distribution.discrete else x)
    value = branch(equal(lower_tail, 0), tails.above, tails.below)
    return branch(law.valid & ~op("isnan", x), branch(equal(as_log, 0), _from_log(value), value), NAN)


def _quantile(law: Law, p: Expr, lower_tail: Expr, as_log: Expr) -> Expr:
    given, upper = where(equal(as_log, 0), log(p), p), equal(lower_tail, 0)
    slack = _ROUNDING * larger(-given, 1) * law.distribution.discrete
    near = smaller(given + where(upper, slack, -slack), 0)
    inside = law.quantile(Tails(where(upper, log1mexp(near), near), where(upper, near, log1mexp(near))))
    low, high = law.bounds
    if law.distribution.discrete:  # such as dpois(0), which never leaves its least value
        high = where(law.tails(low).above > MINUS_INFINITY, high, low)
    end = where(equal(upper, equal(given, 0)), low, high)
    return branch(law.valid & (given <= 0), branch((given < 0) & (given > MINUS_INFINITY), inside, end), NAN)


_OF_TAILS = {"lower.tail": 1, "log.p": 0}
LOG_DENSITY = Form("logdensity.", "x", _log_density, {})
DENSITY = Form("d", "x", _density, {"log": 0})
FORMS = (
    LOG_DENSITY,
    DENSITY,
    Form("p", "q", _probability, _OF_TAILS, needs_tails=True),
    Form("q", "p", _quantile, _OF_TAILS, needs_tails=True),
)


def forms_of(distribution: Distribution) -> list[Form]:
    if distribution.counted:  # its density reads the left side's data too
        return []
    if distribution.formula:
        return [DENSITY] if distribution.variadic else [DENSITY, LOG_DENSITY]
    # An unknown stands for every argument, since whether a law has tails does not rest on their values.
    anything = Counter("anything", fixed=False)
    arguments = [
        Array.of([1] * len(p.shape), lambda *_: anything) if p.shape else anything for p in distribution.parameters
    ]
    has_tails = distribution.normalised and Law(distribution, tuple(arguments)).has_tails
    return [form for form in FORMS if has_tails or not form.needs_tails]


def own_reading(distribution: Distribution) -> Reading:
    parameters = distribution.parameters
    return Reading(tuple(p.name for p in parameters), {p.name: p.default for p in parameters if p.default is not None})


def as_formula(name: str, distribution: Distribution) -> Function:
    """A function that can be observed, such as dinterval, is that function on the right of `<-` too."""
    assert distribution.formula
    parameters = tuple(replace(p, shape=()) if distribution.variadic else p for p in distribution.parameters)
    return Function(name, parameters, distribution.formula, distribution.variadic, distribution.requires)


def as_function(
    name: str, form: Form, distribution: Distribution, reading: Reading, named: Collection[str]
) -> Function:
    """For a call whose named arguments are these."""
    labels = [
        next(
            label
            for label in (*(x for x in named if x != form.first), *reading.order, *reading.defaults)
            if label in p.labels
        )
        for p in distribution.parameters
    ]
    slots = {label: k for k, p in enumerate(distribution.parameters) for label in p.labels}
    ordered = [slots[label] for label in reading.order]
    taken = ordered + [k for k, label in enumerate(labels) if k not in ordered and label in named]
    parameters = (
        Parameter("value" if form.first in labels else form.first, shape=distribution.shape),
        *(
            replace(
                distribution.parameters[k],
                name=labels[k],
                domain=ANY,
                default=reading.defaults.get(labels[k]),
                spellings={},
            )
            for k in taken
        ),
        *(Parameter(option, default=default) for option, default in form.options.items()),
    )

    def law(values: tuple[Value, ...]) -> Law:
        given = dict(zip(taken, values, strict=False))
        spelled = [given[k] if k in given else as_expr(reading.defaults[label]) for k, label in enumerate(labels)]
        return Law(distribution, usual_values(distribution.parameters, labels, spelled))

    def formula(first: Value, *values: Value) -> Expr:
        return form.formula(law(values), first, *values[len(taken) :])

    def requires(_: Value, *values: Value) -> list[Condition]:
        return [condition for condition in law(values).parameter_conditions if condition.holds.constant]

    return Function(name, parameters, formula, requires=requires)
