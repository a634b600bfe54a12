"""A problem's numeric functions, as `compile()` returns them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.arithmetic import Vector
from symopt.compiler.calling import Caller, unwrapped
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.problems import Problem
from symopt.reading import read_point


class _Compiled:
    """A point is a number for a scalar problem and else has one entry for each variable; leading axes are a batch."""

    def __init__(self, problem: Problem, digits: int | None = None) -> None:
        self.problem = problem
        self._model = Model.of(problem)
        self._caller = Caller(digits, self._model.is_complex)
        self.digits = self._caller.digits

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.digits)

    def __repr__(self) -> str:
        return f"<compiled {type(self.problem).__name__}, {f'{self.digits} digits' if self.digits else 'float64'}>"

    def _evaluate(self, point: Any, *parts: str) -> list[Any]:
        model, problem = self._model, self.problem
        if isinstance(point, Mapping | str):
            point = read_point(point, problem.variables, "point", warn=self.digits is not None)
            point = point[0] if problem.is_scalar else point
        points = self._caller.array(point)
        if not problem.is_scalar and points.shape[-1:] != (model.size,):
            raise SymoptError(
                f"A point needs {model.size} numbers along its last axis, but its shape is {points.shape}."
            )
        batch = points.shape if problem.is_scalar else points.shape[:-1]
        count = math.prod(batch)
        outputs = self._caller(model.kernel(*parts), list(points.reshape(count, model.size).T), count)
        results, start = [], 0
        for part in parts:
            stop = start + len(model.nodes(part))
            results.append(unwrapped(self._shaped(part, outputs[start:stop].T, batch)))
            start = stop
        return results

    def _shaped(self, part: str, entries: Vector, batch: tuple[int, ...]) -> Vector:
        if part == "jacobian":
            pattern = self._model.pattern(part)
            matrices = np.full((len(entries), *pattern.shape), self._caller.zero(), entries.dtype)
            matrices[:, pattern.rows, pattern.columns] = entries
            entries = matrices
        is_number = part == "value" or (self.problem.is_scalar and entries.shape[1] == 1)
        return entries.reshape(batch if is_number else batch + entries.shape[1:])


class CompiledObjective(_Compiled):
    def value(self, x: Any) -> Any:
        return self._evaluate(x, "value")[0]

    def gradient(self, x: Any) -> Any:
        return self._evaluate(x, "residual")[0]

    def hessian(self, x: Any) -> Any:
        return self._evaluate(x, "jacobian")[0]

    def evaluate(self, x: Any) -> tuple[Any, ...]:
        """Value, gradient and Hessian, in one pass."""
        return tuple(self._evaluate(x, "value", "residual", "jacobian"))

    __call__ = value


class CompiledEquations(_Compiled):
    def value(self, x: Any) -> Any:
        return self._evaluate(x, "residual")[0]

    def jacobian(self, x: Any) -> Any:
        return self._evaluate(x, "jacobian")[0]

    def evaluate(self, x: Any) -> tuple[Any, ...]:
        """Residual and Jacobian, in one pass."""
        return tuple(self._evaluate(x, "residual", "jacobian"))

    __call__ = value
