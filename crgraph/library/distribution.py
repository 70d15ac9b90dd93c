"""A distribution's one definition, and what follows from it: truncation, quantiles and draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from crgraph.library.algebra import (
    Array,
    Random,
    Value,
    add_all,
    addends,
    branch,
    clip,
    every,
    exp,
    first,
    floor,
    ilogit,
    is_whole,
    larger,
    log,
    log1p,
    log_add,
    log_subtract,
    log_total,
    rewrite_value,
    smaller,
    where,
)
from crgraph.library.expression import INFINITY, MINUS_INFINITY, NAN, ONE, ZERO, Expr, Number, as_expr, op
from crgraph.library.signature import POSITIVE, Condition, Domain, Parameter

_SEARCHED = 2.0**52  # points, for a quantile that has no formula


class Tails(NamedTuple):
    """log P(X <= x) and log P(X > x). Both are carried, since either may be too near 0 to give the other."""

    below: Expr
    above: Expr

    def flipped(self) -> Tails:
        return Tails(self.above, self.below)


class Unseen(NamedTuple):
    """A likelihood depends on a count, its argument, as (seen + u)! / u! * chance^u, where u = count - least."""

    argument: int
    least: Expr
    seen: Expr
    chance: Expr


@dataclass(frozen=True, eq=False)
class Distribution:
    """Every function here takes the parameters last, as expressions, and may assume that they are valid."""

    name: str
    parameters: tuple[Parameter, ...]
    log_density: Callable[..., Expr]  # (x, ...), for x in the support
    support: Callable[..., tuple[Number, Number]] = lambda *_: (MINUS_INFINITY, INFINITY)
    discrete: bool = False
    tails: Callable[..., Tails] | None = None  # (x, ...); summed from the density if finite and discrete
    upper_tail: bool = True  # it is right where it is too small to show in the lower one
    quantile: Callable[..., Expr] | None = None  # (Tails, ...); searched for if not given
    draw: Callable[..., Value] | None = None  # (Random, ...); the quantile of a uniform draw if not given
    requires: Callable[..., list[Condition]] = lambda *_: []  # beyond each parameter's domain
    admits: Callable[..., list[Condition]] = lambda *_: []  # (x, ...): the support, beyond its bounds
    formula: Callable[..., Expr] | None = None  # of a function that can be observed: its one value
    variadic: bool = False  # the last parameter may be repeated
    unseen: Callable[..., list[Unseen]] = lambda *_: []  # (x, ...)
    # The location, the scale, and the arguments that make those 0 and 1.
    location_scale: Callable[..., tuple[Expr, Expr, tuple[Number, ...]]] | None = None
    shape: tuple[str | int, ...] = ()  # of one value, in the labels of the parameters' shapes, or else its own
    orderings: Callable[..., Expr] | None = None  # (x, ...): the log of the number of histories that give these counts
    fixed_sum: bool = False  # the elements of a value add up to a given total
    # The value fixes the first argument, so neither can move alone. A further argument is the data, NaN where unknown.
    counted: bool = False
    if_missing: str | None = "give all of its values, or none."  # the fix for partial data; None allows them
    normalised: bool = True
    data_only: bool = False  # a likelihood term, whose left side must be observed
    # For such a term, each as (x, Random, ...): data like x, for a predictive check; and data that owe nothing to x.
    again: Callable[..., Value] | None = None
    anew: Callable[..., Value] | None = None
    aliases: tuple[str, ...] = ()
    note: str = ""  # for the reference manual, in Markdown


DISTRIBUTIONS: dict[str, Distribution] = {}


def define(*arguments: Any, **options: Any) -> Distribution:
    distribution = Distribution(*arguments, **options)
    DISTRIBUTIONS.update(dict.fromkeys((distribution.name, *distribution.aliases), distribution))
    return distribution


@dataclass(frozen=True, eq=False)
class Law:
    """A distribution with its arguments, truncated to [lower, upper]. Its density counts `weight` times."""

    distribution: Distribution
    arguments: tuple[Value, ...]
    lower: Expr = MINUS_INFINITY
    upper: Expr = INFINITY
    weight: Expr = ONE

    def map(self, change: Callable[[Expr], Expr]) -> Law:
        arguments = tuple(rewrite_value(argument, change) for argument in self.arguments)
        return Law(self.distribution, arguments, change(self.lower), change(self.upper), change(self.weight))

    @property
    def inputs(self) -> tuple[Value, ...]:
        return (*self.arguments, self.lower, self.upper)

    @property
    def truncated(self) -> bool:
        return self.lower is not MINUS_INFINITY or self.upper is not INFINITY

    @property
    def has_tails(self) -> bool:
        """Truncation and quantiles rest on them."""
        ends = map(as_expr, self.distribution.support(*self.arguments))
        summable = self.distribution.discrete and {INFINITY, MINUS_INFINITY}.isdisjoint(ends)
        scalar = not self.distribution.shape and not self.distribution.formula
        return scalar and (self.distribution.tails is not None or summable)

    @property
    def drawable(self) -> bool:
        return self.distribution.normalised and (self.distribution.draw is not None or self.has_tails)

    @cached_property
    def limits(self) -> tuple[list[Expr], list[Expr]]:
        """The lower and the upper limits of a value: those of the support, and those of the truncation."""
        low, high = map(as_expr, self.distribution.support(*self.arguments))
        lower, upper = (-floor(-self.lower), floor(self.upper)) if self.distribution.discrete else self.inputs[-2:]
        assert isinstance(lower, Expr) and isinstance(upper, Expr)
        return [x for x in (low, lower) if x is not MINUS_INFINITY], [x for x in (high, upper) if x is not INFINITY]

    @cached_property
    def bounds(self) -> tuple[Expr, Expr]:
        lows, highs = self.limits
        return _tightest(larger, lows, MINUS_INFINITY), _tightest(smaller, highs, INFINITY)

    @cached_property
    def fixed_bounds(self) -> tuple[Expr, Expr]:
        """The bounds that hold whatever the other unknowns are."""
        lows, highs = ([limit for limit in side if limit.constant] for side in self.limits)
        return _tightest(larger, lows, MINUS_INFINITY), _tightest(smaller, highs, INFINITY)

    @cached_property
    def parameter_conditions(self) -> list[Condition]:
        pairs = zip(self.distribution.parameters, self.arguments, strict=False)
        conditions = [condition for parameter, value in pairs for condition in parameter.conditions(value)]
        conditions += self.distribution.requires(*self.arguments)
        if self.truncated:
            low, high = self.bounds
            room = low <= high if self.distribution.discrete else low < high
            conditions.append(Condition(room, "the lower end of the truncated range", "must be below the upper", low))
        return conditions

    @property
    def valid(self) -> Expr:
        """Whether the parameters are."""
        return every(condition.holds for condition in self.parameter_conditions)

    def support_conditions(self, x: Value) -> list[Condition]:
        if isinstance(x, Array):
            return self.distribution.admits(x, *self.arguments)
        lows, highs = self.limits
        conditions = [Condition(x >= low, "the value", "must be at least {}", low) for low in lows]
        conditions += [Condition(x <= high, "the value", "must be at most {}", high) for high in highs]
        if self.distribution.discrete:
            conditions.append(Condition(is_whole(x), "the value", "must be a whole number", x))
        return conditions + self.distribution.admits(x, *self.arguments)

    def conditions(self, x: Value) -> list[Condition]:
        return self.parameter_conditions + self.support_conditions(x)

    def log_density_if_valid(self, x: Value) -> Expr:
        return add_all(self.log_terms(x)) if self.weight is not ONE else self._log_density_once(x)

    def log_terms(self, x: Value) -> list[Expr]:
        return [self.weight * term for term in addends(self._log_density_once(x))]

    def _log_density_once(self, x: Value) -> Expr:
        return self.distribution.log_density(x, *self.arguments) - self.log_mass

    def log_density(self, x: Value) -> Expr:
        valid = every(condition.holds for condition in self.conditions(x))
        return where(valid, self.log_density_if_valid(x), MINUS_INFINITY)

    def tails(self, x: Expr) -> Tails:
        """Of the distribution before truncation, for any x."""
        low, high = map(as_expr, self.distribution.support(*self.arguments))
        if x is MINUS_INFINITY or x is INFINITY:
            return Tails(x, ZERO) if x is MINUS_INFINITY else Tails(ZERO, MINUS_INFINITY)
        if self.distribution.tails:
            inside = self.distribution.tails(x, *self.arguments)
        else:
            inside = Tails(self._log_sum(low, clip(x, low, high)), self._log_sum(clip(x, low, high) + 1, high))
        under, over = x < low, x >= high
        return Tails(
            where(under, MINUS_INFINITY, where(over, 0, inside.below)),
            where(under, 0, where(over, MINUS_INFINITY, inside.above)),
        )

    def _log_sum(self, low: Expr, high: Expr) -> Expr:
        return log_total(high - low + 1, lambda k: self.distribution.log_density(low + k - 1, *self.arguments))

    @cached_property
    def _cuts(self) -> tuple[Tails, Tails]:
        if self.distribution.discrete:
            return self.tails(-floor(-self.lower) - 1), self.tails(floor(self.upper))
        return self.tails(self.lower), self.tails(self.upper)

    @cached_property
    def log_mass(self) -> Expr:
        """Of the range that truncation leaves."""
        if not self.truncated or not self.distribution.normalised:
            return ZERO
        low, high = self._cuts
        if self.lower is MINUS_INFINITY or self.upper is INFINITY:
            return high.below if self.lower is MINUS_INFINITY else low.above
        in_lower_tail = high.below < low.above
        return where(in_lower_tail, log_subtract(high.below, low.below), log_subtract(low.above, high.above))

    def quantile(self, tails: Tails) -> Expr:
        if self.truncated:
            left, right = self._cuts
            tails = Tails(
                log_add(left.below, tails.below + self.log_mass), log_add(right.above, tails.above + self.log_mass)
            )
        low, high = self.bounds
        if self.distribution.quantile:
            x = self.distribution.quantile(tails, *self.arguments)
            return smaller(larger(x, low), high) if self.truncated else x

        counts_up = self.distribution.discrete and low is not MINUS_INFINITY

        def point(k: Expr) -> Expr:
            x = low + k - 1 if counts_up else _spread(2 * k / _SEARCHED - 1, low, high)
            return floor(x) if self.distribution.discrete else x

        def reached(k: Expr) -> Expr:
            here = self.tails(point(k))
            return where(tails.below < tails.above, here.below >= tails.below, here.above <= tails.above)

        found = point(first(high - low + 1 if counts_up else _SEARCHED, reached))
        return branch(tails.below + tails.above <= 0, found, NAN)

    def draw(self, random: Random) -> Value:
        """NaN where the parameters are not valid."""
        direct = self.distribution.draw(random, *self.arguments) if self.distribution.draw else None
        if isinstance(direct, Array):
            return replace(direct, element=where(self.valid, direct.element, NAN))
        if direct is not None and not self.truncated:
            return where(self.valid, direct, NAN)
        u = random.uniform()
        inverted = self.quantile(Tails(log1p(-u), log(larger(u, 2.0**-54))))
        if direct is not None:
            inverted = branch((direct >= self.lower) & (direct <= self.upper), direct, inverted)
        return branch(self.valid, inverted, NAN)


def _spread(u: Expr, low: Expr, high: Expr) -> Expr:
    """From -1 to 1, through every size of number between the bounds."""
    y = op("sinh", 7.2 * u)
    if low is MINUS_INFINITY:
        return op("sinh", y) if high is INFINITY else high - exp(-y)
    return low + exp(y) if high is INFINITY else low + (high - low) * ilogit(y)


def potential(name: str, log_density: Expr, valid: Expr = ONE) -> Law:
    """A term of the joint density that a rewrite has worked out, which the message for an invalid one calls `name`."""
    finite = Domain("must be finite", lambda x: [abs(x) < INFINITY])
    parameters = (Parameter("its log", finite), Parameter("valid", POSITIVE, default=1))
    return Law(Distribution(name, parameters, lambda _, value, __: value), (log_density, valid))


def _tightest(choose: Callable[[Expr, Expr], Expr], limits: list[Expr], otherwise: Expr) -> Expr:
    return choose(*limits) if len(limits) == 2 else limits[0] if limits else otherwise
