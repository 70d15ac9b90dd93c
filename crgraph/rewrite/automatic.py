"""The rewrites that crgraph makes of its own accord, in their order, and its account of them."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from crgraph.graph import names, sets
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import State
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.rewrite.building import LateStart, Outcome, Pool
from crgraph.rewrite.included_only import included_only
from crgraph.rewrite.integrate import Integration, integrate
from crgraph.rewrite.merge_rows import merge_rows
from crgraph.rewrite.sum_counts import sum_counts
from crgraph.rewrite.sum_states import sum_states

# Each is given a graph, and the unknowns that must stay as they are.
REWRITES: dict[str, Callable[[Graph, np.ndarray], Outcome]] = {
    "sum_counts": sum_counts,
    "included_only": included_only,
    "sum_states": sum_states,
    "merge_rows": merge_rows,
}
INTEGRATE = "integrate"  # which is not exact, and so is made only on request


class Note(NamedTuple):
    nodes: str
    rewrite: str
    text: str


class Rewritten(NamedTuple):
    graph: Graph
    notes: tuple[Note, ...]
    start: State  # of the unknowns that have been added
    late_starts: tuple[LateStart, ...]
    pools: tuple[Pool, ...]
    integrated: bool


def rewrites_named(which: bool | str | Iterable[str]) -> frozenset[str]:
    if isinstance(which, bool):
        return frozenset(REWRITES if which else ())
    chosen = frozenset(names.split_names(which if isinstance(which, str) else list(which)))
    for name in sorted(chosen - REWRITES.keys()):
        fix = did_you_mean(name, REWRITES, f"choose from {', '.join(REWRITES)}.")
        raise ModelError(f"there is no rewrite called '{name}'", fix=fix)
    return chosen


def rewrite(
    graph: Graph,
    protected: np.ndarray,
    off: Collection[str],
    objection: Callable[[Graph], str],
    integration: Integration | None = None,
) -> Rewritten:
    """A rewrite is dropped if `objection` has anything to say against its result."""
    notes, start, late_starts, pools = list[Note](), State(), list[LateStart](), list[Pool]()
    steps, integrated = [step for step in REWRITES.items() if step[0] not in off], False
    if integration:  # after the counts, whose sums may lie inside an integral
        steps.insert(int("sum_counts" not in off), (INTEGRATE, partial(integrate, how=integration)))
    for name, apply in steps:
        if integrated and apply is included_only:  # a check of the integrals could not match its slots
            continue
        outcome = apply(graph, protected)
        if outcome.done and (reason := objection(outcome.graph)):
            outcome = Outcome(graph, missed=[(nodes, reason) for nodes, _ in outcome.done])
        notes += [Note(names.describe(graph, nodes), name, text) for nodes, text in outcome.done]
        notes += [Note(names.describe(graph, nodes), name, f"not applied: {text}") for nodes, text in outcome.missed]
        protected = sets.union(protected, outcome.protected)
        graph, start, pools = outcome.graph, start | outcome.start, pools + outcome.pools
        late_starts += outcome.late_starts
        integrated |= name == INTEGRATE and bool(outcome.done)
    return Rewritten(graph, tuple(notes), start, tuple(late_starts), tuple(pools), integrated)
