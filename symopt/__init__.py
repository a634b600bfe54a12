"""Derive, run and study iterative methods, with digits you can trust."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from symopt.storage import format1

__version__ = "0.1.0"

format1.install()

# Each name is loaded on first use: a run does not wait for the analyses, nor the command line's Ctrl-C for SymPy.
_HOMES = {
    "errors": ("SymoptError", "SymoptWarning"),
    "problems": ("Equations", "FixedPointMap", "LeastSquares", "Objective"),
    "problems.linear": ("LinearSystem",),
    "theory.step_lengths": ("line_search",),
    "compiler.lambdify": ("lambdify",),
    "verification": ("Kind",),
    "methods": ("Method", "Status"),
    "methods.catalog": ("get_method",),
    "methods.defined": ("define_method",),
    "methods.listing": ("list_methods",),
    "solving": ("Run", "fixed_point", "least_squares", "maximize", "minimize", "solve"),
    "fitting": ("fit",),
    "studies.basin_map": ("basins",),
    "studies.comparison": ("compare",),
    "studies.sweeps": ("sweep",),
    "theory.convergence": ("error_equation", "measured_order"),
    "theory.dynamics": ("dynamics",),
    "theory.proofs": ("certify", "roots", "guarantee", "linear_guarantee", "banach"),
    "theory.stationary": ("classify", "stationary_points", "convexity"),
    "linalg.eigen": ("eigen",),
    "linalg.forms": ("definiteness", "quadratic_form"),
    "linalg.calculus": ("matrix_gradient", "matrix_hessian"),
}

if TYPE_CHECKING:
    from symopt.compiler.lambdify import lambdify
    from symopt.errors import SymoptError, SymoptWarning
    from symopt.fitting import fit
    from symopt.linalg.calculus import matrix_gradient, matrix_hessian
    from symopt.linalg.eigen import eigen
    from symopt.linalg.forms import definiteness, quadratic_form
    from symopt.methods import Method, Status
    from symopt.methods.catalog import get_method
    from symopt.methods.defined import define_method
    from symopt.methods.listing import list_methods
    from symopt.problems import Equations, FixedPointMap, LeastSquares, Objective
    from symopt.problems.linear import LinearSystem
    from symopt.solving import Run, fixed_point, least_squares, maximize, minimize, solve
    from symopt.studies.basin_map import basins
    from symopt.studies.comparison import compare
    from symopt.studies.sweeps import sweep
    from symopt.theory.convergence import error_equation, measured_order
    from symopt.theory.dynamics import dynamics
    from symopt.theory.proofs import banach, certify, guarantee, linear_guarantee, roots
    from symopt.theory.stationary import classify, convexity, stationary_points
    from symopt.theory.step_lengths import line_search
    from symopt.verification import Kind
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(importlib.import_module(f"symopt.{module}"), name))
        raise AttributeError(f"module 'symopt' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


__all__ = [
    "Equations",
    "FixedPointMap",
    "Kind",
    "LeastSquares",
    "LinearSystem",
    "Method",
    "Objective",
    "Run",
    "Status",
    "SymoptError",
    "SymoptWarning",
    "banach",
    "basins",
    "certify",
    "classify",
    "compare",
    "convexity",
    "define_method",
    "definiteness",
    "dynamics",
    "eigen",
    "error_equation",
    "fit",
    "fixed_point",
    "get_method",
    "guarantee",
    "lambdify",
    "least_squares",
    "line_search",
    "linear_guarantee",
    "list_methods",
    "matrix_gradient",
    "matrix_hessian",
    "maximize",
    "measured_order",
    "minimize",
    "quadratic_form",
    "roots",
    "solve",
    "stationary_points",
    "sweep",
]
