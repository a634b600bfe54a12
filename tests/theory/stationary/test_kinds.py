"""Single points, and convexity."""

import pytest
import sympy as sp

import symopt as so


@pytest.mark.parametrize(
    ("objective", "point", "kind"),
    [
        ("x^4", 0, "minimum"),
        ("-x^6", 0, "maximum"),
        ("x^3", 0, "saddle"),
        ("cos(x) + x^2/2", 0, "minimum"),
        ("x + sin(x)", "pi", "saddle"),
        ("x^2", 1, "not_stationary"),
        ("x^2", 1e-7, "not_stationary"),
        ("x^3/3 - 2x", 1.414, "not_stationary"),
        ("x^3/3 - 2x", "-sqrt(2)", "maximum"),
        ("x^2 + x/10^900", 0, "not_stationary"),
        ("x^4 - x^2/10^900", 0, "maximum"),
        ("abs(x)", 0, "minimum"),
        ("abs(x) + 2x", 0, "inconclusive"),
        ("x y", (0, 0), "saddle"),
        ("x^2 + y^4", (0, 0), "minimum"),
        ("x^2 + y^3", (0, 0), "saddle"),
        ("x^3 - 3x y^2", (0, 0), "saddle"),
        ("x^4 - y^6", (0, 0), "saddle"),
        ("(y - x^2)(y - 2x^2)", (0, 0), "saddle"),
        ("(y - x^2)^2 + x^6 + x^7", (0, 0), "minimum"),
        ("(y - x^2)^2 + x^5", (0, 0), "saddle"),
        ("x^4 - x^2 y^2 + y^4 + x^5", (0, 0), "minimum"),
        ("(x^2 - 2y^2)^2 + x^9", (0, 0), "saddle"),
        ("(y - x^2)^2 - x^40", (0, 0), "saddle"),
        ("(y - x^2)^2 - x^400", (0, 0), "inconclusive"),
        ("(x^2 - 2y^2)^2 + x^10 + x^11", (0, 0), "minimum"),
        ("x^4 + x^3 y^2", (0, 0), "saddle"),
        ("x^4 - x y^4", (0, 0), "saddle"),
        ("(x^2 - y^3)^2 - y^7", (0, 0), "saddle"),
        ("(x^2 - y^3)^2 + y^7", (0, 0), "minimum"),
        ("(x^2 - y^3)^2 + y^8 + y^9", (0, 0), "minimum"),
        ("(x + y)^4 + (y + z)^4 + (x + y)^3 (x + z)^2", (0, 0, 0), "saddle"),
        ("sin(x - sin(y))^4 + (x - sin(y))^3 y^2 + (z - e^x + 1)^2", (0, 0, 0), "saddle"),
        ("x^4 + y^4 + z^4 - x y z (x + y)/2", (0, 0, 0), "minimum"),
        ("x^4 + y^4 + z^4 - 1.01x y z (x + y + z)", (0, 0, 0), "saddle"),
        ("cos(x) + x^2/2 + besselj(0, y) + y^2/4", (0, 0), "minimum"),
        ("x^2 y", (0, 1), "minimum"),
        ("x^2 y", (0, -1), "maximum"),
        ("x^2 y", (0, 0), "saddle"),
        ("x^2 y + x^3", (0, 1), "minimum"),
        ("x^3 - 2x^2 y + x y^2", (1, 1), "minimum"),
        ("x^2 y + sin(z)^2", (0, 1, 0), "minimum"),
        ("x abs(x)", 0, "saddle"),
        ("x sqrt(abs(x))", 0, "saddle"),
        ("x abs(x) + y^2", (0, 0), "saddle"),
        ("abs(x) + x/2", 0, "minimum"),
        ("abs(x)^3 - x^4", 0, "minimum"),
        ("abs(x^2 - 2) - x^2/2", "sqrt(2)", "minimum"),
        ("x^4 - abs(x) y^4", (0, 0), "saddle"),
        ("(x^2 - 2)^4 + (x^2 - 2)^5 + (y - x)^2", ("sqrt(2)", "sqrt(2)"), "minimum"),
    ],
)
def test_kinds(objective, point, kind):
    assert so.classify(objective, point).kind == kind


def test_strictness_is_stated_only_where_it_is_known():
    assert "not strict" in str(so.classify("x^2 y", (0, 1)))
    assert "a strict local minimum" in str(so.classify("x^4 + y^4 + x^5", (0, 0)))
    assert "no extremum" in str(so.classify("abs(x) + 2x", 0))


def test_the_end_of_a_run_stands_for_its_limit():
    run = so.minimize("x^3/3 - 2x + y^2", (1, 1))
    point = so.classify(run.problem, run.x)
    assert point.kind == "minimum"
    assert abs(point.x[0] - sp.sqrt(2)) < 1e-28
    assert "not exactly stationary" in str(point)


def test_symbols():
    x, a, p = *sp.symbols("x a"), sp.Symbol("p", positive=True)
    assert so.classify((x - a) ** 2, a, variables=x).kind == "minimum"
    assert so.classify(a * x**2, 0, variables=x).kind == "inconclusive"
    assert so.classify(-p * x**2, 0, variables=x).kind == "maximum"


@pytest.mark.parametrize(("point", "cause"), [(-1, "not defined"), ("i", "real"), ((1, 2), "2 values")])
def test_bad_points(point, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.classify("x - log(x)", point)


@pytest.mark.parametrize(
    ("objective", "box"),
    [
        *((objective, None) for objective in ("x^4", "x^2 + sin(x)", "x log(x)", "-sqrt(x)", "(x + y)^2 + x")),
        *((objective, None) for objective in ("x^4 + x^2 y^2 + y^4", "abs(x) + Max(y, 0)^2", "sqrt(x^2 + y^2)")),
        ("log(e^x + e^y + e^z + e^w)", None),
        ("x^3", (0, 1)),
        ("x^2/y", (1, 2)),
        ("-sech(x)", (-0.88, 0.88)),
    ],
)
def test_convex(objective, box):
    result = so.convexity(objective, box)
    assert (result.answer, result.convex, result.witness) == ("yes", True, None)


@pytest.mark.parametrize(
    ("objective", "box"),
    [
        ("x^3", None),
        ("x y", None),
        ("(1 - x)^2 + 100(y - x^2)^2", None),
        ("(x - 77)^4 - (x - 77)^2/10^8", None),
        ("-sech(x)", (-0.882, 0.882)),
    ],
)
def test_a_witness_has_negative_curvature(objective, box):
    problem, result = so.Objective(objective), so.convexity(objective, box)
    point, direction = sp.Matrix([result.witness]), sp.Matrix([result.direction])
    hessian = sp.hessian(problem.expr, problem.variables).subs(dict(zip(problem.variables, point, strict=True)))
    assert result.answer == "no"
    assert (direction.T * hessian * direction)[0] < 0


@pytest.mark.parametrize("objective", ["-abs(x)", "1/x^2", "Min(x^2, (x - 3)^2)"])
def test_kinks_and_poles_are_caught_by_a_chord(objective):
    result, problem = so.convexity(objective), so.Objective(objective)
    left, middle, right = (
        problem.expr.subs(*problem.variables, result.witness + k * result.direction) for k in (-1, 0, 1)
    )
    assert 2 * middle > left + right


def test_no_proof_means_unknown():
    # The dip is far too narrow for any sample to land in it.
    assert so.convexity("x^2 + y^2 - e^(-10^12 ((x - 3.3)^2 + y^2))").answer != "yes"
    assert so.convexity("a x^4", variables="x").convex is None
