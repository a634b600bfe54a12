"""Where a formula is defined and real."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from symopt.algebra import functions
from symopt.algebra.branches import branches
from symopt.algebra.expressions import walk
from symopt.algebra.intervals import End, Interval, ascending
from symopt.algebra.polynomials import Ring, TooBig, in_one_generator
from symopt.algebra.real_roots import real_roots
from symopt.algebra.signs import ANY, NOT_NEGATIVE, POSITIVE, Condition, Signs, declared_signs, signs


@dataclass(frozen=True)
class Domain:
    conditions: tuple[Condition, ...]
    """Each is defined wherever those before it hold."""
    is_known: bool
    """Whether the conditions are all that there are."""


def domain_of(expressions: Sequence[sp.Expr], variables: Sequence[sp.Expr], typed: Iterable[sp.Rel] = ()) -> Domain:
    """`typed` are conditions that cancelled. Those that always hold are left out, as are those without a variable."""
    stated = list(map(Condition.of, typed))
    is_known = True
    for part in walk([*expressions, *(condition.expression for condition in stated)], (sp.Piecewise,)):
        if isinstance(part, sp.Piecewise):
            is_known &= _is_defined_everywhere(part, variables)
        elif (part.is_Pow or isinstance(part, sp.Function)) and part.has(*variables):
            found = functions.conditions_of(part)
            # A condition on the function's own value, as 1/Γ(u) ≠ 0 is, would be taken to hold wherever it is defined.
            usable = [Condition.of(relation) for relation in found or () if not relation.has(part)]
            is_known &= found is not None and len(usable) == len(found)
            stated += usable
    needs: dict[sp.Expr, Signs] = {}
    for condition in stated:
        needs[condition.expression] = needs.get(condition.expression, ANY) & condition.allowed
    conditions = [Condition(expression, allowed) for expression, allowed in needs.items() if expression.has(*variables)]
    # A part is shorter than the whole, so inner conditions come first.
    conditions.sort(
        key=lambda c: (sum(1 for _ in sp.preorder_traversal(c.expression)), sp.default_sort_key(c.expression))
    )
    return Domain(tuple(condition for condition in conditions if not condition.holds()), is_known)


def _is_defined_everywhere(cases: sp.Piecewise, variables: Sequence[sp.Expr]) -> bool:
    def is_defined(formula: sp.Expr, given: Sequence[Condition]) -> bool:
        if formula.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Piecewise):
            return False
        inner = domain_of([formula], variables)
        return inner.is_known and all(condition.holds(given) for condition in inner.conditions)

    found = branches(cases, variables)
    tests = (test.lhs - test.rhs for test in cases.atoms(sp.Rel))
    return (
        found is not None
        and all(is_defined(test, ()) for test in tests)
        and all(is_defined(branch.formula, branch.conditions) for branch in found)
    )


def declared(symbols: Iterable[sp.Expr]) -> tuple[Condition, ...]:
    """The signs that symbols were declared to have."""
    return tuple(Condition(symbol, found) for symbol in symbols if (found := declared_signs(symbol)) != ANY)


def solution_set(conditions: Sequence[Condition], x: sp.Expr) -> list[Interval] | None:
    """Where conditions on rational functions of x all hold, from left to right. `None` without a closed form."""
    ring, conditions = Ring([x]), [*conditions, *declared([x])]
    cuts: set[sp.Expr] = set()
    for condition in conditions:
        offset = condition.expression - x
        try:
            if offset.is_number or (offset := -condition.expression - x).is_number:
                cuts.add(-offset)
                continue
            quotient = ring.quotient(condition.expression)
        except (KeyError, TooBig, ZeroDivisionError):
            return None
        sides = (quotient.numerator, quotient.denominator)
        cuts.update(root for side in sides for root in real_roots(in_one_generator(side)))
    if any(cut.has(sp.CRootOf) for cut in cuts):
        return None

    def holds_at(value: sp.Expr) -> bool:
        return all(signs(c.expression.xreplace({x: value})) <= c.allowed for c in conditions)

    found: list[Interval] = []
    for low, high in itertools.pairwise([-sp.oo, *sorted(cuts, key=ascending), sp.oo]):
        has_low, has_high = (bool(end.is_finite) and holds_at(end) for end in (low, high))
        if holds_at(Interval.between(low, high).inner_point):
            found.append(Interval(found.pop().low if has_low else End(low, False), End(high, has_high)))
        elif has_high:
            found.append(Interval.between(high, high, is_closed=True))
    return found


def conditions_of(interval: Interval, x: sp.Expr) -> list[Condition]:
    """The linear conditions that put x in an interval."""
    return [
        Condition(side * (x - end.value), NOT_NEGATIVE if end.is_closed else POSITIVE)
        for side, end in zip((1, -1), interval.ends, strict=True)
        if end.value.is_finite
    ]
