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
    opposite: str = "maximum"
    better: str = "lower"
    way: str = "downhill"


def of_objective(is_scalar: bool, is_maximized: bool = False) -> Nouns:
    matrix = "second derivative" if is_scalar else "Hessian"
    nouns = Nouns("f", "the objective", "residuals", "the gradient", matrix, "stationary point", "minimum")
    if not is_maximized:
        return nouns
    return nouns._replace(
        function="the objective's negative", goal="maximum", opposite="minimum", better="higher", way="uphill"
    )


def of_equations(is_scalar: bool) -> Nouns:
    letter, matrix, solution = ("f", "derivative", "root") if is_scalar else ("F", "Jacobian", "solution")
    return Nouns(letter, letter, "equations", "the residual", matrix, solution, "solution")


def of_map(is_scalar: bool) -> Nouns:
    matrix = "derivative" if is_scalar else "Jacobian"
    return Nouns("G", "the map", "equations", "the residual", matrix, "fixed point", "fixed point")
