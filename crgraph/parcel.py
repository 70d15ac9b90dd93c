"""What tasks share when an executor runs them in other processes, or on other machines."""

import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import version
from os import getpid
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from crgraph.language.errors import ModelError, warnings_noted
from crgraph.native import registrations

T = TypeVar("T")
_TOKEN = uuid.uuid4().hex
_KEPT, _SECONDS_BETWEEN_LOOKS = 4, 0.1
_opened: OrderedDict[str, Any] = OrderedDict()
_opening = threading.Lock()


class Parcel(Generic[T]):
    """Each process calls `build` once. The samplers and functions that the user has registered travel with it."""

    def __init__(self, build: Callable[[], T], built: T | None = None) -> None:
        self._build, self._built, self._key, self._sender = build, built, uuid.uuid4().hex, _this_process()

    def open(self) -> T:
        with _opening:
            if self._built is None:
                with warnings_noted():  # the sender has given them
                    self._built = self._build()
            return self._built

    def __reduce__(self) -> tuple[Any, ...]:
        return _Arrived, (self._key, self._sender, *self._packed)

    @cached_property
    def _packed(self) -> tuple[str, bytes, bytes]:
        return version("crgraph"), registrations.packed(), pickle.dumps(self._build)


class _Arrived:
    """It is unpacked in the task, so that a fault comes back as that task's."""

    def __init__(self, key: str, sender: str, release: str, registered: bytes, build: bytes) -> None:
        self._key, self._sender, self._release, self._registered, self._build = key, sender, release, registered, build

    def open(self) -> Any:
        with _opening:
            if self._key not in _opened:
                _opened[self._key] = self._unpacked()
                if len(_opened) > _KEPT:
                    _opened.popitem(last=False)
            _opened.move_to_end(self._key)
            return _opened[self._key]

    def _unpacked(self) -> Any:
        if version("crgraph") != self._release:
            raise another_release()
        if self._sender != _this_process():
            registrations.adopt(self._registered)
            threadpool_limits(1, "blas")  # for good, as tasks overlap; threads of BLAS might round differently
        with warnings_noted():
            return pickle.loads(self._build)()


def _this_process() -> str:
    return f"{_TOKEN} {getpid()}"


def another_release() -> ModelError:
    return ModelError("a worker has another release of crgraph", fix="install the same one on every machine.")


@contextmanager
def pool_of(executor: Executor | None, threads: int) -> Iterator[Executor]:
    """The user's, which stays open, or else threads."""
    pool = executor or ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, "blas"):
            yield pool
    finally:
        if not executor:
            pool.shutdown(cancel_futures=True)


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        fix = "give a concurrent.futures.Executor; of a dask Client, give client.get_executor()."
        raise ModelError(f"a {type(executor).__name__} is not an executor", fix=fix)


def results_of(
    pool: Executor, task: Callable[..., T], arguments: Sequence[tuple[Any, ...]], stop: Callable[[], bool] = bool
) -> Iterator[T]:
    """In order. They end early if `stop` comes true, and what has not begun by then is cancelled."""
    futures: list[Future[T]] = []
    try:
        futures += (pool.submit(task, *each) for each in arguments)
        for future in futures:
            while not (future.done() or wait([future], _SECONDS_BETWEEN_LOOKS).done):
                if stop():
                    return
            yield future.result()
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        if isinstance(pool, ThreadPoolExecutor):
            raise
        cause = f"the workers failed: {type(error).__name__}: {error}".strip(": ")
        cause = "contact with the workers, or their scheduler, was lost" if isinstance(error, CancelledError) else cause
        fix = "check that they are running, with the same packages as here. A run with --out can be resumed."
        raise ModelError(cause, fix=fix) from error
    finally:
        for future in futures:
            future.cancel()
