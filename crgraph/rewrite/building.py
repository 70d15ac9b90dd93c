"""What the automatic rewrites are built with: their result, lookup tables, and new declarations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.interpreter import State
from crgraph.language.errors import Position
from crgraph.library.algebra import Value, as_array, rewrite_value
from crgraph.library.distribution import Law
from crgraph.library.expression import Counter, Expr, Facts, Load, Variable, substitute
from crgraph.library.facts import datum, table
from crgraph.rewrite.inline import counters_for, inline, with_definition

_MOST_SOURCES = 8
LateStart = Callable[[State], State]  # of added unknowns, from a start of the model as it is written


class Obstacle(Exception):
    """Why a rewrite cannot take some nodes, as a clause about them."""

    def __init__(self, reason: str, nodes: np.ndarray = NO_NODES) -> None:
        self.reason, self.nodes = reason, nodes


class Pool(NamedTuple):
    """Many rows whose summed-out states are alike, and have few paths."""

    states: np.ndarray  # nodes, with a row for each member
    paths: np.ndarray  # their values, with a row for each path
    chance: Callable[[Expr], Expr]  # of a path, given the rest
    tallies: list[tuple[Variable, int, int]]  # a variable's cell that counts the ones in a column of `states`


@dataclass
class Outcome:
    """A rewrite's new graph, and in words what it did to which nodes of the old one, or why it did not."""

    graph: Graph
    done: list[tuple[np.ndarray, str]] = field(default_factory=list)
    missed: list[tuple[np.ndarray, str]] = field(default_factory=list)
    start: State = field(default_factory=dict)  # of the unknowns that it has added
    late_starts: list[LateStart] = field(default_factory=list)
    protected: np.ndarray = field(default_factory=NO_NODES.copy)  # unknowns that later rewrites must leave
    pools: list[Pool] = field(default_factory=list)
    origins: list[np.ndarray] = field(default_factory=list)  # as a Builder's


class Builder:
    """Changes to a graph. Nodes keep their numbers, and new ones come after them."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._next = graph, graph.node_count
        self._added: list[Declaration] = []
        self._removed = [NO_NODES]
        self.origins: list[np.ndarray] = []  # a row of new terms, and a row with an old node for each time they count

    def trace(self, terms: np.ndarray, origins: np.ndarray) -> None:
        """A bootstrap must know whose data a new term holds."""
        self.origins.append(np.array([terms, origins]))

    def remove(self, nodes: np.ndarray) -> None:
        self._removed.append(nodes)

    def put(self, declaration: Declaration) -> None:
        """In place of the nodes with its numbers."""
        self.remove(declaration.nodes)
        self._added.append(declaration)

    def add(
        self, position: Position, loops: Loops, target: Value, definition: Expr | Law, observed: bool = False
    ) -> Declaration:
        nodes, self._next = self._next + np.arange(len(loops)), self._next + len(loops)
        element = as_array(target).element
        assert isinstance(element, Load)
        label, flags = element.variable.name, np.full(len(loops), observed)
        self._added.append(Declaration(label, position, loops, target, definition, nodes, flags))
        return self._added[-1]

    def store(self, name: str, position: Position, loops: Loops, formula: Expr, known: Facts | None = None) -> Variable:
        """A new array, whose indices are the counters of `loops`."""
        variable = Variable.unknown(name, tuple(map(int, loops.grid.max(axis=1, initial=0))), known or Facts())
        self.add(position, loops, Load(variable, loops.counters), formula)
        return variable

    def add_term(self, position: Position, loops: Loops, law: Law) -> Declaration:
        """A potential, for each instance of loops that count from 1."""
        unused = table(np.zeros(tuple(loops.grid.max(axis=1, initial=0))), law.distribution.name)
        return self.add(position, loops, Load(unused, loops.counters), law, observed=True)

    def finish(self) -> Graph:
        gone = np.zeros(self._next, bool)
        gone[np.concatenate(self._removed)] = True
        left = (d.take(np.flatnonzero(~gone[d.nodes])) if gone[d.nodes].any() else d for d in self._graph.declarations)
        return Graph([*left, *self._added], self._graph.kept)


def counting(count: int, start: int = 1) -> tuple[Loops, Counter]:
    counter = Counter("_")
    return Loops((counter,), np.arange(start, start + count)[None]), counter


def lookup(values: np.ndarray, *indices: Expr) -> Expr:
    return Load(table(np.asarray(values, float)), indices)


def rewritten(declaration: Declaration, change: Callable[[Expr], Expr]) -> Declaration:
    """With every expression changed: the definition, the target, and the lengths of their arrays."""
    return replace(with_definition(declaration, change), target=rewrite_value(declaration.target, change))


def law_behind(source: Declaration, load: Load) -> Law | None:
    """Of the node that `load` reads, in the reader's counters; if its indices can be solved for the source's."""
    counters = counters_for(source, load)
    return None if counters is None else rewritten(source, lambda expr: substitute(expr, counters)).law


def flattened(declaration: Declaration, counter: Counter | None = None) -> Declaration:
    """In one loop over its instances, however scattered they are. Its old counters are looked up."""
    counter = Counter("_") if counter is None else counter
    loops = Loops((counter,), np.arange(1, len(declaration.nodes) + 1)[None])
    rows = zip(declaration.loops.counters, declaration.loops.grid, strict=True)
    old = {c: lookup(row, counter) if not row.size or np.ptp(row) else datum(row[0]) for c, row in rows}
    return replace(rewritten(declaration, lambda expr: substitute(expr, old)), loops=loops)


def with_constant_target(observed: Declaration) -> Declaration:
    """Its values in a table of their own, since its variable may have gaps. Kernels know a table of all 0 or all 1."""
    if not isinstance(observed.target, Load):
        return observed
    variable, cells = observed.variable, observed.written[1]
    values = np.full(variable.values.size, first := variable.values[cells[0]])
    values[cells] = variable.values[cells]
    known = table(values.reshape(variable.shape), variable.name)
    if first in (0, 1) and (values == first).all():
        known.facts = Facts(first, first, integer=True, finite=True)
    return replace(observed, target=Load(known, observed.target.indices))


def without_formulas(graph: Graph, unwanted: Callable[[Graph], np.ndarray]) -> Graph:
    """Inline the live formulas in the mask that `unwanted` gives. Raises Obstacle if some must stay."""
    before = graph.size
    while (left := np.flatnonzero((unwanted(graph) & graph.live)[: graph.node_count])).size:
        if left.size == before:
            how = "defined step by step, read by an unknown index, or part of a vector that several statements fill"
            raise Obstacle(f"{graph.name(left[0])} is {how}", left)
        graph, before = _split_by_source(graph, left), left.size
        graph = inline(graph, only=[declaration for declaration, _, _ in graph.split(left)])
    return graph


def _split_by_source(graph: Graph, formulas: np.ndarray) -> Graph:
    """So that each load of these formulas reads the work of one statement, which can then take its place."""
    variables = {declaration.variable for declaration, _, _ in graph.split(formulas)}
    source = np.full(graph.node_count + 1, -1)
    for number, declaration in enumerate(graph.declarations):
        source[declaration.nodes] = number
    changes = {}
    for declaration in graph.declarations:
        reads = [x for x in declaration.reads if x.single and x.load.variable in variables]
        if reads and graph.live[declaration.nodes].any():
            parts = groups([source[graph.owner[x.load.variable][x.cells]] for x in reads])
            if 1 < len(parts) <= _MOST_SOURCES:
                changes[declaration] = [declaration.take(part) for part in parts]
    return graph.replacing(changes) if changes else graph


def groups(keys: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The places at which all the keys are the same, for each combination."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order], axis=1).any(axis=0)) + 1)


def mask_of(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    mask = np.zeros(graph.size, bool)
    mask[nodes] = True
    return mask


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
