"""Observations whose densities are the same function of the unknowns become one, with a weight.

Normal observations with the same parameters become two, which have their sufficient statistics.
"""

from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import Fingerprints, classes, mix
from crgraph.graph.graph import Graph
from crgraph.library.algebra import as_array
from crgraph.library.continuous import NORMAL
from crgraph.library.expression import ONE, Load
from crgraph.library.facts import table
from crgraph.rewrite.building import Builder, Outcome, flattened, lookup

_FEWEST_ROWS = 16
_MOST_LEFT = 0.5  # rows that have been picked out cost more each than a whole array


def merge_rows(graph: Graph, protected: np.ndarray) -> Outcome:
    builder, outcome = Builder(graph), Outcome(graph)
    if chosen := [d.take(np.flatnonzero(d.observed)) for d in graph.declarations if _may_merge(d)]:
        prints = Fingerprints(graph)
        for rows in chosen:
            is_normal = rows.law.distribution is NORMAL and not rows.law.truncated
            if merged := (_summarised(rows, prints) if is_normal else None) or _merged(rows, prints):
                builder.remove(rows.nodes)
                builder.add(merged.position, merged.loops, merged.target, merged.law, observed=True)
                outcome.done.append((rows.nodes, f"{len(rows.nodes):,} terms merged into {len(merged.nodes):,}"))
    return replace(outcome, graph=builder.finish()) if outcome.done else outcome


def _merged(rows: Declaration, prints: Fingerprints) -> Declaration | None:
    (found,) = prints.of(rows.loops, rows.law.log_density(rows.target))
    useful = np.flatnonzero(~found.equals(0))
    first, same = classes(found.code[useful])
    return (
        _weighted(rows.take(useful[first]), np.bincount(same)) if len(first) <= _MOST_LEFT * len(rows.nodes) else None
    )


def _summarised(rows: Declaration, prints: Fingerprints) -> Declaration | None:
    """Half of each group stands a standard deviation below its mean, and half above."""
    found = prints.of(rows.loops, *(as_array(argument).element for argument in rows.law.arguments))
    first, same = classes(mix(*(x.code for x in found)))
    if 2 * len(first) > _MOST_LEFT * len(rows.nodes):
        return None
    values, sizes = rows.loops.scope()(rows.element), np.bincount(same)
    means = np.bincount(same, values) / sizes
    spreads = np.sqrt(np.bincount(same, np.square(values - means[same])) / sizes)
    pairs = _weighted(rows.take(np.tile(first, 2)), np.tile(sizes / 2, 2))
    points = table(np.r_[means - spreads, means + spreads], rows.variable.name)
    return replace(pairs, target=Load(points, pairs.loops.counters))


def _weighted(rows: Declaration, weights: np.ndarray) -> Declaration:
    flat = flattened(rows)
    return replace(flat, definition=replace(flat.law, weight=lookup(weights, *flat.loops.counters)))


def _may_merge(declaration: Declaration) -> bool:
    """Not a law that a sampler reads as a constraint, or as the likelihood of one count."""
    if declaration.observed.sum() < _FEWEST_ROWS or not declaration.reads:
        return False
    law = declaration.law
    return not (
        law.weight is not ONE
        or law.distribution.formula
        or law.distribution.counted
        or law.distribution.unseen(declaration.target, *law.arguments)
    )
