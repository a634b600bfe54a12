"""What a formula looks like, and that it means what it should."""

import sys

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from symopt import rendering
from symopt.document import Document, Equation, Numeral, Paragraph, Term, Tex
from symopt.reading import read_expression
from symopt.rendering import plain
from symopt.rendering.web_math import WebMath

x, y = sp.symbols("x y")
R, T = sp.Rational, Term.of
A, v = sp.MatrixSymbol("A", 2, 2), sp.MatrixSymbol("v", 2, 1)


def tex(math):
    return WebMath(Document("", [Equation(math)])).display(Equation(math))


@pytest.mark.parametrize(
    ("math", "text", "latex"),
    [
        (x**2 / (2 * x - 1), "x^2/(2*x - 1)", r"\frac{x^{2}}{2 x - 1}"),
        (x - x**2, "x - x^2", "x - x^{2}"),
        (1 - 2 * x, "1 - 2*x", "1 - 2 x"),
        (x**2 - x + y**2, "x^2 + y^2 - x", "x^{2} + y^{2} - x"),
        (
            sp.CRootOf(x**5 - x - 1, 0),
            "CRootOf(x^5 - x - 1, 0)",
            r"\operatorname{CRootOf}\left(x^{5} - x - 1, 0\right)",
        ),
        (2 + sp.sqrt(2), "2 + sqrt(2)", r"2 + \sqrt{2}"),
        (sum(sp.symbols("x2 x10 x1")), "x1 + x2 + x10", "x_{1} + x_{2} + x_{10}"),
        (x ** R(-1, 3), "1/x^(1/3)", r"\frac{1}{x^{1/3}}"),
        (sp.Float("2.5e-20") ** x, "(2.5e-20)^x", r"\left(2.5 \times 10^{-20}\right)^{x}"),
        ((-2) ** x, "(-2)^x", "(-2)^{x}"),
        (3 * 2**x, "3*2^x", r"3 \cdot 2^{x}"),
        (sp.sin(x) ** 2, "sin(x)^2", r"\sin^{2}(x)"),
        (sp.exp(x) ** y, "exp(x)^y", r"\left(e^{x}\right)^{y}"),
        (sp.E * sp.Symbol("e"), "exp(1)*e", r"\mathrm{e} e"),
        (sp.Symbol("x_local"), "x_local", r"\mathit{x\_local}"),
        (sp.Symbol("alpha") * sp.Symbol(r"\beta_2"), r"\beta_2*alpha", r"\beta_{2} \alpha"),
        (2 * A.I.T * v, "2*A^(-T)*v", r"2 A^{-\mathsf{T}} v"),
        (T(2) * -3 - T(-1), "2*(-3) - (-1)", "2 (-3) - (-1)"),
        (T(2) * 3 + R(-1, 2), "2*3 + (-1/2)", r"2 \cdot 3 + \left(-\frac{1}{2}\right)"),
        (T(2) * R(1, 3), "2*(1/3)", r"2 \cdot \frac{1}{3}"),
        (T(R(2, 3)) ** 2, "(2/3)^2", r"\left(\frac{2}{3}\right)^{2}"),
        (T(y) - (x + 1), "y - (x + 1)", "y - (x + 1)"),
        (T(1) / (T(2) * x), "1/(2*x)", r"\frac{1}{2 x}"),
        (T(Tex("x^*", "x*")) ** 2, "(x*)^2", r"\left(x^*\right)^{2}"),
        (T(2) * Tex("#1 - y", "#1 − y", (x,)), "2*(x − y)", "2 (x - y)"),
        (Tex(r"\eta#1^2", "η#1²", (x + 1,)), "η(x + 1)²", r"\eta(x + 1)^2"),
    ],
)
def test_textbook_forms(math, text, latex):
    assert (plain(math), tex(math)) == (text, latex)


LEAVES = st.sampled_from([x, y, sp.pi, *map(sp.Integer, (1, 2, -1, -3)), R(1, 2), R(-2, 3)])
OPERATIONS = {"+": sp.Add, "-": lambda a, b: a - b, "*": sp.Mul, "/": lambda a, b: a / b, "^": sp.Pow}
POINT = {x: R(7, 10), y: R(13, 10)}


def combine(operator, left, right):
    return Term(operator, (left[0], right[0])), OPERATIONS[operator](left[1], right[1])


def grow(pairs):
    functions = st.sampled_from([sp.sin, sp.exp, sp.sqrt, sp.Abs, sp.atan])
    return st.one_of(
        st.builds(combine, st.sampled_from("+-*/"), pairs, pairs),
        st.builds(combine, st.just("^"), pairs, LEAVES.map(lambda leaf: (leaf, leaf))),
        pairs.map(lambda pair: (-T(pair[0]), -pair[1])),
        st.builds(lambda function, pair: (function(pair[1]),) * 2, functions, pairs),
    )


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.recursive(LEAVES.map(lambda leaf: (leaf, leaf)), grow, max_leaves=6))
def test_text_and_latex_read_back(pair):
    term, expression = pair
    expected = expression.evalf(20, subs=POINT)
    if expected.is_Number and abs(expected) < 1e30 and not expression.has(sp.I, sp.nan) and "/0" not in plain(term):
        for source in (plain(term), plain(expression), tex(term), tex(expression)):
            if "zoo" not in source and r"\infty" not in source:
                assert abs(read_expression(source).evalf(20, subs=POINT) - expected) <= 1e-12 * (1 + abs(expected))


@pytest.mark.parametrize(
    ("numeral", "text"),
    [
        (Numeral(False, "100000198264", 0, 6), "[1.00000]198264"),
        (Numeral(True, "12345", -3, 2), "-[0.0012]345"),
        (Numeral(False, "12345", -5, 1), "[1].2345e-5"),
        (Numeral(False, "12345", 2, 2), "[12]3.45"),
        (Numeral(False, "2", 1, 60), "[20]"),
        (Numeral(False, "279", 44), "2.79e44"),
        (Numeral(False, "0", 0), "0"),
    ],
)
def test_numerals(numeral, text):
    assert rendering.text(Document("", [Paragraph(numeral)])) == text


def test_integers_past_pythons_limit():
    limit = sys.get_int_max_str_digits()
    assert plain(R(10**9000 + 1, 3) - x) == f"1{'0' * 8999}1/3 - x"
    assert sys.get_int_max_str_digits() == limit


def test_depth_costs_no_recursion():
    nested = x
    for _ in range(1500):
        nested = sp.sin(nested, evaluate=False)
    assert plain(nested) == "sin(" * 1500 + "x" + ")" * 1500


def test_a_cut_formula_loses_nothing():
    total = sum((-1) ** k * (k + 2) * x**k for k in range(60)) / (x + y)
    text = rendering.text(Document("", [Equation(total)]), width=40)
    assert "".join(text.split()) == plain(total).replace(" ", "")
