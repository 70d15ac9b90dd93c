"""R's dump and dput, and the list(...) of BUGS. The text is parsed, and never run."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from lark import Token, Tree, UnexpectedInput

from crgraph.data.contents import Contents, Sets
from crgraph.data.r_functions import FUNCTIONS, OPERATORS, VARIADIC, Arguments, arithmetic, by_row, strings, vector
from crgraph.data.r_values import RValue, Workspace, not_data, r_datum, unassigned
from crgraph.data.values import Datum
from crgraph.grammar import load_parser
from crgraph.language.errors import ModelError, Position, Source, did_you_mean

_START = re.compile(r"""(?m)^\s*(["'`]?[\w.]+["'`]?\s*(<-|=\s*([-\d.]|\w+\())|(list|structure|c)\s*\()""")
_CONSTANTS = dict.fromkeys(["NA", "NA_real_", "NA_integer_", "NA_character_", "NaN"], math.nan)
_CONSTANTS |= {"TRUE": 1, "T": 1, "FALSE": 0, "F": 0, "Inf": math.inf, "pi": math.pi}
_PASTED = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\u201c\u201d\u2018\u2019", "--\"\"''")
_IN_RUN = re.compile(r'"[^"]*"|[^\s,]+')
_ESCAPE = re.compile(r"\\(?:[uU]\{?([0-9a-fA-F]{4})\}?|(.))", re.DOTALL)


def looks_like_r(text: str) -> bool:
    return bool(_START.search(text, 0, 20_000))


def read_r(source: Source, text: str | None = None) -> Contents:
    """`text` is the source's own, with blanks for whatever is not to be read."""
    reader = _Reader(source, source.text if text is None else text)
    if not reader.alone:
        return Workspace(source.name, reader.objects)
    contents = unassigned(source.name, reader.alone)
    if reader.objects:
        return Sets(source.name, [Workspace(source.name, reader.objects).variables() | contents.variables()])
    return contents


def read_r_value(name: str, source: Source) -> Datum:
    """From the text `name=value`."""
    reader = _Reader(source, source.text)
    if list(reader.objects) != [name] or reader.alone:
        raise ModelError(f"cannot read '{source.text}'", fix="give one value at a time.")
    return r_datum(name, reader.objects[name], source.name)


class _Reader:
    def __init__(self, source: Source, text: str) -> None:
        self._source = source
        self.objects: dict[str, RValue] = {}
        self.alone: list[RValue] = []
        try:
            plain = text if text.isascii() else _straightened(text)
            statements: list[Any] = load_parser("r_data").parse(plain).children
            with np.errstate(all="ignore"):
                for statement in statements:
                    self._statement(statement)
        except UnexpectedInput as error:
            raise _explained(error, source) from None
        except RecursionError:
            raise ModelError(f"{source.name} nests its values too deeply", fix="give plain arrays.") from None

    def _at(self, node: Tree | Token) -> Position:
        place: Any = node.meta if isinstance(node, Tree) else node
        return Position(self._source, place.start_pos, place.end_pos)

    def _statement(self, statement: Any) -> None:
        self._assigned, self._lists = statement.data == "assignment", 0
        if not self._assigned:
            if (value := self._value(statement)).fault:
                raise ModelError(f"this {value.fault[0]}", *value.fault[1:])
            self.alone.append(value)
            return
        target, expression = statement.children
        if target.data in ("name", "string"):
            self.objects[_unquoted(target.children[0])] = self._value(expression)
        elif changed := next((x for x in target.iter_subtrees_topdown() if x.data in ("name", "string")), None):
            name = _unquoted(changed.children[0])
            labels = target.data == "call" and target.children[0] in ("dimnames", "colnames", "rownames")
            if not labels or name not in self.objects or self.objects[name].is_frame:
                self.objects[name] = not_data("is changed by R code, which is not run", self._at(statement))

    def _value(self, node: Any) -> RValue:
        at, parts = self._at(node), node.children
        match node.data:
            case "number":
                read = float.fromhex if parts[0].startswith("0x") else float
                return self._applied(parts[0], [], lambda: vector(read(parts[0].rstrip("L"))), at)
            case "string":
                return replace(strings([_unquoted(parts[0])]), at=at)
            case "name":
                return self._named(_unquoted(parts[0]), at)
            case "call":
                return self._call(parts[0], parts[1:], at)
            case "unary" if parts[0] in ("+", "-"):
                operands = [vector(-1 if parts[0] == "-" else 1), self._value(parts[1])]
                return self._applied("*", operands, lambda: arithmetic("*", *operands), at)
            case "binary" if parts[1] in (*OPERATORS, ":"):
                operands = [self._value(parts[0]), self._value(parts[2])]
                return self._applied(parts[1], operands, lambda: arithmetic(parts[1], *operands), at)
        return not_data("is a function" if node.data == "function" else "needs R code, which is not run", at)

    def _named(self, name: str, at: Position) -> RValue:
        if name in self.objects:
            return self.objects[name]
        if name in _CONSTANTS or name == "NULL":
            return replace(vector(_CONSTANTS[name]), at=at) if name in _CONSTANTS else RValue([], at=at)
        fix = did_you_mean(name, [*self.objects, "NA"], "give its value above, or write a number here.")
        return not_data(f"needs '{name}', which has no value", at, fix)

    def _call(self, function: str, nodes: list[Any], at: Position) -> RValue:
        if function not in VARIADIC and function not in FUNCTIONS:
            fix = "work the data out in R, and save them with dump() or saveRDS()."
            return not_data(f"calls {function}(), but a data file is not run as code", at, fix)
        self._lists += function == "list"
        arguments = [argument for node in nodes for argument in self._arguments(function, node)]
        self._lists -= function == "list"
        if function in ("list", "data.frame"):  # a member that is not data spoils no other
            return self._applied(function, [], lambda: VARIADIC[function](arguments), at)
        values = [value for name, value in arguments if function != "structure" or name in ("", ".Data", ".Dim", "dim")]
        if function in FUNCTIONS:
            return self._applied(function, values, lambda: _bound(FUNCTIONS[function], arguments), at)
        result = self._applied(function, values, lambda: VARIADIC[function](arguments), at)
        return self._oriented(result, dict(arguments)) if function == "structure" and self._lists else result

    def _arguments(self, function: str, node: Any) -> Arguments:
        if isinstance(node, Token):
            run = self._run(node)
            return [("", run)] if function == "c" else [("", _single(run, k)) for k in range(len(run.items))]
        if node.data == "named":
            return [(_unquoted(node.children[0]), self._value(node.children[1]))]
        is_label = function in ("list", "data.frame") and node.data == "name"
        value = self._value(node)
        return [(str(node.children[0]) if is_label and not value.is_list else "", value)]

    def _run(self, token: Token) -> RValue:
        at = self._at(token)

        def place(k: int) -> Position:
            start, end = list(_IN_RUN.finditer(token))[k].span()
            return Position(self._source, at.start + start, at.start + end)

        if token[0] == '"':
            return replace(strings([word[1:-1] for word in _IN_RUN.findall(token)]), at=at, place=place)
        words = token.replace(",", " ").split()
        return RValue(np.array([_CONSTANTS.get(x, x.rstrip("L")) for x in words], object).astype(float), {}, at, place)

    def _applied(self, what: str, inputs: list[RValue], work: Callable[[], RValue], at: Position) -> RValue:
        if spoilt := next((value for value in inputs if value.fault), None):
            return spoilt
        try:
            result = work()
        except (ValueError, ArithmeticError, IndexError) as error:
            return not_data(f"has a fault in '{what}': {error}", at, "correct it, or save the values from R by dump().")
        return replace(result, at=at, doubt=next((value.doubt for value in inputs if value.doubt), None))

    def _oriented(self, array: RValue, arguments: dict[str, RValue]) -> RValue:
        """In a list, `.Dim` means by row to BUGS and by column to R. Only R writes 2L, 2:3 or other attributes."""
        if array.fault or ".Dim" not in arguments or set(arguments) - {"", ".Data", ".Dim"}:
            return array
        at = arguments[".Dim"].at
        if at is None or re.search(r"\dL|:|as\.integer", at.text) or len(array.shape) < 2 or not len(array.items):
            return array
        if isinstance(array.items, list) or _same(rows := by_row(array), array):
            return array
        if self._assigned:
            cause = "is filled by column, as R does; BUGS would fill it by row"
            fix = "write dim in place of .Dim if that is right. If it came from BUGS, keep only the bare list(...)."
            return replace(array, doubt=(cause, at, fix))
        cause = "is filled by row, as BUGS does; R would fill it by column"
        fix = "nothing, if the file is for BUGS. If R's dput wrote it, write dim in place of .Dim, to fill by column."
        return replace(rows, doubt=(cause, at, fix))


def _same(one: RValue, other: RValue) -> bool:
    a, b = np.asarray(one.items), np.asarray(other.items)
    return np.array_equal(a, b, equal_nan=a.dtype != object)


def _single(run: RValue, k: int) -> RValue:
    return RValue(run.items[k : k + 1], at=run.element(k))


def _bound(function: Callable[..., RValue], arguments: Arguments) -> RValue:
    """As R matches arguments: by name or the start of one, and then the rest in order."""
    signature = inspect.signature(function)
    named = {}
    for name, value in (argument for argument in arguments if argument[0]):
        matches = [known for known in signature.parameters if known.startswith(name.replace(".", "_"))]
        matches = [name] if name in matches else matches
        if len(matches) != 1 or matches[0] in named:
            raise ValueError(f"it cannot take the argument '{name}'")
        named[matches[0]] = value
    free = [known for known in signature.parameters if known not in named]
    unnamed = [value for name, value in arguments if not name]
    needed = sum(signature.parameters[known].default is inspect.Parameter.empty for known in free)
    if not needed <= len(unnamed) <= len(free):
        raise ValueError("it has too many arguments, or too few")
    return function(**named, **dict(zip(free, unnamed, strict=False)))


def _unquoted(token: str) -> str:
    if token[0] not in "\"'`":
        return str(token)
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)) if escape[1] else escape[2], token[1:-1])


def _straightened(text: str) -> str:
    """The quotes and dashes of a word processor made plain, outside the strings that are plain already."""
    return re.sub(r"""("(?:[^"\\\n]|\\.)*")|[^\0-\x7f]""", lambda x: x[1] or x[0].translate(_PASTED), text)


def _explained(error: UnexpectedInput, source: Source) -> ModelError:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        end = len(source.text.rstrip())
        fix = "close every bracket; or, if the file was cut short, copy it again."
        return ModelError("the data end in the middle of a value", Position(source, end - 1, end), fix)
    start = error.pos_in_stream or 0
    found = re.compile(r"[\w.]+|.", re.DOTALL).match(source.text, start)
    here = Position(source, start, found.end() if found else start)
    fix = "put one comma between values, write NA for a missing one, and match every bracket and quote."
    return ModelError(f"'{here.text}' cannot stand here in R or BUGS data", here, fix)
