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
    """For a kernel from a state to the next state, followed by a condition that says that it has settled.

    Inputs beyond the state keep their first values.
    """

    def __init__(self, kernel: FloatKernel, max_steps: int) -> None:
        self._kernel, self._max_steps = kernel, max_steps
        self._size = len(kernel.tape.body.outputs) - 1
        self._real_size = self._size * (1 + kernel.is_complex)
        self._budget = tiers.Budget(4 * kernel.instructions, eager=True)
        self._native: Callable[..., tuple[Vector, Vector]] | None = None

    def expect(self, count: int) -> None:
        """Compile, if that pays for this many starts. After this, threads may call the iteration side by side."""
        kernel = self._kernel
        seconds = _TYPICAL_STEPS * tiers.batch_seconds(kernel.instructions * (1 + 3 * kernel.is_complex), count)
        if self._native is None and self._budget.pays_to_compile(seconds) and kernel.native_code is not None:
            self._native = functions.iterated(kernel.native_code, self._real_size, self._max_steps)

    def __call__(self, starts: Sequence[Vector]) -> Ends:
        """`starts` has one array for each real number in the inputs."""
        if self._native is None or len(starts[0]) < functions.LANES:
            return self.portable(starts)
        states = list(np.empty((self._real_size, len(starts[0]))))
        return Ends(states, *self._native(starts, states))

    def portable(self, starts: Sequence[Vector]) -> Ends:
        """By NumPy, whose complex division goes on where the square of the divisor is out of range."""
        kernel = self._kernel
        states = np.stack(starts, axis=1).view(kernel.dtype).T.copy()
        count = states.shape[1]
        endings, steps, active = np.full(count, UNFINISHED, np.uint8), np.zeros(count, np.int32), np.arange(count)
        for _ in range(self._max_steps):
            slots = kernel.on_arrays(list(states[:, active]))
            *following, condition = (np.broadcast_to(slots[slot], active.shape) for slot in kernel.tape.body.outputs)
            moves = np.isfinite(following).all(axis=0)
            states[: self._size, active[moves]] = np.array(following)[:, moves]
            steps[active[moves]] += 1
            endings[active] = np.where(moves, np.where(condition == 1, SETTLED, UNFINISHED), FAILED)
            if not len(active := active[endings[active] == UNFINISHED]):
                break
        return Ends(kernel.real_parts(list(states[: self._size])), endings, steps)
