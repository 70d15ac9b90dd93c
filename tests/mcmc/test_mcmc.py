import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import model, run, samplers_of
from support.harness import check_probabilities

TEXT = """alpha ~ dnorm(0, 0.1); tau ~ dgamma(1, 1); sigma <- 1 / sqrt(tau); k ~ dpois(3); new ~ dnorm(alpha, tau)
for (i in 1:40) { e[i] ~ dnorm(alpha, tau); p[i] <- ilogit(e[i]); y[i] ~ dbin(p[i], 6 + k) }"""


@pytest.fixture
def mcmc():
    return crgraph.MCMC(model(TEXT, y=np.arange(40) % 6))


def test_printing_shows_node_sampler_and_reason(mcmc):
    rows = [[cell.strip() for cell in line.split("  ") if cell] for line in str(mcmc).splitlines()]
    assert rows[0] == ["node", "sampler", "why"]
    assert ["tau", "conjugate", "its conditional is gamma"] in rows
    assert ["new", "forward", "no data below it"] in rows
    assert ["alpha, tau", "interweave", "also moved with e[1:40]"] in rows


def test_assign_replaces_add_adds_and_remove_removes(mcmc):
    mcmc.assign(["alpha", "tau"], "block")
    assert samplers_of(mcmc)["alpha"] == samplers_of(mcmc)["tau"] == {"block"}
    mcmc.add("tau", "slice", width=2.0)
    assert samplers_of(mcmc)["tau"] == {"block", "slice"}
    mcmc.remove("tau", "block")
    assert (samplers_of(mcmc)["alpha"], samplers_of(mcmc)["tau"]) == ({"block"}, {"slice"})
    mcmc.assign("e[1:10]", "slice")
    assert "e[1:10] " in str(mcmc) and "e[11:40] " in str(mcmc)


def test_a_node_with_no_sampler_is_refused(mcmc):
    mcmc.remove("k")
    assert "none" in str(mcmc)
    with pytest.raises(crgraph.ModelError, match=r"(?s)k has no sampler.*fits: learned, random_walk, slice"):
        run(mcmc)


def test_a_node_with_no_data_below_can_be_given_a_sampler():
    mcmc = crgraph.MCMC(model("a ~ dnorm(0, 1); b ~ dnorm(a, 1)"))
    mcmc.assign("b", "random_walk")
    assert samplers_of(mcmc) == {"a": {"conjugate"}, "b": {"random_walk"}}
    check_probabilities(run(mcmc, draws=20_000)["b"], [0, 2**0.5], [0.5, 0.841345])
    with pytest.raises(crgraph.ModelError, match="forward cannot update b"):
        mcmc.add("b", "forward")


@pytest.mark.parametrize(
    ("nodes", "sampler", "options", "message"),
    [
        ("k", "block", {}, r"(?s)block cannot update k: k is discrete.*fits: learned, random_walk, slice"),
        ("e", "conjugate", {}, "not normal, gamma, beta, Dirichlet or Wishart"),
        ("alpha", "forward", {}, "has data below it"),
        ("k", "negbin_gibbs", {}, "dzerohist"),
        ("alpha", "slic", {}, "did you mean 'slice'"),
        ("alpah", "slice", {}, "did you mean 'alpha'"),
        ("sigma", "slice", {}, r"(?s)sigma is a formula.*computed from: tau"),
        ("y", "slice", {}, "y is data"),
        ("e[41]", "slice", {}, "lies outside e"),
        ("e[", "slice", {}, "not the name of a node"),
        ("alpha", "slice", {"widht": 1}, "did you mean 'width'"),
        ("e", "random_walk", {"moves": 0}, "positive whole number"),
    ],
)
def test_a_refused_choice_changes_nothing(mcmc, nodes, sampler, options, message):
    before = str(mcmc)
    with pytest.raises(crgraph.ModelError, match=message):
        mcmc.assign(nodes, sampler, **options)
    assert str(mcmc) == before


def test_the_seed_alone_fixes_the_draws(mcmc):
    one, three, other = (
        run(mcmc, chains=3, draws=300, seed=s, threads=t)["sigma"] for s, t in ((5, 1), (5, 3), (6, 3))
    )
    np.testing.assert_array_equal(one, three)
    assert len({*one[:, -1], *other[:, -1]}) == 6


def test_a_chosen_seed_repeats_the_run(mcmc):
    fit = run(mcmc, draws=50, seed=None)
    np.testing.assert_array_equal(run(mcmc, draws=50, seed=fit.seed)["alpha"], fit["alpha"])


def test_thinning_keeps_every_nth_iteration(mcmc):
    whole, thinned = (run(mcmc, draws=n, thin=thin, monitor="alpha")["alpha"] for n, thin in ((60, 1), (20, 3)))
    np.testing.assert_array_equal(thinned, whole[:, 2::3])


def test_monitors(mcmc):
    assert list(run(mcmc, draws=5)) == ["alpha", "tau", "sigma", "k", "new"]
    fit = run(mcmc, draws=5, monitor="p[2:3],e,y[1]")
    np.testing.assert_allclose(fit["p"][..., 1:3], 1 / (1 + np.exp(-fit["e"][..., 1:3])))
    assert np.isnan(fit["p"][..., 0]).all() and (fit["y[1]"] == 0).all()


def test_the_deviance_is_that_of_the_model_as_written():
    text = """p ~ dunif(0, 1); N ~ djeffreys(); n ~ dzerohist(N, (1 - p)^3); t ~ dexp(p); late ~ dinterval(t, 1)
        for (i in 1:n) { for (j in 1:i) { y[i, j] ~ dbin(p, 3) } }"""
    y = np.array([[1, 0, 0], [2, np.nan, 0], [1, 1, 3]])
    fit = run(model(text, n=3, y=y, late=1), draws=50, monitor="p,N,deviance")
    p, size = fit["p"][0], fit["N"][0]
    logs = np.log(special.perm(size, 3)) + 3 * (size - 3) * np.log1p(-p)
    logs += stats.binom.logpmf([[1], [2], [1], [1], [3]], 3, p).sum(axis=0)
    np.testing.assert_allclose(fit["deviance"][0], -2 * logs)


def test_a_missing_response_is_sampled():
    fit = run(model("p ~ dunif(0, 1); for (i in 1:4) { y[i] ~ dbern(p) }", y=[1, 1, 1, None]), monitor="y")
    check_probabilities(fit["y[4]"], [0], [0.2])


@pytest.mark.parametrize("settings", [{"chains": 0}, {"draws": 1.5}, {"warmup": -1}, {"seed": "a"}, {"draws": 10**12}])
def test_settings_are_checked(mcmc, settings):
    with pytest.raises(crgraph.ModelError, match=next(iter(settings))):
        run(mcmc, **settings)
