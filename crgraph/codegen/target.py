"""What a sampler sees of a model: a batch of independent units, their values and their log densities.

To compiled code a Target is the address of a record, so that one compiled sampler serves every model. Each method
is written once, and works from Python too. For our own samplers a method reuses the array that it returns. A user's
is `guarded`: it gets new arrays, and may not leave a value that is not valid.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.core.pythonapi import NativeValue
from numba.extending import intrinsic, models, overload_attribute, overload_method, register_model, typeof_impl, unbox

from crgraph.codegen.kernel import Kernel
from crgraph.codegen.runtime import KERNEL
from crgraph.codegen.sweep import Phase
from crgraph.codegen.work import CALL, VALUE
from crgraph.native.apart import apart
from crgraph.native.jit import caller, compiled, flat, floats_at, instruction, integers_at, internal
from crgraph.native.vector_math import select as choose

_CHAIN = ("state", "data", "scratch", "bit_generator", "warmup", "updates")
_KERNEL = ("kernel", "layout", "segments", "runs", "starts", "rows", "columns", "out", "phase_work")
_UNITS = ("batch_count", "batch_starts", "width", "discrete", "cells", "indices", "lower", "upper")
_UNDO = ("touched", "touched_by", "touched_starts", "undo")
_STEP = ("step", "body", "settings", "roams", "guarded")
_SAMPLER = ("memory", "memory_width", "work", "work_rows")
_BUFFERS = ("values", "before", "after", "accepted")
_PROGRESS = ("iteration", "batch", "first", "size", "proposed", "running", "rests", "last_update")
_TALLY = ("counting", "proposals", "acceptances", "writes", "nanoseconds", "spent")
_FIELDS = _CHAIN + _KERNEL + _UNITS + _UNDO + _STEP + _SAMPLER + _BUFFERS + _PROGRESS + _TALLY
_RECORD = np.dtype([(name, np.int64) for name in _FIELDS])
_PREPARE, _DRAW, _UPDATE, _DENSITY, _STATISTICS = map(int, Phase)
_PHASES = len(Phase)


class Target:
    """A batch of units. Arrays have a row for each unit."""

    size: int  # units in the batch
    width: int  # values in a unit
    discrete: bool  # whether they are all whole numbers
    lower: np.ndarray  # the bounds that no other node can move
    upper: np.ndarray
    indices: np.ndarray  # where each value stands in its variable, flat and from 0
    memory: np.ndarray  # the sampler's own numbers for each unit, kept between steps
    work: np.ndarray  # rows of room for a number for each value in the batch
    accepted: np.ndarray  # set a unit's entry to keep its proposal
    iteration: int
    warmup: int
    adapting: bool
    values: Callable[[], np.ndarray]
    log_density: Callable[[], np.ndarray]
    propose: Callable[[np.ndarray], np.ndarray]
    set_values: Callable[[np.ndarray], None]

    def __init__(self, kernel: Kernel, **given: np.ndarray | int) -> None:
        tables = {name: getattr(kernel, name) for name in ("layout", "segments", "runs", "starts", "rows", "columns")}
        out, self._record = apart(np.zeros(kernel.rows * kernel.columns)), apart(np.zeros(1, _RECORD))
        self._held = {"kernel": kernel.address, "out": out, **tables, **given}
        for name, value in self._held.items():
            self._record[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
        self._address = self._record.ctypes.data


MEMBERS = list(Target.__annotations__)


class _TargetType(types.Type):
    def __init__(self) -> None:
        super().__init__("crgraph.Target")


TARGET = _TargetType()
register_model(_TargetType)(models.OpaqueModel)
typeof_impl.register(Target)(lambda *_: TARGET)


@unbox(_TargetType)
def _unbox(kind: Any, target: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(target, "_address")
    pointer = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(pointer)


@intrinsic
def fields(_: Any, target: Any) -> Any:
    record = numba.from_dtype(_RECORD)
    return record(TARGET), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(record)
    )


target_at = instruction(TARGET(types.int64), lambda builder, at: builder.inttoptr(at, numba.core.cgutils.voidptr_t))
_call_kernel = caller(KERNEL)


def _member(overload: Any, describe: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    def register(function: Callable[..., Any]) -> Any:
        overload(_TargetType, function.__name__)(wraps(function)(lambda *_: function))
        dispatcher = compiled(function)
        setattr(Target, function.__name__, describe(lambda *arguments: dispatcher(*arguments)))
        return function

    return register


_attribute, _method = _member(overload_attribute, property), _member(overload_method, lambda method: method)


@internal
def run(target: Target, first_phase: int, last_phase: int, out: int) -> None:
    f = fields(target)
    starts = integers_at(f.starts)
    first, last = starts[f.batch * _PHASES + first_phase], starts[f.batch * _PHASES + last_phase + 1]
    if first < last:
        if 0 < f.iteration < f.warmup and f.phase_work:  # the first may hold a search for a start
            work = integers_at(f.phase_work)
            f.spent += CALL + VALUE * f.size * f.width + work[last_phase + 1] - work[first_phase]
        state, data, scratch = floats_at(f.state), floats_at(f.data), floats_at(f.scratch)
        layout, segments, runs = integers_at(f.layout), integers_at(f.segments), integers_at(f.runs)
        _call_kernel(
            f.kernel, (state, data, layout, segments, runs, first, last, floats_at(out), scratch, f.bit_generator)
        )


@internal
def _densities(target: Target, first_phase: int, out: int) -> None:
    size, result = fields(target).size, floats_at(out)
    for k in range(size):
        result[k] = 0.0
    run(target, first_phase, _DENSITY, out)
    for k in range(size):
        result[k] = result[k] if result[k] < math.inf else -math.inf  # NaN and +inf are not valid either


@internal
def tally(target: Target, proposals: int, acceptances: int) -> None:
    f = fields(target)
    if f.iteration >= f.warmup:
        f.proposals += proposals
        f.acceptances += acceptances


@internal
def settle(target: Target) -> None:
    """Undo the last proposal, for each unit that did not accept it."""
    f = fields(target)
    if f.proposed:
        state, undo, accepted = floats_at(f.state), floats_at(f.undo), integers_at(f.accepted)
        touched, by, starts = integers_at(f.touched), integers_at(f.touched_by), integers_at(f.touched_starts)
        for k in range(starts[f.batch], starts[f.batch + 1]):
            state[touched[k]] = choose(accepted[by[k]] != 0, state[touched[k]], undo[k])  # an `if` is mispredicted
        f.proposed = 0
        for unit in range(f.size if f.guarded else 0):
            if accepted[unit] and floats_at(f.after)[unit] == -math.inf:
                raise ValueError("a proposal was accepted whose log density is -inf")
        if f.counting:
            kept = 0
            for unit in range(f.size):
                kept += accepted[unit] != 0
            tally(target, f.size, kept)


@internal
def _write(target: Target, values: np.ndarray) -> None:
    f = fields(target)
    state, cells, new = floats_at(f.state), integers_at(f.cells + 8 * f.first * f.width), flat(values)
    if len(new) != f.size * f.width:
        raise ValueError("the new values must be as many as those of target.values()")
    for k in range(f.size * f.width):
        state[cells[k]] = new[k]
    f.writes += 1


@internal
def _result(target: Target, address: int) -> np.ndarray:
    densities = carray(floats_at(address), (fields(target).size,))
    return densities.copy() if fields(target).guarded else densities


@compiled
def select(target: Target, batch: int) -> None:
    """Turn to another batch."""
    settle(target)
    f = fields(target)
    starts = integers_at(f.batch_starts)
    f.batch, f.first, f.size = batch, starts[batch], starts[batch + 1] - starts[batch]
    run(target, _PREPARE, _PREPARE, f.out)


@_method
def values(target: Target) -> np.ndarray:
    """A copy of the current values."""
    settle(target)
    f = fields(target)
    state, cells, copy = floats_at(f.state), integers_at(f.cells + 8 * f.first * f.width), floats_at(f.values)
    for k in range(f.size * f.width):
        copy[k] = state[cells[k]]
    current = carray(copy, (f.size, f.width))
    return current.copy() if f.guarded else current


@_method
def log_density(target: Target) -> np.ndarray:
    """Each unit's log density given the rest, up to a constant."""
    settle(target)
    f = fields(target)
    _densities(target, _DENSITY, f.before)
    return _result(target, f.before)


@_method
def propose(target: Target, values: np.ndarray) -> np.ndarray:
    """The log densities at other values, -inf where they are not valid. A unit keeps them only if it accepts."""
    settle(target)
    f = fields(target)
    state, undo, accepted = floats_at(f.state), floats_at(f.undo), integers_at(f.accepted)
    touched, starts = integers_at(f.touched), integers_at(f.touched_starts)
    for k in range(starts[f.batch], starts[f.batch + 1]):
        undo[k] = state[touched[k]]
    for unit in range(f.size):
        accepted[unit] = 0
    f.proposed = 1
    _write(target, values)
    _densities(target, _DRAW, f.after)
    return _result(target, f.after)


@_method
def set_values(target: Target, values: np.ndarray) -> None:
    """Set the values outright, as a Gibbs step does."""
    settle(target)
    _write(target, values)
    f = fields(target)
    if not f.guarded:
        run(target, _UPDATE, _UPDATE, f.out)
        return
    _densities(target, _UPDATE, f.after)
    for unit in range(f.size):
        if floats_at(f.after)[unit] == -math.inf:
            raise ValueError("set_values was given a value that the model does not allow")


@internal
def redraw(target: Target) -> None:
    """Set the values by the draw that the sampler's plan gave."""
    settle(target)
    run(target, _DRAW, _UPDATE, fields(target).out)


@internal
def statistics(target: Target) -> np.ndarray:
    """The sums that the sampler's plan asked for, a row for each. After a proposal they are those at its values."""
    f = fields(target)
    sums = floats_at(f.out)
    for row in range(f.rows):
        for k in range(f.size * f.width):
            sums[row * f.columns + k] = 0.0
    run(target, _STATISTICS, _STATISTICS, f.out)
    return carray(sums, (f.rows, f.columns))


@internal
def statistics_at(target: Target, other: np.ndarray) -> np.ndarray:
    """The sums at other values, if they read no stored node. It overwrites what `values` last returned."""
    current = target.values()
    _write(target, other)
    sums = statistics(target)
    _write(target, current)
    return sums


@compiled
def note_update(target: Target) -> None:
    f, updates = fields(target), integers_at(fields(target).updates)
    f.last_update = updates[0] = updates[0] + 1


@internal
def disturbed(target: Target) -> bool:
    """Whether another step has run since this one last did. If not, what this one knew of the state still holds."""
    f = fields(target)
    return f.last_update == 0 or f.last_update != integers_at(f.updates)[0]


@_attribute
def size(target: Target) -> int:
    return fields(target).size


@_attribute
def width(target: Target) -> int:
    return fields(target).width


@_attribute
def lower(target: Target) -> np.ndarray:
    f = fields(target)
    return carray(floats_at(f.lower + 8 * f.first * f.width), (f.size, f.width))


@_attribute
def upper(target: Target) -> np.ndarray:
    f = fields(target)
    return carray(floats_at(f.upper + 8 * f.first * f.width), (f.size, f.width))


@_attribute
def indices(target: Target) -> np.ndarray:
    f = fields(target)
    return carray(integers_at(f.indices + 8 * f.first * f.width), (f.size, f.width))


@_attribute
def memory(target: Target) -> np.ndarray:
    f = fields(target)
    return carray(floats_at(f.memory + 8 * f.first * f.memory_width), (f.size, f.memory_width))


@_attribute
def work(target: Target) -> np.ndarray:
    f = fields(target)
    return carray(floats_at(f.work), (f.work_rows, f.size * f.width))


@_attribute
def accepted(target: Target) -> np.ndarray:
    f = fields(target)
    return carray(integers_at(f.accepted), (f.size,))


@_attribute
def discrete(target: Target) -> bool:
    return fields(target).discrete != 0


@_attribute
def iteration(target: Target) -> int:
    return fields(target).iteration


@_attribute
def warmup(target: Target) -> int:
    return fields(target).warmup


@_attribute
def adapting(target: Target) -> bool:
    return fields(target).iteration < fields(target).warmup


@compiled
def recompute(target: Target) -> float:
    """For a kernel with no units: run its updates, and return the sum of its densities."""
    f = fields(target)
    f.size = 1
    _densities(target, _UPDATE, f.out)
    return floats_at(f.out)[0]
