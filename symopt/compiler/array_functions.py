"""The operations of a tape on NumPy arrays, with IEEE's infinities and NaN."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.compiler import ball_functions
from symopt.compiler.scalar_functions import Functions


def _where_defined(result: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, result)


def _on_real_axis(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    return np.where((np.imag(a) == 0) & (np.imag(b) == 0), function(np.real(a), np.real(b)), np.nan)


_SHARED: Functions = {
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide", "exp", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "conjugate")},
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
    **{name: getattr(np, name) for name in ("sqrt", "log", "floor", "asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "power": lambda a, b: _where_defined(np.power(a, b), a, b),
    "atan2": lambda a, b: np.where((a == 0) & (b == 0), np.nan, np.atan2(a + 0.0, b)),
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

_SPECIAL = {name: name for name in ("erf", "erfc", "erfi", "erfinv", "erfcinv", "gamma", "loggamma")} | {
    "besselj": "jv",
    "bessely": "yv",
    "besseli": "iv",
    "besselk": "kv",
    "Ei": "expi",
}


def _lambert(a: Any, branch: Any = 0) -> Any:
    from scipy.special import lambertw

    value = lambertw(a, np.asarray(branch).astype(int), tol=1e-15)
    return np.where(value.imag == 0, value.real, np.nan)


@functools.cache
def library(name: str, is_complex: bool) -> Callable[..., Any]:
    functions = _COMPLEX if is_complex else _REAL
    if name in functions:
        return functions[name]
    if not is_complex and name == "LambertW":
        return _lambert
    if not is_complex and name in _SPECIAL:
        import scipy.special

        special: Callable[..., Any] = getattr(scipy.special, _SPECIAL[name])
        return special
    return np.vectorize(ball_functions.in_float64(name, is_complex), otypes=[complex if is_complex else float])
