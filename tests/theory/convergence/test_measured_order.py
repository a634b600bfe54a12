"""Measured and predicted orders, against values from theory."""

import json
import math
import pickle

import pytest
from typeset import assert_typesets

import symopt as so
from symopt.theory.convergence import efficiency_index, evaluations_per_step, measured_order, predicted


def test_newton_on_the_square_root():
    result = measured_order(so.solve("x^2 - 2", 1, "newton", digits=100))
    assert result.coc[-1] == pytest.approx(2) and result.acoc[-1] == pytest.approx(2)
    assert result.constant == pytest.approx(8**-0.5) and result.predicted.constant == pytest.approx(8**-0.5)


def test_the_secant_method_reads_the_golden_ratio():
    result = measured_order(so.solve("x^2 - 2", 1, "secant", digits=1000))
    assert result.order == pytest.approx(1.618, abs=1e-3) and result.acoc[-1] == pytest.approx(1.618, abs=1e-3)
    assert result.predicted.constant == pytest.approx((8**-0.5) ** ((5**0.5 - 1) / 2))
    assert result.constant == pytest.approx(result.predicted.constant, rel=0.02)


def test_iterates_at_the_floor_are_left_out():
    result = measured_order(so.solve("x^2 - 2", 1, "newton"))
    assert len(result.coc) == 5 < len(result.run.iterates)  # x₄ has 11 digits, and x₅ would have 24
    assert "rounding floor" in str(result)


@pytest.mark.parametrize(
    ("solver", "problem", "start", "method", "options", "order", "constant"),
    [
        (so.minimize, "-sech(x)", 0.1, "newton", {"digits": 200}, 3, 5 / 3),
        (so.minimize, "x^4/4", 1, "newton", {}, 1, 2 / 3),
        (so.fixed_point, "cos(x)", 1, "fixed_point", {}, 1, 0.673612),
        (so.solve, "x^2 - 2", (1, 2), "bisection", {}, 1, 0.5),
        (so.minimize, "(x^2 + 100y^2)/2", [1, 1], "heavy_ball", {}, 1, 9 / 11),
        (so.minimize, "(x^2 + 100y^2)/2", [1, 1], "nesterov", {}, 1, 9 / 10),
        (so.minimize, "(x^2 + 4y^2)/2", [1, 1], "gradient_descent", {"step": 0.25}, 1, 3 / 4),
        (so.solve, "z^2 + 1", "1 + i", "newton", {"digits": 60}, 2, 0.5),
    ],
)
def test_prediction_and_measurement_agree_with_theory(solver, problem, start, method, options, order, constant):
    result = measured_order(solver(problem, start, method, **options))
    assert (result.predicted.order, result.predicted.constant) == pytest.approx((order, constant), rel=1e-5)
    assert (result.order, result.constant) == pytest.approx((order, constant), rel=0.02)


def test_runs_with_little_to_predict():
    assert predicted(so.solve(["x^2 + y^2 - 4", "x*y - 1"], [2, 0.5], "newton")).constant is None
    diverged = measured_order(so.minimize("-sech(x)", 0.6, "newton"))
    assert diverged.predicted is diverged.order is None and "no limit" in str(diverged)
    assert measured_order(so.solve("x - 1", 1, "newton")).constant is None
    with pytest.raises(so.SymoptError, match="history"):
        measured_order(so.solve("x^2 - 2", 1, history=False))


@pytest.mark.parametrize(
    ("method", "evaluations", "index"),
    [
        ("newton", 2, math.sqrt(2)),
        ("secant", 1, (1 + math.sqrt(5)) / 2),
        ("bisection", 1, 1),
        ("y = x - f(x)/f'(x); y - f(y)/f'(x)", 3, 3 ** (1 / 3)),
        ("broyden", 1, None),
        ("bfgs", None, None),
        ("gradient_descent", None, None),
    ],
)
def test_cost_of_a_step(method, evaluations, index):
    method = so.get_method(method)
    assert (evaluations_per_step(method), efficiency_index(method)) == pytest.approx((evaluations, index))


def test_the_result_is_data_and_typesets(tmp_path):
    result = measured_order(so.solve("cos(x) - x", 1, "secant", digits=200))
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert json.loads(json.dumps(result.to_dict()))["predicted"]["order"] == "1.61803"
    assert_typesets(result.latex(standalone=True), tmp_path)
