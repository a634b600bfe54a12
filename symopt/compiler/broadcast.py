"""Calls a kernel on what users pass: numbers of any type, text and arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from flint import acb

from symopt.arithmetic import Digits, Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import constants
from symopt.compiler.float_kernel import FloatKernel, PointFunction
from symopt.compiler.kernel import Kernel
from symopt.errors import SymoptError
from symopt.reading import read_digits, read_number


class Caller:
    """Evaluates in float64, or to `digits` digits. Arguments are real unless one is complex."""

    def __init__(self, digits: int | None, is_complex: bool) -> None:
        self.digits = None if digits is None else read_digits(digits)
        self.is_complex = is_complex
        self._at_point: dict[FloatKernel, PointFunction] = {}

    def array(self, value: object) -> Vector:
        """An argument as an array of floats or complex numbers, or at N digits of the objects given."""
        try:
            array = np.asarray(value, object if self.digits else None)
            if self.digits or array.dtype.kind in "fc":
                return array
            if array.dtype.kind in "iub":
                return array.astype(float)
            numbers = [complex(read_number(entry, "argument", warn=False)) for entry in np.asarray(value, object).flat]
        except SymoptError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise SymoptError(f"An argument must be a number or a regular array of numbers: {error}") from None
        array = np.array(numbers).reshape(array.shape)
        return array if array.imag.any() else array.real

    def __call__(self, kernel: Kernel, columns: Sequence[Vector], count: int) -> Vector:
        """One row for each output, from one array of length `count` for each input."""
        if self.digits:
            outputs = np.empty((len(kernel.tape.body.outputs), count), object)
            for index in range(count):
                outputs[:, index] = self._to_digits(kernel, [column[index] for column in columns], self.digits)
            return outputs
        is_complex = self.is_complex or any(column.dtype.kind == "c" for column in columns)
        floats = kernel.in_float64(True) if is_complex else kernel.guarded
        if count != 1:
            return floats.on_batch(columns, count)
        if floats not in self._at_point:
            self._at_point[floats] = PointFunction(floats, eager=True)
        return self._at_point[floats](np.array([column[0] for column in columns], floats.dtype))[0][:, None]

    def _to_digits(self, kernel: Kernel, point: list[object], digits: int) -> list[object]:
        inputs = list(map(_enclosure, point))
        with balls.precision(64):
            is_complex = self.is_complex or any(isinstance(ball(), acb) for ball in inputs)
        arithmetic = Digits(digits, is_complex)
        outputs = arithmetic.accurately(
            lambda: tuple(kernel.on_balls([ball() for ball in inputs], is_complex)[:, None])
        )
        return [arithmetic.export(output) for (output,) in outputs]

    def has_complex_entry(self, array: Vector) -> bool:
        if not self.digits:
            return array.dtype.kind == "c" and bool(array.imag.any())
        with balls.precision(64):
            return any(not _enclosure(entry)().imag.is_zero() for entry in array.flat)

    def zero(self) -> object:
        return Digits(self.digits).export(balls.to_ball(0)) if self.digits else 0.0


def _enclosure(value: object) -> Callable[[], Ball]:
    if not isinstance(value, sp.Basic) and (hasattr(value, "_mpf_") or hasattr(value, "_mpc_")):
        return lambda: balls.to_ball(value)
    return constants.enclosure(read_number(value, "argument"))


def unwrapped(array: Vector) -> object:
    """An array with no axes as the plain number that it holds."""
    return array.item() if array.ndim == 0 else array
