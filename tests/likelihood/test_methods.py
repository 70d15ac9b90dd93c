"""Each method's log-likelihood against an independent calculation, and its gradient against differences."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import crgraph
from support import model
from support.fitting import MH, SURVIVAL, checked_value, free, laplace, normal_mean, objective_of, survival_data

long = pytest.mark.long
COUNTS = np.array([1, 1, 1, 2, 2, 3, 5, 6, 1, 2, 1, 4])


def mh_reference(method, caught, alpha=-0.7, sd=1.6):
    """With its binomial coefficient."""

    def log_integrand(e):
        p = 1 / (1 + mpmath.exp(-alpha - e))
        return mpmath.log(math.comb(6, caught) * p**caught * (1 - p) ** (6 - caught) * mpmath.npdf(e, 0, sd))

    if method == "exact":
        return math.log(mpmath.quad(lambda e: mpmath.exp(log_integrand(e)), [-15, -3, 0, 3, 15]))
    mode = mpmath.findroot(lambda e: mpmath.diff(log_integrand, e), (-6, 6), solver="illinois")
    peak, _, second, third, fourth = (float(x) for x in mpmath.diffs(log_integrand, mode, 4))
    if method == "aghq":
        scores, weights = special.roots_hermitenorm(3)
        heights = [float(log_integrand(mode + z / math.sqrt(-second))) + z * z / 2 for z in scores]
        return special.logsumexp(heights, b=weights) - math.log(-second) / 2
    correction = 1 + 5 * third**2 / (24 * -(second**3)) + fourth / (8 * second**2) if method == "laplace4" else 1
    return peak + math.log(2 * math.pi / -second) / 2 + math.log(correction)


def mh_total(method, **where):
    seen = sum(mh_reference(method, caught, **where) for caught in COUNTS)
    return seen + (20.5 - 12) * mh_reference(method, 0, **where) + math.lgamma(21.5) - math.lgamma(9.5)


@pytest.mark.parametrize(
    ("method", "points", "like"),
    [
        ("laplace", None, "laplace"),
        ("laplace4", None, "laplace4"),
        ("aghq", 1, "laplace"),
        ("aghq", 3, "aghq"),
        ("aghq", 60, "exact"),
        ("ghq", 200, "exact"),
        ("grid", None, "exact"),
    ],
)
def test_the_seen_and_the_unseen_are_integrated_alike(method, points, like):
    subject = model(MH, y=COUNTS, n=12, T=6, M=1000)
    value = checked_value(subject, method, points, alpha=-0.7, tau=1.6**-2, N=20.5)
    assert value == pytest.approx(mh_total(like), abs=1e-7)


def test_derivatives_hold_where_a_logit_is_exactly_zero():
    subject = model(
        "a ~ dflat(); t ~ dexp(1); for (i in 1:12) { e[i] ~ dnorm(0, t); y[i] ~ dbin(ilogit(a + e[i]), 6) }", y=[3] * 12
    )
    assert checked_value(subject, "laplace4", a=0, t=1) == pytest.approx(
        12 * mh_reference("laplace4", 3, 0, 1), abs=1e-8
    )


@long
@pytest.mark.parametrize("method", ["laplace", "laplace4", "aghq"])
def test_a_users_distribution_falls_back_on_differences(method):
    @crgraph.distribution(support=(0, 6), discrete=True)
    def dsix(x, logit):
        ways = math.lgamma(7) - math.lgamma(x + 1) - math.lgamma(7 - x)
        return ways + x * logit - 6 * math.log1p(math.exp(logit))

    subject = model(MH.replace("dbin(ilogit(alpha + eps[i]), T)", "dsix(alpha + eps[i])"), y=COUNTS, n=12, T=6, M=1000)
    points = 3 if method == "aghq" else None
    value = checked_value(subject, method, points, analytic=False, alpha=-0.7, tau=1.6**-2, N=20.5)
    assert value == pytest.approx(mh_total(method), abs=1e-5)


def history_density(y, w, beta=(1.0, 0.5), gamma=(0.3, 0.4), mu=0.1, sigma=0.7):
    """Of one animal, for covariates whose last axis is time."""
    phi, p = special.expit(beta[0] + beta[1] * w), special.expit(gamma[0] + gamma[1] * w)
    last, never = np.flatnonzero(y)[-1], 1
    for t in range(len(y) - 1, last, -1):
        never = 1 - phi[..., t - 1] + phi[..., t - 1] * (1 - p[..., t]) * never
    seen = np.prod(phi[..., :last] * np.where(y, p, 1 - p)[..., 1 : last + 1], axis=-1)
    return seen * never * np.prod(stats.norm.pdf(np.diff(w), mu, sigma), axis=-1)


def filled(w, values):
    whole = np.broadcast_to(w, (*np.shape(values)[:-1], len(w))).copy()
    whole[..., np.isnan(w)] = values
    return whole


@pytest.mark.parametrize(
    ("method", "points"),
    [("laplace", None), ("grid", 60), pytest.param("aghq", 15, marks=long), pytest.param("ghq", 30, marks=long)],
)
def test_a_covariate_that_changes_and_is_missing(method, points):
    data, expected = survival_data(14, 4), 0
    assert set(np.isnan(data["w"]).sum(axis=1)) == {0, 1, 2, 3}
    for y, w in zip(data["y"], data["w"], strict=True):
        if not (count := np.isnan(w).sum()):
            expected += np.log(history_density(y, w))
        elif method == "laplace":
            expected += laplace(lambda x, y=y, w=w: np.log(history_density(y, filled(w, x))), np.zeros(count))
        else:
            points_of_all = np.array(list(itertools.product(np.arange(-8, 9, 0.4), repeat=count)))
            expected += np.log(history_density(y, filled(w, points_of_all)).sum() * 0.4**count)
    value = checked_value(model(SURVIVAL, **data), method, points, beta=[1, 0.5], gamma=[0.3, 0.4], mu=0.1, sigma=0.7)
    assert value == pytest.approx(expected, abs=2e-5)


@long
def test_a_normal_series_has_its_closed_form():
    y = 20 + 2 * np.sin(np.arange(12))
    text = """m ~ dflat(); b ~ dunif(-1, 1); s ~ dexp(1); x[1] ~ dnorm(m, sd = s)
    for (t in 2:12) { x[t] ~ dnorm(m + b * (x[t - 1] - m), sd = s) }
    for (t in 1:12) { y[t] ~ dnorm(x[t], sd = 0.5) }"""

    def exact(m, b, s):
        root = s * np.tril(b ** np.abs(np.subtract.outer(range(12), range(12))))
        return stats.multivariate_normal.logpdf(y, np.full(12, m), root @ root.T + np.eye(12) / 4)

    assert checked_value(model(text, y=y), "laplace", m=20, b=0.6, s=0.8) == pytest.approx(
        exact(20, 0.6, 0.8), abs=1e-8
    )
    best = optimize.minimize(lambda x: -exact(*x), [20, 0.5, 1])
    found = crgraph.maximize(model(text, y=y), progress=False)  # its grid has far to go, from where it starts
    assert found.method == "grid" and found.log_likelihood == pytest.approx(-best.fun, abs=0.01)


@long
def test_correlated_effects_with_an_unknown_precision_matrix():
    y, precision = np.random.default_rng(1).normal(size=(12, 2)), np.array([[2, 0.7], [0.7, 1]])
    text = """P[1:2, 1:2] ~ dwish(R, 3); m[1:2] ~ dmnorm(zero, R)
    for (i in 1:12) { e[i, 1:2] ~ dmnorm(m, P); for (k in 1:2) { y[i, k] ~ dnorm(e[i, k], 4) } }"""
    subject = model(text, y=y, R=np.eye(2), zero=[0, 0])
    expected = stats.multivariate_normal.logpdf(y, [0.2, -0.1], np.linalg.inv(precision) + np.eye(2) / 4).sum()
    value = checked_value(subject, "laplace", analytic=False, P=precision, m=[0.2, -0.1])
    assert value == pytest.approx(expected, abs=1e-6)


def test_activity_centres_on_a_mask():
    traps, y = np.array([[1, 1], [2, 1.2], [1.5, 2]]), np.array([[1, 0, 0], [1, 1, 0], [0, 0, 2], *[[0, 0, 0]] * 9])
    text = """p0 ~ dunif(0, 1); sigma ~ dunif(0, 9); psi ~ dunif(0, 1)
    for (i in 1:12) { z[i] ~ dbern(psi); sx[i] ~ dunif(0, 3); sy[i] ~ dunif(-1, 3)
      for (j in 1:3) { d2[i, j] <- (sx[i] - X[j, 1])^2 + (sy[i] - X[j, 2])^2
        y[i, j] ~ dbin(z[i] * p0 * exp(-d2[i, j] / (2 * sigma^2)), 2) } }"""

    def chance(row):
        def at(points):
            p = 0.4 * np.exp(-((points[:, None] - traps) ** 2).sum(axis=2) / (2 * 0.9**2))
            return stats.binom.pmf(row, 2, p).prod(axis=1) / 12

        return 0.6 * integrate.cubature(at, [0, -1], [3, 3], rtol=1e-10).estimate + 0.4 * (not row.any())

    value = checked_value(model(text, y=y, X=traps), "grid", p0=0.4, sigma=0.9, psi=0.6)
    assert value == pytest.approx(np.log([chance(row) for row in y]).sum(), abs=1e-4)


@long
@pytest.mark.parametrize(("method", "points"), [("aghq", 80), ("grid", None)])
@pytest.mark.parametrize(
    ("effect", "data", "marginal"),
    [
        ("dbeta(a, b)", "dbin(e[i], 6)", stats.betabinom(6, 2.5, 3)),
        ("dgamma(a, b)", "dpois(e[i])", stats.nbinom(2.5, 3 / 4)),
    ],
    ids=["beta", "gamma"],
)
def test_effects_with_bounds(effect, data, marginal, method, points):
    subject = model(f"a ~ dexp(1); b ~ dexp(1); for (i in 1:12) {{ e[i] ~ {effect}; y[i] ~ {data} }}", y=COUNTS)
    assert checked_value(subject, method, points, a=2.5, b=3) == pytest.approx(marginal.logpmf(COUNTS).sum(), abs=1e-5)


@long
@pytest.mark.parametrize(("method", "points"), [("aghq", 40), ("ghq", 100)])
def test_switches_that_set_the_prior_and_states_inside_the_integral(method, points):
    """Inclusion and a class stand above the effect, and presence at each of three sites lies below it."""
    y = np.array([[0, 2, 0], [1, 1, 3], [0, 0, 1], *[[0, 0, 0]] * 9])
    text = """omega ~ dunif(0, 1); p ~ dunif(0, 1); share[1:3] ~ ddirch(ones); for (k in 1:3) { m[k] ~ dflat() }
    for (i in 1:12) { w[i] ~ dbern(omega); kind[i] ~ dcat(share); e[i] ~ dnorm(m[kind[i]], 0.5)
      for (j in 1:3) { z[i, j] ~ dbern(w[i] * ilogit(e[i])); y[i, j] ~ dbin(z[i, j] * p, 3) } }"""
    share, means = np.array([0.2, 0.5, 0.3]), np.array([-1, 0, 1.5])

    def chance(row):
        def at(e):
            psi = special.expit(means[:, None, None] + e)
            return (psi * stats.binom.pmf(row, 3, 0.4)[:, None] + (1 - psi) * (row == 0)[:, None]).prod(axis=1)

        return 0.7 * share @ normal_mean(at, np.sqrt(2)) + 0.3 * (not row.any())

    value = checked_value(model(text, y=y, ones=np.ones(3)), method, points, omega=0.7, p=0.4, share=share, m=means)
    assert value == pytest.approx(np.log([chance(row) for row in y]).sum(), abs=1e-6)


@long
def test_latent_counts_inside_the_integral():
    y = np.random.default_rng(1).binomial(np.arange(10)[:, None] // 2, 0.5, (10, 3))
    text = """m ~ dflat(); s ~ dexp(1); p ~ dunif(0, 1)
    for (i in 1:10) { e[i] ~ dnorm(m, sd = s); N[i] ~ dpois(exp(e[i])); for (j in 1:3) { y[i, j] ~ dbin(p, N[i]) } }"""
    sizes = np.arange(200)[:, None]
    given_size = stats.binom.pmf(y[:, None], sizes, 0.45).prod(axis=2)
    expected = np.log(normal_mean(lambda e: given_size @ stats.poisson.pmf(sizes, np.exp(0.6 + e)), 0.5, 60)).sum()
    value = checked_value(model(text, y=y), "aghq", 15, analytic=False, m=0.6, s=0.5, p=0.45)
    assert value == pytest.approx(expected, abs=1e-6)


@long
@pytest.mark.parametrize("rows", [2, 8])
def test_ordered_rows_that_share_an_effect(rows):
    y, included = np.r_[COUNTS, np.zeros(28)], np.arange(40)[:, None] < 21
    text = f"""a ~ dflat(); N ~ ddiscunif(1, 40); for (g in 1:{40 // rows}) {{ e[g] ~ dnorm(a, 4) }}
    for (i in 1:40) {{ y[i] ~ dbin(step(N - i) * ilogit(e[group[i]]), 6) }}"""

    def at(e):
        return stats.binom.pmf(y[:, None], 6, included * special.expit(e - 1)).reshape(-1, rows, len(e)).prod(axis=1)

    subject = model(text, y=y, group=np.arange(40) // rows + 1)
    objective = objective_of(subject, "aghq")
    assert objective.value(free(objective, subject, a=-1, N=21)) == pytest.approx(np.log(normal_mean(at, 0.5)).sum())
    checked_value(subject, "aghq", a=-1, N=21.4)


@long
def test_a_mean_that_a_single_indicator_changes():
    text = "a ~ dflat(); w ~ dbern(0.5); y ~ dbin(expect(ilogit(a + 2 * w + e), e ~ dnorm(0, 1)), 20)"
    chances = [normal_mean(lambda e, w=w: special.expit(2 * w - 2 + e), 1) for w in (0, 1)]
    objective = objective_of(model(text, y=9), "aghq")
    assert objective.value(np.array([-2.0])) == pytest.approx(np.log(stats.binom.pmf(9, 20, chances).mean()))


@long
def test_a_chain_whose_range_lies_far_from_zero():
    text = """s ~ dunif(0, 5); x[1] ~ dnorm(40, sd = s) T(10, )
    for (t in 2:6) { x[t] ~ dnorm(x[t - 1], sd = s) T(10, ) }; for (t in 1:6) { y[t] ~ dnorm(x[t], 1) }"""
    y, steps = np.array([40, 42, 39, 44, 46, 43]), np.arange(1, 7)
    expected = stats.multivariate_normal.logpdf(y - 40, cov=4 * np.minimum.outer(steps, steps) + np.eye(6))
    assert checked_value(model(text, y=y), "grid", s=2) == pytest.approx(expected, abs=1e-4)
