"""Convexity and stationary points respect the domain, and agree with dense sampling and with multistart."""

import itertools
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from random_formulas import SCALE, as_mpf, evaluator, formula
from scipy import optimize

import symopt as so

x, a = sp.symbols("x a")
p = sp.Symbol("p", positive=True)
HUBER = "Piecewise((x^2/2, abs(x) <= 1), (abs(x) - 1/2, True))"


@pytest.mark.parametrize(
    ("objective", "box", "words"),
    [
        ("e^(3 ln x)", None, "x > 0"),
        ("x^x", None, "x > 0"),
        (p**3, None, "p > 0"),
        ("-ln(1-x^2)", None, "1 - x^2 > 0"),
        ("-sqrt(1-x^2)", None, "1 - x^2 >= 0"),
        ("-ln(1-x^2-y^2)", None, "1 - x^2 - y^2 > 0"),
        ("cosh(x)-x^2/2", None, "never negative"),
        ("-sin x", (0, sp.pi), "never negative"),
        ("1/sin x", (0, sp.pi), "never negative"),
        ("-ln(x+y-1000) - ln(1001-x-y)", None, "x + y - 1000 > 0"),
        (HUBER, None, "slope does not fall"),
        (HUBER.replace("x", "(x - y)") + " + y^2", None, "convex parts"),
    ],
)
def test_convex_on_its_domain(objective, box, words):
    result = so.convexity(objective, box)
    assert result.answer == "yes"
    assert words in result.to_dict()["reason"]


@pytest.mark.parametrize(
    ("objective", "box"),
    [
        ("x^3/x", None),
        ("sign(x)", (0, 1)),
        ("-sin x", (0, 3.1416)),
        ("Piecewise((x^2, x < 1), (x, True))", None),
        ("Piecewise((x^2, x < 1), (3x - 2 + 10^-30, True))", None),
        ("Piecewise((2x, x < 0), ((2 - 10^-30)x, True))", None),
    ],
)
def test_what_is_not_convex_is_not_proved_to_be(objective, box):
    assert so.convexity(objective, box).answer != "yes"


def test_a_witness_lies_in_the_domain():
    assert 100 < so.convexity("sqrt((x-100)(101-x))").witness < 101
    assert so.convexity("sqrt(x - 5)^4 - y^2").witness[0] > 5
    assert so.convexity(-(p**2)).witness > 0


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("x sqrt(4-x^2)", {-sp.sqrt(2): "minimum", sp.sqrt(2): "maximum"}),
        ("sqrt(x^2+1) + sqrt((x-3)^2+4)", {1: "minimum"}),
        ("abs(x)^3", {0: "minimum"}),
        ("abs(x)^1.5", {0: "minimum"}),
        ("abs(x^2-1)", {0: "maximum"}),
        ("abs(x) + x^2", {}),
        ("x^3/x", {}),
        ("sqrt(x)^6", {0: "minimum"}),
        ("e^(3 ln x) - 3x", {1: "minimum"}),
        (p**3 - 3 * p, {1: "minimum"}),
    ],
)
def test_stationary_points_in_the_domain(objective, expected):
    points = so.stationary_points(objective)
    assert {point.x: point.kind for point in points} == expected
    assert points.exact and points.complete


def test_a_parameter_beside_a_logarithm_or_an_exponential():
    assert [point.x for point in so.stationary_points("x ln x - a x", variables="x")] == [sp.exp(a - 1)]
    assert [point.x for point in so.stationary_points("e^x - a x", variables="x")] == [sp.log(a)]
    assert so.stationary_points("e^x + a^2 x", variables="x") == []


def test_a_flat_seam_is_not_denied():
    assert not so.stationary_points("Piecewise((0, Eq(x, 0)), (exp(-1/x^2), True))").complete


def test_points_that_are_not_real_for_general_values_are_left_out():
    assert [q.point for q in so.stationary_points("x^3+y^3-3a x y", variables="x,y")] == [(0, 0), (a, a)]
    assert [q.x for q in so.stationary_points(x**3 / 3 - p**2 * x, variables=x)] in ([-p, p], [p, -p])
    q = sp.Symbol("q", positive=True)
    assert [point.x for point in so.stationary_points(q**3 / 3 - p**2 * q, variables=q)] == [p]


def posed(rng, names, depth):
    """An objective that the package accepts, and its twin."""
    while True:
        text = formula(rng, names, depth)
        try:
            objective = so.Objective(text, list(names))
        except so.SymoptError:
            continue
        if not objective.expr.has(sp.I):
            return text, objective, evaluator(text, names)


@pytest.mark.filterwarnings("ignore")
def test_convexity_agrees_with_chords():
    rng, answers = random.Random(2), []
    for _ in range(16 * SCALE):
        names = rng.choice(["x", "x", "xy"])
        text, objective, value = posed(rng, names, rng.randint(1, 2))
        box = rng.choice([None, None, (0, 1), (-2, 1), (1, 3)])
        result = so.convexity(objective, box)
        answers.append(result.answer)
        with mpmath.workdps(60):
            if result.answer == "yes":
                low, high = box or (-6, 6)
                for _ in range(150):
                    ends = np.array(
                        [[mpmath.mpf(low + (high - low) * rng.randint(1, 63) / 64) for _ in names] for _ in "ab"]
                    )
                    left, right, middle = value(*ends[0]), value(*ends[1]), value(*ends.sum(axis=0) / 2)
                    if left is not None and right is not None:
                        assert middle is not None, (text, box)
                        assert 2 * middle <= left + right + 1e-40 * (1 + abs(middle)), (text, box)
            elif result.answer == "no":
                centre, along = (
                    np.array(list(map(as_mpf, sp.Matrix([v])))) for v in (result.witness, result.direction)
                )
                steps = [1] if "chord" in result.to_dict()["reason"] else [mpmath.mpf(10) ** -k for k in (3, 8, 14)]
                triples = [[value(*(centre + side * step * along)) for side in (-1, 0, 1)] for step in steps]
                assert any(None not in t and 2 * t[1] > t[0] + t[2] for t in triples), (text, box)
    assert min(answers.count("yes"), answers.count("no")) >= 2 * SCALE


@pytest.mark.filterwarnings("ignore")
def test_a_complete_list_holds_what_multistart_finds():
    rng, checked = random.Random(3), 0
    for _ in range(8 * SCALE):
        names = rng.choice(["x", "x", "xy"])
        text, objective, value = posed(rng, names, rng.randint(1, 2))
        points = so.stationary_points(objective, (-3, 3))

        def slopes(point, side=0, value=value):
            """Central differences, or one-sided ones; NaN outside the domain."""
            with mpmath.workdps(60):
                steps, centre = np.eye(len(point)) * mpmath.mpf(10) ** -20, np.array(list(map(mpmath.mpf, point)))
                pairs = [(value(*centre + (side >= 0) * h), value(*centre - (side <= 0) * h)) for h in steps]
                return [np.nan if None in pair else float((pair[0] - pair[1]) * 1e20) for pair in pairs]

        for point in points:
            place = list(map(as_mpf, point.point))
            assert value(*place) is not None or not all(e.is_Rational for e in point.point), text
            # Beside a pole the curvature is so large that even these differences show a slope.
            allowed = 1e-4 * np.nanmax([1, *np.abs(slopes(np.array(place, float) + 1e-13))])
            assert not any(abs(slope) > allowed for side in (-1, 1) for slope in slopes(place, side)), text
        if not points.complete or any(point.dimension for point in points):
            continue
        checked += 1
        listed = np.array([[float(entry) for entry in point.point] for point in points]).reshape(-1, len(names))
        for start in itertools.product(np.linspace(-2.9, 2.83, 12 // len(names) ** 2 + 1), repeat=len(names)):
            found = optimize.root(slopes, start, options={"xtol": 1e-13, "maxfev": 60}).x
            # Rounded, so that it lands on a kink or in a hole that the search has only come close to.
            found = found.round(11)
            if not np.abs(found).max() < 2.999 or not np.abs([slopes(found, -1), slopes(found, 1)]).max() < 1e-9:
                continue
            # A regular zero, rather than a tail that only decays or a kink that is level on one side.
            nearby = [slopes(found + 1e-6 * unit) for unit in np.eye(len(names))]
            behind = [slopes(found - 1e-6 * unit) for unit in np.eye(len(names))]
            if (np.abs([nearby, behind]) < 1e-2).all() and np.linalg.svd(nearby)[1].min() > 1e-8:
                assert (np.abs(listed - found).max(axis=1) < 1e-6).any(), (text, found)
    assert checked >= 3 * SCALE


def test_bounds_limit_where_convexity_is_asked():
    assert so.convexity("x^3", bounds=(0, 1)).box == ((0, 1),)
    answers = [so.convexity("x^3", bounds=bounds).answer for bounds in ((0, 1), (0, None), (None, 1))]
    assert answers == ["yes", "yes", "no"]
    with pytest.raises(so.SymoptError, match="no account of constraints"):
        so.convexity("x^3", constraints="x^2 <= 1")


def test_roots_and_dynamics_refuse_bounds():
    with pytest.raises(so.SymoptError, match="no account of bounds"):
        so.roots("x^2 - 1", (-2, 2), bounds=(0, 3))
    with pytest.raises(so.SymoptError, match="no account of bounds"):
        so.dynamics("newton", "z^2 - 1", bounds=(0, 3))


def test_a_point_on_a_jump_is_no_minimum():
    # At 0 this is π/2, and just to the left about −π/2.
    assert so.classify("x^2 + x + acot(x)", 0).kind == "inconclusive"
    assert so.stationary_points("x^2 + x + acot(x)") == []
    assert so.stationary_points("x^2 + x + acot(x)", constraints="x <= 1") == []


def test_an_inflection_on_the_edge_of_the_domain_is_a_minimum():
    assert so.classify("sqrt(x)^6", 0).kind == "minimum"
    assert so.classify("sqrt(x)^6 + y^2", (0, 0), constraints="y <= 1").kind == "minimum"


def test_crowded_points_are_no_continuum():
    # The stationary points 2/(kπ), for odd k, are all isolated.
    assert not any(item.dimension for item in so.stationary_points("sin(1/x)"))
