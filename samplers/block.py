"""Random-walk Metropolis for several nodes at once, with a covariance learned in warm-up (Haario et al. 2001).

Warm-up starts with one node at a time, to find each one's scale, and then refits the covariance on growing windows.
"""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.target import Target
from crgraph.graph.graph import Graph
from crgraph.native.jit import flat, internal
from crgraph.samplers.adaptation import add_sample, refit, retuned, stride
from crgraph.samplers.free_scale import shift, to_free
from crgraph.samplers.metropolis import decide, fill_uniform
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.options import Count
from crgraph.samplers.protocol import Plan, joined, misfit, partly_data, siblings, tied
from crgraph.samplers.registry import Offer, hook, rule, sampler

WIDEST_DEFAULT = 8
# A unit's memory: these three numbers, then the Cholesky factor, the scatter matrix and the mean.
_SCALE, _UPDATES, _SAMPLES, _FACTOR = range(4)
_SINGLY_UNTIL, _WINDOW_ENDS = 0.25, (0.12, 0.25, 0.5, 0.85)  # as shares of the warm-up


@sampler("block", vector=None, obstacle=lambda nodes: tied(nodes) or partly_data(nodes), joint=True)
def step(target: Target, rng: np.random.Generator, moves: Count = 0) -> None:
    walk(target, rng, moves)


@internal
def walk(target: Target, rng: np.random.Generator, count: int) -> None:
    """With a count of 0, it makes one more move than a unit has values."""
    memory, work, size, width = target.memory, target.work, target.size, target.width
    moves, directions, lengths, ratios = work[0], work[1], work[2][:size], work[3]
    singly = target.iteration < int(_SINGLY_UNTIL * target.warmup)
    before = target.log_density()
    for move in range(width if singly else count or width + 1):
        x = target.values()
        fill_uniform(rng, directions)
        fill_uniform(rng, lengths)
        for unit in range(size):
            square = 1e-300
            for a in range(unit * width, (unit + 1) * width):
                directions[a] = (1.0 if a == unit * width + move else 0.0) if singly else directions[a] - 0.5
                square += directions[a] * directions[a]
            length = memory[unit, _SCALE] * stride(lengths[unit]) / math.sqrt(square)
            for a in range(width):
                along = 0.0
                for b in range(a + 1):
                    along += memory[unit, _FACTOR + a * width + b] * directions[unit * width + b]
                moves[unit * width + a] = length * along
        shift(flat(x), moves, flat(target.lower), flat(target.upper))
        for unit in range(size):
            ratios[unit] = 0.0
            for a in range(width):
                ratios[unit] += moves[unit * width + a]
        decide(target, rng, x, before, ratios)
        for unit in range(size if target.adapting else 0):
            tuned = _FACTOR + move * (width + 1) if singly else _SCALE
            memory[unit, tuned] = retuned(memory[unit, tuned], ratios[unit], memory[unit, _UPDATES])
            memory[unit, _UPDATES] += 1.0 / width if singly else 1.0
    if target.adapting:
        _learn(target)


@internal
def _learn(target: Target) -> None:
    x, lower, upper, width = target.values(), target.lower, target.upper, target.width
    window = -1
    for k, end in enumerate(_WINDOW_ENDS):
        window = k if target.iteration + 1 == int(end * target.warmup) else window
    for unit in range(len(x)):
        own = target.memory[unit]
        factor, scatter, mean = own[_FACTOR:], own[_FACTOR + width * width :], own[_FACTOR + 2 * width * width :]
        for a in range(width):
            x[unit, a] = to_free(x[unit, a], lower[unit, a], upper[unit, a])
        own[_SAMPLES] += 1.0
        add_sample(x[unit], own[_SAMPLES], mean, scatter)
        if window > 0 and own[_SAMPLES] > 5 * width:
            refit(factor, scatter, own[_SAMPLES], width)
            own[_UPDATES] = 0.0
        if 0 <= window < 2:  # the way in from the start says little about the posterior
            own[_SAMPLES] = 0.0
            for k in range(len(scatter)):
                scatter[k] = 0.0


def block_plan(blanket: Blanket) -> Plan:
    width = blanket.width
    memory = [1.0, 0.0, 0.0, *np.eye(width).ravel(), *np.zeros(width * width + width)]
    return Plan(blanket, blanket.densities(), memory, work=5)


@hook("block")
def plan(graph: Graph, nodes: np.ndarray, separate: bool = False) -> list[Plan]:
    return [block_plan(Blanket(graph, units)) for units in joined(graph, nodes, separate)]


@rule("block", priority=40)
def where_children_are_shared(free: Nodes) -> Iterator[Offer]:
    graph, _ = opened(free)
    for nodes in free.by_statement():
        if nodes.distribution in ("dmnorm", "dmnorm.vcov", "dmt") and nodes.width <= WIDEST_DEFAULT:
            yield nodes, "a short vector, not conjugate", {"separate": True}
    candidates = [opened(nodes)[1] for nodes in free.by_statement() if not misfit(nodes, discrete=False)]
    for rows in siblings(graph, np.concatenate(candidates)) if candidates else ():
        if 2 <= rows.shape[1] <= WIDEST_DEFAULT:
            # Rows of different declarations have nothing to gain from one kernel.
            for _, which, _ in graph.split(rows[:, 0]):
                each = f"in blocks of {rows.shape[1]} that" if len(which) > 1 else "they"
                yield Nodes(graph, rows[which].ravel()), f"{each} have the same children", {"separate": True}
