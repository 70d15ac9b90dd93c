"""Writing files whole or not at all."""

import os
from collections.abc import Iterable
from pathlib import Path

from crgraph.language.errors import ModelError


def check_writable(path: Path) -> None:
    """So that a long run is not lost to a mistyped folder."""
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise ModelError(f"cannot write {path}: {cause}", fix="name a file in a folder that exists.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ModelError(f"cannot write {path}: permission denied", fix="choose another file or folder.")


def write_whole(path: Path, pieces: Iterable[bytes | memoryview]) -> None:
    """An existing file is replaced only once the new one is whole."""
    check_writable(path)
    in_place = path.exists() and not (path.is_file() and os.access(path.resolve().parent, os.W_OK))  # such as a pipe
    draft = path if in_place else path.resolve().with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.writelines(pieces)
        if not in_place:
            draft.replace(path.resolve())
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}", fix="check the disk, or choose another.") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
