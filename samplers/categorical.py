"""A Gibbs step for nodes with finitely many values, by trying them all."""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.codegen.vector_math import exp
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.library.discrete import CATEGORICAL as DCAT
from crgraph.library.expression import depends
from crgraph.samplers.protocol import Assignment, Plan, Sampler, needs, support_sizes
from crgraph.samplers.registry import fitting, register, rule

_FEW, _MOST = 20, 100_000


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    x, lower, weights = target.values(), target.lower, target.work
    for k in range(len(weights)):
        for unit in range(len(x)):
            x[unit, 0] = lower[unit, 0] + k
        log_density = target.propose(x)
        for unit in range(len(x)):
            weights[k, unit] = log_density[unit]
    x = target.values()
    for unit in range(len(x)):
        top, total = -math.inf, 0.0
        for k in range(len(weights)):
            top = max(top, weights[k, unit])
        for k in range(len(weights)):
            total += exp(weights[k, unit] - top)
            weights[k, unit] = total
        threshold = rng.random() * total
        for k in range(len(weights)):
            if weights[k, unit] > threshold:
                x[unit, 0] = lower[unit, 0] + k
                break
    target.assign(x)


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    if wrong_kind := needs(discrete=True)(graph, nodes):
        return wrong_kind
    return "it has too many values to try them all" if support_sizes(graph, nodes).max() > _MOST else None


def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    blanket = Blanket(graph, nodes[:, None])
    return [Plan(step, blanket, blanket.densities(), work=int(support_sizes(graph, nodes).max()))]


CATEGORICAL = register(Sampler("categorical", plan, obstacle, [step]))


@rule(priority=70)
def where_values_are_few_or_unordered(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for declaration, own in fitting(CATEGORICAL, graph, nodes):
        if (count := support_sizes(graph, own).max()) <= _FEW:
            yield Assignment(CATEGORICAL, own, f"has only {count:g} values")
        elif declaration.law.distribution is DCAT and _is_an_index(graph, declaration):
            yield Assignment(CATEGORICAL, own, "a category that is used as an index")


def _is_an_index(graph: Graph, declaration: Declaration) -> bool:
    readers = (other for other in graph.declarations if graph.live[other.nodes].any())
    indices = (index for reader in readers for load, _ in reader.loads for index in load.indices)
    return any(depends(index, {declaration.variable}) for index in indices)
