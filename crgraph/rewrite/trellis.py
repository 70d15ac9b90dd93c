"""Every path that the hidden nodes of a part can take, with those that the data rule out taken away.

A state holds the values that later factors will read. An edge gives one more node its value, and bears the factors
that this completes. For a chain this is the table of the forward algorithm, less its structural zeros.
"""

from typing import NamedTuple

import numpy as np

from crgraph.graph.fingerprint import Fingerprints, classes, code_of, mix
from crgraph.graph.interpreter import Context, ranges
from crgraph.rewrite.building import Obstacle
from crgraph.rewrite.hidden import Hidden

_MOST_STEPS, _MOST_VALUES, _MOST_AT_A_STEP = 500, 8 * 10**6, 4 * 10**5


class Edges(NamedTuple):
    """In order of step, and then of source."""

    place: np.ndarray  # of the node that it sets, in `Hidden.nodes`
    source: np.ndarray
    target: np.ndarray
    held: np.ndarray  # the source's values, and the new one


class Atoms(NamedTuple):
    """The log density of a factor on an edge, where it is not surely 0."""

    edge: np.ndarray
    factor: np.ndarray
    code: np.ndarray


def trellis(hidden: Hidden) -> tuple[Edges, Atoms]:
    """Of the first part of each kind."""
    if (steps := hidden.lengths.max()) > _MOST_STEPS:
        raise Obstacle(f"{steps:,} of them are tied together, and the limit is {_MOST_STEPS}")
    prints, width = Fingerprints(hidden.graph), hidden.column.max() + 1
    place = hidden.starts[hidden.kinds[0]]
    held, expiry = np.zeros((len(place), width)), np.full((len(place), width), -1)
    number, states, edge_count, room = np.arange(len(place)), len(place), 0, _MOST_VALUES // width
    all_edges, all_atoms = [], []
    while len(place):
        terms = hidden.count[place] * (1 + np.bincount(hidden.due, minlength=len(hidden.nodes))[place])
        room -= terms.sum()
        if room < 0 or np.bincount(place, terms).max() > _MOST_AT_A_STEP:
            raise Obstacle("together they can take too many values")
        source, value = ranges(hidden.low[place].astype(int), hidden.count[place].astype(int))
        place, held, expiry = place[source], held[source], expiry[source]
        cell = np.arange(len(place)), hidden.column[place]
        held[cell], expiry[cell] = value, hidden.expiry[place]
        _compute_formulas(hidden, place, held)
        possible, atoms = _weigh(hidden, prints, place, held)
        place, source, held, expiry = (x[possible] for x in (place, source, held, expiry))
        remembered = np.where(expiry > place[:, None], held, 0.0)
        first, target = classes(mix(place, *map(code_of, remembered.T)))
        all_edges.append(Edges(place, number[source], states + target, held))
        all_atoms.append(atoms._replace(edge=edge_count + atoms.edge))
        going_on = hidden.step[place[first]] + 1 < hidden.lengths[hidden.part[place[first]]]
        number, first = states + np.flatnonzero(going_on), first[going_on]
        states, edge_count = states + len(going_on), edge_count + len(place)
        place, held, expiry = place[first] + 1, remembered[first], expiry[first]
    kept = _leading_to_an_end(hidden, all_edges, states)
    edges = Edges(*(np.concatenate(column)[kept] for column in zip(*all_edges, strict=True)))
    if len(set(hidden.part[edges.place])) < len(hidden.kinds[0]):
        raise Obstacle("the data rule out all their values")
    return edges, _on(kept, Atoms(*map(np.concatenate, zip(*all_atoms, strict=True))))


def _compute_formulas(hidden: Hidden, place: np.ndarray, held: np.ndarray) -> None:
    for declaration, which, instances in hidden.graph.split(hidden.nodes[place]):
        if not declaration.stochastic:
            formulas, _ = hidden.in_states(declaration.take(instances), held[which])
            held[which, hidden.column[place[which]]] = formulas.loops.scope(Context(hidden.known))(formulas.formula)


def _weigh(hidden: Hidden, prints: Fingerprints, place: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, Atoms]:
    """Which edges may be possible, and their atoms."""
    low, high = (np.searchsorted(hidden.due, place, side) for side in ("left", "right"))
    edge, at = ranges(low, high - low)
    possible, codes, matters = np.ones(len(place), bool), np.zeros(len(edge), np.uint64), np.ones(len(edge), bool)
    for declaration, which, instances in hidden.graph.split(hidden.factors[at]):
        factor, _ = hidden.in_states(declaration.take(instances), held[edge[which]])
        law, x = factor.law, factor.target
        whole, *terms = prints.of(factor.loops, law.log_density(x), *law.log_terms(x))
        for part in (whole, *terms):
            possible[edge[which][part.known & ~np.isfinite(part.value)]] = False
        codes[which], matters[which] = whole.code, ~whole.equals(0)
    return possible, _on(possible, Atoms(edge[matters], hidden.factors[at[matters]], codes[matters]))


def _on(kept: np.ndarray, atoms: Atoms) -> Atoms:
    """The atoms of the edges in a mask, which are numbered afresh."""
    edge, factor, code = (column[kept[atoms.edge]] for column in atoms)
    return Atoms((np.cumsum(kept) - 1)[edge], factor, code)


def _leading_to_an_end(hidden: Hidden, steps: list[Edges], states: int) -> np.ndarray:
    leads_on, kept = np.zeros(states, bool), []
    for step, edges in reversed(list(enumerate(steps))):
        kept.append(leads_on[edges.target] | (hidden.lengths[hidden.part[edges.place]] == step + 1))
        leads_on[edges.source[kept[-1]]] = True
    return np.concatenate(kept[::-1])
