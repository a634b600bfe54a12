"""How far the argument of a function, a root or an exponent reaches where no bracket says."""

import re

import pytest

import symopt as so
from symopt import SymoptError
from symopt.reading import read_problem


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("x^2 sin 1/x", "sin(1/x)", "sin(1)/x"),
        ("x - cos pi/x", "cos(pi/x)", "cos(pi)/x"),
        ("exp -1/x^2", "exp(-1/x^2)", "exp(-1)/x^2"),
        ("sin 1/sqrt(x)", "sin(1/sqrt(x))", "sin(1)/sqrt(x)"),
        ("√1-x^2", "√(1-x^2)", "√(1)-x^2"),
        ("√x^2 + y^2", "√(x^2+y^2)", "√(x^2)+y^2"),
        ("∛8+x", "∛(8+x)", "∛(8)+x"),
        ("ln 1+2x", "ln(1+2x)", "ln(1)+2x"),
        ("cos pi-x", "cos(pi-x)", "cos(pi)-x"),
        ("log 10(x)", "log(10*(x))", "log_10(x)"),
        ("a/b/c x", "(a/b/c)*x", "a/b/(c*x)"),
        ("tan-1 x", "tan(-1*(x))", "atan(x)"),
        ("sin (pi/2)x", "sin((pi/2)*x)", "sin(pi/2)*x"),
        ("e^1/x", "e^(1/x)", "e/x"),
        ("-x^1/2", "x^(1/2)", "x/2"),
        ("x^-1/2", "x^(-1/2)", "(x^-1)/2"),
    ],
)
def test_both_readings_are_shown_and_can_be_typed(text, first, second):
    with pytest.raises(SymoptError, match=re.escape(f"can mean {first} or {second}.")):
        read_problem(text)
    assert read_problem(first, "x").expressions != read_problem(second, "x").expressions


def test_latex_takes_one_digit_as_the_base_of_a_logarithm():
    with pytest.raises(SymoptError, match=re.escape(r"can mean \log_{23} or \log_2 3.")):
        read_problem(r"\log_23x")
    assert read_problem(r"\log_10 x").expressions == read_problem("ln(x)/ln(10)").expressions


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("sin x/x", "sin(x)/x"),
        ("sin 1 / x", "sin(1)/x"),
        ("√x+1", "sqrt(x) + 1"),
        ("√x/2", "sqrt(x)/2"),
        ("sin 2(x+1)", "sin(2x + 2)"),
        ("sin (x+1)^2", "sin(x+1)^2"),
        ("cos(1/2)x", "cos(1/2)*x"),
    ],
)
def test_the_usual_reading_draws_a_note(text, meant):
    given, plain = read_problem(text), read_problem(meant)
    assert given.expressions == plain.expressions
    assert given.notes and not plain.notes


@pytest.mark.parametrize("text", ["sin x/cos x", "cos x-x", "√x + 1", "√2/2 + x", "x^2/2", "ln x/ln 2", "sqrt(2)x"])
def test_a_settled_convention_draws_none(text):
    assert not read_problem(text).notes


def test_a_counter_outside_its_sum_draws_a_note():
    assert "outside its sum" in read_problem(r"\sum_{k=1}^3 x + k").notes[0]


def test_double_bars_around_a_product_are_a_norm():
    assert str(so.Objective("||A x - b||^2").hessian) == "2*A.T*A"
    assert so.Objective("||A x - b||^2", params="A=2, b=1").compile().value(3) == 25
