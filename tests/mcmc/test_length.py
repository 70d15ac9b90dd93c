"""Runs that go on until they are done, or until their time is up."""

import itertools
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner

import crgraph
from crgraph.cli import main
from crgraph.mcmc import length
from support import model, run
from support.stopping import at_iteration, frequent_checkpoints, kill

SETTINGS = {"chains": 2, "warmup": 200, "draws": 100, "until_ess": 1000}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def slow():
    mcmc = crgraph.MCMC(model("a ~ dnorm(0, 1); b ~ dnorm(a, 16); fixed <- 0 * a; y ~ dnorm(b, 0.01)", y=0))
    mcmc.assign("a,b", "random_walk")
    return mcmc


def ticking():
    """A second passes at each look at the clock."""
    return mock.patch.object(length, "time", mock.Mock(monotonic=itertools.count().__next__))


def test_it_stops_soon_after_every_node_has_enough(slow):
    fit = run(slow, **SETTINGS)
    table = fit.summary().drop("fixed", errors="ignore")
    assert 1000 <= table[["ess", "ess_tail"]].min(axis=None) < 2000 and table["rhat"].max() <= 1.01
    np.testing.assert_array_equal(fit["a"], run(slow, chains=2, warmup=200, draws=fit["a"].shape[1])["a"])


@pytest.mark.parametrize("draws", [1, 5000])
def test_a_run_that_has_enough_is_not_extended(draws):
    fit = run(model("x ~ dnorm(0, 1)"), draws=draws, until_ess=500)
    assert fit.summary()["ess"]["x"] >= 500 and (fit["x"].shape[1] == 5000 if draws > 1 else fit["x"].shape[1] < 1500)


def test_a_killed_run_resumes_to_the_same_length(slow):
    kill(lambda: run(slow, **SETTINGS, out="fit.nc"), at_iteration(2500))
    np.testing.assert_array_equal(run(slow, **SETTINGS, out="fit.nc", resume=True)["b"], run(slow, **SETTINGS)["b"])


@pytest.mark.parametrize(
    ("aim", "message"), [(1000, "R-hat of .*, not 1,000"), (None, "of its 9,000 draws a chain kept")]
)
def test_time_bounds_it_and_it_can_go_on(slow, aim, message):
    settings = SETTINGS | {"until_ess": aim, "draws": 100 if aim else 9000, "out": "fit.nc"}
    with (
        ticking(),
        frequent_checkpoints(),
        pytest.warns(crgraph.ModelWarning, match=f"(?s)time ran out.*{message}.*--resume"),
    ):
        short = run(slow, **settings, max_time=60)
    assert "time ran out" in crgraph.load("fit.nc").warnings[-1]
    whole = run(slow, **settings, resume=True)
    count = short["a"].shape[1]
    assert 0 < count < whole["a"].shape[1]
    np.testing.assert_array_equal(whole["a"][:, :count], short["a"])


def test_what_a_run_lacks_is_what_its_summary_shows(slow):
    with ticking(), frequent_checkpoints(), pytest.warns(crgraph.ModelWarning, match="time ran out"):
        fit = run(slow, **SETTINGS | {"until_ess": 10**6}, max_time=40)
    assert f"has {fit.summary()[['ess', 'ess_tail']].min(axis=None):,.0f} effective draws and" in fit.warnings[-1]


def test_time_that_ends_in_the_warm_up(slow):
    with ticking(), pytest.raises(crgraph.ModelError, match="time ran out before the first draw"):
        run(slow, max_time=1.5)


def test_chains_that_never_meet_do_not_run_for_ever():
    mcmc = crgraph.MCMC(model("x ~ dnorm(0, 0.01); y ~ dnorm(abs(x), 100)", y=30))
    mcmc.assign("x", "slice")
    with pytest.warns(crgraph.ModelWarning, match="more draws were not helping"):
        run(mcmc, **SETTINGS, inits=[{"x": -30}, {"x": 30}])


def test_memory_bounds_it(slow, monkeypatch):
    monkeypatch.setenv("CRGRAPH_MAX_DRAWS_GB", "4e-5")
    with pytest.warns(crgraph.ModelWarning, match="limit in memory"):
        run(slow, **SETTINGS)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5m", 90), ("2 h", 7200), ("0", None), ("soon", None), ("-1", None)]
)
def test_lengths_of_time(text, seconds):
    with mock.patch.object(crgraph.MCMC, "run", side_effect=crgraph.ModelError("far enough")) as called:
        result = CliRunner().invoke(main, ["run", "hares", "--max-time", text])
    assert called.call_args.kwargs["max_time"] == seconds if seconds else "not a length of time" in result.stderr
