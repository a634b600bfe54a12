"""The operations of a tape on single floats, complex numbers and fractions."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from flint import arb, fmpq

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic import exact

Functions: TypeAlias = dict[str, Callable[..., Any]]

NAN = math.nan

ARITHMETIC: Functions = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
}

LOGIC: Functions = {
    "select": lambda condition, a, b: a if condition == 1 else b if condition == 0 else a * NAN,
    "both": lambda a, b: a if a == 0 else b if b == 0 else a * b,
    "either": lambda a, b: a if a == 1 else b if b == 1 else a + b,
    "negation": lambda a: 1 - a,
}

_ORDER: Functions = {
    "less": lambda a, b: 1.0 if a < b else 0.0 if a >= b else NAN,
    "less_equal": lambda a, b: 1.0 if a <= b else 0.0 if a > b else NAN,
    "equal": lambda a, b: 1.0 if a == b else 0.0 if a < b or a > b else NAN,
}

_REAL_PARTS: Functions = {"Abs": abs, "re": operator.pos, "conjugate": operator.pos, "im": lambda a: a - a}
_IN_MATH = {name: function.math for name, function in FUNCTIONS.items() if function.math}
IN_CMATH = [name for name in _IN_MATH if FUNCTIONS[name].is_single_valued and hasattr(cmath, name)]

REAL: Functions = {
    **ARITHMETIC,
    **LOGIC,
    **_ORDER,
    **_REAL_PARTS,
    **{name: getattr(math, own) if isinstance(own, str) else own for name, own in _IN_MATH.items()},
    "sqrt": math.sqrt,
    "power": lambda a, b: math.pow(a, b) if a == a and b == b else NAN,
}


def _on_real_axis(compare: Callable[[float, float], float]) -> Callable[[complex, complex], float]:
    return lambda a, b: NAN if a.imag or b.imag else compare(a.real, b.real)


COMPLEX: Functions = {
    **ARITHMETIC,
    **LOGIC,
    **{name: getattr(cmath, name) for name in IN_CMATH},
    "equal": lambda a, b: float(a == b) if a == a and b == b else NAN,
    **{name: _on_real_axis(_ORDER[name]) for name in ("less", "less_equal")},
    "sqrt": lambda a: cmath.sqrt(a + 0j),
    "log": lambda a: cmath.log(a + 0j),
    "power": lambda a, b: (a + 0j) ** b,
}


def _bounded(operation: Callable[[fmpq, fmpq], fmpq]) -> Callable[[fmpq, fmpq], fmpq]:
    def bounded(a: fmpq, b: fmpq) -> fmpq:
        result = operation(a, b)
        if isinstance(result, fmpq):
            exact.check_size(result.height_bits())
        return result

    return bounded


def _rational_power(base: fmpq, exponent: fmpq) -> fmpq | arb:
    if not isinstance(base, fmpq) or not isinstance(exponent, fmpq) or exponent.q != 1:
        return arb(base) ** arb(exponent)
    exact.check_size((base.height_bits() - 1) * abs(int(exponent.p)))
    return base ** int(exponent.p)


RATIONAL: Functions = {
    **{name: _bounded(ARITHMETIC[name]) for name in ("add", "subtract", "multiply", "divide")},
    **LOGIC,
    **_ORDER,
    **_REAL_PARTS,
    "negate": operator.neg,
    "power": _rational_power,
    "floor": lambda a: a.floor() if isinstance(a, arb) else fmpq(math.floor(a)),
    "is_complex": lambda a: fmpq(0),
}
