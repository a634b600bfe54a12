"""A formula keeps the domain of its text, whatever cancels."""

import math
import os
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb

import symopt as so
from symopt.arithmetic import balls
from symopt.compiler.model import Model
from symopt.reading import read_problem

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))


@pytest.mark.parametrize(
    ("text", "params", "expected"),
    [
        ("x + 1/(x-2) = 2 + 1/(x-2)", None, ["Ne(x - 2, 0)"]),
        ("x+sqrt(x-3) = 1+sqrt(x-3)", None, ["x - 3 >= 0"]),
        ("e^(3 ln x)", None, ["x > 0"]),
        (r"\sqrt{1-x}^2", None, ["1 - x >= 0"]),
        (r"\frac{x^2}{x}", None, ["Ne(x, 0)"]),
        ("x/x", None, ["Ne(x, 0)"]),
        ("1/(1/x)", None, ["Ne(x, 0)"]),
        ("x/sqrt(x)", None, ["x > 0"]),
        ("sin(asin(x))", None, ["1 - x >= 0", "x + 1 >= 0"]),
        ("x + tan x - tan x", None, ["Ne(cos(x), 0)"]),
        ("x + log10(x) - log10(x)", None, ["x > 0"]),
        ("x + x^x - x^x", None, ["x > 0"]),
        ("x + x^n/x^n", {"n": 2}, ["Ne(x, 0)"]),
        ("x + x^n - x^n", {"n": 2}, []),
        ("x + (x-a)/(x-2)", {"a": 2}, ["Ne(x - 2, 0)"]),
        ("x + sqrt(a)^2", {"a": -1}, ["a >= 0"]),
        ("x + Sum((x-k)/(x-k), (k,1,n))", {"n": 2}, ["Ne(x - 1, 0)", "Ne(x - 2, 0)"]),
        ("Sum(k/(x-k), (k,0,2))", None, ["Ne(x, 0)"]),
        ("Piecewise((x^2/x, x < 1), (1, True))", None, ["Ne(Piecewise((x, x < 1), (1, True)), 0)"]),
    ],
)
def test_hidden_conditions_are_kept(text, params, expected):
    assert sorted(map(str, read_problem(text, params=params).conditions)) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("1/(2x y^2)", "1/sqrt(x)", "1/(2(x+1))", "log_2 x", "1/x^n", "Sum(1/(1+r)^k, (k,1,5))", "hypot(x, y)"),
        *("tan(x + pi/2)", "1/e^x", "cbrt(x)", "sqrt(4x)", "ln(x) + x/x", "x^2/x if x > 0 else 0", "tan(atan(x))"),
        *("sin(x)/x if x != 0 else 1", "sqrt(x^2)^2", "1/(1-x)^2", "x + sqrt(-1)^2", "1/(1+e^(-x))", "2^x/3^x"),
        *("x^(-1/2) + 1/gamma(x)", "x^2/x; 1/x + y", "1/abs(x)", "(1/x)^2", "(x/y)^(1/3)", "1/x^(n+1)"),
    ],
)
def test_what_is_still_visible_is_not_repeated(text):
    assert read_problem(text).conditions == ()


def test_a_sympy_expression_is_taken_as_it_is():
    x = sp.Symbol("x")
    assert read_problem(sp.sqrt(x) ** 2).conditions == ()


def test_a_symbol_that_cancels_counts_only_if_it_is_named():
    assert "a cancels" in read_problem("a x/a").notes[0]
    assert not so.solve("a x/a - 1", 3, params={"a": 0}).success


@pytest.mark.parametrize("arithmetic", [{}, {"digits": 30}, {"exact": True}])
def test_no_run_succeeds_outside_the_domain(arithmetic):
    assert not so.solve("x + 1/(x-2) = 2 + 1/(x-2)", 3, "newton", **arithmetic).success
    assert not so.solve("x+sqrt(x-3) = 1+sqrt(x-3)", 4, "newton", **arithmetic).success
    assert so.solve("x + tan x = 1 + tan x", 4, "newton", **arithmetic).x == 1


def test_lambdify_keeps_the_domain_of_each_text():
    np.testing.assert_array_equal(so.lambdify("x", ["x^2/x", "x"])(np.array([0.0, 2.0])), [[np.nan, 2], [0, 2]])


def test_a_complex_argument_only_avoids_zero():
    f = so.Equations("e^(2 ln z) + sqrt(z - 1)^2").compile()
    points = np.tile([-2 + 0j, 1j, 0j], 100_000)
    for values in ([f(z) for z in points[:3]], f(points)[-3:], f(points)[-3:]):
        np.testing.assert_array_equal(np.isnan(values), [False, False, True])
        np.testing.assert_allclose(values[:2], [1, -2 + 1j])


@pytest.mark.parametrize("text", ["x^2/x", "e^(ln x)", "sqrt(x)^2"])
def test_a_ball_that_straddles_the_edge_is_not_defined(text):
    kernel = Model.of(so.Objective(text)).kernel("value", "residual")
    with balls.precision(64):
        assert not any(ball.is_finite() for ball in kernel.on_balls([arb(0.25, 0.5)]))
        assert all(ball.is_finite() for ball in kernel.on_balls([arb(1, 0.5)]))


def _real(function):
    def checked(*arguments):
        value = function(*arguments)
        if not (isinstance(value, mpmath.mpf) and mpmath.isfinite(value)):
            raise ArithmeticError
        return value

    return checked


_FORMS = [
    ("sqrt({0})^2", lambda a, b: _real(mpmath.sqrt)(a) ** 0 * a),
    ("e^(2 ln({0}))", lambda a, b: _real(mpmath.log)(a) ** 0 * a**2),
    ("({0})*({1})/({1})", lambda a, b: a + 0 / b),
    ("({0} + 1/({1}) - 1/({1}))", lambda a, b: a + 0 / b),
    ("({0} + 0*log2({1}))", lambda a, b: a + 0 * _real(mpmath.log)(b)),
    ("cos(acos({0}))", lambda a, b: _real(mpmath.acos)(a) ** 0 * a),
    ("tanh(atanh({0}))", lambda a, b: _real(mpmath.atanh)(a) ** 0 * a),
    ("(1/(1/({0})))", lambda a, b: a + 0 / a),
    ("(({0})^(3/2))^2", lambda a, b: _real(mpmath.sqrt)(a) ** 0 * a**3),
    ("({0} + gamma({1}) - gamma({1}))", lambda a, b: a + 0 * mpmath.gamma(b)),
    ("({0} + {1})", lambda a, b: a + b),
    ("({0})*({1})", lambda a, b: a * b),
]


def _random_text(chance, depth):
    """A text, and the function that follows it to the letter. On quarters, its arithmetic is exact."""
    if depth == 0:
        slope, shift = chance.choice([1, 2]), chance.randint(-2, 2)
        return f"({slope}x + {shift})", lambda x: slope * x + shift
    (left, f), (right, g) = (_random_text(chance, chance.randrange(depth)) for _ in range(2))
    if chance.random() < 0.15:
        return f"Piecewise(({left}, x < 1/2), ({right}, True))", lambda x: f(x) if x < 0.5 else g(x)
    form, function = chance.choice(_FORMS)
    return form.format(left, right), lambda x: function(f(x), g(x) if "{1}" in form else None)


def test_random_texts_are_defined_exactly_where_they_are_as_typed():
    chance, points, outside = random.Random(11), np.arange(-8, 9) / 4, 0
    for _ in range(30 * SCALE):
        text, function = _random_text(chance, 3)
        compiled = so.Equations(f"x + {text}").compile()
        for point, value in zip(points, compiled(points), strict=True):
            try:
                expected = float(point + function(mpmath.mpf(point)))
            except (ArithmeticError, ValueError):
                outside += 1
                assert not math.isfinite(value), (text, point)
            else:
                assert value == pytest.approx(expected, abs=1e-9), (text, point)
    assert outside > 100
