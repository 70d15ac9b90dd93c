"""Text that JAGS, NIMBLE and BUGS read differently: each reading, and the warning that names it."""

import numpy as np
import pytest
from scipy import stats

import crgraph
from support import fixed_value, interpreted_density, run
from support.harness import check_exact, midpoints

NAN = np.nan


def told(text, words, data=None, **options):
    with pytest.warns(crgraph.ModelWarning, match=f"(?s){words}") as raised:
        subject = crgraph.Model(text, data, **options)
    assert len(raised) == 1
    return subject


LOOP = "{\nfor (i in 1:n-1) { x[i + 1] <- i }\n}"


@pytest.mark.parametrize(
    ("text", "dialect", "first", "reading"),
    [
        (f"model {LOOP}", None, 0, "whole range 1:n, as in JAGS"),
        (f"model {LOOP}", "nimble", NAN, "runs from 1 to n-1"),
        (f"model {LOOP}", "bugs", NAN, "runs from 1 to n-1"),
        (f"code <- nimbleCode({LOOP})", None, NAN, "runs from 1 to n-1"),
        (f"code <- nimbleCode({LOOP})", "jags", 0, "as in JAGS"),
        (f"cat('model {LOOP}', file = 'm.txt'); bugs(d, i, p, 'm.txt')", None, NAN, "as in BUGS"),
        (f"cat('model {LOOP}', file = 'm.txt'); bugs(d, i, p, 'm.txt'); jags(d, i, p, 'm.txt')", None, 0, "as in JAGS"),
    ],
    ids=range(7),
)
def test_a_loop_to_n_minus_one(text, dialect, first, reading):
    subject = told(text, f"<model>:2:11: .*{reading}", {"n": 3}, dialect=dialect)
    np.testing.assert_array_equal(fixed_value(subject, "x"), [first, 1, 2])


def test_both_ends_of_a_range_take_all_their_arithmetic():
    subject = told(
        "model { for (i in 2*n-4:n*2-1-1) { x[i] <- i } }", r"from 2\*n-4 to n\*2-1-1", {"n": 3}, dialect="bugs"
    )
    np.testing.assert_array_equal(fixed_value(subject, "x"), [NAN, 2, 3, 4])


@pytest.mark.parametrize(("dialect", "total"), [("jags", 11), ("nimble", 11), ("bugs", 10)])
def test_only_bugs_reads_an_index_that_way(dialect, total):
    subject = told("model { x <- sum(y[2:3-1]) }", "range", {"y": [1, 10, 100]}, dialect=dialect)
    assert fixed_value(subject, "x") == total


@pytest.mark.parametrize("dialect", ["jags", "nimble", "bugs"])
def test_brackets_leave_no_doubt(dialect):
    subject = crgraph.Model("model { a <- sum(1:(4-1)); b <- sum((1:4)-1) + 1 }", dialect=dialect)
    assert (fixed_value(subject, "a"), fixed_value(subject, "b")) == (6, 7)


@pytest.mark.parametrize(("name", "exact"), [("pnorm", "cdf"), ("qnorm", "ppf"), ("dnorm", "pdf")])
@pytest.mark.parametrize(("dialect", "sd", "reading"), [(None, 0.5, "precision"), ("nimble", 4, "standard deviation")])
def test_the_third_argument_of_the_normal_functions(name, exact, dialect, sd, reading):
    subject = told(f"model {{\nx <- {name}(0.3, 1, 4) }}", f"<model>:2:6: .* is read as a {reading}", dialect=dialect)
    assert fixed_value(subject, "x") == pytest.approx(getattr(stats.norm(1, sd), exact)(0.3))


INTERVAL = "model {\nm ~ dnorm(0, 1)\nx ~ dnorm(m, 1) I(1, )\n}"
PLAIN = stats.norm.logpdf(0.5) + stats.norm.logpdf(2, 0.5)


@pytest.mark.parametrize(
    ("dialect", "reading", "expected"),
    [
        (None, "censoring, and the whole model as BUGS", PLAIN),
        ("bugs", "censoring, as in BUGS", PLAIN),
        ("nimble", "truncation, as in NIMBLE", PLAIN - stats.norm.logsf(1, 0.5)),
    ],
)
def test_an_interval_with_unknown_parameters(dialect, reading, expected):
    subject = told(INTERVAL, f"<model>:3:5: I.,. is read as {reading}", dialect=dialect)
    assert interpreted_density(subject, {"m": 0.5, "x": 2}) == pytest.approx(expected)
    assert interpreted_density(subject, {"m": 0.5, "x": 0.9}) == -np.inf


def test_jags_takes_an_interval_only_with_fixed_parameters():
    with pytest.raises(crgraph.ModelError, match=r"<model>:3:5: JAGS takes I\(,\) only with fixed parameters"):
        crgraph.Model(INTERVAL, dialect="jags")
    subject = told("model { m ~ dnorm(0, 1); x ~ dnorm(0, 1) I(m, ) }", "truncation, as in JAGS")
    expected = stats.norm.logpdf([0.5, 2]).sum() - stats.norm.logsf(0.5)
    assert interpreted_density(subject, {"m": 0.5, "x": 2}) == pytest.approx(expected)


@pytest.mark.parametrize("dialect", ["jags", "nimble", "bugs"])
def test_all_agree_on_an_interval_that_is_wholly_fixed(dialect):
    subject = crgraph.Model("model { tau <- 1 / 4; x ~ dnorm(0, tau) I(0, ) }", dialect=dialect)
    assert interpreted_density(subject, {"x": 1}) == pytest.approx(stats.halfnorm.logpdf(1, scale=2))


def test_a_model_that_can_only_be_bugs_is_read_so_throughout():
    with pytest.warns(crgraph.ModelWarning) as raised:
        subject = crgraph.Model("model { m ~ dnorm(0, 1); for (i in 1:3-1) { x[i] ~ dnorm(m, 1) I(0, ) } }")
    assert fixed_value(subject, "x").shape == (2,) and len(raised) == 2


def test_censoring_leaves_observed_values_alone():
    text = "model { rate ~ dgamma(2, 1); for (i in 1:4) { t[i] ~ dexp(rate) C(from[i], to[i]) } }"
    data = {"t": [0.5, 9, None, None], "from": [None, 10, 2, 0.2], "to": [None, 11, np.inf, 1]}
    check_exact(
        run(crgraph.Model(text, data)),
        {"rate": midpoints(0, 3)},
        lambda r: stats.gamma.logpdf(r, 2) + 2 * np.log(r) - 11.5 * r + np.log(np.exp(-0.2 * r) - np.exp(-r)),
    )


@pytest.mark.parametrize(("count", "allowed"), [(1, False), (2, True), (4, True), (5, False)])
def test_a_censored_count_may_lie_on_either_limit(count, allowed):
    subject = crgraph.Model("model { m ~ dexp(1); k ~ dpois(m) C(2, 4) }")
    expected = stats.poisson.logpmf(count, 3) - 3 if allowed else -np.inf
    assert interpreted_density(subject, {"m": 3, "k": count}) == pytest.approx(expected)


def test_censoring_orders_two_nodes_without_a_cycle():
    subject = crgraph.Model("model { a ~ dnorm(0, 1) C(, b); b ~ dnorm(0, 1) C(a, ) }")
    assert interpreted_density(subject, {"a": 0, "b": 1}) == pytest.approx(stats.norm.logpdf([0, 1]).sum())
    assert interpreted_density(subject, {"a": 1, "b": 0}) == -np.inf


def test_a_vector_is_censored_element_by_element():
    subject = crgraph.Model("model { p[1:2] ~ ddirch(a[]) C(low[], 0.9) }", {"a": [2, 3], "low": [0.3, 0]})
    densities = [interpreted_density(subject, {"p": [p, 1 - p]}) for p in (0.2, 0.5, 0.95)]
    np.testing.assert_allclose(densities, [-np.inf, stats.beta.logpdf(0.5, 2, 3), -np.inf])


def test_bugs_lets_a_formula_make_data():
    text = """model { n <- length(y); centre <- mean(y[]); m ~ dnorm(centre, 1); b[1] <- 0; b[2] ~ dnorm(b[1], 1)
        for (i in 1:n) { zero[i] <- 0; z[i] <- y[i] - centre; z[i] ~ dnorm(m, 1) }
        for (j in 1 : n) { zero[j] ~ dpois(y[j]) } }"""
    subject = crgraph.Model(text, {"y": [1, 5]}, dialect="bugs")
    expected = stats.norm.logpdf([1, -2, 2, 0], [3, 1, 1, 0]).sum() - 6
    assert interpreted_density(subject, {"m": 1, "b": [None, 0]}) == pytest.approx(expected)
    with pytest.raises(crgraph.ModelError, match=r"(?s)z\[1\] is defined twice.*--dialect bugs"):
        crgraph.Model(text.replace("zero[i] <- 0;", ""), {"y": [1, 5], "zero": [0, 0]})
    with pytest.warns(crgraph.ModelWarning, match="read as its data"):
        trick = crgraph.Model("model { m ~ dexp(1); zero <- 0; zero ~ dpois(m) }")
    assert interpreted_density(trick, {"m": 2}) == pytest.approx(-4)
    with pytest.raises(crgraph.ModelError, match="x is defined twice"):
        crgraph.Model("model { m ~ dnorm(0, 1); x <- m; x ~ dnorm(0, 1) }", dialect="bugs")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dialect", ["nimble", "bugs"])
@pytest.mark.parametrize(
    "statements",
    [
        "for (i in 1:2) { if (k[i] == 1) { z[i] <- 1 } else { z[i] ~ dbern(psi) } }",
        "for (i in 1:2) { if (k[i] == 1) z[i] <- 1; if (k[i] != 1) z[i] ~ dbern(psi) }",
        "for (i in 1:1) { z[k[i]] <- 1 }; for (i in 2:2) { z[k[i]] ~ dbern(psi) }",
    ],
)
def test_a_formula_and_a_law_that_only_look_like_the_ones_trick(statements, dialect):
    text = f"model {{ psi ~ dunif(0, 1); {statements}; y ~ dpois(sum(z)) }}"
    subject = crgraph.Model(text, {"k": [1, 2], "y": 0}, dialect=dialect)
    assert interpreted_density(subject, {"psi": 0.3, "z": [NAN, 1]}) == pytest.approx(np.log(0.3) - 2)


def test_a_line_that_starts_with_a_sign_goes_on_from_the_one_above():
    text = "{\nx <- 1 # one\n  + 2 -\n 4\n}"
    assert fixed_value(crgraph.Model(text), "x") == -1
    assert fixed_value(told(f"nimbleCode({text})", "<model>:3:5: .*R would end"), "x") == -1


def test_an_unknown_dialect():
    with pytest.raises(crgraph.ModelError, match="did you mean 'nimble'"):
        crgraph.Model("model { }", dialect="NIMBLE")
