"""The signs that a series takes arbitrarily close to the origin, found along curves that its Newton polygon suggests.

Along xᵢ = cᵢ·t^wᵢ the terms of least weight outgrow all others, so the series has the sign that they have at c. If
that is one sign for every c, the series is definite. Where they vanish, the curve is only the start of a better one,
and the same question is asked about the series around that curve. In two variables this is Puiseux's method.

The weights are read off in coordinates that straighten the bent valleys. Those are the hypersurfaces of maximal
contact, as in the weighted blow-ups of Abramovich, Temkin and Włodarczyk.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

from flint import arb, arb_poly, ctx

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.verification.boxes import Box, BoxSearch
from symopt.verification.series import Powers, Series, monomial, replaced, sign_of

Point: TypeAlias = Sequence[Ball]
Path: TypeAlias = Callable[[Ball], Point]
"""A curve that reaches the point as its positive parameter falls to zero."""

_MOST_LINES = 120
"""Enough for every line through the points with entries 0 and ±1, in up to four variables."""
_MOST_ZEROS = 8
"""In two variables the zeros followed are rays, and each costs a factor of the degree. In more they are samples."""
_DEEPEST = 4
"""Each level at least halves the multiplicity of a branch, so these serve orders up to 16."""
_SHORT_WAY = 2.0**-10
_MOST_BOXES = 400
"""For one face. A form that needs more is all but zero somewhere."""
_ROOT_COST = 40
"""What finding a root costs, in products of coefficients."""


@dataclass(frozen=True)
class Behaviour:
    """What is known of f − f(x*) close to x*."""

    paths: dict[int, Path] = field(default_factory=dict)
    """For each sign that it is known to take, a curve along which it does."""
    keeps: int | None = None
    """1 if it is nowhere negative, and −1 if it is nowhere positive."""
    is_strict: bool = False
    """Whether it is also known to be zero at x* alone."""

    def mapped(self, change: Callable[[Point], Point]) -> Behaviour:
        def through(path: Path) -> Path:
            return lambda t: change(path(t))

        return Behaviour({sign: through(path) for sign, path in self.paths.items()}, self.keeps, self.is_strict)

    @property
    def is_settled(self) -> bool:
        return self.keeps is not None or len(self.paths) == 2


def behaviour_of(series: Series, depth: int = 0) -> Behaviour:
    """Of a series without a constant term."""
    if not series.terms or depth > _DEEPEST:
        return Behaviour()
    series, weights, shifts = _straightened(series)

    def unshifted(point: Point) -> Point:
        moved = list(point)
        for index, shift in reversed(shifts):
            moved[index] += shift.at(moved)
        return moved

    return _by_leading_terms(series, weights, depth).mapped(unshifted)


def _straightened(series: Series) -> tuple[Series, Powers, list[tuple[int, Series]]]:
    """The series in coordinates that suit it, their weights, and what was added to each coordinate in turn.

    Each variable in turn gets the least weight that leaves no term below weight 1.
    """
    weights: dict[int, Fraction] = {}
    shifts, least = [], Fraction(1, series.order)
    while free := [index for index in range(series.size) if index not in weights]:
        needs = [
            ((1 - sum(weight * powers[index] for index, weight in weights.items())) / Fraction(degree), powers)
            for powers in series.terms
            if (degree := sum(powers[index] for index in free))
        ]
        need, powers = max(needs, default=(least, ()))
        if need < least or not powers:
            # The terms that are not known must stay above weight 1.
            weights |= dict.fromkeys(free, least)
            break
        index = max(free, key=powers.__getitem__)
        weights[index] = need
        if (shift := _contact(series, powers, index)).terms:
            series = series.substituted(index, Series.variables(series.size, series.order, series.work)[index] + shift)
            shifts.append((index, shift))
    scale = math.lcm(*(weight.denominator for weight in weights.values()))
    whole = [int(weights[index] * scale) for index in range(series.size)]
    return series, tuple(weight // math.gcd(*whole) for weight in whole), shifts


def _contact(series: Series, powers: Powers, index: int) -> Series:
    """The variable as a polynomial in the others, where the derivative vanishes that leaves just it of a term."""
    slope = series
    for variable, power in enumerate(replaced(powers, index, powers[index] - 1)):
        for _ in range(power):
            slope = slope.derivative(variable)
    # Terms of a higher degree than this would not change the leading terms.
    slope = slope.change.up_to(min(slope.order, series.order // series.lowest_degree + 1))
    gain, shift = slope.derivative(index).value, slope.like({})
    for _ in range(slope.order):
        if not (misfit := slope.substituted(index, shift)).terms:
            break
        shift -= misfit.scaled(1 / gain)
    return shift.up_to(series.order)


def _weight(powers: Powers, weights: Powers) -> int:
    return sum(map(operator.mul, powers, weights))


def _along(weights: Powers, direction: Point, t: Ball) -> Point:
    return [entry * monomial([t], (weight,)) for entry, weight in zip(direction, weights, strict=True)]


def _by_leading_terms(series: Series, weights: Powers, depth: int) -> Behaviour:
    degree = min(_weight(powers, weights) for powers in series.terms)
    if degree >= (series.order + 1) * min(weights):
        return Behaviour()
    form = series.like({powers: c for powers, c in series.terms.items() if _weight(powers, weights) == degree})
    directions: dict[int, Point] = {}
    zeros: list[Point] = []
    is_plain = _is_sum_of_even_powers(form)
    for direction in _telling_directions(form):
        if sign := sign_of(form.at(direction)):
            known = directions.get(sign, direction)
            directions[sign] = max(known, direction, key=lambda c: _height(series, weights, c).mid() * sign)
        else:
            zeros.append(direction)
        if (len(directions) == 2 and series.size > 2) or (is_plain and directions):
            break
    is_exhaustive = series.size <= 2 or is_plain
    if len(directions) == 1 and not is_exhaustive and not zeros:
        is_exhaustive = all(_search_face(form, axis, side, directions) for axis in range(form.size) for side in (1, -1))
    paths: dict[int, Path] = {sign: functools.partial(_along, weights, c) for sign, c in directions.items()}
    kept = set(paths) if is_exhaustive else set()
    for zero in zeros[:_MOST_ZEROS]:
        if len(paths) == 2:
            break
        around = _around_curve(series, weights, degree, zero, depth)
        paths, kept = around.paths | paths, kept & {around.keeps}
    if len(paths) == 1 and kept and len(zeros) <= _MOST_ZEROS:
        return Behaviour(paths, kept.pop(), is_strict=True)
    return Behaviour(paths)


def _height(series: Series, weights: Powers, direction: Point) -> Ball:
    """The value a short way along a curve, by which a run is sent down the steepest."""
    reach = max(balls.log2(entry) / weight for entry, weight in zip(direction, weights, strict=True))
    series.work.spend(len(series.terms))
    return series.at(_along(weights, direction, _SHORT_WAY * arb(2) ** -reach))


def _is_sum_of_even_powers(form: Series) -> bool:
    """Whether all terms are squares with one sign, and each variable has a term of its own."""
    alone = {powers.index(sum(powers)) for powers in form.terms if max(powers) == sum(powers)}
    are_squares = not any(power % 2 for powers in form.terms for power in powers)
    return are_squares and len(alone) == form.size and len(set(map(sign_of, form.terms.values()))) == 1


def _telling_directions(form: Series) -> Iterator[Point]:
    """The axes, and the turning points of the form on lines beside them. In two variables these show everything."""
    size = form.size
    for axis, side in itertools.product(range(size), (1, -1)):
        yield [arb(side * (index == axis)) for index in range(size)]
    lines = (
        (axis, [*others[:axis], 0, *others[axis:]])
        for others in itertools.product((1, -1, 0), repeat=size - 1)
        for axis in range(size if size > 2 else 1)
        if any(others)
    )
    for axis, through in itertools.islice(lines, _MOST_LINES):
        form.work.spend(len(form.terms))
        point, coefficients = list(map(arb, through)), [arb(0)] * (form.order + 1)
        for powers, c in form.terms.items():
            coefficients[powers[axis]] += c * monomial(point, replaced(powers, axis, 0))
        line = arb_poly([c if sign_of(c) else 0 for c in coefficients])
        far = _root_bound(line)
        for x in (*_real_roots(line.derivative(), form), -far, far):
            if size > 2 or sign_of(x):
                yield [*point[:axis], x, *point[axis + 1 :]]


def _root_bound(polynomial: arb_poly) -> Ball:
    """Twice Fujiwara's bound, as a power of two."""
    *lower, leading = polynomial.coeffs() or [arb(1)]
    sizes = (balls.log2(c / leading) / (len(lower) - power) for power, c in enumerate(lower) if not c.is_zero())
    return balls.power_of_two(max(sizes, default=0) + 2)


def _real_roots(polynomial: arb_poly, owner: Series) -> list[Ball]:
    """By Rolle's theorem: a turning point where the value is zero, or one root between two that differ in sign."""
    if polynomial.degree() < 1:
        return []
    slope, far = polynomial.derivative(), _root_bound(polynomial)
    owner.work.spend(polynomial.degree())
    marks = [(x, sign_of(polynomial(x))) for x in (-far, *_real_roots(slope, owner), far)]
    roots = []
    for (low, before), (high, after) in itertools.pairwise(marks):
        if before * after < 0:
            owner.work.spend(_ROOT_COST)
            roots.append(_root_between(polynomial * after, slope, low.mid(), high.mid()))
        elif not after:
            roots.append(high)
    return roots


def _root_between(rising: arb_poly, slope: arb_poly, low: Ball, high: Ball) -> Ball:
    """By Newton's method, with a bisection in place of each step that leaves the bracket."""
    x = arb(0) if low < 0 < high else ((low + high) / 2).mid()
    for _ in range(ctx.prec):
        value = rising(x)
        step = value / slope(x)
        if value.contains(0) or balls.log2(step) < balls.log2(x) - ctx.prec + 4:
            break
        low, high = (low, x) if value > 0 else (x, high)
        x = following if low < (following := (x - step).mid()) < high else ((low + high) / 2).mid()
    return balls.widened(x, (2 * rising(x) / slope(x)).abs_upper())


def _search_face(form: Series, axis: int, side: int, directions: dict[int, Point]) -> bool:
    """Whether the form keeps its one known sign on a face of a cube. A point with the other sign is recorded."""
    (sign,) = directions
    slopes = [form.derivative(index) for index in range(form.size)]

    def on_face(point: Point) -> Point:
        return [*point[:axis], arb(side), *point[axis:]]

    def lower_bound(part: Box) -> Ball:
        form.work.spend(len(form.terms) * form.size)
        box, middle = on_face(part.balls), on_face(part.middle)
        change = sum(slope.at(box) * (x - m) for slope, x, m in zip(slopes, box, middle, strict=True))
        return ((form.at(middle) + change) * sign).lower()

    search = BoxSearch(Box([(arb(-1), arb(1))] * (form.size - 1)), _MOST_BOXES, lower_bound)
    for part in search:
        if form.at(on_face(part.middle)) * sign < 0:
            directions[-sign] = on_face(part.middle)
            break
        search.split(part)
        if search.least_rank > 0:
            return True
    return False


def _around_curve(series: Series, weights: Powers, degree: int, direction: Point, depth: int) -> Behaviour:
    """Put xᵢ = (cᵢ + uᵢ)·t^wᵢ and divide by t^degree. The largest cᵢ stays fixed, and t takes the place of its uᵢ."""
    fixed = max(range(series.size), key=lambda index: balls.log2(direction[index]))
    order = min(series.order, (series.order + 1) * min(weights) - degree - 1)
    if order < 1 or degree % 2:
        return Behaviour()
    variables = Series.variables(series.size, order, series.work)
    t = variables[fixed]

    @functools.cache
    def factor(index: int, power: int) -> Series:
        base = t.number(direction[index])
        return (base if index == fixed else base + variables[index]) ** power

    blown_up = t.like({})
    for powers, c in series.terms.items():
        if (excess := _weight(powers, weights) - degree) <= order:
            blown_up += math.prod(itertools.starmap(factor, enumerate(powers)), start=(t**excess).scaled(c))

    def blown_down(point: Point) -> Point:
        moved = [c if index == fixed else c + u for index, (c, u) in enumerate(zip(direction, point, strict=True))]
        # A path on which t stays zero has found the sign in the leading terms, and any far smaller t shows it.
        far_smaller = balls.power_of_two(order * balls.magnitude(point))
        return _along(weights, moved, far_smaller if point[fixed].is_zero() else point[fixed])

    return behaviour_of(blown_up.change, depth + 1).mapped(blown_down)
