"""The non-parametric bootstrap over individuals. A replicate changes only the weights of the likelihood's terms."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import local
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from crgraph.likelihood.individuals import Individuals
from crgraph.likelihood.likelihood import Objective
from crgraph.likelihood.optimum import Optimum, optimum
from crgraph.likelihood.search import Found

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


def bootstrap(
    worker: Callable[[], Replicate],
    individuals: Individuals,
    count: int,
    seed: int,
    threads: int,
    reach: Callable[[int], None],
) -> Replicates:
    own = local()

    def one(sequence: np.random.SeedSequence) -> tuple[np.ndarray, bool]:
        if not hasattr(own, "replicate"):
            own.replicate = worker()
        rng = np.random.default_rng(sequence)
        return own.replicate(individuals.resampled(rng), rng)

    done, pool = [], ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, "blas"):
            for result in pool.map(one, np.random.SeedSequence(seed).spawn(count)):
                done.append(result)
                reach(len(done))
    finally:
        pool.shutdown(cancel_futures=True)
    return Replicates(*map(np.array, zip(*done, strict=True)))
