"""Orders of convergence: derived as error equations, predicted for a run, and measured from its errors."""

from symopt.analysis.convergence.counting import evaluations_per_step
from symopt.analysis.convergence.deriving import error_equation
from symopt.analysis.convergence.equation import ErrorEquation
from symopt.analysis.convergence.measured import MeasuredOrder, measured_order
from symopt.analysis.convergence.prediction import Prediction, efficiency_index, predicted, theoretical_order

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
