"""The default method under constraints and bounds. Expected values are worked by hand or published."""

import itertools
import json
import pickle
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from random_formulas import SCALE

import symopt as so
from symopt.compiler.float_kernel import PointFunction

DISCS = "x^2 + y^2 s.t. (x - 1)^2 + (y - 1)^2 <= 1, (x - 1)^2 + (y + 1/2)^2 <= 1"
COLLECTION = Path(__file__).parents[3] / "shared" / "data" / "hs.json"
LN2, ROOT7 = np.log(2), np.sqrt(7)


@pytest.mark.parametrize(
    ("text", "x0", "x", "multipliers", "active"),
    [
        ("x + y s.t. x^2 + y^2 = 2", (1, 1), (-1, -1), [1 / 2], [True]),
        (DISCS, (0, 0), (1 - ROOT7 / 4, 1 / 4), [2 * ROOT7 / 7 - 1 / 3, 2 * ROOT7 / 7 - 2 / 3], [True, True]),
        (
            "(x - 9/4)^2 + (y - 2)^2 s.t. y >= x^2, x + y <= 6, x, y >= 0",
            (9, -9),
            (1.5, 2.25),
            [0.5, 0, 0, 0],
            [1, 0, 0, 0],
        ),
        (
            "e^x + e^(2y) + e^(2z) s.t. x + y + z = 1",
            (0, 0, 0),
            np.array([2 + 2 * LN2, 1 - LN2, 1 - LN2]) / 4,
            [-np.sqrt(2 * np.e)],
            [1],
        ),
        ("x^2 + (y - 3)^2 s.t. 1 = x, -5 <= y <= 2", (0, 0), (1, 2), [2, 0, 2], [1, 0, 1]),
        ("x^2 s.t. x >= 0", 1, 0, [0], [True]),
        ("-x*y s.t. x + y <= 1, x, y >= 0", (0, 0), (0.5, 0.5), [0.5, 0, 0], [1, 0, 0]),
        ("x log(x) + y log(y) s.t. x + y = 1, x, y >= 0", (0, 1), (0.5, 0.5), [LN2 - 1, 0, 0], [1, 0, 0]),
        ("sqrt(x) + (y - 1)^2 s.t. x >= 0", (1, 0), (0, 1), [np.inf], [True]),
        ("abs(x) + abs(y) s.t. x + 2y = 1", (1, 1), (0, 0.5), [-0.5], [True]),
        ("(x - 2)^2 + (y - 1/2)^2 s.t. abs(x) + abs(y) <= 1", (0, 0), (1, 0), [2], [True]),
        ("x/2 - abs(x) + y^2 s.t. 0 <= x <= 1", (0, 0), (1, 0), [0, 0.5], [False, True]),
    ],
)
def test_point_multipliers_and_active_set(text, x0, x, multipliers, active):
    run = so.minimize(text, x0)
    assert (run.success, run.kind, run.active) == (True, "minimum", active)
    np.testing.assert_allclose([*np.ravel(run.x), *run.multipliers], [*np.ravel(x), *multipliers], rtol=1e-14)


def test_maximize_uses_the_negative_in_the_lagrangian():
    run = so.maximize("2x + 2x*y + y", (0, 0), constraints="2x + y = 100")
    assert (run.x.tolist(), run.value, run.multipliers.tolist(), run.kind) == ([25, 50], 2600, [51], "maximum")
    bounded = pickle.loads(pickle.dumps(so.maximize(run.problem, (0, 0), bounds={"x": (0, 20)})))
    assert (bounded.active_bounds, bounded.bound_multipliers.tolist()) == (["upper", None], [40, 0])
    assert bounded.to_dict()["active"] == [True]
    assert "λ = 41" in str(bounded)


def test_point_and_multipliers_to_many_digits():
    run = so.minimize(DISCS, (0, 0), digits=300)
    with mpmath.workdps(320):
        root, third = mpmath.sqrt(7), mpmath.mpf(1) / 3
        expected = [1 - root / 4, 0.25, 2 / root - third, 2 / root - 2 * third]
        assert all(abs(a / b - 1) < 1e-300 for a, b in zip([*run.x, *run.multipliers], expected, strict=True))
    assert run.correct_digits[-1] == 300
    assert "the multipliers to 300 digits" in str(run)


def test_a_quadratic_program_in_fractions():
    run = so.minimize("x^2 + 2y^2 s.t. x + y >= 1, x <= 1/2", (0, 0), exact=True)
    assert (run.x.tolist(), run.multipliers.tolist(), run.success) == ([Fraction(1, 2)] * 2, [2, 1], True)


@pytest.mark.parametrize(
    ("text", "x0"), [("x s.t. y <= x^3, y >= 0", (1, 0.5)), ("y s.t. (x-1)^2 + y^2 <= 1, (x+1)^2 + y^2 <= 1", (1, 1))]
)
def test_a_minimum_that_is_no_kkt_point(text, x0):
    run = so.minimize(text, x0)
    assert (run.success, run.x.tolist(), run.multipliers, run.active) == (True, [0, 0], None, [True, True])
    assert "dependent" in run.message


@pytest.mark.parametrize(
    ("text", "x0"),
    [
        ("x + y s.t. x - y <= 1", (0, 0)),
        ("x^3 s.t. x + y = 0", (0, 0)),
        ("x s.t. x^3 <= 0", 1),
        ("x - sign(x) s.t. x >= 0, x <= 1/2", 1),
    ],
)
def test_no_success_where_there_is_no_minimum(text, x0):
    run = so.minimize(text, x0)
    assert (run.status in ("diverged", "stalled"), run.multipliers) == (True, None)


@pytest.mark.parametrize(
    "constraints",
    [
        "x^2 + y^2 <= 1, x + y >= 3",
        "x >= 1, x <= 0",
        "x^2 + 3x = 0, 3x^2 + 2x <= 1, x^2 + 2x >= 1, -2 <= x <= 3, 0 <= y <= 1",
        "3x + y >= 1, x - 7y >= 1, 22x + 1.37y <= 7",
        "x*y >= 5, 0 <= x <= 2, 0 <= y <= 2",
        "sin(x*y) + cos(x + y) >= 1.9, -1/2 <= x <= 1/2, -1/2 <= y <= 1/2",
    ],
)
def test_infeasibility_is_proved(constraints):
    run = so.minimize("x + y", (0, 0), constraints=constraints)
    assert (run.status, run.success) == ("infeasible", False)
    assert "is proved infeasible" in run.message


def test_infeasibility_is_not_claimed_without_proof():
    run = so.minimize("x", 0, constraints="exp(-(x - 1000)^2) >= 1/2")
    assert run.status == "infeasible"
    assert "not proved" in run.message


def test_linear_programs_agree_with_highs():
    random, x = np.random.default_rng(0), sp.Matrix(sp.symbols("x:3"))
    for _ in range(8 * SCALE):
        cost, matrix, right = random.integers(-4, 5, 3), random.integers(-3, 4, (5, 3)), random.integers(-4, 4, 5)
        rows = [row <= limit for row, limit in zip(sp.Matrix(matrix) * x, right, strict=True) if row != 0]
        right[~matrix.any(axis=1)] = 0
        run = so.minimize(x.dot(cost), (0, 0, 0), variables=list(x), constraints=rows, bounds=(-3, 3))
        peer = scipy.optimize.linprog(cost, matrix, right, bounds=(-3, 3))
        assert run.value == pytest.approx(peer.fun) if run.success else "is proved" in run.message
        assert run.success == peer.success


def test_nothing_is_evaluated_outside_the_bounds(monkeypatch):
    seen, evaluate = [], PointFunction.__call__
    monkeypatch.setattr(PointFunction, "__call__", lambda self, point: seen.extend(point) or evaluate(self, point))
    assert so.minimize(
        "100(y - x^2)^2 + (1 - x)^2 s.t. y <= 0.7", (-3, 7), bounds={"x": (0.1, 0.7), "y": (0.1, 9)}
    ).success
    assert so.least_squares(["10(y - x^2)", "1 - x"], (-3, 7), bounds=(0.1, 0.7)).success
    assert so.solve(["x^2 = y", "x + y = 3/4"], (-3, 7), bounds=(0.1, 0.7)).success
    assert 0.1 <= min(seen) <= max(seen) <= 0.7


def test_a_declared_sign_is_a_bound():
    p, q = sp.Symbol("p", nonnegative=True), sp.Symbol("q", positive=True)
    assert (so.minimize((p + 1) ** 2, 3).x, so.solve(q**2 - 4, -3).x, so.solve(q**2 - q, 0.3).x) == (0, 2, 1)
    assert "only approach" in so.minimize((q + 1) ** 2, 3).message


def test_bounds_for_equations_and_fits():
    assert so.solve("x^2 = 4", -3, bounds=(0, None)).x == so.solve("x^2 = 4", 1, bounds=(0, 2)).x == 2
    assert not so.solve("x^2 = 4", 1, bounds=(0, 1.999999)).success
    run = so.least_squares(["a - 2", "a*b - 6"], (1, 1), bounds={"b": (0, 2)})
    assert (run.x.tolist(), run.active_bounds) == ([14 / 5, 2], [None, "upper"])


@pytest.mark.parametrize("constant", ["6e-37", "1e-12"])
def test_an_equilibrium_over_many_orders_of_magnitude(constant):
    equations = [
        "h*w = 1e-14",
        "h*b = 1e-7 a",
        "h*s = 1e-19 b",
        f"c*s = {constant}",
        "a + b + s = 0.1 + c",
        "h + 2c = w + b + 2s",
    ]
    run = so.solve(equations, [1] * 6, bounds=(0, None))
    at = dict(zip(run.problem.variables, run.x, strict=True))
    assert run.success
    assert all(abs(left.subs(at) / right.subs(at) - 1) < 1e-14 for left, right in run.problem.statement.sides)


@pytest.mark.skipif(not COLLECTION.exists(), reason="the collection of Hock and Schittkowski is not here")
def test_hock_and_schittkowski():
    problems, solved = json.loads(COLLECTION.read_text())[:: 1 if SCALE > 1 else 12], 0
    for given in problems:
        posed = so.Objective(
            given["objective"], given["variables"], constraints=given["constraints"], bounds=given["bounds"]
        )
        run = so.minimize(posed, given["x0"])
        at = dict(zip(posed.variables, run.x, strict=True))
        for constraint in itertools.chain(posed.constraints, posed.bound_constraints):
            excess = float(constraint.expression.xreplace(at))
            assert (abs(excess) if constraint.is_equality else excess) < 1e-7 or not run.success
        minima = [float(sp.N(value)) for value in given["fmin"]]
        solved += run.success and any(abs(run.value - value) <= 1e-6 * max(1, abs(value)) for value in minima)
    assert solved >= len(problems) * 103 // 108
