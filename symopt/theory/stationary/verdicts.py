"""What kind of point a given one is for an objective with no constraints, and why."""

from __future__ import annotations

from enum import StrEnum

import sympy as sp

from symopt.algebra import signs
from symopt.algebra.tidy import tidy
from symopt.arithmetic import balls, elimination
from symopt.compiler.model import Model
from symopt.document import Inline
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.problems import Objective, calculus, writing
from symopt.storage import stored
from symopt.theory.stationary import degenerate, values
from symopt.theory.stationary.first_order import has_symbols, inertia_at, is_gradient_zero, is_on_a_cut, is_smooth
from symopt.theory.stationary.place import DECISIVE_BITS, Place, Point
from symopt.theory.stationary.region import Region
from symopt.verification.neighbourhood import Valley, behaviour_in, slope_vanishes
from symopt.verification.system import System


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
_UNDECIDED: Verdict = (PointKind.INCONCLUSIVE, ("The higher derivatives that were examined do not decide either.",))


def verdict(objective: Objective, point: Point, *, is_stationary: bool = False) -> Verdict:
    kind, reason = _of_the_formula(objective, point, is_stationary)
    if kind is not PointKind.SADDLE or not (region := Region(objective, None)).has_on_its_edge(point):
        return kind, reason
    # The formula may go on where the domain does not, and be higher or lower only there.
    edge = "The point lies on the edge of the domain. "
    excess = objective.expr - objective.expr.xreplace(dict(zip(region.variables, point, strict=True)))
    if len(found := signs.signs(excess, region.domain) - signs.ZERO) != 1:
        return PointKind.INCONCLUSIVE, (edge, "Its kind within the domain was not determined.")
    kind, side = EXTREMA[min(found)], "below" if 1 in found else "above"
    return kind, (edge, f"Within it the objective is nowhere {side} its value here, so this is a global {kind}.")


def _of_the_formula(objective: Objective, point: Point, is_stationary: bool) -> Verdict:
    place, is_scalar = Place(objective.variables, point), len(point) == 1
    if not is_smooth(objective, point):
        kink = "The objective is not known to be twice differentiable here, so the derivative tests do not apply."
        kind, reason = _by_global_sign(objective, place) or _at_kink(objective, place) or (PointKind.INCONCLUSIVE, ())
        return kind, (kink, " " * bool(reason), *reason)
    if not is_stationary and not is_gradient_zero(objective, point):
        slope = "derivative" if is_scalar else "gradient"
        general = " for general values of the symbols" * has_symbols(objective, point)
        return PointKind.NOT_STATIONARY, (f"The {slope} is not zero{general}, so the point is not stationary.",)
    if has_symbols(objective, point):
        hessian = calculus.away_from_kinks(objective.residual_jacobian).xreplace(place.values).applyfunc(tidy)
        depends = "The second derivatives do not settle the kind for all values of the symbols."
        if is_scalar and hessian[0] != 0:
            depends += " This is a minimum where the second derivative is positive, and a maximum where it is negative."
        regular = _by_curvature(definiteness_kind(hessian), is_scalar)
        return regular or _by_global_sign(objective, place) or (PointKind.INCONCLUSIVE, (depends,))
    for bits in (256, DECISIVE_BITS):
        if regular := _by_curvature(_definiteness(inertia_at(objective, place, bits)), is_scalar):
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


def _definiteness(directions: elimination.Inertia) -> DefinitenessKind:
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
    with balls.precision(DECISIVE_BITS):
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
    if has_symbols(objective, place.point) or place.is_rounded or is_on_a_cut([objective.expr], place):
        return None
    found = _by_surroundings(objective, place)
    if found is None or found[0] is not PointKind.SADDLE:
        return found
    with balls.precision(DECISIVE_BITS):
        if slope_vanishes(System(Model.of(objective), is_complex=False), place.enclosure()):
            return found
    return PointKind.INCONCLUSIVE, ("It is both higher and lower arbitrarily close by, so this is no extremum.",)
