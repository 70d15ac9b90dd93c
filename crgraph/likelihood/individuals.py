"""Whose data each node holds, for a bootstrap."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from crgraph.graph import names
from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import classes, mix
from crgraph.graph.graph import Graph, incidence
from crgraph.language.errors import ModelError
from crgraph.rewrite.effects import FEWEST_INDIVIDUALS, parts

_PLENTY = 20  # values of an outer loop, which then counts individuals even if a loop inside is longer


class Individuals(NamedTuple):
    of_node: np.ndarray  # from 0, or -1
    strata: list[np.ndarray]  # individuals that share no statement with the others, and are resampled apart
    description: str

    def resampled(self, rng: np.random.Generator) -> np.ndarray:
        """How often each is drawn."""
        drawn = np.concatenate([rng.choice(members, len(members)) for members in self.strata])
        return np.bincount(drawn, minlength=self.of_node.max() + 1).astype(float)


def individuals(graph: Graph, own: np.ndarray) -> Individuals:
    """Data belong together if `own` unknowns tie them, or if they have the same value of their outer loop's counter."""
    part = parts(graph, own)
    members = [np.flatnonzero((part >= 0) & graph.stochastic)]
    keys = [mix("part", part[members[0]])]
    for declaration, _, instances in graph.split(np.flatnonzero(graph.observed)):
        if (key := _by_counter(data := declaration.take(instances), part[data.nodes])) is not None:
            members, keys = [*members, data.nodes], [*keys, key]
    nodes, of_node = np.concatenate(members), np.full(graph.size, -1)
    of_node[nodes] = _joined(nodes, np.concatenate(keys))
    statement = np.zeros(len(nodes), int)
    for declaration, which, _ in graph.split(nodes):
        statement[which] = declaration.position.start
    stratum = np.zeros(of_node.max() + 1, int)
    stratum[of_node[nodes]] = _joined(of_node[nodes], statement)
    strata = [np.flatnonzero(stratum == number) for number in np.unique(stratum)]
    strata = [members for members in strata if len(members) > 1]  # one alone, such as a dzerohist, is always drawn
    if max(map(len, strata), default=0) < FEWEST_INDIVIDUALS:
        cause = f"a bootstrap needs a row of data for each of {FEWEST_INDIVIDUALS} or more independent individuals"
        position = graph.locate(int(np.argmax(graph.observed)))[0].position
        raise ModelError(cause, position, "for counts that are pooled over individuals, use the profile interval.")
    of_node[~np.isin(of_node, np.concatenate(strata))] = -1
    whose = names.describe(graph, np.flatnonzero(graph.observed & (of_node >= 0)))
    return Individuals(of_node, strata, f"{' and '.join(f'{len(x):,}' for x in strata)} individuals in {whose}")


def _by_counter(data: Declaration, part: np.ndarray) -> np.ndarray | None:
    if not data.law.distribution.normalised:
        return None
    tied, usable = part >= 0, list[tuple[int, np.ndarray | None]]()
    for counter, values in zip(data.loops.counters, data.loops.grid, strict=True):
        if len(np.unique(mix(part[tied], values[tied]))) == len(np.unique(part[tied])):
            usable.append((min(len(np.unique(values)), _PLENTY), mix(counter.name, values)))
    count, key = max(usable, key=lambda pair: pair[0], default=(0, None))
    return key if count >= FEWEST_INDIVIDUALS or tied.any() else None


def _joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each pair, the number of its connected set, where pairs that share either side are connected."""
    a, b = classes(left)[1], classes(right)[1] + len(left)
    return classes(connected_components(incidence(a, b, (2 * len(left),) * 2), directed=False)[1][a])[1]
