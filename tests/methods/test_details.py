"""The record of a step, against the formulas that it should satisfy."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.methods import Formula

QUARTIC = so.Objective("x^4 + y^2 - x y")
DESCENT = "gradient_descent steepest_descent coordinate_descent barzilai_borwein conjugate_gradient fletcher_reeves"
DESCENT += " polak_ribiere bfgs dfp sr1 lbfgs adagrad adam newton globalized_newton"


def value(p):
    return p[0] ** 4 + p[1] ** 2 - p[0] * p[1]


def gradient(p):
    return np.array([4 * p[0] ** 3 - p[1], 2 * p[1] - p[0]])


@pytest.mark.parametrize("search", ["exact", "armijo", "wolfe", "strong_wolfe"])
@pytest.mark.parametrize("method", DESCENT.split())
def test_every_direction_takes_every_search(method, search):
    run = so.minimize(QUARTIC, (1, 1), method, line_search=search, sufficient_decrease=0.1, curvature=0.4, max_steps=3)
    assert len(run.details) == run.steps == 3
    for x, following, step in zip(run.iterates, run.iterates[1:], run.details, strict=False):
        d, alpha = step["direction"], step["step_length"]
        slope, new_slope = gradient(x) @ d, gradient(following) @ d
        assert following == pytest.approx(x + alpha * d) and slope < 0 and step["trials"][-1] == alpha
        assert {
            "exact": abs(new_slope) < 1e-12 and value(following) < value(x),
            "armijo": True,
            "wolfe": new_slope >= 0.4 * slope,
            "strong_wolfe": abs(new_slope) <= -0.4 * slope,
        }[search]
        assert search == "exact" or value(following) <= value(x) + 0.1 * alpha * slope


@pytest.mark.parametrize(("keywords", "kind"), [({}, float), ({"exact": True}, Fraction), ({"digits": 30}, mpmath.mpf)])
@pytest.mark.parametrize("method", ["bfgs", "dfp", "sr1"])
def test_an_update_meets_the_secant_equation_in_every_arithmetic(method, keywords, kind):
    for step in so.minimize(QUARTIC, (1, 1), method, H0=1, max_steps=2, **keywords).details:
        assert {type(entry) for entry in step["H"].ravel().tolist()} == {type(step["step_length"])} == {kind}
        assert np.array(step["H"] @ step["y"], float) == pytest.approx(np.array(step["s"], float))


def test_limited_memory_with_every_pair_is_bfgs_from_a_scaled_identity():
    run = so.minimize(QUARTIC, (1, 1), "lbfgs", max_steps=4)
    *pairs, last = run.details
    H = np.eye(2) * (pairs[-1]["s"] @ pairs[-1]["y"]) / (pairs[-1]["y"] @ pairs[-1]["y"])
    for s, y in ((step["s"], step["y"]) for step in pairs):
        left = np.eye(2) - np.outer(s, y) / (s @ y)
        H = left @ H @ left.T + np.outer(s, s) / (s @ y)
    assert last["direction"] == pytest.approx(-H @ gradient(run.iterates[3]))


@pytest.mark.parametrize("method", ["adam", "adagrad"])
def test_adaptive_steps_are_the_published_ones(method):
    x, m, v = np.ones(2), np.zeros(2), np.zeros(2)
    for t, found in enumerate(so.minimize(QUARTIC, x, method, step=0.1, max_steps=5).iterates[1:], 1):
        g = gradient(x)
        if method == "adam":
            m, v = 0.9 * m + 0.1 * g, 0.999 * v + 0.001 * g * g
            x = x - 0.1 * m / (1 - 0.9**t) / (np.sqrt(v / (1 - 0.999**t)) + 1e-8)
        else:
            v = v + g * g
            x = x - 0.1 * g / (np.sqrt(v) + 1e-8)
        assert found == pytest.approx(x)


def test_barzilai_and_borwein():
    run = so.minimize("(x^2 + 100y^2)/2", (1, 1), "barzilai_borwein", step="1/200")
    assert np.linalg.norm(run.iterates[2:5], axis=1) == pytest.approx([0.985049, 0.975195, 0.00243179], rel=1e-5)


def test_the_dogleg_meets_the_boundary_on_its_second_leg():
    # Cauchy's point is −(101/1001)(1, 10), of length 1.014, and Newton's is −(1, 1).
    (step,) = so.minimize("(x^2 + 10y^2)/2", (1, 1), "dogleg", radius=1.2, max_steps=1).details
    cauchy, d = -101 / 1001 * np.array([1, 10]), step["direction"]
    assert np.linalg.norm(d) == pytest.approx(step["radius"]) == 1.2 and step["ratio"] == pytest.approx(1)
    assert np.linalg.det([d - cauchy, -1 - cauchy]) == pytest.approx(0, abs=1e-14)


def test_brackets_and_named_steps():
    halving = so.solve("x^3 + x - 4", (1, 4), "bisection", exact=True, max_steps=3).details
    assert [(step["a"], step["b"]) for step in halving] == [(1, 4), (1, 2.5), (1, 1.75)]
    assert so.solve("x^2 - 2", 1, "traub", exact=True, max_steps=1).details == [{"y": Fraction(3, 2)}]
    with pytest.raises(so.SymoptError, match="history"):
        _ = so.solve("x^2 - 2", 1, history=False).details


def test_muller_finds_a_complex_root_from_real_starts():
    assert so.solve("x^2 + 2x + 5", (0, 1, 2), "muller").x in (pytest.approx(-1 + 2j), pytest.approx(-1 - 2j))


class Schulz(Formula):
    """Newton's method with the inverse kept up by Schulz's iteration."""

    name, memory = "schulz", ("B",)

    def initial_state(self, f, x):
        return x, f.as_matrix(1, x) / 4

    def update(self, f, x, B):
        return x - f.times(B, f(x)), 2 * B - f.times(B, f.times(f.jacobian(x), B))


def test_memory_may_be_a_matrix():
    problem = so.Equations("x^2 + y - 3; x + y^2 - 5")
    following, memory = problem.update_map(Schulz())
    values = {symbol: sp.Rational(int(symbol.name in ("B_11", "B_22")), 4) for symbol in memory.free_symbols}
    assert memory.shape == (2, 2)
    assert list(following.subs(values | dict.fromkeys(problem.variables, 2))) == [sp.Rational(5, 4), sp.Rational(7, 4)]
    assert so.solve(problem, (1.2, 2.2), Schulz(), digits=40).success


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "newton", "shrink": 0.5}, "line_search="),
        ({"method": "bfgs", "line_search": "golden"}, "exact, armijo, wolfe or strong_wolfe"),
        ({"method": "dfp", "H0": "1 0 0; 0 1 0; 0 0 1"}, "2×2"),
        ({"method": "dfp", "H0": "1 2; 2 1"}, "positive definite"),
        ({"method": "newton", "line_search": "wolfe", "sufficient_decrease": 0.95}, "below curvature"),
    ],
)
def test_bad_options(keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.minimize(QUARTIC, (1, 1), **keywords)
