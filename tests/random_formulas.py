"""Seeded random formulas, each with a twin in mpmath that shares no code with the package."""

import os

import mpmath
import sympy as sp

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
"""How many times the usual number of cases to try."""

_FUNCTIONS = ["exp", "log", "sqrt", "sin", "cos", "cosh", "tanh", "atan", "abs", "exp", "log", "sqrt"]


def formula(rng, names, depth):
    """Text that both Python and the package can read."""
    if depth == 0:
        name, shift = rng.choice(names), rng.randint(1, 3)
        return rng.choice([name, name, f"({name} + {shift})", f"({shift} - {name})", f"({name}**2 - {shift})"])
    a, b = formula(rng, names, depth - 1), formula(rng, names, rng.randrange(depth))
    function = f"{rng.choice(_FUNCTIONS)}({a})"
    return rng.choice(
        [
            *(function, function, f"(-{function})", f"({function} + {rng.randint(-2, 2)})"),
            *(f"({a} + {b})", f"({a} - {b})", f"({a}*{b})", f"({a}/{b})", f"({a}**2 + {b}**2)"),
            *(f"({a}**{rng.randint(2, 4)})", f"max({a}, {b})"),
        ]
    )


def _real(function):
    def checked(value):
        if abs(value) > 1e5:
            raise OverflowError
        result = function(value)
        if not isinstance(result, mpmath.mpf) or not mpmath.isfinite(result):
            raise ValueError
        return result

    return checked


_TWINS = {name: _real(getattr(mpmath, name)) for name in _FUNCTIONS if name != "abs"}


def evaluator(text, names):
    """The text's value at 60 digits, exactly as it is written: `None` wherever any step is not real."""
    code = compile(text, "formula", "eval")

    def value(*point):
        with mpmath.workdps(60):
            try:
                return eval(code, {**_TWINS, **{n: mpmath.mpmathify(v) for n, v in zip(names, point, strict=True)}})
            except (ArithmeticError, ValueError):
                return None

    return value


def as_mpf(number):
    with mpmath.workdps(60):
        return mpmath.mpf(sp.N(number, 60))
