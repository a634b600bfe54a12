"""Matrices with symbols: their domain, their special values, and their conditions against NumPy."""

import random

import numpy as np
import pytest
import sympy as sp
from random_formulas import SCALE, evaluator

import symopt as so

a, x = sp.symbols("a x")


def test_a_condition_holds_only_where_the_entries_are_defined():
    result = so.definiteness("1 sqrt(a); sqrt(a) 1")
    assert result.condition == sp.And(a >= 0, a < 1)
    assert "defined where a >= 0" in str(result)
    assert so.definiteness("1/a, 1; 1, 2").condition == sp.And(a > 0, a < 2)


@pytest.mark.parametrize("matrix", ["2+sin(a), 0; 0, 1", "cosh(a), 1; 1, 2", "1+a, sqrt(a); sqrt(a), 1"])
def test_definite_for_all_values(matrix):
    assert so.definiteness(matrix).kind == "positive_definite"


def test_a_division_is_stated_and_its_exception_treated():
    result = so.definiteness("x^4, x^3, x^2; x^3, x^2, x; x^2, x, 1")
    text = " ".join(str(result).split())
    assert "assumes that x != 0" in text
    assert "For x = 0, S = [[0, 0, 0], [0, 0, 0], [0, 0, 1]], which is positive semidefinite" in text
    assert "vᵀSv" in text and "xᵀ" not in text
    assert list(result.witness) == [-1, x, 0]


def test_no_letter_names_both_a_scalar_and_a_vector():
    assert "f(v) = ½vᵀAv − gᵀv" in str(so.quadratic_form("x^2 + b x y + y^2 - x", variables="x,y"))


@pytest.mark.parametrize("formula", ["e^(2 ln x)", (sp.Symbol("p", positive=True) + 1) ** 2])
def test_a_minimizer_outside_the_domain_is_refused(formula):
    with pytest.raises(so.SymoptError, match=r"The formula needs \w > 0"):
        so.quadratic_form(formula)


ENTRIES = ["0", "1", "2", "3", "-1", "a", "a", "(-a)", "(a + 2)", "(a**2)", "(a**2 + 1)", "(1/a)", "sqrt(a)", "b"]
ENTRIES += ["(2 + sin(a))", "cos(a)", "exp(a)", "sqrt(4 - a**2)", "log(a)", "abs(a)", "(-2)"]
HOLDS = {
    "positive_definite": lambda low, high: low > -1e-9,
    "positive_semidefinite": lambda low, high: abs(low) < 1e-9,
    "negative_definite": lambda low, high: high < 1e-9,
    "negative_semidefinite": lambda low, high: abs(high) < 1e-9,
    "indefinite": lambda low, high: low < 0 < high,
    "conditional": lambda low, high: True,
}


def is_met(condition, values):
    """A comparison of what is not real fails."""
    if isinstance(condition, sp.And | sp.Or):
        return (all if isinstance(condition, sp.And) else any)(is_met(part, values) for part in condition.args)
    try:
        return bool(condition.xreplace(values))
    except TypeError:
        return False


def test_kinds_and_conditions_agree_with_numpy():
    rng, outcomes = random.Random(4), set()
    for _ in range(15 * SCALE):
        n = rng.choice([2, 2, 3])
        upper = {
            (i, j): rng.choice(ENTRIES if i == j or rng.random() < 0.6 else "01")
            for j in range(n)
            for i in range(j + 1)
        }
        rows = [[upper[min(i, j), max(i, j)] for j in range(n)] for i in range(n)]
        result = so.definiteness(rows)
        for _ in range(12 * (result.condition is not None)):
            point = [rng.randint(-24, 32) / 8 for _ in "ab"]
            entries = [[evaluator(entry, "ab")(*point) for entry in row] for row in rows]
            claimed = is_met(result.condition, dict(zip(sp.symbols("a b"), map(sp.Rational, point), strict=True)))
            if any(entry is None for row in entries for entry in row):
                assert not claimed, (rows, point)
                continue
            low, *_, high = np.linalg.eigvalsh(np.array(entries, float))
            assert HOLDS[result.kind](low, high), (rows, point)
            assert abs(low) < 1e-9 or claimed == (low > 0), (rows, point)
            outcomes.add(claimed)
    assert outcomes == {True, False}
