"""Numba's compiled code in our cache, and how generated source becomes a module that numba can keep there."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from crgraph.cache import folder, store, stored


class _Entries:
    """In place of numba's own files, which have no checksum, and an index that two processes can set wrong."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, key: Any) -> bytes:
        code = self._function.__code__
        return f"{self._function.__qualname__} {code.co_firstlineno} {key} {_stamp(code.co_filename)}".encode()

    def save(self, key: Any, compiled: Any) -> None:
        store(self._name(key), serialize.dumps(compiled))

    def load(self, key: Any) -> Any:
        return pickle.loads(content) if (content := stored(self._name(key))) else None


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

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first import its whole compiler. Finished code needs only the runtime."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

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
