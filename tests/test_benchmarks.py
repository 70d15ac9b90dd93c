"""The benchmarks' check that two engines agree. Their commands run with the docs' examples."""

import importlib
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import signal


@pytest.fixture
def compare(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    agreement = importlib.import_module("agreement")
    return lambda *draws: agreement.compare(*(agreement.Run(pandas.DataFrame(x), 1, 0) for x in draws))


def chain(seed, correlation=0.0, draws=20_000):
    """Standard normal draws."""
    noise = np.random.default_rng(seed).normal(size=draws)
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)


def test_a_slow_chain_agrees_with_a_fast_one(compare):
    found = compare(
        *({"x": x, "count": np.floor(np.exp(3 * x)), "rare": x > 1.2} for x in (chain(1), chain(2, correlation=0.95)))
    )
    assert not found.differs and str(found).startswith("agree") and str(found).endswith("3/3)")


@pytest.mark.parametrize("wrong", [lambda x: x + 0.15, lambda x: 1.2 * x], ids=["shifted", "wider"])
def test_another_posterior_differs(compare, wrong):
    found = compare({"x": chain(1), "y": chain(2)}, {"x": chain(3), "y": wrong(chain(4))})
    assert found.differs and str(found).startswith("DIFFER in y")


def test_a_stuck_chain_is_not_said_to_agree(compare):
    assert str(compare({"x": chain(1), "y": chain(2)}, {"x": chain(3), "y": np.zeros(20_000)})) == "too few draws"
