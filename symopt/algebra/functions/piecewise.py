"""Functions with kinks or jumps, and the parts of a complex number. None has a complex derivative.

Ties take the mean of both sides, as SymPy's derivatives do, and every kink becomes a comparison in the graph.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import acb, arb

from symopt.algebra.functions.record import RIGHT_OF_ZERO, Function, cases, no_conditions, not_zero, positive
from symopt.arithmetic import balls


def _at_zero(x: sp.Expr, *_: sp.Expr) -> list[sp.Expr]:
    return [x]


def _at_whole_numbers(x: sp.Expr) -> list[sp.Expr]:
    return [sp.sin(sp.pi * x)]


def _at_ties(*values: sp.Expr) -> list[sp.Expr]:
    return [a - b for a, b in itertools.combinations(values, 2)]


def _floor(x: arb | acb) -> arb:
    if not x.imag.is_zero():
        return arb.nan()
    floor = x.real.floor()
    if floor.is_exact():
        return floor
    # Not by `unique_fmpz`, which aborts the process on an astronomical exponent.
    nearest = (x.real.mid() + 0.5).mid().floor()
    is_tie = balls.overlap_is_tie() and x.real.rad() < 0.5 and nearest.is_exact() and x.real.contains(nearest)
    return nearest if is_tie else arb.nan()


def _angle(y: arb | acb, x: arb | acb) -> arb:
    are_real = y.imag.is_zero() and x.imag.is_zero()
    return arb.atan2(y.real, x.real) if are_real and not (y == 0 and x == 0) else arb.nan()


_RATIONAL = (
    Function("Abs", aliases="abs fabs absolute", kinks=_at_zero, bounds=RIGHT_OF_ZERO, derivative=sp.sign, arb=abs),
    Function(
        "sign",
        aliases="sgn",
        latex=r"\operatorname{sign}",
        jumps=_at_zero,
        bounds=(-1.0, 1.0),
        keeps_sign=True,
        definition=lambda x: cases((0, sp.Eq(x, 0)), (1, x > 0), (-1, True)),
    ),
    Function(
        "Max",
        arguments=(2, math.inf),
        aliases="max maximum fmax",
        latex=r"\max",
        kinks=_at_ties,
        definition=lambda a, b: cases((a, a > b), (b, a < b), ((a + b) / 2, True)),
    ),
    Function(
        "Min",
        arguments=(2, math.inf),
        aliases="min minimum fmin",
        latex=r"\min",
        kinks=_at_ties,
        definition=lambda a, b: cases((a, a < b), (b, a > b), ((a + b) / 2, True)),
    ),
    Function(
        "Heaviside",
        arguments=(1, 2),
        jumps=_at_zero,
        definition=lambda x, tie: cases((1, x > 0), (0, x < 0), (tie, True)),
    ),
    Function(
        "KroneckerDelta", arguments=(2, 2), jumps=_at_ties, definition=lambda a, b: cases((1, sp.Eq(a, b)), (0, True))
    ),
    Function(
        "floor",
        jumps=_at_whole_numbers,
        derivative=lambda x: sp.S.Zero,
        arb=_floor,
        math=lambda x: float(math.floor(x)),
        c="floor",
        numpy="floor",
    ),
    Function("ceiling", aliases="ceil", jumps=_at_whole_numbers, definition=lambda x: -sp.floor(-x, evaluate=False)),
    Function("frac", jumps=_at_whole_numbers, bounds=(0.0, 1.0), definition=lambda x: x - sp.floor(x)),
    Function(
        "Mod",
        arguments=(2, 2),
        domain=lambda a, b: [not_zero(b)],
        jumps=lambda a, b: _at_whole_numbers(a / b),
        definition=lambda a, b: a - b * sp.floor(a / b),
    ),
    Function("re", derivative=lambda x: sp.S.One, arb=lambda z: z.real),
    Function("im", derivative=lambda x: sp.S.Zero, arb=lambda z: z.imag),
    Function("conjugate", aliases="conj", derivative=lambda x: sp.S.One, arb=lambda z: acb(z).conjugate()),
)

_OTHERS = (
    Function("arg", domain=no_conditions, jumps=_at_zero, derivative=lambda x: sp.S.Zero, arb=lambda z: acb(z).arg()),
    Function(
        "atan2",
        arguments=(2, 2),
        aliases="arctan2",
        domain=lambda y, x: [positive(x**2 + y**2)],
        jumps=lambda y, x: [y**2 + sp.Max(x, 0)],
        arb=_angle,
        c="atan2",
        # Adding zero clears the sign of a zero, which SymPy's branch cuts do not know.
        math=lambda y, x: math.atan2(y + 0.0, x) if y or x else math.nan,
        numpy=lambda y, x: np.where((y == 0) & (x == 0), np.nan, np.atan2(y + 0.0, x)),
    ),
    Function(
        "DiracDelta",
        arguments=(1, 2),
        domain=lambda x, *order: [not_zero(x)],
        jumps=_at_zero,
        definition=lambda x, *order: cases((sp.nan, sp.Eq(x, 0)), (0, True)),
    ),
)

FUNCTIONS = (
    *(replace(f, is_analytic=False, is_rational=True, domain=f.domain or no_conditions) for f in _RATIONAL),
    *(replace(f, is_analytic=False) for f in _OTHERS),
)
