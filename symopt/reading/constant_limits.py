"""Checks made before SymPy works out a constant, since it would start on 9^9^9^9 and never finish."""

import math
from collections.abc import Sequence

import sympy as sp

from symopt.algebra.functions import FUNCTIONS
from symopt.algebra.functions.elementary import LARGEST_EXPONENT
from symopt.errors import SymoptError
from symopt.limits import MAX_ARGUMENT_DIGITS, MAX_CONSTANT_DIGITS, MAX_FUNCTION_ORDER
from symopt.reading.patterns import deferred
from symopt.reading.rewriting import raised

_DIGITS_PER_BIT = math.log10(2)
_SQUARED_DIGITS = 300
_OF_AN_INVERSE = deferred(r"(sin|cos|tan|cot|sec|csc)h? a(sin|cos|tan|cot|sec|csc)h?")
_ARGUMENT_BOUNDS = {name: record.largest_constant for name, record in FUNCTIONS.items() if record.largest_constant}


def too_large() -> SymoptError:
    return SymoptError(f"This constant is too large: the limit is {MAX_CONSTANT_DIGITS:,} digits.")


def rational_digits(number: sp.Rational) -> float:
    """Digits in the longer of the numerator and the denominator."""
    return math.log10(max(abs(number.p), number.q))


def coefficient_digits(expr: sp.Expr) -> float:
    """Digits in the longest of the rational numbers that SymPy would multiply out or add up."""
    terms = expr.args if expr.is_Add else (expr,)
    leading = (term.args[0] if term.is_Mul else term for term in terms)
    return max((rational_digits(number) for number in leading if number.is_Rational), default=0.0)


def _log_magnitude(constant: sp.Expr) -> float:
    """log₁₀|constant|, roughly; 0 where it has none."""
    if constant.is_Rational:
        return math.log10(abs(constant.p)) - math.log10(constant.q) if constant.p else 0.0
    parts = [part for part in constant.evalf(5).as_real_imag() if part.is_Float and not part.is_zero]
    return float(max((part._mpf_[2] + part._mpf_[3] for part in parts), default=0) * _DIGITS_PER_BIT)


def _size(constant: sp.Expr) -> float:
    """|constant|, roughly, and capped within the range of floats."""
    return float(10 ** min(_log_magnitude(constant), 300))


def _constant_part(expr: sp.Expr, operation: type[sp.Expr]) -> list[sp.Expr]:
    return [part for part in operation.make_args(expr) if part.is_number]


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent, unless that holds a constant past the limit."""
    if base.is_Symbol and exponent.is_Rational:
        return sp.Pow(base, exponent)
    if base is sp.E:
        check_arguments("exp", [exponent])
        return sp.exp(exponent)
    factors = _constant_part(base, sp.Mul)
    digits = sum(_digits_per_power(factor) for factor in factors)
    if digits and digits * sum(map(_size, _constant_part(exponent, sp.Add))) > MAX_CONSTANT_DIGITS:
        raise too_large()
    if exponent.is_Integer or not factors:
        return raised(base, exponent)
    coefficient, rest = base.as_coeff_Mul(rational=True)
    if rational_digits(coefficient) > MAX_ARGUMENT_DIGITS and coefficient_digits(exponent):
        raise SymoptError(f"The number under this root is too large: the limit is {MAX_ARGUMENT_DIGITS:,} digits.")
    if exponent.is_Rational and exponent.q > 100 and coefficient != 0:
        # SymPy gathers the primes of 24^0.723456789 under one root, which takes a billion digits.
        primes = sp.factorrat(abs(coefficient), limit=2**15)
        roots = (sp.Pow(prime, exponent * multiplicity) for prime, multiplicity in primes.items())
        return sp.Mul(*roots, sp.Pow(sp.sign(coefficient) * rest, exponent))
    return sp.Pow(base, exponent)


def _digits_per_power(factor: sp.Expr) -> float:
    if factor.is_Rational:
        return rational_digits(factor)
    if factor.is_Pow and factor.base.is_Rational and factor.exp.is_Rational:
        return rational_digits(factor.base) * _size(factor.exp)
    return max(abs(_log_magnitude(factor)), coefficient_digits(factor))


def check_arguments(function: str, arguments: Sequence[sp.Expr]) -> None:
    """Refuse constant arguments on which the function is past the limit, or on which SymPy would hang."""
    for argument in arguments:
        # SymPy turns sin(acos(a)) into √(1 − a²), and looks for factors under the root.
        inner = type(argument).__name__
        if _OF_AN_INVERSE.fullmatch(f"{function} {inner}") and coefficient_digits(argument.args[0]) > _SQUARED_DIGITS:
            raise SymoptError(
                f"A constant in {function}({inner}(…)) is too long: the limit is {_SQUARED_DIGITS} digits."
            )
        if function in ("exp", "expm1", "sigmoid"):
            _check_exponent(argument)
        elif function in _ARGUMENT_BOUNDS:
            # SymPy multiplies out a binomial coefficient factor by factor, unless it is of whole numbers.
            expands = function == "binomial" and arguments[0].is_number and not arguments[0].is_Integer
            bound = MAX_FUNCTION_ORDER if expands else _ARGUMENT_BOUNDS[function]
            if bound == MAX_FUNCTION_ORDER and coefficient_digits(argument) > MAX_FUNCTION_ORDER:
                raise SymoptError(f"A constant argument of {function} is too long: the limit is {bound} digits.")
            if argument.is_number and _size(argument) > bound * 1.000001:
                raise SymoptError(f"A constant argument of {function} is too large: the limit is {int(bound):,}.")
        elif function not in ("Abs", "sign", "Min", "Max", "Rational", "Integer", "pow"):
            for term in _constant_part(argument, sp.Add):
                if _log_magnitude(term) > MAX_ARGUMENT_DIGITS:
                    raise SymoptError(
                        f"A constant argument of {function} is too large: the limit is {MAX_ARGUMENT_DIGITS:,} digits."
                    )


def _check_exponent(exponent: sp.Expr) -> None:
    for term in _constant_part(exponent, sp.Add):
        coefficient, rest = term.as_coeff_Mul()
        # SymPy turns exp(n·log a) into aⁿ.
        if isinstance(rest, sp.log):
            power(rest.args[0], coefficient)
        if _size(term) > LARGEST_EXPONENT:
            raise too_large()
