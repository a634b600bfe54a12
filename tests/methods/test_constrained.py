"""The textbook methods under constraints, and their derivations."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so

x, y, rho, tau, lam, v = sp.symbols("x y rho tau lambda v")
HALF_PLANE = "x^2 + y^2 s.t. x + y >= 2"
CIRCLE = ("x + y s.t. x^2 + y^2 = 2", (-2, -0.5), (-1, -1), [0.5])
PARABOLA = ("(x - 9/4)^2 + (y - 2)^2 s.t. y >= x^2, x + y <= 6", (1, 2), (1.5, 2.25), [0.5, 0])
LINEAR = ("-x - 2y s.t. x + y <= 4, y <= 3, x >= 0", (1, 1), (1, 3), [1, 1, 0])
BALL = ("(x - 4)^2 + (y - 4)^2 s.t. (x - 1)^2 + y^2 <= 25/4", (1, 0), (2.5, 2), [1])
SIMPLEX = (
    "(x - 1)^2 + 3(y - 1/3)^2 + (z + 1)^2 s.t. x + y + z = 1, x, y, z >= 0",
    (0, 0, 1),
    (0.75, 0.25, 0),
    [0.5, 0, 0, 2.5],
)
LINE = ("x^2 + 2y^2 s.t. x + y = 3", (0, 0), (2, 1), [-4])
BOX = ("(x + 1)^2 + (y - 2)^2 + x*y s.t. 0 <= x <= 1", (0.5, 0.5), (0, 2), [4, 0])
LASSO = ("(x - 3)^2 + (y - 1/4)^2 + x*y/10 + abs(x) + abs(y)", (1, 1), (2.5, 0), [])
CASES = [
    *(("newton", {}, case) for case in (CIRCLE, LINE)),
    *(
        (name, {}, case)
        for name in ("sqp", "penalty", "barrier", "augmented_lagrangian")
        for case in (CIRCLE, PARABOLA, LINEAR)
    ),
    ("sqp", {"line_search": "armijo"}, BALL),
    *(("projected_gradient", {}, case) for case in (BALL, SIMPLEX, LINE, BOX, LINEAR)),
    *(("proximal_gradient", {"accelerated": flag}, LASSO) for flag in (False, True)),
]


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize(("method", "options", "case"), CASES)
def test_each_method_reaches_the_kkt_point(method, options, case, digits):
    text, x0, point, multipliers = case
    run = so.minimize(text, x0, method, digits=digits, **options)
    assert run.success, run.message
    assert isinstance(run.x[0], mpmath.mpf if digits else float)
    errors = [abs(a - b) for a, b in zip([*run.x, *run.multipliers], [*point, *multipliers], strict=True)]
    assert max(errors) < (1e-19 if digits else 1e-14)


def test_newton_on_the_kkt_system():
    problem = so.Objective(CIRCLE[0])
    equations = sp.Matrix([1 + 2 * lam * x, 1 + 2 * lam * y, x**2 + y**2 - 2])
    start = {x: -2, y: -1, lam: 1}
    step = sp.Matrix([-2, -1, 1]) - equations.jacobian([x, y, lam]).subs(start).inv() * equations.subs(start)
    assert problem.newton_map().subs(start) == step == problem.derive("newton", x0=(-2, -1, 1), steps=1).iterates[1]
    run = so.minimize(problem, (-2, -1), "newton", multipliers=1, exact=True, max_steps=1)
    assert [*run.x, *run.details[0]["multipliers"]] == list(step)
    assert so.minimize(problem, (-2, -1), "newton", digits=100).order == pytest.approx(2, abs=0.1)


def test_a_kkt_point_is_judged_on_the_tangent_space():
    top = so.minimize(CIRCLE[0], (2, 0.5), "newton")
    assert (top.status, top.kind, top.success, top.multipliers.tolist()) == ("converged", "maximum", False, [-0.5])
    assert so.minimize("x^2 - y^2 s.t. y = x/2", (1, 1), "newton").kind == "minimum"
    assert so.minimize("x^2 - y^2 + z s.t. z = x^2", (1, 1, 1), "newton").kind == "saddle"
    assert not so.minimize("-x*y s.t. x, y >= 0", (0, 0), "projected_gradient").success


def test_the_quadratic_penalty():
    problem = so.Objective(HALF_PLANE)
    assert list(problem.update_map("penalty")) == [rho / (1 + rho)] * 2
    assert list(problem.derive("penalty", rho="rho", x0=(0, 0), steps=1).iterates[1]) == [rho / (1 + rho)] * 2
    assert "tends to (x, y) = (1, 1)" in str(problem.derive("penalty"))
    run = so.minimize(problem, (0, 0), "penalty", rho=2, growth=3, exact=True, max_steps=3)
    assert [point[0] for point in run.iterates[1:]] == [Fraction(r, 1 + r) for r in (2, 6, 18)]
    assert not so.minimize(problem, (0, 0), "penalty", growth=1).success


def test_the_central_path():
    assert so.Objective("x s.t. x >= 1").update_map("barrier") == 1 + tau
    run = so.minimize(HALF_PLANE, (2, 2), "barrier", tau=3, max_steps=1)
    np.testing.assert_allclose(run.x, [1.5, 1.5])
    assert so.minimize(HALF_PLANE, (0, 0), "barrier").status == "outside_domain"


def test_the_multipliers_of_the_augmented_lagrangian():
    # Here λ + 4 shrinks by 4/(4 + 3ρ) a step.
    run = so.minimize(LINE[0], (0, 0), "augmented_lagrangian", rho=4, exact=True, max_steps=3)
    assert [step["multipliers"][0] + 4 for step in run.details] == [1, Fraction(1, 4), Fraction(1, 16)]


def test_the_soft_threshold():
    problem = so.Objective("lambda*abs(x) + (x - v)^2/2", variables="x")
    assert problem.update_map("proximal_gradient", step=1) == sp.sign(v) * sp.Max(abs(v) - lam, 0)
    assert "x = sign(v)*max(0, abs(v) - λ)" in str(problem.derive("proximal_gradient"))


def test_acceleration_follows_its_rule():
    run = so.minimize("x^2/2 + abs(x)", 40, "proximal_gradient", step=0.5, accelerated=True, exact=True, max_steps=3)
    third = Fraction(37, 4) + (Fraction(37, 4) - Fraction(39, 2)) / 4
    assert run.iterates == [40, Fraction(39, 2), Fraction(37, 4), (third - 1) / 2]


@pytest.mark.parametrize(("method", "options", "case"), [CASES[at] for at in (0, 3, 7, 9, 12, 15, 16, -1)])
def test_worked_steps_are_the_run(method, options, case):
    worked = so.Objective(case[0]).derive(method, x0=case[1], steps=1, **options)
    run = so.minimize(case[0], case[1], method, max_steps=1, **options)
    np.testing.assert_allclose(np.array(worked.iterates[1], float).ravel()[: len(run.x)], run.x, rtol=1e-12)
    assert "Step 1." in str(worked)
    assert pickle.loads(pickle.dumps(worked)).latex() == worked.latex()


@pytest.mark.parametrize(
    ("text", "method", "keywords", "cause"),
    [
        (HALF_PLANE, "newton", {}, "equality constraints only"),
        (HALF_PLANE, "sqp", {"multipliers": -1}, "cannot be negative"),
        (HALF_PLANE, "sqp", {"multipliers": (1, 2)}, "one value for each"),
        (HALF_PLANE, "sqp", {"tol": 1e-6, "stop": "residual"}, "need not vanish"),
        (HALF_PLANE, "barrier", {"exact": True}, "not rational"),
        (CIRCLE[0], "penalty", {"exact": True}, "rational only"),
        (CIRCLE[0], "projected_gradient", {}, "projects onto"),
        ("x^2 + abs(x + y)", "proximal_gradient", {}, "does not fit"),
        ("x^2 + y^2 - abs(x)", "proximal_gradient", {}, "does not fit"),
    ],
)
def test_what_a_method_cannot_do_is_refused(text, method, keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.minimize(text, (2, 2), method, **keywords)


@pytest.mark.parametrize(
    ("formula", "start", "bounds", "least"),
    [
        ("-(x - 1000)^2", 1000, (1000, 1000.1), -0.01),
        ("((x - 2020)^2 - 1/4)^2 + y", (2020, 0), [(None, None), (0, 1)], 0),
    ],
)
def test_a_way_down_that_is_short_beside_the_point_is_found(formula, start, bounds, least):
    assert not so.minimize(formula, start, "sqp", bounds=bounds).success
    assert so.minimize(formula, start, bounds=bounds).value == pytest.approx(least)


def test_a_constraint_that_is_constant_close_by_holds_nothing_back():
    assert not so.minimize("-x s.t. floor(x) <= 1", 0).success


def test_a_penalty_that_overflows_blames_no_derivative():
    assert "overflow" in so.minimize("x s.t. x >= 1, x^2 <= 1/2", 1, "penalty", growth=1e20).message


@pytest.mark.parametrize(
    ("formula", "start"),
    [
        ("(x + y)^2 - 1e-12 y^2 + z", (0, 0, 0)),  # it falls along x = −y
        ("(x - 1e9)^2 + (y^2 - 1)^2 + z", (1e9, 0, 0)),  # and this as y leaves 0
    ],
)
def test_negative_curvature_counts_whatever_its_scale(formula, start):
    assert so.minimize(f"{formula} s.t. z >= 0", start, "sqp").kind == "saddle"


def test_a_penalty_spends_little_at_the_rounding_floor():
    run = so.minimize(HALF_PLANE, (3, 0), "penalty")
    assert run.success and run.evaluations < 1000
