import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import model, run, samplers_of, tightly_bounded
from support.harness import check_exact, midpoints

SEEN = 12
PRIORS = {
    "djeffreys()": lambda n: -np.log(n),
    "dpowerlaw(0)": lambda n: 0 * n,
    "dpowerlaw(0.4)": lambda n: -0.4 * np.log(n),
    "dpowerlaw(4)": lambda n: -4 * np.log(n),
    "ddiscunif(0, 45)": lambda n: stats.randint.logpmf(n, 0, 46),
    "dpois(30)": lambda n: stats.poisson.logpmf(n, 30),
    "dnegbin(0.1, 3.5)": lambda n: stats.nbinom.logpmf(n, 3.5, 0.1),
    "dbin(0.4, 70)": lambda n: stats.binom.logpmf(n, 70, 0.4),
    "dbetabin(2, 3, 70)": lambda n: stats.betabinom.logpmf(n, 70, 2, 3),
}


def zero_history(size, pzero, seen=SEEN):
    return special.gammaln(size + 1) - special.gammaln(size - seen + 1) + (size - seen) * np.log(pzero)


def with_unknown_pzero(prior):
    return model(f"q ~ dbeta(6, 20); N ~ {prior}; n ~ dzerohist(N, q)", n=SEEN)


def joint(log_prior, low=SEEN, high=900):
    axes = {"N": np.arange(low, high + 1), "q": midpoints(0, 1)}
    return axes, lambda size, q: log_prior(size) + stats.beta.logpdf(q, 6, 20) + zero_history(size, q)


@tightly_bounded
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("truncation", "low", "high"), [("", SEEN, 900), ("T(17, 24)", 17, 24)])
def test_matches_enumeration_under_each_prior(prior, truncation, low, high):
    subject = with_unknown_pzero(f"{prior} {truncation}")
    assert samplers_of(subject)["N"] - {"learned"} == {"negbin_gibbs"}
    check_exact(run(subject, draws=30_000, monitor="N,q"), *joint(PRIORS[prior], low, high))


def test_pzero_is_not_taken_for_a_size():
    assert samplers_of(model("q ~ dbeta(1, 1); n ~ dzerohist(20, q)", n=SEEN)) == {"q": {"conjugate"}}


@tightly_bounded
@pytest.mark.parametrize(("prior", "seen"), [("ddiscunif(0, 10)", 0), ("djeffreys() T(, 10)", 2)])
def test_a_pzero_of_one_is_valid_when_n_is_bounded(prior, seen):
    fit = run(model(f"z ~ dbern(0.5); N ~ {prior}; n ~ dzerohist(N, 1 - 0.3 * z)", n=seen), draws=20_000)
    check_exact(
        fit,
        {"N": np.arange(seen, 11), "z": np.arange(2)},
        lambda size, z: zero_history(size, 1 - 0.3 * z, seen) - (np.log(size) if seen else 0),
    )


def test_a_wrong_prior_is_caught():
    with pytest.raises(crgraph.WrongPosterior, match="should be"):
        check_exact(run(with_unknown_pzero("djeffreys()"), draws=30_000, monitor="N,q"), *joint(PRIORS["dpowerlaw(0)"]))


@pytest.mark.parametrize("change", ["add", "assign"])
def test_n_stays_in_the_state_when_another_sampler_has_it(change):
    mcmc = crgraph.MCMC(with_unknown_pzero("djeffreys()"))
    assert "summed out" in repr(mcmc)
    getattr(mcmc, change)("N", "slice")
    assert "summed out" not in repr(mcmc)
    check_exact(run(mcmc, draws=60_000, monitor="N,q"), *joint(PRIORS["djeffreys()"]))


@pytest.mark.parametrize(
    ("prior", "low", "high"), [("dpois(5) T(900, )", 900, 920), ("djeffreys() T(5000, )", 5000, 5100)]
)
def test_truncation_so_far_out_that_its_mass_underflows(prior, low, high):
    fit = run(model(f"N ~ {prior}; n ~ dzerohist(N, 0.6)", n=SEEN), draws=200_000, monitor="N")
    log_prior = (lambda n: stats.poisson.logpmf(n, 5)) if "pois" in prior else PRIORS["djeffreys()"]
    sizes = np.arange(low, high)
    weights = special.softmax(log_prior(sizes) + zero_history(sizes, 0.6))
    spread = np.sqrt(weights @ (sizes - weights @ sizes) ** 2)
    assert fit["N"].mean() == pytest.approx(weights @ sizes, abs=4.5 * spread / 200_000**0.5)


@pytest.mark.parametrize("sampler", [None, "conjugate"])
def test_groups_that_share_a_hyperparameter(sampler):
    text = "lambda ~ dgamma(4, 0.2); for (g in 1:2) { N[g] ~ dpois(lambda); n[g] ~ dzerohist(N[g], q[g]) }"
    mcmc = crgraph.MCMC(model(text, n=[9, 0], q=[0.4, 0.8]))
    if sampler:
        mcmc.assign("lambda", sampler)
    assert ("summed out" in repr(mcmc)) == (sampler is None)
    check_exact(
        run(mcmc, draws=40_000),
        {"lambda": midpoints(0, 50, 250), "N[1]": np.arange(9, 60), "N[2]": np.arange(70)},
        lambda mean, a, b: (
            stats.gamma.logpdf(mean, 4, scale=5)
            + stats.poisson.logpmf(a, mean)
            + stats.poisson.logpmf(b, mean)
            + zero_history(a, 0.4, 9)
            + zero_history(b, 0.8, 0)
        ),
    )


def test_other_data_on_n_rule_it_out():
    subject = model("N ~ djeffreys(); n ~ dzerohist(N, 0.5); y ~ dbin(0.2, N)", n=SEEN, y=9)
    assert samplers_of(subject)["N"] == {"slice"}
    check_exact(
        run(subject, draws=20_000),
        {"N": np.arange(SEEN, 300)},
        lambda size: -np.log(size) + zero_history(size, 0.5) + stats.binom.logpmf(9, size, 0.2),
    )


@pytest.mark.long
def test_ranks_of_the_truth_are_uniform():
    rng, ranks = np.random.default_rng(1), []
    for seed in range(120):
        q, size = rng.beta(3, 3), rng.poisson(25)
        seen = rng.binomial(size, 1 - q)
        text = "q ~ dbeta(3, 3); N ~ dpois(25); n ~ dzerohist(N, q); all ~ dbin(1 - q, n)"
        fit = run(model(text, n=seen, all=seen), warmup=100, draws=99, thin=3, seed=seed)
        ranks.append([(fit["q"] < q).sum(), (fit["N"] + rng.random(99) < size + rng.random()).sum()])
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 20, minlength=5)).pvalue > 1e-3
