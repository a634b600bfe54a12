"""Whether a point is at a solution, found in ball arithmetic and independently of the method that reached it."""

from symopt.checking.kinds import Kind
from symopt.checking.locator import Locator
from symopt.checking.system import Limit

__all__ = ["Kind", "Limit", "Locator"]
