"""Compiling with numba, and calling compiled code by its address.

A call by address lets a sampler be compiled once and then serve every model's kernels.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from crgraph.native.cache import DiskCache

FLOATS, INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
GENERATOR = numba.typeof(np.random.default_rng(0))


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compiled when first used, without the GIL, and cached. Division by zero gives inf or NaN, as in NumPy."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = DiskCache(function)
    return dispatcher


# For what only compiled code calls: Python wrappers would take a third of the time to compile.
internal = partial(compiled, no_cpython_wrapper=True)
# And for what makes no new array. Its views then need no reference counts, which are slow to compile and to run.
lean = partial(internal, _nrt=False)


def address_of(dispatcher: Any, signature: Any) -> int:
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def external(name: str, address: int | None, signature: Any) -> Any:
    """A C function, called through a symbol: an address would be stale in cached code."""
    binding.add_symbol(f"crgraph_{name}", address)
    return types.ExternalFunction(f"crgraph_{name}", signature)


def caller(signature: Any) -> Any:
    """For compiled code: call(address, arguments), of a function with this signature."""

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            convention, result = context.call_conv, signature.return_type
            pointer = builder.inttoptr(values[0], convention.get_function_type(result, signature.args).as_pointer())
            unpacked = cgutils.unpack_tuple(builder, values[1])
            status, returned = convention.call_function(builder, pointer, result, signature.args, unpacked)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return returned

        return signature.return_type(types.int64, types.BaseTuple.from_types(signature.args)), generate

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
advanced = instruction(FLOATS(FLOATS, types.int64), lambda builder, pointer, by: builder.gep(pointer, [by]))


def flat(array: np.ndarray) -> np.ndarray:
    """As `ravel`, which in compiled code calls into C. The result lasts only while something else holds the array."""
    return array.ravel()


@overload(flat, strict=False)
def _compiled_flat(array: Any) -> Any:
    if array.layout == "C" and array.dtype == types.float64:
        return lambda array: numba.carray(floats_at(np.int64(array.ctypes.data)), array.size)
    return lambda array: array.ravel()


@intrinsic
def generator_at(_: Any, address: Any) -> Any:
    """A Generator around the bit generator at this address. NumPy's bitgen_t starts with these four pointers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        record = builder.inttoptr(values[0], cgutils.intp_t.as_pointer())
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        for k, name in enumerate(("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")):
            setattr(bits, name, builder.load(builder.gep(record, [cgutils.intp_t(k)])))
        generator = cgutils.create_struct_proxy(GENERATOR)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return GENERATOR(types.int64), generate


def _promise_no_overlap(builder: Any, anything: Any) -> Any:
    for argument in builder.function.args:
        if isinstance(argument.type, ir.PointerType):
            argument.add_attribute("noalias")
    return anything


# Says that the caller's pointer arguments never overlap, without which LLVM cannot vectorise a loop that gathers.
promise_no_overlap = instruction(types.int64(types.int64), _promise_no_overlap)
