"""What a formula may ask of its problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import sympy as sp


class Calculus(ABC):
    """The problem as a formula sees it, on numbers, symbols, terms, series or graph nodes.

    `f(x)` is the function whose zero is sought: the left side of the equations, the gradient of an objective, or
    G(x) − x for a fixed point.
    """

    @abstractmethod
    def derivative(self, x: Any, order: int = 1) -> Any:
        """A derivative of `f`, in one variable; order 0 is `f` itself."""

    def __call__(self, x: Any) -> Any:
        return self.derivative(x, 0)

    def gradient(self, x: Any) -> Any:
        return self(x)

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

    def function(self, name: str, argument: Any) -> Any:
        """One of SymPy's functions of one argument, or `sqrt`."""
        return getattr(sp, name)(argument)

    def let(self, name: str, value: Any) -> Any:
        """Name an intermediate result, which a derivation then shows as a step of its own."""
        return value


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
