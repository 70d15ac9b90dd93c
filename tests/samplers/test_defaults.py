import numpy as np
import pytest
from scipy import stats

import crgraph
from crgraph.samplers.metropolis import fill_uniform
from support import model, run, samplers_of
from support.harness import check_exact, midpoints

DATA = {"y": [1, 2], "x": [0.5, 2.0], "a": [1, 1, 1]}


def sampler_of_b(text):
    subject = model(text, **{name: x for name, x in DATA.items() if f"{name}[" in text})
    return samplers_of(crgraph.MCMC(subject, no_rewrite="sum_states"))["b"]


@pytest.mark.parametrize(
    "text",
    [
        "b ~ dexp(1); for (i in 1:2) { y[i] ~ dpois(b * x[i]) }",
        "b ~ dgamma(1, 1); s <- 1 / sqrt(b); for (i in 1:2) { y[i] ~ dnorm(0, sd = s) }",
        "b ~ dunif(0, 1); for (i in 1:2) { y[i] ~ dnegbin(b, 3) }",
        "for (k in 1:2) { b[k] ~ dnorm(0, 1) }; for (i in 1:2) { y[i] ~ dlnorm(inprod(b[], x[]), 1) }",
        "for (k in 1:2) { b[k, 1:3] ~ ddirch(a[]) }; z ~ dcat(x[]); for (i in 1:2) { y[i] ~ dcat(b[z, ]) }",
    ],
)
def test_conjugacy_is_found(text):
    assert sampler_of_b(text) == {"conjugate"}


@pytest.mark.parametrize(
    "text",
    [
        "b ~ dexp(1); for (i in 1:2) { y[i] ~ dpois(b + x[i]) }",
        "b ~ dexp(1); for (i in 1:2) { y[i] ~ dunif(0, b) }",
        "b ~ dexp(1); for (i in 1:2) { y[i] ~ dpois(b) T(1, ) }",
        "b ~ dexp(1); for (i in 1:2) { y[i] ~ dbin(b, 2) }",
        "b ~ dgamma(1, 1) T(1, ); for (i in 1:2) { y[i] ~ dpois(b) }",
        "b ~ dunif(0, 1); for (i in 1:2) { y[i] ~ dbin(b / 2, 3) }",
        "b ~ dunif(0, 1); for (i in 1:2) { y[i] ~ dbin(b * b, 3) }",
        "b ~ dnorm(0, 1); for (i in 1:2) { y[i] ~ dnorm(b * b, 1) }",
        "b ~ dnorm(0, 1); for (i in 1:2) { y[i] ~ dnorm(b * step(b), 1) }",
        "for (k in 1:2) { b[k] ~ dnorm(0, 1); y[k] ~ dnorm(b[1 + step(b[2] - b[1])], 1) }",
        "b ~ dnorm(1, 1); for (i in 1:2) { y[i] ~ dnorm(0, b) }",
        "b[1:3] ~ ddirch(a[]); for (i in 1:2) { y[i] ~ dcat(b[1:2]) }",
        "b[1:3] ~ ddirch(a[]); y[1] ~ dcat(b[1:2]); y[2] ~ dcat(b[2:3])",
        "b[1:3] ~ ddirch(a[]); for (i in 1:2) { y[i] ~ dcat(b[] * b[]) }",
    ],
)
def test_near_misses_are_not_conjugate(text):
    assert "conjugate" not in sampler_of_b(text)


def test_a_long_recursion_does_not_blow_up_the_search():
    text = "b ~ dnorm(0, 1); m[1] <- b; for (t in 2:300) { m[t] <- (m[t - 1] + m[t - 1]) / 2 }; y ~ dnorm(m[300], 1)"
    assert run(model(text, y=2), draws=4000)["b"].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [("dnorm(0, sd = s)", lambda s: stats.norm(0, s)), ("dlogis(0, s)", lambda s: stats.logistic(0, 1 / s))],
)
@pytest.mark.long
def test_interweaving_keeps_a_scale_valid_when_its_prior_does_not(law, frozen):
    text = f"s ~ dunif(-1, 2); z ~ dbern(0.5); for (i in 1:3) {{ e[i] ~ {law}; y[i] ~ dnorm(z * e[i], 1) }}"
    subject = model(text, y=[1, 1, 1])
    assert "interweave" in samplers_of(subject)["s"]

    def log_density(s, z):
        spread = sum(frozen(s).pdf(e) * stats.norm.pdf(1, e) for e in midpoints(-7, 9, 4000)) * 16 / 4000
        return 3 * np.log(np.where(z, spread, stats.norm.pdf(1)))

    check_exact(run(subject, draws=60_000), {"s": midpoints(0, 2, 100), "z": np.arange(2)}, log_density)


def test_an_indicator_whose_densities_both_underflow():
    fit = run(model("z ~ dbern(0.5); y ~ dnorm(z / 100, 1)", y=100), draws=20_000)
    assert fit["z"].mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=4.5 * 0.44 / 20_000**0.5)


@pytest.mark.parametrize("sampler", ["learned", "transfer", "pairwise"])
@pytest.mark.parametrize("start", [[0.5, 0.5, 0], [1, 0, 0], [0, 0.5, 0.5]])
def test_a_share_that_starts_at_0_leaves_it(sampler, start):
    mcmc = crgraph.MCMC(model("q[1:3] ~ ddirch(a); y ~ dbin(q[3] / 2 + 0.25, 4)", y=3, a=[1, 1, 1]))
    mcmc.assign("q", sampler)
    fit = run(mcmc, draws=20_000, inits={"q": start})
    check_exact(fit, {"q[3]": midpoints(0, 1)}, lambda q: np.log(1 - q) + stats.binom.logpmf(3, 4, q / 2 + 0.25))


@pytest.mark.parametrize(
    ("text", "nodes", "sampler", "message"),
    [
        ("a ~ dnorm(0, 1); b ~ dnorm(0, 1); y ~ dsum(a, b)", "a,b", "block", "a is a term of a dsum"),
        ("a ~ dpois(1); b ~ dpois(1); y ~ dsum(a, b)", "a,b", "learned", "a is a term of a dsum"),
        ("G ~ ddiscunif(1, 3); w[1:3] ~ dshares(G); y ~ dnorm(w[1], 1)", "G", "learned", "G can move only together"),
        ("N ~ dpois(2); z[1:3] ~ dsubset(N); y ~ dnorm(z[1], 1)", "N", "learned", "N can move only together"),
    ],
)
def test_a_joint_sampler_refuses_nodes_that_it_could_not_move(text, nodes, sampler, message):
    mcmc = crgraph.MCMC(model(text, y=1))
    with pytest.raises(crgraph.ModelError, match=message):
        mcmc.assign(nodes, sampler)


def test_uniforms_in_bulk_are_uniform_and_unrelated():
    import numba

    @numba.njit
    def fill(rng, rows):
        for row in rows:
            fill_uniform(rng, row)

    rows = np.empty((20_000, 17))
    fill(np.random.default_rng(1), rows)
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 1e-3
    for a, b in ((rows[:, 0], rows[:, 1]), (rows[1:, 5], rows[:-1, 5])):
        assert stats.chisquare(np.histogram2d(a, b, 12)[0].ravel()).pvalue > 1e-3


def test_scouts_leave_a_false_peak_but_not_a_true_one():
    def share_on_the_right(log_odds):
        text = f"""for (k in 1:4) {{ x[k] ~ dt(0, 1, 4) }}
            one ~ dbern(exp(-30 * (x[1] + 1.5)^2) * {np.exp(-log_odds)} / 2 + exp(-30 * (x[1] - 1.5)^2) / 2)
            y ~ dnorm(sum(x[]), 0.01)"""
        fit = run(model(text, one=1, y=0), chains=20, warmup=1, draws=1, monitor="x[1]")
        return (fit["x[1]"] > 0).mean()

    assert share_on_the_right(25) == 1 and 0.1 < share_on_the_right(0) < 0.9
