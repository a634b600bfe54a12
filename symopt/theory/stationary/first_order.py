"""Whether an objective is defined, smooth and level at a point, and the stationary point close to one."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt.algebra import branches, signs
from symopt.algebra.constants import DIGITS, is_zero
from symopt.algebra.domain import declared
from symopt.algebra.expressions import walk
from symopt.algebra.functions import jumps_of, record_of
from symopt.arithmetic import Digits, balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.problems import Objective, calculus
from symopt.theory.stationary.place import DECISIVE_BITS, Place, Point, as_float
from symopt.verification import Locator
from symopt.verification.exact_points import simple_points
from symopt.verification.system import System


def has_symbols(objective: Objective, point: Point) -> bool:
    return bool(objective.statement.symbols) or any(entry.free_symbols for entry in point)


def is_defined(objective: Objective, point: Point) -> bool:
    place = Place(objective.variables, point)
    needs = (*map(signs.Condition.of, objective.conditions), *declared(objective.variables))
    if any(not signs.signs(need.expression.xreplace(place.values)) & need.allowed for need in needs):
        return False
    if has_symbols(objective, point):
        return not objective.expr.xreplace(place.values).has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)
    with balls.precision(DECISIVE_BITS, ties=True):
        return bool(Model.of(objective).kernel("value").on_balls(place.enclosure())[0].is_finite())


def is_smooth(objective: Objective, point: Point) -> bool:
    place = Place(objective.variables, point)
    switches = [switch for switch in branches.switches(objective.expr) if switch.has(*objective.variables)]
    if has_symbols(objective, point):
        return not any(is_zero(switch.xreplace(place.values)) for switch in switches)
    with balls.precision(256):
        entries = Model.of(objective).kernel("residual", "jacobian").on_balls(place.enclosure())
    return all(entry.is_finite() for entry in entries) and all(place.sign(switch) != 0 for switch in switches)


def is_on_a_cut(formulas: Sequence[sp.Expr], place: Place) -> bool:
    """Whether an analytic function jumps there, as acot does at 0. Its derivatives and series do not show that."""
    parts = (part for part in walk(formulas) if (record := record_of(part)) and record.is_analytic)
    return any(place.signs(jump) == signs.ZERO for part in parts for jump in jumps_of(part))


def is_gradient_zero(objective: Objective, point: Point) -> bool:
    place = Place(objective.variables, point)
    if has_symbols(objective, point):
        return all(is_zero(entry.xreplace(place.values)) for entry in calculus.away_from_kinks(objective.residual))
    with balls.precision(DECISIVE_BITS):
        gradient = Model.of(objective).kernel("residual").on_balls(place.enclosure())
    if not all(entry.is_finite() and entry.contains(0) for entry in gradient):
        return False
    # The tidied gradient settles fractions exactly, but may have a removable singularity at the point.
    return all(entry == 0 for entry in gradient) or not any(place.sign(entry) for entry in objective.residual)


def inertia_at(objective: Objective, place: Place, bits: int) -> elimination.Inertia:
    """In how many directions the objective is proved to curve up, and down."""
    with balls.precision(bits):
        system = System(Model.of(objective), is_complex=False)
        return elimination.inertia(system.dense(system.evaluate(place.enclosure(), "jacobian")))


def refined(objective: Objective, start: Balls) -> Point | None:
    """The stationary point that Newton's method contracts to: exact if it is a simple number, else to 30 digits."""
    limit = Locator(Model.of(objective), Digits(DIGITS + 15)).limit_near(start, precise=True)
    if limit is None:
        return None
    with balls.precision(512):
        enclosure = [balls.widened(entry, balls.power_of_two(limit.error + 2)) for entry in limit.point]
        rounded = tuple(map(as_float, enclosure))
        simple = tuple(next(simple_points(entry.lower(), entry.upper()), None) for entry in enclosure)
    if None not in simple and is_defined(objective, simple) and is_gradient_zero(objective, simple):
        return simple
    return rounded
