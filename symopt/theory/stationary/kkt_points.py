"""What kind of point a solution of the KKT conditions is, and why."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from symopt import display
from symopt.algebra.signs import NEGATIVE, NOT_POSITIVE, POSITIVE, Condition
from symopt.algebra.tidy import neat, tidy
from symopt.document import Block, Document, Equation, Inline, Paragraph, Term, Tex
from symopt.errors import SymoptError
from symopt.problems import Objective, writing
from symopt.problems.notation import joined
from symopt.theory.stationary import values
from symopt.theory.stationary.kkt import Candidate, Lagrangian, Solver, lagrangian_of
from symopt.theory.stationary.minors import MOST_ROWS, Minors
from symopt.theory.stationary.place import Place, Point
from symopt.theory.stationary.region import solved_out
from symopt.theory.stationary.stationary_point import StationaryPoint, as_posed, named
from symopt.theory.stationary.verdicts import EXTREMA, PointKind, Verdict, verdict

_HESSIAN = Tex(r"\nabla_x^2 L", "∇ₓ²L")
_TANGENTS = Tex("Z", "Z")
_REDUCED = Tex(r"Z^{\mathsf{T}} \nabla_x^2 L\, Z", "Zᵀ ∇ₓ²L Z")


@dataclass(frozen=True, repr=False)
class ConstrainedPoint(StationaryPoint):
    """A KKT point, or a point at which the constraint qualification fails."""

    all_multipliers: Point | None = None
    """Those of the constraints and then of the bounds; `None` if none were found that meet the conditions."""

    @functools.cached_property
    def _test(self) -> SecondOrder:
        return SecondOrder(lagrangian_of(self.objective), self.point, self.all_multipliers)

    @property
    def multipliers(self) -> list[sp.Expr] | None:
        """One for each constraint, with L = f + Σλh + Σμg and μ ≥ 0."""
        return None if self.all_multipliers is None else list(self.all_multipliers[: len(self.objective.constraints)])

    @property
    def active(self) -> list[bool]:
        return [at in self._test.active for at in range(len(self.objective.constraints))]

    @property
    def is_regular(self) -> bool:
        """Whether the active constraints are linear, or have independent gradients."""
        return self._test.is_regular

    @property
    def provisos(self) -> list[Condition]:
        return solved_out(self._test.lagrangian.provisos(self._test.place))

    def is_stationary_for(self, side: int) -> bool:
        return self.all_multipliers is not None and (side > 0 or not self._test.pressing)

    @property
    def consequences(self) -> tuple[Condition, ...]:
        """The sums of constraints whose gradients cancel here, which hold wherever the constraints do."""
        test = self._test
        if self.is_regular or not test.place.has_closed_form:
            return ()
        return tuple(Condition(tidy(total), NOT_POSITIVE) for total in test.cancelling_sums())

    def explained(self) -> list[Block]:
        test, blocks = self._test, list[Block]()
        said: list[Inline] = ["At ", self.location, ", ", *test.qualification()]
        if self.all_multipliers is not None and (provisos := self.provisos):
            said += [" It is a KKT point only if ", *joined([proviso.relation for proviso in provisos]), "."]
        is_shown = self.all_multipliers is not None and 0 < test.tangents.cols <= len(self.point) <= MOST_ROWS
        if is_shown and not test.hessian.has(sp.nan, sp.zoo):
            blocks = [test.shown(_HESSIAN, test.hessian)]
            if test.tangents.cols < len(self.point):
                is_weak = len(test.binding) < len(test.active)
                which = "constraints with equality or a positive multiplier" if is_weak else "active constraints"
                blocks += [Paragraph("The columns of ", _TANGENTS, f" span the tangent space of the {which}:")]
                blocks += [test.shown(_TANGENTS, test.tangents), test.shown(_REDUCED, test.curvature.matrix)]
        minors = test.curvature.described() if blocks else []
        return [Paragraph(*said), *blocks, Paragraph(*minors, *self.reason)]

    def document(self) -> Document:
        lagrangian = self._test.lagrangian
        blocks = [*writing.statement(self.objective), *conditions(lagrangian)]
        blocks += [Paragraph(self.remark)] if self.remark else []
        if self.kind is PointKind.NOT_STATIONARY:
            return Document("", [*blocks, Paragraph("Take ", self.location, ". ", *self.reason)])
        if self.all_multipliers:
            found = values.located(lagrangian.multipliers, self.all_multipliers)
            blocks.append(Paragraph("They hold at ", self.location, " with ", found, "."))
        return Document("", [*blocks, *self.explained()])

    def to_dict(self) -> dict[str, Any]:
        multipliers = self.multipliers and list(map(values.as_text, self.multipliers))
        return super().to_dict() | {"multipliers": multipliers, "active": self.active, "regular": self.is_regular}


def conditions(lagrangian: Lagrangian) -> list[Block]:
    """The Lagrangian, and the KKT conditions."""
    total = Term.of(lagrangian.objective.expr)
    for multiplier, level in zip(lagrangian.multipliers, lagrangian.levels, strict=True):
        total += Term.of(multiplier) * level
    partial = (r"\frac{\partial L}{\partial #1}", "∂L/∂#1")
    pairs = zip(lagrangian.variables, lagrangian.slopes, strict=True)
    blocks: list[Block] = [Paragraph("The Lagrangian is"), Equation(Tex("L", "L"), total)]
    blocks.append(Paragraph("The KKT conditions are" if lagrangian.inequalities else "Lagrange's conditions are"))
    blocks += [Equation(Tex(*partial, (x,)), slope, 0) for x, slope in pairs]
    blocks += [Equation(lagrangian.levels[at], 0) for at in lagrangian.equalities]
    for at in lagrangian.inequalities:
        three = (r"#1 \le 0, \quad #2 \ge 0, \quad #3 = 0", "#1 ≤ 0,   #2 ≥ 0,   #3 = 0")
        level, multiplier = lagrangian.levels[at], lagrangian.multipliers[at]
        blocks.append(Equation(Tex(*three, (level, multiplier, Term.of(multiplier) * level))))
    return blocks


class SecondOrder:
    """The Hessian of L on the directions that keep the binding constraints."""

    def __init__(self, lagrangian: Lagrangian, point: Point, multipliers: Point | None) -> None:
        self.lagrangian = lagrangian
        self.place = place = Place(
            lagrangian.unknowns, (*point, *(multipliers or [sp.S.Zero] * len(lagrangian.levels)))
        )
        self.active = lagrangian.active(place)
        self.is_independent = lagrangian.independent(self.active, place) == self.active
        self.is_regular = self.is_independent or lagrangian.is_linear(self.active)
        # With symbols, a multiplier that may be positive is taken so: the write-up says that it must not be negative.
        self.pressing = [at for at in lagrangian.inequalities if place.signs(lagrangian.multipliers[at]) & POSITIVE]
        self.binding = sorted([*lagrangian.equalities, *self.pressing])

    @functools.cached_property
    def hessian(self) -> sp.MatrixBase:
        return Minors(self.lagrangian.hessian, self.place).matrix

    @functools.cached_property
    def tangents(self) -> sp.MatrixBase:
        return Minors(self.lagrangian.rows(self.binding), self.place).null_space()

    @functools.cached_property
    def curvature(self) -> Minors:
        return Minors(self.tangents.T * self.hessian * self.tangents, self.place)

    def cancelling_sums(self) -> Iterator[sp.Expr]:
        """Of active constraints, with no negative weight on an inequality. Without any, Mangasarian–Fromovitz holds."""
        lagrangian, sizes = self.lagrangian, range(1, len(self.lagrangian.variables) + 2)
        for chosen in (chosen for size in sizes for chosen in itertools.combinations(self.active, size)):
            space = Minors(lagrangian.rows(chosen).T, self.place).null_space()
            for weights in (space, -space) if space.cols == 1 else ():
                pairs = list(zip(chosen, weights, strict=True))
                if all(at in lagrangian.equalities or self.place.signs(w) != NEGATIVE for at, w in pairs):
                    yield sum(weight * lagrangian.levels[at] for at, weight in pairs)

    def shown(self, name: Tex, matrix: sp.MatrixBase) -> Block:
        entries = matrix.applyfunc(lambda entry: neat(self.place.value(entry)))
        return Equation(name, writing.bare(values.shown(entries)), relation="=" if display.is_exact(entries) else "≈")

    def qualification(self) -> list[Inline]:
        lagrangian = self.lagrangian
        if not self.active:
            return ["no constraint is active."]
        is_one = len(self.active) == 1
        normals = [values.cell([self.place.value(e) for e in lagrangian.normals.row(at)]) for at in self.active]
        if self.is_independent:
            ending = f", which {'is not zero' if is_one else 'are independent'}, so the constraint qualification holds."
        elif self.is_regular:
            ending = ". These are dependent, but linear constraints need no other qualification."
        else:
            ending = f", which {'is zero' if is_one else 'are dependent'}, so the constraint qualification fails."
        subject = "constraint has the gradient" if is_one else "constraints have the gradients"
        return [f"the active {subject} ", *joined(normals), ending]

    def verdict(self) -> Verdict:
        objective, curvature = self.lagrangian.objective, self.curvature
        if not self.tangents.cols:
            held = "The tangent space is only 0, and f rises in every feasible direction"
            reason = held if self.pressing else "No other feasible point is near"
            return EXTREMA[1], (f"{reason}, so this is a {named(objective, 1, 'strict local', of_f=True)}.",)
        where = " on the tangent space" * bool(self.binding)
        for side, sign in ((1, "positive"), (-1, "negative")):
            if (side > 0 or not self.pressing) and curvature.is_definite(side):
                fact = f"The Hessian of L is {sign} definite{where}"
                return EXTREMA[side], (f"{fact}, so this is a {named(objective, side, 'strict local', of_f=True)}.",)
        tangents = Minors(self.lagrangian.rows(self.active), self.place).null_space()
        along = Minors(tangents.T * self.hessian * tangents, self.place)
        if self.is_independent and along.takes(-1) and (self.pressing or along.takes(1)):
            rises = "rises into the feasible set" if self.pressing else "rises along another"
            return PointKind.SADDLE, (f"f falls along one feasible curve and {rises}, so this is no extremum.",)
        if not self.active:
            free = Objective(replace(objective.statement, constraints=(), bounds=(), goal=""))
            kind, reasons = verdict(free, self.place.point[: len(free.variables)], is_stationary=True)
            return kind, (*["For f alone: "] * objective.is_maximized, *reasons)
        return PointKind.INCONCLUSIVE, (f"The Hessian of L is not known to be definite{where}, so it does not decide.",)


def judged(objective: Objective, candidate: Candidate) -> ConstrainedPoint:
    size = len(objective.variables)
    point, multipliers = candidate.solution[:size], tuple(map(neat, candidate.solution[size:]))
    kind, reason = SecondOrder(lagrangian_of(objective), point, multipliers).verdict()
    if candidate.dimension:
        kind, reason = PointKind.INCONCLUSIVE, ("This is one of infinitely many KKT points.",)
    kind = as_posed(objective, kind)
    return ConstrainedPoint(objective, point, kind, reason, candidate.dimension, all_multipliers=multipliers)


def classified(objective: Objective, point: Point) -> ConstrainedPoint:
    """Whether a given point is feasible, has multipliers, and passes the second-order test."""
    lagrangian = lagrangian_of(objective)

    def failing(*reason: Inline, kind: PointKind = PointKind.NOT_STATIONARY) -> ConstrainedPoint:
        return ConstrainedPoint(objective, point, kind, reason)

    if (broken := lagrangian.violated(Place(objective.variables, point))) is not None:
        return failing(writing.relation(lagrangian.constraints[broken]), " fails, so the point is not feasible.")
    if not lagrangian.has_gradients(Place(objective.variables, point)):
        raise SymoptError("The KKT conditions need gradients, and at this point a formula has none.")
    found = Solver(lagrangian, None).at(point)
    if holding := [candidate for candidate in found if candidate.holds]:
        return judged(objective, holding[0])
    test = SecondOrder(lagrangian, point, None)
    if not test.is_regular:
        fact, noun = "No multipliers meet the conditions, so it is no KKT point", named(objective, 1, "local")
        if next(test.cancelling_sums(), None) is not None:
            return failing(f"{fact}, but it may still be a {noun}.", kind=PointKind.INCONCLUSIVE)
        weaker = "No weights of the right signs cancel the gradients, so Mangasarian–Fromovitz's qualification holds"
        return failing(f"{fact}. {weaker}, and it is no {noun}.")
    if found and (at := found[0].negative) is not None:
        needed = values.stated(lagrangian.multipliers[at], [found[0].solution[len(point) + at]])
        return failing("The equations need a negative multiplier, such as ", needed, ", so this is no KKT point.")
    return failing("The gradient of f is no combination of those of the active constraints, so this is no KKT point.")
