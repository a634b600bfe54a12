"""Jacobi, Gauss–Seidel, SOR and conjugate gradients on Ax = b."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import sympy as sp
from typeset import shows

import symopt as so

R = sp.Rational
FOUR = so.LinearSystem("4 1 -1 1; 1 4 -1 -1; -1 -1 5 1; 1 -1 1 3", (-2, -1, 0, 1))
TRIDIAGONAL = so.LinearSystem("4 3 0; 3 4 -1; 0 -1 4", (24, 30, -24))
METHODS = ["jacobi", "gauss_seidel", "sor", "conjugate_gradient"]


@pytest.mark.parametrize(
    ("method", "first", "second", "line"),
    [
        ("jacobi", "-1/2 -1/4 0 1/3", "-25/48 -1/24 -13/60 5/12", "x2⁽ᵏ⁺¹⁾ = (-1 - x1⁽ᵏ⁾ + x3⁽ᵏ⁾ + x4⁽ᵏ⁾)/4"),
        ("gauss_seidel", "-1/2 -1/8 -1/8 1/2", "-5/8 0 -9/40 37/60", "x2⁽ᵏ⁺¹⁾ = (-1 - x1⁽ᵏ⁺¹⁾ + x3⁽ᵏ⁾ + x4⁽ᵏ⁾)/4"),
    ],
)
def test_two_steps_by_hand(method, first, second, line):
    worked = FOUR.derive(method, x0=[0] * 4, steps=2)
    assert [" ".join(map(str, x)) for x in worked.iterates[1:]] == [first, second]
    assert shows(worked, line)
    assert list(so.solve(FOUR, [0] * 4, method, exact=True, max_steps=2).x) == list(map(Fraction, second.split()))


def test_whether_gauss_seidel_converges():
    system = so.LinearSystem("1 0 -1; -1/2 1 -1/4; 1 -1/2 1", (1, 1, 1))
    worked = system.derive("gauss_seidel")
    assert worked.iteration_matrix == sp.Matrix([[0, 0, 1], [0, 0, R(3, 4)], [0, 0, -R(5, 8)]])
    assert worked.eigenvalues == [0, 0, -R(5, 8)] and worked.rate == R(5, 8)
    assert shows(worked, "converges from every start")


def test_divergence_is_said():
    worked = so.LinearSystem("1 2; 3 1", (1, 1)).derive("jacobi")
    assert worked.rate == sp.sqrt(6) and shows(worked, "diverges")
    assert not so.solve(worked.problem, (0, 0), "jacobi").success


def test_the_best_factor():
    worked = TRIDIAGONAL.derive("sor")
    assert sp.simplify(worked.best_step - 2 / (1 + sp.sqrt(R(3, 8)))) == 0
    assert shows(worked, "μ = sqrt(10)/4", "≈ 1.24041")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("method", "omega"), [("jacobi", 1), ("gauss_seidel", 1), ("sor", 1.25)])
def test_the_rate_is_numpys_spectral_radius(method, omega, seed):
    matrix = np.random.default_rng(seed).integers(-4, 5, (3 + 2 * seed,) * 2)
    np.fill_diagonal(matrix, 7)
    part = np.diag(matrix.diagonal() / omega) + np.tril(matrix, -1) * (method != "jacobi")
    expected = abs(np.linalg.eigvals(np.eye(len(matrix)) - np.linalg.solve(part, matrix))).max()
    worked = so.LinearSystem(matrix, [1] * len(matrix)).derive(method, **({"omega": omega} if omega != 1 else {}))
    assert float(worked.rate) == pytest.approx(expected, rel=1e-6)


def test_conjugate_gradients_by_hand():
    worked = so.LinearSystem("2 -1 -1; -1 3 -1; -1 -1 2", (1, 0, 1)).derive("conjugate_gradient", x0=(0, 0, 0))
    assert [list(x) for x in worked.iterates[1:]] == [[1, 0, 1], [3, 2, 3]]
    assert [step["step_length"] for step in worked.details] == [1, 1]
    assert list(worked.details[1]["residual"]) == [0, 2, 0]
    assert shows(worked, "β₀ = r₁ᵀ*r₁/(r₀ᵀ*r₀) = 4/2 = 2")


@pytest.mark.parametrize(("size", "steps"), [(5, 6), (8, 19), (12, 38)])
def test_conjugate_gradients_on_hilberts_matrix(size, steps):
    hilbert = sp.Matrix(size, size, lambda i, j: R(1, i + j + 1))
    run = so.solve(so.LinearSystem(hilbert, [1] * size), [0] * size, "conjugate_gradient", tol=1e-6, stop="residual")
    assert np.linalg.norm(np.array(hilbert, float) @ run.x - 1) < 1e-6
    assert run.steps == pytest.approx(steps, rel=0.35)


@pytest.mark.parametrize("method", METHODS)
def test_many_digits(method):
    run = so.solve(so.LinearSystem("4 1; 1 3", (1, 2)), (0, 0), method, digits=60)
    with mpmath.workdps(70):
        assert run.success and abs(11 * run.x[0] - 1) < 1e-58 and abs(11 * run.x[1] - 7) < 1e-58


@pytest.mark.parametrize("method", METHODS)
def test_a_sparse_system(method):
    size = 2000
    matrix = scipy.sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    right = np.arange(size) % 7
    run = so.solve(so.LinearSystem(matrix, right), np.zeros(size), method)
    assert run.success and run.x == pytest.approx(scipy.sparse.linalg.spsolve(matrix, right), rel=1e-11)


@pytest.mark.parametrize(
    ("equations", "method", "cause"),
    [
        ("x^2 + y = 1; x + 2y = 3", "jacobi", "needs linear equations"),
        ("y = 1; x + 2y = 3", "gauss_seidel", "equation 1 for x, which is not in it"),
        ("3x + y = 1; 2x + 4y = 3", "sor", "needs omega"),
        ("3x + y = 1; 2x + 4y = 3", "conjugate_gradient", "not symmetric"),
        ("x + 2y = 1; 2x + y = 3", "conjugate_gradient", "not positive definite"),
    ],
)
def test_what_a_method_needs_is_named(equations, method, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.solve(equations, (0, 0), method)


def test_a_radius_of_zero_ends_in_finitely_many_steps():
    system = so.LinearSystem("1 2 -2; 1 1 1; 2 2 1", (7, 2, 5))
    assert shows(system.derive("jacobi"), "exact within 3 steps")
    assert list(so.solve(system, (5, 6, 7), "jacobi", exact=True, max_steps=3).x) == [1, 2, -1]


def test_a_singular_system_may_converge():
    # Gauss–Seidel takes (a, b) to (1 + b, b), which solves both equations.
    derivation = so.LinearSystem("1 -1; -1 1", (1, -1)).derive("gauss_seidel")
    assert shows(derivation, "singular") and not shows(derivation, "does not converge")
