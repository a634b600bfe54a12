"""Error equations against the literature, and against steps taken in mpmath."""

import json
import math
import pickle

import mpmath
import pytest
import sympy as sp
from typeset import assert_typesets

import symopt as so
from symopt.theory.convergence import error_equation

alpha, beta, gamma, df, d2f, eta, c2, c3, c4, g1, g2 = sp.symbols("alpha beta gamma df d2f eta c2 c3 c4 g1 g2")
NEWTON = "y = x - f(x)/f'(x); "
EIGHTH = (
    NEWTON + "z = y - f(y)/f'(x)*(f(x) + beta*f(y))/(f(x) + (beta - 2)*f(y));"
    "a = (f(z) - f(x))/(z - x); b = (f(z) - f(y))/(z - y); c = (f(y) - f(x))/(y - x);"
    "z - f(z)/(2*(a - c) + b + (y - z)/(y - x)*(c - f'(x)))"
)
KING = (1 + 2 * beta) * c2**3 - c2 * c3


@pytest.mark.parametrize(
    ("method", "order", "leading", "evaluations"),
    [
        ("newton", 2, c2, 2),
        ("steffensen", 2, (1 + df) * c2, 2),
        ("halley", 3, c2**2 - c3, 3),
        ("chebyshev", 3, 2 * c2**2 - c3, 3),
        ("traub", 3, 2 * c2**2, 3),
        ("ostrowski", 4, c2**3 - c2 * c3, 3),
        ("king", 4, KING, 3),
        ("jarratt", 4, c2**3 - c2 * c3 + c4 / 9, 3),
        ("newton_multiple", 2, -c2, 3),
        ("fixed_point", 1, g1, 1),
        ("aitken", 2, g1 * g2 / (g1 - 1), 2),
        ("gradient_descent", 1, 1 - eta * d2f, 1),
        ("x - 2f(x)/(f'(x) + f'(x - f(x)/f'(x)))", 3, c2**2 + c3 / 2, 3),
        ("x*exp(-f(x)/(x*f'(x)))", 2, c2 + 1 / (2 * alpha), 2),
        ("x - 2f(x)/(f'(x) + sqrt(f'(x)^2 - 2f(x)f''(x)))", 3, -c3, 3),
        ("u = f(x)/f'(x); x - 2f(x)/(f'(x - (3 + sqrt(3))*u/6) + f'(x - (3 - sqrt(3))*u/6))", 3, c2**2, 4),
        (NEWTON + "z = y - f(y)/f'(y); w = z - f(z)/f'(z); w - f(w)/f'(w)", 16, c2**15, 8),
    ],
)
def test_known_error_equations(method, order, leading, evaluations):
    equation = error_equation(method)
    assert (equation.order, equation.evaluations) == (order, evaluations)
    assert sp.cancel(equation.leading - leading) == 0
    assert equation.efficiency_index == pytest.approx(order ** (1 / evaluations))


def test_order_eight_against_a_step_in_mpmath():
    general = error_equation(EIGHTH, terms=2)
    own = error_equation(EIGHTH, "exp(x) + x^3 - 1", 0, beta=3)
    context = mpmath.mp.clone()
    context.dps = 400

    def f(t):
        return context.exp(t) + t**3 - 1

    x = context.mpf(10) ** -20
    slope = context.exp(x) + 3 * x**2
    y = x - f(x) / slope
    z = y - f(y) / slope * (f(x) + 3 * f(y)) / (f(x) + f(y))
    a, b, c = (f(z) - f(x)) / (z - x), (f(z) - f(y)) / (z - y), (f(y) - f(x)) / (y - x)
    error = z - f(z) / (2 * (a - c) + b + (y - z) / (y - x) * (c - slope))
    values = {sp.Symbol(f"c{j}"): sp.Rational(1, math.factorial(j)) + int(j == 3) for j in range(2, 10)} | {beta: 3}
    eighth, ninth = (general.coefficients[power].subs(values) for power in (8, 9))
    assert general.order == own.order == 8 and own.leading == eighth
    assert float((error / x**8 - context.mpf(eighth.p) / eighth.q) / x) == pytest.approx(float(ninth))


def test_further_terms_and_steps():
    assert error_equation("newton", terms=3).coefficients == {
        2: c2,
        3: 2 * c3 - 2 * c2**2,
        4: 4 * c2**3 - 7 * c2 * c3 + 3 * c4,
    }
    u, z = error_equation("jarratt").steps
    assert (u.is_point, u.terms[0][:2], z.is_point, z.terms[0][:2]) == (False, (1, 1), True, (sp.Rational(1, 3), 1))


def test_a_method_object_keeps_its_values():
    assert error_equation(so.get_method("king")).leading == 3 * c2**3 - c2 * c3
    assert error_equation("king", beta="-1/2").leading == -c2 * c3
    assert error_equation(so.define_method(lambda f, x: x - f(x) / f.derivative(x))).order == 2


def test_parameters_that_raise_the_order():
    a, b, c = sp.symbols("a b c")
    first, second, *_ = error_equation("x - f(x)/(a*f'(x) + b*f'(x - c*f(x)/f'(x)))").improvements
    assert (first.values, first.order, second.order) == ({a: 1 - b}, 2, 3)
    assert sp.cancel((b * c).subs(second.values)) == sp.S.Half
    (tuned,) = error_equation("x - gamma*f(x)^2/(f(x + gamma*f(x)) - f(x))").improvements
    assert (tuned.values, tuned.order) == ({gamma: -1 / df}, 3)
    assert error_equation("newton", "x^3*exp(x)", 0, step=eta).improvements[0].values == {eta: 3}


def test_parameters_are_not_mistaken_for_the_notation():
    equation = error_equation("u = f(x)/f'(x); x - u - alpha*u^2 - c2*u^2")
    assert sp.expand(equation.leading) == sp.Symbol("C2") - alpha - c2


def test_methods_with_memory():
    golden = (1 + 5**0.5) / 2
    secant = error_equation("secant")
    assert secant.order == secant.efficiency_index == pytest.approx(golden)
    assert secant.expr == c2 * sp.Symbol("e") * sp.Symbol("e_prev")
    assert error_equation("secant", "sin(x)", 0).order == 2
    assert float(error_equation("secant", "x^2*exp(x)", 0).rate) == pytest.approx(1 / golden)
    assert error_equation("heavy_ball", "x^2/2", 0, m=1, M=100).rate == sp.Rational(9, 11)


@pytest.mark.parametrize(
    ("method", "problem", "root", "order", "leading"),
    [
        ("newton", so.Objective("-sech(x)"), 0, 3, sp.Rational(-5, 3)),
        ("newton", so.Objective("x^4/4"), 0, 1, sp.Rational(2, 3)),
        ("newton", "x^2 - 2", "sqrt(2)", 2, sp.sqrt(2) / 4),
        ("newton", "log(x)", 1.05, 2, -sp.S.Half),
        ("newton", "x^100", 0, 1, sp.Rational(99, 100)),
        ("newton", "tan(x) - x", 0, 1, sp.Rational(2, 3)),
        ("newton", "abs(x^2 - 2x) - 3", 3, 2, sp.Rational(1, 4)),
        ("newton", "max(x^2, 1) - 4", 2, 2, sp.Rational(1, 4)),
        ("newton", "x^x - 1", 1, 2, 1),
        ("halley", "(exp(x) - 1)^2", 0, 1, sp.Rational(1, 3)),
        ("newton_multiple", "x^2*exp(x)", 0, 2, -sp.S.Half),
        ("fixed_point", "(x + 4/x)/2", 2, 2, sp.Rational(1, 4)),
        ("gauss_newton", ["x + 1", "x^2/4 + x - 1"], 0, 1, sp.Rational(1, 4)),
        ("halley", "(x - 1)/(x + 1)", 1, math.inf, 0),
    ],
)
def test_a_problems_own_order(method, problem, root, order, leading):
    equation = error_equation(method, problem, root)
    assert (equation.order, equation.leading) == (order, leading)


def test_roots_that_are_approximate_complex_or_symbolic():
    context = mpmath.mp.clone()
    context.dps = 50
    root = context.findroot(lambda x: context.cos(x) - x, 0.7)
    leading = error_equation("newton", "cos(x) - x", 0.74, digits=40).leading
    assert abs(context.mpf(str(leading)) - root / (2 + 2 * context.sin(root))) < 1e-39
    assert error_equation("newton", "(cos(x) - x)^3", 0.74).leading == pytest.approx(2 / 3)
    assert error_equation("newton", "sin(x)", 3.14).order == 3
    assert error_equation("newton", "z^2 + 1", "i").leading == -sp.I / 2
    assert error_equation("newton", "u^2 - a", "sqrt(a)", variables="u").leading == 1 / (2 * sp.sqrt(sp.Symbol("a")))
    assert error_equation("newton", "x^4/4", 0, task="minimize").multiplicity == 3


def test_a_multiple_root_in_general():
    assert error_equation("newton", multiplicity=4).leading == sp.Rational(3, 4)
    assert error_equation("newton_multiple", multiplicity=3).leading == c4 / 3


@pytest.mark.parametrize("method", ["x + f(x)/f'(x)", "x - f(x)/f'(x) + 1", "x - f'(x)/f(x)", "x - 2f(x)/f'(x)"])
def test_a_formula_that_does_not_converge_is_told_so(method):
    equation = error_equation(method)
    assert (equation.order, equation.efficiency_index) == (0, None) and not equation.converges
    assert "does not converge" in str(equation)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("bfgs",), "chooses its steps"),
        (("gauss_newton",), "depends on the residuals"),
        (("newton", "x^2 - 2"), "Pass the root"),
        (("newton", "x^2 + 1", 1), "No solution"),
        (("newton", ["x - y", "x + y"], 0), "one variable"),
        (("newton", "x + abs(x)/2", 0), "no power series|No solution"),
        (("x - abs(f(x))/f'(x)",), "no power series"),
        (("x - f(x)/f''(x)", "2x", 0), "divides by zero"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(so.SymoptError, match=cause):
        error_equation(*arguments)


def test_results_are_data_and_typeset(tmp_path):
    equations = [
        error_equation(EIGHTH, terms=2),
        error_equation("secant"),
        error_equation("heavy_ball"),
        error_equation("king", "sin(x) - exp(-x)", 0.6),
    ]
    for equation in equations:
        assert str(pickle.loads(pickle.dumps(equation))) == str(equation)
        assert json.loads(json.dumps(equation.to_dict()))["format"] == 1
    assert_typesets("\n".join(equation.latex() for equation in equations), tmp_path)


@pytest.mark.parametrize("where", [(), ("exp(x) - 2", "log(2)")])
def test_a_divisor_that_is_identically_zero_is_named_as_the_cause(where):
    with pytest.raises(so.SymoptError, match="divides by zero"):
        error_equation(NEWTON + "z = y - b*f(y)/f'(x); z - f(z)/(b*f(y) + f'(x)*(z - y))", *where)
