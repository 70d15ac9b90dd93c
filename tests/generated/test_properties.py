"""What must hold of every model. The examples are the same on each run; `--thorough` tries twenty times as many."""

import random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies

from crgraph.language.errors import Source
from crgraph.language.parser import parse
from support import interpreted_density, model
from support.generated import generated
from support.oracles import check_blankets, check_marginal
from support.printer import form, printed

# Hypothesis's own Random shrinks a failure well, but favours the simplest choices. Seeds reach the tangled models.
MODELS = (strategies.randoms(use_true_random=False) | strategies.integers(0, 2**32).map(random.Random)).map(generated)
OPERATORS = ["||", "&&", "<", "<=", ">", "==", "!=", "+", "-", "*", "/", "%%", "%/%", ":", "^"]
FORMULAS = strategies.recursive(
    strategies.sampled_from(["a", "b.c", "T", "1", "2.5e-3", ".5"]),
    lambda inner: strategies.one_of(
        strategies.builds("(({}) {} ({}))".format, inner, strategies.sampled_from(OPERATORS), inner),
        strategies.builds(
            str.format, strategies.sampled_from(["-({})", "!({})", "f({})", "x[{}, ]", "g(1, k = {})"]), inner
        ),
    ),
)


def holds(check, cases, count):
    options = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    settings(max_examples=count, **options)(given(cases)(check))()


def round_trip(text):
    tree = parse(Source("<model>", text))
    again = parse(Source("<printed>", printed(tree)))
    assert not tree.faults and form(again) == form(tree) and printed(again) == printed(tree)


def test_printing_and_parsing_a_formula_round_trips(effort):
    holds(lambda formula: round_trip(f"model {{ y <- {formula} }}"), FORMULAS, 200 * effort)


@pytest.mark.long
def test_printing_and_parsing_a_model_round_trips(effort):
    holds(lambda case: round_trip(case.text), MODELS, 20 * effort)


@pytest.mark.long
def test_compiled_code_equals_the_interpreter(effort):
    def check(case):
        subject = case.model()
        assert np.isfinite(expected := interpreted_density(subject, case.truth))
        assert subject.log_density(case.truth) == pytest.approx(expected, rel=1e-10, abs=1e-9)

    holds(check, MODELS, 20 * effort)


@pytest.mark.long
def test_each_blanket_changes_as_the_joint_density_does(effort):
    holds(lambda case: check_blankets(case.model(), most=3), MODELS, 10 * effort)


def test_the_marginal_is_kept_where_the_data_never_choose_a_node():
    text = """a ~ dnorm(0, 1); for (g in 1:2) { b[g] ~ dnorm(0, 1) }
    for (i in 1:3) { y[i] ~ dnorm(ifelse(x[i] > 0, b[k[i]], a), 1) }"""
    check_marginal(model(text, x=[1, -1, -1], k=[2, 1, 2], y=[0, 1, 2]))


@pytest.mark.long
def test_rewrites_keep_the_marginal(effort):
    checked = set()
    holds(lambda case: checked.update(check_marginal(case.model())), MODELS, 40 * effort)
    assert {"sum_states", "merge_rows"} <= checked
