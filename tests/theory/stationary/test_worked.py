"""Course exercises on stationary points and constraints, and random problems against sampling and SciPy."""

import json
import pickle

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from random_formulas import SCALE
from typeset import assert_typesets, shows

import symopt as so
from symopt import rendering
from symopt.document import Document

R = sp.Rational
x, y = sp.symbols("x y")


def same(found, expected):
    return all(sp.simplify(a - b) == 0 for a, b in zip(found, expected, strict=True))


def test_a_convex_quadratic():
    points = so.stationary_points("2x^2 + x y + y^2 + y z + z^2 - 6x - 7y - 8z + 9")
    assert points[0].point == (R(6, 5), R(6, 5), R(17, 5)) and points.is_global(points[0])
    assert shows(points, "The first gives y = 6 - 4*x", "Δ₁ = 4, Δ₂ = 7 and Δ₃ = 10", "strictly convex")


def test_a_coercive_quartic():
    points = so.stationary_points("2x^2 - 2x y^2 - 12x + y^4 + 2y^2 + 36")
    assert [(p.point, p.value, points.is_global(p)) for p in points] == [
        *(((3, 0), 18, False), ((5, -2), 10, True), ((5, 2), 10, True))
    ]
    assert shows(points, "coercive", "Δ₂ = -32", "y = -2, y = 0 or y = 2")


def test_three_exponentials():
    (point,) = points = so.stationary_points("e^(x+3y-0.1) + e^(x-3y-0.1) + e^(-x-0.1)")
    assert same([*point.point, point.value], [-sp.log(2) / 2, 0, 2 * sp.sqrt(2) * sp.exp(-R(1, 10))])
    assert points.is_global(point) and shows(points, "f is convex")


def test_a_periodic_family():
    points, k = so.stationary_points("x^2/2 + x cos y"), sp.Symbol("k", integer=True)
    assert [(p.point, p.kind) for p in points.general] == [
        (((-1) ** (k + 1), k * sp.pi), "minimum"),
        ((0, sp.pi / 2 + k * sp.pi), "saddle"),
    ]
    assert all(points.is_global(p) == (p.kind == "minimum") for p in points)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("x^3 + y^3 - 3x y", "unbounded below"),
        ("x + 2 sin x", "changes by 2*pi"),
        # One stationary point, a minimum, and yet not the least value.
        ("x^2 (1 + y)^3 + y^2", "unbounded below"),
        ("e^(3x) + y^3 - 3y e^x", "is lower"),
        ("x + 1/x", "is lower"),
    ],
)
def test_minima_that_are_only_local(formula, reason):
    points = so.stationary_points(formula)
    assert {points.is_global(p) for p in points if p.kind == "minimum"} == {False} and shows(points, reason)


def test_a_box_proves_nothing_global():
    points = so.stationary_points("x^4 - 2x^2 + x/4", (R(1, 2), 2))
    assert [points.is_global(p) for p in points] == [False]


def test_a_line_on_a_circle():
    points = so.stationary_points("x + y", constraints="x^2 + y^2 = 2")
    assert [(p.point, p.multipliers, p.kind, points.is_global(p)) for p in points] == [
        ((-1, -1), [R(1, 2)], "minimum", True),
        ((1, 1), [-R(1, 2)], "maximum", True),
    ]
    assert shows(points, "L = x + y + λ*(x^2 + y^2 - 2)", "positive definite on the tangent space")


def test_maximizing():
    (point,) = so.stationary_points("maximize 2x + 2x y + y subject to 2x + y = 100")
    assert (point.point, point.value, point.multipliers, point.kind) == ((25, 50), 2600, [51], "maximum")
    assert so.stationary_points("maximize 2x - x^2")[0].kind == "maximum"


def test_a_budget_with_symbols():
    p, q, w, a = sp.symbols("p q w a", positive=True)
    budget = {"variables": [x, y], "constraints": sp.Eq(p * x + q * y, w)}
    (point,) = points = so.stationary_points(so.Objective(x * y, **budget).maximized())
    assert same([*point.point, *point.multipliers], [w / (2 * p), w / (2 * q), w / (2 * p * q)])
    assert point.kind == "maximum" and points.is_global(point)
    (shares,) = so.stationary_points(so.Objective(x**a * y ** (1 - a), **budget).maximized())
    assert same(shares.point, [a * w / p, (1 - a) * w / q])


def test_cases_that_depend_on_a_symbol():
    points, a = so.stationary_points("(x - a)^2", variables="x", constraints="x >= 0"), sp.Symbol("a")
    assert {p.point: p.multipliers for p in points} == {(0,): [-2 * a], (a,): [0]}
    assert shows(points, "minimum if a >= 0")


def test_exponentials_on_a_plane():
    (point,) = so.stationary_points("e^x + e^(2y) + e^(2z)", constraints="x + y + z = 1")
    quarter = (1 - sp.log(2)) / 4
    assert same([*point.point, *point.multipliers], [1 - 2 * quarter, quarter, quarter, -sp.sqrt(2 * sp.E)])


def test_two_discs():
    (point,) = points = so.stationary_points(
        "x^2 + y^2", constraints="(x-1)^2 + (y-1)^2 <= 1, (x-1)^2 + (y+1/2)^2 <= 1"
    )
    root = sp.sqrt(7)
    assert same([*point.point, *point.multipliers], [1 - root / 4, R(1, 4), 2 / root - R(1, 3), 2 / root - R(2, 3)])
    assert len(points.cases) == 4 and shows(points, "Case 4", "(0, 0) breaks", "has μ₁ < 0")


def test_a_convex_problem_with_four_inequalities():
    (point,) = points = so.stationary_points("(x-9/4)^2 + (y-2)^2", constraints="y >= x^2, x + y <= 6, x >= 0, y >= 0")
    assert (point.point, point.multipliers) == ((R(3, 2), R(9, 4)), [R(1, 2), 0, 0, 0])
    assert point.active == [True, False, False, False] and shows(points, "the feasible set is convex")
    assert [(p.point, p.kind) for p in points.irregular] == [((0, 0), "not_stationary")]


def test_a_minimum_that_is_no_kkt_point():
    (point,) = points = so.stationary_points("x", constraints="y <= x^3, y >= 0")
    assert (point.point, point.kind, point.multipliers) == ((0, 0), "minimum", None) and points.irregular == [point]
    assert shows(points, "there is no KKT point", "(0, 1) and (0, -1), which are dependent")


def test_the_dual():
    points = so.stationary_points("x^2 + y^2", constraints="x + y >= 2")
    (mu,) = points.multiplier_symbols
    assert points.dual == 2 * mu - mu**2 / 2 and shows(points, "At μ = 2, q = 2", "there is no gap")


def test_an_empty_feasible_set():
    points = so.stationary_points("x + y", constraints="x^2 + y^2 <= 1, x + y >= 3")
    assert points == [] and "infeasible" in points.message
    assert "infeasible" not in so.stationary_points("x + y", constraints="x + 2y <= 3").message


@pytest.mark.parametrize(
    ("point", "constraint", "kind", "words"),
    [
        ((1, 1), "x + y >= 2", "minimum", "μ = 2"),
        ((1, 1), "x + y <= 2", "not_stationary", "negative multiplier"),
        ((2, 0), "x + y >= 2", "not_stationary", "no combination"),
        ((0, 0), "x + y >= 2", "not_stationary", "not feasible"),
        ((0, 1), "x^2/4 + y^2 >= 1", "minimum", "μ = 1"),
        ((2, 0), "x^2/4 + y^2 >= 1", "saddle", "μ = 4"),
    ],
)
def test_one_given_point(point, constraint, kind, words):
    found = so.classify("x^2 + y^2", point, constraints=constraint)
    assert found.kind == kind and shows(found, words)


def test_the_write_ups_typeset_and_are_stored(tmp_path):
    results = [
        so.stationary_points("x^2/2 + x cos y"),
        so.stationary_points("maximize 3x + 2y s.t. x + y <= 4, x + 3y <= 6, x <= 3", bounds=(0, None)),
        so.stationary_points("(x - a)^2", variables="x", constraints="x >= 0"),
        so.stationary_points("x", constraints="y <= x^3, y >= 0"),
        so.stationary_points("x^2 + y^2", constraints="y = x + cos x"),
    ]
    for result in results:
        copy = pickle.loads(pickle.dumps(result))
        assert str(copy) == str(result) and json.dumps(copy.to_dict()) == json.dumps(result.to_dict())
    blocks = [block for result in results for block in result.document().blocks]
    assert_typesets(rendering.latex(Document("", blocks), standalone=True), tmp_path)


@pytest.mark.parametrize("seed", range(12 * SCALE))
def test_random_problems_against_a_grid_and_slsqp(seed):
    random = np.random.default_rng(seed)

    def polynomial(terms, count):
        return sum(int(random.choice([-2, -1, 1, 2, 3])) * terms[at] for at in random.permutation(len(terms))[:count])

    f = polynomial([x, y, x * y, x**2, y**2, x**3, x**4 + y**4], 4) + (x**2 + y**2) * int(seed % 2)
    shapes = [x**2 + y**2 - 4, polynomial([x, y], 2) - 1, polynomial([x, y, x * y, x**2, y**2], 3) - 1]
    levels = [shapes[at] for at in random.permutation(3)[: seed % 3]]
    points = so.stationary_points(f, variables=[x, y], constraints=[level <= 0 for level in levels] or None)
    value, limits = sp.lambdify([[x, y]], f), [sp.lambdify([[x, y]], -level) for level in levels]

    def values_around(centre, reach):
        grid = np.reshape(np.meshgrid(*(c + np.linspace(-reach, reach, 201) for c in centre)), (2, -1))
        return value(grid[:, np.all([limit(grid) >= 0 for limit in limits] or [grid[0] == grid[0]], axis=0)])

    for item in (item for item in points if not item.dimension):
        centre, level = [float(entry) for entry in item.point], float(item.value)
        near, side = values_around(centre, 1e-3) - level, {"minimum": 1, "maximum": -1}.get(item.kind, 0)
        assert (side * near >= -1e-12 * (1 + abs(level))).all()
        assert item.kind != "saddle" or not near.size or near.max() > 0
        if points.is_global(item):
            assert all((side * (values_around(centre, reach) - level) >= -1e-9).all() for reach in (1, 10, 1000))
    for start in random.uniform(-2, 2, (4, 2)) if points.complete else ():
        with np.errstate(all="ignore"):
            constraints = [{"type": "ineq", "fun": limit} for limit in limits]
            run = scipy.optimize.minimize(value, start, method="SLSQP", constraints=constraints, tol=1e-14)
        is_least = run.success and abs(run.x).max() < 50 and (values_around(run.x, 0.01) >= run.fun - 1e-10).all()
        listed = [[float(entry) for entry in item.point] for item in (*points, *getattr(points, "irregular", ()))]
        assert not is_least or any(p.dimension for p in points) or min(abs(run.x - p).max() for p in listed) < 0.02
    assert str(points)


def test_the_can_of_least_area():
    (can,) = so.stationary_points("2 pi r^2 + 2 pi r h", variables="r, h", constraints="pi r^2 h = 1000")
    assert can.kind == "minimum" and same(can.point, [sp.cbrt(500 / sp.pi), 2 * sp.cbrt(500 / sp.pi)])


def test_infinitely_many_kkt_points():
    points = so.stationary_points("x^2 + y^2", constraints="x^2 + y^2 = 1")
    assert [(p.dimension, p.multipliers) for p in points] == [(1, [-1])] and not points.complete


@pytest.mark.parametrize("formula", ["Piecewise((x^2, x < 3), (x^2 - 100, True))", "x^2 - 100 acot(x - 3)"])
def test_a_jump_that_the_slope_does_not_show(formula):
    # Each is positive or zero at its local minimum, and below −90 just right of x = 3.
    found = so.stationary_points(formula)
    assert len(found) and not any(found.is_global(item) for item in found)


def test_a_jump_within_bounds_leaves_no_least_value():
    # Just right of 3 the objective nears 9 − 50π ≈ −148, and at the bound x = 4 it is only 16 − 25π ≈ −63.
    found = so.stationary_points("x^2 - 100 acot(x - 3)", bounds=(-4, 4))
    assert not any(found.is_global(item) for item in found)


def test_a_budget_with_symbolic_prices():
    p, q = sp.symbols("p q", positive=True)
    found = so.stationary_points("maximize x y", constraints=[p * x + q * y <= 1, x >= 0, y >= 0], variables="x y")
    assert [item.point for item in found if found.is_global(item)] == [(1 / (2 * p), 1 / (2 * q))]


def test_the_conditions_say_nothing_where_a_gradient_is_missing():
    # The point of this curve that is nearest to 0 is its end (0, 1), where the tangent is vertical.
    assert shows(so.stationary_points("x^2 + y^2", constraints="y = sqrt(x) + 1"), "an extremum may lie at one")
    with pytest.raises(so.SymoptError, match="need gradients"):
        so.classify("sqrt(x) + y^2", (0, 0), constraints="x >= 0")


def test_decimals_stand_for_the_kkt_point_that_they_round():
    found = so.classify("x + y", [-(0.5**0.5)] * 2, constraints="x^2 + y^2 = 1")
    assert found.kind == "minimum" and same(found.point, [-sp.sqrt(2) / 2] * 2)
    assert so.classify("x + y", (-0.7071, -0.7071), constraints="x^2 + y^2 = 1").kind == "not_stationary"


def test_a_global_claim_names_the_candidates_that_it_is_about():
    # For b < 0 < a all of b, 0 and a are KKT points, and only 0 is the maximum.
    found = so.stationary_points("-x^2", constraints="x <= a; x >= b", variables="x")
    assert shows(found, "at x = 0, a KKT point is a global maximum") and not shows(found, "whichever")
