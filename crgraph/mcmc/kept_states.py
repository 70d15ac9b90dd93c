"""A run keeps its chains' states now and then. Draws of every unknown can be made from them later, if they are wanted.

Which draws are kept does not depend on the run's length, so an extended run keeps those of an unbroken one. The gap
between them doubles whenever the run's length does, so they grow only with its logarithm.
"""

import numpy as np

from crgraph.codegen.evaluator import Evaluator, cells_of, owners
from crgraph.graph.graph import Graph
from crgraph.library.expression import Variable
from crgraph.native.jit import compiled
from crgraph.results.blocks import release
from crgraph.results.draws import Recorded, WholeDraws

_MOST_DRAWS, _MOST_VALUES = 4096, 2**23  # of all chains together
_FEWEST = 8  # of a chain


def state_cells(graph: Graph) -> dict[Variable, np.ndarray]:
    """All that the rest of a chain's state follows from: the live unknowns, and slots that no node owns."""
    read = dict.fromkeys(load.variable for d in graph.declarations for load, _ in d.loads)
    slots = {x: np.arange(x.values.size) for x in read if not x.constant and x not in graph.owner}
    return cells_of(graph, np.flatnonzero(graph.latent & graph.live)) | slots


def most_kept(chains: int, width: int) -> int:
    """Of one chain's states, that are evenly spaced; 0 if they are too large for enough of them to be kept."""
    most = min(max(_MOST_DRAWS // chains, _FEWEST), _MOST_VALUES // (chains * max(width, 1)))
    return 2 ** int(np.log2(most)) if most >= _FEWEST else 0


@compiled
def gap_at(drawn: int, most: int) -> int:
    gap = 1
    while drawn > gap * most:
        gap *= 2
    return gap


def kept_among(drawn: int, most: int) -> np.ndarray:
    """The numbers of those that are kept among the first `drawn` draws, counting from 1."""
    numbers, gap = [np.arange(1, min(drawn, most) + 1)], 1
    while most and drawn > gap * most:
        numbers.append(np.arange(gap * most + 2 * gap, min(drawn, 2 * gap * most) + 1, 2 * gap))
        gap *= 2
    return np.concatenate(numbers)


def drawn_back(model: Graph, rewritten: Graph, states: np.ndarray, drawn: range, seed: int) -> WholeDraws | None:
    """`drawn` are the numbers of the run's draws that came from these chains, which may have begun late."""
    unknowns = cells_of(model, np.flatnonzero(model.latent))
    chains, widths = len(states), [len(cells) for cells in unknowns.values()]
    kept = most_kept(chains, states.shape[2])
    if not (most := min(kept, most_kept(chains, sum(widths)))):
        return None
    numbers = kept_among(len(drawn), kept)[: states.shape[1]]
    rows = np.flatnonzero(numbers % gap_at(len(drawn), most) == 0)
    if not (rows.size and unknowns):
        return None
    known = rewritten.live & rewritten.stochastic
    draw = Evaluator(rewritten, owners(rewritten, unknowns), known, state_cells(rewritten), unknowns)
    table, rng = np.empty((chains, len(rows), sum(widths))), np.random.default_rng([seed, 1])
    for chain in range(chains):
        table[chain] = draw(states[chain, rows], rng)
        release([states])
    parts = np.split(table, np.cumsum(widths)[:-1], axis=2)
    recorded = {
        x.name: Recorded(x.shape, cells, part, np.zeros(len(cells), bool), x.facts.integer)
        for (x, cells), part in zip(unknowns.items(), parts, strict=True)
    }
    return WholeDraws(drawn.start + numbers[rows] - 1, recorded)
