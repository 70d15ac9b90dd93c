"""Roughly what a kernel costs, in additions. Samplers choose by this, since the clock would differ from run to run."""

from collections.abc import Iterable

import numpy as np

from crgraph.codegen.sweep import Phase, Sweep
from crgraph.library.expression import Call, Const, Counter, Expr, Fold, Op, Scan, walk
from crgraph.library.primitives import PRIMITIVES

CALL, VALUE = 200, 60  # a sampler's own part in a call of its kernel, and in each value that it moves
_SWEEP, _USUAL_LENGTH, _CALLED_ENTRY = 100, 8.0, 200


def work_by_phase(sweeps: Iterable[Sweep]) -> np.ndarray:
    """Added up over the batches."""
    work = np.zeros(len(Phase))
    for sweep in sweeps:
        work[sweep.phase] += _work(sweep) if len(sweep.loops) else 0.0
    return work


def _work(sweep: Sweep) -> float:
    parts = list(walk(*sweep.values))
    lengths = {part.counter: _length(part.length) for part in parts if isinstance(part, Fold | Scan)}
    spans = {counter: np.ptp(row) + 1.0 for counter, row in zip(sweep.loops.counters, sweep.loops.grid, strict=True)}

    def times(counters: Iterable[Counter]) -> float:
        """What reads no counter of a loop is computed outside it."""
        instances = min(len(sweep.loops), np.prod([spans.get(counter, 1.0) for counter in counters]))
        return instances * float(np.prod([lengths.get(counter, 1.0) for counter in counters]))

    return _SWEEP + len(sweep.loops) + sum(_own_work(part) * times(part.free) for part in parts if not part.constant)


def _own_work(part: Expr) -> float:
    if isinstance(part, Fold | Scan | Call):
        return _length(part.length) * (_CALLED_ENTRY if isinstance(part, Call) else 2)
    return PRIMITIVES[part.name].cost if isinstance(part, Op) else 1


def _length(length: Expr) -> float:
    return length.value if isinstance(length, Const) and length.value < np.inf else _USUAL_LENGTH
