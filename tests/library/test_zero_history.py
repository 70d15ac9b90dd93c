import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

import crgraph
from support import fixed_value, logit_normal_pzero, model, once, run

GRID = np.array(list(itertools.product([-12, -4, -1.2, 0, 3], [0, 0.05, 0.7, 2, 4.4, 4.6, 10, 300], [1, 6, 200])))


def computed(formula, loop, **data):
    """By the interpreter, and by compiled code."""
    text = f"for (i in 1:{loop}) {{ f[i] <- {formula} }}"
    return fixed_value(model(f"one <- 1; {text}", **data), "f"), once(model(f"one ~ dbern(1); {text}", **data), "f")[
        "f"
    ]


def test_pzero_mh_is_good_to_1e_8_for_any_sigma():
    expected = [logit_normal_pzero([alpha] * int(count), sigma) for alpha, sigma, count in GRID]
    for found in computed("pzero_mh(one * g[i, 1], one * g[i, 2], g[i, 3])", len(GRID), g=GRID):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_pzero_mh_with_a_logit_for_each_occasion():
    alpha, sigmas = [-3, -0.5, -9, 1.5], [0, 0.3, 1, 4, 10]
    for found in computed("pzero_mh(one * a[], one * s[i], 4)", 5, a=alpha, s=sigmas):
        np.testing.assert_allclose(found, [logit_normal_pzero(alpha, sigma) for sigma in sigmas], rtol=0, atol=1e-8)


def test_the_chance_of_being_seen_keeps_its_digits_when_it_is_small():
    for found in computed("pzero_mh(-18 * one, one, 6)", 1):
        assert 1 - found[0] == pytest.approx(6 * np.exp(-18 + 0.5), rel=1e-5)


@pytest.mark.parametrize(("p0", "occasions"), [(0.3, 5), ([0.1, 0.9, 0.4], [2, 0, 7])])
def test_pzero_scr(p0, occasions):
    rng = np.random.default_rng(1)
    traps, mask = rng.normal(size=(3, 2)), rng.normal(size=(50, 2))
    squares = ((mask[:, None] - traps) ** 2).sum(axis=-1)
    expected = ((1 - np.array(p0) * np.exp(-squares / (2 * 0.7**2))) ** occasions).prod(axis=1).mean()
    for found in computed("pzero_scr(p0, 0.7 * one, X[, ], mask, K)", 1, p0=p0, X=traps, mask=mask, K=occasions):
        assert found[0] == pytest.approx(expected, rel=1e-12)


def test_expect_keeps_its_accuracy_as_sigma_grows():
    sigmas = [0.1, 1, 2, 5, 10]
    for found in computed("expect((1 - ilogit(e - 1.2))^6, e ~ dnorm(0, sd = one * s[i]))", 5, s=sigmas):
        np.testing.assert_allclose(found, [logit_normal_pzero([-1.2] * 6, s) for s in sigmas], rtol=0, atol=1e-7)


EXPECTATIONS = {
    "expect((1 - p)^6, p ~ dbeta(0.5 * one, 3))": (stats.betabinom.pmf(0, 6, 0.5, 3), 1e-7),
    "expect(exp(-r), r ~ dgamma(2 * one, 3))": (0.75**2, 1e-7),
    "expect(exp(-d^2 / 2), d ~ dunif(0, 4 * one))": (np.sqrt(2 * np.pi) * (special.ndtr(4) - 0.5) / 4, 1e-9),
    "expect(x, x ~ dnorm(one, 1) T(0, ))": (stats.truncnorm.mean(-1, np.inf, 1), 1e-7),
    "expect(ilogit(x), x ~ dt(one, 1, 3))": (
        integrate.quad(lambda x: special.expit(x) * stats.t.pdf(x, 3, 1), -np.inf, np.inf)[0],
        1e-6,
    ),
    "expect(0.5^k, k ~ dpois(3 * one))": (np.exp(-1.5), 1e-12),
    "expect(w[k] * one, k ~ dcat(w[]))": (14 / 6, 1e-12),
    "expect(exp(b + e), b ~ dbern(0.3), e ~ dnorm(b * one, 1))": ((0.7 + 0.3 * np.e**2) * np.exp(0.5), 1e-7),
    "expect(exp(-(x^2 + y^2) / 2), x ~ dunif(-7, 7 * one), y ~ dunif(-6, 6))": (2 * np.pi / 168, 1e-7),
    "expect(exp(b), a ~ dnorm(0, one), b ~ dnorm(a, 1))": (np.e, 1e-7),
    "expect(phi(a + b + c), a ~ dnorm(one, 1), b ~ dnorm(0, 1), c ~ dnorm(0, 1))": (special.ndtr(0.5), 1e-3),
}


@pytest.mark.parametrize("formula", EXPECTATIONS)
def test_expect(formula):
    expected, tolerance = EXPECTATIONS[formula]
    for found in computed(formula, 1, **({"w": [1, 2, 3]} if "w[" in formula else {})):
        assert found[0] == pytest.approx(expected, rel=tolerance)


def spatial(points=""):
    integral = f"expect(1 - exp(-(x^2 + y^2) / (2 * s^2)), x ~ dunif(-30, 30), y ~ dunif(-30, 30){points})"
    return model(f"s ~ dunif(0.5, 0.6)\nN ~ dpois(1000)\nn ~ dzerohist(N, {integral})", n=2)


def test_very_many_points_over_a_uniform_effect():
    mean = fixed_value(model("mean <- expect(exp(3 * u), u ~ dunif(0, 2), points = 20000)"), "mean")
    assert mean == pytest.approx(np.expm1(6) / 6, rel=1e-10)


def test_a_coarse_rule_is_reported_with_its_line_and_more_points_mend_it():
    with pytest.warns(crgraph.ModelWarning, match=r"(?s)<model>:4:1: expect is not accurate.*points = 40000"):
        run(spatial(), warmup=10, draws=30)
    run(spatial(", points = 40000"), warmup=10, draws=30)  # a warning would be an error
