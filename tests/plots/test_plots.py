"""What the plots show is read back from their figures."""

import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import crgraph
from crgraph.cli import main
from crgraph.plots import KINDS
from crgraph.results.draws import Recorded
from support import fit_of, model, run

TRAPS = np.array([(x, y) for x in (1, 2, 3) for y in (1, 2)], float)
SPATIAL = """top ~ dunif(0, 1); wide ~ dunif(0.2, 2); share ~ dunif(0, 1); many <- sum(there[])
for (a in 1:25) { there[a] ~ dbern(share); %s
  for (b in 1:6) { hits[a, b] ~ dbin(there[a] * top * exp(-(%s) / (2 * wide^2)), 4) } }"""
PLACES = {
    "columns": (
        "at[a, 1] ~ dunif(0, 4); at[a, 2] ~ dunif(0, 3)",
        "(at[a, 1] - w[b, 1])^2 + pow(w[b, 2] - at[a, 2], 2)",
    ),
    "sum": ("at[a, 1] ~ dunif(0, 4); at[a, 2] ~ dunif(0, 3)", "sum((at[a, 1:2] - w[b, 1:2])^2)"),
    "apart": ("u[a] ~ dunif(0, 4); v[a] ~ dunif(0, 3)", "sqrt((u[a] - w[b, 1])^2 + (v[a] - w[b, 2])^2)^2"),
}


def spatial_fit(places):
    hits = np.zeros((25, 6))
    hits[:5, 0], hits[:5, 1] = 3, 1
    return run(model(SPATIAL % PLACES[places], hits=hits, w=TRAPS), draws=1000, monitor="many,top,wide")


@pytest.fixture(scope="module")
def spatial():
    return spatial_fit("columns")


@pytest.fixture(scope="module")
def removal():
    text = """data { z[1:9] <- (heat[] - 15) / 4; zz[1:9] <- z[]^2 }
    model { for (k in 1:3) { b[k] ~ dnorm(0, 1) }; late ~ dunif(0, 1); left ~ ddiscunif(0, 200)
    for (t in 1:9) { c[t] <- on[t] * ilogit(b[1] + b[2] * z[t] + b[3] * zz[t])
        come[t] <- (t == 1) * (1 - late) + (t == 5) * late }
    got[1:9] ~ dremoval(left, come[], 1, c[]) }"""
    data = {"heat": [9, 12, 0, 14, 15, 17, 19, 21, 23], "on": [1, 1, 0, *[1] * 6], "got": [9, 7, 0, 4, 12, 6, 3, 1, 0]}
    return run(crgraph.Model(text, data), draws=1000, chains=1, monitor="left,b,late")


def line(axes, label):
    return next(x for x in axes.lines if x.get_label() == label).get_xydata().T


def mass_of(figure):
    mesh = figure.axes[0].collections[0]
    corners = mesh.get_coordinates()
    return mesh.get_array() * np.prod(corners[1, 1] - corners[0, 0]), corners[:-1, :-1]


@pytest.mark.parametrize("places", PLACES)
def test_the_density_adds_up_to_the_population_and_peaks_at_the_captures(places):
    fit = spatial_fit(places)
    mass, corners = mass_of(figure := fit.plot("density"))
    assert mass.sum() == pytest.approx(fit["many"].mean(), rel=0.02)
    assert np.hypot(*(corners.reshape(-1, 2)[mass.argmax()] - TRAPS[0])) < 0.5
    np.testing.assert_array_equal(line(figure.axes[0], "traps").T, TRAPS)


def test_centres_may_be_named(spatial):
    assert mass_of(spatial.plot("density", centres="at"))[0].sum() == pytest.approx(25)
    named = mass_of(spatial.plot("density", centres="at[,1],at[,2]", included="there"))[0]
    np.testing.assert_allclose(named, mass_of(spatial.plot("density"))[0])
    with pytest.raises(crgraph.ModelError, match="does not give two coordinates"):
        spatial.plot("density", centres="at[,1]")
    with pytest.raises(crgraph.ModelError, match="w is data"):
        spatial.plot("density", centres="w")


def test_detection_by_distance(spatial):
    distance, mean = line(spatial.plot("detection").axes[0], "posterior mean")
    top, wide = spatial["top"].reshape(-1, 1), spatial["wide"].reshape(-1, 1)
    np.testing.assert_allclose(mean, (top * np.exp(-(distance**2) / (2 * wide**2))).mean(axis=0), rtol=1e-9)


def test_detection_by_a_covariate_is_in_its_own_units_and_its_square_moves_with_it(removal):
    (axes,) = removal.plot("detection").axes
    heat, mean = line(axes, "posterior mean")
    z = (heat - 15) / 4
    assert axes.get_xlabel() == "heat" and (heat.min(), heat.max()) == pytest.approx((9, 23))
    np.testing.assert_allclose(mean, special.expit(removal["b"][0] @ [z**0, z, z**2]).mean(axis=0), rtol=1e-8)


def test_each_level_of_a_factor_has_its_curve():
    text = "b ~ dnorm(0, 1); for (i in 1:12) { y[i] ~ dbin(ilogit(b * x[i] + 2 * male[i]), 5) }"
    fit = run(model(text, x=np.linspace(-1, 1, 12), male=np.arange(12) % 2, y=[2, 4] * 6), draws=300)
    for male, axes in enumerate(both := fit.plot("detection").axes):
        x, mean = line(axes, "posterior mean")
        assert len(both) == 2 and axes.get_title("left") == f"male = {male}"
        np.testing.assert_allclose(mean, special.expit(fit["b"].T * x + 2 * male).mean(axis=0))


def test_removals_leave_out_days_with_no_visit(removal):
    days, counts = line(removal.plot("removals").axes[0], "observed")
    assert list(days) == [1, 2, 4, 5, 6, 7, 8, 9] and list(counts) == [9, 7, 4, 12, 6, 3, 1, 0]


def test_arrivals_need_no_monitor(removal):
    arrived = line(removal.plot("arrivals").axes[1], "posterior mean")[1]
    np.testing.assert_allclose(arrived, [1 - removal["late"].mean()] * 4 + [1] * 5)


def test_counts_are_drawn_as_counts():
    fit = run(model("n ~ dpois(3)"), draws=5000)
    bars, cumulative = fit.plot("counts").axes
    shown = {bar.get_center()[0]: bar.get_height() for bar in bars.patches}
    assert shown == pytest.approx(fit.probabilities("n")[: len(shown)].to_dict())
    assert cumulative.get_title("left") == "With 95% probability, n ≤ 6" and not (bars.get_xticks() % 1).any()


def test_priors_are_exact_or_drawn_and_an_improper_one_is_left_out():
    text = "p ~ dbeta(2, 5); odds <- p / (1 - p); y ~ dbin(p, 4)"
    text += "; m ~ dflat(); w <- 2 * m; x ~ dnorm(m, 1); N ~ djeffreys() T(, 9)"
    p, odds, m, w, count = run(model(text, y=1, x=0), monitor="p,odds,m,w,N").plot("posterior").axes
    np.testing.assert_allclose((found := line(p, "prior"))[1], stats.beta.pdf(found[0], 2, 5))
    middles, heights = line(odds, "prior")
    width = middles[1] - middles[0]
    shares = np.diff(stats.betaprime.cdf(np.r_[middles, middles[-1] + width] - width / 2, 2, 5))
    np.testing.assert_allclose(heights * width, shares, atol=4 * np.sqrt(0.25 / 20_000))
    np.testing.assert_allclose((found := line(count, "prior"))[1], 1 / found[0] / (1 / np.arange(1, 10)).sum())
    assert not m.lines and not w.lines


def test_intervals(removal):
    figure = removal.plot("intervals", "b")
    ends = np.array(figure.axes[0].collections[0].get_segments())[:, :, 0]
    np.testing.assert_array_equal(ends, removal.summary().loc[["b[1]", "b[2]", "b[3]"], ["2.5%", "97.5%"]])


def test_ranks_show_a_chain_that_is_apart_but_not_mere_ties():
    rng = np.random.default_rng(1)
    for shift, level in ((0, True), (1, False)):
        draws = (rng.poisson(1, (2, 5000)) + shift * np.eye(2, 1))[..., None].astype(float)
        ranks = fit_of({"n": Recorded((), np.zeros(1, int), draws, np.zeros(1, bool))}).plot("trace").axes[1]
        assert (np.ptp(ranks.patches[0].get_data().values) < 0.4) == level


@pytest.mark.parametrize("kind", ["trace", "posterior", "intervals", "pairs"])
@pytest.mark.parametrize("length", [1, 50])
def test_odd_draws_can_be_drawn(kind, length):
    columns = {"a": np.ones(length), "c": np.r_[np.arange(length) * 1e200, np.inf, np.nan][np.r_[0, -length + 1 : 0]]}
    columns |= {"d": np.full(length, 0.25), "e": 1e17 + 64 * np.arange(length)}
    fit = fit_of(
        {name: Recorded((), np.zeros(1, int), x[None, :, None], np.zeros(1, bool)) for name, x in columns.items()}
    )
    assert fit.plot(kind, list(columns))._repr_png_()[0].startswith(b"\x89PNG")


def test_an_effect_that_is_nearly_always_zero_is_drawn_as_a_spike():
    draws = np.r_[0.5, np.zeros(3999)][None, :, None]
    axes = fit_of({"b": Recorded((), np.zeros(1, int), draws, np.zeros(1, bool))}).plot("posterior").axes[0]
    heights, edges, _ = axes.patches[0].get_data()
    assert edges[0] < 0 < edges[-1] and heights @ np.diff(edges) == pytest.approx(3999 / 4000)


@pytest.mark.parametrize(
    ("kind", "nodes", "message"),
    [
        ("traces", (), "did you mean 'trace'"),
        ("trace", "lef", "did you mean 'left'"),
        ("trace", "b[4]", "lies outside b"),
        ("counts", "late", "late is not a count"),
        ("pairs", "late", "needs two nodes"),
        ("density", (), "no activity centres"),
        ("detection", "rain", "choose from heat"),
    ],
)
def test_a_plot_that_cannot_be_made_says_why(removal, kind, nodes, message):
    with pytest.raises(crgraph.ModelError, match=message):
        removal.plot(kind, nodes)


def test_a_profile_is_the_likelihoods():
    fit = crgraph.maximize(model("p ~ dunif(0, 1); y ~ dbin(p, 20)", y=6), progress=False)
    p, height = line(fit.plot("p").axes[0], "profile")
    np.testing.assert_allclose(height, stats.binom.logpmf(6, 20, p) - stats.binom.logpmf(6, 20, 0.3), atol=1e-6)
    assert max(height[0], height[-1]) < -stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.long
def test_the_command_draws_every_kind(removal, spatial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    removal.save("removal.nc")
    spatial.save("spatial.nc")
    for kind in KINDS:
        words = ["plot", "spatial.nc" if kind in ("density", "predictive") else "removal.nc", kind, "--out", "x.svg"]
        assert CliRunner().invoke(main, words, catch_exceptions=False).exit_code == 0
        assert any(x.text for x in ElementTree.parse("x.svg").iter("{http://www.w3.org/2000/svg}text"))
    assert CliRunner().invoke(main, ["plot", "removal.nc", "counts"]).stdout == "Wrote removal-counts.png\n"
    assert "matplotlib.pyplot" not in sys.modules or not sys.modules["matplotlib.pyplot"].get_fignums()
