"""A stationary point with its kind, as a result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symopt import display
from symopt.algebra import signs
from symopt.algebra.expressions import size
from symopt.document import Block, Document, Equation, Inline, Paragraph, Presentable, Tex
from symopt.problems import Objective, calculus, writing
from symopt.theory.stationary import values
from symopt.theory.stationary.first_order import has_symbols, is_smooth
from symopt.theory.stationary.minors import MOST_ROWS, Minors
from symopt.theory.stationary.place import Place, Point
from symopt.theory.stationary.values import sentence
from symopt.theory.stationary.verdicts import EXTREMA, PointKind

_LARGEST_SHOWN = 400


@dataclass(frozen=True, repr=False)
class StationaryPoint(Presentable):
    """A point and its kind. With a `dimension` above 0 it stands for all the solutions of `equations`."""

    objective: Objective
    point: Point
    kind: PointKind
    reason: tuple[Inline, ...]
    dimension: int = 0
    equations: tuple[sp.Expr, ...] = ()
    remark: str = ""

    @property
    def x(self) -> sp.Expr | sp.ImmutableMatrix:
        """A SymPy number or column: exact, or of `Float`s with 30 digits where the point was found numerically."""
        return self.objective.shaped(sp.ImmutableMatrix(self.point))

    @property
    def exact(self) -> bool:
        return not any(entry.has(sp.Float) for entry in self.point)

    @property
    def value(self) -> sp.Expr:
        return self.evaluate(-self.objective.expr if self.objective.is_maximized else self.objective.expr)

    def evaluate(self, expression: sp.Expr) -> sp.Expr:
        return Place(self.objective.variables, self.point).value(expression)

    @property
    def side(self) -> int:
        """1 at a minimum of the formula that is minimized, −1 at a maximum of it, and else 0."""
        return {PointKind.MINIMUM: 1, PointKind.MAXIMUM: -1}.get(as_posed(self.objective, self.kind), 0)

    @property
    def has_symbols(self) -> bool:
        return has_symbols(self.objective, self.point)

    def is_stationary_for(self, side: int) -> bool:
        """Whether the first-order conditions for a minimum (1) or a maximum (−1) hold."""
        return True

    @property
    def provisos(self) -> list[signs.Condition]:
        """What the symbols must meet for this to be a solution."""
        return []

    @property
    def consequences(self) -> tuple[signs.Condition, ...]:
        return ()

    def explained(self) -> list[Block]:
        """The Hessian's test."""
        working = self.working(2)
        hessian = calculus.away_from_kinks(self.objective.residual_jacobian) if working else None
        minors = [] if hessian is None else Minors(hessian, Place(self.objective.variables, self.point)).described()
        return [Paragraph("At ", self.location, ":"), *working, Paragraph(*minors, *self.reason)]

    @property
    def location(self) -> Tex:
        return values.located(self.objective.variables, self.point)

    def working(self, order: int) -> list[Block]:
        """The gradient or the Hessian at the point, if it is small and exists."""
        objective = self.objective
        if len(self.point) > MOST_ROWS or size(objective.expr) > _LARGEST_SHOWN or not is_smooth(objective, self.point):
            return []
        matrix = calculus.away_from_kinks(objective.residual if order == 1 else objective.residual_jacobian)
        matrix = matrix.applyfunc(self.evaluate)
        is_exact = display.is_exact(matrix, *self.point)
        name = writing.derivative(objective, order, writing.listed(list(map(values.shown, self.point))))
        return [Equation(name, writing.bare(values.shown(matrix)), relation="=" if is_exact else "≈")]

    def document(self) -> Document:
        blocks = [*writing.statement(self.objective), *stated_derivatives(self.objective)]
        blocks += [Paragraph(self.remark)] if self.remark else []
        blocks += [Paragraph("At ", self.location, ", ", values.stated(Tex("f", "f"), [self.value]), ".")]
        blocks += self.working(1) + ([] if self.kind is PointKind.NOT_STATIONARY else self.working(2))
        return Document("", [*blocks, Paragraph(*self.reason)])

    def to_dict(self) -> dict[str, Any]:
        x = list(map(values.as_text, self.point))
        return {
            "format": 1,
            "x": x[0] if self.objective.is_scalar else x,
            "kind": str(self.kind),
            "value": values.as_text(self.value),
            "exact": self.exact,
            "dimension": self.dimension,
            "equations": list(map(values.as_text, self.equations)),
            "reason": sentence(self.reason),
        }


def as_posed(objective: Objective, kind: PointKind) -> PointKind:
    """A minimum of −f is a maximum of f, and the other way round."""
    opposites = {PointKind.MINIMUM: PointKind.MAXIMUM, PointKind.MAXIMUM: PointKind.MINIMUM}
    return opposites.get(kind, kind) if objective.is_maximized else kind


def named(objective: Objective, side: int, adjective: str, *, is_plural: bool = False, of_f: bool = False) -> str:
    """With `of_f`, a problem that maximizes has it said for the negative that is minimized, too."""
    own, posed = (
        noun[:-2] + "a" if is_plural else noun for noun in (EXTREMA[side], as_posed(objective, EXTREMA[side]))
    )
    return (
        f"{adjective} {own} of f, and so {'' if is_plural else 'a '}{adjective} {posed} of the objective"
        if of_f and own != posed
        else f"{adjective} {posed}"
    )


def stated_derivatives(objective: Objective) -> list[Block]:
    """The gradient and the Hessian, where they are short."""
    if len(objective.variables) > MOST_ROWS or size(objective.expr) > _LARGEST_SHOWN:
        return []
    matrices = map(calculus.away_from_kinks, (objective.residual, objective.residual_jacobian))
    return [
        Equation(writing.derivative(objective, order), writing.bare(matrix))
        for order, matrix in enumerate(matrices, 1)
        if sum(map(size, matrix)) <= _LARGEST_SHOWN
    ]
