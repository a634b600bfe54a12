"""Dense linear algebra on arrays of balls or fractions, where FLINT has no routine for it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, arb_mat

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls

_MAX_SWEEPS = 60
_WELL_KNOWN = 8
"""Among entries known to this many bits, the largest makes the best pivot."""


def solve(matrix: Balls, vector: Balls) -> Balls:
    """An enclosure of the solution. Raises `ZeroDivisionError` unless the matrix is certainly regular."""
    if len(vector) == 1:
        if matrix[0, 0].contains(0):
            raise ZeroDivisionError
        return balls.array([vector[0] / matrix[0, 0]])
    kind = acb_mat if any(isinstance(entry, acb) for entry in (*vector, *matrix.flat)) else arb_mat
    # Plain elimination is several times faster than preconditioning, and the caller makes up for lost bits.
    solution = kind(matrix.tolist()).solve(kind(len(vector), 1, vector.tolist()), algorithm="lu")
    return balls.array(solution.entries())


def eliminate(work: Balls, size: int) -> list[tuple[int, int]]:
    """Eliminate in place within the first `size` columns, for as long as some entry is certainly not zero.

    Returns the row and column of each pivot.
    """
    rows, columns, pivots = list(range(size)), list(range(size)), []
    while candidates := [
        (min(entry.rel_accuracy_bits(), _WELL_KNOWN), balls.log2(entry), i, j)
        for i in rows
        for j in columns
        if not (entry := work[i, j]).contains(0)
    ]:
        *_, row, column = max(candidates)
        rows.remove(row)
        columns.remove(column)
        pivots.append((row, column))
        for other in rows:
            if not work[other, column].is_zero():
                work[other] = work[other] - work[row] * (work[other, column] / work[row, column])
    return pivots


def solve_deficient(matrix: Balls, vector: Balls) -> tuple[Balls, int]:
    """A solution of a system of any positive rank, with the free unknowns at zero, and that rank.

    Raises `ZeroDivisionError` if most of the right-hand side lies outside the range of the matrix.
    """
    size = len(vector)
    work = np.column_stack([matrix, vector])
    pivots = eliminate(work, size)
    left_over = np.delete(work[:, size], [row for row, _ in pivots])
    if not pivots or balls.magnitude(balls.midpoints(left_over)) > balls.magnitude(vector) - 1:
        raise ZeroDivisionError
    solution = balls.array([arb(0)] * size)
    for row, column in reversed(pivots):
        solution[column] = (work[row, size] - work[row, :size] @ solution) / work[row, column]
    return solution, len(pivots)


def is_positive_definite(matrix: Balls, settle: Callable[[Balls], Balls]) -> bool:
    while len(matrix):
        if not matrix[0, 0] > 0:
            return False
        matrix = settle(matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:] / matrix[0, 0]))
    return True


@dataclass(frozen=True)
class Inertia:
    """Directions v on which vᵀAv is certainly positive, certainly negative, or cannot be told from zero."""

    positive: list[Balls]
    negative: list[Balls]
    flat: list[Balls]


def inertia(matrix: Balls) -> Inertia:
    """Diagonalize a symmetric matrix of balls by congruence, for as long as a pivot's sign is certain."""
    size = len(matrix)
    work = matrix.copy()
    basis = np.array([[arb(int(i == j)) for j in range(size)] for i in range(size)], object)
    remaining = list(range(size))
    result = Inertia([], [], [])

    def add_multiple(target: int, source: int, factor: Ball | int) -> None:
        basis[target] = basis[target] + basis[source] * factor
        work[target] = work[target] + work[source] * factor
        work[:, target] = work[:, target] + work[:, source] * factor

    while remaining:
        certain = [i for i in remaining if not work[i, i].contains(0)]
        if not certain:
            pair = next(((i, j) for i, j in itertools.combinations(remaining, 2) if not work[i, j].contains(0)), None)
            if pair is None:
                break
            add_multiple(*pair, 1)
            if work[pair[0], pair[0]].contains(0):
                break
            certain = [pair[0]]
        pivot = -max((balls.log2(work[i, i]), -i) for i in certain)[1]
        remaining.remove(pivot)
        (result.positive if work[pivot, pivot] > 0 else result.negative).append(balls.midpoints(basis[pivot]))
        for other in remaining:
            if not work[other, pivot].is_zero():
                add_multiple(other, pivot, (-work[other, pivot] / work[pivot, pivot]).mid())
    result.flat.extend(balls.midpoints(basis[i]) for i in remaining)
    return result


def jacobi(matrix: Balls, bits: int) -> tuple[Balls, Balls]:
    """Ascending eigenvalues and orthonormal eigenvectors (columns) of a real symmetric matrix, by rotations."""
    size = len(matrix)
    # Each row holds a row of the matrix and one of the transposed eigenvectors, which rotate together.
    work = np.array([[*matrix[i], *(arb(int(i == j)) for j in range(size))] for i in range(size)], object)
    negligible = balls.magnitude(matrix.flat) - bits
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for p, q in itertools.combinations(range(size), 2):
            if balls.log2(work[p, q]) > negligible:
                _rotate(work, p, q)
                rotated = True
        if not rotated:
            break
    order = sorted(range(size), key=lambda i: work[i, i])
    return balls.array(work[i, i] for i in order), work[order, size:].T


def _rotate(work: Balls, p: int, q: int) -> None:
    off, first, second = work[p, q], work[p, p], work[q, q]
    slope = ((second - first) / (2 * off)).mid()
    tangent = (-1 if slope < 0 else 1) / (abs(slope) + (slope * slope + 1).sqrt())
    cosine = (tangent * tangent + 1).rsqrt()
    sine = tangent * cosine
    upper, lower = work[p] * cosine - work[q] * sine, work[p] * sine + work[q] * cosine
    upper[p], upper[q], lower[p], lower[q] = first - tangent * off, arb(0), arb(0), second + tangent * off
    work[p], work[q] = balls.midpoints(upper), balls.midpoints(lower)
    work[:, p], work[:, q] = work[p, : len(work)].copy(), work[q, : len(work)].copy()
