"""The variables of a block: the shape of each, which statement defines each element, and the values that data fix.

Statements come in any order, and a loop's bounds may rest on other statements, so each fact is worked out when it is
first needed.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import networkx as nx
import numpy as np

from crgraph.data.values import Datum, describe_shape, long_dimensions
from crgraph.graph import arguments, checks, flow, undeclared
from crgraph.graph.declaration import cell_name
from crgraph.graph.lowering import Lowering, Need
from crgraph.graph.unknown_names import inverse_of
from crgraph.language import syntax
from crgraph.language.errors import ModelError, Position, did_you_mean, warn
from crgraph.language.faults import Consequence, NeedsData
from crgraph.language.limits import NODES
from crgraph.language.syntax import Statement
from crgraph.library.algebra import Array, Value, as_array
from crgraph.library.distribution import Law
from crgraph.library.expression import NAN, Expr, Load, Variable
from crgraph.library.facts import table
from crgraph.library.functions import FUNCTIONS

Shape = tuple[int, ...]


class Variables:
    def __init__(
        self,
        program: syntax.Program,
        statements: Sequence[Statement],
        data: Mapping[str, Datum],
        inits: Mapping[str, Datum],
        faulty: Container[syntax.Relation],
        compute: Callable[[list[Statement], list[Variable]], None],
    ) -> None:
        self._statements, self._data, self._inits, self._compute = statements, data, inits, compute
        self._faulty, self._unread = faulty, program.unread
        self._stated = {name.name: name for name in program.declared}
        self._defining: dict[str, list[Statement]] = {}
        self._ranks: dict[str, set[int]] = {}  # the numbers of indices that each name is written with
        for statement in statements:
            self._defining.setdefault(statement.name, []).append(statement)
            for name in (name for name in statement.mentions() if name.indices):
                self._ranks.setdefault(name.name, set()).add(len(name.indices or ()))
        self._formulas = flow.name_flow(statement for statement in statements if not statement.stochastic)
        self._formulas.add_nodes_from(self._defining)
        self._recursions = {name: group for group in nx.strongly_connected_components(self._formulas) for name in group}
        self._lowerings: dict[tuple[syntax.Enclosure, ...], Lowering] = {(): Lowering(self, program.dialect or "jags")}
        self._shapes: dict[str, Shape] = {}
        self._definers: dict[str, np.ndarray] = {}
        self._variables: dict[str, Variable] = {}
        self._tables: dict[str, Variable] = {}
        self._computed: set[str] = set()
        self._values = 0.0  # in the variables that the statements define
        self.held: dict[str, Position] = {}  # the variables that took some initial values as constants, and where
        self.picks: dict[syntax.Name, tuple[Load, np.ndarray]] = {}  # the gaps that unknown indices may lead to
        self._pending: set[tuple[str, str]] = set()
        self._failed: dict[tuple[str, str], ModelError] = {}

    @cached_property
    def _bare_ranks(self) -> dict[str, int]:
        return flow.known_ranks(self._statements)

    def all(self) -> dict[str, Variable]:
        """Those that the statements define, in their order, and then the data that they use."""
        defined = (name for name in self._defining if self._running(name) or name in self._variables)
        given = (name for name in self._data if name in self._shapes)
        return {name: self.named(name) for name in (*defined, *given)}

    # What Lowering asks of us.

    def variable(self, name: syntax.Name, need: Need, counters: Sequence[str]) -> Variable:
        if error := self._missing(name, counters):
            raise error
        shape = self._shape(name.name)
        if need is Need.SHAPE:
            return Variable(name.name, shape, np.zeros(0), True)
        by_formula = not all(statement.stochastic for statement in self._defining.get(name.name, ()))
        if need is Need.KNOWN_VALUES and name.name in self._data and not by_formula:
            if name.name not in self._tables:
                self._tables[name.name] = table(self._data[name.name].array.reshape(shape), name.name)
            return self._tables[name.name]
        variable = self.computed(name.name)
        if need is Need.KNOWN_VALUES and not variable.constant:
            return table(variable.values.reshape(variable.shape), name.name)
        return variable

    def gaps(self, name: syntax.Name, variable: Variable, need: Need) -> np.ndarray:
        missing = np.isnan(variable.values)
        if need is Need.VALUES and name.name in self._defining:
            missing &= self.definers(name.name) < 0
        return missing

    def fill(self, name: syntax.Name, variable: Variable, cells: np.ndarray, need: Need) -> bool:
        """As in NIMBLE, an element that nothing defines may take its initial value, and keep it."""
        if (
            need is not Need.VALUES
            or name.name not in self._inits
            or self._inits[name.name].array.shape != variable.shape
        ):
            return False
        if np.isnan(values := self._inits[name.name].array.ravel()[cells]).any():
            return False
        if name.name not in self.held:
            self.held[name.name] = name.position
            cause = f"no statement defines {cell_name(variable, cells[0])}, so it is held at its initial value"
            warn(cause, name.position, "define it, or give it as data.")
        variable.values[cells] = values
        return True

    def may_pick(self, name: syntax.Name, load: Load, gaps: np.ndarray) -> None:
        self.picks[name] = load, gaps

    def undefined(self, name: syntax.Name, variable: Variable, cell: int, when: str) -> ModelError:
        element, datum = cell_name(variable, cell), self._data.get(name.name)
        defining = self._defining.get(name.name, [])
        if defining and (number := self.definers(name.name)[cell]) >= 0:
            cause = f"{element} is unknown{when}, but loop bounds, ranges, tests and indices on the left "
            cause += "must be fixed by data"
            fix = "give it as data, or loop to a fixed maximum and switch terms off with step() or ifelse()."
            if not defining[number].stochastic:
                sources = nx.ancestors(self._formulas, name.name)
                drawn = [x.name for x in self._statements if x.stochastic and x.name in sources]
                return (
                    NeedsData(drawn[0], cause, name.position, fix) if drawn else ModelError(cause, name.position, fix)
                )
        elif datum:
            cause = f"{element} is needed{when}, but it is missing in the data"
            fix = f"fill it in, or give {name.name} a distribution so that its missing values are sampled."
        else:
            cause, fix = f"{element} is needed{when}, but no statement defines it", "define it, or narrow the index."
        return NeedsData(name.name, cause, name.position, fix, [checks.locate(datum, cell)])

    # Names that are nowhere to be found.

    def _missing(self, name: syntax.Name, counters: Sequence[str]) -> ModelError | None:
        if name.name in self._data or name.name in self._defining:
            return None
        if name.name in self._unread:
            return Consequence()
        fix = did_you_mean(name.name, [*self._data, *self._defining, *counters], "add it to the data or define it.")
        if any(name.name in statement.counters for statement in self._statements):
            fix = f"'{name.name}' counts another loop: move this inside that loop, or use this loop's own counter."
        elif name.indices and (count := undeclared.idle_count(self._statements, self._data, name.name)):
            fix += undeclared.ADVICE.format(count=count, name=name.name)
        cause = f"'{name.name}' is not in the data, and the model does not define it"
        return NeedsData(name.name, cause, name.position, fix)

    def missing_from(self, statement: Statement) -> list[ModelError]:
        """None if it is not known whether the statement counts."""
        if statement.conditional:
            try:
                self.lowering(statement.around)
            except ModelError:
                return []
        return [error for name in statement.mentions() if (error := self._missing(name, statement.counters))]

    # Statements.

    def lowering(self, around: tuple[syntax.Enclosure, ...]) -> Lowering:
        """As in JAGS, nothing inside a loop that is skipped needs to make sense."""
        if around not in self._lowerings:
            outer = self.lowering(around[:-1])
            self._lowerings[around] = outer.inside(around[-1]) if len(outer.loops) else outer
        return self._lowerings[around]

    def check_size(self) -> None:
        """Before the innermost loops are laid out. Other faults are left to be found in their turn."""
        nodes = 0.0
        for statement in self._statements:
            if statement.around and isinstance(loop := statement.around[-1], syntax.Loop):
                with suppress(ModelError):
                    outer = self.lowering(statement.around[:-1])
                    nodes += outer.runs_inside(loop) if len(outer.loops) else 0
                what = f"this loop brings the model to {nodes:.3g} nodes, above"
                NODES.check(nodes, what, "check its bounds.", loop.values.position)

    def _running(self, name: str) -> list[Statement]:
        return [statement for statement in self._defining[name] if len(self.lowering(statement.around).loops)]

    def right_side(self, statement: Statement) -> Value | Law:
        relation, lowering = statement.relation, self.lowering(statement.around)
        if relation in self._faulty:
            raise Consequence
        if isinstance(relation.definition, syntax.Distribution):
            return lowering.law(relation.definition)
        value = lowering.value(relation.definition)
        if relation.link is None:
            return value
        return arguments.broadcast(
            FUNCTIONS[inverse_of(relation.link)].formula, [value], lowering.loops, relation.position
        )

    def _left_indices(self, statement: Statement) -> list[Value | None] | None:
        target, lowering = statement.relation.target, self.lowering(statement.around)
        if target.name in lowering.local:
            raise ModelError(f"'{target.name}' counts a loop, so it cannot be defined", target.position, "rename it.")
        known = replace(lowering, need=Need.KNOWN_VALUES)
        return [known.index(index) if index else None for index in target.indices] if target.indices else None

    def target(self, statement: Statement, variable: Variable) -> Value:
        indices = self._left_indices(statement) or [None] * len(variable.shape)
        return self.lowering(statement.around).subscript(statement.relation.target, variable, indices)

    # Shapes.

    @contextmanager
    def _working_out(self, what: str, name: str) -> Iterator[None]:
        """A failure is remembered, so that all who ask later meet the same fault, and no half-made result."""
        if (what, name) in self._failed:
            raise self._failed[what, name]
        if (what, name) in self._pending:
            raise self._circular(name)
        self._pending.add((what, name))
        try:
            yield
        except ModelError as error:
            self._failed[what, name] = error
            raise
        finally:
            self._pending.remove((what, name))

    def _circular(self, name: str) -> ModelError:
        if name not in self._defining:
            return ModelError(f"the size of {name} depends on itself", self._stated[name].position, "give it as data.")
        for other in sorted(other for _, other in self._pending if other not in self._data):
            if drawn := [x.relation.target for x in self._defining.get(other, ()) if x.stochastic]:
                fix = "give it as data, or write its ranges out in full."
                return NeedsData(other, f"the size of {other} depends on itself", drawn[0].position, fix)
        place, cause = self._defining[name][0].relation.target.position, f"{name} depends on itself"
        fix = "give the new value a new name or index; if this is a recursion, write its ranges out in full."
        return ModelError(cause, place, fix)

    def _shape(self, name: str) -> Shape:
        if name in self._unread:
            raise Consequence
        if name not in self._shapes:
            with self._working_out("shape", name):
                if name in self._data:
                    shape = self._given_shape(name)
                else:
                    shape = self._stated_shape(name) if name in self._stated else self._defined_shape(name)
                    self._values += np.prod(shape, dtype=float)
                    place = self._defining[name][0].relation.target.position
                    NODES.check(
                        self._values, f"with {name}, the model would hold more than", "check its indices.", place
                    )
            self._shapes[name] = shape
        return self._shapes[name]

    def _stated_shape(self, name: str) -> Shape:
        return tuple(self.lowering(()).length(length) for length in self._stated[name].indices or () if length)

    def _given_shape(self, name: str) -> Shape:
        """Files do not tell a column from a vector, or a 1 x 1 matrix from a number, so the model decides."""
        given, ranks = self._data[name].array.shape, self._ranks.get(name, set())
        long = long_dimensions(given)
        if name in self._stated:
            stated = self._stated_shape(name)
            if long_dimensions(stated) != long:
                cause = f"{name} is declared with {describe_shape(stated)}, but the data give {describe_shape(given)}"
                raise ModelError(
                    cause, self._stated[name].position, "make the two agree.", [self._data[name].locate(())]
                )
            return stated
        if len(ranks) != 1 or (rank := min(ranks)) == len(given) or (rank, given) == (1, ()):
            return given
        return (1,) * rank if not long else long if len(long) == rank else given

    def _defined_shape(self, name: str) -> Shape:
        if not (statements := self._running(name)):
            return (0,) * len(self._defining[name][0].relation.target.indices or ())
        extents = [self._extents(statement) for statement in statements]
        for statement, extent in zip(statements, extents, strict=True):
            if len(extent) != len(extents[0]):
                cause = f"{name} has {len(extent)} dimensions here, but {len(extents[0])} elsewhere"
                here, there = (s.relation.target.position for s in (statement, statements[0]))
                raise ModelError(cause, here, "use the same number of indices, or different names.", [there])
        return tuple(map(max, zip(*extents, strict=True)))

    def _extents(self, statement: Statement) -> list[int]:
        """How far a statement reaches in each dimension. Where the left does not say, the right does."""
        target, lowering = statement.relation.target, self.lowering(statement.around)
        indices = self._left_indices(statement)
        if indices is None or any(index is None for index in indices):
            try:
                right = shape_of(self.right_side(statement))
            except ModelError:
                if indices is None and self._bare_ranks.get(target.name) == 0:
                    return []  # so that its readers are still checked; the fault is met again in its own turn
                raise
            if right is None:
                cause, fix = f"nothing says how long {target.name} is", f"write its range, as in {target.name}[1:M]."
                raise NeedsData(target.name, cause, target.position, fix)
            indices = indices or [None] * len(as_array(right).shape)
            ranged = [d for d, index in enumerate(indices) if not isinstance(index, Expr)]
            shape = arguments.with_rank(right, len(ranged), lowering.loops, "the right side", target.position).shape
            for dimension, length in zip(ranged, shape, strict=True):
                indices[dimension] = indices[dimension] or Array.of([length], lambda k: k)
        return [
            lowering.checked_index(target, d, index, None)[1] for d, index in enumerate(indices) if index is not None
        ]

    # Elements and values.

    def definers(self, name: str) -> np.ndarray:
        """For each cell, which of the name's statements defines it, or -1."""
        if name not in self._definers:
            outline = Variable(name, self._shape(name), np.zeros(0), True)
            with self._working_out("cells", name):
                targets = {
                    number: (statement.relation, loops, self.target(statement, outline))
                    for number, statement in enumerate(self._defining[name])
                    if len(loops := self.lowering(statement.around).loops)
                }
                self._definers[name] = checks.definers(outline, targets, self._data.get(name))
        return self._definers[name]

    def _has_unknown_draws(self, name: str) -> bool:
        drawn = [k for k, statement in enumerate(self._defining.get(name, ())) if statement.stochastic]
        if not drawn or name not in self._data:
            return bool(drawn)
        missing = np.isnan(self._data[name].array.ravel())
        return bool(missing.any() and np.isin(self.definers(name)[missing], drawn).any())

    def named(self, name: str) -> Variable:
        if name not in self._variables:
            shape = self._shape(name)
            sources = {name, *nx.ancestors(self._formulas, name)} if name in self._defining else set()
            constant = not any(map(self._has_unknown_draws, sorted(sources)))
            values = self._data[name].array.flatten() if name in self._data else np.full(shape, np.nan).ravel()
            self._variables.setdefault(name, Variable(name, shape, values, constant))
        return self._variables[name]

    def computed(self, name: str) -> Variable:
        """The variable, filled in if formulas make it from the data alone, with any that it is recursive with."""
        variable = self.named(name)
        if variable.constant and name in self._defining and name not in self._computed:
            group = sorted(self._recursions[name])
            formulas = [x for member in group for x in self._defining[member] if not x.stochastic]
            with self._working_out("values", group[0]):
                self._computed.update(group)
                try:
                    running = [x for x in formulas if len(self.lowering(x.around).loops)]
                    self._compute(running, [self.named(member) for member in group])
                except ModelError:
                    self._computed.difference_update(group)
                    raise
        return variable


def shape_of(right: Value | Law) -> Value | None:
    """The right side, or for a law something with the shape of its value, if its arguments say."""
    if not isinstance(right, Law):
        return right
    pairs = zip(right.distribution.parameters, map(as_array, right.arguments), strict=False)
    lengths = {label: n for parameter, x in pairs for label, n in zip(parameter.shape, x.shape, strict=False)}
    if any(isinstance(label, str) and label not in lengths for label in right.distribution.shape):
        return None
    shape = [label if isinstance(label, int) else lengths[label] for label in right.distribution.shape]
    return Array.of(shape, lambda *_: NAN) if shape else NAN
