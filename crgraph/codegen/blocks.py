"""Nested blocks of generated source, which know where a value may be computed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from crgraph.library.expression import Counter, Expr
from crgraph.library.facts import is_draw


class Span(NamedTuple):
    """The least and the greatest value of a counter."""

    low: int
    high: int


@dataclass(eq=False)
class Block:
    """Lines at one indentation, and the values that they have named."""

    parent: Block | None = None
    spans: dict[Counter, Span | None] = field(default_factory=dict)  # the counters that it binds
    lazy: bool = False  # a side of a branch: it starts no new work outside itself
    is_loop: bool = False
    lines: list[str] = field(default_factory=list)
    names: dict[object, str] = field(default_factory=dict)

    def outwards(self) -> Iterator[Block]:
        yield self
        if self.parent:
            yield from self.parent.outwards()

    def home(self, expr: Expr) -> Block:
        """The outermost block in which it may be computed."""
        for block in self.outwards():
            if not expr.free.isdisjoint(block.spans) or (block.lazy and not is_draw(expr)):
                break
        return block

    @contextmanager
    def nested(self, header: str, inner: Block) -> Iterator[Block]:
        """The header is written last, so that what the inner block hoists comes before it."""
        yield inner
        self.place(header, inner)

    def place(self, header: str, inner: Block) -> None:
        self.lines += [header, *(f"    {line}" for line in inner.lines or ["pass"])]
