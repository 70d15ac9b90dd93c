"""The lark grammars of the model language, and of data as R and BUGS write them."""

from functools import cache
from importlib.resources import files
from io import BytesIO

from lark import Lark

from crgraph.cache import remembered

_OPTIONS = {"parser": "lalr", "propagate_positions": True, "maybe_placeholders": True}


@cache
def load_parser(name: str = "bugs") -> Lark:
    grammar = files(__name__).joinpath(f"{name}.lark").read_text(encoding="utf-8")

    def tables() -> bytes:
        Lark(grammar, **_OPTIONS).save(file := BytesIO())
        return file.getvalue()

    return Lark.load(BytesIO(remembered(f"{_OPTIONS} {grammar}".encode(), tables)))
