"""What kind of point a KKT point is: by the Hessian of the Lagrangian on the tangent space, or else by looking."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from symopt.arithmetic import Float64, Vector, balls, sparse
from symopt.arithmetic.balls import Balls
from symopt.compiler.graph import CONSTANT
from symopt.compiler.program import ActiveSet, Program
from symopt.verification import monotony
from symopt.verification.constrained.active_sets import Surroundings, slopes
from symopt.verification.hessian import Kind
from symopt.verification.kinds import Shape
from symopt.verification.system import DENSE_LIMIT

if TYPE_CHECKING:
    from symopt.verification.constrained.kkt import KKTLimit

_FLAT = 1e-9
"""In a matrix scaled to entries of about 1, an eigenvalue or a singular value below this may be zero."""
_ROUNDING = 1e-13
"""What rounding alone may make of such an eigenvalue that is zero."""
_MOST_FACES = 64
_MOST_PROBES = 200
_BITS = 320
_FEASIBLE = -150
"""log₂ of how far from the constraints, beside its own size, a probe may be left."""
_CLEARLY_LOWER = -110
"""log₂ of the least decrease that counts, beside the size of the terms. It shows t⁶ at the shortest probe."""
_CLOSE_BY = ((-16, -10), (-16, -22), (-28, -22), (-28, -34))
"""log₂ of pairs of distances, beside the point's size, at both of which f must be lower.

The first pair may reach past another constraint or a rise. Without multipliers it is the only one, since the feasible
set may then be a cusp, so narrow that shorter probes cannot be told from feasible.
"""
_WAY_OUT = (-2, -4, -7)
_MOST_RESTORATIONS = 24


def shape_at(program: Program, limit: KKTLimit) -> Shape:
    if is_plain_minimum(limit):
        return Shape(Kind.MINIMUM)
    if program.size > DENSE_LIMIT and not limit.touching.rows:
        return _in_large_box(program, limit)
    local = _Neighbourhood(program, limit)
    curvatures = local.curvatures(limit.binding)[0]
    has_multipliers = limit.multipliers is not None
    if has_multipliers and local.is_smooth and (curvatures > _FLAT).all():
        return Shape(Kind.MINIMUM)
    is_convex = has_multipliers and (curvatures > -_ROUNDING).all() and _is_quadratic(program)
    if has_multipliers and not is_convex and local.is_lowest_of_all():
        return Shape(Kind.DEGENERATE)
    # Rounding may hide a slight negative curvature, which shows along the flattest direction.
    probes = itertools.islice(local.probes(), 2 if is_convex else _MOST_PROBES)
    lower = next((point for point in probes if point is not None), None)
    # At a regular KKT point that every active constraint presses on, negative curvature needs no probe.
    is_regular = limit.jacobian is not None and limit.binding == limit.touching == limit.held
    if lower is None and not (is_regular and (curvatures < -_FLAT).any()):
        return Shape(Kind.DEGENERATE, is_settled=bool(is_convex))
    is_pressed = not program.is_equality[list(limit.binding.rows)].all() or bool(limit.binding.fixed)
    is_maximum = has_multipliers and not is_pressed and len(curvatures) and (curvatures < -_FLAT).all()
    return Shape(Kind.MAXIMUM if is_maximum else Kind.SADDLE, lower)


def _in_large_box(program: Program, limit: KKTLimit) -> Shape:
    """With a sparse Hessian, on the variables that no bound presses on."""
    floats, model, free = Float64(), program.origin, program.free(limit.binding)
    entries = model.kernel("jacobian").evaluate(floats, limit.point.astype(float))
    hessian = model.pattern("jacobian").assemble(floats, entries)[free][:, free]
    if not free or (floats.is_finite(hessian) and floats.is_positive_definite(hessian)):
        return Shape(Kind.MINIMUM)
    is_saddle = limit.binding == limit.touching and limit.jacobian is not None
    return Shape(Kind.SADDLE if is_saddle else Kind.DEGENERATE, is_settled=is_saddle)


def is_plain_minimum(limit: KKTLimit) -> bool:
    """The Hessian is positive definite on the tangent space if the KKT matrix has one negative eigenvalue a row."""
    matrix, count = limit.jacobian, len(limit.held.rows)
    if matrix is None or limit.binding != limit.held:
        return False
    if not count:
        return not matrix.shape[0] or Float64().is_positive_definite(matrix)
    dense = sparse.dense(matrix)
    values = Float64().spectrum(dense)[0]
    if not np.abs(values).min() > _FLAT * np.abs(values).max():
        values = Float64().spectrum(equilibrated(dense)[0])[0]
        values[np.abs(values) <= _FLAT] = 0
    return bool(values[count - 1] < 0 and (count == len(values) or values[count] > 0))


def equilibrated(matrix: Vector) -> tuple[Vector, Vector]:
    """DMD with about 1 as the largest entry of each row, and the diagonal of D: Ruiz's iteration."""
    scale = np.ones(len(matrix))
    for _ in range(4):
        largest = np.abs(matrix).max(axis=1)
        factors = np.where(largest > 0, largest, 1.0) ** -0.5
        matrix, scale = matrix * factors * factors[:, None], scale * factors
    return matrix, scale


def _is_quadratic(program: Program) -> bool:
    """Whether the constraints are linear and the Hessian constant, so that the quadratic model is all there is."""
    model = program.model
    nodes = [*model.nodes("jacobian"), *model.nodes("formulas_jacobian")]
    return all(model.graph.first_input[node] == CONSTANT for node in nodes)


class _Neighbourhood:
    def __init__(self, program: Program, limit: KKTLimit) -> None:
        self._program, self._limit = program, limit
        x, size = np.array([balls.to_float(entry) for entry in limit.point]), program.size
        self._around, on_bounds = Surroundings(program, x), [place for place, _ in limit.binding.fixed]
        self._multipliers = (
            balls.to_balls([0] * len(program.general)) if limit.multipliers is None else limit.multipliers
        )
        with balls.precision(_BITS):
            # In balls, so that what cancels to zero is zero.
            unknowns = np.concatenate([limit.point, self._multipliers])
            radius = balls.power_of_two(max(limit.error + 8, limit.scale - _BITS // 2))
            unknowns = balls.array(balls.widened(entry, radius) for entry in unknowns)
            unknowns[on_bounds] = limit.point[on_bounds]
            entries = np.array(list(map(balls.to_float, program.of_general.kernel("jacobian").on_balls(unknowns))))
        pattern = program.of_general.pattern("jacobian")
        matrix = np.zeros(pattern.shape)
        matrix[pattern.rows, pattern.columns] = entries
        free = program.free(limit.binding)
        self.is_smooth = bool(np.isfinite(matrix[np.ix_(free, free)]).all())
        kept = [*range(size), *(size + row for row in limit.touching.rows)]
        matrix = np.where(np.isfinite(matrix), matrix, 0.0)[np.ix_(kept, kept)]
        self._matrix, scale = equilibrated(matrix)
        self._units = scale[:size]
        self._sizes = np.where(x != 0, np.abs(x), np.minimum(program.upper - program.lower, np.abs(x).max() or 1.0))
        self._sizes[program.is_pinned] = 1.0
        terms = np.abs(self._around.gradient) @ self._sizes + self._sizes @ np.abs(matrix[:size, :size]) @ self._sizes
        self._noise = terms * 2.0 ** max(_CLEARLY_LOWER, 2 * (limit.error - limit.scale) + 8)

    def _tangents(self, held: ActiveSet) -> Vector:
        """An orthonormal basis, in the scaled variables."""
        size, free = self._program.size, self._program.free(held)
        rows = [size + self._limit.touching.rows.index(row) for row in held.rows]
        _, values, right = np.linalg.svd(self._matrix[np.ix_(rows, free)])
        rank = int((values > _FLAT).sum())
        basis = np.zeros((size, len(free) - rank))
        basis[free] = right[rank:].T
        return basis

    def curvatures(self, held: ActiveSet) -> tuple[Vector, Vector]:
        """The eigenvalues of the Hessian of L on the tangent space of some constraints, and its directions as rows."""
        basis, size = self._tangents(held), self._program.size
        values, vectors = np.linalg.eigh(basis.T @ self._matrix[:size, :size] @ basis)
        return values, (basis @ vectors).T * self._units

    def is_lowest_of_all(self) -> bool:
        """Whether the way that f is built, say of squares that vanish, makes it a minimum without constraints."""
        limit = self._limit
        with balls.precision(_BITS):
            radius = balls.power_of_two(max(limit.error + 8, limit.scale - _BITS // 2))
            point = [balls.widened(entry, radius) for entry in limit.point]
            return monotony.kept_sign(self._program.origin.kernel("value").on_balls, point) == 1

    def _faces(self) -> Iterator[ActiveSet]:
        """The constraints that bind, with ever more of those that only touch."""
        binding, touching = self._limit.binding, self._limit.touching
        loose = [ActiveSet((row,)) for row in touching.rows if row not in binding.rows]
        loose += [ActiveSet((), (pair,)) for pair in touching.fixed if pair not in binding.fixed]
        for chosen in itertools.chain.from_iterable(itertools.combinations(loose, k) for k in range(len(loose) + 1)):
            yield ActiveSet(
                sum((one.rows for one in chosen), binding.rows), sum((one.fixed for one in chosen), binding.fixed)
            )

    def probes(self) -> Iterator[Balls | None]:
        """For each direction in which f may fall, a lower feasible point or `None`."""
        around, random = self._around, np.random.default_rng(0)
        inward = -around.normals(self._limit.touching).sum(axis=0) * self._units**2
        for face in itertools.islice(self._faces(), _MOST_FACES):
            values, directions = self.curvatures(face)
            if self._limit.multipliers is not None:
                directions = directions[values <= _FLAT]
            mixed = []
            if len(directions) > 1:
                weights = [directions @ (inward / self._units**2), *random.normal(size=(2, len(directions)))]
                mixed = [weight @ directions for weight in weights]
            for direction, sign in itertools.product([*directions, *mixed], (1, -1)):
                if (length := np.abs(direction / self._sizes).max()) > 0:
                    yield self._descent(sign * direction / length, face)

    def _descent(self, direction: Vector, face: ActiveSet) -> Balls | None:
        lower = functools.cache(lambda exponent: self._lower(direction * 2.0**exponent, face))
        for pair in _CLOSE_BY[: 1 if self._limit.multipliers is None else None]:
            if all(lower(exponent) is not None for exponent in pair):
                return next(point for point in map(lower, (*_WAY_OUT, max(pair))) if point is not None)
        return None

    def _lower(self, step: Vector, face: ActiveSet) -> Balls | None:
        """The feasible point beside the limit plus a step, if f is lower there."""
        limit, kernel = self._limit, self._program.of_general.kernel("value")
        with balls.precision(_BITS):
            y = self._restored(balls.midpoints(limit.point + balls.to_balls(step.tolist())), face)
            if y is None:
                return None
            moved = np.array([balls.to_float(entry) for entry in y - limit.point])
            if not 1 / 8 < np.abs(moved / self._sizes).max() / np.abs(step / self._sizes).max() < 8:
                return None
            # On the binding constraints L is f, and unlike f it is not moved by the limit's own error.
            before, after = (kernel.on_balls(np.concatenate([x, self._multipliers]))[0] for x in (limit.point, y))
            return y if after < before - float(self._noise) else None

    def _restored(self, y: Balls, face: ActiveSet) -> Balls | None:
        """The point moved back onto the face, and onto any other constraint that it breaks, by Gauss–Newton steps."""
        program, rows, fixed = self._program, set(face.rows), dict(face.fixed)
        for _ in range(_MOST_RESTORATIONS):
            fixed |= dict(program.outside(y))
            for place, side in fixed.items():
                y[place] = program.end_as_ball(place, side).mid()
            values = np.array([balls.to_float(entry) for entry in program.model.kernel("formulas").on_balls(y)])
            if not np.isfinite(values).all():
                return None
            jacobian = slopes(program, np.array([balls.to_float(entry) for entry in y]))[2] * self._sizes
            lengths = np.abs(jacobian).max(axis=1, initial=0.0)
            is_off = np.abs(values) > lengths * 2.0**_FEASIBLE
            rows |= set(np.flatnonzero(is_off & (program.is_equality | (values > 0))).tolist())
            if not is_off[held := sorted(rows)].any():
                return y
            jacobian[:, list(fixed)] = 0
            lengths = np.where(lengths > 0, lengths, 1.0)[held]
            step = np.linalg.lstsq(jacobian[held] / lengths[:, None], values[held] / lengths)[0] * self._sizes
            if not 0 < np.abs(step).max() < math.inf:
                return None
            y = balls.midpoints(y - balls.to_balls(step.tolist()))
        return None
