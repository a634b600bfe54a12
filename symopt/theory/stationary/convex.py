"""Whether an objective is convex: yes with a proof, no with a witness, or unknown."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from symopt.algebra.expressions import size
from symopt.arithmetic import balls
from symopt.compiler.model import Model
from symopt.document import Document, Inline, Paragraph, Presentable, Term, Tex
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.linalg.forms.entries import whole_multiple
from symopt.linalg.forms.reduction import reduce
from symopt.problems import Objective, calculus, writing
from symopt.storage import stored
from symopt.theory.stationary import classification, convex_proofs, given, search, values
from symopt.theory.stationary.equations import real_solutions
from symopt.theory.stationary.given import Box, is_inside
from symopt.theory.stationary.search import Array, Floats
from symopt.theory.stationary.values import Place, Point
from symopt.verification.system import System

_SAMPLES = 400
_MOST_CANDIDATES = 12
_SCALES = (2.0, 10.0, 0.1, 1e3, 1e-4, 1e6)
_LARGEST_SYMBOLIC = 2000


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
    witness: Any = None
    direction: Any = None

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
        derivatives = classification.formulas(objective) if calculus.is_analytic([objective.expr]) else []
        return Document("Convexity", [*writing.statement(objective), *derivatives, verdict])

    def to_dict(self) -> dict[str, Any]:
        def text(value: Any) -> Any:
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
            "reason": classification.sentence(self.reason),
        }


def convexity(objective: Any, box: Any = None, *, variables: Any = None, params: Any = None) -> Convexity:
    """Whether the objective is convex on its domain, or on the part of it in `box`."""
    posed = classification.real_objective(objective, variables, params)
    region = None if box is None else given.read_box(box, posed.variables)
    has_numbers = not posed.statement.symbols
    found = _of_quadratic(posed, region) if posed.is_quadratic else None
    if found is None and has_numbers:
        samples = _samples(posed, region)
        found = _curving_down(posed, region, samples)
        if found is None:
            found = _above_a_chord(posed, region, samples)
    if found is not None:
        return found
    if proof := _proof(posed, region):
        return Convexity(posed, region, Answer.YES, proof)
    reason = "No proof was found, and no point at which convexity fails. " + "A box may allow a proof." * (
        region is None
    )
    return Convexity(
        posed,
        region,
        Answer.UNKNOWN,
        (reason.strip() if has_numbers else "It was not settled for all values of the symbols.",),
    )


def _column(objective: Objective, entries: Any) -> Any:
    return objective.shaped(sp.ImmutableMatrix(entries))


def _of_quadratic(objective: Objective, box: Box | None) -> Convexity | None:
    hessian = objective.residual_jacobian
    kind = definiteness_kind(hessian)
    if kind is DefinitenessKind.CONDITIONAL:
        return None
    fact = f"Its Hessian is constant and {kind.words}"
    if kind.sign > 0:
        strictly = ", so it is even strictly convex" * (kind is DefinitenessKind.POSITIVE_DEFINITE)
        return Convexity(objective, box, Answer.YES, (f"{fact}{strictly}.",))
    if hessian.free_symbols and kind is DefinitenessKind.NEGATIVE_SEMIDEFINITE:
        return None
    centre = [(low + high) / 2 for low, high in box] if box else [0] * hessian.rows
    squares = () if hessian.free_symbols else reduce(hessian).squares
    direction = next((_column(objective, whole_multiple(s.direction)) for s in squares if s.pivot.is_negative), None)
    along: list[Inline] = (
        [] if direction is None or hessian.rows == 1 else [": it curves down along ", writing.point(list(direction))]
    )
    return Convexity(objective, box, Answer.NO, (fact, *along, "."), _column(objective, centre), direction)


def _samples(objective: Objective, box: Box | None) -> Array:
    """Simple points first, since the witness is to be checked by hand."""
    count = len(objective.variables)
    grid = itertools.islice(itertools.product((0, 1, -1, 2, 0.5, -2), repeat=count), 216)
    simple = np.array(sorted(grid, key=lambda point: sum(abs(x) + (x % 1) * 4 for x in point)), float)
    cube = search.spread(max(16, _SAMPLES // max(1, count * count // 25)), count)
    if count == 1:
        simple = np.vstack([simple, _between_inflections(objective)])
    if box is None:
        return np.vstack([simple, *((2 * cube - 1) * scale for scale in _SCALES), cube * 2])
    low, high = given.float_ends(box)
    points = np.vstack([simple, low + (high - low) * np.vstack([cube, cube**8, 1 - cube**8])])
    return np.asarray(points[((low < points) & (points < high)).all(axis=1)])


def _between_inflections(objective: Objective) -> Array:
    """In one variable, a point in each interval between the zeros of f″, however narrow it is."""
    is_small = size(objective.expr) <= _LARGEST_SYMBOLIC
    zeros = real_solutions(list(objective.residual_jacobian), objective.variables) if is_small else None
    with balls.precision(64):
        ends = sorted(float(values.enclose(zero)) for (zero,) in (zeros.points if zeros else []))
    ends = [ends[0] - 2 - abs(ends[0]), *ends, ends[-1] + 2 + abs(ends[-1])] if ends else []
    return np.array([a / 2 + b / 2 for a, b in itertools.pairwise(ends)]).reshape(-1, 1)


def _roundings(vector: Array) -> Iterator[Point]:
    """Ever closer fractions."""
    for largest in (1, 2, 10, 1000, 10**6, 10**18):
        yield tuple(sp.Rational(Fraction(entry).limit_denominator(largest)) for entry in vector.tolist())


def _curving_down(objective: Objective, box: Box | None, samples: Array) -> Convexity | None:
    floats = Floats(objective)
    hessians = floats.hessians(samples)
    usable = np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(floats.evaluate("value", samples)[:, 0])
    curvatures, directions = np.linalg.eigh(hessians[usable])
    suspects = np.flatnonzero(curvatures[:, 0] < -1e-11 * np.abs(curvatures).max(axis=1))
    system = System(Model.of(objective), is_complex=False)
    for index in suspects[np.linspace(0, len(suspects) - 1, min(len(suspects), _MOST_CANDIDATES)).astype(int)]:
        lowest = directions[index, :, 0]
        for point in dict.fromkeys(_roundings(samples[usable][index])):
            if not (
                is_inside(objective.variables, point, box)
                and classification.is_defined(objective, point)
                and classification.is_smooth(objective, point)
            ):
                continue
            for direction in dict.fromkeys(_roundings(lowest / lowest[np.abs(lowest).argmax()])):
                with balls.precision(512):
                    hessian = system.dense(system.evaluate(Place(objective.variables, point).enclosure(), "jacobian"))
                    vector = balls.array(map(values.enclose, direction))
                    is_negative = vector @ hessian @ vector < 0
                if is_negative:
                    return _curvature_witness(objective, box, point, whole_multiple(sp.Matrix(direction)))
    return None


def _curvature_witness(objective: Objective, box: Box | None, point: Point, direction: sp.MatrixBase) -> Convexity:
    place, name = Place(objective.variables, point), writing.derivative(objective, 2, writing.listed(point))
    line = sp.S.Zero
    for weight, slope in zip(direction, calculus.partials(objective.expr, place.variables), strict=True):
        line += weight * slope
    bend = sum(w * entry for w, entry in zip(direction, calculus.partials(line, place.variables), strict=True))
    curvature = place.value(calculus.away_from_kinks(bend))
    reason: list[Inline] = ["At ", values.stated(writing.point(place.variables), point)]
    if len(point) > 1:
        name = Tex(r"\mathbf{v}^{\mathsf{T}} #1\, \mathbf{v}", "vᵀ #1 v", (name,))
        reason += [" and along ", values.stated(Tex(r"\mathbf{v}", "v"), list(direction))]
    reason += [" it curves down: ", values.stated(name, [curvature]), " is negative."]
    return Convexity(objective, box, Answer.NO, tuple(reason), _column(objective, point), _column(objective, direction))


def _above_a_chord(objective: Objective, box: Box | None, samples: Array) -> Convexity | None:
    """A witness that needs no derivative, for kinks, jumps and poles."""
    floats, few = Floats(objective), samples[:12]
    pairs = np.array([*itertools.combinations(few, 2), *itertools.pairwise(samples)]).reshape(-1, 2, samples.shape[1])
    first, middle, last = (floats.evaluate("value", x)[:, 0] for x in (pairs[:, 0], pairs.mean(axis=1), pairs[:, 1]))
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(middle - (first + last) / 2 > 1e-9 * (np.abs(first) + np.abs(last) + np.abs(middle)))
    for index in suspects[:_MOST_CANDIDATES]:
        for a, b in zip(_roundings(pairs[index, 0]), _roundings(pairs[index, 1]), strict=True):
            centre = tuple((p + q) / 2 for p, q in zip(a, b, strict=True))
            places = [Place(objective.variables, point) for point in (a, centre, b)]
            left, top, right = (place.enclosures([objective.expr], 512)[0] for place in places)
            with balls.precision(512):
                is_above = 2 * top > left + right
            if is_above and all(is_inside(objective.variables, end, box) for end in (a, b)):
                ends = [Term.of(writing.derivative(objective, 0, writing.listed(point))) for point in (a, b)]
                chord = (places[0].value(objective.expr) + places[2].value(objective.expr)) / 2
                top_value = values.stated(
                    writing.derivative(objective, 0, writing.listed(centre)), [places[1].value(objective.expr)]
                )
                reason = (
                    "It lies above a chord: ",
                    top_value,
                    " exceeds ",
                    values.stated((ends[0] + ends[1]) / 2, [chord]),
                    ".",
                )
                offset = [q - m for q, m in zip(b, centre, strict=True)]
                return Convexity(
                    objective, box, Answer.NO, reason, _column(objective, centre), _column(objective, offset)
                )
    return None


def _proof(objective: Objective, box: Box | None) -> tuple[Inline, ...]:
    curvature = "second derivative" if len(objective.variables) == 1 else "Hessian"
    conditions = convex_proofs.convex_domain(objective, box) if size(objective.expr) <= _LARGEST_SYMBOLIC else None
    if conditions is not None and (not conditions or objective.statement.symbols or _has_a_domain(objective, box)):
        region = convex_proofs.Region(objective.variables, box, conditions)
        relations = [part for condition in conditions for part in (" and ", condition.relation)][1:]
        where: tuple[Inline, ...] = ("This is on its domain, where ", *relations, ". ") if conditions else ()
        if convex_proofs.has_semidefinite_hessian(objective.expr, region):
            minors = "No principal minor of its Hessian is ever negative, so the Hessian is positive semidefinite."
            return (*where, "Its second derivative is never negative." if len(objective.variables) == 1 else minors)
        if convex_proofs.is_composed_convexly(objective.expr, region):
            rules = "sums, maxima, norms, and compositions"
            return (*where, f"It is built from convex parts by steps that keep convexity: {rules}.")
    if box is not None and not objective.statement.symbols and convex_proofs.is_enclosed_as_definite(objective, box):
        return (
            f"Ball arithmetic proves that its {curvature} is "
            f"positive{' definite' * (curvature == 'Hessian')} throughout.",
        )
    return ()


def _has_a_domain(objective: Objective, box: Box | None) -> bool:
    return bool(np.isfinite(Floats(objective).evaluate("value", _samples(objective, box))).any())
