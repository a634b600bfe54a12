"""What is known of one function, for every stage that needs to know."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import acb, arb
from numpy.typing import NDArray

Rule: TypeAlias = Callable[..., sp.Expr]
"""From a function's arguments to an expression in them."""
Loci: TypeAlias = Callable[..., Sequence[sp.Expr]]
"""From a function's arguments to expressions, on whose zeros something may happen."""
Domain: TypeAlias = Callable[..., Sequence[sp.Rel]]
"""From a function's arguments to conditions, each `e > 0`, `e >= 0` or `e != 0`, unevaluated."""
Stretch: TypeAlias = tuple[float, float]

REAL_LINE: Stretch = (-math.inf, math.inf)
RIGHT_OF_ZERO: Stretch = (0.0, math.inf)


def no_conditions(*_: sp.Expr) -> list[sp.Rel]:
    return []


def positive(value: sp.Expr) -> sp.Rel:
    return sp.Gt(value, 0, evaluate=False)


def not_negative(value: sp.Expr) -> sp.Rel:
    return sp.Ge(value, 0, evaluate=False)


def not_zero(value: sp.Expr) -> sp.Rel:
    return sp.Ne(value, 0, evaluate=False)


def cases(*pairs: tuple[sp.Expr | int, sp.Basic | bool]) -> sp.Expr:
    return sp.Piecewise(*pairs, evaluate=False)


def applied(name: str, *arguments: sp.Expr | int) -> sp.Expr:
    """A function of the table that SymPy lacks, for use in the rules of others."""
    if name not in _OWN_CLASSES:
        _OWN_CLASSES[name] = type(name, (sp.Function,), {})
    return _OWN_CLASSES[name](*arguments)


_OWN_CLASSES: dict[str, type[sp.Function]] = {}


@dataclass(frozen=True)
class Function:
    """Only the name is required. Where a record is silent nothing is claimed, and evaluation falls back on Arb."""

    name: str
    """That of SymPy's class, and of the operation on the graph."""

    arguments: tuple[int, float] | None = (1, 1)
    """The fewest and the most that text may give; `None` if text cannot name the function."""
    aliases: str = ""
    """Other names in text, with spaces between them."""
    is_prefix: bool = False
    """Whether it needs no brackets, as in sin x."""
    largest_constant: float | None = None
    """The largest constant argument that SymPy handles at once."""
    latex: str | None = None

    domain: Domain | None = None
    """Exactly where it is real and finite, for real arguments; a pole is a `!=`. `None` if that is not known."""
    jumps: Loci | None = None
    kinks: Loci | None = None
    """Where it is continuous but not smooth, the closed ends of its domain among them."""
    is_analytic: bool = True
    """Whether it has a complex derivative, away from its poles and cuts."""
    uncut: Stretch | None = None
    """A stretch of the real axis that no branch cut in its last argument touches, if all cuts lie on that axis."""
    is_rational: bool = False
    """Whether it takes fractions to fractions."""
    rises_on: Stretch | None = None
    """Its real domain, if it increases there."""
    bounds: Stretch = REAL_LINE
    """Bounds on its real values."""
    keeps_sign: bool = False
    """Whether a real value has the sign of the argument."""

    definition: Callable[..., sp.Expr | None] | None = None
    """In terms of simpler functions, so that no back end needs to know it. A whole argument comes as an `Integer`."""
    derivative: Callable[..., sp.Expr | None] | None = None
    """In its last argument, where SymPy's rule is missing or has a removable singularity."""
    arb: str | Callable[..., arb | acb] | None = None
    """A rigorous value on balls: a method of the last argument, which takes the others, or a function of them all."""
    mpmath: str | None = None
    """For what Arb lacks. Its error is only estimated, so no proof rests on it."""
    in_floats: Rule | None = None
    """A formula that is right to the precision of float64 only."""
    c: str | None = None
    """Its name in the C library, for native code."""
    math: str | Callable[..., float] | None = None
    numpy: str | Callable[..., NDArray[np.float64]] | None = None
    """These two also serve complex arguments if the function is single-valued and `cmath` has it."""
    scipy: str | None = None
    """In `scipy.special`, for real arguments."""
    scipy_below: float = float("inf")
    """SciPy loses digits on an argument larger than this."""

    @property
    def is_single_valued(self) -> bool:
        """Whether it has no branch cut."""
        return self.uncut == REAL_LINE
