"""The executor of a dask.distributed cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from pathlib import Path

from crgraph.language.errors import ModelError, Notice, warn

_SECONDS_TO_CONNECT = 10
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio", "concurrent.futures")


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError(
            "--dask needs dask.distributed", fix="in crgraph's clone, run: pip install '.[dask]'"
        ) from None
    fix = "give the address that `dask scheduler` printed, as in tcp://127.0.0.1:8786, or its scheduler file."
    if ":" not in address and not Path(address).is_file():
        raise ModelError(f"'{address}' is neither an address nor a file", fix=fix)
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # their faults reach us as exceptions
    try:
        where = {"scheduler_file" if Path(address).is_file() else "address": address}
        client = Client(**where, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, KeyError, AssertionError) as error:
        raise ModelError(f"cannot reach a dask scheduler at {address}: {error}", fix=fix) from None
    try:
        if not client.nthreads():
            warn("the cluster has no workers yet, so the work will wait for one", kind=Notice)
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):
            client.close()
