"""Every stage walks expressions by recursion, and a sum of a few hundred terms is already deeper than Python allows."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from crgraph.language.errors import ModelError

_DEEPEST = 8000  # frames; well within the smallest usual stack


@contextmanager
def deep_expressions() -> Iterator[None]:
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST))
    try:
        yield
    except RecursionError:
        cause = "the model nests expressions or definitions beyond the limit"
        raise ModelError(cause, fix="split long formulas into several statements, or use sum() and inprod().") from None
    finally:
        sys.setrecursionlimit(usual)
