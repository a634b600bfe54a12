"""Orders of convergence: derived as error equations, predicted for a run, and measured from its errors."""

from symopt.theory.convergence.cost import evaluations_per_step
from symopt.theory.convergence.equation import ErrorEquation
from symopt.theory.convergence.error_equations import error_equation
from symopt.theory.convergence.measured import MeasuredOrder, measured_order
from symopt.theory.convergence.prediction import Prediction, efficiency_index, predicted, theoretical_order

__all__ = [
    "ErrorEquation",
    "MeasuredOrder",
    "Prediction",
    "efficiency_index",
    "error_equation",
    "evaluations_per_step",
    "measured_order",
    "predicted",
    "theoretical_order",
]
