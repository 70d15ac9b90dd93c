"""The chains as a checkpoint holds them: nodes by name for any release, and all else for this plan of this code."""

import hashlib
import sys
from collections.abc import Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from crgraph.cache import source_files
from crgraph.data.values import Datum
from crgraph.graph.graph import Graph
from crgraph.library.expression import Variable
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.identity import Identity, source_of
from crgraph.results.checkpoint import Saved
from crgraph.results.table_file import NUMBER

_PACKAGES_THAT_SHAPE_THE_STATE = ("codegen", "samplers", "mcmc")


class Snapshots:
    def __init__(self, engine: Engine, graph: Graph, variables: Mapping[str, Variable], run: Identity) -> None:
        self._engine, self._graph, self._variables, self._run = engine, graph, variables, run

    def take(self, chains: Sequence[Chain]) -> Saved:
        states = [chain.state for chain in chains]
        nodes = {x: cells for x, cells in self._current.items() if x in states[0]}
        values = [np.where(cells, state[x], np.nan).astype(NUMBER) for state in states for x, cells in nodes.items()]
        header = {
            "run": self._run,
            "iteration": chains[0].iteration,
            "generators": [chain.rng.bit_generator.state for chain in chains],
            "nodes": {variable.name: variable.values.size for variable in nodes},
            "plan": self.plan,
        }
        return Saved(header, b"".join([*(x.tobytes() for x in values), *(chain.own_bytes() for chain in chains)]))

    def restore(self, saved: Saved, chains: Sequence[Chain]) -> bool:
        """Whether these chains are of the kind that was saved, and now stand exactly where those did."""
        for chain in chains:
            chain.iteration = saved.header["iteration"]
        own, size = memoryview(saved.body)[NUMBER.itemsize * saved.value_count :], chains[0].own_size
        if saved.header["plan"] != self.plan or len(own) != size * len(chains):
            return False
        for k, chain in enumerate(chains):
            chain.restore(own[k * size :])
        return True

    @cached_property
    def plan(self) -> str:
        """With the source of the user's steps, which a worker may not be able to find."""
        steps = (source_of(x.step.function) for x in self._engine.plans if not x.step.routine.ours)
        return hashlib.sha256("".join([fingerprint(self._engine), *steps]).encode()).hexdigest()

    @cached_property
    def _current(self) -> dict[Variable, np.ndarray]:
        """The cells of the model's own unknowns that a chain keeps up to date."""
        graph, kept = self._graph, self._graph.latent & self._graph.live
        owners = ((x, graph.owner[x]) for x in self._variables.values() if x in graph.owner)
        return {x: cells for x, owner in owners if (cells := (owner >= 0) & kept[owner]).any()}


def saved_generators(saved: Saved) -> list[np.random.Generator]:
    generators = [np.random.Generator(np.random.PCG64(0)) for _ in saved.header["generators"]]
    for generator, state in zip(generators, saved.header["generators"], strict=True):
        generator.bit_generator.state = state
    return generators


def saved_values(saved: Saved, variables: Mapping[str, Variable]) -> list[dict[str, Datum]]:
    """For each chain, in the form of initial values."""
    sizes, chains = saved.header["nodes"], len(saved.header["generators"])
    known = {name for name, x in variables.items() if x.values.size == sizes.get(name)}
    rows = np.split(np.frombuffer(saved.body, NUMBER, saved.value_count), chains)
    by_name = (zip(sizes, np.split(row, np.cumsum([*sizes.values()], dtype=int)), strict=False) for row in rows)
    return [{name: Datum(x.reshape(variables[name].shape)) for name, x in row if name in known} for row in by_name]


def fingerprint(engine: Engine) -> str:
    """It differs whenever a number in a chain's own arrays might mean something else."""
    digest = hashlib.sha256(_code() + engine.monitored.tobytes())
    for kernel in (engine.forward, *(plan.kernel for plan in engine.plans)):
        digest.update(kernel.signature)
    for plan in engine.plans:
        choice = (plan.assignment.sampler.name, sorted(plan.assignment.options.items()))
        digest.update(str(choice).encode() + plan._shared["cells"].tobytes())
    return digest.hexdigest()


@cache
def _code() -> bytes:
    digest = hashlib.sha256(sys.byteorder.encode())
    for path in source_files(_PACKAGES_THAT_SHAPE_THE_STATE):
        digest.update(path.read_bytes())
    return digest.digest()
