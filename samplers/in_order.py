"""Births and deaths of the unseen in a super-population whose first N rows are the real ones (Durban and Elston 2005).

A birth draws effects from their prior. It is accepted if the rest of the model accepts the larger N, and if the newborn
then gives the data that were seen, a history of zeros. That second test is a coin with the very chance that the
Metropolis ratio lacks, so a death needs only the first, and the chance of going unseen is never integrated.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.target import Target, fields
from crgraph.graph import sets
from crgraph.graph.graph import Graph
from crgraph.language.errors import warn
from crgraph.native.jit import floats_at, internal
from crgraph.rewrite.building import mask_of
from crgraph.rewrite.counted import longest_stride
from crgraph.rewrite.included_only import InOrder
from crgraph.samplers.included import GIVEN_UP, ONLY_BY_REWRITE, TRIES, candidate_sweeps, missed, places, warn_if_frozen
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.protocol import Plan
from crgraph.samplers.registry import Offer, hook, rule, sampler

_FEWEST_MOVES, _MOVES_EACH = 32, 5  # in an iteration, and more for each slot that is usually filled
_LONG_ONE_IN, _LONGEST = 16, 1e6  # moves, which have no scale, and so cross the flat stretches of a prior
_REMEMBERED = 128  # values of N around the first, whose densities are worked out once
_MOST_CANDIDATES = 100  # for a slot. Giving up keeps its values, with a chance that does not depend on them.
# The rest of the memory: the slots usually filled, iterations after the warm-up, and those with N past the last row.
_USUAL, _ITERATIONS, _PAST = range(2, 5)
_OFTEN = 1e-3


def _pairs(graph: Graph, nodes: np.ndarray) -> Iterator[tuple[InOrder, np.ndarray]]:
    """Each N, with the count of the slots that it fills."""
    for count, _, _ in graph.split(nodes):
        if isinstance(made := count.law.distribution, InOrder):
            yield made, np.r_[graph.unknown_parents(count.nodes), count.nodes]


def obstacle(nodes: Nodes) -> str | None:
    graph, numbers = opened(nodes)
    fits = sets.unique(np.concatenate([numbers[:0], *(pair for _, pair in _pairs(graph, numbers))]))
    return None if np.array_equal(fits, np.sort(numbers)) else ONLY_BY_REWRITE


@sampler("in_order", discrete=True, obstacle=obstacle, joint=True, metropolis=False)
def step(
    target: Target,
    rng: np.random.Generator,
    slots: int,
    candidates: int,
    log_chances: int,
    width: int,
    stride: int,
    least: float,
    first: int,
    last: int,
    reached: np.ndarray,
) -> None:
    known, size, own = floats_at(fields(target).work), reached[-1], target.memory[0]
    columns = fields(target).state + 8 * slots
    for k in range(_REMEMBERED):
        known[k] = math.nan
    start = n = int(target.values()[0, 0])
    filled = kept = _count(n, first, reached)
    density, tried = _density(target, n, start), 0
    for move in range(_FEWEST_MOVES + int(_MOVES_EACH * own[_USUAL])):
        u = 2 * rng.random() - 1
        length = 1 + int(abs(u) * stride) if move % _LONG_ONE_IN else int(_LONGEST ** abs(u))
        other = n + length if u >= 0 else n - length
        wanted, born = _count(other, first, reached), filled
        while born < wanted:  # into slots that are not filled, so nothing needs undoing
            tried += 1
            if not missed(target, rng, tried - 1, candidates, log_chances, columns + 8 * born, width, size):
                break
            born += 1
        if born >= wanted and other >= least:
            after = _density(target, other, start)
            if after >= density or after - density > -rng.standard_exponential():
                n, density, filled, kept = other, after, wanted, min(kept, wanted)
    for slot in range(kept):  # those that no death reached
        own[TRIES] += 1.0
        for _ in range(_MOST_CANDIDATES):
            tried += 1
            if missed(target, rng, tried - 1, candidates, log_chances, columns + 8 * slot, width, size):
                break
        else:
            own[GIVEN_UP] += 1.0
    _set(target, n, filled)
    if target.adapting:
        own[_USUAL] += (filled - own[_USUAL]) / (1 + target.iteration / 4)
    else:
        own[_ITERATIONS] += 1.0
        own[_PAST] += n > last


@internal
def _count(n: int, first: int, reached: np.ndarray) -> int:
    return reached[min(max(n - first, 0), len(reached) - 1)]


@internal
def _set(target: Target, n: int, filled: int) -> None:
    x = target.values()
    x[0, 0], x[0, 1] = n, filled
    target.set_values(x)


@internal
def _density(target: Target, n: int, start: int) -> float:
    """Of N, apart from the rows of the unseen. Their sum is left empty meanwhile, so that it costs nothing."""
    known, place = floats_at(fields(target).work), n - start + _REMEMBERED // 2
    if not 0 <= place < _REMEMBERED:
        place, known[_REMEMBERED] = _REMEMBERED, math.nan
    if math.isnan(known[place]):
        _set(target, n, 0)
        known[place] = target.log_density()[0]
    return known[place]


@hook("in_order")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    plans = []
    for made, pair in _pairs(graph, nodes):
        blanket = Blanket(graph, pair[None])
        apart = mask_of(graph, np.r_[pair[1], graph.dependents(pair[None, 1:]).indices])
        sweeps = candidate_sweeps(graph, made.slots) + blanket.densities(blanket.parts(graph.stochastic & ~apart))
        rows = {"least": made.least, "first": made.first, "last": made.last, "reached": made.reached}
        rows["stride"] = longest_stride(graph, pair[:1], made.last)
        review = partial(_review, graph, pair, made.last)
        plans.append(Plan(blanket, sweeps, [0.0] * 5, _REMEMBERED, places(made.slots) | rows, review=review))
    return plans


def _review(graph: Graph, pair: np.ndarray, last: int, memory: np.ndarray) -> None:
    warn_if_frozen(count := graph.locate(pair[1])[0], memory)
    if memory[0, _PAST] > _OFTEN * memory[0, _ITERATIONS]:
        share = memory[0, _PAST] / memory[0, _ITERATIONS]
        cause = f"in {share:.1%} of the iterations {graph.name(pair[0])} was above {last:,}, where the rows run out "
        warn(
            cause + "and the data no longer hold it back",
            count.position,
            "add rows of zeros, or bound its prior there.",
        )


@rule("in_order", priority=99)
def where_a_count_switches_rows_on(free: Nodes) -> Iterator[Offer]:
    graph, numbers = opened(free)
    for _, pair in _pairs(graph, numbers):
        yield Nodes(graph, pair), "births and deaths, with their effects"
