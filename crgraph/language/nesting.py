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
    r"#[^\n]*|/\*.*?(?:\*/|$)|(<-|[~;,])|([(\[{])|([)\]}])|([<>=!]=|&&|\|\||[-+*/^<>&|!:]|%[^%\s]*%)|(=)", re.DOTALL
)
_usual: list[int] = []  # the limit to go back to, once for each use that is open in any thread
_counting = threading.Lock()


def check_nesting(extract: Extract) -> None:
    """Before parsing, which takes far longer. Each open bracket is a level, and so is each operator before it."""
    levels, depth, limit = [0], 0, NESTING.value
    for token in _TOKEN.finditer(extract.text):
        if token[1] or token[5]:
            depth, levels[-1] = depth - levels[-1], 0
        elif token[2]:
            depth += 1
            levels.append(0)
        elif token[3] and levels[1:]:
            depth -= 1 + levels.pop()
        elif token[4]:
            depth, levels[-1] = depth + 1, levels[-1] + 1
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
