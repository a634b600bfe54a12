"""Whether a local extremum is global: yes with a proof, no with a lower point, or unknown."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import sympy as sp

from symopt.algebra import domain
from symopt.algebra.expressions import is_small, size
from symopt.algebra.signs import NOT_NEGATIVE, ZERO, Condition, signs
from symopt.algebra.tidy import tidy
from symopt.arithmetic.balls import Ball
from symopt.document import Inline, Paragraph, Tex
from symopt.problems import Objective, calculus
from symopt.problems.notation import joined
from symopt.theory.stationary import coercivity, convex, periods, values
from symopt.theory.stationary.equations import isolated
from symopt.theory.stationary.place import DECISIVE_BITS, Place, Point
from symopt.theory.stationary.region import Region, conditions_of, off_the_jumps, solved_out
from symopt.theory.stationary.stationary_point import StationaryPoint, named
from symopt.theory.stationary.verdicts import EXTREMA, PointKind

_MOST_VARIABLES = 12
_LARGEST = 600
_MOST_DIRECTIONS = 81
_DISTANCES = (1, 3, 10, 100, sp.Rational(1, 10), 10_000)
_F = Tex("f", "f")


@dataclass
class Scope:
    """What is established on one side: 1 for the minima of the problem's formula, and −1 for its maxima."""

    side: int
    best: list[StationaryPoint] = field(default_factory=list)
    proof: list[Inline] = field(default_factory=list)
    only_local: list[StationaryPoint] = field(default_factory=list)
    objection: list[Inline] = field(default_factory=list)
    is_unique: bool = False

    def paragraph(self, items: Sequence[StationaryPoint], families: dict[Point, StationaryPoint]) -> list[Paragraph]:
        """`families` has the family that stands for a point."""
        objective, count = items[0].objective, sum(item.side == self.side for item in items)
        local = named(objective, self.side, "local")
        if not self.best:
            if count and len(self.only_local) == count:
                return [Paragraph(*self.objection, f", so no {local} here is global.")]
            return [Paragraph(f"It is not known whether a {local} here is global.")] * bool(count)
        first, points = self.best[0], dict.fromkeys(families.get(item.point, item).point for item in self.best)
        claim = named(objective, self.side, "global", is_plural=len(points) > 1, of_f=True)
        where = joined([values.located(objective.variables, point) for point in points])
        if any(item.provisos for item in self.best):
            each = named(objective, self.side, "global", of_f=True)
            if len(self.best) < len(items):
                return [Paragraph(*self.proof, " So at ", *where, f", a KKT point is a {each}.")]
            return [Paragraph(*self.proof, f" So whichever is a KKT point is a {each}.")]
        verb = (
            "are" if len(points) > 1 else "is the" if self.is_unique and not (families or first.dimension) else "is a"
        )
        value = (
            [", with the value ", values.cell([first.value])]
            if objective.is_maximized
            else [", with ", values.stated(_F, [first.value])]
        )
        rest = f" Any other {local} listed is not global." * bool(self.only_local)
        return [Paragraph(*self.proof, " So ", *where, f" {verb} {claim}", *value, ".", rest)]


def scopes(items: Sequence[StationaryPoint], is_complete: bool) -> list[Scope]:
    """`is_complete` says that the items are all the candidates there are, but for their periodic repeats."""
    if not items or len(items[0].point) > _MOST_VARIABLES or size(items[0].objective.expr) > _LARGEST:
        return []
    objective = items[0].objective
    has_inequalities = any(condition.allowed != ZERO for condition in conditions_of(objective))
    return [
        _Landscape(items, side).scope(is_complete and (side == 1 or not has_inequalities))
        for side in (1, -1)
        if any(item.side == side or (side == 1 and item.kind is PointKind.INCONCLUSIVE) for item in items)
    ]


def is_closed_and_smooth(objective: Objective) -> bool:
    """Whether the feasible set is closed, and every formula is differentiable all round it."""
    formulas = [objective.expr, *(constraint.expression for constraint in objective.constraints)]
    slopes = [slope for formula in formulas for slope in calculus.partials(formula, objective.variables)]
    found = domain.domain_of([*formulas, *slopes], objective.variables, objective.conditions)
    needs = (
        *(c.strict for c in found.conditions),
        *off_the_jumps(formulas, objective.variables),
        *(c for c in domain.declared(objective.variables) if 0 not in c.allowed or not objective.is_constrained),
    )
    # A declared sign would prove itself.
    free = {x: sp.Dummy(real=True) for x in objective.variables}
    given = [Condition(c.expression.xreplace(free), c.allowed) for c in conditions_of(objective)]
    holds = all(Condition(need.expression.xreplace(free), need.allowed).holds(given) for need in needs)
    return holds and found.is_known and calculus.is_analytic(formulas)


class _Landscape:
    """The formula to be lowered, with the linear equations among the constraints used to remove variables."""

    def __init__(self, items: Sequence[StationaryPoint], side: int) -> None:
        self._items, self._side, self._objective = items, side, items[0].objective
        self._whole = Region(self._objective, None)
        formula, variables = side * self._objective.expr, list(self._objective.variables)
        self._feasible = [*conditions_of(self._objective), *(c for item in items for c in item.consequences)]
        conditions, self._removed = [*self._feasible, *self._whole.domain], dict[sp.Expr, sp.Expr]()
        while len(variables) > 1 and (found := next(self._removable(conditions, variables), None)):
            put = {found[0]: found[1]}
            variables.remove(found[0])
            formula, self._removed = formula.xreplace(put), {x: v.xreplace(put) for x, v in self._removed.items()} | put
            conditions = [Condition(tidy(c.expression.xreplace(put)), c.allowed) for c in conditions]
        self._formula, self._variables = formula, variables
        self._conditions = [condition for condition in conditions if condition.expression.has(*variables)]
        self._lower, self._down = ("lower", "below") if side > 0 else ("higher", "above")

    @staticmethod
    def _removable(conditions: list[Condition], variables: list[sp.Expr]) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        for condition in conditions:
            if condition.allowed == ZERO and calculus.degree(condition.expression, variables) == 1:
                found = ((x, isolated(condition.expression, x, variables)) for x in reversed(variables))
                yield from ((x, value) for x, value in found if value is not None)

    def _height(self, item: StationaryPoint) -> sp.Expr:
        return self._side * item.evaluate(self._objective.expr)

    def _enclosed_height(self, point: Point, bits: int = DECISIVE_BITS) -> Ball:
        return Place(self._objective.variables, point).enclosures([self._side * self._objective.expr], bits)[0]

    def _lowest(self) -> list[StationaryPoint] | None:
        """`None` where symbols leave it open."""
        items = self._items
        if any(item.provisos for item in items):
            return None
        if self._objective.statement.symbols:
            heights = list(map(self._height, items))
            gaps = [[signs(tidy(other - own)) for other in heights] for own in heights]
            return [
                item for item, row in zip(items, gaps, strict=True) if all(gap <= NOT_NEGATIVE for gap in row)
            ] or None
        balls = [self._enclosed_height(item.point) for item in items]
        return [item for item, own in zip(items, balls, strict=True) if not any(other < own for other in balls)]

    def scope(self, is_complete: bool) -> Scope:
        lowest, scope = self._lowest(), Scope(self._side)
        own = [item for item in self._items if item.side == self._side]
        if drift := self._drift():
            return Scope(self._side, only_local=own, objection=drift)
        scope.only_local = [item for item in own if lowest is not None and item not in lowest and not item.has_symbols]
        candidates = [
            item for item in lowest or self._items if item.side == self._side or item.kind is PointKind.INCONCLUSIVE
        ]
        if candidates and (proof := self._by_convexity(candidates)):
            scope.best, scope.proof = [item for item in candidates if item.is_stationary_for(self._side)], proof
        elif candidates and is_complete and lowest and (proof := self._by_existence() or self._by_slopes()):
            scope.best, scope.proof = candidates, proof
        elif best := [item for item in candidates if self._is_lowest_by_sign(item)]:
            where = "Where the constraints hold, " if self._objective.is_constrained else "Wherever it is defined, "
            level = self._side * self._height(best[0])
            scope.best, scope.proof = best, [where, _F, f" is never {self._down} ", level, "."]
        elif lowest and (objection := self._lower_point(lowest[0])):
            scope.only_local, scope.objection = own, objection
        elif lowest and len(scope.only_local) == len(own):
            scope.objection = self._is_lower_at(lowest[0].point)
        scope.is_unique = is_complete and bool(lowest) and is_closed_and_smooth(self._objective)
        return scope

    def _is_lower_at(self, point: Point) -> list[Inline]:
        return ["At ", values.located(self._objective.variables, point), ", ", _F, f" is {self._lower}"]

    def _drift(self) -> list[Inline]:
        objective, place = self._objective, Place(self._objective.variables, self._items[0].point)
        repeating = [*objective.residual, *(condition.expression for condition in self._whole.domain)]
        for x, period in ({} if objective.is_constrained else periods.periods_of(repeating, place.variables)).items():
            change = tidy(objective.expr.xreplace({x: x + period}) - objective.expr)
            if change.is_number and change.is_nonzero:
                return ["Each time ", x, " grows by ", period, ", ", _F, " changes by ", change]
        return []

    def _using(self) -> list[Inline]:
        if not self._removed:
            return [_F]
        removed = joined([values.stated(x, [tidy(value)]) for x, value in self._removed.items()])
        return ["With ", *removed, ", ", _F]

    def _by_convexity(self, candidates: list[StationaryPoint]) -> list[Inline]:
        if not any(item.is_stationary_for(self._side) for item in candidates):
            return []
        if any(item.side == -self._side or item.kind is PointKind.SADDLE for item in self._items):
            return []
        if any(condition.allowed == ZERO for condition in self._conditions):
            return []
        region = Region(Objective(self._formula, self._variables), None, self._conditions)
        if not (found := convex.proved(region)):
            return []
        is_strict = convex.is_definite_quadratic(region.objective)
        shape = "strictly " * is_strict + ("convex" if self._side > 0 else "concave")
        if self._objective.is_constrained:
            return [*self._using(), f" is {shape}, and the feasible set is convex."]
        if is_strict:
            return ["The Hessian is the same everywhere, so ", _F, f" is {shape}."]
        return [_F, f" is {shape}. ", *found.reason] if self._side > 0 else [_F, f" is {shape}."]

    def _by_existence(self) -> list[Inline]:
        if not is_closed_and_smooth(self._objective):
            return []
        noun, objective = EXTREMA[self._side], self._objective
        among = "KKT point, or one at which the qualification fails" if objective.is_constrained else "stationary point"
        attained = f"It has a global {noun}, which must be the {'lowest' if self._side > 0 else 'highest'} {among}."
        if objective.is_constrained and coercivity.is_bounded(self._conditions, self._variables):
            return ["The feasible set is closed and bounded, and ", _F, " is continuous. ", attained]
        waves = {} if objective.is_constrained else periods.periods_of([self._formula], self._variables)
        growing = [x for x in self._variables if x not in waves]
        if not growing:
            return [_F, " is continuous and periodic. ", attained]
        if (part := coercivity.leading_part(self._formula, growing)) is None:
            return []
        periodic: list[Inline] = [" is periodic in ", *joined(list(waves)), " and otherwise"] if waves else [" is"]
        way = " coercive: it tends to ∞" if self._side > 0 else " bounded above: it tends to −∞"
        terms = f", since its leading terms are {'positive' if self._side > 0 else 'negative'} away from 0: "
        return [*self._using(), *periodic, way + " in every direction" + terms, self._side * part, ". ", attained]

    def _by_slopes(self) -> list[Inline]:
        """In one variable, the formula is monotone beyond the outer stationary points."""
        objective, items = self._objective, self._items
        if len(objective.variables) > 1 or objective.is_constrained or any(item.has_symbols for item in items):
            return []
        (x,), slope = objective.variables, objective.residual[0]
        stretch, found = self._whole.stretch(x), domain.domain_of([slope], [x])
        inside = [condition.strict for condition in self._whole.domain]
        is_interval = len(stretch or ()) == 1 and all(c.expression.is_rational_function(x) for c in inside)
        needs = (*found.conditions, *off_the_jumps([objective.expr], [x]))
        is_smooth = found.is_known and calculus.is_analytic([slope]) and all(need.holds(inside) for need in needs)
        if not (is_interval and self._whole.is_known and is_smooth) or periods.periods_of([slope], [x]):
            return []
        if not all(
            item.side == self._side and self._whole.contains(item.point, strictly=True)
            for item in (items[0], items[-1])
        ):
            return []
        before, after = ("falls", "rises")[:: self._side]
        ends = ("the stationary point", "it") if len(items) == 1 else ("the first stationary point", "the last")
        return [_F, f" {before} all the way to {ends[0]}, and {after} all the way from {ends[1]}."]

    def _is_lowest_by_sign(self, item: StationaryPoint) -> bool:
        if not Place(self._objective.variables, item.point).has_closed_form:
            return False
        return signs(self._formula - self._height(item), solved_out(self._conditions)) <= NOT_NEGATIVE

    def _lower_point(self, lowest: StationaryPoint) -> list[Inline]:
        objective, variables, t = self._objective, self._variables, sp.Dummy()
        if objective.statement.symbols:
            return []
        directions = sorted(
            itertools.islice(itertools.product((0, 1, -1), repeat=len(variables)), 1, _MOST_DIRECTIONS),
            key=lambda d: -d.count(0),
        )

        def lifted(direction: Sequence[int], distance: sp.Expr) -> Point:
            put = {x: sp.S(entry) * distance for x, entry in zip(variables, direction, strict=True)}
            return tuple(self._removed.get(x, x).xreplace(put) for x in objective.variables)

        is_polynomial = is_small(self._formula) and calculus.degree(self._formula, variables) < _MOST_DIRECTIONS
        for direction in directions if is_polynomial and not self._conditions else ():
            ray = sp.Poly(
                self._side * objective.expr.xreplace(Place(objective.variables, lifted(direction, t)).values), t
            )
            if ray.degree() > 0 and ray.LC().is_negative:
                letter = sp.Symbol("s" if sp.Symbol("t") in objective.variables else "t")
                along = values.located(objective.variables, lifted(direction, letter))
                return [_F, f" is unbounded {self._down} along ", along, " as ", letter, " grows"]
        level = self._enclosed_height(lowest.point, 256)
        for distance, direction in itertools.product(_DISTANCES, directions):
            place = Place(objective.variables, lifted(direction, distance))
            if self._enclosed_height(place.point, 256) < level and all(
                place.signs(c.expression) & c.allowed for c in (*self._whole.domain, *self._feasible)
            ):
                return self._is_lower_at(place.point)
        return []
