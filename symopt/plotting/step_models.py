"""What a method put in the function's place for one step: a tangent, a secant, a parabola or a bracket.

A model is drawn only if the method is known to use it, or if the step is the one that it gives.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from symopt.arithmetic import Vector
from symopt.compiler.model import Model
from symopt.plotting.sampling import Sampler
from symopt.plotting.tracks import with_gaps
from symopt.solving import Run

_SAME_STEP = 1e-6
"""Two steps are the same if they differ by this share of their length, beside the rounding of the iterates."""
_POINTS = 301


@dataclass(frozen=True)
class Stroke:
    """A line through points, one a row, with NaN for a gap. Only a model has a label."""

    role: Literal["model", "guide", "bracket"]
    points: Vector
    label: str = ""


@dataclass(frozen=True)
class Step:
    previous: Vector | None
    here: Vector
    following: Vector
    details: Mapping[str, object]

    def aims_at(self, target: Vector) -> bool:
        """Whether it goes there, or would but for its line search."""
        direction = self.details.get("direction")
        ends = [self.following, *([] if direction is None else [self.here + _floats(direction)])]
        allowed = _SAME_STEP * np.abs(target - self.here).max() + 1e-15 * np.abs(self.here).max()
        return bool(np.isfinite(target).all() and any(np.abs(end - target).max() <= allowed for end in ends))


def _floats(value: object) -> Vector:
    return np.array([float(entry) for entry in np.ravel(np.asarray(value))])


def bracket(run: Run, details: Mapping[str, object]) -> list[Vector]:
    """The two ends of a step's bracket, if it has one."""
    has_ends = run.method.is_bracketing(len(run.starts)) and {"a", "b"} <= details.keys()
    return [_floats(details[key]) for key in "ab"] if has_ends else []


class StepModels:
    """For a real run, in a view that reaches from `low` to `high`. It is shown the steps in their order."""

    def __init__(self, run: Run, low: Vector, high: Vector) -> None:
        self._run, self._model, self._low, self._high = run, Model.of(run.problem), low, high
        self._matches = True

    def _values(self, part: str, point: Vector) -> Vector:
        kernel, count = self._model.kernel(part), len(self._model.nodes(part))
        return np.array([Sampler(kernel, index).carefully(*point[:, None])[0] for index in range(count)])

    def on_graph(self, point: Vector) -> Vector:
        return np.append(point, self._values(self._model.domain, point))

    def _is_newtons(self, step: Step, target: Vector) -> bool:
        problem = self._run.problem
        has_trust_region = "ratio" in step.details and not problem.has_residuals and problem.has_objective
        # Near the limit any fast method's step is close to Newton's, so a match counts only after other matches.
        self._matches = (self._matches or "trials" in step.details) and step.aims_at(target)
        return self._run.method.sketch == "tangent" or has_trust_region or self._matches

    def in_one_variable(self, step: Step) -> Iterator[Stroke]:
        has_objective = self._run.problem.has_objective
        (x, y), following = self.on_graph(step.here), self.on_graph(step.following)
        offsets = np.linspace(self._low[0], self._high[0], _POINTS) - x
        residual, slope = (self._values(part, step.here)[0] for part in ("residual", "derivative 1"))
        ends = bracket(self._run, step.details)
        if is_bracketed := bool(ends):
            yield Stroke("bracket", np.concatenate(ends), "bracket")
        landing = 0.0
        if self._is_newtons(step, step.here - residual / slope):
            heights = y + offsets * (residual + slope * offsets / 2) if has_objective else y + slope * offsets
            yield Stroke("model", np.column_stack([x + offsets, heights]), "parabola" if has_objective else "tangent")
            length = following[0] - x
            landing = y + length * (residual + slope * length / 2) if has_objective else y + slope * length
        elif has_objective:
            landing = following[1]
            if self._run.method.descends and not is_bracketed:
                yield Stroke("model", np.column_stack([x + offsets, y + residual * offsets]), "tangent")
        else:
            pairs = [ends] * is_bracketed + ([] if step.previous is None else [[step.previous, step.here]])
            for (a, at_a), (b, at_b) in (map(self.on_graph, pair) for pair in pairs):
                zero = np.array([b - at_b * (b - a) / (at_b - at_a)])
                # The iterate of regula falsi is the zero of its own bracket's secant.
                is_own = (
                    is_bracketed and np.isclose(zero, x, _SAME_STEP, 0).all() and self._run.method.narrowing is None
                )
                if is_own or step.aims_at(zero):
                    heights = at_b + (x + offsets - b) * (at_b - at_a) / (b - a)
                    yield Stroke("model", np.column_stack([x + offsets, heights]), "secant")
                    following = np.array([x, y]) if is_own else following
                    break
        yield Stroke("guide", np.array([[following[0], landing], following]))

    def in_two_variables(self, step: Step) -> Iterator[Stroke]:
        problem = self._run.problem
        if problem.is_constrained:
            return
        residual, pattern = self._values("residual", step.here), self._model.pattern("jacobian")
        matrix = np.zeros((2, 2))
        matrix[pattern.rows, pattern.columns] = self._values("jacobian", step.here)
        (a, b), (c, d) = matrix
        newton = -np.array([[d, -b], [-c, a]]) @ residual / (a * d - b * c)
        if not self._is_newtons(step, step.here + newton):
            if problem.has_objective and self._run.method.descends:
                yield Stroke("model", self._line(step.here, 0.0, residual), "tangent to the level line")
        elif problem.has_objective:
            yield Stroke("model", self._level_lines(step, residual, matrix), "level lines of the quadratic model")
        else:
            lines = [self._line(step.here, value, row) for value, row in zip(residual, matrix, strict=True)]
            yield Stroke("model", np.vstack(lines), "the linearized equations")

    def _line(self, point: Vector, value: float, gradient: Vector) -> Vector:
        """Where value + gradient·(x − point) = 0, across the view and followed by a gap."""
        middle, length = (self._low + self._high) / 2, np.hypot(*gradient)
        nearest = middle - (value + gradient @ (middle - point)) / length * gradient / length
        along = np.array([-gradient[1], gradient[0]]) / length * np.hypot(*(self._high - self._low))
        return np.array([nearest - along, nearest + along, [np.nan, np.nan]])

    def _level_lines(self, step: Step, gradient: Vector, hessian: Vector) -> Vector:
        """Those through the iterate, and through two points of the step."""
        from contourpy import contour_generator

        def rise(u: Vector, v: Vector) -> Vector:
            bend = (hessian[0, 0] * u * u + hessian[1, 1] * v * v) / 2 + hessian[0, 1] * u * v
            return gradient[0] * u + gradient[1] * v + bend

        x, y = np.meshgrid(*np.linspace(self._low, self._high, _POINTS).T)
        contours = contour_generator(x, y, rise(x - step.here[0], y - step.here[1]), line_type="Separate")
        levels = rise(*np.outer(step.following - step.here, [0, 1 / 3, 2 / 3]))
        return with_gaps(np.asarray(line) for level in levels[np.isfinite(levels)] for line in contours.lines(level))
