"""The roots of an equation in an interval, or of a system in a box, as a result."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
import sympy as sp
from flint import fmpq

from symopt import display
from symopt.arithmetic import Digits, Vector, balls
from symopt.document import Block, Document, Inline, Paragraph, Presentable, Table, Tex, counted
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


@stored
@dataclass(frozen=True, repr=False)
class Solution:
    """Of a system. If `proved`, exactly one lies in the box that the `parts` span, one for each variable."""

    parts: tuple[Root, ...]
    reason: str = ""

    @property
    def proved(self) -> bool:
        return not self.reason

    @property
    def x(self) -> Vector:
        return np.array([part.x for part in self.parts])

    @property
    def interval(self) -> list[tuple[rounding.Real, rounding.Real]]:
        return [part.interval for part in self.parts]

    @property
    def exact(self) -> tuple[sp.Expr, ...] | None:
        values = tuple(part.exact for part in self.parts if part.exact is not None)
        return values if len(values) == len(self.parts) else None

    def to_dict(self) -> dict[str, Any]:
        parts = [part.to_dict() for part in self.parts]
        entries = {key: [part[key] for part in parts] for key in ("x", "radius", "interval", "exact")}
        return entries | {"proved": self.proved, "reason": self.reason or None}

    def __repr__(self) -> str:
        sides = ", ".join(repr(part).rpartition(" (")[0] for part in self.parts)
        return f"({sides}) ({'proved' if self.proved else 'undecided'})"


_Ends: TypeAlias = tuple[sp.Expr, sp.Expr]
Item = TypeVar("Item", bound=Root | Solution)


class RootList(Presentable, list[Item], Generic[Item]):
    """In rising order. Every root in the interval or box lies in one of the items."""

    _nouns: ClassVar[tuple[str, str]]
    """For what is sought, and for what is left undecided."""

    def __init__(
        self, items: Iterable[Item], problem: Problem, interval: _Ends | Sequence[_Ends], boxes: int, max_boxes: int
    ) -> None:
        list.__init__(self, items)
        self.problem, self.interval = problem, interval
        self.boxes, self.max_boxes = boxes, max_boxes

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (list(self), self.problem, self.interval, self.boxes, self.max_boxes)

    @property
    def complete(self) -> bool:
        """Whether nothing is undecided, so that the items are exactly the roots."""
        return all(root.proved for root in self)

    def document(self) -> Document:
        return self._document(_MAX_ROWS)

    def unabridged(self) -> Document:
        return self._document(len(self))

    @abstractmethod
    def _rows(self) -> tuple[list[Inline], Callable[[Item], list[Inline]]]:
        """The header, and the cells of an item."""

    @abstractmethod
    def _where(self) -> list[Tex]: ...

    def _document(self, most: int) -> Document:
        blocks: list[Block] = [*writing.statement(self.problem), Paragraph(*self._summary())]
        header, cells = self._rows()

        def row(index: int) -> list[Inline]:
            return [index + 1, *cells(self[index]), "proved" if self[index].proved else "undecided"]

        if self:
            shown: list[int | None] = list(range(len(self)))
            if len(self) > most:
                shown[most // 2 : -(most // 2)] = [None]
            blocks.append(Table(["", *header, "status"], [None if index is None else row(index) for index in shown]))
        reasons: dict[str, list[int]] = {}
        for index, root in enumerate(self):
            if not root.proved:
                reasons.setdefault(root.reason, []).append(index + 1)
        for reason, rows in list(reasons.items())[:_MAX_REASONS]:
            listed = ", ".join(map(str, rows[:_MAX_REASONS])) + ", …" * (len(rows) > _MAX_REASONS)
            blocks.append(Paragraph(f"Row{'s' * (len(rows) > 1)} {listed}: {reason}"))
        return Document("Roots", blocks)

    def _summary(self) -> list[Inline]:
        where, (noun, part) = self._where(), self._nouns
        noun = "stationary point" if self.problem.has_objective else noun
        proved = sum(root.proved for root in self)
        count = counted(proved, noun)
        if not self:
            return [f"Proved: there is no {noun} in ", *where, "."]
        if self.complete:
            each = "each the only one within its radius" if proved > 1 else "within the radius given"
            return ["Proved: ", *where, f" holds exactly {count}, {each}."]
        rest = len(self) - proved
        return [
            "In ",
            *where,
            f", {count if proved else 'no ' + noun} {'are' if proved > 1 else 'is'} proved, and {rest:,} "
            f"{part + ' is' if rest == 1 else part + 's are'} undecided. There is no {noun} elsewhere. "
            f"The search took {self.boxes:,} of at most {self.max_boxes:,} boxes.",
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "interval": [list(map(plain, end)) if isinstance(end, tuple) else plain(end) for end in self.interval],
            "complete": self.complete,
            "boxes": self.boxes,
            "max_boxes": self.max_boxes,
            "roots": [root.to_dict() for root in self],
        }


class Roots(RootList[Root]):
    """In rising order. Every root in the interval lies in one of the items."""

    _nouns = "root", "interval"

    def _rows(self) -> tuple[list[Inline], Callable[[Root], list[Inline]]]:
        has_exact = any(root.proved and root.exact is not None and root.ends[0] != root.ends[1] for root in self)
        has_multiple = any(root.proved and root.multiplicity != 1 for root in self)

        def cells(root: Root) -> list[Inline]:
            exact: Inline = "" if root.exact is None else root.exact
            return [*root.cells(), *[exact] * has_exact, *[root.multiplicity or ""] * has_multiple]

        extras = ["exactly"] * has_exact + ["multiplicity"] * has_multiple
        return [self.problem.variables[0], "radius", *extras], cells

    def _where(self) -> list[Tex]:
        return [_interval(*self.interval)]


class Solutions(RootList[Solution]):
    """Every solution in the box lies in one of the items."""

    _nouns = "solution", "part"

    def _rows(self) -> tuple[list[Inline], Callable[[Solution], list[Inline]]]:
        has_exact = any(item.exact and any(part.ends[0] != part.ends[1] for part in item.parts) for item in self)

        def cells(item: Solution) -> list[Inline]:
            exact: Inline = writing.point(item.exact) if item.exact else ""
            return [*(cell for part in item.parts for cell in part.cells()), *[exact] * has_exact]

        header = [cell for variable in self.problem.variables for cell in (variable, "radius")]
        return [*header, *["exactly"] * has_exact], cells

    def _where(self) -> list[Tex]:
        times = Tex(r"\,\times\,", " × ")
        return [part for side in self.interval for part in (times, _interval(*side))][1:]


def _interval(low: sp.Expr, high: sp.Expr) -> Tex:
    left, right = "(" if low.is_infinite else "[", ")" if high.is_infinite else "]"
    return Tex(rf"\left{left}#1, #2\right{right}", f"{left}#1, #2{right}", (low, high))
