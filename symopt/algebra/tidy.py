"""Simplification that is bounded by the size of the expression, so that it is the same everywhere and always ends."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from symopt.algebra.expressions import is_small, size
from symopt.algebra.polynomials import Polynomial, Quotient, Ring, TooBig

_MAX_SIZE = 4000
_MOST_TERMS = 200
_MOST_TERMS_FOR_IDENTITIES = 24
_PASSES = 2
_WORTH_ONE_FRACTION = 3
_IN_SINES: dict[type, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    sp.tan: operator.truediv,
    sp.cot: lambda s, c: c / s,
    sp.sec: lambda s, c: 1 / c,
    sp.csc: lambda s, c: 1 / s,
}


@functools.lru_cache(maxsize=512)
def tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of several equivalent forms. On a tie the given one stays."""
    if not expression.args or size(expression) > _MAX_SIZE or expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return expression
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((tidy(value), condition) for value, condition in expression.args))
    forms = [expression]
    if expression.has(sp.Piecewise):
        if len(expression.atoms(sp.Piecewise)) <= 4 and isinstance(
            folded := sp.piecewise_fold(expression), sp.Piecewise
        ):
            return min(expression, tidy(folded), key=size)
    else:
        forms.extend(_hyperbolic_forms(expression))
    # Putting √u back may cancel more, which a second pass collects.
    current = expression
    for _ in range(_PASSES):
        found = list(_rational_forms(current))
        if not found or found[0] == current:
            forms.extend(found)
            break
        forms.extend(found)
        current = found[0]
    best = min(forms, key=size)
    best = min([best, *_signed_forms(best)], key=size)
    return min([best, *_trigonometric_forms(best)], key=size)


def neat(value: sp.Expr) -> sp.Expr:
    """As a textbook gives a result: (b − 1)/(b + 1) over the shorter 1 − 2/(b + 1), and √2 − 1 over 1/(1 + √2)."""
    if value.is_Rational:
        return value
    if value.is_number and is_small(value):
        roots = [power for power in value.atoms(sp.Pow) if not power.exp.is_Integer]
        # Only square roots leave a denominator: others can take very long.
        if not value.has(sp.Float) and all(root.exp.is_Rational and root.exp.q == 2 for root in roots):
            value = sp.radsimp(value, max_terms=3)
        expanded = sp.expand(value)
        return min(expanded, tidy(value), key=size) if value.has(sp.Function, sp.NumberSymbol) else expanded
    shortest = value if value.has(sp.Float) else tidy(value)
    found = None if shortest.is_number or size(shortest) > _MAX_SIZE else _as_quotient(shortest, _MOST_TERMS)
    if found is None or found[1].denominator.is_constant():
        return shortest
    fraction = min(found[0].factored(found[1]), found[0].factored(found[1], split=False), key=size)
    return fraction if size(fraction) <= size(shortest) + _WORTH_ONE_FRACTION else shortest


def tidy_update(start: sp.Expr, result: sp.Expr) -> sp.Expr:
    """A next iterate, as one fraction or as `start` plus a correction, whichever is shorter."""
    shortest = min(tidy(result), start + tidy(result - start), key=size)
    # Textbooks write (x² + a)/(2x) rather than x/2 + a/(2x), though it is a little longer.
    fraction = next(_rational_forms(shortest), shortest) if size(shortest) <= _MAX_SIZE else shortest
    return fraction if start not in sp.Add.make_args(shortest) and size(fraction) <= size(shortest) + 2 else shortest


def _as_quotient(expression: sp.Expr, most_terms: int) -> tuple[Ring, Quotient] | None:
    """`None` where the polynomials have more terms than could come out shorter."""
    try:
        ring = Ring.of([expression])
        quotient = ring.quotient(expression)
    except (TooBig, ZeroDivisionError):
        return None
    return (ring, quotient) if max(len(quotient.numerator), len(quotient.denominator)) <= most_terms else None


def _rational_forms(expression: sp.Expr) -> Iterator[sp.Expr]:
    length = size(expression)
    if found := _as_quotient(expression, max(length, _MOST_TERMS)):
        ring, quotient = found
        sizes = list(map(size, ring.generators))
        for split, write in ((True, ring.factored), (False, ring.expanded)):
            # Some slack, since putting √u back may cancel more.
            if sum(map(operator.mul, sizes, ring.occurrences(quotient, split))) <= length * 3 // 2 + 20:
                yield write(quotient)


def _signed_forms(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Forms found by |u| = u·sign u. Both appear in derivatives, which take u to be real."""
    pairs = {sp.Abs(part.args[0]): part.args[0] * part for part in expression.atoms(sp.sign) if not part.has(sp.I)}
    pairs = {modulus: product for modulus, product in pairs.items() if isinstance(modulus, sp.Abs)}
    if pairs and expression.has(*pairs):
        yield from _rational_forms(expression.xreplace(pairs))


def _hyperbolic_forms(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Forms found by going over to exponentials and pairing eᵘ with e⁻ᵘ."""
    arguments = {power.args[0] for power in expression.atoms(sp.exp)}
    if not expression.has(HyperbolicFunction) and not any(-argument in arguments for argument in arguments):
        return
    exponential = expression.xreplace(
        {part: part.rewrite(sp.exp, deep=False) for part in expression.atoms(HyperbolicFunction)}
    )
    if not (found := _as_quotient(exponential, _MOST_TERMS_FOR_IDENTITIES)):
        return
    ring, quotient = found
    positions = [index for index, generator in enumerate(ring.generators) if isinstance(generator, sp.exp)]
    if len(positions) != 1:
        return
    (position,) = positions
    argument = ring.generators[position].args[0]

    def paired(ring: Ring, polynomial: Polynomial) -> sp.Expr:
        degrees = [int(powers[position]) for powers in polynomial.monoms()]
        middle = sp.Rational(min(degrees) + max(degrees), 2)
        total = sp.S.Zero
        for powers, coefficient in polynomial.terms():
            angle = (int(powers[position]) - middle) * argument
            others = [0 if index == position else int(power) for index, power in enumerate(powers)]
            term = ring.monomial(others, coefficient)
            total += term * sp.cosh(angle) + term * sp.sinh(angle)
        return total * sp.exp(middle * argument)

    yield ring.factored(quotient)
    for split in (True, False):
        yield _with_tangent(ring.factored(quotient, paired, split))


def _with_tangent(product: sp.Expr) -> sp.Expr:
    powers = product.as_powers_dict()
    for sine, cosine, tangent in ((sp.sinh, sp.cosh, sp.tanh), (sp.sin, sp.cos, sp.tan)):
        for base, power in powers.items():
            if (
                isinstance(base, sine)
                and power.is_Integer
                and (other := powers.get(cosine(*base.args), sp.S.Zero)).is_Integer
                and other * power < 0
            ):
                product *= (tangent(*base.args) * cosine(*base.args) / base) ** power
    return product


def _trigonometric_forms(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Forms found by sin² + cos² = 1 and the double angles. SymPy's `trigsimp` has no bound on its work."""
    functions = expression.atoms(TrigonometricFunction)
    if len(functions) < 2:
        return
    quotients = {f: _IN_SINES[type(f)](sp.sin(*f.args), sp.cos(*f.args)) for f in functions if type(f) in _IN_SINES}
    if not (found := _as_quotient(expression.xreplace(quotients), _MOST_TERMS_FOR_IDENTITIES)):
        return
    sides = [found[0].write(side) for side in (found[1].numerator, found[1].denominator)]
    for replaced, kept in ((sp.cos, sp.sin), (sp.sin, sp.cos)):
        numerator, denominator = (_without_squares(side, replaced, kept) for side in sides)
        if found := _as_quotient(numerator / denominator, _MOST_TERMS_FOR_IDENTITIES):
            ring, quotient = found
            for write, split in ((Ring.write, True), (_doubled, True), (_doubled, False)):
                yield _with_tangent(ring.factored(quotient, write, split))


def _without_squares(polynomial: sp.Expr, replaced: type, kept: type) -> sp.Expr:
    powers = (p for p in polynomial.atoms(sp.Pow) if isinstance(p.base, replaced) and p.exp.is_Integer and p.exp > 1)
    return polynomial.xreplace(
        {p: (1 - kept(*p.base.args) ** 2) ** (p.exp // 2) * p.base ** (p.exp % 2) for p in powers}
    )


def _doubled(ring: Ring, polynomial: Polynomial) -> sp.Expr:
    """With sin² u, cos² u and sin u cos u written in 2u."""
    total = sp.S.Zero
    for term in sp.Add.make_args(ring.write(polynomial)):
        powers = term.as_powers_dict()
        for angle in sorted(
            {base.args[0] for base in powers if isinstance(base, sp.sin | sp.cos)}, key=sp.default_sort_key
        ):
            sine, cosine = sp.sin(angle), sp.cos(angle)
            degrees = (powers.get(sine, 0), powers.get(cosine, 0))
            if degrees == (1, 1):
                term *= sp.sin(2 * angle) / (2 * sine * cosine)
            elif degrees in ((2, 0), (0, 2)):
                rest = term / (sine if degrees[0] else cosine) ** 2 / 2
                term = rest + (-rest if degrees[0] else rest) * sp.cos(2 * angle)
                break
        total += term
    return total
