"""What each kind of problem calls its parts."""

from __future__ import annotations

from typing import NamedTuple


class Nouns(NamedTuple):
    letter: str
    """The name of the function that was given."""
    function: str
    formulas: str
    """The given expressions, in the plural."""
    residual: str
    """What vanishes at a solution."""
    matrix: str
    """The residual's derivative, without an article."""
    solution: str
    """A point at which the residual vanishes, without an article."""
    goal: str
    """What a user is after, without an article."""


def of_objective(is_scalar: bool, is_maximized: bool = False) -> Nouns:
    matrix = "second derivative" if is_scalar else "Hessian"
    function, goal = ("the objective's negative", "maximum") if is_maximized else ("the objective", "minimum")
    return Nouns("f", function, "residuals", "the gradient", matrix, "stationary point", goal)


def of_equations(is_scalar: bool) -> Nouns:
    letter, matrix, solution = ("f", "derivative", "root") if is_scalar else ("F", "Jacobian", "solution")
    return Nouns(letter, letter, "equations", "the residual", matrix, solution, "solution")


def of_map(is_scalar: bool) -> Nouns:
    matrix = "derivative" if is_scalar else "Jacobian"
    return Nouns("G", "the map", "equations", "the residual", matrix, "fixed point", "fixed point")
