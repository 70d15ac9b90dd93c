"""MCMC on the marginal likelihood, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph import ModelWarning
from crgraph.results.mixing import error_of_mean
from support import model, rewrites_of, rewritten_density, run
from support.fitting import SURVIVAL, normal_mean, survival_data

pytestmark = pytest.mark.long
long = pytest.mark.long
Y = np.repeat([1, 2, 4, 0], [9, 5, 2, 24])
AUGMENTED = """a ~ dnorm(0, 1); s ~ dunif(0, 3); psi ~ dunif(0, 1); N <- sum(z)
for (i in 1:40) { z[i] ~ dbern(psi); e[i] ~ dnorm(a, sd = s); y[i] ~ dbin(z[i] * ilogit(e[i]), 4) }"""


def chances(y, a, s):
    return normal_mean(lambda e: stats.binom.pmf(np.asarray(y)[..., None], 4, special.expit(np.add.outer(a, e))), s)


def marginal(a, s, psi, y=Y, shift=0):
    return stats.norm.logpdf(a) - np.log(3) + np.log(psi * chances(y, a + shift, s) + (1 - psi) * (y == 0)).sum()


def integrated(text, integrate=True, **data):
    return crgraph.MCMC(model(text, **data), integrate=integrate)


def test_augmentation_becomes_the_marginal_likelihood():
    mcmc = integrated(AUGMENTED, y=Y)
    assert rewrites_of(mcmc)["integrate", "e"] == "integrated out, as 4 distinct integrals on 48 points"
    assert rewritten_density(mcmc, {"a": -0.4, "s": 1.3, "psi": 0.6}) == pytest.approx(
        marginal(-0.4, 1.3, 0.6), abs=1e-7
    )


def test_one_row_with_another_covariate_has_its_own_integral():
    x = 1.0 * (np.arange(40) == 30)
    mcmc = integrated(AUGMENTED.replace("ilogit(e[i])", "ilogit(e[i] + x[i])"), y=Y, x=x)
    assert "5 distinct" in rewrites_of(mcmc)["integrate", "e"]
    expected = marginal(-0.4, 1.3, 0.6, shift=x)
    assert rewritten_density(mcmc, {"a": -0.4, "s": 1.3, "psi": 0.6}) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("size", [15, 16, 29, 40])
def test_ordered_indicators(size):
    text = """a ~ dnorm(0, 1); N ~ ddiscunif(1, 40)
    for (i in 1:40) { e[i] ~ dnorm(a, 1); y[i] ~ dbin(step(N - i) * ilogit(e[i]), 4) }"""
    expected = stats.norm.logpdf(0.3) - np.log(40) + np.log(chances(Y[:size], 0.3, 1)).sum() if size >= 16 else -np.inf
    assert rewritten_density(integrated(text, y=Y), {"a": 0.3, "N": size}) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("rows", [2, 8])
def test_ordered_rows_that_share_an_effect(rows):
    text = f"""a ~ dnorm(0, 1); N ~ ddiscunif(1, 40); for (g in 1:{40 // rows}) {{ e[g] ~ dnorm(a, 4) }}
    for (i in 1:40) {{ y[i] ~ dbin(step(N - i) * ilogit(e[group[i]]), 4) }}"""
    mcmc, included = integrated(text, y=Y, group=np.arange(40) // rows + 1), np.arange(40)[:, None] < 29

    def at(e):
        return stats.binom.pmf(Y[:, None], 4, included * special.expit(0.3 + e)).reshape(-1, rows, len(e)).prod(axis=1)

    expected = stats.norm.logpdf(0.3) - np.log(40) + np.log(normal_mean(at, 0.5)).sum()
    assert mcmc._setup.plan.rewritten.integrated
    assert rewritten_density(mcmc, {"a": 0.3, "N": 29}) == pytest.approx(expected, abs=1e-4)


def test_an_effect_that_the_count_of_ordered_rows_depends_on_stays():
    text = """a ~ dnorm(0, 1); N ~ dpois(20 * exp(e[40]))
    for (i in 1:40) { e[i] ~ dnorm(a, 1); y[i] ~ dbin(step(N - i) * ilogit(e[i]), 4) }"""
    mcmc = integrated(text, y=Y)
    assert "N is unknown and depends on them" in rewrites_of(mcmc)["integrate", "e"]
    assert "of 23 rows" in rewrites_of(mcmc)["included_only", "N"]


def test_parameters_that_the_prior_of_the_effects_rules_out_stay_ruled_out():
    text = "a ~ dunif(0, 1); b ~ dunif(0, 1); for (i in 1:12) { e[i] ~ dunif(a, b); y[i] ~ dbern(e[i]) }"
    mcmc = integrated(text, "e", y=np.ones(12))
    assert rewritten_density(mcmc, {"a": 0.2, "b": 0.6}) == pytest.approx(12 * np.log(0.4))
    assert rewritten_density(mcmc, {"a": 0.6, "b": 0.2}) == -np.inf


@pytest.mark.parametrize(
    ("unknown", "rows", "values"),
    [
        ("N ~ dcat(flat)", "z[i] <- step(N - i)", {"N": 20}),
        ("psi ~ dunif(0, 1)", "z[i] ~ dbern(psi)", {"psi": 0.5}),
        ("", "z[i] <- 1 - x[i]", {}),
    ],
)
def test_an_effect_that_no_data_read_still_rules_out_its_invalid_parameters(unknown, rows, values):
    text = f"""b ~ dunif(-3, 3)
    {unknown}
    for (i in 1:40) {{ {rows}; e[i] ~ dnorm(0, 1 + b * x[i]); y[i] ~ dbin(z[i] * ilogit(e[i]), 4) }}"""
    mcmc = integrated(text, "e", y=Y, x=np.arange(40) == 35, **{"flat": np.ones(40)} if "N" in values else {})
    assert np.isfinite(rewritten_density(mcmc, {"b": -0.5} | values))
    assert rewritten_density(mcmc, {"b": -2.0} | values) == -np.inf


def test_a_row_that_is_left_out_counts_only_where_one_effect_leaves_the_other_valid():
    text = """m ~ dunif(-1, 1); psi ~ dunif(0, 1)
    for (i in 1:40) { z[i] ~ dbern(psi); s[i] ~ dnorm(m, 1); e[i] ~ dnorm(0, sd = s[i])
                      y[i] ~ dbern(z[i] * ilogit(e[i])) }"""
    mcmc = integrated(text, ["s", "e"], y=Y > 0)
    half_are_valid = 40 * np.log(0.5) + 16 * np.log(0.3) + 24 * np.log(0.7) - np.log(2)
    assert rewritten_density(mcmc, {"m": 0.0, "psi": 0.6}) == pytest.approx(half_are_valid)


def test_points_at_which_the_data_have_no_density_add_nothing_to_an_integral():
    text = "s ~ dunif(0, 1); for (i in 1:12) { e[i] ~ dnorm(1.5, sd = s); y[i] ~ dbern(ilogit(log(e[i]))) }"
    mcmc = integrated(text, "e", y=np.ones(12))
    chance = stats.norm(1.5, 0.4).expect(lambda e: e / (1 + e), lb=0)
    assert rewritten_density(mcmc, {"s": 0.4}) == pytest.approx(12 * np.log(chance), abs=1e-3)


def test_a_class_that_acts_only_inside_a_search_for_a_quantile():
    text = """w ~ dunif(0, 1)
    for (i in 1:12) { g[i] ~ dbern(w); e[i] ~ dnormmix(means[g[i] + 1, ], ones, ones); y[i] ~ dpois(exp(e[i])) }"""
    y = np.arange(12) % 5
    mcmc = integrated(text, "e", y=y, means=[[-1, 0], [1, 2]], ones=[1, 1])
    each = [normal_mean(lambda e, m=m: stats.poisson.pmf(y[:, None], np.exp(m + e)), 1) for m in (-1, 0, 1, 2)]
    expected = np.log(np.array([0.35, 0.35, 0.15, 0.15]) @ each).sum()
    assert rewritten_density(mcmc, {"w": 0.3}) == pytest.approx(expected, abs=1e-3)


def test_an_effect_that_two_rows_share_and_states_inside():
    y = np.random.default_rng(1).binomial(3, 0.3, 24) * (np.arange(24) % 3 > 0)
    text = """s ~ dunif(0, 3); for (g in 1:12) { e[g] ~ dnorm(0, sd = s) }
    for (i in 1:24) { z[i] ~ dbern(ilogit(e[group[i]])); y[i] ~ dbin(0.3 * z[i], 3) }"""

    def at(e):
        psi = special.expit(e)
        each = psi * stats.binom.pmf(y, 3, 0.3)[:, None] + (1 - psi) * (y == 0)[:, None]
        return each[:12] * each[12:]

    mcmc = integrated(text, y=y, group=np.arange(24) % 12 + 1)
    assert rewritten_density(mcmc, {"s": 1.1}) == pytest.approx(
        np.log(normal_mean(at, 1.1)).sum() - np.log(3), abs=1e-7
    )


def test_many_distinct_rows_leave_the_semi_complete_likelihood():
    x = np.r_[np.random.default_rng(1).normal(size=4500), np.zeros(100)]
    y = np.r_[np.ones(4500), np.zeros(100)]
    mcmc = integrated(AUGMENTED.replace("1:40", "1:4600").replace("ilogit(e[i])", "ilogit(e[i] + x[i])"), y=y, x=x)
    notes = [(note.nodes, note.text[:36]) for note in mcmc._setup.plan.rewritten.notes if note.rewrite == "integrate"]
    assert notes == [
        ("e[4501:4600]", "integrated out, as 1 distinct integr"),
        ("e[1:4500]", "not applied: their integrals would c"),
    ]
    values = {"a": -0.4, "s": 1.3, "psi": 0.6, "e": np.zeros(4600)}
    seen = stats.norm.logpdf(0, -0.4, 1.3) + np.log(0.6) + stats.binom.logpmf(1, 4, special.expit(x[:4500]))
    assert rewritten_density(mcmc, values) == pytest.approx(marginal(-0.4, 1.3, 0.6, y[4500:]) + seen.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "data", "reason"),
    [
        (SURVIVAL, survival_data(14, 4), "3 effects would be in one integral"),
        (
            "s ~ dexp(1); for (i in 1:5) { e[i] ~ dnorm(0, s); k[i] ~ dgeom(ilogit(e[i])); y[i] ~ dnorm(k[i], 1) }",
            {"y": np.ones(5)},
            "k[1] is unknown and depends on them",
        ),
        ("s ~ dexp(1); for (i in 1:5) { e[i] ~ dnorm(0, s) }; y ~ dnorm(sum(e), 1)", {"y": 1}, "5 effects would be"),
    ],
)
def test_what_cannot_be_integrated_is_left(text, data, reason):
    mcmc = integrated(text, **data)
    assert not mcmc._setup.plan.rewritten.integrated and reason in repr(mcmc)


def test_an_effect_with_a_sampler_of_the_users_stays():
    mcmc = integrated(AUGMENTED, y=Y)
    mcmc.assign("e", "slice")
    assert not mcmc._setup.plan.rewritten.integrated


def test_it_is_suggested_only_where_it_pays():
    assert "e[1:40] could be integrated out" in repr(integrated(AUGMENTED, False, y=Y))
    assert "could be" not in repr(integrated(AUGMENTED, y=Y))
    distinct = AUGMENTED.replace("ilogit(e[i])", "ilogit(e[i] + x[i])")
    assert "could be" not in repr(integrated(distinct, False, y=Y, x=np.linspace(0, 1, 40)))


def within_error(draws, expected):
    return abs(draws.mean() - expected) < 4.5 * error_of_mean(draws)


def test_the_posterior_and_the_effects_drawn_back():
    text = AUGMENTED.replace("s ~ dunif(0, 3); psi ~ dunif(0, 1)", "s <- 2.5; psi <- 0.6")
    fit = run(integrated(text, y=Y), draws=100_000, monitor="a,N,e[1],e[16],e[40],z[40]")
    a, e = np.linspace(-4, 3, 141)[:, None], np.linspace(-16, 16, 801)
    posterior = special.softmax([marginal(x, 2.5, 0.6) for x in a.ravel()])
    unseen = 0.6 * chances(0, a.ravel(), 2.5)
    assert within_error(fit["a"], posterior @ a.ravel()) and 0 < fit.integration_error < 0.005
    assert within_error(fit["N"], 16 + 24 * posterior @ (unseen / (unseen + 0.4)))
    for node, y in (("e[1]", 1), ("e[16]", 4), ("e[40]", 0)):
        weights = stats.norm.pdf(e, a, 2.5) * (0.6 * stats.binom.pmf(y, 4, special.expit(e)) + 0.4 * (y == 0))
        weights = posterior @ (weights / weights.sum(axis=1, keepdims=True))
        mean = weights @ e
        assert within_error(fit[node], mean) and within_error((fit[node] - mean) ** 2, weights @ (e - mean) ** 2)
    assert len(np.unique(fit["e[1]"])) == 100_000
    left_out = (fit["e[40]"] - fit["a"])[fit["z[40]"] == 0]
    assert stats.kstest(left_out, stats.norm(0, 2.5).cdf).pvalue > 1e-4


@long
def test_places_are_drawn_back_in_two_dimensions():
    text = """q ~ dunif(0.4, 0.6); for (i in 1:10) { s[i, 1] ~ dunif(0, 4); s[i, 2] ~ dunif(-1, 2)
    y[i] ~ dbern(q * exp(-(s[i, 1] - 1)^2 - 3 * (s[i, 2] - s[i, 1] / 2)^2)) }"""
    fit = run(integrated(text, y=np.ones(10)), draws=100_000, monitor="s[3,1],s[3,2]")
    across, down = np.meshgrid((np.arange(800) + 0.5) / 200, (np.arange(600) + 0.5) / 200 - 1)
    weights = special.softmax(-((across - 1) ** 2) - 3 * (down - across / 2) ** 2)
    for power in ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1)):
        expected = (weights * across ** power[0] * down ** power[1]).sum()
        assert within_error(fit["s[3,1]"] ** power[0] * fit["s[3,2]"] ** power[1], expected), power


SHARP = (
    "m ~ dnorm(0, 1); s ~ dunif(0.5, 2); for (i in 1:12) { e[i] ~ dnorm(m, sd = s); y[i] ~ dnorm(e[i], sd = error) }"
)


@long
def test_a_pilot_refines_the_grid():
    y = np.random.default_rng(1).normal(size=12)
    fit = run(mcmc := integrated(SHARP, y=y, error=0.1), draws=20_000)
    assert int(rewrites_of(mcmc)["integrate", "e"].split()[-2]) > 100 and fit.integration_error < 0.05
    m, s = np.meshgrid(np.linspace(-2, 2, 201), np.linspace(0.505, 1.995, 150))
    weights = special.softmax(
        stats.norm.logpdf(m) + stats.norm.logpdf(y[:, None, None], m, np.hypot(s, 0.1)).sum(axis=0)
    )
    assert within_error(fit["s"], (weights * s).sum()) and within_error(fit["m"], (weights * m).sum())


@long
def test_an_error_that_no_grid_cures_is_reported():
    with pytest.warns(ModelWarning, match="the integrals are not accurate"):
        run(integrated(SHARP, y=np.random.default_rng(1).normal(size=12), error=0.001), draws=200)


def test_a_run_says_when_it_found_nothing():
    with pytest.warns(ModelWarning, match="nothing was integrated, so this was an ordinary run"):
        run(integrated("p ~ dunif(0, 1); y ~ dbin(p, 9)", y=4), draws=100)
