"""The scalar operations that every expression is made of: for NumPy, and as source for numba."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Primitive:
    evaluate: Callable[..., Any]
    source: str  # with {0}, {1} for the arguments; it may use the names in crgraph.codegen.runtime
    cost: int = 1  # roughly, in additions
    boolean: bool = False  # gives 0 or 1, and its source gives a bool
    random: bool = False  # takes a generator first


def beta_series(a: float, b: float, x: float) -> float:
    """The incomplete beta function over its leading term, for the far lower tail."""
    if x >= 1 or x * (a + b) > a + 1:  # not in that tail, and slow to converge
        return 1.0
    term = total = 1.0
    k = 0.0
    while term > 1e-17 * total and k < 1e7:
        term *= (a + b + k) * x / (a + 1 + k)
        total += term
        k += 1
    return total


def gamma_series(a: float, x: float) -> float:
    """The incomplete gamma function over its leading term, for whichever far tail x lies in."""
    term = total = k = 1.0
    while abs(term) > 1e-17 * total and k < (1e7 if x < a else a + x):
        term *= x / (a + k) if x < a else (a - k) / x
        total += term
        k += 1
    return total


def _multiply(a: Any, b: Any) -> Any:
    # As in JAGS, zero times anything is zero, so that 0 * log(0) and z * (undefined when z is 0) work.
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _binomial(rng: np.random.Generator, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    valid = (n >= 0) & (n < 9e18) & (p >= 0) & (p <= 1)
    return np.where(valid, rng.binomial(np.where(valid, n, 0).astype(np.int64), np.where(valid, p, 0)), np.nan)


def _poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    countable = (mean >= 0) & (mean < 1e18)
    return np.where(countable, rng.poisson(np.where(countable, mean, 0)), np.where(mean > 0, mean, np.nan))


def _gamma(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    return np.where(shape >= 0, rng.standard_gamma(np.where(shape >= 0, shape, 0)), np.nan)


_FROM_LIBM = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "expm1")
FROM_SCIPY = {  # name: number of arguments
    "log_ndtr": 1,
    "ndtri_exp": 1,
    "psi": 1,
    "betaln": 2,
    "gammainc": 2,
    "gammaincc": 2,
    "gammaincinv": 2,
    "gammainccinv": 2,
    "betainc": 3,
    "betaincinv": 3,
    "nctdtr": 3,
    "nctdtrit": 3,
    "chndtrix": 3,
    "kve": 2,
}

PRIMITIVES: dict[str, Primitive] = {
    "add": Primitive(np.add, "{0} + {1}"),
    "sub": Primitive(np.subtract, "{0} - {1}"),
    "mul": Primitive(_multiply, "{0} * {1}"),
    "div": Primitive(np.divide, "{0} / {1}", 3),
    "neg": Primitive(np.negative, "-{0}", 0),
    "pow": Primitive(np.power, "power({0}, {1})", 45),
    "exact_pow": Primitive(np.power, "{0} ** {1}", 100),
    "small_pow": Primitive(np.power, "small_power({0}, {1})", 10),
    "abs": Primitive(np.abs, "abs({0})"),
    "floor": Primitive(np.floor, "floor({0})"),
    "sqrt": Primitive(np.sqrt, "math.sqrt({0})", 5),
    "exp": Primitive(np.exp, "exp({0})", 20),
    "log": Primitive(np.log, "log({0})", 20),
    "log1p": Primitive(np.log1p, "log1p({0})", 25),
    "ilogit": Primitive(special.expit, "1.0 / (1.0 + exp(-{0}))", 25),
    "ndtr": Primitive(special.ndtr, "ndtr({0})", 50),
    "lgamma": Primitive(special.gammaln, "math.lgamma({0})", 150),
    "gamma_function": Primitive(special.gamma, "gamma_function({0}, 0)", 150),
    "max": Primitive(np.maximum, "larger({0}, {1})"),
    "min": Primitive(np.minimum, "smaller({0}, {1})"),
    "lt": Primitive(np.less, "{0} < {1}", boolean=True),
    "le": Primitive(np.less_equal, "{0} <= {1}", boolean=True),
    "eq": Primitive(np.equal, "{0} == {1}", boolean=True),
    "isnan": Primitive(np.isnan, "{0} != {0}", boolean=True),
    "and": Primitive(np.logical_and, "{0} & {1}", boolean=True),
    "or": Primitive(np.logical_or, "{0} | {1}", boolean=True),
    "not": Primitive(np.logical_not, "not {0}", boolean=True),
    "where": Primitive(np.where, "select({0}, {1}, {2})"),
    # `branch` is `where` that evaluates only the side taken.
    "branch": Primitive(np.where, ""),
    # The identity, hiding all that is known of its argument, so that no check on it is proved away.
    "unchecked": Primitive(np.positive, "{0}", 0),
    # The identity, for a value that a failed draw may have left NaN or infinite, whatever its law allows.
    "fallible": Primitive(np.positive, "{0}", 0),
    # A numerical integral, beside a finer one that is evaluated only to check it.
    "approximation": Primitive(lambda value, _: value, "{0}", 0),
    "beta_series": Primitive(np.vectorize(beta_series, otypes=[float]), "beta_series({0}, {1}, {2})", 500),
    "gamma_series": Primitive(np.vectorize(gamma_series, otypes=[float]), "gamma_series({0}, {1})", 500),
    # The first argument of a draw is its Noise, which has no value.
    "uniform": Primitive(lambda rng, noise: rng.random(len(noise)), "draw_uniform(rng)", 20, random=True),
    "normal": Primitive(lambda rng, noise: rng.normal(size=len(noise)), "draw_normal(rng)", 30, random=True),
    "gamma": Primitive(lambda rng, _, a: _gamma(rng, a), "draw_gamma(rng, {1})", 100, random=True),
    "poisson": Primitive(lambda rng, _, mean: _poisson(rng, mean), "draw_poisson(rng, {1})", 200, random=True),
    "binomial": Primitive(lambda rng, _, n, p: _binomial(rng, n, p), "draw_binomial(rng, {1}, {2})", 200, random=True),
}
PRIMITIVES |= {name: Primitive(getattr(np, name), f"math.{name}({{0}})", 100) for name in _FROM_LIBM}
PRIMITIVES |= {
    name: Primitive(getattr(special, name), f"{name}({', '.join(f'{{{k}}}' for k in range(count))}, 0)", 500)
    for name, count in FROM_SCIPY.items()
}

# How each kind of Fold combines two values, and what it gives for none.
FOLDS: dict[str, tuple[np.ufunc, float]] = {
    "sum": (np.add, 0.0),
    "product": (np.multiply, 1.0),
    "max": (np.maximum, -math.inf),
    "min": (np.minimum, math.inf),
}
