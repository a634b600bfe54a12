"""The radius of convergence about a root, and Kantorovich's theorem."""

import math

import numpy as np
import pytest

import symopt as so

SYSTEM = ["x^2 + y^2 - 4", "exp(x) y - 3"]


def newton(x):
    jacobian = [[2 * x[0], 2 * x[1]], [math.exp(x[0]) * x[1], math.exp(x[0])]]
    return x - np.linalg.solve(jacobian, [x[0] ** 2 + x[1] ** 2 - 4, math.exp(x[0]) * x[1] - 3])


def test_the_two_radii_for_the_exponential():
    result = so.guarantee("exp(x) - 1", root=0, interval=(-1, 1))
    assert math.e <= result.L < math.e + 1e-6 and math.e - 1 <= result.L0 < math.e - 1 + 1e-6
    assert (result.classical_radius, result.radius) == pytest.approx((0.245253, 0.324947), abs=5e-7)
    assert so.guarantee("exp(x) = 1", 0, interval=(-0.1, 1)).radius <= 0.1


def test_every_start_within_the_radius_keeps_to_the_bound():
    result = so.guarantee(SYSTEM, (1.95, 0.43))
    assert result.holds and result.radius > 0.2
    for angle in np.linspace(0, 2 * math.pi, 50):
        e = 0.999 * result.radius
        following = newton(result.root + e * np.array([math.cos(angle), math.sin(angle)]))
        assert np.linalg.norm(following - result.root) <= result.L * e**2 / (2 * (1 - result.L0 * e)) < e
    beside = so.guarantee(so.solve(SYSTEM, (2, 0.5), "newton", digits=40))
    assert beside.rows[2]["error_bound"] is not None and not beside.violations


def test_kantorovich_is_sharp_for_a_quadratic():
    # For x² − 2 from 3/2 the majorant is the function itself.
    result = so.guarantee("x^2 - 2", x0=1.5, run=so.solve("x^2 - 2", 1.5, "newton", digits=40))
    assert (result.eta, result.L, result.h) == pytest.approx((1 / 12, 2 / 3, 1 / 18))
    assert 1.5 - math.sqrt(2) <= result.radius < 1.5 - math.sqrt(2) + 1e-9
    assert [float(row["error_bound"] / row["error"]) for row in result.rows[:4]] == pytest.approx([1] * 4)
    assert so.guarantee("x^2 - 2", x0=1).holds


def test_kantorovich_for_a_system():
    result, x = so.guarantee(SYSTEM, x0=(2, 0.4)), np.array([2, 0.4])
    for _ in range(8):
        x = newton(x)
    assert np.linalg.norm(x - (2, 0.4)) <= result.radius < result.uniqueness_radius


@pytest.mark.parametrize(
    ("formula", "where", "name", "holds"),
    [
        ("x^2 + 1", {"x0": 1}, "small_step", False),
        ("x^2 - 1", {"x0": 0}, "regular", False),
        ("log(x)", {"x0": 3}, "lipschitz", None),
        ("x^2", {"root": 0}, "regular", None),
        ("x^2 - 1", {"root": 3}, "root", False),
        ("1/x - 1", {"root": 1, "interval": (-1, 2)}, "lipschitz", None),
    ],
)
def test_a_hypothesis_that_fails_or_is_not_shown(formula, where, name, holds):
    result = so.guarantee(formula, **where)
    assert not result.holds and not result.radius
    assert (result.hypotheses[-1].name, result.hypotheses[-1].holds) == (name, holds)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"root": 1, "x0": 1}, "either"),
        ({"root": 1, "interval": (2, 3)}, "inside"),
        ({"root": 1, "bounds": (0, 2)}, "bounds"),
        ({"x0": "i"}, "real"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.guarantee("x^2 - 1", **keywords)
