"""A run while it is under way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from symopt.arithmetic import Arithmetic, Vector
from symopt.compiler.model import Model
from symopt.methods import Breakdown, Method
from symopt.methods.oracle import Oracle
from symopt.methods.record import Record
from symopt.solving.trail import Trail
from symopt.verification import Limit

STOPPING_RULES = ("step", "residual", "sum")
_FIRST_LOOK_AHEAD = 200
"""After this many steps, and each time they double, a run is checked for drifting off."""


@dataclass(frozen=True)
class Settings:
    log2_tol: float | None = None
    max_steps: int | None = None
    history: bool = True
    callback: Callable[[Vector], Any] | None = None
    stop: str = "step"
    """What is compared with the tolerance."""
    is_recording: bool = False


class Arrived(NamedTuple):
    limit: Limit
    note: str = ""
    is_at_floor: bool = False


Ending: TypeAlias = Arrived | Breakdown


class Course:
    """What the monitors share. Sizes and lengths are binary logarithms."""

    def __init__(self, model: Model, method: Method, arithmetic: Arithmetic, settings: Settings, start: Vector) -> None:
        self.problem, self.method, self.arithmetic, self.settings = model.problem, method, arithmetic, settings
        self.oracle = Oracle(model, arithmetic, method, is_recording=settings.is_recording)
        self.locator = self.oracle.locator
        self.trail = Trail(arithmetic, start)
        self.steps = 0
        self.history: list[Vector] = []
        self.records: list[Record] = []
        self.halved_length, self.halved_at = math.inf, 0
        """The last step that was at most half as long as the one marked before it."""
        self.shortest = math.inf
        self.next_look = _FIRST_LOOK_AHEAD
        self.quiet_until = 0
        """A search for a solution that found none is not repeated before this step."""

    def keep_quiet(self, *, is_far: bool = True) -> None:
        """Waiting a quarter of the run so far keeps the cost of failed searches to a share of its own."""
        self.quiet_until = self.steps + 1 + self.steps // 4 * is_far
