"""One chain's own state, and the loop that moves it on."""

import time
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from crgraph.codegen.target import Target, fields, note_update, recompute, select, settle, target_at
from crgraph.graph.interpreter import State
from crgraph.library.expression import Variable
from crgraph.mcmc.engine import CompiledPlan, Engine
from crgraph.mcmc.kept_states import gap_at, kept_among
from crgraph.mcmc.lessons import Lessons
from crgraph.native.apart import apart
from crgraph.native.clock import nanoseconds
from crgraph.native.jit import caller, compiled, generator_at, internal
from crgraph.samplers.step import STEP

_TIMED_ONE_IN = 17  # reading the clock costs as much as a cheap step
_NO_ROWS = np.empty((0, 0))
_call_step = caller(STEP)


class Chain:
    """Its draws depend only on its start and its generator: not on how the work is cut up, nor on the clock.

    With `debug`, the steps that users wrote run as plain Python. `most_kept` says how often its state is kept.
    """

    def __init__(
        self,
        engine: Engine,
        start: State,
        rng: np.random.Generator,
        warmup: int,
        thin: int,
        debug: bool = False,
        most_kept: int = 0,
    ) -> None:
        self._engine, self.rng, self.warmup, self._thin, self._debug = engine, rng, warmup, thin, debug
        self._state = apart(engine.memory.pack(False, start))
        own: dict[str, Any] = {
            "state": self._state,
            "data": engine.data,
            "scratch": apart(np.zeros(engine.memory.scratch)),
            "bit_generator": rng.bit_generator.ctypes.bit_generator.value,
            "warmup": warmup,
            "updates": apart(np.zeros(1, np.int64)),
        }
        self.targets = [plan.target(debug, **own) for plan in engine.plans]
        self._forward = Target(engine.forward, **own)
        self._addresses = np.array([target._address for target in self.targets], np.int64)
        self._lessons = Lessons(engine, self.targets, warmup)
        self.iteration, self.width, self._most_kept, self.graph = 0, len(engine.monitored), most_kept, engine.graph

    @property
    def drawn(self) -> int:
        return self.draws_by(self.iteration)

    def draws_by(self, iteration: int) -> int:
        return max(iteration - self.warmup, 0) // self._thin

    def iteration_of(self, draws: int) -> int:
        return self.warmup + self._thin * draws

    def room_until(self, stop: int, chains: int) -> tuple[np.ndarray, np.ndarray]:
        """For the draws and the kept states of so many chains like this, from here to that iteration."""
        draws, kept = self._due_by(stop)
        return np.empty((chains, draws, self.width)), np.empty((chains, kept, len(self._engine.kept)))

    def _due_by(self, iteration: int) -> tuple[int, int]:
        """How many draws, and how many kept states, from here."""
        now, then = self.drawn, self.draws_by(iteration)
        return then - now, len(kept_among(then, self._most_kept)) - len(kept_among(now, self._most_kept))

    def own_bytes(self) -> bytes:
        return b"".join(array.tobytes() for array in self._own_arrays)

    @property
    def own_size(self) -> int:
        return sum(array.nbytes for array in self._own_arrays)

    def restore(self, content: bytes | memoryview) -> None:
        """From the `own_bytes` of a chain like this, which stood at the same iteration."""
        at = 0
        for array in self._own_arrays:
            array[...] = np.frombuffer(content, array.dtype, array.size, at).reshape(array.shape)
            at += array.nbytes

    @property
    def _own_arrays(self) -> list[np.ndarray]:
        """All that running can change, but the generator: whatever its targets hold that is not shared or fixed."""
        engine, found = self._engine, dict[int, np.ndarray]()
        tables = [vars(engine.forward), *(x for plan in engine.plans for x in (vars(plan.kernel), plan._shared))]
        fixed = {id(engine.data), *(id(array) for table in tables for array in table.values())}
        counters = []
        for target in (*self.targets, self._forward):
            held = {name: x for name, x in target._held.items() if name != "settings"}  # which holds addresses
            found |= {id(x): x for x in held.values() if isinstance(x, np.ndarray) and id(x) not in fixed}
            counters += [target._record[name] for name in target._record.dtype.names or () if name not in target._held]
        for plan, target in zip(engine.plans, self.targets, strict=True):
            if plan.plan.tutor and self.iteration > self.warmup:
                memory = np.asarray(target._held["memory"])
                found[id(memory)] = memory[0, : plan.plan.tutor.lasting]
        return [*found.values(), *counters]

    @property
    def state(self) -> State:
        return self._engine.memory.unpack(self._state)

    def values_of(self, variables: Iterable[Variable]) -> State:
        return self._engine.memory.unpack(self._state, set(variables))

    @property
    def running(self) -> CompiledPlan | None:
        """The plan whose step was cut short by an exception."""
        pairs = zip(self._engine.plans, self.targets, strict=True)
        return next((plan for plan, target in pairs if target._record["running"][0]), None)

    def advance(self, stop: int, draws: np.ndarray = _NO_ROWS, states: np.ndarray = _NO_ROWS) -> None:
        """Run up to iteration `stop`, filling `draws` and `states` from their first rows with those that fall due."""
        for start, end in pairwise([self.iteration, *self._lessons.stretches(self.iteration, stop)]):
            if start < end:
                self._lessons.give(start)
            self._advance(end, draws, states)  # only the last stretch can pass the warm-up

    def _advance(self, stop: int, draws: np.ndarray, states: np.ndarray) -> None:
        if self._debug:
            self._run_in_python(stop, draws, states)
        else:
            self._run(self._addresses, self.iteration, stop, draws, states)
        self.iteration = stop

    def _run_in_python(self, stop: int, draws: np.ndarray, states: np.ndarray) -> None:
        for iteration in range(self.iteration, stop):
            for k, (plan, target) in enumerate(zip(self._engine.plans, self.targets, strict=True)):
                if plan.step.routine.ours:
                    self._run(self._addresses[k : k + 1], iteration, iteration + 1, _NO_ROWS, _NO_ROWS)
                    continue
                target._record["iteration"] = iteration
                began = time.perf_counter_ns()
                for batch in range(len(plan.plan.blanket.batch_starts) - 1):
                    select(target, batch)
                    plan.step.function(target, self.rng, **plan.arguments(self._state, self._engine.data))
                target.values()  # undoes what was not accepted
                note_update(target)
                target._record["nanoseconds"] += (time.perf_counter_ns() - began) * _is_timed(iteration, self.warmup)
            drawn, kept = self._due_by(iteration)
            self._run(self._addresses[:0], iteration, iteration + 1, draws[drawn:], states[kept:])

    def _run(self, targets: np.ndarray, start: int, stop: int, draws: np.ndarray, states: np.ndarray) -> None:
        schedule, engine = (start, stop, self.warmup, self._thin, self._most_kept), self._engine
        _iterate(targets, self._forward, schedule, self._state, engine.monitored, draws, engine.kept, states)


@compiled
def _is_timed(iteration: int, warmup: int) -> bool:
    return iteration >= warmup and (iteration - warmup) % _TIMED_ONE_IN == 0


@internal
def _update(target: Target, rng: np.random.Generator, iteration: int) -> None:
    f = fields(target)
    if f.rests and iteration % (f.rests + 1):
        return
    f.iteration, f.running, timed = iteration, 1, _is_timed(iteration, f.warmup)
    began = nanoseconds() if timed else 0
    for batch in range(1 if f.roams else f.batch_count):
        select(target, batch)
        _call_step(f.step, (target, rng))
    settle(target)
    note_update(target)
    f.running = 0
    if timed:
        f.nanoseconds += nanoseconds() - began


@compiled
def _iterate(
    targets: np.ndarray,
    forward: Target,
    schedule: tuple[int, int, int, int, int],
    state: np.ndarray,
    monitored: np.ndarray,
    draws: np.ndarray,
    kept: np.ndarray,
    states: np.ndarray,
) -> None:
    start, stop, warmup, thin, most_kept = schedule
    rng = generator_at(fields(forward).bit_generator)  # one from Python would have its references counted
    row = kept_row = 0
    for iteration in range(start, stop):
        for address in targets:
            _update(target_at(address), rng, iteration)
        done = iteration + 1 - warmup
        if done > 0 and done % thin == 0 and len(draws):
            recompute(forward)
            for column in range(len(monitored)):
                draws[row, column] = state[monitored[column]]
            row += 1
            if kept_row < len(states) and (done // thin) & (gap_at(done // thin, most_kept) - 1) == 0:
                for column in range(len(kept)):
                    states[kept_row, column] = state[kept[column]]
                kept_row += 1
