"""A sampler's step: `step(target, rng, ...)`, whose further parameters the engine fills in from a row of numbers."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba import types

from crgraph.codegen.target import MEMBERS, TARGET
from crgraph.language.errors import ModelError
from crgraph.native.cache import load_module
from crgraph.native.jit import GENERATOR, address_of
from crgraph.native.routine import Routine, annotations, plain, position_of
from crgraph.samplers.options import kind_of

# What the engine calls, once an iteration for each batch of units.
STEP = types.void(TARGET, GENERATOR)

# Each parameter has two numbers in the row: its value; or for an array, its address and its length.
_READERS = {
    bool: (types.boolean, "row[{0}] != 0.0"),
    int: (types.int64, "int(row[{0}])"),
    float: (types.float64, "row[{0}]"),
    str: (types.Array(types.float64, 1, "C", readonly=True), "carray(floats_at(int(row[{0}])), int(row[{1}]))"),
    np.ndarray: (numba.int64[::1], "carray(integers_at(int(row[{0}])), int(row[{1}]))"),
}
_ADAPTER = """\
from numba import carray

from crgraph.codegen.target import fields
from crgraph.native.jit import caller, floats_at, integers_at, internal
from crgraph.samplers.step import signature

call = caller(signature({kinds}))


@internal
def step(target, rng):
    f = fields(target)
    row = floats_at(f.settings)
    call(f.body, (target, rng, {readers}))
"""


def signature(kinds: Iterable[str]) -> Any:
    by_name = {kind.__name__: compiled_type for kind, (compiled_type, _) in _READERS.items()}
    return types.void(*STEP.args, *map(by_name.get, kinds))


class Step:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function = plain(function, "a sampler")
        parameters, hints = list(inspect.signature(function).parameters.values()), annotations(function)
        if len(parameters) < 2:
            fix = f"write def {function.__name__}(target, rng)."
            raise ModelError("a sampler takes a target and a generator", position_of(function), fix)
        self.kinds: dict[str, Any] = {}
        for parameter in parameters[2:]:
            kind = kind_of(hints.get(parameter.name), parameter.default)
            # An array is a table of whole numbers that a plan gives. As an option it would be rounded.
            if kind not in _READERS or (kind is np.ndarray and parameter.default is not parameter.empty):
                cause = f"the option '{parameter.name}' needs a default that is a number, True or False, or a name"
                raise ModelError(cause, position_of(function), f"write {parameter.name}=1.0, say.")
            self.kinds[parameter.name] = kind
        self._names = [kind.__name__ for kind in self.kinds.values()]
        self.routine = Routine(function, signature(self._names), {str(TARGET): MEMBERS}, no_cpython_wrapper=True)

    @cached_property
    def address(self) -> int:
        """Of a function with the signature STEP."""
        if not self.kinds:
            return self.routine.address
        readers = ", ".join(_READERS[kind][1].format(2 * k, 2 * k + 1) for k, kind in enumerate(self.kinds.values()))
        return address_of(load_module(_ADAPTER.format(kinds=self._names, readers=readers)).step, STEP)

    def row(self, arguments: Mapping[str, Any]) -> np.ndarray:
        """The caller must keep the arrays alive."""
        given = (arguments[name] for name in self.kinds)
        return np.array([(x.ctypes.data, x.size) if isinstance(x, np.ndarray) else (x, 0) for x in given], float)
