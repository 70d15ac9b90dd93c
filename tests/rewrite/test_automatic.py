"""What the user is told of the rewrites, and can decide about them."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import crgraph
from crgraph.cli import main
from support import model, rewrites_of, rewritten_density, run, samplers_of

Y = np.tile([0, 2, 0, 1], 10)
OCCUPANCY = "psi ~ dunif(0, 1); p ~ dunif(0, 1); for (i in 1:40) { z[i] ~ dbern(psi); y[i] ~ dbin(z[i] * p, 3) }"


def occupancy(more="", no_rewrite=False, **data):
    return crgraph.MCMC(model(f"{OCCUPANCY}\n{more}", y=Y, **data), no_rewrite=no_rewrite)


def test_each_rewrite_is_named():
    assert rewrites_of(mcmc := occupancy()) == {
        ("sum_states", "z"): "summed out, as 1 distinct sum",
        ("merge_rows", "z"): "20 terms merged into 1",
        ("merge_rows", "y"): "20 terms merged into 2",
    }
    assert "z[1:40]" in repr(mcmc) and "summed out" in repr(mcmc)


@pytest.mark.parametrize(("off", "left"), [(True, set()), ("merge_rows", {"sum_states"}), (["sum_states"], set())])
def test_they_can_be_turned_off(off, left):
    assert {name for name, _ in rewrites_of(occupancy(no_rewrite=off))} == left


@pytest.mark.parametrize(
    ("flags", "shown", "absent"),
    [
        ("", "included_only", "binary"),
        ("--no-rewrite", "binary", "rewrite"),
        ("--no-rewrite --seed 1", "binary", "rewrite"),
        ("--no-rewrite included_only", "sum_states", "included"),
        ("--no-rewrite=included_only --no-rewrite sum_states,merge_rows", "binary", "rewrite"),
        ("--no-rewrite sum_state", "sum_states", "sampler"),
    ],
)
def test_the_flag(flags, shown, absent):
    output = CliRunner().invoke(main, ["check", "hares_cdr", *flags.split()]).output
    assert shown in output and absent not in output.partition("\n")[2]  # the first line holds a path


def test_a_node_with_the_users_sampler_stays():
    (mcmc := occupancy()).assign("z[1]", "binary")
    assert samplers_of(mcmc)["z"] == {"binary"}
    assert "z[1] cannot be summed" in rewrites_of(mcmc)["sum_states", "z"]


def test_a_rewrite_gives_way_to_a_sampler_that_it_would_defeat():
    (mcmc := occupancy()).assign("psi", "conjugate")
    assert "conjugate, your choice for psi" in rewrites_of(mcmc)["sum_states", "z"]
    mcmc.assign("psi", "slice")
    assert "z" not in samplers_of(mcmc)


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ("x ~ dnorm(z[3], 1); one ~ dpois(exp(x))", "x is unknown and depends on them"),
        ("one ~ dpois(sum(z))", "too many values"),
    ],
)
def test_a_near_miss_is_explained(more, reason):
    assert reason in rewrites_of(occupancy(more, one=1))["sum_states", "z"]


def test_a_change_point_in_a_long_series_is_left_alone():
    text = "b ~ dnorm(0, 1); k ~ dcat(x[]); for (i in 1:1500) { y[i] ~ dnorm(b * step(i - k) * (x[i] - x[k]), 1) }"
    mcmc = crgraph.MCMC(model(text, x=np.arange(1, 1501), y=np.arange(1500)))
    assert "too many values" in rewrites_of(mcmc)["sum_states", "k"]


def test_a_long_chain_does_not_underflow():
    text = """p ~ dunif(0, 1); z[1] ~ dbern(0.5)
    for (t in 2:400) { z[t] ~ dbern(0.2 + 0.7 * z[t - 1]) }
    for (t in 1:400) { y[t] ~ dnorm(p * z[t], 1) }"""
    y, moves = np.random.default_rng(1).normal(size=400) * 50, np.log([[0.8, 0.2], [0.1, 0.9]])
    forward = np.log(0.5) + stats.norm.logpdf(y[0], [0, 0.7])
    for value in y[1:]:
        forward = special.logsumexp(forward[:, None] + moves, axis=0) + stats.norm.logpdf(value, [0, 0.7])
    assert rewritten_density(crgraph.MCMC(model(text, y=y)), {"p": 0.7}) == pytest.approx(special.logsumexp(forward))


def test_rows_are_merged_only_if_their_covariates_agree():
    x = np.r_[np.zeros(39), 1e-3]
    mcmc = crgraph.MCMC(model("b ~ dnorm(0, 1); for (i in 1:40) { y[i] ~ dpois(exp(b + x[i])) }", x=x, y=Y * (Y < 1)))
    assert rewrites_of(mcmc) == {("merge_rows", "y"): "40 terms merged into 2"}
    assert rewritten_density(mcmc, {"b": 0.5}) == pytest.approx(stats.norm.logpdf(0.5) - np.exp(0.5 + x).sum(), 1e-12)


def test_normal_data_become_their_sufficient_statistics():
    y, group = 1e6 + np.random.default_rng(1).normal(size=40), np.r_[np.tile([1, 2, 2], 13), 3]
    text = "for (g in 1:3) { m[g] ~ dflat() }; s ~ dunif(0, 1); for (i in 1:40) { y[i] ~ dnorm(m[group[i]], sd = s) }"
    mcmc, means = crgraph.MCMC(model(text, y=y, group=group)), 1e6 + np.arange(3)
    assert rewrites_of(mcmc) == {("merge_rows", "y"): "40 terms merged into 6"}
    exact = stats.norm.logpdf(y, means[group - 1], 0.3).sum()
    assert rewritten_density(mcmc, {"m": means, "s": 0.3}) == pytest.approx(exact, rel=1e-9)


def test_conjugate_updates_count_merged_rows_in_full():
    text = """mu[1:2] ~ dmnorm(zero, I); W[1:2, 1:2] ~ dwish(I, 3); rate ~ dgamma(1, 1)
    for (i in 1:40) { a[i, 1:2] ~ dmnorm(mu, I); b[i, 1:2] ~ dmnorm(zero, W); y[i] ~ dpois(rate) }"""
    rows = np.column_stack([Y, Y % 2])
    mcmc = crgraph.MCMC(model(text, a=rows, b=rows, y=Y, zero=np.zeros(2), I=np.eye(2)))
    assert len(rewrites_of(mcmc)) == 3 and all("conjugate" in x for x in samplers_of(mcmc).values())
    fit, scale = run(mcmc, draws=4000), np.linalg.inv(np.eye(2) + rows.T @ rows)
    for draws, exact in (
        (fit["mu"][0, :, 0], stats.norm(Y.sum() / 41, 41**-0.5)),
        (fit["W"][0, :, 0, 0], stats.gamma(43 / 2, scale=2 * scale[0, 0])),
        (fit["rate"][0], stats.gamma(1 + Y.sum(), scale=1 / 41)),
    ):
        assert stats.kstest(draws, exact.cdf).pvalue > 1e-3


def test_the_deviance_is_that_of_the_states_drawn_back():
    fit = run(occupancy(), draws=50, monitor="deviance,z,p")
    expected = -2 * stats.binom.logpmf(Y, 3, fit["z"][0] * fit["p"][0][:, None]).sum(axis=1)
    np.testing.assert_allclose(fit["deviance"][0], expected)
