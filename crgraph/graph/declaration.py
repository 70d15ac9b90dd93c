"""One record for each statement of a model, with all its instances as arrays."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crgraph.data.values import element_name
from crgraph.graph.interpreter import Context, Scope, ranges
from crgraph.language.errors import Position
from crgraph.language.limits import NODES
from crgraph.library.algebra import Value, as_array
from crgraph.library.distribution import Law
from crgraph.library.expression import Counter, Expr, Fold, Load, Op, Scan, Variable, as_expr

_READS_A_NODE = 4
Lengths = Mapping[Counter, Expr]  # inner counters, outermost first, each running from 1 to its length


@dataclass(frozen=True, eq=False)
class Loops:
    """The values that some counters take together: one column of `grid` for each instance."""

    counters: tuple[Counter, ...]
    grid: np.ndarray

    @classmethod
    def none(cls) -> Loops:
        return cls((), np.zeros((0, 1), int))

    def __len__(self) -> int:
        return self.grid.shape[1]

    def take(self, instances: np.ndarray) -> Loops:
        return Loops(self.counters, self.grid[:, instances])

    def nest(self, counter: Counter, starts: np.ndarray, lengths: np.ndarray) -> tuple[Loops, np.ndarray]:
        """With one more loop inside, and the instance that each new one comes from."""
        what, fix = "the slices that the model reads hold far more, in all, than", "keep running sums by a recursion."
        NODES.check(lengths.sum(dtype=float) / _READS_A_NODE, what, fix)
        owner, values = ranges(starts, lengths)
        return Loops((*self.counters, counter), np.vstack([self.grid[:, owner], values])), owner

    def over(self, lengths: Lengths) -> tuple[Loops, np.ndarray]:
        loops, owner = self, np.arange(len(self))
        for counter, length in lengths.items():
            loops, outer = loops.nest(counter, np.ones(len(loops), int), loops.scope().lengths(length))
            owner = owner[outer]
        return loops, owner

    def scope(self, context: Context | None = None) -> Scope:
        bound = dict(zip(self.counters, self.grid, strict=True))
        return Scope(context or Context()).child(np.zeros(len(self), int), bound)

    def describe(self, instance: int) -> str:
        """Such as " when i = 3, t = 2"."""
        pairs = zip(self.counters, self.grid[:, instance], strict=True)
        values = ", ".join(f"{counter.name} = {value}" for counter, value in pairs if counter.name.strip("_"))
        return f" when {values}" if values else ""


class Read(NamedTuple):
    """The cells that one Load may read. Instances that read the same ones form a group, and list them once."""

    load: Load
    group: np.ndarray  # for each instance
    reader: np.ndarray  # for each of `cells`, its group
    cells: np.ndarray
    single: bool  # one fixed cell for each instance, which is its own group


def read(loops: Loops, load: Load, lengths: Lengths) -> Read:
    anywhere = {d: Counter("_") for d, index in enumerate(load.indices) if not index.constant}
    fixed = Load(load.variable, tuple(anywhere.get(d, index) for d, index in enumerate(load.indices)))
    used = set(fixed.free)
    for counter, length in reversed(list(lengths.items())):
        if counter in used:
            used |= length.free
    inner = {counter: length for counter, length in lengths.items() if counter in used}
    inner |= {counter: as_expr(load.variable.shape[d]) for d, counter in anywhere.items()}
    group = np.arange(len(loops))
    if inner and len(loops) and not used.issuperset(loops.counters):
        key = np.zeros(len(loops), int)
        for counter, values in zip(loops.counters, loops.grid, strict=True):
            if counter in used:
                key = key * (np.ptp(values) + 1) + (values - values.min())
        _, representatives, group = np.unique(key, return_index=True, return_inverse=True)
        loops = loops.take(representatives)
    loops, reader = loops.over(inner)
    return Read(load, group, reader, loops.scope().cells(fixed), not inner)


def axes_of(value: Value) -> dict[Counter, Expr]:
    array = as_array(value)
    return dict(zip(array.axes, array.shape, strict=True))


def loads_in(expr: Expr, lengths: Lengths, seen: set[object]) -> Iterator[tuple[Load, Lengths]]:
    """Each Load, with the inner loops around it."""
    key = (expr, *lengths.items())
    if key in seen:
        return
    seen.add(key)
    if isinstance(expr, Load):
        yield expr, lengths
    if isinstance(expr, Fold | Scan):
        lengths = {**lengths, expr.counter: expr.length}
    only_checks = isinstance(expr, Op) and expr.name == "approximation"
    for child in expr.children[:1] if only_checks else expr.children:
        yield from loads_in(child, lengths, seen)


@dataclass(frozen=True, eq=False)
class Declaration:
    """`target <- definition` or `target ~ definition`, for each instance of `loops`. An instance is a node."""

    label: str
    position: Position
    loops: Loops
    target: Value  # a Load, or for a multivariate law an Array of one
    definition: Expr | Law
    nodes: np.ndarray
    observed: np.ndarray

    @property
    def stochastic(self) -> bool:
        return isinstance(self.definition, Law)

    @property
    def law(self) -> Law:
        assert isinstance(self.definition, Law)
        return self.definition

    @property
    def formula(self) -> Expr:
        assert isinstance(self.definition, Expr)
        return self.definition

    @property
    def inputs(self) -> tuple[Value, ...]:
        return self.law.inputs if self.stochastic else (self.formula,)

    @property
    def element(self) -> Load:
        element = as_array(self.target).element
        assert isinstance(element, Load)
        return element

    @property
    def variable(self) -> Variable:
        return self.element.variable

    def take(self, instances: np.ndarray) -> Declaration:
        return replace(
            self, loops=self.loops.take(instances), nodes=self.nodes[instances], observed=self.observed[instances]
        )

    @cached_property
    def written(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell that it defines, in order of instance: the instance, and the cell."""
        loops, owner = self.loops.over(axes_of(self.target))
        return owner, loops.scope().cells(self.element)

    @cached_property
    def widths(self) -> np.ndarray:
        return np.bincount(self.written[0], minlength=len(self.nodes))

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum(self.widths) - self.widths

    def cells(self, instances: np.ndarray) -> np.ndarray:
        return self.written[1][ranges(self._starts[instances], self.widths[instances])[1]]

    @cached_property
    def loads(self) -> list[tuple[Load, Lengths]]:
        seen: set[object] = set()
        return [pair for value in self.inputs for pair in loads_in(as_array(value).element, axes_of(value), seen)]

    def reads_of(self, variables: Container[Variable]) -> list[Read]:
        return [read(self.loops, load, lengths) for load, lengths in self.loads if load.variable in variables]

    @cached_property
    def reads(self) -> list[Read]:
        """Of the variables that hold unknowns."""
        return self.reads_of({load.variable for load, _ in self.loads if not load.variable.constant})

    def node_name(self, instance: int) -> str:
        cells = self.cells(np.array([instance]))
        return span_name(self.variable, cells[0], cells[-1])


def cell_name(variable: Variable, cell: int) -> str:
    return element_name(variable.name, tuple(map(int, np.unravel_index(cell, variable.shape))))


def span_name(variable: Variable, first: int, last: int) -> str:
    """Such as `p[2,1:3]`."""
    ends = zip(np.unravel_index(first, variable.shape), np.unravel_index(last, variable.shape), strict=True)
    indices = ",".join(f"{a + 1}" if a == b else f"{a + 1}:{b + 1}" for a, b in ends)
    return f"{variable.name}[{indices}]" if indices else variable.name
