"""Exact values at the centre of a Taylor polynomial, and whether the formula is smooth there."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from symopt.algebra import functions
from symopt.algebra.constants import is_zero, number_sign
from symopt.algebra.expressions import walk
from symopt.errors import SymoptError
from symopt.rendering import plain


class NoValue(SymoptError):
    """Putting the point in gives no value, which may be a removable singularity."""


@dataclass(frozen=True)
class Centre:
    point: dict[sp.Expr, sp.Expr]

    def refusal(self, reason: str) -> str:
        place = ", ".join(f"{variable} = {value}" for variable, value in self.point.items())
        return f"symopt gives no Taylor polynomial of that order at {place}: {reason}."

    def no_value(self) -> NoValue:
        return NoValue(self.refusal("the formula as it is written is not smooth there"))

    def _at(self, expression: sp.Expr) -> sp.Expr:
        try:
            value = expression.xreplace(self.point)
        except (TypeError, ValueError, ZeroDivisionError):
            return sp.nan
        return sp.nan if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds) else value

    def _is_complex(self, expression: sp.Expr) -> bool:
        return any(entry.has(sp.I) for entry in (expression, *self.point.values()))

    def may_vanish(self, expression: sp.Expr) -> bool:
        value = self._at(expression)
        return value is sp.nan or is_zero(value) is not False

    def value(self, expression: sp.Expr) -> sp.Expr:
        """The value of a formula or a derivative, unless it has none or jumps."""
        value = self._at(expression)
        leaves_the_reals = value.is_extended_real is False and not self._is_complex(expression)
        if value is sp.nan or leaves_the_reals or self._jumping_part(expression) is not None:
            raise self.no_value()
        # SymPy would go on to make 0 of 1/(1/0), and of 0/(sin² 1 + cos² 1 − 1).
        divisors = (part.base for part in walk([expression]) if part.is_Pow and part.exp.is_negative)
        if any(divisor.has(*self.point) and self.may_vanish(divisor) for divisor in divisors):
            raise self.no_value()
        return value

    def _jumping_part(self, expression: sp.Expr) -> sp.Basic | None:
        for part in walk([expression]):
            loci = [locus for locus in functions.jumps_of(part) if locus.has(*self.point)]
            if any(map(self.may_vanish, loci)) or self._crosses_a_cut(part):
                return part
        return None

    def _crosses_a_cut(self, part: sp.Basic) -> bool:
        """Whether a complex argument lies on a branch cut."""
        if part.is_Pow and not part.exp.is_integer:
            argument, (low, high) = part.base, functions.RIGHT_OF_ZERO
        elif (record := functions.record_of(part)) and (record.uncut or isinstance(part, sp.arg)):
            argument, (low, high) = part.args[-1], record.uncut or functions.RIGHT_OF_ZERO
        else:
            return False
        if not (argument.has(sp.I) and argument.has(*self.point)):
            return False
        value = self._at(argument)
        return bool(value.is_number and value.is_real and not low <= value <= high)

    def require_continuous(self, expression: sp.Expr) -> None:
        if (jumping := self._jumping_part(expression)) is not None:
            raise SymoptError(self.refusal(f"{plain(jumping)} is not smooth there"))
        for part in () if self._is_complex(expression) else walk([expression], (sp.Piecewise,)):
            for condition in functions.conditions_of(part) or ():
                if not isinstance(condition, sp.Ne) and condition.has(*self.point) and self._sign(condition.lhs) == -1:
                    raise SymoptError(self.refusal(f"{plain(part)} is not real there, so the formula is not smooth"))

    def require_inside(self, condition: sp.Rel) -> None:
        if not self._is_complex(condition.lhs) and self._sign(condition.lhs) in (-1, 0):
            raise SymoptError(self.refusal(f"as it was typed, the formula needs {plain(condition)}"))

    def _sign(self, expression: sp.Expr) -> int | None:
        value = self._at(expression)
        return number_sign(value) if value.is_number and value is not sp.nan else None
