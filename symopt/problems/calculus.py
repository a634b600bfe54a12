"""Symbolic derivatives for real variables, in the caller's own symbols."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import sympy as sp

from symopt.algebra.expressions import walk
from symopt.algebra.functions import FUNCTIONS, jumps_of
from symopt.errors import SymoptError
from symopt.reading.rewriting import is_small, with_real_symbols

_NOT_ANALYTIC = tuple(getattr(sp, name) for name, function in FUNCTIONS.items() if not function.is_analytic)
_MOST_EXPANDED = 64
"""The most nodes, and the largest product of exponents, that are multiplied out to look for an imaginary part."""
_STEPWISE = (sp.floor, sp.ceiling, sp.frac, sp.Mod)


@contextmanager
def within_sympy_depth() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise SymoptError(
            "The expression is nested too deeply for SymPy to give closed forms. Runs and compile() still work."
        ) from None


def is_analytic(expressions: Sequence[sp.Expr]) -> bool:
    kinds = (*_NOT_ANALYTIC, sp.Piecewise)
    return not any(isinstance(part, kinds) for part in walk(expressions))


def is_complex(expression: sp.Expr) -> bool:
    """Whether i stands in it, other than within a modulus, an argument or a part."""
    return any(part is sp.I for part in walk([expression], (sp.re, sp.im, sp.Abs, sp.arg)))


def real_form(expression: sp.Expr) -> sp.Expr:
    """Its real part, if it has i in it and is seen to be real for real symbols, as z·z̄ is. Otherwise itself."""
    if is_small(expression, _MOST_EXPANDED) and is_complex(expression):
        powers = [abs(part.exp) for part in walk([expression]) if part.is_Pow and part.exp.is_Integer]
        if math.prod(powers) <= _MOST_EXPANDED and sp.im(with_real_symbols(expression)).expand() == 0:
            return sp.re(expression, evaluate=False)
    return expression


def partials(expression: sp.Expr, variables: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The derivative in each variable. All symbols count as real, whatever their assumptions."""
    if expression.has(sp.Eq, sp.Ne):
        from symopt.problems.laurent import with_filled_hole

        expression = expression.xreplace({part: with_filled_hole(part, 1) for part in expression.atoms(sp.Piecewise)})
    needs_real = expression.has(*_NOT_ANALYTIC)
    unknowns = expression.atoms(sp.Indexed, sp.matrices.expressions.matexpr.MatrixElement)
    if needs_real:
        unknowns |= {symbol for symbol in expression.free_symbols if symbol.is_Symbol and not symbol.is_real}
    stand_ins = {unknown: sp.Dummy(real=True) for unknown in sorted(unknowns, key=sp.default_sort_key)}
    originals = {stand_in: unknown for unknown, stand_in in stand_ins.items()}
    real = expression.xreplace(stand_ins)
    terms = [(term, term.free_symbols) for term in sp.Add.make_args(real)]
    result = []
    for variable in variables:
        symbol = stand_ins.get(variable, variable)
        derivative = sp.Add(*(_differentiate(term, symbol) for term, symbols in terms if symbol in symbols))
        result.append(derivative.xreplace(originals))
    return result


def _differentiate(term: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """SymPy's derivative, but with |u| and sign u as for a real u unless i is in it, which SymPy cannot tell."""
    if any(isinstance(part.expr, sp.Integral) for part in term.atoms(sp.Derivative)):
        return sp.Derivative(term, symbol)
    if integrals := [
        part for part in walk([term], (sp.Integral,)) if isinstance(part, sp.Integral) and symbol in part.free_symbols
    ]:
        held = sp.Dummy(real=True)
        outer = term.xreplace({integrals[0]: held})
        total = _differentiate(outer, symbol) + _differentiate(outer, held) * _leibniz(integrals[0], symbol)
        return total.xreplace({held: integrals[0]})
    kinked = [part for part in term.atoms(sp.Abs, sp.sign, *_STEPWISE) if part.has(symbol)]
    if not kinked:
        return _without_idle_deltas(term.diff(symbol))
    outermost = max(sorted(kinked, key=sp.default_sort_key), key=sp.count_ops)
    stand_in = sp.Dummy(real=True)
    outer = term.xreplace({outermost: stand_in})
    inner = _differentiate(outermost.args[0], symbol)
    if isinstance(outermost, sp.Abs | sp.sign) and (u := outermost.args[0]).has(sp.I):
        # Of the change in u, the part along u changes its modulus, and the part across it its direction.
        along = sp.re(sp.conjugate(u) * inner) / sp.Abs(u)
        inner = along if isinstance(outermost, sp.Abs) else (inner - outermost * along) / sp.Abs(u)
    elif isinstance(outermost, sp.Abs):
        inner *= sp.sign(outermost.args[0])
    elif isinstance(outermost, sp.sign):
        inner *= 2 * sp.DiracDelta(outermost.args[0])
    elif isinstance(outermost, sp.Mod):
        modulus = outermost.args[1]
        inner -= _differentiate(modulus, symbol) * sp.floor(outermost.args[0] / modulus)
    elif not isinstance(outermost, sp.frac):
        inner = sp.S.Zero
    total = _differentiate(outer, symbol) + _differentiate(outer, stand_in) * inner
    return _without_idle_deltas(total.xreplace({stand_in: outermost}))


def _leibniz(integral: sp.Integral, symbol: sp.Symbol) -> sp.Expr:
    """Leibniz's rule. It fails where a jump moves with the symbol, so there the derivative is left standing."""
    *inner, (t, lower, upper) = integral.limits
    body = sp.Integral(integral.function, *inner) if inner else integral.function
    if symbol != t and any(jump.has(symbol) and jump.has(t) for part in walk([body]) for jump in jumps_of(part)):
        return sp.Derivative(integral, symbol)
    within = sp.S.Zero if symbol == t else _differentiate(body, symbol)
    ends = [
        sign * body.subs(t, end) * _differentiate(end, symbol)
        for sign, end in ((1, upper), (-1, lower))
        if end.has(symbol)
    ]
    return sp.Add(*ends, sp.S.Zero if within == 0 else sp.Integral(within, (t, lower, upper)))


def _without_idle_deltas(expression: sp.Expr) -> sp.Expr:
    """Drop each δ(u) whose factor vanishes where u does."""
    for delta in expression.atoms(sp.DiracDelta):
        if len(delta.args) == 1:
            marker = sp.Dummy()
            factor = expression.xreplace({delta: marker}).diff(marker)
            if factor.subs(delta.args[0], 0) == 0:
                expression = expression.xreplace({delta: sp.S.Zero})
    return expression


def away_from_kinks(expression: sp.Basic) -> sp.Basic:
    return expression.xreplace(dict.fromkeys(expression.atoms(sp.DiracDelta), sp.S.Zero))


def degree(expression: sp.Expr, variables: Sequence[sp.Expr]) -> float:
    """A bound on the total degree as written, without expanding; infinite for what is no polynomial."""
    wanted = set(variables)
    degrees: dict[int, float] = {}
    for part in walk([expression]):
        inner = [degrees.get(id(argument), 0) for argument in part.args]
        if not (part.is_Add or part.is_Mul or part.is_Pow or part.is_Function) and part in wanted:
            degrees[id(part)] = 1
        elif part.is_Add or not any(inner):
            degrees[id(part)] = max(inner, default=0)
        elif part.is_Mul:
            degrees[id(part)] = sum(inner)
        elif part.is_Pow and part.exp.is_Integer and part.exp > 0:
            degrees[id(part)] = inner[0] * int(part.exp)
        else:
            degrees[id(part)] = float("inf")
    return degrees[id(expression)]
