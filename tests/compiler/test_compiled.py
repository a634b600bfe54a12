"""Compiled values and derivatives, against SymPy's and against values known by hand."""

import math
import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from compiler.random_expressions import ELEMENTARY, KINKED, OPERATORS, SPECIAL, random_expression, x, y

import symopt as so

plain = sp.Symbol("x")


def by_sympy(expressions, point):
    """SymPy's own numeric values, to 70 digits."""
    smooth = [sp.S(e).replace(sp.DiracDelta, lambda *arguments: sp.S.Zero) for e in expressions]
    with mpmath.workdps(70):
        function = sp.lambdify(
            list(point), smooth, [{"airyaiprime": lambda u: mpmath.airyai(u, 1)}, "mpmath"], cse=True
        )
        return [mpmath.re(value) for value in function(*(mpmath.mpf(v.p) / v.q for v in point.values()))]


def assert_close(found, expected, tolerance):
    with mpmath.workdps(70):
        assert all(abs(a - b) <= tolerance * (1 + abs(b)) for a, b in zip(found, expected, strict=True))


def flat(evaluation):
    return [entry for part in evaluation for entry in np.ravel(part)]


@pytest.mark.parametrize("seed", range(40))
def test_derivatives_agree_with_sympy(seed):
    f = random_expression(seed, ELEMENTARY + SPECIAL * (seed % 2))
    point = {x: sp.Rational(37 + seed, 101), y: sp.Rational(-23 - seed, 89)}
    gradient = [f.diff(x), f.diff(y)]
    expected = by_sympy([f, *gradient, *(g.diff(v) for g in gradient for v in (x, y))], point)
    problem = so.Objective(f, [x, y])
    assert_close(flat(problem.compile().evaluate(list(point.values()))), expected, 1e-11)
    assert_close(flat(problem.compile(40).evaluate(list(point.values()))), expected, 1e-40)
    if seed < 16:
        assert_close(by_sympy([*problem.gradient, *problem.hessian], point), expected[1:], 1e-40)


@pytest.mark.parametrize("seed", range(20))
def test_derivatives_beside_kinks_agree_with_differences(seed):
    f = random_expression(seed, ELEMENTARY[:4] + KINKED * 2, OPERATORS[:4])
    point = {x: sp.Rational(37 + seed, 101), y: sp.Rational(-23 - seed, 89)}
    function = sp.lambdify([x, y], f, "mpmath")
    with mpmath.workdps(50):
        at = [mpmath.mpf(value.p) / value.q for value in point.values()]
        expected = [
            mpmath.diff(function, at, orders) for orders in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2))
        ]
    problem = so.Objective(f, [x, y])
    assert_close(flat(problem.compile().evaluate(list(point.values()))), expected, 1e-11)
    assert_close(flat(problem.compile(30).evaluate(list(point.values()))), expected, 1e-30)
    assert_close(by_sympy(problem.gradient, point), expected[1:3], 1e-30)


@pytest.mark.parametrize(
    "f",
    [
        *(
            function(x)
            for function in (sp.sec, sp.csc, sp.cot, sp.csch, sp.coth, sp.acot, sp.acos, sp.atanh, sp.asech, sp.acsch)
        ),
        *(function(x) for function in (sp.erfi, sp.erfinv, sp.Ei, sp.Si, sp.Ci, sp.Shi, sp.Chi, sp.sinc, sp.digamma)),
        *(
            function(x)
            for function in (sp.airybi, sp.fresnels, sp.fresnelc, sp.factorial, sp.elliptic_k, sp.elliptic_e)
        ),
        *(function(1 + 3 * x) for function in (sp.asec, sp.acsc, sp.acoth, sp.li)),
        *(
            function(sp.Rational(3, 2), x)
            for function in (sp.besselj, sp.bessely, sp.besseli, sp.uppergamma, sp.lowergamma, sp.expint)
        ),
        sp.LambertW(-x / 2, -1),
        sp.beta(x, 2 + x),
        sp.polylog(3, x),
        sp.binomial(5 + x, x),
        sp.log(x, 3),
    ],
    ids=str,
)
def test_each_function_on_every_path(f):
    expected = [e.subs(x, sp.Rational(3, 8)).evalf(50) for e in (f, f.diff(x), f.diff(x, 2))]
    problem = so.Objective(f)
    assert problem.compile().evaluate(0.375) == pytest.approx([float(e) for e in expected], rel=1e-12)
    assert np.array(problem.compile().evaluate([0.375] * 2))[:, 1] == pytest.approx(
        [float(e) for e in expected], rel=1e-12
    )
    assert all(
        abs(sp.Float(found, 60) / e - 1) < 1e-30
        for found, e in zip(problem.compile(30).evaluate("3/8"), expected, strict=True)
    )


@pytest.mark.parametrize(
    "function", [sp.sqrt, sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh, sp.gamma, sp.erf, sp.LambertW]
)
@pytest.mark.parametrize("point", [-2.5 + 0j, 2.5 + 0j, complex(-2.5, -0.0), 0.5 - 1.25j])
def test_complex_branches_are_sympys(function, point):
    expected = complex(function(sp.nsimplify(point)).evalf(30))
    f = so.lambdify(plain, function(plain))
    assert (f(point), f(np.array([point] * 2))[1]) == pytest.approx((expected, expected), rel=1e-14)


@pytest.mark.parametrize("digits", [None, 25])
@pytest.mark.parametrize(
    ("problem", "point", "expected"),
    [
        (so.Objective(sp.Abs(plain - 3)), 1, (2, -1, 0)),
        (so.Objective(sp.Max(0, plain - 1) ** 2), 3, (4, 4, 2)),
        (so.Objective("x^p", params={"p": 3}), 0, (0, 0, 0)),
        (so.Objective("abs(x - 1)^2"), 1, (0, 0, 2)),
        (so.Objective("x^(5/2)"), 0, (0, 0, 0)),
        (so.Objective(sp.Piecewise((sp.log(x) + sp.log(x) ** 2, x > 0), (1, True))), -1, (1, 0, 0)),
        (so.Objective(sp.Max(1, sp.sqrt(x))), 0, (1, 0, 0)),
        (so.Objective(sp.Piecewise((x**2, x <= sp.Rational(1, 10)), (5, True))), "0.1", (0.01, 0.2, 2)),
        (so.Objective("log(1 + e^x)"), 800, (800, 1, 0)),
        (so.Objective("x/sqrt(1 + x^2)"), 1e200, (1, 0, 0)),
        (so.Objective("exp(-x)/(exp(-x) + exp(1 - x))"), 800, (1 / (1 + math.e), 0, 0)),
        (so.Objective("x + log(10^25)"), 1, (58.5646273248511, 1, 0)),
        (so.Objective("10^400 x^2"), 1e-200, (1, 2e200, math.inf)),
        (so.Objective(sp.Symbol("e") + sp.E), 1, (3.718281828459045, 1, 0)),
        (so.Objective(sp.LambertW(x)), 0, (0, 1, -2)),
        (so.Objective(sp.sinc(x)), 0, (1, 0, -1 / 3)),
    ],
)
def test_hard_points(problem, point, expected, digits):
    compiled = problem.compile(digits)
    assert [float(v) for v in compiled.evaluate(point)] == pytest.approx(expected, rel=1e-14, abs=1e-100)
    if point != "0.1":
        assert [float(v[1]) for v in compiled.evaluate([point, point])] == pytest.approx(
            expected, rel=1e-14, abs=1e-100
        )


def test_sums_and_indexed():
    i, a, data = sp.Symbol("i"), sp.IndexedBase("a"), sp.IndexedBase("d")
    assert so.Objective(sp.Sum((x - i) ** 2 + sp.sin(x - i), (i, 1, 3))).compile().value(0.5) == pytest.approx(
        6.674607330687786, rel=1e-15
    )
    assert list(so.Objective(sp.Sum(a[i] ** 2, (i, 0, 2))).compile().gradient([1, 2, 3])) == [2, 4, 6]
    assert so.minimize(sp.Sum((x - data[i]) ** 2, (i, 0, 2)), 0, params={data: [1, 2, 6]}).x == 3
    assert so.lambdify([a], sp.Sum(a[i] * a[i + 1], (i, 0, 1)))([2, 3, 4]) == 18


def test_a_matrix_symbol_objective_runs():
    v, matrix = sp.MatrixSymbol("v", 2, 1), sp.ImmutableMatrix([[2, -1], [-1, 2]])
    assert so.minimize(v.T * matrix * v / 2 - sp.ImmutableMatrix([[1, 0]]) * v, [0, 0]).x == pytest.approx(
        [2 / 3, 1 / 3]
    )


def test_outside_the_domain_is_nan_and_a_pole_is_infinite():
    assert np.isnan(so.lambdify(x, sp.log(x))(-1.0)) and np.isnan(so.lambdify(x, x ** sp.Rational(1, 3))(-1.0))
    assert so.lambdify(x, 1 / x)(0.0) == math.inf
    assert mpmath.isnan(so.lambdify(x, sp.sqrt(x), digits=20)(-1))


def test_batches_and_shapes():
    compiled = so.Objective(x**3 + y**2).compile()
    points = np.arange(24.0).reshape(3, 4, 2)
    value, gradient, hessian = compiled.evaluate(points)
    assert (value.shape, gradient.shape, hessian.shape) == ((3, 4), (3, 4, 2), (3, 4, 2, 2))
    assert (hessian[..., 1, 1] == 2).all() and (hessian[..., 0, 0] == 6 * points[..., 0]).all()
    assert compiled.hessian(np.empty((0, 2))).shape == (0, 2, 2)
    assert compiled.value({"y": 1, "x": 2}) == 9 and type(compiled.value([2, 1])) is float
    for bad in ([1, 2, 3], 1.0, [[1, 2], [3]], [None, 1]):
        with pytest.raises(so.SymoptError):
            compiled.value(bad)
    residual, jacobian = so.Equations([x * y, x + y, y]).compile().evaluate([2, 3])
    assert (residual.tolist(), jacobian.tolist()) == ([6, 5, 3], [[3, 2], [1, 1], [0, 1]])


@pytest.mark.parametrize(
    "seven", [7, 7.0, "7", Fraction(7), Decimal(7), sp.Integer(7), mpmath.mpf(7), np.int8(7), np.float32(7)]
)
def test_any_number_type_gives_all_digits(seven):
    assert so.lambdify(x, 1 / x)(seven) == 1 / 7
    found = so.Objective(1 / x).compile(digits=40).value(seven)
    with mpmath.workdps(60):
        assert type(found) is mpmath.mpf and abs(found * 7 - 1) < 1e-40


def test_cancellation_raises_the_precision():
    found = so.Objective("log(exp(2x) + exp(-2x))").compile(digits=30).hessian(100)
    with mpmath.workdps(60):
        assert abs(found * mpmath.cosh(200) ** 2 / 4 - 1) < 1e-30
    assert so.lambdify(x, sp.sin(sp.exp(x)), digits=20)(1000) == pytest.approx(
        float(sp.sin(sp.exp(1000)).evalf(30, maxn=1000))
    )


def test_lambdify_follows_sympys_convention():
    assert so.lambdify([x, y], [x + y, (x * y, 2)])(2, 3) == [5, (6, 2)]
    assert so.lambdify([(x, y)], x - y)([5, 3]) == 2
    assert so.lambdify("x, y", "x^y")(2, 3) == 8
    assert so.lambdify([x, y], sp.Matrix([[x, 1], [0, y]]))(2, 3).tolist() == [[2, 1], [0, 3]]
    assert so.lambdify([x, y], x + 10 * y)(np.arange(2), np.arange(3)[:, None]).tolist() == [[0, 1], [10, 11], [20, 21]]
    assert so.lambdify(x, 5)(np.zeros(3)).tolist() == [5, 5, 5]
    m = sp.MatrixSymbol("M", 2, 2)
    assert so.lambdify([m], sp.Trace(m * m))(np.array([[1, 2], [3, 4]])) == 29
    assert pickle.loads(pickle.dumps(so.lambdify(x, x**2)))(3) == 9
    with pytest.raises(so.SymoptError, match="y has no value"):
        so.lambdify(x, x + y)
    with pytest.raises(so.SymoptError, match="takes 1 argument"):
        so.lambdify(x, x)(1, 2)


def test_names_never_reach_generated_code():
    names = [sp.Symbol(name) for name in ("lambda", "a b", '"; ret i32 0', "__import__('os')")]
    assert so.lambdify(names, sum(names))(1, 2, 3, 4) == 10


def test_compiled_functions_plug_into_scipy():
    c = so.Objective("100(y - x^2)^2 + (1 - x)^2").compile()
    assert scipy.optimize.minimize(
        c.value, [-1.2, 1], jac=c.gradient, hess=c.hessian, method="trust-exact"
    ).x == pytest.approx([1, 1], rel=1e-4)
    c = so.Objective("(x - 3)^2").compile()
    assert scipy.optimize.minimize(
        c.value, [0], jac=c.gradient, hess=c.hessian, method="trust-exact"
    ).x == pytest.approx([3])
