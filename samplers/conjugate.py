"""Gibbs steps for nodes whose conditional is normal, gamma, beta, Dirichlet or Wishart."""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.target import Target, statistics
from crgraph.graph.graph import Graph
from crgraph.native.jit import internal
from crgraph.samplers.conjugacy import Family, conjugacy
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.protocol import Plan, alike
from crgraph.samplers.registry import Offer, hook, rule, sampler
from crgraph.samplers.step import Step
from crgraph.samplers.vector_gibbs import multinormal_step, wishart_step

# Draws that would round to a bound stop just inside it, where their density is finite.
_TINY, _NEARLY_ONE = 1e-300, 1 - 2.0**-53
_NORMAL, _GAMMA, _BETA = map(list(Family).index, (Family.NORMAL, Family.GAMMA, Family.BETA))
_OWN_STEPS = {Family.MULTINORMAL: Step(multinormal_step)} | dict.fromkeys(
    (Family.WISHART, Family.INVERSE_WISHART), Step(wishart_step)
)


@internal
def normal_step(target: Target, rng: np.random.Generator) -> None:
    x, sums = target.values(), statistics(target)
    for unit in range(len(x)):
        precision = -2.0 * sums[1, unit]
        x[unit, 0] = sums[0, unit] / precision + rng.standard_normal() / math.sqrt(precision)
    target.set_values(x)


@internal
def _log_gamma_draw(rng: np.random.Generator, shape: float) -> float:
    if shape >= 1.0:
        return math.log(rng.standard_gamma(shape))
    if shape > 0.0:  # the draw itself might underflow
        return math.log(rng.standard_gamma(shape + 1.0)) - rng.standard_exponential() / shape
    return -math.inf if shape == 0.0 else math.nan


@internal
def gamma_step(target: Target, rng: np.random.Generator) -> None:
    x, sums = target.values(), statistics(target)
    for unit in range(len(x)):
        shape = sums[0, unit] + 1.0
        draw = rng.standard_gamma(shape) if shape >= 1.0 else math.exp(_log_gamma_draw(rng, shape))
        x[unit, 0] = max(draw / -sums[1, unit], _TINY)
    target.set_values(x)


@internal
def beta_step(target: Target, rng: np.random.Generator) -> None:
    x, sums = target.values(), statistics(target)
    for unit in range(len(x)):
        log_odds = _log_gamma_draw(rng, sums[0, unit] + 1.0) - _log_gamma_draw(rng, sums[1, unit] + 1.0)
        x[unit, 0] = min(max(1.0 / (1.0 + math.exp(-log_odds)), _TINY), _NEARLY_ONE)
    target.set_values(x)


@internal
def dirichlet_step(target: Target, rng: np.random.Generator) -> None:
    x, sums, width = target.values(), statistics(target), target.width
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
    target.set_values(x)


def _conditionals(graph: Graph, nodes: np.ndarray) -> list[tuple[Family, Plan]] | None:
    plans = []
    for _, which, _ in graph.split(nodes):
        for units in alike(graph, nodes[which]):
            if (found := conjugacy(blanket := Blanket(graph, units))) is None:
                return None
            family, sweeps = found
            arguments = {"family": list(Family).index(family), "inverse": family is Family.INVERSE_WISHART}
            plans.append((family, Plan(blanket, sweeps, arguments=arguments, step=_OWN_STEPS.get(family))))
    return plans


def conditionals(graph: Graph, nodes: np.ndarray) -> list[tuple[Family, Plan]] | None:
    if (key := (conditionals, nodes.tobytes())) not in graph.findings:
        graph.findings[key] = _conditionals(graph, nodes)
    return graph.findings[key]


def obstacle(nodes: Nodes) -> str | None:
    return None if conditionals(*opened(nodes)) else "its conditional is not normal, gamma, beta, Dirichlet or Wishart"


@sampler("conjugate", vector=None, obstacle=obstacle, metropolis=False)
def step(target: Target, rng: np.random.Generator, family: int) -> None:
    if family == _NORMAL:
        normal_step(target, rng)
    elif family == _GAMMA:
        gamma_step(target, rng)
    elif family == _BETA:
        beta_step(target, rng)
    else:
        dirichlet_step(target, rng)


@hook("conjugate")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    return [plan for _, plan in conditionals(graph, nodes) or ()]


@rule("conjugate", priority=60)
def where_the_conditional_is_standard(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        if not nodes.discrete and (found := conditionals(*opened(nodes))):
            yield nodes, f"its conditional is {found[0][0].value}"
