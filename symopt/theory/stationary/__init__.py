"""Stationary points, their kinds, and convexity.

`equations` solves exactly where it can, with `varieties` for polynomial systems; `search` works numerically in a box.
"""

from symopt.theory.stationary.classification import classify
from symopt.theory.stationary.convex import Answer, Convexity, convexity
from symopt.theory.stationary.listing import StationaryPoints
from symopt.theory.stationary.points import stationary_points
from symopt.theory.stationary.stationary_point import StationaryPoint
from symopt.theory.stationary.verdicts import PointKind

__all__ = [
    "Answer",
    "Convexity",
    "PointKind",
    "StationaryPoint",
    "StationaryPoints",
    "classify",
    "convexity",
    "stationary_points",
]
