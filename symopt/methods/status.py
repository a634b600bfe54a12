"""How a run can end."""

from __future__ import annotations

from collections.abc import Callable
from enum import StrEnum

from symopt.storage import stored


@stored
class Status(StrEnum):
    CONVERGED = "converged"
    MAX_STEPS = "max_steps"
    DIVERGED = "diverged"
    CYCLE = "cycle"
    SINGULAR = "singular"
    STALLED = "stalled"
    OUTSIDE_DOMAIN = "outside_domain"
    TOO_LARGE = "too_large"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"


class Breakdown(ArithmeticError):
    """A method cannot take its next step. The loop decides whether that is because it has arrived.

    `reason` continues "Stopped at step 3: ", and `{x}` in it stands for the iterate, `{merit}` for what is lowered, and
    `{way}` for downhill or uphill. If the run does fail, `diagnose` may find the cause: it takes the run's oracle and
    the iterate, and gives a breakdown that names it.
    """

    def __init__(
        self, status: Status, reason: str, remedy: str = "", diagnose: Callable[..., Breakdown | None] | None = None
    ) -> None:
        super().__init__(status, reason, remedy)
        self.status, self.reason, self.remedy, self.diagnose = status, reason, remedy, diagnose
