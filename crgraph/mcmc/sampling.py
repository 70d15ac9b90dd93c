"""The course of a run: rounds of sampling, the keeping of their draws, checkpoints, and early stops."""

import math
import time
from collections.abc import Callable, Collection, Sequence

from crgraph.graph.interpreter import State
from crgraph.language.errors import warn
from crgraph.library.expression import Variable
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.rounds import Crew, rounds
from crgraph.progress import Bar
from crgraph.results.checkpoint import Checkpoint, Saved
from crgraph.results.store import Store

_SECONDS_APART = 2.0
_VALUES_APART = 2**23  # so that Ctrl-C never waits long for the disk
_TIME_IN_SNAPSHOTS = 0.02  # at most, as a share


class Sampling:
    """The clock decides only where rounds end and which are followed by a checkpoint. No draw depends on either."""

    def __init__(
        self, chains: Sequence[Chain], store: Store, snapshot: Callable[[Sequence[Chain]], Saved], crew: Crew
    ) -> None:
        self._chains, self._store, self._snapshot, self._crew = chains, store, snapshot, crew
        self._began = time.perf_counter() - (store.saved.header["seconds"] if store.saved else 0)
        self._saved_at = (chains[0].iteration, time.perf_counter(), store.count)
        self._earliest = 0.0
        self.visited: list[State] = []

    @property
    def seconds(self) -> float:
        """With those that the run spent before it was resumed."""
        return time.perf_counter() - self._began

    def run_to(
        self, draws: int, looks: int, at: Collection[Variable], halt: Callable[[], bool], bar: Bar, title: str
    ) -> None:
        """On the way it takes this many looks at the values of some variables, for `visited`."""
        first, store = self._chains[0], self._store
        if (lacking := draws - store.count) <= 0:
            return
        store.reserve(draws)
        # Chains that have warmed up afresh have made fewer draws than the store holds.
        stops = [first.iteration_of(first.drawn + math.ceil(lacking * (k + 1) / looks)) for k in range(looks)]
        bar.stage(title, stops[-1], first.iteration)
        for stop in stops:
            for done in rounds(self._chains, stop, self._crew):
                store.append(done.draws, done.states)
                bar.reach(first.iteration)
                if halt():
                    return
                if self._is_due():
                    self.save(finished=False)
            if first.iteration < stop:
                return
            self.visited += [chain.values_of(at) for chain in self._chains]

    def save(self, finished: bool) -> None:
        if isinstance(self._store, Checkpoint) and (self._chains[0].iteration != self._saved_at[0]):
            began = time.perf_counter()
            header, body = self._snapshot(self._chains)
            self._store.save(Saved(header | {"finished": finished, "seconds": self.seconds}, body))
            now = time.perf_counter()
            self._saved_at = (self._chains[0].iteration, now, self._store.count)
            self._earliest = now + 2 * (now - began) / _TIME_IN_SNAPSHOTS  # as much again goes to writing it

    def _is_due(self) -> bool:
        (_, then, count), now = self._saved_at, time.perf_counter()
        if not isinstance(self._store, Checkpoint) or self._store.busy or now < self._earliest:
            return False
        values = (self._store.count - count) * len(self._chains) * self._chains[0].width
        return now > then + _SECONDS_APART or values > _VALUES_APART


def warn_of_surplus(store: Store, draws: int) -> None:
    if store.count > draws and isinstance(store, Checkpoint):
        cause = f"these are only the first {draws:,} of the {store.count:,} draws a chain in {store.folder}"
        warn(cause, fix=f"for them all, resume it with {store.count} draws.")
