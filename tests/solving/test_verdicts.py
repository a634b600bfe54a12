"""No success is false, and every failure has its own status."""

import math

import numpy as np
import pytest
import sympy as sp

import symopt as so

both = pytest.mark.parametrize("digits", [None, 30])
OPEN_METHODS = [
    "auto",
    "newton",
    "secant",
    "halley",
    "steffensen",
    "ostrowski",
    "jarratt",
    "newton_multiple",
    "broyden",
]


@both
@pytest.mark.parametrize("method", OPEN_METHODS)
@pytest.mark.parametrize(
    ("equation", "start"),
    [
        ("x^6 + 2", 0.01),
        ("exp(-x^2)", 10),
        ("exp(-x)", 1e17),
        ("1 - tanh(x)", 5),
        ("(x^2 + 3)/10^25", 1),
        ("(x - 1)^2 + 1e-60", 2),
        ("1/(x^2 - 2)", 1.41),
        ("sin(x) + 1.001", 1e20),
        ("sqrt(x) + 1e-30", 1),
        ("abs(x - 1) + 1e-25", 3),
    ],
)
def test_no_success_where_there_is_no_root(equation, start, method, digits):
    run = so.solve(equation, start, method, digits=digits, max_steps=300)
    assert not run.success
    assert run.message.startswith(("Stopped at step", "Finished the 300 steps"))


@pytest.mark.parametrize("method", OPEN_METHODS)
def test_a_decaying_tail_is_no_root(method):
    run = so.solve("x*exp(-x)", 50, method)
    assert not run.success or abs(run.x) < 1e-15


@pytest.mark.parametrize("start", [1e30, 1e200])
def test_a_tail_in_one_variable_beside_a_solution_in_another(start):
    for system in ("exp(-x); y^2 - 2", "exp(-x - y); (y - 1)^3"):
        assert not so.solve(system, [start, 2], "newton").success


def test_a_small_step_is_not_a_solution():
    assert so.solve("x^6 + 2", 0.01, "secant", tol=1e-8).status == "stalled"
    run = so.minimize("x^2", 5, "gradient_descent", step=1e-9, tol=1e-6)
    assert run.status == "stalled" and "still 5" in run.message
    slow = so.minimize("x^2/2", 1, "gradient_descent", step=0.01, tol=1e-8)
    assert slow.success and "the error is larger" in slow.message


def test_a_float_near_every_zero_of_sine_is_not_a_root():
    assert not so.solve("sin(x)", 1e20, "newton").success


@both
@pytest.mark.parametrize("method", ["bisection", "brent", "auto"])
@pytest.mark.parametrize("equation", ["1/(x^2 - 2)", "tan(x)", "sign(x - 1.3) + 0.1"])
def test_a_pole_or_jump_in_a_bracket(equation, method, digits):
    run = so.solve(equation, (1, 2), method, digits=digits)
    assert not run.success and "pole" in run.message


def test_zero_derivative_at_the_start():
    assert so.solve("x^2 - 4x + 1", 2, "newton").status == "singular"
    assert abs(so.solve("x^2 - 4x + 1", 2).x - 2) == pytest.approx(math.sqrt(3))


@pytest.mark.parametrize("method", ["auto", "newton", "halley", "secant"])
def test_a_start_that_is_a_double_root(method):
    run = so.solve("(x - 2)^2 (x + 1)", 2, method)
    assert (run.success, run.x) == (True, 2)
    assert run.steps == 0 or method == "secant"


def test_an_undefined_start():
    run = so.solve("x*log(x) - 2", 0)
    assert (run.status, run.x, run.steps) == ("outside_domain", 0, 0)


@pytest.mark.parametrize("root", ["3e-15", "1e-200"])
@pytest.mark.parametrize("method", ["bisection", "brent"])
def test_a_tiny_root_to_full_relative_precision(root, method):
    run = so.solve(f"x - {root}", (0, 1), method)
    assert run.success and run.x == pytest.approx(float(root), rel=4e-16, abs=0)


def test_a_sixfold_root():
    assert so.solve("(x - 2)^6", 3).x == 2
    run = so.solve("(x - 2)^6", 3, "newton")
    assert run.success and run.rate == pytest.approx(5 / 6, abs=1e-3)
    assert "multiplicity 6" in run.message


def test_the_rounding_floor_is_convergence_and_is_named():
    run = so.solve("x^3 - 3x^2 + 3x - 1", 2, "newton")
    assert run.status == "converged" and 1e-8 < abs(run.x - 1) < 1e-4
    assert "Rounding in float64" in run.message
    assert run.correct_digits[-1] == int(-math.log10(abs(run.x - 1)))


def test_a_start_at_a_maximum():
    objective = "(x^2 - 1)^2 + (y^2 - 4)^2"
    run = so.minimize(objective, [0, 0], "newton")
    assert (run.status, run.kind, run.success) == ("converged", "maximum", False)
    for method in ("auto", "trust_region", "cubic_newton"):
        run = so.minimize(objective, [0, 0], method)
        assert run.success and abs(run.x) == pytest.approx([1, 2], rel=1e-15)


@both
@pytest.mark.parametrize(
    ("objective", "start"),
    [("x^3", 1), ("2x + 5y", [0, 0]), ("x^2 - y^2", [1, 0]), ("x^2 + y^3", [1, 1]), ("-log(x)", 1), ("-x^4", 0)],
)
def test_unbounded_below(objective, start, digits):
    run = so.minimize(objective, start, digits=digits)
    assert (run.status, run.kind) == ("diverged", None)
    assert "unbounded below" in run.message


@pytest.mark.parametrize(
    ("objective", "start", "kind"),
    [
        ("x^3", 1, "saddle"),
        ("-x^4", 1, "maximum"),
        ("x^4 + y^2", [1, 1], "degenerate"),
        ("(x - 1)^3 + (y - 10^6)^2", [2, 1], "saddle"),
        ("(y - x^2)(y - 2x^2)", [0, 0], "saddle"),
        ("x^2 - abs(x)", 0, "maximum"),
        ("x*y", [1, 2], "saddle"),
    ],
)
def test_kinds_that_the_hessian_alone_would_get_wrong(objective, start, kind):
    run = so.minimize(objective, start, "newton")
    assert (run.status, run.kind, run.success) == ("converged", kind, kind == "degenerate")


def test_an_infimum_at_infinity():
    for objective in ("exp(-x)", "log(1 + exp(-x))", "1/(1 + x^2)"):
        assert so.minimize(objective, 1).status == "diverged"


@pytest.mark.parametrize("power", [-20, 20])
@pytest.mark.parametrize(
    ("solver", "formula", "start", "method"),
    [
        *(
            (so.minimize, "100(y - x^2)^2 + (1 - x)^2", [-1.2, 1], m)
            for m in (
                "auto",
                "newton",
                "bfgs",
                "trust_region",
                "cubic_newton",
                "globalized_newton",
                "conjugate_gradient",
            )
        ),
        (so.minimize, "(x - 3)^2 + 4(y + 2)^2", [0, 0], "gradient_descent"),
        (so.minimize, "(x - 3)^2 + 4(y + 2)^2", [0, 0], "nesterov"),
        (so.minimize, "-sech(x)", 0.6, "newton"),
        (so.minimize, "x^3", 1, "auto"),
        (so.minimize, "x^4", 1, "auto"),
        (so.solve, "x^2 - 7", 2.5, "auto"),
        (so.solve, "x^2 - 7", 2.5, "secant"),
        (so.solve, "x^2 + 3", 1, "auto"),
        (so.solve, "x^3 - 2x + 2", 0, "newton"),
    ],
)
def test_scaling_changes_no_verdict(solver, formula, start, method, power):
    plain, scaled = solver(formula, start, method), solver(f"10^({power}) * ({formula})", start, method)
    assert (scaled.status, scaled.kind) == (plain.status, plain.kind)
    assert not plain.success or scaled.x == pytest.approx(plain.x, rel=1e-12, abs=1e-14)


@pytest.mark.parametrize(
    "method", ["auto", "bfgs", "trust_region", "gradient_descent", "steepest_descent", "globalized_newton"]
)
def test_the_minimizer_is_found_after_f_has_stopped_changing(method):
    run = so.minimize("10^12 + cosh(x - 1/3) + 2cosh(y - 1/7)", [1, 1], method)
    assert run.success and run.x == pytest.approx([1 / 3, 1 / 7], rel=1e-14)


def test_a_step_too_long_diverges():
    for limit in (None, 30):
        assert so.minimize("x^2", 1, "gradient_descent", step=1.1, max_steps=limit).status == "diverged"


def test_a_long_walk_to_a_real_root_is_not_divergence():
    assert so.solve("exp(-x) - 1e-100", 0, "newton", max_steps=50).status == "max_steps"
    assert so.solve("log(x) - 300", 1, "newton").x == pytest.approx(math.exp(300), rel=1e-12)
    assert so.minimize("(x - 1e60)^2", 0).x == 1e60


@both
def test_a_huge_exponent_ends_as_diverged(digits):
    assert so.fixed_point("10^x + sin(10^x)", 9, digits=digits).status == "diverged"
    assert so.solve("sin(10^(10^x))", 9, "newton", digits=digits).status == "diverged"
    assert so.fixed_point("x^x", 3, digits=digits).status == "diverged"


def test_fractions_stop_before_they_exhaust_memory():
    assert so.solve("x^2 - 2", 1, "newton", exact=True).status == "too_large"
    assert so.fixed_point("x^100000 + 1/3", "1/7", exact=True).status == "too_large"


def test_exact_convergence():
    run = so.minimize("x^2 + x*y + y^2 - x", [5, 5], exact=True)
    assert run.success and [str(entry) for entry in run.x] == ["2/3", "-1/3"]
    assert run.correct_digits[-1] == math.inf
    assert so.solve("x^2 - 2", 1, exact=True, tol=1e-30).success


def test_interruption_keeps_the_iterates():
    def interrupt(x):
        if x < 3:
            raise KeyboardInterrupt

    run = so.solve("x^2 - 2", 16, "newton", callback=interrupt)
    assert run.status == "interrupted" and len(run.iterates) == 4
    assert so.solve("x^2 - 2", 16, "newton", callback=lambda x: x < 5).steps == 2


def test_messages_use_the_problems_own_names():
    assert "to z = 1i," in so.solve("z^2 + 1", 1 + 1j).message
    assert "at (u, v) = (0, 0)" in so.solve("u^2 - 1; v^2 - 1", [0, 0], "newton").message


def test_a_kink_is_named():
    run = so.minimize("abs(x - 1/3) + x^2/10", 2)
    assert run.x == pytest.approx(1 / 3) and run.kind != "minimum"
    assert "kink" in run.message


@pytest.mark.parametrize("seed", range(25))
def test_any_success_on_a_random_polynomial_is_at_one_of_its_roots(seed):
    generator, x = np.random.default_rng(seed), sp.Symbol("x")
    roots = [sp.Rational(int(n), 7) for n in generator.integers(-20, 20, 3)]
    polynomial = sp.expand(
        sp.prod((x - r) ** int(generator.integers(1, 4)) for r in roots) * (x**2 + sp.Rational(1, 10**6))
    )
    for method in ("auto", "newton", "secant", "halley"):
        run = so.solve(polynomial, int(generator.integers(-30, 30)) / 8, method, digits=25)
        assert run.success or method != "auto"
        assert not run.success or min(abs(sp.Rational(sp.Float(run.x, 40)) - r) for r in roots) < 4e-25


def test_a_line_search_ends_at_a_pole():
    assert not so.minimize("-2x - 2tan(x + 2)", 0, "conjugate_gradient", max_steps=50).success


def test_iterates_beyond_all_use_still_print():
    run = so.fixed_point("exp(-(y + 1)^2); cosh((x + y + 4) cos(x - 1))", [0, 0], digits=25)
    assert run.status == "diverged" and "Stopped at step" in str(run)


@pytest.mark.parametrize("steps", [20, 35, 50, 80])
def test_a_crawl_along_a_bent_valley_is_not_divergence(steps):
    valley = "10^8 (y - x^2)^2 + (1 - x)^2"
    for method in ("auto", "trust_region", "bfgs"):
        assert so.minimize(valley, [-30, 900], method, max_steps=steps).status == "max_steps"


def test_a_repelling_fixed_point():
    assert so.fixed_point("2x + 1", 0).status == so.fixed_point("2x + 1", 0, max_steps=20).status == "diverged"
