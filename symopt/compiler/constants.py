"""Exact SymPy constants as numbers of an arithmetic, and the test of what exact arithmetic can take."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import sympy as sp
from flint import arb

from symopt.algebra.expressions import walk
from symopt.algebra.functions import record_of
from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import Arithmetic, Float64, Scalar, Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler.kernel import Kernel
from symopt.compiler.reader import graph_of
from symopt.errors import SymoptError
from symopt.reading import read_number


def enclosure(constant: sp.Expr) -> Callable[[], Ball]:
    """A function that gives the constant's ball at whatever the precision is when it is called."""
    if constant.is_Rational:
        rational = to_fmpq(constant)
        return lambda: arb(rational)
    kernel = Kernel(*graph_of([constant]))
    in_plane = is_complex(constant)
    return lambda: kernel.on_balls([], in_plane)[0]


def is_complex(constant: sp.Expr) -> bool:
    return not constant.is_Rational and (constant.has(sp.I) or constant.is_extended_real is False)


def convert(constant: sp.Expr, arithmetic: Arithmetic, what: str) -> Scalar:
    if constant.is_Rational:
        number = arithmetic.from_rational(to_fmpq(constant))
    elif arithmetic.is_exact:
        raise SymoptError(
            f"Exact mode needs rational numbers, and the {what} {constant} is not one. Use digits= instead."
        )
    else:
        ball = enclosure(constant)
        number = arithmetic.from_ball(
            balls.accurately(lambda: [balls.array([ball()])], 2 * arithmetic.bits + 128)[0][0]
        )
    if isinstance(arithmetic, Float64) and not (0 < abs(number) < float("inf") or constant.is_zero is not False):
        raise SymoptError(f"The {what} lies outside the range of float64. Use digits= instead.")
    return number


def convert_point(point: Sequence[sp.Expr], arithmetic: Arithmetic, what: str) -> Vector:
    return arithmetic.vector([convert(entry, arithmetic, what) for entry in point])


def log2_tolerance(tol: object) -> float:
    number = read_number(tol, "tol", warn=False)
    if not number.is_nonnegative:
        raise SymoptError(f"tol must be zero or positive, not {number}.")
    with balls.precision(64):
        return balls.log2(enclosure(number)())


def require_rational(expressions: Sequence[sp.Expr], params: Mapping[sp.Expr, sp.Expr]) -> None:
    """Refuse, by naming it, the first term that takes fractions to numbers that are not fractions."""
    parts = list(walk([*expressions, *params.values()]))
    # A symbol left in an exponent is a variable or, being a whole number, the index of a sum.
    series = (part for part in parts if isinstance(part, sp.Sum | sp.Product))
    indices = {index: sp.Dummy(integer=True) for part in series for index in part.variables}
    for part in parts:
        if part.is_Pow:
            is_rational = part.exp.xreplace(params).xreplace(indices).is_integer
        elif isinstance(part, sp.Function):
            is_rational = part.is_Piecewise or ((record := record_of(part)) is not None and record.is_rational)
        else:
            is_rational = not (part.is_NumberSymbol or part is sp.I or isinstance(part, sp.CRootOf | sp.Integral))
        if not is_rational:
            raise SymoptError(
                f"Exact mode needs a rational problem, and the term {part} is not rational. Use digits= instead."
            )
