"""`eigen`: from what users pass to an `EigenRun`."""

from __future__ import annotations

import difflib

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector
from symopt.compiler import constants
from symopt.document import counted
from symopt.errors import SymoptError
from symopt.linalg.eigen.algorithms import ALGORITHMS
from symopt.linalg.eigen.factorizations import FACTORIZATIONS
from symopt.linalg.eigen.loop import Plan
from symopt.linalg.eigen.matrix import Symmetric, read_symmetric
from symopt.linalg.eigen.result import EigenRun
from symopt.methods import options
from symopt.reading import read_digits, read_matrix, read_number, read_numbers

_MOST_ROWS_FOR_QR = 1000


def eigen(
    A: object,
    method: str = "shifted_qr",
    *,
    digits: int | None = None,
    tol: object = None,
    max_steps: int | None = None,
    **method_options: object,
) -> EigenRun:
    """Eigenvalues and eigenvectors of a real symmetric matrix, by a textbook iteration.

    Args:
        A: nested lists, an array, a SymPy or SciPy sparse matrix, or text such as "2 -1; -1 2".
        method: `shifted_qr`, `power`, `inverse`, `rayleigh`, `deflation`, `orthogonal` or `qr`.
        digits: run to this many digits, with `mpmath.mpf` results.
        tol: stop once the residual ‖Av − λv‖ is at most this. Left out, the run goes to the full precision.
        max_steps: the step limit. Left out, it follows the precision, the method and the size.
        **method_options: `x0`, the start; `shift`, for `power` and `inverse`; `count`, how many eigenpairs to find;
            and `qr`, which is "householder" or "gram_schmidt".
    """
    name = _chosen("shifted_qr" if method is None else method, list(ALGORITHMS), "method")
    given = {option: value for option, value in method_options.items() if value is not None}
    own = ALGORITHMS[name].options
    for option in given:
        if option not in own:
            valid = f"Its options are: {', '.join(own)}." if own else "It takes no options."
            users = ", ".join(other for other, algorithm in ALGORITHMS.items() if option in algorithm.options)
            hint = f" That one is for {users}." if users else ""
            raise SymoptError(f"The method {name} has no option {option!r}. {valid}{hint}")
    matrix = read_symmetric(A, in_digits=digits is not None)
    start = _read_start(given["x0"], matrix, name) if "x0" in given else None
    count = _read_count(given.get("count"), matrix, name, start)
    shift = read_number(given.get("shift", 0), "shift", warn=digits is not None)
    if not shift.is_real:
        raise SymoptError(f"The shift must be a real number, not {shift}.")
    return EigenRun(
        Plan(
            matrix,
            name,
            None if digits is None else read_digits(digits),
            count,
            start,
            shift,
            _chosen(given.get("qr", "householder"), list(FACTORIZATIONS), "QR factorization"),
            None if tol is None else constants.log2_tolerance(tol),
            None if max_steps is None else options.whole(0)("max_steps", max_steps),
        )
    )


def _chosen(name: object, names: list[str], what: str) -> str:
    spelled = options.as_name(str(name)).replace("–", "_")
    if spelled in names:
        return spelled
    close = difflib.get_close_matches(spelled, names, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise SymoptError(f"There is no {what} {name!r} for eigen.{hint} Choose from: {', '.join(names)}.")


def _read_start(x0: object, matrix: Symmetric, method: str) -> sp.ImmutableMatrix | Vector:
    """Columns: exact, or floats for a matrix of floats."""
    if isinstance(x0, np.ndarray) and x0.dtype.kind in "fiu" and x0.ndim in (1, 2) and not matrix.is_exact:
        start = np.array(x0, float).reshape(len(x0), -1)
        is_usable = np.isfinite(start).all() and start.any(axis=0).all()
    else:
        is_basis = method == "orthogonal"
        start = read_matrix(x0, warn=False) if is_basis else sp.ImmutableMatrix(read_numbers(x0, "start", warn=False))
        start = start.T if start.rows == 1 else start
        is_real = all(entry.is_number and entry.is_real for entry in start)
        is_usable = is_real and not any(start.col(k).is_zero_matrix for k in range(start.cols))
    if start.shape[0] != matrix.size or start.shape[1] > (matrix.size if method == "orthogonal" else 1):
        shape = "×".join(str(length) for length in start.shape if length > 1) or "1"
        raise SymoptError(f"The start needs {matrix.size} entries, one for each row of the matrix, not {shape}.")
    if not is_usable:
        raise SymoptError("The start must be a vector of real numbers that are not all zero.")
    return start


def _read_count(count: object, matrix: Symmetric, method: str, start: sp.ImmutableMatrix | Vector | None) -> int:
    size = matrix.size
    columns = start.shape[1] if method == "orthogonal" and start is not None else None
    if count is None:
        count = columns or (1 if ALGORITHMS[method].seeks_one else size)
    count = options.whole(1)("count", count)
    if count > size:
        raise SymoptError(f"count is {count}, but a matrix of {size} rows has only {size} eigenvalues.")
    if columns not in (None, count):
        raise SymoptError(f"count is {count}, but the start has {counted(columns, 'column')}.")
    if count > _MOST_ROWS_FOR_QR:
        raise SymoptError(
            f"eigen finds up to {_MOST_ROWS_FOR_QR:,} eigenvalues at once, and this matrix has {size:,}. "
            'For a few of them, use method="power" or "inverse" with count=.'
        )
    return count
