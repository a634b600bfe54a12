"""The order in which a textbook writes the terms of a sum and the factors of a product."""

from __future__ import annotations

import itertools
import re

import sympy as sp

_LONGEST_SORTED_TERM = 300
_LONGEST_SORTED_SUM = 1500  # SymPy's ordering is quadratic in the number of terms


def ordered_factors(term: sp.Expr) -> list[sp.Expr]:
    """Numbers as they were written, then constants, then the rest. Matrices keep their order."""
    factors = _factors(term)
    if len(factors) == 1 or any(factor.is_Matrix or not factor.is_commutative for factor in factors):
        return factors
    if _is_long(term):
        return sorted(factors, key=lambda factor: not factor.is_Number)
    try:
        padding = _padding(term)
        return sorted(
            factors, key=lambda f: (0, ()) if f.is_Number else (1 if f.is_number else 2, f.xreplace(padding).sort_key())
        )
    except RecursionError:
        return factors


def ordered_terms(total: sp.Add) -> list[sp.Expr]:
    """Falling powers, unless that opens with a minus sign that another order avoids."""
    if any(map(_is_long, total.args)):
        return sorted(total.args, key=_has_minus)
    try:
        terms = _by_falling_powers(total)
        order_is_conventional = total.has(sp.Order) or (total.has(sp.I) and total.is_number)
        may_rise = len(total.free_symbols) <= 1
    except (RecursionError, OverflowError):
        return list(total.args)
    positive = [index for index, term in enumerate(terms) if not _has_minus(term)]
    if order_is_conventional or not positive or positive[0] == 0:
        return terms
    if may_rise and positive[-1] == len(terms) - 1:
        return terms[::-1]
    first = terms.pop(positive[0])
    return [first, *terms]


def _is_long(term: sp.Basic) -> bool:
    """Ordering takes time in proportion to the terms, which for a deep expression adds up at every level."""
    parts = [term]
    for part in itertools.islice(parts, _LONGEST_SORTED_TERM):
        parts += part.args
    return len(parts) > _LONGEST_SORTED_TERM


def _by_falling_powers(total: sp.Add) -> list[sp.Expr]:
    if total.is_Matrix:
        return sorted(total.args, key=_has_minus)
    if len(total.args) > _LONGEST_SORTED_SUM:
        return list(total.args)
    padding = _padding(total)
    terms = {term.xreplace(padding): term for term in total.args}
    if len(terms) < len(total.args):  # an unevaluated sum that repeats a term
        return list(total.args)
    is_expanded = all(f.is_Number or f.as_base_exp()[0].is_Symbol for term in terms for f in _factors(term))
    order = sp.Add(*terms, evaluate=False).as_ordered_terms("grlex" if is_expanded else None)
    if total.is_number and not total.has(sp.I):  # 2 + √2
        order.sort(key=lambda term: not term.is_Rational)
    return [terms[term] for term in order] if set(order) == set(terms) else list(total.args)


def _padding(expression: sp.Expr) -> dict[sp.Symbol, sp.Symbol]:
    """Stand-ins that sort x2 before x10."""
    symbols = [symbol for symbol in expression.free_symbols if type(symbol) is sp.Symbol]
    if not any(re.search(r"\d\d", symbol.name) for symbol in symbols):
        return {}
    return {s: sp.Symbol(re.sub(r"\d+", lambda digits: digits[0].zfill(9), s.name), **s.assumptions0) for s in symbols}


def _has_minus(term: sp.Expr) -> bool:
    return sum(bool(factor.is_Number and factor.is_extended_negative) for factor in _factors(term)) % 2 == 1


def _factors(term: sp.Expr) -> list[sp.Expr]:
    return list(term.args) if isinstance(term, sp.Mul) else [term]
