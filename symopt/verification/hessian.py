"""The kinds of stationary point, and what a Hessian in balls proves about them."""

from __future__ import annotations

from enum import StrEnum

import numpy as np
from flint import arb, arb_mat

from symopt.arithmetic import balls, elimination
from symopt.storage import stored
from symopt.verification.krawczyk import in_floats
from symopt.verification.system import DENSE_LIMIT

_ROUGH_BITS = 96
"""Enough for products with eigenvectors that are only float64 ones."""


@stored
class Kind(StrEnum):
    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    SADDLE = "saddle"
    DEGENERATE = "degenerate"


def kind_of(hessian: arb_mat) -> Kind | None:
    """The kind of stationary point that every symmetric matrix in a matrix of balls makes; `None` if unsure."""
    size = hessian.nrows()
    positive = _positive_by_dominance(hessian)
    if positive is None and size <= DENSE_LIMIT:
        signs = elimination.inertia(np.array(hessian.tolist(), object))
        positive = None if signs.flat else len(signs.positive)
    if positive is None:
        return None
    return Kind.MINIMUM if positive == size else Kind.SADDLE if positive else Kind.MAXIMUM


def _positive_by_dominance(hessian: arb_mat) -> int | None:
    """If VᵀHV is diagonally dominant, its diagonal has the signs of H's eigenvalues, by Gershgorin and Sylvester."""
    middle = in_floats(hessian)
    if not np.isfinite(middle).all():
        return None
    values, vectors = np.linalg.eigh(middle)
    if not values.all():
        return None
    with balls.precision(_ROUGH_BITS):
        basis = arb_mat((vectors / np.sqrt(np.abs(values))).tolist())
        rows = (basis.transpose() * (hessian * basis)).tolist()
        for index, row in enumerate(rows):
            others = sum((entry.abs_upper() for entry in (*row[:index], *row[index + 1 :])), arb(0))
            if not row[index].abs_lower() > others:
                return None
    return sum(row[index] > 0 for index, row in enumerate(rows))
