"""Long float64 runs of a formula, many steps at a time.

While every step is shorter than the one before, and far from the rounding floor, no monitor has anything to say. Such a
stretch is computed by one kernel that takes several steps a call, with the same operations in the same order.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp

from symopt.arithmetic import Float64, Vector
from symopt.compiler.float_kernel import PointFunction
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.methods import has_map
from symopt.methods.base import Formula
from symopt.methods.traced import Tracer
from symopt.solving.course import Course
from symopt.solving.trail import Visit

_FIRST_STRIDE = 1000
"""A shorter run is not worth a kernel."""
_MOST_VARIABLES = 40
_KERNEL_SIZE, _MOST_UNROLLED = 200, 16
_LONGEST, _LONGEST_UNKEPT = 50_000, 300
"""Steps in one stride. Without history it is short, so that memory stays flat."""
_TAIL = 40
"""The last steps of a stretch are taken singly, which fills the trail again."""
_SHRINKS = 1e-8
"""In log₂: ten times what the check for cycles counts as shorter."""
_ABOVE_FLOOR = 12
_MOST_GROWTH = 50


def can_stride(course: Course) -> bool:
    method, settings, model = course.method, course.settings, course.oracle.model
    return (
        has_map(method)
        and not method.memory
        and not method.takes_constraints
        and not any(isinstance(value, sp.MatrixBase) for value in method.options.values())
        and isinstance(course.arithmetic, Float64)
        and not (course.arithmetic.is_complex or model.has_rows or model.size > _MOST_VARIABLES)
        and not (settings.callback or settings.is_recording or settings.stop != "step")
    )


def in_strides(course: Course, iterates: Iterator[Vector], room: Callable[[], float]) -> Iterator[Vector]:
    """The iterates that the monitors must see. Those between are added to the course unseen."""
    oracle, due = course.oracle, _FIRST_STRIDE
    while True:
        yield from itertools.islice(iterates, due - course.steps - 1)
        before = Counter(oracle.evaluations)
        yield next(iterates)
        each, steps = Counter(oracle.evaluations) - before, course.steps
        is_hemmed_in = room() < 2 * _TAIL
        has_strode = not is_hemmed_in and _stride(course, room())
        if has_strode:
            iterates = oracle.method.iterates(oracle, course.trail.last.x)
            for part, count in each.items():
                oracle.evaluations[part] += count * (course.steps - steps)
        due = course.steps + (_TAIL if has_strode or is_hemmed_in else steps // 2)


def _stride(course: Course, room: float) -> bool:
    """Add the uneventful steps among the next `room` to the course. Returns whether there were any."""
    points = _orbit(course, int(min(room, _LONGEST if course.settings.history else _LONGEST_UNKEPT, 3 * course.steps)))
    sizes, lengths = (np.log2(np.linalg.norm(rows, axis=1)) for rows in (points[1:], np.diff(points, axis=0)))
    taken = _uneventful(course, sizes, lengths) - _TAIL
    if taken <= 0:
        return False
    if course.settings.history:
        course.history.extend(points[1 : taken + 1])
    rising = -lengths[:taken]
    while (index := int(rising.searchsorted(1 - course.halved_length))) < taken:
        course.halved_length, course.halved_at = float(lengths[index]), course.steps + index + 1
    course.steps += taken
    course.trail.unit = max(course.trail.unit, min(0.0, float(sizes[:taken].max())))
    course.trail.add(Visit(points[taken].copy(), float(sizes[taken - 1]), float(lengths[taken - 1])))
    return True


def _uneventful(course: Course, sizes: Vector, lengths: Vector) -> int:
    trail, tolerance = course.trail, course.settings.log2_tol
    is_quiet = (
        (np.diff(lengths, prepend=course.shortest) < -_SHRINKS)
        & (lengths > np.maximum.accumulate(np.maximum(sizes, trail.unit)) + _ABOVE_FLOOR - 53)
        & (lengths > (-math.inf if tolerance is None else tolerance + _SHRINKS))
        & (sizes < trail.first_size + _MOST_GROWTH)
    )
    return len(is_quiet) if is_quiet.all() else int(is_quiet.argmin())


def _orbit(course: Course, count: int) -> Vector:
    """The last iterate and up to `count` more, one in a row, as far as the problem is defined."""
    model, method, size = course.oracle.model, course.oracle.method, course.oracle.model.size
    assert isinstance(course.method, Formula)
    names = [name for name, value in course.method.options.items() if isinstance(value, sp.Basic)]
    kernels = model.problem.cached("_strides", dict)
    if course.method not in kernels:
        kernels[course.method] = _unrolled(model, course.method, names)
    function, steps = kernels[course.method]
    state = np.array([*course.trail.last.x, *(method.options[name] for name in names)], float)
    blocks, end = [course.trail.last.x], steps * size
    for _ in range(count // steps):
        outputs, is_finite = function(state)
        if not is_finite:
            break
        blocks.append(outputs[:end])
        state[:size] = outputs[end - size : end]
    return np.concatenate(blocks).reshape(-1, size)


def _unrolled(model: Model, method: Formula, names: list[str]) -> tuple[PointFunction, int]:
    """From an iterate and the options to the next iterates, and then what shows each to be in the domain.

    The options are inputs, since constants would be folded together and round differently.
    """
    tracer = Tracer(model, model.size + len(names))
    x, bound = tracer.inputs[: model.size], method.mapped(lambda name, _: tracer.inputs[model.size + names.index(name)])
    iterates: list[Vector] = []
    while len(iterates) < _MOST_UNROLLED and (not iterates or len(tracer.graph.operations) < _KERNEL_SIZE):
        (x,) = bound.advance(tracer, (x,))
        iterates.append(x)
    outputs = [*iterates, *(tracer.evaluate(model.domain, x) for x in iterates)]
    kernel = Kernel(tracer.graph, [entry.node for vector in outputs for entry in vector])
    return PointFunction(kernel.in_float64(False), eager=True), len(iterates)
