"""What a method may ask of the numbers it runs on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from symopt.arithmetic import balls, elimination

if TYPE_CHECKING:
    from mpmath import mpc, mpf
    from scipy.sparse import sparray

_Settled = TypeVar("_Settled")


class Scalar(Protocol):
    """A float, a complex, an `fmpq` or a ball, as the arithmetic decides. Times an array, it gives an array."""

    def __add__(self, other: Any, /) -> Scalar: ...
    def __radd__(self, other: Any, /) -> Scalar: ...
    def __sub__(self, other: Any, /) -> Scalar: ...
    def __rsub__(self, other: Any, /) -> Scalar: ...
    def __mul__(self, other: Any, /) -> Any: ...
    def __rmul__(self, other: Any, /) -> Any: ...
    def __truediv__(self, other: Any, /) -> Scalar: ...
    def __rtruediv__(self, other: Any, /) -> Any: ...
    def __pow__(self, other: int, /) -> Any: ...
    def __float__(self) -> float: ...
    def __neg__(self) -> Scalar: ...
    def __abs__(self) -> Scalar: ...
    def __lt__(self, other: Any, /) -> bool: ...
    def __le__(self, other: Any, /) -> bool: ...
    def __gt__(self, other: Any, /) -> bool: ...
    def __ge__(self, other: Any, /) -> bool: ...


Number: TypeAlias = "float | complex | Fraction | mpf | mpc"
"""A number as users get it."""
Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = "NDArray[Any] | sparray"
"""Sparse only in float64."""
Indices: TypeAlias = NDArray[np.intp]


class Arithmetic(ABC):
    """Conversion, linear algebra and tolerances for one kind of number.

    The defaults here serve arrays of objects. A singular linear system raises `ZeroDivisionError`.
    """

    bits: int
    """The precision that a run aims for."""
    digits: int | None = None
    is_exact = False
    is_complex = False
    dtype: Any = object

    @abstractmethod
    def from_rational(self, value: fmpq) -> Scalar: ...

    @abstractmethod
    def from_ball(self, ball: balls.Ball) -> Scalar: ...

    @abstractmethod
    def export(self, value: Scalar) -> Number:
        """The number as users get it: a float, a `Fraction` or an `mpf`."""

    @abstractmethod
    def magnitude(self, vector: Vector) -> float:
        """log₂ of the 2-norm, which unlike the norm fits a float at any precision; NaN if an entry is not finite."""

    @abstractmethod
    def solve(self, matrix: Matrix, vector: Vector) -> Vector: ...

    def log2(self, value: Scalar) -> float:
        """log₂ of the absolute value."""
        return self.magnitude(self.vector([value]))

    def imported(self, value: Number) -> Scalar:
        """The way back from `export`."""
        return self.from_ball(balls.to_ball(value))

    def export_vector(self, vector: Vector) -> Vector:
        return np.fromiter(map(self.export, vector), self.dtype, len(vector))

    def number(self, numerator: int, denominator: int = 1) -> Scalar:
        return self.from_rational(fmpq(numerator, denominator))

    def power_of_two(self, exponent: float) -> Scalar:
        return self.from_rational(fmpq(2) ** round(exponent))

    def vector(self, entries: Sequence[Scalar]) -> Vector:
        return np.fromiter(entries, self.dtype, len(entries))

    def matrix(self, shape: tuple[int, int], rows: Indices, columns: Indices, entries: Vector) -> Matrix:
        matrix = np.full(shape, self.number(0), self.dtype)
        matrix[rows, columns] = entries
        return matrix

    def diagonal(self, entries: Vector, like: Matrix | None = None) -> Matrix:
        """A diagonal matrix, stored the way `like` is."""
        indices = np.arange(len(entries))
        return Arithmetic.matrix(self, (len(entries), len(entries)), indices, indices, entries)

    def identity(self, size: int, like: Matrix | None = None) -> Matrix:
        return self.diagonal(self.vector([self.number(1)] * size), like)

    def scaled(self, matrix: Matrix, scale: Vector) -> Matrix:
        """DAD for the diagonal matrix D of `scale`."""
        return matrix * scale * scale[:, None]

    def working(self) -> AbstractContextManager[object]:
        """The context in which these numbers are computed with."""
        return nullcontext()

    def settle(self, value: _Settled) -> _Settled:
        """Drop any error bounds from a number or an array, so that they do not pile up from step to step."""
        return value

    def accurately(self, compute: Callable[[], tuple[Vector, ...]]) -> tuple[Vector, ...]:
        """The settled result of `compute`, which is repeated at a higher precision where digits cancel."""
        return compute()

    def is_finite(self, array: Matrix) -> bool:
        return not np.isnan(self.magnitude(np.ravel(array)))

    def sqrt(self, value: Any) -> Scalar:
        return value.sqrt()

    def norm(self, vector: Vector) -> Scalar:
        return self.sqrt(sum(abs(entry) * abs(entry) for entry in self.settle(vector)))

    def adjoint(self, matrix: Matrix) -> Matrix:
        return matrix.conj().T if self.is_complex else matrix.T

    def fit(self, matrix: Matrix, vector: Vector) -> Vector:
        """The least-squares solution of an overdetermined system of full rank."""
        adjoint = self.adjoint(matrix)
        return self.solve(adjoint @ matrix, adjoint @ vector)

    def solve_definite(self, matrix: Matrix, vector: Vector) -> Vector | None:
        """The solution for a symmetric matrix, or `None` unless that is positive definite."""
        if not elimination.is_positive_definite(matrix, self.settle):
            return None
        try:
            return self.solve(matrix, vector)
        except ZeroDivisionError:
            return None

    def spectrum(self, matrix: Matrix, hint: Vector | None = None) -> tuple[Vector, Matrix]:
        """Ascending eigenvalues and orthonormal eigenvectors of a symmetric matrix.

        For a large sparse matrix they are those of its restriction to a small subspace that holds `hint`.
        """
        return elimination.jacobi(self.settle(matrix), self.bits + 32)
