"""Timing, and the lines of the table."""

import gc
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Ratio:
    """How many times faster symopt was than a peer, and the least that it should be."""

    work: str
    seconds: float
    peer: str
    peer_seconds: float
    target: float

    @property
    def speedup(self) -> float:
        return self.peer_seconds / self.seconds

    def line(self) -> str:
        verdict = "met" if self.speedup >= self.target else "**missed**"
        cells = (
            self.work,
            _time(self.seconds),
            self.peer,
            _time(self.peer_seconds),
            f"{self.speedup:.3g}×",
            f"{self.target:.2g}×",
            verdict,
        )
        return f"| {' | '.join(cells)} |"


HEADER = "| Work | symopt | Peer | Peer's time | Speed-up | Target | |\n|---|---|---|---|---|---|---|"


def _time(seconds: float) -> str:
    unit, scale = ("s", 1.0) if seconds >= 0.1 else ("ms", 1e3) if seconds >= 1e-4 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def best(
    job: Callable[[], Any], repeats: int, calls: int = 1, prepare: Callable[[], Any] = gc.collect
) -> tuple[float, Any]:
    """The least time of one call over several rounds, and the job's result."""
    times = []
    for _ in range(repeats):
        prepare()
        start = time.perf_counter()
        for _ in range(calls):
            result = job()
        times.append((time.perf_counter() - start) / calls)
    return min(times), result


def race(jobs: Sequence[Callable[[], Any]], repeats: int, calls: int = 1) -> list[tuple[float, Any]]:
    """`best` for jobs that take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[best(job, 1, calls) for job in jobs] for _ in range(repeats)]
    return [min(results, key=lambda result: result[0]) for results in zip(*rounds, strict=True)]


def agree(ours: Any, theirs: Any, tolerance: float = 1e-9) -> None:
    np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), rtol=tolerance, atol=tolerance)
