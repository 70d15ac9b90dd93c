"""c, rep, seq and their kin. The expected values are R's."""

import numpy as np
import pytest

import crgraph
from support import model, run
from support.formulas import check_compiled, value_of

DATA = {"x": [10, 20, 30], "m": [[1, 2, 3], [4, 5, 6]]}
EXPECTED = {
    "c(1, -2, 3.5)": [1, -2, 3.5],
    "nimC(x[2], x, 7, x[2:3])": [20, 10, 20, 30, 7, 20, 30],
    "c(m, x[1])": [1, 4, 2, 5, 3, 6, 10],
    "c(x[1:0], 5, x[4:3], c(x[3], 6))": [5, 30, 6],
    "x[c(3, 1)]": [30, 10],
    f"c({', '.join(f'x[1] + {k}' for k in range(40))})": 10 + np.arange(40),
    "rep(x[1], 3)": [10, 10, 10],
    "rep(x, 2)": [10, 20, 30] * 2,
    "rep(x, c(2))": [10, 20, 30] * 2,
    "rep(x, c(2, 0, 3))": [10, 10, 30, 30, 30],
    "rep(m[1:2, 1:2], 2)": [1, 4, 2, 5] * 2,
    "nimRep(x, each = 2)": [10, 10, 20, 20, 30, 30],
    "rep(x[1:2], times = 2, each = 2)": [10, 10, 20, 20] * 2,
    "rep(x, length.out = 5)": [10, 20, 30, 10, 20],
    "c(rep(x, 0), x[1], 2)": [10, 2],
    "x[rep(1:2, c(1, 2))]": [10, 20, 20],
    "x[seq(3, 1)]": [30, 20, 10],
    "x[1] * seq(0, 0.3, 0.1)": [0, 1, 2, 3],
    "nimSeq(x[1], x[2], length.out = 5)": [10, 12.5, 15, 17.5, 20],
    "seq(x[1], by = -2, length.out = 3)": [10, 8, 6],
    "numeric(2) + nimNumeric(2, x[2])": [20, 20],
    "x[which(c(1, 0, 1))]": [10, 30],
}


@pytest.mark.parametrize("formula", EXPECTED)
def test_interpreted(formula):
    np.testing.assert_allclose(value_of(formula, **DATA), EXPECTED[formula])


def test_compiled():
    check_compiled(EXPECTED, "x <- one * x0; m <- one * m0", x0=DATA["x"], m0=DATA["m"])


def test_pieces_whose_lengths_change_with_a_loop():
    text = """for (i in 1:3) { p[i] ~ dunif(0, 1); row[i, 1:3] <- c(p[1:(i - 1)], rep(0, 1), p[(i + 1):3]) }
              k ~ dcat(c(p[1:2], rep(p[3], c(2)))); chosen <- p[min(k, 3)]"""
    fit = run(model(text), draws=4000, monitor="p,row,k,chosen")
    np.testing.assert_array_equal(fit["row"], fit["p"][..., None, :] * (1 - np.eye(3)))
    weights = fit["p"][0][:, [0, 1, 2, 2]]
    shares = (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0)
    np.testing.assert_allclose(np.bincount(fit["k"][0].astype(int))[1:] / 4000, shares, atol=4 * 0.5 / 4000**0.5)


def test_conjugacy_shows_through_them():
    text = """for (k in 1:2) { b[k] ~ dnorm(0, 1) }; a ~ dnorm(0, 1); mu[1:5] <- c(a, rep(b, c(1, 3)))
              for (i in 1:5) { y[i] ~ dnorm(mu[i], 1) }"""
    subject = model(text, y=[2, -4, 1, 2, 3])
    (mcmc := crgraph.MCMC(subject)).assign("a,b", "conjugate")
    fit = run(mcmc, draws=4000)
    np.testing.assert_allclose([fit["a"].mean(), *fit["b"].mean(axis=(0, 1))], [1, -2, 1.5], atol=4 * 0.71 / 4000**0.5)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("rep(1, n)", "the data must fix it"),
        ("rep(1, -1)", "times must be a whole number, 0 or more, but it is -1"),
        ("rep(1, 2.5)", "times must be a whole number"),
        ("rep(1:3, 1:2)", "times must hold one count, or 3"),
        ("rep(1, 1e12)", "the length must be within the limit"),
        ("seq(1, n)", "the data must fix it"),
        ("seq(1, 5, -1)", "by must lead towards to"),
        ("seq(1, 5, 0)", "by must lead towards to"),
        ("seq(1, 5, 1, 3)", "leave out one"),
        ("which(c(n, 1) > 0)", "the data must fix it"),
    ],
)
def test_faults(formula, cause):
    with pytest.raises(crgraph.ModelError, match=cause):
        model(f"n ~ dpois(3); v <- sum({formula})")
