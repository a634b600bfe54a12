"""The roots of an equation in an interval, as a result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import fmpq

from symopt import display
from symopt.arithmetic import Digits, balls
from symopt.document import Block, Document, Inline, Paragraph, Presentable, Table, Tex
from symopt.problems import Problem, writing
from symopt.rendering import plain
from symopt.storage import stored
from symopt.theory.proofs import rounding

_MAX_ROWS = 60
_MAX_REASONS = 8
_NARROW = 10**10
"""An undecided interval this much smaller than its place is printed as a point and a radius."""


@stored
@dataclass(frozen=True, repr=False)
class Root:
    """If `proved`, exactly one root lies between the printed `ends`. If not, any number may."""

    proved: bool
    best: fmpq
    """The root to more digits than are shown."""
    center: fmpq
    ends: tuple[fmpq, fmpq]
    places: int
    """`center` and, if undecided, `ends` are decimals of at most this many digits."""
    digits: int | None
    multiplicity: int | None = None
    exact: sp.Expr | None = None
    """A root in closed form, where one was recognized."""
    reason: str = ""
    """Why the interval is undecided."""

    @property
    def x(self) -> rounding.Real:
        """A float or, with `digits`, an `mpf`. Of an undecided interval, a root known to be in it, or its middle."""
        if self.digits is None:
            value = rounding.float_above(self.best)
            return value if abs(value) == float("inf") else float(rounding.as_fraction(self.best))
        with balls.precision(self._bits + 16):
            return balls.to_mpmath(balls.to_ball(self.best), self._bits)

    @property
    def _bits(self) -> int:
        return Digits(max(self.places, self.digits or 0)).bits + 8

    @property
    def interval(self) -> tuple[rounding.Real, rounding.Real]:
        """The printed interval with its ends rounded outward, to the kind of number that `x` is."""
        low, high = self.ends
        if self.digits is None:
            return rounding.float_below(low), rounding.float_above(high)
        return rounding.mpf_beside(low, self._bits, above=False), rounding.mpf_beside(high, self._bits, above=True)

    def cells(self) -> list[Inline]:
        """The root and its radius, or the undecided interval."""
        if self.proved:
            return [display.spelled(self.center, self.places), display.spelled(self.ends[1] - self.center)]
        reach = max(self.center - self.ends[0], self.ends[1] - self.center)
        if reach * _NARROW <= max(1, abs(self.center)) and self.ends[0] <= self.center <= self.ends[1]:
            return [display.spelled(self.center, self.places), display.spelled(display.rounded_up(reach, 2))]
        return [Tex("[#1, #2]", "[#1, #2]", tuple(display.spelled(end, self.places) for end in self.ends)), ""]

    def to_dict(self) -> dict[str, Any]:
        ends, places = self.ends, self.places + 4
        return {
            "x": rounding.text_of(self.center, self.places),
            "radius": rounding.text_of(ends[1] - self.center) if self.proved else None,
            "interval": [
                rounding.text_of(display.rounded_down(ends[0], places), places),
                rounding.text_of(display.rounded_up(ends[1], places), places),
            ],
            "proved": self.proved,
            "multiplicity": self.multiplicity,
            "exact": None if self.exact is None else plain(self.exact),
            "reason": self.reason or None,
        }

    def __repr__(self) -> str:
        entries = self.to_dict()
        if self.proved:
            return f"{entries['x']} ± {entries['radius']} (proved)"
        return f"[{', '.join(entries['interval'])}] (undecided)"


class Roots(Presentable, list[Root]):
    """In rising order. Every root in the interval lies in one of the items."""

    def __init__(
        self, items: Iterable[Root], problem: Problem, interval: tuple[sp.Expr, sp.Expr], boxes: int, max_boxes: int
    ) -> None:
        list.__init__(self, items)
        self.problem, self.interval = problem, interval
        self.boxes, self.max_boxes = boxes, max_boxes

    def __reduce__(self) -> tuple[object, ...]:
        return Roots, (list(self), self.problem, self.interval, self.boxes, self.max_boxes)

    @property
    def complete(self) -> bool:
        """Whether nothing is undecided, so that the items are exactly the roots."""
        return all(root.proved for root in self)

    def document(self) -> Document:
        return self._document(_MAX_ROWS)

    def unabridged(self) -> Document:
        return self._document(len(self))

    def _document(self, most: int) -> Document:
        blocks: list[Block] = [*writing.statement(self.problem), Paragraph(*self._summary())]
        has_exact = any(root.proved and root.exact is not None and root.ends[0] != root.ends[1] for root in self)
        has_multiple = any(root.proved and root.multiplicity != 1 for root in self)

        def row(index: int) -> list[Inline]:
            root = self[index]
            cells: list[Inline] = [index + 1, *root.cells()]
            cells += ["" if root.exact is None else root.exact] * has_exact + [root.multiplicity or ""] * has_multiple
            return [*cells, "proved" if root.proved else "undecided"]

        if self:
            header: list[Inline] = ["", self.problem.variables[0], "radius"]
            header += ["exactly"] * has_exact + ["multiplicity"] * has_multiple + ["status"]
            shown: list[int | None] = list(range(len(self)))
            if len(self) > most:
                shown[most // 2 : -(most // 2)] = [None]
            blocks.append(Table(header, [None if index is None else row(index) for index in shown]))
        reasons: dict[str, list[int]] = {}
        for index, root in enumerate(self):
            if not root.proved:
                reasons.setdefault(root.reason, []).append(index + 1)
        for reason, rows in list(reasons.items())[:_MAX_REASONS]:
            listed = ", ".join(map(str, rows[:_MAX_REASONS])) + ", …" * (len(rows) > _MAX_REASONS)
            blocks.append(Paragraph(f"Row{'s' * (len(rows) > 1)} {listed}: {reason}"))
        return Document("Roots", blocks)

    def _summary(self) -> list[Inline]:
        low, high = self.interval
        left, right = "(" if low.is_infinite else "[", ")" if high.is_infinite else "]"
        where = Tex(rf"\left{left}#1, #2\right{right}", f"{left}#1, #2{right}", (low, high))
        noun = "stationary point" if self.problem.has_objective else "root"
        proved = sum(root.proved for root in self)
        count = f"{proved:,} {noun}{'s' * (proved != 1)}"
        if not self:
            return [f"Proved: there is no {noun} in ", where, "."]
        if self.complete:
            each = "each the only one within its radius" if proved > 1 else "within the radius given"
            return ["Proved: ", where, f" holds exactly {count}, {each}."]
        rest = len(self) - proved
        return [
            "In ",
            where,
            f", {count if proved else 'no ' + noun} {'are' if proved > 1 else 'is'} proved, and {rest:,} "
            f"{'interval is' if rest == 1 else 'intervals are'} undecided. There is no {noun} elsewhere. "
            f"The search took {self.boxes:,} of at most {self.max_boxes:,} boxes.",
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "interval": list(map(plain, self.interval)),
            "complete": self.complete,
            "boxes": self.boxes,
            "max_boxes": self.max_boxes,
            "roots": [root.to_dict() for root in self],
        }
