"""Finds the random effects that can be taken apart from their location and their scale.

They are normal on the free scale. Their location is linear in other values, and their precision is a power of one.
Both are found by trying values in the interpreter, so any way of writing them will do. A wrong guess costs only speed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from crgraph.codegen.blanket import Blanket
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import incidence
from crgraph.graph.interpreter import Context, State
from crgraph.graph.state import blank_state, update
from crgraph.library.algebra import as_array
from crgraph.library.expression import Expr, Load, Variable, walk
from crgraph.library.gaussian import NORMALS
from crgraph.samplers.curvature import colours

_NORMAL_ON_THE_FREE_SCALE = ("dnorm", "dlnorm")
_DEEPEST = 12  # a longer series stays centred: each of its steps would be tied to all the others
_MOST_PARENTS = 40


class Hierarchy(NamedTuple):
    """Values are numbered as in the unit. The rest have an entry for each effect, and parents come first."""

    effects: np.ndarray
    weights: sparse.csr_array  # the location is offset + weights @ free values
    offsets: np.ndarray
    scales: np.ndarray  # the precision is multiple * base^power, of this value
    multiples: np.ndarray
    powers: np.ndarray  # the base is the value if that must be positive, and otherwise exp of its free value

    def take(self, chosen: np.ndarray) -> "Hierarchy":
        return Hierarchy(*(field[chosen] for field in self))

    def reach(self) -> sparse.csr_array:
        """For each value, the standardised values that it is computed from."""
        width = self.weights.shape[1]
        rows, columns = self.weights.nonzero()
        direct = incidence(np.r_[self.effects[rows], self.effects], np.r_[columns, self.scales], (width, width))
        reach = sparse.eye_array(width, dtype=bool, format="csr")
        while (further := reach + direct @ reach).nnz > reach.nnz:
            reach = further
        return reach


def value_nodes(blanket: Blanket) -> np.ndarray:
    """The node that each of the unit's values belongs to."""
    return blanket.by_value(lambda d, instances: np.repeat(d.nodes[instances], d.widths[instances]))


def has_scale(declaration: Declaration) -> bool:
    """Then it is the second argument that sets the spread."""
    distribution = declaration.law.distribution
    return distribution.location_scale is not None or distribution.name == "dlnorm" or distribution in NORMALS


def scale_values(blanket: Blanket) -> np.ndarray:
    """A mask of the unit's values, by whole variables: those that the spread of some law depends on."""
    read = [as_array(d.law.arguments[1]).element for d, _, _ in blanket.laws if has_scale(d)]
    found: set[Variable] = set()
    while new := {x.variable for x in walk(*read) if isinstance(x, Load)} - found:
        found |= new
        read = [as_array(d.formula).element for d, _, _ in blanket.formulas if d.variable in new]
    return blanket.by_value(lambda d, instances: np.full(d.widths[instances].sum(), d.variable in found))


def find_hierarchy(blanket: Blanket, readers: sparse.csr_array) -> Hierarchy:
    """`readers` has a row for each value: the nodes whose laws read it."""
    graph, nodes = blanket.graph, value_nodes(blanket)
    lower, upper = blanket.bounds()
    normal = np.zeros(graph.size, bool)
    for declaration, instances, _ in blanket.own:
        law = declaration.law
        normal[declaration.nodes[instances]] = law.distribution.name in _NORMAL_ON_THE_FREE_SCALE and not law.truncated
    parents = readers.T.tocsr()[nodes]
    counts = np.diff(parents.indptr)
    effects = np.flatnonzero(normal[nodes] & (counts > 0) & (counts <= _MOST_PARENTS))
    parents, trial = parents[effects], _Trial(blanket, nodes[effects])
    rows, columns = parents.nonzero()

    # Parents of one effect differ in colour, so one trial for each colour shows the part that each plays.
    colour, start = colours(parents.T @ parents), np.zeros(len(nodes))
    offsets, logs = trial(from_free(start, lower, upper))
    slopes, rises = np.zeros(len(rows)), np.zeros(len(rows))
    for chosen in np.unique(colour[columns]):
        locations, moved = trial(from_free(1.0 * (colour == chosen), lower, upper))
        own = colour[columns] == chosen
        slopes[own], rises[own] = (locations - offsets)[rows[own]], (moved - logs)[rows[own]]
    weights = sparse.csr_array((slopes, (rows, columns)), shape=parents.shape)
    weights.eliminate_zeros()
    scales, rise = np.zeros(len(effects), int), np.zeros(len(effects))
    scales[rows[rises != 0]], rise[rows[rises != 0]] = columns[rises != 0], rises[rises != 0]

    def log_base(free: np.ndarray) -> np.ndarray:
        return np.log(from_free(free, lower, upper), out=free.copy(), where=lower >= 0)[scales]

    powers = (rise / (log_base(start + 1) - log_base(start))).round(6)
    logs = logs - powers * log_base(start)
    test = np.random.default_rng(0).uniform(-1, 1, len(nodes))
    locations, moved = trial(from_free(test, lower, upper))
    fits = np.isclose(locations, offsets + weights @ test) & np.isclose(
        moved, logs + powers * log_base(test), 1e-4, 1e-4
    )
    found = Hierarchy(effects, weights, offsets, scales, np.exp(logs), powers).take(np.flatnonzero(fits & (rise != 0)))
    return _parents_first(found.take(np.flatnonzero(~np.isin(found.effects, found.scales))))


def _parents_first(found: Hierarchy) -> Hierarchy:
    among, depths = found.weights[:, found.effects] != 0, np.zeros(len(found.effects), int)
    deeper = np.ones(len(depths), bool)
    for _ in range(_DEEPEST):
        deeper = among @ deeper
        depths += deeper
    kept = np.flatnonzero(~np.isin(found.scales, found.scales[deeper]))
    return found.take(kept[np.argsort(depths[kept], kind="stable")])


def from_free(free: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """As in free_scale.py, for NumPy."""
    with np.errstate(all="ignore"):
        one_sided = np.where(
            lower > -np.inf, lower + np.exp(free), np.where(upper < np.inf, upper - np.exp(-free), free)
        )
        return np.where(np.isfinite(upper - lower), lower + (upper - lower) / (1 + np.exp(-free)), one_sided)


class _Trial:
    """The locations and log precisions of some nodes, at given values of the unit; NaN if they need other unknowns."""

    def __init__(self, blanket: Blanket, nodes: np.ndarray) -> None:
        self._graph, self._nodes = blanket.graph, nodes
        self._variables = list(dict.fromkeys(part.declaration.variable for part in blanket.own))
        self._kinds = blanket.by_value(lambda d, k: np.full(d.widths[k].sum(), self._variables.index(d.variable)))
        self._cells = blanket.by_value(lambda d, instances: d.cells(instances))
        through = ~self._graph.stochastic
        through[nodes] = True
        self._above = self._graph.ancestors(nodes, through)

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state = blank_state(self._graph)
        for kind, variable in enumerate(self._variables):
            state[variable][self._cells[self._kinds == kind]] = values[self._kinds == kind]
        update(self._graph, state, self._above)
        with np.errstate(all="ignore"):
            return self._argument(0, state), np.log(self._argument(1, state))

    def _argument(self, place: int, state: State) -> np.ndarray:
        found = np.zeros(len(self._nodes))
        for declaration, which, instances in self._graph.split(self._nodes):
            argument = declaration.law.arguments[place]
            assert isinstance(argument, Expr)
            found[which] = declaration.loops.take(instances).scope(Context(state))(argument)
        return found
