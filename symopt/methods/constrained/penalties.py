"""Methods that minimize f + Σψ(cᵢ) without constraints, again and again: penalty, barrier, augmented Lagrangian."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from symopt.arithmetic import Scalar, Vector, elimination
from symopt.arithmetic.quadratic_program import bordered
from symopt.document import Block
from symopt.errors import SymoptError
from symopt.methods.constrained.base import (
    SUFFICIENT_DECREASE,
    Rows,
    UnderConstraints,
    is_quadratic_program,
    multiplier_values,
    unless_empty,
)
from symopt.methods.options import BETWEEN_0_AND_1, FROM_1_UP, POSITIVE, Option
from symopt.methods.status import Breakdown, Status
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MOST_STEPS = 300
_MOST_HALVINGS = 80
_RUNAWAY = 60
"""A subproblem whose iterate has grown by this many bits is taken to have no minimum ahead."""
_LAST_PLACES = 3
_MOST_CRAWLS = 4
"""Steps cut back to the last places. One may cross onto a constraint, but more only go to and fro across it."""


class Terms(NamedTuple):
    """Σψ(cᵢ), each ψ′, and for the rows where ψ″ is not zero, 1/ψ″. The ψ′ are the estimates of the multipliers."""

    total: Scalar
    slopes: Vector
    curved: Vector
    compliances: Vector


class _Subproblem:
    """Newton's method with backtracking, to the run's precision."""

    def __init__(self, f: Oracle, rows: Rows, terms: Callable[[Vector], Terms | None], noun: str, remedy: str) -> None:
        self._f, self._rows, self._terms, self._noun, self._remedy = f, rows, terms, noun, remedy

    def _at(self, x: Vector) -> tuple[Scalar, Terms] | None:
        with contextlib.suppress(Breakdown):
            if terms := self._terms(self._rows.values(x)):
                return self._f.arithmetic.settle(self._f.value(x) + terms.total), terms
        return None

    def minimum(self, x: Vector) -> tuple[Vector, Terms]:
        arithmetic, last, crawls = self._f.arithmetic, math.inf, 0
        self._rows.values(x)
        here, first_size = self._at(x), max(0.0, arithmetic.magnitude(x))
        if here is None:
            reason = "x = {x} is not strictly inside every inequality and bound, so the barrier is undefined there"
            raise Breakdown(
                Status.OUTSIDE_DOMAIN, reason, "Start inside, or use a method that needs no feasible start."
            )
        for _ in range(_MOST_STEPS + (0 if arithmetic.is_exact else 4 * arithmetic.bits)):
            value, terms = here
            step, slope = self._newton(x, terms)
            length, size = arithmetic.magnitude(step), arithmetic.magnitude(x)
            # Once the change of the value is all rounding, whole steps are taken for as long as they shrink.
            is_tiny = not arithmetic.is_exact and (
                length < size - arithmetic.bits / 2
                or arithmetic.log2(slope) < arithmetic.log2(value) + 8 - arithmetic.bits
            )
            floor = max(size - arithmetic.bits - _LAST_PLACES, first_size - 8 * arithmetic.bits)
            if length <= (-math.inf if arithmetic.is_exact else floor) or (is_tiny and length >= last):
                return x, terms
            if size > first_size + _RUNAWAY:
                reason = f"the {self._noun} keeps falling as its minimization runs off from x = {{x}}"
                raise Breakdown(Status.DIVERGED, reason, self._remedy)
            for _ in range(_MOST_HALVINGS):
                there = self._at(y := arithmetic.settle(x + step))
                if there and (is_tiny or not there[0] - value > slope / SUFFICIENT_DECREASE):
                    break
                step, slope = step / 2, slope / 2
            else:
                return x, terms
            moved = arithmetic.magnitude(y - x)
            crawls += not (is_tiny or arithmetic.is_exact) and moved <= size + _LAST_PLACES - arithmetic.bits
            if moved == -math.inf or crawls > _MOST_CRAWLS:
                return x, terms
            x, here, last = y, there, length if is_tiny else math.inf
        raise Breakdown(Status.STALLED, f"no minimum of the {self._noun} was found from x = {{x}}", self._remedy)

    def _newton(self, x: Vector, terms: Terms) -> tuple[Vector, Scalar]:
        """The step and its slope. The bordered system stays well conditioned however large the weights grow."""
        f, arithmetic, size = self._f, self._f.arithmetic, len(x)
        jacobian, hessian = self._rows.jacobian(x), self._rows.hessian(x, terms.slopes)
        gradient, rows = arithmetic.settle(f(x) + terms.slopes @ jacobian), jacobian[terms.curved]
        scale = arithmetic.magnitude(gradient) - max(0.0, arithmetic.magnitude(x))
        if scale == -math.inf:
            return 0 * x, arithmetic.number(0)
        # A weight is capped for the test, where it would drown the Hessian. Less of it only makes the test stricter.
        level = max(arithmetic.magnitude(hessian.ravel()), min(scale, arithmetic.magnitude(f(x))), -arithmetic.bits)
        caps = [level + arithmetic.bits / 2 - 2 * max(arithmetic.magnitude(row), -arithmetic.bits) for row in rows]
        weights = arithmetic.vector(
            [min(1 / c, arithmetic.power_of_two(cap)) for c, cap in zip(terms.compliances, caps, strict=True)]
        )
        stiffness, identity = (rows.T * weights) @ rows, np.asarray(arithmetic.identity(size))
        margin = 0 if arithmetic.is_exact else arithmetic.power_of_two(level + 8 - arithmetic.bits / 2)
        shift: Scalar = arithmetic.number(0)
        while not elimination.is_positive_definite(
            arithmetic.settle(hessian + stiffness + identity * (shift - margin)), arithmetic.settle
        ):
            shift = 2 * shift if shift > 0 else arithmetic.power_of_two(min(scale, level)) + 2 * margin
        matrix = bordered(arithmetic, hessian + identity * shift, rows, -terms.compliances)
        right = np.concatenate([-f(x), -terms.slopes[terms.curved] * terms.compliances])
        step = arithmetic.settle(arithmetic.solve(matrix, right)[:size])
        return step, arithmetic.settle(gradient @ step)


def _shifted_squares(f: Oracle, rows: Rows, multipliers: Vector, weight: Scalar) -> Callable[[Vector], Terms]:
    def terms(values: Vector) -> Terms:
        slopes = rows.excess(f.arithmetic.settle(multipliers + values * weight))
        curved = rows.is_equality | (slopes > 0)
        total = sum(np.where(curved, values * (multipliers + slopes) / 2, -multipliers * multipliers / (2 * weight)))
        return Terms(total, slopes, curved, rows.zeros[curved] + 1 / weight)

    return terms


class _Sequential(UnderConstraints):
    order, cost = 1, "a minimization"
    can_cycle = False
    noun: ClassVar[str]
    """What is minimized."""
    function: ClassVar[str]
    """Its name in the rule."""
    weight: ClassVar[str] = "rho"
    """The option that it depends on."""

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        weight = write.stated({"rho": "ρₖ", "tau": "τₖ"}[self.weight], details[self.weight])
        known = f"{self.function} is least where"
        if details.get("multipliers") is None:
            return write.page(f"With $#1$, {known}", weight)
        values, estimates = write.stated("@c", details["constraints"]), write.stated("λₖ₊₁", details["multipliers"])
        return write.page(f"With $#1$, {known} $#2$, which gives $#3$. That is at", weight, values, estimates)

    def _step(self, f: Oracle, rows: Rows, x: Vector, terms: Callable[[Vector], Terms | None]) -> tuple[Vector, Vector]:
        if f.arithmetic.is_exact and not is_quadratic_program(f.problem):
            raise SymoptError(
                f"The steps of {self.name} are rational only for a quadratic objective under linear constraints. "
                "Use digits= instead of exact mode."
            )
        remedy = "Start elsewhere, or with " + ("a larger rho." if self.weight == "rho" else "another tau.")
        y, found = _Subproblem(f, rows, terms, self.noun, remedy).minimum(x)
        if f.is_recording:
            f.note(constraints=unless_empty(rows.values(y)), multipliers=unless_empty(found.slopes))
        return y, found.slopes


class Penalty(_Sequential):
    """The quadratic penalty: minimize f + (ρ/2)·violation², for a weight ρ that grows."""

    name, title = "penalty", "The quadratic penalty method"
    noun, function = "penalty function", "$P$"
    letters: ClassVar[Mapping[str, str]] = {"rho": "rho_0", "growth": "gamma"}
    rule = """With each equality as $hᵢ = 0$ and each inequality as $gᵢ ≤ 0$, the iterate $@xₖ₊₁$ minimizes
        $$P(@x) = f(@x) + {ρₖ}/{2} (Σ hᵢ(@x)² + Σ max(gᵢ(@x), 0)²)$$ Then $ρₖ₊₁ = γ ρₖ$. Of the constraints' values
        $@c$, each $ρₖ hᵢ$ and $ρₖ max(gᵢ, 0)$ estimates a multiplier in $λₖ₊₁$."""
    rho = Option(POSITIVE, sp.S.One)
    growth = Option(FROM_1_UP, sp.Integer(10))

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        rows, settle = Rows(f), f.arithmetic.settle
        weight = settle(self.rho)
        while True:
            f.note(rho=weight)
            x, _ = self._step(f, rows, x, _shifted_squares(f, rows, rows.zeros, weight))
            yield x
            weight = settle(weight * self.growth)

    def longest_pause(self, size: int) -> float:
        return 6


class AugmentedLagrangian(_Sequential):
    """The method of multipliers: a penalty that is shifted by their estimates, so that ρ need not grow."""

    name, title = "augmented_lagrangian", "The augmented Lagrangian method"
    noun, function = "augmented Lagrangian", "$A$"
    letters: ClassVar[Mapping[str, str]] = {"rho": "rho_0", "growth": "gamma", "multipliers": "lambda_0"}
    rule = """With each equality as $hᵢ = 0$ and each inequality as $gᵢ ≤ 0$, the iterate $@xₖ₊₁$ minimizes
        $$A(@x) = f(@x) + Σ (λᵢ hᵢ + {ρₖ}/{2} hᵢ²) + {1}/{2 ρₖ} Σ (max(μᵢ + ρₖ gᵢ, 0)² − μᵢ²)$$ With the constraints'
        values $@c$ there, $λᵢ ← λᵢ + ρₖ hᵢ$ and $μᵢ ← max(μᵢ + ρₖ gᵢ, 0)$, which together are $λₖ₊₁$. They start at 0
        unless given, and $ρₖ₊₁ = γ ρₖ$."""
    rho = Option(POSITIVE, sp.Integer(10))
    growth = Option(FROM_1_UP, sp.S.One)
    multipliers = Option(multiplier_values)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        rows, settle = Rows(f), f.arithmetic.settle
        weight, multipliers = settle(self.rho), rows.zeros if self.multipliers is None else rows.given(self.multipliers)
        while True:
            f.note(rho=weight)
            x, multipliers = self._step(f, rows, x, _shifted_squares(f, rows, multipliers, weight))
            yield x
            weight = settle(weight * self.growth)


class Barrier(_Sequential):
    """The logarithmic barrier: minimize f − τ·Σlog(−g) from inside, for a weight τ that shrinks."""

    name, title = "barrier", "The logarithmic barrier method"
    noun, function, weight = "barrier function", "$B$", "tau"
    is_rational = False
    letters: ClassVar[Mapping[str, str]] = {"tau": "tau_0", "shrink": "beta"}
    tau = Option(POSITIVE, sp.S.One)
    shrink = Option(BETWEEN_0_AND_1, sp.Rational(1, 10))

    def described(self, write: Notation) -> list[Block]:
        has_equalities = any(constraint.is_equality for constraint in write.problem.statement.constraints)
        return write.page(
            f"""With each inequality as $gᵢ ≤ 0${" and each equality as $hᵢ = 0$" * has_equalities}, the iterate $@xₖ₊₁$
            minimizes $$B(@x) = f(@x) − τₖ Σ log(−gᵢ(@x)){" + {1}/{2 τₖ} Σ hᵢ(@x)²" * has_equalities}$$ Then
            $τₖ₊₁ = β τₖ$. Of the constraints' values $@c$, each $−τₖ/gᵢ${" and $hᵢ/τₖ$" * has_equalities} estimates a
            multiplier in $λₖ₊₁$."""
        )

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        rows, settle = Rows(f), f.arithmetic.settle
        weight, is_equality = settle(self.tau), rows.is_equality

        def terms(values: Vector) -> Terms | None:
            room, gaps = -values[~is_equality], values[is_equality]
            if not (room > 0).all():
                return None
            slopes, compliances = values / weight, rows.zeros + weight
            slopes[~is_equality], compliances[~is_equality] = room**-1 * weight, room * room / weight
            total = sum(gaps * gaps) / (2 * weight) - weight * sum(f.function("log", room) if len(room) else ())
            return Terms(total, settle(slopes), np.ones(len(values), bool), settle(compliances))

        while True:
            f.note(tau=weight)
            x, _ = self._step(f, rows, x, terms)
            yield x
            weight = settle(weight * self.shrink)

    def longest_pause(self, size: int) -> float:
        return 6
