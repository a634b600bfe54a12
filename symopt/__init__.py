"""Derive, run and study iterative methods, with digits you can trust."""

from symopt.analysis.basin_map import basins
from symopt.checking import Kind
from symopt.compiler.functions import lambdify
from symopt.errors import SymoptError, SymoptWarning
from symopt.methods import Method, Status
from symopt.methods.catalog import get_method
from symopt.methods.defined import define_method
from symopt.problems import Equations, FixedPointMap, LeastSquares, Objective
from symopt.solving import Run, fixed_point, least_squares, minimize, solve

__version__ = "0.1.0"

__all__ = [
    "Equations",
    "FixedPointMap",
    "Kind",
    "LeastSquares",
    "Method",
    "Objective",
    "Run",
    "Status",
    "SymoptError",
    "SymoptWarning",
    "basins",
    "define_method",
    "fixed_point",
    "get_method",
    "lambdify",
    "least_squares",
    "minimize",
    "solve",
]
