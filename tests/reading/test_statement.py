"""Problems from SymPy objects, and the variables and params arguments."""

import pickle
import warnings
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp

from symopt.errors import SymoptError, SymoptWarning
from symopt.reading import exact_decimals, read_expression, read_problem, unrolled, walk

x, y, a, b, i, j, n = sp.symbols("x y a b i j n")
A, V = sp.IndexedBase("a"), sp.IndexedBase("v")
M, u = sp.MatrixSymbol("M", 2, 2), sp.MatrixSymbol("u", 2, 1)


def test_natural_order() -> None:
    assert list(map(str, read_problem("x10 + y + x2 + x_3 + x").variables)) == ["x", "x2", "x_3", "x10", "y"]
    assert read_problem(V[10] + V[2]).variables == (V[2], V[10])


@pytest.mark.parametrize(
    ("variables", "expected", "scalar"),
    [
        (x, (x,), True),
        ("x", (x,), True),
        ([x], (x,), False),
        (("x",), (x,), False),
        ("y, x", (y, x), False),
        ("y x", (y, x), False),
        (sp.Matrix([y, x]), (y, x), False),
        (np.array([y, x]), (y, x), False),
        ({y, x}, (x, y), False),
    ],
)
@pytest.mark.parametrize("source", ["x*y", x * y])
def test_variables(source: object, variables: object, expected: tuple[sp.Expr, ...], scalar: bool) -> None:
    statement = read_problem(source, variables)
    assert (statement.variables, statement.scalar) == (expected, scalar)
    assert set(statement.symbols) == {x, y} - set(expected)


@pytest.mark.parametrize(
    ("text", "name"), [("r", "r"), ("e", "e"), ("pi", "pi"), ("α", "alpha"), ("alpha", r"\alpha"), ("x₁", "x_{1}")]
)
def test_text_uses_the_callers_symbol(text: str, name: str) -> None:
    symbol = sp.Symbol(name, real=True)
    assert read_problem(f"{text}^3", symbol).expressions == (symbol**3,)
    assert read_expression(f"{text}/2", [symbol]) == symbol / 2


def test_declared_names_split_words_and_are_never_split() -> None:
    assert read_problem("ax^2 + bx", "x", "a=1, b=2").expressions == (a * x**2 + b * x,)
    assert read_problem("xy + x + y", "x, y, xy").expressions == (sp.Symbol("xy") + x + y,)


@pytest.mark.parametrize(
    "params", [{"a": 2, b: Fraction(1, 3)}, "a=2, b=1/3", "a = 2 b = 1/3", ["a=2", "b=1/3"], [(a, 2.0), ("b", "1/3")]]
)
def test_params(params: object) -> None:
    statement = read_problem(a * x + b, params=params)
    assert statement.params == {a: 2, b: sp.Rational(1, 3)}
    assert (statement.expressions, statement.variables, statement.scalar) == ((a * x + b,), (x,), True)
    assert pickle.loads(pickle.dumps(statement)) == statement


def test_sum_is_kept_and_its_elements_are_the_variables() -> None:
    total = sp.Sum(A[i] ** 2, (i, 0, 2))
    for variables in (None, A, "a", "a[0], a[1], a[2]"):
        statement = read_problem(total, variables)
        assert (statement.expressions, statement.variables, statement.scalar) == ((total,), (A[0], A[1], A[2]), False)


def test_sum_over_an_idx() -> None:
    index = sp.Idx("i", 2)
    statement = read_problem(sp.Sum(A[index] * 0.5, index))
    assert statement.variables == (A[0], A[1])
    assert unrolled(statement.expressions[0]) == A[0] / 2 + A[1] / 2


def test_param_in_a_limit_is_put_in_there_only() -> None:
    statement = read_problem("Sum(v[i]/n, (i, 1, n))", params={"n": 2})
    assert (statement.expressions, statement.variables) == ((sp.Sum(V[i] / n, (i, 1, 2)),), (V[1], V[2]))


@pytest.mark.parametrize(("text", "first"), [("Sum(a[i]*x^i, (i, 0, 1))", 0), (r"\sum_{i=1}^2 a_i x^i", 1)])
@pytest.mark.parametrize("params", [{"a": [5, 7]}, {A: np.array([5, 7])}, "a=[5, 7]", {A: sp.Matrix([5, 7])}])
def test_array_param_is_spread(text: str, first: int, params: object) -> None:
    statement = read_problem(text, params=params)
    assert (statement.params, statement.variables) == ({A[first]: 5, A[first + 1]: 7}, (x,))


def test_unrolled_respects_the_scope_of_counters() -> None:
    assert unrolled(sp.Sum(i * sp.Sum(x**i, (i, 0, i)), (i, 1, 2)) + i) == (1 + x) + 2 * (1 + x + x**2) + i
    assert unrolled(sp.Sum(x**j, (j, 1, i), (i, 0, 2))) == 2 * x + x**2


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (sp.Trace(M.T * M), sum(entry**2 for entry in M.as_explicit())),
        (sp.Determinant(M), M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0]),
        (u.T * u / 2, (u[0] ** 2 + u[1] ** 2) / 2),
        (u.T * sp.Matrix([[2, 0], [0, 0.5]]) * u, 2 * u[0] ** 2 + u[1] ** 2 / 2),
        (sp.Trace(M.inv()), (M[0, 0] + M[1, 1]) / (M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0])),
        (M.inv()[0, 0], M[1, 1] / (M[0, 0] * M[1, 1] - M[0, 1] * M[1, 0])),
        (sp.Trace(sp.HadamardProduct(M, M) + sp.Identity(2)), M[0, 0] ** 2 + M[1, 1] ** 2 + 2),
        (sp.sqrt(u.T * u), sp.sqrt(u[0] ** 2 + u[1] ** 2)),
        (sp.Poly(x**2 - 2), x**2 - 2),
        (sp.Matrix([[x**2]]), x**2),
        (sp.Lambda(x, x**2), x**2),
        (sp.Derivative(x**3, x), 3 * x**2),
    ],
)
def test_single_sympy_object(source: object, expected: sp.Expr) -> None:
    statement = read_problem(source)
    assert sp.simplify(statement.expressions[0] - expected) == 0
    assert not statement.is_sequence


def test_matrix_equation_with_matrix_params() -> None:
    statement = read_problem(sp.Eq(M * u, sp.ImmutableMatrix([1, 2])), u, {M: [[2, 0], [1, 3]]})
    assert statement.variables == (u[0], u[1])
    assert [expr.xreplace(statement.params) for expr in statement.expressions] == [2 * u[0] - 1, u[0] + 3 * u[1] - 2]


def test_two_symbols_with_one_name_stay_apart() -> None:
    other = sp.Symbol("x", positive=True)
    statement = read_problem(x + other**2)
    assert set(statement.variables) == {x, other}
    assert statement.notes == ("2 different symbols are named x",)
    with pytest.raises(SymoptError, match="Pass the SymPy symbol itself"):
        read_problem(x + other**2, "x")


def test_floats_become_the_decimals_they_are_written_as() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_problem(0.1 * x**2.0 + sp.Float("0.3", 50)).expressions == (x**2 / 10 + sp.Rational(3, 10),)
        assert exact_decimals(sp.Matrix([[0.5, x]])) == sp.Matrix([[sp.Rational(1, 2), x]])
        assert exact_decimals(sp.Piecewise((0.1, x < 0.2), (x, True))).args[0].cond == (x < sp.Rational(1, 5))


def test_rounded_floats_draw_one_warning_at_the_callers_line() -> None:
    with pytest.warns(SymoptWarning, match="rounded") as caught:
        read_problem(x * (1 / 3) + a * (2 / 3), params={a: 1 / 7})
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((lambda x: x,), "Python function"),
        ((np.sin,), "Python function"),
        ((sp.sin,), "without its argument"),
        ((sp.Function("f")(x) + 1,), "undefined function"),
        ((x > 4,), "not an equation"),
        ((sp.Ne(x, 4),), "not an equation"),
        ((x**2 == 9,), r"sympy\.Eq"),
        ((None,), "Pass a formula"),
        (({"x": 1},), "Pass a formula"),
        (([],), "empty"),
        ((x + sp.nan,), "NaN"),
        ((x / 0,), "infinity"),
        ((sp.Sum(x**i, (i, 0, sp.oo)),), "finite"),
        ((A[i] + x,), "index"),
        ((sp.Trace(sp.MatrixSymbol("X", n, n)),), "size n in params"),
        ((x * y, "x, x"), "twice"),
        ((x * y, x + y), "symbol or its name"),
        ((x * y, "x+y"), "not a name"),
        ((x * y, []), "No variables"),
        ((x**2, sp.Symbol("x", real=True)), "assumptions"),
        ((x * a, x, {"c": 1}), "does not occur"),
        ((x * a, [x, a], {a: 1}), "both a variable and a parameter"),
        ((x * a, x, {a: None}), "value of a must be a number"),
        ((x * a, x, {a: float("nan")}), "NaN"),
        ((x * a, x, {a: 1, "a": 2}), "twice"),
        ((x * a, x, "a"), "name=value"),
        ((x * a, x, "a=0,5"), "decimal mark"),
        ((x * a, x, 3), "maps each name"),
        ((A[0] + A[5] * x, x, {A: [1, 2]}), "an entry for each"),
        ((M * u, u, {M: [1, 2]}), "2×2"),
    ],
)
def test_refusal(arguments: tuple[object, ...], cause: str) -> None:
    with pytest.raises(SymoptError, match=cause):
        read_problem(*arguments)


def test_deep_expression_needs_no_recursion() -> None:
    expr = x + 0.5
    for _ in range(3000):
        expr = sp.sin(expr, evaluate=False)
        hash(expr)
    statement = read_problem(expr)
    nodes = list(walk(statement.expressions))
    assert (statement.variables, len(nodes)) == ((x,), 3003)
    assert sp.Rational(1, 2) in nodes[:2]


@pytest.mark.parametrize("right", [sp.Integer(1), sp.Float(0.5)])
def test_deep_side_of_an_equation(right: sp.Expr) -> None:
    left = sp.Dummy("x")
    for _ in range(3000):
        left = sp.sin(left, evaluate=False)
    statement = read_problem(sp.Eq(left, right, evaluate=False))
    assert any(term is left for term in statement.expressions[0].args)


def test_shared_subexpressions_are_visited_once_and_after_their_arguments() -> None:
    expr = x
    for _ in range(200):
        expr = sp.Add(expr, expr, evaluate=False)
        hash(expr)
    nodes = list(walk([expr]))
    assert len(nodes) == 201
    assert all(later.args[0] is earlier for earlier, later in pairwise(nodes))
    assert read_problem(expr).expressions[0] is expr
