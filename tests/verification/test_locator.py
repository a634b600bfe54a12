"""Multiple roots are found, and holes are not taken for roots."""

import math

import numpy as np
import pytest

import symopt as so
from symopt.arithmetic import Float64
from symopt.compiler.model import Model
from symopt.verification import Locator


@pytest.mark.parametrize("equation", ["e^x - 1 - x", "1 - cos(x)", "x - sin(x)", "cosh(x) - 1", "x - log(1 + x)"])
def test_a_multiple_root_at_zero_whose_terms_cancel(equation):
    assert so.solve(equation, 0.5).x == 0 and so.solve(equation, 0.5, digits=40).x == 0
    run = so.solve(equation, 0.5, "newton")
    assert run.success and abs(run.x) < 1e-7


def test_cancellation_does_not_pass_for_an_inexact_input():
    assert float(so.lambdify("x", "1 - cos(x)", digits=20)("1e-140")) == pytest.approx(5e-281, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("problem", "hole"),
    [
        (so.Equations("(x^2 - 1)/(x - 1) - 2"), [1]),
        (so.Equations("(x^4 - 4)/(x^2 - 2) - 4"), [math.sqrt(2)]),
        (so.Equations("sin(x)/x - 1"), [0]),
        (so.Equations("x log(x)"), [0]),
        (so.Equations("(x - pi) log(x - pi)"), [math.pi]),
        (so.Equations("cos(x)^2 tan(x)"), [math.pi / 2]),
        (so.Equations(["(x^2 - y^2)/(x - y) - 2", "x + 2y - 3"]), [1, 1]),
        (so.Objective("(x^3 - 1)/(x - 1) - 3x"), [1]),
    ],
)
def test_a_hole_is_no_solution(problem, hole):
    locator, near = Locator(Model.of(problem), Float64()), np.array(hole) + 1e-9 * np.arange(1, len(hole) + 1)
    assert locator.limit_near(near) is None
    assert locator.hole_near(near).point.astype(float) == pytest.approx(hole, abs=1e-15)


@pytest.mark.parametrize(
    ("equation", "near", "root"),
    [("sqrt(2 - x^2)", 1.41421356, math.sqrt(2)), ("acos(x/pi)", 3.14159265, math.pi), ("x^(3/2)", 1e-9, 0)],
)
def test_a_closed_edge_of_the_domain_is_no_hole(equation, near, root):
    locator = Locator(Model.of(so.Equations(equation)), Float64())
    assert float(locator.limit_near(np.array([near])).point[0]) == pytest.approx(root, abs=1e-15)


def test_a_run_into_a_hole_is_no_success():
    assert not so.solve("(x^2 - 1)/(x - 1) - 2", 3).success
    assert not so.minimize("(x^3 - 1)/(x - 1) - 3x", 3).success
