"""The first iterations, against fractions and decimals worked out independently."""

import mpmath
import pytest
import sympy as sp

import symopt as so


def fractions(text):
    return [sp.Rational(entry) for entry in text.split()]


def words(result):
    return " ".join(str(result).split())


def test_fractions_while_they_are_short():
    derivation = so.Equations("u^2 - 2").derive(x0=1, steps=6)
    assert derivation.iterates[:5] == fractions("1 3/2 17/12 577/408 665857/470832")
    assert derivation.iterates[6].is_Float
    assert "u₂ = 3/2 - (1/4)/3 = 17/12" in words(derivation)
    assert "u₆ ≈" in words(derivation)


def test_decimals_are_right_where_float64_gives_noise():
    iterates = so.Objective("log(e^(2x) + e^(-2x))").derive(x0=0.5, steps=6).iterates
    context = mpmath.MPContext()
    context.dps, expected = 120, context.mpf(1) / 2
    for iterate in iterates[1:]:
        expected -= context.sinh(4 * expected) / 4
        assert float(iterate) == pytest.approx(float(expected), rel=1e-14, abs=0)
    assert len(iterates) == 7


def test_a_long_decimal_keeps_its_zeros():
    text = words(so.Objective("x^2/2 - x^3/3").derive(x0=2, steps=7, digits=10))
    assert "7 1.000000000 " in text


def test_only_digits_that_survive_chaos_are_given():
    derivation = so.FixedPointMap("4x(1 - x)").derive("fixed_point", x0=0.3, steps=600)
    context = mpmath.MPContext()
    context.dps = 400
    last = len(derivation.iterates) - 1
    expected = context.sin(2**last * context.asin(context.sqrt(context.mpf(3) / 10))) ** 2
    assert 300 < last < 600
    assert float(derivation.iterates[last]) == pytest.approx(float(expected), rel=1e-13)
    assert "too sensitive" in words(derivation)


def test_symbolic_iterations():
    a = sp.Symbol("a")
    second = so.Equations("u^2 - a", variables="u").derive(x0=1, steps=2).iterates[2]
    assert sp.simplify(second - (a**2 + 6 * a + 1) / (4 * a + 4)) == 0


def test_two_starts_and_brackets():
    assert so.Equations("x^2 - 2").derive("secant", x0=(1, 2), steps=2).iterates == fractions("1 2 4/3 7/5")
    bisection = so.Equations("x^3 - 11").derive("bisection", x0=(2, 3), steps=3)
    assert bisection.iterates == fractions("5/2 9/4 17/8 35/16")
    assert "3 2.125 2.25 2.1875" in words(bisection)


def test_a_line_search_shows_its_length():
    # From (1, 1) along (-4, -2), Armijo's rule with γ = 1/4 rejects 1 and 1/2.
    derivation = so.Objective("x^4 + y^2").derive("gradient_descent", backtracking=True, step=1, x0=(1, 1), steps=1)
    assert list(derivation.iterates[1]) == fractions("0 1/2")
    assert "α₀ = 1/4" in words(derivation)


@pytest.mark.parametrize(
    ("objective", "start", "status", "remark"),
    [
        ("x^2/2 - x^3/3", 0.5, "singular", "singular"),
        ("x - log(x)", 3, "outside_domain", "outside the domain"),
        ("sqrt(1 + x^2)", 1, "cycle", "cycle"),
        ("3 - (x - 1)^2", 5, "converged", "exactly stationary, a local maximum"),
    ],
)
def test_an_early_end_is_explained(objective, start, status, remark):
    derivation = so.Objective(objective).derive(x0=start, steps=5)
    assert derivation.status == status
    assert remark in words(derivation).partition("The first iterations")[2]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"steps": 2}, "x0"),
        ({"x0": 1, "steps": -1}, "whole number"),
        ({"x0": 1, "steps": 10**6}, "up to 1,000"),
        ({"x0": (1, 2)}, "2 values"),
        ({"method": "bfgs", "x0": "c"}, "need numbers"),
    ],
)
def test_bad_input(keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.Objective("x^4").derive(**keywords)


def test_conclusions_keep_to_a_declared_sign():
    p, q = sp.symbols("p q", positive=True)
    assert "|G'| < 1 holds on (0, 1/2)." in words(so.FixedPointMap(p**2 - 2).derive("fixed_point"))
    # From q = 5 the first step leads to q = −2.2.
    descent = so.Objective((p - 1) ** 2 + 3 * (q - 1) ** 2).derive("gradient_descent", step=0.3)
    assert "every start. That holds for as long as the iterates stay in the domain" in words(descent)


def test_one_step_reaches_the_maximum_of_a_parabola():
    assert "2 local maximum 0 exact after one step" in words(so.Objective("maximize x(4 - x)").derive("newton"))


def test_a_step_of_length_zero_under_a_barrier():
    # x − τ ln(x − 1) is least at 1 + τ, which for τ = 1 is the start.
    derivation = so.Objective("x", constraints="x >= 1").derive("barrier", x0=2, steps=2)
    assert list(map(float, derivation.iterates)) == [2, 2, 1.1] and "1.1" in words(derivation)


def test_a_method_may_go_on_from_a_stationary_point():
    # z ← 2x + z/2 and x ← x − z/2 reach 0 with z = 2.
    for steps in (1, 3):
        ball = so.Objective("x^2").derive("heavy_ball", x0=1, step="1/2", momentum="1/2", steps=steps)
        assert ball.iterates == fractions("1 0 -1/2 -1/4")[: steps + 1] and "iteration ends" not in words(ball)
    # At the maximum the model falls on both sides.
    assert so.Objective("x^4 - x^2").derive("trust_region", x0=0, steps=1).iterates[-1] != 0


def test_bisection_ends_at_a_midpoint_that_binary_numbers_miss():
    assert so.Equations("9x^2 - 1").derive("bisection", x0=(0, "4/3")).iterates == fractions("2/3 1/3")
