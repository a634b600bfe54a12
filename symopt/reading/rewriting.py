"""Rebuilding SymPy expressions of any depth, without the recursion and the slow simplifications of SymPy's own."""

from collections.abc import Callable, Sequence
from itertools import islice

import sympy as sp
from sympy.core.relational import Relational

from symopt.algebra.expressions import walk
from symopt.reading.decimals import Decimals

_SMALL = 40
_DEEPEST_EVALUATED = 30


def is_small(expr: sp.Basic, nodes: int = _SMALL) -> bool:
    """Whether SymPy's slower kinds of automatic simplification are affordable."""
    pending = [expr]
    for node in islice(pending, nodes):
        pending += node.args
    return len(pending) < nodes


Rewrite = Callable[[sp.Basic, Sequence[sp.Basic]], sp.Basic | None]
"""From a node and its rewritten arguments to its replacement, or to None to rebuild it as it is."""


def rewritten(exprs: Sequence[sp.Basic], rewrite: Rewrite, leaves: tuple[type, ...] = ()) -> list[sp.Basic]:
    """The expressions rewritten from the leaves up. Parts in which nothing changes stay the same objects."""
    changed: dict[int, sp.Basic] = {}
    heights: dict[int, int] = {}
    for node in walk(exprs, leaves):
        old = node.args
        args = [changed.get(id(arg), arg) for arg in old]
        new = rewrite(node, args)
        height = heights[id(node)] = 1 + max([heights.get(id(arg), 0) for arg in old], default=0)
        if height > _DEEPEST_EVALUATED:
            fill_caches(node)
        if new is None and any(a is not b for a, b in zip(args, old, strict=True)):
            new = _rebuilt(node, args, height)
        if new is not None:
            changed[id(node)] = new
    return [changed.get(id(expr), expr) for expr in exprs]


def _rebuilt(node: sp.Basic, args: Sequence[sp.Basic], height: int) -> sp.Basic:
    # SymPy's automatic simplification recurses, and takes time that grows with the depth below each node.
    if height > _DEEPEST_EVALUATED and isinstance(node, sp.Add | sp.Mul | sp.Pow | sp.Function | Relational):
        new = node.func(*args, evaluate=False)
    else:
        new = node.func(*args)
    fill_caches(new)
    return new


def fill_caches(node: sp.Basic) -> object:
    """SymPy asks these of every argument, by recursion unless they are cached. Call this from the leaves up."""
    return hash(node), node.is_commutative


def raised(base: sp.Expr, exponent: sp.Expr | int) -> sp.Expr:
    """A power. Before each one of a + b, SymPy asks whether a or b is infinite, and is told "unknown" for the moment.

    Finding that out takes milliseconds for x^2, and minutes for a long continued fraction. The terms are shared with
    the user's own SymPy through its cache, so they are left as they were.
    """
    terms = base.args if base.is_Add and len(base.args) == 2 else ()
    known = {term: term._assumptions for term in terms if not term.is_Atom and "infinite" not in term._assumptions}
    try:
        for term in known:
            if not is_small(term) or term.free_symbols:
                term._assumptions = term._assumptions.copy()
                term._assumptions["infinite"] = None
        return sp.Pow(base, exponent)
    finally:
        for term, facts in known.items():
            term._assumptions = facts


def substituted(expr: sp.Basic, values: dict[sp.Basic, sp.Basic]) -> sp.Basic:
    """The expression with values for some symbols."""
    return rewritten([expr], lambda node, _: values.get(node) if isinstance(node, sp.Symbol | sp.Idx) else None)[0]


def with_real_symbols(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({symbol: sp.Dummy(real=True) for symbol in expr.free_symbols if symbol.is_Symbol})


def without_floats(exprs: Sequence[sp.Basic], decimals: Decimals) -> list[sp.Basic]:
    return rewritten(exprs, lambda node, _: decimals.from_sympy(node) if isinstance(node, sp.Float) else None)


def exact_decimals(expr: sp.Basic | sp.MatrixBase, warn: bool = True) -> sp.Basic | sp.MatrixBase:
    """A SymPy object or matrix with each Float replaced by the rational that it is written as."""
    decimals = Decimals()
    if isinstance(expr, sp.MatrixBase):
        result = type(expr)(*expr.shape, without_floats(expr.flat(), decimals))
    elif isinstance(expr, sp.Poly):
        result = sp.Poly(without_floats([expr.as_expr()], decimals)[0], *expr.gens)
    else:
        result = without_floats([expr], decimals)[0]
    if warn:
        decimals.warn()
    return result
