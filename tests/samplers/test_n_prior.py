"""Beyond the harness: the other shapes that N-prior data augmentation takes."""

from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import interpreted_density, model, run, samplers_of
from support.harness import check_exact, check_probabilities, midpoints

pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore:.*came within 5% of M"),  # the exact answers allow for M
]
MOST, SEEN, P = 40, 6, 0.3
Y = (np.arange(MOST) < SEEN) * 1
OBSERVED = "for (i in 1:40) { y[i] ~ dbern(0.3 * z[i]) }"
VARIANTS = [{}, {"undetected_only": False}, {"at_once": 4}, {"undetected_only": False, "at_once": 3, "moves": 7}]
each_variant = pytest.mark.parametrize("options", VARIANTS, ids=str)


def of_size(size, seen=SEEN, missed=1 - P):
    """Summed over the subsets of this size that hold all who were seen."""
    with np.errstate(divide="ignore"):
        return np.log(special.perm(size, seen)) + (size - seen) * np.log(missed)


def sampled(subject, options=None, nodes="N,z", **settings):
    mcmc = crgraph.MCMC(subject)
    if options is not None:
        mcmc.assign(nodes, "n_prior", **options)
    return run(mcmc, **{"draws": 30_000, **settings})


def test_density_and_draws():
    subject = model("N ~ dbin(0.5, 6); z[1:5] ~ dsubset(N)")
    for z, size, expected in [
        ([1, 0, 0, 1, 0], 2, np.log(15 / 64 / 10)),
        ([1, 0, 0, 1, 0], 3, -np.inf),
        ([2, 0, 0, 0, 0], 2, -np.inf),
    ]:
        values = {"z": z, "N": size}
        assert (subject.log_density(values), interpreted_density(subject, values)) == pytest.approx([expected] * 2)
    z = run(model("z[1:5] ~ dsubset(2)"), draws=20_000)["z"][0]
    subsets, counts = np.unique(z, axis=0, return_counts=True)
    assert len(subsets) == 10 and (subsets.sum(axis=1) == 2).all() and stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(
    ("prior", "log_prior"),
    [
        ("N ~ djeffreys() T(, 40)", lambda n: -np.log(np.maximum(n, 1))),
        ("N ~ dnegbin(0.25, 3)", lambda n: stats.nbinom.logpmf(n, 3, 0.25)),
        ("U ~ dpois(7); N <- 6 + U", lambda n: stats.poisson.logpmf(n - 6, 7)),
        ("A ~ dpois(3); B ~ dpois(9); N <- A + B", lambda n: stats.poisson.logpmf(n, 12)),
        ("for (k in 1:40) { w[k] <- equals(k, 3 * trunc(k / 3)) }; N ~ dcat(w)", lambda n: np.where(n % 3, -np.inf, 0)),
    ],
)
def test_any_prior_by_default(prior, log_prior):
    subject = model(f"{prior}; z[1:40] ~ dsubset(N); {OBSERVED}", y=Y)
    assert samplers_of(subject)["z"] == {"n_prior"}
    check_exact(sampled(subject), {"N": np.arange(MOST + 1)}, lambda n: log_prior(n) + of_size(n))


@each_variant
def test_groups_with_a_hyperparameter_and_some_indicators_as_data(options):
    text = """lambda ~ dgamma(16, 2); for (g in 1:2) { N[g] ~ dpois(lambda); z[g, 1:M[g]] ~ dsubset(N[g])
        for (i in 1:M[g]) { y[g, i] ~ dbern(0.3 * z[g, i]) } }"""
    z = np.full((2, MOST), np.nan)
    z[0, :4], z[0, -3:] = 1, 0
    check_exact(
        sampled(model(text, M=[40, 30], y=[Y, Y * (np.arange(MOST) < 2)], z=z), options),
        {"lambda": midpoints(0, 25, 100), "N[1]": np.arange(38), "N[2]": np.arange(31)},
        lambda mean, a, b: (
            stats.gamma.logpdf(mean, 16, scale=0.5)
            + stats.poisson.logpmf([a, b], mean).sum(axis=0)
            + of_size(a)
            + np.log(special.comb(MOST - a, 3))  # the three known to be absent
            + of_size(b, 2)
        ),
    )


@each_variant
def test_who_is_detected_changes_with_latent_counts(options):
    """Each visit is identified with chance 0.3, and the rest are only added up."""
    text = """N ~ dpois(3); z[1:16] ~ dsubset(N); total ~ dnorm(sum(visits[]), 1)
        for (i in 1:16) { visits[i] ~ dpois(0.8 * z[i]); named[i] ~ dbin(0.3, visits[i]) }"""
    subject, unnamed = model(text, total=5, named=np.arange(16) < 1), np.arange(40)[:, None]

    def log_density(size):
        rest = np.log((stats.poisson.pmf(unnamed, size * 0.8 * 0.7) * stats.norm.pdf(5, unnamed + 1)).sum(axis=0))
        return stats.poisson.logpmf(size, 3) + of_size(size, 1, np.exp(-0.24)) + rest

    check_exact(sampled(subject, options, monitor="N"), {"N": np.arange(17)}, log_density)


@each_variant
def test_unmarked_counts_that_all_share(options):
    text = "N ~ dpois(3); z[1:16] ~ dsubset(N); for (j in 1:2) { n[j] ~ dpois(j * sum(z[])) }"
    fit = sampled(model(text, n=[1, 4]), options, monitor="N")
    check_exact(
        fit,
        {"N": np.arange(17)},
        lambda x: stats.poisson.logpmf([[1], [4]], [x, 2 * x]).sum(axis=0) + stats.poisson.logpmf(x, 3),
    )


@pytest.mark.parametrize("size", ["3", "N"])
def test_a_move_may_pass_through_a_state_that_is_not_valid(size):
    w, subsets = np.linspace(0.3, 1, 8), np.array(list(product((0, 1), repeat=8)))
    text = f"N ~ ddiscunif(2, 4); z[1:8] ~ dsubset({size}); m <- inprod(z[], w[]) / {size}; c ~ dbin(2 * m - 1, 20)"
    subsets = subsets[np.isin(subsets.sum(axis=1), [3] if size == "3" else [2, 3, 4])]
    m = subsets @ w / subsets.sum(axis=1)
    weights = np.nan_to_num(stats.binom.pmf(8, 20, 2 * m - 1)) / special.comb(8, subsets.sum(axis=1))
    fit = sampled(model(text, w=w, c=8), monitor="m")
    check_probabilities(fit["m"], [0.66, 0.72], [weights[m <= cut].sum() / weights.sum() for cut in (0.66, 0.72)])


@pytest.mark.parametrize(
    "prior",
    [
        "lambda ~ dgamma(0.01, 0.01); all ~ dpois(lambda); N ~ dbin(0.8, all)",
        "A ~ dbin(0.5, 3); B ~ dpois(3); N <- A + B",
        "before ~ ddiscunif(0, 40); phi ~ dunif(0, 1); N ~ dbin(phi, before)",
    ],
)
def test_a_start_where_the_prior_draws_fewer_than_were_seen(prior):
    subject = model(f"{prior}; z[1:40] ~ dsubset(N); {OBSERVED}", y=np.arange(MOST) < 33)
    assert (sampled(subject, chains=4, warmup=0, draws=1, monitor="N")["N"] >= 33).all()


@pytest.mark.parametrize(
    "later", ["N[t] ~ dbin(0.5, N[t - 1])", "S[t] ~ dbin(0.5, N[t - 1]); R[t] ~ dpois(1); N[t] <- S[t] + R[t]"]
)
def test_a_start_where_counts_bound_each_other(later):
    seen = np.array([3, 5, 20, 33])
    surveys = "for (t in 1:4) { z[t, 1:40] ~ dsubset(N[t]); for (i in 1:40) { y[t, i] ~ dbern(z[t, i] / 2) } }"
    subject = model(f"N[1] ~ dpois(4); for (t in 2:4) {{ {later} }}; {surveys}", y=np.arange(40) < seen[:, None])
    assert (sampled(subject, chains=4, warmup=0, draws=1, monitor="N")["N"] >= seen).all()


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        (
            "N ~ dpois(3); for (i in 2:3) { y[i] ~ dbern(z[i] / 2) }",
            [1, 1, 0],
            r"z\[1\] starts at 1, but nothing reads",
        ),
        ("U ~ dpois(3); N <- 1 + U; for (i in 1:3) { y[i] ~ dbern(z[i] / 2) }", [1, 1, 0], r"dsubset\(N\)"),
        ("for (g in 1:3) { N[g] ~ dpois(1); y[g] ~ dpois(sum(z[g, ])) }", np.ones((3, 3)), "not clear which elements"),
    ],
)
def test_bare_indicators_whose_meaning_is_in_doubt_are_refused(text, start, message):
    with pytest.raises(crgraph.ModelError, match=message):
        sampled(crgraph.Model(f"model {{ {text} }}", {"y": [1, 1, 0]}, inits={"z": start}), {})


def test_bare_indicators_that_are_data_count_even_if_nothing_reads_them():
    text = "model { N ~ dpois(12); for (i in 7:40) { y[i] ~ dbern(0.3 * z[i]) } }"
    subject = crgraph.Model(text, {"y": Y, "z": np.where(Y, 1, np.nan)}, inits={"z": Y})
    check_exact(sampled(subject, {}), {"N": np.arange(MOST + 1)}, lambda n: stats.poisson.logpmf(n, 12) + of_size(n))


def test_a_count_of_survivors_and_recruits():
    text = """N[1] ~ dpois(10); S ~ dbin(0.6, N[1]); R ~ dpois(4); N[2] <- S + R
        for (t in 1:2) { z[t, 1:40] ~ dsubset(N[t]); for (i in 1:40) { y[t, i] ~ dbern(0.3 * z[t, i]) } }"""
    check_exact(
        sampled(model(text, y=[Y, Y]), monitor="N,S,R"),
        {"N[1]": np.arange(MOST + 1), "S": np.arange(26), "R": np.arange(16)},
        lambda n, s, r: (
            stats.poisson.logpmf(n, 10)
            + stats.binom.logpmf(s, n, 0.6)
            + stats.poisson.logpmf(r, 4)
            + of_size(n)
            + of_size(s + r)
        ),
    )


def test_a_fixed_size_swaps_individuals():
    p = np.array([0.5, 0.1, 0.8, 0.4])
    fit = sampled(model("z[1:4] ~ dsubset(2); for (i in 1:4) { y[i] ~ dbern(z[i] * p[i]) }", y=[1, 0, 0, 0], p=p))
    axes = {f"z[{i}]": np.arange(2) for i in (2, 3, 4)}
    check_exact(fit, axes, lambda *z: np.where(sum(z) == 1, np.tensordot(np.log1p(-p[1:]), z, 1), -np.inf))


@pytest.mark.parametrize("known", [False, True])
def test_indicators_with_only_initial_values(known):
    data = {"y": Y, **({"z": np.where(Y, 1, np.nan)} if known else {})}
    subject = crgraph.Model(f"model {{ N ~ dpois(12); {OBSERVED} }}", data, inits={"z": np.arange(MOST) < 15})
    with pytest.raises(crgraph.ModelError, match=r"(?s)it has only initial values.*N,z=n_prior"):
        run(subject)
    fit = sampled(subject, {}, monitor="N,z")
    assert (fit["z"].sum(axis=-1) == fit["N"]).all()
    check_exact(fit, {"N": np.arange(MOST + 1)}, lambda n: stats.poisson.logpmf(n, 12) + of_size(n))


@pytest.mark.parametrize("index", ["g, i", "i, g"])
def test_ragged_surveys_with_only_initial_values(index):
    text = f"""model {{ for (g in 1:2) {{ N[g] ~ dpois(5 * g)
        for (i in 1:M[g]) {{ y[g, i] ~ dbern(0.3 * z[{index}]) }} }} }}"""
    start = np.array([Y, Y]) if index == "g, i" else np.array([Y, Y]).T
    check_exact(
        sampled(crgraph.Model(text, {"y": [Y, Y], "M": [30, 40]}, inits={"z": start}), {}),
        {"N[1]": np.arange(31), "N[2]": np.arange(41)},
        lambda a, b: stats.poisson.logpmf(a, 5) + stats.poisson.logpmf(b, 10) + of_size(a) + of_size(b),
    )


@pytest.mark.parametrize("inits", [{"N": 31}, {"z": np.arange(MOST) < 31}])
def test_either_half_of_a_start_sets_the_other(inits):
    fit = sampled(
        model(f"N ~ dpois(12); z[1:40] ~ dsubset(N); {OBSERVED}", y=Y),
        {"moves": 1},
        inits=inits,
        warmup=0,
        draws=1,
        monitor="N,z",
    )
    assert abs(fit["N"] - 31) <= 1 and fit["z"].sum() == fit["N"]


@pytest.mark.parametrize("prior", ["dpois(45)", "ddiscunif(0, 40)"])
def test_warns_when_n_comes_near_m(prior):
    with pytest.warns(crgraph.ModelWarning, match=r"(?s)z\[1:40\] came within 5% of M = 40.*raise M"):
        sampled(model(f"N ~ {prior}; z[1:40] ~ dsubset(N); {OBSERVED}", y=Y), draws=2000)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("N ~ dpois(9); z[1:40] ~ dsubset(N)", ("N", "slice"), "N can move only together with the dsubset"),
        ("N ~ dpois(9); z[1:40] ~ dsubset(2 * N)", None, "must be a sum of single counts, and N is not one"),
        (
            "N ~ dpois(9); z[1:40] ~ dsubset(N); w[1:40] ~ dsubset(N); y[41] ~ dbern(w[1])",
            None,
            "count of more than one",
        ),
        (
            "N ~ dpois(9); z[1:40] ~ dsubset(N); k ~ dpois(1)",
            ("k", "n_prior"),
            "k is not a dsubset, nor the count of one",
        ),
        ("N ~ dpois(9); z ~ dsubset(N)", None, "nothing says how long z is"),
        ("z[1:40] ~ dsubset(41)", None, "N must be at most the length of the left side, 40"),
        ("z[1:40] ~ dsubset(3)", None, "the sum of the values must be N"),
        ("N ~ dpois(9)", None, r"z\[1:M\] ~ dsubset\(N\)"),
    ],
)
def test_faults(text, change, message):
    with pytest.raises(crgraph.ModelError, match=message):
        mcmc = crgraph.MCMC(model(f"{text}; {OBSERVED}", y=[*Y, 0]))
        if change:
            mcmc.assign(*change)
        run(mcmc)
