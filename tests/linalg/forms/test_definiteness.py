import json
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from typeset import assert_typesets

from symopt import rendering
from symopt.document import Document
from symopt.errors import SymoptError
from symopt.linalg.forms import definiteness, definiteness_kind

pytestmark = pytest.mark.filterwarnings("ignore::symopt.errors.SymoptWarning")
R, root = sp.Rational, sp.sqrt
a, b, c = sp.symbols("a b c")
SECOND_DIFFERENCE = sp.Matrix([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])


def hilbert(n):
    return sp.Matrix(n, n, lambda i, j: R(1, i + j + 1))


def as_array(matrix):
    return np.array(sp.Matrix(matrix).evalf(), dtype=complex)


def test_second_difference_matrix():
    result = definiteness("2 -1 0; -1 2 -1; 0 -1 2")
    assert result.kind == "positive_definite"
    assert result.minors == [2, 3, 4]
    assert result.pivots == [2, R(3, 2), R(4, 3)]
    assert result.eigenvalues == [2 + root(2), 2, 2 - root(2)]
    assert result.ldl[0] == sp.Matrix([[1, 0, 0], [R(-1, 2), 1, 0], [0, R(-2, 3), 1]])
    assert result.cholesky * result.cholesky.T == SECOND_DIFFERENCE
    assert (result.norm, result.condition_number, result.witness) == (2 + root(2), 3 + 2 * root(2), None)


@pytest.mark.parametrize(
    ("matrix", "kind"),
    [
        ([[0, 0], [0, -1]], "negative_semidefinite"),
        ([[0, 1], [1, 0]], "indefinite"),
        ([[0, sp.I], [-sp.I, 0]], "indefinite"),
        ([[2, 3, 4], [3, 5, 7], [4, 7, 10]], "positive_semidefinite"),
        ([[1, 1, 1], [1, 1, 1], [1, 1, 0]], "indefinite"),
        ([[0]], "positive_semidefinite"),
        ([[-3]], "negative_definite"),
        ([[0.1, 0.3], [0.3, 0.9]], "positive_semidefinite"),
        ([[1, 1], [1, 1 + R(1, 10**60)]], "positive_definite"),
        ([[1, root(2)], [root(2), 2]], "positive_semidefinite"),
        ([[1, 1 + root(2)], [1 + root(2), 3 + 2 * root(2)]], "positive_semidefinite"),
        ([[sp.pi, 3], [3, sp.E]], "indefinite"),
        ([[sp.sin(1) ** 2 + sp.cos(1) ** 2, 1], [1, 1]], "positive_semidefinite"),
        ([[a**2 + 1, a], [a, 1]], "positive_definite"),
        ([[a**2, a], [a, 1]], "positive_semidefinite"),
        ([[-(a**2) - a - 1, 0], [0, -1]], "negative_definite"),
        ([[1, a], [a, -1]], "indefinite"),
        ([[sp.cos(a), sp.sin(a)], [sp.sin(a), -sp.cos(a)]], "indefinite"),
        ([[0, a], [a, 0]], "conditional"),
        ([[a**2, 0], [0, 1]], "conditional"),
        ([[a, b], [sp.conjugate(b), c]], "conditional"),
        ([[a, sp.I * b], [-sp.I * b, a]], "conditional"),
    ],
)
def test_verdicts(matrix, kind):
    result = definiteness(matrix)
    assert result.kind == definiteness_kind(sp.Matrix(matrix)) == kind
    assert json.loads(rendering.render(result, "json"))["kind"] == kind
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@st.composite
def hermitian_matrices(draw):
    n = draw(st.integers(1, 4))
    entries = st.sampled_from([0, 0, 0, 1, -1, 2, *([sp.I, 1 - sp.I] if draw(st.booleans()) else [])])
    square = sp.Matrix(n, n, draw(st.lists(entries, min_size=n * n, max_size=n * n)))
    return draw(st.sampled_from([square + square.H, square.H * square, -square.H * square])).expand()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(hermitian_matrices())
@example(sp.Matrix([[0, 1], [1, 0]]))
@example(sp.Matrix([[0, sp.I, 2], [-sp.I, 0, 1], [2, 1, 0]]))
@example(sp.Matrix([[0, 0, 1, 2], [0, 0, 3, 1], [1, 3, 0, 0], [2, 1, 0, 0]]))
def test_every_part_agrees_with_numpy(matrix):
    result, array = definiteness(matrix), as_array(matrix)
    values = np.linalg.eigvalsh(array)[::-1]
    signs = set(np.sign(values.round(9)))
    side = "negative" if -1 in signs else "positive"
    assert result.kind == ("indefinite" if {1, -1} <= signs else f"{side}_{'semi' * (0 in signs)}definite")
    assert np.allclose(as_array(result.eigenvalues).ravel(), values)
    assert np.allclose(
        as_array(result.minors).ravel(), [np.linalg.det(array[:k, :k]) for k in range(1, len(array) + 1)]
    )
    vectors = as_array(result.eigenvectors)
    assert np.allclose(vectors.conj().T @ vectors, np.eye(len(array)))
    assert np.allclose(array @ vectors, vectors * values)
    squares = [(complex(square.pivot), as_array(square.row)) for square in result.reduction.squares]
    assert np.allclose(sum(pivot * row.conj() @ row.T for pivot, row in squares), array)
    if result.ldl:
        lower, diagonal = map(as_array, result.ldl)
        assert np.allclose(np.tril(lower) @ diagonal @ lower.conj().T, array)
    if -1 not in signs:
        assert np.allclose(np.linalg.matrix_power(as_array(result.square_root), 2), array)
    if signs != {1}:
        energy = (result.witness.H * matrix * result.witness)[0].expand()
        assert any(result.witness) and (energy < 0 if -1 in signs else energy == 0)


def test_conditions_on_symbols():
    assert definiteness([[a, b], [b, c]]).condition == sp.And(a > 0, a * c - b**2 > 0)
    assert definiteness([[1, b], [b, 9]]).condition == sp.And(b > -3, b < 3)
    assert definiteness([[2, -1, a], [-1, 2, -1], [a, -1, 2]]).condition == sp.And(a > -1, a < 2)
    assert definiteness([[a, 1], [1, -a]]).condition == sp.false


def test_entries_of_thousands_of_digits():
    result = definiteness([[10**5000, 1], [1, R(1, 10**4000)]])
    assert abs(result.eigenvalues[1] * 10**4000 - 1) < 1e-25
    assert "1e5000" in str(result)


def test_hermitian_example():
    assert definiteness("2, 3-3i; 3+3i, 5").eigenvalues == [8, -1]


def test_small_eigenvalues_keep_their_digits():
    # The reciprocal of the largest eigenvalue of the inverse, which floating point finds accurately.
    largest = np.linalg.eigvalsh(np.array(hilbert(20).inv(), dtype=float))[-1]
    assert float(definiteness(hilbert(20)).eigenvalues[-1]) == pytest.approx(1 / largest, rel=1e-12, abs=0)


def test_floats_that_are_symmetric_up_to_rounding():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((20, 20)))[0]
    result = definiteness(rotation @ np.diag(np.arange(1.0, 21)) @ rotation.T)
    assert result.kind == "positive_definite"
    assert np.allclose(np.array(result.eigenvalues, dtype=float), np.arange(20, 0, -1))
    assert "up to rounding" in str(result)


def test_many_unrelated_irrational_entries():
    matrix = sp.Matrix(6, 6, lambda i, j: root(sp.prime(1 + (i + 1) * (j + 1))))
    result = definiteness(matrix)
    assert result.kind == "indefinite"
    assert result.pivots[-1].is_Float
    assert np.allclose(as_array(result.eigenvalues).ravel(), np.linalg.eigvalsh(as_array(matrix))[::-1])
    assert complex(result.minors[-1]) == pytest.approx(np.linalg.det(as_array(matrix)))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ("1 2; 3 4", r"not symmetric: entry \(1, 2\) is 2, but entry \(2, 1\) is 3"),
        ([[1, R(1, 10**20)], [0, 1]], "not symmetric"),
        ([[1, sp.I], [sp.I, 1]], "not Hermitian"),
        ([[sp.I]], "not real"),
        ("1 2 3; 4 5 6", "not square"),
        (np.eye(151), "at most 150"),
    ],
)
def test_refusals(matrix, cause):
    with pytest.raises(SymoptError, match=cause):
        definiteness(matrix)


def test_write_up_shows_the_steps():
    text = str(definiteness(SECOND_DIFFERENCE))
    for step in ("λ^3 - 6*λ^2 + 10*λ - 4", "2*2 - (-1)*(-1) = 3", "2*(x1 - x2/2)^2 + (3/2)*(x2 - 2*x3/3)^2"):
        assert step in text


@pytest.mark.parametrize("standalone", [True, False])
def test_write_ups_typeset(standalone, tmp_path):
    matrices = [SECOND_DIFFERENCE, "a b; b c", "2, 3-3i; 3+3i, 5", "0 1; 1 0", "0 0; 0 -1", hilbert(6), hilbert(12)]
    blocks = [block for matrix in matrices for block in definiteness(matrix).document().blocks]
    assert_typesets(rendering.latex(Document("Matrices", blocks), standalone=standalone), tmp_path)
