"""Draws as CSV, with every number exact and as short as it can be."""

import csv
import io
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import orjson

from crgraph.language.errors import ModelError

_VALUES_AT_A_TIME = 200_000


def check_writable(path: Path) -> None:
    """So that a long run is not lost to a mistyped folder."""
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise ModelError(f"cannot write {path}: {cause}", fix="name a file in a folder that exists.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ModelError(f"cannot write {path}: permission denied", fix="choose another file or folder.")


def write_csv(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """An existing file is replaced only once the new one is whole."""
    check_writable(path)
    in_place = path.exists() and not (path.is_file() and os.access(path.resolve().parent, os.W_OK))  # such as a pipe
    draft = path if in_place else path.resolve().with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.writelines(_pieces(columns))
        if not in_place:
            draft.replace(path.resolve())
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror}", fix="check the disk, or choose another.") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _pieces(columns: Mapping[str, np.ndarray]) -> Iterator[bytes]:
    header = io.StringIO()
    counters = [f".{name}" if name in columns else name for name in ("chain", "draw")]
    csv.writer(header, lineterminator="\n").writerow([*counters, *columns])
    yield header.getvalue().encode()
    chains, draws = next(iter(columns.values())).shape
    step = _VALUES_AT_A_TIME // len(columns) + 1
    for chain in range(chains):
        for start in range(0, draws, step):
            numbers = np.arange(start, min(start + step, draws)) + 1.0
            values = (column[chain, start : start + step] for column in columns.values())
            yield _lines(np.column_stack([np.full(len(numbers), chain + 1.0), numbers, *values]))


def _lines(rows: np.ndarray) -> bytes:
    if np.isfinite(rows).all():  # orjson formats numbers many times faster than Python, but knows only finite ones
        text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].replace(b"],[", b"\n") + b"\n"
    else:
        lines = (",".join(map(repr, row)) + "\n" for row in rows.tolist())
        text = "".join(lines).replace("nan", "NaN").replace("inf", "Inf").encode()
    return text.replace(b".0,", b",").replace(b".0\n", b"\n")
