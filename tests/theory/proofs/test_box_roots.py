"""Every solution of a system in a box."""

import itertools
import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from random_formulas import SCALE

import symopt as so


def test_a_circle_meets_a_hyperbola_four_times():
    found = so.roots("x^2 + y^2 = 4; x y = 1", (-3, 3), digits=40)
    assert found.complete and len(found) == 4
    with mpmath.workdps(60):
        large = mpmath.sqrt(2 + mpmath.sqrt(3))
        for (low, high), value in zip(found[-1].interval, (large, 1 / large), strict=True):
            assert low < value < high < low + 1e-38
    assert "exactly 4 solutions" in str(found) and found.to_dict()["interval"] == [["-3", "3"]] * 2
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_simple_solutions_are_exact_and_count_on_the_sides_of_the_box():
    found = so.roots("x^2 - y + 1; x - cos(pi y/2)", {"x": (-1, 0), "y": (1, 2)})
    assert found.complete and [item.exact for item in found] == [(-1, 2), (-sp.sqrt(2) / 2, sp.Rational(3, 2)), (0, 1)]


@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_crossings_of_lines_are_all_found(seed):
    choose, (x, y) = random.Random(seed), sp.symbols("x y")
    sums, differences = ([sp.Rational(k, 7) for k in choose.sample(range(-20, 20), 3)] for _ in range(2))
    equations = [sp.prod(x + y - s for s in sums), sp.prod(x - y - d for d in differences)]
    crossings = sorted(((s + d) / 2, (s - d) / 2) for s, d in itertools.product(sums, differences))
    found = so.roots(equations, [(-1, 2), (-2, 1)])
    assert found.complete
    assert [item.exact for item in found] == [(a, b) for a, b in crossings if -1 <= a <= 2 and -2 <= b <= 1]


def test_an_objective_stands_for_its_stationary_points():
    found = so.roots(so.Objective("sin(x) sin(y)"), (1, 4))
    np.testing.assert_allclose([item.x for item in found], [[math.pi / 2] * 2, [math.pi] * 2])


def test_the_domain_and_declared_signs_are_kept_to():
    p, q = sp.Symbol("p", positive=True), sp.Symbol("q")
    assert [item.exact for item in so.roots([p**3 - p, q - p], (-2, 2))] == [(1, 1)]
    assert so.roots("x + sqrt(x - 3) = 1 + sqrt(x - 3); y = x", (-2, 2)) == []


@pytest.mark.parametrize(("system", "point"), [("x^2 + y^2; x - y", (0, 0)), ("x + y - 1; 2x + 2y - 2", (0.25, 0.75))])
def test_a_singular_solution_lies_in_an_undecided_part(system, point):
    (item,) = found = so.roots(system, (-1, 1), max_boxes=1000)
    assert not found.complete and "singular" in item.reason
    assert all(low <= entry <= high for entry, (low, high) in zip(point, item.interval, strict=True))
