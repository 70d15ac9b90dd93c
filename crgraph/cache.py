"""The user's private folder of work that need not be done twice. Losing any of it costs only time."""

import atexit
import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import platformdirs

# A function may call into any of these, so the folder is named by all of them.
_PACKAGES_WITH_COMPILED_CODE = ("native", "library", "codegen", "samplers", "mcmc", "likelihood.native")
_LIBRARIES = ("lark", "numba", "numpy", "scipy")
_TEMPORARY = "crgraph-temporary-"
_USER = os.geteuid() if hasattr(os, "geteuid") else None
_DIGEST_LENGTH = hashlib.sha256().digest_size


@cache
def folder() -> Path:
    digest = hashlib.sha256(f"{_USER} {sys.version} {[*map(version, _LIBRARIES)]}".encode())
    for path in source_files(_PACKAGES_WITH_COMPILED_CODE):
        digest.update(str(path).encode() + path.read_bytes())
    with suppress(OSError):
        home = Path(os.environ.get("CRGRAPH_CACHE") or platformdirs.user_cache_dir("crgraph")).resolve()
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        (path := home / digest.hexdigest()[:16]).mkdir(mode=0o700, exist_ok=True)
        if _is_private(path):
            tempfile.TemporaryFile(dir=path).close()
            return path
    path = Path(tempfile.mkdtemp(prefix=_TEMPORARY))
    atexit.register(_remove, path, os.getpid())
    return path


def source_files(packages: Iterable[str]) -> Iterator[Path]:
    """Of these packages of ours, in a fixed order."""
    for package in (find_spec(f"crgraph.{name}") for name in packages):
        yield from sorted(Path(package.origin).parent.glob("*.py")) if package and package.origin else ()


def _is_private(path: Path) -> bool:
    """What it holds will run, so nobody else may be able to write there, or to put another in its place."""
    if _USER is None:
        return True
    own, around = path.lstat(), path.parent.stat()
    is_guarded = around.st_uid in (_USER, 0) and (around.st_mode & stat.S_ISVTX or not around.st_mode & stat.S_IWOTH)
    return stat.S_ISDIR(own.st_mode) and own.st_uid == _USER and not own.st_mode & 0o022 and bool(is_guarded)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


def is_temporary() -> bool:
    """Whether the usual folder cannot be used, so that nothing compiled outlives this process."""
    return folder().name.startswith(_TEMPORARY)


def stored(name: bytes) -> bytes | None:
    """None if it is absent or damaged."""
    with suppress(OSError):
        entry = _path(name).read_bytes()
        content = entry[_DIGEST_LENGTH:]
        if entry[:_DIGEST_LENGTH] == hashlib.sha256(name + content).digest():
            return content
    return None


def store(name: bytes, content: bytes) -> None:
    """Whole or not at all."""
    with suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=folder())
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(name + content).digest() + content)
            Path(draft).replace(_path(name))
        finally:
            Path(draft).unlink(missing_ok=True)


def remembered(name: bytes, make: Callable[[], bytes]) -> bytes:
    """The name must hold all that the content depends on."""
    if (content := stored(name)) is None:
        store(name, content := make())
    return content


def _path(name: bytes) -> Path:
    return folder() / hashlib.sha256(name).hexdigest()[:32]
