import csv
import re

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

import crgraph
import support
from crgraph.results.diagnostics import warn_of_trouble
from crgraph.results.draws import Recorded
from crgraph.results.mixing import error_of_mean, mixing

RNG = np.random.default_rng(1)


def correlated(rho, shape=(4, 2000)):
    return signal.lfilter([1], [1, -rho], RNG.normal(size=shape))


def fit_of(**draws):
    scalars = {name: Recorded((), np.zeros(1, int), x[..., None], np.ones(1, bool)) for name, x in draws.items()}
    return support.fit_of(scalars)


@pytest.mark.parametrize(
    "draws",
    [
        correlated(0),
        correlated(0.9),
        correlated(-0.4),
        np.exp(correlated(0.5)),
        np.round(correlated(0.8)),
        correlated(0.5) + np.eye(4, 1),
    ],
)
def test_diagnostics_agree_with_arviz(draws):
    ess, tail, rhat = mixing(draws)
    assert ess == pytest.approx(array_stats.ess(draws), rel=0.01)
    assert tail == pytest.approx(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.01)
    assert rhat == pytest.approx(array_stats.rhat(draws), abs=1e-4)
    assert error_of_mean(draws) == pytest.approx(array_stats.mcse(draws), rel=0.01)


def test_summary():
    draws = RNG.poisson(100, (4, 5000)).astype(float)
    fit = fit_of(N=draws, fixed=np.ones((4, 5000)))
    row = fit.summary().loc["N"]
    assert list(row.index) == ["mean", "sd", "2.5%", "50%", "97.5%", "mcse", "ess", "ess_tail", "rhat"]
    assert list(row[:5]) == pytest.approx([draws.mean(), draws.std(ddof=1), 81, 100, 120])
    *_, counts, fixed = (line.split() for line in str(fit).splitlines())
    assert counts[3:6] == ["81", "100", "120"] and fixed[-1] == "-"


def test_a_node_that_is_always_infinite_is_summarised():
    assert str(fit_of(x=np.full((2, 50), np.inf))).splitlines()[-1].split()[:4] == ["x", "inf", "-", "inf"]


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (correlated(0) + 0.5 * np.eye(4, 1), "the chains disagree about x"),
        (correlated(0, (1, 4000)) + np.linspace(0, 1, 4000), "two halves of the chain disagree"),
        (correlated(0.99), r"(?s)too short for x.*ask for about \d+ draws"),
        (correlated(0, (2, 3)), "too short"),
        (correlated(0) * (1 - np.eye(4, 1)), "a chain never moved x"),
        (np.where(np.eye(4, 2000), np.nan, correlated(0)), "not a number"),
    ],
    ids=range(6),
)
def test_warnings(draws, message):
    with pytest.warns(crgraph.ModelWarning) as raised:
        warn_of_trouble(fit_of(x=draws)._draws)
    assert any(re.search(message, str(warning.message)) for warning in raised)


@pytest.mark.parametrize("odd", [1e300, np.nan, -np.inf])
def test_csv_holds_every_number_exactly(tmp_path, odd):
    values = np.exp(RNG.normal(size=(2, 70_000)) * 30)
    values[1, 5], counts = odd, RNG.poisson(100, (2, 70_000)).astype(float)
    fit_of(**{"s[1,2]": values, "N": counts}).to_csv(tmp_path / "draws.csv")
    header, *rows = csv.reader((tmp_path / "draws.csv").read_text().splitlines())
    assert header == ["chain", "draw", "s[1,2]", "N"] and rows[-1][:2] == ["2", "70000"] and rows[0][3].isdigit()
    np.testing.assert_array_equal(np.array(rows, float)[:, 2:].T, [values.ravel(), counts.ravel()])
    assert [path.name for path in tmp_path.iterdir()] == ["draws.csv"]


def test_arrays_keep_their_shape_and_go_to_arviz():
    draws = correlated(0, (2, 500, 2))
    fit = support.fit_of({"s": Recorded((2, 2), np.array([1, 2]), draws, np.ones(2, bool))})
    assert fit["s"].shape == (2, 500, 2, 2)
    np.testing.assert_array_equal(fit["s[2, 1]"], draws[..., 1])
    np.testing.assert_array_equal(fit.to_datatree().posterior["s"].sel(s_dim_0=1, s_dim_1=2), draws[..., 0])
    with pytest.raises(KeyError, match="did you mean 's'"):
        fit["S"]


def test_a_long_run_is_screened_with_no_fault_missed():
    shape = (2, 100_000)
    late, spike = correlated(0, shape), correlated(0, shape)
    late[0, :-1], spike[1, 77_777] = 0.5, np.inf
    troubled = {"slow": correlated(0.9995, shape), "apart": correlated(0, shape) + 0.3 * np.eye(2, 1)}
    with pytest.warns(crgraph.ModelWarning) as raised:
        warn_of_trouble(fit_of(good=correlated(0.9, shape), late=late, spike=spike, **troubled)._draws)
    text = "\n".join(str(warning.message) for warning in raised)
    assert re.search(r"draws of spike are(?s:.*)disagree about .*apart(?s:.*)too short for .*slow", text)
    assert "good" not in text and "never moved" not in text
