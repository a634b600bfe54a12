"""Where a formula has kinks or jumps, and the smooth formulas that it follows between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from symopt.algebra.expressions import walk
from symopt.algebra.functions import jumps_of, kinks_of
from symopt.algebra.polynomials import Budget, TooBig, univariate
from symopt.algebra.real_roots import real_roots
from symopt.algebra.signs import NOT_ZERO, ZERO, Condition, Signs, signs

_MOST_CASES = 100
_RESOLVED = (sp.Abs, sp.Max, sp.Min, sp.sign, sp.Heaviside, sp.Rel)


def switches(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Expressions away from whose zeros the formula has no kink, jump or infinite derivative."""
    return (switch for part in walk([expression]) for switch in (*jumps_of(part), *kinks_of(part)))


def jumps(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Expressions away from whose zeros the formula is continuous."""
    return (jump for part in walk([expression]) for jump in jumps_of(part))


@dataclass(frozen=True)
class Branch:
    """A formula without cases, and where it applies. Two branches part at a condition on the same expression."""

    formula: sp.Expr
    conditions: tuple[Condition, ...]


def branches(expression: sp.Expr, variables: Sequence[sp.Expr], given: Sequence[Condition] = ()) -> list[Branch] | None:
    """`None` where they are too many, as those of floor x are. Some may apply nowhere."""
    budget = Budget(_MOST_CASES)

    def split(formula: sp.Expr, conditions: tuple[Condition, ...]) -> Iterator[Branch]:
        budget.spend(1)
        part = next((p for p in walk([formula]) if isinstance(p, _RESOLVED) and p.has(*variables)), None)
        if part is None:
            budget.require(not any(jump.has(*variables) for jump in jumps(formula)))
            yield Branch(formula, conditions)
            return
        is_comparison = isinstance(part, sp.Max | sp.Min | sp.Rel)
        switch, known = part.args[0] - (part.args[1] if is_comparison else 0), (*given, *conditions)
        if (cut := _root_within(switch, known)) is not None:
            for sign in (1, -1, 0):
                yield from split(formula, (*conditions, Condition(cut, frozenset({sign}))))
            return
        possible = signs(switch, known)
        outcomes: list[tuple[sp.Basic, Signs]] = [
            (_resolved(part, sign), frozenset({sign})) for sign in (1, -1, 0) if sign in possible
        ]
        # The seam goes with a side that has its formula. The two sides always stay apart.
        for index, (outcome, allowed) in enumerate(outcomes[:-1] if 0 in possible else []):
            if outcome == outcomes[-1][0]:
                outcomes[index] = (outcome, allowed | ZERO)
                outcomes.pop()
                break
        for outcome, allowed in outcomes:
            added = (Condition(switch, allowed),) * (len(outcomes) > 1)
            yield from split(formula.xreplace({part: outcome}), (*conditions, *added))

    try:
        return list(split(expression, ()))
    except TooBig:
        return None


def _root_within(switch: sp.Expr, known: Sequence[Condition]) -> sp.Expr | None:
    """x − r for a root of a nonlinear switch in one symbol, since more follows from a linear condition."""
    x, *others = switch.free_symbols or [None]
    if x is None or others or (polynomial := univariate(switch, x)) is None or polynomial.degree() < 2:
        return None
    cuts = (x - root for root in real_roots(polynomial) if not root.has(sp.CRootOf))
    return next((cut for cut in cuts if signs(cut, known) >= NOT_ZERO | ZERO), None)


def _resolved(part: sp.Basic, sign: int) -> sp.Basic:
    """The operation where its first switch has this sign."""
    first, *others = part.args
    if isinstance(part, sp.Abs):
        return -first if sign < 0 else first
    if isinstance(part, sp.Max | sp.Min):
        keeps_first = (sign >= 0) == isinstance(part, sp.Max)
        return part.func(first if keeps_first else others[0], *others[1:])
    return part.func(sign, 0) if isinstance(part, sp.Rel) else part.func(sign, *others)
