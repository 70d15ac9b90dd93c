"""The folder that holds a run's draws as they come, and the state from which it can go on.

docs/long-runs.md describes the format. Every release must read every earlier version of it.
"""

import itertools
import json
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from crgraph.language.errors import ModelError, Notice, warn
from crgraph.results.files import put_in_place
from crgraph.results.forms import either, has_form
from crgraph.results.table_file import NUMBER, TableFile

VERSION = 1
_MAGIC = b"crgraph checkpoint "
_SECONDS_WORTH_KEEPING = 60
HOW_TO_RESUME = "repeat the run with --resume, or resume=True."
_HEADER = {
    "run": {
        **dict.fromkeys(("seed", "chains", "warmup", "thin", "data_seed"), int),
        **dict.fromkeys(("model", "dialect"), str),
        **{name: {str: str} for name in ("data", "functions")},
        "monitors": {str: [int]},
    },
    "shape": (int, int, int),
    "checksum": int,
    "finished": bool,
    "seconds": float,
    "iteration": int,
    "generators": [{"state": {"state": int, "inc": int}, "has_uint32": int, "uinteger": int}],
    "nodes": {str: int},
    "plan": str,
    "states": either((int, int), None),
}


class Saved(NamedTuple):
    header: dict[str, Any]
    body: bytes

    @property
    def value_count(self) -> int:
        """The body begins with this many values of nodes."""
        return len(self.header["generators"]) * sum(self.header["nodes"].values())


def folder_of(out: Path) -> Path:
    file = out.resolve() if out.is_symlink() else out
    return file.with_name(f"{file.name}.checkpoint")


def read_state(folder: Path) -> Saved | None:
    """None if there is none yet."""
    try:
        content = (folder / "state").read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise ModelError(f"cannot read {folder / 'state'}: {error.strerror}") from None
    title, _, rest = content.partition(b"\n")
    if not (title.startswith(_MAGIC) and (version := title[len(_MAGIC) :]).isdigit() and len(version) < 9):
        raise damaged(folder, "its state does not begin as a checkpoint's does")
    if int(version) > VERSION:
        cause = f"{folder} is in format {int(version)}, from a newer crgraph; this one reads up to format {VERSION}"
        raise ModelError(cause, fix="upgrade crgraph.")
    if zlib.crc32(content[:-4]).to_bytes(4, "little") != content[-4:]:
        raise damaged(folder, "its state has been cut short or changed")
    header, _, body = rest[:-4].partition(b"\n")
    with suppress(ValueError, RecursionError):
        if has_form((saved := Saved(json.loads(header), body)).header, _HEADER) and _is_consistent(saved):
            return saved
    raise damaged(folder, "its state does not hold what a checkpoint's does")


def _is_consistent(saved: Saved) -> bool:
    header = saved.header
    for state in header["generators"]:
        try:
            np.random.PCG64(0).state = state
        except OverflowError:
            return False
    chains = {header["run"]["chains"], header["shape"][1], len(header["generators"])}
    return len(chains) == 1 and NUMBER.itemsize * saved.value_count <= len(saved.body) and header["iteration"] < 2**62


def damaged(folder: Path, how: str) -> ModelError:
    return ModelError(f"{folder} is damaged: {how}", fix="restore it from a copy, or run afresh, without resuming.")


class Checkpoint:
    """Writes behind the caller's back, in order. Only one run at a time can have it open."""

    def __init__(self, out: Path, resume: bool) -> None:
        self._out, self.folder, self._resume = out, folder_of(out), resume
        self._draft = self.folder / "output.draft"  # here, so that those of killed runs do not pile up
        self.count = 0
        self._appending: Future[None] | None = None
        self._saving: Future[None] | None = None

    def __enter__(self) -> "Checkpoint":
        with self._writing(), ExitStack() as stack:
            self.folder.mkdir(exist_ok=True)
            _lock(stack.enter_context((self.folder / "lock").open("ab")), self._out)
            stack.callback(self._tidy)
            self.saved = read_state(self.folder) if self._resume else None
            self._threads = ThreadPoolExecutor(2)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        with self._stack, suppress(ModelError) if kind else nullcontext():
            self._threads.shutdown()
            self._wait(self._appending, self._saving)
        if kind is KeyboardInterrupt and (self.saved or self._saving):
            message = (
                f"the run was interrupted, and {self.folder} holds its work so far\nFix: to go on, {HOW_TO_RESUME}"
            )
            raise KeyboardInterrupt(message) from None

    def open(self, chains: int, width: int) -> None:
        """Until this is called, whatever the folder held is unchanged."""
        self._draws = TableFile(self.folder / "draws", chains, width)
        self._stack.callback(self._draws.close)
        with self._writing():
            self._reopen(self.saved) if self.saved else self._start()

    def open_states(self, plan: str, width: int, exact: bool) -> None:
        """Kept states mean something only to the plan that made them, so they go on only with `exact` chains."""
        self._states = TableFile(self.folder / f"states-{plan[:16]}", self._draws.row[0], width)
        self._stack.callback(self._states.close)
        with self._writing():
            if not (exact and self.saved):
                self._states.start()
            elif fault := self._states.reopen(*self.saved.header.get("states") or (0, 1)):
                raise damaged(self.folder, f"some of its kept states {fault}")

    def reserve(self, count: int) -> None:
        """A file needs no room ahead."""

    def append(self, block: np.ndarray, states: np.ndarray) -> None:
        """Each by chain, draw and value."""
        self._wait(self._appending)
        self._appending = self._threads.submit(self._append, block, states)
        self.count += block.shape[1]

    @property
    def busy(self) -> bool:
        return self._saving is not None and not self._saving.done()

    def save(self, state: Saved) -> None:
        """The state that follows the draws so far."""
        self._wait(self._appending, self._saving)
        header = state.header | {"shape": [self.count, *self._draws.row], "checksum": self._draws.checksum}
        header["states"] = [self._states.count, self._states.checksum]
        self._saving = self._threads.submit(self._save, Saved(header, state.body))

    def table(self) -> np.ndarray:
        """The draws so far, by chain, draw and node. They are read from the file as they are needed."""
        self._wait(self._appending)
        return self._draws.table()

    def states(self) -> np.ndarray:
        self._wait(self._appending)
        return self._states.table()

    def publish(self, write: Callable[[Path], None]) -> None:
        """Has the output written under another name, and then puts it in the old one's place."""
        try:
            write(self._draft)
            put_in_place(self._draft, self._out)
        except OSError as error:
            fix = f"its draws are safe in {self.folder}. Check the disk, then {HOW_TO_RESUME}"
            raise ModelError(f"cannot write {self._out}: {error.strerror}", fix=fix) from None
        finally:
            self._draft.unlink(missing_ok=True)

    def _start(self) -> None:
        self._set_aside()
        for path in (self.folder / "state", *self.folder.glob("states-*")):
            path.unlink(missing_ok=True)
        self._draws.start()

    def _reopen(self, saved: Saved) -> None:
        self.count, *row = saved.header["shape"]
        if tuple(row) != self._draws.row:
            raise damaged(self.folder, "its draws are not those of its monitors")
        if fault := self._draws.reopen(self.count, saved.header["checksum"]):
            raise damaged(self.folder, f"some of its draws {fault}")

    def _append(self, block: np.ndarray, states: np.ndarray) -> None:
        self._draws.append(block)
        self._states.append(states)

    def _save(self, state: Saved) -> None:
        """The disk has all that a state speaks of before that state takes the old one's place."""
        content = b"%s%d\n%s\n%s" % (_MAGIC, VERSION, json.dumps(state.header).encode(), state.body)
        self._draws.sync()
        self._states.sync()
        with (draft := self.folder / "state.draft").open("wb") as file:
            file.writelines([content, zlib.crc32(content).to_bytes(4, "little")])
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.folder / "state")

    def _wait(self, *writes: Future[None] | None) -> None:
        with self._writing():
            for write in filter(None, writes):
                write.result()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            fix = f"check the disk and the folder, then {HOW_TO_RESUME}"
            raise ModelError(f"cannot write to {self.folder}: {error.strerror}", fix=fix) from None

    def _set_aside(self) -> None:
        """So that to forget --resume does not cost a long run."""
        try:
            saved = read_state(self.folder)
        except ModelError:
            return
        if not saved or saved.header["seconds"] < _SECONDS_WORTH_KEEPING:
            return
        if saved.header["finished"] and self._out.exists() and not self._draft.exists():
            return
        names = (self._out.with_stem(f"{self._out.stem}-unfinished{k}") for k in itertools.count(1))
        other = next(name for name in names if not name.exists() and not folder_of(name).exists())
        folder_of(other).mkdir()
        for name in ("draws", *(path.name for path in self.folder.glob("states-*")), "state"):
            with suppress(FileNotFoundError):
                (self.folder / name).rename(folder_of(other) / name)
        cause = f"{self.folder} held an unfinished run, which has been moved to {folder_of(other)}"
        warn(cause, fix=f"to go on with that one, repeat it with --out {other} --resume.", kind=Notice)

    def _tidy(self) -> None:
        """A run that saved nothing leaves nothing."""
        with suppress(OSError):
            if not (self.folder / "state").exists():
                for name in ("draws", *(path.name for path in self.folder.glob("states-*")), "state.draft", "lock"):
                    (self.folder / name).unlink(missing_ok=True)
                self.folder.rmdir()


def _lock(file: BinaryIO, out: Path) -> None:
    """The system lets go when the process ends, however it ends."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ModelError(f"another run is writing {out}", fix="wait for it, or choose another file.") from None
        except OSError:
            pass  # some clusters' file systems have no locks
