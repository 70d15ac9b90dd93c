"""Rows of numbers as text, each with the fewest digits that read back as the very same double.

The digits are found by Giulietti's Schubfach method. A fast chain makes a number in less time than Python takes to
print one. orjson is nearly as quick as this, but making its output into CSV costs twice as much again.
"""

from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uint64

from crgraph.native.jit import compiled, instruction, internal

_WORD, _WIDE = ir.IntType(64), ir.IntType(128)
_ROOM = 32  # bytes for a number, with what its last store may write beyond it
_AT_A_TIME = 256
_LEAST_POWER, _GREATEST_POWER = -292, 324
_ZEROS, _ZERO_POINT, _NAN, _INF = (
    np.uint64(int.from_bytes(text, "little")) for text in (b"00000000", b"0.000000", b"NaN", b"Inf")
)
_ZERO, _POINT, _MINUS, _EXPONENT, _NEWLINE = b"0.-e\n"


def number_lines(blocks: Iterable[np.ndarray], separator: str = ",") -> Iterator[memoryview]:
    """A line for each row of each block. Whole numbers have no point, and R's NaN, Inf and -Inf are the others.

    A piece of text lasts only until the next is asked for.
    """
    text, found = np.empty(0, np.uint8), np.empty((4, _AT_A_TIME), np.uint64)
    for rows in blocks:
        text = text if len(text) >= _ROOM * rows.size else np.empty(_ROOM * rows.size, np.uint8)
        bits = np.require(rows, float, ["C", "W"]).ravel().view(np.uint64)
        yield text.data[: _write_rows(bits, rows.shape[1], ord(separator), _powers_of_ten(), found, text)]


@cache
def _powers_of_ten() -> np.ndarray:
    """The leading 128 bits of each, rounded up, as a high word and a low one."""
    words = []
    for power in range(_LEAST_POWER, _GREATEST_POWER + 1):
        shift = 127 - _log2_of_ten_to.py_func(power)
        above, below = 10 ** max(power, 0) << max(shift, 0), 10 ** max(-power, 0) << max(-shift, 0)
        words.append(divmod(-(-above // below), 2**64))
    return np.array(words, np.uint64)


def _emit_high_product(builder: Any, a: Any, b: Any) -> Any:
    return builder.trunc(builder.lshr(builder.mul(builder.zext(a, _WIDE), builder.zext(b, _WIDE)), _WIDE(64)), _WORD)


def _emit_store(kind: Any) -> Any:
    def emit(builder: Any, address: Any, value: Any) -> Any:
        builder.store(builder.trunc(value, kind), builder.inttoptr(address, kind.as_pointer()), align=1)
        return address

    return emit


_inlined = partial(internal, forceinline=True)
_high_product = instruction(uint64(uint64, uint64), _emit_high_product)
_put_eight = instruction(types.int64(types.int64, uint64), _emit_store(_WORD))
_put = instruction(types.int64(types.int64, types.int64), _emit_store(ir.IntType(8)))
_leading_zeros = instruction(types.int64(uint64), lambda builder, x: builder.ctlz(x, ir.IntType(1)(0)))
_trailing_zeros = instruction(types.int64(uint64), lambda builder, x: builder.cttz(x, ir.IntType(1)(0)))
_as_double = instruction(types.float64(uint64), lambda builder, x: builder.bitcast(x, ir.DoubleType()))


@_inlined
def _log2_of_ten_to(power: int) -> int:
    return (power * 1741647) >> 19


@_inlined
def _scaled(high: Any, low: Any, x: Any) -> Any:
    """The top word of a power of ten times x, made odd if it is not exact."""
    carried = _high_product(low, x)
    middle = high * x + carried
    return (_high_product(high, x) + uint64(middle < carried)) | uint64(middle > uint64(1))


@_inlined
def _shortest(bits: Any, powers: np.ndarray) -> tuple[Any, int]:
    """The digits of a positive finite double, perhaps with zeros at their end, and the power of ten of the last."""
    fraction, biased = np.int64(bits) & (2**52 - 1), np.int64(bits) >> 52
    whole, twos = fraction | (biased > 0) << 52, biased + (biased == 0) - 1075
    nearer_below = (fraction == 0) & (biased > 1)
    tens = (twos * 1262611 - 524031 * nearer_below) >> 22
    high, low = powers[uint64(-tens - _LEAST_POWER), 0], powers[uint64(-tens - _LEAST_POWER), 1]
    shift, odd = twos + _log2_of_ten_to(-tens) + 1, uint64(whole & 1)
    # In quarters of the last digit: the number, and the ends of the span that reads back as it.
    middle = _scaled(high, low, uint64(4 * whole << shift))
    least = _scaled(high, low, uint64((4 * whole - 2 + nearer_below) << shift)) + odd
    most = _scaled(high, low, uint64((4 * whole + 2) << shift)) - odd
    digits = middle >> uint64(2)
    fewer = digits // uint64(10) * uint64(10)
    down, up = least <= fewer << uint64(2), (fewer + uint64(10)) << uint64(2) <= most
    below, above = least <= digits << uint64(2), (digits + uint64(1)) << uint64(2) <= most
    nearer_above = (middle & uint64(3)) + (digits & uint64(1)) > uint64(2)
    nearest, shorter = digits + uint64(above & (nearer_above | ~below)), fewer + uint64(10 * up)
    return (shorter if down != up else nearest), tens


@_inlined
def _eight_digits(x: Any) -> Any:
    """A digit in each byte, the first in the lowest. All the halves, then quarters, then eighths are split at once."""
    high = x // uint64(10_000)
    x = high | (x - high * uint64(10_000)) << uint64(32)
    high = (x * uint64(10_486) >> uint64(20)) & uint64(0x7F_0000_007F)
    x = high | (x - high * uint64(100)) << uint64(16)
    high = (x * uint64(103) >> uint64(10)) & uint64(0xF_000F_000F_000F)
    return high | (x - high * uint64(10)) << uint64(8)


@_inlined
def _write_whole(at: int, x: Any) -> int:
    """Of up to eight digits. Like the others, it returns the address at which it stopped."""
    digits = _eight_digits(x)
    skipped = min(_trailing_zeros(digits) >> 3, 7)
    _put_eight(at, (digits | _ZEROS) >> uint64(8 * skipped))
    return at + 8 - skipped


@_inlined
def _seventeen_digits(bits: Any, powers: np.ndarray) -> tuple[Any, int]:
    """The digits, filled out with zeros, and how many of them stand before the point."""
    digits, tens = _shortest(bits, powers)
    while digits < uint64(10**15):  # only a subnormal has so few
        digits, tens = digits * uint64(10), tens - 1
    short = digits < uint64(10**16)
    return digits * uint64(1 + 9 * short), tens + 17 - short


@_inlined
def _write_digits(at: int, first: Any, middle: Any, last: Any, point: int) -> int:
    count = 17 - (_leading_zeros(last) >> 3) - (_leading_zeros(middle) >> 3) * (last == uint64(0))
    middle, last = middle | _ZEROS, last | _ZEROS
    if -4 < point <= 0:
        _put_eight(at, _ZERO_POINT)
        at += 2 - point
        _put(at, _ZERO + np.int64(first))
        _put_eight(at + 1, middle)
        _put_eight(at + 9, last)
        return at + count
    before = point if 0 < point <= 16 else 1
    _put(at, _ZERO + np.int64(first))
    _put_eight(at + 1, middle)
    if before <= 8:
        _put_eight(at + before + 1, middle >> uint64(8 * (before - 1)))
        _put_eight(at + 10, last)
    else:
        _put_eight(at + 9, last)
        _put_eight(at + before + 1, last >> uint64(8 * (before - 9)))
    _put(at + before, _POINT)
    at += count + 1 if count > before else before
    if before == point:
        return at
    _put(at, _EXPONENT)
    _put(at + 1, _MINUS)
    return _write_whole(at + 1 + (point < 1), uint64(abs(point - 1)))


@_inlined
def _is_small_and_whole(size: float) -> bool:
    return size < 1e8 and size == np.int64(size)


@compiled
def _write_rows(
    numbers: np.ndarray, width: int, separator: int, powers: np.ndarray, found: np.ndarray, text: np.ndarray
) -> int:
    """The digits of many numbers are found first, since each must wait for the one before to know where it goes."""
    at = start = int(np.int64(text.ctypes.data))
    left = width
    for offset in range(0, len(numbers), _AT_A_TIME):
        some = numbers[offset : offset + _AT_A_TIME]
        for k in range(len(some)):
            size = abs(_as_double(some[k]))
            if size < np.inf and not _is_small_and_whole(size):
                found[0, k], found[3, k] = _seventeen_digits(some[k] & uint64(2**63 - 1), powers)
        for k in range(len(some)):
            first, head = found[0, k] // uint64(10**16), found[0, k] // uint64(10**8)
            found[1, k] = _eight_digits(head - first * uint64(10**8))
            found[0, k], found[2, k] = first, _eight_digits(found[0, k] - head * uint64(10**8))
        for k in range(len(some)):
            size = abs(_as_double(some[k]))
            at = _put(at, _MINUS) + (np.int64(some[k] >> uint64(63)) & (size == size))
            if _is_small_and_whole(size):
                at = _write_whole(at, uint64(np.int64(size)))
            elif size < np.inf:
                at = _write_digits(at, found[0, k], found[1, k], found[2, k], np.int64(found[3, k]))
            else:
                at = _put_eight(at, _INF if size == size else _NAN) + 3
            at = _put(at, separator if left > 1 else _NEWLINE) + 1
            left = left - 1 if left > 1 else width
    return at - start
