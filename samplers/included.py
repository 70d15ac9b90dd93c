"""The exact draw of the unseen individuals of a super-population: how many are included, and their effects.

Each row is drawn from its prior until it gives the data that were seen, a history of zeros. A row that is left out
always does, so those are skipped over in runs of geometric length.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.program import bring_up_to_date
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.codegen.target import Target, fields, run, statistics
from crgraph.graph.graph import Graph
from crgraph.library.expression import Expr
from crgraph.native.jit import floats_at
from crgraph.rewrite.included_only import CANDIDATES, Included
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.protocol import Plan
from crgraph.samplers.registry import Offer, hook, rule, sampler

_DRAW = int(Phase.DRAW)
_MOST_CANDIDATES = 100  # for each row. Giving up keeps the old values, with a chance that does not depend on them.


def obstacle(nodes: Nodes) -> str | None:
    fits = all(isinstance(declaration.law.distribution, Included) for declaration in nodes._declarations)
    return None if fits else "it is not a count that the rewrite included_only has made"


@sampler("included", discrete=True, obstacle=obstacle, metropolis=False)
def step(target: Target, rng: np.random.Generator, slots: int, candidates: int, log_chances: int) -> None:
    state, kept, count = floats_at(fields(target).state), floats_at(fields(target).work), target.values()
    size = int(target.upper[0, 0])
    width, rate = fields(target).work_rows // size, -math.log1p(-statistics(target)[0, 0])
    left, found = float(size), 0
    for tried in range(_MOST_CANDIDATES * size):
        left -= np.floor(rng.standard_exponential() / rate)
        if left <= 0:
            for row in range(width):
                for k in range(found):
                    state[slots + row * size + k] = kept[row * size + k]
            count[0, 0] = found
            target.set_values(count)
            return
        k = tried % CANDIDATES
        if k == 0:
            run(target, _DRAW, _DRAW, fields(target).out)
        if state[log_chances + k] > -rng.standard_exponential():
            for row in range(width):
                kept[row * size + found] = state[candidates + row * CANDIDATES + k]
            left, found = left - 1, found + 1


@hook("included")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    plans = []
    for count, _, _ in graph.split(nodes):
        made, (chance, _) = count.law.distribution, count.law.arguments
        assert isinstance(made, Included) and isinstance(chance, Expr)
        wanted = np.r_[graph.owner[made.candidates], graph.owner[made.log_chances]]
        sweeps = [replace(sweep, phase=Phase.DRAW) for sweep in bring_up_to_date(graph, wanted)]
        sweeps.append(Sweep(Phase.STATISTICS, count.loops, (chance,), np.zeros(1, int)))
        places = {"slots": made.slots, "candidates": made.candidates, "log_chances": made.log_chances}
        plans.append(Plan(Blanket(graph, count.nodes[None]), sweeps, work=made.slots.values.size, arguments=places))
    return plans


@rule("included", priority=99)
def where_only_the_included_are_carried(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        yield nodes, "exact, with their effects"
