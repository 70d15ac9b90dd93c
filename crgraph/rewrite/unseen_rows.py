"""The rows of a super-population that are alike, and whose data say nothing unless their indicator is 1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crgraph.graph import sets
from crgraph.graph.fingerprint import Fingerprints, classes, mix, pooled
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.library.discrete import BERNOULLI
from crgraph.library.expression import Variable

FEWEST_ROWS = 16


class Rows(NamedTuple):
    """Nodes, with a row for each individual. A column has the same part to play in every row."""

    indicators: np.ndarray
    effects: np.ndarray  # the other unknowns that only one row's data depend on
    data: np.ndarray


def rows_that_are_alike(graph: Graph, protected: np.ndarray) -> Iterator[Rows]:
    """Those with continuous effects, since without any it is better to sum the indicators out."""
    free = sets.difference(np.flatnonzero(graph.latent & graph.live), protected)
    indicators: dict[Variable, list[np.ndarray]] = {}
    for declaration, which, _ in graph.split(free):
        if declaration.law.distribution is BERNOULLI and not declaration.law.truncated:
            indicators.setdefault(declaration.variable, []).append(free[which])
    for nodes in map(np.concatenate, indicators.values()):
        if len(nodes) >= FEWEST_ROWS:
            yield from _alike(graph, nodes, sets.difference(free, nodes))


def _alike(graph: Graph, indicators: np.ndarray, others: np.ndarray) -> Iterator[Rows]:
    row = _row_of_each_node(graph, indicators, others)
    effects, data = (np.flatnonzero((row >= 0) & kind) for kind in (graph.latent, graph.observed))
    if all(declaration.law.distribution.discrete for declaration, _, _ in graph.split(effects)):
        return
    effects, data = (nodes[np.argsort(row[nodes], kind="stable")] for nodes in (effects, data))
    row[indicators] = np.arange(len(indicators))
    column = np.full(graph.size, -1)
    for nodes in (effects, data):
        column[nodes] = np.arange(len(nodes)) - np.searchsorted(row[nodes], row[nodes])
    unknowns = np.r_[indicators, effects]
    prints, codes = Fingerprints(graph, unknowns, mix("own", column[unknowns])), np.zeros(len(indicators), np.uint64)
    for declaration, _, instances in graph.split(np.r_[unknowns, data]):
        (found,) = prints.of(declaration.loops.take(instances), declaration.law.log_density(declaration.target))
        nodes = declaration.nodes[instances]
        codes += pooled(mix(found.code, column[nodes], graph.observed[nodes]), row[nodes], len(codes))
    kind = classes(codes)[1]
    for common in np.flatnonzero(np.bincount(kind) >= FEWEST_ROWS):
        members = kind == common
        rows = Rows(indicators[members], *(x[members[row[x]]].reshape(members.sum(), -1) for x in (effects, data)))
        if rows.effects.size and rows.data.size:
            yield rows


def _row_of_each_node(graph: Graph, indicators: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Or -1. An indicator has a row only if it feeds just data, and no other indicator feeds those.

    It may feed them through 0/1 nodes of its own, as a species' inclusion does through its presence at each site.
    """
    row, below = np.full(graph.size, -1), graph.dependents(indicators[:, None])
    between = sets.intersection(below.indices, others)
    between = np.concatenate(
        [NO_NODES, *(between[which] for d, which, _ in graph.split(between) if d.law.distribution is BERNOULLI)]
    )
    further = below[:, between] @ graph.dependents(between[:, None])
    chained = further[:, between].sum(axis=1) > 0
    below = (below + further).tocoo()
    feeder, child = (x[graph.stochastic[below.col]] for x in (below.row, below.col))
    unknown = graph.latent[child] & ~np.isin(child, between)
    unfit = feeder[unknown | chained[feeder] | (np.bincount(child, minlength=graph.size)[child] > 1)]
    row[child] = np.where(np.isin(feeder, unfit), -1, feeder)
    if (row < 0).all() or not others.size:
        return row
    children = graph.dependents(others[:, None]).multiply(graph.stochastic[None]).tocsr()
    children.eliminate_zeros()
    others, starts = (x[np.diff(children.indptr) > 0] for x in (others, children.indptr[:-1]))
    while others.size:
        low, high = (end.reduceat(row[children.indices], starts) for end in (np.minimum, np.maximum))
        if np.array_equal(found := np.where(low == high, low, -1), row[others]):
            break
        row[others] = found
    return row
