"""Derivatives in reverse mode, as the sweeps of a kernel's STATISTICS phase.

The kernel's output holds an adjoint for each cell of each moving variable. Stored values, last stage first, pass theirs
on to what they read. A Fold has adjoints of its own, and a sweep over its terms.
"""

import math
from collections.abc import Container, Sequence
from functools import partial

import numpy as np

from crgraph.codegen.blocks import Block
from crgraph.codegen.emit import Emitter
from crgraph.codegen.sweep import InnerLoop, Phase, Sweep
from crgraph.graph.declaration import Loops
from crgraph.library.algebra import clip, equal, where
from crgraph.library.derivative import NoDerivative, partials
from crgraph.library.expression import ONE, Counter, Expr, Facts, Fold, Load, Op, Variable, depends, substitute, walk
from crgraph.library.facts import datum
from crgraph.rewrite.store import distinct

DEEPEST = 64  # folds within folds, each of which takes a stage


class Reverse:
    """`sweeps` add to an output of `size` numbers, which must start as 0 but for the seeds. Raises NoDerivative."""

    def __init__(self, moving: Container[Variable]) -> None:
        self._moving = moving
        self._adjoints: dict[Variable, Variable] = {}
        self._offsets: dict[Variable, int] = {}  # of the adjoints
        self.size = 0
        self.sweeps: list[Sweep] = []

    def offset(self, variable: Variable) -> int:
        """Where its adjoints lie in the output."""
        return self._offsets[self._adjoint(variable)]

    def _adjoint(self, variable: Variable) -> Variable:
        if variable not in self._adjoints:
            self._adjoints[variable] = self._reserve(variable.shape)
        return self._adjoints[variable]

    def _reserve(self, shape: tuple[int, ...]) -> Variable:
        adjoint = Variable("adjoint", shape, np.zeros(0), False, Facts())
        self._offsets[adjoint] = self.size
        self.size += math.prod(shape)
        return adjoint

    def adjoint_of(self, load: Load) -> Load:
        pairs = zip(load.indices, load.variable.shape, strict=True)
        indices = tuple(index if index.constant else clip(index, 1, datum(extent)) for index, extent in pairs)
        return Load(self._adjoint(load.variable), indices)

    def pass_on(
        self, loops: Loops, found: dict[Expr, Expr], stages: np.ndarray, inner: Counter | None = None, gate: Expr = ONE
    ) -> None:
        """For each instance of the loops, add each of the slopes to the adjoint of its Load or Fold.

        The slopes are all multiples of `gate`.
        """
        additions: dict[Load, Expr] = {}
        for leaf, slope in found.items():
            if isinstance(leaf, Load):
                additions[self.adjoint_of(leaf)] = slope
                continue
            assert isinstance(leaf, Fold)
            slope = slope * leaf if leaf.kind == "product" else slope
            if leaf.free.issuperset(loops.counters) and (slope.constant or isinstance(slope, Load)):
                self._through(leaf, loops, slope, stages + 1)
                continue
            own = distinct(loops, leaf.free)
            low, high = own.grid.min(axis=1), own.grid.max(axis=1)
            indices = tuple(counter + datum(1 - start) for counter, start in zip(own.counters, low, strict=True))
            seed = Load(self._reserve(tuple(map(int, high - low + 1))), indices)
            additions[seed] = slope
            latest = np.zeros(math.prod(seed.variable.shape), int)  # it waits for all that read it
            np.maximum.at(latest, loops.scope().cells(seed), stages)
            self._through(leaf, own, seed, latest[own.scope().cells(seed)] + 1)
        if additions:
            write = partial(self._write_unless_zero, gate, tuple(additions))
            values, batches = tuple(additions.values()), np.zeros(len(loops), int)
            self.sweeps.append(Sweep(Phase.STATISTICS, loops, values, batches, stages=stages, inner=inner, write=write))

    def _through(self, fold: Fold, loops: Loops, seed: Expr, stages: np.ndarray) -> None:
        """The seed of a product comes times its value. A factor that is exactly 0 is taken to stay so."""
        if not fold.length.constant:
            raise NoDerivative("a sum of unknown length")
        k = Counter()  # the slopes may hold the fold itself, which binds its own counter
        unchanged = {part: part for part in walk(fold.body) if fold.counter not in part.free}
        body = substitute(fold.body, {**unchanged, fold.counter: k})
        gate = seed
        if fold.kind != "sum":
            seed = seed * (1 / body) if fold.kind == "product" else where(equal(body, fold), seed, 0)
        terms, owner = loops.over({k: fold.length})
        if len(terms):
            found = partials(body, self._moving, seed)
            # A fold that all the terms share can be lifted out only if theirs is the inner loop.
            shared = any(isinstance(x, Fold) and not x.constant and k not in x.free for x in walk(*found.values()))
            self.pass_on(terms, found, stages[owner], k if shared else None, gate)

    def _write_unless_zero(
        self,
        gate: Expr,
        targets: Sequence[Load],
        emitter: Emitter,
        values: Sequence[Expr],
        block: Block,
        loop: InnerLoop,
    ) -> None:
        """So that a Fold on the side of a branch that is not taken costs nothing."""
        if loop is None or gate.constant or loop[0] in gate.free:
            self._write(targets, emitter, values, block, loop)
            return
        (seed,) = self._sources(emitter, [gate], block)
        with block.nested(f"if {seed} != 0.0:", Block(block)) as inside:
            self._write(targets, emitter, values, inside, loop)

    def _write(
        self, targets: Sequence[Load], emitter: Emitter, values: Sequence[Expr], block: Block, loop: InnerLoop
    ) -> None:
        """Additions that may collide are left to a second loop, so that the first, with the arithmetic, vectorises."""
        pairs = list(zip(targets, values, strict=True))
        if loop is None:
            sources = self._sources(emitter, values, block)
            cells = [self._cell(emitter, target, block) for target in targets]
            block.lines += [f"{cell} += {source}" for cell, source in zip(cells, sources, strict=True)]
            return
        counter, ends, span, typical = loop
        totals = {x: emitter.assign(block, "x", "0.0") for x in targets if counter not in x.free}
        rows = {value: emitter.reserve(span, block) for value in dict.fromkeys(v for x, v in pairs if x not in totals)}
        with emitter.loop(block, counter, ends, span, self._plain_parts(values), typical) as body:
            named = dict(zip(values, self._sources(emitter, values, body), strict=True))
            body.lines += [f"{totals[x]} = add_in_any_order({totals[x]}, {named[v]})" for x, v in pairs if x in totals]
            body.lines += [f"scratch[{row} + {emitter.integer(counter, body)}] = {named[v]}" for v, row in rows.items()]
        if rows:
            with emitter.loop(block, counter, ends, span) as body:
                for target, value in pairs:
                    if target not in totals:
                        cell = self._cell(emitter, target, body)
                        body.lines.append(f"{cell} += scratch[{rows[value]} + {emitter.integer(counter, body)}]")
        for target, total in totals.items():
            cell = self._cell(emitter, target, block)
            block.lines.append(f"{cell} += {total}")

    def _plain_parts(self, values: Sequence[Expr]) -> list[Expr]:
        """The largest that hold no adjoint, which the emitter may work out ahead: it would seek one in the state."""
        seen, stack, found = set[Expr](), list(values), []
        while stack:
            if (expr := stack.pop()) in seen:
                continue
            seen.add(expr)
            if not depends(expr, self._offsets.keys()):
                found.append(expr)
            elif isinstance(expr, Op):
                stack += expr.arguments[:1] if expr.name == "branch" else expr.arguments
        return found

    def _sources(self, emitter: Emitter, values: Sequence[Expr], block: Block) -> list[str]:
        for seed in (x for x in walk(*values) if isinstance(x, Load) and x.variable in self._offsets):
            if ("x", seed) not in (home := block.home(seed)).names:
                home.names["x", seed] = emitter.assign(home, "x", self._cell(emitter, seed, home))
        return [emitter.value(value, block) for value in values]

    def _cell(self, emitter: Emitter, adjoint: Load, block: Block) -> str:
        return f"out[{emitter.address(adjoint, block, self._offsets[adjoint.variable])}]"
