"""Derivatives of expressions, against finite differences of the interpreter."""

from itertools import pairwise

import numpy as np
import pytest

from crgraph.graph.declaration import Loops
from crgraph.graph.interpreter import Context
from crgraph.library.algebra import branch, floor, log, log_add, log_ilogit, log_total, where
from crgraph.library.derivative import SLOPES, NoDerivative, Tangents, jumps, partials
from crgraph.library.expression import ZERO, Facts, Load, Variable, as_expr, op

VARIABLES = [Variable(name, (), np.array([np.nan]), False, Facts()) for name in "abc"]
A, B, C = LOADS = [Load(variable, ()) for variable in VARIABLES]
POINTS = {"acosh": [1.7], "ndtri_exp": [-0.7], "betainc": [1.3, 2.2, 0.4], "small_pow": [0.6, 3.0]}


def at(expr, point):
    state = {variable: np.array([x], float) for variable, x in zip(VARIABLES, point, strict=False)}
    with np.errstate(all="ignore"):
        return float(np.ravel(Loops.none().scope(Context(state))(expr))[0])


def slope(expr, k, point):
    return at(partials(expr, {VARIABLES[k]}).get(LOADS[k], ZERO), point)


def difference(expr, k, point):
    step = 1e-6 * np.eye(len(point))[k]
    return (at(expr, point + step) - at(expr, point - step)) / 2e-6


@pytest.mark.parametrize("name", SLOPES)
def test_each_operation(name):
    count = SLOPES[name].__code__.co_argcount - 1
    expr, point = op(name, *LOADS[:count]), POINTS.get(name, [0.6, 1.4][:count])
    for k in range(count):
        assert slope(expr, k, point) == pytest.approx(difference(expr, k, point), rel=1e-6, abs=1e-9)


def test_a_smooth_function_is_right_at_the_kink_in_its_formula():
    assert slope(log_add(A, B), 0, [2.0, 2.0]) == slope(log_ilogit(A), 0, [0.0]) == 0.5


def test_a_term_of_minus_infinity_gives_zero():
    assert [slope(log_add(A, B), k, [1.0, -np.inf]) for k in (0, 1)] == [1, 0]
    assert [slope(log_add(A, B), k, [-np.inf, -np.inf]) * 0 for k in (0, 1)] == [0, 0]
    assert [slope(log_add(A, log(B * C)), k, [1.0, 0.3, 0.0]) for k in (0, 1)] == [1, 0]


@pytest.mark.parametrize("choose", [where, branch])
def test_the_side_not_taken_gives_zero(choose):
    assert slope(choose(A > 0, log(A), 2 * A), 0, [0.0]) == 2


def tangents(expr, order):
    along_a = Tangents(lambda load: as_expr(load is A))
    return [expr := along_a(expr) for _ in range(order)]


@pytest.mark.parametrize("name", SLOPES)
def test_each_operation_to_the_fourth_order(name):
    count = SLOPES[name].__code__.co_argcount - 1
    expr, point = op(name, A * A, *LOADS[1:count]), np.array(POINTS.get(name, [0.6, 1.4][:count]))
    if name in ("lgamma", "gamma_function", "betaln", "gammainc", "gammaincc", "betainc"):
        with pytest.raises(NoDerivative):
            tangents(expr, 2)
        return
    expr = op(name, A) if name == "ndtri_exp" else expr
    for lower, higher in pairwise([expr, *tangents(expr, 4)]):
        assert at(higher, point) == pytest.approx(difference(lower, 0, point), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("expr", [log_ilogit(A), log_ilogit(-A), log_add(A, ZERO), log_total(2, lambda k: A * (k - 1))])
def test_higher_derivatives_are_right_at_a_kink(expr):
    assert np.abs([at(x, [0.0]) for x in tangents(expr, 4)]) == pytest.approx([1 / 2, 1 / 4, 0, 1 / 8])


def test_jumps_are_told_from_a_choice_of_forms():
    moving = {VARIABLES[0]}
    assert all(jumps(x, moving) for x in (floor(A), (A > 0) * B, A > B))
    assert not any(jumps(x, moving) for x in (log_add(A, B), abs(A), floor(B) * A))
