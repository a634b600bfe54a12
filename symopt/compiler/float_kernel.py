"""A tape in float64: interpreted at first, and native once that pays.

A point at which an intermediate value overflows, or an alarm goes off, is redone in Arb.
"""

from __future__ import annotations

import cmath
import functools
import math
import sys
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import array_functions, ball_functions, lowering, scalar_functions, tiers
from symopt.compiler.ball_kernel import BallKernel
from symopt.compiler.native import functions
from symopt.compiler.nested import Nested
from symopt.compiler.tape import Interpreter, Tape

_CHUNK_ENTRIES = 1 << 19
"""A batch is cut so that about this many intermediate values are alive, and stay in the cache."""
_FEWEST_POINTS = 256
_ROWS_AT_A_TIME = 1 << 14


class FloatKernel:
    def __init__(self, on_balls: BallKernel, is_complex: bool, for_redoing: BallKernel | None = None) -> None:
        self._on_balls, self._for_redoing = on_balls, for_redoing or on_balls
        self.tape = on_balls.tape
        self.is_complex = is_complex
        self.dtype: type[complex] = complex if is_complex else float
        self.instructions = len(self.tape.body.instructions)
        self._watched = self.tape.watched()
        self._constants, self._constants_fit = self._round_constants()
        self.at_point = PointFunction(self)
        self._budget = tiers.Budget(2 * self.instructions, eager=True)
        self._native_batches: dict[bool, Callable[..., Vector]] = {}
        self._native_sums: dict[range, Callable[..., Vector | None]] = {}

    def _round_constants(self) -> tuple[list[complex], bool]:
        """Correctly rounded constants, with NaN for one beyond float64's range, and whether there is none such."""
        enclosures = balls.accurately(lambda: balls.to_balls(self._on_balls.constants(self.is_complex))[:, None], 70)
        constants, fit = [], True
        for (ball,) in enclosures:
            value = self.dtype(balls.to_float(ball) if ball.is_finite() else _unbounded(ball))
            if not sys.float_info.min <= abs(value) < math.inf and ball.is_finite() and not ball.contains(0):
                value, fit = self.dtype(math.nan), False
            constants.append(value)
        return constants, fit

    @functools.cached_property
    def native_code(self) -> functions.Code | None:
        """The program on real numbers, if it can run natively."""
        if not self.is_complex:
            code = functions.Code(self.tape.inputs, self.tape.body, [c.real for c in self._constants], self._watched)
            return code if code.can_be_native() else None
        graph, outputs = lowering.lowered(self.tape.body, self.tape.inputs, self._constants)
        return FloatKernel(BallKernel(Tape(graph, outputs)), False).native_code

    def interpret(self, point: Vector) -> tuple[list[complex] | Vector, bool]:
        """The outputs, and whether all are finite."""
        slots = self._on_scalars.fill(point.tolist() + self._constants)
        outputs = list(map(slots.__getitem__, self.tape.body.outputs))
        if cmath.isfinite(sum(outputs)) and not any(map(cmath.isinf, map(slots.__getitem__, self._watched))):
            return outputs, True
        careful = self._portable_batch(list(point[:, None]), 1)[:, 0]
        return careful, bool(np.isfinite(careful).all())

    def on_rows(self, inputs: Vector, varying: range, columns: Sequence[Vector]) -> Iterator[Vector]:
        """`on_batch` a chunk at a time, where the columns replace the `varying` inputs and the others stay."""
        count = len(columns[0])
        repeated = np.repeat(inputs[:, None], min(count, _ROWS_AT_A_TIME), axis=1)
        for start in range(0, count, _ROWS_AT_A_TIME):
            same = repeated[:, : count - start]
            own = [column[start : start + _ROWS_AT_A_TIME] for column in columns]
            yield self.on_batch([*same[: varying.start], *own, *same[varying.stop :]], len(own[0]))

    def partial_sums(self, inputs: Vector, varying: range, columns: Sequence[Vector]) -> Vector:
        """For each output, some numbers whose total is its sum over the rows."""
        count, parts = len(columns[0]), []
        whole = count - count % functions.LANES
        if whole and self._budget.pays_to_compile(tiers.batch_seconds(self.instructions, count)) and self.native_code:
            if varying not in self._native_sums:
                self._native_sums[varying] = functions.summed(self.native_code, varying)
            if (sums := self._native_sums[varying](inputs, [column[:whole] for column in columns])) is not None:
                parts, columns = [sums], [column[whole:] for column in columns]
        for chunk in self.on_rows(inputs, varying, columns):
            parts.append(chunk.sum(axis=1, keepdims=True))
            if not np.isfinite(parts[-1]).any():
                break
        return np.concatenate(parts, axis=1)

    def on_batch(self, inputs: Sequence[Vector], count: int) -> Vector:
        """One row for each output, from one array of length `count` for each input."""
        inputs = [np.asarray(column, self.dtype) for column in inputs]
        is_large = count >= functions.LANES and self.tape.body.outputs
        if not (
            is_large
            and self._budget.pays_to_compile(tiers.batch_seconds(self.instructions, count))
            and self.native_code
        ):
            return self._portable_batch(inputs, count)
        outputs = np.empty((len(self.tape.body.outputs), count), self.dtype)
        sources, targets = self.real_parts(inputs), self.real_parts(list(outputs))
        contiguous = all(array.strides == (8,) for array in (*sources, *targets))
        if contiguous not in self._native_batches:
            self._native_batches[contiguous] = functions.on_batch(self.native_code, contiguous)
        suspects = self._native_batches[contiguous](sources, targets)
        if len(suspects):
            outputs[:, suspects] = self._portable_batch([column[suspects] for column in inputs], len(suspects))
        return outputs

    def real_parts(self, arrays: Sequence[Vector]) -> Sequence[Vector]:
        return [part for array in arrays for part in (array.real, array.imag)] if self.is_complex else arrays

    def on_arrays(self, inputs: Sequence[Vector]) -> list[Vector]:
        """Every slot by NumPy, with no second look. A constant stays a scalar."""
        with np.errstate(all="ignore"):
            return self._on_arrays.fill([*inputs, *np.array(self._constants, self.dtype)])

    def _portable_batch(self, inputs: Sequence[Vector], count: int) -> Vector:
        outputs = np.empty((len(self.tape.body.outputs), count), self.dtype)
        chunk = max(_FEWEST_POINTS, _CHUNK_ENTRIES // (self.instructions + 1))
        for start in range(0, count, chunk):
            part = slice(start, start + chunk)
            slots = self.on_arrays([column[part] for column in inputs])
            for row, index in zip(outputs, self.tape.body.outputs, strict=True):
                row[part] = slots[index]
            for offset in np.flatnonzero(self._out_of_range(slots, outputs[:, part])):
                self._redo([column[start + offset] for column in inputs], outputs[:, start + offset])
        return outputs

    def _out_of_range(self, slots: list[Vector], outputs: Vector) -> Vector:
        """The points whose result may be spoilt by overflow or underflow, as opposed to lying outside the domain."""
        first_computed = self.tape.inputs + len(self._constants)
        watched = [slots[index] for index in self._watched if index >= first_computed]
        suspect: Vector = np.asarray(~np.isfinite(outputs).all(axis=0))
        if self._constants_fit and suspect.any():
            extreme = np.zeros_like(suspect)
            for value in slots[first_computed:]:
                extreme |= np.isinf(value)
            for value in watched:
                extreme |= value == 0
            suspect &= extreme
        for value in watched:
            suspect |= np.isinf(value)
        return suspect

    def _redo(self, point: list[complex], outputs: Vector) -> None:
        if not all(map(cmath.isfinite, point)):
            return
        inputs = balls.to_balls(map(self.dtype, point))
        redone = balls.accurately(
            lambda: self._for_redoing(inputs, self.is_complex)[:, None], ball_functions.FLOAT_BITS
        )
        for index, (ball,) in enumerate(redone):
            # At a true pole Arb has no value, and IEEE's infinity stands.
            if ball.is_finite():
                outputs[index] = balls.to_float(ball)

    @functools.cached_property
    def _on_scalars(self) -> Interpreter[complex]:
        return Interpreter(self.tape.body, self._scalar_function, math.nan)

    def _scalar_function(self, name: str) -> Callable[..., complex]:
        if isinstance(name, Nested):
            on_arrays = array_functions.library(name, self.is_complex)
            return lambda *operands: self.dtype(on_arrays(*map(np.asarray, operands)))
        own = scalar_functions.COMPLEX if self.is_complex else scalar_functions.REAL
        return own.get(name) or ball_functions.in_float64(name, self.is_complex)

    @functools.cached_property
    def _on_arrays(self) -> Interpreter[Vector]:
        return Interpreter(
            self.tape.body, lambda name: array_functions.library(name, self.is_complex), np.array(math.nan)
        )


class PointFunction:
    """A kernel at one point. With `places`, the outputs go there in an array of `size` zeros."""

    def __init__(
        self, kernel: FloatKernel, places: Vector | None = None, size: int | None = None, eager: bool = False
    ) -> None:
        self._kernel, self._places = kernel, places
        self._size = len(kernel.tape.body.outputs) if size is None else size
        self._dtype, self._shape = np.dtype(kernel.dtype), (kernel.tape.inputs,)
        self._seconds = tiers.point_seconds(kernel.instructions)
        self._budget: tiers.Budget | None = tiers.Budget(kernel.instructions, eager)
        self._native: Callable[[Vector, Vector], int] | None = None

    def __call__(self, point: Vector) -> tuple[Vector, bool]:
        """The outputs, and whether all are finite."""
        if point.dtype is not self._dtype or not point.flags.c_contiguous:
            point = np.ascontiguousarray(point, self._dtype)
        if self._native is not None and point.shape == self._shape:
            result = np.zeros(self._size, self._dtype)
            if not self._native(point, result):
                return result, True
        elif self._budget is not None and self._budget.pays_to_compile(self._seconds):
            self._budget = None
            self._compile()
        outputs, is_finite = self._kernel.interpret(point)
        if self._places is None:
            return np.array(outputs, self._dtype), is_finite
        result = np.zeros(self._size, self._dtype)
        result[self._places] = outputs
        return result, is_finite

    def _compile(self) -> None:
        code = self._kernel.native_code
        if code is not None:
            places = list(range(self._size)) if self._places is None else self._places.tolist()
            if self._kernel.is_complex:
                places = [2 * place + part for place in places for part in (0, 1)]
            self._native = functions.at_point(code, places)


def _unbounded(ball: Ball) -> float:
    """An infinity as itself, and any other ball that is not finite as NaN."""
    return float(ball.real) if ball.is_exact() else math.nan
