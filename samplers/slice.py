"""Slice sampling by stepping out and shrinking (Neal 2003), for any scalar node."""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.native import internal
from crgraph.codegen.target import Target
from crgraph.graph.graph import Graph
from crgraph.samplers.free_scale import from_free, log_slope, to_free
from crgraph.samplers.protocol import Assignment, Plan, Sampler, needs
from crgraph.samplers.registry import fitting, register, rule

_MOST_STEPS, _MOST_SHRINKS = 30, 200


@internal
def _height(target: Target, x: np.ndarray, y: float, discrete: bool) -> float:
    """Propose the point y of the line that is sliced. A whole number k stands for all of [k, k + 1)."""
    lower, upper = target.lower[0, 0], target.upper[0, 0]
    x[0, 0] = np.floor(y) if discrete else from_free(y, lower, upper)
    return target.propose(x)[0] + (0.0 if discrete else log_slope(x[0, 0], lower, upper))


@internal
def step(target: Target, rng: np.random.Generator) -> None:
    x, lower, upper = target.values(), target.lower[0, 0], target.upper[0, 0]
    discrete, width = target.settings[0] != 0.0, target.memory[0, 0]
    start = x[0, 0] + rng.random() if discrete else to_free(x[0, 0], lower, upper)
    level = target.log_density()[0] - rng.standard_exponential()
    level += 0.0 if discrete else log_slope(x[0, 0], lower, upper)
    if discrete and upper - lower < math.inf:  # the whole range, so that no gap in it can trap the chain
        left, right = lower, upper + 1.0
    else:
        left = start - width * rng.random()
        right, leftwards = left + width, int(_MOST_STEPS * rng.random())
        for _ in range(leftwards):
            if not _height(target, x, left, discrete) > level:
                break
            left -= width
        for _ in range(_MOST_STEPS - 1 - leftwards):
            if not _height(target, x, right, discrete) > level:
                break
            right += width
    for _ in range(_MOST_SHRINKS):
        y = left + (right - left) * rng.random()
        if _height(target, x, y, discrete) > level:
            target.accepted[0] = True
            if target.adapting:  # towards four times the typical move, forgetting the start
                target.memory[0, 0] += (4.0 * abs(y - start) - width) * max(0.02, 1.0 / (target.iteration + 2.0))
            return
        left, right = (y, right) if y < start else (left, y)


def plan(graph: Graph, nodes: np.ndarray, *, width: float = 1.0) -> list[Plan]:
    plans = []
    for declaration, which, _ in graph.split(nodes):
        blanket, discrete = Blanket(graph, nodes[which, None], together=False), declaration.law.distribution.discrete
        plans.append(Plan(step, blanket, blanket.densities(), memory=[width], settings=[discrete]))
    return plans


SLICE = register(Sampler("slice", plan, needs(), [step]))


@rule(priority=10)
def where_nothing_better_fits(graph: Graph, nodes: np.ndarray) -> Iterator[Assignment]:
    for declaration, own in fitting(SLICE, graph, nodes):
        reason = "a count with many values" if declaration.law.distribution.discrete else "continuous, not conjugate"
        yield Assignment(SLICE, own, reason)
