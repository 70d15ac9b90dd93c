"""Observations whose densities are the same function of the unknowns become one, with a weight."""

from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import Fingerprints, classes
from crgraph.graph.graph import Graph
from crgraph.library.expression import ONE
from crgraph.rewrite.building import Builder, Outcome, flattened, lookup

_FEWEST_ROWS = 16
_MOST_LEFT = 0.5  # rows that have been picked out cost more each than a whole array


def merge_rows(graph: Graph, protected: np.ndarray) -> Outcome:
    builder, outcome = Builder(graph), Outcome(graph)
    chosen = [d.take(np.flatnonzero(d.observed)) for d in graph.declarations if _may_merge(d)]
    prints = Fingerprints(graph) if chosen else None
    for rows in chosen:
        assert prints is not None
        law = rows.law
        (found,) = prints.of(rows.loops, replace(law, weight=ONE).log_density(rows.target))
        useful = np.flatnonzero(~found.equals(0))
        first, same = classes(found.code[useful])
        if len(first) <= _MOST_LEFT * len(rows.nodes):
            merged = flattened(rows.take(useful[first]))
            weight = lookup(np.bincount(same, rows.loops.scope()(law.weight)[useful]), *merged.loops.counters)
            builder.remove(rows.nodes)
            builder.put(replace(merged, definition=replace(merged.law, weight=weight)))
            outcome.done.append((rows.nodes, f"{len(rows.nodes):,} terms merged into {len(first):,}"))
    return replace(outcome, graph=builder.finish()) if outcome.done else outcome


def _may_merge(declaration: Declaration) -> bool:
    """Not a law that a sampler reads as a constraint, or as the likelihood of one count."""
    if declaration.observed.sum() < _FEWEST_ROWS or not declaration.reads:
        return False
    law = declaration.law
    return not (
        law.distribution.formula
        or law.distribution.counted
        or law.distribution.unseen(declaration.target, *law.arguments)
    )
