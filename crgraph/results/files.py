"""Writing files whole or not at all."""

import errno
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from crgraph.language.errors import ModelError

SAVED_FIT = ".nc"


def check_writable(path: Path) -> None:
    """So that a long run is not lost to a mistyped folder."""
    try:
        if path.is_dir() or not path.parent.is_dir():
            cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise ModelError(f"cannot write {path}: {cause}", fix="name a file in a folder that exists.")
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        if (draft := _draft_of(path)) != path:
            draft.touch()
            draft.unlink()
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}", fix="choose another file or folder.") from None


def _draft_of(path: Path) -> Path:
    return path if is_written_in_place(path) else path.resolve().with_name(f".{path.name}.{os.getpid()}")


def is_written_in_place(path: Path) -> bool:
    """A pipe, a device, or a file whose folder takes no new one."""
    return path.exists() and not (path.is_file() and os.access(path.resolve().parent, os.W_OK))


def put_in_place(draft: Path, path: Path) -> None:
    """A file that its owner has made private stays so."""
    with suppress(OSError):  # there may be no old file, and some file systems have no modes
        shutil.copymode(path, draft)
    draft.replace(path.resolve())


def check_table_writable(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise ModelError(f"cannot write a table to {path}", fix="it is CSV, so end the name in .csv.")
    check_writable(path)


def write_whole(path: Path, pieces: Iterable[bytes | memoryview]) -> None:
    replace_whole(path, partial(write_pieces, pieces=pieces))


def write_pieces(path: Path, pieces: Iterable[bytes | memoryview]) -> None:
    with path.open("wb") as file:
        file.writelines(pieces)


def replace_whole(path: Path, write: Callable[[Path], None]) -> None:
    """An existing file is replaced only once the new one is whole, unless it must be written in place."""
    check_writable(path)
    in_place = (draft := _draft_of(path)) == path
    try:
        write(draft)
        if not in_place:
            put_in_place(draft, path)
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}", fix="check the disk, or choose another.") from None
    finally:
        if not in_place:
            with suppress(OSError):
                draft.unlink()
