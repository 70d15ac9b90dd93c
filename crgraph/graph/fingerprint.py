"""What is sure of an expression's value whatever the unknowns are: which instances are equal, and which are known.

Equal codes mean that the same operations are applied to the same data and the same unknowns. Codes have 64 bits, so
among a million instances the chance of one false match is 3 in 100 million.
"""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Declaration, Loops
from crgraph.graph.graph import Graph
from crgraph.graph.interpreter import Scope, State, ranges
from crgraph.library.expression import At, Call, Expr, Fold, Load, Op, Scan, Variable
from crgraph.library.facts import is_draw
from crgraph.library.primitives import FOLDS, PRIMITIVES

_MOST_TERMS = 10**7  # of a sum, over all its instances


def mix(*parts: np.ndarray | int | str) -> np.ndarray:
    """One code for several, in their order. The scrambling is SplitMix64's."""
    code = np.zeros(1, np.uint64)
    for part in parts:
        part = zlib.crc32(part.encode()) if isinstance(part, str) else part
        code = code + np.asarray(part).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        code = (code ^ (code >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        code = (code ^ (code >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        code ^= code >> np.uint64(31)
    return code


def code_of(values: np.ndarray) -> np.ndarray:
    return mix("value", np.array(values, float).view(np.uint64))


def pooled(codes: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """One code for each group, whatever the order of its members."""
    totals = np.zeros(count, np.uint64)
    np.add.at(totals, groups, mix("member", codes))
    return totals


def classes(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first member of each class of equal codes, in the order in which they come, and the class of each code."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


class Print(NamedTuple):
    code: np.ndarray
    known: np.ndarray
    value: np.ndarray  # where it is known

    @classmethod
    def of(cls, values: np.ndarray) -> Print:
        return cls(code_of(values), np.ones(len(values), bool), values)

    @classmethod
    def unknown(cls, code: np.ndarray) -> Print:
        return cls(code, np.zeros(len(code), bool), np.full(len(code), np.nan))

    def equals(self, value: float) -> np.ndarray:
        return self.known & (self.value == value)

    def unless(self, mask: np.ndarray, other: Print) -> Print:
        return Print(*(np.where(mask, b, a) for a, b in zip(self, other, strict=True))) if mask.any() else self


class Fingerprints:
    """Of a graph's cells. Each unknown is like no other, unless it is one of the `nodes` that are given `codes`.

    Values in `given` count as data. Recursive formulas are like no other, unless they are in the mask `stepwise`.
    """

    def __init__(
        self,
        graph: Graph,
        nodes: np.ndarray | None = None,
        codes: np.ndarray | None = None,
        given: State | None = None,
        stepwise: np.ndarray | None = None,
    ) -> None:
        self._cells: dict[Variable, Print] = {}
        self._given, self._used = given or {}, 0
        formulas = graph.live & ~graph.stochastic
        if nodes is not None and codes is not None:
            formulas[nodes] = False
            for declaration, which, instances in graph.split(nodes):
                node, place = ranges(np.zeros_like(instances), declaration.widths[instances])
                self._of_cells(declaration.variable).code[declaration.cells(instances)] = mix(codes[which][node], place)
        parts = {declaration: instances for declaration, _, instances in graph.split(np.flatnonzero(formulas))}
        for members, recursive in graph.components(parts):
            if not recursive:  # which would take a pass for each step
                self._define(members[0], parts[members[0]])
            elif stepwise is not None:
                chosen = np.concatenate([declaration.nodes[parts[declaration]] for declaration in members])
                for declaration, instances in graph.in_order(chosen[stepwise[chosen]]):
                    self._define(declaration, instances)

    def _define(self, declaration: Declaration, instances: np.ndarray) -> None:
        (found,) = self.of(declaration.loops.take(instances), declaration.formula)
        for column, values in zip(self._of_cells(declaration.variable), found, strict=True):
            column[declaration.cells(instances)] = values

    def of(self, loops: Loops, *expressions: Expr) -> list[Print]:
        """For each expression, with an entry for each instance."""
        scope, done = loops.scope(), dict[Expr, Print]()
        with np.errstate(all="ignore"):
            return [self._print(expr, scope, done) for expr in expressions]

    def _unique(self, count: int) -> np.ndarray:
        self._used += count
        return mix("unique", np.arange(self._used - count, self._used))

    def _opaque(self, count: int) -> Print:
        """Of an expression that is not looked into. It may read what is given, so other such values change its code."""
        return Print.unknown(mix(self._unique(count), *(code_of(values).sum() for values in self._given.values())))

    def _of_cells(self, variable: Variable) -> Print:
        if variable not in self._cells:
            values = self._given.get(variable, variable.values).astype(float)
            known = ~np.isnan(values)
            self._cells[variable] = Print(np.where(known, code_of(values), self._unique(len(values))), known, values)
        return self._cells[variable]

    def _print(self, expr: Expr, scope: Scope, done: dict[Expr, Print]) -> Print:
        if expr not in done:
            if not expr.free and scope.size != 1:
                found = self._print(expr, Loops.none().scope(), {})
            else:
                found = self._derive(expr, scope, done)
            done[expr] = Print(*(np.broadcast_to(column, scope.size) for column in found))
        return done[expr]

    def _derive(self, expr: Expr, scope: Scope, done: dict[Expr, Print]) -> Print:
        if expr.constant and not isinstance(expr, Scan | Call):
            return Print.of(scope(expr))
        match expr:
            case Load(_, indices):
                return self._load(expr, [self._print(index, scope, done) for index in indices], scope.size)
            case Op("approximation" | "unchecked", (value, *_)):
                return self._print(value, scope, done)
            case Op(name, arguments) if not is_draw(expr):
                return _operation(name, [self._print(argument, scope, done) for argument in arguments])
            case Fold(kind, counter, length, _) if kind != "first" and length.constant and counter.fixed:
                return self._loop(expr, scope)
            case Scan(_, previous, length, _, body) if length.constant and previous not in body.free:
                return Print.unknown(mix(self._loop(expr, scope).code, self._print(expr.start, scope, done).code))
            case At() | Call() if not is_draw(expr):
                what: int | str = id(expr.procedure) if isinstance(expr, Call) else "entry"
                return Print.unknown(mix(what, *(self._print(child, scope, done).code for child in expr.children)))
        return self._opaque(scope.size)

    def _load(self, load: Load, indices: list[Print], size: int) -> Print:
        cells, shape = self._of_cells(load.variable), load.variable.shape
        if not cells.code.size:
            return Print.unknown(self._unique(size))
        inside = [
            x.known & (x.value >= 1) & (x.value <= extent) & (x.value % 1 == 0)
            for x, extent in zip(indices, shape, strict=True)
        ]
        places = [np.where(valid, x.value - 1, 0).astype(int) for x, valid in zip(indices, inside, strict=True)]
        at = np.ravel_multi_index(tuple(places), shape) if shape else np.zeros(size, int)
        found = Print(*(column[at] for column in cells))
        if not (loose := tuple(d for d, valid in enumerate(inside) if not valid.all())):
            return found
        # Where an index is not known, all that it might pick counts.
        grid = np.indices(shape, sparse=True)
        slices = mix(cells.code.reshape(shape), *(grid[d] for d in loose)).sum(axis=loose, keepdims=True)
        reach = slices[tuple(0 * place if d in loose else place for d, place in enumerate(places))]
        picked = Print.unknown(mix("picked", reach, *(indices[d].code for d in loose)))
        return found.unless(~np.logical_and.reduce(inside), picked)

    def _loop(self, loop: Fold | Scan, scope: Scope) -> Print:
        if (lengths := scope.lengths(loop.length)).sum() > _MOST_TERMS:
            return self._opaque(scope.size)
        inner = scope.expand(loop.counter, lengths)
        terms, kind = self._print(loop.body, inner, {}), loop.kind if isinstance(loop, Fold) else "table"
        found = Print.unknown(mix(kind, pooled(mix(terms.code, inner(loop.counter)), inner.rows, scope.size)))
        if isinstance(loop, Scan):
            return found
        combine, identity = FOLDS[kind]
        combine.at(values := np.full(scope.size, identity), inner.rows, terms.value)
        return found.unless(np.bincount(inner.rows[~terms.known], minlength=scope.size) == 0, Print.of(values))


def _operation(name: str, given: list[Print]) -> Print:
    found, (a, b) = Print.unknown(mix(name, *(x.code for x in given))), (given[0], given[-1])
    match name:
        case "where" | "branch":
            return found.unless(a.known, given[1].unless(a.value == 0, b))
        case "mul" | "and":
            found = found.unless(a.equals(1), b).unless(b.equals(1), a).unless(a.equals(0), a).unless(b.equals(0), b)
        case "add":
            found = found.unless(a.equals(0), b).unless(b.equals(0), a)
        case "sub":
            found = found.unless(b.equals(0), a)
        case "or":
            found = found.unless(a.equals(1), a).unless(b.equals(1), b)
    if not (known := np.logical_and.reduce([x.known for x in given])).any():
        return found
    values = np.full(len(known), np.nan)
    values[known] = PRIMITIVES[name].evaluate(*(x.value[known] for x in given))
    return found.unless(known, Print.of(values))
