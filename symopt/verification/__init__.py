"""Whether a point is at a solution, found in ball arithmetic and independently of the method that reached it."""

from symopt.verification.hessian import Kind
from symopt.verification.locator import Locator
from symopt.verification.system import Limit

__all__ = ["Kind", "Limit", "Locator"]
