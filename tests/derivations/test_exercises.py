"""Exercises from university courses, with the quantities that a marker looks for."""

import re

import pytest
import sympy as sp
from typeset import assert_typesets, shows

import symopt as so
from symopt import rendering
from symopt.document import Document

R = sp.Rational
BOWL = so.Objective("(5x^2 - 6x y + 2y^2)/2 - y")
EXPONENTIALS = so.Objective("e^(x+3y-0.1) + e^(x-3y-0.1) + e^(-x-0.1)")


def armijo(objective, method, x0, shrink, share, steps=1):
    options = {"line_search": "armijo", "shrink": shrink, "sufficient_decrease": share}
    return so.Objective.of(objective).derive(method, x0=x0, steps=steps, **options)


def test_backtracking_on_the_gradient():
    worked = armijo("2x^2 - 4x y + y^4 + 5y^2 - 10y", "gradient_descent", (0, 0), 0.1, 0.1)
    assert worked.details == [{"direction": sp.Matrix([0, 10]), "step_length": R(1, 10), "trials": [1, R(1, 10)]}]
    assert shows(worked, "p₁ = (0, 1)", "10000*α^4 + 500*α^2 ≤ 90*α", "1 10400 -10 fails", "0.1 -4 -1 holds")


def test_backtracking_out_of_the_domain():
    worked = armijo("x - ln x", "newton", 2.5, 0.7, 0.1)
    assert shows(worked, "= -3.75", "x₁ = 0.6625", "α₀ = 0.49")
    assert len(re.findall("outside the domain", str(worked))) == 2


def test_newton_with_backtracking():
    worked = armijo("2x^2 - 2x y^2 - 12x + y^4 + 2y^2 + 36", "newton", (1, 2), "1/2", "1/8")
    assert list(worked.details[0]["direction"]) == [4, 0] and list(worked.iterates[1]) == [5, 2]
    assert shows(worked, "∇²f(p₀) = ⎡ 4 -8 ⎤ ⎣ -8 48 ⎦", "leads downhill")


def test_exact_searches_stay_exact():
    worked = so.Objective("2x^4 + y^2 - 4x y + 5y").derive("steepest_descent", x0=(0, 0), steps=2)
    assert sp.simplify(worked.details[1]["step_length"] - sp.cbrt(R(5, 4)) / 10) == 0
    assert shows(worked, "φ(α) = 25*α^2 - 25*α", "α₀ = 1/2", "α₁ = 10^(1/3)/20", "≈ (-1.07722, -2.5)")


def test_a_table_of_trials_and_a_page_of_newton(tmp_path):
    # From (2, 1), 0.7¹⁶ is the first length to pass.
    assert shows(armijo(EXPONENTIALS, "gradient_descent", (2, 1), 0.7, 0.1, 8), "134.745 423.781 0.00332329 17")
    assert_typesets(EXPONENTIALS.derive(x0=(2, 1), steps=2).latex(standalone=True), tmp_path)
    assert "(1 page" in (tmp_path / "page.log").read_text()


@pytest.mark.parametrize(
    ("method", "H", "length"),
    [
        ("bfgs", [1, R(3, 2), R(3, 2), R(11, 4)], 2),
        ("dfp", [R(4, 13), R(6, 13), R(6, 13), R(31, 26)], R(13, 2)),
        ("sr1", [R(2, 11), R(3, 11), R(3, 11), R(10, 11)], 11),
    ],
)
def test_quasi_newton_on_a_quadratic(method, H, length):
    worked = BOWL.derive(method, line_search="exact", H0=1, x0=(0, 0), steps=2)
    first, second = worked.details
    assert (first["step_length"], list(first["s"]), list(first["y"])) == (R(1, 2), [0, R(1, 2)], [R(-3, 2), 1])
    assert (list(first["H"]), second["step_length"], list(worked.iterates[2])) == (H, length, [3, 5])
    assert shows(worked, "p₂ = (3, 5)", f"{H[2]} {H[3]} ⎦") and "≈" not in str(worked)


def test_bfgs_on_a_quartic():
    worked = so.Objective("x^2 + y^2 + y^4").derive("bfgs", line_search="exact", H0=1, x0=(1, 1), steps=2)
    assert shows(worked, "α₀ ≈ 0.198006", "1.04465 -0.0673745", "0.193887", "α₁ ≈ 0.479528", "(-0.0141449, -0.111569)")


def test_conjugate_gradients_on_an_objective():
    objective = so.Objective("x^2 + 3y^2/2 + z^2 - x y - x z - y z - x - z")
    first, second = objective.derive("conjugate_gradient", x0=(0, 0, 0), steps=2).details
    assert (first["step_length"], first["beta"], list(second["residual"]), second["step_length"]) == (
        1,
        2,
        [0, 2, 0],
        1,
    )


A = sp.Symbol("A", positive=True)


@pytest.mark.parametrize(
    ("derive", "parts"),
    [
        (lambda: so.Objective("(x - a)^4", "x").derive(x0="x_0"), ["xₖ - a = (2/3)^k*(x_0 - a)", "linearly"]),
        (lambda: so.Objective("x^4").derive(), ["linearly with rate 2/3"]),
        (lambda: so.Objective("cbrt(x^4)").derive(), ["x ← -2*x", "diverges from every start but 0"]),
        (lambda: so.Objective("x^(4/3)").derive(x0=1), ["diverges", "outside the domain"]),
        (
            lambda: so.FixedPointMap(2 * sp.Symbol("x") - A * sp.Symbol("x") ** 2, "x").derive("fixed_point"),
            ["0 2 repels", "1/A 0 order 2", "(1/(2*A), 3/(2*A))"],
        ),
        (lambda: so.FixedPointMap("(8 + 2x)/(2 + x^2)").derive("fixed_point"), ["2 -1 neutral"]),
        (lambda: so.Equations("(x - 1)^2 (x + 2)").derive(), ["-2 0 order 2", "1 1/2 linear, with rate 1/2"]),
        (
            lambda: so.Equations("x^3 + x - 4").derive("bisection", x0=(1, 4), tol=1e-3),
            ["n ≥ log₂(3000)", "12 midpoints", "f(x₀) = 113/8 and f(a₀) = -2", "2 1 1.75 1.375 -0.0253906 -"],
        ),
        (
            lambda: so.Objective("Sum((x - 2i + 3)^2, (i, 1, 2))").derive("sgd", unscaled=True),
            ["x ← x - η*(2*x + 2)", "x ← x - η*(2*x - 2)"],
        ),
    ],
)
def test_conclusions(derive, parts):
    worked = derive()
    assert shows(worked, *parts), str(worked)
    assert not shows(worked, "at least quadratic")


def test_the_page_is_short_and_has_one_name_for_each_thing(tmp_path):
    short, full = (so.Objective("x1^4 + x2^2").derive(x0=(1, 1), steps=1, full=flag) for flag in (False, True))
    assert shows(short, "x⁽¹⁾ = (2/3, 0)") and not shows(short, "Taylor") and shows(full, "Taylor")
    assert not re.search("eta|x₁", str(so.Objective("x1^2 + x2^2").derive("heavy_ball", momentum="beta")))
    assert shows(so.Equations("cos x = x").derive(x0=1, digits=20), "x₁ ≈", "0.75036386784024389303")
    assert_typesets(rendering.latex(Document("", [*short.document().blocks, *full.document().blocks])), tmp_path)


def test_the_slope_at_a_fixed_point_without_radicals_keeps_its_sign():
    # Both maps fix the root 0.682328 of x³ + x − 1, where −2x/(1 + x²)² = −0.635344 and −3x² = −1.39671.
    assert re.search(r"-0\.635344 +linear", str(so.FixedPointMap("1/(1 + x^2)").derive("fixed_point")))
    assert re.search(r"-1\.39671 +repels", str(so.FixedPointMap("1 - x^3").derive("fixed_point")))
