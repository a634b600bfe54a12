"""A verdict names a cause only where that is the cause."""

import math
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from random_formulas import SCALE

import symopt as so

CHEBYSHEV_HALLEY = "L = f(x)f''(x)/f'(x)^2; x - (1 + L/(2(1 - beta*L)))f(x)/f'(x)"
LOGISTIC = [f"a/(1 + exp(-b - {u}c)) - {y}" for u, y in enumerate([0, 0, 0.7, 1.2, 1])]
GROWTH = [f"a*exp(-{u}b) - {y}" for u, y in [(2000, 10), (2005, 20), (2010, 41)]]
v = sp.Symbol("v", positive=True)


@pytest.mark.parametrize(
    ("run", "said", "unsaid"),
    [
        (lambda: so.solve("(x^2-1)/(x-1) - 2", 3), "undefined there", "a root"),
        (lambda: so.solve("(x^2-1)/(x-1) - 2", 3, "newton", digits=30), "", "a root"),
        (lambda: so.solve("z^2-1", 2.2, CHEBYSHEV_HALLEY, beta=3), "2.23607 is a fixed point of the method", "cycle"),
        (lambda: so.solve("z^2-1", 2.2, CHEBYSHEV_HALLEY, beta=3, digits=40), "fixed point of the method", "cycle"),
        (lambda: so.minimize("x^2", 1, "gradient_descent", step=1e-30), "no longer moves", "fixed point"),
        (lambda: so.minimize("(1-1/(1+exp(-x-y)))^2 + 1/(1+exp(-x))^2", [0, 0]), "", "unbounded"),
        (lambda: so.minimize("exp(-x)", 0), "not attained", "unbounded"),
        (lambda: so.minimize("1/x + 3", 1, "steepest_descent"), "towards about 3", "unbounded"),
        (lambda: so.minimize("-log(x)", 1, "bfgs"), "unbounded", "attained"),
        (lambda: so.least_squares(LOGISTIC, [0.5] * 3), "", "unbounded"),
        (lambda: so.least_squares(GROWTH, [1, 1], "levenberg_marquardt"), "underflows", "kink"),
        (lambda: so.solve("x*exp(-1/x^2)", (-1, 4)), "underflows", "pole"),
        (lambda: so.minimize("abs(x - 1) + 100abs(y - x^2)", [-1.2, 1], "steepest_descent"), "kink", "edge"),
        (lambda: so.minimize("sqrt(x) + x + (y - 9)^2/100", [3, 0], "gradient_descent"), "", "kink"),
        (lambda: so.minimize("Piecewise((x, x > 0), (1 - x, True))", 2), "a jump", "kink"),
        (lambda: so.solve("x^2+2x+2", 0, so.define_method("x - f(x)/(f'(x)-2)", "newton_shift")), "divides", "deriv"),
        (lambda: so.solve("x^2+1", 0, "traub"), "the derivative is zero", "traub"),
        (lambda: so.minimize("exp(x)-2x", 1, "x - f(x)/f''(x)", max_steps=1), "f stands for the gradient", "diverge"),
        (lambda: so.solve(v**2 / (0.01 - v) - 0.1585, -0.5, "newton"), "declared positive", "Converged"),
    ],
)
def test_a_failure_has_its_true_reason(run, said, unsaid):
    run = run()
    assert not run.success
    assert said in run.message and unsaid not in run.message, run.message


def test_a_declared_sign_is_respected():
    run = so.solve(v**2 / (0.01 - v) - 0.1585, 0.5)
    assert not run.success or run.x > 0


def test_a_formula_without_f_itself_means_the_objective():
    run = so.minimize("exp(x)-2x", 1, "x - f'(x)/f''(x)")
    assert run.x == pytest.approx(math.log(2)) and run.order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "run",
    [
        lambda: so.fixed_point("sin x", 1, tol=1e-4),
        lambda: so.minimize("x^4", 1, "gradient_descent", step=0.1, tol=1e-4),
        lambda: so.fixed_point("x - x^2", 0.5, tol=1e-4),
    ],
)
def test_sublinear_is_not_called_linear(run):
    run = run()
    assert run.rate == 1 and "sublinearly" in run.message and "with rate" not in run.message


def test_a_slow_linear_run_is_not_called_sublinear():
    run = so.minimize("x^4 + x^2/100", 1, "gradient_descent", step=0.1, tol=1e-9)
    assert run.rate == pytest.approx(0.998, abs=1e-5)


def test_the_point_in_a_verdict_is_the_runs_own():
    message = so.solve("x^3+x-4", (1, 4), "bisection", tol=1e-3).message
    assert "to x = 1.378662109" in message and "The limit is 1.378796700" in message


@pytest.mark.parametrize(
    ("equation", "start", "method", "root"),
    [
        ("(x^3+4x^2+5x+2)exp(x/4)", 1.5520338877079887, "ostrowski", -1),
        ("x^7-10x^6/3+8x^5/3+32x^4/27-128x^3/81", 1.1497053692804253, "traub", 4 / 3),
        ("(x^2+1)(x^3-7x^2/3+8x/9+16/27)", 1.9623551407491777, "secant", 4 / 3),
        ("x - 1", 0.3, "y = x - f(x)/f'(x); z = y - f(y)/f[x,y]; z - f(z)/f[y,z]", 1),
        ("1 - cos x", 1, "newton", 0),
        ("sqrt(2 - x^2)", 1, "auto", math.sqrt(2)),
    ],
)
def test_a_run_that_has_reached_a_root_stays(equation, start, method, root):
    run = so.solve(equation, start, method)
    assert run.success and run.x == pytest.approx(root, abs=1e-4)


def test_equal_components_are_marked_alike():
    table = so.minimize("(1-(a+b))^2", (0, 0), "gradient_descent", step=0.1).table(None).document().blocks[0]
    assert all(row[1] == row[2] for row in table.rows) and table.rows[20][1].correct > 0


def test_eigenvalue_verdicts_against_numpy():
    generator = random.Random(0)
    cases = [([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], [1, 1, 1], "power")]
    for _ in range(25 * SCALE):
        size = generator.randint(2, 3)
        half = np.array([[generator.randint(-2, 2) for _ in range(size)] for _ in range(size)])
        start = [generator.choice([-1, 1, 1, 2]), *(generator.randint(-1, 1) for _ in range(size - 1))]
        method = generator.choice(["power", "power", "inverse", "rayleigh"])
        cases.append(((np.triu(half) + np.triu(half, 1).T).tolist(), start, method))
    for matrix, start, method in cases:
        run, (values, vectors) = so.eigen(matrix, method, x0=start), np.linalg.eigh(np.array(matrix, float))
        if run.status == "converged":
            assert np.abs(values - run.eigenvalues[0]).min() < 1e-9, (matrix, start, method)
        elif run.status == "cycle" and method != "rayleigh":
            # A cycle needs the start's two leading eigenvalues to be opposite.
            present = values[np.abs(vectors.T @ start) > 1e-9]
            leading = (np.max if method == "power" else np.min)(np.abs(present))
            assert np.isclose(present, leading).any() and np.isclose(present, -leading).any(), (matrix, start, method)
    assert so.eigen(*cases[0][::2], x0=cases[0][1]).eigenvalues[0] == pytest.approx(2 + math.sqrt(2))


def test_all_digits_are_printed_and_the_staircase_wraps(tmp_path):
    from typeset import assert_typesets

    run = so.solve("x^2 = 2", 1, "newton", digits=1000)
    with mpmath.workdps(1100):
        expected = mpmath.nstr(mpmath.sqrt(2), 1050)
    assert expected[:1000] in "".join(str(run).split())
    wrapped = str(run.table(wrap=True))
    assert max(map(len, wrapped.splitlines())) <= 80 and expected[722:732] in wrapped
    assert_typesets(run.table(wrap=True).latex(), tmp_path)
    assert_typesets(run.latex(), tmp_path)
    assert "order" not in str(so.solve("x^3+x-4", (1, 4), "bisection").table())
    with pytest.raises(so.SymoptError, match=r"no column 'H'.*step_length"):
        run.table(columns=["H"])


@pytest.mark.parametrize(("stop", "steps"), [("step", 5), ("residual", 4), ("sum", 5)])
def test_stopping_rules(stop, steps):
    # Newton's steps are 1/2, 1/12, 2.5e-3, 2.1e-6 and 1.6e-12, and the residual after each is its square.
    assert so.solve("x^2 - 2", 1, "newton", tol=1e-6, stop=stop, digits=30).steps == steps


def test_a_superlinear_method_is_not_called_linear():
    # With Wolfe's conditions, DFP is superlinear on a strictly convex quadratic, though of no order above 1.
    run = so.minimize("x^2 + x y + 2y^2 - x", (1, 1), "dfp", digits=66)
    assert run.success and run.rate is None and "linearly" not in run.message


def test_a_barrier_goes_on_from_a_start_that_is_its_first_minimizer():
    # x − τ·log(x − 1) is least at 1 + τ.
    run = so.minimize("x", 2, "barrier", constraints="x >= 1", tol=1e-6)
    assert run.success and run.x == pytest.approx(1, abs=1e-6)
    assert [step["tau"] for step in run.details[:3]] == pytest.approx([1, 0.1, 0.01])


@pytest.mark.parametrize(
    ("open_side", "closed_side", "start", "root"),
    [
        ("floor(x) + 1 - x", "ceiling(x) - x", 0.5, 1),
        ("Piecewise((x - 0.3, x > 0.3), (-1, True))", "Piecewise((x - 0.3, x >= 0.3), (-1, True))", (0, 2), 0.3),
        ("Piecewise((x^2, x > 0), (1, True))", "Piecewise((x^2, x >= 0), (1, True))", 1, 0),
        ("log(z) + pi*sqrt(-1) - 1", "log(z) - pi*sqrt(-1) - 1", None, -math.e),
        (["atan2(y, x) + pi", "x + 2.5"], ["atan2(y, x) - pi", "x + 2.5"], None, [-2.5, 0]),
    ],
)
def test_a_root_at_a_jump_counts_only_on_its_closed_side(open_side, closed_side, start, root):
    below, above = (start, start) if start else (-2 - 1j, -2 + 1j) if np.isscalar(root) else ((-1, -1), (-1, 1))
    missed, found = so.solve(open_side, below), so.solve(closed_side, above)
    assert missed.status == "stalled" and "jumps there" in missed.message
    assert found.success and np.allclose(found.x, root)


def test_no_minimum_lies_on_the_high_side_of_an_angles_jump():
    # The gradient vanishes at (−1, 0), where f is π. Just below it is −π.
    assert not so.minimize("atan2(y, x) + y + y^2 + (x + 1)^2", (-1, 0.1), "newton").success
    assert not so.minimize("(x + 2)^2 + (y - 1)^2 s.t. atan2(y, x) = -pi", (-1, -1)).success


def test_a_maximization_that_is_stuck_does_not_speak_of_going_downhill():
    assert "does not lead uphill" in so.maximize("x^2", 1, "newton", line_search="armijo").message
    assert "lowers the objective," not in so.maximize("x - floor(x)", 0.5).message
