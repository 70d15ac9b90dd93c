"""Sums over hidden states, and merged rows, against exact enumeration."""

import re

import numpy as np
import pytest
from scipy import special, stats

import crgraph
from crgraph.rewrite import draw_back, merge_rows, sum_states
from support import model, rewritten_density, run, samplers_of
from support.hidden_models import PARAMETERS, random_model


@pytest.fixture
def eager(monkeypatch):
    """Rewrite even what is too small to gain by it."""
    monkeypatch.setattr(merge_rows, "_FEWEST_ROWS", 2)
    monkeypatch.setattr(merge_rows, "_MOST_LEFT", 1)
    monkeypatch.setattr(draw_back, "FEWEST_TALLIED", 2)
    monkeypatch.setattr(sum_states, "_MOST_WORK", np.inf)


def some_long(quick, all_told):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(quick, all_told))]


@pytest.mark.parametrize("seed", some_long(25, 300))
def test_the_marginal_likelihood_is_kept(eager, seed):
    subject = random_model(seed)
    mcmc = crgraph.MCMC(model(subject.text(), **subject.data()))
    assert not {"binary", "categorical"} & set().union(*samplers_of(mcmc).values())
    for values in (*np.random.default_rng(seed).random((2, 3)), (1e-200, 1e-150, 1e-100)):
        parameters = dict(zip(PARAMETERS, values, strict=True))
        exact = special.logsumexp(subject.enumerate(parameters)[1])
        if np.isfinite(exact):  # the enumeration underflows where it multiplies two of these
            assert rewritten_density(mcmc, parameters) == pytest.approx(exact, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("seed", some_long(2, 24))
def test_states_are_drawn_back_from_their_joint_conditional(eager, seed):
    subject, draws = random_model(seed), 40_000
    parameters = dict(zip(PARAMETERS, (0.6, 0.7, 0.4), strict=True))
    used = {name: x for name, x in parameters.items() if re.search(rf"\b{name}\b", subject.text(False))}
    fit = run(
        model(subject.text(False), **subject.data(), **used),
        draws=draws,
        warmup=0,
        monitor={x for x, _ in subject.hidden},
    )
    grid, logs = subject.enumerate(parameters)
    drawn = [
        fit[name][0][:, *(k - 1 for k in at)].astype(int) - low
        for (name, at), low in zip(subject.hidden, grid[:, 0], strict=True)
    ]
    found = np.bincount(np.ravel_multi_index(drawn, list(map(len, subject.hidden.values()))), minlength=len(logs))
    expected = draws * special.softmax(logs)
    assert not found[expected == 0].any()
    bins = np.where(expected < 10, 0, np.arange(len(logs)) + 1)
    found, expected = (np.bincount(bins, x)[np.bincount(bins, expected) > 0] for x in (found, expected))
    assert len(found) == 1 or stats.chisquare(found, expected).pvalue > 1e-4
