"""Every stage walks expressions by recursion, and a sum of a few hundred terms is already deeper than Python allows."""

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from crgraph.language.errors import ModelError
from crgraph.language.extract import Extract
from crgraph.language.limits import NESTING

_FRAMES_A_LEVEL, _MOST_FRAMES = 16, 40_000  # more could overflow a usual stack, which would be a crash
_FIX = "split long formulas into several statements, or use sum() and inprod()."
_TOKEN = re.compile(
    r"#[^\n]*|/\*.*?(?:\*/|$)|(?P<end><-|[~;,])|(?P<open>[(\[{])|(?P<close>[)\]}])"
    r"|(?P<tight>[*/^:]|%[^%\s]*%)|(?P<loose>[<>=!]=|&&|\|\||[-+<>&|!])|(?P<equals>=)",
    re.DOTALL,
)
_usual: list[int] = []  # the limit to go back to, once for each use that is open in any thread
_counting = threading.Lock()


def check_nesting(extract: Extract) -> None:
    """Before parsing, which takes far longer. A level is an open bracket, a term of a sum, or a factor of its last."""
    levels, depth, limit = [(0, 0)], 0, NESTING.value  # for each bracket, its terms and factors so far
    for token in _TOKEN.finditer(extract.text):
        kind, (terms, factors) = token.lastgroup, levels[-1]
        if kind == "open":
            depth += 1
            levels.append((0, 0))
        elif kind == "close" and len(levels) > 1:
            depth -= 1 + sum(levels.pop())
        elif kind:
            levels[-1] = {"tight": (terms, factors + 1), "loose": (terms + 1, 0)}.get(kind, (0, 0))
            depth += sum(levels[-1]) - terms - factors
        if depth > limit:
            raise NESTING.refusal("this nests beyond", _FIX, extract.position(*token.span()))


@contextmanager
def deep_expressions() -> Iterator[None]:
    frames = int(min(_FRAMES_A_LEVEL * max(NESTING.value, NESTING.default), _MOST_FRAMES))
    with _counting:
        _usual.append(_usual[0] if _usual else sys.getrecursionlimit())
        sys.setrecursionlimit(max(_usual[0], frames))
    try:
        yield
    except RecursionError:
        if frames == _MOST_FRAMES:
            raise ModelError("the model nests beyond the highest limit that can be set", fix=_FIX) from None
        raise NESTING.refusal("the model nests expressions or definitions beyond", _FIX) from None
    finally:
        with _counting:
            if (usual := _usual.pop()) and not _usual:
                sys.setrecursionlimit(usual)
