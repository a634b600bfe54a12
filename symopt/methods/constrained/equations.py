"""The default method for equations within bounds."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symopt.arithmetic import Float64, Matrix, Vector
from symopt.arithmetic.sparse import dense
from symopt.compiler.model import DerivedModel, Model
from symopt.compiler.program import Program
from symopt.methods.constrained import bounds, default, searches
from symopt.methods.status import Breakdown, Status
from symopt.problems import Problem
from symopt.verification.system import DENSE_LIMIT

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MOST_STEPS = 200
_TO_THE_BOUND = 0.99
"""The share of the way to a bound that a step may go, so that a concentration falls by a hundredfold at most."""
_LONGEST_LOGARITHM = 10.0
_SETTLED = 1e-11
"""After a relative step this small, the end game has little left to do."""
_OTHER_STARTS = 6


class BoundedAuto(default.ConstrainedAuto):
    """Newton's method kept within the bounds, also in logarithms, finished in ball arithmetic."""

    cost, derivatives = "f, f'", (0, 1)
    rule = """The default method moves the start into the bounds, and takes damped Newton steps that stay there. If that
        fails, it compares the logarithms of each equation's positive and negative terms, with each bounded variable
        measured by the logarithm of its distance from its bound."""

    def in_fractions(self, problem: Problem, starts: int) -> str | None:
        return None

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        program, start, first = Program.of(f.problem), bounds.in_floats(x), None
        bounds.require_room(program, start)
        for path in _searches(f, program, start):
            first = path if first is None else first
            if limit := f.locator.limit_near(path[-1] if path else start, precise=True):
                yield from (bounds.from_floats(f, point) for point in path)
                yield from default.last_steps(f, limit)
                return
        yield from (bounds.from_floats(f, point) for point in first or ())
        reason = "no search found a solution within the bounds; the first ended at x = {x}"
        raise Breakdown(Status.STALLED, reason, "There may be none: try another start, or wider bounds.")


def _searches(f: Oracle, program: Program, start: Vector) -> Iterator[list[Vector]]:
    random, others = np.random.default_rng(0), _OTHER_STARTS * (program.size <= DENSE_LIMIT)
    logarithms = _Logarithms(program)
    for attempt in range(1 + others):
        x = start
        if attempt:
            u = logarithms.inward(bounds.off_the_bounds(program, start))
            x = logarithms.outward(
                u + random.normal(size=len(u)) * attempt * np.where(logarithms.is_free, 1 + abs(u), 1)
            )[0]
        for search in (_by_newton, logarithms.search, _by_least_squares)[: 3 if others else 1]:
            path = [x] * bool(attempt)
            with (
                np.errstate(all="ignore"),
                contextlib.suppress(ArithmeticError, searches.Abandoned, np.linalg.LinAlgError),
            ):
                path.extend(search(f, program, x))
            yield path


def _linearized(f: Oracle, model: Model, x: Vector) -> tuple[Vector, Matrix]:
    for part in ("residual", "jacobian"):
        f.evaluations[part] += 1
    return searches.formulas(model, x), searches.formulas_jacobian(model, x)


def _by_newton(f: Oracle, program: Program, x: Vector) -> Iterator[Vector]:
    """Damped until the next correction, with the same Jacobian, is shorter, whatever the equations' units."""
    floats, model = Float64(), program.origin
    for _ in range(_MOST_STEPS):
        residual, jacobian = _linearized(f, model, x)
        if not residual.any():
            return
        step = floats.solve(jacobian, -residual)
        if not searches.formulas(model, on_bound := program.clipped(x + step)).any():
            yield on_bound
            return
        low, high = (x + _TO_THE_BOUND * (end - x) for end in (program.lower, program.upper))
        for length in (2.0**-k for k in range(30)):
            y = program.clipped(np.clip(x + length * step, low, high))
            if floats.norm(floats.solve(jacobian, searches.formulas(model, y))) < floats.norm(step):
                break
        else:
            return
        yield y
        if (np.abs(y - x) <= _SETTLED * np.abs(y)).all():
            return
        x = y


def _by_least_squares(f: Oracle, program: Program, x: Vector) -> Iterator[Vector]:
    path: list[Vector] = []

    def jacobian(y: Vector) -> Vector:
        path.append(y := program.clipped(y))
        return np.nan_to_num(dense(_linearized(f, program.origin, y)[1]))

    searches.fitted(
        lambda y: searches.formulas(program.origin, program.clipped(y)), jacobian, x, program.lower, program.upper
    )
    yield from path
    yield from _by_newton(f, program, path[-1])


class _Logarithms:
    """Each equation as log P = log N, for the sums of its positive and its negative terms, in unbounded variables.

    A law of mass action is then linear, and a balance convex, however many powers of ten the unknowns span.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        self._has_lower, self._has_upper = np.isfinite(program.lower), np.isfinite(program.upper)
        self.is_free = ~(self._has_lower | self._has_upper)

    @functools.cached_property
    def _terms(self) -> tuple[Model, Vector]:
        """A model of all the terms, and the matrix that adds them up to the equations."""
        origin = self._program.origin
        groups = [sp.Add.make_args(expression) for expression in origin.problem.statement.expressions]
        model = DerivedModel(origin, origin.graph, origin.graph.zero, list(map(origin.read, itertools.chain(*groups))))
        return model, np.repeat(np.eye(len(groups)), list(map(len, groups)), axis=1)

    def inward(self, x: Vector) -> Vector:
        lower, upper = self._program.lower, self._program.upper
        with np.errstate(all="ignore"):
            u = np.where(self._has_lower, np.log(x - lower), 0) - np.where(self._has_upper, np.log(upper - x), 0)
        return np.where(self.is_free, x, np.nan_to_num(u, posinf=0, neginf=0))

    def outward(self, u: Vector) -> tuple[Vector, Vector]:
        """The point, and its derivatives by the unbounded variables."""
        lower, upper = self._program.lower, self._program.upper
        cases = [self._has_lower & self._has_upper, self._has_lower, self._has_upper]
        with np.errstate(all="ignore"):
            rise, fall = np.exp(u), np.exp(-u)
            x = np.select(cases, [lower + (upper - lower) / (1 + fall), lower + rise, upper - fall], u)
            slopes = np.select(cases, [(upper - lower) / (2 + rise + fall), rise, fall], 1.0)
        return self._program.clipped(x), slopes

    def _balance(self, terms: Vector) -> tuple[Vector, Vector]:
        """log P − log N, and its derivative by each term. An equation whose terms have one sign is left as it is."""
        sums = self._terms[1]
        positive, negative = sums @ np.maximum(terms, 0), sums @ np.maximum(-terms, 0)
        is_split = (positive > 0) & (negative > 0)
        sides = np.where(is_split[:, None], np.where(terms > 0, positive[:, None], negative[:, None]), 1.0)
        return np.where(is_split, np.log(positive) - np.log(negative), positive - negative), sums / sides

    def search(self, f: Oracle, program: Program, x: Vector) -> Iterator[Vector]:
        """Levenberg and Marquardt's steps, since terms that are far too small to count make the Jacobian singular."""
        model, u, damping = self._terms[0], self.inward(bounds.off_the_bounds(program, x)), 1e-6
        for _ in range(_MOST_STEPS):
            x, slopes = self.outward(u)
            terms, derivatives = _linearized(f, model, x)
            residual, weights = self._balance(terms)
            left, sizes, right = np.linalg.svd(weights @ dense(derivatives) * slopes)
            while damping < 1e12:
                step = -(sizes / (sizes**2 + damping) * (residual @ left)) @ right
                step /= max(1.0, np.abs(step[~self.is_free]).max(initial=0.0) / _LONGEST_LOGARITHM)
                y = self.outward(u + step)[0]
                if np.linalg.norm(self._balance(searches.formulas(model, y))[0]) < np.linalg.norm(residual):
                    break
                damping *= 8
            else:
                return
            yield y
            if np.abs(step).max() <= _SETTLED:
                return
            u, damping = u + step, damping / 16
