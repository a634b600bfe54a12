"""Problems as SymPy expressions, and their closed forms."""

from symopt.problems.kinds import Equations, FixedPointMap, LeastSquares, Objective
from symopt.problems.problem import Problem, Task

__all__ = ["Equations", "FixedPointMap", "LeastSquares", "Objective", "Problem", "Task"]
