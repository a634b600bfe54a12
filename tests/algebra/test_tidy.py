"""The simplifier, and the ring that it works in."""

import pytest
import sympy as sp

import symopt as so
from symopt.algebra.polynomials import Budget, Ring, TooBig, univariate
from symopt.algebra.tidy import neat

x, b = sp.symbols("x b")


@pytest.mark.parametrize("objective", ["abs(x)^(4/3)", "cbrt(x^4)"])
def test_a_modulus_cancels_against_its_sign(objective):
    assert so.Objective(objective).newton_map() == -2 * x


def test_textbook_forms():
    assert neat(1 - 2 / (b + 1)) == (b - 1) / (b + 1)
    assert neat(1 / (1 + sp.sqrt(2))) == sp.sqrt(2) - 1


def test_work_is_bounded():
    with pytest.raises(TooBig):
        Ring([x, b], Budget(work=100)).quotient((x + b + 1) ** 10)
    assert univariate((x + 1) ** 10**9, x) is None
    assert univariate(x + 1 / x, x) is None
    assert univariate((x + 1) ** 2, x).coeffs() == [1, 2, 1]
