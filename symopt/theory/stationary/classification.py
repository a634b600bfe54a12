"""What kind of point a given point is for an objective, and why."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import sympy as sp
from flint import arb

from symopt.algebra import branches, signs
from symopt.algebra.constants import is_zero
from symopt.algebra.domain import declared
from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy
from symopt.arithmetic import Digits, balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.document import Block, Document, Equation, Inline, Paragraph, Presentable, Tex
from symopt.errors import SymoptError
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.problems import Objective, calculus, writing
from symopt.reading.statement import negative
from symopt.storage import stored
from symopt.theory.stationary import degenerate, values
from symopt.theory.stationary.given import read_any_point
from symopt.theory.stationary.minors import Minors
from symopt.theory.stationary.values import Place, Point
from symopt.verification import Locator
from symopt.verification.exact_points import simple_points
from symopt.verification.neighbourhood import Valley, behaviour_in, slope_vanishes
from symopt.verification.system import DENSE_LIMIT, System

_MOST_ROWS_SHOWN = 6
_LARGEST_SHOWN = 400
_ROUNDED_FROM_DIGITS = 7
"""Nobody means a decimal of this many digits exactly."""
_FLOAT_ROUNDING = 1e-14
"""The relative error of a good run in float64."""


@stored
class PointKind(StrEnum):
    """Minima and maxima are local. A saddle is any other stationary point, such as the inflection of x³."""

    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    SADDLE = "saddle"
    INCONCLUSIVE = "inconclusive"
    NOT_STATIONARY = "not_stationary"

    @property
    def words(self) -> str:
        names = {"minimum": "local minimum", "maximum": "local maximum", "saddle": "saddle point"}
        return names.get(self, self.replace("_", " "))


EXTREMA = {1: PointKind.MINIMUM, -1: PointKind.MAXIMUM}
Verdict = tuple[PointKind, tuple[Inline, ...]]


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
        return _has_symbols(self.objective, self.point)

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
        return values.stated(writing.point(self.objective.variables), self.point)

    def working(self, order: int) -> list[Block]:
        """The gradient or the Hessian at the point, if it is small and exists."""
        objective = self.objective
        if (
            len(self.point) > _MOST_ROWS_SHOWN
            or size(objective.expr) > _LARGEST_SHOWN
            or not is_smooth(objective, self.point)
        ):
            return []
        matrix = calculus.away_from_kinks(objective.residual if order == 1 else objective.residual_jacobian)
        matrix = matrix.applyfunc(self.evaluate)
        is_exact = all(map(values.is_shown_exactly, (*matrix, *self.point)))
        name = writing.derivative(objective, order, writing.listed(list(map(values.shown, self.point))))
        return [Equation(name, writing.bare(values.shown(matrix)), relation="=" if is_exact else "≈")]

    def document(self) -> Document:
        blocks = [*writing.statement(self.objective), *formulas(self.objective)]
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


def sentence(parts: tuple[Inline, ...]) -> str:
    from symopt.rendering import plain

    return "".join(part if isinstance(part, str) else plain(part) for part in parts)


def formulas(objective: Objective) -> list[Block]:
    """The gradient and the Hessian, where they are short."""
    if len(objective.variables) > _MOST_ROWS_SHOWN or size(objective.expr) > _LARGEST_SHOWN:
        return []
    matrices = map(calculus.away_from_kinks, (objective.residual, objective.residual_jacobian))
    return [
        Equation(writing.derivative(objective, order), writing.bare(matrix))
        for order, matrix in enumerate(matrices, 1)
        if sum(map(size, matrix)) <= _LARGEST_SHOWN
    ]


def real_objective(source: Any, variables: Any, params: Any, constraints: Any = None, bounds: Any = None) -> Objective:
    objective = Objective.under(source, variables, params, constraints, bounds)
    if objective.is_maximized and not objective.is_constrained:
        # Without constraints the two goals have the same stationary points.
        given = objective.statement
        objective = Objective(replace(given, expressions=(negative(given.expressions[0]),), goal=""))
    if len(objective.variables) > DENSE_LIMIT:
        raise SymoptError(f"This analysis takes up to {DENSE_LIMIT} variables. For more, use minimize and its kind.")
    if objective.expr.has(sp.I):
        raise SymoptError("The objective must be real, but it holds the imaginary unit.")
    return objective


def classify(
    objective: Any,
    point: Any,
    *,
    variables: Any = None,
    params: Any = None,
    constraints: Any = None,
    bounds: Any = None,
) -> StationaryPoint:
    """Whether a point is a local minimum, a local maximum, a saddle, or not stationary at all.

    A point in long decimals, such as a run's `x`, stands for the stationary point of which it is the rounded value.
    """
    posed = real_objective(objective, variables, params, constraints, bounds)
    given = read_any_point(point, posed, "point")
    if len(given) != len(posed.variables):
        raise SymoptError(
            f"The point needs one value for each of the {len(posed.variables)} variables, not {len(given)}."
        )
    if any(entry.is_real is False for entry in given):
        raise SymoptError("The point must be real.")
    if not is_defined(posed, given):
        raise SymoptError(
            f"The objective is not defined at {sentence((values.stated(writing.point(posed.variables), given),))}."
        )
    if posed.is_constrained:
        from symopt.theory.stationary.kkt_points import classified

        return classified(posed, given)
    kind, reason = verdict(posed, given)
    if kind is PointKind.NOT_STATIONARY and not _has_symbols(posed, given) and (meant := _unrounded(posed, given)):
        remark = "The given decimals are not exactly stationary. They are read as the stationary point that they round."
        return StationaryPoint(posed, meant, *verdict(posed, meant, is_stationary=True), remark=remark)
    return StationaryPoint(posed, given, kind, reason)


def _has_symbols(objective: Objective, point: Point) -> bool:
    return bool(objective.statement.symbols) or any(entry.free_symbols for entry in point)


def is_defined(objective: Objective, point: Point) -> bool:
    place = Place(objective.variables, point)
    needs = (*map(signs.Condition.of, objective.conditions), *declared(objective.variables))
    if any(not signs.signs(need.expression.xreplace(place.values)) & need.allowed for need in needs):
        return False
    if _has_symbols(objective, point):
        return not objective.expr.xreplace(place.values).has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)
    with balls.precision(values.DECISIVE_BITS, ties=True):
        return bool(Model.of(objective).kernel("value").on_balls(place.enclosure())[0].is_finite())


def is_smooth(objective: Objective, point: Point) -> bool:
    place = Place(objective.variables, point)
    switches = [switch for switch in branches.switches(objective.expr) if switch.has(*objective.variables)]
    if _has_symbols(objective, point):
        return not any(is_zero(switch.xreplace(place.values)) for switch in switches)
    with balls.precision(256):
        entries = Model.of(objective).kernel("residual", "jacobian").on_balls(place.enclosure())
    return all(entry.is_finite() for entry in entries) and all(place.sign(switch) != 0 for switch in switches)


def _unrounded(objective: Objective, point: Point) -> Point | None:
    """The stationary point within the rounding error of a point that is written in long decimals."""
    if not all(entry.is_Rational and pow(10, entry.q.bit_length(), entry.q) == 0 for entry in point):
        return None
    is_long = [
        entry.q > 1 and abs(entry.p) * 10 ** _places(entry) >= entry.q * 10 ** (_ROUNDED_FROM_DIGITS - 1)
        for entry in point
    ]
    with balls.precision(256):
        given = balls.array(ball.mid() for ball in Place(objective.variables, point).enclosure())
        last_place = max(
            (10.0 ** -_places(entry) for entry, long in zip(point, is_long, strict=True) if long), default=0
        )
        reach = _FLOAT_ROUNDING * 2 ** min(1000, max(balls.magnitude(given), 0 if any(is_long) else -math.inf))
        found = refined(objective, given) if any(entry.q > 10**6 for entry in point) or any(is_long) else None
        if found is None:
            return None
        distance = max(abs(Place(objective.variables, found).enclosure() - given), key=arb.mid)
        return found if distance <= max(last_place, reach) else None


def _places(decimal: sp.Rational) -> int:
    return max(sp.multiplicity(2, decimal.q), sp.multiplicity(5, decimal.q), 0) if decimal.q < 10**300 else 300


def refined(objective: Objective, start: Balls) -> Point | None:
    """The stationary point that Newton's method contracts to: exact if it is a simple number, else to 30 digits."""
    limit = Locator(Model.of(objective), Digits(values.DIGITS + 15)).limit_near(start, precise=True)
    if limit is None:
        return None
    with balls.precision(512):
        enclosure = [balls.widened(entry, balls.power_of_two(limit.error + 2)) for entry in limit.point]
        rounded = tuple(map(values.as_float, enclosure))
        simple = tuple(next(simple_points(entry.lower(), entry.upper()), None) for entry in enclosure)
    if None not in simple and is_defined(objective, simple) and is_gradient_zero(objective, simple):
        return simple
    return rounded


def is_gradient_zero(objective: Objective, point: Point) -> bool:
    place = Place(objective.variables, point)
    if _has_symbols(objective, point):
        return all(is_zero(entry.xreplace(place.values)) for entry in calculus.away_from_kinks(objective.residual))
    with balls.precision(values.DECISIVE_BITS):
        gradient = Model.of(objective).kernel("residual").on_balls(place.enclosure())
    if not all(entry.is_finite() and entry.contains(0) for entry in gradient):
        return False
    # The tidied gradient settles fractions exactly, but may have a removable singularity at the point.
    return all(entry == 0 for entry in gradient) or not any(place.sign(entry) for entry in objective.residual)


def verdict(objective: Objective, point: Point, *, is_stationary: bool = False) -> Verdict:
    place, is_scalar = Place(objective.variables, point), len(point) == 1
    if not is_smooth(objective, point):
        kink = "The objective is not known to be twice differentiable here, so the derivative tests do not apply."
        kind, reason = _by_global_sign(objective, place) or _at_kink(objective, place) or (PointKind.INCONCLUSIVE, ())
        return kind, (kink, " " * bool(reason), *reason)
    if not is_stationary and not is_gradient_zero(objective, point):
        slope = "derivative" if is_scalar else "gradient"
        general = " for general values of the symbols" * _has_symbols(objective, point)
        return PointKind.NOT_STATIONARY, (f"The {slope} is not zero{general}, so the point is not stationary.",)
    if _has_symbols(objective, point):
        hessian = calculus.away_from_kinks(objective.residual_jacobian).xreplace(place.values).applyfunc(tidy)
        depends = "The second derivatives do not settle the kind for all values of the symbols."
        if is_scalar and hessian[0] != 0:
            depends += " This is a minimum where the second derivative is positive, and a maximum where it is negative."
        regular = _by_curvature(definiteness_kind(hessian), is_scalar)
        return regular or _by_global_sign(objective, place) or (PointKind.INCONCLUSIVE, (depends,))
    for bits in (256, values.DECISIVE_BITS):
        with balls.precision(bits):
            system = System(Model.of(objective), is_complex=False)
            directions = elimination.inertia(system.dense(system.evaluate(place.enclosure(), "jacobian")))
        if regular := _by_curvature(kind_of(directions), is_scalar):
            return regular
    if place.is_rounded:
        return PointKind.INCONCLUSIVE, (
            "The second derivatives cannot be told from singular, so the test is inconclusive.",
        )
    if is_scalar:
        found = _by_higher_derivative(objective, place) or _by_global_sign(objective, place)
        kind, reason = found or _by_surroundings(objective, place) or _UNDECIDED
        return kind, ("The second derivative is zero. ", *reason)
    kind, reason = _by_global_sign(objective, place) or _by_surroundings(objective, place) or _UNDECIDED
    return kind, ("The Hessian is singular, so it does not decide. ", *reason)


_UNDECIDED: Verdict = (PointKind.INCONCLUSIVE, ("The higher derivatives that were examined do not decide either.",))


def kind_of(directions: elimination.Inertia) -> DefinitenessKind:
    """`CONDITIONAL` where a flat direction leaves the matter open."""
    if directions.positive and directions.negative:
        return DefinitenessKind.INDEFINITE
    if directions.flat:
        return DefinitenessKind.CONDITIONAL
    return DefinitenessKind.POSITIVE_DEFINITE if directions.positive else DefinitenessKind.NEGATIVE_DEFINITE


def _by_curvature(kind: DefinitenessKind, is_scalar: bool) -> Verdict | None:
    if kind is DefinitenessKind.INDEFINITE:
        return PointKind.SADDLE, ("The Hessian is indefinite, so this is a saddle point.",)
    if kind not in (DefinitenessKind.POSITIVE_DEFINITE, DefinitenessKind.NEGATIVE_DEFINITE):
        return None
    fact = f"second derivative is {kind.words.split()[0]}" if is_scalar else f"Hessian is {kind.words}"
    return EXTREMA[kind.sign], (f"The {fact}, so this is a strict {EXTREMA[kind.sign].words}.",)


def _by_higher_derivative(objective: Objective, place: Place) -> Verdict | None:
    found = degenerate.first_derivative(objective.expr, place)
    if found is None:
        return None
    order, derivative = found
    name = writing.derivative(objective, order, values.shown(place.point[0]))
    opening = ("The first derivative that is not zero is ", values.stated(name, [place.value(derivative)]), ". ")
    if order % 2:
        return PointKind.SADDLE, (
            *opening,
            "Its order is odd, so this is a saddle point: an inflection, not an extremum.",
        )
    sign = 1 if place.sign(derivative) == 1 else -1
    words = f"Its order is even and it is {'positive' if sign > 0 else 'negative'}, so this is a strict "
    return EXTREMA[sign], (*opening, f"{words}{EXTREMA[sign].words}.")


def global_extremum(excess: sp.Expr) -> Verdict | None:
    """The verdict if f minus its value at the point keeps one sign everywhere."""
    found = signs.signs(excess)
    if found >= {-1, 1}:
        return None
    sign = -1 if -1 in found else 1
    side, noun = ("below", "minimum") if sign > 0 else ("above", "maximum")
    return EXTREMA[sign], (f"The objective is nowhere {side} its value here, so this is a global {noun}.",)


def _by_global_sign(objective: Objective, place: Place) -> Verdict | None:
    if not place.has_closed_form:
        return None
    excess = objective.expr - objective.expr.xreplace(place.values)
    centred = excess.xreplace({x: x + value for x, value in place.values.items()})
    # Assumptions on the variables, such as being positive, do not carry over to their offsets.
    offsets = {x: sp.Dummy(real=True) for x in place.variables}
    return global_extremum(excess) or global_extremum(centred.xreplace(offsets))


def _by_surroundings(objective: Objective, place: Place) -> Verdict | None:
    with balls.precision(values.DECISIVE_BITS):
        found = behaviour_in(Valley(System(Model.of(objective), is_complex=False), place.enclosure()))
        sign = found.keeps or (None if found.is_settled else degenerate.kept_by_factors(objective, place))
    if len(found.paths) == 2:
        proof = "The objective is higher along one curve into the point and lower along another"
        return PointKind.SADDLE, (f"{proof}, so this is a saddle point.",)
    if sign is None:
        return None
    kind, side = EXTREMA[sign], "higher" if sign > 0 else "lower"
    if found.is_strict:
        return kind, (
            f"Its lowest terms make the objective {side} all around the point, so this is a strict {kind.words}.",
        )
    fact = f"Close by, the objective is nowhere {'below' if sign > 0 else 'above'} its value here"
    level = next((x for x in place.variables if degenerate.is_level_in(x, objective, place)), None)
    remark = () if level is None else (" It is not strict: the objective stays the same as ", level, " varies.")
    return kind, (f"{fact}, so this is a {kind.words}.", *remark)


def _at_kink(objective: Objective, place: Place) -> Verdict | None:
    """A saddle is a stationary point, so there the slope must also tend to zero."""
    if _has_symbols(objective, place.point) or place.is_rounded:
        return None
    found = _by_surroundings(objective, place)
    if found is None or found[0] is not PointKind.SADDLE:
        return found
    with balls.precision(values.DECISIVE_BITS):
        if slope_vanishes(System(Model.of(objective), is_complex=False), place.enclosure()):
            return found
    return PointKind.INCONCLUSIVE, ("It is both higher and lower arbitrarily close by, so this is no extremum.",)
