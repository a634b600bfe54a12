"""Simplification that is bounded by the size of the expression, so that it is the same everywhere and always ends."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from symopt.problems.quotients import Field, TooBig
from symopt.reading import walk

_MAX_SIZE = 4000
_MAX_TRIGONOMETRIC_SIZE = 45
_MAX_TRIGONOMETRIC_INTEGER = 12
_PASSES = 2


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
    return min(best, _trigonometric_form(best), key=size)


def tidy_update(start: sp.Expr, result: sp.Expr) -> sp.Expr:
    """A next iterate, as one fraction or as `start` plus a correction, whichever is shorter."""
    shortest = min(tidy(result), start + tidy(result - start), key=size)
    # Textbooks write (x² + a)/(2x) rather than x/2 + a/(2x), though it is a little longer.
    fraction = next(_rational_forms(shortest), shortest) if size(shortest) <= _MAX_SIZE else shortest
    return fraction if start not in sp.Add.make_args(shortest) and size(fraction) <= size(shortest) + 2 else shortest


def _rational_forms(expression: sp.Expr) -> Iterator[sp.Expr]:
    try:
        field = Field([expression])
        quotient = field.quotient(expression)
    except (TooBig, ZeroDivisionError):
        return
    yield field.factored(quotient)
    yield field.expanded(quotient)


def _hyperbolic_forms(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Forms found by going over to exponentials and pairing eᵘ with e⁻ᵘ."""
    if not expression.has(sp.exp, HyperbolicFunction):
        return
    exponential = expression.xreplace(
        {part: part.rewrite(sp.exp, deep=False) for part in expression.atoms(HyperbolicFunction)}
    )
    try:
        field = Field([exponential])
        quotient = field.quotient(exponential)
    except (TooBig, ZeroDivisionError):
        return
    positions = [index for index, generator in enumerate(field.generators) if isinstance(generator, sp.exp)]
    if len(positions) != 1:
        return
    (position,) = positions
    argument = field.generators[position].args[0]

    def paired(polynomial: Any) -> sp.Expr:
        degrees = [int(powers[position]) for powers in polynomial.monoms()]
        middle = sp.Rational(min(degrees) + max(degrees), 2)
        total = sp.S.Zero
        for powers, coefficient in polynomial.terms():
            angle = (int(powers[position]) - middle) * argument
            others = [0 if index == position else int(power) for index, power in enumerate(powers)]
            term = field.monomial(others, coefficient)
            total += term * sp.cosh(angle) + term * sp.sinh(angle)
        return total * sp.exp(middle * argument)

    yield field.factored(quotient)
    for split in (True, False):
        yield _with_tanh(field.factored(quotient, paired, split))


def _with_tanh(product: sp.Expr) -> sp.Expr:
    powers = product.as_powers_dict()
    for base, power in powers.items():
        if isinstance(base, sp.sinh) and powers.get(cosine := sp.cosh(base.args[0]), 0) * power < 0:
            product *= (sp.tanh(base.args[0]) * cosine / base) ** power
    return product


def _trigonometric_form(expression: sp.Expr) -> sp.Expr:
    if len(expression.atoms(TrigonometricFunction)) < 2 or size(expression) > _MAX_TRIGONOMETRIC_SIZE:
        return expression
    # SymPy expands multiple angles and powers, at a cost that grows with their value.
    if any(max(abs(number.p), number.q) > _MAX_TRIGONOMETRIC_INTEGER for number in expression.atoms(sp.Rational)):
        return expression
    return sp.trigsimp(expression)
