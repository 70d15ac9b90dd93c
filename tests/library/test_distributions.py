"""Every distribution against SciPy: density, tails, quantiles, truncation and draws."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.graph.declaration import Loops
from crgraph.graph.interpreter import Context
from crgraph.graph.state import evaluate
from crgraph.library.algebra import Random, log, log1p
from crgraph.library.distribution import DISTRIBUTIONS, Law, Tails
from crgraph.library.expression import Counter, as_expr
from crgraph.library.primitives import beta_series
from support import fixed_value, interpreted_density, model, run
from support.scalar_laws import SCALARS, reference_density

each_scalar = pytest.mark.parametrize("name", SCALARS)
PRIOR_OF_ARGUMENT = -math.log(2000)


def test_no_distribution_is_left_out():
    proper = [law for law in DISTRIBUTIONS.values() if law.normalised and not law.data_only and not law.shape]
    # Those that take vectors are tested below, and functions that can be observed are tested with their samplers.
    of_numbers = [law for law in proper if not any(parameter.shape for parameter in law.parameters)]
    assert {law.name for law in of_numbers if not law.formula} == set(SCALARS)


def cuts(name):
    frozen = SCALARS[name][1]
    low, high = frozen.ppf([0.2, 0.75])
    return low, high, frozen.cdf(low - DISTRIBUTIONS[name].discrete), frozen.cdf(high)


def both_densities(subject, values):
    return subject.log_density(values), interpreted_density(subject, values)


@each_scalar
def test_density_whole_and_truncated(name):
    """The arguments are unknowns, so that compiled code does all the arithmetic."""
    arguments, frozen = SCALARS[name]
    low, high, below, within = cuts(name)
    law = f"{name}({', '.join(f'a[{k + 1}]' for k in range(len(arguments)))})"
    text = f"for (k in 1:{len(arguments)}) {{ a[k] ~ dunif(-1000, 1000) }}; x ~ {law}; t ~ {law} T({low}, {high})"
    subject, offset, middle = model(text), len(arguments) * PRIOR_OF_ARGUMENT, frozen.median()
    points = [
        *frozen.ppf([1e-9, 0.1, 0.4, 0.7, 0.999999]),
        frozen.support()[0] - 1,
        frozen.support()[1] + 1,
        middle + 0.5,
    ]
    for x in filter(np.isfinite, points):
        for whole, truncated in ((x, middle), (middle, x)):
            inside = (
                reference_density(frozen, truncated) - np.log(within - below) if low <= truncated <= high else -np.inf
            )
            expected = offset + reference_density(frozen, whole) + inside
            for found in both_densities(subject, {"a": arguments, "x": whole, "t": truncated}):
                assert found == pytest.approx(expected, rel=1e-9)
    if name != "ddiscunif":
        invalid = {"a": [*arguments[:-1], -7.5], "x": middle, "t": middle}
        assert both_densities(subject, invalid) == (-np.inf, -np.inf)


@each_scalar
def test_tails_and_quantiles(name):
    arguments, frozen = SCALARS[name]
    law, point = Law(DISTRIBUTIONS[name], tuple(map(as_expr, arguments))), Counter(integer=False)
    shares = np.array([1e-10, 0.01, 0.3123, 0.5123, 0.9, 1 - 1e-7])

    def at(values, expr):
        return Loops((point,), np.array([values])).scope()(expr)

    x = frozen.ppf(shares)
    np.testing.assert_allclose(at(shares, law.quantile(Tails(log(point), log1p(-point)))), x, rtol=1e-7)
    np.testing.assert_allclose(np.exp(at(x, law.tails(point).below)), frozen.cdf(x), rtol=1e-6)
    np.testing.assert_allclose(np.exp(at(x, law.tails(point).above)), frozen.sf(x), rtol=1e-6, atol=1e-14)


def check_draws(draws, cdf, discrete):
    """A discrete draw is spread over its jump in the CDF, which makes it uniform too."""
    draws = draws.ravel()
    values, place = np.unique(draws, return_inverse=True)
    top, bottom = cdf(values)[place], cdf(values - 1)[place] if discrete else cdf(values)[place]
    shares = top - (top - bottom) * np.random.default_rng(0).random(draws.size)
    assert stats.kstest(shares, "uniform").pvalue > 1e-4


@each_scalar
@pytest.mark.long
def test_draws_whole_and_truncated(name):
    arguments, frozen = SCALARS[name]
    low, high, below, within = cuts(name)
    law, discrete = f"{name}({', '.join(f'one * {x}' for x in arguments)})", DISTRIBUTIONS[name].discrete
    fit = run(model(f"one ~ dbern(1); x ~ {law}; t ~ {law} T({low}, {high})"), draws=20_000, monitor="x,t")
    counter = Counter()
    interpreted = Law(DISTRIBUTIONS[name], tuple(map(as_expr, arguments)), as_expr(low), as_expr(high))
    loops, context = Loops((counter,), np.arange(5000)[None]), Context(rng=np.random.default_rng(1))
    check_draws(fit["x"], frozen.cdf, discrete)
    for draws in (fit["t"], evaluate(loops, interpreted.draw(Random((counter,))), context)):
        assert low <= draws.min() and draws.max() <= high
        check_draws(draws, lambda x: (frozen.cdf(x) - below) / (within - below), discrete)


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ("dnorm(1, sd = 2)", "dnorm(1, 0.25)"),
        ("dnorm(var = 4, mean = 1)", "dnorm(1, 0.25)"),
        ("dlnorm(0, sdlog = 2)", "dlnorm(0, 0.25)"),
        ("dgamma(scale = 4, shape = 2)", "dgamma(2, 0.25)"),
        ("dbinom(size = 5, 0.2)", "dbin(0.2, 5)"),
        ("dweib(2, scale = 4)", "dweib(2, 1 / 16)"),
        ("dt(df = 3, sigma = 2, mu = 0)", "dt(0, 0.25, 3)"),
        ("ddexp(1, var = 8)", "dlaplace(1, 0.5)"),
        ("dlnorm(0, varlog = 4)", "dlnorm(0, 0.25)"),
        ("dlogis(1, scale = 4)", "dlogis(1, 0.25)"),
        ("dinvgamma(2, rate = 4)", "dinvgamma(2, 0.25)"),
        ("dexp_nimble(scale = 4)", "dexp(0.25)"),
        ("dweib(2, rate = 4)", "dweibull(2, 16)"),
        ("dnbinom(0.3, 4)", "dnegbin(0.3, 4)"),
        ("dggamma(2, 3, 0.5)", "dgen.gamma(2, 3, 0.5)"),
        ("dnchisq(2, 3)", "dnchisqr(2, 3)"),
    ],
)
def test_named_parameters(named, plain):
    first, second = (interpreted_density(model(f"x ~ {law}"), {"x": 2}) for law in (named, plain))
    assert np.isfinite(first) and first == pytest.approx(second)


@pytest.mark.parametrize(
    ("law", "x"), [("dbern(e)", 0), ("dbern(1 - e)", 1), ("dbin(0.5, e)", 0), ("dpois(e)", 0), ("dnegbin(0.5, e)", 0)]
)
def test_point_masses(law, x):
    subject = model(f"e ~ dunif(0, 1); x ~ {law}")
    assert both_densities(subject, {"e": 0, "x": x}) == (0, 0)
    assert both_densities(subject, {"e": 0, "x": 1 - x}) == (-np.inf, -np.inf)


def test_truncation_beyond_underflow():
    text = "a ~ dunif(0, 1); x ~ dnorm(a, 1) T(60, ); g ~ dgamma(3, 2 * a) T(900, ); b ~ dbeta(500, 2 * a) T(, 0.01)"
    gamma = 2 * np.log(901) - 901 - mpmath.log(mpmath.gammainc(3, 900))
    expected = stats.truncnorm.logpdf(60.01, 59.5, np.inf, 0.5) + float(gamma) + np.log(500 / 0.01) + 499 * np.log(0.9)
    for found in both_densities(model(text), {"a": 0.5, "x": 60.01, "g": 901, "b": 0.009}):
        assert found == pytest.approx(expected, rel=1e-9)
    check_draws(run(model("x ~ dnorm(0, 1) T(60, )"))["x"], stats.truncnorm(60, np.inf).cdf, False)


def test_vector_densities():
    subject = model(
        "q[1:3] ~ ddirch(a); m[1:3] ~ dmulti(5 * q[], 7); k ~ dcat(3 * q[]); t ~ dcat(q) T(2, )", a=[0.5, 2, 3]
    )
    q, valid = [0.2, 0.3, 0.5], {"m": [1, 0, 6], "k": 2, "t": 3}
    expected = (
        stats.dirichlet.logpdf(q, [0.5, 2, 3]) + stats.multinomial.logpmf([1, 0, 6], 7, q) + np.log(0.3 * 0.5 / 0.8)
    )
    assert both_densities(subject, {"q": q, **valid}) == pytest.approx((expected, expected))
    for wrong in (
        {"q": [0.2, 0.3, 0.6]},
        {"m": [1, 1, 6]},
        {"m": [-1, 2, 6]},
        {"k": 4},
        {"k": 0},
        {"k": 1.5},
        {"t": 1},
    ):
        assert both_densities(subject, {"q": q, **valid, **wrong}) == (-np.inf, -np.inf)


def test_vector_draws():
    text = "for (i in 1:2) { q[i, 1:3] ~ ddirch(a); m[i, 1:4] ~ dmulti(w, 9 * i); k[i] ~ dcat(w) }"
    fit = run(model(text, a=[0.3, 2, 3], w=[2, 0, 3, 5]), draws=20_000)
    for column, (alpha, weight) in {0: (0.3, 0.2), 2: (3, 0.3)}.items():
        check_draws(fit["q"][0, :, 1, column], stats.beta(alpha, 5.3 - alpha).cdf, False)
        check_draws(fit["m"][0, :, 1, column], stats.binom(18, weight).cdf, True)
    np.testing.assert_allclose(fit["q"].sum(axis=-1), 1)
    assert (fit["m"].sum(axis=-1) == [9, 18]).all() and not fit["m"][..., 1].any()
    assert abs(np.corrcoef(fit["q"][0, :, :, 2].T)[0, 1]) < 4.5 / 20_000**0.5
    check_draws(fit["k"], stats.rv_discrete(values=([1, 3, 4], [0.2, 0.3, 0.5])).cdf, True)


def test_terms_of_the_semi_complete_likelihood():
    subject = model("q ~ dunif(0, 1); N ~ djeffreys() T(, 50); L ~ dpowerlaw(1.5); n ~ dzerohist(N, q)", n=7)
    power_law = stats.zipf.logpmf(4, 1.5) + np.log(special.zeta(1.5))
    zero_history = stats.binom.logpmf(7, 20, 0.6) + special.gammaln(8) - 7 * np.log(0.6)
    expected = -np.log(20) + power_law + zero_history
    assert both_densities(subject, {"q": 0.4, "N": 20, "L": 4}) == pytest.approx((expected, expected))
    for wrong in ({"N": 6}, {"N": 51}, {"L": 0}):
        assert both_densities(subject, {"q": 0.4, "N": 20, "L": 4, **wrong}) == (-np.inf, -np.inf)


def test_a_negative_scale_is_not_hidden_by_an_even_shape():
    with pytest.raises(crgraph.ModelError, match="must be positive"):
        model("x ~ dweib(2, scale = -4)")


def test_normal_mixture():
    text = "w ~ dunif(0, 9); x ~ dnormmix(mu, tau, c(w, 1, 0)); t ~ dnormmix(mu, tau, c(3, 1, 0)) T(1, )"
    subject, parts = model(text, mu=[-1, 4, 9], tau=[4, 0.25, 1]), stats.norm([-1, 4], [0.5, 2])

    def cdf(x):
        return parts.cdf(np.asarray(x)[..., None]) @ [0.75, 0.25]

    expected = np.log((parts.pdf(0.3) @ [0.8, 0.2]) * (parts.pdf(2) @ [0.75, 0.25]) / (1 - cdf(1)) / 9)
    assert both_densities(subject, {"w": 4, "x": 0.3, "t": 2}) == pytest.approx((expected, expected))
    check_draws(run(subject, monitor="t")["t"], lambda x: (cdf(x) - cdf(1)) / (1 - cdf(1)), False)


def test_a_log_likelihood_of_ones_own():
    subject = model("mu ~ dunif(0, 1); dummy ~ dloglik(-3 * mu)", dummy=0)
    assert both_densities(subject, {"mu": 0.25}) == (-0.75, -0.75)


def test_ordered_classes():
    subject = model("mu ~ ddiscunif(1, 1); a ~ dordered.logit(mu, c); b ~ dordered.probit(mu, c)", c=[0, 1.5])
    expected = np.log((special.expit(0.5) - special.expit(-1)) * special.ndtr(-0.5))
    assert both_densities(subject, {"mu": 1, "a": 2, "b": 3}) == pytest.approx((expected, expected))
    fit = run(subject, draws=20_000, monitor="a,b")
    for name, cdf in (("a", special.expit), ("b", special.ndtr)):
        check_draws(fit[name].astype(int), cdf(np.array([-np.inf, -1, 0.5, np.inf])).take, True)


@pytest.mark.parametrize(
    ("name", "frozen"),
    [("dbeta", stats.beta(2, 5)), ("dgamma", stats.gamma(3, scale=0.1)), ("dunif", stats.uniform(-1, 3))],
)
def test_a_law_by_its_mean_and_sd(name, frozen):
    moments = f"sd = {frozen.std()}, mean = {frozen.mean()}"
    assert interpreted_density(model(f"x ~ {name}({moments})"), {"x": 0.2}) == pytest.approx(frozen.logpdf(0.2))
    assert fixed_value(model(f"x <- p{name[1:]}(0.2, {moments})"), "x") == pytest.approx(frozen.cdf(0.2))
    for call, cause in {"mean = 0.5, 2": "needs 'sd' too", "mean = 0.5, sd = -0.1": "must be"}.items():
        with pytest.raises(crgraph.ModelError, match=cause):
            model(f"x ~ {name}({call})")


def test_the_beta_series_is_not_summed_outside_its_tail():
    """There it is never used, and would take ten million terms."""
    assert beta_series(2, 2, 1.0) == beta_series(2, 50, 0.9) == 1
    assert beta_series(3, 2, 0.01) == pytest.approx(special.hyp2f1(5, 1, 4, 0.01))
