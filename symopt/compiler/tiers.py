"""When to compile: once the work done without native code says that it would pay."""

from __future__ import annotations

from symopt.compiler.native import engine

_GOODWILL_SECONDS = 0.25
_LEAST_SECONDS = 0.001


def point_seconds(instructions: int) -> float:
    return 4e-6 + 1e-7 * instructions


def batch_seconds(instructions: int, points: int) -> float:
    return (instructions + 1) * (1e-6 + 1.5e-9 * points)


class Budget:
    """Adds up estimates, not the clock, so that the same calls take the same path everywhere.

    A function that a user has asked to have compiled is `eager`: being called again is taken as a sign of more to come.
    """

    def __init__(self, instructions: int, eager: bool) -> None:
        self._instructions, self._eager = instructions, eager
        self._spent = 0.0
        self._check_at = _LEAST_SECONDS

    def pays_to_compile(self, seconds: float) -> bool:
        """Count a job that would take this long on the portable path."""
        before, self._spent = self._spent, self._spent + seconds
        if self._spent < self._check_at:
            return False
        cost = engine.compile_seconds(self._instructions)
        if self._spent >= cost or (self._eager and before >= max(_LEAST_SECONDS, cost - _GOODWILL_SECONDS)):
            return True
        self._check_at = _LEAST_SECONDS if self._eager else min(cost, 2 * self._spent)
        return False
