"""Sweeps to one compiled function, and the tables that tell it which instances to visit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from crgraph.codegen import runtime
from crgraph.codegen.blocks import Block, Span
from crgraph.codegen.emit import Emitter
from crgraph.codegen.memory import Memory
from crgraph.codegen.sweep import Phase, Runs, Sweep, arrange
from crgraph.codegen.terms import Moving, cheapest, find_switch
from crgraph.library.expression import ZERO, Counter, Expr
from crgraph.library.simplify import simplify
from crgraph.native.cache import load_module
from crgraph.native.jit import address_of

_MODULE = '''\
from crgraph.codegen.runtime import NAMES
from crgraph.native.jit import internal, promise_no_overlap
from crgraph.native.translate import translated

SOURCE = """
def body(state, data, layout, segments, runs, first, last, out, scratch, rng):
    for segment in range(first, last):
        kind = segments[3 * segment]
        start = segments[3 * segment + 1]
        stop = segments[3 * segment + 2]
{body}
"""
body = translated(SOURCE, NAMES)


@internal
def kernel(state, data, layout, segments, runs, first, last, out, scratch, rng):
    promise_no_overlap(0)
    body((state, data, layout, segments, runs, first, last, out, scratch, rng))
'''


class Kernel:
    """A segment is the runs of one sweep at one stage. `starts` has the first segment of each batch and phase."""

    def __init__(self, sweeps: Sequence[Sweep], batch_count: int, columns: int, memory: Memory) -> None:
        sweeps = [x for x in sweeps if len(x.loops)]
        self.rows = max((len(x.values) + int(np.max(x.slots)) // columns for x in sweeps), default=1)
        sweeps = [x for x in sweeps if x.target is not None or set(x.values) != {ZERO}]  # a step still reads their rows
        self._emitter, self.columns = Emitter(memory), columns
        body, tables, segments, offset = Block(), [], [np.zeros((0, 6), int)], 0
        for kind, sweep in enumerate(sweeps):
            runs = arrange(sweep)
            body.place(f"{'elif' if kind else 'if'} kind == {kind}:", self._write(sweep, runs))
            firsts = np.flatnonzero(np.r_[True, (np.diff(runs.batches) != 0) | (np.diff(runs.stages) != 0)])
            bounds = offset + runs.table.shape[1] * np.r_[firsts, len(runs.table)]
            fields = (runs.batches[firsts], sweep.phase, runs.stages[firsts], kind, bounds[:-1], bounds[1:])
            segments.append(np.column_stack(np.broadcast_arrays(*fields)))
            tables.append(runs.table.ravel())
            offset += runs.table.size
        ordered = np.concatenate(segments)
        ordered = ordered[np.lexsort(ordered.T[3::-1])]
        self.starts = np.searchsorted(ordered[:, 0] * len(Phase) + ordered[:, 1], range(batch_count * len(Phase) + 1))
        self.segments = np.ascontiguousarray(ordered[:, 3:])
        self.runs = np.concatenate([*tables, [0]])
        self.layout = np.array([*self._emitter.layout, 0])
        self.source = _MODULE.format(body="\n".join(f"        {line}" for line in body.lines))

    @cached_property
    def address(self) -> int:
        return address_of(load_module(self.source).kernel, runtime.KERNEL)

    @property
    def signature(self) -> bytes:
        """The same for the same kernel in any process."""
        return self.source.encode() + np.delete(self.layout, self._emitter.addresses).tobytes()

    def _write(self, sweep: Sweep, runs: Runs) -> Block:
        emitter, top = self._emitter, Block()
        grid = sweep.loops.grid
        spans = {c: Span(int(row.min()), int(row.max())) for c, row in zip(sweep.loops.counters, grid, strict=True)}
        inner = None if runs.inner is None else sweep.loops.counters[runs.inner]
        outer: dict[Counter, Span | None] = {counter: span for counter, span in spans.items() if counter is not inner}
        run = emitter.fresh("r")

        def write(values: tuple[Expr, ...], moving: Moving, block: Block) -> None:
            values = tuple(cheapest(value, moving) for value in values)
            ends, typical = f"runs[{run} + 1], runs[{run} + 2]", len(sweep.loops) / len(runs.table)
            if sweep.write:
                sweep.write(emitter, values, block, None if inner is None else (inner, ends, spans[inner], typical))
                return
            if inner is None:
                block.lines += self._statements(sweep, values, block, f"runs[{run}]")
                return
            slot = emitter.assign(block, "i", f"runs[{run}]")
            summed = sweep.target is None and not runs.spread
            totals = [emitter.assign(block, "x", "0.0") for _ in values if summed]
            with emitter.loop(block, inner, ends, spans[inner], values, typical) as body:
                if summed:
                    sources = [emitter.value(value, body) for value in values]
                    body.lines += [f"{t} = add_in_any_order({t}, {x})" for t, x in zip(totals, sources, strict=True)]
                else:
                    body.lines += self._statements(sweep, values, body, f"{slot} + {emitter.integer(inner, body)}")
            block.lines += self._additions(totals, block, slot)

        with top.nested(f"for {run} in range(start, stop, {runs.table.shape[1]}):", Block(top, outer)) as block:
            for column, counter in enumerate(outer, start=3):
                block.names["i", counter] = emitter.assign(block, "i", f"runs[{run} + {column}]")
            switch = find_switch(sweep.values, sweep.moving, inner) if inner is not None else None
            if switch is None:
                write(sweep.values, sweep.moving, block)
            else:  # skip the row, or do it the cheap way, when its indicator is 0
                header = f"if {emitter.test(simplify(switch.indicator), block)}:"
                on, off = Block(block, dict(outer)), Block(block, dict(outer))
                write(switch.on, switch.moving, on)
                if sweep.target is not None or set(switch.off) != {ZERO}:
                    write(switch.off, switch.moving, off)
                block.place(header, on)
                block.place("else:", off)
        return top

    def _statements(self, sweep: Sweep, values: tuple[Expr, ...], block: Block, slot: str) -> list[str]:
        sources = [self._emitter.value(value, block) for value in values]
        if sweep.target is None:
            return self._additions(sources, block, slot)
        return [f"state[{self._emitter.address(sweep.target, block)}] = {sources[0]}"]

    def _additions(self, sources: Sequence[str], block: Block, slot: str) -> list[str]:
        columns = self._emitter.setting(block, "columns", self.columns) if sources[1:] else ""
        return [f"out[{slot}{f' + {k} * {columns}' if k else ''}] += {source}" for k, source in enumerate(sources)]
