"""Sums over many rows whose states are alike, from how many of the rows take each path.

So the rows of zeros in an open population cost a multinomial draw, however many they are. The counts do not say which
row took which path, so they are used only if nothing else that is monitored depends on those rows' states.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.fingerprint import Fingerprints, mix, pooled
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.state import blank_state, update
from crgraph.library.algebra import Array, total
from crgraph.library.distribution import Law
from crgraph.library.expression import Counter, Expr, Facts, Fold, Load, Variable, substitute, walk
from crgraph.library.facts import datum, is_draw
from crgraph.library.multivariate import MULTINOMIAL
from crgraph.rewrite.building import Builder, Pool, flattened, lookup, mask_of
from crgraph.rewrite.store import stored


class _Sum(NamedTuple):
    reader: Declaration  # in one loop
    fold: Fold
    terms: Declaration  # in that loop and then the sum's own


def with_pools(graph: Graph, pools: Iterable[Pool], wanted: np.ndarray) -> Graph:
    for pool in pools:
        if (needed := graph.needed_for(wanted))[pool.states].any() and not np.isin(wanted, pool.states).any():
            changed = _pooled(graph, pool, list(_long_sums(graph, needed, len(pool.states))))
            graph = graph if changed.needed_for(wanted)[pool.states].any() else changed
    return graph


def _long_sums(graph: Graph, needed: np.ndarray, fewest: int) -> Iterator[_Sum]:
    node = graph.node_count
    for declaration, _, instances in graph.split(np.flatnonzero(needed & ~graph.stochastic)):
        if not any(map(_is_sum, walk(declaration.formula))):
            continue
        reader = flattened(declaration.take(instances))
        for fold in walk(reader.formula):
            if isinstance(fold, Fold) and _is_sum(fold) and fold.free <= set(reader.loops.counters):
                body: Expr = fold
                lengths: dict[Counter, Expr] = {}
                while isinstance(body, Fold) and _is_sum(body):
                    lengths[body.counter], body = body.length, body.body
                loops, owner = reader.loops.over(lengths)
                if np.bincount(owner).max(initial=0) >= fewest:
                    yield _Sum(reader, fold, stored(reader, loops, body, node))
                    node += len(loops)


def _is_sum(expr: Expr) -> bool:
    return isinstance(expr, Fold) and expr.kind == "sum" and expr.length.constant and not expr.constant


def _pooled(graph: Graph, pool: Pool, sums: list[_Sum]) -> Graph:
    builder, (size, _), count = Builder(graph), pool.states.shape, datum(len(pool.paths))
    taking = Variable.unknown("the rows that take each path", (len(pool.paths),), Facts(0, size, integer=True))
    law = Law(MULTINOMIAL, (Array.of([count], pool.chance), datum(size)))
    position = graph.locate(pool.states[0, 0])[0].position
    builder.add(position, Loops.none(), Array.of([count], lambda path: Load(taking, (path,))), law)

    def over_paths(values: np.ndarray, *indices: Expr) -> Expr:
        return total(count, lambda path: Load(taking, (path,)) * lookup(values, *indices, path))

    for variable, cell, column in pool.tallies:
        declaration, instance = graph.locate(graph.owner[variable][cell])
        builder.put(replace(declaration.take(np.array([instance])), definition=over_paths(pool.paths[:, column])))
    changes: dict[Declaration, dict[Expr, Expr]] = {}
    for (reader, fold, terms), member, values in _by_path(graph, pool, sums):
        others = _sum_of(reader, terms, member < 0)
        changes.setdefault(reader, {})[fold] = others + over_paths(values, *reader.loops.counters)
    for reader, folds in changes.items():
        builder.put(replace(reader, definition=substitute(reader.formula, folds)))
    return builder.finish()


def _by_path(graph: Graph, pool: Pool, sums: list[_Sum]) -> Iterator[tuple[_Sum, np.ndarray, np.ndarray]]:
    """The sums to which every member adds the same function of its own path, and of nothing else.

    With each, the member that each term reads, or -1; and what a member adds, by instance and path.
    """
    kept = np.concatenate([NO_NODES, *(x.terms.nodes for x in sums)])
    graph = Graph([*graph.declarations, *(x.terms for x in sums)], kept)
    (size, length), states = pool.states.shape, pool.states.ravel()
    below, outside = graph.dependents(pool.states).tocoo(), ~mask_of(graph, states)
    members, member = np.bincount(below.col, minlength=graph.size), np.full(graph.size, -1)
    member[below.col] = below.row
    draws = [d.nodes for d in graph.declarations if not d.stochastic and any(map(is_draw, walk(d.formula)))]
    random = (graph.latent | mask_of(graph, np.concatenate([NO_NODES, *draws]))) & outside
    prints = Fingerprints(graph, states, mix("step", np.tile(np.arange(length), size)))
    # The first members each take one of the paths.
    state, example = blank_state(graph), np.resize(pool.paths, pool.states.shape).ravel()
    for declaration, which, instances in graph.split(states):
        state[declaration.variable][declaration.cells(instances)] = example[which]
    for found in sums:
        own = found.terms.take(np.flatnonzero(members[found.terms.nodes]))
        above = graph.ancestors(own.nodes, through=outside)
        if not own.nodes.size or members[own.nodes].max() > 1 or (above & random).any():
            continue
        cell, shape = (own.loops.grid[0] - 1) * size + member[own.nodes], (len(found.reader.nodes), size)
        codes = pooled(prints.of(own.loops, own.formula)[0].code, cell, shape[0] * size).reshape(shape)
        if (codes == codes[:, :1]).all():
            update(graph, state, above & outside)
            values = np.bincount(cell, state[own.variable][own.written[1]], codes.size).reshape(shape)
            if np.isfinite(values).all():
                yield found, member[found.terms.nodes], values[:, : len(pool.paths)]


def _sum_of(reader: Declaration, terms: Declaration, chosen: np.ndarray) -> Expr:
    """Of the terms in a mask, for each instance of the reader."""
    (outer, *inner), (owner, *grid) = terms.loops.counters, terms.loops.grid[:, chosen]
    lengths = np.bincount(owner - 1, minlength=len(reader.nodes))
    starts = lookup(np.cumsum(lengths) - lengths, outer)

    def term(k: Expr) -> Expr:
        return substitute(terms.formula, {c: lookup(row, starts + k) for c, row in zip(inner, grid, strict=True)})

    return total(lookup(lengths, outer), term) if chosen.any() else datum(0)
