"""The non-parametric bootstrap over individuals. A replicate changes only the weights of the likelihood's terms."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from threading import local
from typing import NamedTuple

import numpy as np

from crgraph.likelihood.individuals import Individuals
from crgraph.likelihood.likelihood import Objective
from crgraph.likelihood.optimum import Optimum, optimum
from crgraph.likelihood.search import Found
from crgraph.parcel import Parcel, pool_of, results_of

_TASKS = 200  # for an executor, whose every task has a journey to make

# (how often each individual is drawn, a generator), to the outputs and whether the fit converged
Replicate = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, bool]]


class Replicates(NamedTuple):
    values: np.ndarray  # a row for each
    converged: np.ndarray


class Refitter:
    """One thread's copy of a fit. Each refit starts afresh from the estimates, so threads change no result."""

    def __init__(self, found: Found, individuals: Individuals) -> None:
        self._found, likelihood = found, found.objective.likelihood
        self.objective = Objective(likelihood, np.random.default_rng(0))
        self._shares, self._fixed = likelihood.terms.shares(individuals.of_node)

    def refit(self, counts: np.ndarray) -> Optimum:
        self.objective.reset(self._found.objective.scales)
        self.objective.weights[:] = self._fixed + self._shares @ counts
        return optimum(self.objective, self._found.optimum.y, self._found.optimum.covariance, thorough=False)

    def __call__(self, counts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
        found = self.refit(counts)
        self.objective.workspace.rng.bit_generator.state = rng.bit_generator.state
        return self.objective.outputs(found.y)[0], found.converged


class Resampler:
    """Each thread that uses it gets its own copy of the fit."""

    def __init__(self, worker: Callable[[], Replicate], individuals: Individuals) -> None:
        self._worker, self._individuals, self._own = worker, individuals, local()

    def __call__(self, sequence: np.random.SeedSequence) -> tuple[np.ndarray, bool]:
        if not hasattr(self._own, "replicate"):
            self._own.replicate = self._worker()
        rng = np.random.default_rng(sequence)
        return self._own.replicate(self._individuals.resampled(rng), rng)


def bootstrap(
    parcel: Parcel[Resampler],
    count: int,
    seed: int,
    threads: int,
    executor: Executor | None,
    reach: Callable[[int], None],
) -> Replicates:
    sequences, size = np.random.SeedSequence(seed).spawn(count), math.ceil(count / _TASKS) if executor else 1
    tasks, done = [(parcel, sequences[start : start + size]) for start in range(0, count, size)], []
    with pool_of(executor, threads) as pool:
        for results in results_of(pool, _refits, tasks):
            done += results
            reach(len(done))
    return Replicates(*map(np.array, zip(*done, strict=True)))


def _refits(parcel: Parcel[Resampler], sequences: list[np.random.SeedSequence]) -> list[tuple[np.ndarray, bool]]:
    return list(map(parcel.open(), sequences))
