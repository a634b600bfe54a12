"""A method followed from many starts in float64, until each has settled, broken down or stopped making progress."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Vector
from symopt.compiler.float_kernel import FloatKernel
from symopt.compiler.iteration import Ends, Iteration
from symopt.compiler.model import Model
from symopt.compiler.native.functions import FAILED, SETTLED, UNFINISHED
from symopt.methods import Formula
from symopt.methods.traced import Traced, Tracer
from symopt.problems import Problem
from symopt.theory.dynamics import grid

_SETTLED = 1e-10
"""A step this short, relative to the iterate, ends an orbit."""
CLOSE = 2.0**-7
"""The farthest that rounding is believed to keep an iterate from a root, relative to it: two digits, as for a run."""
_CRAWL = 1e-4
"""An orbit that is cut off with longer steps than this is not worth a search for a root."""
_ROUND, _LINEAR_ROUND, _MAX_ROUNDS = 200, 2000, 20
"""Unless the steps are limited, an orbit gets another round for as long as each round halves its step."""
_MAX_DISCS = 32
"""Each disc lengthens the kernel, so only those of the roots nearest the region's middle are used."""
_TINY_ROOT = 1e-4
"""A root this much smaller than the unit of length would be known to few digits when its orbits settle."""


@dataclass(frozen=True)
class Stopping:
    """When an orbit ends."""

    round_steps: int
    rounds: int
    middle: tuple[float, ...]
    unit: float
    """What lengths are relative to near the origin."""
    discs: tuple[tuple[tuple[complex, ...], float], ...] = ()
    """Roots, each with the radius within which the residual is rounding error. A step from there could go anywhere."""
    tolerance: float = 0.0
    """An orbit also ends this close to a target of its own."""

    @staticmethod
    def on(axes: grid.Axes, method: Formula, max_steps: int | None) -> Stopping:
        unit = min(1.0, max(float(np.ptp(axis)) for axis in axes))
        middle = tuple(float(axis[0] + axis[-1]) / 2 for axis in axes)
        steps = max_steps or (_LINEAR_ROUND if method.is_linear else _ROUND)
        return Stopping(steps, 1 if max_steps else _MAX_ROUNDS, middle, unit)

    @property
    def max_steps(self) -> int:
        return self.rounds * self.round_steps

    def knowing(self, roots: Sequence[Vector], noise: Sequence[float]) -> Stopping:
        """The rule that suits these roots, given the radius of rounding noise about each."""
        sizes = [float(np.abs(root).max()) for root in roots]
        unit = min([self.unit, *(size for size in sizes if 1e-100 < size < _TINY_ROOT * self.unit)])
        discs = {tuple(root.tolist()): radius for root, radius in zip(roots, noise, strict=True) if radius}
        discs |= dict(self.discs)
        nearest = sorted(discs, key=lambda root: (math.dist(np.array(root).view(float), self.middle), str(root)))
        return dataclasses.replace(self, unit=unit, discs=tuple((root, discs[root]) for root in nearest[:_MAX_DISCS]))


@dataclass(frozen=True)
class Orbits:
    """Where the orbits ended, as one array for each real coordinate, and which of them may be at a root."""

    ends: Sequence[Vector]
    steps: Vector
    is_settled: Vector
    broken: Vector
    """The indices of those whose next step is undefined, though the problem is defined and nearly solved."""
    cut_off: Vector
    """The indices of those that ran out of steps while their steps were short."""


class Stepper:
    """The method as kernels. Its state is the iterate, the memory, and last the squared length of the last step."""

    def __init__(self, model: Model, method: Formula, is_complex: bool, rule: Stopping) -> None:
        self._model, self._method, self._is_complex, self.rule = model, method, is_complex, rule
        f, method = Tracer(model, model.size), method.started_from(method.leading_iterates)
        self._shapes = list(map(np.shape, f.bind(method).initial_state(f, f.inputs)))
        self._state_size = sum(map(math.prod, self._shapes))
        self._width = 1 + is_complex
        self.iteration = Iteration(self._step(), rule.round_steps)

    @staticmethod
    def of(problem: Problem, method: Formula, is_complex: bool, rule: Stopping) -> Stepper:
        """With the kernels that an earlier call has compiled."""
        known: dict[tuple[Formula, bool, Stopping], Stepper] = problem.cached("_steppers", dict)
        key = (method, is_complex, dataclasses.replace(rule, middle=()))
        if key not in known:
            known[key] = Stepper(Model.of(problem), *key)
        return known[key]

    def _advanced(self, f: Tracer) -> Vector:
        return f.flattened(f.bind(self._method).advance(f, f.unflattened(self._shapes)))

    def _step(self) -> FloatKernel:
        rule, size = self.rule, self._model.size
        f = Tracer(self._model, self._state_size + 1 + size * bool(rule.tolerance))
        square = functools.partial(f.squared_norm, is_complex=self._is_complex)
        state, following = f.inputs[: self._state_size], self._advanced(f)
        # A count of steps, or a matrix that is being learnt, need not come to rest.
        is_vector = np.repeat([len(shape) == 1 for shape in self._shapes], list(map(math.prod, self._shapes)))
        length = square((following - state)[is_vector])
        if self._model.domain != "residual" and not self._is_complex:
            # A gradient may be finite where its objective is undefined. A condition is NaN there, and spoils the step.
            (value,) = f.evaluate(self._model.domain, state[:size])
            length = length * value.apply("equal", value)
        settled = length.apply("less", (square(state[:size]) + f.number(rule.unit**2)) * f.number(_SETTLED**2))
        discs = [(np.array(list(map(f.number, root))), radius) for root, radius in rule.discs]
        for centre, radius in discs + [(f.inputs[-size:], rule.tolerance)] * bool(rule.tolerance):
            settled = settled.apply("either", square(following[:size] - centre).apply("less", f.number(radius**2)))
        return f.kernel([*following, length, settled], self._is_complex)

    @functools.cached_property
    def _first_state(self) -> FloatKernel:
        f = Tracer(self._model, self._model.size)
        return f.kernel(f.flattened(f.bind(self._method).initial_state(f, f.inputs)), self._is_complex)

    @functools.cached_property
    def _inner_points(self) -> FloatKernel:
        """For each point at which a step evaluates the problem: it, its residual and Newton's correction there."""
        f = Tracer(self._model, self._state_size)
        size = self._model.size
        self._advanced(f)
        # The memory's points were reached before the iterate.
        earlier = {tuple(entry.node for entry in np.ravel(part)) for part in f.unflattened(self._shapes)[1:]}
        outputs: list[Traced] = []
        for x in [f.inputs[:size], *(x for nodes, x in f.visited.items() if nodes not in earlier)]:
            outputs += [*x, *f(x), *f.solve(f.jacobian(x), f(x))]
        return f.kernel(outputs, self._is_complex)

    def _numbers(self, parts: Sequence[Vector]) -> list[Vector]:
        return list(np.stack(parts, axis=1).view(complex).T) if self._is_complex else list(parts)

    def __call__(self, starts: list[Vector], targets: Sequence[Vector] = ()) -> Orbits:
        count, state = len(starts[0]), starts
        if self._method.memory:
            first = self._first_state
            state = list(first.real_parts(list(first.on_batch(self._numbers(starts), count))))
        ends = self.iteration([*state, *[np.full(count, np.inf)] * self._width, *targets])
        points, is_settled = ends.states[: len(starts)], ends.endings == SETTLED
        if is_settled.all():
            return Orbits(points, ends.steps, is_settled, np.empty(0, int), np.empty(0, int))
        self._go_on(ends, targets)
        unfinished = np.flatnonzero(ends.endings == UNFINISHED)
        scale = np.max([np.abs(part[unfinished]) for part in points], axis=0) + self.rule.unit
        cut_off = unfinished[np.sqrt(ends.states[-self._width][unfinished]) < _CRAWL * scale]
        return Orbits(points, ends.steps, ends.endings == SETTLED, self._broken(ends), cut_off)

    def _go_on(self, ends: Ends, targets: Sequence[Vector]) -> None:
        """Continue the orbits that only native division could not take, and those that are still getting somewhere."""

        def resume(chosen: Vector, is_portable: bool) -> None:
            if len(chosen):
                state = [part[chosen] for part in (*ends.states, *targets)]
                more = self.iteration.portable(state) if is_portable else self.iteration(state)
                for part, further in zip(ends.states, more.states, strict=True):
                    part[chosen] = further
                total = ends.steps[chosen] + more.steps.astype(int)
                ends.endings[chosen] = np.where(total > self.rule.max_steps, UNFINISHED, more.endings)
                ends.steps[chosen] = np.minimum(total, self.rule.max_steps)

        if self._is_complex:
            resume(np.flatnonzero(ends.endings == FAILED), is_portable=True)
        going, squares = np.flatnonzero(ends.endings == UNFINISHED), ends.states[-self._width]
        for _ in range(self.rule.rounds - 1):
            before = squares[going]
            resume(going, is_portable=False)
            going = going[(ends.endings[going] == UNFINISHED) & (squares[going] < before / 4)]

    def _broken(self, ends: Ends) -> Vector:
        """The failed orbits whose last step began, or passed, close to a root. Each ends at the last such point.

        A step of high order reaches the root before it is complete, and then divides 0 by 0.
        """
        failed = np.flatnonzero(ends.endings == FAILED)
        if not len(failed):
            return failed
        kernel, size = self._inner_points, self._model.size
        slots = kernel.on_arrays(self._numbers([part[failed] for part in ends.states[: -self._width]]))
        outputs = np.array([np.broadcast_to(slots[slot], failed.shape) for slot in kernel.tape.body.outputs])
        is_close, is_inside = np.zeros(len(failed), bool), np.ones(len(failed), bool)
        with np.errstate(all="ignore"):
            for x, residual, correction in outputs.reshape(-1, 3, size, len(failed)):
                is_finite = np.isfinite(x).all(axis=0)
                is_inside &= ~is_finite | np.isfinite(residual).all(axis=0)
                reach = CLOSE * (np.abs(x).max(axis=0) + self.rule.unit)
                passes = is_finite & ((np.abs(correction).max(axis=0) < reach) | ~residual.any(axis=0))
                is_close |= passes
                for part, coordinate in zip(ends.states, kernel.real_parts(list(x)), strict=False):
                    part[failed[passes]] = coordinate[passes]
        ends.steps[failed[is_close]] += 1
        return failed[is_close & is_inside]
