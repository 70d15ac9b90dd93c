from decimal import Decimal

import numpy as np
import pytest

from crgraph.native.decimal_text import number_lines

RNG = np.random.default_rng(1)
ENDS = np.r_[2.0 ** np.arange(-1074, 1024), [float(f"1e{k}") for k in range(-323, 309)]]


@pytest.mark.parametrize(
    "numbers",
    [
        RNG.integers(0, 0x7FF << 52, 100_000).view(float),
        np.exp(RNG.normal(size=50_000) * 15),
        np.r_[ENDS, np.nextafter(ENDS, 0), np.nextafter(ENDS, np.inf), np.finfo(float).max],
        np.arange(3000).view(float),
        RNG.integers(0, 10 ** RNG.integers(1, 19, 50_000)) / 10.0 ** RNG.integers(0, 20, 50_000),
        np.floor(10 ** RNG.uniform(0, 20, 20_000)),
    ],
    ids=["any bits", "usual sizes", "powers", "subnormal", "few digits", "whole"],
)
def test_the_digits_are_those_of_python(numbers):
    numbers = numbers * RNG.choice([-1, 1], len(numbers))
    lines = bytes(*number_lines([numbers[:, None]])).decode().splitlines()
    assert list(map(Decimal, lines)) == [Decimal(repr(x)) for x in numbers.tolist()]


def test_the_layout():
    rows = [[0, 12, -3.5, 0.001, 1e-5], [123456789012, 1e16, 2.5e-300, 0.1, 1], [np.nan, -np.nan, np.inf, -np.inf, 7]]
    text = b"0 12 -3.5 0.001 1e-5\n123456789012 1e16 2.5e-300 0.1 1\nNaN NaN Inf -Inf 7\n"
    assert bytes(*number_lines([np.array(rows)], " ")) == text
