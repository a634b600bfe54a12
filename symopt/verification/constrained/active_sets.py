"""Guesses, in float64, at which constraints hold a point in place. Nothing rests on a guess: each is then checked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symopt.arithmetic import Vector
from symopt.arithmetic.quadratic_program import DEPENDENT, independent
from symopt.compiler.program import LOWER, UPPER, ActiveSet, Program

_NEARNESS = ((1e-7, 1e-6), (1e-7, 0.0), (1e-4, 1.0), (1e-2, 1.0), (0.5, 1.0))
"""How far each variable may move to make a constraint active, as a share of its own size plus a share of the point's.

The first suits a finished search, the second variables of very different sizes, and the rest a run stopped early.
"""
_ROUGHLY = (1e-4, 1e-4)
"""The same for a search that was stopped as soon as the active set could be seen."""
_STEEP = 1e100
"""Stands for an infinite slope, as that of √x at 0."""


class Guess(NamedTuple):
    active: ActiveSet
    multipliers: Vector
    """Of its rows."""


class Surroundings:
    """The constraints and the objective near a point, to first order."""

    def __init__(self, program: Program, x: Vector) -> None:
        self.program, self.x = program, program.clipped(x)
        self.values, self.gradient, self.jacobian = slopes(program, self.x)

    def near(self, share: float, of_whole: float, least: float = 0.0) -> ActiveSet:
        """All that is active, or would be after a small move."""
        program, x = self.program, self.x
        sizes = np.abs(x)
        room = share * (sizes + of_whole * (sizes.max() or 1.0) + least)
        rows = program.is_equality | (self.values >= -(np.abs(self.jacobian) @ room))
        below, above = x - program.lower, program.upper - x
        places = (np.minimum(below, above) <= room).nonzero()[0].tolist()
        fixed = tuple((place, LOWER if below[place] <= above[place] else UPPER) for place in places)
        return ActiveSet(tuple(rows.nonzero()[0].tolist()), fixed)

    def guesses(self) -> Iterator[Guess]:
        seen = set()
        for nearness in _NEARNESS:
            if (near := self.near(*nearness)) not in seen:
                seen.add(near)
                yield self.balanced(near)

    def plain_guess(self) -> Guess | None:
        """All that is nearly active, unless that is too much to be independent."""
        from scipy.linalg.lapack import dgels

        near = self.near(*_ROUGHLY)
        if not near.rows:
            return self.balanced(near)
        free = self.program.free(near)
        if len(near.rows) > len(free):
            return self.balanced(near)
        _, solution, failure = dgels(self.jacobian[list(near.rows)][:, free].T, -self.gradient[free])
        return None if failure else Guess(near, solution[: len(near.rows)])

    def balanced(self, near: ActiveSet) -> Guess:
        """Those of some constraints that best balance the gradient with multipliers of the right sign.

        Their gradients are independent.
        """
        program = self.program
        if not near.rows:
            fixed = (pair for pair in near.fixed if program.is_pinned[pair[0]] or pair[1] * self.gradient[pair[0]] <= 0)
            return Guess(ActiveSet((), tuple(fixed)), np.empty(0))
        from scipy.optimize import nnls

        normals, target, lengths, is_signed = self._normalized(near)
        kept = independent(normals, np.flatnonzero(~is_signed)[::-1])
        if len(signed := np.flatnonzero(is_signed)):
            columns = normals[signed].T
            if kept:
                basis = np.linalg.qr(normals[kept].T)[0]
                columns = columns - basis @ (basis.T @ columns)
                columns[:, np.abs(columns).max(axis=0) < DEPENDENT] = 0
            weights = nnls(columns, target, maxiter=100 + 10 * len(signed))[0]
            needed = signed[np.argsort(-weights)][: np.count_nonzero(weights)]
            kept = independent(normals, np.concatenate([kept, needed]).astype(np.intp))
        kept.sort()
        count = len(near.rows)
        multipliers = np.linalg.lstsq(normals[kept].T, target)[0] * lengths[kept]
        rows = tuple(near.rows[index] for index in kept if index < count)
        fixed_ones = tuple(near.fixed[index - count] for index in kept if index >= count)
        return Guess(ActiveSet(rows, fixed_ones), multipliers[: len(rows)])

    def multipliers(self, active: ActiveSet, gradient: Vector | None = None) -> Vector:
        """Of any sign, by least squares."""
        free = self.program.free(active)
        matrix = self.jacobian[np.ix_(active.rows, free)]
        lengths = _largest(matrix, axis=1)
        target = -(self.gradient if gradient is None else gradient)[free]
        return np.asarray(np.linalg.lstsq(matrix.T / lengths, target)[0] / lengths if matrix.size else 0 * lengths)

    def normals(self, near: ActiveSet) -> Vector:
        """The gradients of the rows, and then of the bounds."""
        normals = np.zeros((len(near.rows) + len(near.fixed), self.program.size))
        normals[: len(near.rows)] = self.jacobian[list(near.rows)]
        for index, (place, side) in enumerate(near.fixed, len(near.rows)):
            normals[index, place] = side
        return normals

    def _normalized(self, near: ActiveSet) -> tuple[Vector, Vector, Vector, Vector]:
        """The normals and −∇f with the units of variables and constraints taken out, and what undoes that."""
        normals, count = self.normals(near), len(near.rows)
        size = np.abs(self.gradient).max() or 1.0
        general = normals[:count] / _largest(normals[:count], axis=1)[:, None]
        units = _largest(np.vstack([general, self.gradient / size]), axis=0)
        # A variable that hardly enters has only noise for its slopes, which must not be magnified.
        units = np.maximum(units, DEPENDENT)
        normals /= units
        lengths = _largest(normals, axis=1)
        places = [place for place, _ in near.fixed]
        is_free = np.concatenate([self.program.is_equality[list(near.rows)], self.program.is_pinned[places]])
        return normals / lengths[:, None], -self.gradient / (size * units), size / lengths, ~is_free


def slopes(program: Program, x: Vector) -> tuple[Vector, Vector, Vector]:
    """As `Program.linearized`, with finite derivatives. On a bound where there are none, those just inside serve."""
    values, gradient, jacobian = program.linearized(x)
    if math.isfinite(gradient.sum() + jacobian.sum()):
        return values, gradient, jacobian
    nudge = np.minimum(1e-12 * np.maximum(np.abs(x), np.abs(x).max() or 1.0), (program.upper - program.lower) / 2)
    _, gradient, jacobian = program.linearized(x + nudge * ((x <= program.lower) * 1.0 - (x >= program.upper)))
    gradient, jacobian = (np.nan_to_num(part, posinf=_STEEP, neginf=-_STEEP) for part in (gradient, jacobian))
    return values, gradient, jacobian


def _largest(matrix: Vector, axis: int) -> Vector:
    sizes = np.abs(matrix).max(axis=axis, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)
