"""What a formula may ask of its problem."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np
import sympy as sp

from symopt.arithmetic import Matrix, Scalar, Vector, factors, sparse
from symopt.errors import SymoptError
from symopt.methods.record import Found, Name, Record, Test
from symopt.methods.status import Breakdown

if TYPE_CHECKING:
    from symopt.compiler.model import Model
    from symopt.methods.descent import Descent
    from symopt.methods.weights import Weight

_NEEDS_NUMBERS = "This method decides as it runs, so it needs numbers."


class Operand(Protocol):
    """What a formula computes with: a number, a vector or a matrix, of floats, balls, symbols, terms or graph nodes."""

    def __add__(self, other: Any, /) -> Any: ...
    def __radd__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def __rsub__(self, other: Any, /) -> Any: ...
    def __mul__(self, other: Any, /) -> Any: ...
    def __rmul__(self, other: Any, /) -> Any: ...
    def __truediv__(self, other: Any, /) -> Any: ...
    def __pow__(self, other: Any, /) -> Any: ...
    def __neg__(self) -> Any: ...


if TYPE_CHECKING:
    import typing_extensions

    T = typing_extensions.TypeVar("T", bound=Operand, default=Any)
else:
    # A default needs Python 3.13.
    T = TypeVar("T")


class Calculus(ABC, Generic[T]):
    """The problem as a formula sees it, on numbers, symbols, terms, series or graph nodes.

    `f(x)` is the function whose zero is sought: the left side of the equations, the gradient of an objective, or
    G(x) − x for a fixed point. `T` is what its points and matrices are. A formula serves all kinds, and leaves it open.
    """

    is_recording = False
    """Whether `note` keeps anything, so that a fast step need not work out what it would note."""
    keeps_operators = False
    """Whether a named product of matrices is to be formed, rather than applied to its vector factor by factor."""

    @abstractmethod
    def derivative(self, x: T, order: int = 1) -> T:
        """A derivative of `f`, in one variable; order 0 is `f` itself."""

    def __call__(self, x: T) -> T:
        return self.derivative(x, 0)

    def gradient(self, x: T) -> T:
        return self(x)

    def value(self, x: T) -> Operand:
        """The objective, or for equations the squared norm of the residual."""
        raise SymoptError("This method needs the objective's value, which is not known here.")

    def image(self, x: T) -> T:
        """G(x), for a fixed-point problem."""
        return x + self(x)

    # The defaults from here on are those of one variable, where vectors and matrices are numbers.

    def jacobian(self, x: T) -> T:
        return self.derivative(x)

    def hessian(self, x: T) -> T:
        return self.jacobian(x)

    def solve(self, matrix: T, vector: T) -> T:
        return vector / matrix

    def solver(self, matrix: T) -> Callable[[T], T]:
        """`solve` for several right-hand sides, which may be matrices, from one factorization."""
        return functools.partial(self.solve, matrix)

    def times(self, matrix: T, vector: T) -> T:
        return matrix * vector

    def transpose(self, matrix: T) -> T:
        return matrix

    def divided_difference(self, x: T, y: T) -> T:
        """A matrix [x, y; F] that takes x − y to F(x) − F(y)."""
        return (self(x) - self(y)) / (x - y)

    def second_along(self, x: T, vector: T) -> T:
        """The matrix F″(x)v."""
        return self.derivative(x, 2) * vector

    def norm(self, vector: T, is_squared: bool = False) -> Operand:
        return vector * vector if is_squared else self.function("Abs", vector)

    def scalar(self, value: T) -> Operand:
        """A constant or a function's value as a number, where it came as a vector of one entry."""
        return value

    def dot(self, a: T, b: T) -> Operand:
        return a * b

    def midpoint(self, a: T, b: T) -> T:
        return (a + b) / 2

    def outer(self, a: T, b: T) -> T:
        return a * b

    def conjugate(self, vector: T) -> T:
        """The complex conjugate, where the numbers may be complex."""
        return vector

    def as_matrix(self, value: Any, x: T) -> T:
        """A matrix as it is, and a number as that multiple of the identity."""
        return value

    def coordinate(self, vector: T, k: int) -> T:
        """The vector with zero in every place but the k-th, counted round and round."""
        return vector

    def entrywise(self, formula: Callable[..., T], *vectors: T) -> T:
        return formula(*vectors)

    def projection(self, a: T, b: T) -> Operand:
        """The multiple of `b` that is closest to `a`."""
        return a / b

    def residuals(self, x: T) -> tuple[T, T]:
        """The residuals of a least-squares problem and their Jacobian."""
        return self(x), self.jacobian(x)

    def fit(self, matrix: T, vector: T) -> T:
        """The least-squares solution of a linear system."""
        return self.solve(matrix, vector)

    def constant(self, value: sp.Expr) -> Operand:
        """An exact number that is not whole."""
        return value

    def named_constant(self, name: str, value: sp.Expr) -> Operand:
        """One that the rule writes as a letter."""
        return self.constant(value)

    def function(self, name: str, argument: T) -> T:
        """One of SymPy's functions of one argument, or `sqrt`."""
        return getattr(sp, name)(argument)

    def power(self, base: T, exponent: T) -> T:
        """The principal value, for an exponent that need not be whole."""
        return base**exponent

    def weight(self, weight: Weight, *arguments: T) -> T:
        """A function that the method leaves open."""
        raise weight.refusal()

    def if_zero(self, value: T, then: Callable[[], T], otherwise: Callable[[], T]) -> T:
        """A choice that is no decision of the method's: a number in general is not zero."""
        return then() if isinstance(value, int | sp.Integer) and value == 0 else otherwise()

    def let(self, name: str, value: T) -> T:
        """Name an intermediate result, which a derivation then shows as a step of its own."""
        return value

    @property
    def unrecorded(self) -> Calculus[T]:
        """This calculus, for evaluations that are no part of the rule."""
        return self

    def note(self, **details: object) -> None:
        """Put quantities into the record of the step that are no line of the rule."""

    def holds(self, test: Test, *operands: Operand) -> bool:
        raise SymoptError(_NEEDS_NUMBERS)

    def search(self, method: Descent, x: T, direction: T, first: Operand | None) -> tuple[Found, T]:
        """What the method's line search finds, and the point there. Without a `first` length it chooses its own."""
        raise SymoptError(_NEEDS_NUMBERS)


class OnArrays(Calculus[Vector]):
    """A calculus in which every point is a NumPy vector, even in one variable."""

    model: Model

    @abstractmethod
    def evaluate(self, part: str, x: Vector) -> Vector:
        """One of the model's parts."""

    @abstractmethod
    def matrix(self, part: str, x: Vector) -> Matrix:
        """One of the model's Jacobians."""

    def derivative(self, x: Vector, order: int = 1) -> Vector:
        return self.evaluate(f"derivative {order}" if order else "residual", x)

    def value(self, x: Vector) -> Scalar:
        return self.evaluate("value", x).item()

    def image(self, x: Vector) -> Vector:
        return self.evaluate("formulas", x)

    def jacobian(self, x: Vector) -> Matrix:
        return self.matrix("jacobian", x)

    def residuals(self, x: Vector) -> tuple[Vector, Vector]:
        return self.evaluate("formulas", x), self.matrix("formulas_jacobian", x)

    def times(self, matrix: Vector, vector: Vector) -> Vector:
        return matrix @ vector

    def solver(self, matrix: Vector) -> Callable[[Vector], Vector]:
        return factors.factorize(matrix)

    def transpose(self, matrix: Vector) -> Vector:
        return matrix.T

    def divided_difference(self, x: Vector, y: Vector) -> Vector:
        """Column j is the slope along variable j, on the way from y to x that changes one variable after another."""
        points = [y, *(np.concatenate([x[:j], y[j:]]) for j in range(1, len(x))), x]
        values = list(map(self, points))

        def column(j: int) -> Vector:
            def partial() -> Vector:
                jacobian = self.jacobian(points[j])
                return sparse.dense(jacobian[:, [j]]).ravel()

            return self.if_zero(x[j] - y[j], partial, lambda: (values[j + 1] - values[j]) / (x[j] - y[j]))

        return np.column_stack(list(map(column, range(len(x)))))

    def second_along(self, x: Vector, vector: Vector) -> Vector:
        pattern, matrix = self.model.pattern("jacobian"), np.outer(0 * x, 0 * x)
        if len(pattern.nodes):
            matrix[pattern.rows, pattern.columns] = self.matrix("jacobian_jacobian", x) @ vector
        return matrix

    def norm(self, vector: Vector, is_squared: bool = False) -> Operand:
        square = self.conjugate(vector) @ vector
        if is_squared:
            return square
        return self.if_zero(square, lambda: 0 * square, lambda: self.function("sqrt", square)[0])

    def scalar(self, value: Vector) -> Scalar:
        return value[0] if isinstance(value, np.ndarray) else value

    def power(self, base: Vector, exponent: Vector) -> Vector:
        def nonzero() -> Vector:
            try:
                logarithm = self.function("log", base)
            except Breakdown as breakdown:
                reason = "the step from x = {x} takes a fractional power of a negative number, which is not real"
                raise Breakdown(breakdown.status, reason, "Start elsewhere.") from None
            return self.function("exp", exponent * logarithm)

        return self.if_zero(np.ravel(base)[0], lambda: 0 * base, nonzero) if np.size(base) == 1 else nonzero()

    def if_zero(self, value: Any, then: Callable[[], Vector], otherwise: Callable[[], Vector]) -> Vector:
        is_zero = value.is_finite() and value.contains(0) if hasattr(value, "rad") else value == 0
        return then() if is_zero else otherwise()

    def dot(self, a: Vector, b: Vector) -> Operand:
        return a @ b

    def projection(self, a: Vector, b: Vector) -> Scalar:
        return a[0] / b[0] if len(a) == 1 else (b @ a) / (b @ b)

    def midpoint(self, a: Vector, b: Vector) -> Vector:
        # The sum of two floats may overflow.
        return a / 2 + b / 2

    def outer(self, a: Vector, b: Vector) -> Vector:
        return np.outer(a, b)

    def coordinate(self, vector: Vector, k: int) -> Vector:
        alone = 0 * vector
        alone[k % len(vector)] = vector[k % len(vector)]
        return alone


class Recorder(Calculus[T]):
    """Passes every call on. It keeps each value that a worked step puts in as a number, and each decision."""

    is_recording = True

    def __init__(self, inner: Calculus[T], record: Record) -> None:
        self.inner, self.record = inner, record

    def derivative(self, x: T, order: int = 1) -> T:
        self.record.values.append(value := self.inner.derivative(x, order))
        return value

    @property
    def unrecorded(self) -> Calculus[T]:
        return self.inner

    def solve(self, matrix: T, vector: T) -> T:
        return self._attempted(lambda: self.inner.solve(matrix, vector))

    def solver(self, matrix: T) -> Callable[[T], T]:
        factorized = functools.cache(lambda: self.inner.solver(matrix))
        return lambda vector: self._attempted(lambda: factorized()(vector))

    def _attempted(self, solve: Callable[[], T]) -> T:
        self.record.outcomes.append(False)
        solution = solve()
        self.record.outcomes[-1] = True
        return solution

    def let(self, name: str, value: T) -> T:
        self.record.values.append(value := self.inner.let(name, value))
        if key := Name.of(name).key:
            self.record.details[key] = value
        return value

    def note(self, **details: object) -> None:
        self.record.details |= details

    def holds(self, test: Test, *operands: Operand) -> bool:
        self.record.values.append(operands)
        self.record.outcomes.append(self.inner.holds(test, *operands))
        return self.record.outcomes[-1]

    def search(self, method: Descent, x: T, direction: T, first: Operand | None) -> tuple[Found, T]:
        found, point = self.inner.search(method, x, direction, first)
        self.record.values += [found, point]
        self.note(step_length=found.length, trials=[trial.length for trial in found.trials])
        return found, point


def _pass_on(*names: str, is_kept: bool) -> None:
    def passing(name: str) -> Callable[..., object]:
        def call(self: Recorder[Operand], *arguments: object, **keywords: object) -> object:
            value = getattr(self.inner, name)(*arguments, **keywords)
            if is_kept:
                self.record.values.append(value)
            return value

        return call

    for name in names:
        setattr(Recorder, name, passing(name))


_pass_on("jacobian", "value", "image", "residuals", "divided_difference", "second_along", is_kept=True)
_pass_on("dot", "outer", "coordinate", "norm", is_kept=True)
_pass_on("times", "transpose", "conjugate", "projection", "fit", "midpoint", "as_matrix", "entrywise", is_kept=False)
_pass_on("scalar", "constant", "function", "power", "weight", is_kept=False)
