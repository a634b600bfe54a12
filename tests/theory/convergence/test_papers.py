"""Error equations of families with weight functions, with memory, for systems and at multiple roots."""

import json
import pickle
import runpy
from pathlib import Path

import mpmath as mp
import pytest
import sympy as sp

import symopt as so
from symopt import error_equation
from tests.typeset import assert_typesets

c2, c3, c4, e, before, p, m, M, C1 = sp.symbols("c2 c3 c4 e e_prev p m M C1")
C2, C3, C4 = map(sp.Function, ("C2", "C3", "C4"))
WEIGHTED = "y = x - f(x)/f'(x); t = f(y)/f(x); y - H(t)f(y)/f'(x)"
EIGHTH = "y = x - f(x)/f'(x); t = f(y)/f(x); z = y - (1+2t)f(y)/f'(x); s = f(z)/f(y); z - W(t,s)f(z)/f'(x)"
ACCELERATED = "g_0 = -0.01; g = -1/f[x_k, x_{k-1}]; w = x + g*f(x); y = x - f(x)/f[x,w]; "
PARABOLIC = "g = -1/(f[x,w_{k-1}] + f[x,w_{k-1},x_{k-1}](x - w_{k-1})); w = x + g f(x); x - f(x)/f[x,w]"
NEWTON, JARRATT = "y = x - F'(x)^-1 F(x); ", "y = x - (2/3)F'(x)^-1 F(x); x - (1/2){}{} F'(x)^-1 F(x)"
FACTORS = ("[3F'(y) - F'(x)]^-1 ", "[3F'(y) + F'(x)] ")
MULTIPLE = "y = x - m*f(x)/f'(x); u = (f(y)/f(x))^(1/m); y - m*u(1+2u)f(x)/f'(x)"
MOMENTUM = "y = x + g(x_k - x_{k-1}); x + b(x_k - x_{k-1}) - a ∇f(y)"
ROBUST = {"a": "19/1000", "b": "81/110", "g": "81/209"}


def same(a, b):
    return sp.cancel(a - b) == 0


def words(result):
    return " ".join(str(result).split())


def conditions(better):
    return {str(name): value for name, value in better.values.items()}


def test_the_conditions_on_a_weight_function():
    family = error_equation(WEIGHTED)
    assert [(conditions(better), better.order) for better in family.improvements] == [
        ({"H0": 1}, 3),
        ({"H0": 1, "H1": 2}, 4),
    ]
    assert same(family.improvements[-1].leading, (5 - sp.Symbol("H2") / 2) * c2**3 - c2 * c3)
    assert "with H(0) = 1 and H'(0) = 2" in words(family)
    assert same(error_equation(WEIGHTED, H="exp(2t)").leading, 3 * c2**3 - c2 * c3)
    assert [conditions(better) for better in error_equation(WEIGHTED, H="1 + a t").improvements] == [{"a": 2}]


@pytest.mark.parametrize(
    ("text", "values", "order"),
    [
        ("L = f(x)f''(x)/f'(x)^2; x - H(L) f(x)/f'(x)", {"H0": 1, "H1": sp.S.Half}, 3),
        (ACCELERATED + "t = f(y)/f(x); y - H(t) f(y)/f[y,w]", {"H0": 1, "H1": 1}, 2 + 6**0.5),
        (
            "y = x - m*f(x)/f'(x); u = (f'(y)/f'(x))^(1/(m-1)); y - m*G(u) f(x)/f'(x)",
            {"G0": 0, "G1": 1, "G2": 4 * m / (m - 1)},
            4,
        ),
    ],
    ids=["Gander", "Kung-Traub with memory", "Liu-Zhou"],
)
def test_published_conditions(text, values, order):
    best = error_equation(text).improvements[-1]
    assert (conditions(best), best.order) == (values, pytest.approx(order))


def test_a_weight_function_of_two_arguments():
    best = {"W00": 1, "W10": 2, "W01": 1, "W20": 2, "W11": 4, "W30": -24}
    last = error_equation(EIGHTH).improvements[-1]
    assert (conditions(last), last.order) == (best, 8)
    assert [error_equation(EIGHTH, **best | change).order for change in ({"W11": 3}, {"W20": 0})] == [7, 6]


@pytest.mark.parametrize(
    ("last", "order", "polynomial", "relation"),
    [
        ("y", 1 + sp.sqrt(2), p**2 - 2 * p - 1, c2**2 * before * e**2),
        (
            "y - f(y)/(f[y,x] + f[y,x,w](y-x))",
            2 + sp.sqrt(6),
            p**2 - 4 * p - 2,
            c2**3 * (c2**2 - c3) * before**2 * e**4,
        ),
    ],
)
def test_an_accelerating_parameter(last, order, polynomial, relation):
    equation = error_equation(ACCELERATED + last)
    assert (equation.exact_order, equation.polynomial) == (order, polynomial)
    assert same(equation.expr, relation)


def test_other_kinds_of_memory():
    carried = error_equation("w = x + g_k f(x); x_{k+1} = x - f(x)/f[x,w]; g_{k+1} = -1/f[x_{k+1}, x_k]")
    assert same(carried.expr, c2**2 * before * e**2)
    three_points = error_equation("x - f(x)/(f[x,x_{k-1}] + f[x,x_{k-2}] - f[x_{k-1},x_{k-2}])")
    assert (three_points.polynomial, three_points.evaluations) == (p**3 - p**2 - p - 1, 1)
    assert three_points.order == pytest.approx(1.839286755214161)
    assert error_equation("x - f(x)/f[2x - x_{k-1}, x_{k-1}]").order == 2
    with pytest.raises(so.SymoptError, match="No limit was found for t"):
        error_equation("t_0 = 1; x_{k+1} = x - ∇f(x)/t_k; t_{k+1} = t_k + 1")


def test_a_relation_with_terms_that_tie_foretells_a_run():
    equation = error_equation(PARABOLIC)
    run = so.solve("exp(x) - 1", 0.1, PARABOLIC, g_0=0.01, digits=400, max_steps=4)
    values = {c2: "1/2", c3: "1/6", e: run.iterates[3], before: run.iterates[2], "e_w_prev": run.details[2]["w"]}
    assert equation.order == 3
    assert float(equation.expr.subs(values) / run.iterates[4]) == pytest.approx(1, rel=1e-6)


def test_the_error_for_a_system():
    square = C2(e, e)
    assert error_equation(NEWTON + "y - F'(x)^-1 F(y)", system=True).leading == 2 * C2(e, square)
    assert error_equation(NEWTON + "x - 2[F'(y) + F'(x)]^-1 F(x)", system=True).order == 3
    jarratt = error_equation(JARRATT.format(*FACTORS), system=True)
    assert jarratt.leading == C2(square, square) - C3(e, e, square) + C4(e, e, e, e) / 9
    assert error_equation("jarratt", system=True).leading == jarratt.leading
    swapped = error_equation(JARRATT.format(*FACTORS[::-1]), system=True)
    assert (swapped.order, swapped.order_in_one_variable) == (2, 4)
    assert "lower than in one variable, where it is 4" in words(swapped)


@pytest.mark.parametrize(
    ("text", "in_theory", "in_runs"),
    [
        (JARRATT.format(*FACTORS[::-1]), 2, 2),
        (NEWTON + "y - (2[x,y;F] - F'(x))^-1 F(y)", 4, 3),
        (NEWTON + "y - ([x,y;F] + [y,x;F] - F'(x))^-1 F(y)", 4, 4),
        (NEWTON + "y - (1 + ‖F(y)‖^2/‖F(x)‖^2) F'(y)^-1 F(y)", 4, 4),
    ],
)
def test_the_order_for_a_system_is_that_of_a_run(text, in_theory, in_runs):
    equation = error_equation(text, system=True)
    assert (equation.order, equation.order_of_runs) == (in_theory, in_runs)
    run = so.solve(["exp(x + 2y) - 1 + x y", "sin(x) - y + x y + x^2"], ("0.01", "0.02"), text, digits=900, max_steps=4)
    a, b, c = (mp.log(mp.norm(x)) for x in run.iterates[-3:])
    assert (c - b) / (b - a) == pytest.approx(in_runs, abs=0.3)


def test_a_weight_function_of_a_matrix():
    family = error_equation("u = F'(x)^-1 F(x); y = x - 2u/3; T = F'(x)^-1 F'(y); x - H(T) u", system=True)
    t = sp.Symbol("t")
    jarratts = {f"H{j}": sp.diff((3 * t + 1) / (6 * t - 2), t, j).subs(t, 1) for j in range(3)}
    assert (conditions(family.improvements[-1]), family.improvements[-1].order) == (jarratts, 4)


def test_the_rate_on_quadratics():
    rate = error_equation(MOMENTUM, **ROBUST).rate
    assert rate.free_symbols == {m, M} and float(rate.subs({m: 1, M: 100})) == pytest.approx(0.9)
    assert error_equation(MOMENTUM, m=1, M=100, **ROBUST).rate == sp.Rational(9, 10)
    assert error_equation(MOMENTUM, m=1, M=200, **ROBUST).converges is False
    run = so.minimize("(x^2 + 100y^2)/2", (1, 1), MOMENTUM, **ROBUST)
    assert so.measured_order(run).predicted.rate == pytest.approx(0.9, rel=1e-6)
    assert error_equation("x - 2/(m + M) ∇f(x)", m=1, M=9).rate == sp.Rational(4, 5)
    # The extragradient factor 1 − λ + λ² is nearest to 0 inside the range, so its ends decide.
    assert error_equation("y = x - ∇f(x); x - ∇f(y)", m="1/4", M="1/2").rate == sp.Rational(13, 16)
    with pytest.raises(so.SymoptError, match="not linear on quadratics"):
        error_equation("g = ∇f(x); x - gᵀg/(gᵀ∇²f(x)g) g", m=1, M=2)


def test_a_root_of_any_multiplicity():
    C2 = sp.Symbol("C2")
    constant = ((m + 9) * C1**3 - 2 * m * C1 * C2) / (2 * m**3)
    equation = error_equation(MULTIPLE)
    assert equation.order == 4 and same(equation.leading, constant)
    assert "where (C1/m)*eₖ > 0" in words(equation) and equation.order_on_other_branches == 2
    assert same(error_equation(MULTIPLE, m=2).leading, constant.subs({m: 2, C1: c3, C2: c4}))
    on_one = error_equation(MULTIPLE, "(x - 1)^3 exp(x)", 1)
    assert on_one.leading == constant.subs({m: 3, C1: 1, C2: sp.S.Half})
    above, below = (
        so.solve("(x - 1)^2 exp(x)", start, MULTIPLE, m=2, digits=60, max_steps=1).x - 1
        for start in ("1.00001", "0.99999")
    )
    assert float(above) == pytest.approx(9 / 16 * 1e-20, rel=1e-3, abs=0) and 1e-11 < abs(below) < 1e-9


def test_each_kind_is_typeset_and_stored(tmp_path):
    results = [
        error_equation(WEIGHTED),
        error_equation(PARABOLIC),
        error_equation(JARRATT.format(*FACTORS[::-1]), system=True),
        error_equation(MULTIPLE),
        error_equation(MOMENTUM),
        so.guarantee("exp(x) - 1", root=0, interval=(-1, 1)),
        so.guarantee(["x^2 + y^2 - 4", "x y - 1"], x0=(2, 0.5)),
    ]
    for result in results:
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
        assert json.dumps(result.to_dict())
    assert_typesets("\n".join(result.latex() for result in results), tmp_path)


def test_the_example_goes_from_a_family_to_its_plane(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "weight_family.py"))
    printed = capsys.readouterr().out
    assert "H(0) = 1 and H'(0) = 2" in printed and printed.count("4.000") == 8 and "all reach a root" in printed
