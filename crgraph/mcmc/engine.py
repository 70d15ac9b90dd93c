"""A sampler plan as kernels and tables, which all chains share."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from crgraph.codegen import program
from crgraph.codegen.evaluator import owners
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.target import Target
from crgraph.codegen.work import work_by_phase
from crgraph.graph.declaration import Declaration
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.library.expression import Variable
from crgraph.mcmc.kept_states import state_cells
from crgraph.mcmc.monitors import Monitors
from crgraph.native.apart import apart
from crgraph.rewrite.building import Pool
from crgraph.rewrite.pools import with_pools
from crgraph.samplers.protocol import Assignment, Plan

_WORK_OF_WRITING = 300  # a number, with its share of the diagnostics


class _Place(NamedTuple):
    variable: Variable
    offset: int

    def view(self, state: np.ndarray, data: np.ndarray) -> np.ndarray:
        values = (data if self.variable.constant else state)[self.offset : self.offset + self.variable.values.size]
        values.flags.writeable = False
        return values


def _readable(graph: Graph, variables: Mapping[str, Variable], name: str, role: str) -> Variable:
    if (variable := variables.get(name)) is None:
        fix = did_you_mean(name, variables, "set the option when you assign the sampler.")
        raise ModelError(f"{role} is '{name}', but the model has no such variable", fix=fix)
    nodes = NO_NODES if variable.constant else graph.owner[variable]
    if not (graph.latent & graph.live)[nodes[nodes >= 0]].all():
        cause = f"{role} is '{name}', which the chain does not keep up to date"
        raise ModelError(cause, fix="read data, or random nodes that have data below them and are not summed out.")
    return variable


class CompiledPlan:
    def __init__(self, assignment: Assignment, plan: Plan, memory: Memory, variables: Mapping[str, Variable]) -> None:
        sampler, blanket = assignment.sampler, plan.blanket
        assert sampler.step is not None
        self.assignment, self.plan, self.step = assignment, plan, plan.step or sampler.step
        given = _options(assignment) | dict(plan.arguments)
        self._arguments = {name: given[name] for name in self.step.kinds}
        for name, kind in self.step.kinds.items():
            if kind is str:
                variable = _readable(blanket.graph, variables, given[name], f"the option '{name}' of {sampler.name}")
                self._arguments[name] = _Place(variable, memory.offset(variable))
            elif isinstance(given[name], Variable):  # where it lies in the state
                self._arguments[name] = memory.offset(given[name])
            elif kind is np.ndarray:
                self._arguments[name] = given[name].astype(np.int64).ravel()
        cells = blanket.by_value(lambda d, instances: memory.offset(d.variable) + d.cells(instances))
        touched, units = blanket.addresses(blanket.own + blanket.formulas, memory)
        lower, upper = blanket.bounds()
        width = blanket.width
        batch_count, columns = len(blanket.batch_starts) - 1, np.diff(blanket.batch_starts).max() * width
        self.kernel = Kernel(sweeps := [*blanket.updates(), *plan.sweeps], batch_count, columns, memory)
        self._shared: dict[str, Any] = {
            "batch_count": batch_count,
            "batch_starts": blanket.batch_starts,
            "width": width,
            "cells": cells,
            "lower": lower,
            "upper": upper,
            "touched": touched,
            "touched_by": blanket.slots[units],
            "touched_starts": np.searchsorted(units, blanket.batch_starts),
            "discrete": all(part.declaration.law.distribution.discrete for part in blanket.own),
            "roams": plan.roams,
            "counting": sampler.metropolis and not plan.roams,
            "guarded": not self.step.routine.ours,
            "indices": blanket.by_value(Declaration.cells),
            "memory_width": len(plan.memory),
            "work_rows": plan.work,
            "phase_work": np.r_[0, np.cumsum(work_by_phase(sweeps)) / batch_count].astype(np.int64),
        }

    def arguments(self, state: np.ndarray, data: np.ndarray) -> dict[str, Any]:
        """For one chain's step."""
        return {name: x.view(state, data) if isinstance(x, _Place) else x for name, x in self._arguments.items()}

    def target(self, debug: bool, **chain: Any) -> Target:
        plan, columns, as_python = self.plan, self.kernel.columns, debug and not self.step.routine.ours
        written = {
            "memory": np.tile(np.array(plan.memory, float), (len(plan.blanket.units), 1)),
            "work": np.zeros(plan.work * columns),
            "undo": np.zeros(len(self._shared["touched"])),
            "accepted": np.zeros(columns, np.int64),
            **{buffer: np.zeros(columns) for buffer in ("values", "before", "after")},
        }
        return Target(
            self.kernel,
            step=0 if as_python else self.step.address,
            body=0 if as_python else self.step.routine.address,
            settings=self.step.row(self.arguments(chain["state"], chain["data"])),
            **{name: apart(array) for name, array in written.items()},
            **self._shared,
            **chain,
        )


def _options(assignment: Assignment) -> dict[str, Any]:
    return {name: option.default for name, option in assignment.sampler.options.items()} | dict(assignment.options)


def _plans(graph: Graph, assignment: Assignment) -> list[Plan]:
    nodes, plan = assignment.nodes[(graph.live & graph.stochastic)[assignment.nodes]], assignment.sampler.plan
    wanted = inspect.signature(plan).parameters
    return plan(graph, nodes, **{k: x for k, x in _options(assignment).items() if k in wanted}) if nodes.size else []


class Engine:
    def __init__(
        self,
        graph: Graph,
        assignments: Iterable[Assignment],
        monitors: Monitors,
        variables: Mapping[str, Variable],
        pools: Iterable[Pool] = (),
    ) -> None:
        self.graph, self.memory = graph, (memory := Memory())
        self.plans = [
            CompiledPlan(assignment, plan, memory, variables)
            for assignment in assignments
            for plan in _plans(graph, assignment)
        ]
        varying = {variable: cells for variable, cells in monitors.items() if not variable.constant}
        wanted = owners(graph, varying)
        sweeps = program.bring_up_to_date(with_pools(graph, pools, wanted), wanted)
        self.forward = Kernel(sweeps, 1, 1, memory)
        self.monitored, self.kept = memory.places(varying), memory.places(state_cells(graph))
        self.work_of_a_draw = work_by_phase(sweeps).sum() + _WORK_OF_WRITING * (len(self.monitored) + 2)
        self.data = memory.pack(True, {})
