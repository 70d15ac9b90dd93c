"""A sampler plan as kernels and tables, which all chains share, and one chain's own state."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from crgraph.codegen import program
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.native import address_of, caller, compiled, internal
from crgraph.codegen.target import Target, fields, recompute, settle, target_at
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.graph.interpreter import State
from crgraph.mcmc.monitors import Monitors
from crgraph.samplers.protocol import STEP, Assignment, Plan

_call_step = caller(STEP)


class CompiledPlan:
    def __init__(self, plan: Plan, memory: Memory) -> None:
        blanket = self._blanket = plan.blanket
        cells, _ = blanket.addresses(blanket.own, memory)
        touched, owners = blanket.addresses(blanket.own + blanket.formulas, memory)
        lower, upper = blanket.bounds()
        self._plan, self._width = plan, len(cells) // len(blanket.units)
        batch_count, columns = len(blanket.batch_starts) - 1, np.diff(blanket.batch_starts).max() * self._width
        self.kernel = Kernel([*blanket.updates(), *plan.sweeps], batch_count, columns, memory)
        self._shared: dict[str, Any] = {
            "batch_count": batch_count,
            "batch_starts": blanket.batch_starts,
            "width": self._width,
            "cells": cells,
            "lower": lower,
            "upper": upper,
            "touched": touched,
            "touched_by": blanket.slots[owners],
            "touched_starts": np.searchsorted(owners, blanket.batch_starts),
            "settings": np.array(plan.settings, float),
            "setting_count": len(plan.settings),
            "memory_width": len(plan.memory),
            "work_rows": plan.work,
        }

    def target(self, **chain: Any) -> Target:
        plan, columns = self._plan, self.kernel.columns
        return Target(
            self.kernel,
            step=address_of(plan.step, STEP),
            memory=np.tile(np.array(plan.memory, float), len(self._blanket.units)),
            work=np.zeros(plan.work * columns),
            undo=np.zeros(len(self._shared["touched"])),
            accepted=np.zeros(columns, np.int64),
            **{buffer: np.zeros(columns) for buffer in ("values", "before", "after")},
            **self._shared,
            **chain,
        )


class Engine:
    def __init__(self, graph: Graph, assignments: Iterable[Assignment], monitors: Monitors) -> None:
        self.memory = memory = Memory()
        self.plans = [
            CompiledPlan(plan, memory)
            for sampler, nodes, _, options in assignments
            if (in_state := nodes[graph.live[nodes] & graph.stochastic[nodes]]).size
            for plan in sampler.plan(graph, in_state, **options)
        ]
        varying = {variable: cells for variable, cells in monitors.items() if not variable.constant}
        wanted = np.concatenate([NO_NODES, *(graph.owner[variable][cells] for variable, cells in varying.items())])
        self.forward = program.forward(graph, np.unique(wanted[wanted >= 0]), memory)
        self.monitored = np.concatenate([NO_NODES, *(memory.offset(x) + cells for x, cells in varying.items())])
        self.data = memory.pack(True, {})


class Chain:
    """Its draws depend only on its start and its generator: not on how the work is cut up, nor on the clock."""

    def __init__(self, engine: Engine, start: State, rng: np.random.Generator, warmup: int, thin: int) -> None:
        self._engine, self._rng, self._warmup, self._thin = engine, rng, warmup, thin
        self._state = engine.memory.pack(False, start)
        own: dict[str, Any] = {
            "state": self._state,
            "data": engine.data,
            "scratch": np.zeros(engine.memory.scratch),
            "bit_generator": rng.bit_generator.ctypes.bit_generator.value,
            "warmup": warmup,
        }
        self.targets = [plan.target(**own) for plan in engine.plans]
        self._forward = Target(engine.forward, **own)
        self._addresses = np.array([target.address for target in self.targets], np.int64)
        self.iteration = 0

    @property
    def state(self) -> State:
        return self._engine.memory.unpack(self._state)

    def advance(self, stop: int, draws: np.ndarray) -> None:
        """Run up to iteration `stop`, writing the rows of `draws` that fall due."""
        schedule = (self.iteration, stop, self._warmup, self._thin)
        _iterate(self._addresses, self._forward, self._rng, schedule, self._state, self._engine.monitored, draws)
        self.iteration = stop


@internal
def _update(target: Target, rng: np.random.Generator, iteration: int) -> None:
    f = fields(target)
    f.iteration = iteration
    for batch in range(f.batch_count):
        target.select(batch)
        _call_step(f.step, (target, rng))
    settle(target)


@compiled
def _iterate(
    targets: np.ndarray,
    forward: Target,
    rng: np.random.Generator,
    schedule: tuple[int, int, int, int],
    state: np.ndarray,
    monitored: np.ndarray,
    draws: np.ndarray,
) -> None:
    start, stop, warmup, thin = schedule
    for iteration in range(start, stop):
        for address in targets:
            _update(target_at(address), rng, iteration)
        done = iteration + 1 - warmup
        if done > 0 and done % thin == 0:
            recompute(forward)
            for column in range(len(monitored)):
                draws[done // thin - 1, column] = state[monitored[column]]
