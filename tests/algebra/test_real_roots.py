"""Real roots come in ascending order."""

import math

import pytest
import sympy as sp
from flint import fmpq, fmpq_poly

from symopt.algebra.real_roots import real_roots


@pytest.mark.parametrize("is_above", [False, True])
def test_a_fraction_that_shares_a_hundred_digits_with_a_root(is_above):
    above, below = math.isqrt(2 * 10**200) + is_above, 10**100
    fraction, root = sp.Rational(above, below), sp.sqrt(2)
    found = real_roots(fmpq_poly([-2, 0, 1]) * fmpq_poly([-fmpq(above, below), 1]))
    assert found == ([-root, root, fraction] if is_above else [-root, fraction, root])
