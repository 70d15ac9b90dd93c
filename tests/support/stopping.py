"""Stops a run at a chosen moment of its work, never of the clock."""

import itertools
import math
import multiprocessing
import os
import resource
import signal
from contextlib import contextmanager
from unittest import mock

from crgraph.mcmc import sampling
from crgraph.mcmc.chain import Chain
from crgraph.results.checkpoint import Checkpoint


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def at_iteration(iteration, act=die):
    """Once, in the round that takes a chain there, while the last round's draws may still be on their way to disk."""
    advance, first = Chain.advance, iter([act])

    def watched(chain, stop, *room):
        advance(chain, stop, *room)
        if stop >= iteration:
            next(first, lambda: None)()

    return mock.patch.object(Chain, "advance", watched)


def at_call(owner, name, number, act=die):
    """Before that call of a function, counting from 0."""
    function, calls = getattr(owner, name), itertools.count()

    def watched(*arguments):
        if next(calls) == number:
            act()
        return function(*arguments)

    return mock.patch.object(owner, name, watched)


@contextmanager
def frequent_checkpoints():
    """One after every round, with rounds of 100 iterations at most."""
    rounds = sampling.rounds

    def short_rounds(chains, stop, crew):
        while chains[0].iteration < stop:
            yield from rounds(chains, min(stop, chains[0].iteration + 100), crew)

    changes = {"_SECONDS_APART": -1, "_TIME_IN_SNAPSHOTS": math.inf, "rounds": short_rounds}
    with mock.patch.multiple(sampling, **changes), mock.patch.object(Checkpoint, "busy", False):
        yield


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def kill(work, moment):
    """The work is done in a copy of this process, which must die of SIGKILL."""

    def doomed():
        with mock.patch("os.fsync"), frequent_checkpoints(), moment:  # only a power cut would need the syncs
            work()

    child = multiprocessing.get_context("fork").Process(target=doomed)
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
