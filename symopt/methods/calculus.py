"""What a formula may ask of its problem."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import sympy as sp

from symopt.arithmetic import factors, sparse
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


class Calculus(ABC):
    """The problem as a formula sees it, on numbers, symbols, terms, series or graph nodes.

    `f(x)` is the function whose zero is sought: the left side of the equations, the gradient of an objective, or
    G(x) − x for a fixed point.
    """

    is_recording = False
    """Whether `note` keeps anything, so that a fast step need not work out what it would note."""
    keeps_operators = False
    """Whether a named product of matrices is to be formed, rather than applied to its vector factor by factor."""

    @abstractmethod
    def derivative(self, x: Any, order: int = 1) -> Any:
        """A derivative of `f`, in one variable; order 0 is `f` itself."""

    def __call__(self, x: Any) -> Any:
        return self.derivative(x, 0)

    def gradient(self, x: Any) -> Any:
        return self(x)

    def value(self, x: Any) -> Any:
        """The objective, or for equations the squared norm of the residual."""
        raise SymoptError("This method needs the objective's value, which is not known here.")

    def image(self, x: Any) -> Any:
        """G(x), for a fixed-point problem."""
        return x + self(x)

    # The defaults from here on are those of one variable, where vectors and matrices are numbers.

    def jacobian(self, x: Any) -> Any:
        return self.derivative(x)

    def hessian(self, x: Any) -> Any:
        return self.jacobian(x)

    def solve(self, matrix: Any, vector: Any) -> Any:
        return vector / matrix

    def solver(self, matrix: Any) -> Callable[[Any], Any]:
        """`solve` for several right-hand sides, which may be matrices, from one factorization."""
        return functools.partial(self.solve, matrix)

    def times(self, matrix: Any, vector: Any) -> Any:
        return matrix * vector

    def transpose(self, matrix: Any) -> Any:
        return matrix

    def divided_difference(self, x: Any, y: Any) -> Any:
        """A matrix [x, y; F] that takes x − y to F(x) − F(y)."""
        return (self(x) - self(y)) / (x - y)

    def second_along(self, x: Any, vector: Any) -> Any:
        """The matrix F″(x)v."""
        return self.derivative(x, 2) * vector

    def norm(self, vector: Any, is_squared: bool = False) -> Any:
        return vector * vector if is_squared else self.function("Abs", vector)

    def scalar(self, value: Any) -> Any:
        """A constant or a function's value as a number, where it came as a vector of one entry."""
        return value

    def dot(self, a: Any, b: Any) -> Any:
        return a * b

    def midpoint(self, a: Any, b: Any) -> Any:
        return (a + b) / 2

    def outer(self, a: Any, b: Any) -> Any:
        return a * b

    def conjugate(self, vector: Any) -> Any:
        """The complex conjugate, where the numbers may be complex."""
        return vector

    def as_matrix(self, value: Any, x: Any) -> Any:
        """A matrix as it is, and a number as that multiple of the identity."""
        return value

    def coordinate(self, vector: Any, k: Any) -> Any:
        """The vector with zero in every place but the k-th, counted round and round."""
        return vector

    def entrywise(self, formula: Callable[..., Any], *vectors: Any) -> Any:
        return formula(*vectors)

    def projection(self, a: Any, b: Any) -> Any:
        """The multiple of `b` that is closest to `a`."""
        return a / b

    def residuals(self, x: Any) -> tuple[Any, Any]:
        """The residuals of a least-squares problem and their Jacobian."""
        return self(x), self.jacobian(x)

    def fit(self, matrix: Any, vector: Any) -> Any:
        """The least-squares solution of a linear system."""
        return self.solve(matrix, vector)

    def constant(self, value: sp.Expr) -> Any:
        """An exact number that is not whole."""
        return value

    def named_constant(self, name: str, value: sp.Expr) -> Any:
        """One that the rule writes as a letter."""
        return self.constant(value)

    def function(self, name: str, argument: Any) -> Any:
        """One of SymPy's functions of one argument, or `sqrt`."""
        return getattr(sp, name)(argument)

    def power(self, base: Any, exponent: Any) -> Any:
        """The principal value, for an exponent that need not be whole."""
        return base**exponent

    def weight(self, weight: Weight, *arguments: Any) -> Any:
        """A function that the method leaves open."""
        raise weight.refusal()

    def if_zero(self, value: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """A choice that is no decision of the method's: a number in general is not zero."""
        return then() if isinstance(value, int | sp.Integer) and value == 0 else otherwise()

    def let(self, name: str, value: Any) -> Any:
        """Name an intermediate result, which a derivation then shows as a step of its own."""
        return value

    @property
    def unrecorded(self) -> Calculus:
        """This calculus, for evaluations that are no part of the rule."""
        return self

    def note(self, **details: Any) -> None:  # noqa: B027
        """Put quantities into the record of the step that are no line of the rule."""

    def holds(self, test: Test, *operands: Any) -> bool:
        raise SymoptError(_NEEDS_NUMBERS)

    def search(self, method: Descent, x: Any, direction: Any, first: Any) -> tuple[Found, Any]:
        """What the method's line search finds, and the point there. Without a `first` length it chooses its own."""
        raise SymoptError(_NEEDS_NUMBERS)


class OnArrays(Calculus):
    """A calculus in which every point is a NumPy vector, even in one variable."""

    model: Model

    @abstractmethod
    def evaluate(self, part: str, x: Any) -> Any:
        """One of the model's parts."""

    @abstractmethod
    def matrix(self, part: str, x: Any) -> Any:
        """One of the model's Jacobians."""

    def derivative(self, x: Any, order: int = 1) -> Any:
        return self.evaluate(f"derivative {order}" if order else "residual", x)

    def value(self, x: Any) -> Any:
        return self.evaluate("value", x).item()

    def image(self, x: Any) -> Any:
        return self.evaluate("formulas", x)

    def jacobian(self, x: Any) -> Any:
        return self.matrix("jacobian", x)

    def residuals(self, x: Any) -> tuple[Any, Any]:
        return self.evaluate("formulas", x), self.matrix("formulas_jacobian", x)

    def times(self, matrix: Any, vector: Any) -> Any:
        return matrix @ vector

    def solver(self, matrix: Any) -> Callable[[Any], Any]:
        return factors.factorize(matrix)

    def transpose(self, matrix: Any) -> Any:
        return matrix.T

    def divided_difference(self, x: Any, y: Any) -> Any:
        """Column j is the slope along variable j, on the way from y to x that changes one variable after another."""
        points = [y, *(np.concatenate([x[:j], y[j:]]) for j in range(1, len(x))), x]
        values = list(map(self, points))

        def column(j: int) -> Any:
            def partial() -> Any:
                jacobian = self.jacobian(points[j])
                return (jacobian[:, [j]].toarray() if sparse.is_sparse(jacobian) else jacobian[:, j]).ravel()

            return self.if_zero(x[j] - y[j], partial, lambda: (values[j + 1] - values[j]) / (x[j] - y[j]))

        return np.column_stack(list(map(column, range(len(x)))))

    def second_along(self, x: Any, vector: Any) -> Any:
        pattern, matrix = self.model.pattern("jacobian"), np.outer(0 * x, 0 * x)
        if len(pattern.nodes):
            matrix[pattern.rows, pattern.columns] = self.matrix("jacobian_jacobian", x) @ vector
        return matrix

    def norm(self, vector: Any, is_squared: bool = False) -> Any:
        square = self.conjugate(vector) @ vector
        return (
            square if is_squared else self.if_zero(square, lambda: 0 * square, lambda: self.function("sqrt", square)[0])
        )

    def scalar(self, value: Any) -> Any:
        return value[0] if isinstance(value, np.ndarray) else value

    def power(self, base: Any, exponent: Any) -> Any:
        def nonzero() -> Any:
            try:
                logarithm = self.function("log", base)
            except Breakdown as breakdown:
                reason = "the step from x = {x} takes a fractional power of a negative number, which is not real"
                raise Breakdown(breakdown.status, reason, "Start elsewhere.") from None
            return self.function("exp", exponent * logarithm)

        return self.if_zero(np.ravel(base)[0], lambda: 0 * base, nonzero) if np.size(base) == 1 else nonzero()

    def if_zero(self, value: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        is_zero = value.is_finite() and value.contains(0) if hasattr(value, "rad") else value == 0
        return then() if is_zero else otherwise()

    def dot(self, a: Any, b: Any) -> Any:
        return a @ b

    def projection(self, a: Any, b: Any) -> Any:
        return a[0] / b[0] if len(a) == 1 else (b @ a) / (b @ b)

    def midpoint(self, a: Any, b: Any) -> Any:
        # The sum of two floats may overflow.
        return a / 2 + b / 2

    def outer(self, a: Any, b: Any) -> Any:
        return np.outer(a, b)

    def coordinate(self, vector: Any, k: Any) -> Any:
        alone = 0 * vector
        alone[k % len(vector)] = vector[k % len(vector)]
        return alone


def _passed_on(name: str, *, is_kept: bool) -> Callable[..., Any]:
    def call(self: Recorder, *arguments: Any, **keywords: Any) -> Any:
        value = getattr(self.inner, name)(*arguments, **keywords)
        if is_kept:
            self.record.values.append(value)
        return value

    return call


class Recorder(Calculus):
    """Passes every call on. It keeps each value that a worked step puts in as a number, and each decision."""

    is_recording = True

    def __init__(self, inner: Calculus, record: Record) -> None:
        self.inner, self.record = inner, record

    def derivative(self, x: Any, order: int = 1) -> Any:
        self.record.values.append(value := self.inner.derivative(x, order))
        return value

    jacobian, value, image, residuals, dot, outer, coordinate = (
        _passed_on(name, is_kept=True)
        for name in ("jacobian", "value", "image", "residuals", "dot", "outer", "coordinate")
    )
    norm, divided_difference, second_along = (
        _passed_on(name, is_kept=True) for name in ("norm", "divided_difference", "second_along")
    )
    transpose, scalar, power, weight = (
        _passed_on(name, is_kept=False) for name in ("transpose", "scalar", "power", "weight")
    )
    times, projection, fit, constant, function, midpoint, conjugate, as_matrix, entrywise = (
        _passed_on(name, is_kept=False)
        for name in (
            "times",
            "projection",
            "fit",
            "constant",
            "function",
            "midpoint",
            "conjugate",
            "as_matrix",
            "entrywise",
        )
    )

    @property
    def unrecorded(self) -> Calculus:
        return self.inner

    def solve(self, matrix: Any, vector: Any) -> Any:
        return self._attempted(lambda: self.inner.solve(matrix, vector))

    def solver(self, matrix: Any) -> Callable[[Any], Any]:
        factorized = functools.cache(lambda: self.inner.solver(matrix))
        return lambda vector: self._attempted(lambda: factorized()(vector))

    def _attempted(self, solve: Callable[[], Any]) -> Any:
        self.record.outcomes.append(False)
        solution = solve()
        self.record.outcomes[-1] = True
        return solution

    def let(self, name: str, value: Any) -> Any:
        self.record.values.append(value := self.inner.let(name, value))
        if key := Name.of(name).key:
            self.record.details[key] = value
        return value

    def note(self, **details: Any) -> None:
        self.record.details |= details

    def holds(self, test: Test, *operands: Any) -> bool:
        self.record.values.append(operands)
        self.record.outcomes.append(self.inner.holds(test, *operands))
        return self.record.outcomes[-1]

    def search(self, method: Descent, x: Any, direction: Any, first: Any) -> tuple[Found, Any]:
        found, point = self.inner.search(method, x, direction, first)
        self.record.values += [found, point]
        self.note(step_length=found.length, trials=[trial.length for trial in found.trials])
        return found, point
