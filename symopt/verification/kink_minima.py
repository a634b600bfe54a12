"""Minima at a kink, a jump or a closed edge of the domain, which are active constraints in disguise.

Write w for what the active switches add, |z| or zᵖ of their levels z. Then f = φ(x, w) with φ smooth, and the point is
a stationary one of φ(x, 0) subject to z = 0, which Newton's method finds to any precision.

It is a minimum if there are multipliers λ with which L = φ + λᵀz is stationary in x, and ∂L/∂w·w outgrows λᵀz at each
switch. For then f ≥ L(x, 0) + ρ‖z‖² close by, whatever ρ, and that smooth function is examined like any other. Where a
switch only just fails, its sides are taken one by one.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, fmpq

from symopt.arithmetic import Matrix, balls, elimination
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import derivatives
from symopt.compiler.graph import Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import DerivedModel
from symopt.verification import kinds, monotony
from symopt.verification.enclosure import are_finite
from symopt.verification.hessian import Kind
from symopt.verification.pieces import Piece
from symopt.verification.series import sign_of
from symopt.verification.singular import Refiner
from symopt.verification.switches import CASE, MAX, ROOT, Switches
from symopt.verification.system import DENSE_LIMIT, Limit, System

_NEAR = -10
"""log₂ of the relative distance within which a switch may be active at the minimum that a point is close to."""
_GAP, _GUESSES = 3, 3
"""The active switches are taken to be 2³ times nearer than all others, and so many such sets are tried."""
_INDEPENDENT = -36
"""log₂ of the least angle between gradients that count as independent."""
_MOST_PIECES = 100
_PENALTY = 40
"""log₂ of ρ, in the units of f and of z: enough to outweigh any negative curvature across a switch."""
_LOCATING_BITS = 256
_CHORD_STEPS = 4


@dataclass(frozen=True)
class KinkMinimum:
    limit: Limit
    shape: kinds.Shape


def minimum_near(system: System, x: Balls, bits: int, run_bits: int) -> KinkMinimum | None:
    """The minimum on the switches that are close to `x`, to `bits` bits."""
    if switches := Switches.of(system.model):
        for limit in _candidates(switches, x, bits):
            with contextlib.suppress(ArithmeticError):
                if shape := _confirmed(system, switches, limit, run_bits):
                    return KinkMinimum(limit, shape)
    return None


def flat_point_near(system: System, x: Balls, bits: int) -> Limit | None:
    """A stationary point at which the bases of high powers vanish, as those of x⁸ + (y − x²)⁴ do."""
    switches = Switches.of(system.model, flats=True)
    for limit in _candidates(switches, x, bits) if switches else ():
        with balls.precision(bits + _LOCATING_BITS), contextlib.suppress(ArithmeticError):
            if all(slope.contains(0) for slope in system.linearize(system.box(limit.point, kinds.radius_of(limit)))[0]):
                return limit
    return None


def is_on_terrace(system: System, limit: Limit, bits: int) -> bool:
    """Whether a stationary point lies within a linear piece, on which f is then constant."""
    if (switches := Switches.of(system.model)) is None:
        return False
    with balls.precision(kinds.working_bits(bits)):
        piece = Piece(switches, _surroundings(system, limit))
    graph = Graph(system.model.size)
    return not piece.active and _is_linear(switches, graph, piece.build(graph, [])[0])


def lower_along_switches(system: System, limit: Limit, bits: int) -> Balls | None:
    """A point close by where f is lower, along a kink that may curve as no probe does."""
    if (switches := Switches.of(system.model)) is None:
        return None
    with balls.precision(kinds.working_bits(bits)), contextlib.suppress(ArithmeticError):
        x = _surroundings(system, limit)
        examination = _Examination(limit, x, at_point := Piece(switches, x), bits)
        if at_point.active and not examination.is_minimum() and (lower := examination.lower) is not None:
            return lower if system.evaluate(lower, "value")[0] < at_point.value else None
    return None


def _is_linear(switches: Switches, graph: Graph, value: Node) -> bool:
    return not DerivedModel(switches.model, graph, value).pattern("jacobian").nodes


def _surroundings(system: System, limit: Limit) -> Balls:
    """Directions of different multiplicities can hide each other's errors, by up to half the digits."""
    return system.box(limit.point, (kinds.radius_of(limit) + limit.scale) / 2)


def _candidates(switches: Switches, x: Balls, bits: int) -> Iterator[Limit]:
    distances = switches.distances(x)
    for near in _active_sets(distances):
        with contextlib.suppress(ArithmeticError):
            if limit := _located(switches, x, near, distances[near[-1]], bits):
                yield limit


def _active_sets(distances: Mapping[Node, float]) -> Iterator[list[Node]]:
    nearest = sorted(distances, key=distances.__getitem__)
    ladder = [*(min(0.0, distances[node]) for node in nearest), 0.0]
    gaps = [(far - near, count) for count, (near, far) in enumerate(itertools.pairwise(ladder), 1) if near <= _NEAR]
    return (nearest[:count] for gap, count in sorted(gaps, reverse=True)[:_GUESSES] if gap >= _GAP)


def _slopes(piece: Piece, x: Balls) -> tuple[list[Node], Balls]:
    """The switch of each level, and the gradients in x and w of φ and of the levels, one in a row."""
    graph = Graph(len(x) + len(piece.lifted))
    value, levels = piece.build(graph, graph.inputs[len(x) :])
    gradients = [derivatives.gradient(graph, node) for node in (value, *(level for _, level in levels))]
    outputs = [gradient.get(index, graph.zero) for gradient in gradients for index in graph.inputs]
    entries = Kernel(graph, outputs).on_balls([*x, *[arb(0)] * len(piece.lifted)])
    return [node for node, _ in levels], entries.reshape(len(gradients), -1)


def _scaled(rows: Balls) -> tuple[Matrix, Balls]:
    """The rows in float64, each divided by a power of two near its norm, and those divisors."""
    rows = balls.midpoints(rows)
    if not are_finite(list(rows.flat)):
        raise ArithmeticError
    sizes = (balls.magnitude(row) for row in rows)
    units = balls.array(balls.power_of_two(size if size > -math.inf else 0) for size in sizes)
    return (rows / units[:, None]).astype(float), units


def _located(switches: Switches, x: Balls, near: Sequence[Node], distance: float, bits: int) -> Limit | None:
    """The stationary point of φ(x, 0) on the switches."""
    size = len(x)
    with balls.precision(_LOCATING_BITS):
        piece = Piece(switches, x, frozenset(near))
        if not piece.active or not piece.value.is_finite() or len(piece.active) > 4 * DENSE_LIMIT:
            return None
        rows, units = _scaled(_slopes(piece, x)[1][:, :size])
        kept = _independent(rows[1:], 2.0 ** max(_INDEPENDENT, min(distance + 2, 2 * _NEAR)))
        guess = np.linalg.lstsq(rows[1:][kept].T, -rows[0])[0]
        start = balls.array([*x, *balls.to_balls(guess.tolist())])
    graph = Graph(len(start))
    value, levels = piece.build(graph, [graph.zero] * len(piece.lifted))
    terms = [
        graph.multiply(_constant(graph, units[0] / units[1 + index]), graph.multiply(multiplier, levels[index][1]))
        for index, multiplier in zip(kept, graph.inputs[size:], strict=True)
    ]
    found = Refiner(System(DerivedModel(switches.model, graph, graph.total([value, *terms])), False), bits).limit(start)
    return None if found is None or found.is_hole else Limit(found.point[:size], found.error)


def _onto_switches(levels: Kernel, gradients: Balls, point: Balls) -> Balls:
    """The variables of a point, moved by chord steps to where the levels vanish. Its further entries are held."""
    (rows, units), size, point = _scaled(gradients), gradients.shape[1], point.copy()
    for _ in range(_CHORD_STEPS if len(rows) else 0):
        gaps = balls.midpoints(levels.on_balls(point) / units).astype(float)
        if not np.isfinite(gaps).all():
            break
        point[:size] = balls.midpoints(point[:size] - balls.to_balls(np.linalg.lstsq(rows, gaps)[0].tolist()))
    return point[:size]


def _independent(rows: Matrix, least: float) -> list[int]:
    rest, kept = rows.copy(), list[int]()
    while len(rest) and (lengths := np.linalg.norm(rest, axis=1)).max() > least:
        kept.append(best := int(lengths.argmax()))
        rest -= np.outer(rest @ rest[best], rest[best]) / lengths[best] ** 2
    return kept


def _constant(graph: Graph, value: Ball) -> Node:
    mantissa, exponent = value.mid().man_exp()
    return graph.rational(fmpq(mantissa) * fmpq(2) ** int(exponent))


def _confirmed(system: System, switches: Switches, limit: Limit, bits: int) -> kinds.Shape | None:
    with balls.precision(kinds.working_bits(bits)):
        x = _surroundings(system, limit)
        at_point = Piece(switches, x)
        if not at_point.active or not at_point.value.is_finite():
            return None
        # Across a cut, such as atan2's, the ball is wide and this raises.
        sign_of(at_point.value - at_point.value.mid())
        is_built_so = monotony.kept_sign(system.model.kernel("value").on_balls, list(x)) == 1
        is_settled = is_built_so or _Examination(limit, x, at_point, bits).is_minimum()
        is_at_edge = not all(map(system.is_defined, switches.beside(limit.point, 0 * x + 1, limit.scale - 100)))
    if is_settled is False and not (len(x) == 1 and kinds.shape_at(system, limit, bits).is_minimum):
        return None
    return kinds.Shape(Kind.DEGENERATE, is_smooth=False, is_settled=is_settled is not None, is_at_edge=is_at_edge)


class _Examination:
    """Goes through the pieces at a point, which is given as tiny balls."""

    def __init__(self, limit: Limit, x: Balls, at_point: Piece, bits: int) -> None:
        self._limit, self._x, self._bits = limit, x, bits
        self._switches, self._value = at_point.switches, at_point.value
        self._pending = [at_point]
        self._is_settled = True
        self.lower: Balls | None = None
        """A point on the switches, beside one where the smooth bound on a piece was seen to fall."""

    def is_minimum(self) -> bool | None:
        """`None` if no piece was seen to fall, but one is too flat to tell."""
        for _ in range(_MOST_PIECES):
            with contextlib.suppress(ArithmeticError):
                if self._passes(self._pending.pop()):
                    if self._pending:
                        continue
                    return self._is_settled or None
            break
        return False

    def _split(self, piece: Piece, node: Node, sides: Sequence[int]) -> None:
        for side in sides:
            self._pending.append(Piece(self._switches, self._x, (), {**piece.sides, node: side}, piece.released))

    def _passes(self, piece: Piece) -> bool:
        """Whether f is no lower on the piece, provided that it is no lower on those that this adds to the pending."""
        operations = self._switches.graph.operations
        case = next((node for node in piece.active if operations[node] == CASE and node not in piece.sides), None)
        if case is not None:
            self._split(piece, case, (0, 1, -1))
            return True
        if piece.is_outside or (rise := sign_of(piece.value - self._value)) > 0:
            return True
        if rise < 0 or not piece.value.is_finite():
            return False
        owners, slopes = _slopes(piece, self._x)
        for node in piece.lifted:
            if side := self._only_side(piece, node, owners, slopes):
                sides, released = {**piece.sides, node: side}, {*piece.released, node}
                self._pending.append(Piece(self._switches, self._x, (), sides, released))
                return True
        found = _Multipliers(piece, owners, slopes, len(self._x))
        margins = list(found.margins())
        if any(margin < 0 and (found.is_unique or node in piece.released) for node, margin in margins):
            return False
        weak = [node for node, margin in margins if not margin > 0]
        node = next((node for node in weak if node not in piece.released), -1)
        if node < 0:
            return (found.rank == len(self._x) and not weak) or self._rises_along(piece, found.values, slopes, weak)
        if operations[node] == MAX and node not in piece.sides:
            self._split(piece, node, (1, -1))
        else:
            self._pending.append(Piece(self._switches, self._x, (), piece.sides, {*piece.released, node}))
        return True

    def _only_side(self, piece: Piece, node: Node, owners: list[Node], slopes: Balls) -> int:
        """The side to which a level keeps that only touches zero, as x² + y² does; or else 0.

        A wrong guess does no harm. If f rises with |z|, and no cusp or jump comes after, it is above either piece.
        """
        size, switches = len(self._x), self._switches
        if any(switches.graph.operations[other] != MAX for other in piece.active):
            return 0
        growth, *effects = slopes[:, size + piece.lifted.index(node)]
        is_flat = not any(map(sign_of, [*slopes[1 + owners.index(node)], *effects]))
        if not (is_flat and growth > 0):
            return 0
        beside = switches.beside(self._limit.point, 0 * self._x + 1, self._limit.scale + 2 * _NEAR)[0]
        values = switches.evaluate(beside, switches.plainly)
        a, b = (values[operand] for operand in switches.graph.operands[node])
        return (a > b) - (a < b)

    def _rises_along(self, piece: Piece, multipliers: Balls, slopes: Balls, idle: list[Node]) -> bool:
        """Whether L(x, 0) + ρ‖z‖² has a minimum. An `idle` w, on which L has no slope, stays in as a free square."""
        size, model = len(self._x), self._switches.model
        graph = Graph(size + len(idle))
        squares = {node: graph.multiply(root, root) for node, root in zip(idle, graph.inputs[size:], strict=True)}
        value, levels = piece.build(graph, [squares.get(node, graph.zero) for node in piece.lifted])
        terms, penalties = [value], []
        scale = max(balls.magnitude(balls.midpoints(slopes[0])), balls.log2(balls.midpoint(piece.value)))
        for (_, level), multiplier, row in zip(levels, multipliers, slopes[1:, :size], strict=True):
            terms.append(graph.multiply(_constant(graph, balls.midpoint(multiplier)), level))
            if (steepness := balls.magnitude(balls.midpoints(row))) > -math.inf:
                weight = balls.power_of_two(_PENALTY + (scale if scale > -math.inf else 0) - 2 * steepness)
                penalties.append(graph.multiply(_constant(graph, weight), graph.multiply(level, level)))
        if _is_linear(self._switches, graph, graph.total(terms)):
            # L is linear and stationary, and so constant.
            return True
        bound = System(DerivedModel(model, graph, graph.total(terms + penalties)), False)
        limit = Limit(balls.array([*self._limit.point, *[arb(0)] * len(idle)]), self._limit.error)
        shape = kinds.shape_at(bound, limit, self._bits)
        self._is_settled &= shape.is_settled
        if shape.lower is not None:
            self.lower = _onto_switches(Kernel(graph, [level for _, level in levels]), slopes[1:, :size], shape.lower)
        return shape.kind in (Kind.MINIMUM, Kind.DEGENERATE)


class _Multipliers:
    """λ that makes L stationary in x; where there is a choice, with the most room in the conditions on it.

    Raises `ArithmeticError` if there is none.
    """

    def __init__(self, piece: Piece, owners: list[Node], slopes: Balls, size: int) -> None:
        if not are_finite(list(slopes.flat)):
            raise ArithmeticError
        self._piece, self._owners, self._slopes, self._size = piece, owners, slopes, size
        count = len(owners)
        square = np.full((max(count, size),) * 2, arb(0), object)
        square[:size, :count] = slopes[1:, :size].T
        pivots = elimination.eliminate(square, len(square))
        self.rank, self.is_unique = len(pivots), len(pivots) == count
        self.values = balls.array([arb(0)] * count) if self.is_unique else self._roomiest()
        if pivots:
            rows, columns = map(list, zip(*pivots, strict=True))
            self.values[columns] -= elimination.solve(slopes[1:][np.ix_(columns, rows)].T, self._gradient()[rows])
        if any(map(sign_of, self._gradient()[:size])):
            raise ArithmeticError

    def _gradient(self) -> Balls:
        return np.asarray(balls.array([arb(1), *self.values]) @ self._slopes)

    def _conditions(self) -> Iterator[tuple[Node, Balls, list[int]]]:
        """For each condition its switch, and a linear form in (1, λ) that must exceed the norm of some of the λ."""
        piece, graph = self._piece, self._piece.switches.graph
        for node in piece.active:
            own = [index for index, owner in enumerate(self._owners) if owner == node]
            multiplier = balls.array(arb(index in own) for index in range(-1, len(self._owners)))
            if node not in piece.lifted:
                if own and piece.sides[node]:
                    yield node, multiplier * -piece.sides[node], []
                continue
            growth, is_norm = self._slopes[:, self._size + piece.lifted.index(node)], node in piece.switches.norms
            exponent = graph.operands[node][1]
            power = piece.values[exponent] * (1 + is_norm) if graph.operations[node] == ROOT else arb(1)
            if not own or power < 1:
                yield node, growth, []
            elif graph.operations[node] == MAX:
                yield from ((node, growth + multiplier * side, []) for side in (1, -1))
            elif is_norm and power == 1 and exponent in graph.rationals:
                yield node, growth, own
            else:
                # A higher power is no match for λᵀz, so only an edge can hold against a slope.
                yield node, multiplier * (-1 if power > 1 and not is_norm else 0), []

    def margins(self) -> Iterator[tuple[Node, Ball]]:
        weights = balls.array([arb(1), *self.values])
        for node, form, own in self._conditions():
            squares = self._piece.switches.norms[node] if own else []
            dual = sum((self.values[i] * self.values[i] / c for i, (_, c) in zip(own, squares, strict=True)), arb(0))
            yield node, form @ weights - (dual.nonnegative_part().sqrt() if own else 0)

    def _roomiest(self) -> Balls:
        """By a linear program, which takes a cone for the box around it."""
        from scipy.optimize import linprog

        forms = []
        for node, form, own in self._conditions():
            forms += [] if own else [form]
            for (index, (_, weight)), side in itertools.product(
                zip(own, self._piece.switches.norms.get(node, ()), strict=False), (1, -1)
            ):
                forms.append(form.copy())
                forms[-1][1 + index] += side / arb(weight).sqrt()
        units = _scaled(self._slopes)[1]
        balance = _scaled(self._slopes[:, : self._size].T / units)[0]
        room = _scaled(np.array(forms, object).reshape(-1, len(units)) / units)[0]
        best = linprog(
            [*[0] * len(self._owners), -1],
            np.column_stack([-room[:, 1:], np.ones(len(room))]),
            room[:, 0],
            np.column_stack([balance[:, 1:], np.zeros(len(balance))]),
            -balance[:, 0],
            [*[(None, None)] * len(self._owners), (None, 1)],
        )
        if not best.success:
            raise ArithmeticError
        return balls.midpoints(balls.to_balls(best.x[:-1].tolist()) * units[0] / units[1:])
