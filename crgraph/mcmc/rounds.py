"""Runs the chains side by side in short rounds, between which they all stand at one iteration."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from crgraph.mcmc.chain import Chain

_FASTEST_GROWTH = 4


class Round(NamedTuple):
    draws: np.ndarray  # by chain, draw and node
    states: np.ndarray  # those that are kept, likewise
    seconds: float  # of work


class Crew(NamedTuple):
    """Whoever moves the chains. `advance` takes them to an iteration, or gives None if it was stopped on the way."""

    advance: Callable[[Sequence[Chain], int], Round | None]
    seconds: float = 0.15  # that a round should take
    values: int = 2**18  # that one chain may give in a round


@contextmanager
def in_threads(threads: int) -> Iterator[Crew]:
    def advance(chains: Sequence[Chain], end: int) -> Round:
        each = pool.map if min(threads, len(chains)) > 1 else map  # a debugger can stop only in the caller's thread
        began, (draws, states) = time.perf_counter(), chains[0].room_until(end, len(chains))
        list(each(Chain.advance, chains, [end] * len(chains), draws, states))
        return Round(draws, states, time.perf_counter() - began)

    # The chains have the cores. Threads of BLAS would fight them, and might round a warm-up's fits differently.
    with ThreadPoolExecutor(threads) as pool, threadpool_limits(1, "blas"):
        yield Crew(advance)


def rounds(chains: Sequence[Chain], stop: int, crew: Crew) -> Iterator[Round]:
    """Up to iteration `stop`."""
    first, length = chains[0], 1
    while (start := first.iteration) < stop:
        end = min(start + length, stop, first.iteration_of(first.drawn + crew.values // (first.width + 1) + 1))
        end = min(end, first.warmup) if start < first.warmup else end
        if (done := crew.advance(chains, end)) is None:
            return
        growth = min(crew.seconds / (done.seconds + 1e-9), _FASTEST_GROWTH)
        length = 1 if end == first.warmup else int((end - start) * growth) + 1  # a draw may cost much more
        yield done


def run_alone(chain: Chain, stop: int) -> None:
    with in_threads(1) as crew:
        for _ in rounds([chain], stop, crew):
            pass
