"""Writing files whole or not at all."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from crgraph.language.errors import ModelError


def check_writable(path: Path) -> None:
    """So that a long run is not lost to a mistyped folder."""
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise ModelError(f"cannot write {path}: {cause}", fix="name a file in a folder that exists.")
    is_device = path.exists() and not path.is_file()
    places = [path] if is_device else [path.resolve().parent, *[path] * path.exists()]  # a draft goes beside it
    if not all(os.access(place, os.W_OK) for place in places):
        raise ModelError(f"cannot write {path}: permission denied", fix="choose another file or folder.")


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
    """An existing file is replaced only once the new one is whole."""
    check_writable(path)
    in_place = path.exists() and not path.is_file()  # such as a pipe
    draft = path if in_place else path.resolve().with_name(f".{path.name}.{os.getpid()}")
    try:
        write(draft)
        if not in_place:
            draft.replace(path.resolve())
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}", fix="check the disk, or choose another.") from None
    finally:
        if not in_place:
            with suppress(OSError):
                draft.unlink()
