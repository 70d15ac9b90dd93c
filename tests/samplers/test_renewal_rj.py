"""Beyond the harness: the other shapes that a mixture takes."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.samplers.mixture import mixtures
from support import interpreted_density, model, run, samplers_of
from support.harness import check_exact, check_probabilities

pytestmark = pytest.mark.long
GROUPS = np.arange(1, 7)
MEANS = "for (g in 1:6) { mu[g] ~ dnorm(0, sd = 3) }"
MIXTURE = f"G ~ ddiscunif(1, 6); share[1:6] ~ dshares(G); {MEANS}"
UNMOVED = "y ~ dnorm(1e-9 * inprod(share[], mu[]), 1)"  # the likelihood, switched off
POINTS = np.array([-4.0, -3.5, 0.2, 4.5])
each_algorithm = pytest.mark.parametrize("printed", [False, True])


def sampled(subject, printed=False, nodes="G", **settings):
    mcmc = crgraph.MCMC(subject)
    mcmc.assign(nodes, "renewal_rj", printed=printed)
    return run(mcmc, **{"draws": 100_000 if printed else 20_000, **settings})


def evidence(count, means=0 * GROUPS, points=POINTS):
    """Of a mixture of unit normals, by listing who is in which group."""
    total = 0
    for groups in map(np.array, product(range(count), repeat=len(points))):
        sizes = np.bincount(groups, minlength=count)
        of_shares = special.gammaln(sizes + 1).sum() + special.gammaln(count) - special.gammaln(count + len(points))
        covariance = np.eye(len(points)) + 9 * (groups[:, None] == groups)
        total += np.exp(of_shares) * stats.multivariate_normal.pdf(points, means[groups], covariance)
    return np.log(total)


def test_density_and_draws():
    subject = model("G ~ ddiscunif(1, 5); share[1:4] ~ dshares(G)")
    for count, share, expected in [
        (3, [0.2, 0.3, 0.5, 0], np.log(2 / 5)),
        (2, [0.2, 0.3, 0.5, 0], -np.inf),
        (2, [0.5, 0, 0.5, 0], -np.inf),
        (5, [0.25] * 4, -np.inf),
    ]:
        values = {"G": count, "share": share}
        assert (subject.log_density(values), interpreted_density(subject, values)) == pytest.approx([expected] * 2)
    share = run(model("share[1:4] ~ dshares(3)"), draws=20_000)["share"][0]
    assert not share[:, 3].any() and stats.kstest(share[:, 1], stats.beta(1, 2).cdf).pvalue > 1e-3


@each_algorithm
@pytest.mark.parametrize(
    ("prior", "nodes", "weights"),
    [
        ("G ~ ddiscunif(1, 6)", "G,share,mu", np.ones(6)),
        ("extra ~ dpois(1) T(, 5); G <- 1 + extra", "extra", stats.poisson.pmf(GROUPS - 1, 1)),
        ("for (k in 1:6) { w[k] <- k == 1 || k >= 4 }; G ~ dcat(w)", "G", np.array([1, 1e-300, 1e-300, 1, 1, 1])),
    ],
)
def test_with_the_likelihood_off_it_returns_the_prior(prior, nodes, weights, printed):
    fit = sampled(
        model(f"{prior}; share[1:6] ~ dshares(G); {MEANS}; {UNMOVED}", y=0), printed, nodes, monitor="G,mu,share"
    )
    check_exact(fit, {"G": GROUPS}, lambda _: np.log(weights))
    for slot in (1, 6):
        check_probabilities(fit[f"mu[{slot}]"], [-3, 0, 3], stats.norm.cdf([-1, 0, 1]))
    check_probabilities(fit["share[1]"], [0.3], [(1 - 0.7 ** (GROUPS - 1)) @ weights / weights.sum()])


@pytest.mark.parametrize("prior", ["dgamma(0.001, 0.001)", "dbeta(0.01, 0.01)", "dlnorm(0, 1e-6)"])
def test_a_prior_whose_draws_round_to_its_bounds(prior):
    text = f"""G ~ ddiscunif(1, 6); share[1:6] ~ dshares(G); for (g in 1:6) {{ x[g] ~ {prior} }}
        y ~ dnorm(1e-9 * inprod(share[], step(x[] - 0.5)), 1)"""
    check_exact(run(model(text, y=0), draws=20_000), {"G": GROUPS}, lambda count: 0 * count)


@each_algorithm
def test_observations_with_labels(printed):
    text = f"{MIXTURE}; for (i in 1:4) {{ c[i] ~ dcat(share[]); y[i] ~ dnorm(mu[c[i]], 1) }}"
    fit = sampled(model(text, y=POINTS), printed, monitor="G")
    check_exact(fit, {"G": GROUPS}, np.vectorize(evidence))


def test_slots_with_different_priors_keep_their_places():
    means = np.array([-4.0, 0, 4, 0])
    text = """G ~ ddiscunif(1, 4); share[1:4] ~ dshares(G); for (g in 1:4) { mu[g] ~ dnorm(m[g], sd = 3) }
        for (i in 1:4) { one[i] ~ dbern(sum(share[] * exp(-(y[i] - mu[])^2 / 2))) }"""
    subject = model(text, y=POINTS, m=means, one=[1] * 4)
    assert not mixtures(crgraph.MCMC(subject)._setup.plan.graph)[0].symmetric
    check_exact(run(subject, draws=30_000), {"G": GROUPS[:4]}, np.vectorize(lambda count: evidence(count, means)))


def test_each_site_has_its_own_count():
    text = """for (s in 1:2) { G[s] ~ ddiscunif(1, 4); share[s, 1:4] ~ dshares(G[s])
        for (g in 1:4) { mu[g, s] ~ dnorm(0, sd = 3) }
        for (i in 1:4) { one[s, i] ~ dbern(sum(share[s, ] * exp(-(y[s, i] - mu[, s])^2 / 2))) } }"""
    fit = run(model(text, y=[POINTS, POINTS / 4], one=np.ones((2, 4))), draws=20_000)
    assert list(fit) == ["G"] and repr(fit).count("Number of groups") == 2
    for site, points in ((1, POINTS), (2, POINTS / 4)):
        check_exact(fit, {f"G[{site}]": GROUPS[:4]}, np.vectorize(lambda count, x=points: evidence(count, points=x)))


def test_priors_that_are_bounded_discrete_nested_and_hierarchical():
    text = """G ~ dbin(0.5, 4) T(1, ); share[1:4] ~ dshares(G); centre ~ dnorm(0, 1)
        for (g in 1:4) { tau[g] ~ dgamma(3, 2); spread[g] <- 1 / sqrt(tau[g]); mu[g] ~ dnorm(centre, sd = spread[g])
          size[g] ~ dunif(1, 4); on[g] ~ dbern(0.7) }
        for (i in 1:3) { y[i] ~ dnorm(sum(share[] * on[] * (mu[] + size[] * spread[] * i / 3)), 2) }"""
    mcmc = crgraph.MCMC(model(text, y=[0, 0, 0]))
    (found,) = mixtures(mcmc._setup.plan.graph)
    assert found.symmetric and found.parameters.shape == (4, 4)
    crgraph.check_mcmc(mcmc)


def test_a_spare_slot_that_has_data_of_its_own():
    text = """G ~ ddiscunif(1, 3); share[1:3] ~ dshares(G)
        for (g in 1:3) { mu[g] ~ dnorm(0, 1); w[g] ~ dnorm(mu[g], 1) }
        y ~ dnorm(inprod(share[], mu[]), 4)"""
    crgraph.check_mcmc(crgraph.MCMC(model(text, y=0, w=[0, 0, 0])))


def test_an_array_that_only_happens_to_be_as_long_is_not_a_group_parameter():
    text = f"{MIXTURE}; for (k in 1:6) {{ b[k] ~ dt(0, 1, 3) }}; y ~ dnorm(inprod(share[], mu[]) + sum(b[]), 1)"
    found = samplers_of(model(text, y=1))
    assert (found["mu"], found["b"]) == ({"group_walk"}, {"block"})


def test_warns_when_the_slots_run_out():
    with pytest.warns(crgraph.ModelWarning, match="all 6 slots"):
        run(model(f"G ~ dpois(5) T(1, ); share[1:6] ~ dshares(G); {MEANS}; {UNMOVED}", y=0), draws=500)


def test_a_count_that_could_never_move_is_refused():
    mcmc = crgraph.MCMC(model(f"{MIXTURE}; {UNMOVED}", y=0))
    mcmc.assign("G", "categorical")
    with pytest.raises(
        crgraph.ModelError, match=r"(?s)G can move only together with the dshares.*assign it renewal_rj"
    ):
        run(mcmc)
