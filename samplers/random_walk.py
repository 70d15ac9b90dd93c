"""Adaptive random-walk Metropolis on the free scale, for a whole plate at once."""

from collections.abc import Iterator

import numpy as np

from crgraph.codegen.target import Target
from crgraph.native.jit import flat
from crgraph.samplers.adaptation import retuned, stride, whole
from crgraph.samplers.free_scale import shift
from crgraph.samplers.metropolis import decide, fill_uniform
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.options import Count, Positive
from crgraph.samplers.registry import Offer, rule, sampler

PLATE = 8  # fewer nodes than this gain nothing from being updated together
_DEAR_BLANKET = 100  # nodes; beyond this, the six or so densities of a slice step cost more than they gain


@sampler("random_walk", discrete=None, memory=[1.0], work=2)
def step(target: Target, rng: np.random.Generator, scale: Positive = 1.0, moves: Count = 2) -> None:
    tuning, steps = flat(target.memory), target.work[0]
    before = target.log_density()
    for _ in range(moves):
        x = target.values()
        fill_uniform(rng, steps)
        for unit in range(len(x)):
            steps[unit] = scale * tuning[unit] * stride(steps[unit])
        if target.discrete:
            for unit in range(len(x)):
                x[unit, 0], steps[unit] = x[unit, 0] + whole(steps[unit]), 0.0
        else:
            shift(flat(x), steps, flat(target.lower), flat(target.upper))
        decide(target, rng, x, before, steps)
        for unit in range(len(x) if target.adapting else 0):
            tuning[unit] = retuned(tuning[unit], steps[unit], target.iteration)


@rule("random_walk", priority=30)
def where_there_is_a_plate_or_a_large_blanket(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        graph, numbers = opened(nodes)
        if nodes.discrete:
            if len(nodes) >= PLATE and nodes.distribution in ("dpois", "dbin", "dnegbin"):  # whose values have no gaps
                yield nodes, "a plate of counts"
        elif len(nodes) >= PLATE:
            yield nodes, "a plate of continuous nodes"
        elif graph.dependents(numbers[:, None]).nnz >= _DEAR_BLANKET * len(nodes):
            yield nodes, "continuous, with many children"
