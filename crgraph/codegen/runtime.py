"""Everything that generated source may name."""

import ctypes
import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from crgraph.library import primitives
from crgraph.native import vector_math
from crgraph.native.jit import FLOATS, INTEGERS, caller, external, internal
from crgraph.native.procedure import ADAPTER

# kernel(state, data, layout, segments, runs, first segment, last segment, out, scratch, bit generator)
KERNEL = types.void(FLOATS, FLOATS, *[INTEGERS] * 3, types.int64, types.int64, FLOATS, FLOATS, types.int64)


def _from_scipy(name: str, count: int) -> Any:
    """The variant of a special function that takes doubles. Its last argument is Cython's, and is ignored."""
    for symbol in (name, *(f"__pyx_fuse_{k}{name}" for k in range(4))):
        if '"double (double' in repr(cython_special.__pyx_capi__.get(symbol)):
            address = get_cython_function_address(cython_special.__name__, symbol)
            return external(name, address, types.float64(*[types.float64] * count, types.intc))
    raise ImportError(f"this SciPy has no compiled {name}")


_NUMPY_RANDOM = ctypes.CDLL(np.random._generator.__file__)


def _from_numpy(name: str, result: Any, *arguments: Any) -> Any:
    """From NumPy's C interface for random numbers: it draws from the same stream as the chain's Generator."""
    address = ctypes.cast(getattr(_NUMPY_RANDOM, name), ctypes.c_void_p).value
    return external(name, address, result(types.int64, *arguments))


_gamma = _from_numpy("random_standard_gamma", types.float64, types.float64)
_poisson = _from_numpy("random_poisson", types.int64, types.float64)
_binomial = _from_numpy("random_binomial", types.int64, types.float64, types.int64, types.voidptr)
_BINOMIAL_WORKSPACE = 32  # doubles; NumPy's binomial_t is 17


@internal
def draw_gamma(rng: int, shape: float) -> float:
    return _gamma(rng, shape) if 0 <= shape < math.inf else math.nan


@internal
def draw_poisson(rng: int, mean: float) -> float:
    if mean >= 1e18:  # beyond 64 bits, and its noise is below a part in a billion
        return mean
    return float(_poisson(rng, mean)) if mean >= 0 else math.nan


@internal
def draw_binomial(rng: int, size: float, p: float) -> float:
    if not (0 <= size < 9e18 and 0 <= p <= 1):
        return math.nan
    workspace = np.zeros(_BINOMIAL_WORKSPACE)
    return float(_binomial(rng, p, int(size), workspace.ctypes)) + workspace[-1]  # the read keeps it alive


NAMES: dict[str, Any] = {
    "math": math,
    "call_adapter": caller(ADAPTER),
    "draw_uniform": _from_numpy("random_standard_uniform", types.float64),
    "draw_normal": _from_numpy("random_standard_normal", types.float64),
    "draw_gamma": draw_gamma,
    "draw_poisson": draw_poisson,
    "draw_binomial": draw_binomial,
    "beta_series": internal(primitives.beta_series),
    "gamma_series": internal(primitives.gamma_series),
    "gamma_function": _from_scipy("gamma", 1),
    **{name: _from_scipy(name, count) for name, count in primitives.FROM_SCIPY.items()},
    **{
        name: getattr(vector_math, name)
        for name in ("select", "floor", "larger", "smaller", "exp", "log", "log1p", "ndtr", "power", "small_power")
    },
    "log_gamma": vector_math.log_gamma,
    "add_in_any_order": vector_math.add_in_any_order,
    "multiply_in_any_order": vector_math.multiply_in_any_order,
}
