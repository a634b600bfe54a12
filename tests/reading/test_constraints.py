"""Stating constraints and bounds."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

import symopt as so

x, y = sp.symbols("x y")
LINE_AND_SIGNS = [(x + y - 1, True), (-x, False), (-y, False)]


@pytest.mark.parametrize(
    ("source", "constraints"),
    [
        ("x^2 + y", "x + y = 1, x >= 0, y >= 0"),
        ("x^2 + y", ["x + y == 1", "x, y ≥ 0"]),
        ("x^2 + y", "x + y = 1 and 0 <= x; 0 <= y"),
        (x**2 + y, [sp.Eq(x + y, 1), x >= 0, "y >= 0"]),
        ("x^2 + y subject to x + y = 1, x >= 0", y >= 0),
        ("minimize x^2 + y, s.t. x + y = 1\nx >= 0\ny >= 0", None),
        ("min f(x, y) = x^2 + y such that x + y = 1, x, y >= 0.", None),
        (r"\min_{x, y} x^2 + y \quad \text{s.t.} \quad x + y = 1, \; x \geq 0, \quad y \ge 0", None),
        (r"\begin{aligned} \min\quad & x^2+y \\ \text{subject to}\quad & x+y = 1 \\ & x, y \ge 0 \end{aligned}", None),
        (r"$x^2 + y \text{ s.t. } \begin{cases} x + y = 1 \\ x \ge 0 \\ y \ge 0 \end{cases}$", None),
    ],
)
def test_ways_to_state_constraints(source, constraints):
    problem = so.Objective(source, constraints=constraints)
    assert problem.expr == x**2 + y
    assert [(c.expression, c.is_equality) for c in problem.constraints] == LINE_AND_SIGNS


@pytest.mark.parametrize("text", ["0 <= x <= 1", "x in [0, 1]", r"x \in [0, 1]"])
def test_a_chain_is_a_constraint_for_each_link(text):
    assert [c.expression for c in so.Objective("x", constraints=text).constraints] == [-x, x - 1]


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (None, 2)],
        np.array([[0, 1], [-math.inf, 2]]),
        {"x": (0, 1), y: (-sp.oo, 2)},
        {"x": sp.Interval(0, 1), "y": ("-inf", "2")},
        "0 <= x <= 1, y <= 2",
        "x=0,1; y=,2",
        "x=0:1, y=(None, 2)",
        "(0, 1), (-inf, 2)",
        "0,1; ,2",
        [x >= 0, x <= 1, y <= 2],
    ],
)
def test_ways_to_state_bounds(bounds):
    assert so.Objective("x + y", bounds=bounds).bounds == ((0, 1), (None, 2))


def test_one_pair_and_declared_signs_bound_every_variable():
    assert (
        so.Objective("x + y", bounds=(0, None)).bounds == so.Objective("x + y", bounds="0,").bounds == ((0, None),) * 2
    )
    p = sp.Symbol("p", positive=True)
    declared = so.Objective((p - 2) ** 2 + y**2)
    assert declared.bounds == ((0, None), (None, None))
    assert so.minimize(declared, (1, 1), "newton").x.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"constraints": "x > 0"}, "strict inequality"),
        ({"constraints": x < 1}, "strict inequality"),
        ({"constraints": "1 <= 2"}, "no variable"),
        ({"constraints": "a <= 2", "params": "a=1"}, "no variable"),
        ({"constraints": [x == 1]}, "just False"),
        ({"constraints": "x + y"}, "needs =, <= or >="),
        ({"constraints": "x != 1"}, "is an equation"),
        ({"constraints": "x <= 0 or x >= 1"}, "Alternatives"),
        ({"constraints": "0 <= x >= y"}, "same way"),
        ({"constraints": "2 <= x <= 1"}, "contradict"),
        ({"constraints": {"type": "eq"}}, "Cannot read"),
        ({"bounds": (1, 0)}, "contradict"),
        ({"bounds": (math.inf, None)}, "No number meets"),
        ({"bounds": {"z": (0, 1)}}, "name z"),
        ({"bounds": [(0, 1)] * 3}, "3 entries"),
        ({"bounds": 3}, "pairs"),
        ({"bounds": "x + y <= 1"}, "no bound"),
    ],
)
def test_bad_constraints_name_their_cause(keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.Objective("x + y", **keywords)


def test_min_and_max_stay_functions():
    assert so.Objective("max(x, y)").expr == so.Objective("max (x, y) s.t. x >= y").expr == sp.Max(x, y)
    assert so.Objective("max([x, y])").expr == sp.Max(x, y)
    assert so.Objective("max_t + x").expr == sp.Symbol("max_t") + x
    assert so.Objective("max (x + y)^2 s.t. x >= y").is_maximized


def test_constraints_survive_printing_storing_and_new_parameters():
    first = so.Objective("maximize a*x*y subject to x + y = b", variables="x, y", bounds={"x": (0, 3)})
    problem = pickle.loads(pickle.dumps(so.Objective(first, params="a=2, b=4")))
    assert (problem.expr, problem.constraints[0].expression, problem.bounds[0]) == (-2 * x * y, x + y - 4, (0, 3))
    assert all(words in str(problem) for words in ("maximize", "subject to", "x + y = b", "0 ≤ x ≤ 3"))
    stored = problem.to_dict()
    assert (stored["constraints"], stored["bounds"], stored["maximize"]) == (["x + y = b"], {"x": ["0", "3"]}, True)


def test_maximize_mirrors_minimize():
    run = so.maximize("3 - (x - 1)^2", 0)
    assert (run.x, run.value, run.kind, run.success) == (1, 3, "maximum", True)
    assert "a maximum" in run.message
    assert "a minimum, not a maximum" in so.maximize("x^2", 1, "newton").message


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: so.minimize(problem, (1, 1), "bfgs"),
        lambda problem: problem.derive("gradient_descent"),
        lambda problem: problem.update_map("halley"),
        lambda problem: so.basins(problem, "newton"),
        lambda problem: so.error_equation("newton", problem),
        so.convexity,
    ],
)
def test_constraints_are_never_ignored(call):
    with pytest.raises(so.SymoptError, match="no account of constraints"):
        call(so.Objective("x^2 + y^2 s.t. x + y >= 1"))


@pytest.mark.parametrize("constraint", ["∫_0^x t dt <= 2", r"\int_0^x t\,dt \le 2", "integral(t, t, 0, x) <= 2"])
def test_an_integral_in_a_constraint_ends_at_its_differential(constraint):
    problem = so.Objective("(x - 3)^2", constraints=constraint)
    assert problem.variables == (x,)
    assert problem.statement.constraints[0].left.doit() == x**2 / 2


def test_an_infinite_limit_in_a_constraint():
    problem = so.Objective("x^2", constraints="integral(exp(-t), t, x, oo) <= 1/2")
    assert problem.statement.constraints[0].left.doit() == sp.exp(-x)
