"""exp, log, pow, log gamma and the normal CDF as plain arithmetic. Calls to libm stop LLVM from vectorising."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.types import boolean, float64, int64

from crgraph.native.jit import compiled, instruction

_DOUBLE = ir.DoubleType()


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        shape = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(values))
        return builder.call(builder.module.declare_intrinsic(name, [_DOUBLE], shape), values)

    return emit


_UNARY, _BINARY = float64(float64), float64(float64, float64)
select = instruction(float64(boolean, float64, float64), lambda builder, test, a, b: builder.select(test, a, b))
floor = instruction(_UNARY, _llvm("llvm.floor"))
larger = instruction(_BINARY, _llvm("llvm.maximum"))
smaller = instruction(_BINARY, _llvm("llvm.minimum"))
# The only arithmetic that may be reordered. Wider fast-math would assume away the -inf that rejection rests on.
add_in_any_order = instruction(_BINARY, lambda builder, a, b: builder.fadd(a, b, flags=["reassoc"]))
multiply_in_any_order = instruction(_BINARY, lambda builder, a, b: builder.fmul(a, b, flags=["reassoc"]))
_bits = instruction(int64(float64), lambda builder, x: builder.bitcast(x, ir.IntType(64)))
_from_bits = instruction(float64(int64), lambda builder, bits: builder.bitcast(bits, _DOUBLE))

inlined = partial(compiled, forceinline=True, fastmath={"contract"})

_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # so short that its multiples are exact
_LN2_LOW = -4.2009150726810846e-11
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which then stands in the low bits
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022


@inlined
def exp(x: float) -> float:
    vanishes = x < -746.0
    bounded = select(vanishes, 0.0, select(x > 710.0, 710.0, x))
    rounded = bounded * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = (bounded - n * _LN2_HIGH) - n * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Taylor's series to r^13, grouped to shorten the chain of dependent operations.
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    # 2^n in two halves, so that overflow and gradual underflow come out of the multiplication.
    biased = _bits(rounded) - (_ROUNDER_BITS - 2046)
    half = (biased & 0xFFF) >> 1
    return select(vanishes, 0.0, series * _from_bits(half << 52) * _from_bits((biased - half) << 52))


@inlined
def _log_plus(x: float, correction: float) -> float:
    subnormal = x < _SMALLEST_NORMAL
    bits = _bits(select(subnormal, x * 2.0**54, x))
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    f = _from_bits(bits - (exponent << 52)) - 1.0
    n = _from_bits(_ROUNDER_BITS + exponent) - select(subnormal, _ROUNDER + 54.0, _ROUNDER)
    # log(1 + f) = 2 atanh(s), arranged so that the large terms are exact.
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    middle = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
    series = z * (low + z4 * (middle + z4 * (2 / 19 + z * (2 / 21))))
    half_square = 0.5 * f * f
    result = n * _LN2_HIGH + (f - (half_square - (s * (half_square + series) + (n * _LN2_LOW + correction))))
    special = select(x == 0.0, -math.inf, select(x > 0.0, x, math.nan))
    return select((x > 0.0) & (x < math.inf), result, special)


@inlined
def log(x: float) -> float:
    return _log_plus(x, 0.0)


@inlined
def log1p(x: float) -> float:
    rounded = 1.0 + x
    return _log_plus(rounded, (x - (rounded - 1.0)) / rounded)


@inlined
def power(x: float, y: float) -> float:
    """Its relative error grows as |y log x| rounding errors."""
    magnitude = exp(y * log(abs(x)))
    if_negative = select(floor(y) == y, select(floor(0.5 * y) == 0.5 * y, magnitude, -magnitude), math.nan)
    return select((y == 0.0) | (x == 1.0), 1.0, select(x < 0.0, if_negative, magnitude))


@inlined
def log_gamma(x: float) -> float:
    """For x that is whole or not negative. Near its roots, 1 and 2, the error is 1e-14 and not relative."""
    small = x < 8.0
    pair = x * (x + 7.0)
    rising = select(small, pair * (pair + 6.0) * (pair + 10.0) * (pair + 12.0), 1.0)  # x (x + 1) ... (x + 7)
    y = select(small, x + 8.0, x)
    r = 1.0 / y
    z = r * r
    far = 1 / 1188 + z * (-691 / 360360 + z * (1 / 156 - z * (3617 / 122400)))
    stirling = r * (1 / 12 + z * (-1 / 360 + z * (1 / 1260 + z * (-1 / 1680 + z * far))))
    result = (y - 0.5) * (log(y) - 1.0) + (0.4189385332046728 + stirling) - log(rising)
    return select((x == 1.0) | (x == 2.0), 0.0, select(x <= 0.0, math.inf, result))


# The Chebyshev fit, as a polynomial in t = (z - 5) / (z + 5), of (z + 5) exp(z^2 / 2) P(Z > z) for z from 0 to 39.
_TAIL = (
    *(0.769193049750063, -0.6653825028900567, 0.49530561596997413, -0.3135331566712971, 0.1650203661705007),
    *(-0.06911863870647982, 0.020795066797569855, -0.002993376769094473, -0.0007978693748911934),
    *(0.000544899062695852, -5.937586616736071e-05, -4.9762853165030135e-05, 1.668170360977268e-05),
    *(3.981182741532577e-06, -2.7703209441469523e-06, -3.374965203524632e-07, 4.3443907263764586e-07),
    *(4.375841598285575e-08, -6.667529339227571e-08, -1.0618274174239376e-08, 7.630410417873182e-09),
    2.224938767716443e-09,
)


@inlined
def normal_tail(z: float) -> float:
    """P(Z > z), for z >= 0. Its relative error grows as z^2 rounding errors."""
    inverse = 1.0 / (z + 5.0)
    t = 1.0 - 10.0 * inverse
    square, even, odd = t * t, _TAIL[20], _TAIL[21]
    for k in range(9, -1, -1):
        even, odd = even * square + _TAIL[2 * k], odd * square + _TAIL[2 * k + 1]
    return (even + t * odd) * inverse * exp(-0.5 * z * z)


@inlined
def ndtr(z: float) -> float:
    tail = normal_tail(abs(z))
    return select(z < 0.0, tail, select(z == 0.0, 0.5, 1.0 - tail))


SMALL_POWERS = 64


@inlined
def small_power(x: float, y: float) -> float:
    """For whole y from 0 to below SMALL_POWERS, by squaring."""
    n, result = int(y), 1.0
    for bit in range(6):
        result = select((n >> bit) & 1 == 1, result * x, result)
        x *= x
    return result
