"""Where compiled code is kept, and how generated source becomes a module that numba can cache."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs
import scipy
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

# Numba notices a change to a function's own file, but not to what that calls. So the folder is named by all of them.
_PACKAGES_WITH_COMPILED_CODE = [
    f"crgraph.{name}" for name in ("native", "library", "codegen", "samplers", "mcmc", "likelihood.native")
]
_TEMPORARY = "crgraph-temporary-"


@cache
def folder() -> Path:
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__} {scipy.__version__}".encode())
    for package in map(find_spec, _PACKAGES_WITH_COMPILED_CODE):
        for path in sorted(Path(package.origin).parent.glob("*.py")) if package and package.origin else ():
            digest.update(str(path).encode() + path.read_bytes())
    path = Path(os.environ.get("CRGRAPH_CACHE") or platformdirs.user_cache_dir("crgraph")) / digest.hexdigest()[:16]
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        path = Path(tempfile.mkdtemp(prefix=_TEMPORARY))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def is_temporary() -> bool:
    """Whether the usual folder cannot be written, so that nothing compiled outlives this process."""
    return folder().name.startswith(_TEMPORARY)


class DiskCache(FunctionCache):
    """Numba's cache, in our folder. A damaged entry is compiled again, and a failed write is only a lost saving."""

    def __init__(self, function: Callable[..., Any]) -> None:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder())
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for _ in range(2):
            try:
                return super().save_overload(signature, result)
            except Exception:
                Path(self._cache_file._index_path).unlink(missing_ok=True)
        return None


@global_compiler_lock
def load_module(source: str) -> ModuleType:
    """Numba caches only functions that have a file. What runs is `source` itself, whatever is in that file."""
    name = "crgraph_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    if name not in sys.modules:
        path = folder() / f"{name}.py"
        if not path.exists():
            with tempfile.NamedTemporaryFile("w", dir=folder(), delete=False) as draft:
                draft.write(source)
            Path(draft.name).replace(path)
        module = ModuleType(name)
        module.__file__ = str(path)
        exec(compile(source, path, "exec"), vars(module))
        sys.modules[name] = module
    return sys.modules[name]
