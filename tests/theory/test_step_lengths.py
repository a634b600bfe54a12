"""Admissible step lengths, against the conditions evaluated one length at a time."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from typeset import assert_typesets, shows

import symopt as so

R = sp.Rational


def test_the_wolfe_interval(tmp_path):
    found = so.line_search("x^2/2 + x cos y", "1, pi/4", (-1, 0), sufficient_decrease=0.1, curvature=0.8)
    g = 1 + sp.sqrt(2) / 2
    assert found.is_descent and found.complete and sp.expand(found.exact - g) == 0
    assert found.armijo == sp.Interval.Lopen(0, sp.expand(R(9, 5) * g))
    assert found.wolfe == sp.Interval(sp.expand(g / 5), sp.expand(R(9, 5) * g))
    assert shows(found, "0.341421 ≤ α ≤ 3.07279")
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()
    assert_typesets(found.latex(standalone=True), tmp_path)


def test_newtons_direction_need_not_descend():
    found = so.line_search("x^2 - 2x + x^2 y^2 - 2x y", (0, 0), "newton")
    assert found.direction == (0, -1) and found.slope == 0 and not found.is_descent
    assert shows(found, "not a descent direction")


def test_lengths_end_with_the_domain():
    found = so.line_search("x - ln x", 2.5, "newton")
    assert found.complete and found.exact == R(2, 5) and found.lengths["curvature"].set.sup == R(2, 3)


@pytest.mark.parametrize(
    ("formula", "f", "slope", "start"),
    [
        ("x^4 - 3x^2 + x", lambda x: x**4 - 3 * x**2 + x, lambda x: 4 * x**3 - 6 * x + 1, 2),
        ("x^2/10 + sin(3x)", lambda x: x**2 / 10 + math.sin(3 * x), lambda x: x / 5 + 3 * math.cos(3 * x), 2),
        ("exp(x) - 2x", lambda x: math.exp(x) - 2 * x, lambda x: math.exp(x) - 2, 3),
    ],
)
def test_the_sets_hold_exactly_the_lengths_that_pass(formula, f, slope, start):
    found = so.line_search(formula, start, -1, sufficient_decrease=0.01, curvature=0.5)
    for length in np.linspace(0.013, 9, 120):
        falls = f(start - length) <= f(start) - 0.01 * length * slope(start)
        ratio = slope(start - length) / slope(start)
        expected = [falls, falls and ratio <= 0.5, falls and abs(ratio) <= 0.5]
        assert [bool(s.contains(length)) for s in (found.armijo, found.wolfe, found.strong_wolfe)] == expected


def test_the_slope_may_change_its_sign_at_a_kink():
    # φ′ is 8α − 5 before α = 1 and 8α − 3 after it, so |φ′| ≤ 9/2 from 1/16 up to the kink and nowhere beyond.
    found = so.line_search("abs(x) + y^2", (1, 1))
    assert (found.strong_wolfe.inf, found.strong_wolfe.sup) == (R(1, 16), 1)
    # φ′ is −1 up to α = 1, which is too steep.
    assert so.line_search("abs(x)", 1).wolfe.inf == 1
    at_kink = so.line_search("max(x, -2x) + x^2", 1)
    assert at_kink.exact == R(1, 3) and not shows(at_kink, "solves")


def test_a_level_point_at_a_jump_is_no_minimum():
    # Just left of x = 0 the objective is near −1.
    assert R(1, 2) not in so.line_search("x^2 + floor(x)", "5/2").minimizers


def test_a_start_on_a_kink_has_no_slope():
    # The objective rises along this direction, though sign(0) = 0 would make its slope −1/5.
    with pytest.raises(so.SymoptError, match="kink"):
        so.line_search("abs(x) + y^2", (0, 1), (1, "-1/10"))
    assert so.line_search("x^(3/2) - x", 0).exact == R(4, 9)


def test_no_slope_condition_holds_at_a_kink():
    # φ = |1 − α| has the slopes ∓1, and Armijo's condition α − 1 ≤ 1 − α/10000 ends at 20000/10001.
    found = so.line_search("abs(x)", 1)
    assert found.strong_wolfe is sp.S.EmptySet and found.wolfe == sp.Interval.Lopen(1, R(20000, 10001))
    assert found.complete and found.exact == 1 and not shows(found, "solves")
    assert so.line_search("max(x, 0)^2", 1).exact == R(1, 2)


@pytest.mark.parametrize(
    ("objective", "keywords", "words"),
    [
        ("x^2 + acot(x)", {}, "jump"),
        ("x^2 - x", {"bounds": (0, 1)}, "no account of bounds"),
        ("x^2 - x", {"constraints": "x^2 <= 1"}, "no account of constraints"),
    ],
)
def test_what_has_no_plain_line_is_refused(objective, keywords, words):
    with pytest.raises(so.SymoptError, match=words):
        so.line_search(objective, 0, **keywords)
