"""The operations of a tape on NumPy arrays, with IEEE's infinities and NaN."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from symopt.algebra.functions import FUNCTIONS
from symopt.compiler import ball_functions
from symopt.compiler.nested import Nested
from symopt.compiler.scalar_functions import IN_CMATH, Functions

Array: TypeAlias = NDArray[np.inexact]


def _where_defined(result: Array, a: Array, b: Array) -> Array:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, result)


def _on_real_axis(function: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    return np.where((np.imag(a) == 0) & (np.imag(b) == 0), function(np.real(a), np.real(b)), np.nan)


_SHARED: Functions = {
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide", "conjugate", *IN_CMATH)},
    "negate": np.negative,
    "Abs": np.abs,
    "re": np.real,
    "im": np.imag,
    "select": lambda condition, a, b: np.where(condition == 1, a, np.where(condition == 0, b, np.nan)),
    "both": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "either": lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
    "negation": lambda a: 1 - a,
    "equal": lambda a, b: _where_defined(a == b, a, b),
}

_REAL: Functions = {
    **_SHARED,
    **{name: getattr(np, f.numpy) if isinstance(f.numpy, str) else f.numpy for name, f in FUNCTIONS.items() if f.numpy},
    "sqrt": np.sqrt,
    "power": lambda a, b: _where_defined(np.power(a, b), a, b),
    "less": lambda a, b: _where_defined(a < b, a, b),
    "less_equal": lambda a, b: _where_defined(a <= b, a, b),
}

_COMPLEX: Functions = {
    **_SHARED,
    # Adding zero clears the sign of a zero, which SymPy's branch cuts do not know.
    "sqrt": lambda a: np.sqrt(a + 0j),
    "log": lambda a: np.log(a + 0j),
    "power": lambda a, b: np.power(a + 0j, b),
    **{name: functools.partial(_on_real_axis, _REAL[name]) for name in ("less", "less_equal")},
}


def library(name: str, is_complex: bool) -> Callable[..., Array]:
    functions = _COMPLEX if is_complex else _REAL
    if name in functions:
        return functions[name]
    from_arb = np.vectorize(ball_functions.in_float64(name, is_complex), otypes=[complex if is_complex else float])
    if isinstance(name, Nested):
        return name.on_arrays(is_complex, from_arb)
    record = FUNCTIONS[name]
    if is_complex or record.scipy is None:
        return from_arb
    import scipy.special

    special: Callable[..., Array] = getattr(scipy.special, record.scipy)

    def evaluate(*arguments: Array) -> Array:
        values = np.array(special(*arguments))
        columns = np.broadcast_arrays(*arguments)
        lacking = np.max(np.abs(columns), axis=0) > record.scipy_below
        if record.domain is None:
            # For a whole order the function may be real beyond SciPy's domain, as the incomplete beta function is.
            has_whole_order = np.any([column % 1 == 0 for column in columns[:-1]], axis=0)
            lacking |= np.isnan(values) & np.isfinite(columns).all(axis=0) & has_whole_order
        values[lacking] = from_arb(*(column[lacking] for column in columns))
        return values

    return evaluate if record.scipy_below < np.inf or record.domain is None else special
