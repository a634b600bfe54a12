"""The default on plateaus, beside poles, from far away, and at solutions that are singular or not isolated."""

import math

import numpy as np
import pytest

import symopt as so


@pytest.mark.parametrize(
    ("solver", "problem", "start", "solution"),
    [
        (so.minimize, "x^8 + (y - x^2)^4", (0.5, 0.2), (0, 0)),
        (so.minimize, "x^8 + (e^(-x) - y)^4 + 100(y - z)^6", (0.8, 0.7, -0.8), (0, 1, 1)),
        (so.minimize, "cos(x) - exp(-y^2/2)", (1, 13), (math.pi, 0)),
        (so.minimize, "-exp(-(x - 1)^2 - (y + x)^2/9)", (-40, 50), (1, -1)),
        (so.minimize, "x + 1/x", 30, 1),
        (so.solve, "1 - 1/x^2", 1e10, 1),
        (so.solve, "exp(-x^2) = 1/2", 1000, math.sqrt(math.log(2))),
        (so.solve, "1.8/(1 + 2V) - 0.042/(1 - 0.6V) - 0.03/(1 - 0.997V)", 0.5, 0.9457401736118761),
        (so.solve, "tan(x) = 50", 0, math.atan(50)),
        (so.solve, "1/x = 5; y = x", (3, 3), (0.2, 0.2)),
        # There is no root on the start's side.
        (so.solve, "1/x = -2", 1, -0.5),
        (so.solve, "1e-9(exp(V/0.026) - 1) = 0.001", (0, 20), 0.026 * math.log(1e6 + 1)),
        (so.solve, "1/sqrt(x) = 2", (0, 1), 0.25),
        (so.solve, "x^2/(0.01 - x) = 0.16", (0, 0.01), math.sqrt(0.008) - 0.08),
        (so.solve, "log(x) - log(1 - x) = 1", (0, 1), 1 / (1 + math.exp(-1))),
    ],
)
def test_the_default_arrives(solver, problem, start, solution):
    run = solver(problem, start)
    assert run.success and "not isolated" not in run.message, run.message
    np.testing.assert_allclose(run.x, solution, rtol=1e-14)


def test_a_singular_end_does_not_make_up_a_sign_change():
    with pytest.raises(so.SymoptError, match="undefined"):
        so.solve("1/sqrt(x) = 1/2", (0, 1))


@pytest.mark.parametrize("start", [(100, 0), (-3000, 70)])
def test_a_far_start_of_a_system(start):
    run = so.solve("x^2 - y + 1; x - cos(pi y/2)", start)
    assert run.success
    assert any(np.allclose(run.x, root) for root in [(0, 1), (-1, 2), (-math.sqrt(0.5), 1.5)])


def test_restarts_leave_the_hollows_of_the_trigonometric_system():
    cosines = " + ".join(f"cos(x{k})" for k in range(1, 9))
    run = so.solve([f"8 - ({cosines}) + {k}(1 - cos(x{k})) - sin(x{k})" for k in range(1, 9)], [10] * 8)
    x = run.x
    assert run.success and np.abs(8 - np.cos(x).sum() + np.arange(1, 9) * (1 - np.cos(x)) - np.sin(x)).max() < 1e-9


@pytest.mark.parametrize(
    ("objective", "start"),
    [("(x + y)^4 + (x + y)^3 (x - y)^2", (1, 1)), ("sin(y) cos(x) - x/(y^2 + 1)", (1.81, 0.9942))],
)
def test_a_way_down_for_ever_is_found(objective, start):
    assert "unbounded below" in so.minimize(objective, start).message


def test_a_run_towards_an_edge_does_not_diverge():
    assert so.minimize("x^1.5 + x", 1, "gradient_descent", step=2e-4).status == "outside_domain"


@pytest.mark.parametrize(
    ("solver", "problem", "is_isolated"),
    [
        (so.solve, "x + y - 1; 2x + 2y - 2", False),
        (so.solve, "x^2 + y^2 - 4; (x^2 + y^2 - 4) x", False),
        (so.minimize, "(x y - 1)^2", False),
        (so.least_squares, "x y - 1; x y - 2; x y - 4", False),
        (so.solve, "(x - 1)^2; (y - x)^3", True),
        (so.minimize, "(x - 1)^4 + (y - 2)^2", True),
    ],
)
def test_it_says_when_a_solution_is_not_isolated(solver, problem, is_isolated):
    run = solver(problem, (3, 1.5))
    assert run.success and ("not isolated" not in run.message) == is_isolated
