"""Syntax to expressions: names are resolved, shapes are matched, and every fixed index is checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

import numpy as np

from crgraph.data.values import describe_shape
from crgraph.graph import arguments
from crgraph.graph.declaration import Loops, axes_of, read
from crgraph.graph.unknown_names import distribution_of, function_of
from crgraph.language import syntax
from crgraph.language.errors import ModelError
from crgraph.language.limits import NODES
from crgraph.library.algebra import Array, Value, as_array, clip, every, floor, is_whole, map_value, where
from crgraph.library.distribution import Law
from crgraph.library.expectation import Bound, expectation
from crgraph.library.expression import INFINITY, MINUS_INFINITY, NAN, ONE, Counter, Expr, Load, Variable, as_expr, op
from crgraph.library.facts import datum
from crgraph.library.functions import SHAPE_ONLY

_MOST_POINTS = 10**6
_ROUNDING = 1e-14  # as in JAGS, (0.1 + 0.2) * 10 is an index


class Need(Enum):
    """What is wanted of a variable."""

    VALUES = auto()
    KNOWN_VALUES = auto()  # for a loop's bounds, a range, or an index on the left
    SHAPE = auto()


class Names(Protocol):
    def variable(self, name: syntax.Name, need: Need, counters: Sequence[str]) -> Variable: ...

    def gaps(self, name: syntax.Name, variable: Variable, need: Need) -> np.ndarray: ...

    def fill(self, name: syntax.Name, variable: Variable, cells: np.ndarray, need: Need) -> bool: ...

    def undefined(self, name: syntax.Name, variable: Variable, cell: int, when: str) -> ModelError: ...

    def may_pick(self, name: syntax.Name, load: Load, gaps: np.ndarray) -> None: ...


@dataclass(frozen=True)
class Lowering:
    """Lowers expressions that stand inside some loops."""

    names: Names
    dialect: str
    loops: Loops = field(default_factory=Loops.none)
    local: Mapping[str, Expr] = field(default_factory=dict)  # loop counters, and variables bound by expect
    need: Need = Need.VALUES

    def inside(self, enclosure: syntax.Enclosure) -> Lowering:
        if isinstance(enclosure, syntax.Loop):
            return self._inside_loop(enclosure)
        test = self.loops.scope()(replace(self, need=Need.KNOWN_VALUES).scalar(enclosure.test, "the test of an if"))
        if (wrong := np.flatnonzero(np.isnan(test))).size:
            cause = f"this test is not a number{self.loops.describe(wrong[0])}"
            raise ModelError(cause, enclosure.position, "look for 0 / 0, or the log or root of a negative number.")
        return replace(self, loops=self.loops.take(np.flatnonzero(test)))

    def runs_inside(self, loop: syntax.Loop) -> float:
        """How often its body would run, with no memory spent on that."""
        return float(self._span(loop)[2].sum(dtype=float))

    def _inside_loop(self, loop: syntax.Loop) -> Lowering:
        counter, starts, lengths, value = self._span(loop)
        runs = lengths.sum(dtype=float)
        NODES.check(runs, f"this loop runs {runs:.3g} times, above", "check its bounds.", loop.values.position)
        loops, _ = self.loops.nest(counter, starts, lengths)
        return replace(self, loops=loops, local={**self.local, loop.counter: value})

    def _span(self, loop: syntax.Loop) -> tuple[Counter, np.ndarray, np.ndarray, Expr]:
        """A counter, its starts and lengths, and the value that the loop's name stands for."""
        if loop.counter in self.local:
            raise ModelError(f"'{loop.counter}' already counts an outer loop", loop.position, "rename one of the two.")
        scope = self.loops.scope()
        if isinstance(loop.values, syntax.Call) and loop.values.name == ":":
            low, high = self._ends(loop.values)
            counter = Counter(loop.counter)
            starts, lengths, value = scope(low).astype(int), scope.lengths(high - low + 1), as_expr(counter)
        else:
            values = replace(self, need=Need.KNOWN_VALUES).value(loop.values)
            vector = arguments.with_rank(values, 1, self.loops, "the values of a loop", loop.values.position)
            counter = Counter("_")
            starts, lengths, value = np.ones(len(self.loops), int), scope.lengths(vector.size), vector[counter]
        return counter, starts, lengths, value

    def scalar(self, node: syntax.Expression, role: str) -> Expr:
        return arguments.with_rank(self.value(node), 0, self.loops, role, node.position).element

    def length(self, node: syntax.Expression) -> int:
        value = self.loops.scope()(replace(self, need=Need.KNOWN_VALUES).scalar(node, "a length"))[0]
        NODES.check(value, f"a length of {value:g} is above", "correct it, or the data.", node.position)
        if not value >= 0 or value != int(value):
            cause = f"a length must be a whole number, 0 or more, but this is {value:.16g}"
            raise ModelError(cause, node.position, "correct it, or the data.")
        return int(value)

    def value(self, node: syntax.Expression) -> Value:
        if isinstance(node, syntax.Number):
            return as_expr(node.value)
        if isinstance(node, syntax.Name):
            return self._reference(node)
        if isinstance(node, syntax.Subscript):
            return self._part(node)
        if node.name == ":":
            return self._range(node)
        return self._expect(node) if node.name == "expect" else self._call(node)

    def law(self, node: syntax.Distribution) -> Law:
        """Limits that censor are no part of it."""
        call, distribution = node.call, distribution_of(node.call)
        law = Law(
            distribution, arguments.bind(call, arguments.parameters_for(call, distribution), self.value, self.loops)
        )
        if node.limits == "C":
            return law
        lower = self.scalar(node.lower, "a bound") if node.lower else MINUS_INFINITY
        law = replace(law, lower=lower, upper=self.scalar(node.upper, "a bound") if node.upper else INFINITY)
        if law.truncated and (distribution.shape or distribution.data_only):
            raise ModelError(f"{call.name} cannot be truncated", node.position, "remove T(,).")
        if law.truncated and distribution.normalised and not law.has_tails:
            raise ModelError(
                f"{call.name} has no cdf, so it cannot be truncated", node.position, "register one with it."
            )
        fixed = all(as_array(value).element.constant for value in law.arguments)
        if node.lower and not distribution.upper_tail and not (fixed and lower.constant):
            cause = f"{call.name} has no sf, and 1 - cdf would round to 0 far above its bulk, and cut the posterior off"
            raise ModelError(cause, node.position, "register sf(x, ...), the chance of a value above x.")
        if node.limits == "I" and not fixed:
            cause = "JAGS takes I(,) only with fixed parameters, since BUGS reads it as censoring"
            raise ModelError(cause, node.position, "write T(,) for truncation, or C(,) for censoring.")
        return law

    def index(self, node: syntax.Expression) -> Value:
        """An index. What expect binds cannot be checked in advance, even where its law is fixed."""
        hidden = {name: op("unchecked", x) for name, x in self.local.items() if not x.constant}
        return replace(self, local={**self.local, **hidden}).value(node)

    def checked_index(
        self, node: syntax.Name, dimension: int, index: Value, shape: tuple[int, ...] | None
    ) -> tuple[Value, int]:
        """A fixed index, which must be whole and within `shape` if that is known; and its largest value."""
        loops, owner = self.loops.over(axes_of(index))
        values = loops.scope()(as_array(index).element)
        whole = np.round(values)
        if not (values == whole).all() and np.allclose(values, whole, rtol=_ROUNDING, atol=0):
            index, values = map_value(index, lambda x: floor(x + 0.5)), whole
        limit = shape[dimension] if shape else NODES.value
        wrong = np.flatnonzero(~((values >= 1) & (values <= limit) & (values == whole)))
        if not wrong.size:
            return index, int(values.max(initial=0))
        value, written = values[wrong[0]], (node.indices or ())[dimension]
        if value > limit and shape:
            cause, fix = f"but {node.name} holds {describe_shape(shape)}", "check the loop's bounds against the data."
        elif value > limit:
            raise NODES.refusal(f"this index of {node.name} is {value:g}, above", "check the index.", node.position)
        elif value < 1:
            cause, fix = "but indices start at 1", "check the loop's bounds, and that categories count from 1."
        else:
            cause, fix = "which is not a whole number", "use round() or trunc(), or correct the data."
        when = self.loops.describe(owner[wrong[0]])
        place = written.position if written else node.position
        raise ModelError(f"this index of {node.name} is {value:.16g}{when}, {cause}", place, fix)

    def _ends(self, node: syntax.Call) -> tuple[Expr, Expr]:
        known = replace(self, need=Need.KNOWN_VALUES)
        low, high = (known.scalar(end, "the end of a range") for end in node.arguments)
        for end, written in zip((low, high), node.arguments, strict=True):
            if not end.constant:
                raise ModelError("a range must be fixed by the data", written.position, "use ifelse() or step().")
            values = self.loops.scope()(end)
            if (wrong := np.flatnonzero(~(np.abs(values) < 2**53) | (values != np.floor(values)))).size:
                cause = f"a range needs whole numbers, but this is {values[wrong[0]]}{self.loops.describe(wrong[0])}"
                raise ModelError(cause, written.position, "use round() or trunc(), or correct the data.")
        return low, high

    def _range(self, node: syntax.Call) -> Array:
        low, high = self._ends(node)
        lengths = self.loops.scope()(high - (low - 1))
        if (wrong := np.flatnonzero(lengths < 0)).size:
            raise ModelError(
                f"this range runs backwards{self.loops.describe(wrong[0])}", node.position, "check its ends."
            )
        NODES.check(lengths.max(initial=0), "this range is longer than", "check its ends.", node.position)
        return Array.of([high - (low - 1)], lambda k: k + (low - 1))

    def _reference(self, node: syntax.Name) -> Value:
        if node.name in self.local:
            if node.indices:
                cause = f"'{node.name}' is a counter here, and takes no index"
                raise ModelError(cause, node.position, "give the counter and the array different names.")
            return self.local[node.name]
        variable = self.names.variable(node, self.need, list(self.local))
        of_indices = replace(self, need=Need.KNOWN_VALUES) if self.need is Need.SHAPE else self
        indices = [of_indices.index(x) if x else None for x in node.indices or [None] * len(variable.shape)]
        value = self.subscript(node, variable, indices)
        load = as_array(value).element
        assert isinstance(load, Load)
        if self.need is not Need.SHAPE:
            self._check_gaps(node, load, value)
        return value

    def _check_gaps(self, node: syntax.Name, load: Load, value: Value) -> None:
        if (gaps := self.names.gaps(node, load.variable, self.need)).any():
            found = read(self.loops, load, axes_of(value))
            wrong = np.flatnonzero(gaps[found.cells])
            if not all(index.constant for index in load.indices):
                self.names.may_pick(node, load, found.cells[wrong])
            elif wrong.size and not self.names.fill(node, load.variable, found.cells[wrong], self.need):
                when = self.loops.describe(int(np.argmax(found.group == found.reader[wrong[0]])))
                raise self.names.undefined(node, load.variable, found.cells[wrong[0]], when)

    def subscript(self, node: syntax.Name, variable: Variable, indices: Sequence[Value | None]) -> Value:
        shape = variable.shape or (1,) * len(indices[:1])  # a single number is also a vector of one
        if len(indices) != len(shape):
            wanted = f"{len(variable.shape)} {'index' if len(variable.shape) == 1 else 'indices'}"
            cause = f"{node.name} holds {describe_shape(variable.shape)}, so it takes {wanted}, not {len(indices)}"
            example = f"{node.name}[{', '.join('ijklmn'[: len(shape)])}]" if variable.shape else node.name
            raise ModelError(cause, node.position, f"write {example}, or change the shape of {node.name}.")
        parts = []
        for dimension, index in enumerate(indices):
            if index is None:
                index = Array.of([datum(shape[dimension])], lambda k: k)
            elif as_array(index).element.constant:
                index, _ = self.checked_index(node, dimension, index, shape)
            if len(as_array(index).axes) > 1:
                index = arguments.with_rank(index, 1, self.loops, "an index", node.position)
            parts.append(as_array(index))
        return _spanning(parts, Load(variable, tuple(part.element for part in parts)[: len(variable.shape)]))

    def _part(self, node: syntax.Subscript) -> Value:
        """NIMBLE has only matrices as products, so a number or a vector may be indexed as one."""
        indices = [self.index(index) if index else None for index in node.indices]
        array = arguments.squeezed(self.value(node.value), len(indices), self.loops)
        if len(array.shape) > len(indices):
            cause = f"this has {len(array.shape)} dimensions, so it takes as many indices, not {len(indices)}"
            raise ModelError(cause, node.position, "give an index for each; an empty one takes the whole.")
        while len(array.shape) < len(indices):
            at = 0 if indices[0] is ONE else len(array.shape)  # a row, or else a column
            axes, shape = [*array.axes], [*array.shape]
            axes.insert(at, Counter())
            shape.insert(at, ONE)
            array = Array(tuple(axes), tuple(shape), array.element)
        parts, inside = [], []
        for index, length, written in zip(indices, array.shape, node.indices, strict=True):
            part = as_array(Array.of([length], lambda k: k) if index is None else index)
            part = arguments.with_rank(part, min(len(part.axes), 1), self.loops, "an index", node.position)
            valid = (part.element >= 1) & (part.element <= length) & is_whole(part.element)
            if not valid.constant:
                inside.append(valid)
                part = replace(part, element=floor(clip(part.element, 1, length)))
            else:
                loops, owner = self.loops.over(axes_of(part))
                if (wrong := np.flatnonzero(loops.scope()(valid) == 0)).size:
                    value, most = (loops.scope()(x)[wrong[0]] for x in (part.element, length))
                    when = self.loops.describe(owner[wrong[0]])
                    cause = f"this index is {value:g}{when}, but must be one of 1 to {most:g}"
                    raise ModelError(cause, (written or node).position, "check the index, and the shape of the result.")
            parts.append(part)
        element = where(every(inside), array[tuple(part.element for part in parts)], NAN)
        return _spanning(parts, element)

    def _call(self, node: syntax.Call) -> Value:
        function = function_of(node, self.dialect)
        inner = replace(self, need=Need.SHAPE) if node.name in SHAPE_ONLY else self
        parameters = arguments.parameters_for(node, function)
        if not any(parameter.shape for parameter in parameters):
            values = arguments.bind(node, parameters, inner.value, self.loops, elementwise=True)
            if not any(isinstance(value, Array) for value in values):
                arguments.check_fixed(function.requires(*values), self.loops, node)
            return arguments.broadcast(function.formula, values, self.loops, node.position)
        values = arguments.bind(node, parameters, inner.value, self.loops)
        conditions = [c for parameter, x in zip(parameters, values, strict=True) for c in parameter.conditions(x)]
        conditions += function.requires(*values)
        arguments.check_fixed(conditions, self.loops, node)
        valid = every(condition.holds for condition in conditions if not condition.holds.constant)
        return map_value(function.formula(*values), lambda result: where(valid, result, NAN))

    def _expect(self, node: syntax.Call) -> Expr:
        inner = self
        bound: list[Bound] = []
        for name, written in node.bound:
            law = inner.law(written)
            if written.limits == "C":
                raise ModelError(
                    "expect cannot average over a censored law", written.position, "write T(,) to truncate it."
                )
            if not (law.distribution.normalised and law.has_tails):
                cause = f"expect cannot average over {law.distribution.name}"
                raise ModelError(cause, written.position, "bind each variable to a proper scalar law with a cdf.")
            arguments.check_fixed(law.parameter_conditions, self.loops, written.call)
            bound.append((Counter(name, fixed=False, integer=False), law))
            inner = replace(inner, local={**inner.local, name: bound[-1][0]})
        body = inner.scalar(node.arguments[0], "the expression in expect")
        return expectation(body, bound, self._points(node.named[0][1]) if node.named else None)

    def _points(self, node: syntax.Expression) -> int:
        points = replace(self, need=Need.KNOWN_VALUES).scalar(node, "points")
        if points.free or not 2 <= (count := Loops.none().scope()(points)[0]) <= _MOST_POINTS:
            raise ModelError(f"points must be one number from 2 to {_MOST_POINTS:,}", node.position, "change it.")
        return int(count)


def _spanning(indices: Sequence[Array], element: Expr) -> Value:
    """The element, as each index that is a vector runs over its values."""
    axes = tuple(axis for index in indices for axis in index.axes)
    return Array(axes, tuple(length for index in indices for length in index.shape), element) if axes else element
