"""Closed forms on quadratics."""

import numpy as np
import pytest
import sympy as sp
from typeset import assert_typesets

import symopt as so

x, y, b, curvature, s, beta = sp.symbols("x y b lambda eta beta")
R = sp.Rational


def is_zero(matrix):
    return sp.simplify(sp.Matrix(matrix)).is_zero_matrix


@pytest.mark.parametrize("start", [(b, 1), "b, 1", None])
def test_the_zig_zag(start, tmp_path):
    derivation = so.Objective((x**2 + b * y**2) / 2, [x, y]).derive("steepest_descent", x0=start)
    for k in range(4):
        expected = sp.Matrix([b * ((b - 1) / (b + 1)) ** k, ((1 - b) / (1 + b)) ** k])
        assert is_zero(derivation.kth_iterate.subs(derivation.index, k) - expected)
    assert is_zero([derivation.intermediates["s"] - (x**2 + b**2 * y**2) / (x**2 + b**3 * y**2)])
    if start is None:
        assert_typesets(derivation.latex(standalone=True), tmp_path)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("steepest_descent", {}),
        ("steepest_descent", {"preconditioner": [[2, 0], [0, 1]]}),
        ("gradient_descent", {"step": 0.25}),
        ("newton", {"step": 0.5}),
    ],
)
def test_the_kth_iterate_is_that_of_an_exact_run(method, options):
    problem = so.Objective("x^2 + x y + 2y^2 - x")
    derivation = problem.derive(method, x0=(3, 1), steps=0, **options)
    run = so.minimize(problem, (3, 1), method, exact=True, max_steps=4, **options)
    for k, iterate in enumerate(run.iterates):
        assert is_zero(derivation.kth_iterate.subs(derivation.index, k) - sp.Matrix(iterate))


def test_the_best_fixed_step():
    derivation = so.Objective("x^2 - x y + y^2").derive("gradient_descent", step=1)
    assert (derivation.best_step, derivation.rate) == (R(1, 2), 2)
    assert "does not converge" in " ".join(str(derivation).split())


@pytest.mark.parametrize(
    ("method", "matrix", "best"),
    [
        ("heavy_ball", [[1, -s], [curvature, beta - curvature * s]], (R(4, 121), R(81, 121), R(9, 11))),
        (
            "nesterov",
            [[0, 1 - s * curvature], [-beta, (1 + beta) * (1 - s * curvature)]],
            (R(1, 100), R(9, 11), R(9, 10)),
        ),
    ],
)
def test_momentum(method, matrix, best, tmp_path):
    derivation = so.Objective("(x^2 + 100y^2)/2").derive(method)
    assert is_zero(derivation.iteration_matrix - sp.Matrix(matrix))
    assert is_zero([(sp.Matrix(matrix) - value * sp.eye(2)).det() for value in derivation.eigenvalues])
    assert (derivation.best_step, derivation.best_momentum, derivation.rate) == best
    assert_typesets(derivation.latex(), tmp_path)


@pytest.mark.parametrize(("step", "momentum"), [(0.01, 0.2), (0.1, 0.8), (0.5, 0.1)])
def test_the_rate_for_given_parameters(step, momentum):
    hessian = np.array([[2, 1, 1], [1, 6, 2], [1, 2, 3]])
    z = sp.Matrix(sp.symbols("x y w"))
    derivation = so.Objective((z.T * hessian * z)[0] / 2).derive("heavy_ball", step=step, momentum=momentum)
    whole = np.block([[np.eye(3), -step * np.eye(3)], [hessian, momentum * np.eye(3) - step * hessian]])
    assert float(derivation.rate) == pytest.approx(abs(np.linalg.eigvals(whole)).max(), rel=1e-9)


def test_the_rate_of_a_typed_momentum_method():
    # The triple momentum method's rate is 1 − 1/√κ.
    typed = "y = x + g(x_k - x_{k-1}); x + b(x_k - x_{k-1}) - a ∇f(y)"
    worked = so.Objective("(x^2 + 100y^2)/2").derive(typed, a="19/1000", b="81/110", g="81/209")
    assert worked.rate == sp.Rational(9, 10)


def test_the_rate_is_not_the_best_one_where_parameters_are_given():
    derivation = so.Objective((x**2 + b * y**2) / 2, [x, y]).derive("heavy_ball", step="1/10", momentum="1/2")
    # Both eigenvalues are complex for 1 ≤ λ ≤ 9, and then have the modulus √β.
    assert float(derivation.rate.subs(b, 9).evalf()) == pytest.approx(0.5**0.5)
    assert so.Objective("x^4 + x^2 + y^2").derive("heavy_ball", step=0.1, momentum=0.5).rate is None


def test_a_vertex_outside_the_domain_is_no_minimum():
    page = " ".join(str(so.Objective((sp.Symbol("x", positive=True) + 1) ** 2).derive("gradient_descent")).split())
    assert "The minimum is at" not in page and "as long as the iterates stay in the domain" in page
