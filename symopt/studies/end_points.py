"""Which root each orbit has ended at. A method may also come to rest elsewhere, so every end is checked."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symopt.arithmetic import Float64, Vector
from symopt.compiler.model import Model
from symopt.solving.endings import against_declared_signs
from symopt.solving.run import as_stated
from symopt.studies.orbits import CLOSE, Orbits
from symopt.verification import Kind, Locator

MAX_SEARCHES = 5000
"""End points checked for being at a solution. One check serves all the starts that end beside it."""

# Distances, relative to the size of the point.
_SETTLED_REACH = 1e-6
"""How far from its root an orbit can settle: the slowest method that gets there has an error of 3,000 steps."""
_SAME = 1e-13
"""Points that differ by a few hundred roundings."""
_CLUSTER = 1e-11
"""How far the ends of a fast method scatter about a root that rounding does not blur."""
_REST = 1e-7
"""How far ends scatter about a point of rest that is no root."""


class _Group(NamedTuple):
    centre: Vector
    radius: float
    label: int


class Labeller:
    """Groups end points, and has one of each group checked. `tolerance` admits orbits that were cut off that close."""

    def __init__(self, model: Model, is_complex: bool, unit: float, tolerance: float | None) -> None:
        self._model, self._arithmetic, self._unit = model, Float64(is_complex), unit
        self._tolerance = tolerance or 0.0
        self.roots: list[Vector] = []
        self.kinds: list[Kind | None] = []
        self.noise: list[float] = []
        """For each root, the radius within which the residual is rounding error; 0 if that is negligible."""
        self.unchecked = 0
        self._lock = threading.Lock()
        self._groups: dict[float, list[_Group]] = defaultdict(list)

    def __call__(self, orbits: Orbits) -> Vector:
        labels = self._labels(orbits.ends, orbits.is_settled, _SETTLED_REACH)
        for chosen, reach in ((orbits.broken, CLOSE), (orbits.cut_off, _SAME)):
            labels[chosen] = self._labels([end[chosen] for end in orbits.ends], np.ones(len(chosen), bool), reach)
        return labels

    def _labels(self, ends: Sequence[Vector], pending: Vector, reach: float) -> Vector:
        labels = np.full(len(pending), -1, np.int32)
        positions, index = None, 0
        while remaining := np.count_nonzero(pending):
            if 8 * remaining < len(pending):
                kept = np.flatnonzero(pending)
                ends, pending = [end[kept] for end in ends], pending[kept]
                positions = kept if positions is None else positions[kept]
            with self._lock:
                if index == MAX_SEARCHES:
                    self.unchecked += int(remaining)
                    break
                groups = self._groups[reach]
                if index == len(groups):
                    groups.append(self._search(np.array([end[pending.argmax()] for end in ends]), reach))
            centre, radius, label = groups[index]
            inside = pending.copy()
            for end, middle in zip(ends, centre, strict=True):
                inside &= (end >= middle - radius) & (end <= middle + radius)
            if positions is None:
                labels += inside * np.int32(label + 1)
            else:
                labels[positions[inside]] = label
            pending, index = pending ^ inside, index + 1
        return labels

    def _search(self, end: Vector, reach: float) -> _Group:
        arithmetic, locator = self._arithmetic, Locator(self._model, self._arithmetic)
        scale = max(self._unit, np.abs(end).max())
        with arithmetic.working():
            limit = locator.limit_near(end.view(arithmetic.dtype), precise=True)
        if limit is None or against_declared_signs(self._model.problem, limit):
            return _Group(end, (_REST if reach == _SETTLED_REACH else CLOSE / 64) * scale, -1)
        root = arithmetic.vector([arithmetic.from_ball(entry) for entry in limit.point])
        centre = root.view(float)
        distance = np.abs(centre - end).max()
        known = [k for k, other in enumerate(self.roots) if np.abs(root - other).max() <= _SAME * scale]
        noise = self.noise[known[0]] if known else self._noise(locator, centre, end, scale)
        allowed = max(reach * scale, 2 * noise, self._tolerance * (reach == _SAME))
        if not distance <= allowed:
            return _Group(end, min(distance - allowed, CLOSE * scale) / 2, -1)
        if not known:
            self.roots.append(root)
            self.noise.append(noise)
            has_kind = self._model.task.has_objective and not arithmetic.is_complex
            self.kinds.append(as_stated(locator.shape(limit).kind, self._model.problem) if has_kind else None)
        # A wider group could take in the ends at another root.
        radius = min(max(4 * distance, _CLUSTER * scale, 2 * noise), allowed)
        return _Group(centre, radius * (1 + 1e-3), known[0] if known else len(self.roots) - 1)

    def _noise(self, locator: Locator, root: Vector, end: Vector, scale: float) -> float:
        """How far from the root, on the side that the orbit came from, the residual is all rounding error."""
        way = end - root if (end != root).any() else np.ones(len(root))
        way, radius = way / np.abs(way).max(), _CLUSTER * scale
        while radius < CLOSE * scale and locator.is_noise((root + radius * way).view(self._arithmetic.dtype)):
            radius *= 2
        return 0.0 if radius == _CLUSTER * scale else float(radius / 2)
