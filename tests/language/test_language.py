import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crgraph
from support import fixed_value, model, once

M = [[1, 2, 3], [4, 5, 6]]
NAN = np.nan


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = 1.5e1; /* a\ncomment */ # another", 15),
        ("x <- a.b_c; a.b_c <- .5", 0.5),
        ("T <- 2; phi <- 0; data <- 1; forest <- 1; x <- phi(phi) * T * data * forest", 1),
        ("logit(x[1]) <- 0; log(x[2]) <- 0; probit(x[3]) <- 0; cloglog(x[4]) <- 0", [0.5, 1, 0.5, 1 - np.exp(-1)]),
        ("for (i in 1:2) for (j in i:2) x[i, j] <- i * j", [[1, 2], [NAN, 4]]),
        ("x <- 1; for (i in 5:4) { never[i] <- m[9, 9] }", 1),
        ("for (i in m[1, 2:3]) { x[i] <- i }", [NAN, 2, 3]),
        ("for (i in (1:2) + 1) { x[i] <- i }", [NAN, 2, 3]),
        ("x <- m[2, ]", [4, 5, 6]),
        ("x[] <- m[, 2]", [2, 5]),
        ("x <- m * 2", np.multiply(M, 2)),
        ("for (i in 1:2) { x[i, ] <- m[3 - i, 2:3] }", [[5, 6], [2, 3]]),
        ("x <- m[m[1, 2], m[1, 3]]", 6),
        ("x <- m[2, m[1, 2:3]]", [5, 6]),
        ("x <- sum(m) + sum(m[, ]) + sum(m[1, 3:2])", 42),
        ("x <- m[1, 2:2] + inprod(m[1:1, 1], 3)", 5),
        ("n <- dim(m); for (i in 1:n[2]) { x[i] <- m[n[1], i] }", [4, 5, 6]),
        ("x[1] <- 1; for (t in 2:4) { x[t] <- y[t - 1] * 2 }; for (t in 1:4) { y[t] <- x[t] + 1 }", [1, 4, 10, 22]),
        ("x[3] <- 1; for (t in 1:2) { x[t] <- x[t + 1] * 2 }", [4, 2, 1]),
    ],
)
def test_meaning(text, expected):
    np.testing.assert_allclose(
        fixed_value(model(text, **({"m": M} if " m" in text or "(m" in text else {})), "x"), expected
    )


def test_a_data_block_feeds_the_model():
    text = "data { n <- length(y); for (i in 1:n) { zero[i] <- 0 } } model { for (i in 1:n) { zero[i] ~ dpois(y[i]) } }"
    assert crgraph.Model(text, {"y": [1, 2, 4]}).log_density({}) == -7


def test_a_loop_may_run_over_the_length_of_its_own_response():
    assert "0 unknown and 2 observed" in repr(model("n <- length(y); for (i in 1:n) { y[i] ~ dpois(1) }", y=[1, 2]))


def test_one_array_may_mix_data_draws_formulas_and_gaps():
    subject = model("x[1] ~ dpois(3); x[2] ~ ddiscunif(x[1], x[1]); x[4] <- x[2] + 1", x=[5, None, None, None])
    np.testing.assert_array_equal(once(subject, "x")["x"], [5, 5, NAN, 6])


def test_a_formula_of_hundreds_of_terms():
    terms = " + ".join(f"one * {k}" for k in range(400))
    assert once(model(f"one ~ dbern(1); x <- {terms}"), "x") == {"x": sum(range(400))}


SOUND = """model { p ~ dunif ( 0 , 1 ) T ( 0 , )
for ( i in 1 : n ) { logit ( q [ i ] ) <- p * sum ( y [ 1 : i ] ) y [ i ] ~ dbin ( q [ i ] , n ) } }"""


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(0, 99), st.sampled_from(["", "0.5", "-", "1e9", *SOUND.split()])), max_size=2))
@pytest.mark.filterwarnings("ignore::crgraph.ModelWarning")
def test_a_slip_of_the_pen_gives_a_model_or_a_clear_refusal(slips):
    words = SOUND.split()
    for place, word in slips:
        words[place % len(words)] = word
    with contextlib.suppress(crgraph.ModelError) if slips else contextlib.nullcontext():
        assert repr(crgraph.MCMC(crgraph.Model(" ".join(words), {"n": 2, "y": [1, 2]}))).startswith("node")


def test_a_long_formula_can_be_saved_and_sent():
    copy = pickle.loads(pickle.dumps(model("x <- " + " + ".join(["a"] * 400), a=2)))
    assert fixed_value(copy, "x") == 800
