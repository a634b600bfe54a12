"""Points spread over a region, however thin or far off it is, among which to look for a witness."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.intervals import LINE
from symopt.algebra.signs import NOT_ZERO
from symopt.arithmetic import Vector, balls
from symopt.problems import Objective, calculus
from symopt.theory.stationary import given, search
from symopt.theory.stationary.equations import real_solutions
from symopt.theory.stationary.place import Point, enclose, kernel_of
from symopt.theory.stationary.region import Region

LARGEST_SYMBOLIC = 2000
_SAMPLES = 400
_SCALES = (2.0, 10.0, 0.1, 1e3, 1e-4, 1e6)


def samples_in(region: Region) -> Vector:
    """Simple points first, since a witness is to be checked by hand. With symbols, some may lie outside the domain."""
    return _in_domain(region, _candidates(region))


def inner_point(region: Region) -> Point | None:
    """A simple point at which every condition holds strictly."""
    samples = samples_in(region)
    points = (point for sample in samples[:_SAMPLES] for point in dict.fromkeys(roundings(sample)))
    return next((point for point in points if region.contains(point, strictly=True)), None)


def roundings(vector: Vector) -> Iterator[Point]:
    """Ever closer fractions."""
    for largest in (1, 2, 10, 1000, 10**6, 10**18):
        yield tuple(sp.Rational(Fraction(entry).limit_denominator(largest)) for entry in vector.tolist())


def _candidates(region: Region) -> Vector:
    objective, box, count = region.objective, region.box, len(region.variables)
    grid = itertools.islice(itertools.product((0, 1, -1, 2, 0.5, -2), repeat=count), 216)
    simple = np.array(sorted(grid, key=lambda point: sum(abs(x) + (x % 1) * 4 for x in point)), float)
    cube = search.spread(max(16, _SAMPLES // max(1, count * count // 25)), count)
    if count == 1 and not objective.statement.symbols:
        simple = np.vstack([simple, _between_inflections(objective)])
    if region.domain:
        simple = np.vstack([simple, _within_stretches(region, cube), _within_planes(region, cube)])
    if box is None:
        return np.vstack([simple, *((2 * cube - 1) * scale for scale in _SCALES), cube * 2])
    low, high = given.float_ends(box)
    points = np.vstack([simple, low + (high - low) * np.vstack([cube, cube**8, 1 - cube**8])])
    return np.asarray(points[((low < points) & (points < high)).all(axis=1)])


def _between_inflections(objective: Objective) -> Vector:
    """In one variable, a point in each interval between the zeros of f″, however narrow it is."""
    is_small = size(objective.expr) <= LARGEST_SYMBOLIC
    zeros = real_solutions(list(objective.residual_jacobian), objective.variables) if is_small else None
    with balls.precision(64):
        ends = sorted(float(enclose(zero)) for (zero,) in (zeros.points if zeros else []))
    ends = [ends[0] - 2 - abs(ends[0]), *ends, ends[-1] + 2 + abs(ends[-1])] if ends else []
    return np.array([a / 2 + b / 2 for a, b in itertools.pairwise(ends)]).reshape(-1, 1)


def _within_stretches(region: Region, cube: Vector) -> Vector:
    """Points that meet the conditions on single variables, however narrow or far off their intervals are."""
    columns = []
    for x, shares in zip(region.variables, np.vstack([np.full(cube.shape[1], 0.5), cube]).T, strict=True):
        is_bounded = any(condition.expression.free_symbols == {x} for condition in region.domain)
        stretch = (region.stretch(x) if is_bounded else None) or [LINE]
        ends = np.array([[float(end.value) for end in interval.ends] for interval in stretch])
        low, high = np.resize(ends, (len(shares), 2)).T
        with np.errstate(all="ignore"):
            odds = shares / (1 - shares)
            above = np.where(np.isfinite(high), low + (high - low) * shares, low + odds)
            columns.append(np.where(np.isfinite(low), above, np.where(np.isfinite(high), high - odds, np.log(odds))))
    points = np.array(columns).T
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _within_planes(region: Region, cube: Vector) -> Vector:
    """Points of the largest small cube that meets the linear conditions, in case they leave only a thin slab."""
    variables = region.variables
    planes = [
        (1 if 1 in c.allowed else -1) * c.expression
        for c in region.conditions
        if not c.allowed >= NOT_ZERO
        and calculus.degree(c.expression, variables) == 1
        and c.expression.free_symbols <= {*variables}
    ]
    if all(len(plane.free_symbols) == 1 for plane in planes):
        return cube[:0]
    from scipy.optimize import linprog

    normals = np.array([calculus.partials(plane, variables) for plane in planes], float)
    offsets = np.array([plane.xreplace(dict.fromkeys(variables, sp.S.Zero)) for plane in planes], float)
    rows = np.column_stack([-normals, np.abs(normals).sum(axis=1)])
    if not (np.isfinite(rows).all() and np.isfinite(offsets).all()):
        return cube[:0]
    best = linprog([0] * len(variables) + [-1], rows, offsets, bounds=[(None, None)] * len(variables) + [(0, 1)]).x
    return cube[:0] if best is None else np.asarray(best[:-1] + best[-1] * (2 * cube - 1))


def _in_domain(region: Region, samples: Vector) -> Vector:
    """As far as floats tell, so that points outside it do not crowd out those that can be witnesses."""
    known = {symbol for variable in region.variables for symbol in variable.free_symbols}
    if not (needs := [c for c in region.domain if c.expression.free_symbols <= known]):
        return samples
    margins = kernel_of(tuple(c.expression for c in needs), region.variables)
    with balls.precision(64):
        found = [margins.on_balls(balls.to_balls(sample)) for sample in samples.tolist()]
    is_inside = [
        all(m.is_finite() and int(m > 0) - int(m < 0) in c.allowed for m, c in zip(row, needs, strict=True))
        for row in found
    ]
    return samples[np.array(is_inside, bool)]
