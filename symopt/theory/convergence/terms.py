"""Sums of terms in the errors, written in the order and with the signs that papers give them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

import sympy as sp

from symopt.document import Math, Term, Tex
from symopt.theory.convergence.series import MAX_POWER
from symopt.theory.convergence.series_step import Expansion, Monomial
from symopt.theory.convergence.sites import Names

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def signed_sum(terms: Sequence[tuple[bool, Term]]) -> Term:
    """Terms in the order given, each after whether it is subtracted."""
    (is_negative, first), *rest = terms or [(False, Term.of(0))]
    total = -first if is_negative else first
    for is_negative, term in rest:
        total = total - term if is_negative else total + term
    return total


def error_power(exponent: int, is_previous: bool = False) -> Tex:
    latex, text = ("e_{k-1}", "eₖ₋₁") if is_previous else ("e_{k}", "eₖ")
    if exponent == 1:
        return Tex(latex, text)
    return Tex(f"{latex}^{{{exponent}}}", text + str(exponent).translate(_RAISED))


def error_powers(term: Monomial) -> list[Math]:
    return [error_power(n, is_previous) for n, is_previous in ((term.power, False), (term.previous, True)) if n]


def _is_negative(coefficient: sp.Expr) -> bool:
    return all(part.as_coeff_Mul()[0] < 0 for part in sp.Add.make_args(coefficient))


class TermWriter:
    def __init__(self, names: Names) -> None:
        self._names = names

    def _parts(self, coefficient: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """A sum's terms as parameters times Taylor coefficients, by falling powers of c₂; nothing for any other."""
        unknowns = sorted(
            filter(self._names.is_coefficient, coefficient.free_symbols), key=lambda c: (len(str(c)), str(c))
        )
        if not coefficient.is_Add or not unknowns or not coefficient.is_polynomial(*unknowns):
            return []
        parts = [term.as_independent(*unknowns, as_Add=False) for term in coefficient.args]
        return sorted(parts, key=lambda part: [-part[1].as_powers_dict().get(c, 0) for c in unknowns])

    def _signed(self, coefficient: sp.Expr) -> tuple[bool, Term | None]:
        """Whether a coefficient is written with a minus sign, and what follows that unless it is 1."""
        parts = self._parts(coefficient)
        is_negative = _is_negative(parts[0][0] if parts else coefficient)
        sign = -1 if is_negative else 1
        if not parts:
            return is_negative, None if sign * coefficient == 1 else Term.of(self._names.shown(sign * coefficient))
        return is_negative, self.sum(
            [(sign * factor, [self._names.shown(rest)] * (rest != 1)) for factor, rest in parts]
        )

    def sum(self, terms: list[tuple[sp.Expr, list[Math]]]) -> Term:
        """Coefficients times factors, in the order given, with each minus sign between the terms."""
        signed = []
        for coefficient, factors in terms:
            is_negative, size = self._signed(coefficient)
            leaves = [*([] if size is None else [size]), *map(Term.of, factors)] or [Term.of(1)]
            signed.append((is_negative, functools.reduce(operator.mul, leaves)))
        return signed_sum(signed)

    def series(self, expansion: Expansion) -> Math:
        if not expansion.terms:
            return Tex("O(#1)", "O(#1)", (error_power(MAX_POWER + 1),))
        total = self.sum([(term.coefficient, error_powers(term)) for term in expansion.terms])
        if expansion.remainder is None:
            return total
        if any(term.previous for term in expansion.terms):
            return total + Tex(r"\cdots", "…")
        return total + Tex("O(#1)", "O(#1)", (error_power(expansion.remainder) if expansion.remainder else 1,))
