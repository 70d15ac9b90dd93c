"""A file's format, from its first bytes, its suffix or its text."""

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from crgraph.data.bugs_tables import RECTANGLE, read_with_rectangles
from crgraph.data.contents import Contents
from crgraph.data.delimited import read_delimited
from crgraph.data.json_file import read_json
from crgraph.data.mark import looks_like_mark, read_mark
from crgraph.data.numpy_file import read_npy, read_npz
from crgraph.data.r_binary import SERIALISED, read_r_binary
from crgraph.data.r_text import looks_like_r, read_r
from crgraph.data.workbook import read_workbook
from crgraph.language.encoding import decode, read_within, rest_within
from crgraph.language.errors import ModelError, Source, did_you_mean
from crgraph.language.limits import FILE_SIZE, MEGABYTE

_TOO_LARGE = "leave out what the model does not use."
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BINARY = (".rds", ".rdata", ".rda", ".npy", ".npz", ".xlsx", ".xlsm")
_SAVE_AS = {
    ".xls": "save it as .xlsx or CSV.",
    ".ods": "save it as .xlsx or CSV.",
    ".odc": "open it in BUGS, and save the data as plain text.",
    ".zip": "unpack it.",
}


def read_file(path: Path) -> Contents:
    try:
        raw = read_within(path, FILE_SIZE, _TOO_LARGE)
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        nearby = map(str, path.parent.glob("*")) if isinstance(error, FileNotFoundError) else ()
        fix = did_you_mean(str(path), nearby, "check the file's name and folder.")
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', error)}", fix=fix) from None
    file, suffix = str(path), path.suffix.lower()
    damaged = f"{file} is damaged or cut short, or is not what its name says"
    try:
        for magic, opened in _COMPRESSED.items():
            if re.match(magic, raw):
                raw = rest_within(opened(io.BytesIO(raw)), FILE_SIZE, f"{file} unpacks to more than", _TOO_LARGE)
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which we do not read
            contents = _read_binary(file, raw)
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # the libraries fail in every way on a broken file
        raise ModelError(f"{damaged} ({error or type(error).__name__})", fix="save or copy it again.") from None
    if contents:
        return contents
    if suffix in _BINARY and not (suffix.startswith(".r") and looks_like_r(raw[:1000].decode(errors="replace"))):
        raise ModelError(damaged, fix="save or copy it again, with no password.")
    fix = _SAVE_AS.get(suffix, "save it as UTF-8 text, or as .xlsx, .rds, .RData or .npz.")
    return _read_text(decode(file, raw, fix), suffix)


def _read_binary(file: str, raw: bytes) -> Contents | None:
    if raw.startswith(b"\x93NUMPY"):
        return read_npy(file, raw)
    if SERIALISED.match(raw):
        return read_r_binary(file, raw)
    if raw.startswith(b"PK\3\4"):
        with ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            FILE_SIZE.check(size / MEGABYTE, f"{file} unpacks to more than", _TOO_LARGE)
            if all(member.endswith(".npy") for member in archive.namelist()):
                return read_npz(file, archive)
            if "xl/workbook.xml" in archive.namelist():
                return read_workbook(file, raw)
    return None


def _read_text(source: Source, suffix: str) -> Contents:
    text = source.text
    if not text.strip():
        raise ModelError(f"{source.name} is empty", fix="save the data again.")
    if suffix == ".json" or re.match(r"\s*(\{|\[(?!\d+,?\] |,1\]))", text):
        return read_json(source)
    if "~" in text and re.search(r"(?m)^\s*model\s*\{", text):
        raise ModelError(f"{source.name} holds a model", fix="give the data in a file of their own.")
    if suffix == ".inp" or (suffix != ".csv" and looks_like_mark(text)):
        return read_mark(source)
    if "]" in text and RECTANGLE.search(text):
        return read_with_rectangles(source)
    if suffix == ".r" or (suffix not in (".csv", ".tsv") and looks_like_r(text)):
        return read_r(source)
    return read_delimited(source, suffix)
