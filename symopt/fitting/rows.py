"""The residual of one row as a graph, and its sums over all rows as operations on the problem's own graph."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq

from symopt.algebra.expressions import walk
from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions, conditions, constants, derivatives, lowering, rounding
from symopt.compiler.graph import Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.nested import Nested
from symopt.compiler.reader import Reader
from symopt.reading import Statement
from symopt.reading.columns import Column
from symopt.reading.decimals import Decimals

Index: TypeAlias = tuple[int, ...]
"""The parameters, in ascending order, in which something is differentiated."""
Part: TypeAlias = Literal["residuals", "jacobian", "gram", "phases"] | int
"""`gram` is the upper triangle of [J r]ᵀ[J r], and a whole number the derivatives of the square of that order."""

_SUMMING_ROUNDINGS = 32
"""NumPy sums a chunk pairwise, down to runs of 16; the chunks' sums are then added exactly."""
_WIDEST_BOX = 2.0**-16
"""Beyond this radius, relative to the point, a bound of first order is not trusted."""
_REMEMBERED = 16


class Rows:
    """Rows that share a graph, whose inputs are the parameters followed by the real columns."""

    def __init__(self, statement: Statement, columns: Mapping[sp.Expr, Column], chosen: Vector | slice) -> None:
        self.chosen, self._columns, self.size = chosen, columns, len(statement.variables)
        self.floats: list[Vector] = []
        graph = self.graph = Graph(self.size + sum(1 + (c.floats.dtype == complex) for c in columns.values()))
        bindings = dict(zip(statement.variables, graph.inputs, strict=False))
        for symbol, column in columns.items():
            floats, nodes = column.floats[chosen], []
            for part in (floats.real, floats.imag) if floats.dtype == complex else (floats,):
                nodes.append(self.size + len(self.floats) if part[0] or part.any() else graph.zero)
                self.floats.append(np.ascontiguousarray(part))
            bindings[symbol] = graph.total([nodes[0], *(graph.multiply(graph.number(sp.I), y) for y in nodes[1:])])
        reader = Reader(graph, bindings, statement.params)
        residual = graph.add(
            reader.read(statement.expressions[0]), conditions.guard(graph, reader, statement.conditions)
        )
        is_complex = any(c.floats.dtype == complex for c in columns.values()) or graph.imaginary_unit is not None
        self.residuals = list(lowering.parts(graph, residual, is_real=True)) if is_complex else [residual]
        self.count = len(self.floats[0])
        self._kernels: dict[object, Kernel] = {}
        self._square = graph.total([graph.multiply(r, r) for r in self.residuals])
        self._gradient = functools.cache(lambda node: derivatives.gradient(graph, node, self.size - 1))

    def slopes(self, node: Node) -> list[Node]:
        return [self._gradient(node).get(k, self.graph.zero) for k in range(self.size)]

    def _derivative(self, index: Index) -> Node:
        return self.slopes(self._derivative(index[:-1]))[index[-1]] if index else self._square

    def nodes(self, part: Part) -> list[Node]:
        graph = self.graph
        if isinstance(part, int):
            return list(map(self._derivative, indices(self.size, part)))
        if part == "residuals":
            return self.residuals
        if part == "jacobian":
            return [slope for residual in self.residuals for slope in self.slopes(residual)]
        if part == "phases":
            waves = (node for node in graph.needed_for(self.residuals) if graph.operations[node] in ("sin", "cos"))
            return [graph.operands[node][0] for node in waves if graph.first_input[node] < self.size]
        augmented = [[*self.slopes(residual), residual] for residual in self.residuals]
        return [
            graph.total([graph.multiply(row[i], row[j]) for row in augmented]) for i, j in indices(self.size + 1, 2)
        ]

    def kernel(self, *parts: Part) -> Kernel:
        if parts not in self._kernels:
            self._kernels[parts] = Kernel(self.graph, [node for part in parts for node in self.nodes(part)])
        return self._kernels[parts]

    def bounded(self, *orders: int) -> Kernel:
        """The derivatives and then bounds on their errors, from the usual inputs and then the parameters' radii."""
        if ("bounded", orders) not in self._kernels:
            given = len(self.graph.inputs)
            graph = Graph(given + self.size)
            outputs = [node for order in orders for node in self.nodes(order)]
            outputs = graph.copy_from(self.graph, outputs, range(given))

            def roundings(node: Node, count: int) -> Node:
                return graph.multiply(graph.rational(rounding.UNIT * count), graph.apply("Abs", node))

            radii = {k: given + k if k < self.size else roundings(k, 1) for k in range(given)}
            bounds = rounding.error_bounds(graph, outputs, radii, self.size - 1)
            summing = (roundings(output, _SUMMING_ROUNDINGS) for output in outputs)
            self._kernels["bounded", orders] = Kernel(graph, [*outputs, *map(graph.add, bounds, summing)])
        return self._kernels["bounded", orders]

    def batch(self, point: Vector, radii: Sequence[float] = ()) -> tuple[Vector, range, list[Vector]]:
        """The inputs of a kernel on all the rows."""
        varying = range(self.size, self.size + len(self.floats))
        return np.concatenate([point, np.zeros(len(varying)), radii]), varying, self.floats

    @functools.cached_property
    def exact(self) -> list[tuple[fmpq | sp.Expr, ...]]:
        parts: list[Sequence[sp.Expr]] = []
        for column in self._columns.values():
            entries = balls.array(column.exact(Decimals()))[self.chosen].tolist()
            is_complex = column.floats.dtype == complex
            parts += zip(*(entry.as_real_imag() for entry in entries), strict=True) if is_complex else [entries]
        return [
            tuple(to_fmpq(entry) if entry.is_Rational else entry for entry in row) for row in zip(*parts, strict=True)
        ]

    def exactly(self, part: Part, point: Sequence[Ball | fmpq] | Vector) -> list[Vector]:
        """The outputs for each row: fractions from fractions, and else balls."""
        kernel = self.kernel(part)
        if all(isinstance(entry, fmpq) for entry in point):
            return [kernel.on_rationals(balls.array([*point, *row])) for row in self.exact]
        return [kernel.on_balls([*point, *map(_ball, row)]) for row in self.exact]


def _ball(entry: fmpq | sp.Expr) -> Ball:
    return arb(entry) if isinstance(entry, fmpq) else constants.enclosure(entry)()


def indices(size: int, order: int) -> list[Index]:
    return list(itertools.combinations_with_replacement(range(size), order))


class Mapped:
    """A fit's model on all its rows. If `is_rounded`, balls come from float64 with a bound on its rounding errors."""

    def __init__(self, statement: Statement, columns: Mapping[sp.Expr, Column], is_rounded: bool) -> None:
        self.size, self.is_rounded = len(statement.variables), is_rounded
        self.count = len(next(iter(columns.values())).floats)
        self.groups = [Rows(statement, columns, chosen) for chosen in _grouped(statement, columns)]
        self.width = len(self.groups[0].residuals)
        """The residuals to a row: two for complex data."""
        self.operation = functools.cache(functools.partial(RowSum, self))
        self._remembered: dict[object, Vector] = {}

    def _once(self, key: object, compute: Callable[[], Vector]) -> Vector:
        """The entries of a gradient are asked for one by one, and computed together."""
        known = self._remembered
        if (found := known.get(key)) is None:
            found = compute()
            self._remembered = dict([*known.items(), (key, found)][-_REMEMBERED:])
        return found

    def table(self, part: Part, point: Vector) -> Vector:
        """The outputs for every row, in the data's order and in the point's own kind of number."""
        table = np.empty((self.count, len(self.groups[0].nodes(part))), point.dtype)
        for rows in self.groups:
            if point.dtype == object:
                table[rows.chosen] = rows.exactly(part, point)
            else:
                chunks = rows.kernel(part).in_float64(False).on_rows(*rows.batch(point))
                table[rows.chosen] = np.concatenate(list(chunks), axis=1).T
        return table

    def _summed(self, kernel_of: Callable[[Rows], Kernel], point: Vector, radii: Sequence[float] = ()) -> Vector:
        with np.errstate(all="ignore"):
            parts = [kernel_of(rows).in_float64(False).partial_sums(*rows.batch(point, radii)) for rows in self.groups]
            sums = np.concatenate(parts, axis=1)
            can_add = np.isfinite(np.abs(sums).sum(axis=1)).all()
            return np.array(list(map(math.fsum, sums.tolist()))) if can_add else sums.sum(axis=1)

    def gram(self, point: Vector) -> Vector:
        """[J r]ᵀ[J r] in float64."""

        def compute() -> Vector:
            matrix, upper = np.empty((self.size + 1,) * 2), np.triu_indices(self.size + 1)
            matrix[upper] = matrix[upper[::-1]] = self._summed(lambda rows: rows.kernel("gram"), point)
            return matrix

        return self._once(("gram", point.tobytes()), compute)

    def in_floats(self, index: Index, point: Vector) -> float:
        if self.is_rounded and len(index) < 2:
            # The step from this point will need the rest of the matrix, and one pass gives it all.
            return float(2 * self.gram(point)[index[0], -1] if index else self.gram(point)[-1, -1])
        order = len(index)
        sums = self._once((order, point.tobytes()), lambda: self._summed(lambda rows: rows.kernel(order), point))
        return float(sums[indices(self.size, order).index(index)])

    def exactly(self, index: Index, point: Sequence[Ball | fmpq]) -> Ball | fmpq:
        order = len(index)
        key = tuple(x if isinstance(x, fmpq) else (x.mid().man_exp(), x.rad().man_exp()) for x in point)
        sums = self._once(
            (order, key, ctx.prec, balls.overlap_is_tie()),
            lambda: np.sum([row for rows in self.groups for row in rows.exactly(order, point)], axis=0),
        )
        return sums[indices(self.size, order).index(index)]

    def rounded(self, index: Index, point: Sequence[Ball]) -> Ball:
        middle = np.array(list(map(float, point)))
        radii = tuple(float((x - centre).abs_upper()) for x, centre in zip(point, middle.tolist(), strict=True))
        if not max(radii) <= _WIDEST_BOX * np.abs(middle).max() < math.inf:
            return arb.nan()
        orders = (0, 1, 2) if len(index) <= 2 else (len(index),)
        sums = self._once(
            (orders, middle.tobytes(), radii), lambda: self._summed(lambda rows: rows.bounded(*orders), middle, radii)
        )
        position = [known for order in orders for known in indices(self.size, order)].index(index)
        value, bound = sums.reshape(2, -1)[:, position].tolist()
        return arb(value, bound) if math.isfinite(value + bound) else arb.nan()


def _grouped(statement: Statement, columns: Mapping[sp.Expr, Column]) -> list[Vector | slice]:
    """At t = 0, the derivative of tᵇ in b would be 0·log 0. Rows with a zero under a power get a graph of their own."""
    powers = (part for part in walk(statement.expressions) if part.is_Pow and not part.exp.is_Integer)
    under = {symbol for power in powers for symbol in power.base.free_symbols}
    zeros = [column.floats == 0 for symbol, column in columns.items() if symbol in under and not column.floats.all()]
    if not zeros:
        return [slice(None)]
    kinds = 2.0 ** np.arange(len(zeros)) @ np.array(zeros)
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


class RowSum(Nested):
    """A derivative of the sum of squares, as a function of the parameters."""

    def __init__(self, mapped: Mapped, index: Index) -> None:
        self._mapped, self._index = mapped, index

    @property
    def is_rigorous(self) -> bool:  # type: ignore[override]
        tapes = [rows.kernel(len(self._index)).tape for rows in self._mapped.groups]
        names = {name for tape in tapes for name, _ in (*tape.setup.instructions, *tape.body.instructions)}
        is_plain = all(not isinstance(name, Nested) and name != "atan2" for name in names)
        return not self._mapped.is_rounded and is_plain and all(map(ball_functions.is_rigorous, names))

    @property
    def label(self) -> str:
        return "a sum over this many rows in float64" if self._mapped.is_rounded else "this model on the rows"

    def partial(self, graph: Graph, operands: Sequence[Node], position: int) -> Node:
        return graph.apply(self._mapped.operation(tuple(sorted((*self._index, position)))), *operands)

    def on_balls(self, *operands: Ball) -> Ball:
        if not all(isinstance(operand, arb) and operand.is_finite() for operand in operands):
            return arb.nan()
        return (self._mapped.rounded if self._mapped.is_rounded else self._mapped.exactly)(self._index, operands)

    def on_rationals(self, *operands: fmpq) -> fmpq:
        return self._mapped.exactly(self._index, operands)

    def on_arrays(self, is_complex: bool, from_balls: Callable[..., Vector]) -> Callable[..., Vector]:
        at_point = np.vectorize(lambda *point: self._mapped.in_floats(self._index, np.array(point)), otypes=[float])
        return from_balls if is_complex else at_point
