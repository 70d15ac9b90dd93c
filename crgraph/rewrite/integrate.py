"""Integrates individual effects of one or two dimensions out on a grid, which leaves the marginal likelihood.

Where that is too dear it takes only the rows that are alike, which leaves the semi-complete likelihood of King et al.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from crgraph.graph import sets
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.library import quadrature
from crgraph.library.algebra import log_total, where
from crgraph.library.expression import MINUS_INFINITY, Counter, Load, Variable
from crgraph.rewrite.building import Builder, Obstacle, Outcome, counted, counting, lookup
from crgraph.rewrite.draw_effects import draw_effects
from crgraph.rewrite.effects import individual_effects, parts, plates_of_states, unknowns, with_states_summed
from crgraph.rewrite.integrand import Integrand
from crgraph.rewrite.lanes import Lanes, at_scores
from crgraph.rewrite.thresholds import Thresholds, counts_with_thresholds
from crgraph.rewrite.unseen_rows import FEWEST_ROWS

_SIDES = np.array([0, 48, 24])  # points to a dimension, by the number of dimensions
_FEWEST_EFFECTS = 3
_MOST_TERMS = 10**7  # factors times points, in one density
# Terms that pay: in any model, and for each datum below the effects.
_MARGINAL, _SEMI_COMPLETE = (2 * 10**5, 60), (2 * 10**4, 2)


class Integration(NamedTuple):
    """How a run integrates: which effects, if the user has named them, and how finely."""

    effects: np.ndarray | None = None
    fineness: float = 1.0
    finer: float = 1.0  # for a check, which changes nothing but the points


def integrate(graph: Graph, protected: np.ndarray, how: Integration) -> Outcome:
    ordered = _ordered(graph, protected)
    start, untied = (ordered.graph, ordered.untied) if ordered else (graph, NO_NODES)
    effects, missed = _choose(start, protected, how.effects)
    if not effects.size:
        return Outcome(graph, missed=missed)
    try:
        inner = with_states_summed(start, effects, np.r_[protected, untied])
        integrand = _affordable(Integrand(inner.graph, effects, in_scores=True), how)
    except Obstacle as obstacle:
        return Outcome(graph, missed=[*missed, (effects, obstacle.reason)])
    builder, sides = Builder(integrand.written), _sides(how.fineness * how.finer)
    integrand.replace_data(builder, np.arange(integrand.unit_count))
    draw_effects(builder, integrand, _declare_integrals(builder, integrand, sides), sides)
    if ordered:
        ordered.tie(builder)
        ordered.demand_least(builder)
    points = " or ".join(" by ".join([str(sides[d])] * d) for d in sets.unique(integrand.widths))
    done = f"integrated out, as {counted(len(integrand.case_widths), 'distinct integral')} on {points} points"
    left = sets.difference(effects[inner.graph.live[effects]], integrand.effects)
    missed += [(left, "their integrals would cost more than they gain")] * bool(left.size)
    return Outcome(builder.finish(), [(integrand.effects, done), *inner.done], missed)


def worth_integrating(graph: Graph) -> np.ndarray:
    """The effects whose integrals are few enough to be sure to pay, if there are any."""
    graph, untied = (ordered.graph, ordered.untied) if (ordered := _ordered(graph, NO_NODES)) else (graph, NO_NODES)
    with suppress(Obstacle):
        if (effects := _choose(graph, NO_NODES, None)[0]).size:
            integrand = Integrand(with_states_summed(graph, effects, untied).graph, effects, in_scores=True)
            if 2 * len(integrand.case_widths) <= integrand.unit_count and _terms(integrand, 1) <= _MARGINAL[0] / 4:
                return effects
    return NO_NODES


def _ordered(graph: Graph, protected: np.ndarray) -> Thresholds | None:
    return next((Thresholds(graph, count) for count in counts_with_thresholds(graph, protected)), None)


def _choose(
    graph: Graph, protected: np.ndarray, named: np.ndarray | None
) -> tuple[np.ndarray, list[tuple[np.ndarray, str]]]:
    """The largest plates come first. Each must leave the integrals within their dimensions."""
    free = sets.difference(unknowns(graph), protected)
    plates = individual_effects(graph, free) if named is None else [sets.intersection(named, free)]
    states, chosen, missed = np.concatenate([NO_NODES, *plates_of_states(graph, free)]), NO_NODES, []
    for plate in sorted((x for x in plates if len(x) >= (_FEWEST_EFFECTS if named is None else 1)), key=len)[::-1]:
        effects = np.r_[chosen, plate]
        if (most := np.bincount(parts(graph, np.r_[effects, states])[effects]).max()) < len(_SIDES):
            chosen = effects
        else:
            missed.append((plate, f"{most:,} effects would be in one integral, and the limit is {len(_SIDES) - 1}"))
    return np.sort(chosen), missed


def _sides(fineness: float) -> np.ndarray:
    return np.ceil(_SIDES * fineness).astype(int)


def _terms(integrand: Integrand, fineness: float) -> int:
    widths = integrand.case_widths
    return int(_sides(fineness)[widths] ** widths @ integrand.case_sizes)


def _affordable(integrand: Integrand, how: Integration) -> Integrand:
    """Effects that the user names need not pay."""

    def fits(some: Integrand, allowance: tuple[int, int]) -> bool:
        paying = max(allowance[0], allowance[1] * len(integrand.data)) if how.effects is None else _MOST_TERMS
        return _terms(some, how.fineness) <= min(paying, _MOST_TERMS)

    if fits(integrand, _MARGINAL):
        return integrand
    kind = np.unique(integrand.place, axis=1, return_inverse=True)[1].ravel()
    alike = integrand.effects[(np.bincount(kind) >= FEWEST_ROWS)[kind[integrand.unit[integrand.effects]]]]
    with suppress(Obstacle):
        if fits(fewer := Integrand(integrand.written, alike, in_scores=True), _SEMI_COMPLETE):
            return fewer
    terms = _terms(integrand, how.fineness)
    why = f"the limit is {_MOST_TERMS:,}" if terms > _MOST_TERMS else "sampling them is faster; to insist, name them"
    raise Obstacle(f"their integrals would have {terms:,} terms, and {why}")


def _declare_integrals(builder: Builder, integrand: Integrand, sides: np.ndarray) -> Variable:
    """Returns the log of each case's weighted integrand at each of its points."""
    points, log_weights = at_scores(integrand, lambda uniform: quadrature.grid(uniform, sides[len(uniform)]))
    lanes = Lanes(integrand, points)
    for step in lanes.steps:
        builder.add(step.position, step.loops, step.targets[0], step.formulas[0])
    (cases, case), lane = counting(len(points.lanes)), Counter("_")
    length, position = lookup(points.lanes, case), lanes.steps[0].position
    log_weight = lookup(log_weights, lookup(np.cumsum(points.lanes) - points.lanes, case) + lane)
    loops = cases.over({lane: length})[0]
    term = log_weight + lanes.log_integrand(case, lane)
    defined = where(term > MINUS_INFINITY, term, MINUS_INFINITY)  # NaN rules out its point, and not the integral
    terms = builder.store(integrand.logs.name, position, loops, defined)
    builder.add(position, cases, Load(integrand.logs, (case,)), log_total(length, lambda k: Load(terms, (case, k))))
    return terms
