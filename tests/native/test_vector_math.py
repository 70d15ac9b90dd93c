import mpmath
import numba
import numpy as np
import pytest

from crgraph.native import vector_math

RNG = np.random.default_rng(1)
SPECIAL = np.array(
    [0.0, -0.0, np.inf, -np.inf, np.nan, -1, -2, 5e-324, 1e-310, 1.7e308, -1e308, 709.7, 710, -745, -746]
)
POINTS = {
    "exp": np.r_[RNG.uniform(-745, 709, 2000), RNG.normal(size=2000)],
    "log": np.r_[np.exp(RNG.uniform(-744, 709, 2000)), RNG.uniform(0.5, 2, 2000), 1 + RNG.normal(size=99) * 1e-9],
    "log1p": np.r_[RNG.uniform(-1, 3, 2000), np.exp(RNG.uniform(-700, 700, 999)), -np.exp(RNG.uniform(-60, 0, 999))],
}


def in_a_loop(function):
    @numba.njit(error_model="numpy")
    def apply(x):
        out = np.empty_like(x)
        for k in range(len(x)):
            out[k] = function(x[k])
        return out

    return apply


@pytest.mark.parametrize("name", POINTS)
def test_within_two_ulps_with_special_values_right_and_vectorised(name):
    apply = in_a_loop(getattr(vector_math, name))
    with mpmath.workdps(40):
        exact = np.array([float(getattr(mpmath, name)(x)) for x in POINTS[name]])
    np.testing.assert_array_max_ulp(apply(POINTS[name]), exact, 2)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(np.tile(SPECIAL, 9)), getattr(np, name)(np.tile(SPECIAL, 9)), rtol=1e-15)
    assert " x double>" in apply.inspect_llvm(apply.signatures[0])


def test_powers():
    for x in (-2.5, -1.0, 0.0, 0.3, 1.0, 40.0, np.inf, np.nan):
        with np.errstate(all="ignore"):
            for y in (-3.0, -0.5, 0.0, 2.0, 2.7, 5.0):
                assert vector_math.power(x, y) == pytest.approx(np.power(x, y), rel=1e-14, nan_ok=True)
            for y in (0.0, 1.0, 6.0, 63.0):
                assert vector_math.small_power(x, y) == pytest.approx(np.power(x, y), rel=1e-14, nan_ok=True)


def test_normal_cdf():
    apply, z = in_a_loop(vector_math.ndtr), np.r_[RNG.uniform(-37, 9, 2000), RNG.normal(size=2000)]
    exact = np.array([float(mpmath.ncdf(x)) for x in z])
    assert (np.abs(apply(z) / exact - 1) < 1e-15 * (1 + z**2)).all()
    np.testing.assert_array_equal(apply(np.array([0, np.inf, -np.inf, np.nan, 1e300, -40])), [0.5, 1, 0, np.nan, 1, 0])
    assert " x double>" in apply.inspect_llvm(apply.signatures[0])


def test_log_gamma():
    apply, x = (
        in_a_loop(vector_math.log_gamma),
        np.r_[RNG.uniform(0, 20, 2000), np.exp(RNG.uniform(-700, 690, 999)), 1:200],
    )
    np.testing.assert_allclose(apply(x), [float(mpmath.loggamma(value)) for value in x], rtol=1e-15, atol=1e-14)
    np.testing.assert_array_equal(apply(np.array([1, 2, 0, -3, np.inf, np.nan])), [0, 0, *[np.inf] * 3, np.nan])
    assert " x double>" in apply.inspect_llvm(apply.signatures[0])
