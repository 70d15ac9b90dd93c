"""The exact draw of the unseen individuals of a super-population: how many are included, and their effects.

Each row is drawn from its prior until it gives the data that were seen, a history of zeros. A row that is left out
always does, so those are skipped over in runs of geometric length.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from crgraph.codegen.blanket import Blanket
from crgraph.codegen.program import bring_up_to_date
from crgraph.codegen.sweep import Phase, Sweep
from crgraph.codegen.target import Target, fields, run, statistics
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import Graph
from crgraph.language.errors import warn
from crgraph.library.expression import Expr, Variable
from crgraph.native.jit import floats_at, internal
from crgraph.rewrite.included_only import Included
from crgraph.rewrite.slots import CANDIDATES, Slots
from crgraph.samplers.nodes import Nodes
from crgraph.samplers.protocol import Plan
from crgraph.samplers.registry import Offer, hook, rule, sampler

_DRAW = int(Phase.DRAW)
_MOST_CANDIDATES = 100  # for each row. Giving up keeps the old values, with a chance that does not depend on them.
TRIES, GIVEN_UP = range(2)  # the start of the memory
_OFTEN = 0.9
ONLY_BY_REWRITE = "only the rewrite included_only assigns it, and a choice of yours for the node stops that rewrite"


def obstacle(nodes: Nodes) -> str | None:
    fits = all(isinstance(declaration.law.distribution, Included) for declaration in nodes._declarations)
    return None if fits else ONLY_BY_REWRITE


@sampler("included", discrete=True, obstacle=obstacle, metropolis=False)
def step(target: Target, rng: np.random.Generator, slots: int, candidates: int, log_chances: int, width: int) -> None:
    state, count, size = floats_at(fields(target).state), target.values(), int(target.upper[0, 0])
    kept = floats_at(fields(target).work)
    left, found, rate = float(size), 0, -math.log1p(-statistics(target)[0, 0])
    target.memory[0, TRIES] += 1.0
    for tried in range(_MOST_CANDIDATES * size):
        left -= np.floor(rng.standard_exponential() / rate)
        if left <= 0:
            for row in range(width):
                for k in range(found):
                    state[slots + row * size + k] = kept[row * size + k]
            count[0, 0] = found
            target.set_values(count)
            return
        if missed(target, rng, tried, candidates, log_chances, fields(target).work + 8 * found, width, size):
            left, found = left - 1, found + 1
    target.memory[0, GIVEN_UP] += 1.0


@internal
def missed(
    target: Target,
    rng: np.random.Generator,
    tried: int,
    candidates: int,
    log_chances: int,
    slot: int,
    width: int,
    size: int,
) -> bool:
    """Whether one more candidate gives the rows' data. If it does, it is put in the column at the address `slot`."""
    state, k = floats_at(fields(target).state), tried % CANDIDATES
    if k == 0:
        run(target, _DRAW, _DRAW, fields(target).out)
    if not state[log_chances + k] > -rng.standard_exponential():
        return False
    for row in range(width):
        floats_at(slot)[row * size] = state[candidates + row * CANDIDATES + k]
    return True


def candidate_sweeps(graph: Graph, slots: Slots) -> list[Sweep]:
    wanted = np.r_[graph.owner[slots.candidates], graph.owner[slots.log_chances]]
    return [replace(sweep, phase=Phase.DRAW) for sweep in bring_up_to_date(graph, wanted)]


def places(slots: Slots) -> dict[str, Variable | int]:
    arrays = {"slots": slots.effects, "candidates": slots.candidates, "log_chances": slots.log_chances}
    return {**arrays, "width": slots.effects.shape[0]}


def warn_if_frozen(count: Declaration, memory: np.ndarray) -> None:
    if memory[0, GIVEN_UP] > _OFTEN * memory[0, TRIES]:
        cause = f"{count.label} hardly moved, so the draws cannot be trusted: the model demands individuals that were "
        cause += "never seen, though one from their prior almost always would be"
        warn(cause, count.position, "check the prior of their number. If it is right, use --no-rewrite included_only.")


@hook("included")
def plan(graph: Graph, nodes: np.ndarray) -> list[Plan]:
    plans = []
    for count, _, _ in graph.split(nodes):
        made, (chance, _) = count.law.distribution, count.law.arguments
        assert isinstance(made, Included) and isinstance(chance, Expr)
        sweeps = [
            *candidate_sweeps(graph, made.slots),
            Sweep(Phase.STATISTICS, count.loops, (chance,), np.zeros(1, int)),
        ]
        blanket, work = Blanket(graph, count.nodes[None]), made.slots.effects.values.size
        plans.append(Plan(blanket, sweeps, [0.0, 0.0], work, places(made.slots), review=partial(warn_if_frozen, count)))
    return plans


@rule("included", priority=99)
def where_only_the_included_are_carried(free: Nodes) -> Iterator[Offer]:
    for nodes in free.by_statement():
        yield nodes, "exact, with their effects"
