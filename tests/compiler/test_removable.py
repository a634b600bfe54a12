"""Compiled functions near removable singularities, against mpmath's numerical derivatives at 200 digits."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.compiler import removable
from symopt.compiler.reader import graph_of

OFFSETS = [sign * 10.0**-power for power in (0.5, 1, 2, 3, 5, 8, 12) for sign in (1, -1)]


@pytest.mark.parametrize(
    ("text", "function", "hole"),
    [
        ("sin(x)/x", lambda x: mpmath.sin(x) / x, 0),
        ("(1 - cos x)/x^2", lambda x: (1 - mpmath.cos(x)) / x**2, 0),
        ("x/(e^x - 1)", lambda x: x / mpmath.expm1(x), 0),
        ("coth(x) - 1/x", lambda x: mpmath.coth(x) - 1 / x, 0),
        ("(x - 1)/ln(x)", lambda x: (x - 1) / mpmath.log(x), 1),
        ("(sqrt(x) - 2)/(x - 4)", lambda x: 1 / (mpmath.sqrt(x) + 2), 4),
        ("(x + 40)/(1 - exp(-(x + 40)/10))", lambda x: -(x + 40) / mpmath.expm1(-(x + 40) / 10), -40),
        ("(x^3 - 1)/(x - 1)", lambda x: x**2 + x + 1, 1),
        ("(x - 3)/ln(x/3)", lambda x: (x - 3) / mpmath.log(x / 3), 3),
        ("besselj(1, x)/x", lambda x: mpmath.besselj(1, x) / x, 0),
    ],
)
def test_values_and_derivatives_keep_their_digits(text, function, hole):
    compiled, points = so.Objective(text).compile(), hole + np.array(OFFSETS)
    with mpmath.workdps(200):
        expected = np.array([list(mpmath.diffs(function, mpmath.mpf(x), 2)) for x in points], float)
    np.testing.assert_allclose(np.transpose(compiled.evaluate(points)), expected, rtol=1e-12)
    np.testing.assert_allclose([compiled.hessian(x) for x in points], expected[:, 2], rtol=1e-12)
    assert not np.isfinite(compiled.value(float(hole)))


def test_a_divided_difference_keeps_its_digits_in_native_code_too():
    quotient = so.lambdify("x, y", "(exp(x) - exp(y))/(x - y)")
    x = np.full(100_000, 3.0)
    x[::10_000] = 1 + 2.0**-40
    for _ in range(20):
        values = quotient(x, 1.0)
    np.testing.assert_allclose(values[:2], [np.e * (1 + 2.0**-41), (np.e**3 - np.e) / 2], rtol=1e-15)


@pytest.mark.parametrize("text", ["x**2/(3*x - 1)", "(3*x**4 + 2*x**2*y - y + 1)/(4*x**3 + 4*x*y + 9)", "sin(x)/x"])
def test_a_pole_or_a_quotient_that_does_not_cancel_pays_for_no_alarm(text):
    assert removable.spoilt_outputs(*graph_of([sp.sympify(text)], sp.symbols("x y"))) == []


@pytest.mark.parametrize(
    "text", ["Piecewise((x/(e^x - 1), Ne(x, 0)), (1, True))", "1 if x == 0 else x/(e^x - 1)"], ids=["Ne", "Eq"]
)
def test_a_case_that_fills_a_hole_has_the_derivatives_of_the_function(text):
    # The Bernoulli numbers.
    objective, bernoulli = so.Objective(text), [1, -sp.S.Half, sp.Rational(1, 6)]
    assert objective.compile().evaluate(0.0) == pytest.approx(list(map(float, bernoulli)))
    assert [form.subs("x", 0) for form in (objective.expr, objective.gradient, objective.hessian)] == bernoulli
    run = so.minimize(objective.expr + sp.Symbol("x") ** 2, 0, "newton")
    assert run.success and run.iterates[1] == pytest.approx(3 / 13)


def test_the_bound_on_rounding_passes_a_condition_that_cancelled():
    assert so.Objective("(x - 2)^2 + exp(log(x))").solver()(1) == (pytest.approx(1.5), True)
