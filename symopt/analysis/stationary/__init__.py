"""Stationary points, their kinds, and convexity.

`equations` solves exactly where it can, with `varieties` for polynomial systems; `search` works numerically in a box.
"""

from symopt.analysis.stationary.classification import PointKind, StationaryPoint, classify
from symopt.analysis.stationary.convex import Answer, Convexity, convexity
from symopt.analysis.stationary.points import StationaryPoints, stationary_points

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
