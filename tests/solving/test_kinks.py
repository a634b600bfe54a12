"""The default at kinks, jumps and closed edges. Expected points come from the optimality conditions, or from an LP."""

import math
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from random_formulas import SCALE
from scipy.optimize import linprog

import symopt as so

ROOT_HALF = math.sqrt(0.5)
MINIMA = [
    ("abs(x)", 2.306, 0),
    ("abs(x - 0.1)", 3, 0.1),
    ("abs(x) + y^2", (1, 2), (0, 0)),
    ("abs(x - 1e-9) + abs(x - 3e-9) + abs(x - 7e-9)", 1, 3e-9),
    ("abs(x) - abs(y) + y^2", (1, 0.1), (0, 0.5)),
    ("abs(x - 1) + 100abs(y - x^2)", (-1.2, 1), (1, 1)),
    ("-x + 2(x^2 + y^2 - 1) + 1.75abs(x^2 + y^2 - 1)", (-1, -1), (1, 0)),
    ("min(abs(x - 1), abs(x + 2)) + max(y, -2y)", (4, 4), (1, 0)),
    ("max(abs(x + 2y - 7), abs(2x + y - 5))", (9, -3), (1, 3)),
    # The slope just fills the kink's allowance.
    ("abs(x) + (x - 1)^2/2 + (y - x)^2", (2, 3), (0, 0)),
    ("abs(x - y) + (x + y)^4 + (x - y)/2", (1, 2), (0, 0)),
    ("abs(x^2 + x y + y^2) + abs(sin(x)) + cos(y)", (0.4, 0.5), (0, 0)),
    # Cones and cusps.
    ("3sqrt(x^2 + y^2) + sqrt((x - 1)^2 + y^2) + sqrt(x^2 + (y - 1)^2)", (2, 3), (0, 0)),
    ("sqrt(x^2 - x y + y^2) + x/4", (3, 1), (0, 0)),
    ("abs(x - 1)^(1/3) + (y - x)^2 + x/9", (3, 1), (1, 1)),
    ("cbrt(x - 1)^2 + (y - x)^2", (3, 1), (1, 1)),
    ("(x^2)^(1 + x^2)", 0.5, 0),
    # Closed edges.
    ("sqrt(x) + x", 3, 0),
    ("sqrt(x)^2 + (y - 1)^2", (3, 3), (0, 1)),
    ("(x - 0.1)^1.5 + x + (y - x)^2", (3, 1), (0.1, 0.1)),
    ("sqrt(1 - x^2 - y^2) + x + y", (-0.5, -0.4), (-ROOT_HALF, -ROOT_HALF)),
    ("acos(x) + (y - x)^2", (0, 3), (1, 1)),
    # Cases, with and without a jump.
    ("Piecewise((x^2 + x - y, x > y), (2y - 2x + x^2, True))", (3, 1), (0, 0)),
    ("Piecewise((x - 0.3, x >= 0.3), (1 - x, True)) + (y - x)^2", (2, 3), (0.3, 0.3)),
    ("(x + 0.5)^2 - 3floor(x) + 9max(0, -x)^2 + y^2", (1.3, 1), (1, 0)),
]


@pytest.mark.parametrize(("objective", "start", "minimum"), MINIMA)
def test_the_minimum_is_found_and_confirmed(objective, start, minimum):
    run = so.minimize(objective, start)
    assert run.success and "a minimum" in run.message, run.message
    np.testing.assert_allclose(run.x, minimum, rtol=2e-15)
    assert math.isfinite(run.value)


def test_a_square_is_least_where_it_vanishes_at_an_edge():
    run = so.minimize("((x + y)/2 - sqrt(x y))^2", [7.128, 1.79])
    assert run.success and run.value < 1e-30


def test_every_digit_on_a_curved_kink_and_on_a_curved_edge():
    kink = so.minimize("3abs(x^2 + y^2 - 2) + x + 2y", (3, 1), digits=300)
    edge = so.minimize("sqrt(1 - x^2 - y^2) + x + y", (-0.5, -0.4), digits=300)
    with mpmath.workdps(320):
        assert abs(kink.x[0] + mpmath.sqrt(mpmath.mpf(2) / 5)) < mpmath.mpf(10) ** -300
        assert abs(edge.x[1] + mpmath.sqrt(0.5)) < mpmath.mpf(10) ** -300
        assert edge.x[0] ** 2 + edge.x[1] ** 2 <= 1


@pytest.mark.parametrize("seed", range(SCALE))
@pytest.mark.parametrize("norm", [1, math.inf])
def test_a_fit_agrees_with_its_linear_program(norm, seed):
    numbers = np.random.default_rng(seed)
    matrix, data, x = numbers.integers(-9, 10, (16, 3)), numbers.integers(-30, 30, 16), sp.symbols("x:3")
    errors = [sp.Abs(error, evaluate=False) for error in sp.Matrix(matrix) * sp.Matrix(x) - sp.Matrix(data)]
    slack = np.eye(16) if norm == 1 else np.ones((16, 1))
    rows = np.block([[matrix, -slack], [-matrix, -slack]])
    best = linprog([0] * 3 + [1] * slack.shape[1], rows, [*data, *-data], bounds=(None, None))
    run = so.minimize(sp.Add(*errors) if norm == 1 else sp.Max(*errors, evaluate=False), [0] * 3, variables=x)
    assert run.success and run.value == pytest.approx(best.fun, rel=1e-12)


def test_a_minimax_fit_with_more_ties_than_unknowns():
    # The best parabola for |t| on [−1, 1] is t² + 1/8, whose error alternates at five points.
    errors = ", ".join(f"abs(a + b*({k}/4) + c*({k}/4)^2 - {abs(k)}/4)" for k in range(-4, 5))
    run = so.minimize(f"max({errors})", [0, 0, 0])
    assert run.success and run.x.tolist() == [1 / 8, 0, 1]


def test_the_median_of_an_even_count_is_not_isolated():
    run = so.minimize("abs(x - 1) + abs(x - 3) + abs(y - x)", (7, 0))
    assert run.success and run.value == pytest.approx(2) and "not isolated" in run.message
    assert "not isolated" not in so.minimize("abs(x - 1) + abs(y - x)", (7, 0)).message


@pytest.mark.parametrize(
    ("objective", "start"),
    [
        ("abs(x) + 2x", 1),
        ("abs(x) - y^3", (1, -0.5)),
        ("sqrt(x^2 + y^2) + 0.8x + 0.8y", (1, 1)),
        ("3max(x - 1, y - 1/3)", (0.75, -0.7)),
        ("Piecewise((x, x > 0), (1 - x, True)) + y^2", (2, 1)),
    ],
)
def test_no_success_where_there_is_no_minimum(objective, start):
    assert not so.minimize(objective, start).success


@pytest.mark.parametrize("seed", range(6 * SCALE))
def test_nothing_is_lower_beside_a_success(seed):
    choose, (x, y) = random.Random(seed), sp.symbols("x y", real=True)
    levels = [x, y, x - y, x - 1, y - x**2, x**2 + y**2 - 1, 2 * x + y - 1]
    kinks = [lambda a, b: abs(a), sp.Max, sp.Min, lambda a, b: sp.sqrt(a**2 + b**2), lambda a, b: abs(abs(a) - b)]
    terms = (choose.choice([1, 2, 3, -1]) * choose.choice(kinks)(*choose.sample(levels, 2)) for _ in range(3))
    objective = sum(terms) + x**4 + y**4
    run = so.minimize(objective, [choose.uniform(-2, 2), choose.uniform(-2, 2)], variables=[x, y])
    if seed >= 6 and not run.success:
        pytest.skip("the default gives up on a few, which claims nothing")
    assert run.success, run.message
    f, angles = sp.lambdify([x, y], objective, "mpmath"), np.linspace(0, 2 * np.pi, 360, endpoint=False)
    with mpmath.workdps(40):
        beside = (f(*map(mpmath.mpf, run.x + 1e-5 * np.array([np.cos(t), np.sin(t)]))) for t in angles)
        assert min(beside) > f(*map(mpmath.mpf, run.x)) - 1e-14


@pytest.mark.parametrize(
    ("objective", "start", "what"),
    [
        # The slope is continuous in these, though no Hessian exists on a ball around the minimum.
        ("x^2/2 - x^3/3 + abs(x)^3", 0.3, "a minimum."),
        ("abs(x - 1/3)^1.1", 1, "a minimum."),
        ("max(x - 1, 0)^2 + 3max(1 - x, 0)^2 + (y - x)^2", (2.5, 0), "a minimum."),
        ("abs(x - 1e8)/10^30 + 1", 1, "a minimum at a kink."),
        ("abs(y - x^2) + (1 - x)^2", (0, 3), "a minimum at a kink."),
        ("sqrt(abs(x - pi))", 1, "a minimum at a kink."),
        ("Piecewise((x^2, x <= 0), (1 + x, True))", -1, "a minimum at a jump."),
    ],
)
def test_a_kink_or_a_jump_is_named_only_where_there_is_one(objective, start, what):
    assert so.minimize(objective, start).message.endswith(what)


def test_an_inflection_with_no_second_derivative_is_no_kink():
    assert "an inflection, not a minimum" in so.minimize("x abs(x)", 1, "newton").message


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("objective", ["x^2 acot(x)", "x^2 atan2(x, -1)"])
def test_an_odd_function_has_no_minimum_at_the_jump_of_its_factor(objective, method):
    run = so.minimize(objective, 0, method)
    assert not run.success or run.value < 0


def test_a_way_down_along_a_curved_kink_is_found():
    # On the kink x = y³/2 the objective is y³/2 + y⁴, which is least at y = −3/8.
    formula = "max(x, y^3 - x) + y^4"
    assert so.minimize(formula, (0, 0), "gradient_descent").kind == "saddle"
    assert so.minimize(formula, (1, 0)).x.tolist() == [-27 / 1024, -3 / 8]
