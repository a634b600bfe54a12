"""Every function of the table against mpmath: its value and two derivatives, in every back end."""

import functools
import math
import os
import random

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.algebra import functions
from symopt.compiler.model import Model
from symopt.compiler.native import functions as native

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
x = sp.Symbol("x")
third = sp.Rational(1, 3)

_NOT_REAL = {"hankel1", "hankel2"}
_WRITTEN_OUT_BY_SYMPY = {"legendre", "hermite", "chebyshevt", "chebyshevu", "laguerre", "jacobi", "digamma", "trigamma"}
_WRITTEN_OUT_BY_SYMPY |= {"assoc_laguerre", "assoc_legendre", "gegenbauer"}
_OF_SEVERAL = [
    *(f(order, x) for f in (sp.besselj, sp.bessely, sp.besseli, sp.besselk) for order in (0, third)),
    *(f(x, third) for f in (sp.Max, sp.Min, sp.Mod, sp.KroneckerDelta, sp.atan2, sp.beta, sp.elliptic_f)),
    *(f(x, k, evaluate=False) for f in (sp.binomial, sp.RisingFactorial, sp.FallingFactorial) for k in (3, third)),
    *(f(third, x) for f in (sp.lowergamma, sp.uppergamma, sp.expint, sp.binomial)),
    *(f(order, x) for f in (sp.jn, sp.yn) for order in (0, 2)),
    *(f(third, 2, 0, x) for f in (sp.betainc, sp.betainc_regularized)),
    *(
        sp.hyper([third], [2], x),
        sp.hyper([1, third], [2], x),
        sp.erf2(third, x),
        sp.Li(x),
        sp.catalan(x),
    ),
    *(sp.polygamma(0, x), sp.polygamma(1, x), sp.polylog(3, x), sp.LambertW(x, -1), sp.elliptic_pi(third, x)),
]
_OF_ONE = [
    getattr(sp, name)(x)
    for name, record in functions.FUNCTIONS.items()
    if record.arguments and record.arguments[0] == 1 and name not in _WRITTEN_OUT_BY_SYMPY
]
_EXTREME = [1e-8, -1e-8, 1e-30, 1e16, -1e16 - 2, 1e50, 170.3, -170.3, 600.7, 1e5 + 0.1]
_SQUARE_UNDERFLOWS = 1e-150
_ORACLES = {
    "sinc": mpmath.sinc,
    "jn": lambda n, t: mpmath.sign(t) ** n * mpmath.sqrt(mpmath.pi / abs(2 * t)) * mpmath.besselj(n + 0.5, abs(t)),
    "yn": lambda n, t: (
        mpmath.sign(t) ** (n + 1) * mpmath.sqrt(mpmath.pi / abs(2 * t)) * mpmath.bessely(n + 0.5, abs(t))
    ),
    "erf2": lambda a, b: mpmath.erf(b) - mpmath.erf(a),
    "Li": lambda t: mpmath.li(t, offset=True),
    "factorial2": mpmath.fac2,
    "DiracDelta": lambda t: mpmath.mpf(0),
    "KroneckerDelta": lambda a, b: mpmath.mpf(a == b),
    "Heaviside": lambda t, tie=0: mpmath.mpf(t > 0),
    "RisingFactorial": mpmath.rf,
    "FallingFactorial": mpmath.ff,
    "expint": mpmath.expint,
    "elliptic_pi": lambda n, m: mpmath.ellippi(n, m) if m < 1 else mpmath.nan,
    "erfinv": mpmath.erfinv,
    "erfcinv": lambda t: mpmath.erfinv(1 - t),
    "airyaiprime": functools.partial(mpmath.airyai, derivative=1),
    "airybiprime": functools.partial(mpmath.airybi, derivative=1),
    "polygamma": mpmath.psi,
    "polylog": lambda s, t: mpmath.polylog(s, t).real if t < 1 else mpmath.nan,
}
_SLOW_IN_MPMATH = (
    sp.polylog,
    sp.zeta,
    sp.elliptic_f,
    sp.polygamma,
    sp.harmonic,
    sp.hyper,
)


def test_every_function_is_tested():
    tested = {type(expression).__name__ for expression in (*_OF_ONE, *_OF_SEVERAL)}
    in_sympy = {name for name in functions.FUNCTIONS if hasattr(sp, name)}
    assert in_sympy - tested == _NOT_REAL | _WRITTEN_OUT_BY_SYMPY


def _jet(oracle, point):
    """The value and three derivatives by differences, or `None` where the value is not real."""
    with mpmath.workdps(90 + 5 * abs(round(math.log10(abs(point))))):
        step = mpmath.mpf(10) ** -20 * min(1 / abs(point), abs(point))
        try:
            before, at, after, last = values = [mpmath.mpmathify(oracle(point + k * step)) for k in (-1, 0, 1, 2)]
        except (ValueError, ZeroDivisionError):
            return None
        if not all(mpmath.isfinite(value) and value.imag == 0 for value in values):
            return None
        differences = [at, (after - before) / 2, after - 2 * at + before, last - 3 * after + 3 * at - before]
        return [difference.real / step**order for order, difference in enumerate(differences)]


def _in_each_back_end(problem, point):
    kernel = Model.of(problem).kernel("value", "residual", "derivative 1").in_float64(False)
    yield "scalars", kernel.interpret(np.array([point]))[0]
    yield "arrays", kernel.on_batch([np.array([point, point])], 2)[:, 0]
    if kernel.native_code:
        compiled = problem.cached("_native", lambda: native.at_point(kernel.native_code, range(3)))
        if not compiled(np.array([point]), outputs := np.empty(3)):
            yield "native", outputs
    yield "digits", problem.compile(30).evaluate(sp.Rational(point))


@pytest.mark.parametrize("expression", [*_OF_ONE, *_OF_SEVERAL], ids=str)
def test_values_and_derivatives(expression):
    chance, problem = random.Random(str(expression)), so.Objective(expression)
    oracle = sp.lambdify(x, expression, [_ORACLES, "mpmath"])
    if isinstance(expression, sp.betainc_regularized):
        # SymPy prints this one as the function that is not regularized.
        oracle = functools.partial(mpmath.betainc, *expression.args[:3], regularized=True)
    is_slow, record = isinstance(expression, _SLOW_IN_MPMATH), functions.record_of(expression)
    points = [chance.uniform(-1, 1) * size for size in (1, 6) for _ in range(max(1, SCALE // (1 + 30 * is_slow)))]
    extreme = _EXTREME[:2] if is_slow else _EXTREME
    for point in points + chance.sample(extreme, min(len(extreme), 2 * SCALE)):
        if abs(point) > 1e15 and (
            record.jumps or record.name in ("binomial", "beta", "gamma", "factorial", "factorial2", "catalan")
        ):
            # Such floats are whole numbers.
            continue
        expected = _jet(oracle, point)
        if record.domain:
            values = (
                condition.lhs.xreplace({x: sp.Float(point, 120)}) for condition in record.domain(*expression.args)
            )
            holds = [type(c)(value, 0) for c, value in zip(record.domain(*expression.args), values, strict=True)]
            assert all(holds) == (expected is not None), point
        if expected and not all(value == 0 or 1e-290 < abs(value) < 1e290 for value in expected):
            continue
        for back_end, found in _in_each_back_end(problem, point):
            if expected is None:
                assert not mpmath.isfinite(found[0]), (back_end, point)
                continue
            assert record.bounds[0] <= found[0] <= record.bounds[1]
            # Far out, a float rule loses the phase of a wave when it rounds its argument.
            for order in range(3 if back_end == "digits" or abs(point) < 1e15 else 1):
                # Near a zero of a derivative, the size of the wave is that of the next one.
                size = abs(expected[order]) + abs(expected[order + 1]) * min(1, abs(point))
                allowed = 1e-28 * size + 1e-45 * abs(expected[0])
                if back_end != "digits":
                    # A float rule may round its argument, and subtract terms as large as the value.
                    rounding = abs(expected[order + 1] * point) + abs(expected[0]) * (abs(point) > 1)
                    allowed += 1e-12 * size + (1e-13 * rounding + _SQUARE_UNDERFLOWS) * (order > 0)
                assert abs(found[order] - expected[order]) <= allowed, (back_end, point, order, found[order])


@pytest.mark.parametrize(
    ("text", "point", "expected"),
    [
        ("sinc(x)", 0, [1, 0, -1 / 3]),
        ("sinc(x)", 1e-8, [1, -1e-8 / 3, -1 / 3]),
        ("Shi(x)", 0, [0, 1, 0]),
        ("Si(x)", 0, [0, 1, 0]),
        ("LambertW(x)", 0, [0, 1, -2]),
        ("polylog(3, x)", 0, [0, 1, 1 / 4]),
        ("elliptic_k(x)", 0, [math.pi / 2, math.pi / 8, 9 * math.pi / 64]),
        ("elliptic_e(x)", 0, [math.pi / 2, -math.pi / 8, -3 * math.pi / 64]),
        ("binomial(x, 2)", 1, [0, 1 / 2, 1]),
        ("binomial(x, 3)", 1e80, [1e240 / 6, 1e160 / 2, 1e80]),
        ("binomial(1, x)", 2, [0, -1 / 2, 3 / 2]),
    ],
)
@pytest.mark.parametrize("digits", [None, 30])
def test_removable_singularities(text, point, expected, digits):
    found = so.Objective(text).compile(digits).evaluate(point)
    assert list(map(float, found)) == pytest.approx(expected, rel=1e-14, abs=0)


def test_an_incomplete_beta_function_of_whole_orders_is_a_polynomial_in_a_batch():
    points = np.array([-0.5, 0.25, 1.5])
    found = so.Objective(sp.betainc_regularized(2, 2, 0, x)).compile()(points)
    assert found == pytest.approx(3 * points**2 - 2 * points**3)


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize(("n", "angle", "m"), [(0.25, 1, 0.5), (0.25, 5, -3), (2, 0.25, 4), (0.25, sp.pi / 2, 0.5)])
def test_an_elliptic_integral_of_the_third_kind(n, angle, m, digits):
    def integrand(t):
        return 1 / ((1 - n * mpmath.sin(t) ** 2) * mpmath.sqrt(1 - m * mpmath.sin(t) ** 2))

    function = so.lambdify(sp.symbols("n a m"), sp.elliptic_pi(*sp.symbols("n a m")), digits=digits)
    assert float(function(n, angle, m)) == pytest.approx(mpmath.quad(integrand, mpmath.linspace(0, float(angle), 9)))
    assert not mpmath.isfinite(function(n, 1.25, 4))


def test_the_third_kind_where_its_parameter_meets_its_characteristic():
    """By differentiating under the integral sign."""
    slope = mpmath.quad(lambda t: mpmath.sin(t) ** 2 / (1 - mpmath.sin(t) ** 2 / 4) ** 2.5 / 2, [0, mpmath.pi / 2])
    assert so.Objective(sp.elliptic_pi(sp.Rational(1, 4), x)).compile().gradient(0.25) == pytest.approx(slope, 1e-13)


def test_a_bessel_function_far_out_in_a_batch():
    points = [1.5, 1e16, 1e80]
    expected = [float(mpmath.besselj(0, point)) for point in points]
    assert so.Objective("besselj(0, x)").compile()(points) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "start", "minimizer"),
    [("gamma(x)", -1.5, -1.5734984731623905), ("binomial(x,2)", 3, 0.5), ("-sinc(x)", 1, 0)],
)
def test_smooth_functions_have_plain_minima(text, start, minimizer):
    run = so.minimize(text, start)
    assert run.success
    assert run.x == pytest.approx(minimizer, abs=1e-14)
    assert "kink" not in run.message


@pytest.mark.parametrize("part", [sp.re, sp.im, sp.arg, sp.Abs, sp.conjugate, lambda u, **_: sp.Abs(u, **_) ** 2])
def test_derivatives_of_the_parts_of_a_complex_value(part):
    expression = x * part(sp.exp(sp.I * x) / (x + 2 + sp.I), evaluate=False)
    oracle, problem = sp.lambdify(x, expression, "mpmath"), so.Objective(expression)
    with mpmath.workdps(30):
        expected = [complex(mpmath.diff(oracle, mpmath.mpf(3) / 4, order)) for order in range(3)]
    assert problem.compile().evaluate(0.75) == pytest.approx(expected)
    assert list(map(complex, problem.compile(25).evaluate(0.75))) == pytest.approx(expected)
    assert [complex(e.subs(x, sp.Rational(3, 4))) for e in (problem.gradient, problem.hessian)] == pytest.approx(
        expected[1:]
    )
    with pytest.raises(so.SymoptError, match="no complex derivative"):
        problem.compile().gradient(1 + 1j)
