"""Where a run keeps its draws as they come: in memory, or beside its output."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from crgraph.language.errors import ModelError, Notice, warn
from crgraph.language.limits import DRAWS
from crgraph.results.checkpoint import Checkpoint
from crgraph.results.files import SAVED_FIT, check_writable, is_written_in_place

_GB_A_VALUE = 8e-9


class InMemory:
    """Keeps draws as a Checkpoint does, for a run with no file."""

    saved = None

    def open(self, chains: int, width: int) -> None:
        self._table, self.count = np.empty((chains, 0, width)), 0

    def open_states(self, plan: str, width: int, exact: bool) -> None:
        self._states = [np.empty((len(self._table), 0, width))]

    def reserve(self, count: int) -> None:
        kept = self.table()
        self._table = np.empty((len(kept), count, kept.shape[2]))
        self._table[:, : self.count] = kept

    def append(self, block: np.ndarray, states: np.ndarray) -> None:
        self._table[:, self.count : self.count + block.shape[1]] = block
        self.count += block.shape[1]
        self._states.append(states)

    def table(self) -> np.ndarray:
        return self._table[:, : self.count]

    def states(self) -> np.ndarray:
        self._states = [np.concatenate(self._states, axis=1)]
        return self._states[0]


Store = Checkpoint | InMemory


def store_for(out: Path | None, resume: bool) -> AbstractContextManager[Store]:
    if out:
        check_output(out)
    if out and not is_written_in_place(out):
        return Checkpoint(out, resume)
    if resume:
        cause = f"no checkpoint can be kept beside {out}" if out else "a run with no output file has no checkpoint"
        raise ModelError(f"cannot resume: {cause}", fix="name the run's file with --out, or out=.")
    if out and out.is_file():
        cause = f"no checkpoint can be kept beside {out}, since its folder cannot be written"
        warn(cause, fix="to be able to resume, choose another folder.", kind=Notice)
    return nullcontext(InMemory())


def check_output(out: Path) -> None:
    if out.suffix.lower() not in (SAVED_FIT, ".csv", ".txt", ""):
        fix = "end the name in .nc for a saved fit, or in .csv for the draws alone."
        raise ModelError(f"cannot write a {out.suffix} file", fix=fix)
    check_writable(out)


def has_room(store: Store, values: int) -> bool:
    return isinstance(store, Checkpoint) or values * _GB_A_VALUE <= DRAWS.value


def check_room(store: Store, values: int) -> None:
    if not has_room(store, values):
        fix = "keep them on disk with --out, or out=; or monitor fewer nodes, or thin the draws."
        raise DRAWS.refusal(f"these would take {values * _GB_A_VALUE:,.3g} GB, above", fix)
