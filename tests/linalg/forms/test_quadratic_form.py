import json
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from typeset import assert_typesets

from symopt import LeastSquares, Objective, rendering
from symopt.document import Document
from symopt.errors import SymoptError
from symopt.linalg.forms import quadratic_form

R, root, column = sp.Rational, sp.sqrt, sp.Matrix
a, x, y = sp.symbols("a x y")


def test_unique_minimum():
    result = quadratic_form([[2, -1], [-1, 2]], [1, 0])
    assert (result.kind, result.x, result.value) == ("unique_minimum", column([R(2, 3), R(1, 3)]), R(-1, 3))
    assert [axis.eigenvalue for axis in result.axes] == [3, 1]


def test_a_line_of_minima():
    result = quadratic_form("2 0; 0 0", "1, 0")
    assert (result.kind, result.x, result.value) == ("many_minima", column([R(1, 2), 0]), R(-1, 4))
    assert result.null_space == [column([0, 1])]


@pytest.mark.parametrize(
    "source", ["5x^2 + 8xy + 5y^2", "5x^2 + 8xy + 5y^2 = 1", 5 * x**2 + 8 * x * y + 5 * y**2, "5 4; 4 5"]
)
def test_half_axes_of_the_ellipse(source):
    axes = quadratic_form(source).axes
    assert [axis.half_axis for axis in axes] == [R(1, 3), 1]
    assert [axis.direction * root(2) for axis in axes] == [column([1, 1]), column([1, -1])]


def test_an_equation_names_its_level_set():
    assert [axis.half_axis for axis in quadratic_form("4(x-1)^2 + y^2 = 36").axes] == [3, 6]


def test_formula_with_linear_and_constant_terms():
    result = quadratic_form("f(x, y) = (x - 1)^2 + a (y + 2)^2 + 7", params={"a": 3})
    assert (result.x, result.value) == (column([1, -2]), 7)


def test_symbolic_coefficient():
    result = quadratic_form(x**2 + a * x * y + y**2 - x, variables=[x, y])
    assert (result.kind, result.condition) == ("conditional", sp.And(a > -2, a < 2))
    assert result.x.subs(a, 1) == column([R(2, 3), R(-1, 3)])


def test_only_the_symmetric_part_counts():
    result = quadratic_form([[2, -2], [0, 2]], [1, 0])
    assert result.x == column([R(2, 3), R(1, 3)])
    assert "not symmetric" in str(result)


def test_normal_equations():
    result = quadratic_form("1 0; 1 1; 1 2", f=[6, 0, 0])
    assert result.normal_equations == (column([[3, 3], [3, 5]]), column([6, 0]))
    assert (result.x, result.value) == (column([5, -3]), 6)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(-1, 1), min_size=12, max_size=12), st.booleans())
def test_verdicts_hold(numbers, convex):
    square, b = sp.Matrix(3, 3, numbers[:9]), column(numbers[9:])
    A = square.T * square if convex else square + square.T
    result = quadratic_form(A, b)
    if result.kind == "unbounded":
        far = 10**6 * result.direction
        assert far.dot(A * far) / 2 - b.dot(far) <= -(10**6)
    else:
        array = np.array(A, dtype=float)
        assert np.linalg.eigvalsh(array)[0] > -1e-9
        assert A * result.x == b
        assert np.allclose(np.array(result.x, dtype=float), np.linalg.pinv(array, 1e-9) @ np.array(b, dtype=float))
        assert result.value == result.x.dot(A * result.x) / 2 - b.dot(result.x)
        assert (result.kind == "unique_minimum") == (A.det() != 0)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["x^3 + y^2"], {}, "not a quadratic"),
        (["abs(x) + y^2"], {}, "not a quadratic"),
        (["1 0; 0 1", [1, 2, 3]], {}, "b needs 2 entries"),
        (["1 0; 0 1; 1 1"], {}, "pass the right side as f="),
        (["1 0; 0 1", [1, 2]], {"f": [1, 2]}, "not both"),
        (["2, i; -i, 2"], {}, "must be real"),
    ],
)
def test_refusals(arguments, options, cause):
    with pytest.raises(SymoptError, match=cause):
        quadratic_form(*arguments, **options)


def test_write_ups_typeset_and_travel(tmp_path):
    results = [
        *(quadratic_form(text) for text in ("5x^2 + 8xy + 5y^2 - x + 3", "x^2 - y^2", "2x + 5y", "-x^2", "a b; b c")),
        *(quadratic_form("2 0; 0 0", b) for b in ([1, 0], [-1, -1], [1, a])),
        quadratic_form("4 1 0; 1 3 1; 0 1 7", [1, 2, 3]),
        quadratic_form("1 1 1; 1 2 3", f=[1, 2]),
        quadratic_form([[1, a], [1, 1]], f=[1, 2]),
    ]
    for result in results:
        assert json.loads(rendering.render(result, "json"))["format"] == 1
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    blocks = [block for result in results for block in result.document().blocks]
    assert_typesets(rendering.latex(Document("Quadratics", blocks), standalone=True), tmp_path)


def test_constraints_are_refused_rather_than_dropped():
    for problem in ("x^2 + y^2 subject to x + y = 1", Objective("x^2 + y^2", bounds=(1, 2))):
        with pytest.raises(SymoptError, match="no account of constraints"):
            quadratic_form(problem)


def test_residuals_stand_for_the_sum_of_their_squares():
    # The mean of 1 and 3, from which each differs by 1.
    mean = quadratic_form(LeastSquares(["x = 1", "x = 3"]))
    assert (list(mean.x), mean.value) == ([2], 2)
    with pytest.raises(SymoptError, match="not a quadratic"):
        quadratic_form(LeastSquares(["x^2 - 1"]))


def test_a_formula_to_maximize_is_said_to_be_negated():
    assert "the negative of the formula" in str(quadratic_form("maximize 3 - x^2 + x"))
