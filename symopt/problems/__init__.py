"""Problems as SymPy expressions, and their closed forms."""

from symopt.problems.problem import Equations, FixedPointMap, LeastSquares, Objective, Problem, Task

__all__ = ["Equations", "FixedPointMap", "LeastSquares", "Objective", "Problem", "Task"]
