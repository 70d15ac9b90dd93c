"""A super-population that carries only the included, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import model, rewrites_of, run, samplers_of
from support.harness import check_exact, check_probabilities, midpoints

SEEN, SIZE, OCCASIONS = np.array([1, 1, 1, 2, 1, 3, 4, 1]), 30, 4
Y = np.r_[SEEN, np.zeros(SIZE - len(SEEN))]
TEXT = """
    psi ~ dunif(0, 1); s ~ dunif(0.2, 2)
    for (i in 1:30) {{ z[i] ~ dbern(psi); {effects}; y[i] ~ dbin(z[i] * p[i], 4) }}
    N <- sum(z[])
"""
U, V = np.meshgrid(midpoints(0, 1, 600), midpoints(0, 1, 40), indexing="ij")
# The statements, and p as a function of s at equally likely points.
EFFECTS = {
    "normal": ("e[i] ~ dnorm(-s, 1 / s^2); logit(p[i]) <- e[i]", lambda s: special.expit(stats.norm.ppf(U, -s, s))),
    "truncated": (
        "e[i] ~ dnorm(0, 1 / s^2) T(-1, 0.5); logit(p[i]) <- 2 * e[i]",
        lambda s: special.expit(2 * stats.truncnorm.ppf(U[:, :1], -1 / s, 0.5 / s, scale=s)),
    ),
    "beta": ("p[i] ~ dbeta(s, 2)", lambda s: stats.beta.ppf(U[:, :1], s, 2)),
    "nested": (
        "e[i, 1] ~ dunif(0, s / 2); e[i, 2] ~ dunif(0, e[i, 1]); p[i] <- e[i, 2]",
        lambda s: s / 2 * U * V,
    ),
    "chain": (
        "e[i, 1] ~ dnorm(0, s); for (t in 2:3) { e[i, t] ~ dnorm(e[i, t - 1], s) }; logit(p[i]) <- e[i, 3] - 1",
        lambda s: special.expit(stats.norm.ppf(U[:, :1], -1, np.sqrt(3 / s))),
    ),
    "with a class": (
        "g[i] ~ dbern(0.25); e[i] ~ dunif(0, 1); p[i] <- exp(-e[i] * s - g[i])",
        lambda s: np.exp(-U * s - (V < 0.25)),
    ),
}


@pytest.mark.parametrize("kind", ["normal", *(pytest.param(x, marks=pytest.mark.long) for x in list(EFFECTS)[1:])])
@pytest.mark.filterwarnings("ignore:(?s).*its posterior is cut off")  # so few rows can be enumerated
def test_the_posterior_is_kept(kind):
    effects, chances = EFFECTS[kind]
    mcmc = crgraph.MCMC(model(TEXT.format(effects=effects), y=Y))
    assert samplers_of(mcmc)["the unseen in z"] == {"included"}
    fit = run(mcmc, draws=60_000, monitor=["N", "s", "z", "p"])
    scales, sizes = midpoints(0.2, 2, 60), np.arange(len(SEEN), SIZE + 1)
    points = np.array([chances(s).ravel() for s in scales])
    each = np.array([stats.binom.pmf(k, OCCASIONS, points).mean(axis=1) for k in range(OCCASIONS + 1)])
    # Under a flat psi, N is uniform, and the seen are one of the choices of so many among N.
    logs = np.log(special.comb(sizes, len(SEEN)) * each[0, :, None] ** (sizes - len(SEEN)))
    logs += np.log(each[SEEN]).sum(axis=0)[:, None]
    check_exact(fit, {"s": scales, "N": sizes}, lambda *_: logs)
    assert np.array_equal(fit["z"].sum(axis=-1), fit["N"])

    # A row of zeros has the prior's p if it is left out, and otherwise that of an animal that is missed.
    weights = special.softmax(logs)
    included, missed = weights @ (sizes - len(SEEN)) / (SIZE - len(SEEN)), (1 - points) ** OCCASIONS
    mass = included[:, None] * missed / each[0, :, None] + (weights.sum(axis=1) - included)[:, None]
    cuts = np.quantile(points, [0.2, 0.5, 0.8])
    for row in (len(SEEN), SIZE - 1):
        check_probabilities(fit["p"][..., row], cuts, [mass[points <= cut].sum() / mass.sum() for cut in cuts])
        check_probabilities(fit["z"][..., row], np.zeros(1), [1 - included.sum()])


def planned(text, **data):
    return crgraph.MCMC(model(text, y=Y, **data))


@pytest.mark.parametrize("inits", [{"z": np.ones(SIZE)}, {"e": np.zeros(SIZE), "s": 1}])
def test_initial_values_may_name_the_rows_that_are_gone(inits):
    mcmc = planned(TEXT.format(effects=EFFECTS["normal"][0]))
    assert run(mcmc, draws=10, monitor="N", inits=inits)["N"].min() >= len(SEEN)
    with pytest.raises(crgraph.ModelError, match=r"y\[1\] = 1 ~ dbin"):
        run(mcmc, inits=inits | {"z": np.zeros(SIZE)})


def test_a_row_of_zeros_with_another_covariate_stays():
    x = np.r_[np.zeros(SIZE - 1), 1]
    mcmc = planned(TEXT.format(effects="e[i] ~ dnorm(0, s); logit(p[i]) <- e[i] + x[i]"), x=x)
    assert "of 21 rows" in rewrites_of(mcmc)["included_only", "z"]
    assert mcmc._setup.plan.whole.latent[mcmc._setup.nodes("e[30]")].all()


@pytest.mark.parametrize(
    "change",
    [
        ("N <-", "again ~ dpois(N); N <-"),  # data below a sum of indicators
        ("z[i] * p[i]", "z[i] * p[i] + (1 - z[i]) / 9"),  # a row that is left out may still be seen
        ("z[i] * p[i]", "z[i] * z[31 - i] * p[i]"),  # a state that feeds two individuals
        ("dbern(psi)", "dbern(psi * p[i])"),
        ("dbern(psi)", "dbern(1)"),
    ],
)
def test_near_misses_keep_all_their_rows(change):
    text = TEXT.format(effects=EFFECTS["normal"][0]).replace(*change)
    mcmc = planned(text, **{"again": 12} if "again" in text else {})
    assert mcmc._setup.plan.whole.latent[mcmc._setup.nodes("e")].all()


@pytest.mark.parametrize(
    ("effects", "always_valid"),
    [
        ("a[i] ~ dnorm(s, 4); e[i] ~ dnorm(0, a[i])", False),
        ("a[i] ~ dbern(s / 2); e[i] ~ dnorm(0, s * a[i])", False),
        ("a[i] ~ dgamma(s, 1); e[i] ~ dbern(a[i])", False),
        ("a[i] ~ dnorm(s, 4); e[i] ~ dunif(0, max(a[i], 0))", False),
        ("a[i] ~ dnorm(s, 4); e[i] ~ dnorm(0, sqrt(a[i]))", False),
        ("a[i] ~ dnorm(s, 4); e[i] ~ dnorm(log(a[i]), 1)", False),
        ("a[i] ~ dnorm(s, 4); e[i] ~ dbern(ilogit(a[i]^s))", False),
        ("a[i] ~ dpois(s); e[i] ~ dnorm(log(a[i]), 1)", False),
        ("a[i] ~ dpois(s); e[i] ~ dnorm(t[a[i] + 1], 1)", False),
        ("a[i] ~ dbin(s / 2, 2); e[i] ~ dnorm(t[a[i] + 1], 1)", False),
        ("a[i] ~ dcat(t[]); e[i] ~ dnorm(t[a[i]], t[a[i]])", True),
        ("a[i] ~ dpois(s) T(1, ); e[i] ~ dnorm(log(a[i]), a[i])", True),
        ("a[i] ~ dgamma(s, 1); e[i] ~ dnorm(log(a[i]) + sqrt(a[i]), 1 / a[i]^2)", True),
        ("a[i] ~ dnorm(s, 4); e[i] ~ dnorm(s * step(a[i]) + a[i]^3 / s, 1)", True),
        ("a[i] ~ dgamma(s, 1); e[i] ~ dnorm(0, a[i])", True),
        ("a[i] ~ dunif(0, s); e[i] ~ dunif(0, a[i])", True),
        ("a[i] ~ dnorm(s, 4); e[i] ~ dbern(ilogit(a[i]))", True),
        ("a[i] ~ dbern(s / 2); e[i] ~ dnorm(0, t[a[i] + 1])", True),
        ("a[i] ~ dbern(s / 2); e[i] ~ dnorm(0, exp(s * a[i]))", True),
    ],
)
def test_one_effect_must_not_make_another_invalid(effects, always_valid):
    text = TEXT.format(effects=f"{effects}; f[i] ~ dunif(0, 1); logit(p[i]) <- e[i] + f[i]")
    mcmc = planned(text + "for (k in 1:2) { t[k] ~ dgamma(1, 1) }")
    assert ("are carried" if always_valid else "invalid") in rewrites_of(mcmc)["included_only", "z"]


@pytest.mark.parametrize("law", ["dmnorm(ones, I)", "ddirch(ones)", "dmulti(ones, 3)"])
def test_vector_effects_stay_and_their_indicators_are_summed(law):
    effects = f"e[i, 1:2] ~ {law}; f[i] ~ dnorm(0, s); logit(p[i]) <- e[i, 1] - f[i] * e[i, 2]"
    mcmc = planned(TEXT.format(effects=effects), ones=np.ones(2), **{"I": np.eye(2)} if "I" in law else {})
    assert "is a vector" in rewrites_of(mcmc)["included_only", "z"]
    assert "summed out" in rewrites_of(mcmc)["sum_states", "z"]


def test_two_groups_are_carried_apart():
    text = """
        for (g in 1:2) {
          for (i in 1:20) { z[g, i] ~ dbern(g / 3); p[g, i] ~ dbeta(1, g); y[g, i] ~ dbin(z[g, i] * p[g, i], 2) }
        }
        N <- sum(z)
    """
    mcmc = crgraph.MCMC(model(text, y=np.zeros((2, 20))))
    assert repr(mcmc).count("of 20 rows never seen") == 2
    missed = [g / 3 * stats.betabinom.pmf(0, 2, 1, g) for g in (1, 2)]
    exact = np.convolve(*(stats.binom.pmf(range(21), 20, x / (x + 1 - g / 3)) for g, x in enumerate(missed, 1)))
    check_exact(run(mcmc, draws=20_000, monitor="N"), {"N": np.arange(41)}, lambda _: np.log(exact))


COMMUNITY = """
    psi ~ dunif(0, 1); s ~ dunif(0.2, 2)
    for (i in 1:30) {
      w[i] ~ dbern(psi); e[i] ~ dnorm(-s, 1 / s^2)
      for (j in 1:2) { z[i, j] ~ dbern(w[i] * ilogit(e[i])); y[i, j] ~ dbin(0.5 * z[i, j], 2) }
    }
    N <- sum(w[]); present <- sum(z[9:30, ])
"""
BY_SITE = np.column_stack([np.minimum(Y, 2), Y - np.minimum(Y, 2)])


def test_an_indicator_may_act_through_states_of_its_own():
    mcmc = crgraph.MCMC(model(COMMUNITY, y=BY_SITE))
    assert samplers_of(mcmc)["the unseen in w"] == {"included"}
    fit = run(mcmc, draws=60_000, monitor=["N", "s", "present"])
    scales, sizes = midpoints(0.2, 2, 60), np.arange(len(SEEN), SIZE + 1)
    there = np.array([EFFECTS["normal"][1](s)[:, 0] for s in scales])
    each = np.array([there * stats.binom.pmf(k, 2, 0.5) + (1 - there) * (k == 0) for k in range(3)])
    missed, seen = (each[0] ** 2).mean(axis=1), each[BY_SITE[: len(SEEN)].astype(int)].prod(axis=1).mean(axis=-1)
    logs = np.log(special.comb(sizes, len(SEEN)) * missed[:, None] ** (sizes - len(SEEN)) * seen.prod(axis=0)[:, None])
    check_exact(fit, {"s": scales, "N": sizes}, lambda *_: logs)
    absent = ((1 - there) ** 2).mean(axis=1) / missed  # from both sites, if it is included and never seen
    nowhere = (special.softmax(logs) * absent[:, None] ** (sizes - len(SEEN))).sum()
    check_probabilities(fit["present"], np.zeros(1), [nowhere])


@pytest.mark.parametrize(
    "change",
    [
        ("w[i] * ilogit(e[i])", "(0.1 + 0.9 * w[i]) * ilogit(e[i])"),  # a row that is left out may still be present
        ("0.5 * z[i, j]", "0.1 + 0.5 * z[i, j]"),
        ("0.5 * z[i, j]", "0.5 * max(z[i, j], z[31 - i, j])"),
        ("N <-", "again ~ dpois(1 + sum(z)); N <-"),
    ],
)
def test_near_misses_of_that_keep_all_their_rows(change):
    text = COMMUNITY.replace(*change)
    mcmc = crgraph.MCMC(model(text, y=BY_SITE, **{"again": 12} if "again" in text else {}))
    assert mcmc._setup.plan.whole.latent[mcmc._setup.nodes("e")].all()
