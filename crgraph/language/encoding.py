"""Text files, as people save them: UTF-8, UTF-16 or Windows-1252, with any line ends."""

import io
import os
import re
from pathlib import Path

from crgraph.language.errors import ModelError, Source
from crgraph.language.limits import MEGABYTE, MODEL_SIZE, Limit

_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def expanded(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own fails on an unknown user)


def read_source(path: str | Path) -> Source:
    try:
        raw = read_within(path, MODEL_SIZE, "move its data to a file of their own.")
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}", fix="check the file's name and folder.") from None
    return decode(str(path), raw, "save it as UTF-8 text.")


def read_within(path: str | Path, limit: Limit, fix: str) -> bytes:
    with Path(path).open("rb") as file:
        limit.check(os.fstat(file.fileno()).st_size / MEGABYTE, f"{path} is larger than", fix)
        return rest_within(file, limit, f"{path} is larger than", fix)


def rest_within(file: io.BufferedIOBase, limit: Limit, what: str, fix: str) -> bytes:
    """Of a stream that may never end, such as a pipe or an archive."""
    content = io.BytesIO()
    while content.write(file.read(MEGABYTE)):
        limit.check(content.tell() / MEGABYTE, what, fix)
    return content.getvalue()


def decode(file: str, raw: bytes, fix: str) -> Source:
    """`fix` is the advice if it is not text."""
    start = raw[:2000]
    if start[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    elif max(start[::2].count(0), start[1::2].count(0)) > max(1, len(start) // 4):
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Names and numbers are ASCII, so a wrong guess at the code page can only garble labels and comments.
        text = raw.decode(errors="surrogateescape").translate(_AS_WINDOWS)
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ends a file with the latter
    if re.search(r"[\0-\x08]", text):
        raise ModelError(f"{file} is not a text file, or is damaged, or has an unknown encoding", fix=fix)
    return Source(file, text.replace("\r\n", "\n").replace("\r", "\n"))
