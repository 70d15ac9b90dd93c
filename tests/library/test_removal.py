"""Removal likelihoods against the sums of the paper's section 2, written out as printed."""

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from support import fixed_value, interpreted_density, model, once, run, samplers_of, tightly_bounded
from support.harness import check_exact, midpoints

COUNT, ENTRY = np.array([3, 1, 0, 4, 2]), np.array([0.4, 0.1, 0.05, 0.2, 0.15])
ETA, PHI = np.array([0.3, 0.5, 0, 0.6, 0.2]), np.array([0.9, 0.5, 0.7, 0.8])


def cells(entry, phi, caught):
    """`caught(b, t)` is the paper's p: that one who arrived at b, and stays, is first caught at t."""
    occasions = range(len(entry))
    removed = [sum(entry[b] * np.prod(phi[b:t]) * caught(b, t) for b in range(t + 1)) for t in occasions]
    left = sum(entry[b] * np.prod(phi[b:]) * (1 - sum(caught(b, t) for t in occasions[b:])) for b in occasions)
    return np.array([*removed, left + 1 - sum(entry)])


def geometric(eta):
    return lambda b, t: eta[t] * np.prod(1 - eta[b:t])


def beta_geometric(eta, theta, visited):
    def caught(b, t):
        k = np.arange(visited[b:t].sum() + 1)
        return visited[t] * eta * np.prod(1 - eta + k[:-1] * theta) / np.prod(1 + k * theta)

    return caught


def conditional(chances, left, count=COUNT):
    return stats.multinomial.logpmf([*count, left], count.sum() + left, chances / chances.sum())


VISITED, GAPS = ETA > 0, np.array([1, 3, 0.5, 2])
OPEN = cells(ENTRY, PHI, geometric(ETA))
FORMS = {
    "entry[], phi[], eta[]": conditional(OPEN, 6),
    "entry[], last[], eta[]": conditional(OPEN, 6),
    "entry[], u * 0.8, eta[]": conditional(cells(ENTRY, np.full(4, 0.8), geometric(ETA)), 6),
    "entry[], pow(u * 0.8, gaps[]), eta[]": conditional(cells(ENTRY, 0.8**GAPS, geometric(ETA)), 6),
    "1, 1, u * 0.3": stats.multinomial.logpmf([*COUNT, 6], 16, [*stats.geom.pmf(range(1, 6), 0.3), 0.7**5]),
    "entry[], phi[], eta[], departed = 9 * u": stats.multinomial.logpmf([*COUNT, 6, 9], 25, [*OPEN, 1 - OPEN.sum()]),
    "entry[], phi[], 0.4 * visited[], theta = 0.7 * u": conditional(
        cells(ENTRY, PHI, beta_geometric(0.4, 0.7, VISITED)), 6
    ),
    "entry[], phi[], eta[], theta = 0 * u + 1e-300": conditional(OPEN, 6),
    "entry[], phi[], eta[], theta = 1e-300, departed = 9": stats.multinomial.logpmf(
        [*COUNT, 6, 9], 25, [*OPEN, 1 - OPEN.sum()]
    ),
}


@pytest.mark.filterwarnings("ignore:the model does not use")
@pytest.mark.parametrize("form", FORMS)
def test_density(form):
    data = {"count": COUNT, "e": ENTRY, "f": PHI, "h": ETA, "g": [*PHI, 0.123], "gaps": GAPS, "visited": VISITED}
    text = f"u ~ dbern(1); entry <- u * e; phi <- u * f; eta <- u * h; last <- u * g; count ~ dremoval(6 * u, {form})"
    subject = model(text, **data)
    assert (subject.log_density({"u": 1}), interpreted_density(subject, {"u": 1})) == pytest.approx(
        [float(FORMS[form])] * 2
    )


def test_beta_geometric_is_a_mixture_over_animals():
    p = midpoints(0, 1, 20_000)
    mixed = [np.mean(stats.beta.pdf(p, 0.4 / 0.2, 0.6 / 0.2) * p * (1 - p) ** t) for t in range(5)]
    subject = model("u ~ dbern(1); count ~ dremoval(6, 1, 1, 0.4 * u, theta = 0.2)", count=COUNT)
    assert subject.log_density({"u": 1}) == pytest.approx(conditional(np.array([*mixed, 1 - sum(mixed)]), 6))


@pytest.mark.parametrize(
    ("prior", "log_prior", "summed"),
    [
        ("ddiscunif(0, 30)", lambda n: stats.randint.logpmf(n, 0, 31), True),
        ("ddiscunif(4, 12)", lambda n: stats.randint.logpmf(n, 4, 13), True),
        ("dbin(0.2, 40)", lambda n: stats.binom.logpmf(n, 40, 0.2), True),
        ("dpois(5)", lambda n: stats.poisson.logpmf(n, 5), False),
    ],
)
@tightly_bounded
def test_posterior_of_those_left_behind(prior, log_prior, summed):
    subject = model(
        f"p ~ dunif(0, 1); N ~ {prior}; count ~ dremoval(N, entry[], phi[], p)", count=COUNT, entry=ENTRY, phi=PHI
    )
    assert ("summed out" in repr(crgraph.MCMC(subject))) == summed
    likelihood = np.vectorize(lambda n, p: conditional(cells(ENTRY, PHI, geometric(np.full(5, p))), n))
    axes = {"N": np.arange(41), "p": midpoints(0, 1, 100)}
    check_exact(run(subject, draws=30_000), axes, lambda n, p: log_prior(n) + likelihood(n, p))


def test_unconditional_posterior_sums_out_the_wider_count():
    text = "N ~ ddiscunif(0, 20); M ~ ddiscunif(0, 40); count ~ dremoval(N, entry[], phi[], eta[], departed = M)"
    subject = model(text, count=COUNT, entry=ENTRY, phi=PHI, eta=ETA)
    assert samplers_of(subject) == {"N": {"slice"}, "M": {"negbin_gibbs"}}
    check_exact(
        run(subject, draws=30_000),
        {"N": np.arange(21), "M": np.arange(41)},
        np.vectorize(lambda n, m: stats.multinomial.logpmf([*COUNT, n, m], 10 + n + m, [*OPEN, 1 - OPEN.sum()])),
    )


def test_each_site_has_its_own_count():
    text = "for (s in 1:2) { N[s] ~ ddiscunif(0, 60); count[s, 1:T[s]] ~ dremoval(N[s], 1, 1, p[s]) }"
    fit = run(model(text, count=[[5, 2, 1], [4, 4, None]], T=[3, 2], p=[0.3, 0.4]), draws=20_000)
    check_exact(
        fit,
        {"N[1]": np.arange(61), "N[2]": np.arange(61)},
        lambda a, b: stats.nbinom.logpmf(a, 9, 1 - 0.7**3) + stats.nbinom.logpmf(b, 9, 1 - 0.6**2),
    )
    assert f"P(N[2] = 0) = {fit.probabilities('N[2]')[0]:.3f}" in repr(fit)


def test_arrivals_keep_their_accuracy_in_both_tails():
    share, mu, sigma, times = (
        np.array([0.7, 0, 0.3]),
        [30, 0, 33],
        [1.0, 0, 0.5],
        np.array([2, 9, 29.5, 30, 32, 40, 55, 60]),
    )
    data = {"share": share, "mu": mu, "sigma": sigma, "times": times}
    z = (np.r_[-np.inf, times] - np.array([[30], [33]])) / [[1], [0.5]]
    expected = share[::2] @ np.where(z[:, 1:] < 0, np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z)))
    compiled = once(model("u ~ dbern(1); e <- arrivals(u * share[], mu[], sigma[], times)", **data), "e")["e"]
    for found in (compiled, fixed_value(model("e <- arrivals(share, mu, sigma, times)", **data), "e")):
        np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("count ~ dremoval(2, 1, phi[1:2], 0.5)", "phi must have a value for each gap: 4 in all"),
        ("count ~ dremoval(2, 2 * entry[], 1, 0.5)", "the sum of entry must be at most 1, but it is 1.8"),
        ("count ~ dremoval(2, entry[1:4], 1, 0.5)", "differ in shape"),
        ("count ~ dremoval(2, 1, 1)", "takes 4 to 6 arguments, not 3"),
        ("count ~ dremoval(2, 1, 1, theta = 1)", "needs its argument 'eta'"),
        ("count ~ dremoval(2, 1, 1, 0.5, departed = -1)", "departed must be a whole number"),
        ("gappy ~ dremoval(2, 1, 1, 0.5)", "give a count of 0 and make its eta 0"),
        ("new[1:3] ~ dremoval(2, 1, 1, 0.5)", "to be data"),
        ("e <- arrivals(1, 2, 3, count)", "gap between times must not be negative"),
    ],
)
@pytest.mark.filterwarnings("ignore:the model does not use")
def test_faults(text, message):
    with pytest.raises(crgraph.ModelError, match=message):
        model(text, count=COUNT, entry=ENTRY, phi=PHI, gappy=[1, None, 2])
