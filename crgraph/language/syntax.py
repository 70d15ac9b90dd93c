"""The syntax tree. Every node knows where it stands in the text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from crgraph.language.errors import ModelError, Position, Source


@dataclass(frozen=True, eq=False)
class Node:
    position: Position


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Name(Node):
    """A variable or a loop counter. `indices` is None for a bare name; an empty index is None within it."""

    name: str
    indices: tuple[Expression | None, ...] | None


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A function, an operator or a distribution, with its arguments."""

    name: str
    arguments: tuple[Expression, ...]
    named: tuple[tuple[str, Expression], ...] = ()
    bound: tuple[tuple[str, Distribution], ...] = ()
    bracketed: bool = False


@dataclass(frozen=True, eq=False)
class Subscript(Node):
    """Part of a result, as in `(A %*% b)[1, 1]`."""

    value: Expression
    indices: tuple[Expression | None, ...]


@dataclass(frozen=True, eq=False)
class Distribution(Node):
    call: Call
    lower: Expression | None = None
    upper: Expression | None = None
    limits: str = "T"  # T truncates and C censors; the dialect says which of them I does


@dataclass(frozen=True, eq=False)
class Relation(Node):
    """`link(target) ~ distribution` or `link(target) <- expression`, mostly with no link."""

    target: Name
    definition: Expression | Distribution
    link: Name | None = None
    implied: bool = False  # a formula that undoes the link of a draw, so that its target may be data

    @property
    def stochastic(self) -> bool:
        return isinstance(self.definition, Distribution)


@dataclass(frozen=True, eq=False)
class Loop(Node):
    counter: str
    values: Expression
    body: Block


@dataclass(frozen=True, eq=False)
class If(Node):
    """An `else` is another of these, with the test negated."""

    test: Expression
    body: Block


@dataclass(frozen=True)
class Program:
    source: Source
    declared: tuple[Name, ...]  # by `var`, with their lengths as indices
    data: Block
    model: Block
    dialect: str | None = None  # if the text shows it
    written_in_r: Mapping[str, Position] = field(default_factory=dict)  # functions that its script defines
    faults: tuple[ModelError, ...] = ()  # of the statements that could not be read, and are left out
    unread: frozenset[str] = frozenset()  # the names that those may define
    text: str = field(default="", repr=False)  # as it was parsed, without any script around it

    def rewritten(self, rule: Callable[[Any], Any]) -> Program:
        return replace(self, data=rewritten(self.data, rule), model=rewritten(self.model, rule))


Expression = Number | Name | Call | Subscript
Enclosure = Loop | If
Block = tuple[Relation | Loop | If, ...]


@dataclass(frozen=True, eq=False)
class Statement:
    """A relation, with the loops and tests around it."""

    relation: Relation
    around: tuple[Enclosure, ...]

    @property
    def name(self) -> str:
        return self.relation.target.name

    @property
    def stochastic(self) -> bool:
        return self.relation.stochastic

    @property
    def counters(self) -> list[str]:
        return [loop.counter for loop in self.around if isinstance(loop, Loop)]

    @property
    def conditional(self) -> bool:
        return any(isinstance(enclosure, If) for enclosure in self.around)

    @property
    def headers(self) -> tuple[Expression, ...]:
        return tuple(x.values if isinstance(x, Loop) else x.test for x in self.around)

    def mentions(self) -> Iterator[Name]:
        """Every use of a variable, on either side or in a header."""
        for depth, part in enumerate((*self.headers, (self.relation.target, self.relation.definition))):
            counters = {loop.counter for loop in self.around[:depth] if isinstance(loop, Loop)}
            yield from (name for name in references(part) if name.name not in counters)


def statements(block: Block, around: tuple[Enclosure, ...] = ()) -> Iterator[Statement]:
    for part in block:
        if isinstance(part, Relation):
            yield Statement(part, around)
        else:
            yield from statements(part.body, (*around, part))


def _parts(tree: object) -> tuple[object, ...]:
    return tuple(vars(tree).values()) if isinstance(tree, Node) else tree if isinstance(tree, tuple) else ()


def walk(tree: object) -> Iterator[Node]:
    """Every node of a tree, or of a tuple of trees, parents first."""
    stack = [tree]
    while stack:
        if isinstance(part := stack.pop(), Node):
            yield part
        stack += reversed(_parts(part))


def rewritten(tree: Any, rule: Callable[[Any], Any]) -> Any:
    """The tree with each node passed through `rule`, parents first."""
    if isinstance(tree, Node):
        tree = rule(tree)
        return type(tree)(*[rewritten(part, rule) for part in _parts(tree)])
    return tuple([rewritten(part, rule) for part in tree]) if isinstance(tree, tuple) else tree


def references(tree: object, skip: frozenset[str] = frozenset()) -> Iterator[Name]:
    """The free names in a tree, leaving out the arguments of the functions in `skip`."""
    stack = [(tree, frozenset[str]())]
    while stack:
        part, local = stack.pop()
        if isinstance(part, Name) and part.name not in local:
            yield part
        if isinstance(part, Call):
            if part.name in skip:
                continue
            local = local.union(name for name, _ in part.bound)
        stack += [(inner, local) for inner in reversed(_parts(part))]


def names_read(tree: object, skip: frozenset[str] = frozenset()) -> set[str]:
    return {name.name for name in references(tree, skip)}
