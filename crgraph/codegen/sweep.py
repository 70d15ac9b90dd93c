"""One declaration's part in a kernel, and its instances as runs of consecutive counter values."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from crgraph.codegen.blocks import Span
from crgraph.graph.declaration import Loops
from crgraph.library.expression import Counter, Expr, Load, Variable

_LONG_RUN = 16  # long enough for vector instructions to pay
InnerLoop = tuple[Counter, str, Span, float] | None  # its counter, ends, span and usual length


class Phase(IntEnum):
    """What a kernel can be asked to do for a batch. Consecutive phases can be run in one call."""

    PREPARE = 0
    DRAW = 1
    UPDATE = 2
    DENSITY = 3
    STATISTICS = 4


@dataclass(frozen=True)
class Sweep:
    """For each column of `loops`: store `values[0]` in `target`, or add each value to its row of the output."""

    phase: Phase
    loops: Loops
    values: tuple[Expr, ...]
    batches: np.ndarray
    slots: np.ndarray | int = 0  # the output's column, running on into later rows
    stages: np.ndarray | int = 0  # the order within the phase
    target: Load | None = None
    inner: Counter | None = None  # the counter that must be innermost, if one must
    moving: frozenset[Variable] | None = None  # if given, what does not depend on these may be left out
    write: Callable[..., None] | None = None  # (emitter, values, block, inner loop), in place of the usual source


class Runs(NamedTuple):
    inner: int | None  # which counter each run counts through
    spread: bool  # whether the slot moves on with that counter
    table: np.ndarray  # a row for each run: its slot, its ends, and the other counters
    batches: np.ndarray
    stages: np.ndarray


def arrange(sweep: Sweep) -> Runs:
    """Choose the inner loop: the last, as written, unless its runs are short and another's are longer."""
    counters = sweep.loops.counters
    if not counters:
        return _runs(sweep, None, False)
    choices = range(len(counters) - 1, -1, -1) if sweep.inner is None else [counters.index(sweep.inner)]
    best: tuple[int, Runs] | None = None
    for inner in choices:
        for spread in (False, True) if np.any(sweep.slots) else (False,):
            runs = _runs(sweep, inner, spread)
            effort = len(runs.table) * (1 if inner == choices[0] else 2)
            if best is None or effort < best[0]:
                best = effort, runs
            if best[0] * _LONG_RUN <= len(sweep.loops):
                return best[1]
    assert best is not None
    return best[1]


def _runs(sweep: Sweep, inner: int | None, spread: bool) -> Runs:
    count, grid = len(sweep.loops), sweep.loops.grid
    position = np.zeros(count, int) if inner is None else grid[inner]
    outer = [row for k, row in enumerate(grid) if k != inner]
    slots = sweep.slots - position * spread
    keys = np.array([sweep.batches, np.broadcast_to(sweep.stages, count), slots, *outer, position])
    keys = keys[:, np.lexsort(keys[::-1])]
    steps = np.diff(keys, axis=1)
    starts = np.flatnonzero(np.r_[True, steps[:-1].any(axis=0) | (steps[-1] != 1)])
    first = keys[:, starts]
    ends = first[-1] + np.diff(np.r_[starts, count])
    return Runs(inner, spread, np.column_stack([first[2], first[-1], ends, *first[3:-1]]), first[0], first[1])
