"""Text that is close to meaning something else."""

import pytest
import sympy as sp

from symopt import SymoptError
from symopt.reading import read_expression, read_problem

x, y = sp.symbols("x y")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("2e^x = 2e+1", "2e+1 was read as 2·10^1"),
        ("3e−2x", "3e-2 was read as 3·10^-2"),
        ("e^-x^2/2", "was read as e^(-x^2)/2"),
        ("\nu^2 - 2", "make the string raw"),
    ],
)
def test_a_doubtful_reading_is_noted(text, note):
    assert note in " ".join(read_problem(text).notes)


@pytest.mark.parametrize("text", ["1e-3x + e^x", "x - 2.5e-7", "e^x/x", "e^(-x)/2", "u + v\nu - v"])
def test_a_usual_reading_is_not(text):
    assert not read_problem(text).notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x - \rho", "raw"),
        ("x - \tau", "raw"),
        ("d/dx x^3", "not its derivative"),
        ("1.000,5 x", "the number 1000.5 "),
        ("elliptic_e(1e900, e) + x", "limit"),
        ("sin(acos(1e900)) + x", "limit"),
    ],
)
def test_a_refusal_names_the_cause(text, cause):
    with pytest.raises(SymoptError, match=cause):
        read_problem(text)


def test_latex_arguments_without_braces():
    assert read_expression(r"\frac x2 + \frac{x2}3") == x / 2 + sp.Symbol("x2") / 3


def test_a_long_continued_fraction():
    fraction = read_expression("1/(1 + " * 150 + "x" + ")" * 150)
    for _ in range(150):
        fraction = fraction.base.args[1]
    assert fraction == x


def test_powers_of_sums_keep_their_form_and_what_is_known_of_them():
    assert read_expression("100(y - x^2)^2 + 1/(1 - x)") == 100 * (y - x**2) ** 2 + 1 / (1 - x)
    r = sp.Symbol("r_known", real=True)
    assert read_expression("(1 + r_known^2)^3", [r]).is_finite
