"""Every sampler, held to the shared harness."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.samplers.registry import SAMPLERS
from support import model, run
from support.harness import check_exact, midpoints, with_wrong_ratio

pytestmark = pytest.mark.filterwarnings("ignore:.*came within 5% of M")  # the exact answers allow for M


@dataclass
class Case:
    """A tiny model whose posterior is worked out with SciPy."""

    sampler: str
    nodes: str
    text: str
    responses: dict
    axes: dict
    log_density: Callable
    data: dict = field(default_factory=dict)
    beside_a_walk: bool = False
    options: dict = field(default_factory=dict)

    def mcmc(self):
        mcmc = crgraph.MCMC(model(self.text, **self.data, **self.responses))
        if self.beside_a_walk:
            mcmc.assign(self.nodes, "random_walk", moves=1)
            mcmc.add(self.nodes, self.sampler, moves=4, least_correlation=1e-9)  # or it would rest, and pass untried
        else:
            mcmc.assign(self.nodes, self.sampler, **self.options)
        return mcmc

    def exact(self):
        check_exact(run(self.mcmc(), draws=60_000, monitor=list(self.axes)), self.axes, self.log_density)

    def geweke(self):
        crgraph.check_mcmc(self.mcmc())


def bounded_every_way(sampler):
    return Case(
        sampler,
        "p,b,c",
        "p ~ dbeta(2, 3); b ~ dgamma(3, 2); c ~ dnorm(0, 1) T(, 1); y ~ dnorm(3 * p + b + c, 1)",
        {"y": 4.0},
        {"p": midpoints(0, 1, 100), "b": midpoints(0, 9, 180), "c": midpoints(-5, 1, 120)},
        lambda p, b, c: (
            stats.beta.logpdf(p, 2, 3)
            + stats.gamma.logpdf(b, 3, scale=0.5)
            + stats.norm.logpdf(c)
            + stats.norm.logpdf(4, 3 * p + b + c)
        ),
    )


def _shares(a, b, prior, likelihood):
    rest = np.maximum(1 - a - b, 1e-300)
    return sum((alpha - 1) * np.log(x) for alpha, x in zip(prior, (a, b, rest), strict=True)) + likelihood(a, b, rest)


def subset(**options):
    """Five individuals, each with its own chance of being seen."""
    chances, y = np.array([0.5, 0.1, 0.3, 0.2, 0.45]), np.array([1, 0, 0, 2, 0])

    def log_density(size, *z):
        likelihood = sum(stats.binom.logpmf(seen, 2, x * p) for seen, x, p in zip(y, z, chances, strict=True))
        return (
            np.where(sum(z) == size, stats.binom.logpmf(size, 5, 0.6) - np.log(special.comb(5, size)), -np.inf)
            + likelihood
        )

    text = "N ~ dbin(0.6, 5); z[1:5] ~ dsubset(N); for (i in 1:5) { y[i] ~ dbin(z[i] * p[i], 2) }"
    axes = {"N": np.arange(6), **{f"z[{i}]": np.arange(2) for i in range(1, 6)}}
    return Case("n_prior", "N,z", text, {"y": y}, axes, log_density, {"p": chances}, options=options)


def mixture(sampler, nodes, **options):
    """Three counts from a mixture of Poissons. Given who is in which group, shares and rates integrate out."""
    y, weights = np.array([0, 5, 11]), np.array([4, 3, 2, 1])

    def evidence(count):
        total = 0
        for groups in map(np.array, product(range(count), repeat=len(y))):
            sizes, sums = (np.bincount(groups, x, count) for x in (None, y))
            of_shares = special.gammaln(sizes + 1).sum() + special.gammaln(count) - special.gammaln(count + len(y))
            total += np.exp(
                of_shares + (2 * np.log(0.5) + special.gammaln(2 + sums) - (2 + sums) * np.log(0.5 + sizes)).sum()
            )
        return np.log(total * weights[count - 1])

    text = """G ~ dcat(weights); w[1:4] ~ dshares(G); for (g in 1:4) { rate[g] ~ dgamma(2, 0.5) }
        for (k in 1:41) { chance[k] <- sum(w[] * exp((k - 1) * log(rate[]) - rate[] - logfact(k - 1))) }
        chance[42] <- max(1 - sum(chance[1:41]), 0); for (i in 1:3) { y[i] ~ dcat(chance[]) }"""
    axes = {"G": np.arange(1, 5)}
    return Case(sampler, nodes, text, {"y": y + 1}, axes, np.vectorize(evidence), {"weights": weights}, options=options)


def normal_pair(sampler):
    return Case(
        sampler,
        "x",
        "x ~ dmnorm(m, P); y ~ dnorm(x[1] - 2 * x[2], 1)",
        {"y": 3.0},
        {"x[1]": midpoints(-3, 6, 200), "x[2]": midpoints(-5, 3, 200)},
        lambda a, b: -((a - 1) ** 2) - 0.5 * (a - 1) * b - b**2 / 2 - (3 - a + 2 * b) ** 2 / 2,
        {"m": [1, 0], "P": [[2, 0.5], [0.5, 1]]},
    )


def wishart(sampler):
    def log_density(a, b, c):
        determinant = np.maximum(a * c - b * b, 1e-300)
        return 2.5 * np.log(determinant) - (4 * a + 2 * b + 3 * c) / 2 - (a - 4 * b + 4 * c) / 2

    axes = {"W[1,1]": midpoints(0, 10, 160), "W[1,2]": midpoints(-4, 5, 160), "W[2,2]": midpoints(0, 7, 160)}
    data = {"m": [0, 0], "R": [[4, 1], [1, 3]]}
    return Case(sampler, "W", "W ~ dwish(R, 7); y ~ dmnorm(m, W)", {"y": [1.0, -2.0]}, axes, log_density, data)


_EFFECTS = np.array([-1.0, 0.5, 2.0, 1.0, -0.3])
_OUTLIERS = np.array([0.2, -0.5, 7.0, 0.9, -5.0])
_SPREAD = np.array([0.4, -1.2, 0.9, 0.1, -0.5, 1.6, -0.8, 0.3, 1.1, -1.9])

CASES = {
    "random_walk": bounded_every_way("random_walk"),
    "slice": bounded_every_way("slice"),
    "block": bounded_every_way("block"),
    "learned": bounded_every_way("learned"),
    **{f"{name} on a vector": normal_pair(name) for name in ("elementwise", "elliptical")},
    "hamiltonian": bounded_every_way("hamiltonian"),
    "hamiltonian on a vector": normal_pair("hamiltonian"),
    "hamiltonian on random effects": Case(
        "hamiltonian",
        "mu,s,e",
        "mu ~ dnorm(0, 1); s ~ dunif(0, 2); for (i in 1:5) { e[i] ~ dnorm(mu, sd = s); y[i] ~ dnorm(e[i], 1) }",
        {"y": _EFFECTS},
        {"mu": midpoints(-4, 4), "s": midpoints(0, 2)},
        lambda mu, s: stats.norm.logpdf(mu) + sum(stats.norm.logpdf(y, mu, np.hypot(s, 1)) for y in _EFFECTS),
    ),
    "matrix_walk": wishart("matrix_walk"),
    "random_walk on a chain of nodes": Case(
        "random_walk",
        "x",
        "x[1] ~ dnorm(0, 1); for (t in 2:3) { x[t] ~ dnorm(x[t - 1], 2) }; y ~ dnorm(x[3], 1)",
        {"y": 2.0},
        {f"x[{t}]": midpoints(-5, 6, 110) for t in (1, 2, 3)},
        lambda a, b, c: -(a**2) / 2 - (b - a) ** 2 - (c - b) ** 2 - (2 - c) ** 2 / 2,
    ),
    "slice on counts": Case(
        "slice",
        "N,k",
        "N ~ dpois(12); k ~ dcat(w); y ~ dbin(0.4, N + k)",
        {"y": 9},
        {"N": np.arange(60), "k": np.arange(1, 9)},
        lambda n, k: (
            stats.poisson.logpmf(n, 12) + np.where((k < 3) | (k > 6), 0, -np.inf) + stats.binom.logpmf(9, n + k, 0.4)
        ),
        {"w": [1, 1, 0, 0, 0, 0, 1, 1]},
    ),
    "binary": Case(
        "binary",
        "z",
        "for (i in 1:3) { z[i] ~ dbern(0.2 * i) }; y ~ dnorm(z[1] + 2 * z[2] * z[3], 1)",
        {"y": 2.2},
        {f"z[{i}]": np.arange(2) for i in (1, 2, 3)},
        lambda a, b, c: (
            sum(stats.bernoulli.logpmf(z, 0.2 * i) for i, z in enumerate((a, b, c), 1))
            + stats.norm.logpdf(2.2, a + 2 * b * c)
        ),
    ),
    "categorical": Case(
        "categorical",
        "k,m",
        "k ~ dcat(w); m ~ dbin(0.3, 4); y ~ dpois(rate[k] + m)",
        {"y": 5},
        {"k": np.arange(1, 4), "m": np.arange(5)},
        lambda k, m: (
            np.log(np.array([3, 2, 1])[k - 1])
            + stats.binom.logpmf(m, 4, 0.3)
            + stats.poisson.logpmf(5, np.array([1, 6, 3])[k - 1] + m)
        ),
        {"w": [3, 2, 1], "rate": [1, 6, 3]},
    ),
    "conjugate normal and gamma": Case(
        "conjugate",
        "mu,tau",
        "mu ~ dnorm(1, 0.5); tau ~ dgamma(3, 2); for (i in 1:5) { y[i] ~ dnorm(2 - mu * i / 3, 2 * tau) }",
        {"y": _EFFECTS},
        {"mu": midpoints(-4, 6), "tau": midpoints(0, 5)},
        lambda mu, tau: (
            stats.norm.logpdf(mu, 1, 2**0.5)
            + stats.gamma.logpdf(tau, 3, scale=0.5)
            + sum(stats.norm.logpdf(y, 2 - mu * i / 3, (2 * tau) ** -0.5) for i, y in enumerate(_EFFECTS, 1))
        ),
    ),
    "conjugate normal in a mixture and a recursion": Case(
        "conjugate",
        "mu",
        "mu[1] ~ dnorm(0, 1); mu[2] ~ dnorm(mu[1] + 1, 1); k ~ dcat(w); y ~ dnorm(mu[k], 2)",
        {"y": 2.0},
        {"mu[1]": midpoints(-5, 6, 200), "mu[2]": midpoints(-6, 8, 200), "k": np.arange(1, 3)},
        lambda a, b, k: -(a**2) / 2 - (b - a - 1) ** 2 / 2 + np.log(3 - k) - (2 - np.where(k == 1, a, b)) ** 2,
        {"w": [2, 1]},
    ),
    "conjugate beta behind an indicator": Case(
        "conjugate",
        "p",
        "p ~ dbeta(2, 3); z ~ dbern(0.6); y ~ dbin(z * p, 4); r ~ dbern(1 - p)",
        {"y": 0, "r": 0},
        {"p": midpoints(0, 1), "z": np.arange(2)},
        lambda p, z: stats.beta.logpdf(p, 2, 3) + stats.bernoulli.logpmf(z, 0.6) + 4 * np.log1p(-z * p) + np.log(p),
    ),
    "conjugate Dirichlet": Case(
        "conjugate",
        "q",
        "q[1:3] ~ ddirch(a); y[1:3] ~ dmulti(q[], 5); k ~ dcat(q)",
        {"y": [3, 0, 2], "k": 2},
        {"q[1]": midpoints(0, 1), "q[2]": midpoints(0, 1)},
        lambda a, b: _shares(a, b, [1, 2, 3], lambda a, b, c: 3 * np.log(a) + 2 * np.log(c) + np.log(b)),
        {"a": [1, 2, 3]},
    ),
    "conjugate multivariate normal": normal_pair("conjugate"),
    "conjugate Wishart": wishart("conjugate"),
    "transfer of shares": Case(
        "transfer",
        "q",
        "q[1:3] ~ ddirch(a); y ~ dpois(10 * q[1] + 2 * q[2])",
        {"y": 6},
        {"q[1]": midpoints(0, 1), "q[2]": midpoints(0, 1)},
        lambda a, b: _shares(a, b, [1, 2, 3], lambda a, b, c: stats.poisson.logpmf(6, 10 * a + 2 * b)),
        {"a": [1, 2, 3]},
    ),
    "transfer of counts": Case(
        "transfer",
        "m",
        "m[1:3] ~ dmulti(w, 9); y ~ dbin(0.5, m[1] + 2 * m[2])",
        {"y": 6},
        {"m[1]": np.arange(10), "m[2]": np.arange(10)},
        lambda a, b: (
            stats.multinomial.logpmf(np.stack([a, b, 9 - a - b], -1), 9, [0.2, 0.3, 0.5])
            + stats.binom.logpmf(6, a + 2 * b, 0.5)
        ),
        {"w": [2, 3, 5]},
    ),
    "interweave": Case(
        "interweave",
        "mu,s",
        "mu ~ dnorm(0, 1); s ~ dunif(0, 2); for (i in 1:5) { e[i] ~ dnorm(mu, sd = s); y[i] ~ dnorm(e[i], 1) }",
        {"y": _EFFECTS},
        {"mu": midpoints(-4, 4), "s": midpoints(0, 2)},
        lambda mu, s: stats.norm.logpdf(mu) + sum(stats.norm.logpdf(y, mu, np.hypot(s, 1)) for y in _EFFECTS),
    ),
    "interweave with truncated effects": Case(
        "interweave",
        "mu,s",
        "mu ~ dunif(0, 2); s ~ dunif(0, 2); for (i in 1:5) { e[i] ~ dnorm(mu, sd = s) T(0, ); y[i] ~ dnorm(e[i], 1) }",
        {"y": _EFFECTS},
        {"mu": midpoints(0, 2), "s": midpoints(0, 2)},
        lambda mu, s: sum(
            stats.norm.logpdf(y, mu, np.hypot(s, 1))
            + stats.norm.logcdf((mu + y * s**2) / (s * np.hypot(s, 1)))
            - stats.norm.logcdf(mu / s)
            for y in _EFFECTS
        ),
    ),
    "interweave with a shape parameter": Case(
        "interweave",
        "df,s",
        "df ~ dunif(1, 9); s ~ dunif(0.5, 2); for (i in 1:5) { e[i] ~ dt(0, sigma = s, df); y[i] ~ dnorm(e[i], 1) }",
        {"y": _OUTLIERS},
        {"df": midpoints(1, 9, 60), "s": midpoints(0.5, 2, 60)},
        lambda df, s: sum(
            np.log(sum(stats.t.pdf(y + z, df, 0, s) * stats.norm.pdf(z) for z in midpoints(-7, 7, 70)))
            for y in _OUTLIERS
        ),
    ),
    "conjugate Dirichlet with a structural zero": Case(
        "conjugate",
        "q",
        "q[1:3] ~ ddirch(a); y[1:3] ~ dmulti(q[], 5)",
        {"y": [3, 0, 2]},
        {"q[1]": midpoints(0, 1)},
        lambda q: stats.beta.logpdf(q, 4, 5),
        {"a": [1, 0, 3]},
    ),
    "transfer with structural zeros": Case(
        "transfer",
        "q",
        "q[1:5] ~ ddirch(a); y ~ dpois(9 * q[1])",
        {"y": 6},
        {"q[1]": midpoints(0, 1)},
        lambda q: stats.beta.logpdf(q, 1, 3) + stats.poisson.logpmf(6, 9 * q),
        {"a": [1, 0, 0, 0, 3]},
    ),
    "random_walk on counts": Case(
        "random_walk",
        "N",
        "N ~ dpois(12); y ~ dbin(0.4, N)",
        {"y": 9},
        {"N": np.arange(60)},
        lambda n: stats.poisson.logpmf(n, 12) + stats.binom.logpmf(9, n, 0.4),
    ),
    "pairwise": Case(
        "pairwise",
        "q",
        "q[1:3] ~ ddirch(a); y ~ dpois(10 * q[1] + 2 * q[2])",
        {"y": 6},
        {"q[1]": midpoints(0, 1), "q[2]": midpoints(0, 1)},
        lambda a, b: _shares(a, b, [1, 2, 3], lambda a, b, c: stats.poisson.logpmf(6, 10 * a + 2 * b)),
        {"a": [1, 2, 3]},
    ),
    "pairwise with a spare slot": Case(
        "pairwise",
        "q",
        "q[1:4] ~ dshares(3); y ~ dpois(30 * q[1] + 2 * q[2])",
        {"y": 6},
        {"q[1]": midpoints(0, 1), "q[2]": midpoints(0, 1)},
        lambda a, b: (
            np.where(a + b < 1 - 1e-9, 0, np.where(a + b < 1 + 1e-9, np.log(0.5), -np.inf))
            + stats.poisson.logpmf(6, 30 * a + 2 * b)
        ),
    ),
    "n_prior": subset(),
    "n_prior, plain": subset(undetected_only=False),
    "n_prior, several at once": subset(at_once=3, moves=4),
    "n_prior, plain and several at once": subset(undetected_only=False, at_once=3, moves=4),
    "renewal_rj": mixture("renewal_rj", "G"),
    "renewal_rj, as printed": mixture("renewal_rj", "G", printed=True),
    "group_walk": Case(
        "group_walk",
        "mu",
        "G ~ ddiscunif(1, 2); w[1:2] ~ dshares(G); for (g in 1:2) { mu[g] ~ dexp(1) }; y ~ dnorm(inprod(w[], mu[]), 4)",
        {"y": 2.5},
        {"mu[1]": midpoints(0, 12, 240), "mu[2]": midpoints(0, 12, 240)},
        lambda a, b: (
            -a
            - b
            + np.log(
                stats.norm.pdf(2.5, a, 0.5)
                + np.mean([stats.norm.pdf(2.5, w * a + (1 - w) * b, 0.5) for w in midpoints(0, 1, 100)], axis=0)
            )
        ),
    ),
    "learned on shares and a count": Case(
        "learned",
        "q,N",
        "q[1:3] ~ ddirch(a); N ~ dpois(12); y ~ dpois(N * q[1] + 2 * q[2])",
        {"y": 6},
        {"q[1]": midpoints(0, 1, 200), "q[2]": midpoints(0, 1, 200), "N": np.arange(45)},
        lambda a, b, n: (
            _shares(a, b, [1, 2, 3], lambda a, b, c: stats.poisson.logpmf(6, n * a + 2 * b))
            + stats.poisson.logpmf(n, 12)
        ),
        {"a": [1, 2, 3]},
    ),
    "learned on random effects": Case(
        "learned",
        "mu,s,e",
        "mu ~ dnorm(0, 1); s ~ dunif(0, 2); for (i in 1:5) { e[i] ~ dnorm(mu, sd = s); y[i] ~ dnorm(e[i], 1) }",
        {"y": _EFFECTS},
        {"mu": midpoints(-4, 4), "s": midpoints(0, 2)},
        lambda mu, s: stats.norm.logpdf(mu) + sum(stats.norm.logpdf(y, mu, np.hypot(s, 1)) for y in _EFFECTS),
    ),
    "stretch": Case(
        "stretch",
        "s",
        "s ~ dunif(0.2, 3); for (i in 1:10) { e[i] ~ dunif(-6, 6); y[i] ~ dnorm(e[i], sd = s) }",
        {"y": _SPREAD},
        {"s": midpoints(0.2, 3)},
        lambda s: sum(np.log(stats.norm.cdf(6, y, s) - stats.norm.cdf(-6, y, s)) for y in _SPREAD),
        beside_a_walk=True,
    ),
}
# Their draws are exact, so there is no ratio to get wrong. They meet the same checks in their own test files.
EXACT_DRAWS = {"forward", "included", "negbin_gibbs"}
ONLY_A_START = {"scout"}
ONLY_AFTER_A_REWRITE = {"in_order"}  # so it is checked, with a wrong ratio too, beside that rewrite
each_case = pytest.mark.parametrize("case", CASES.values(), ids=list(CASES))


def test_no_sampler_escapes_the_harness():
    assert {case.sampler for case in CASES.values()} | EXACT_DRAWS | ONLY_A_START | ONLY_AFTER_A_REWRITE == set(
        SAMPLERS
    )


@each_case
def test_matches_exact_enumeration(case):
    case.exact()


@pytest.mark.long
@each_case
def test_leaves_the_joint_prior_unchanged(case):
    case.geweke()


@pytest.mark.parametrize(
    "case", {case.sampler: case for case in reversed(CASES.values())}.values(), ids=lambda c: c.sampler
)
@pytest.mark.parametrize("check", [Case.exact, pytest.param(Case.geweke, marks=pytest.mark.long)])
def test_a_wrong_ratio_is_caught(case, check):
    with with_wrong_ratio(case.sampler), pytest.raises(crgraph.WrongPosterior, match="should be"):
        check(case)
