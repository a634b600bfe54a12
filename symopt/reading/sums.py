"""Finite sums and products: their size, the elements of arrays that they reach, and their terms written out."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symopt.algebra.expressions import walk
from symopt.errors import SymoptError
from symopt.limits import MAX_SUM_TERMS
from symopt.reading.constant_limits import check_arguments, power
from symopt.reading.rewriting import rewritten, substituted
from symopt.reading.source import listed

SERIES = (sp.Sum, sp.Product)
Counters = dict[sp.Basic, sp.Basic]


def _values(limit: sp.Tuple, outer: Counters) -> range:
    if len(limit) != 3:
        raise SymoptError("A Sum or Product needs both limits, as in Sum(a[i], (i, 0, 2)).")
    first, last = (bound if bound.is_Integer else unrolled(with_values(bound, outer)) for bound in limit[1:])
    if not (first.is_Integer and last.is_Integer):
        if unknown := sorted(map(str, first.free_symbols | last.free_symbols)):
            raise SymoptError(f"The limits of a Sum or Product need values: give {listed(unknown)} in params.")
        raise SymoptError("The limits of a Sum or Product must be finite whole numbers.")
    if last.p - first.p >= MAX_SUM_TERMS:
        raise _too_many_terms()
    if last.p < first.p - 1:
        raise SymoptError(f"The Sum or Product over {limit[0]} runs backwards. Put the smaller limit first.")
    return range(first.p, last.p + 1)


def _too_many_terms() -> SymoptError:
    return SymoptError(f"A Sum or Product has too many terms: the limit is {MAX_SUM_TERMS:,}.")


def assignments(limits: Sequence[sp.Tuple], outer: Counters) -> Iterator[Counters]:
    """Each set of values of the counters. The last limit is the outermost, as in SymPy."""
    if not limits:
        yield outer
        return
    for value in _values(limits[-1], outer):
        yield from assignments(limits[:-1], {**outer, limits[-1][0]: sp.Integer(value)})


def inner_series(expr: sp.Basic) -> list[sp.Basic]:
    return [node for node in walk(expr, SERIES) if isinstance(node, SERIES)]


def check_size(series: sp.Basic) -> int:
    """The number of terms, unless that is past the limit."""
    return _terms(series.limits, inner_series(series.function), {})


def _terms(limits: Sequence[sp.Tuple], inner: list[sp.Basic], outer: Counters) -> int:
    if not limits:
        return max(1, sum(_terms(series.limits, inner_series(series.function), outer) for series in inner))
    counter, values = limits[-1][0], _values(limits[-1], outer)
    nested = [limit for series in walk(inner) if isinstance(series, SERIES) for limit in series.limits]
    # Unless an inner limit depends on this counter, one value of it stands for all.
    varies = any(bound.has(counter) for limit in (*limits[:-1], *nested) for bound in limit[1:])
    total = 0
    for value in values if varies else values[:1]:
        count = _terms(limits[:-1], inner, {**outer, counter: sp.Integer(value)})
        total += max(1, count) * (1 if varies else len(values))
        if total > MAX_SUM_TERMS:
            raise _too_many_terms()
    return total


def unrolled(expr: sp.Basic) -> sp.Basic:
    """The expression with each finite Sum and Product written out."""

    def write_out(node: sp.Basic, _: Sequence[sp.Basic]) -> sp.Basic | None:
        if not isinstance(node, SERIES):
            return None
        check_size(node)
        try:
            terms = [with_values(node.function, counters) for counters in assignments(node.limits, {})]
        except SymoptError:
            raise
        except (ArithmeticError, TypeError, ValueError):
            raise SymoptError("A term of a Sum or Product is not defined.") from None
        if inner_series(node.function):
            terms = [unrolled(term) for term in terms]
        return sp.Add(*terms) if isinstance(node, sp.Sum) else sp.Mul(*terms)

    return rewritten([expr], write_out, SERIES)[0]


def with_values(function: sp.Basic, counters: Counters) -> sp.Basic:
    """The expression with values for some symbols, unless that makes a constant past the limit."""

    def substitute(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic | None:
        if not isinstance(node, SERIES):
            return counters.get(node) if isinstance(node, sp.Symbol | sp.Idx) else _guarded(node, args)
        # An inner sum may reuse a counter's name, and then its own counter hides the outer one.
        visible, limits = dict(counters), []
        for counter, *bounds in reversed(node.limits):
            limits.append((counter, *(substituted(bound, visible) for bound in bounds)))
            visible.pop(counter, None)
        return node.func(with_values(node.function, visible), *reversed(limits))

    return rewritten([function], substitute, SERIES)[0]


def _guarded(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic | None:
    """A counter's value can make a constant as large as any typed one, as in i^i^i^i."""
    if node.is_Pow and args[1].is_number and args != list(node.args):
        return power(*args)
    if isinstance(node, sp.Function) and not node.is_Piecewise and args != list(node.args):
        check_arguments(type(node).__name__, args)
    return None


def with_known_limits(exprs: Sequence[sp.Basic], values: Counters) -> list[sp.Basic]:
    """The expressions with parameters' values put into the limits of sums and into indices, and nowhere else."""
    counters = {limit[0] for node in walk(exprs) if isinstance(node, SERIES) for limit in node.limits}
    values = {symbol: value for symbol, value in values.items() if symbol not in counters}

    def substitute(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic | None:
        if isinstance(node, (*SERIES, sp.Indexed)) and any(arg.free_symbols & values.keys() for arg in args[1:]):
            return node.func(args[0], *(arg.xreplace(values) for arg in args[1:]))
        return None

    return rewritten(exprs, substitute)
