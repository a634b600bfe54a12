"""Whether a point solves a problem under constraints or bounds, and whether there is no feasible point at all."""

from symopt.arithmetic import Arithmetic
from symopt.compiler.model import Model
from symopt.verification.constrained.bounded import BoundedLocator
from symopt.verification.constrained.kkt import KKTLimit, KKTLocator
from symopt.verification.locator import Locator

__all__ = ["KKTLimit", "KKTLocator", "locator_for"]


def locator_for(model: Model, arithmetic: Arithmetic, under_constraints: bool) -> Locator:
    """The judge of a run. A method that knows nothing of declared signs is judged as if there were none."""
    if not under_constraints:
        return Locator(model, arithmetic)
    return (KKTLocator if model.problem.has_objective else BoundedLocator)(model, arithmetic)
