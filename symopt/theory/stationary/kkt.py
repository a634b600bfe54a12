"""The Karush–Kuhn–Tucker conditions of a constrained objective, solved case by case."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symopt.algebra.cofactors import determinant
from symopt.algebra.signs import NEGATIVE, NOT_NEGATIVE, NOT_POSITIVE, POSITIVE, ZERO, Condition, signs
from symopt.algebra.tidy import neat, tidy
from symopt.errors import SymoptError
from symopt.problems import Objective, calculus
from symopt.problems.lagrangian import lagrangian
from symopt.storage import stored
from symopt.theory.stationary import search
from symopt.theory.stationary.equations import isolated, real_solutions
from symopt.theory.stationary.first_order import is_on_a_cut
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.minors import Minors
from symopt.theory.stationary.place import NOWHERE, Place, Point, ascending
from symopt.theory.stationary.region import Region
from symopt.theory.stationary.varieties import Family, Solutions

_MOST_CASES = 300
_MOST_UNKNOWNS = 16
_SEARCHED = tuple((sp.Integer(-reach), sp.Integer(reach)) for reach in (10, 1000))


class Lagrangian:
    """L = f + Σλh + Σμg, over the constraints and then the bounds that can be active."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.variables = objective, objective.variables
        bounds = (bound for bound in objective.bound_constraints if 0 in signs(bound.expression))
        self.constraints = [*objective.constraints, *bounds]
        self.levels = [constraint.expression for constraint in self.constraints]
        if not calculus.is_analytic([objective.expr, *self.levels]):
            raise SymoptError(
                "The KKT conditions need derivatives, and a formula here has a kink or cases. Use minimize."
            )
        self.equalities = [at for at, constraint in enumerate(self.constraints) if constraint.is_equality]
        self.inequalities = [at for at in range(len(self.levels)) if at not in self.equalities]
        self.expr, self.multipliers = lagrangian(objective, self.constraints)
        self.unknowns = (*self.variables, *self.multipliers)
        self.normals = (
            objective.differentiate(sp.Matrix(self.levels)) if self.levels else sp.zeros(0, len(self.variables))
        )
        self.slopes = list(
            sp.Matrix(objective.residual) + self.normals.T * sp.Matrix(len(self.levels), 1, self.multipliers)
        )

    @property
    def hessian(self) -> sp.ImmutableMatrix:
        return self.objective.differentiate(sp.Matrix(self.slopes))

    def has_gradients(self, place: Place) -> bool:
        slopes = (*self.objective.residual, *self.normals)
        return all(map(place.signs, slopes)) and not is_on_a_cut([self.objective.expr, *self.levels], place)

    def rows(self, chosen: Sequence[int]) -> sp.MatrixBase:
        return self.normals.extract(list(chosen), list(range(len(self.variables))))

    def is_linear(self, chosen: Sequence[int]) -> bool:
        return not self.rows(chosen).has(*self.variables)

    def independent(self, chosen: Sequence[int], place: Place) -> list[int]:
        return [chosen[row] for row in Minors(self.rows(chosen), place).basis()[0]]

    def idle(self, held: Sequence[int]) -> dict[sp.Symbol, sp.Expr]:
        """Zero for each of the other multipliers."""
        return {multiplier: sp.S.Zero for at, multiplier in enumerate(self.multipliers) if at not in held}

    def system(self, held: Sequence[int]) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The equations and the unknowns of the case in which the other multipliers are zero."""
        equations = [*(slope.xreplace(self.idle(held)) for slope in self.slopes), *(self.levels[at] for at in held)]
        return equations, [*self.variables, *(self.multipliers[at] for at in held)]

    def padded(self, held: Sequence[int], solution: Point) -> Point:
        """With zeros for the other multipliers."""
        size = len(self.variables)
        found = dict(zip(held, solution[size:], strict=False))
        return (*solution[:size], *(found.get(at, sp.S.Zero) for at in range(len(self.levels))))

    def violated(self, place: Place, held: Sequence[int] = ()) -> int | None:
        """The first constraint that fails, of those that were not solved for."""
        needs = ((at, ZERO if at in self.equalities else NOT_POSITIVE) for at in range(len(self.levels)))
        return next(
            (at for at, allowed in needs if at not in held and not place.signs(self.levels[at]) & allowed), None
        )

    def active(self, place: Place) -> list[int]:
        return [at for at, level in enumerate(self.levels) if place.signs(level) == ZERO]

    def provisos(self, place: Place) -> tuple[Condition, ...]:
        """What the symbols must meet for a solution to be a KKT point."""
        needs = (e for at in self.inequalities for e in (-self.levels[at], self.multipliers[at]))
        values = (neat(place.value(need)) for need in needs if -1 in place.signs(need))
        return tuple(Condition(value, NOT_NEGATIVE) for value in dict.fromkeys(values))


@stored
class Candidate(NamedTuple):
    """A solution of one case's equations: the point, then every multiplier."""

    solution: Point
    violated: int | None
    negative: int | None
    """The first constraint that it breaks, and the first multiplier below zero."""
    dimension: int = 0

    @property
    def holds(self) -> bool:
        return self.violated is None and self.negative is None


@stored
@dataclass(frozen=True)
class Case:
    """The constraints that are held as equations, while the others have the multiplier 0."""

    held: tuple[int, ...]
    candidates: tuple[Candidate, ...]
    is_exact: bool
    is_complete: bool
    has_irregular_points: bool = True
    """Whether solutions with dependent gradients are included."""
    is_empty: bool = False


class Solver:
    def __init__(self, lagrangian: Lagrangian, box: Box | None) -> None:
        self._lagrangian, self._box, self._size = lagrangian, box, len(lagrangian.variables)
        self._region = Region(lagrangian.objective, box)
        linear = [at for at in lagrangian.equalities if lagrangian.is_linear([at])]
        kept = lagrangian.independent(linear, NOWHERE)
        self._always = [at for at in lagrangian.equalities if at in kept or at not in linear]
        self._room = max(0, self._size - len(kept))
        count = sum(math.comb(len(lagrangian.inequalities), chosen) for chosen in range(self._room + 1))
        if count > _MOST_CASES or self._size + len(self._always) > _MOST_UNKNOWNS:
            raise SymoptError(
                f"With {self._size} variables and {len(lagrangian.levels)} constraints, the KKT conditions have too "
                "many cases or unknowns to work through. Use minimize."
            )

    def _subsets(self, most: int) -> Iterator[tuple[int, ...]]:
        """Multipliers can always be chosen on independent gradients, so dependent linear constraints add no case."""
        lagrangian = self._lagrangian
        for count in range(most + 1):
            for chosen in itertools.combinations(lagrangian.inequalities, count):
                held = tuple(sorted([*self._always, *chosen]))
                linear = [at for at in held if lagrangian.is_linear([at])]
                if lagrangian.independent(linear, NOWHERE) == linear:
                    yield held

    def cases(self) -> list[Case]:
        most = self._size - len(self._always)
        return [self._case(held) for held in self._subsets(max(0, most))]

    def _solved(self, equations: list[sp.Expr], unknowns: list[sp.Expr]) -> Solutions | None:
        box = self._box and (*self._box, *[_SEARCHED[-1]] * (len(unknowns) - self._size))
        found = real_solutions(equations, unknowns, box)
        if found is not None:
            points = [point for point in found.points if self._solves(equations, unknowns, point)]
            formulas = [self._lagrangian.expr]
            found.points = [p for p in points if not is_on_a_cut(formulas, Place(unknowns, p[: len(unknowns)]))]
            found.is_complete &= len(found.points) == len(points)
            found.is_complete &= not found.is_periodic or self._box is not None
        return found

    def _solves(self, equations: list[sp.Expr], unknowns: list[sp.Expr], point: Point) -> bool:
        place = Place(unknowns, point[: len(unknowns)])
        return self._region.contains(point[: self._size]) and all(
            0 in place.signs(e) or (place.is_symbolic(e) and place.signs(e)) for e in equations
        )

    def _case(self, held: tuple[int, ...]) -> Case:
        lagrangian = self._lagrangian
        equations, unknowns = lagrangian.system(held)
        found, is_whole = self._solved(equations, unknowns), True
        if found is not None and found.families and not lagrangian.is_linear(held):
            # Dependent gradients leave the multipliers free. Such points are sought on their own.
            normals, inverse = lagrangian.rows(held), sp.Dummy()
            regular = self._solved([*equations, inverse * determinant(normals * normals.T) - 1], [*unknowns, inverse])
            found, is_whole = regular or found, regular is None
        if found is None:
            return Case(held, tuple(self._judged(held, point) for point in self._searched(held)), False, False)
        candidates = [self._judged(held, point) for point in found.points]
        families = [family for family in found.families if not self._misses(held, family, unknowns)]
        for family in families:
            samples = [
                self._judged(held, p, family.dimension) for p in family.samples if self._solves(equations, unknowns, p)
            ]
            samples.sort(key=lambda sample: len(lagrangian.active(Place(lagrangian.unknowns, sample.solution))))
            candidates += [sample for sample in samples if sample.holds][:1]
        is_empty = not (candidates or found.families or self._box)
        return Case(held, tuple(candidates), True, found.is_complete and not families, is_whole, is_empty)

    def _misses(self, held: tuple[int, ...], family: Family, unknowns: list[sp.Expr]) -> bool:
        """Whether a family has no KKT point, or only those of a smaller case, where a multiplier is zero."""
        lagrangian, equations = self._lagrangian, list(family.equations)
        needs = [
            Condition(lagrangian.multipliers[at], POSITIVE) if at in held else Condition(level, NOT_POSITIVE)
            for at, level in enumerate(lagrangian.levels)
            if at in lagrangian.inequalities
        ]
        needs += [Condition(lagrangian.levels[at], ZERO) for at in lagrangian.equalities]
        while put := next(
            ({x: v} for e in equations for x in unknowns if (v := isolated(e, x, unknowns)) is not None), None
        ):
            equations = [tidy(equation.xreplace(put)) for equation in equations]
            needs = [Condition(tidy(need.expression.xreplace(put)), need.allowed) for need in needs]
        given = [Condition(equation, ZERO) for equation in equations if equation != 0]
        others = ([*given, *needs[:at], *needs[at + 1 :]] for at in range(len(needs)))
        return any(not signs(need.expression, rest) & need.allowed for need, rest in zip(needs, others, strict=True))

    def _searched(self, held: tuple[int, ...]) -> list[Point]:
        lagrangian = self._lagrangian
        if symbols := lagrangian.objective.statement.symbols:
            names = ", ".join(map(str, symbols[:8]))
            raise SymoptError(
                f"The KKT points were not found in closed form. Give {names} values in params, or name the variables."
            )
        posed = Objective(lagrangian.expr.xreplace(lagrangian.idle(held)), lagrangian.system(held)[1])
        boxes = [(*(self._box or [side] * self._size), *[side] * len(held)) for side in _SEARCHED]
        found = (point for box in boxes for point in search.search(posed, box, is_proof_wanted=False).points)
        return [point for point in ascending(found) if self._region.contains(point[: self._size])]

    def _judged(self, held: tuple[int, ...], solution: Point, dimension: int = 0) -> Candidate:
        lagrangian = self._lagrangian
        place = Place(lagrangian.unknowns, lagrangian.padded(held, solution))
        negative = (at for at in lagrangian.inequalities if place.signs(lagrangian.multipliers[at]) == NEGATIVE)
        return Candidate(place.point, lagrangian.violated(place, held), next(negative, None), dimension)

    def irregular_points(self) -> tuple[list[Point], bool]:
        """Feasible points where active constraints, not all linear, have dependent gradients; and if that is all."""
        lagrangian, points, is_complete = self._lagrangian, [], True
        for held in self._subsets(max(0, self._size + 1 - len(self._always))):
            if lagrangian.is_linear(held):
                continue
            normals, columns = lagrangian.rows(held), itertools.combinations(range(self._size), len(held))
            minors = [tidy(determinant(normals.extract(list(range(len(held))), list(chosen)))) for chosen in columns]
            found = self._solved([*(lagrangian.levels[at] for at in held), *minors], list(lagrangian.variables))
            is_complete &= found is not None and found.is_complete and not found.families
            samples = [*found.points, *(family.samples[0] for family in found.families)] if found else []
            points += [
                p
                for p in samples
                if lagrangian.violated(place := Place(lagrangian.variables, p)) is None
                and self._region.contains(p)
                and lagrangian.has_gradients(place)
            ]
        return list(dict.fromkeys(points)), is_complete

    def at(self, point: Point) -> list[Candidate]:
        """The multipliers that make L stationary at a feasible point, on each largest independent set of gradients."""
        lagrangian, place = self._lagrangian, Place(self._lagrangian.variables, point)
        active, found = lagrangian.active(place), []
        rank = len(lagrangian.independent(active, place))
        for held in itertools.islice(itertools.combinations(active, rank), _MOST_CASES):
            gradients = Minors(sp.Matrix.vstack(lagrangian.rows(held), lagrangian.objective.residual.T), place)
            if gradients.basis()[0] == list(range(rank)):
                weights = Minors(gradients.matrix.T, place).null_space()
                multipliers = [neat(place.value(weight / weights[-1])) for weight in weights[:-1]]
                found.append(self._judged(held, (*point, *multipliers)))
        return found


def lagrangian_of(objective: Objective) -> Lagrangian:
    found: Lagrangian = objective.cached("_lagrangian", lambda: Lagrangian(objective))
    return found
