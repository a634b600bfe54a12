"""Whether an objective is convex: yes with a proof, no with a witness, or unknown."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
import sympy as sp

from symopt.algebra.expressions import size
from symopt.arithmetic import Vector, balls
from symopt.compiler.model import Model
from symopt.display import Value
from symopt.document import Document, Inline, Paragraph, Presentable, Term, Tex
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.linalg.forms.entries import whole_multiple
from symopt.linalg.forms.reduction import reduce
from symopt.problems import Objective, calculus, writing
from symopt.storage import stored
from symopt.theory.stationary import convexity_proofs, given, values
from symopt.theory.stationary.first_order import is_defined, is_smooth
from symopt.theory.stationary.given import Box, real_objective
from symopt.theory.stationary.place import Place, Point, enclose
from symopt.theory.stationary.region import Region, conditions_of, solved_out
from symopt.theory.stationary.samples import LARGEST_SYMBOLIC, inner_point, roundings, samples_in
from symopt.theory.stationary.search import Floats
from symopt.theory.stationary.stationary_point import stated_derivatives
from symopt.theory.stationary.values import sentence
from symopt.verification.system import System

_MOST_CANDIDATES = 12
_NOISE_IN_CURVATURE, _NOISE_IN_VALUES = 1e-11, 1e-9
"""What float64 shows by less than these shares is most likely rounding, and not worth a check in balls."""
_NOT_SETTLED = "It was not settled for all values of the symbols."


@stored
class Answer(StrEnum):
    YES = "yes"
    NO = "no"
    UNKNOWN = "unknown"


@dataclass(frozen=True, repr=False)
class Convexity(Presentable):
    """For `no`, the objective curves down at `witness` along `direction`, or lies above a chord there."""

    objective: Objective
    box: Box | None
    answer: Answer
    reason: tuple[Inline, ...]
    witness: Value | None = None
    direction: Value | None = None

    @property
    def convex(self) -> bool | None:
        """`None` where it is not known."""
        return None if self.answer is Answer.UNKNOWN else self.answer is Answer.YES

    def __bool__(self) -> bool:
        return self.answer is Answer.YES

    def document(self) -> Document:
        objective = self.objective
        where: list[Inline] = [] if self.box is None else [" for ", *given.described(self.box, objective.variables)]
        opening = {"yes": "The objective is convex", "no": "The objective is not convex"}
        verdict = Paragraph(
            opening.get(self.answer, "It is unknown whether the objective is convex"), *where, ". ", *self.reason
        )
        derivatives = stated_derivatives(objective) if calculus.is_analytic([objective.expr]) else []
        return Document("Convexity", [*writing.statement(objective), *derivatives, verdict])

    def to_dict(self) -> dict[str, Any]:
        def text(value: Value | None) -> str | list[str] | None:
            if isinstance(value, sp.MatrixBase):
                return list(map(values.as_text, value))
            return None if value is None else values.as_text(value)

        return {
            "format": 1,
            "problem": self.objective.to_dict(),
            "box": self.box and [list(map(text, side)) for side in self.box],
            "answer": str(self.answer),
            "witness": text(self.witness),
            "direction": text(self.direction),
            "reason": sentence(self.reason),
        }


def convexity(
    objective: object,
    box: object = None,
    *,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> Convexity:
    """Whether the objective is convex on its domain, or on the part of it in `box` and within its bounds."""
    region = _region(Objective.under(objective, variables, params, constraints, bounds), box)
    posed = region.objective
    found = _of_quadratic(region) if posed.is_quadratic else None
    if found is None and not posed.statement.symbols:
        samples = samples_in(region)
        found = _curving_down(region, samples) if len(samples) else None
        found = _above_a_chord(region, samples) if found is None and len(samples) > 1 else found
    found = _proof(region) if found is None else found
    return replace(found, reason=(*region.described("This is on its domain, where "), *found.reason))


def _region(bounded: Objective, box: object) -> Region:
    """Bounds are the box if they make one, and otherwise cut the domain."""
    has_bounds = bool(bounded.statement.bounds)
    free = real_objective(Objective(replace(bounded.statement, bounds=())) if has_bounds else bounded, None, None)
    free.require_unconstrained("convexity", "Give a box, or see stationary_points for whether a KKT point is global.")
    if box is None and has_bounds and all(None not in ends and ends.lower != ends.upper for ends in bounded.bounds):
        return Region(free, given.read_box(list(map(tuple, bounded.bounds)), free.variables))
    return Region(
        free, None if box is None else given.read_box(box, free.variables), solved_out(conditions_of(bounded))
    )


def proved(region: Region) -> Convexity | None:
    """A proof that the region is convex and the objective is convex on it, if one is found."""
    found = _of_quadratic(region) if region.objective.is_quadratic else None
    return (_proof(region) if found is None else found) or None


def is_definite_quadratic(objective: Objective) -> bool:
    return (
        objective.is_quadratic and definiteness_kind(objective.residual_jacobian) is DefinitenessKind.POSITIVE_DEFINITE
    )


def _column(objective: Objective, entries: Point | list[sp.Expr] | sp.MatrixBase) -> Value:
    return objective.shaped(sp.ImmutableMatrix(entries))


def _of_quadratic(region: Region) -> Convexity | None:
    objective, box = region.objective, region.box
    hessian = objective.residual_jacobian
    kind = definiteness_kind(hessian)
    if kind is DefinitenessKind.CONDITIONAL:
        return None
    fact = f"Its Hessian is constant and {kind.words}"
    if kind.sign > 0:
        if region.domain and convexity_proofs.as_convex_set(region) is None:
            return None
        strictly = ", so it is even strictly convex" * (kind is DefinitenessKind.POSITIVE_DEFINITE)
        return Convexity(objective, box, Answer.YES, (f"{fact}{strictly}.",))
    if hessian.free_symbols and kind is DefinitenessKind.NEGATIVE_SEMIDEFINITE:
        return None
    centre = tuple((low + high) / 2 for low, high in box) if box else (sp.S.Zero,) * hessian.rows
    if not region.contains(centre, strictly=True):
        if (inner := inner_point(region)) is None:
            return None
        centre = inner
    squares = () if hessian.free_symbols else reduce(hessian).squares
    direction = next((_column(objective, whole_multiple(s.direction)) for s in squares if s.pivot.is_negative), None)
    along: list[Inline] = (
        [] if direction is None or hessian.rows == 1 else [": it curves down along ", writing.point(list(direction))]
    )
    return Convexity(objective, box, Answer.NO, (fact, *along, "."), _column(objective, centre), direction)


def _curving_down(region: Region, samples: Vector) -> Convexity | None:
    objective, box = region.objective, region.box
    floats = Floats(objective)
    hessians = floats.hessians(samples)
    usable = np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(floats.evaluate("value", samples)[:, 0])
    curvatures, directions = np.linalg.eigh(hessians[usable])
    suspects = np.flatnonzero(curvatures[:, 0] < -_NOISE_IN_CURVATURE * np.abs(curvatures).max(axis=1))
    system = System(Model.of(objective), is_complex=False)
    for index in suspects[np.linspace(0, len(suspects) - 1, min(len(suspects), _MOST_CANDIDATES)).astype(int)]:
        lowest = directions[index, :, 0]
        for point in dict.fromkeys(roundings(samples[usable][index])):
            if not (
                region.contains(point, strictly=True) and is_defined(objective, point) and is_smooth(objective, point)
            ):
                continue
            for direction in dict.fromkeys(roundings(lowest / lowest[np.abs(lowest).argmax()])):
                with balls.precision(512):
                    hessian = system.dense(system.evaluate(Place(objective.variables, point).enclosure(), "jacobian"))
                    vector = balls.array(map(enclose, direction))
                    is_negative = vector @ hessian @ vector < 0
                if is_negative:
                    return _curvature_witness(objective, box, point, whole_multiple(sp.Matrix(direction)))
    return None


def _curvature_witness(objective: Objective, box: Box | None, point: Point, direction: sp.MatrixBase) -> Convexity:
    place, name = Place(objective.variables, point), writing.derivative(objective, 2, writing.listed(point))
    bend = objective.expr
    for _ in range(2):
        bend = sum(w * slope for w, slope in zip(direction, calculus.partials(bend, place.variables), strict=True))
    curvature = place.value(calculus.away_from_kinks(bend))
    reason: list[Inline] = ["At ", values.located(place.variables, point)]
    if len(point) > 1:
        name = Tex(r"\mathbf{v}^{\mathsf{T}} #1\, \mathbf{v}", "vᵀ #1 v", (name,))
        reason += [" and along ", values.stated(Tex(r"\mathbf{v}", "v"), list(direction))]
    reason += [" it curves down: ", values.stated(name, [curvature]), " is negative."]
    return Convexity(objective, box, Answer.NO, tuple(reason), _column(objective, point), _column(objective, direction))


def _above_a_chord(region: Region, samples: Vector) -> Convexity | None:
    """A witness that needs no derivative, for kinks, jumps and poles."""
    objective, box = region.objective, region.box
    floats, few = Floats(objective), samples[:12]
    pairs = np.array([*itertools.combinations(few, 2), *itertools.pairwise(samples)]).reshape(-1, 2, samples.shape[1])
    first, middle, last = (floats.evaluate("value", x)[:, 0] for x in (pairs[:, 0], pairs.mean(axis=1), pairs[:, 1]))
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(
            middle - (first + last) / 2 > _NOISE_IN_VALUES * (np.abs(first) + np.abs(last) + np.abs(middle))
        )
    for index in suspects[:_MOST_CANDIDATES]:
        for a, b in zip(roundings(pairs[index, 0]), roundings(pairs[index, 1]), strict=True):
            centre = tuple((p + q) / 2 for p, q in zip(a, b, strict=True))
            places = [Place(objective.variables, point) for point in (a, centre, b)]
            left, top, right = (place.enclosures([objective.expr], 512)[0] for place in places)
            with balls.precision(512):
                is_above = 2 * top > left + right
            if is_above and all(map(region.contains, (a, centre, b))):
                return _chord_witness(objective, box, places)
    return None


def _chord_witness(objective: Objective, box: Box | None, places: list[Place]) -> Convexity:
    """The places are one end of the chord, its middle, and the other end."""
    f_a, f_middle, f_b = (writing.derivative(objective, 0, writing.listed(place.point)) for place in places)
    left, top, right = (place.value(objective.expr) for place in places)
    chord = values.stated((Term.of(f_a) + f_b) / 2, [(left + right) / 2])
    reason = ("It lies above a chord: ", values.stated(f_middle, [top]), " exceeds ", chord, ".")
    middle, end = (_column(objective, place.point) for place in places[1:])
    return Convexity(objective, box, Answer.NO, reason, middle, end - middle)


def _proof(region: Region) -> Convexity:
    objective, box, is_scalar = region.objective, region.box, len(region.variables) == 1
    minors = "No principal minor of its Hessian is ever negative, so the Hessian is positive semidefinite."
    proofs = {
        convexity_proofs.has_semidefinite_hessian: "Its second derivative is never negative." if is_scalar else minors,
        convexity_proofs.is_composed_convexly: (
            "It is built from convex parts by steps that keep convexity: sums, maxima, norms, and compositions."
        ),
        convexity_proofs.is_joined_convexly: (
            "Each of its pieces is convex, and where two meet it is continuous and its slope does not fall."
        ),
    }
    is_small = size(objective.expr) <= LARGEST_SYMBOLIC
    convex_set = convexity_proofs.as_convex_set(region) if is_small else None
    # The proofs are about the interior, so there has to be one.
    if convex_set is not None and (not region.domain or inner_point(region) is not None):
        for proof, reason in proofs.items():
            if proof(objective.expr, convex_set):
                return Convexity(objective, box, Answer.YES, (reason,))
    has_numbers = not objective.statement.symbols
    is_whole_box = convex_set is not None or not objective.conditions
    if box is not None and has_numbers and is_whole_box and convexity_proofs.is_enclosed_as_definite(objective, box):
        fact = "second derivative is positive" if is_scalar else "Hessian is positive definite"
        return Convexity(objective, box, Answer.YES, (f"Ball arithmetic proves that its {fact} throughout.",))
    reason = "No proof was found, and no point at which convexity fails." if has_numbers else _NOT_SETTLED
    reason += " The domain was not shown to be convex." * bool(is_small and convex_set is None and region.domain)
    return Convexity(
        objective, box, Answer.UNKNOWN, (reason + " A box may allow a proof." * (has_numbers and not box),)
    )
