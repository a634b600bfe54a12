"""A problem's numeric functions, as `compile()` returns them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symopt.arithmetic import Vector
from symopt.compiler.broadcast import Caller, unwrapped
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.problems import Problem
from symopt.reading import read_point
from symopt.storage import stored

_FLOAT = np.dtype(float)


class _Compiled:
    """A point is a number for a scalar problem and else has one entry for each variable; leading axes are a batch."""

    def __init__(self, problem: Problem, digits: int | None = None) -> None:
        self.problem = problem
        self._model = Model.of(problem)
        self._caller = Caller(digits, self._model.is_complex)
        self.digits = self._caller.digits
        self._is_real_float = self.digits is None and not self._model.is_complex
        self._point_shape = () if problem.is_scalar else (self._model.size,)
        self._direct: dict[tuple[str, ...], Callable[[Vector], list[Any]]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.digits)

    def __repr__(self) -> str:
        return f"<compiled {type(self.problem).__name__}, {f'{self.digits} digits' if self.digits else 'float64'}>"

    def _evaluate(self, point: object, *parts: str) -> list[Any]:
        model, problem = self._model, self.problem
        if type(point) is not np.ndarray and isinstance(point, Mapping | str):
            point = read_point(point, problem.variables, "point", warn=self.digits is not None)
            point = point[0] if problem.is_scalar else point
        points = (
            point
            if type(point) is np.ndarray and self._is_real_float and point.dtype is _FLOAT
            else self._caller.array(point)
        )
        if self._is_real_float and points.dtype is _FLOAT and points.shape == self._point_shape:
            return (self._direct.get(parts) or self._direct_call(parts))(points)
        if not problem.is_scalar and points.shape[-1:] != (model.size,):
            raise SymoptError(
                f"A point needs {model.size} numbers along its last axis, but its shape is {points.shape}."
            )
        if parts != (model.domain,) and model.has_complex_parts and self._caller.has_complex_entry(points):
            raise SymoptError("Abs, re, im, arg and conjugate have no complex derivative. Pass a real point.")
        batch = points.shape if problem.is_scalar else points.shape[:-1]
        count = math.prod(batch)
        outputs = self._caller(model.kernel(*parts), list(points.reshape(count, model.size).T), count)
        results, start = [], 0
        for part in parts:
            stop = start + len(model.nodes(part))
            results.append(unwrapped(self._shaped(part, outputs[start:stop].T, batch)))
            start = stop
        return results

    def _shape(self, part: str) -> tuple[int, ...]:
        """A part's shape at one point."""
        shape = self._model.shape(part)
        return () if part == "value" or (self.problem.is_scalar and shape[0] == 1) else shape

    def _shaped(self, part: str, entries: Vector, batch: tuple[int, ...]) -> Vector:
        if part == "jacobian":
            pattern = self._model.pattern(part)
            matrices = np.full((len(entries), *pattern.shape), self._caller.zero(), entries.dtype)
            matrices[:, pattern.rows, pattern.columns] = entries
            entries = matrices
        return entries.reshape(batch + self._shape(part))

    def _direct_call(self, parts: tuple[str, ...]) -> Callable[[Vector], list[Any]]:
        """The short way for one real point: the kernel writes straight into the arrays that are returned."""
        function, size, layout = self._model.dense(*parts, for_users=True), 0, []
        for shape in map(self._shape, parts):
            layout.append((size, size := size + math.prod(shape), shape))

        def call(point: Vector) -> list[Any]:
            flat = function(point if point.ndim else point.reshape(1))[0]
            return [flat[start:stop].reshape(shape) if shape else flat.item(start) for start, stop, shape in layout]

        self._direct[parts] = call
        return call


@stored
class CompiledObjective(_Compiled):
    def value(self, x: object) -> Any:
        return self._evaluate(x, "value")[0]

    def gradient(self, x: object) -> Any:
        return self._evaluate(x, "residual")[0]

    def hessian(self, x: object) -> Any:
        return self._evaluate(x, "jacobian")[0]

    def evaluate(self, x: object) -> tuple[Any, ...]:
        """Value, gradient and Hessian, in one pass."""
        return tuple(self._evaluate(x, "value", "residual", "jacobian"))

    __call__ = value


@stored
class CompiledEquations(_Compiled):
    def value(self, x: object) -> Any:
        return self._evaluate(x, "residual")[0]

    def jacobian(self, x: object) -> Any:
        return self._evaluate(x, "jacobian")[0]

    def evaluate(self, x: object) -> tuple[Any, ...]:
        """Residual and Jacobian, in one pass."""
        return tuple(self._evaluate(x, "residual", "jacobian"))

    __call__ = value
