"""Model text to a syntax tree."""

import math
import re
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from lark import Token, UnexpectedInput, v_args
from lark.exceptions import VisitError
from lark.tree import Meta
from lark.visitors import Transformer_NonRecursive

from crgraph.grammar import load_parser
from crgraph.language import syntax
from crgraph.language.encoding import read_source
from crgraph.language.errors import ModelError, Position, Source
from crgraph.language.extract import Extract
from crgraph.language.faults import together
from crgraph.language.finding import find_model, split_choice
from crgraph.language.limits import MEGABYTE, MODEL_SIZE
from crgraph.language.nesting import check_nesting, deep_expressions
from crgraph.language.recovery import broken_statements
from crgraph.language.syntax_errors import explain, whole_text_fault

_OPERATORS = {"**": "^", "&": "&&", "|": "||"}
_LITERALS = {"TRUE": 1.0, "FALSE": 0.0, "Inf": math.inf}


def parse_file(path: str | Path) -> syntax.Program:
    file, choice = split_choice(path)
    return parse(read_source(file), choice)


@deep_expressions()
def parse(source: Source, choice: str | None = None) -> syntax.Program:
    """Statements that do not parse are left out, and listed in the program's `faults`, so that the rest is checked."""
    MODEL_SIZE.check(len(source.text) / MEGABYTE, f"{source.name} is larger than", "give its data as data.")
    listing = find_model(source, choice)
    check_nesting(listing.extract)
    try:
        program = _program(listing.extract)
    except UnexpectedInput as error:
        program = _recovered(listing.extract, error)
    return replace(program, dialect=listing.dialect, written_in_r=listing.written_in_r)


@deep_expressions()
def parse_exactly(source: Source) -> syntax.Program:
    """The `text` of a program, again."""
    try:
        return _program(Extract.whole(source))
    except UnexpectedInput:
        raise ModelError(f"the model in {source.name} cannot be read") from None


def _program(extract: Extract) -> syntax.Program:
    try:
        program: syntax.Program = _TreeBuilder(extract).transform(load_parser().parse(extract.text))
    except VisitError as error:
        raise error.orig_exc from None
    # JAGS does not reserve these words, so a model may define them.
    literals = _LITERALS.keys() - {statement.name for statement in syntax.statements(program.data + program.model)}

    def literal(node: syntax.Node) -> syntax.Node:
        if isinstance(node, syntax.Name) and node.name in literals and not node.indices:
            return syntax.Number(node.position, _LITERALS[node.name])
        return node

    return program.rewritten(literal)


def _recovered(extract: Extract, first: UnexpectedInput) -> syntax.Program:
    if fault := whole_text_fault(extract):
        raise fault from None
    if not (broken := list(broken_statements(extract))):
        raise explain(first, extract) from None
    faults, rest = [statement.fault for statement in broken], extract.edited(statement.mend for statement in broken)
    try:
        program = _program(rest)
    except UnexpectedInput as error:
        raise together(faults + [explain(error, rest)] * all(statement.balanced for statement in broken)) from None
    unread = frozenset(name for statement in broken for name in statement.names)
    return replace(program, faults=(*faults, *program.faults), unread=unread)


class _Named(NamedTuple):
    name: str
    value: Any


@v_args(meta=True)
class _TreeBuilder(Transformer_NonRecursive):
    """Every kind of statement becomes a block, since braces and `else` make several."""

    def __init__(self, extract: Extract) -> None:
        super().__init__()
        self._extract = extract
        self._faults: list[ModelError] = []

    def _at(self, place: Meta | Token) -> Position:
        return self._extract.position(place.start_pos or 0, place.end_pos or 0)

    def start(self, _: Meta, parts: list[Any]) -> syntax.Program:
        declared, data, model = (part or () for part in parts)
        return syntax.Program(
            self._extract.source, declared, data, model, faults=tuple(self._faults), text=self._extract.text
        )

    def declarations(self, _: Meta, names: list[syntax.Name]) -> tuple[syntax.Name, ...]:
        return tuple(names)

    def block(self, _: Meta, statements: list[syntax.Block]) -> syntax.Block:
        return tuple(chain(*statements))

    def data_block(self, _: Meta, parts: list[syntax.Block]) -> syntax.Block:
        return parts[-1]

    model_block = data_block

    def loop(self, _: Meta, parts: list[Any]) -> syntax.Block:
        counter, values, body = parts
        return (syntax.Loop(self._at(counter), str(counter), values, body),)

    def choice(self, _: Meta, parts: list[Any]) -> syntax.Block:
        test, body, otherwise = parts
        negated = syntax.Call(test.position, "unary !", (test,))
        return syntax.If(test.position, test, body), syntax.If(test.position, negated, otherwise or ())

    def stochastic(self, meta: Meta, parts: list[Any]) -> syntax.Block:
        link, target = parts[0] if isinstance(parts[0], tuple) else (None, parts[0])
        return (syntax.Relation(self._at(meta), target, parts[1], link),)

    deterministic = stochastic

    def link(self, _: Meta, parts: list[Any]) -> tuple[syntax.Name, syntax.Name]:
        return syntax.Name(self._at(parts[0]), str(parts[0]), None), parts[1]

    def distribution(self, meta: Meta, parts: list[Any]) -> syntax.Distribution:
        call, limits, lower, upper = parts if parts[1:] else (parts[0], "T", None, None)
        return syntax.Distribution(self._at(meta), call, lower, upper, re.sub("[^TIC]", "", limits))

    def wrapped(self, meta: Meta, parts: list[Any]) -> syntax.Distribution:
        limits, call, lower, upper = [*parts, None][:4]
        return self.distribution(meta, [call, limits, lower, upper])

    def binary(self, meta: Meta, parts: list[Any]) -> syntax.Call:
        left, operator, right = parts
        return syntax.Call(self._at(meta), _OPERATORS.get(operator, operator.replace(" ", "")), (left, right))

    def unary(self, meta: Meta, parts: list[Any]) -> syntax.Expression:
        operator, operand = parts
        return operand if operator == "+" else syntax.Call(self._at(meta), f"unary {operator}", (operand,))

    def group(self, _: Meta, parts: list[syntax.Expression]) -> syntax.Expression:
        return replace(parts[0], bracketed=True) if isinstance(parts[0], syntax.Call) else parts[0]

    def number(self, meta: Meta, parts: list[Token]) -> syntax.Number:
        return syntax.Number(self._at(meta), float(parts[0].replace(" ", "").removesuffix("L")))

    def variable(self, meta: Meta, parts: list[Any]) -> syntax.Name:
        return syntax.Name(self._at(meta), str(parts[0]), tuple(parts[1:]) or None)

    target = variable

    def subscript(self, meta: Meta, parts: list[Any]) -> syntax.Expression:
        value, *indices = parts
        if isinstance(value, syntax.Name) and not value.indices:
            return syntax.Name(self._at(meta), value.name, tuple(indices))
        return syntax.Subscript(self._at(meta), value, tuple(indices))

    def index(self, _: Meta, parts: list[syntax.Expression]) -> syntax.Expression | None:
        return parts[0] if parts else None

    def named(self, _: Meta, parts: list[Any]) -> _Named:
        return _Named(str(parts[0]), parts[1])

    bound = named

    def call(self, meta: Meta, parts: list[Any]) -> syntax.Call:
        name, *arguments = parts
        labelled: dict[str, Any] = {}
        for label, value in (argument for argument in arguments if isinstance(argument, _Named)):
            if labelled.setdefault(label, value) is not value:
                self._faults.append(ModelError(f"'{label}' is given twice", value.position, "remove one of the two."))
        return syntax.Call(
            self._at(meta),
            str(name),
            tuple(argument for argument in arguments if not isinstance(argument, _Named)),
            tuple(pair for pair in labelled.items() if not isinstance(pair[1], syntax.Distribution)),
            tuple(pair for pair in labelled.items() if isinstance(pair[1], syntax.Distribution)),
        )
