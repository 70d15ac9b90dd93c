"""Metropolis for a vector with a fixed sum, such as shares or multinomial counts: one element gives to another."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.codegen.vector_math import exp, log
from crgraph.graph.graph import Graph
from crgraph.library.algebra import Array
from crgraph.library.expression import walk
from crgraph.samplers.adaptation import retuned, stride
from crgraph.samplers.metropolis import decide
from crgraph.samplers.protocol import Assignment, Plan, Sampler, by_width, needs
from crgraph.samplers.registry import fitting, register, rule


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    scales, slopes, width, discrete = target.memory, target.work[0], target.width, target.settings[0] != 0.0
    before = target.log_density()
    for a in range(width if width > 1 else 0):
        x = target.values()
        for unit in range(len(x)):
            b = (a + 1 + int(rng.random() * (width - 1))) % width
            move, old_a, old_b = scales[unit, a] * stride(rng.random()), x[unit, a], x[unit, b]
            if discrete:
                count = np.sign(move) * np.ceil(abs(move))
                x[unit, a], x[unit, b], slopes[unit] = old_a + count, old_b - count, 0.0
            else:  # a walk on the log of the pair's ratio
                ratio = old_a / old_b * exp(move)
                x[unit, a], x[unit, b] = (old_a + old_b) / (1.0 + 1.0 / ratio), (old_a + old_b) / (1.0 + ratio)
                slopes[unit] = log(x[unit, a] / old_a) + log(x[unit, b] / old_b)
        decide(target, rng, x, before, slopes)
        for unit in range(len(x) if target.adapting else 0):
            scales[unit, a] = retuned(scales[unit, a], slopes[unit], target.iteration)


def obstacle(graph: Graph, nodes: np.ndarray) -> str | None:
    if wrong_kind := needs(vector=True)(graph, nodes):
        return wrong_kind
    for declaration, _, instances in graph.split(nodes):
        if not declaration.law.distribution.fixed_sum:
            return f"the sum of {declaration.label} is not fixed"
        totals = {part for x in declaration.law.arguments if not isinstance(x, Array) for part in walk(x)}
        for found in declaration.take(instances).reads:
            owner = graph.owner[found.load.variable][found.cells]
            if found.load in totals and (graph.ancestors(owner[owner >= 0]) & graph.latent).any():
                return f"the size of {declaration.label} is unknown too; write it as conditional binomials"
    return None


def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    plans = []
    for declaration, which, _ in graph.split(nodes):
        for units in by_width(graph, nodes[which]):
            blanket, width = Blanket(graph, units), declaration.widths[graph.locate(units[0, 0])[1]]
            settings = [declaration.law.distribution.discrete]
            plans.append(Plan(step, blanket, blanket.densities(), [1.0] * width, work=2, settings=settings))
    return plans


TRANSFER = register(Sampler("transfer", plan, obstacle, [step]))


@rule(priority=20)
def where_the_sum_is_fixed(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for _, own in fitting(TRANSFER, graph, nodes):
        yield Assignment(TRANSFER, own, "a vector with a fixed sum")
