"""A method with its points: which to choose, how to set it up, and what is finer."""

from contextlib import suppress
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


def _is_chain(problem: Problem) -> bool:
    """Whether effects are too many for one grid, or one of them is a parent of another of its variable."""
    graph = problem.graph
    declarations = (d.take(instances) for d, _, instances in graph.split(problem.effects))
    in_series = any(np.isin(graph.unknown_parents(d.nodes), d.nodes).any() for d in declarations)
    return in_series or _widest(problem) > len(_POINTS["grid"])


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
    with suppress(Obstacle):
        integrand, widest = problem.integrand(in_scores=False), _widest(problem)
        if not _is_chain(problem) and integrand.uniform.any():  # such an integrand need have no peak
            return with_points(problem, "grid")
        rule = with_points(problem, "aghq")
        cheap = terms(integrand, lambda widths: (rule.points or 1) ** widths) <= _AFFORDABLE
        if cheap and (widest <= 2 or (widest <= len(_POINTS["aghq"]) and not _has_grid(problem))):
            return rule
    return Rule("grid", _CHAIN_POINTS) if _has_grid(problem) else None


def _has_grid(problem: Problem) -> bool:
    with suppress(Obstacle):
        return bool(_is_chain(problem) and Chains(problem, _CHAIN_POINTS))
    return False


def finer(problem: Problem, rule: Rule, used: Integrator | None) -> Rule | None:
    if rule.points is None:
        return None if rule.method == EXACT else accurate(problem)
    ranges = used.wider_ranges() if isinstance(used, Chains) else None
    return Rule(rule.method, rule.points + max(rule.points // 2, 2), ranges)
