"""The compiled solver: its roots against theory and SciPy, and what it must not call a root."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import symopt as so


def solver(formula, *arguments, kind=so.Equations, **keywords):
    return kind(formula, variables="x").solver(*arguments, **keywords)


@pytest.mark.parametrize("count", [3, 40_001])
def test_keplers_equation(count):
    mean, e = np.linspace(-7, 7, count), np.array([[0.1], [0.7]])
    x, converged = so.Equations("E - e sin E = M", variables="E", params={"e": 0}).solver()(mean, M=mean, e=e)
    assert x.shape == (2, count) and converged.all()
    assert np.abs(x - e * np.sin(x) - mean).max() < 4e-15
    assert x[1, 0] == pytest.approx(brentq(lambda t: t - 0.7 * np.sin(t) + 7, -9, 0, xtol=1e-15), rel=1e-15)


@pytest.mark.parametrize(("name", "reach"), [("sin", 3), ("cos", 3e6), ("sin", 3e6), ("exp", 709)])
def test_the_functions_on_vectors_are_right_to_the_last_places(name, reach):
    a = np.concatenate([np.random.default_rng(0).uniform(-0.9 * reach, reach, 400_000), np.arange(200) * np.pi / 2])
    x, converged = solver(f"x - {name}(a)")(0, a=a)
    right = getattr(np, name)(a)
    assert (np.abs(x - right) <= 3 * np.spacing(np.abs(right)))[converged].all() and converged.mean() > 0.5


@pytest.mark.parametrize(
    "method",
    [
        "newton",
        "secant",
        "halley",
        "ostrowski",
        "king",
        "x - f(x)/f'(x)",
        "g_0 = -0.01; g = -1/f[x, x_{k-1}]; w = x + g*f(x); x - f(x)/f[x,w]",
    ],
)
def test_any_formula_will_do(method):
    x, converged = solver("x^3 - a", method)([1.2, 1.5, 2], a=[2, 3, 8])
    assert converged.all() and x == pytest.approx(np.cbrt([2, 3, 8]), rel=1e-15)


@pytest.mark.parametrize(
    ("formula", "start"),
    [
        ("x^2 + 1", 0.7),
        ("tan x", np.pi / 2),
        ("tanh x - 1", 25),
        ("exp(-x)", 1),
        ("exp(-x)", 800),
        ("(x^2 - 1)/(x - 1) - 2", 3),
        ("(x - 1)^2 + 1e-20", 2),
        ("log x - 1", 100),
        ("x - 1", np.nan),
    ],
)
def test_what_is_no_root_is_marked(formula, start):
    x, converged = solver(formula)(np.full(20, start))
    assert not converged.any() and np.isnan(x).all()


def test_an_iteration_that_is_cut_short_has_not_converged():
    assert solver("x^2 - 2", max_steps=2)(1)[1] is False


def test_multiple_and_tiny_roots():
    x, converged = solver("x^2 - a")(1, a=[0, 1e-40])
    assert converged.all() and list(x) == [0, pytest.approx(1e-20, rel=1e-15)]


def test_only_a_minimum_or_a_root_of_the_declared_sign_counts():
    assert list(solver("x^3/3 - 4x", kind=so.Objective)([3, -3])[1]) == [True, False]
    assert list(so.Equations(sp.Symbol("x", positive=True) ** 2 - 4).solver()([3, -3])[1]) == [True, False]


def test_systems_and_complex_starts():
    circle = pickle.loads(pickle.dumps(so.Equations("x^2 + y^2 = r^2; x = y", variables="x, y").solver()))
    assert circle([1, 2], r=[1, 2])[0] == pytest.approx(np.sqrt([[0.5, 0.5], [2, 2]]))
    assert solver("x^2 + a")([1j, -2j], a=4)[0] == pytest.approx([2j, -2j])


def test_refusals():
    for call, cause in (
        (lambda: solver("x - a")(1), "No value for a"),
        (lambda: solver("x - a")(1, a=1, b=2), "b is not a parameter"),
        (lambda: solver("x - a")([1, 2], a=[1, 2, 3]), "do not broadcast"),
        (lambda: solver("x - 1", "brent"), "cannot be compiled"),
    ):
        with pytest.raises(so.SymoptError, match=cause):
            call()


@pytest.mark.parametrize("method", ["heavy_ball", "nesterov", "x - f'(x)/f''(x)"])
def test_the_method_is_suited_to_the_problem_as_for_a_run(method):
    x, converged = so.Objective("2x^2 - 3x").solver(method)(5.0)
    assert converged
    assert x == pytest.approx(3 / 4, rel=1e-10)


def test_an_exact_search_is_compiled_only_for_a_quadratic():
    with pytest.raises(so.SymoptError, match="cannot be compiled"):
        so.Objective("x^4 + x^2 + y^2").solver("steepest_descent")


def test_a_jump_that_the_derivatives_do_not_show_is_no_solution():
    assert not solver("sign(x) + x^2", kind=so.Objective)(1.5)[1]
    assert not solver("floor(x) + 1 - x", step=0.5)(0.5)[1]
    assert not solver("Piecewise((x - 1, x > 1), (x + 5, True))", step=0.5)(2)[1]
    assert solver("floor(x) + (x - 1.25)^2", kind=so.Objective)(1.5) == (1.25, True)


def test_a_hole_at_the_origin_is_no_root():
    assert solver("x*log(x)", step=0.1)([0.1, 2])[1].tolist() == [False, True]


def test_a_symbol_declared_nonzero_has_no_root_at_zero():
    u = sp.Symbol("u", nonzero=True)
    roots, converged = so.Equations(u * (u + 2)).solver()([0, -3])
    assert converged.tolist() == [False, True] and roots[1] == -2
