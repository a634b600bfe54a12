"""A start for a fit. Parameters that enter linearly are solved for, so that only the others need searching."""

from __future__ import annotations

import numpy as np

from symopt.arithmetic import Vector
from symopt.errors import SymoptError
from symopt.fitting.problem import SIGMA, Fit
from symopt.fitting.rows import Mapped, Part, Rows
from symopt.reading.columns import Column

_SAMPLE_ROWS = 256
_DRAWS = 400
"""Random guesses for each nonlinear parameter beyond the first."""
_SWEPT, _POLISHED = 4, 12
"""The best guesses that are varied one parameter at a time, and those that are followed downhill."""
_MOST_VALUES = 1 << 18
"""Guesses times rows that are evaluated at once."""
_POLISHING_STEPS = 60
_LEAST_DAMPING = 1e-28
"""Just enough to give a singular J a solution."""
_CANCELLING = 10
"""Two peaks can merge, with huge heights of opposite sign. Terms this much larger than their sum cost as much more."""
_TWO_PEAKS = 4
"""The nonlinear parameters that this takes. With fewer, terms that cancel are more often a polynomial's."""
_TIE = 1e-6
_NO_START = "No start was found at which the model is defined on every row. Give one in x0."


def found_start(fit: Fit) -> Vector:
    """The best of some thousand guesses that the data's scales suggest, each judged on a sample of the rows."""
    with np.errstate(all="ignore"):
        return _Search(fit).best()


def improved_start(fit: Fit, start: Vector) -> Vector:
    """Where the steps of variable projection lead. They go by J and not by JᵀJ, and so cope with a worse condition."""
    with np.errstate(all="ignore"):
        return _Search(fit).polished(start[None])[0][0]


def is_linear(fit: Fit) -> bool:
    """Whether every parameter enters linearly, so that no minimum is merely local."""
    return len(_linear(fit.mapped.groups, fit.mapped.size)) == fit.mapped.size


def _linear(groups: list[Rows], size: int) -> list[int]:
    """Parameters in which the residual is linear, all at once."""
    involved = [
        {
            node
            for rows in groups
            for node in rows.graph.needed_for(rows.slopes(residual)[k] for residual in rows.residuals)
            if node < size
        }
        for k in range(size)
    ]
    linear: list[int] = []
    for k in range(size):
        if involved[k].isdisjoint([*linear, k]) and not any(k in involved[other] for other in linear):
            linear.append(k)
    return linear


class _Search:
    def __init__(self, fit: Fit) -> None:
        count, self._random = fit.mapped.count, np.random.default_rng(0)
        # At random, since every k-th row would alias a wave.
        chosen = np.sort(self._random.choice(count, min(count, _SAMPLE_ROWS), replace=False))
        sample = {symbol: Column(column.floats[chosen]) for symbol, column in fit.columns.items()}
        self._groups = (fit.mapped if count == len(chosen) else Mapped(fit.statement, sample, False)).groups
        self._size, self._count, self._all_rows = fit.mapped.size, len(chosen), count
        self._linear = _linear(self._groups, self._size)
        self._others = [k for k in range(self._size) if k not in self._linear]
        self._columns = [column.floats.real for symbol, column in sample.items() if symbol != SIGMA]
        self._lower, self._upper = np.array(
            [[-np.inf if low is None else low, np.inf if high is None else high] for low, high in fit.bounds], float
        ).T
        self._waves = max(self._groups, key=lambda rows: rows.count)

    def _outputs(self, rows: Rows, points: Vector, *parts: Part) -> Vector:
        """By output, point and row. What overflows is simply a bad guess."""
        kernel = rows.kernel(*parts).in_float64(False)
        slots = kernel.on_arrays([*points.T[:, :, None], *rows.floats])
        return np.array([np.broadcast_to(slots[k], (len(points), rows.count)) for k in kernel.tape.body.outputs])

    def _linearized(self, points: Vector, chosen: list[int] | None = None) -> tuple[Vector, Vector]:
        """The residuals at each point, and the transposed Jacobian."""
        residuals, slopes = [], []
        for rows in self._groups:
            outputs, width = self._outputs(rows, points, "residuals", "jacobian"), len(rows.residuals)
            residuals += list(outputs[:width])
            slopes += [part if chosen is None else part[chosen] for part in np.split(outputs[width:], width)]
        return np.concatenate(residuals, axis=1), np.concatenate(slopes, axis=2).transpose(1, 0, 2)

    def _steps(self, residuals: Vector, slopes: Vector, damping: Vector | float) -> Vector:
        """The least-squares steps, with each parameter in its own scale, by QR of J above the damping."""
        scale, size = np.abs(slopes).max(axis=2), slopes.shape[1]
        scale = np.where(scale > 0, scale * np.linalg.norm(slopes / scale[:, :, None], axis=2), 1)
        system = np.zeros((len(slopes), size + 1, slopes.shape[2] + size))
        system[:, :size, size:], system[:, size, size:] = slopes / scale[:, :, None], residuals
        system[:, :size, :size] = np.multiply.outer(np.sqrt(damping), np.eye(size))
        system[~np.isfinite(np.abs(system).sum(axis=(1, 2))), :, size:] = 0
        triangle = np.asarray(np.linalg.qr(system.transpose(0, 2, 1), mode="r"))
        return -np.linalg.solve(triangle[:, :size, :size], triangle[:, :size, size:])[:, :, 0] / scale

    def _projected(self, points: Vector) -> tuple[Vector, Vector]:
        """The points with their linear parameters at their best, and the sums of squares there."""
        points, linear, costs = np.clip(points, self._lower, self._upper), self._linear, []
        for part in np.array_split(points, 1 + len(points) * self._count * (1 + self._size) // _MOST_VALUES):
            part[:, linear] = 0
            residuals, slopes = self._linearized(part, linear)
            penalty = np.ones(len(part))
            if linear:
                part[:, linear] = np.clip(
                    self._steps(residuals, slopes, _LEAST_DAMPING), self._lower[linear], self._upper[linear]
                )
                terms = part[:, linear, None] * slopes
                residuals = residuals + terms.sum(axis=1)
                cancels = np.abs(terms).sum(axis=(1, 2)) > _CANCELLING * np.abs(terms.sum(axis=1)).sum(axis=1)
                penalty = np.where(cancels & (len(self._others) >= _TWO_PEAKS), _CANCELLING, 1)
            costs.append(np.where(self._is_aliased(part), np.inf, penalty * (residuals**2).sum(axis=1)))
        return points, np.nan_to_num(np.concatenate(costs), nan=np.inf, posinf=np.inf)

    def _is_aliased(self, points: Vector) -> Vector:
        """Whether a wave turns by more than half a period from row to row, so that a slower one would do as well."""
        if not self._waves.nodes("phases"):
            return np.zeros(len(points), bool)
        spans = np.ptp(self._outputs(self._waves, points, "phases"), axis=2).max(axis=0)
        return spans > np.pi * self._all_rows

    def _values(self, k: int) -> Vector:
        """What a parameter may be: a rate, a scale or a place in any column, a frequency, or just some number."""
        sizes, places = [10.0 ** np.arange(-6, 6.1, 0.5), np.arange(0.25, 6.3, 0.25)], []
        graph = self._waves.graph
        for column in self._columns:
            span, steps = np.ptp(column) or 1.0, 2.0 ** np.arange(-7, 4, 0.5)
            sizes += [span * steps, 1 / (span * steps), 1 / (span * steps[::2]) ** 2, (span * steps[::2]) ** 2]
            sizes += [np.abs(column).max() * steps[::2], 1 / (np.abs(column).max() * steps[::2])]
            places += [np.quantile(column, np.linspace(0, 1, 33)), column[[c.argmax() for c in self._columns]]]
            if k in graph.needed_for(self._waves.nodes("phases")):
                turns = np.arange(1, 3 * min(self._all_rows, 2 * _SAMPLE_ROWS)) / (6 * span)
                places += [turns, 2 * np.pi * turns, 1 / turns]
        lower, upper = self._lower[k], self._upper[k]
        if np.isfinite(upper - lower):
            places.append(np.linspace(lower, upper, 33))
        values = np.concatenate([*sizes, -np.concatenate(sizes), *places])
        return np.unique(np.clip(values[np.isfinite(values)], lower, upper))

    def _lowest(self, points: Vector, count: int) -> Vector:
        points, costs = self._projected(points)
        # Guesses on a plateau all cost the same, and one of them is enough.
        order = np.unique(np.log(costs).round(4), return_index=True)[1]
        return points[order[costs[order] < np.inf][:count]]

    def _swept(self, point: Vector, values: dict[int, Vector]) -> Vector:
        for k in [*values] * 2:
            varied = np.tile(point, (len(values[k]) + 1, 1))
            varied[1:, k] = values[k]
            point = np.concatenate([self._lowest(varied, 1), [point]])[0]
        return point

    def polished(self, points: Vector) -> tuple[Vector, Vector]:
        """Levenberg and Marquardt's steps from all the points at once, the linear parameters kept at their best."""
        points, costs = self._projected(points)
        damping = np.full(len(points), 1e-3)
        for _ in range(_POLISHING_STEPS):
            trials, tried = self._projected(points + self._steps(*self._linearized(points), damping))
            is_better, is_moving = tried < costs, np.abs(tried - costs) > _TIE**1.5 * costs
            points[is_better], costs[is_better] = trials[is_better], tried[is_better]
            damping = np.clip(np.where(is_better, damping / 8, damping * 8), _LEAST_DAMPING, 1e13)
            if not (is_moving & (damping < 1e6)).any():
                break
        return points, costs

    def best(self) -> Vector:
        values = {k: self._values(k) for k in self._others}
        guesses = np.ones((max([1, *map(len, values.values())]) + _DRAWS * min(max(len(values) - 1, 0), 6), self._size))
        for k, choices in values.items():
            guesses[:, k] = self._random.permutation(np.resize(self._random.permutation(choices), len(guesses)))
        # From zero, a rational model starts as a polynomial, with no pole among the data.
        points = np.concatenate([self._lowest(guesses, _POLISHED), self._lowest(np.zeros((1, self._size)), 1)])
        if not len(points):
            raise SymoptError(_NO_START)
        for _ in range(min(len(values) - 1, 2)):
            points = np.array([*points, *(self._swept(point, values) for point in points[:_SWEPT])])
            points = self._lowest(self.polished(points)[0], _POLISHED)
        best = self._plainest(self.polished(points)[0]) if values else points[0]
        for k in values:
            # The sign of a width and the whole turns in a phase make no difference to the fit.
            variants = np.tile(best, (5, 1))
            variants[1:, k] = [-best[k], best[k] % np.pi, best[k] % np.pi + np.pi, best[k] % np.pi - np.pi]
            best = self._plainest(variants)
        return best

    def _plainest(self, points: Vector) -> Vector:
        """Of the best fits, the one that people expect: with positive and small parameters."""
        points, costs = self._projected(points)
        tied = points[costs <= costs.min() * (1 + _TIE) + 1e-24 * np.abs(self._columns).max(axis=1).min() ** 2]
        return tied[np.lexsort([np.abs(tied[:, self._others]).sum(axis=1), (tied < 0).sum(axis=1)])[0]]
