"""What NIMBLE adds to the language."""

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.mcmc.completeness import check_complete
from support import fixed_value, interpreted_density, model, run
from support.harness import check_exact, midpoints

A = [[1, 2], [3, 4]]
NORMAL = stats.norm.logpdf(1)


@pytest.mark.parametrize(
    ("law", "value", "expected"),
    [
        ("T(dnorm(0, 1), 0, 2)", 1, stats.truncnorm.logpdf(1, 0, 2)),
        ("T(dnorm(0, 1), 0, )", 1, NORMAL + np.log(2)),
        ("T(dnorm(0, 1), 0)", 1, NORMAL + np.log(2)),
        ("T(dnorm(0, 1), , 2)", 1, NORMAL - stats.norm.logcdf(2)),
        ("T(dnorm(0, 1), -Inf, Inf)", 1, NORMAL),
        ("dnorm(0, 1) %_% T(0, )", 1, NORMAL + np.log(2)),
        ("dnorm(0, 1);T(0, )", 1, NORMAL + np.log(2)),
        ("dnorm(sd = 2, mean = 3)", 1, stats.norm.logpdf(1, 3, 2)),
        ("dnorm(3, var = 4)", 1, stats.norm.logpdf(1, 3, 2)),
        ("dgamma(2, scale = 3)", 1, stats.gamma.logpdf(1, 2, scale=3)),
        ("dbinom(size = 5L, prob = 0.3)", 1, stats.binom.logpmf(1, 5, 0.3)),
        ("dmnorm(mean = c(0, 0), cov = S)", [1, 1], stats.multivariate_normal.logpdf([1, 1], cov=[[2, 1], [1, 2]])),
        ("dinvgamma(2, 3)", 1, stats.invgamma.logpdf(1, 2, scale=3)),
        ("dinvwish(S, 4)", np.eye(2), stats.invwishart.logpdf(np.eye(2), 4, [[2, 1], [1, 2]])),
        ("ddirch(c(2, 3))", [0.4, 0.6], stats.beta.logpdf(0.4, 2, 3)),
        ("dflat()", -5, 0),
        ("dhalfflat()", 5, 0),
        ("dhalfflat()", -5, -np.inf),
    ],
)
def test_law(law, value, expected):
    subject = model(f"x ~ {law}\nused <- S", S=[[2, 1], [1, 2]])
    assert interpreted_density(subject, {"x": value}) == pytest.approx(expected)


@pytest.mark.parametrize(("x", "expected"), [(1, NORMAL), (2, -np.inf)])
def test_a_constraint(x, expected):
    subject = model("x ~ dnorm(0, 1); ok ~ dconstraint(x > 0 & x < 1.5)", ok=1)
    assert interpreted_density(subject, {"x": x}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x <- c(TRUE & FALSE, TRUE | FALSE, 0 & 0 | 1, 1 / Inf)", [0, 1, 1, 0]),
        ("Inf <- 3; x <- Inf", 3),
        (".a_b <- 2L; \u03c3 <- .5; x <- .a_b * \u03c3", 1),
        ("x <- expit(0)", 0.5),
        ("x[1:2] <- exp(0 * A[1, 1:2]) + A[1:2, 1] * A[2, 1:2] / 2", [2.5, 7]),
        ("x <- (A[1:2, 1:2] %*% A[1:2, 1])[2, 1]", 15),
        ("x[1:2] <- (A[1:2, 1:2] %*% A[1:2, 1])[, 1]", [7, 15]),
        ("x[1:2] <- (A[1, 1:2] %*% A[1:2, 1:2])[1, 1:2]", [7, 10]),
        ("x <- (A[1, 1:2] %*% A[1:2, 1])[1, 1]", 7),
        ("x <- dim(A)[1] + A[2, ][2] + t(A)[1, 2]", 9),
        ("if (A[1, 1] == 1) x <- 1 else x <- 2", 1),
        ("if (FALSE) { x ~ dmissing(absent) } else if (A[1, 2] > 1) { x <- 2 }\nelse { x[1, 1] <- 3 }", 2),
        ("n <- length(A); if (n > 9) { K ~ dpois(1) } else { K <- 2 }; for (i in 1:K) { { x[i] <- i } }", [1, 2]),
        ("for (i in 1:4) { if (i %% 2 == 0) { x[i] <- i } else { x[i] <- A[(i + 1) / 2, 1] * 10 } }", [10, 2, 30, 4]),
    ],
)
def test_value(text, expected):
    np.testing.assert_allclose(fixed_value(model(f"{text}\nused <- A", A=A), "x"), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("k ~ dbern(0.5); if (k == 1) { x <- A }", r"(?s)k is unknown, but .* tests .*ifelse"),
        ("if (A) { x <- 1 }", "the test of an if must be a single number"),
        ("if (flag) { x <- A } else { x <- absent }", "'flag' is not in the data"),
        ("x <- (A * 2)[3, 1]", "this index is 3, but must be one of 1 to 2"),
        ("x <- (A * 2)[1]", "2 dimensions"),
        ("x <- eigen(A)$values", "no lists here"),
        ("y[1:2] ~ dCJS_ss(A[1, 1], 0.5, len = 2)", r"(?s)belongs to nimbleEcology.*@crgraph.distribution.*--plugin"),
        ("y[1:2] ~ dcar_normal(A[1, ], A[2, ], A[1, ], 1)", r"(?s)spatial models.*def dcar_normal\(x"),
        ("y[1:2] ~ dbinomLocal_normal(A)", "belongs to nimbleSCR"),
    ],
)
def test_refusal(text, words):
    with pytest.raises(crgraph.ModelError, match=words) as caught:
        model(f"{text}\nused <- A", A=A)
    assert len(caught.value.faults) == 1


def test_an_unknown_index_into_a_result_and_a_test_on_a_counter():
    text = """k ~ dpois(2); for (i in 1:3) { if (i != 2) { y[i] ~ dpois((A %*% A[, 1])[k, 1] / i) } }"""
    subject = model(text, A=A, y=[9, None, 4])
    expected = stats.poisson.logpmf([2, 9, 4], [2, 15, 5]).sum()
    assert [subject.log_density({"k": k}) for k in (0, 2, 3)] == pytest.approx([-np.inf, expected, -np.inf])


def test_a_link_on_the_left_gives_the_linked_value_the_law():
    subject = crgraph.Model("model { logit(p) ~ dnorm(1, 1); y ~ dbin(p, 6) }", {"y": 1}, inits={"p": 0.5})
    assert subject._inits[0].keys() == {"logit_p"} and subject._inits[0]["logit_p"].array == 0
    check_exact(
        run(subject, monitor="p"),
        {"p": midpoints(0, 1)},
        lambda p: stats.norm.logpdf(special.logit(p), 1) - np.log(p * (1 - p)) + stats.binom.logpmf(1, 6, p),
    )


def test_a_linked_variable_may_be_data():
    text = "for (t in 2:3) { log(y[t]) ~ dnorm(log(y[t - 1]), 1) }"
    expected = stats.norm.logpdf([np.log(4), 1], np.log([2, 4])).sum()
    assert interpreted_density(model(text, y=[2, 4, None]), {"log_y": [None, None, 1]}) == pytest.approx(expected)
    with pytest.raises(crgraph.ModelError, match=r"y\[3\] is -1, so log\(y\) has no finite value"):
        model(text, y=[2, 4, -1])


def test_a_link_does_not_take_a_name_that_is_in_use():
    subject = model("logit(p) ~ dnorm(0, 1); logit_p <- 3; y ~ dpois(logit_p * p)", y=0)
    assert interpreted_density(subject, {"logit_p_": 0}) == pytest.approx(stats.norm.logpdf(0) - 1.5)


COVARIATE = "model { for (i in 1:2) { N[i] ~ dpois(3); y[i] ~ dbin(scale * wet[i], N[i]); again[i] ~ dpois(wet[i]) } }"


@pytest.mark.parametrize("given", [{}, {"wet": [1, None]}])
def test_variables_only_on_the_right_are_held_at_their_initial_values(given):
    with pytest.warns(crgraph.ModelWarning, match="so it is a constant") as raised:
        subject = crgraph.Model(COVARIATE, {"y": [2, 0], **given}, inits={"scale": 0.5, "wet": [1, 0], "N": [4, 4]})
    assert len(raised) == 2 and subject._inits[0].keys() == {"N"}
    check_complete(crgraph.MCMC(subject)._setup.plan)
    expected = stats.poisson.logpmf([3, 1], 3).sum() + stats.binom.logpmf(2, 3, 0.5) - 1
    assert interpreted_density(subject, {"N": [3, 1], "again": [0, 0]}) == pytest.approx(expected)


def test_such_a_constant_cannot_differ_between_chains():
    with pytest.raises(crgraph.ModelError, match="differ between chains"):
        crgraph.Model("model { y ~ dpois(rate) }", {"y": 1}, inits=[{"rate": 1}, {"rate": 2}])


def test_an_element_only_on_the_right_is_held_too():
    with pytest.warns(crgraph.ModelWarning, match=r"no statement defines x\[1\], so it is held"):
        subject = crgraph.Model("model { x[2] ~ dnorm(x[1], 1) }", inits={"x": [4, 0]})
    assert interpreted_density(subject, {"x": [None, 5]}) == pytest.approx(NORMAL)


@pytest.mark.parametrize(("more", "start"), [("D <- N / 2", {}), ("seen ~ dbin(0.5, N)", {"N": 2})])
def test_bare_indicators_are_known_by_an_idle_count_or_by_a_count_that_starts_at_their_sum(more, start):
    text = f"model {{ N ~ dpois(3); {more}; for (i in 1:3) {{ y[i] ~ dbern(z[i] / 2) }} }}"
    data = {"y": [1, 0, 0]} | ({"seen": 1} if start else {})
    mcmc = crgraph.MCMC(crgraph.Model(text, data, inits={"z": [1, 1, 0], **start}))
    mcmc.assign("N, z", "n_prior")
    check_complete(mcmc._setup.plan)
    assert "n_prior" in repr(mcmc)
