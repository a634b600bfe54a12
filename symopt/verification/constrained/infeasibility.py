"""Proofs that no point meets the constraints. Each is exact or in ball arithmetic, and may fail to find one."""

from __future__ import annotations

import contextlib
import math
from fractions import Fraction

import numpy as np
import sympy as sp
from flint import fmpq

from symopt.algebra import signs
from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import Exact, Vector, balls
from symopt.arithmetic.quadratic_program import Inconsistent, QuadraticProgram
from symopt.compiler.model import DerivedModel
from symopt.compiler.program import LOWER, UPPER, Program
from symopt.problems import calculus, writing
from symopt.reading.source import printable
from symopt.rendering import plain
from symopt.verification.boxes import Box, holds_throughout
from symopt.verification.constrained.active_sets import slopes
from symopt.verification.enclosure import Enclosure, NoEnclosure

_MOST_VARIABLES = 40
"""For the proof in fractions, whose linear systems are dense."""
_MOST_CUTS = 25
_GRID_BITS = 50
_MOST_BOXES = 4000
_DENOMINATORS = (2, 10, 100, 10_000)


def proof(program: Program, x: Vector) -> str:
    """Why there is no feasible point, as a clause; or nothing. `x` is where the violations seem least."""
    for variable, pair in zip(program.problem.variables, program.box, strict=True):
        if pair.is_empty:
            return f"{printable(str(variable))} would have to be at least {pair.lower} and at most {pair.upper}"
    if program.size > _MOST_VARIABLES or not program.general:
        return ""
    return _by_sign(program, x) or _by_cuts(program, x) or _by_boxes(program)


def _by_sign(program: Program, x: Vector) -> str:
    """A sum of the constraints, with weights of the right signs, is at most 0 at every feasible point."""
    problem = program.problem
    constraints = [problem.constraints[index] for index in program.general]
    if not writing.is_printable([constraint.expression for constraint in constraints]):
        return ""
    simple = [*problem.bound_constraints, *(problem.constraints[index] for index in program.simple)]
    given = [signs.Condition.of(constraint.relation) for constraint in simple]
    within = " within the bounds" * bool(given)
    for constraint in constraints:
        if signs.signs(constraint.expression, given).isdisjoint({0} if constraint.is_equality else {-1, 0}):
            return f"{printable(plain(constraint.relation))} holds nowhere{within}"
    for weights in _weights(program, x):
        total = sp.Add(*(weight * c.expression for weight, c in zip(weights, constraints, strict=True)))
        if signs.signs(total, given) == {1}:
            return (
                f"a weighted sum of the constraints is {printable(plain(total), 120)} <= 0, which holds nowhere{within}"
            )
    return ""


def _weights(program: Program, x: Vector) -> list[tuple[sp.Expr, ...]]:
    """Ones, and then ever less simple fractions under which the gradients cancel and the violations do not."""
    from scipy.optimize import nnls

    values, _, jacobian = slopes(program, x)
    columns = np.nan_to_num(np.vstack([jacobian.T, values]))
    columns = np.hstack([columns, -columns * program.is_equality])
    found = nnls(columns, np.eye(len(columns))[-1], maxiter=100 * columns.shape[1])[0].reshape(2, -1)
    weights = (found[0] - found[1]) / (found.max() or 1.0)
    rounded = (tuple(sp.Rational(Fraction(w).limit_denominator(most)) for w in weights) for most in _DENOMINATORS)
    return list(dict.fromkeys([(sp.S.One,) * len(weights), *rounded]))


def _by_cuts(program: Program, x: Vector) -> str:
    """A convex constraint implies each of its tangents, so it is enough that some tangents contradict each other."""
    exact, model, size = Exact(), program.model, program.size
    unit = fmpq(2) ** (math.frexp(np.abs(x).max())[1] - _GRID_BITS)
    point = _rounded(exact.vector([fmpq(*entry.as_integer_ratio()) for entry in x.tolist()]), unit)
    identity, start = np.asarray(exact.identity(size)), point
    cuts = [
        (identity[place] * side, (start[place] - to_fmpq(end)) * side)
        for place in range(size)
        for side in (LOWER, UPPER)
        if (end := program.end(place, side)) is not None and end.is_Rational
    ]
    convex = [(row, sign) for row in range(len(program.general)) for sign in _convex_signs(program, row, point)]
    for attempt in range(_MOST_CUTS):
        values = model.kernel("formulas").on_rationals(point)
        jacobian = model.pattern("formulas_jacobian").assemble(
            exact, model.kernel("formulas_jacobian").on_rationals(point)
        )
        usable = [(row, sign) for row, sign in convex if exact.is_finite(np.append(jacobian[row], values[row]))]
        new = [(row, sign) for row, sign in usable if not attempt or values[row] * sign > 0]
        if not new:
            return ""
        cuts += [(jacobian[row] * sign, (values[row] + jacobian[row] @ (start - point)) * sign) for row, sign in new]
        normals, levels = (np.array(part, object) for part in zip(*cuts, strict=True))
        try:
            nearest = QuadraticProgram(exact, identity, 0 * start, normals, levels, np.zeros(len(cuts), bool)).solve()
        except Inconsistent:
            return "linear inequalities that follow from the constraints contradict each other"
        point = _rounded(start + nearest.step, unit)
        if exact.magnitude(point / unit) > 4 * _GRID_BITS:
            break
    return ""


def _rounded(point: Vector, unit: fmpq) -> Vector:
    """To whole multiples of a unit, which keeps the fractions short even on the way to zero."""
    return balls.array((entry / unit).round() * unit for entry in point)


def _convex_signs(program: Program, row: int, point: Vector) -> list[int]:
    """Each s for which s·c ≤ 0 is a constraint and s·c a convex quadratic."""
    problem, exact = program.problem, Exact()
    if calculus.degree(problem.constraints[program.general[row]].expression, problem.variables) > 2:
        return []
    model = DerivedModel(program.origin, program.origin.graph, program.model.nodes("formulas")[row])
    hessian = np.asarray(model.pattern("jacobian").assemble(exact, model.kernel("jacobian").on_rationals(point)))
    allowed = (1, -1) if program.is_equality[row] else (1,)
    return [sign for sign in allowed if exact.is_finite(hessian) and _is_semidefinite(hessian * sign)]


def _is_semidefinite(matrix: Vector) -> bool:
    while len(matrix):
        pivot, column, rest = matrix[0, 0], matrix[1:, 0], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and any(entry != 0 for entry in column)):
            return False
        matrix = rest if pivot == 0 else rest - np.outer(column, column / pivot)
    return True


def _by_boxes(program: Program) -> str:
    if not math.isfinite((program.upper - program.lower).sum()):
        return ""
    with contextlib.suppress(NoEnclosure), balls.precision(64):
        enclosure = Enclosure(program.model.graph, program.model.nodes("formulas"))

        def breaks_one(part: Box) -> bool:
            pairs = zip(enclosure(*part.balls), program.is_equality, strict=True)
            return any(value.is_finite() and (value > 0 or (is_equality and value < 0)) for value, is_equality in pairs)

        ends = [(program.end_as_ball(place, LOWER), program.end_as_ball(place, UPPER)) for place in range(program.size)]
        if holds_throughout(breaks_one, Box.around(ends), _MOST_BOXES):
            return "ball arithmetic cuts the bounds into boxes on each of which some constraint fails"
    return ""
