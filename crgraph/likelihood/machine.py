"""Steps as kernels that run forwards and backwards, and the memory that they share."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from crgraph.codegen.blocks import Block
from crgraph.codegen.emit import Emitter
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.reverse import DEEPEST, Reverse
from crgraph.codegen.sweep import InnerLoop, Phase, Sweep
from crgraph.codegen.target import Target
from crgraph.codegen.terms import cheapest
from crgraph.graph.step import Step
from crgraph.library.algebra import add_all
from crgraph.library.derivative import NoDerivative, if_valid, partials
from crgraph.library.expression import Expr, Fold, Load, Variable, depends, walk


class Program(NamedTuple):
    kernel: Kernel | None
    own: slice  # the adjoints that no other program reads


class Machine:
    """Gradients are `analytic` if every program has a way back. The `shared` variables pass between programs."""

    def __init__(self, shared: Iterable[Variable], analytic: bool) -> None:
        self.memory, self.analytic, self._moving = Memory(), analytic, set[Variable]()
        self.reverse = Reverse(self._moving)
        self._admit(shared)

    def _admit(self, variables: Iterable[Variable]) -> None:
        """They lie end to end, and so do their adjoints."""
        for variable in variables:
            self._moving.add(variable)
            self.memory.offset(variable)
            self.reverse.offset(variable)

    def program(self, steps: Sequence[Step], own: Iterable[Variable] = ()) -> Program:
        """Raises NoDerivative."""
        start = self.reverse.size
        self._admit(own)
        self.reverse.sweeps = sweeps = [_forward(step) for step in steps]
        last = max((int(step.stages.max()) for step in steps), default=0)
        for step in steps if self.analytic else ():
            if any(
                isinstance(x, Fold) and x.kind == "first" and depends(x, self._moving) for x in walk(*step.formulas)
            ):
                raise NoDerivative("a search")
            pairs = zip(step.targets, step.formulas, strict=True)
            seeded = add_all(self.reverse.adjoint_of(target) * if_valid(cheapest(x, None)) for target, x in pairs)
            self.reverse.pass_on(step.loops, partials(seeded, self._moving), (last - step.stages) * DEEPEST)
        return Program(Kernel(sweeps, 1, 1, self.memory) if steps else None, slice(start, self.reverse.size))


class Workspace:
    """One thread's own numbers."""

    def __init__(self, machine: Machine, data: np.ndarray, rng: np.random.Generator) -> None:
        self._machine, self.rng, self._data = machine, rng, data
        self.state, self.adjoints = machine.memory.pack(False, {}), np.zeros(machine.reverse.size)
        self._scratch = np.zeros(machine.memory.scratch)

    def values(self, variable: Variable) -> np.ndarray:
        return self.state[self._machine.memory.offset(variable) :][: variable.values.size]

    def adjoints_of(self, variable: Variable) -> np.ndarray:
        return self.adjoints[self._machine.reverse.offset(variable) :][: variable.values.size]

    def target(self, kernel: Kernel | None) -> Target | int:
        if kernel is None:
            return 0
        bits = self.rng.bit_generator.ctypes.bit_generator.value
        return Target(kernel, state=self.state, data=self._data, scratch=self._scratch, bit_generator=bits)

    def fields(self, program: Program) -> dict[str, np.ndarray | int | Target]:
        """Of a record whose program may be run backwards more than once."""
        own = self.adjoints[program.own]
        return {
            "target": self.target(program.kernel),
            "adjoints": self.adjoints,
            "own_adjoints": own,
            "own_count": len(own),
        }


def _forward(step: Step) -> Sweep:
    batches, write = np.zeros(len(step.loops), int), partial(_store, step.targets)
    return Sweep(
        Phase.UPDATE, step.loops, step.formulas, batches, stages=step.stages, target=step.targets[0], write=write
    )


def _store(targets: Sequence[Load], emitter: Emitter, values: Sequence[Expr], block: Block, loop: InnerLoop) -> None:
    if loop is not None:
        counter, ends, span, typical = loop
        with emitter.loop(block, counter, ends, span, values, typical) as body:
            _store(targets, emitter, values, body, None)
        return
    sources = [emitter.value(value, block) for value in values]
    cells = [emitter.address(target, block) for target in targets]
    block.lines += [f"state[{cell}] = {source}" for cell, source in zip(cells, sources, strict=True)]
