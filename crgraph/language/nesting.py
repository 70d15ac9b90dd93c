"""Every stage walks expressions by recursion, and a sum of a few hundred terms is already deeper than Python allows."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from crgraph.language.errors import ModelError

_DEEPEST = 8000  # frames; well within the smallest usual stack
_usual: list[int] = []  # the limit to go back to, once for each use that is open in any thread
_counting = threading.Lock()


@contextmanager
def deep_expressions() -> Iterator[None]:
    with _counting:
        _usual.append(_usual[0] if _usual else sys.getrecursionlimit())
        sys.setrecursionlimit(max(_usual[0], _DEEPEST))
    try:
        yield
    except RecursionError:
        cause = "the model nests expressions or definitions beyond the limit"
        raise ModelError(cause, fix="split long formulas into several statements, or use sum() and inprod().") from None
    finally:
        with _counting:
            if (usual := _usual.pop()) and not _usual:
                sys.setrecursionlimit(usual)
