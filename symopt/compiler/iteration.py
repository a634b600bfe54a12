"""Iterates a kernel from many starts at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Vector
from symopt.compiler import tiers
from symopt.compiler.float_kernel import FloatKernel
from symopt.compiler.native import functions
from symopt.compiler.native.functions import FAILED, SETTLED, UNFINISHED

_TYPICAL_STEPS = 20


@dataclass(frozen=True)
class Ends:
    states: Sequence[Vector]
    """The last finite state, as one array for each real number in it."""
    endings: Vector
    """`SETTLED`, `FAILED` where the next state was not finite, or `UNFINISHED`."""
    steps: Vector


class Iteration:
    """For a kernel from a state to the next state, followed by a condition that says that it has settled."""

    def __init__(self, kernel: FloatKernel, max_steps: int) -> None:
        self._kernel, self._max_steps = kernel, max_steps
        self._budget = tiers.Budget(4 * kernel.instructions, eager=True)
        self._native: Callable[..., tuple[Vector, Vector]] | None = None

    def __call__(self, starts: Sequence[Vector]) -> Ends:
        kernel, count = self._kernel, len(starts[0])
        seconds = _TYPICAL_STEPS * tiers.batch_seconds(kernel.instructions * (1 + 3 * kernel.is_complex), count)
        if count < functions.LANES or not self._budget.pays_to_compile(seconds) or (code := kernel.native_code) is None:
            return self._portable(starts)
        if self._native is None:
            self._native = functions.iterated(code, self._max_steps)
        sources = kernel.real_parts([np.asarray(start, kernel.dtype) for start in starts])
        states = list(np.empty((len(sources), count)))
        return Ends(states, *self._native(sources, states))

    def _portable(self, starts: Sequence[Vector]) -> Ends:
        kernel = self._kernel
        states = np.array(starts, kernel.dtype)
        count = states.shape[1]
        endings, steps, active = np.full(count, UNFINISHED, np.uint8), np.zeros(count, np.int32), np.arange(count)
        for _ in range(self._max_steps):
            slots = kernel.on_arrays(list(states[:, active]))
            *following, condition = (np.broadcast_to(slots[slot], active.shape) for slot in kernel.tape.body.outputs)
            moves = np.isfinite(following).all(axis=0)
            states[:, active[moves]] = np.array(following)[:, moves]
            steps[active[moves]] += 1
            endings[active] = np.where(moves, np.where(condition == 1, SETTLED, UNFINISHED), FAILED)
            if not len(active := active[endings[active] == UNFINISHED]):
                break
        return Ends(kernel.real_parts(list(states)), endings, steps)
