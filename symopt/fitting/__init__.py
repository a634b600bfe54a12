"""Fitting a model to data: the model is compiled once, and mapped over the rows."""

from symopt.fitting.entry_point import fit
from symopt.fitting.result import FitRun

__all__ = ["FitRun", "fit"]
