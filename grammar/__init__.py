"""The lark grammar of the model language."""

from functools import cache
from importlib.resources import files

from lark import Lark


@cache
def load_parser() -> Lark:
    grammar = files(__name__).joinpath("bugs.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, maybe_placeholders=True)
