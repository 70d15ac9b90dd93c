"""Adaptive random-walk Metropolis on the free scale, for a whole plate at once."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.graph.graph import Graph
from crgraph.samplers.adaptation import retuned, stride
from crgraph.samplers.free_scale import shift
from crgraph.samplers.metropolis import decide, fill_uniform
from crgraph.samplers.protocol import Assignment, Plan, Sampler, needs
from crgraph.samplers.registry import fitting, register, rule

PLATE = 8  # fewer nodes than this gain nothing from being updated together
_DEAR_BLANKET = 100  # nodes; beyond this, the six or so densities of a slice step cost more than they gain


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    scales, moves = target.memory.ravel(), target.work[0]
    before = target.log_density()
    for _ in range(int(target.settings[0])):
        x = target.values()
        fill_uniform(rng, moves)
        for unit in range(len(x)):
            moves[unit] = scales[unit] * stride(moves[unit])
        shift(x.ravel(), moves, target.lower.ravel(), target.upper.ravel())
        decide(target, rng, x, before, moves)
        for unit in range(len(x) if target.adapting else 0):
            scales[unit] = retuned(scales[unit], moves[unit], target.iteration)


def plan(graph: Graph, nodes: np.ndarray, *, scale: float = 1.0, moves: int = 2) -> list[Plan]:
    blanket = Blanket(graph, nodes[:, None])
    return [Plan(step, blanket, blanket.densities(), memory=[scale], work=2, settings=[moves])]


RANDOM_WALK = register(Sampler("random_walk", plan, needs(discrete=False), [step]))


@rule(priority=30)
def where_there_is_a_plate_or_a_large_blanket(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for _, own in fitting(RANDOM_WALK, graph, nodes):
        if len(own) >= PLATE:
            yield Assignment(RANDOM_WALK, own, "a plate of continuous nodes")
        elif graph.dependents(own[:, None]).nnz >= _DEAR_BLANKET * len(own):
            yield Assignment(RANDOM_WALK, own, "continuous, with many children")
