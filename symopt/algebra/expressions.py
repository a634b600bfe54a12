"""Passes over the shared-subexpression graph of SymPy expressions. None recurses, so depth does not matter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import sympy as sp

_FEW_OPERATIONS = 60
_LOW_POWER = 12


def walk(exprs: Iterable[sp.Basic] | sp.Basic, leaves: tuple[type, ...] = ()) -> Iterator[sp.Basic]:
    """Each subexpression once (by identity), after its arguments. Instances of the leaf types are not entered."""
    # The nodes are kept because some classes make their args afresh, and a freed node's id may be reused.
    seen: dict[int, sp.Basic] = {}
    stack: list[tuple[sp.Basic, Iterator[sp.Basic]]] = [
        (None, iter((exprs,) if isinstance(exprs, sp.Basic) else exprs))
    ]
    while stack:
        for node in stack[-1][1]:
            if id(node) not in seen:
                seen[id(node)] = node
                if (args := node.args) and not isinstance(node, leaves):
                    stack.append((node, iter(args)))
                    break
                yield node
        else:
            parent = stack.pop()[0]
            if stack:
                yield parent


def size(expression: sp.Basic) -> int:
    """About how many numbers, names and signs it takes to write an expression out."""
    sizes: dict[int, int] = {}
    for part in walk([expression]):
        if part.is_Rational:
            count = 1 + (part.q != 1) + (part.p * part.q).bit_length() // 16
        elif part.is_Pow and part.exp == -1:
            count = sizes[id(part.base)] + 1
        else:
            operators = len(part.args) - 1 if part.is_Add else 0 if part.is_Mul or part.is_Pow else 1
            count = operators + sum(sizes.get(id(argument), 1) for argument in part.args)
        sizes[id(part)] = count
    return sizes[id(expression)]


def is_small(value: sp.Expr) -> bool:
    """Whether SymPy's slower algorithms, which have no bound on their work, can be trusted with it."""
    exponents = (abs(power.exp) for power in value.atoms(sp.Pow) if power.exp.is_Number)
    return bool(sp.count_ops(value) <= _FEW_OPERATIONS) and all(exponent <= _LOW_POWER for exponent in exponents)


def value_at(expression: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """NaN where a comparison or a maximum meets what is not real, for which SymPy raises an error."""
    try:
        return expression.xreplace(values)
    except (TypeError, ValueError):
        return sp.nan
