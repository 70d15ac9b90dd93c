"""A Gibbs step for nodes with two values."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.codegen.vector_math import exp
from crgraph.graph.graph import Graph
from crgraph.samplers.metropolis import fill_uniform
from crgraph.samplers.protocol import Assignment, Plan, Sampler, needs, support_sizes
from crgraph.samplers.registry import fitting, register, rule


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    x, lower, upper, chance = target.values(), target.lower, target.upper, target.work[0]
    for unit in range(len(x)):
        x[unit, 0] = lower[unit, 0] + upper[unit, 0] - x[unit, 0]
    before = target.log_density()
    after = target.propose(x)
    fill_uniform(rng, chance)
    accepted = target.accepted
    for unit in range(len(x)):  # by the difference of the logs: each density alone may underflow
        accepted[unit] = chance[unit] * (1.0 + exp(before[unit] - after[unit])) < 1.0


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    return needs(discrete=True)(graph, nodes) or (
        "it has more than two values" if support_sizes(graph, nodes).max() > 2 else None
    )


def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    blanket = Blanket(graph, nodes[:, None])
    return [Plan(step, blanket, blanket.densities(), work=1)]


BINARY = register(Sampler("binary", plan, obstacle, [step]))


@rule(priority=80)
def where_there_are_two_values(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for _, own in fitting(BINARY, graph, nodes):
        yield Assignment(BINARY, own, "has two values")
