"""The one loop that every iteration runs in."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from symopt.arithmetic import Arithmetic, Float64
from symopt.progress import Progress

Step = TypeVar("Step")
Ending = TypeVar("Ending")


def drive(
    steps: Iterator[Step],
    monitors: Sequence[Callable[[Step], Ending | None]],
    arithmetic: Arithmetic,
    label: str,
    *,
    budgets: Sequence[Callable[[], Ending | None]] = (),
    between: Callable[[], Ending | None] | None = None,
) -> Ending:
    """Take steps until a budget, asked before each, or a monitor, shown each, ends the run.

    `between` follows each step outside the arithmetic's context, where a user's code belongs.
    """

    def advance() -> Ending | None:
        for budget in budgets:
            if (ending := budget()) is not None:
                return ending
        step = next(steps)
        for monitor in monitors:
            if (ending := monitor(step)) is not None:
                return ending
        return None

    def advance_in_context() -> Ending | None:
        with arithmetic.working():
            ending = advance()
        interruption = None if between is None else between()
        return interruption if ending is None else ending

    # Float64's context costs as much as a step and holds no lock, so it is entered once.
    stays = isinstance(arithmetic, Float64) and between is None
    take_step = advance if stays else advance_in_context
    with Progress(label) as progress, arithmetic.working() if stays else contextlib.nullcontext():
        while (ending := take_step()) is None:
            progress.done += 1
    return ending
