"""Adaptive random-walk Metropolis on the free scale, for a whole plate at once."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.graph.graph import Graph
from crgraph.samplers.adaptation import retuned, stride
from crgraph.samplers.free_scale import shift
from crgraph.samplers.protocol import Assignment, Plan, Sampler, needs
from crgraph.samplers.registry import fitting, register, rule

_PLATE = 8  # fewer nodes than this gain nothing from being updated together


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    scale, moves, adapting = target.memory, target.work[0], target.adapting
    before = target.log_density()
    for _ in range(int(target.settings[0])):
        x = target.values()
        for unit in range(len(x)):
            moves[unit] = scale[unit, 0] * stride(rng.random())
        shift(x.ravel(), moves, target.lower.ravel(), target.upper.ravel())
        after = target.propose(x)
        for unit in range(len(x)):
            log_ratio = after[unit] - before[unit] + moves[unit]
            if log_ratio > -rng.standard_exponential():
                target.accept(unit)
                before[unit] = after[unit]
            if adapting:
                scale[unit, 0] = retuned(scale[unit, 0], log_ratio, target.iteration)


def plan(graph: Graph, nodes: np.ndarray, *, scale: float = 1.0, moves: int = 2) -> list[Plan]:
    blanket = Blanket(graph, nodes[:, None])
    return [Plan(step, blanket, blanket.densities(), memory=[scale], work=1, settings=[moves])]


RANDOM_WALK = register(Sampler("random_walk", plan, needs(discrete=False), [step]))


@rule(priority=30)
def where_there_is_a_plate(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for _, own in fitting(RANDOM_WALK, graph, nodes):
        if len(own) >= _PLATE:
            yield Assignment(RANDOM_WALK, own, "a plate of continuous nodes")
