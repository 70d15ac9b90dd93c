"""Where compiled code is kept, and how generated source becomes a module that numba can cache."""

import atexit
import hashlib
import os
import pickle
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs
import scipy
from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

# A function may call into any of these, so the folder is named by all of them.
_PACKAGES_WITH_COMPILED_CODE = [
    f"crgraph.{name}" for name in ("native", "library", "codegen", "samplers", "mcmc", "likelihood.native")
]
_TEMPORARY = "crgraph-temporary-"
_USER = os.geteuid() if hasattr(os, "geteuid") else None
_DIGEST_LENGTH = hashlib.sha256().digest_size


@cache
def folder() -> Path:
    digest = hashlib.sha256(f"{_USER} {sys.version} {numba.__version__} {np.__version__} {scipy.__version__}".encode())
    for package in map(find_spec, _PACKAGES_WITH_COMPILED_CODE):
        for path in sorted(Path(package.origin).parent.glob("*.py")) if package and package.origin else ():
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


def _put(path: Path, content: bytes) -> None:
    """Whole or not at all. A failure is only a lost saving."""
    with suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)


class _Entries:
    """In place of numba's own files, which have no checksum, and an index that two processes can set wrong."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, key: Any) -> bytes:
        code = self._function.__code__
        return f"{self._function.__qualname__} {code.co_firstlineno} {key} {_stamp(code.co_filename)}".encode()

    def _path(self, name: bytes) -> Path:
        return folder() / f"{hashlib.sha256(name).hexdigest()[:32]}.code"

    def save(self, key: Any, compiled: Any) -> None:
        name, content = self._name(key), serialize.dumps(compiled)
        _put(self._path(name), hashlib.sha256(name + content).digest() + content)

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._path(name := self._name(key)).read_bytes()
            if stored[:_DIGEST_LENGTH] == hashlib.sha256(name + stored[_DIGEST_LENGTH:]).digest():
                return pickle.loads(stored[_DIGEST_LENGTH:])
        return None


@cache
def _stamp(file: str) -> str:
    """A generated module has no file, and is named by its text."""
    return file + (hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_absolute() else "")


class _Conversion(FunctionCache._impl_class):
    """Numba's own, between compiled code and bytes, but with no search for a folder beside the source."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._lineno, self._filename_base = function.__code__.co_firstlineno, function.__qualname__


class DiskCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._py_func, self._cache_path = repr(function), function, str(folder())
        self._impl, self._cache_file, self._enabled = _Conversion(function), _Entries(function), True

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._impl.check_cachable(result):
            self._cache_file.save(self._index_key(signature, result.codegen), self._impl.reduce(result))


@global_compiler_lock
def load_module(source: str) -> ModuleType:
    """Numba finds a cached function's globals by its module's name."""
    name = "crgraph_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    if name not in sys.modules:
        module = ModuleType(name)
        exec(compile(source, f"<{name}>", "exec"), vars(module))
        sys.modules[name] = module
    return sys.modules[name]
