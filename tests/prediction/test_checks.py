"""Draws of the unknowns, pointwise log-likelihoods, criteria and predictive checks, against exact answers."""

import arviz_stats
import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.mcmc import kept_states
from crgraph.prediction.assessment import assessment
from crgraph.prediction.criteria import _by_point
from support import model, run

Y = np.random.default_rng(1).normal(1, 1, 25)
Y[0] = 4.5


@pytest.fixture(scope="module")
def normal():
    subject = model("mu ~ dnorm(0, 0.01); for (i in 1:25) { y[i] ~ dnorm(mu, 1) }", y=Y)
    return run(subject, chains=4, draws=4096, monitor="mu,deviance")


def posterior_of(y):
    return y.sum() / (len(y) + 0.01), 1 / (len(y) + 0.01)


@pytest.mark.parametrize("most", [8, 64])
@pytest.mark.parametrize("drawn", [0, 5, 8, 9, 64, 65, 1000])
def test_the_kept_states_hold_an_evenly_spaced_set(drawn, most):
    kept, gap = kept_states.kept_among(drawn, most), kept_states.gap_at(drawn, most)
    assert list(kept) == [d for d in range(1, drawn + 1) if d % kept_states.gap_at(d, most) == 0]
    assert set(range(gap, drawn + 1, gap)) <= set(kept) and min(drawn, most / 2) <= drawn // gap <= most


def test_pointwise_log_likelihoods_are_scipys(normal):
    found = normal.log_likelihood()
    mu = normal["mu"][:, found["draw"]]
    np.testing.assert_allclose(found, stats.norm.logpdf(Y, mu[..., None]), rtol=1e-12)
    np.testing.assert_allclose(-2 * found.sum("node"), normal["deviance"][:, found["draw"]])
    assert found.shape == (4, 1024, 25) and found["node"][3] == "y[4]"


def test_criteria_are_the_exact_ones(normal):
    found, (mean, variance) = normal.criteria(), posterior_of(Y)
    others = (posterior_of(np.delete(Y, i)) for i in range(len(Y)))
    loo = -2 * sum(stats.norm.logpdf(y, m, np.sqrt(1 + v)) for y, (m, v) in zip(Y, others, strict=True))
    p_waic = ((Y - mean) ** 2 * variance + variance**2 / 2).sum()
    waic = -2 * (stats.norm.logpdf(Y, mean, np.sqrt(1 + variance)).sum() - p_waic)
    mean_deviance = -2 * stats.norm.logpdf(Y, mean).sum() + len(Y) * variance
    # With 4,096 independent draws each has a Monte Carlo error of about 0.07.
    assert (found.loo, found.waic, found.dic) == pytest.approx((loo, waic, mean_deviance + 1), abs=0.25)
    assert (found.p_waic, found.p_dic) == pytest.approx((p_waic, 1), abs=0.2)
    assert "conditional on mu." in str(found) and "WAIC is unreliable" in str(found)


def test_loo_is_that_of_arviz_where_weights_have_tails():
    text = "for (i in 1:8) { e[i] ~ dnorm(0, 1); y[i] ~ dnorm(e[i], 1) }"
    fit = run(model(text, y=np.linspace(-3, 3, 8)), chains=4, draws=1000)
    with pytest.warns(UserWarning, match="Pareto"):
        theirs = arviz_stats.loo(fit.to_datatree(checks=True), reff=1, pointwise=True)
    ours, se = fit.criteria(), np.sqrt(8 * float(theirs.elpd_i.var(ddof=1)))  # its own divides by 8 before version 1
    assert (ours.loo, ours.loo_se, ours.p_loo) == pytest.approx((-2 * theirs.elpd, 2 * se, theirs.p), rel=0.005)
    assert ours.conditional_on == "e[1:8]" and "PSIS-LOO is unreliable" in str(ours)


def test_a_few_draws_that_hold_all_the_weight_are_doubted_though_no_tail_can_be_fitted():
    underflow, rare_state, common_state = values = np.zeros((3, 4000))
    underflow[:] = np.r_[-2000, np.random.default_rng(1).normal(size=3999)]
    rare_state[:2] = common_state[:100] = -30
    *_, left_out, k = _by_point(values)
    assert list(k > 0.7) == [True, True, False]
    np.testing.assert_allclose(left_out, np.log(4000) - special.logsumexp(-values, axis=1))


def test_replicates_follow_the_posterior_predictive(normal):
    mean, variance = posterior_of(Y)
    assert (
        stats.kstest(normal.replicates("y")[..., 0].ravel(), stats.norm(mean, np.sqrt(1 + variance)).cdf).pvalue > 1e-3
    )
    checks = normal.predictive_checks()
    assert checks.loc[("y", "mean"), "p"] == pytest.approx(0.5, abs=0.06) and checks.loc[("y", "greatest"), "p"] < 0.03
    with pytest.raises(crgraph.ModelError, match="did you mean 'y'"):
        normal.replicates("Y")


def test_states_that_were_summed_out_are_drawn_back():
    text = "psi ~ dbeta(1, 1); for (i in 1:40) { z[i] ~ dbern(psi); y[i] ~ dbin(0.3 * z[i], 3) }"
    y, psi = np.r_[np.ones(15), np.zeros(25)], np.linspace(0, 1, 2001)
    weight = psi**15 * (1 - psi + psi * 0.7**3) ** 25
    expected = np.average(psi * 0.7**3 / (1 - psi + psi * 0.7**3), weights=weight)
    z = run(model(text, y=y), draws=16_000, monitor="psi").to_datatree(checks=True).posterior["z"].values
    assert z[..., :15].all() and z[..., 15:].mean() == pytest.approx(expected, abs=0.012)


def test_keeping_states_changes_no_draw(monkeypatch):
    subject = model("p ~ dunif(0, 1); new ~ dbern(p); y ~ dbin(p, 9)", y=3)
    usual = run(subject)
    monkeypatch.setattr(kept_states, "_MOST_VALUES", 1)
    np.testing.assert_array_equal((without := run(subject))["new"], usual["new"])
    with pytest.raises(crgraph.ModelError, match="no draws of all its unknowns"):
        without.criteria()


def test_the_animals_seen_are_drawn_as_seen():
    text = """for (i in 1:n) { mass[i] ~ dnorm(m, 1); for (t in 1:3) { y[i, t] ~ dbern(0.2) } }
    m ~ dnorm(0, 1); N ~ djeffreys(); n ~ dzerohist(N, 0.8^3)"""
    fit = run(model(text, n=12, y=np.tile(np.eye(3), (4, 1)), mass=np.arange(12) / 9), draws=2000)
    totals = fit.replicates("y").sum(axis=-1).ravel().astype(int)
    expected = stats.binom.pmf([1, 2, 3], 3, 0.2) / (1 - 0.8**3) * len(totals)
    assert totals.min() == 1 and stats.chisquare(np.bincount(totals)[1:], expected).pvalue > 1e-3
    assert "mass is not checked: it is known only for the animals that were seen." in assessment(fit._posterior).notes


def test_a_class_that_stands_for_never_seen_gives_no_false_misfit():
    text = "p[1:3] ~ ddirch(a[]); for (i in 1:n) { y[i] ~ dcat(p[]) }; N ~ djeffreys() T(, 50); n ~ dzerohist(N, p[1])"
    assert run(model(text, n=8, y=[2, 3] * 4, a=[1, 1, 1]), draws=200).predictive_checks().empty


def test_removals_are_shared_out_again():
    text = "N ~ ddiscunif(20, 20); p ~ dunif(0.299999, 0.300001); c[1:3] ~ dremoval(N, 1, 1, p)"
    drawn = run(model(text, c=[15, 10, 5]), draws=4000).replicates("c")[0]
    chances = 0.3 * 0.7 ** np.arange(3)
    np.testing.assert_allclose(drawn.mean(axis=0), 50 * chances, atol=0.2)
    np.testing.assert_allclose(np.cov(drawn.T), 50 * (np.diag(chances) - np.outer(chances, chances)), atol=0.9)


def test_heterogeneity_that_a_model_lacks_is_a_misfit():
    rng, text = np.random.default_rng(1), "p ~ dunif(0, 1); for (i in 1:60) { for (t in 1:6) { y[i, t] ~ dbern(p) } }"
    for spread, is_misfit in ((0, False), (2, True)):
        y = rng.random((60, 6)) < special.expit(spread * rng.normal(size=(60, 1)))
        checks = assessment(run(model(text, y=y), draws=1000)._posterior).checks
        assert next(x.misfit for x in checks if x.statistic == "SD of row totals") == is_misfit


def test_a_model_with_no_data_has_no_criteria():
    fit = run(model("x ~ dnorm(0, 1)"), draws=200)
    for check in (fit.criteria, fit.predictive_checks):
        with pytest.raises(crgraph.ModelError, match="no observed nodes"):
            check()
    with pytest.raises(crgraph.ModelError, match="need 100 draws"):
        run(model("x ~ dnorm(0, 1); y ~ dnorm(x, 1)", y=1), draws=1).predictive_checks()


def test_values_that_are_known_because_of_other_data_are_no_misfit_and_no_points():
    text = "psi ~ dunif(0, 1); for (i in 1:30) { z[i] ~ dcat(c(1 - psi, psi)); y[i] ~ dbin(0.5 * (z[i] - 1), 2) }"
    y = np.arange(30) % 3
    known, hidden = (run(model(text, y=y, **z), draws=4000) for z in ({"z": np.r_[1, np.where(y, 2, np.nan)[1:]]}, {}))
    assert (
        "z is not checked: which of its values are known may depend on other data."
        in assessment(known._posterior).notes
    )
    assert known.criteria().points == hidden.criteria().points == 30


def test_a_history_that_feeds_itself_has_no_statistics_of_rows():
    text = "p ~ dunif(0, 1); for (i in 1:20) { for (t in 2:4) { y[i, t] ~ dbern(p * (1 + y[i, t - 1]) / 2) } }"
    fit = run(model(text, y=np.random.default_rng(1).integers(2, size=(20, 4))), draws=200)
    assert list(fit.predictive_checks().loc["y"].index) == ["total", "SD of column totals"]
    assert fit.plot("predictive").axes[0].get_xlabel() == "column of y"
    assert fit.plot("removals", "y").axes[0].get_title("left") == "y, in total"


CLOSED = """p ~ dunif(0, 1); N ~ djeffreys(); n ~ dzerohist(N, (1 - p)^6)
for (i in 1:n) { for (t in 1:6) { y[i, t] ~ dbern(p) } }"""


@pytest.mark.parametrize(("again", "misfit"), [(0.25, False), (0.6, True)])
def test_a_trap_response_shows_in_the_rate_of_recapture(again, misfit):
    rng, y = np.random.default_rng(1), np.zeros((150, 6))
    for t in range(6):
        y[:, t] = rng.random(150) < np.where(y.any(axis=1), again, 0.25)
    y = y[y.any(axis=1)]
    fit = run(model(CLOSED, y=y, n=len(y)))
    (check,) = (x for x in assessment(fit._posterior).checks if "after" in x.statistic)
    assert check.observed == pytest.approx((y.sum() - len(y)) / (5 - y.argmax(axis=1)).sum())
    assert check.misfit == misfit


def test_the_unseen_are_no_point_in_the_error_of_a_criterion():
    y = np.eye(6)[np.arange(60) % 6] + np.eye(6)[np.arange(60) // 10]
    fit = run(model(CLOSED, y=np.minimum(y, 1), n=60))
    points = fit.log_likelihood().stack(all=("chain", "draw")).drop_sel(node="n").to_numpy()
    elpd = special.logsumexp(points, axis=1, b=1 / points.shape[1]) - points.var(axis=1, ddof=1)
    assert fit.criteria().waic_se == pytest.approx(2 * np.sqrt(360 * elpd.var(ddof=1)))
    assert "dzerohist" in fit.criteria().doubts[0]
