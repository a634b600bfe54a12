"""Values are exact while short, and bounds round outward."""

import sympy as sp
from flint import arb, fmpq

from symopt import display
from symopt.rendering import plain


def test_a_long_value_is_rounded_and_marked():
    x = sp.Symbol("x")
    assert plain(display.stated(x, sp.Rational(2, 3))) == "x = 2/3"
    assert plain(display.stated(x, sp.Rational(2 * 10**20, 3 * 10**20 + 1), 4)) == "x ≈ 0.6667"
    assert plain(display.stated(x, sp.CRootOf(x**3 - x - 1, 0), 10)) == "x ≈ 1.324717957"


def test_bounds_round_outward():
    assert (display.rounded_down(fmpq(2, 3), 2), display.rounded_up(fmpq(1, 3), 2)) == (fmpq(66, 100), fmpq(34, 100))
    assert display.rounded_up(arb(1, 1e-9), 3) == fmpq(101, 100)
