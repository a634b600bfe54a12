"""What an error equation says, against iterations in plain mpmath."""

import os
import random

import mpmath
import pytest
import sympy as sp

import symopt as so

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
mp = mpmath.mp.clone()
mp.dps = 1500


def words(result):
    return " ".join(str(result).split())


def secant_ratios(f, order, before, x, steps):
    ratios = []
    for _ in range(steps):
        before, x = x, x - f(x) * (x - before) / (f(x) - f(before))
        ratios.append(float(abs(x) / abs(before) ** order))
    return ratios


def test_a_ratio_that_alternates_has_no_limit():
    equation = so.error_equation("secant", "sin x", 0)
    *_, a, b = secant_ratios(mp.sin, 2, mp.mpf(0.5), mp.mpf(0.1), 6)
    assert sorted([a, b]) == pytest.approx([0.305, 0.547], abs=1e-3) and a * b == pytest.approx(1 / 6)
    assert (equation.order, equation.constant) == (2, None)
    assert "tends to" not in words(equation) and "with the product 1/6" in words(equation)
    measured = so.measured_order(so.solve("sin x", (0.5, 0.1), "secant", digits=300))
    assert (measured.predicted.order, measured.predicted.constant, measured.constant) == (2, None, None)


def test_a_ratio_that_swings_has_no_limit():
    equation = so.error_equation("secant", "x + x^4", 0)
    ratios = secant_ratios(lambda x: x + x**4, equation.order, mp.mpf(0.5), mp.mpf(0.4), 8)
    swings = [abs(mp.log(ratio)) for ratio in ratios[-4:]]
    assert swings == sorted(swings) and equation.constant is None and "ever more widely" in words(equation)


@pytest.mark.parametrize(
    ("arguments", "options", "claim"),
    [
        (("gradient_descent",), {}, "at 0 or 1 further terms decide"),
        (("x - f(x)/f'(x) + a",), {}, "Unless the first term vanishes"),
        (("heavy_ball", "cosh x", 0), {"step": 1, "momentum": 0}, "faster than linear"),
    ],
)
def test_a_verdict_leaves_room_for_the_special_case(arguments, options, claim):
    assert claim in words(so.error_equation(*arguments, **options))


@pytest.mark.parametrize(("problem", "root"), [("(x^2-1)/(x-1) - 2", 1), ("x + sqrt(x-3) = 1 + sqrt(x-3)", 1)])
def test_a_point_outside_the_domain_is_no_root(problem, root):
    with pytest.raises(so.SymoptError, match="outside the domain"):
        so.error_equation("newton", problem, root)


def king(f, d, x, beta):
    y = x - f(x) / d(x)
    return y - f(y) / d(x) * (f(x) + beta * f(y)) / (f(x) + (beta - 2) * f(y))


def jarratt(f, d, x):
    ahead = d(x - 2 * f(x) / d(x) / 3)
    return x - (3 * ahead + d(x)) / (6 * ahead - 2 * d(x)) * f(x) / d(x)


STEPS = {
    "newton": lambda f, d, dd, x: x - f(x) / d(x),
    "steffensen": lambda f, d, dd, x: x - f(x) ** 2 / (f(x + f(x)) - f(x)),
    "halley": lambda f, d, dd, x: x - 2 * f(x) * d(x) / (2 * d(x) ** 2 - f(x) * dd(x)),
    "chebyshev": lambda f, d, dd, x: x - f(x) / d(x) - f(x) ** 2 * dd(x) / (2 * d(x) ** 3),
    "traub": lambda f, d, dd, x: x - (f(x) + f(x - f(x) / d(x))) / d(x),
    "ostrowski": lambda f, d, dd, x: king(f, d, x, 0),
    "king": lambda f, d, dd, x: king(f, d, x, 1),
    "jarratt": lambda f, d, dd, x: jarratt(f, d, x),
}


@pytest.mark.parametrize("seed", range(16 * SCALE))
def test_order_and_constant_are_those_measured(seed):
    rng, x = random.Random(seed), sp.Symbol("x")
    root = sp.Rational(rng.randint(-4, 4), 2)
    e = x - root
    shape = rng.choice([sp.sin(e), sp.exp(e) - 1, sp.atan(e), sp.log(1 + e), sp.tan(e), sp.sinh(e)])
    extra = sum(rng.choice([0, 0, 1, -2, sp.Rational(1, 3)]) * e**power for power in (2, 3, 4))
    formula = (rng.choice([1, -1, 3]) * shape + extra) ** rng.choice([1, 1, 1, 2, 3])
    name = rng.choice([*STEPS, "secant"])
    equation = so.error_equation(so.get_method(name), formula, root)
    library = [{key: getattr(mp, key) for key in ("sin", "cos", "tan", "exp", "log", "atan", "sinh", "cosh", "mpf")}]
    f, d, dd = (sp.lambdify(x, formula.diff(x, order).subs(x, x + root), [*library, "mpmath"]) for order in range(3))
    if name != "secant":
        error = mp.mpf(10) ** -30 * rng.choice([1, -1])
        ratio = STEPS[name](f, d, dd, error) / error ** (equation.order or 1)
        assert float(ratio) == pytest.approx(float(equation.leading))
        assert equation.order == 0 or float(equation.constant) == pytest.approx(float(abs(ratio)))
    elif equation.constant is None:
        assert formula.diff(x, 2).subs(x, root) == 0
    else:
        steps = 40 if equation.order == 1 else 11
        ratios = secant_ratios(f, equation.order, mp.mpf(0.002), mp.mpf(0.001), steps)
        assert ratios[-1] == pytest.approx(float(equation.constant), rel=0.05)


def test_a_jump_has_no_power_series():
    # x·acot x is about π|x|/2 near 0. Elsewhere c₂ = −x/(1 + x²).
    with pytest.raises(so.SymoptError, match="acot has no power series"):
        so.error_equation("newton", "x acot(x)", 0)
    assert so.error_equation("newton", "acot(x) - pi/4", 1).leading == sp.Rational(-1, 2)
