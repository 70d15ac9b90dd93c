"""Whole fits: the papers' figures, other ways to write a model, and fits that must not give an estimate."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import optimize, special, stats

import crgraph
from crgraph import ModelError, ModelWarning
from crgraph.cli import main
from crgraph.likelihood.problem import Problem
from crgraph.models import find
from support import model
from support.fitting import MH, data_of, fit, golf_tees, normal_mean

long = pytest.mark.long
NORMAL = "mu ~ dnorm(0, 1); sigma ~ dunif(0, 9); for (i in 1:6) { y[i] ~ dnorm(mu, sd = sigma) }"
VALUES = np.array([1.2, 0.4, 3.1, 2.2, 1.9, 2.6])


def bundled(name):
    return crgraph.Model.from_file(find(name).model, find(name).data)


@pytest.mark.parametrize("make", [golf_tees, pytest.param(lambda: bundled("golf_tees"), marks=long)])
@pytest.mark.parametrize(
    ("method", "points", "expected"),
    [
        ("laplace", None, (225.1, 1.786, -137.931)),
        ("laplace4", None, (251.3, 2.087, -132.787)),
        ("ghq", 50, (242.4, 1.993, -133.404)),
    ],
)
@pytest.mark.long
def test_the_golf_tees(make, method, points, expected):
    """The paper gives N as 224, 251.3 and 242.4. These figures are from an independent calculation."""
    found = fit(make(), method, points=points)
    assert found["N"] == pytest.approx(expected[0], abs=0.06)
    assert (found["sigma"], found.log_likelihood) == pytest.approx(expected[1:], abs=6e-4)
    assert found.aic == pytest.approx(6 - 2 * expected[2], abs=2e-3)
    assert found.log_coefficients == pytest.approx(np.log(special.comb(8, data_of("golf_tees")["y"])).sum())


@long
def test_a_rough_method_is_warned_of_and_the_default_is_not():
    with pytest.warns(ModelWarning, match=r"(?s)model>:3:.*laplace is not accurate here: aghq with 25 points moves"):
        crgraph.maximize(golf_tees(), "laplace", progress=False)
    with pytest.warns(ModelWarning, match="ghq with 5 points is not accurate"):
        crgraph.maximize(golf_tees(), "ghq", points=5, progress=False)
    found = crgraph.maximize(golf_tees(), progress=False)
    assert found.method == "aghq" and found["N"] == pytest.approx(fit(golf_tees(), "ghq", points=300)["N"], abs=0.1)


@long
def test_points_are_added_until_they_suffice():
    y = np.repeat(range(1, 9), [60, 36, 27, 24, 24, 27, 39, 105])
    subject = model(MH.replace("T(, M)", ""), y=y, n=len(y), T=8)
    found = crgraph.maximize(subject, "ghq", progress=False)
    assert found.points > 50
    assert found.log_likelihood == pytest.approx(fit(subject, "grid", points=400).log_likelihood, abs=0.02)


@long
def test_time_behaviour_and_heterogeneity_against_scipy():
    rng, y = np.random.default_rng(3), np.zeros((300, 4))
    effects = rng.normal(0, 1.2, 300)
    for t in range(4):
        y[:, t] = rng.random(300) < special.expit(-0.5 + 0.2 * t + effects + 0.6 * y.any(axis=1))
    y = y[y.any(axis=1)]
    before, n = np.cumsum(y, axis=1) > y, len(y)
    text = """for (k in 1:2) { a[k] ~ dflat() }; b ~ dflat(); s ~ dexp(1); N ~ djeffreys()
    for (i in 1:n) { e[i] ~ dnorm(0, 1)
      for (t in 1:4) { y[i, t] ~ dbern(ilogit(logit.p[t] + s * e[i] + b * S[i, t])) } }
    for (t in 1:4) { logit.p[t] <- a[1] + a[2] * t }
    n ~ dzerohist(N, pzero_mh(logit.p, s, 4))"""

    def loss(x):
        logits = x[0] + x[1] * np.arange(1, 5) + x[2] * np.vstack([before, np.zeros(4)])
        signs = 2 * np.vstack([y, np.zeros(4)]) - 1
        logs = np.log(
            normal_mean(lambda e: special.expit(signs[..., None] * (logits[..., None] + e)).prod(axis=1), x[3])
        )
        return -(logs[:-1].sum() + (u := np.exp(x[4])) * logs[-1] + special.gammaln(n + u + 1) - special.gammaln(u + 1))

    best = optimize.minimize(loss, [0, 0, 0, 1, 3], jac="3-point", tol=1e-8)
    found = fit(model(text, y=y, S=before, n=n))
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert [found[x] for x in ("a[1]", "a[2]", "b", "s")] == pytest.approx(best.x[:4], abs=5e-3)


@long
def test_ordered_indicators_give_the_same_fit_as_the_unseen_in_one_term():
    data = data_of("hares")
    text = """alpha ~ dflat(); tau ~ dgamma(1, 1); N ~ ddiscunif(1, 300); n ~ dzerohist(N, 1)
    for (i in 1:300) { lp[i] ~ dnorm(alpha, tau); y[i] ~ dbin(step(N - i) * ilogit(lp[i]), T) }"""
    ordered = fit(model(text, y=np.r_[data["y"], np.zeros(300 - 68)], n=68, T=6))
    plain = fit(model(MH, **data))
    assert (ordered["N"], ordered.log_likelihood) == pytest.approx((plain["N"], plain.log_likelihood), abs=1e-3)


def test_augmentation_predicts_the_population():
    """With inclusion summed out this is the conditional likelihood, and N is n over the chance of being seen."""
    y = np.repeat([0, 1, 2, 3], [340, 35, 18, 7])
    text = """p ~ dunif(0, 1); psi ~ dunif(0, 1); N <- sum(z)
    for (i in 1:400) { z[i] ~ dbern(psi); y[i] ~ dbin(z[i] * p, 5) }"""
    p = optimize.brentq(lambda p: 5 * p / (1 - (1 - p) ** 5) - y[y > 0].mean(), 0.01, 0.9)
    seen = 1 - (1 - p) ** 5
    information = 60 * (5 / (p * (1 - p) * seen) - (5 * (1 - p) ** 4 / seen) ** 2 / (1 - seen))
    huggins = 60 * (1 - seen) / seen**2 + (60 * 5 * (1 - p) ** 4 / seen**2) ** 2 / information
    found = fit(model(text, y=y))
    assert found["p"] == pytest.approx(p, abs=1e-6) and found["N"] == pytest.approx(60 / seen, abs=0.25)
    assert found.standard_errors["N"] == pytest.approx(np.sqrt(huggins), rel=0.05)
    assert found.summary().loc["N", "interval"] == "Wald, predicted" and found.intervals["N"][0] >= 60


@long
def test_a_count_with_an_unknown_mean_is_summed():
    text = """p ~ dunif(0, 1); mean ~ dexp(1); N ~ dpois(mean); n ~ dzerohist(N, (1 - p)^5)
    for (i in 1:n) { y[i] ~ dbin(p, 5) }"""
    found = fit(model(text, y=np.repeat([1, 2, 3], [35, 18, 7]), n=60))
    assert found["mean"] == pytest.approx(60 / (1 - (1 - found["p"]) ** 5), rel=1e-6)


def test_priors_give_only_ranges_unless_asked():
    found = fit(model(NORMAL, y=VALUES))
    assert (found["mu"], found["sigma"]) == pytest.approx((VALUES.mean(), VALUES.std()), abs=1e-6)
    assert found.standard_errors == pytest.approx(
        {"mu": VALUES.std() / 6**0.5, "sigma": VALUES.std() / 12**0.5}, rel=1e-4
    )
    assert found.log_likelihood == pytest.approx(stats.norm.logpdf(VALUES, VALUES.mean(), VALUES.std()).sum())

    best = optimize.minimize(lambda x: x[0] ** 2 / 2 - stats.norm.logpdf(VALUES, *x).sum(), [1, 1], tol=1e-9).x
    mode = fit(model(NORMAL, y=VALUES), map=True, integrate=False)
    assert (mode["mu"], mode["sigma"]) == pytest.approx(best, abs=1e-5) and mode.aic is None
    assert mode.log_likelihood == pytest.approx(stats.norm.logpdf(VALUES, *best).sum(), abs=1e-4)


@long
def test_shares_ranges_that_move_and_wild_scales():
    text = """share[1:3] ~ ddirch(ones); counts[1:3] ~ dmulti(share, 20)
    p[2] ~ dunif(0, 1); p[1] ~ dunif(0, p[2]); for (k in 1:2) { hits[k] ~ dbin(p[k], 10) }
    a ~ dflat(); b ~ dflat(); tau ~ dgamma(1, 1); for (i in 1:6) { y[i] ~ dnorm(a + b * year[i], tau) }"""
    year = 2000 + np.arange(6)
    found = fit(model(text, ones=np.ones(3), counts=[5, 9, 6], hits=[3, 8], y=1e5 * VALUES, year=year))
    line = stats.linregress(year, 1e5 * VALUES)
    assert [found[x] for x in ("share[1]", "share[3]", "p[1]", "p[2]")] == pytest.approx(
        [0.25, 0.3, 0.3, 0.8], abs=1e-5
    )
    assert found["b"] == pytest.approx(line.slope, rel=1e-4)
    assert found.standard_errors["b"] == pytest.approx(line.stderr * (4 / 6) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "data", "trouble"),
    [
        (NORMAL.replace("dunif(0, 9)", "dunif(2, 9)"), {"y": VALUES}, "sigma goes to its bound of 2"),
        ("p ~ dunif(0, 1); y ~ dbin(p, 9)", {"y": 9}, "p goes to its bound of 1"),
        ("a ~ dflat(); y ~ dbin(ilogit(a), 9)", {"y": 0}, "a runs off to minus infinity"),
        ("p ~ dunif(0, 1); q ~ dunif(0, 1); y ~ dbin(p * q, 9)", {"y": 4}, "singular: the data cannot determine p, q"),
        ("a ~ dunif(9, 99); N <- round(a); y ~ dbin(0.3, N)", {"y": 4}, "no slope in a, which is rounded"),
        ("a ~ dflat(); b ~ dflat(); y ~ dnorm(a + b, 1)", {"y": 4}, "singular: the data cannot determine a, b"),
        pytest.param(
            "p ~ dunif(0, 1); N ~ djeffreys(); n ~ dzerohist(N, (1 - p)^5); for (i in 1:n) { y[i] ~ dbin(p, 5) }",
            {"y": np.ones(20), "n": 20},
            "N runs off to infinity",
            marks=long,
        ),
        pytest.param(
            "p ~ dunif(0, 1); N ~ djeffreys(); n ~ dzerohist(N, (1 - p)^5); for (i in 1:n) { y[i] ~ dbin(p, 5) }",
            {"y": np.full(20, 4), "n": 20},
            "N goes to its bound of 20",
            marks=long,
        ),
        pytest.param(MH, {"y": np.full(30, 2), "n": 30, "T": 6, "M": 99}, "tau runs off to infinity", marks=long),
    ],
)
def test_what_is_no_peak_is_no_estimate(text, data, trouble):
    with pytest.warns(ModelWarning, match=f"has not converged.*{trouble}"):
        found = fit(model(text, **data))
    assert not found.converged and trouble in found.trouble and found.estimates == {} and found.log_likelihood is None
    assert "There are no estimates" in repr(found) and json.loads(found.to_json())["converged"] is False
    with pytest.raises(KeyError, match="no estimates"):
        found["p"]


@long
@pytest.mark.parametrize(("mean", "sd", "centre"), [(50, 8, 50), (300, 40, 300), (1500, 200, 0)])
def test_the_units_of_a_covariate_do_not_matter(mean, sd, centre):
    rng = np.random.default_rng(1)
    y = rng.binomial(5, special.expit((x := rng.normal(size=150)) - 1))
    text = """mu ~ dnorm(0, 1e-8); tau ~ dgamma(0.01, 0.01); a ~ dnorm(0, 0.01); b ~ dnorm(0, 0.01); psi ~ dunif(0, 1)
    for (i in 1:300) { z[i] ~ dbern(psi); w[i] ~ dnorm(mu, tau); y[i] ~ dbin(z[i] * ilogit(a + b * (w[i] - c)), 5) }"""
    y, x = np.r_[y, np.zeros(150)], np.r_[np.where(y > 0, x, np.nan), np.full(150, np.nan)]
    plain, scaled = fit(model(text, y=y, w=x, c=0)), fit(model(text, y=y, w=mean + sd * x, c=centre))
    assert (scaled["psi"], scaled["b"] * sd) == pytest.approx((plain["psi"], plain["b"]), abs=1e-4)


@pytest.mark.parametrize(
    ("statement", "is_effect"),
    [
        ("e[i] ~ dunif(-10, 10); y[i] ~ dpois(exp(e[i] + b))", False),
        ("e[i] ~ dnorm(0, 1); y[i] ~ dpois(exp(e[i] + b))", False),
        ("e[i] ~ dunif(0, 1); N[i] ~ djeffreys(); y[i] ~ dzerohist(N[i], e[i] * b)", False),
        ("e[i] ~ dnorm(0, 1); y[i] ~ dpois(exp(b * e[i]))", True),
        ("e[i] ~ dunif(0, 1); z[i] ~ dbern(b); y[i] ~ dpois(z[i] * e[i])", True),
        ("e[i, 1] ~ dunif(0, 5); e[i, 2] ~ dunif(0, 5); y[i] ~ dpois(b * e[i, 1] + e[i, 2])", True),
    ],
)
def test_fixed_effects_are_told_from_individual_ones(statement, is_effect):
    subject = model(f"b ~ dunif(0, 1); for (i in 1:12) {{ {statement} }}", y=np.arange(12) % 3)
    assert bool(Problem(subject._graph).own_effects.size) == is_effect


def test_too_few_rows_and_too_many_parameters_are_warned_of():
    text = """p ~ dunif(0, 1); psi ~ dunif(0, 1); N <- sum(z)
    for (i in 1:100) { z[i] ~ dbern(psi); y[i] ~ dbin(z[i] * p, 5) }"""
    with pytest.warns(ModelWarning, match="the interval of N reaches .*, and z has only 100 rows"):
        fit(model(text, y=np.repeat([0, 1, 2, 3], [40, 35, 18, 7])))
    with pytest.warns(ModelWarning, match="m is taken as 70 parameters"):
        Problem(model("for (i in 1:70) { m[i] ~ dexp(1); y[i] ~ dpois(m[i]) }", y=np.ones(70))._graph)


def test_a_weak_peak_near_a_bound_is_still_a_peak():
    found = fit(model("p ~ dunif(0, 1); y ~ dnorm(p, sd = 0.1)", y=0.99))
    assert found["p"] == pytest.approx(0.99, abs=1e-4)


@long
def test_two_peaks_are_warned_of():
    with pytest.warns(ModelWarning, match="1 other peak, the best only 0.3. lower"):
        found = fit(model("a ~ dnorm(0, 1); y ~ dnorm(a^2, 9); x ~ dnorm(a, 1)", y=1, x=0.2))
    assert found["a"] > 0


@pytest.mark.parametrize(
    ("text", "data", "options", "message"),
    [
        (NORMAL, {"y": VALUES}, {"method": "laplas"}, "no method called 'laplas'\nFix: did you mean 'laplace'"),
        (NORMAL, {"y": VALUES}, {"method": "laplace", "points": 5}, "laplace has no points"),
        (NORMAL, {"y": VALUES}, {"level": 95}, "between 0 and 1"),
        (NORMAL, {"y": VALUES}, {"impute": 5}, "nothing to impute"),
        (NORMAL, {"y": VALUES}, {"integrate": "y"}, "y cannot be integrated, since it is data"),
        (NORMAL, {"y": VALUES}, {"interval": "bootstrap"}, "10 or more independent individuals"),
        (NORMAL, {"y": VALUES}, {"inits": {"sigma": 12}}, "sigma is 12, outside its range of 0 to 9"),
        (NORMAL, {"y": VALUES}, {"interval": "bootstrap", "replicates": 5}, "replicates must be .* 39 or more"),
        (NORMAL, {}, {}, "no parameter that data depend on"),
        ("N ~ ddiscunif(1, 50); y ~ dnorm(step(N - 9), 1)", {"y": 1}, {}, ":2:.*N is treated as continuous"),
        ("m ~ dexp(1); k ~ dpois(m); y ~ dnorm(k, 1)", {"y": 1}, {}, "a sum over k, which cannot be made"),
        ("m ~ dexp(1); N ~ dpois(m); z[1:3] ~ dsubset(N); y ~ dnorm(z[1], 1)", {"y": 1}, {}, "tied to a count"),
        (
            "p[1:3] ~ ddirch(a); y ~ dbin(p[1], 9)",
            {"a": [1, 0, 1], "y": 4},
            {},
            "an alpha of 0 fixes one of its shares",
        ),
        pytest.param(
            "P[1:2, 1:2] ~ dwish(I, 3); y[1:2] ~ dmnorm(I[1, ], P)",
            {"I": np.eye(2), "y": [1, 2]},
            {"inits": {"P": [[1, 2], [2, 1]]}},
            "the initial value of P.* is not positive definite",
            marks=long,
        ),
        (
            "a ~ dflat(); w ~ dbern(0.5); for (i in 1:20) { y[i] ~ dpois(exp(a + w * i / 20)) }",
            {"y": np.arange(20) % 4},
            {"interval": "bootstrap"},
            "10 or more independent individuals",
        ),
        ("a ~ dunif(0, 1); y ~ dpois(a - 2)", {"y": 1}, {}, ":2:.*no start was found"),
        (
            "t ~ dexp(1); for (i in 1:3) { a[i] ~ dnorm(0, t); b[i] ~ dnorm(0, t); y[i] ~ dpois(exp(a[i] + b[i])) }",
            {"y": [1, 2, 3]},
            {"method": "laplace4"},
            "laplace4 cannot integrate a.1:3., b.1:3.: 2 effects lie in one integral",
        ),
        (
            "t ~ dexp(1); c ~ dbern(0.5); for (i in 1:3) { a[i] ~ dnorm(c, t); y[i] ~ dpois(exp(a[i])) }",
            {"y": [1, 2, 3]},
            {},
            "a sum over c, which cannot be made: several integrals depend on it",
        ),
    ],
)
def test_faults_are_named(text, data, options, message):
    with pytest.raises(ModelError, match=message):
        fit(model(text, **data), **options)


def test_the_command():
    def mle(*words):
        return CliRunner().invoke(main, ["mle", *words], catch_exceptions=False)

    done = mle("lizards_geometric", "--interval", "profile", "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, done.stderr, found["converged"]) == (0, "", True)
    assert found["estimates"]["N"] == pytest.approx(691, abs=0.5) and found["intervals"]["N"][1] is None
    assert "none  profile" in mle("lizards_geometric", "--interval", "profile").stdout
    refused = mle("lizards_geometric", "--monitor", "count")
    assert refused.exit_code == 2 and "count has no estimate" in refused.stderr


@pytest.mark.parametrize("method", ["aghq", pytest.param("laplace", marks=long)])
def test_effects_whose_spread_goes_to_0_leave_the_likelihood_without_them(method):
    text = "a ~ dnorm(0, 1); s ~ dunif(0, 5); for (i in 1:9) { e[i] ~ dnorm(a, sd = s); y[i] ~ dpois(exp(e[i])) }"
    y = np.array([3, 4, 3, 4, 4, 3, 4, 3, 4])
    with pytest.warns(ModelWarning, match="(?s)s goes to its bound of 0.*leave the effects out"):
        assert not fit(model(text, y=y), method).converged
    tiny = fit(model(text.replace("s ~ dunif(0, 5)", "s <- 1e-17"), y=y), method)
    assert tiny.log_likelihood == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum())


@long
def test_an_effect_that_no_data_read_still_bounds_the_search(recwarn):
    text = """b ~ dunif(-1.9, 1)
    for (i in 1:41) { e[i] ~ dnorm(0, 1 + b * x[i]); y[i] ~ dbin((x[i] < 1) * ilogit(e[i]), 6) }"""
    y, x = np.r_[np.tile([0, 1, 3, 5, 6], 8), 0], np.r_[np.full(40, 0.5), 1]
    assert fit(model(text.replace("1:41", "1:40"), y=y[:40], x=x[:40])).estimates["b"] < -1.2
    assert not fit(model(text, y=y, x=x)).converged


@long
@pytest.mark.parametrize("precision", ["ifelse(z[i], tau, 1)", "both[z[i] + 1]"])
def test_a_pseudo_prior_leaves_the_estimates_alone(precision):
    text = """a ~ dflat(); tau ~ dgamma(1, 1); N ~ dcat(flat); both[1] <- 1; both[2] <- tau
    for (i in 1:200) { z[i] <- step(N - i); e[i] ~ dnorm(a, %s); y[i] ~ dbin(z[i] * ilogit(e[i]), 4) }
    zero ~ dpois(1000 - logfact(N) + logfact(max(N - 36, 0)))"""
    data = {"y": np.repeat([1, 2, 3, 4, 0], [19, 9, 5, 3, 164]), "flat": np.ones(200), "zero": 0}
    plain, switched = (fit(model(text % x, **data)).estimates["N"] for x in ("tau", precision))
    assert switched == pytest.approx(plain, abs=0.01)
