"""Metropolis for values with a fixed sum, such as shares or the terms of a dsum: one gives to another."""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.target import Target
from crgraph.graph import sets
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Array
from crgraph.library.expression import walk
from crgraph.native.vector_math import exp, log
from crgraph.rewrite.sums import summed
from crgraph.samplers.adaptation import retuned, stride, whole
from crgraph.samplers.metropolis import decide
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.protocol import Plan, alike
from crgraph.samplers.registry import Offer, hook, rule, sampler


def obstacle(nodes: Nodes) -> str | None:
    graph, numbers = opened(nodes)
    for declaration, _, instances in graph.split(sets.difference(numbers, summed(graph).unknowns)):
        if not declaration.law.distribution.fixed_sum:
            return f"{declaration.label} is neither a vector with a fixed sum nor a term of a dsum"
        totals = {part for x in declaration.law.arguments if not isinstance(x, Array) for part in walk(x)}
        for found in declaration.take(instances).reads if declaration.law.distribution.discrete else ():
            owner = graph.owner[found.load.variable][found.cells]
            if found.load in totals and (graph.ancestors(owner[owner >= 0]) & graph.latent).any():
                return f"the size of {declaration.label} is unknown too; write it as conditional binomials"
    return None


@sampler("transfer", discrete=None, vector=None, obstacle=obstacle)
def step(target: Target, rng: np.random.Generator) -> None:
    scales, slopes, width, discrete, lower = target.memory, target.work[0], target.width, target.discrete, target.lower
    before, telling = target.log_density(), target.work[1]
    for a in range(width if width > 1 else 0):
        x = target.values()
        for unit in range(len(x)):
            b = (a + 1 + int(rng.random() * (width - 1))) % width
            move, old_a, old_b = scales[unit, a] * stride(rng.random()), x[unit, a], x[unit, b]
            # An element on its bound may be held there, and its failures say nothing of the scale.
            telling[unit] = old_a > lower[unit, a] and old_b > lower[unit, b]
            # No multiple of 0 leaves it, so a start there takes a plain step.
            if discrete or lower[unit, a] != 0.0 or lower[unit, b] != 0.0 or not telling[unit]:
                room = min(old_a + old_b - lower[unit, a] - lower[unit, b], target.upper[unit, a] - lower[unit, a])
                move = math.copysign(min(abs(whole(move)), max(room, 1.0)), move) if discrete else move
                x[unit, a], x[unit, b], slopes[unit] = old_a + move, old_b - move, 0.0
            else:  # a walk on the log of the pair's ratio
                ratio = old_a / old_b * exp(move)
                x[unit, a], x[unit, b] = (old_a + old_b) / (1.0 + 1.0 / ratio), (old_a + old_b) / (1.0 + ratio)
                slopes[unit] = log(x[unit, a] / old_a) + log(x[unit, b] / old_b)
        decide(target, rng, x, before, slopes)
        for unit in range(len(x) if target.adapting else 0):
            if telling[unit]:
                scales[unit, a] = retuned(scales[unit, a], slopes[unit], target.iteration)


@hook("transfer")
def claim(graph: Graph, nodes: np.ndarray) -> tuple[Graph, np.ndarray]:
    """One term of a sum stands for them all."""
    sums, terms = summed(graph)
    return graph, sets.union(nodes, terms[np.isin(sums, sums[np.isin(terms, nodes)])])


@hook("transfer")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    sums, terms = summed(graph)
    groups, sums, terms = (
        alike(graph, sets.difference(nodes, terms)),
        sums[np.isin(terms, nodes)],
        terms[np.isin(terms, nodes)],
    )
    for kind in alike(graph, terms):
        own = sums[np.isin(terms, kind)]
        sizes = np.bincount(own)[own]
        groups += [kind[sizes == size].reshape(-1, size) for size in sets.unique(sizes)]
    blankets = (Blanket(graph, units) for units in groups)
    return [Plan(blanket, blanket.densities(), [1.0] * blanket.width, work=3) for blanket in blankets]


@rule("transfer", priority=20)
def where_the_sum_is_fixed(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        yield nodes, "a vector with a fixed sum"


@rule("transfer", priority=97)
def where_the_sum_is_observed(free: Nodes) -> Iterator[Offer]:
    graph, _ = opened(free)
    sums, terms = summed(graph)
    for _, which, _ in graph.split(sums):
        yield Nodes(graph, terms[which]), f"they add up to {Nodes(graph, sets.unique(sums[which]))}"
