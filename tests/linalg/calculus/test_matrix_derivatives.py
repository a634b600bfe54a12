import pytest
import sympy as sp
from sympy import Determinant as det
from sympy import MatrixSymbol, Trace, log

from symopt.errors import SymoptError
from symopt.linalg.calculus import matrix_gradient, matrix_hessian
from symopt.linalg.calculus.numeric_check import check_derivative

m, n = sp.symbols("m n", integer=True, positive=True)
A, S, X, B = MatrixSymbol("A", m, n), *(MatrixSymbol(name, n, n) for name in "SXB")
x, a, f = MatrixSymbol("x", n, 1), MatrixSymbol("a", n, 1), MatrixSymbol("f", m, 1)
residual = A * x - f


@pytest.mark.parametrize(
    ("objective", "variable", "expected"),
    [
        (x.T * S * x, x, S * x + S.T * x),
        (residual.T * residual, x, 2 * A.T * residual),
        (log(det(X)), X, X.I.T),
        ((x.T * S * x)[0, 0], x, S * x + S.T * x),
        ((residual.T * residual)[0, 0], x, 2 * A.T * residual),
        ((x.T * x) ** 2, x, 4 * Trace(x.T * x) * x),
        (det(X), X, det(X) * X.I.T),
        (3 * Trace(X.T * X) + 2 * Trace(B.T * X), X, 6 * X + 2 * B),
        (Trace(X.I), X, -X.I.T * X.I.T),
        (a.T * X * a, X, a * a.T),
        (Trace(B), X, sp.ZeroMatrix(n, n)),
        (0.5 * x.T * x, x, x),
    ],
)
def test_textbook_gradients(objective, variable, expected):
    assert (matrix_gradient(objective, variable) - expected).doit().expand() == sp.ZeroMatrix(*variable.shape)


def test_symmetric_matrices_and_hessians():
    objective = x.T * S * x / 2 - a.T * x
    assert matrix_gradient(objective, x, symmetric=S) == S * x - a
    assert matrix_hessian(objective, x, symmetric=[S]) == S
    assert matrix_hessian(residual.T * residual, x) == 2 * A.T * A
    assert matrix_hessian(a.T * x, x) == sp.ZeroMatrix(n, n)


u, row, P, Y = MatrixSymbol("u", 2, 1), MatrixSymbol("r", 1, 2), MatrixSymbol("P", 2, 2), MatrixSymbol("Y", 2, 2)
EXPLICIT = sp.ImmutableMatrix([[2, 1], [0, 3]])
VALUES = {
    u: sp.Matrix([3, 1]) / 4,
    row: sp.Matrix([[2, 5]]) / 7,
    P: sp.Matrix([[3, 1], [2, 5]]) / 2,
    Y: sp.Matrix([[4, 1], [-1, 2]]) / 3,
}


def by_entries(expression, matrices):
    """The expression worked out with ordinary matrices, which shares nothing with the rules under test."""
    if expression in matrices:
        return matrices[expression]
    if isinstance(expression, sp.Identity | sp.OneMatrix | sp.ZeroMatrix):
        return expression.as_explicit()
    if isinstance(expression, sp.MatrixBase):
        return expression.applyfunc(lambda entry: by_entries(entry, matrices))
    if not expression.args or isinstance(expression, sp.Lambda):
        return expression
    parts = [by_entries(part, matrices) for part in expression.args]
    rules = {
        "Trace": lambda M: M.trace(),
        "Determinant": lambda M: M.det(),
        "Transpose": lambda M: M.T,
        "Inverse": lambda M, _: M.adjugate() / M.det(),
        "MatPow": lambda M, p: M.applyfunc(lambda e: e**p) if M.shape == (1, 1) else M**p,
        "MatMul": lambda *factors: sp.prod(factors),
        "MatAdd": lambda *terms: sum(terms[1:], terms[0]),
        "MatrixElement": lambda M, i, j: M[i, j],
        "HadamardProduct": lambda M, N: M.multiply_elementwise(N),
        "ElementwiseApplyFunction": lambda function, M: M.applyfunc(function),
        "DiagMatrix": lambda M: sp.diag(*M),
    }
    if rule := rules.get(type(expression).__name__):
        return rule(*parts)
    return expression.func(*(part[0] if part.is_Matrix else part for part in parts))


@pytest.mark.parametrize(
    ("objective", "variable"),
    [
        (log(det(Y.T * Y + P)) * Trace(P * Y), Y),
        (Trace(P * Y.I * P.T * Y) / det(Y), Y),
        (Trace(Y**3) + Trace(P * Y**2) + Trace(Y**-2), Y),
        (sp.sqrt(Trace(Y.T * Y)) + sp.exp(-Trace(Y)) + Y[0, 1] ** 2, Y),
        (log(det(Y.I)) + u.T.as_explicit()[0] * Trace(Trace(Y) * Y), Y),
        (Trace(sp.HadamardProduct(Y, P) * Y), Y),
        (u.T * EXPLICIT * u, u),
        ((u.T * P * u)[0, 0], u),
        (sp.sqrt(u.T * u), u),
        (log(u.T * P * u), u),
        (Trace(u.T * P * u) / Trace(u.T * u), u),
        ((u.T * P * u) * (u.T * u).I, u),
        ((u.T * u) ** 2, u),
        (log(det(P + u * u.T)), u),
        (sp.OneMatrix(1, 2) * (P * u).applyfunc(lambda t: log(1 + sp.exp(t))), u),
        (log(1 - Trace(u.T * u)) + sp.Abs(Trace(row * u)), u),
        (sp.exp(Trace(row * P * row.T)), row),
    ],
)
def test_against_derivatives_by_entries(objective, variable):
    entries = sp.Matrix(*variable.shape, sp.symbols(f"e:{variable.rows * variable.cols}", real=True))
    point = dict(zip(entries, VALUES[variable], strict=True))
    scalar = by_entries(objective, VALUES | {variable: entries})
    scalar = scalar[0] if scalar.is_Matrix else scalar
    pairs = [(matrix_gradient, entries.applyfunc(scalar.diff))]
    if 1 in variable.shape:
        pairs.append((matrix_hessian, sp.hessian(scalar, list(entries))))
    for derivative, expected in pairs:
        assert (by_entries(derivative(objective, variable), VALUES) - expected.subs(point)).evalf().norm() < 1e-10


def test_large_fixed_size():
    v, M = MatrixSymbol("v", 5000, 1), MatrixSymbol("M", 5000, 5000)
    assert matrix_gradient(v.T * M * v, v) == M * v + M.T * v


@pytest.mark.parametrize("wrong", [X.I, sp.ZeroMatrix(n, n), X.I.T * sp.Rational(100001, 100000)])
def test_the_check_rejects_a_wrong_gradient(wrong):
    with pytest.raises(SymoptError, match="numerical check"):
        check_derivative(log(det(X)) + 10**30, wrong, X, [])


@pytest.mark.parametrize(
    ("objective", "variable", "cause"),
    [
        (S * x, x, "not a scalar"),
        ("x^T x", x, "SymPy expression"),
        (x.T * x, sp.Symbol("x"), "MatrixSymbol"),
        (x.T * x, MatrixSymbol("x", 3, 1), "another symbol named x"),
        (sp.Function("g")(Trace(X), 1), X, "unknown"),
        (Trace(X ** sp.Rational(1, 2)), X, "exponent"),
        (log(-1 - Trace(x.T * x)), x, "real and finite"),
    ],
)
def test_refusals(objective, variable, cause):
    with pytest.raises(SymoptError, match=cause):
        matrix_gradient(objective, variable)


def test_a_hessian_needs_a_vector():
    with pytest.raises(SymoptError, match="vector variable"):
        matrix_hessian(Trace(X), X)
