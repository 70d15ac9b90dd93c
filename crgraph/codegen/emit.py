"""Expressions to numba source.

Each part is written once, outside every loop that it does not depend on. Parts that the data fix become tables.
Names in the source are numbered, and sizes come from the `layout` argument, so the text holds nothing of the user's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from crgraph.codegen.blocks import Block, Span
from crgraph.codegen.memory import Memory
from crgraph.graph.declaration import Loops
from crgraph.library.expression import At, Call, Const, Counter, Expr, Fold, Load, Noise, Op, Scan, Variable, op, walk
from crgraph.library.facts import cost, facts, table
from crgraph.library.primitives import FOLDS, PRIMITIVES
from crgraph.native.vector_math import SMALL_POWERS

_COMBINE = {"sum": "add_in_any_order", "product": "multiply_in_any_order", "max": "larger", "min": "smaller"}
_INTEGER_OPERATORS = {"add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "neg": "-{0}"}
_VECTOR_MATH = ("exp", "log", "log1p", "ilogit", "pow", "ndtr", "lgamma")
_WORTH_A_TABLE = 3  # in additions saved
_LARGEST_TABLE = 2 * 10**7
_LONGEST_LOOP = 1e9
_WORTH_GATHERING, _TYPICAL_PART = 4, 64  # passes of a loop
_SWAP_RATIO = 4  # a loop this many times longer than one inside it changes places with it


def literal(value: float) -> str:
    text = repr(value) if math.isfinite(value) else repr(value).replace("inf", "math.inf").replace("nan", "math.nan")
    return f"({text})" if value < 0 else text


class Emitter:
    def __init__(self, memory: Memory) -> None:
        self.layout: list[int] = []
        self.addresses: list[int] = []  # the places in the layout that differ in each process
        self._memory = memory
        self._count = 0
        self._scratch = 0

    def fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def assign(self, block: Block, prefix: str, source: str) -> str:
        name = self.fresh(prefix)
        block.lines.append(f"{name} = {source}")
        return name

    def setting(self, block: Block, key: object, value: int) -> str:
        """A number that may change with the data."""
        *_, top = block.outwards()
        if key not in top.names:
            top.names[key] = self.assign(top, "n", f"layout[{len(self.layout)}]")
            self.layout.append(int(value))
        return top.names[key]

    def _named(self, kind: str, expr: Expr, block: Block, write: Callable[[Block], str]) -> str:
        for outer in block.outwards():
            if (kind, expr) in outer.names:
                return outer.names[kind, expr]
        home = block.home(expr)
        source = write(home)
        home.names[kind, expr] = source if source.isidentifier() else self.assign(home, kind, source)
        return home.names[kind, expr]

    def value(self, expr: Expr, block: Block) -> str:
        if isinstance(expr, Const):
            return literal(expr.value)
        return self._named("x", expr, block, lambda home: self._value(expr, home))

    def integer(self, expr: Expr, block: Block) -> str:
        """Of an expression that is known to be whole. Arithmetic on counters stays visible to the vectoriser."""
        if isinstance(expr, Const):
            return f"({int(expr.value)})" if expr.value < 0 else str(int(expr.value))

        def write(home: Block) -> str:
            if isinstance(expr, Op) and expr.name in _INTEGER_OPERATORS and all(map(_is_whole, expr.arguments)):
                return _INTEGER_OPERATORS[expr.name].format(*(self.integer(x, home) for x in expr.arguments))
            return f"int({self.value(expr, home)})"

        return self._named("i", expr, block, write)

    def test(self, expr: Expr, block: Block) -> str:
        if isinstance(expr, Const):
            return str(expr.value != 0)

        def write(home: Block) -> str:
            if not (isinstance(expr, Op) and PRIMITIVES[expr.name].boolean) or self._tabulated(expr, home):
                return f"{self.value(expr, home)} != 0.0"
            operand = self.test if expr.name in ("and", "or", "not") else self.value
            return PRIMITIVES[expr.name].source.format(*(operand(x, home) for x in expr.arguments))

        return self._named("t", expr, block, write)

    def _value(self, expr: Expr, block: Block) -> str:
        if entry := self._tabulated(expr, block):
            return entry
        match expr:
            case Counter():
                return f"float({self.integer(expr, block)})"
            case Load():
                return self._load(expr, block)
            case Op():
                return self._operation(expr, block)
            case Fold():
                return self._search(expr, block) if expr.kind == "first" else self._fold(expr, block)
            case At():
                return self._entry(expr, block)
        raise AssertionError(f"no source for {expr}")

    def _operation(self, expr: Op, block: Block) -> str:
        primitive = PRIMITIVES[expr.name]
        match expr:
            case _ if primitive.boolean:
                return f"select({self.test(expr, block)}, 1.0, 0.0)"
            case Op("where", (test, a, b)):
                return primitive.source.format(self.test(test, block), self.value(a, block), self.value(b, block))
            case Op("branch", (test, *sides)):
                result, header = self.fresh("x"), f"if {self.test(test, block)}:"
                # Both sides are written before either is placed, since a draw in the second may be hoisted.
                inners = [Block(block, lazy=True) for _ in sides]
                for inner, side in zip(inners, sides, strict=True):
                    inner.lines.append(f"{result} = {self.value(side, inner)}")
                block.place(header, inners[0])
                block.place("else:", inners[1])
                return result
            case Op("mul", (a, b)):
                source = f"{self.value(a, block)} * {self.value(b, block)}"
                for zero, other in ((a, b), (b, a)) if a is not b else ():  # zero times anything is zero
                    if facts(zero).low <= 0 <= facts(zero).high and not facts(other).finite:
                        source = f"select({self.value(zero, block)} == 0.0, 0.0, {source})"
                return source
            case Op("lgamma", (x,)) if facts(x).integer or facts(x).low >= 0:
                return f"log_gamma({self.value(x, block)})"
            case Op("pow", (base, exponent)):
                if cheaper := self._power(base, exponent, block):
                    return cheaper
        return primitive.source.format(*("" if isinstance(x, Noise) else self.value(x, block) for x in expr.arguments))

    def _power(self, base: Expr, exponent: Expr, block: Block) -> str | None:
        values = self._all_values(exponent, block)
        if values is not None and np.all((values == np.floor(values)) & (np.abs(values) < SMALL_POWERS)):
            if np.all(values >= 0):
                return self.value(op("small_pow", base, exponent), block)
            if np.all(values <= 0):
                return self.value(1 / op("small_pow", base, -exponent), block)
        whole = facts(base).integer and facts(exponent).integer
        return self.value(op("exact_pow", base, exponent), block) if whole else None

    # Memory.

    def _strided(
        self, variable: Variable, indices: Sequence[str], lows: Sequence[int], block: Block, offset: int | None = None
    ) -> str:
        offset = self._memory.offset(variable) if offset is None else offset
        strides = [math.prod(variable.shape[d + 1 :]) for d in range(len(indices))]
        origin = offset - sum(low * stride for low, stride in zip(lows, strides, strict=True))
        # Given a bare variable as a stride, LLVM bets that it is 1 and otherwise runs the loop unvectorised.
        terms = [
            f"{index} * ({self.setting(block, (variable, d), strides[d] - 1)} + 1)"
            for d, index in enumerate(indices[:-1])
        ]
        return " + ".join([self.setting(block, variable, origin), *terms, *indices[-1:]])

    def address(self, load: Load, block: Block, offset: int | None = None) -> str:
        """Of a load whose indices are known to lie inside. `offset` is for a variable that is not in the memory."""
        indices = [self.integer(index, block) for index in load.indices]
        return self._strided(load.variable, indices, [1] * len(indices), block, offset)

    def _load(self, load: Load, block: Block) -> str:
        array = "data" if load.variable.constant else "state"
        if all(index.constant for index in load.indices):
            return f"{array}[{self.address(load, block)}]"
        indices, checks = [], []
        for dimension, index in enumerate(load.indices):
            if index.constant:
                indices.append(self.integer(index, block))
                continue
            extent = self.setting(block, (load.variable, dimension, "extent"), load.variable.shape[dimension])
            inside, safe = self._checked(index, 1.0, extent, block)
            checks.append(inside)
            indices.append(safe)
        address = self._strided(load.variable, indices, [1] * len(indices), block)
        return f"select({' & '.join(checks)}, {array}[{address}], math.nan)"

    def _entry(self, entry: At, block: Block) -> str:
        origin = self._table(entry.table, block)
        if entry.index.constant:
            return f"scratch[{origin} + {self.integer(entry.index, block)}]"
        inside, safe = self._checked(entry.index, 0.0, self.integer(entry.table.length, block), block)
        return f"select({inside}, scratch[{origin} + {safe}], math.nan)"

    def _checked(self, index: Expr, first: float, last: str, block: Block) -> tuple[str, str]:
        """Whether an index is valid, and one that is safe either way. No fact is trusted: a proposal may defy it."""
        x = self.value(index, block)
        inside = self.assign(block, "t", f"({x} >= {first}) & ({x} <= float({last})) & (floor({x}) == {x})")
        return inside, self.assign(block, "i", f"int(select({inside}, {x}, {first}))")

    def _box(self, expr: Expr, block: Block) -> dict[Counter, Span] | None:
        """The spans of the counters of a constant, outermost first, if there are few enough values to list."""
        spans = {c: span for outer in reversed(list(block.outwards())) for c, span in outer.spans.items()}
        box = {counter: span for counter, span in spans.items() if counter in expr.free and span}
        small = math.prod(high - low + 1 for low, high in box.values()) <= _LARGEST_TABLE
        return box if expr.constant and len(box) == len(expr.free) and small else None

    def _all_values(self, expr: Expr, block: Block) -> np.ndarray | None:
        if (box := self._box(expr, block)) is None:
            return None
        loops = Loops.none()
        for counter, (low, high) in box.items():
            loops, _ = loops.nest(counter, np.full(len(loops), low), np.full(len(loops), high - low + 1))
        return np.array(loops.scope()(expr)).reshape([high - low + 1 for low, high in box.values()])

    def _tabulated(self, expr: Expr, block: Block) -> str | None:
        """Source that reads a constant from a table laid out in the order of the loops, where that is quicker."""
        scattered = expr.constant and block.is_loop and _is_scattered(expr, block.spans)
        if not (scattered or (expr.constant and cost(expr, with_constants=True) > _WORTH_A_TABLE)):
            return None
        if (box := self._box(expr, block)) is None:
            return None
        key = (expr, *box.items())
        if key not in self._memory.tables:
            self._memory.tables[key] = table(np.asarray(self._all_values(expr, block)))
        indices, lows = [self.integer(counter, block) for counter in box], [span.low for span in box.values()]
        return f"data[{self._strided(self._memory.tables[key], indices, lows, block)}]"

    def reserve(self, span: Span, block: Block) -> str:
        """Scratch space, to be indexed by a counter."""
        origin = self._scratch - span.low
        self._scratch += span.high - span.low + 1
        self._memory.scratch = max(self._memory.scratch, self._scratch)
        return self.setting(block, object(), origin)

    # Loops.

    def _span(self, length: Expr, block: Block) -> Span | None:
        lengths = self._all_values(length, block)
        return None if lengths is None else Span(1, int(np.nan_to_num(lengths, posinf=0).max(initial=1)))

    @contextmanager
    def loop(
        self,
        block: Block,
        counter: Counter,
        ends: str,
        span: Span | None,
        bodies: Sequence[Expr] = (),
        typical: float = 0,
    ) -> Iterator[Block]:
        """`for counter in range(ends)`, with vector instructions where that can be arranged.

        Short sums in `bodies` are done first, with this loop inside theirs. Unknowns that lie scattered are gathered.
        """
        ready: dict[Expr, str] = {}
        for fold in (x for x in _each_pass(counter, bodies) if isinstance(x, Fold) and _is_swappable(x, counter)):
            inner_span = self._span(fold.length, block)
            if span and inner_span and inner_span.high * _SWAP_RATIO <= typical:
                ready[fold] = origin = self.reserve(span, block)
                with self.loop(block, counter, ends, span) as inner:
                    inner.lines.append(f"scratch[{origin} + {self.integer(counter, inner)}] = {_identity(fold)}")
                short_ends = f"1, {self.integer(fold.length, block)} + 1"
                with (
                    self.loop(block, fold.counter, short_ends, inner_span) as outer,
                    self.loop(outer, counter, ends, span, [fold.body], typical) as inner,
                ):
                    cell = f"scratch[{origin} + {self.integer(counter, inner)}]"
                    inner.lines.append(f"{cell} = {_COMBINE[fold.kind]}({cell}, {self.value(fold.body, inner)})")
        scattered = [x for x in _each_pass(counter, bodies) if _is_scattered(x, {counter})]
        if span and scattered and typical >= _WORTH_GATHERING and _is_dear(counter, bodies):
            with self.loop(block, counter, ends, span) as inner:
                for load in scattered:
                    ready[load] = origin = self.reserve(span, block)
                    cell = f"scratch[{origin} + {self.integer(counter, inner)}]"
                    inner.lines.append(f"{cell} = {self.value(load, inner)}")
        name = self.fresh("k")
        with block.nested(f"for {name} in range({ends}):", Block(block, {counter: span}, is_loop=True)) as inner:
            inner.names["i", counter] = name
            for part, origin in ready.items():
                inner.names["x", part] = self.assign(inner, "x", f"scratch[{origin} + {name}]")
            yield inner

    def _fold(self, fold: Fold, block: Block) -> str:
        if fold.length.constant:
            count, start = self.integer(fold.length, block), _identity(fold)
        else:
            finite = abs(fold.length) < _LONGEST_LOOP
            count = self.assign(block, "i", f"int({self.value(op('where', finite, fold.length, 0), block)})")
            start = f"select({self.test(finite, block)}, {_identity(fold)}, math.nan)"
        span, total = self._span(fold.length, block), self.assign(block, "x", start)
        typical = span.high if span else 0
        if fold.counter.fixed and not fold.length.constant:  # it runs over part of an array
            span, typical = Span(1, int(facts(fold.length).high)), _TYPICAL_PART
        with self.loop(block, fold.counter, f"1, {count} + 1", span, [fold.body], typical) as inner:
            inner.lines.append(f"{total} = {_COMBINE[fold.kind]}({total}, {self.value(fold.body, inner)})")
        return total

    def _search(self, fold: Fold, block: Block) -> str:
        length = self.value(op("where", fold.length < 2.0**53, fold.length, 2.0**53), block)
        failed, limit = self.assign(block, "i", "0"), self.assign(block, "i", f"int({length})")
        with block.nested(f"while {limit} - {failed} > 1:", Block(block, {fold.counter: None})) as inner:
            trial = self.assign(inner, "i", f"min(2 * {failed} + 1, ({failed} + {limit}) >> 1)")
            inner.names["i", fold.counter] = trial
            holds = self.test(fold.body, inner)
            inner.lines += [f"if {holds}:", f"    {limit} = {trial}", "else:", f"    {failed} = {trial}"]
        return f"float({limit})"

    def _table(self, entries: Scan | Call, block: Block) -> str:
        """Where its entry 0 lies in scratch space."""
        if isinstance(entries, Call):
            return self._named("i", entries, block, lambda home: self._call(entries, home))
        return self._named("i", entries, block, lambda home: self._scan(entries, home))

    def _call(self, call: Call, block: Block) -> str:
        span, procedure = self._span(call.length, block), call.procedure
        assert span is not None
        origin = self.reserve(Span(0, span.high), block)
        values = [f"float({origin})"] + [
            f"float({self._table(x, block)})" if isinstance(x, Scan) else self.value(x, block)
            for x in call.children
            if not isinstance(x, Noise)
        ]
        frame = self.reserve(Span(0, len(values)), block)
        adapter, address = (self.setting(block, object(), x) for x in (procedure.adapter, procedure.routine.address))
        self.addresses += [len(self.layout) - 2, len(self.layout) - 1]
        block.lines += [f"scratch[{frame} + {k}] = {value}" for k, value in enumerate(values)]
        block.lines.append(f"call_adapter({adapter}, ({address}, scratch, {frame}, rng))")
        return origin

    def _scan(self, scan: Scan, block: Block) -> str:
        span = self._span(scan.length, block)
        assert span is not None
        origin = self.reserve(Span(0, span.high), block)
        block.lines.append(f"scratch[{origin}] = {self.value(scan.start, block)}")
        with self.loop(block, scan.counter, f"1, {self.integer(scan.length, block)} + 1", span) as inner:
            cell = f"{origin} + {self.integer(scan.counter, inner)}"
            inner.spans[scan.previous] = None
            inner.names["x", scan.previous] = self.assign(inner, "x", f"scratch[{cell} - 1]")
            inner.lines.append(f"scratch[{cell}] = {self.value(scan.body, inner)}")
        return origin


def _identity(fold: Fold) -> str:
    return literal(FOLDS[fold.kind][1])


def _is_whole(expr: Expr) -> bool:
    return facts(expr).integer and facts(expr).finite


def _is_scattered(expr: Expr, counters: Collection[Counter]) -> bool:
    """Whether it is a load that jumps about in memory as a loop over these counters runs."""
    if not isinstance(expr, Load):
        return False
    moving = [index for index in expr.indices if not index.free.isdisjoint(counters)]
    indirect = any(isinstance(part, Load) and not part.free.isdisjoint(counters) for part in walk(*expr.indices))
    return indirect or moving != [expr.indices[-1]]


def _is_swappable(fold: Fold, counter: Counter) -> bool:
    return fold.kind != "first" and counter not in fold.length.free


def _is_dear(counter: Counter, bodies: Sequence[Expr]) -> bool:
    return any(isinstance(x, Op) and x.name in _VECTOR_MATH for x in _each_pass(counter, bodies))


def _each_pass(counter: Counter, bodies: Sequence[Expr]) -> Iterator[Expr]:
    """What every pass of a loop over `counter` computes afresh, outside any loop of its own and any index."""
    seen, stack = set[Expr](), list(bodies)
    while stack:
        expr = stack.pop()
        if expr not in seen and not expr.constant and counter in expr.free:
            seen.add(expr)
            yield expr
            if not isinstance(expr, Fold | Scan | Load):
                stack += expr.children[:1] if isinstance(expr, Op) and expr.name == "branch" else expr.children
