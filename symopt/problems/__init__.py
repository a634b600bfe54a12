"""Problems as SymPy expressions, and their closed forms."""

from symopt.problems.base import Problem, Task
from symopt.problems.kinds import Equations, FixedPointMap, LeastSquares, Objective

__all__ = ["Equations", "FixedPointMap", "LeastSquares", "Objective", "Problem", "Task"]
