"""`certify`: a proof that exactly one solution lies within a stated distance of a run's result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, ctx, fmpq

from symopt import display
from symopt.arithmetic import Vector, balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.arithmetic.base import Number
from symopt.compiler.model import Model
from symopt.compiler.program import Program
from symopt.document import Block, Document, Equation, Inline, Math, Paragraph, Presentable, Table, Tex
from symopt.errors import SymoptError, described
from symopt.methods import Status
from symopt.problems import writing
from symopt.solving import Run
from symopt.solving.multipliers import constraint_table
from symopt.solving.run import as_stated
from symopt.storage import stored
from symopt.theory.proofs import kkt_proof, rounding
from symopt.verification import Kind
from symopt.verification.constrained import KKTLimit
from symopt.verification.hessian import kind_of
from symopt.verification.krawczyk import Krawczyk, NoProof, SmoothSystem, has_declared_signs

_RADIUS_DIGITS = 2
_SPARE_BITS = (256, 2048)
"""The second is for formulas in which many digits cancel."""
_MAX_LISTED = 30
_POLISHING_STEPS = 8
_HESSIANS = {
    Kind.MINIMUM: "positive definite there, so the point is a strict local minimum",
    Kind.MAXIMUM: "negative definite there, so the point is a maximum, not a minimum",
    Kind.SADDLE: "indefinite there, so the point is a saddle, not a minimum",
}


def certify(run: Run) -> Certificate:
    """Prove, in ball arithmetic, that exactly one solution lies within a small radius of `run.x`.

    For an objective the solution is a stationary point, whose kind is proved too. Under constraints the claim is
    a strict local minimum, with its active set and the signs of its multipliers. Where there is no proof, `proved` is
    false and `reason` says why.
    """
    if not isinstance(run, Run):
        raise SymoptError(f"certify takes a run, such as solve returns, not {described(run)}.")
    for spare in _SPARE_BITS:
        try:
            with balls.precision(run.accuracy.finer.bits + spare):
                return _proved(run)
        except NoProof as failure:
            reason = str(failure)
        if len(run.outcome.x) > _MAX_LISTED:
            break
    if run.status is not Status.CONVERGED:
        reason = f"The run ended as {run.status}. {reason}"
    return Certificate(run, reason=reason)


def _printed(run: Run, held: list[Ball]) -> list[Ball]:
    """A statement must hold for the number that the run holds and for its printed digits, which differ a little."""
    return held if run.arithmetic.is_exact else [_as_printed(entry, run.digits) for entry in run.outcome.x]


def _proved_under_constraints(run: Run, limit: KKTLimit, held: list[Ball]) -> Certificate:
    found = kkt_proof.prove(Program.of(run.problem), limit)
    bounds, _ = next(_regions(run, held, _printed(run, held), found.point, arb(0)))
    radius, contraction = (display.rounded_up(bound, _RADIUS_DIGITS) for bound in (bounds[0], found.contraction))
    proof = _Proof(radius, (radius,) * len(held), False, contraction, False, found.is_strict)
    return Certificate(run, proof, as_stated(found.kind, run.problem))


def _proved(run: Run) -> Certificate:
    limit = run.accuracy.locator.limit_near(run.outcome.x, precise=True)
    held = [balls.to_ball(entry) for entry in run.outcome.x]
    if isinstance(limit, KKTLimit) and (run.problem.is_constrained or any(limit.touching)):
        if run.status is not Status.CONVERGED:
            raise NoProof("Under constraints, only a run that has converged is certified.")
        return _proved_under_constraints(run, limit, held)
    equations = SmoothSystem(Model.of(run.problem), run.arithmetic.is_complex)
    if limit is None:
        if run.accuracy.locator.hole_near(run.outcome.x):
            raise NoProof("The problem is undefined at the point that the iterates approach.")
        equations.jacobian(held)
        raise NoProof("No solution was found near the last iterate.")
    point = [entry.mid() for entry in limit.point]
    test = _test_at(equations, point, limit.scale)
    if 1 < len(point) <= _MAX_LISTED:
        # The limit is accurate in norm, which may leave a small variable with few digits.
        for _ in range(_POLISHING_STEPS):
            test = _test_at(equations, point := test.improved, limit.scale)
    printed = _printed(run, held)
    if run.problem.is_constrained:
        kkt_proof.require_within_bounds(Program.of(run.problem), [balls.widened(x, test.reach) for x in point])
    if not test.reach.is_finite():
        raise NoProof("The residual could not be enclosed.")
    for bounds, is_box in _regions(run, held, printed, point, test.reach):
        radii = [display.rounded_up(bound, _RADIUS_DIGITS) for bound in bounds]
        # Wide enough for a radius as a float too, which is rounded up once more.
        box = [
            balls.widened(entry, (arb(radius) * (1 + 2.0**-20) + abs(entry - digits) + _smallest_radius(run)).upper())
            for entry, digits, radius in zip(held, printed, radii, strict=True)
        ]
        try:
            contraction, is_weighted = test.uniqueness(box)
            if is_weighted:
                test.contraction([balls.widened(entry, test.reach) for entry in point])
        except NoProof as failure:
            refusal = failure
            continue
        if not run.arithmetic.is_complex and not has_declared_signs(
            run.problem.variables, ((entry - test.reach, entry + test.reach) for entry in point)
        ):
            raise NoProof("The solution was not shown to have the sign that its variable was declared to have.")
        length = arb(sum(radius**2 for radius in radii)).sqrt()
        proof = _Proof(
            display.rounded_up(length, _RADIUS_DIGITS) if is_box else radii[0],
            tuple(radii),
            is_box,
            display.rounded_up(contraction, _RADIUS_DIGITS),
            is_weighted,
        )
        # No Hessian in the box is singular, so all have the signs of the one at this point.
        kind = kind_of(equations.jacobian(point)) if run.problem.has_objective else None
        if kind is None and run.problem.has_objective:
            raise NoProof("The signs of the Hessian's eigenvalues could not be settled.")
        return Certificate(run, proof, as_stated(kind, run.problem))
    raise refusal


def _test_at(equations: SmoothSystem, point: list[Ball], scale: float) -> Krawczyk:
    """Exactly on a kink a formula has a derivative of sorts, so smoothness is first checked on a ball."""
    sizes = [min(size, scale) if size > -math.inf else scale for size in map(balls.log2, point)]
    equations.jacobian(
        [balls.widened(entry, balls.power_of_two(size - ctx.prec)) for entry, size in zip(point, sizes, strict=True)]
    )
    return Krawczyk(equations, point)


def _regions(
    run: Run, held: list[Ball], printed: list[Ball], point: list[Ball], reach: Ball
) -> Iterator[tuple[list[Ball], bool]]:
    """A radius for each variable, and whether they differ. Each region holds all within `reach` of `point`."""

    def radii(part: slice) -> tuple[Ball, Ball]:
        count = len(point[part]) * (2 if run.arithmetic.is_complex else 1)
        error = max(_distance(held[part], point[part]), _distance(printed[part], point[part]))
        least = error + arb(count).sqrt() * reach
        return least + _last_place(run, held[part]), least

    for radius in radii(slice(None)):
        yield [radius] * len(point), False
    if len(point) > 1:
        for each in zip(*(radii(slice(index, index + 1)) for index in range(len(point))), strict=True):
            yield list(each), True


def _last_place(run: Run, x: list[Ball]) -> Ball:
    """A radius below the spacing of the run's own numbers could not be checked with them."""
    if run.arithmetic.is_exact:
        return arb(0)
    size = balls.magnitude(x)
    return balls.power_of_two((size if size > -math.inf else 0) - run.arithmetic.bits - 1)


def _smallest_radius(run: Run) -> Ball:
    return arb(0) if run.digits or run.arithmetic.is_exact else arb(math.ulp(0.0))


def _as_printed(value: Number, digits: int | None) -> Ball:
    if decimals.is_complex(value):
        return acb(_as_printed(value.real, digits), _as_printed(value.imag, digits))
    return arb(rounding.value_of(decimals.numeral(value, digits)))


def _distance(a: list[Ball], b: list[Ball]) -> Ball:
    return sum(((x - y).abs_upper() ** 2 for x, y in zip(a, b, strict=True)), arb(0)).upper().sqrt().upper()


@stored
@dataclass(frozen=True)
class _Proof:
    radius: fmpq
    radii: tuple[fmpq, ...]
    is_box: bool
    """Whether the solution is the only one just within `radii`, and not within all of `radius`."""
    contraction: fmpq
    is_weighted: bool
    is_strict: bool | None = None
    """For a KKT point, whether every active inequality has a positive multiplier."""


@dataclass(frozen=True, repr=False)
class Certificate(Presentable):
    """If `proved`, exactly one solution has each variable within `radii` of `center`, and it lies within `radius`.

    Unless the variables differ too much in size, all `radii` equal `radius`, so there is no other in that ball.
    """

    run: Run
    _proof: _Proof | None = None
    kind: Kind | None = None
    """For an objective, what the Hessian is proved to make of the point."""
    reason: str = ""
    """Why there is no proof."""

    @property
    def proved(self) -> bool:
        return self._proof is not None

    def __bool__(self) -> bool:
        return self.proved

    @property
    def center(self) -> Number | Vector:
        return self.run.x

    @property
    def radius(self) -> rounding.Real | None:
        """In the run's own kind of number, rounded up; `None` without a proof."""
        return None if self._proof is None else self._above(self._proof.radius)

    @property
    def radii(self) -> rounding.Real | Vector | None:
        """A radius for each variable, in the shape of `center`; `None` without a proof."""
        if self._proof is None or not isinstance(self.center, np.ndarray):
            return self.radius
        return np.array([self._above(radius) for radius in self._proof.radii])

    def _above(self, radius: fmpq) -> rounding.Real:
        if self.run.arithmetic.is_exact:
            return rounding.as_fraction(radius)
        if self.run.digits:
            return rounding.mpf_beside(radius, 53, above=True)
        return rounding.float_above(radius)

    @property
    def positive_definite(self) -> bool:
        """Whether the Hessian is proved positive definite; under constraints, that of L on the tangent space."""
        return as_stated(self.kind, self.run.problem) is Kind.MINIMUM

    @property
    def active(self) -> list[bool] | None:
        """For each constraint, whether it is proved active or inactive; `None` without a proof."""
        return self.run.active if self.proved else None

    @property
    def multipliers(self) -> Vector | None:
        """The run's, whose signs are proved for the inequalities; `None` without a proof."""
        return self.run.multipliers if self.proved else None

    def _entry(self, value: Number) -> Math:
        if isinstance(value, Fraction):
            return sp.Rational.from_coprime_ints(value.numerator, value.denominator)
        return decimals.shown(value, self.run.digits)

    def document(self) -> Document:
        return Document("Certificate", [*writing.statement(self.run.problem), *self.statement()])

    def unabridged(self) -> Document:
        return Document("Certificate", [*writing.statement(self.run.problem), *self.statement(None)])

    def statement(self, rows: int | None = _MAX_LISTED) -> list[Block]:
        """The blocks that follow the problem, for a write-up that has stated it already."""
        if (proof := self._proof) is None:
            return [Paragraph("Not proved. ", self.reason)]
        run, problem = self.run, self.run.problem
        noun = "stationary point" if problem.has_objective else "fixed point" if problem.is_map else "solution"
        noun = f"complex {noun}" if run.arithmetic.is_complex else noun
        where: tuple[Inline, ...] = ("lies within a distance of ", display.spelled(proof.radius), " of")
        if proof.is_box:
            where = ("has each variable within its own radius of these values:",)
        claim = (
            f"exactly one {noun}" if proof.is_strict is None else f"a strict local {self.kind} under the constraints"
        )
        blocks: list[Block] = [Paragraph(f"Proved: {claim} ", *where)]
        variables, x = run.problem.variables, run.outcome.x
        if len(x) <= 4 and not proof.is_box:
            blocks += [Equation(variable, self._entry(value)) for variable, value in zip(variables, x, strict=True)]
        else:
            listed: list[list[Inline] | None] = [
                [variable, self._entry(value), *[display.spelled(radius)] * proof.is_box]
                for variable, value, radius in zip(variables[:rows], x, proof.radii, strict=False)
            ]
            header: list[Inline] = ["variable", "value", *["radius"] * proof.is_box]
            blocks.append(Table(header, listed + [None] * (len(listed) < len(x))))
        if proof.is_strict is not None:
            return [*blocks, *self._under_constraints(proof)]
        if (kind := as_stated(self.kind, problem)) is not None:
            mirrored = f" For the function to be maximized, it is a {self.kind}." * problem.is_maximized
            blocks.append(Paragraph(f"The Hessian is {_HESSIANS[kind]}.{mirrored}"))
        latex, text = ("", "") if proof.is_weighted else (r"_\infty", "∞")
        bound = Tex(
            rf"\Vert I - Y J(x)\Vert{latex} \le #1", f"‖I - Y J(x)‖{text} ≤ #1", (display.spelled(proof.contraction),)
        )
        matrix = "Hessian" if problem.has_objective else "Jacobian of the residual"
        norm = " in a weighted maximum norm" * proof.is_weighted
        letters = (f" throughout{norm}, where ", sp.Symbol("J"), f" is the {matrix} and ", sp.Symbol("Y"))
        method = Paragraph(
            "The proof is Krawczyk's test in ball arithmetic, with ", bound, *letters, " an approximate inverse."
        )
        return [*blocks, method]

    def _under_constraints(self, proof: _Proof) -> list[Block]:
        signs = "a positive multiplier" if proof.is_strict else "a multiplier that is not negative"
        return [
            *constraint_table(self.run),
            Paragraph(
                "The proof is Krawczyk's test in ball arithmetic on the KKT equations of the active constraints. At "
                f"their solution every other constraint holds, each active inequality has {signs}, and the Hessian of "
                f"the Lagrangian is {'positive' if self.positive_definite else 'negative'} definite on the "
                "tangent space."
            ),
        ]

    def to_dict(self) -> dict[str, Any]:
        radii = None if self._proof is None else [rounding.text_of(radius) for radius in self._proof.radii]
        multipliers = decimals.decimal_text(self.multipliers, self.run.digits)
        return {
            "format": 1,
            "problem": self.run.problem.to_dict(),
            "proved": self.proved,
            "center": decimals.decimal_text(self.center, self.run.digits),
            "radius": self._proof and rounding.text_of(self._proof.radius),
            "radii": radii if radii is None or isinstance(self.center, np.ndarray) else radii[0],
            "kind": self.kind and str(self.kind),
            "reason": self.reason or None,
        } | ({"active": self.active, "multipliers": multipliers} if self.run.problem.is_constrained else {})
