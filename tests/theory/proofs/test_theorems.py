"""The constants of the theorems are rigorous, runs keep to the bounds, and a failing hypothesis is named."""

import json
import math
import pickle

import numpy as np
import pytest
from typeset import assert_typesets

import symopt as so
from symopt.theory.proofs import banach, certify, guarantee, linear_guarantee, roots

CUBIC = "x^2/2 - x^3/3"
ROSENBROCK = "(1 - x)^2 + 100(y - x^2)^2"


def failing(theorem):
    return [hypothesis.name for hypothesis in theorem.hypotheses if not hypothesis.holds]


def test_exact_constants():
    cubic, quadratic = guarantee(CUBIC, 0), guarantee("x^2 - x*y + y^2", [0, 0])
    assert (cubic.mu, cubic.M, cubic.radius) == (1, 2, 0.25)
    assert (quadratic.mu, quadratic.M, quadratic.radius) == (1, 0, math.inf)


def test_the_bound_holds_on_the_ball_and_the_ball_is_about_the_largest():
    result = guarantee("x - log(x)", 1.01)
    edge = 2 / (1 - result.radius) ** 3
    assert result.mu == 1 and edge <= result.M < 1.001 * edge
    assert 0.499 < result.radius * result.M <= 0.5


def test_several_variables():
    def hessian(x, y):
        return np.array([[2 - 400 * y + 1200 * x**2, -400 * x], [-400 * x, 200]])

    result = guarantee(ROSENBROCK, [1, 1])
    least = np.linalg.eigvalsh(hessian(1, 1))[0]
    assert 0.9999 * least < result.mu <= least
    offsets = [result.radius * np.array([math.cos(t), math.sin(t)]) for t in np.linspace(0, 6.28, 200)]
    steepest = max(np.linalg.norm(hessian(*(1 + d)) - hessian(1, 1), 2) for d in offsets) / result.radius
    assert steepest <= result.M < 1.1 * steepest


def test_a_run_beside_its_bounds():
    result = guarantee(so.minimize(CUBIC, 0.2, "newton", digits=100))
    assert len(result.rows) > 6 and not result.violations
    for row, iterate in zip(result.rows, so.minimize(CUBIC, 0.2, "newton", digits=100).iterates, strict=False):
        assert float(row["contraction"] / abs(iterate / (2 * iterate - 1))) == pytest.approx(1)
        assert float(row["contraction_bound"] / abs(iterate)) == pytest.approx(2)


def test_the_mean_hessian_in_several_variables():
    run = so.minimize("cosh(x) + cosh(y)", [0.5, 0.2], "newton", step=0.5, max_steps=3)
    first = guarantee(run.problem, [0, 0], run=run).rows[0]
    assert float(first["contraction"]) == pytest.approx(1 - math.tanh(0.5))


@pytest.mark.parametrize(
    ("objective", "point", "hypothesis"),
    [
        (CUBIC, 1, "positive_definite"),
        (CUBIC, 0.4, "stationary"),
        ("x^4", 0, "positive_definite"),
        ("x^2 - y^2", [0, 0], "positive_definite"),
        ("x^2 + abs(x)", 0, "smooth"),
    ],
)
def test_a_failing_local_hypothesis(objective, point, hypothesis):
    result = guarantee(objective, point)
    assert failing(result) == [hypothesis] and result.radius == 0 and result.reason


def test_linear_bounds():
    descent = linear_guarantee(so.minimize("(x^2 + 10y^2)/2", [10, 1], "gradient_descent", step=0.1))
    assert (descent.mu, descent.L, descent.rate, descent.gap_rate) == pytest.approx((1, 10, 0.9, 0.9))
    damped = so.minimize("x^2 + cos(x)", 10, "newton", step="1/3")
    newton = linear_guarantee(damped, mu=1, L=3)
    assert newton.rate == pytest.approx(8 / 9) and not newton.violations and not descent.violations
    assert failing(linear_guarantee(damped, mu=1.5, L=3)) == ["curvature"]
    assert failing(linear_guarantee(damped, mu=0.5, L=3)) == ["step"]
    with pytest.raises(so.SymoptError, match="Pass mu="):
        linear_guarantee(damped)


def test_banach_for_the_cosine():
    result = banach(so.fixed_point("cos(x)", 1), (0, 1), tol=1e-6)
    c = math.sin(1)
    assert result.holds and c <= result.constant < c + 1e-6 and not result.violations
    assert result.steps == math.ceil(math.log(1e-6 * (1 - c) / (1 - math.cos(1))) / math.log(c))


@pytest.mark.parametrize(
    ("formula", "interval", "constant"),
    [
        ("sqrt(x + 2)", (0, 2), 8**-0.5),
        ("(x + 2/x)/2", (1, 2), 0.5),
        ("abs(x)/2", (-1, 1), 0.5),
        ("sin(3x)/4", (-1, 2), 0.75),
    ],
)
def test_contractions(formula, interval, constant):
    result = banach(formula, interval)
    assert result.holds and constant <= result.constant < constant + 1e-5


@pytest.mark.parametrize(
    ("formula", "interval", "start", "expected"),
    [
        ("cos(x)", (0, 0.5), None, ["self_map"]),
        ("(x + 1)/2 - 1e-30", (1, 2), None, ["self_map"]),
        ("1/2 + 1e-30 - x^2/8", (-1, 0.5), None, ["self_map"]),
        ("sin(x)", (0, 1), None, ["contraction"]),
        ("floor(x)/2", (0, 2), None, ["self_map", "contraction"]),
        ("x/2", (0, 1), 2, ["start"]),
    ],
)
def test_a_failing_hypothesis_of_banachs(formula, interval, start, expected):
    result = banach(formula, interval, start)
    assert failing(result) == expected and result.steps is None


def test_every_kind_of_result_is_data_and_typesets(tmp_path):
    results = [
        certify(so.minimize(ROSENBROCK, [-1, 1], digits=30)),
        certify(so.solve("x^2 - 2", 1, digits=300)),
        roots("(1 - cos(x))*(x + abs(x - 1)/2 - 1)*(x^2 - 2)", (-2, 7)),
        guarantee(so.minimize(CUBIC, 0.4, "newton", digits=50)),
        linear_guarantee(so.minimize("x^2 + y^2 + cos(x)", [9, 1], "newton", step="1/3", max_steps=6), 1, 3),
        banach(so.fixed_point("cos(x)", 1, max_steps=6), (0, 1)),
    ]
    for result in results:
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
        assert json.loads(json.dumps(result.to_dict()))["format"] == 1
    preamble = r"\documentclass[11pt]{article}\usepackage{amsmath,amssymb,booktabs,longtable,xcolor}\begin{document}"
    assert_typesets("\n".join([preamble, *(result.latex() for result in results), r"\end{document}"]), tmp_path)


def test_damped_newton_in_several_variables_may_step_away_from_the_minimum():
    # The Hessian is diag(1, 4) plus 20(1 + cos(x + y)) in every entry, so its eigenvalues lie in [1, 84].
    objective = "(x^2 + 4y^2)/2 + 10(x + y)^2 - 20cos(x + y)"
    run = so.minimize(objective, ["-pi", "2pi"], "newton", step="1/84", max_steps=5)
    assert run.iterates[1] == pytest.approx(math.pi * np.array([-103 / 84, 161 / 84]))
    assert np.linalg.norm(run.iterates[1]) > np.linalg.norm(run.iterates[0])
    theorem = linear_guarantee(run, mu=1, L=84)
    assert theorem.holds and theorem.rate is None and theorem.gap_rate == pytest.approx(1 - 1 / 84**2)
    assert theorem.rows and not theorem.violations


def test_banach_shows_the_working_that_an_exercise_asks_for():
    # 2^(−1/3) = 0.793701, c = 2^(−1/3)·ln 2 = 0.5501513, and ln(1e-4·(1 − c)/0.5)/ln c = 15.59.
    text = " ".join(str(so.banach("2^(-x)", ("1/3", 1), 1, tol=1e-4)).split())
    for line in (
        "falls from G(1/3) ≈ 0.793701 to G(1) = 1/2",
        "|G'(x)| ≤ c = 0.550152",
        "largest in size at 1/3",
        "0.550152^k/(1 - 0.550152)*0.5 ≤ 0.0001",
        "≈ 15.59",
        "16 steps are enough",
    ):
        assert line in text
    assert "from G" not in str(so.banach("(x^2 - 1)/3", (-1, 1)))
