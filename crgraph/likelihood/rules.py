"""A method with its points: which to choose, how to set it up, and what is finer."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from crgraph.library import quadrature
from crgraph.likelihood.chains import Chains
from crgraph.likelihood.methods import AboutModes, FixedRule, Integrator, hermite, terms
from crgraph.likelihood.problem import Problem
from crgraph.rewrite.building import Obstacle

EXACT = "exact"  # where there is nothing to integrate
_POINTS = {"ghq": (50, 25, 11, 7), "aghq": (25, 13, 7, 5), "grid": (64, 40)}  # a side, by the number of dimensions
_FEWEST_POINTS, _CHAIN_POINTS, MOST_POINTS = 3, 40, 1000
_AFFORDABLE = 5 * 10**6  # terms, for a method that no one asked for


class Rule(NamedTuple):
    method: str
    points: int | None = None
    ranges: np.ndarray | None = None  # of the grids of chains


def _widest(problem: Problem) -> int:
    return int(problem.integrand(in_scores=False).widths.max())


def _in_series(problem: Problem) -> bool:
    """Whether an effect is a parent of another of its statement."""
    graph = problem.graph
    each = (problem.effects[which] for _, which, _ in graph.split(problem.effects))
    return any(np.isin(graph.unknown_parents(nodes), nodes).any() for nodes in each)


def _is_chain(problem: Problem) -> bool:
    """Or has too many effects for one grid."""
    return _in_series(problem) or _widest(problem) > len(_POINTS["grid"])


def with_points(problem: Problem, method: str, points: int | None = None) -> Rule:
    if not problem.effects.size:
        return Rule(EXACT)
    if method not in _POINTS or points:
        return Rule(method, points)
    if method == "grid" and _is_chain(problem):
        return Rule(method, _CHAIN_POINTS)
    usual, widest = _POINTS[method], _widest(problem)
    return Rule(method, usual[widest - 1] if widest <= len(usual) else _FEWEST_POINTS)


def integrator(problem: Problem, rule: Rule) -> Integrator | None:
    """Raises Obstacle."""
    if rule.method == EXACT:
        return None
    if rule.method in ("ghq", "grid"):
        assert rule.points
        if rule.method == "grid" and _is_chain(problem):
            return Chains(problem, rule.points, rule.ranges)
        scheme = hermite if rule.method == "ghq" else quadrature.grid
        return FixedRule(problem.integrand(in_scores=True), scheme, rule.points)
    return AboutModes(problem.integrand(in_scores=False), rule.method == "laplace4", rule.points)


def accurate(problem: Problem) -> Rule | None:
    """The method that can be refined and suits the effects best, if any is affordable."""
    if not problem.effects.size:
        return Rule(EXACT)
    adaptive = None
    with suppress(Obstacle):
        integrand = problem.integrand(in_scores=False)
        if not _is_chain(problem) and integrand.uniform.any():  # such an integrand need have no peak
            return with_points(problem, "grid")
        counts = range(with_points(problem, "aghq").points or 0, _FEWEST_POINTS - 1, -2)
        adaptive = next(
            (Rule("aghq", n) for n in counts if terms(integrand, partial(np.power, n)) <= _AFFORDABLE), None
        )
        if adaptive and not (_in_series(problem) and _widest(problem) > 2):
            return adaptive
    with suppress(Obstacle):
        if Chains(problem, _CHAIN_POINTS).work <= 4 * _AFFORDABLE:  # its terms are cheaper
            return Rule("grid", _CHAIN_POINTS)
    return adaptive


def finer(problem: Problem, rule: Rule, used: Integrator | None) -> Rule | None:
    if rule.points is None:
        return None if rule.method == EXACT else accurate(problem)
    ranges = used.wider_ranges() if isinstance(used, Chains) else None
    return Rule(rule.method, rule.points + max(rule.points // 2, 2), ranges)
