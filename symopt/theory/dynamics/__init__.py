"""A method as a dynamical system: its rational operator, fixed and critical points, and parameter planes."""

from symopt.theory.dynamics.analysis import Dynamics, dynamics
from symopt.theory.dynamics.planes import ParameterPlane

__all__ = ["Dynamics", "ParameterPlane", "dynamics"]
