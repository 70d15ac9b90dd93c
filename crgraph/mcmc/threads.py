"""Runs the chains side by side in short rounds, between which they all stand at one iteration."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from crgraph.mcmc.chain import Chain

_SECONDS_A_ROUND, _FASTEST_GROWTH = 0.15, 4
_VALUES_A_ROUND = 2**18  # of each chain


def rounds(chains: Sequence[Chain], stop: int, threads: int) -> Iterator[np.ndarray]:
    """Up to iteration `stop`. Each round gives its draws, by chain, draw and node."""
    first, length = chains[0], 1
    # The chains have the cores. Threads of BLAS would fight them, and might round a warm-up's fits differently.
    with ThreadPoolExecutor(threads) as pool, threadpool_limits(1, "blas"):
        each = pool.map if min(threads, len(chains)) > 1 else map  # a debugger can stop only in the caller's thread
        while first.iteration < stop:
            began, start = time.perf_counter(), first.iteration
            end = min(start + length, stop, first.iteration_of(first.drawn + _VALUES_A_ROUND // (first.width + 1) + 1))
            end = min(end, first.warmup) if start < first.warmup else end
            block = np.empty((len(chains), first.draws_by(end) - first.drawn, first.width))
            list(each(Chain.advance, chains, [end] * len(chains), block))
            growth = min(_SECONDS_A_ROUND / (time.perf_counter() - began + 1e-9), _FASTEST_GROWTH)
            length = 1 if end == first.warmup else int((end - start) * growth) + 1  # a draw may cost much more
            yield block


@contextmanager
def ctrl_c_noted(wanted: bool) -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so that the round can end. The second interrupts as usual."""
    pressed, usual = threading.Event(), signal.default_int_handler
    if not (
        wanted and threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is usual
    ):
        yield pressed
        return

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        pressed.set()

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)
