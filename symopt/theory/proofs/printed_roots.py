"""From balls to the decimals that are printed of a root, rounded so that what is claimed of them stays true."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp
from flint import arb, fmpq

from symopt import display
from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import Digits, balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.theory.proofs import rounding
from symopt.theory.proofs.root_list import Root
from symopt.theory.proofs.root_search import Found
from symopt.verification.enclosure import constant

_FLOAT_PLACES = 17


class RootPrinter:
    """For one variable, with the interval that it is sought in."""

    def __init__(self, ends: tuple[sp.Expr, sp.Expr], digits: int | None) -> None:
        self._ends, self._digits = ends, digits
        self._places = digits or _FLOAT_PLACES
        self.bits = Digits(self._places).bits

    def proved(self, root: Found, power: int | None = 1) -> Root:
        """With as many more digits as it takes for the printed interval to hold no other root."""
        times = root.multiplicity and power and root.multiplicity * power
        start, end = (display.exactly(edge) if edge.is_finite() else None for edge in root.region)
        middle, spread = display.exactly(root.ball), display.exactly(root.ball.rad())
        if root.exact is not None and root.exact.is_Rational:
            middle, spread = to_fmpq(root.exact), fmpq(0)
        best = middle if abs(middle) > spread else fmpq(0)
        for center, places in self._decimals(best):
            reach = display.rounded_up(abs(center - middle) + spread, 2)
            if (start is None or start < center - reach) and (end is None or center + reach < end):
                return Root(
                    True, best, center, (center - reach, center + reach), places, self._digits, times, root.exact
                )
        reason = "There is exactly one root here, but it could not be told from its neighbour in print."
        return self.undecided(root.ball.lower(), root.ball.upper(), reason)

    def _decimals(self, number: fmpq) -> Iterator[tuple[fmpq, int]]:
        """The number as Python prints it, and then to ever more digits."""
        if self._digits is None and fmpq(2) ** -1000 < abs(number) < fmpq(2) ** 1000:
            yield rounding.value_of(decimals.numeral(float(rounding.as_fraction(number)))), _FLOAT_PLACES
        for extra in (0, *(2**k for k in range(1, 18))):
            yield _nearest(number, self._places + extra), self._places + extra

    def undecided(self, low: Ball, high: Ball, reason: str, exact: sp.Expr | None = None) -> Root:
        first, last = (to_fmpq(edge) if edge.is_Rational else None for edge in self._ends)
        start, end = display.exactly(low), display.exactly(high)
        start, end = start if first is None else max(start, first), end if last is None else min(end, last)
        middle, width = (start + end) / 2, end - start
        # The digits that the two ends share, and three more.
        shared = balls.log2(arb(middle)) - balls.log2(arb(width)) if middle and width else 0
        places = max(3, min(self._places, int(shared * 0.302) + 4))
        best = middle if exact is None else display.exactly(constant(exact))
        ends = display.rounded_down(start, places), display.rounded_up(end, places)
        return Root(False, best, _nearest(best, places), ends, places, self._digits, None, exact, reason)


def _nearest(number: fmpq, places: int) -> fmpq:
    return rounding.value_of(decimals.numeral(number, places))
