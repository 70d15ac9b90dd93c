import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate, special, stats

import crgraph
from crgraph.cli import main
from crgraph.data.load import load
from support import logit_normal_pzero, model

OCCUPANCY = """psi ~ dunif(0, 1); p ~ dunif(0, 1); N <- sum(z[])
for (i in 1:S) { z[i] ~ dbern(psi); for (j in 1:3) { y[i, j] ~ dbern(z[i] * p) } }"""
SEEN = """alpha ~ dnorm(0, 1); for (i in 1:n) { e[i] ~ dnorm(alpha, 1); y[i] ~ dbin(ilogit(e[i]), 4) }
N ~ djeffreys() T(, 1e5); n ~ dzerohist(N, pzero_mh(alpha, 1, 4))"""


def command(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def test_given_values_hold_and_the_rest_follow():
    made = crgraph.simulate(model(OCCUPANCY, S=20_000), {"psi": 0.6, "p": 0.3}, seed=1)
    y, z = made.data["y"], made.truth["z"]
    assert list(made.data) == ["S", "y"] and made.truth["N"] == z.sum() and made.truth["p"] == 0.3
    expected = 0.6 * stats.binom.pmf(range(4), 3, 0.3) + [0.4, 0, 0, 0]
    assert (
        not y[z == 0].any() and stats.chisquare(np.bincount(y.sum(axis=1).astype(int)), 20_000 * expected).pvalue > 1e-3
    )


@pytest.mark.long
def test_from_the_prior():
    subject = model("p ~ dbeta(2, 3); y ~ dbin(p, 4); N ~ djeffreys() T(2, 5); x ~ dflat() T(1, 3)", y=0)
    made = [crgraph.simulate(subject, seed=seed) for seed in range(250)]
    y, count = (
        np.bincount([int(x) for x in values])
        for values in zip(*((x.data["y"], x.truth["N"]) for x in made), strict=True)
    )
    assert stats.chisquare(y, 250 * stats.betabinom.pmf(range(5), 4, 2, 3)).pvalue > 1e-3
    assert stats.chisquare(count[2:], 250 / np.arange(2, 6) / (1 / np.arange(2, 6)).sum()).pvalue > 1e-3
    assert stats.kstest([x.truth["x"] for x in made], stats.uniform(1, 2).cdf).pvalue > 1e-3


def test_gaps_and_cells_with_no_law_stay_and_formulas_follow_the_new_data():
    text = "for (t in 2:4) { step[t] <- 1000 * y[t - 1]; y[t] ~ dnorm(step[t], 1e6) }"
    y = crgraph.simulate(model(text, y=[1, 5, None, 5]), seed=1).data["y"]
    np.testing.assert_allclose(y, [1, 1e3, np.nan, 1e9], rtol=1e-4)


def test_what_is_known_only_of_the_detected_follows_the_new_detections():
    text = "for (i in 1:60) { d[i] ~ dunif(0, 2); for (j in 1:2) { y[i, j] ~ dbern(exp(-d[i]^2)) } }"
    y = np.outer(np.arange(60) < 20, [1, 0])
    made = crgraph.simulate(model(text, y=y, d=np.where(y[:, 0], 0.5, np.nan)), seed=1)
    np.testing.assert_array_equal(made.data["d"], np.where(made.data["y"].any(axis=1), made.truth["d"], np.nan))
    with pytest.warns(crgraph.ModelWarning, match="d keeps its old gaps"):
        crgraph.simulate(model(text, y=y, d=np.r_[np.nan, np.ones(59)]), seed=1)


def test_known_states_do_not_give_the_truth_away():
    text = "for (t in 2:4) { z[t] ~ dbern(0.9 * z[t - 1]); y[t] ~ dbern(0.5 * z[t]) }"
    with pytest.warns(crgraph.ModelWarning, match="z is left unknown"):
        made = crgraph.simulate(model(text, y=[1, 0, 1, 0], z=[1, 1, 1, None]), seed=1)
    np.testing.assert_array_equal(made.data["z"], [1, np.nan, np.nan, np.nan])


def test_a_prediction_is_not_made_data_and_nodes_choose():
    subject = model("m ~ dnorm(0, 1); x ~ dnorm(m, 1); y ~ dnorm(x, 1); new ~ dnorm(m, 1)", x=1.5, y=2)
    assert list(crgraph.simulate(subject, seed=1).data) == ["x", "y"]
    assert crgraph.simulate(subject, nodes="y", seed=1).data["x"] == 1.5


def test_a_semi_complete_model_keeps_the_animals_that_were_seen():
    made = crgraph.simulate(model(SEEN, n=2, y=[1, 2]), {"N": 30_000, "alpha": -1}, seed=1)
    y = made.data["y"].astype(int)

    def chance(k):
        return integrate.quad(lambda e: stats.norm.pdf(e, -1) * stats.binom.pmf(k, 4, special.expit(e)), -9, 7)[0]

    assert made.data["n"] == len(y) == len(made.truth["e"]) and chance(0) == pytest.approx(
        logit_normal_pzero([-1] * 4, 1)
    )
    counts = np.r_[30_000 - len(y), np.bincount(y)[1:]]
    assert stats.chisquare(counts, [30_000 * chance(k) for k in range(5)]).pvalue > 1e-3


@pytest.mark.parametrize(("law", "first"), [("dbern(0.5)", 0), ("dcat(c(1, 1))", 1)])
@pytest.mark.parametrize("y", [[1, 1], [None, None]])
def test_a_covariate_of_an_animal_is_no_detection(law, first, y):
    text = f"""p ~ dunif(0, 1); for (i in 1:n) {{ sex[i] ~ {law}; y[i] ~ dbern(p * (1 + sex[i] - {first}) / 2) }}
    N ~ djeffreys() T(, 1e5); n ~ dzerohist(N, 1 - 0.75 * p)"""
    subject = model(text, n=2, sex=[first, first + 1], y=y)
    data = crgraph.simulate(subject, {"N": 10_000, "p": 0.6}, nodes="sex,y", seed=1).data
    counts = np.r_[10_000 - data["n"], np.bincount(data["sex"].astype(int) - first)]
    assert data["y"].all() and stats.chisquare(counts, [5500, 1500, 3000]).pvalue > 1e-3


def test_a_capture_that_changes_the_next_is_a_detection():
    text = """p ~ dunif(0, 1); for (i in 1:n) { early[i] ~ dbern(p); late[i] ~ dbern(p / (1 + early[i])) }
    N ~ djeffreys() T(, 1e5); n ~ dzerohist(N, (1 - p)^2)"""
    data = crgraph.simulate(model(text, n=2, early=[1, 0], late=[0, 1]), {"N": 10_000, "p": 0.4}, seed=1).data
    counts = np.bincount((2 * data["early"] + data["late"]).astype(int))
    counts[0] += 10_000 - data["n"]
    assert stats.chisquare(counts, [3600, 2400, 3200, 800]).pvalue > 1e-3


def test_other_data_of_a_semi_complete_model_keep_their_gaps_and_their_cells_with_no_law():
    text = SEEN + "; for (t in 2:4) { index[t] ~ dnorm(index[t - 1] + N, 1e8) }"
    subject = model(text, n=2, y=[1, 2], index=[7, 3, None, 4])
    made = crgraph.simulate(subject, {"N": 100, "alpha": 0}, seed=1)
    np.testing.assert_allclose(made.data["index"], [7, 107, np.nan, 307], rtol=1e-4)


def test_a_wrong_pzero_is_noticed():
    with pytest.warns(crgraph.ModelWarning, match="pzero expects"):
        crgraph.simulate(model(SEEN.replace("1, 4))", "1, 2))"), n=1), {"N": 5000, "alpha": -1}, seed=1)


def test_removals_leave_the_number_that_is_given():
    subject = model("N ~ ddiscunif(0, 1e6); p ~ dunif(0, 1); c[1:3] ~ dremoval(N, 1, 1, p)", c=[0, 0, 0])
    counts = crgraph.simulate(subject, {"N": 343_000, "p": 0.3}, seed=1).data["c"]
    np.testing.assert_allclose(counts, [300_000, 210_000, 147_000], rtol=0.012)


def test_what_a_data_block_makes_is_replaced():
    text = "data { for (i in 1:50) { all[i] <- y[1] * (i == 1); x[i] ~ dnorm(0, 1) } } model { p ~ dunif(0, 1)\n"
    text += "for (i in 1:50) { all[i] ~ dbin(p * ilogit(x[i]), 9) } }"
    first = crgraph.Model(text, {"y": [2]}, seed=1)
    made = crgraph.simulate(first, {"p": 0.9}, seed=1)
    assert sorted(made.data) == ["simulated.all", "simulated.x"]
    for again in (crgraph.Model(text, made.data, seed=2), crgraph.Model(text, [{"y": [2]}, made.data])):
        chances = 0.5 * special.expit(first._variables["x"].values)
        assert again.log_density({"p": 0.5}) == pytest.approx(
            stats.binom.logpmf(made.data["simulated.all"], 9, chances).sum()
        )


@pytest.mark.parametrize(
    ("text", "data", "values", "message"),
    [
        ("m ~ dflat(); y ~ dnorm(m, 1)", {"y": 1}, {}, "m has no value.*improper"),
        ("m ~ dnorm(0, 1); zero ~ dpois(m^2)", {"zero": 0}, {}, "the zeros or the ones trick"),
        ("p ~ dunif(0, 1); y ~ dbern(p)", {"y": 0}, {"p": 2}, r"cannot draw y ~ dbern\(.*2"),
        ("p ~ dunif(0, 1); q <- 1 - p; y ~ dbern(q)", {"y": 0}, {"q": 0.5}, "'q' is data or a formula"),
        ("m ~ dnorm(0, 1); t ~ dnorm(m, 1); c ~ dinterval(t, 2)", {"t": 1, "c": 0}, {}, "censored"),
        (SEEN.replace("ilogit(e[i])", "ilogit(e[i] + x[i])"), {"n": 2, "x": [1, 2]}, {}, "x is known only for the"),
        (SEEN + "; for (i in (n + 1):5) { w[i] ~ dbern(0.5) }", {"n": 2}, {}, "this loop rests on n"),
        (SEEN + "; males ~ dbin(0.5, n)", {"n": 2, "y": [1, 2], "males": 1}, {}, "males rests on n"),
        (SEEN, {"n": 1}, {"N": 2, "alpha": -30}, "no animal was seen"),
    ],
)
def test_what_cannot_be_simulated_is_refused(text, data, values, message):
    with pytest.raises(crgraph.ModelError, match=message):
        crgraph.simulate(model(text, **data), values, seed=1)


def test_a_data_block_that_reads_the_response_is_refused():
    text = "data { last <- y[1] } model { p ~ dunif(0, 1); y[1] ~ dbern(p); y[2] ~ dbern(p * last) }"
    with pytest.raises(crgraph.ModelError, match="works last out from data that are to be simulated"):
        crgraph.simulate(crgraph.Model(text, {"y": [1, 0]}))


def test_the_command_writes_what_data_reads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.bug").write_text(f"model {{ {OCCUPANCY} }}")
    words = ["simulate", "model.bug", "--data", "S=30", "--values", "psi=0.5", "--seed", "3"]
    printed = command(*words, "--truth", "truth.json")
    assert "seed 3, psi = 0.5" in printed.stderr and command(*words, "--out", "data.json").exit_code == 0
    assert Path("data.json").read_text() == printed.stdout and json.loads(printed.stdout)["S"] == 30
    expected = crgraph.simulate(model(OCCUPANCY, S=30), {"psi": 0.5}, seed=3)
    np.testing.assert_array_equal(load("data.json")["y"].array, expected.data["y"])
    assert load("truth.json")["p"].array == expected.truth["p"]
    assert "90 observed" in command("check", "model.bug", "--data", "data.json").stdout
    assert "would overwrite" in command("simulate", "model.bug", "--data", "data.json", "--out", "data.json").stderr
