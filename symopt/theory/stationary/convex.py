"""Whether an objective is convex: yes with a proof, no with a witness, or unknown."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.intervals import LINE
from symopt.algebra.signs import NOT_ZERO
from symopt.arithmetic import balls
from symopt.compiler.model import Model
from symopt.display import Value
from symopt.document import Document, Inline, Paragraph, Presentable, Term, Tex
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.linalg.forms.entries import whole_multiple
from symopt.linalg.forms.reduction import reduce
from symopt.problems import Objective, calculus, writing
from symopt.storage import stored
from symopt.theory.stationary import classification, convexity_proofs, given, search, values
from symopt.theory.stationary.equations import real_solutions
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.region import Region
from symopt.theory.stationary.search import Array, Floats
from symopt.theory.stationary.values import Place, Point
from symopt.verification.system import System

_SAMPLES = 400
_MOST_CANDIDATES = 12
_SCALES = (2.0, 10.0, 0.1, 1e3, 1e-4, 1e6)
_LARGEST_SYMBOLIC = 2000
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
        derivatives = classification.formulas(objective) if calculus.is_analytic([objective.expr]) else []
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
            "reason": classification.sentence(self.reason),
        }


def convexity(objective: object, box: object = None, *, variables: object = None, params: object = None) -> Convexity:
    """Whether the objective is convex on its domain, or on the part of it in `box`."""
    posed = classification.real_objective(objective, variables, params)
    posed.require_unconstrained("convexity", "Give a box, or see stationary_points for whether a KKT point is global.")
    region = Region(posed, None if box is None else given.read_box(box, posed.variables))
    found = _of_quadratic(region) if posed.is_quadratic else None
    if found is None and not posed.statement.symbols:
        samples = _in_domain(region, _samples(region))
        found = _curving_down(region, samples) if len(samples) else None
        found = _above_a_chord(region, samples) if found is None and len(samples) > 1 else found
    found = _proof(region) if found is None else found
    return replace(found, reason=(*region.described("This is on its domain, where "), *found.reason))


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
        if (inner := _inner_point(region)) is None:
            return None
        centre = inner
    squares = () if hessian.free_symbols else reduce(hessian).squares
    direction = next((_column(objective, whole_multiple(s.direction)) for s in squares if s.pivot.is_negative), None)
    along: list[Inline] = (
        [] if direction is None or hessian.rows == 1 else [": it curves down along ", writing.point(list(direction))]
    )
    return Convexity(objective, box, Answer.NO, (fact, *along, "."), _column(objective, centre), direction)


def _samples(region: Region) -> Array:
    """Simple points first, since the witness is to be checked by hand. Some may lie outside the domain."""
    objective, box, count = region.objective, region.box, len(region.variables)
    grid = itertools.islice(itertools.product((0, 1, -1, 2, 0.5, -2), repeat=count), 216)
    simple = np.array(sorted(grid, key=lambda point: sum(abs(x) + (x % 1) * 4 for x in point)), float)
    cube = search.spread(max(16, _SAMPLES // max(1, count * count // 25)), count)
    if count == 1 and not objective.statement.symbols:
        simple = np.vstack([simple, _between_inflections(objective)])
    if region.domain:
        simple = np.vstack([simple, _within_stretches(region, cube), _within_planes(region, cube)])
    if box is None:
        return np.vstack([simple, *((2 * cube - 1) * scale for scale in _SCALES), cube * 2])
    low, high = given.float_ends(box)
    points = np.vstack([simple, low + (high - low) * np.vstack([cube, cube**8, 1 - cube**8])])
    return np.asarray(points[((low < points) & (points < high)).all(axis=1)])


def _within_stretches(region: Region, cube: Array) -> Array:
    """Points that meet the conditions on single variables, however narrow or far off their intervals are."""
    columns = []
    for x, shares in zip(region.variables, np.vstack([np.full(cube.shape[1], 0.5), cube]).T, strict=True):
        is_bounded = any(condition.expression.free_symbols == {x} for condition in region.domain)
        stretch = (region.stretch(x) if is_bounded else None) or [LINE]
        ends = np.array([[float(end.value) for end in interval.ends] for interval in stretch])
        low, high = np.resize(ends, (len(shares), 2)).T
        with np.errstate(all="ignore"):
            odds = shares / (1 - shares)
            above = np.where(np.isfinite(high), low + (high - low) * shares, low + odds)
            columns.append(np.where(np.isfinite(low), above, np.where(np.isfinite(high), high - odds, np.log(odds))))
    points = np.array(columns).T
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _within_planes(region: Region, cube: Array) -> Array:
    """Points of the largest small cube that meets the linear conditions, in case they leave only a thin slab."""
    variables = region.variables
    planes = [
        (1 if 1 in c.allowed else -1) * c.expression
        for c in region.conditions
        if not c.allowed >= NOT_ZERO
        and calculus.degree(c.expression, variables) == 1
        and c.expression.free_symbols <= {*variables}
    ]
    if all(len(plane.free_symbols) == 1 for plane in planes):
        return cube[:0]
    from scipy.optimize import linprog

    normals = np.array([calculus.partials(plane, variables) for plane in planes], float)
    offsets = np.array([plane.xreplace(dict.fromkeys(variables, sp.S.Zero)) for plane in planes], float)
    rows = np.column_stack([-normals, np.abs(normals).sum(axis=1)])
    if not (np.isfinite(rows).all() and np.isfinite(offsets).all()):
        return cube[:0]
    best = linprog([0] * len(variables) + [-1], rows, offsets, bounds=[(None, None)] * len(variables) + [(0, 1)]).x
    return cube[:0] if best is None else np.asarray(best[:-1] + best[-1] * (2 * cube - 1))


def _inner_point(region: Region) -> Point | None:
    """A simple point at which every condition holds strictly."""
    samples = _samples(region)
    samples = samples if region.objective.statement.symbols else _in_domain(region, samples)
    points = (point for sample in samples[:_SAMPLES] for point in dict.fromkeys(_roundings(sample)))
    return next((point for point in points if region.contains(point, strictly=True)), None)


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


def _in_domain(region: Region, samples: Array) -> Array:
    """As far as floats tell, so that points outside it do not crowd out those that can be witnesses."""
    if not region.domain:
        return samples
    margins = values.kernel_of(tuple(c.expression for c in region.domain), region.variables)
    with balls.precision(64):
        found = [margins.on_balls(balls.to_balls(sample)) for sample in samples.tolist()]
    is_inside = [
        all(m.is_finite() and int(m > 0) - int(m < 0) in c.allowed for m, c in zip(row, region.domain, strict=True))
        for row in found
    ]
    return samples[np.array(is_inside, bool)]


def _curving_down(region: Region, samples: Array) -> Convexity | None:
    objective, box = region.objective, region.box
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
                region.contains(point, strictly=True)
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


def _above_a_chord(region: Region, samples: Array) -> Convexity | None:
    """A witness that needs no derivative, for kinks, jumps and poles."""
    objective, box = region.objective, region.box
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
            if is_above and all(map(region.contains, (a, centre, b))):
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
    is_small = size(objective.expr) <= _LARGEST_SYMBOLIC
    convex_set = convexity_proofs.as_convex_set(region) if is_small else None
    # The proofs are about the interior, so there has to be one.
    if convex_set is not None and (not region.domain or _inner_point(region) is not None):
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
