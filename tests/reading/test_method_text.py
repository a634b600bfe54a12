"""The text of iterative methods."""

import pickle

import pytest
import sympy as sp

import symopt as so
from symopt.errors import SymoptError
from symopt.reading import FunctionAt, MethodText, read_method

x, y, beta = sp.symbols("x y beta")
f, df, d2f = (FunctionAt(order, x) for order in range(3))


@pytest.mark.parametrize(
    "text",
    [
        "y = x - f(x)/f'(x); y - f(y)/f'(x)",
        "y = x - f/f′\nx = y - f(y)/f′(x)",
        "y <- x - f(x)/df(x), x ← y - f(y)/f^(1)(x)",
        "yₖ = xₖ − f(xₖ)/f’(xₖ); xₖ₊₁ = yₖ − f(yₖ)/f’(xₖ)",
        r"y_n = x_n - \frac{f(x_n)}{f'(x_n)}, \quad x_{n+1} = y_n - \frac{f(y_n)}{f^{\prime}(x_n)}",
        "y[k] = x[k] - f(x[k])/f'(x[k]); x[k+1] = y[k] - f(y[k])/f'(x[k])",
        "y^{(k)} = x^{(k)} - f(x^{(k)})/f'(x^{(k)}); x^{(k+1)} = y^{(k)} - f(y^{(k)})/f'(x^{(k)})",
    ],
)
def test_traub(text: str) -> None:
    method = read_method(text)
    assert method == MethodText(((y, x - f / df),), y - FunctionAt(0, y) / df, ())
    assert pickle.loads(pickle.dumps(method)) == method


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f''(x)", d2f),
        ("f″(x)", d2f),
        ("f^{(4)}(x)", FunctionAt(4, x)),
        ("f⁽⁴⁾(x)", FunctionAt(4, x)),
        ("f^2(x)", f**2),
        ("2f(x)f'(x)^2", 2 * f * df**2),
        ("f(x + f(x))", FunctionAt(0, x + f)),
        ("f[x, 2x]", (FunctionAt(0, 2 * x) - f) / x),
        ("f[x, x, x]", d2f / 2),
    ],
)
def test_notation(text: str, expected: sp.Expr) -> None:
    assert read_method(text).result == expected


def test_a_definition_may_follow_its_use() -> None:
    expected = read_method("y = x - f(x)/f'(x); y - f(y)/f'(x)")
    assert read_method("x_{k+1} = y_k - f(y_k)/f'(x_k), where y_k = x_k - f(x_k)/f'(x_k)") == expected
    assert read_method("y - f(y)/f'(x) with y = x - f(x)/f'(x)") == expected


def test_parameters_are_the_names_left_over() -> None:
    assert read_method("y = x - f(x); y - beta f(y)").parameters == (beta,)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x - g(x)", "not a known function"),
        ("x^2", "never uses f"),
        ("z - f(z)", "iterate"),
        ("y = z; z = f(x); y", "before the step"),
        ("y = f(x); y = 2y; y", "already has a value"),
        ("x = x - f(x); x - f(x)", "already has a value"),
        ("f(x); x", "name = formula"),
        ("x_k - f(x_{k+2})", "one step ahead"),
        ("x - f(x, x)", "one argument"),
        ("x - f^(999)(x)", "limit"),
        ("", "empty"),
    ],
)
def test_refusal(text: str, cause: str) -> None:
    with pytest.raises(SymoptError, match=cause):
        read_method(text)


def test_an_integral_sign_is_refused_where_its_differential_would_be_a_name():
    with pytest.raises(SymoptError, match="integral sign"):
        read_method("x - f(x)/∫_0^1 t dt")
    with pytest.raises(SymoptError, match="integral sign"):
        so.Objective(r"x^T A x + \int_0^1 t dt")
