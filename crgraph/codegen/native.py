"""Compiling with numba, and calling compiled code by its address.

A call by address lets a sampler be compiled once and then serve every model's kernels.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from crgraph.codegen.cache import DiskCache

FLOATS, INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled when first used, without the GIL, and cached. Division by zero gives inf or NaN, as in NumPy."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = DiskCache(function)
    return dispatcher


# For what only compiled code calls: Python wrappers would take a third of the time to compile.
internal = partial(compiled, no_cpython_wrapper=True)


def address_of(dispatcher: Any, signature: Any) -> int:
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def caller(signature: Any) -> Any:
    """For compiled code: call(address, arguments), of a function with this signature that returns nothing."""

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            convention, result = context.call_conv, signature.return_type
            pointer = builder.inttoptr(values[0], convention.get_function_type(result, signature.args).as_pointer())
            unpacked = cgutils.unpack_tuple(builder, values[1])
            status, _ = convention.call_function(builder, pointer, result, signature.args, unpacked)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return types.void(types.int64, types.BaseTuple.from_types(signature.args)), generate

    return call


def instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """A function of one to three arguments for compiled code, which `emit(builder, *arguments)` writes as LLVM."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return emit(builder, *values)

    typed = signature, generate
    by_count = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 3: lambda _, a, b, c: typed}
    return intrinsic(by_count[len(signature.args)])


floats_at = instruction(FLOATS(types.int64), lambda builder, at: builder.inttoptr(at, ir.DoubleType().as_pointer()))
integers_at = instruction(INTEGERS(types.int64), lambda builder, at: builder.inttoptr(at, ir.IntType(64).as_pointer()))


def _promise_no_overlap(builder: Any, anything: Any) -> Any:
    for argument in builder.function.args:
        if isinstance(argument.type, ir.PointerType):
            argument.add_attribute("noalias")
    return anything


# Says that the caller's pointer arguments never overlap, without which LLVM cannot vectorise a loop that gathers.
promise_no_overlap = instruction(types.int64(types.int64), _promise_no_overlap)
