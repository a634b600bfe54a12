"""The one loop that runs every method, and the `Run` that it returns."""

from symopt.solving.run import Run
from symopt.solving.solvers import fixed_point, least_squares, maximize, minimize, solve

__all__ = ["Run", "fixed_point", "least_squares", "maximize", "minimize", "solve"]
