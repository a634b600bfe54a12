"""The functions and constants that text may name, under the names that textbooks and other systems give them."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symopt.algebra.functions import FUNCTIONS as TABLE
from symopt.reading import distributions
from symopt.reading.constant_limits import power
from symopt.reading.rewriting import is_small, with_real_symbols


class Function(NamedTuple):
    build: Callable[..., sp.Expr]
    fewest: int = 1
    most: float = 1


def absolute(argument: sp.Expr) -> sp.Expr:
    """|argument|, left as typed where SymPy would expand it or, not knowing that it is real, bring in re and im."""
    if is_small(argument):
        value = sp.Abs(argument)
        if argument.is_number or not value.has(sp.re, sp.im, sp.arg, sp.conjugate):
            return value
    return sp.Abs(argument, evaluate=False)


def root(radicand: sp.Expr, index: sp.Expr) -> sp.Expr:
    """The root of a textbook: an odd root of a negative number is negative."""
    if index.is_odd and index != 1 and not radicand.has(sp.I):
        if radicand.is_Pow and radicand.exp.is_even:
            return power(absolute(radicand.base), radicand.exp / index)
        if is_small(radicand) and with_real_symbols(radicand).is_nonnegative:
            return power(radicand, 1 / index)
        return sp.sign(radicand) * power(absolute(radicand), 1 / index)
    return power(radicand, 1 / index)


def _extreme(kind: type[sp.Expr]) -> Function:
    # SymPy compares every pair of arguments.
    return Function(lambda *values: kind(*values, evaluate=len(values) <= 8 and all(map(is_small, values))), 2, 1e9)


def _part(kind: type[sp.Expr]) -> Function:
    # SymPy would expand the powers in a symbolic argument.
    return Function(lambda z: kind(z, evaluate=z.is_number))


def _in_degrees(function: type[sp.Expr]) -> Function:
    return Function(lambda angle: function(angle * sp.pi / 180))


_CIRCULAR = ("sin", "cos", "tan", "cot", "sec", "csc")
INVERSES = {name + suffix: f"a{name}{suffix}" for name in _CIRCULAR for suffix in ("", "h")}

_NAMED = {name: record.arguments for name, record in TABLE.items() if record.arguments}
FUNCTIONS: dict[str, Function] = {
    **{name: Function(getattr(sp, name), *arguments) for name, arguments in _NAMED.items()},
    **{name: _part(getattr(sp, name)) for name in ("re", "im", "arg")},
    "Abs": Function(absolute),
    "Min": _extreme(sp.Min),
    "Max": _extreme(sp.Max),
    "sqrt": Function(lambda x: power(x, sp.S.Half)),
    "cbrt": Function(lambda x: root(x, sp.Integer(3))),
    "root": Function(root, 2, 2),
    "pow": Function(power, 2, 2),
    "square": Function(lambda x: power(x, sp.Integer(2))),
    "hypot": Function(lambda *sides: power(sp.Add(*(power(x, sp.Integer(2)) for x in sides)), sp.S.Half), 2, 1e9),
    "log2": Function(lambda x: sp.log(x, 2)),
    "log10": Function(lambda x: sp.log(x, 10)),
    "log1p": Function(lambda x: sp.log(1 + x)),
    "expm1": Function(lambda x: sp.exp(x) - 1),
    "exp2": Function(lambda x: power(sp.Integer(2), x)),
    "sigmoid": Function(lambda x: 1 / (1 + sp.exp(-x))),
    **{name: Function(build, fewest, most) for name, build, fewest, most in distributions.functions()},
    "hyp0f1": Function(lambda b, x: sp.hyper([], [b], x), 2, 2),
    "hyp1f1": Function(lambda a, b, x: sp.hyper([a], [b], x), 3, 3),
    "hyp2f1": Function(lambda a, b, c, x: sp.hyper([a, b], [c], x), 4, 4),
    "sind": _in_degrees(sp.sin),
    "cosd": _in_degrees(sp.cos),
    "tand": _in_degrees(sp.tan),
    "radians": Function(lambda x: x * sp.pi / 180),
    "Rational": Function(lambda p, q=1: p / q, 1, 2),
    "Integer": Function(lambda n: n),
    "normalized_sinc": Function(lambda x: sp.sinc(sp.pi * x)),
    # Mathematica puts the base first, x before y, and the branch first.
    "Log[": Function(lambda *values: sp.log(*reversed(values)), 1, 2),
    "ArcTan[": Function(lambda x, y=None: sp.atan(x) if y is None else sp.atan2(y, x), 1, 2),
    "ProductLog[": Function(lambda *values: sp.LambertW(*reversed(values)), 1, 2),
}
FORMS = frozenset(
    {"Piecewise", "where", "Sum", "Product", "Eq", "Ne", "And", "Or", "Not", "Matrix", "for", "Integral", "hyper"}
)
"""Written like functions, but their arguments are not all numbers."""

_ALIASES = {
    **{alias: name for name, record in TABLE.items() for alias in record.aliases.split()},
    **distributions.ALIASES,
    **dict.fromkeys(("integrate", "int", "NIntegrate"), "Integral"),
    **dict.fromkeys(("hypergeom", "HypergeometricPFQ"), "hyper"),
    "power": "pow",
    "nthroot": "root",
    "real_root": "root",
    "surd": "root",
    "cuberoot": "cbrt",
    "expit": "sigmoid",
    "deg2rad": "radians",
    "Fraction": "Rational",
    "If": "where",
    "symsum": "Sum",
    "prod": "Product",
    "array": "Matrix",
}
_SPELLINGS = {name: name for name in (*FUNCTIONS, *FORMS)} | _ALIASES
_ANY_CASE = {spelling.lower(): name for spelling, name in _SPELLINGS.items() if len(spelling) > 2 or spelling == "ln"}

PREFIX_FUNCTIONS = frozenset(
    spelling
    for spelling, name in _SPELLINGS.items()
    if (name in TABLE and TABLE[name].is_prefix)
    or name in ("log2", "log10", "sqrt", "cbrt")
    or spelling in ("abs", "sgn")
)
"""Those that need no brackets, as in sin x. The other names are ordinary symbols unless a bracket follows."""

CONSTANTS = {
    **dict.fromkeys(("pi", "π", "Pi", "PI"), sp.pi),
    "e": sp.E,
    "EulerGamma": sp.EulerGamma,
    "GoldenRatio": sp.GoldenRatio,
    "Catalan": sp.Catalan,
}
LIBRARY_CONSTANTS = CONSTANTS | {"E": sp.E, "I": sp.I, "tau": 2 * sp.pi, "euler_gamma": sp.EulerGamma}
"""Constants after a module's name, as in math.tau."""

INFINITY = frozenset({"oo", "inf", "Inf", "infty", "infinity", "Infinity", "INF"})
NOT_FINITE = INFINITY | {"zoo", "nan", "NaN", "NAN"}
NORMAL_LETTERS = ("Φ", "Phi")
"""Before a bracket these are the normal distribution, unless the text gives them another meaning."""


def function_named(spelling: str, bracket: str = "(") -> str | None:
    """The key in FUNCTIONS or FORMS of a name that is followed by this bracket."""
    if bracket == "[" and spelling + "[" in FUNCTIONS:
        return spelling + "["
    # A spreadsheet's LOG is to base 10, and its ATAN2 takes x first.
    if spelling in ("LOG", "ATAN2") or spelling.lower() in ("and", "or", "not", "if", "for"):
        return None if spelling == "for" else _SPELLINGS.get(spelling)
    return _SPELLINGS.get(spelling) or _ANY_CASE.get(spelling.lower())


def similar_function(name: str) -> str | None:
    """The function that this is most likely a misspelling of."""
    from difflib import get_close_matches

    if not 3 <= len(name) <= 20:
        return None
    common = ("sin", "cos", "tan", "exp", "log", "sqrt", "abs")
    for candidate in common:
        if sorted(name.lower()) == sorted(candidate) or (name[:-1] == candidate and name[-1] == name[-2]):
            return candidate
    matches = get_close_matches(
        name.lower(), [name for name in _ANY_CASE if name.isalnum() and name != "int"], n=1, cutoff=0.75
    )
    return (matches[0] if matches[0] in _SPELLINGS else _ANY_CASE[matches[0]]) if matches else None
