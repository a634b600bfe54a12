"""What a formula may ask of its problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import sympy as sp

from symopt.errors import SymoptError
from symopt.methods.record import Found, Name, Record, Test

if TYPE_CHECKING:
    from symopt.methods.descent import Descent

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

    def times(self, matrix: Any, vector: Any) -> Any:
        return matrix * vector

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
        self.record.outcomes.append(False)
        solution = self.inner.solve(matrix, vector)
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
