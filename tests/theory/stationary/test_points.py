"""Lists of stationary points."""

import json
import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq
from typeset import assert_typesets

import symopt as so

x, y, z, a = sp.symbols("x y z a")


def listed(points):
    return [(tuple(p.x) if p.x.is_Matrix else p.x, p.kind) for p in points]


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("x^2/2 - x^3/3", [(0, "minimum"), (1, "maximum")]),
        ("x^4 - 4x^2", [(-sp.sqrt(2), "minimum"), (0, "maximum"), (sp.sqrt(2), "minimum")]),
        ("x^4/4 - 2x", [(sp.cbrt(2), "minimum")]),
        ("x^3", [(0, "saddle")]),
        ("x^3 + x", []),
        ("x + 1/x", [(-1, "maximum"), (1, "minimum")]),
        ("x log(x)", [(1 / sp.E, "minimum")]),
        ("x^2 - 2log(x)", [(1, "minimum")]),
        ("-sech(x)", [(0, "minimum")]),
        ("e^x - 2x", [(sp.log(2), "minimum")]),
        ("x^4 + y^4 - 4x y", [((-1, -1), "minimum"), ((0, 0), "saddle"), ((1, 1), "minimum")]),
        ("(x^2 + y^2)^2", [((0, 0), "minimum")]),
        ("x e^(-x^2 - y^2)", [((-sp.sqrt(2) / 2, 0), "minimum"), ((sp.sqrt(2) / 2, 0), "maximum")]),
        ("2x + 5y", []),
    ],
)
def test_exact_and_complete(objective, expected):
    points = so.stationary_points(objective)
    assert listed(points) == expected
    assert points.exact and points.complete


def test_roots_without_radicals():
    (point,) = so.stationary_points("x^6/6 - x^2/2 - x")
    assert point.x == sp.CRootOf(x**5 - x - 1, 0)
    root = brentq(lambda t: t**5 - t - 1, 1, 2, xtol=1e-15)
    assert float(point.value) == pytest.approx(root**6 / 6 - root**2 / 2 - root)


@pytest.mark.parametrize(
    ("objective", "counts"),
    [("(x^2 + y - 11)^2 + (x + y^2 - 7)^2", (4, 4, 1)), ("(4 - 2.1x^2 + x^4/3)x^2 + x y + (4y^2 - 4)y^2", (6, 7, 2))],
)
def test_classic_polynomials(objective, counts):
    points, compiled = so.stationary_points(objective), so.Objective(objective).compile()
    kinds = [point.kind for point in points]
    assert tuple(map(kinds.count, ("minimum", "saddle", "maximum"))) == counts
    for point in points.to_dict()["points"]:
        assert np.abs(compiled.gradient([float(sp.N(entry)) for entry in point["x"]])).max() < 1e-12


@pytest.mark.parametrize(
    ("objective", "equations", "dimension", "kind", "isolated"),
    [
        ((x**2 + y**2 - 1) ** 2, {x**2 + y**2 - 1}, 1, "minimum", 1),
        ((x**2 + y**2) * sp.exp(-(x**2) - y**2), {x**2 + y**2 - 1}, 1, "maximum", 1),
        ((x - y) ** 2 + (y - z) ** 2, {x - z, y - z}, 1, "minimum", 0),
        ((x + y + z - 1) ** 2, {x + y + z - 1}, 2, "minimum", 0),
        (((x - 40) ** 2 + (y - 7) ** 2 - sp.Rational(1, 10**6)) ** 2, None, 1, "minimum", 1),
        (x**2 * y, {x}, 1, "inconclusive", 0),
    ],
)
def test_a_curve_is_one_item(objective, equations, dimension, kind, isolated):
    *points, curve = so.stationary_points(objective)
    assert (len(points), curve.dimension, curve.kind) == (isolated, dimension, kind)
    assert equations is None or set(curve.equations) == equations
    assert all(sp.simplify(e.subs(dict(zip((x, y, z), curve.x, strict=False)))) == 0 for e in curve.equations)


def test_a_complex_curve_with_one_real_point():
    assert listed(so.stationary_points(((x - 1) ** 2 + (x - y) ** 2) ** 2)) == [((1, 1), "minimum")]


def test_a_box_restricts_exact_solutions():
    assert listed(so.stationary_points("x^3 - 3x", (1, 5))) == [(1, "minimum")]
    assert so.stationary_points("(x^2 + y^2 - 1)^2", {"x": (2, 3), "y": (0, 1)}) == []


def test_periodic_solutions_are_complete_only_in_a_box():
    points = so.stationary_points("sin(x)", "0, 2pi")
    assert listed(points) == [(sp.pi / 2, "maximum"), (3 * sp.pi / 2, "minimum")]
    assert points.complete
    assert not so.stationary_points("sin(x)").complete


def test_a_zero_of_the_gradient_at_a_pole_of_the_tangent():
    assert listed(so.stationary_points("log(sin(x))", (0, 3))) == [(sp.pi / 2, "maximum")]


def test_a_numeric_list_is_proved_complete():
    points = so.stationary_points("x sin(x)", (1, 20))
    expected = [brentq(lambda t: math.sin(t) + t * math.cos(t), (k - 0.5) * math.pi, k * math.pi) for k in range(1, 7)]
    assert [float(point.x) for point in points] == pytest.approx(expected)
    assert [point.kind for point in points] == ["maximum", "minimum"] * 3
    assert points.complete and not points.exact


def test_a_narrow_dip_is_not_missed():
    points = so.stationary_points("x - e^(-10^8 (x - 1/3)^2)", (-10, 10))
    assert [point.kind for point in points] == ["maximum", "minimum"]
    assert points.complete


def test_a_numeric_curve_is_not_listed_point_by_point():
    points = so.stationary_points("(y - sin(x) - x e^y)^2", (-1, 1))
    assert [point.dimension for point in points if abs(point.value) < 1e-20] == [1]
    assert not points.complete


def test_a_decaying_tail_is_not_stationary():
    points = so.stationary_points("(2 + sin(x)/10) e^(-x^2)", (-60, 60))
    assert [point.kind for point in points] == ["maximum"]


def test_parameters():
    points = so.stationary_points(x**2 - 2 * a * x, variables=x)
    assert listed(points) == [(a, "minimum")]
    assert points[0].value == -(a**2)
    assert listed(so.stationary_points("x^3 - 3a x", params={"a": 4})) == [(-2, "maximum"), (2, "minimum")]


@pytest.mark.parametrize("box", [(1, 1), (2, 1), (0, 1, 2), [(0, 1)] * 3, {"t": (0, 1)}, (0, "a")])
def test_bad_boxes(box):
    with pytest.raises(so.SymoptError, match="box"):
        so.stationary_points("x^2 + y^2", box)


def test_results_print_and_pickle(tmp_path):
    results = [
        so.stationary_points("(x^2 + y - 11)^2 + (x + y^2 - 7)^2"),
        so.stationary_points("(x^2 + y^2 - 1)^2"),
        so.stationary_points("x sin(x)", (1, 6)),
        so.classify("x^4", 0),
        so.convexity("(1 - x)^2 + 100(y - x^2)^2"),
    ]
    for result in results:
        assert json.loads(json.dumps(result.to_dict())) == pickle.loads(pickle.dumps(result)).to_dict()
    assert_typesets("\n".join(result.latex() for result in results), tmp_path)


@pytest.mark.parametrize(("objective", "point"), [("x^x", (1 / sp.E, "minimum")), ("x^(1/x)", (sp.E, "maximum"))])
def test_a_power_with_a_varying_exponent_is_no_obstacle_to_a_closed_form(objective, point):
    points = so.stationary_points(objective)
    assert listed(points) == [point] and points.exact and points.complete
