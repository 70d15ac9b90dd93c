"""N-prior data augmentation (Augustine): N and the indicators z ~ dsubset(N) move together.

A move adds or removes individuals, and looks only at their own likelihoods and at the prior of N. Adding one, with
F absent to choose from and U that may be removed, has the factor (N + 1) / (M - N) from dsubset and F / (U + 1) from
the choices. That is 1 in the plain form, and (N + 1) / (N + 1 - n) if the n detected are never chosen. For several at
once the factors multiply, since the reverse move takes the same individuals in the reverse order.

Each node is a batch, whose density has only its own terms. Those that several share are a statistic, asked for once
a move is whole, since a state on the way need not be valid. No move changes what an individual's presence adds to its
own terms, so a step works that out only once.
"""

import math
from collections.abc import Iterator

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.codegen.target import Target, select, statistics, tally
from crgraph.codegen.terms import density_term
from crgraph.graph import sets
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.undeclared import as_subsets, undeclared
from crgraph.language.errors import warn
from crgraph.library.counted import SUBSET
from crgraph.native.jit import flat, internal
from crgraph.rewrite.counted import counts_of, longest_stride, split_subsets, vectors_of
from crgraph.samplers.nodes import Nodes, opened
from crgraph.samplers.options import Count, Positive
from crgraph.samplers.protocol import Plan
from crgraph.samplers.registry import Offer, hook, rule, sampler

# A row of the table: the count's batch, or -1 if it is fixed; the first and the end of the
# unknown indicators' batches; M; and how many the data say are 1.
_COUNT, _FIRST, _END, _MOST, _KNOWN, _COLUMNS = range(6)
# The memory of a subset's first indicator: iterations after the warm-up, and those in which N came near M.
_ITERATIONS, _CROWDED = range(2)
_NEAR, _OFTEN = 0.95, 1e-3
_POOL, _GAINS, _WORK_ROWS = range(3)  # each as long as the largest M


def obstacle(nodes: Nodes) -> str | None:
    graph, numbers = opened(nodes)
    explained = [subsets := vectors_of(graph, numbers, SUBSET)]
    for subset in subsets:
        if isinstance(counts := counts_of(graph, subset), str):
            return counts
        explained.append(counts)
    if (others := sets.difference(numbers, np.concatenate(explained))).size:
        return f"{Nodes(graph, others)} is not a dsubset, nor the count of one"
    return None


@sampler("n_prior", discrete=True, vector=None, obstacle=obstacle, joint=True)
def step(
    target: Target,
    rng: np.random.Generator,
    table: np.ndarray,
    moves: Positive = 0.25,
    undetected_only: bool = True,
    at_once: Count = 1,
) -> None:
    """`moves` is a share of M if it is below 1, and otherwise a number."""
    for start in range(0, len(table), _COLUMNS):
        row, pool = table[start : start + _COLUMNS], _work(target, _POOL)
        _work(target, _GAINS)[:] = math.nan
        removable, absent, size = _sort(target, row, pool, undetected_only)
        largest, pool, shared = size, pool[: removable + absent], _shared(target, row)
        for _ in range(math.ceil(moves * row[_MOST] if moves < 1.0 else moves)):
            if row[_COUNT] < 0:
                shared = _swap(target, rng, row, pool, removable, shared)
                continue
            change = (1 + int(rng.random() * at_once)) * (1 if rng.random() < 0.5 else -1)
            kept, shared = _resize(target, rng, row, pool, removable, size, change, shared)
            removable, size = removable + change * kept, size + change * kept
            largest = max(largest, size)
        select(target, row[_FIRST])
        if not target.adapting:
            target.memory[0, _ITERATIONS] += 1.0
            target.memory[0, _CROWDED] += largest >= _NEAR * row[_MOST]


@internal
def _work(target: Target, which: int) -> np.ndarray:
    work = flat(target.work)
    length = len(work) // _WORK_ROWS
    return work[which * length : (which + 1) * length]


@internal
def _sort(target: Target, row: np.ndarray, pool: np.ndarray, undetected_only: bool) -> tuple[int, int, int]:
    """Fill the pool with those that may be removed, and then the absent. Returns how many of each, and N.

    An individual is detected if its own likelihood, as the state now stands, rules out its absence.
    """
    removable, listed, size = 0, 0, row[_KNOWN]
    for batch in range(row[_FIRST], row[_END]):
        select(target, batch)
        x = target.values()
        present = x[0, 0] == 1.0
        size += present
        if present and undetected_only:
            x[0, 0] = 0.0
            if target.propose(x)[0] == -math.inf:
                continue
        pool[listed] = batch
        if present:
            pool[listed], pool[removable] = pool[removable], batch
            removable += 1
        listed += 1
    return removable, listed - removable, size


@internal
def _shared(target: Target, row: np.ndarray) -> float:
    select(target, row[_FIRST])
    value = statistics(target)[0, 0]
    return value if value < math.inf else -math.inf


@internal
def _shift(target: Target, batch: float, by: float) -> float:
    """Add to a node, and return the change in its own log density."""
    select(target, int(batch))
    x = target.values()
    x[0, 0] += by
    before = target.log_density()[0]
    after = target.propose(x)[0]
    target.accepted[0] = True
    return after - before


@internal
def _switch(target: Target, row: np.ndarray, batch: float, by: float) -> float:
    """As `_shift`, for an indicator."""
    gains, individual = _work(target, _GAINS), int(batch) - row[_FIRST]
    if math.isnan(gains[individual]):
        gains[individual] = by * _shift(target, batch, by)
    else:
        _add(target, batch, by)
    return by * gains[individual]


@internal
def _add(target: Target, batch: float, by: float) -> None:
    """As `_shift`, where the change in density is known or not needed."""
    select(target, int(batch))
    x = target.values()
    x[0, 0] += by
    target.set_values(x)


@internal
def _pick(rng: np.random.Generator, pool: np.ndarray, first: int, end: int, place: int) -> None:
    """Bring one of pool[first:end], at random, to a place within that range."""
    chosen = first + int(rng.random() * (end - first))
    pool[place], pool[chosen] = pool[chosen], pool[place]


@internal
def _decide(
    target: Target, rng: np.random.Generator, row: np.ndarray, log_ratio: float, shared: float
) -> tuple[bool, float]:
    """Whether to keep a move that has been made, and the shared log density after that choice."""
    after = _shared(target, row)
    kept = -rng.standard_exponential() < log_ratio + after - shared
    tally(target, 1, int(kept))
    return kept, after if kept else shared


@internal
def _resize(
    target: Target,
    rng: np.random.Generator,
    row: np.ndarray,
    pool: np.ndarray,
    removable: int,
    size: int,
    change: int,
    shared: float,
) -> tuple[bool, float]:
    """Try to add individuals, or if `change` is negative to remove them."""
    low, high, sign = removable + min(change, 0), removable + max(change, 0), math.copysign(1.0, change)
    if low < 0 or high > len(pool):
        return _decide(target, rng, row, -math.inf, shared)
    log_ratio = _shift(target, float(row[_COUNT]), float(change))
    for k in range(high - low):  # those that move end up in pool[low:high]
        place = low + k if change > 0 else high - 1 - k
        _pick(rng, pool, place if change > 0 else 0, len(pool) if change > 0 else place + 1, place)
        without = size + place - removable  # N, less this individual
        factor = (without + 1.0) / (row[_MOST] - without) * (len(pool) - place) / (place + 1.0)
        log_ratio += _switch(target, row, pool[place], sign) + sign * math.log(factor)
    kept, shared = _decide(target, rng, row, log_ratio, shared)
    if not kept:
        _add(target, float(row[_COUNT]), -float(change))
        for place in range(low, high):
            _add(target, pool[place], -sign)
    return kept, shared


@internal
def _swap(
    target: Target, rng: np.random.Generator, row: np.ndarray, pool: np.ndarray, removable: int, shared: float
) -> float:
    """Where N is fixed, one individual takes the place of another."""
    if 0 < removable < len(pool):
        _pick(rng, pool, 0, removable, removable - 1)
        _pick(rng, pool, removable, len(pool), removable)
        leaves, enters = pool[removable - 1], pool[removable]
        log_ratio = _switch(target, row, enters, 1.0) + _switch(target, row, leaves, -1.0)
        kept, shared = _decide(target, rng, row, log_ratio, shared)
        if kept:
            pool[removable - 1], pool[removable] = enters, leaves
        else:
            _add(target, enters, -1.0)
            _add(target, leaves, 1.0)
    return shared


@hook("n_prior")
def claim(graph: Graph, nodes: np.ndarray) -> tuple[Graph, np.ndarray]:
    """Indicators with only initial values become a dsubset. Either of N and z stands for both."""
    if (indicators := sets.intersection(nodes, undeclared(graph))).size:
        return claim(*as_subsets(graph, indicators, sets.difference(nodes, indicators)))
    subsets = vectors_of(Graph(graph.declarations, nodes), nodes, SUBSET)
    return graph, sets.union(nodes, np.concatenate([subsets, graph.unknown_parents(subsets)]))


@hook("n_prior")
def plan(graph: Graph, nodes: np.ndarray, at_once: Count = 1) -> list[Plan]:
    split, members = split_subsets(graph, vectors_of(graph, nodes, SUBSET))
    units, rows, subsets = [NO_NODES], [], {}
    for subset, own in members.items():
        counts, first = graph.unknown_parents(np.array([subset])), sum(map(len, units))
        declaration, instance = graph.locate(subset)
        ones = np.nansum(declaration.variable.values[declaration.cells(np.array([instance]))])
        units += [unknown := own[split.latent[own]], counts]
        end, subsets[subset] = first + len(unknown), first
        rows += [[count, first, end, len(own), ones] for count in range(end, end + len(counts)) or [-1]]
    blanket, most = Blanket(split, np.concatenate(units)[:, None], together=False), max(map(len, members.values()))
    firsts = np.array(list(subsets.values()))
    sweeps = blanket.densities(blanket.parts(split.stochastic & blanket.unshared))
    for declaration, instances, owners in blanket.parts(split.stochastic & ~blanket.unshared):
        homes, chosen = np.unique([firsts[np.searchsorted(firsts, owners, "right") - 1], instances], axis=1)
        term = density_term(declaration, blanket.moving)
        sweeps.append(Sweep(Phase.STATISTICS, declaration.loops.take(chosen), (term,), homes, moving=blanket.moving))
    stride = max(at_once, longest_stride(graph, graph.unknown_parents(np.array(list(members))), most))

    def review(memory: np.ndarray) -> None:
        for subset, first in subsets.items():
            crowded = memory[first, _CROWDED] / memory[first, _ITERATIONS]
            if crowded > _OFTEN and graph.unknown_parents(np.array([subset])).size:
                warn(
                    f"the count of {graph.name(subset)} came within 5% of M = {len(members[subset])} in {crowded:.1%} "
                    "of the iterations, so M may be cutting its posterior off",
                    graph.locate(subset)[0].position,
                    "raise M, with more rows of zeros in the data.",
                )

    arguments = {"table": np.array(rows), "at_once": stride}
    return [Plan(blanket, sweeps, [0.0, 0.0], _WORK_ROWS * most, arguments, roams=True, review=review)]


@rule("n_prior", priority=95)
def where_indicators_are_a_subset(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        if nodes.distribution == "dsubset":
            yield nodes | nodes.parents(), "a dsubset and its count" if nodes.parents() else "a dsubset of fixed size"
