"""Gibbs steps for nodes whose conditional is normal, gamma, beta or Dirichlet."""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.graph.graph import Graph
from crgraph.samplers.conjugacy import Family, conjugacy
from crgraph.samplers.protocol import Assignment, Plan, Sampler, by_width
from crgraph.samplers.registry import register, rule

# Draws that would round to a bound stop just inside it, where their density is finite.
_TINY, _NEARLY_ONE = 1e-300, 1 - 2.0**-53


@internal
def normal_step(target: Target, rng: np.random.Generator) -> None:
    x, sums = target.values(), target.statistics()
    for unit in range(len(x)):
        precision = -2.0 * sums[1, unit]
        x[unit, 0] = sums[0, unit] / precision + rng.standard_normal() / math.sqrt(precision)
    target.assign(x)


@internal
def _log_gamma_draw(rng: np.random.Generator, shape: float) -> float:
    if shape >= 1.0:
        return math.log(rng.standard_gamma(shape))
    if shape > 0.0:  # the draw itself might underflow
        return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape
    return -math.inf if shape == 0.0 else math.nan


@internal
def gamma_step(target: Target, rng: np.random.Generator) -> None:
    x, sums = target.values(), target.statistics()
    for unit in range(len(x)):
        x[unit, 0] = max(math.exp(_log_gamma_draw(rng, sums[0, unit] + 1.0)) / -sums[1, unit], _TINY)
    target.assign(x)


@internal
def beta_step(target: Target, rng: np.random.Generator) -> None:
    x, sums = target.values(), target.statistics()
    for unit in range(len(x)):
        log_odds = _log_gamma_draw(rng, sums[0, unit] + 1.0) - _log_gamma_draw(rng, sums[1, unit] + 1.0)
        x[unit, 0] = min(max(1.0 / (1.0 + math.exp(-log_odds)), _TINY), _NEARLY_ONE)
    target.assign(x)


@internal
def dirichlet_step(target: Target, rng: np.random.Generator) -> None:
    x, sums, width = target.values(), target.statistics(), target.width
    for unit in range(len(x)):
        top, total = -math.inf, 0.0
        for k in range(width):
            x[unit, k] = _log_gamma_draw(rng, sums[0, unit * width + k])
            top = max(top, x[unit, k])
        for k in range(width):
            x[unit, k] = math.exp(x[unit, k] - top)
            total += x[unit, k]
        for k in range(width):
            x[unit, k] = max(x[unit, k] / total, _TINY) if sums[0, unit * width + k] > 0.0 else 0.0
    target.assign(x)


_STEPS = {
    Family.NORMAL: normal_step,
    Family.GAMMA: gamma_step,
    Family.BETA: beta_step,
    Family.DIRICHLET: dirichlet_step,
}


def _plans(graph: Graph, nodes: np.ndarray) -> list[tuple[Family, Plan]] | None:
    plans = []
    for declaration, which, _ in graph.split(nodes):
        if declaration.law.distribution.discrete:
            return None
        for units in by_width(graph, nodes[which]):
            if (found := conjugacy(blanket := Blanket(graph, units))) is None:
                return None
            plans.append((found[0], Plan(_STEPS[found[0]], blanket, found[1])))
    return plans


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    return None if _plans(graph, nodes) else "its conditional is not normal, gamma, beta or Dirichlet"


def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    return [plan for _, plan in _plans(graph, nodes) or ()]


CONJUGATE = register(Sampler("conjugate", plan, obstacle, list(_STEPS.values())))


@rule(priority=60)
def where_the_conditional_is_standard(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for _, which, _ in graph.split(nodes):
        if found := _plans(graph, nodes[which]):
            yield Assignment(CONJUGATE, nodes[which], f"its conditional is {found[0][0].value}")
