"""Integrals, distributions, derivatives that have no rule, i inside a real formula, and SymPy's other objects."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import I

import symopt as so
from symopt.reading.distributions import FAMILIES

a, b, s, t, w, x = sp.symbols("a b s t w x")


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("∫₀ᵇ exp(−t³) dt", sp.Integral(sp.exp(-(t**3)), (t, 0, b))),
        (r"2\int_0^be^{-t}\,\mathrm{d}t - 1", 2 * sp.Integral(sp.exp(-t), (t, 0, b)) - 1),
        (r"\int\limits_{-a}^{\infty} \frac{t\,dt}{1+t^4} + a", sp.Integral(t / (1 + t**4), (t, -a, sp.oo)) + a),
        ("∫_1^x dt/(1+t) - x", sp.Integral(1 / (1 + t), (t, 1, x)) - x),
        ("∫_0^x t^2 + sin t dt", sp.Integral(t**2 + sp.sin(t), (t, 0, x))),
        (r"\int_0^1\int_0^x s t \, ds \, dt", sp.Integral(s * t, (s, 0, x), (t, 0, 1))),
        ("∫_0^1 t dt + ∫_0^x s ds", sp.Integral(t, (t, 0, 1)) + sp.Integral(s, (s, 0, x))),
        ("int(a*t, t, 0, 1)", sp.Integral(a * t, (t, 0, 1))),
        ("Integrate[a t, {t, -Infinity, 1}]", sp.Integral(a * t, (t, -sp.oo, 1))),
        ("hyper([], [1], x)", sp.hyper([], [1], x)),
        ("Phi(x) = x^2", x**2),
    ],
)
def test_reading(text, meaning):
    assert so.Objective(text).expr == meaning


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("∫ x t dt", "both limits"),
        ("∫_0^x t", "no differential"),
        (sp.Integral(x * t, t), "both its limits"),
        ("integral(x, t, 0, 1) + oo", "finite"),
        ("chi2.cdf(x)", "2 to 4 arguments"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.solve(source, 1)


@pytest.mark.parametrize(
    ("formula", "start", "root"),
    [
        ("∫₀ᵇ exp(−t³) dt = 1/2", 1, "0.5172041768835490150955773"),
        ("∫₀¹ exp(s cos t)·√(1 + t) dt = 3", 1, "1.073709991102045911113461"),
        ("normcdf(x) = 0.975", 1, "1.959963984540054235524594"),
        ("norm.cdf(x) = 0.975", 1, "1.959963984540054235524594"),
        ("Φ(x) = 0.975", 1, "1.959963984540054235524594"),
        ("hyper([1,1],[2],x) = 2", 0.5, "0.79681213002002005"),
        ("jn(1, x)", 4, "4.4934094579090642"),
        ("lowergamma(k,7)/gamma(k) = 0.95", (2, 5), "3.476964322870237716"),
        ("betainc_regularized(2, 1, 0, x) = 1/4", 0.7, "0.500000000000000000000000"),
        ("∫_0^oo max(t - k, 0) exp(-t) dt = exp(-2)", 1, "2.000000000000000000000000"),
        ("∫_0^1 t^(a-1) dt = 5", 0.5, "0.200000000000000000000000"),
        (abs(1 / (1 + I * w)) - 0.5, (1, 3), "1.732050807568877293527446"),
        ((x * abs(x - 1)).diff(x), 0.3, "0.500000000000000000000000"),
    ],
    ids=str,
)
def test_roots(formula, start, root):
    rough, fine = so.solve(formula, start), so.solve(formula, start, digits=30)
    assert rough.success and rough.x == pytest.approx(float(root), rel=3e-16)
    with mpmath.workdps(40):
        assert fine.success and abs(fine.x - mpmath.mpf(root)) < 10.0 ** (2 - len(root))


@pytest.mark.parametrize(
    ("integral", "closed"),
    [
        (sp.Integral(sp.exp(x * t), (t, x, x**2)), (sp.exp(x**3) - sp.exp(x**2)) / x),
        (sp.Integral(x**2, (x, 0, x)), x**3 / 3),
        (sp.Integral(abs(t - x), (t, 0, 1)), x**2 - x + sp.S.Half),
        (sp.Integral(sp.Heaviside(t - x) * abs(t - sp.Rational(3, 4)), (t, 1, 0)), -((4 * x - 3) ** 2 + 1) / 32),
        (sp.Integral(sp.exp(-x * t**2), (t, -sp.oo, sp.oo)), sp.sqrt(sp.pi / x)),
        (sp.Integral(sp.sin(t) / t, (t, -1, x)), sp.Si(x) + sp.Si(1)),
        (abs(sp.Integral(sp.exp(I * t), (t, 0, x))), 2 * sp.sin(x / 2)),
        (abs(sp.gamma(1 + I * x)) ** 2, sp.pi * x / sp.sinh(sp.pi * x)),
        (sp.arg(x + I), sp.acot(x)),
        (sp.hyper([x], [], sp.S.Half), 2**x),
    ],
    ids=str,
)
def test_value_and_derivatives_are_those_of_the_closed_form(integral, closed):
    point, problem = sp.Rational(3, 10), so.Objective(integral)
    right = [closed.diff(x, k).subs(x, point).evalf(30) for k in range(3)]
    assert problem.compile().evaluate(0.3) == pytest.approx(list(map(float, right)), rel=1e-12)
    assert all(
        abs(sp.Float(v, 30) - r) < 1e-19 for v, r in zip(problem.compile(20).evaluate(point), right, strict=True)
    )


def test_leibnizs_rule_in_closed_form():
    slope = so.Objective(sp.Integral(sp.sin(x * t), (t, 0, x**2))).gradient
    assert (slope - 2 * x * sp.sin(x**3) - sp.Integral(t * sp.cos(x * t), (t, 0, x**2))).expand() == 0
    kinked = so.Objective(sp.Integral(abs(t - x), (t, 0, 1))).gradient
    assert so.Objective(kinked).compile()(0.25) == pytest.approx(2 * 0.25 - 1)


def test_only_an_enclosed_integral_is_proved():
    assert so.certify(so.solve("∫_0^b exp(-t^3) dt = 1/2", 1)).proved
    assert not so.certify(so.solve("∫_0^oo exp(-a t) dt = 2", 1)).proved


@pytest.mark.parametrize(
    "integral", ["∫_0^x dt/t", "∫_{-1}^x dt/t", "∫_0^x dt/(t - 0.3)^2", "∫_x^oo dt/t", "∫_0^x log(t - 2) dt"]
)
def test_what_diverges_or_is_not_real_is_undefined(integral):
    assert math.isnan(so.Objective(integral).compile()(1.0))


@pytest.mark.parametrize("name", FAMILIES)
def test_distributions_are_scipys(name):
    family, peer = FAMILIES[name], getattr(stats, name)
    given = {"poisson": (2, 0.7), "binom": (2, 5, 0.3)}.get(name) or (0.7, *(3, 5)[: family.shapes], 0.1, 2)
    for function in ("cdf", "sf", "pmf" if family.is_discrete else "pdf", *["ppf"] * bool(family.ppf)):
        text = f"{name}.{function}({', '.join(map(str, given[:-1]))}, p)"
        assert so.Objective(text).compile()(given[-1]) == pytest.approx(getattr(peer, function)(*given), rel=1e-13)


def test_tails_keep_their_digits():
    assert so.solve("normcdf(x) = 1e-20", -8).x == pytest.approx(stats.norm.ppf(1e-20), rel=1e-15)
    assert so.Objective("sech(x)").compile().gradient(600.0) / math.exp(-600) == pytest.approx(-2)


def test_a_method_without_derivatives_on_a_function_without_a_rule():
    assert so.solve("lowergamma(k,7)/gamma(k) = 0.95", (2, 5), "secant").x == pytest.approx(3.476964322870238)


@pytest.mark.parametrize(
    "objective", [abs(a + I * b - 2 - 3 * I) ** 2, (a + I * b - 2 - 3 * I) * (a - I * b - 2 + 3 * I)]
)
def test_a_real_objective_with_i_inside(objective):
    run = so.minimize(objective, [1, 1])
    assert run.kind == "minimum" and list(run.x) == [2, 3]


def test_sympys_other_objects():
    from sympy.physics.units import meter
    from sympy.vector import CoordSys3D

    q, frame = sp.Function("q")(t), CoordSys3D("N")
    assert so.solve(q**2 - t, 1, params={t: 9}).x == 3
    run = so.solve([(q**2).diff(t) - 4, q - 2], {q: 1, q.diff(t): 3}, variables=[q, q.diff(t)])
    assert np.array_equal(run.x, [2, 1])
    assert list(so.minimize((frame.x - 1) ** 2 + frame.y**2, [0, 1]).x) == [1, 0]
    with pytest.raises(so.SymoptError, match=r"units.*meter"):
        so.solve(x * meter - 3 * meter, 1)
