"""The lark grammars of the model language, and of data as R and BUGS write them."""

from functools import cache
from importlib.resources import files

from lark import Lark


@cache
def load_parser(name: str = "bugs") -> Lark:
    grammar = files(__name__).joinpath(f"{name}.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, maybe_placeholders=True)
