"""Generated source, straight to LLVM.

Kernels are a small part of Python: numbers, pointers, calls, loops and ifs, with one type to a name. Numba's own
analysis of them would take three quarters of the time to compile. It still optimises, links and caches the result.
"""

import ast
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_BITWISE = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.RShift: "ashr"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_LITERALS = {bool: types.boolean, int: types.int64, float: types.float64}


class _Value(NamedTuple):
    code: Any
    kind: Any


def translated(source: str, names: Mapping[str, Any]) -> Any:
    """For compiled code: the one function that `source` defines, called with a tuple of its arguments."""

    @intrinsic
    def body(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            (function,) = ast.parse(source).body
            assert isinstance(function, ast.FunctionDef)
            given = map(_Value, cgutils.unpack_tuple(builder, values[0]), arguments.types)
            _Translator(context, builder, function, list(given), names).run(function.body)
            return context.get_dummy_value()

        return types.void(arguments), generate

    return body


class _Translator:
    def __init__(
        self, context: Any, builder: Any, function: ast.FunctionDef, given: Sequence[_Value], names: Mapping[str, Any]
    ) -> None:
        self._context, self._builder, self._names = context, builder, {"abs": abs, **names}
        self._values = dict(zip((x.arg for x in function.args.args), given, strict=True))
        self._writes = Counter(
            x.id for x in ast.walk(function) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)
        )
        self._cells: dict[str, _Value] = {}  # of the names that are written more than once
        self._functions: dict[tuple[Any, ...], Any] = {}

    def run(self, statements: Sequence[ast.stmt]) -> None:
        builder = self._builder
        for statement in statements:
            match statement:
                case ast.Assign([ast.Name(name)], value):
                    self._assign(name, self._evaluate(value))
                case ast.Assign([ast.Subscript() as cell], value):
                    builder.store(self._evaluate(value).code, self._address(cell).code)
                case ast.AugAssign(ast.Subscript() as cell, ast.Add(), value):
                    address = self._address(cell).code
                    builder.store(builder.fadd(builder.load(address), self._evaluate(value).code), address)
                case ast.If(test, taken, otherwise):
                    with builder.if_else(self._evaluate(test).code) as sides:
                        for side, lines in zip(sides, (taken, otherwise), strict=True):
                            with side:
                                self.run(lines)
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), ends), lines):
                    start, stop, step = (self._evaluate(x).code for x in [*ends, ast.Constant(1)][:3])
                    self._count(name, start, stop, step, lines)
                case ast.While(test, lines):
                    head, inside, after = map(builder.append_basic_block, ("while", "again", "done"))
                    builder.branch(head)
                    builder.position_at_end(head)
                    builder.cbranch(self._evaluate(test).code, inside, after)
                    builder.position_at_end(inside)
                    self.run(lines)
                    builder.branch(head)
                    builder.position_at_end(after)
                case ast.Expr(call):
                    self._evaluate(call)
                case _:
                    assert isinstance(statement, ast.Pass), ast.unparse(statement)

    def _count(self, name: str, start: Any, stop: Any, step: Any, lines: Sequence[ast.stmt]) -> None:
        with cgutils.for_range_slice(self._builder, start, stop, step) as (index, _):
            self._values[name] = _Value(index, types.int64)
            self.run(lines)

    def _assign(self, name: str, value: _Value) -> None:
        if self._writes[name] == 1:
            self._values[name] = value
            return
        if name not in self._cells:
            self._cells[name] = _Value(cgutils.alloca_once(self._builder, value.code.type), value.kind)
        self._builder.store(value.code, self._cells[name].code)

    def _address(self, cell: ast.Subscript) -> _Value:
        pointer = self._evaluate(cell.value)
        return _Value(self._builder.gep(pointer.code, [self._evaluate(cell.slice).code]), pointer.kind.dtype)

    def _literal(self, number: Any) -> _Value:
        return _Value(self._context.get_constant(kind := _LITERALS[type(number)], number), kind)

    def _evaluate(self, node: ast.expr) -> _Value:
        builder = self._builder
        match node:
            case ast.Name(name):
                cell = self._cells.get(name)
                return _Value(builder.load(cell.code), cell.kind) if cell else self._values[name]
            case ast.Constant(number):
                return self._literal(number)
            case ast.Attribute():
                return self._literal(self._named(node))
            case ast.Subscript():
                address = self._address(node)
                return _Value(builder.load(address.code), address.kind)
            case ast.UnaryOp(operator, operand):
                x = self._evaluate(operand)
                negate = builder.fneg if x.kind == types.float64 else builder.neg
                return _Value(builder.not_(x.code) if isinstance(operator, ast.Not) else negate(x.code), x.kind)
            case ast.BinOp(left, ast.Pow(), right):
                return self._call(math.pow, [self._evaluate(left), self._evaluate(right)])
            case ast.BinOp(left, operator, right):
                return self._combine(type(operator), self._evaluate(left), self._evaluate(right))
            case ast.Compare(left, [operator], [right]):
                a, b, sign = self._evaluate(left), self._evaluate(right), _COMPARISONS[type(operator)]
                of_floats = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
                compare = of_floats if a.kind == types.float64 else builder.icmp_signed
                return _Value(compare(sign, a.code, b.code), types.boolean)
            case ast.Tuple(parts):
                codes, kinds = zip(*map(self._evaluate, parts), strict=True)
                return _Value(self._context.make_tuple(builder, kind := types.BaseTuple.from_types(kinds), codes), kind)
            case ast.Call(ast.Name("int" | "float" as name), [argument]):
                x, kind = self._evaluate(argument), types.int64 if name == "int" else types.float64
                return _Value(self._context.cast(builder, x.code, x.kind, kind), kind)
            case ast.Call(ast.Name("min"), [left, right]):
                a, b = self._evaluate(left), self._evaluate(right)
                return _Value(builder.select(builder.icmp_signed("<", a.code, b.code), a.code, b.code), types.int64)
            case ast.Call(function, arguments):
                return self._call(self._named(function), list(map(self._evaluate, arguments)))
        raise AssertionError(ast.unparse(node))

    def _combine(self, operator: Any, a: _Value, b: _Value) -> _Value:
        if operator in _BITWISE:
            return _Value(getattr(self._builder, _BITWISE[operator])(a.code, b.code), a.kind)
        if a.kind == types.float64:
            return _Value(getattr(self._builder, f"f{_ARITHMETIC[operator]}")(a.code, b.code), a.kind)
        return _Value(getattr(self._builder, _ARITHMETIC[operator])(a.code, b.code, flags=["nsw"]), a.kind)

    def _named(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(self._named(node.value), node.attr)
        assert isinstance(node, ast.Name)
        return self._names[node.id]

    def _call(self, function: Any, arguments: list[_Value]) -> _Value:
        kinds = tuple(x.kind for x in arguments)
        if (key := (id(function), kinds)) not in self._functions:
            self._functions[key] = self._resolve(function, kinds)
        signature, emit = self._functions[key]
        pairs = zip(arguments, signature.args, strict=True)
        codes = [self._context.cast(self._builder, x.code, x.kind, kind) for x, kind in pairs]
        return _Value(emit(self._builder, codes), signature.return_type)

    def _resolve(self, function: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
        """Its signature for these arguments, and what writes a call of it."""
        context = self._context
        if isinstance(function, types.ExternalFunction):
            result, *taken = map(context.get_value_type, (function.sig.return_type, *function.sig.args))
            callee = cgutils.get_or_insert_function(
                self._builder.module, ir.FunctionType(result, taken), function.symbol
            )
            return function.sig, lambda builder, codes: builder.call(callee, codes)
        kind = context.typing_context.resolve_value_type(function)
        signature = context.typing_context.resolve_function_type(kind, kinds, {})
        return signature, context.get_function(kind, signature)
