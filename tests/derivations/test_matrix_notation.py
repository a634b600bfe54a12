"""Objectives at symbolic sizes, against the textbook's formulas on numbers."""

import json
import pickle

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from scipy.special import expit
from typeset import assert_typesets, shows

import symopt as so
from symopt import rendering
from symopt.document import Document

SIZES = {"m": 4, "n": 2, "y_i": 3, "eta": 0.25, "rho": 3, "ρ": 3, "λ": 0.5}
RANDOM = np.random.default_rng(0)
X, W = RANDOM.integers(-3, 4, (4, 2)) / 2, np.diag([1.0, 2, 3, 4]) + 0.5
theta, z, s, y = np.array([0.5, -0.25]), np.array([1.0, 2]), np.array([0.5, 3]), np.array([1.0, 0, 1, 0])
LOGISTIC = "(1/m) Σ_i [log(1 + exp(θ^T x_i)) - y_i θ^T x_i]"


def value(expression, **arrays):
    """By SymPy's own entries, which share nothing with the product's check."""
    sized = expression.xreplace({s: sp.S(SIZES[s.name]) for s in expression.atoms(sp.Symbol) if s.name in SIZES})
    given = {a: sp.ImmutableMatrix(arrays[a.name.replace("θ", "theta")]) for a in sized.atoms(sp.MatrixSymbol)}
    return np.array(sized.xreplace(given).doit().as_explicit().doit(), float).squeeze()


def test_a_quadratic():
    problem = so.Objective("1/2 x^T A x + b^T x", shapes={"A": ("n", "n"), "x": "n", "b": "n"}, symmetric="A")
    A, b, x = (sp.MatrixSymbol(name, sp.Symbol("n"), sp.Symbol("n") if name == "A" else 1) for name in "Abx")
    assert (problem.gradient.doit(), problem.hessian, problem.newton_map().doit()) == (A * x + b, A, -A.inv() * b)
    assert shows(problem.derive(), "x ← -A⁻¹*b", "If A is positive semidefinite")
    assert shows(so.Objective("1/2 x^TAx - b^Tx").derive(), "∇²f(x) = (1/2)*(A + Aᵀ)")


def test_weighted_least_squares_from_sympy():
    m, n = sp.symbols("m n", integer=True, positive=True)
    A, weights, t, b = (sp.MatrixSymbol(*given) for given in (("X", m, n), ("W", m, m), ("theta", n, 1), ("y", m, 1)))
    worked = so.Objective((A * t - b).T * weights * (A * t - b), variables=t, symmetric=weights).derive()
    assert value(worked.solution, X=X, W=W, y=y) == pytest.approx(np.linalg.solve(X.T @ W @ X, X.T @ W @ y))
    assert shows(worked, "θ* = (Xᵀ*W*X)⁻¹*Xᵀ*W*y")


def test_a_proximal_term():
    worked = so.Objective("‖b - Ax‖^2 + (ρ/2)‖x - z + s‖^2", "x").derive()
    expected = np.linalg.solve(2 * X.T @ X + 3 * np.eye(2), 2 * X.T @ y + 3 * (z - s))
    assert value(worked.solution, A=X, b=y, z=z, s=s) == pytest.approx(expected)
    assert shows(worked, "x* = (2*Aᵀ*A + ρ*I)⁻¹*(2*Aᵀ*b + ρ*(z - s))")


def test_an_unspecified_function():
    problem = so.Objective("g(a^T x)")
    assert shows(problem.derive(), "∇f(x) = g'(aᵀ*x)*a", "∇²f(x) = g''(aᵀ*x)*a*aᵀ")
    hessian = problem.hessian.replace(sp.Function("g"), sp.sin)
    assert value(hessian, a=z, x=s) == pytest.approx(-np.sin(z @ s) * np.outer(z, z))
    with pytest.raises(so.SymoptError, match="singular"):
        problem.newton_map()


def logistic_from_sympy(first):
    m, n, i = sp.symbols("m n i", integer=True)
    A, t, b = sp.MatrixSymbol("X", m, n), sp.MatrixSymbol("theta", n, 1), sp.MatrixSymbol("y", m, 1)
    score = (A * t)[i, 0] if first == 0 else (A[i, :] * t)[0, 0]
    return so.Objective(sp.Sum(sp.log(1 + sp.exp(score)) - b[i, 0] * score, (i, first, m - 1 + first)) / m, t)


@pytest.mark.parametrize(
    "source",
    [
        LOGISTIC,
        r"-\frac{1}{m}\sum_{i=1}^{m} (y_i \log\sigma(\theta^\top x_i) + (1-y_i)\log(1-\sigma(\theta^\top x_i)))",
        0,
        1,
    ],
)
def test_logistic_regression(source):
    problem = so.Objective(source) if isinstance(source, str) else logistic_from_sympy(source)
    h = expit(X @ theta)
    hessian, data = X.T @ np.diag(h * (1 - h)) @ X / 4, {"X": X, "y": y, "theta": theta}
    assert value(problem.gradient, **data) == pytest.approx(X.T @ (h - y) / 4)
    assert value(problem.hessian, **data) == pytest.approx(hessian)
    assert value(problem.newton_map(), **data) == pytest.approx(theta - np.linalg.solve(hessian, X.T @ (h - y) / 4))
    assert shows(problem.derive(), "θ ← θ - (Xᵀ*D*X)⁻¹*Xᵀ*(h - y)", "h = σ(X*θ)", "D = diag(hᵢ*(1 - hᵢ))")
    assert "Lambda" not in str(problem.newton_map())


def test_a_stochastic_step():
    worked = so.Objective("sum_i (e^(θ^T x_i) - y_i θ^T x_i)").derive("sgd")
    assert shows(worked, "θ ← θ + η*(yᵢ - exp(θᵀ*xᵢ))*xᵢ")
    assert value(worked.map, x_i=X[1], theta=theta) == pytest.approx(theta + (3 - np.exp(X[1] @ theta)) * X[1] / 4)


def test_stochastic_steps_on_two_terms():
    assert shows(
        so.Objective("(x-1)^2 + (x+1)^2").derive("sgd", unscaled=True), "x ← x - η*(2*x - 2)", "x ← x - η*(2*x + 2)"
    )


def test_methods_with_memory_or_an_exact_search():
    problem, gradient = so.Objective("‖Ax - b‖^2"), 2 * X.T @ (X @ z - y)
    length = gradient @ gradient / (2 * gradient @ X.T @ X @ gradient)
    assert value(problem.update_map("steepest_descent"), A=X, b=y, x=z) == pytest.approx(z - length * gradient)
    _, memory = problem.update_map("heavy_ball", momentum="1/2")
    assert value(memory, A=X, b=y, x=z, z=s) == pytest.approx(gradient + s / 2)


@pytest.mark.parametrize("formula", ["‖x‖_1 - ‖x‖^2", "-‖Ax‖^2", "c^T x - Σ_i log(b_i - a_i^T x)", "Σ_i sin(a_i^T x)"])
def test_convexity_is_not_claimed_without_proof(formula):
    assert "convex" not in str(so.Objective(formula).derive("gradient_descent"))


def test_the_same_problem_runs_on_data():
    def loss(t):
        return np.mean(np.logaddexp(0, X @ t) - y * (X @ t)) + t @ t / 2

    expected = scipy.optimize.minimize(loss, [0, 0], tol=1e-12).x
    formula, data = LOGISTIC + " + λ‖θ‖^2", {"X": X, "y": y, "λ": 0.5}
    runs = [
        so.minimize(formula, [0, 0], params=data),
        so.minimize(so.Objective(formula), [0, 0], params=data),
        so.minimize(so.Objective(formula, params=data), [0, 0], "newton"),
        so.minimize(formula, [0, 0], params=data, shapes={"X": ("m", "n"), "y": "m", "theta": "n"}),
    ]
    assert all(run.success and run.x == pytest.approx(expected, abs=1e-6) for run in runs)


@pytest.mark.parametrize(
    ("formula", "keywords", "cause"),
    [
        ("x^T A x + A x", {"shapes": "A=n,n x=n"}, "shapes do not fit"),
        ("A x", {"shapes": "A=m,n x=n"}, "m×1, not a scalar"),
        ("‖Ax - b", {}, "never closed"),
        ("‖A‖^2 + x^T A x", {}, "Frobenius"),
        ("a^T b", {}, "Name the vector"),
        ("‖Ax‖^2", {"symmetric": "A", "shapes": "A=m,n x=n"}, "cannot be symmetric"),
        ("‖Ax - b‖^2", {"params": {"A": X, "b": z}}, "shapes do not fit"),
        ("loss ‖Ax‖^2", {}, "Unknown word"),
        ("x^T x", {"shapes": {"x": -1}}, "shape of x"),
    ],
)
def test_bad_input_is_named(formula, keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.Objective(formula, **keywords)


def test_a_run_needs_the_data():
    with pytest.raises(so.SymoptError, match="Give A, b in params"):
        so.minimize("‖Ax - b‖^2", [0, 0])


def test_text_that_needs_no_matrices_is_read_without():
    assert so.Objective("x^T + ||x| - 1|", "x").gradient.has(sp.Symbol("T"))


def test_the_write_ups_typeset_and_are_stored(tmp_path):
    results = [
        so.Objective(LOGISTIC).derive(),
        so.Objective("‖XW - Y‖_F^2 + λ‖W‖_F^2", "W").derive("gradient_descent"),
        so.Objective("1/(2m) Σ_i (θ^T x_i - y_i)^2 + λ‖θ‖_1").derive("sgd"),
        so.Objective("Σ_i ‖x - a_i‖^2").derive("nesterov"),
    ]
    for result in results:
        assert json.dumps(pickle.loads(pickle.dumps(result)).to_dict()) == json.dumps(result.to_dict())
    blocks = [block for result in results for block in result.document().blocks]
    assert_typesets(rendering.latex(Document("", blocks), standalone=True), tmp_path)


@pytest.mark.parametrize(
    ("formula", "shapes"),
    [
        ("minimize (y - Xβ)'(y - Xβ)", {"X": "m n", "y": "m 1", "β": "n 1"}),
        ("(x - μ)^T S^-1 (x - μ)", {"S": "n n", "x": "n 1", "μ": "n 1"}),
        ("Σ_i x_i ln x_i + c^T x", {"c": "n 1", "x": "n 1"}),
        ("‖c A x - b‖^2 + d", {"A": "m n", "b": "m 1", "x": "n 1"}),
    ],
)
def test_shapes_follow_from_the_formula(formula, shapes):
    assert so.Objective(formula).to_dict()["shapes"] == {name: sizes.split() for name, sizes in shapes.items()}


def test_the_logistic_loss_in_whole_vectors():
    problem = so.Objective("sum(log(1 + exp(X θ))) - y^T X θ")
    assert value(problem.gradient, X=X, y=y, theta=theta) == pytest.approx(X.T @ (expit(X @ theta) - y))
    assert shows(problem.derive(), "∇f(θ) = Xᵀ*(h - y)")


def test_newton_has_no_step_on_a_linear_objective():
    derivation = so.Objective("c^T x").derive("newton")
    assert derivation.map is None and shows(derivation, "There is no step")
