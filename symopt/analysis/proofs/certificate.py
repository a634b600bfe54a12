"""`certify`: a proof that exactly one solution lies within a stated distance of a run's result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq

from symopt.analysis.proofs import rounding
from symopt.analysis.proofs.krawczyk import Equations, Krawczyk, NoProof, kind_of
from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.checking import Kind
from symopt.compiler.model import Model
from symopt.document import Block, Document, Equation, Inline, Math, Paragraph, Presentable, Table, Tex
from symopt.errors import SymoptError
from symopt.methods import Status
from symopt.problems import Task, writing
from symopt.solving import Run

_RADIUS_DIGITS = 2
_SPARE_BITS = (256, 2048)
"""The second is for formulas in which many digits cancel."""
_MAX_LISTED = 30
_HESSIANS = {
    Kind.MINIMUM: "positive definite there, so the point is a strict local minimum",
    Kind.MAXIMUM: "negative definite there, so the point is a maximum, not a minimum",
    Kind.SADDLE: "indefinite there, so the point is a saddle, not a minimum",
}


def certify(run: Run) -> Certificate:
    """Prove, in ball arithmetic, that exactly one solution lies within a small radius of `run.x`.

    For an objective the solution is a stationary point, whose kind is proved too. Where there is no proof,
    `proved` is false and `reason` says why.
    """
    if not isinstance(run, Run):
        raise SymoptError(f"certify takes a run, such as solve returns, not a {type(run).__name__}.")
    for spare in _SPARE_BITS:
        try:
            with balls.precision(run.accuracy.finer.bits + spare):
                return _proved(run)
        except NoProof as failure:
            reason = str(failure)
        if len(run.outcome.x) > _MAX_LISTED:
            break
    sizes = [size for size in map(balls.log2, run.accuracy.locator.exactly(run.outcome.x)) if size > -math.inf]
    if sizes and max(sizes) - min(sizes) > run.arithmetic.bits / 2:
        reason += " One radius must serve variables of very different sizes: rescale them, or use more digits."
    if run.status is not Status.CONVERGED:
        reason = f"The run ended as {run.status}. {reason}"
    return Certificate(run, reason=reason)


def _proved(run: Run) -> Certificate:
    equations = Equations(Model.of(run.problem), run.arithmetic.is_complex)
    limit = run.accuracy.locator.limit_near(run.outcome.x, precise=True)
    held = [balls.to_ball(entry) for entry in run.outcome.x]
    if limit is None:
        equations.jacobian(held)
        raise NoProof("No solution was found near the last iterate.")
    point = [entry.mid() for entry in limit.point]
    # Exactly on a kink a formula has a derivative of sorts, so smoothness is checked on a ball.
    equations.jacobian([balls.widened(entry, balls.power_of_two(limit.scale - ctx.prec)) for entry in point])
    test = Krawczyk(equations, point)
    # The statement must hold for the number that the run holds and for its printed digits, which differ a little.
    printed = held if run.arithmetic.is_exact else [_as_printed(entry, run.digits) for entry in run.outcome.x]
    parts = len(point) * (2 if run.arithmetic.is_complex else 1)
    distance = max(_distance(held, point), _distance(printed, point)) + arb(parts).sqrt() * test.reach

    def within(bound: Ball) -> Certificate:
        if not bound.is_finite():
            raise NoProof("The residual could not be enclosed.")
        radius = rounding.rounded_up(bound, _RADIUS_DIGITS)
        # Wide enough for the radius as a float too, which is rounded up once more.
        width = arb(radius) * (1 + 2.0**-20) + _distance(held, printed) + _smallest_radius(run)
        contraction = test.contraction([balls.widened(entry, width.upper()) for entry in held])
        kind = None
        if run.problem.task.has_objective:
            # No Hessian in the box is singular, so all have the signs of the one at this point.
            kind = kind_of(equations.jacobian(point))
            if kind is None:
                raise NoProof("The signs of the Hessian's eigenvalues could not be settled.")
        return Certificate(run, radius, rounding.rounded_up(contraction, _RADIUS_DIGITS), kind)

    try:
        return within(distance + _last_place(run, held))
    except NoProof:
        return within(distance)


def _last_place(run: Run, x: list[Ball]) -> Ball:
    """A radius below the spacing of the run's own numbers could not be checked with them."""
    if run.arithmetic.is_exact:
        return arb(0)
    size = balls.magnitude(x)
    return balls.power_of_two((size if size > -math.inf else 0) - run.arithmetic.bits - 1)


def _smallest_radius(run: Run) -> Ball:
    return arb(0) if run.digits or run.arithmetic.is_exact else arb(math.ulp(0.0))


def _as_printed(value: Any, digits: int | None) -> Ball:
    if decimals.is_complex(value):
        return acb(_as_printed(value.real, digits), _as_printed(value.imag, digits))
    return arb(rounding.value_of(decimals.numeral(value, digits)))


def _distance(a: list[Ball], b: list[Ball]) -> Ball:
    return sum(((x - y).abs_upper() ** 2 for x, y in zip(a, b, strict=True)), arb(0)).upper().sqrt().upper()


@dataclass(frozen=True, repr=False)
class Certificate(Presentable):
    """If `proved`, exactly one solution lies within `radius` of `center`, in the 2-norm and in the maximum norm."""

    run: Run
    _radius: fmpq | None = None
    _contraction: fmpq | None = None
    kind: Kind | None = None
    """For an objective, what the Hessian is proved to make of the point."""
    reason: str = ""
    """Why there is no proof."""

    @property
    def proved(self) -> bool:
        return self._radius is not None

    def __bool__(self) -> bool:
        return self.proved

    @property
    def center(self) -> Any:
        return self.run.x

    @property
    def radius(self) -> Any:
        """In the run's own kind of number, rounded up; `None` without a proof."""
        if self._radius is None:
            return None
        if self.run.arithmetic.is_exact:
            return rounding.as_fraction(self._radius)
        if self.run.digits:
            return rounding.mpf_beside(self._radius, 53, above=True)
        return rounding.float_above(self._radius)

    @property
    def positive_definite(self) -> bool:
        """Whether the Hessian is proved positive definite throughout the ball."""
        return self.kind is Kind.MINIMUM

    def _entry(self, value: Any) -> Math:
        if isinstance(value, Fraction):
            return sp.Rational.from_coprime_ints(value.numerator, value.denominator)
        return decimals.shown(value, self.run.digits)

    def document(self) -> Document:
        return Document("Certificate", [*writing.statement(self.run.problem), *self.statement()])

    def unabridged(self) -> Document:
        return Document("Certificate", [*writing.statement(self.run.problem), *self.statement(None)])

    def statement(self, rows: int | None = _MAX_LISTED) -> list[Block]:
        """The blocks that follow the problem, for a write-up that has stated it already."""
        if self._radius is None or self._contraction is None:
            return [Paragraph("Not proved. ", self.reason)]
        run, task = self.run, self.run.problem.task
        noun = "stationary point" if task.has_objective else "fixed point" if task is Task.FIXED_POINT else "solution"
        noun = f"complex {noun}" if run.arithmetic.is_complex else noun
        radius = rounding.spelled(self._radius)
        blocks: list[Block] = [Paragraph(f"Proved: exactly one {noun} lies within a distance of ", radius, " of")]
        variables, x = run.problem.variables, run.outcome.x
        if len(x) <= 4:
            blocks += [Equation(variable, self._entry(value)) for variable, value in zip(variables, x, strict=True)]
        else:
            listed: list[list[Inline] | None] = [[v, self._entry(e)] for v, e in zip(variables[:rows], x, strict=False)]
            blocks.append(Table(["variable", "value"], listed + [None] * (len(listed) < len(x))))
        if self.kind is not None:
            blocks.append(Paragraph(f"The Hessian is {_HESSIANS[self.kind]}."))
        bound = Tex(
            r"\Vert I - Y J(x)\Vert_\infty \le #1", "‖I - Y J(x)‖∞ ≤ #1", (rounding.spelled(self._contraction),)
        )
        matrix = "Hessian" if task.has_objective else "Jacobian of the residual"
        letters = (" throughout, where ", sp.Symbol("J"), f" is the {matrix} and ", sp.Symbol("Y"))
        proof = Paragraph(
            "The proof is Krawczyk's test in ball arithmetic, with ", bound, *letters, " an approximate inverse."
        )
        return [*blocks, proof]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.run.problem.to_dict(),
            "proved": self.proved,
            "center": decimals.decimal_text(self.center, self.run.digits),
            "radius": rounding.text_of(self._radius),
            "kind": self.kind and str(self.kind),
            "reason": self.reason or None,
        }
