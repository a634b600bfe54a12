"""Every root is found, none is invented, and what cannot be decided is said to be so."""

import json
import math
import pickle
import random
from fractions import Fraction

import mpmath
import pytest
import sympy as sp

import symopt as so
from symopt.theory.proofs import roots

x = sp.Symbol("x")
TAN = 4.493409457909064


@pytest.mark.parametrize(
    ("equation", "interval", "expected"),
    [
        ("sin(x)", (0, "2pi"), [0, math.pi, 2 * math.pi]),
        ("sin(pi*x)", (-2, 2), [-2, -1, 0, 1, 2]),
        ("sin(x - 0.1)", (0, 0.1), [0.1]),
        ("sin(x)", (1e-30, 3.141592653589793), []),
        ("tan(x) - x", (-5, 5), [-TAN, 0, TAN]),
        ("1/x", (-1, 1), []),
        ("1/(x - 1/3)^17 - 1", (0, 2), [4 / 3]),
        ("gamma(x) - 24", (0.1, 6), [5]),
        ("log(x) + 46", (-1, 1e10), [math.exp(-46)]),
        ("sqrt(x) - 2", (-9, 9), [4]),
        ("sqrt(1 - x^2)", (-2, 2), [-1, 1]),
        ("asin(x) - 1", (-3, 3), [math.sin(1)]),
        ("x^x - 4", (-1, 3), [2]),
        ("abs(x) - 1/2", (-1, 1), [-0.5, 0.5]),
        ("x - floor(x) - 1/2", (0, 2), [0.5, 1.5]),
        (sp.Piecewise((1, x > 0), (-1, x < 0)), (-1, 1), []),
        ("atan2(x, -1)", (-1, 1), None),
        ("exp(x) - 1 - x - 1e-40", (-1, 1), [-(2e-40**0.5), 2e-40**0.5]),
        ("exp(x) - 1 - x + 1e-40", (-1, 1), []),
        ("exp(-x^2)*(x - 1)", (-100, 100), [1]),
        ("x^3 = 2x", ("-oo", "oo"), [-(2**0.5), 0, 2**0.5]),
        ("sin(1/x)", (0.01, 1), [1 / (k * math.pi) for k in range(31, 0, -1)]),
        (so.Objective("x^2/2 - log(x)"), (-2, 2), [1]),
        ("x + 1/(x - 2) = 2 + 1/(x - 2)", (0, 3), []),
        ("sin(x - 2) + 1/(x - 2) = 1/(x - 2)", (0, 3), []),
        ("(x^4 - 4)/(x^2 - 2) - 4", ("-oo", "oo"), []),
        ("x + sqrt(x - 3) = 1 + sqrt(x - 3)", (0, 5), []),
        ("sin(x)/x - 1", (-1, 2), []),
        ("x log(x)", (-1, 2), [1]),
        ("sqrt(x) - x", (-1, 2), [0, 1]),
        ("sqrt(x) - x^(1/3)", (0, 2), [0, 1]),
        ("sqrt(2 - x^2) + x^2 - 2", (-3, 3), [-(2**0.5), -1, 1, 2**0.5]),
        ("sqrt((x + 2)(2 - x)) + x - 2", (-3, 3), [0, 2]),
        ("acos(x) + x - 1", (-2, 2), [1]),
        ("abs(x) - sin(x)", (-1, 2), [0]),
        ("abs(sin(x)) + sin(x)/2", (1, 7), [math.pi, 2 * math.pi]),
        ("x - floor(x)", (0, 2), [0, 1, 2]),
        ("1 - Sum(1/(1 + r)^k, (k, 1, 2))", ("-oo", "oo"), [(-1 - 5**0.5) / 2, (5**0.5 - 1) / 2]),
        (so.Objective("abs(x)^3"), (-1, 2), [0]),
        (so.Objective("abs(x)"), (-1, 2), []),
    ],
)
def test_all_the_roots(equation, interval, expected):
    found = roots(equation, interval)
    assert [root.x for root in found if root.proved] == pytest.approx(expected or [], rel=1e-15, abs=0)
    assert found.complete or expected is None


def test_digits():
    context = mpmath.mp.clone()
    context.dps = 520
    truth = context.findroot(lambda t: context.cos(t) - t, 0.7)
    (root,) = roots("cos(x) - x", (0, 1), digits=500)
    assert isinstance(root.x, mpmath.mpf) and root.interval[0] < truth < root.interval[1]
    assert abs(truth - root.x) < context.mpf(10) ** -500


def test_multiple_roots():
    assert [(r.x, r.multiplicity) for r in roots(sp.expand((x - 1) ** 3 * (x + 2) ** 2), (-5, 5))] == [(-2, 2), (1, 3)]
    assert [(r.exact, r.multiplicity) for r in roots("1 - cos(x)", (-1, 7))] == [(0, 2), (2 * sp.pi, 2)]
    assert [(r.exact, r.multiplicity) for r in roots("exp(2x) - 4exp(x) + 4", (0, 1))] == [(sp.log(2), 2)]
    assert [(r.exact, r.multiplicity) for r in roots("(x^2 - 2)^2 e^x", (0, 4))] == [(sp.sqrt(2), 2)]
    assert [(r.x, r.multiplicity) for r in roots("(cos(x) - x)^3 e^x", (0, 4))] == [(0.7390851332151607, 3)]
    (double,) = roots("1 - cos(cos(x) - x)", (0, 1))
    assert not double.proved and double.interval[0] <= 0.7390851332151607 <= double.interval[1] < 0.739085133216


def test_a_declared_sign_is_respected():
    v, w = sp.Symbol("v", positive=True), sp.Symbol("w", nonpositive=True)
    assert [root.x for root in roots(v**3 - v, (-2, 2))] == [1]
    assert [root.exact for root in roots(sp.sin(v), (-4, 4))] == [sp.pi]
    assert [root.exact for root in roots(sp.sin(w), (-4, 4))] == [-sp.pi, 0]
    assert not so.certify(so.solve(v**2 - 2, -1.4, "newton")).proved
    assert not so.guarantee((v + 1) ** 2, -1).holds and so.guarantee((v - 1) ** 2, 1).radius <= 1


def test_theorems_respect_conditions_that_cancelled():
    assert not so.certify(so.solve("x + sqrt(x - 3) = 1 + sqrt(x - 3)", 4, "newton")).proved
    assert not so.banach("x/2 + 1/(x - 0.5) - 1/(x - 0.5)", (0, 1)).holds
    assert 0.9 < so.guarantee("x^2 + log(x + 1) - log(x + 1)", 0).radius < 1


def test_the_rounding_floor_is_blamed_only_for_rows_that_are_left_out():
    assert "rounding floor" not in str(so.banach(so.fixed_point("2^(-x)", 1, tol=1e-4), ("1/3", 1)))
    assert "rounding floor" in str(so.banach(so.fixed_point("2^(-x)", 1), ("1/3", 1)))


@pytest.mark.parametrize("seed", range(12))
def test_each_printed_interval_holds_one_root_of_a_cluster(seed):
    generator = random.Random(seed)
    first = Fraction(generator.randint(-500, 500), 251)
    truth = [first, first + Fraction(1, 10 ** generator.randint(3, 22)), first + 1]
    product = sp.Mul(*(x - root for root in truth))
    found = roots(product * (2 + sp.sin(x)) if seed % 2 else product.expand(), (-4, 4))
    assert found.complete
    for item, root in zip(found.to_dict()["roots"], truth, strict=True):
        assert [other for other in truth if abs(other - Fraction(item["x"])) <= Fraction(item["radius"])] == [root]


def test_the_work_limit_loses_no_root():
    found = roots("sin(1/x)", (0, 1), max_boxes=300)
    assert found.boxes == 300 and not found.complete and "work limit" in str(found)
    assert found[-1].proved and found[-1].x == pytest.approx(1 / math.pi)
    for k in range(1, 400):
        assert any(root.interval[0] - 1e-16 <= 1 / (k * math.pi) <= root.interval[1] + 1e-16 for root in found)


@pytest.mark.parametrize(
    ("equation", "inside", "reason"),
    [
        ("x^x - 1", 0, "0 is a root"),
        ("max(x, 0)", -0.5, "not smooth"),
        ("sin(x)^2 + cos(x)^2 - 1", 0.3, "all but zero"),
        ("elliptic_k(x) - 2", 0.64, "no rigorous enclosure"),
    ],
)
def test_undecided_intervals(equation, inside, reason):
    (root,) = roots(equation, (-0.9, 0.9))
    assert not root.proved and root.interval[0] <= inside <= root.interval[1] and reason in root.reason


@pytest.mark.parametrize(
    ("equation", "interval", "cause"),
    [
        ("x", (1, 0), "a < b"),
        ("x", 3, "pair"),
        ("x", (0, "i"), "real numbers"),
        ("x*y", (0, 1), "one variable"),
        ("sin(x)", (0, math.inf), "finite"),
        ("(x + 1)^2 - x^2 - 2x - 1", (0, 1), "zero everywhere"),
    ],
)
def test_bad_input(equation, interval, cause):
    with pytest.raises(so.SymoptError, match=cause):
        roots(equation, interval)


def test_the_result_is_a_list_and_data():
    found = roots("x^2 = a", (-2, 2), params={"a": 2})
    assert isinstance(found, list) and pickle.loads(pickle.dumps(found)) == found
    assert json.loads(json.dumps(found.to_dict()))["roots"][1]["x"] == repr(math.sqrt(2))
