"""The sets that can be projected onto: a box, a ball, a simplex, an affine set, and any other polyhedron."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeAlias, TypeVar

import numpy as np
import sympy as sp
from flint.utils.flint_exceptions import DomainError

from symopt.algebra.tidy import tidy
from symopt.arithmetic import Vector
from symopt.arithmetic.quadratic_program import Inconsistent, QuadraticProgram
from symopt.compiler import constants
from symopt.compiler.program import Program
from symopt.errors import SymoptError
from symopt.methods.constrained import bounds
from symopt.methods.constrained.base import Rows
from symopt.methods.status import Breakdown, Status
from symopt.problems import Problem, calculus
from symopt.reading.constraints import FREE, Bounds, Constraint, as_bounds
from symopt.reading.source import printable

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

Projection: TypeAlias = Callable[[Vector], Vector]
_Entry = TypeVar("_Entry")


class ConvexSet(ABC):
    rule: ClassVar[str]
    """What P is, as `Notation.page` takes it."""

    @abstractmethod
    def on_numbers(self, f: Oracle) -> Projection: ...

    def on_symbols(self, v: Sequence[sp.Expr]) -> list[sp.Expr] | None:
        return None


@dataclass(frozen=True)
class Box(ConvexSet):
    ends: Sequence[Bounds]
    rule = "The feasible set is a box, so $P$ moves each entry that is beyond a bound onto that bound."

    def on_numbers(self, f: Oracle) -> Projection:
        program, arithmetic = Program.of(f.problem), f.arithmetic
        bounds.require_room(program, bounds.in_floats(f.start))
        if not arithmetic.is_exact:
            return lambda v: bounds.clipped(f, v)
        ends = [
            [end if end is None else constants.convert(end, arithmetic, "bound") for end in pair] for pair in self.ends
        ]
        return lambda v: arithmetic.vector(_clipped(v.tolist(), ends, max, min))

    def on_symbols(self, v: Sequence[sp.Expr]) -> list[sp.Expr]:
        return _clipped(v, self.ends, sp.Max, sp.Min)


def _clipped(
    v: Sequence[_Entry],
    ends: Sequence[Sequence[_Entry | None]],
    larger: Callable[..., _Entry],
    smaller: Callable[..., _Entry],
) -> list[_Entry]:
    raised = (e if lower is None else larger(e, lower) for e, (lower, _) in zip(v, ends, strict=True))
    return [e if upper is None else smaller(e, upper) for e, (_, upper) in zip(raised, ends, strict=True)]


@dataclass(frozen=True)
class Ball(ConvexSet):
    centre: Sequence[sp.Expr]
    radius: sp.Expr
    rule = """The feasible set is a ball with centre $@c$ and radius $r$, so
        $$P(@v) = @c + {r}/{max(r, ‖@v − @c‖)} (@v − @c)$$"""

    def on_numbers(self, f: Oracle) -> Projection:
        arithmetic = f.arithmetic
        if not self.radius.is_nonnegative:
            raise bounds.infeasible(Program.of(f.problem), bounds.in_floats(f.start))
        centre = constants.convert_point(self.centre, arithmetic, "centre")
        square = constants.convert(self.radius**2, arithmetic, "radius")

        def project(v: Vector) -> Vector:
            offset = v - centre
            if not offset @ offset > square:
                return v
            try:
                return centre + offset * arithmetic.sqrt(square / (offset @ offset))
            except DomainError:
                reason = "the projection from x = {x} onto the ball takes a root that is no fraction"
                raise Breakdown(Status.STALLED, reason, "Use digits= instead of exact mode.") from None

        return project

    def on_symbols(self, v: Sequence[sp.Expr]) -> list[sp.Expr]:
        offsets = [entry - centre for entry, centre in zip(v, self.centre, strict=True)]
        share = self.radius / sp.Max(self.radius, sp.sqrt(sum(offset**2 for offset in offsets)))
        return [centre + share * offset for centre, offset in zip(self.centre, offsets, strict=True)]


@dataclass(frozen=True)
class Simplex(ConvexSet):
    total: sp.Expr
    rule = """The feasible set is a simplex, so $P$ takes each entry $vᵢ$ to $max(vᵢ − τ, 0)$, for the one $τ$ that
        gives the entries their sum."""

    def on_numbers(self, f: Oracle) -> Projection:
        arithmetic = f.arithmetic
        total = constants.convert(self.total, arithmetic, "sum")

        def project(v: Vector) -> Vector:
            # τ is the largest of the means by which the k largest entries exceed the sum.
            excesses = np.cumsum(np.sort(v)[::-1]) - total
            level = max(arithmetic.settle(excess / count) for count, excess in enumerate(excesses, 1))
            return np.where(v > level, v - level, v - v)

        return project


class Polyhedron(ConvexSet):
    rule = "The feasible set is a polyhedron, so $P(@v)$, its point nearest to $@v$, comes from a quadratic program."

    def on_numbers(self, f: Oracle) -> Projection:
        arithmetic, rows = f.arithmetic, Rows(f)
        identity, jacobian = np.asarray(arithmetic.identity(len(f.start))), rows.jacobian(f.start)

        def project(v: Vector) -> Vector:
            nearest = QuadraticProgram(arithmetic, identity, 0 * v, jacobian, rows.values(v), rows.is_equality)
            try:
                return v + nearest.solve().step
            except Inconsistent:
                raise bounds.infeasible(Program.of(f.problem), bounds.in_floats(v)) from None

        return project


@dataclass(frozen=True)
class AffineSet(Polyhedron):
    matrix: sp.ImmutableMatrix
    right: sp.ImmutableMatrix
    rule = """The feasible set is the affine set $A @x = @b$, so $$P(@v) = @v − Aᵀ (A Aᵀ)⁻¹ (A @v − @b)$$"""

    def on_symbols(self, v: Sequence[sp.Expr]) -> list[sp.Expr] | None:
        gram, point = self.matrix * self.matrix.T, sp.ImmutableMatrix(v)
        if gram.det() == 0:
            return None
        return list(map(tidy, point - self.matrix.T * gram.inv() * (self.matrix * point - self.right)))


def feasible_set(problem: Problem, method: str) -> ConvexSet:
    variables = problem.variables
    box, others = dict(zip(variables, problem.bounds, strict=True)), []
    for constraint in problem.constraints:
        if found := as_bounds(constraint, box):
            box[found[0]] &= found[1]
        else:
            others.append(constraint)
    if not others:
        return Box(list(box.values()))
    is_unbounded = all(pair == FREE for pair in box.values())
    curved = [constraint for constraint in others if calculus.degree(constraint.expression, variables) > 1]
    if curved:
        if len(others) == 1 and is_unbounded and (ball := _as_ball(curved[0], variables)):
            return ball
        raise SymoptError(
            f"{method} projects onto linear constraints and bounds, or onto one ball with nothing else, and cannot "
            f'do so with {printable(str(curved[0]))}. Use method="sqp", or leave out method=.'
        )
    if not all(constraint.is_equality for constraint in others):
        return Polyhedron()
    origin = dict.fromkeys(variables, sp.S.Zero)
    matrix = sp.ImmutableMatrix([calculus.partials(constraint.expression, variables) for constraint in others])
    right = sp.ImmutableMatrix([-constraint.expression.xreplace(origin) for constraint in others])
    if is_unbounded:
        return AffineSet(matrix, right)
    total = right[0] / matrix[0] if len(others) == len(set(matrix)) == 1 else sp.S.Zero
    has_room = (lower == 0 and (upper is None or (upper - total).is_nonnegative) for lower, upper in box.values())
    return Simplex(total) if total.is_positive and all(has_room) else Polyhedron()


def _as_ball(constraint: Constraint, variables: Sequence[sp.Expr]) -> Ball | None:
    """From a·‖x − c‖² − b ≤ 0 in any arrangement, or from a root of such a sum."""
    small, large = (constraint.left, constraint.right)[:: 1 if constraint.sign == "<=" else -1]
    if small.is_Pow and small.exp == sp.S.Half and not large.has(*variables) and large.is_nonnegative:
        small, large = small.base, large**2
    excess = small - large
    if constraint.is_equality or calculus.degree(excess, variables) > 2:
        return None
    slopes = [sp.expand(slope) for slope in calculus.partials(excess, variables)]
    curvature = slopes[0].coeff(variables[0])
    offsets = [slope - curvature * variable for slope, variable in zip(slopes, variables, strict=True)]
    if not curvature.is_positive or any(offset.has(*variables) for offset in offsets):
        return None
    centre = [-offset / curvature for offset in offsets]
    return Ball(centre, sp.sqrt(-2 * excess.xreplace(dict(zip(variables, centre, strict=True))) / curvature))
