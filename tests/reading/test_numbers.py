"""Numbers, vectors and starts."""

import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

from symopt.errors import SymoptError, SymoptWarning
from symopt.reading import read_digits, read_number, read_numbers, read_point

pytestmark = pytest.mark.filterwarnings("error")

x, y = sp.symbols("x y")
tenth = sp.Rational(1, 10)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        *((value, tenth) for value in (0.1, "0.1", " 1e-1 ", "1/10", Fraction(1, 10), Decimal("0.1"), mpmath.mpf(0.1))),
        *(
            (value, tenth)
            for value in (np.float64(0.1), np.float32(0.1), np.float16(0.1), np.array(0.1), r"\frac1{10}")
        ),
        *((value, tenth) for value in (sp.Float(0.1), sp.Float("0.1", 5), sp.Float("0.1", 60), sp.Float("0.1", 2000))),
        *((value, tenth + 2 * sp.I) for value in (0.1 + 2j, np.complex64(0.1 + 2j), "0.1+2i", "0.1 + 2j", "0.1+2*I")),
        (mpmath.mpc(0.5, -2), sp.Rational(1, 2) - 2 * sp.I),
        (np.int8(-3), -3),
        ("−20", -20),
        (1e22, 10**22),
        (5e-324, sp.Rational(5, 10**324)),
        (-0.0, 0),
        ("pi/4", sp.pi / 4),
        (0.25 * sp.pi, sp.pi / 4),
        (mpmath.pi, sp.pi),
        ("2E", 2 * sp.E),
        (mpmath.mpf(2) ** -70, sp.Rational(1, 2**70)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_number(value: object, expected: sp.Expr) -> None:
    assert read_number(value) == expected


def test_mpf_keeps_every_bit_whatever_the_current_precision() -> None:
    with mpmath.workprec(300):
        value = 1 + mpmath.mpf(2) ** -290
        complex_value = mpmath.mpc(value, 1)
    assert read_number(value) == 1 + sp.Rational(1, 2**290)
    assert read_number(complex_value) == 1 + sp.Rational(1, 2**290) + sp.I


def test_more_digits_than_python_converts() -> None:
    thirds = sp.Rational(10**10_000 // 3, 10**10_000)
    for value in ("0." + "3" * 10_000, Decimal("0." + "3" * 10_000), "3" * 10_000 + "/1" + "0" * 10_000):
        assert (read_number(value) - thirds).is_zero


@pytest.mark.parametrize("value", [1 / 3, math.pi, 0.1 + 0.2, sp.Float(2 / 3), np.float32(1 / 3), 1j / 3, 1e-5 / 7])
def test_rounded_float_warns_unless_told_not_to(value: object) -> None:
    with pytest.warns(SymoptWarning, match="rounded") as caught:
        point = read_point([value, value], [x, y])
    assert len(caught) == 1
    assert point[0] == read_number(value, warn=False)


@pytest.mark.parametrize(
    "value",
    [
        *("0.1, -2", "0.1,-2", "0.1 -2", "(0.1, -2)", "[0.1; -2]", "[0.1 -2]'", "y=-2, x=0.1", "x = 1/10; y = -2"),
        *(r"\left(\frac{1}{10}, -2\right)^T", r"\begin{pmatrix}0.1\\-2\end{pmatrix}", "(x, y) = (0.1, -2)"),
        *([0.1, -2], ("1/10", "-2"), np.array([0.1, -2]), np.array([[0.1], [-2]], dtype=np.float32)),
        *(sp.Matrix([0.1, -2]), sp.Tuple(0.1, -2), mpmath.matrix([0.1, -2]), {"y": -2, x: 0.1}, "x0 = [0.1, -2]"),
    ],
    ids=str,
)
def test_point(value: object) -> None:
    assert read_point(value, [x, y]) == (tenth, -2)


def test_point_of_one_variable() -> None:
    assert {read_point(value, [x]) for value in ("2 pi", "x = 2pi", [2 * sp.pi], {x: "2π"})} == {(2 * sp.pi,)}


def test_point_of_a_matrix_symbol() -> None:
    matrix = sp.MatrixSymbol("X", 2, 2)
    for value in ([[1, 2], [3, 4]], {"X": "1 2; 3 4"}, {matrix: np.array([[1, 2], [3, 4]])}, [1, 2, 3, 4]):
        assert read_point(value, list(matrix.as_explicit())) == (1, 2, 3, 4)


def test_numbers_of_any_length() -> None:
    assert read_numbers("0, max(1, 2), sqrt(2)", "bracket") == (0, 2, sp.sqrt(2))
    assert read_numbers(range(3), "vector") == (0, 1, 2)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (1, "1 value, but there are 2 variables: x, y"),
        ("0,5, 1", "decimal mark"),
        ([1, math.nan], "NaN"),
        ([1, sp.nan], "NaN"),
        ([1, mpmath.nan], "NaN"),
        ([1, Decimal("NaN")], "NaN"),
        (np.array([1, np.inf], dtype=np.float32), "infinite"),
        ("1, nan", "not a finite"),
        ("1,,2", "empty|3 values"),
        ([1, None], "not None"),
        ([1, True], "bool"),
        ([1, "a"], "depends on a"),
        ([1, "__import__('os')"], "Syntax error"),
        ({1, 2}, "no order"),
        ([[1, 2], [3, 4]], "flat list"),
        ({"x": 1}, "no value for y"),
        ({"x": 1, "y": 2, "z": 3}, "names z"),
        ("x=1, x=2", "twice"),
    ],
)
def test_bad_point(value: object, cause: str) -> None:
    with pytest.raises(SymoptError, match=cause):
        read_point(value, [x, y])


def test_digits() -> None:
    assert [read_digits(value) for value in (50, "50", np.int64(50), 1e7)] == [50, 50, 50, 10**7]
    for value in (0, -5, 2.5, True, None, "many", 10**9):
        with pytest.raises(SymoptError, match="digits"):
            read_digits(value)
