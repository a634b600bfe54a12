"""How numbers and points are written: exact while they are short, and else to ten digits."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt import display
from symopt.algebra.constants import DIGITS
from symopt.arithmetic import balls, decimals
from symopt.document import Inline, Math, Tex, related
from symopt.problems import writing
from symopt.problems.notation import Rounded
from symopt.rendering import plain
from symopt.theory.stationary.place import enclose

_SHOWN_DIGITS = 10


def shown(value: display.Value) -> display.Value:
    return display.shown(value, _SHOWN_DIGITS)


def marked(value: display.Value, digits: int = display.SHOWN_DIGITS) -> Math:
    """For a `Notation`, which writes ≈ before what is marked as rounded."""
    return value if display.is_exact(value) else Rounded(display.shown(value, digits))


def stated(name: Math, entries: Sequence[sp.Expr]) -> Tex:
    """`name = value` or `name = (a, b)`, with ≈ where an entry is rounded."""
    return related(name, writing.point(list(map(shown, entries))), is_exact=display.is_exact(*entries))


def located(variables: Sequence[sp.Expr], point: Sequence[sp.Expr]) -> Tex:
    """`(x, y) = (a, b)`."""
    return stated(writing.point(variables), point)


def cell(entries: Sequence[sp.Expr]) -> Math:
    """A point or a number that stands alone."""
    written = writing.point(list(map(shown, entries)))
    return written if display.is_exact(*entries) else Tex(r"\approx #1", "≈ #1", (written,))


def as_text(value: sp.Expr) -> str:
    """For JSON: a closed form, or else a decimal."""
    if not value.has(sp.Float, sp.CRootOf):
        return plain(value)
    with balls.precision(512):
        return str(decimals.decimal_text(enclose(value), DIGITS))


def sentence(parts: tuple[Inline, ...]) -> str:
    return "".join(part if isinstance(part, str) else plain(part) for part in parts)
