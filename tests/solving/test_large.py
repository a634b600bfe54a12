"""Sparse problems, and the reference collections where they are at hand."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import symopt as so

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def reference(name):
    if not (DATA / name).exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=f"the reference problems {name} are not at hand"))]
    return [pytest.param(problem, id=problem["name"]) for problem in json.loads((DATA / name).read_text())]


@pytest.mark.parametrize("problem", reference("mgh.json"))
def test_the_default_reaches_a_published_minimum(problem):
    residuals = so.LeastSquares(problem["residuals"], problem["variables"])
    run = so.minimize(so.Objective(residuals.expr, residuals.variables), problem["x0"])
    assert run.success
    assert any(run.value < 1e-15 if f == 0 else abs(run.value / f - 1) < 1e-5 for f in map(float, problem["fmin"]))


@pytest.mark.parametrize("problem", reference("nist.json"))
def test_the_default_fit_has_nine_certified_digits(problem):
    names = [f"b{k + 1}" for k in range(len(problem["certified"]))]
    (residual,) = so.Equations(f"{problem['model']} - {problem['response']}", names + problem["columns"]).formulas
    rows = [dict(zip(sp.symbols(problem["columns"]), map(sp.Rational, row), strict=True)) for row in problem["data"]]
    fit = so.LeastSquares([residual.xreplace(row) for row in rows], names)
    for start in problem["starts"]:
        run = so.least_squares(fit, start)
        assert run.success and run.x == pytest.approx(np.array(problem["certified"], float), rel=1e-9, abs=0)


def broyden_tridiagonal(x):
    padded = [0, *x, 0]
    return [(3 - 2 * padded[i]) * padded[i] - padded[i - 1] - 2 * padded[i + 1] + 1 for i in range(1, len(x) + 1)]


@pytest.fixture(scope="module")
def residuals():
    return so.LeastSquares(broyden_tridiagonal(sp.symbols("x:1000")))


@pytest.mark.parametrize(
    ("solver", "method"),
    [
        (so.solve, "auto"),
        (so.solve, "newton"),
        (so.solve, "jarratt"),
        (so.least_squares, "auto"),
        (so.least_squares, "levenberg_marquardt"),
        (so.least_squares, "gauss_newton"),
        (so.minimize, "auto"),
        (so.minimize, "trust_region"),
    ],
)
def test_a_sparse_system(solver, method, residuals):
    run = solver(list(residuals.formulas) if solver is so.solve else residuals, [-1] * 1000, method)
    assert run.success and np.abs(broyden_tridiagonal(run.x)).max() < 1e-13
    assert run.correct_digits[-1] >= 14


def test_a_large_problem_leaves_its_saddle():
    x = sp.symbols("x:700")
    run = so.minimize(sum((v**2 - 1) ** 2 for v in x[:3]) + sp.Add(*((v - 1) ** 2 for v in x[3:])), [0] * 700)
    assert run.kind == "minimum" and np.abs(run.x) == pytest.approx(np.ones(700))


def test_memory_is_flat_without_history():
    problem = so.Objective("x^2 + y^2/10000")

    def peak(steps):
        tracemalloc.start()
        run = so.minimize(problem, [1, 1], "gradient_descent", step=0.1, max_steps=steps, history=False)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert run.steps == steps and len(run.iterates) == 2
        return size

    so.minimize(problem, [1, 1], "gradient_descent", step=0.1, max_steps=20_000, history=False)
    # The least of two, since a cache may happen to grow during one.
    assert min(peak(10_000), peak(10_000)) < peak(2000) + 50_000


def test_sizes_past_the_limits_are_refused(monkeypatch):
    x = sp.symbols("x:2001")
    with pytest.raises(so.SymoptError, match="2,000 variables"):
        so.solve(list(x), [1] * len(x), digits=20)
    monkeypatch.setattr("symopt.limits.MAX_DERIVATIVE_ENTRIES", 50)
    with pytest.raises(so.SymoptError, match="50 entries"):
        so.minimize(sp.Add(*x[:10]) ** 2, [1] * 10)


def test_a_large_singular_solution_claims_no_digits():
    x = sp.symbols("x:202")
    run = so.minimize(
        sp.Add(*((a + 3 * b - 1) ** 2 + (a - b) ** 4 for a, b in zip(x[::2], x[1::2], strict=True))), [1, 0] * 101
    )
    assert run.x == pytest.approx(np.full(202, 0.25), abs=1e-4) and run.kind == "degenerate"
    assert set(run.correct_digits) == {None} and "not known" in run.message
