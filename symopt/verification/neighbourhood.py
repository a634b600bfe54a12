"""What an objective does close to a stationary point whose Hessian is singular, or does not exist.

By the splitting lemma, f is the Hessian's regular part plus a function of the flat directions alone: f along the floor
of the valley. That function's Taylor series decides, if anything of finite order does.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from flint import arb, arb_mat, ctx

from symopt.arithmetic import balls, elimination
from symopt.arithmetic.balls import Ball, Balls
from symopt.verification import monotony
from symopt.verification.newton_polygon import Behaviour, Path, Point, behaviour_of
from symopt.verification.series import NoSeries, OutOfWork, Series, Work, expand
from symopt.verification.system import System

_ORDERS = (4, 8, 12, 16, 24, 32, 48, 64)
_WORK = 200_000
"""Products of coefficients: about a second, which only a point that stays unsettled takes."""
_LEVEL_ORDER, _LEVEL_WORK = 4, 40_000
"""What is left once the floor has been level to this order. It is then most likely a whole curve of minima."""
_MOST_FLAT = 6
"""A series in more variables is too long, and only curves are tried."""
_CURVE_ORDER = 12
_CURVE_WORK = 20_000
_CURVE_WEIGHTS = (1, 2, 3)
_RANDOM_LINES = 12
_CORRECTIONS = 4
_TOUCHING, _NO_SLOPE = arb((1, -1000)), arb((1, -90))
"""A slope counts as tending to zero if it is below the second over a step of the first, as that of |x|^1.1 is."""
_MOST_SLOPES = 500
_KINK_SHARE, _JUMP_SHARE = 0.5, 0.999
"""What a slope, or a change of f, must keep of its size over a far shorter step to count as not tending to zero."""


def behaviour_in(valley: Valley) -> Behaviour:
    """At the current precision."""
    found = Behaviour(valley.steep_paths)
    if valley.is_smooth and not valley.free and len(found.paths) == 1:
        return Behaviour(found.paths, min(found.paths), is_strict=True)
    if valley.is_smooth and len(valley.free) <= _MOST_FLAT and not found.is_settled:
        found = _by_series(valley)
    return found if found.is_settled else _by_curves(valley, found)


def _changes(system: System, point: Balls, step: Ball, unit: Ball) -> Iterator[Ball]:
    """The sizes of the changes of f over a step along each of the curves that find the sides of a kink."""
    level = system.at_solution(point)[0]
    for curve in itertools.islice(_curves(len(point)), _MOST_SLOPES):
        offset = balls.array(factor * step**power * unit for factor, power in curve)
        yield abs(system.at_solution(point + offset)[0] - level)


def slope_vanishes(system: System, point: Balls) -> bool:
    """Whether the difference quotients of f tend to zero."""
    return all(change < _NO_SLOPE * _TOUCHING for change in _changes(system, point, _TOUCHING, arb(1)))


def break_at(system: System, point: Balls, step: Ball, unit: Ball) -> Literal["jump", "kink"] | None:
    """What is seen between a step and its square, in these units. A switch such as that of |x|³ is neither."""
    pairs = list(zip(*(_changes(system, point, length, unit) for length in (step, step**2)), strict=True))
    if any(near > far * _JUMP_SHARE for far, near in pairs):
        return "jump"
    return "kink" if any(near > far * step * _KINK_SHARE for far, near in pairs) else None


class Valley:
    """The surroundings of a point in tiny balls, whose floor is where f is stationary in the curved variables."""

    def __init__(self, system: System, point: Balls) -> None:
        self.system, self.point = system, point
        self.value = system.model.kernel("value").on_balls
        self.free = list(range(len(point)))
        self.steep_paths: dict[int, Path] = {}
        try:
            # Exactly on a kink a formula has a derivative of sorts, so smoothness is checked on a ball.
            system.linearize(system.box(point, -ctx.prec))
            self._hessian = system.dense(system.linearize(point)[1])
        except ArithmeticError:
            self.is_smooth = False
        else:
            self.is_smooth, directions = True, elimination.inertia(self._hessian)
            self.free = _independent_entries(directions.flat)
            for sign, curved in ((1, directions.positive), (-1, directions.negative)):
                if curved:
                    self.steep_paths[sign] = functools.partial(self._on_line, curved[0])
        self._bound = [index for index in range(len(point)) if index not in self.free]

    def _on_line(self, direction: Balls, t: Ball) -> Point:
        return list(self.point + direction * (t * balls.power_of_two(-balls.magnitude(direction))))

    @functools.cached_property
    def _inverse(self) -> arb_mat:
        return arb_mat(self._hessian[np.ix_(self._bound, self._bound)].tolist()).inv()

    def floor(self, offsets: Sequence[Series]) -> list[Series]:
        """All the variables, given the offsets of the free ones. Each chord step gains an order, and so two in f."""
        some = offsets[0]
        x = [some.number(entry) for entry in self.point]
        for index, offset in zip(self.free, offsets, strict=True):
            x[index] += offset
        for _ in range(some.order // 2 if self._bound else 0):
            gradient = expand(
                self.system.model.kernel("residual").on_balls, [each.up_to(some.order // 2) for each in x]
            )
            powers = sorted({k for index in self._bound for k in gradient[index].change.terms})
            if not powers:
                break
            steps = self._inverse * arb_mat([[gradient[i].terms.get(k, 0) for k in powers] for i in self._bound])
            for index, step in zip(self._bound, steps.tolist(), strict=True):
                x[index] -= some.like(dict(zip(powers, step, strict=True)))
        return x

    def probes(self, distance: Ball) -> Iterator[Point]:
        """Points on the floor that lie in straight lines from the point, as far as the free variables go."""
        size = len(self.free)
        for line in itertools.islice(_curves(size), 2 * (size + _RANDOM_LINES)):
            x = balls.midpoints(self.point)
            x[self.free] += balls.array(distance * factor for factor, _ in line)
            with contextlib.suppress(ZeroDivisionError):
                for _ in range(_CORRECTIONS if self._bound else 0):
                    step = self._inverse * arb_mat(
                        [[slope] for slope in self.system.evaluate(x, "residual")[self._bound]]
                    )
                    x = x.copy()
                    x[self._bound] = balls.midpoints(x[self._bound] - balls.array(step.entries()))
            yield list(x)


def _independent_entries(vectors: list[Balls]) -> list[int]:
    """As many places as there are vectors, in which these are independent."""
    places = []
    while vectors:
        first, *rest = vectors
        places.append(place := int(np.argmax([balls.log2(entry) for entry in first])))
        vectors = [balls.midpoints(other - first * (other[place] / first[place])) for other in rest]
    return sorted(places)


def _values_at(x: Sequence[Series], offsets: Point) -> Point:
    return [entry.at(offsets) for entry in x]


def _on_curve(x: Sequence[Series], t: Ball) -> Point:
    return _values_at(x, [t])


def _by_series(valley: Valley) -> Behaviour:
    work, paths = Work(_WORK), valley.steep_paths
    with contextlib.suppress(ArithmeticError, OutOfWork):
        for order in _ORDERS:
            x = valley.floor(Series.variables(len(valley.free), order, work))
            (height,) = expand(valley.value, x)
            if order >= _LEVEL_ORDER and not height.change.terms:
                work.cut_to(_LEVEL_WORK)
            found = behaviour_of(height.change).mapped(functools.partial(_values_at, x))
            paths = found.paths | paths
            if len(paths) == 2 or found.is_settled:
                return Behaviour(paths) if len(paths) == 2 else found
    return Behaviour(paths)


def _by_curves(valley: Valley, known: Behaviour) -> Behaviour:
    """Along single curves, on which a kink has a side. In one variable the two that there are settle the matter."""
    (t,) = Series.variables(1, _CURVE_ORDER, Work(_CURVE_WORK))
    paths, signs = dict(known.paths), []
    with contextlib.suppress(OutOfWork):
        for curve in _curves(len(valley.free)):
            with contextlib.suppress(ArithmeticError):
                x = valley.floor([(t**power).scaled(arb(factor)) for factor, power in curve])
                signs.append(sign := _sign_along(valley, x))
                paths.setdefault(sign, functools.partial(_on_curve, x))
            if len(paths) == 2:
                break
    if len(valley.point) == 1 and len(signs) == 2 and len(paths) == 1:
        return Behaviour(paths, signs[0], is_strict=True)
    return Behaviour(paths, monotony.kept_sign(valley.value, list(valley.point)))


def _sign_along(valley: Valley, x: list[Series]) -> int:
    try:
        (height,) = expand(valley.value, x, is_ray=True)
        return (height - height.number(valley.system.at_solution(valley.point)[0])).side(is_ray=True)
    except NoSeries:
        moves = [monotony.Signs({entry.change.side(is_ray=True) if entry.change.terms else 0}) for entry in x]
        found = monotony.changes(valley.value, list(valley.point), moves)
        if found not in ({1}, {-1}):
            raise
        return min(found)


def _curves(size: int) -> Iterator[list[tuple[float, int]]]:
    """Each variable as a factor and a power of the parameter: axes, random lines, and cusps in each plane."""
    for axis, side in itertools.product(range(size), (1, -1)):
        yield [(side * (index == axis), 1) for index in range(size)]
    for line in np.random.default_rng(0).standard_normal((_RANDOM_LINES * (size > 1), size)).tolist():
        yield from ([(side * entry, 1) for entry in line] for side in (1, -1))
    for (a, b), weight in itertools.product(itertools.permutations(range(size), 2), _CURVE_WEIGHTS):
        for first, second in itertools.product((1, -1), repeat=2):
            yield [(first, weight) if index == a else (second * (index == b), 1) for index in range(size)]
