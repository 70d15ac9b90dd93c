"""`expect`: the mean of an expression over bound variables, as a weighted sum over their quantiles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from crgraph.library.algebra import branch, exp, larger, log, smaller, total, where
from crgraph.library.continuous import UNIFORM
from crgraph.library.distribution import Law, Tails
from crgraph.library.expression import INFINITY, Counter, Expr, Load, as_expr, op, substitute
from crgraph.library.facts import table

Bound = tuple[Counter, Law]  # a law may use the variables before it
# What each of these sums stands for, so that maximum likelihood can work it out by the method that it is asked for.
MEANS: WeakKeyDictionary[Expr, tuple[Expr, Sequence[Bound]]] = WeakKeyDictionary()

_LINE_POINTS, _FINE_LINE_POINTS, _GRID_POINTS, _QUASI_RANDOM_POINTS = 48, 1500, 64**2, 2**13
_PANEL_POINTS = 2 * _FINE_LINE_POINTS + 1  # the time to find Gauss-Legendre nodes grows as their number squared
_REFINE_ABOVE = 1e-6
_NORMAL_REACH = 8.0
_COUNT_TAIL = 1e-14


@dataclass(frozen=True)
class _Rule:
    """Points, as the log probability on each side of every coordinate, and weights that sum to 1."""

    below: np.ndarray
    above: np.ndarray
    weights: np.ndarray


def expectation(body: Expr, bound: Sequence[Bound], points: int | None = None) -> Expr:
    """Discrete variables are summed exactly. Each run of continuous ones shares one rule of about `points` points."""
    value = _expectation(body, bound, points)
    if bound:
        MEANS[value] = body, bound
    return value


def _expectation(body: Expr, bound: Sequence[Bound], points: int | None) -> Expr:
    if not bound:
        return body
    if bound[0][1].distribution.discrete:
        return _sum(_expectation(body, bound[1:], points), *bound[0])
    count = next((k for k, (_, law) in enumerate(bound) if law.distribution.discrete), len(bound))
    inner, continuous = _expectation(body, bound[count:], points), bound[:count]

    def by(rule: _Rule) -> Expr:
        return _apply(rule, inner, continuous)

    flat = [law.distribution is UNIFORM for _, law in continuous]
    if count == 1 and points is None:
        # Two cheap rules that agree are trusted; where they differ, a far finer one takes over.
        coarse, other = by(_grid(flat, _LINE_POINTS)), by(_grid(flat, _LINE_POINTS + 1))
        agreed = abs(coarse - other) <= _REFINE_ABOVE * _scale(coarse)
        value = branch(agreed, (coarse + other) / 2, by(_grid(flat, _FINE_LINE_POINTS)))
        return op("approximation", value, by(_grid(flat, 2 * _FINE_LINE_POINTS + 1)))
    make: Callable[[list[bool], int], _Rule] = _grid if count <= 2 else _quasi_random
    points = points or (_GRID_POINTS if count == 2 else _QUASI_RANDOM_POINTS)
    return op("approximation", by(make(flat, points)), by(make(flat, 4 * points + 1)))


def _scale(value: Expr) -> Expr:
    """What an error is measured against: N rests on 1 - pzero, so near 1 it is the distance from 1."""
    return larger(where(value < 1, smaller(abs(value), 1 - value), value), 1e-9)


def relative_error(approximation: Expr) -> Expr:
    value, finer = approximation.children
    return abs(value - finer) / _scale(finer)


def _sum(body: Expr, variable: Counter, law: Law) -> Expr:
    low, high = law.bounds
    if high is INFINITY:
        high = law.quantile(Tails(as_expr(-_COUNT_TAIL), log(_COUNT_TAIL)))
    term = exp(law.log_density(variable)) * body
    return total(high - low + 1, lambda k: substitute(term, {variable: low + k - 1}))


def _apply(rule: _Rule, body: Expr, bound: Sequence[Bound]) -> Expr:
    weights = table(rule.weights)

    def term(k: Expr) -> Expr:
        values: dict[Counter, Expr] = {}
        for (variable, law), below, above in zip(bound, rule.below, rule.above, strict=True):
            tails = Tails(Load(table(below), (k,)), Load(table(above), (k,)))
            values[variable] = substitute(law.quantile(tails), values)
        return Load(weights, (k,)) * substitute(body, values)

    return total(len(rule.weights), term)


def _line(flat: bool, points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if flat:
        panels = np.arange(count := math.ceil(points / _PANEL_POINTS))[:, None]
        nodes, weights = special.roots_legendre(math.ceil(points / count))
        below, above = (panels + (1 + nodes) / 2) / count, (panels[::-1] + (1 - nodes) / 2) / count
        return np.log(below).ravel(), np.log(above).ravel(), np.tile(weights / (2 * count), count)
    # The trapezoid rule in normal scores converges geometrically, and reaches far into both tails.
    reach = min(_NORMAL_REACH, math.sqrt(math.pi * points))
    scores = (np.arange(points) - (points - 1) / 2) * (2 * reach / points)
    weights = np.exp(-(scores**2) / 2)
    return special.log_ndtr(scores), special.log_ndtr(-scores), weights / weights.sum()


def _grid(flat: list[bool], points: int) -> _Rule:
    side = math.ceil(points ** (1 / len(flat)) - 1e-9)
    lines = [_line(is_flat, side) for is_flat in flat]
    below, above, weights = (
        np.array([axis.ravel() for axis in np.meshgrid(*parts)]) for parts in zip(*lines, strict=True)
    )
    return _Rule(below, above, weights.prod(axis=0))


def _quasi_random(flat: list[bool], points: int) -> _Rule:
    from scipy.stats import qmc

    # The scrambling is seeded by the size: a model is a fixed function, and the finer rule is independent.
    u = qmc.Sobol(len(flat), rng=points).random_base2(round(math.log2(points))).T + 2.0**-31
    return _Rule(np.log(u), np.log1p(-u), np.full(u.shape[1], 1 / u.shape[1]))
