"""Eigenvalue iterations, against closed forms and LAPACK."""

import json
import math
import pickle
import runpy
from pathlib import Path

import flint
import mpmath
import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from typeset import assert_typesets

import symopt as so
from symopt import rendering
from symopt.document import Document

S = [[2, -1, 0], [-1, 2, -1], [0, -1, 2]]
SPECTRUM = [2 + sp.sqrt(2), sp.Integer(2), 2 - sp.sqrt(2)]
SWAP = [[0, 1], [1, 0]]
METHODS = ["shifted_qr", "power", "inverse", "rayleigh", "deflation", "orthogonal", "qr"]


def with_spectrum(values):
    basis, _ = np.linalg.qr(np.random.default_rng(len(values)).standard_normal((len(values), len(values))))
    matrix = basis * values @ basis.T
    return (matrix + matrix.T) / 2


def assert_eigenpairs(matrix, run, tolerance=1e-13):
    matrix, values, vectors = (np.array(array, float) for array in (matrix, run.eigenvalues, run.eigenvectors))
    assert run.success, run.message
    assert np.abs(matrix @ vectors - vectors * values).max() <= tolerance * np.abs(matrix).sum(axis=0).max()
    assert np.abs(vectors.T @ vectors - np.eye(len(values))).max() < tolerance


@pytest.mark.parametrize("digits", [None, 40])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_the_full_precision(method, digits):
    precisions = mpmath.mp.prec, flint.ctx.prec
    run = so.eigen(S, method, digits=digits, **({"x0": (1, -2, 1)} if method == "rayleigh" else {}))
    expected = {"power": SPECTRUM[:1], "rayleigh": SPECTRUM[:1], "inverse": SPECTRUM[2:]}.get(method, SPECTRUM)
    for value, exact in zip(run.eigenvalues, expected, strict=True):
        assert isinstance(value, mpmath.mpf if digits else float)
        assert abs(sp.Float(value, 60) - exact).evalf(60) < 10.0 ** -(digits or 14)
    assert_eigenpairs(S, run)
    assert len(run.iterates) == len(run.errors) == len(run.correct_digits) == run.steps + 1
    assert run.correct_digits[-1] >= (digits or 14)
    assert (mpmath.mp.prec, flint.ctx.prec) == precisions


@pytest.mark.parametrize(
    ("method", "options", "rate"),
    [
        ("power", {}, 3 / 4),
        ("power", {"shift": 1}, 2 / 3),
        ("inverse", {}, 1 / 2),
        ("inverse", {"shift": 2.2}, 1 / 4),
        ("orthogonal", {"count": 2}, 3 / 4),
        ("qr", {"qr": "gram_schmidt"}, 3 / 4),
    ],
)
def test_measured_and_predicted_rates(method, options, rate):
    run = so.eigen(with_spectrum([4.0, 3, 2, 1]), method, **options)
    assert run.predicted_rate == pytest.approx(rate)
    assert (run.order, run.rate) == (1, pytest.approx(rate, rel=1e-2))


@pytest.mark.parametrize("method", ["rayleigh", "shifted_qr"])
def test_cubic_convergence(method):
    assert so.eigen(S, method, digits=300).order == pytest.approx(3, abs=0.1)


def test_errors_are_distances_to_the_eigenvector():
    run = so.eigen([[-2, 0], [0, 1]], "power", x0=(1, 1), max_steps=10)
    assert run.errors == pytest.approx([2 * math.sin(math.atan(0.5**k) / 2) for k in range(11)])
    assert (run.status, run.success) == ("max_steps", False)


@pytest.mark.parametrize("qr", ["householder", "gram_schmidt"])
def test_qr_and_orthogonal_iteration_agree(qr):
    matrices, bases = (so.eigen(S, method, qr=qr, max_steps=6).iterates for method in ("qr", "orthogonal"))
    for matrix, basis in zip(matrices, bases, strict=True):
        assert matrix == pytest.approx(basis.T @ S @ basis, abs=1e-14)


@pytest.mark.parametrize("method", ["power", "inverse", "orthogonal", "qr"])
def test_equal_magnitudes_are_named(method):
    run = so.eigen(SWAP, method)
    assert not run.success
    assert run.status == ("stalled" if method == "qr" else "cycle")
    assert "1 and -1 have the same magnitude" in run.message


def test_a_shift_separates_equal_magnitudes():
    assert so.eigen(SWAP).eigenvalues == pytest.approx([1, -1])
    assert so.eigen(SWAP, "power", shift=-1).eigenvalues == pytest.approx([1])


def test_a_start_orthogonal_to_the_dominant_eigenvector_is_no_success():
    run = so.eigen("2 -1; -1 2", "power", x0=(1, 1))
    assert (run.status, run.success) == ("converged", False)
    assert "3 is larger in magnitude" in run.message
    assert so.eigen("2 -1; -1 2", "power").eigenvalues == pytest.approx([3])


def test_rayleigh_between_two_eigenvalues():
    assert "midway" in so.eigen(SWAP, "rayleigh", x0=(1, 0)).message


@pytest.mark.parametrize("digits", [None, 30])
def test_a_shift_that_is_an_eigenvalue(digits):
    run = so.eigen(S, "inverse", shift=2, digits=digits)
    assert_eigenpairs(S, run)
    assert float(run.eigenvalues[0]) == pytest.approx(2)
    assert "itself an eigenvalue" in run.message


@pytest.mark.parametrize(
    "options", [{}, {"method": "deflation"}, {"method": "orthogonal", "qr": "gram_schmidt"}, {"method": "qr"}]
)
@pytest.mark.parametrize("values", [[5.0, 5, 2, 2, -1], [3.0, 0, 0], [0.0, 0], [7.0], [4e200, 1e200], [4e-200, 1e-200]])
def test_repeated_singular_and_extreme_matrices(values, options):
    matrix = with_spectrum(values)
    run = so.eigen(matrix, **options)
    assert_eigenpairs(matrix, run)
    assert run.eigenvalues == pytest.approx(values, abs=1e-13 * values[0])


def test_small_eigenvalues_have_all_their_digits():
    hilbert = sp.Matrix(18, 18, lambda i, j: sp.Rational(1, i + j + 1))
    product = sp.prod(sp.Float(value, 60) for value in so.eigen(hilbert, digits=30).eigenvalues)
    assert abs(product / hilbert.det() - 1) < 1e-29
    assert list(so.eigen(np.ones((3, 3), int), digits=30).eigenvalues) == [3, 0, 0]


def test_rayleigh_with_deflation_keeps_tiny_entries():
    matrix = "2 2 0 -2 4 -2; 2 0 -4 0 0 0; 0 -4 -4 0 0 2; -2 0 0 0 3 -1; 4 0 0 3 0 -3; -2 0 2 -1 -3 0"
    assert so.eigen(matrix, "rayleigh", count=4, digits=20, x0=(1, 0, 1, 1, 0, 0)).success


def test_a_larger_matrix_against_lapack():
    matrix = np.random.default_rng(0).standard_normal((60, 60))
    run = so.eigen(matrix + matrix.T)
    assert_eigenpairs(matrix + matrix.T, run)
    assert run.eigenvalues == pytest.approx(sorted(np.linalg.eigvalsh(matrix + matrix.T), key=abs, reverse=True))


def test_sparse_matrices():
    size = 3000
    path = scipy.sparse.diags_array([-np.ones(size - 1), np.full(size, 2.0), -np.ones(size - 1)], offsets=[-1, 0, 1])
    lowest = so.eigen(path, "inverse", count=2)
    assert lowest.success
    assert lowest.eigenvalues == pytest.approx([2 - 2 * math.cos(k * math.pi / (size + 1)) for k in (2, 1)], rel=1e-8)
    dominant = so.eigen(scipy.sparse.diags_array(np.r_[9.0, -6, np.linspace(0, 1, size)]), "power")
    assert (*dominant.eigenvalues, dominant.predicted_rate, dominant.rate) == pytest.approx((9, 2 / 3, 2 / 3), rel=1e-3)


def test_tol_bounds_the_residual():
    rough, full = so.eigen(S, "power", tol=1e-4), so.eigen(S, "power")
    assert 1e-6 < rough.residual <= 1e-4
    assert rough.success and rough.steps < full.steps


@pytest.mark.parametrize(
    ("matrix", "keywords", "cause"),
    [
        ("1 2; 3 4", {}, "not symmetric"),
        (np.triu(np.ones((30, 30))), {}, "not symmetric"),
        ("1 2 3; 4 5 6", {}, "square"),
        ("a 1; 1 a", {}, "symbols"),
        ("2 i; -i 2", {}, "Hermitian"),
        (S, {"method": "powr"}, "Did you mean power"),
        (S, {"shift": 1}, "no option 'shift'"),
        (S, {"method": "power", "x0": (0, 0, 0)}, "not all zero"),
        (S, {"method": "power", "x0": (1, 1)}, "3 entries"),
        (S, {"method": "power", "count": 4}, "only 3"),
        (S, {"tol": -1}, "tol"),
    ],
)
def test_bad_input(matrix, keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.eigen(matrix, **keywords)


def test_results_print_and_pickle(tmp_path):
    runs = [so.eigen(S, method) for method in METHODS] + [so.eigen(S, digits=80), so.eigen(SWAP, "qr")]
    runs += [so.eigen(S, "inverse", shift=0.5), so.eigen(with_spectrum(np.arange(30.0)))]
    for run in runs:
        assert json.loads(json.dumps(run.to_dict()))["format"] == 1
        assert len(run.table().to_dict()["rows"]) == run.steps + 1
    assert pickle.loads(pickle.dumps(runs[1])).to_dict() == runs[1].to_dict()
    blocks = [block for run in runs for block in run.document().blocks]
    assert_typesets(rendering.latex(Document("Eigenvalues", blocks), standalone=True), tmp_path)


def test_spectral_clustering_finds_the_disc():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "spectral_clustering.py"))
    image, disc = example["noisy_disc"]()
    side, _ = example["split"](image)
    assert max((side == disc).mean(), (side != disc).mean()) > 0.98


def test_an_order_from_three_errors_alone_is_not_reported():
    generator = np.random.default_rng(0)
    halves = [generator.integers(-5, 6, (size, size)) for size in (3, 3, 3, 4, 4, 5, 5, 6, 8, 10)]
    orders = [so.eigen(half + half.T).order for half in halves]
    assert all(order is None or abs(order - 3) < 0.6 for order in orders)


def test_the_residual_is_that_of_the_pair_that_is_returned():
    A = [[4, 1, 2], [1, 3, 0], [2, 0, -6]]
    run = so.eigen(A, "rayleigh", digits=60)
    with mpmath.workdps(200):
        v = mpmath.matrix(run.eigenvectors[:, 0].tolist())
        assert abs(run.residual / mpmath.norm(mpmath.matrix(A) * v - run.eigenvalues[0] * v) - 1) < 1e-3
