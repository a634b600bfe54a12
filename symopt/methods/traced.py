"""A formula run on graph nodes, which gives one step of it as a kernel."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from symopt.arithmetic import Vector, balls
from symopt.compiler import linear
from symopt.compiler.float_kernel import FloatKernel
from symopt.compiler.graph import Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.reader import Reader
from symopt.methods.base import Formula
from symopt.methods.calculus import OnArrays
from symopt.methods.options import require_number


def _operator(
    build: Callable[[Graph, Node, Node], Node], reflected: bool = False
) -> Callable[[Traced, Traced | int], Traced]:
    def apply(self: Traced, other: Traced | int) -> Traced:
        if isinstance(other, np.ndarray):
            return NotImplemented
        nodes = (self.node, other.node if isinstance(other, Traced) else self.graph.rational(other))
        return Traced(self.graph, build(self.graph, *(nodes[::-1] if reflected else nodes)))

    return apply


class Traced:
    """A node with arithmetic operators."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node

    __add__ = __radd__ = _operator(Graph.add)
    __mul__ = __rmul__ = _operator(Graph.multiply)
    __sub__, __rsub__ = _operator(Graph.subtract), _operator(Graph.subtract, reflected=True)
    __truediv__, __rtruediv__ = _operator(Graph.divide), _operator(Graph.divide, reflected=True)
    __pow__ = _operator(Graph.power)

    def __neg__(self) -> Traced:
        return Traced(self.graph, self.graph.negate(self.node))

    def apply(self, operation: str, *others: Traced) -> Traced:
        return Traced(self.graph, self.graph.apply(operation, self.node, *(other.node for other in others)))

    def conjugate(self) -> Traced:
        return self.apply("conjugate")


class Tracer(OnArrays):
    """The problem on arrays of nodes of a new graph."""

    def __init__(self, model: Model, inputs: int) -> None:
        self.model = model
        self.graph = Graph(inputs)
        self.inputs = self._array(self.graph.inputs)
        self.visited: dict[tuple[Node, ...], Vector] = {}
        """The points at which the problem was evaluated, in order."""

    def _array(self, nodes: Sequence[Node]) -> Vector:
        return balls.array(Traced(self.graph, node) for node in nodes)

    def bind(self, method: Formula) -> Formula:
        def convert(name: str, value: sp.Basic) -> Vector | Traced:
            require_number(method.name, name, value)
            if isinstance(value, sp.MatrixBase):
                return np.concatenate([self.constant(entry) for entry in value]).reshape(value.shape)
            return self.constant(value)[0]

        return method.mapped(convert)

    def flattened(self, state: Sequence[Vector | Traced | int]) -> Vector:
        parts = (self.number(part) if isinstance(part, int) else part for part in state)
        return np.concatenate([np.asarray(part, object).ravel() for part in parts])

    def unflattened(self, shapes: Sequence[tuple[int, ...]]) -> list[Vector]:
        """The first inputs as a state whose parts have these shapes."""
        parts = np.split(self.inputs, np.cumsum(list(map(math.prod, shapes))))
        return [part.reshape(shape)[()] for part, shape in zip(parts, shapes, strict=False)]

    def kernel(self, outputs: Iterable[Traced], is_complex: bool) -> FloatKernel:
        return Kernel(self.graph, [entry.node for entry in outputs]).in_float64(is_complex)

    def evaluate(self, part: str, x: Vector) -> Vector:
        self.visited.setdefault(tuple(entry.node for entry in x), x)
        return self._array(self.graph.copy_from(self.model.graph, self.model.nodes(part), [entry.node for entry in x]))

    def matrix(self, part: str, x: Vector) -> Vector:
        pattern = self.model.pattern(part)
        matrix = np.full(pattern.shape, Traced(self.graph, self.graph.zero), object)
        matrix[pattern.rows, pattern.columns] = self.evaluate(part, x)
        return matrix

    def solve(self, matrix: Vector, vector: Vector) -> Vector:
        rows, right = ([[entry.node for entry in row] for row in m] for m in (matrix, vector.reshape(len(vector), -1)))
        solution = linear.solve(self.graph, rows, right)
        return self._array([node for row in solution for node in row]).reshape(vector.shape)

    def solver(self, matrix: Vector) -> Callable[[Vector], Vector]:
        """The graph shares the nodes of one matrix's elimination."""
        return functools.partial(self.solve, matrix)

    def as_matrix(self, value: Vector | Traced | int, x: Vector) -> Vector:
        identity = np.eye(len(x), dtype=int).astype(object) * self.number(1.0)
        return value if isinstance(value, np.ndarray) and value.ndim == 2 else identity * value

    def conjugate(self, vector: Vector) -> Vector:
        return vector.conj()

    def if_zero(self, value: Any, then: Callable[[], Vector], otherwise: Callable[[], Vector]) -> Any:
        if isinstance(value, int):
            return super().if_zero(value, then, otherwise)
        condition = value.apply("equal", self.number(0.0)).node

        def select(chosen: Traced, other: Traced) -> Traced:
            return Traced(self.graph, self.graph.select(condition, chosen.node, other.node))

        return np.frompyfunc(select, 2, 1)(then(), otherwise())

    def fit(self, matrix: Vector, vector: Vector) -> Vector:
        return self.solve(matrix.T @ matrix, matrix.T @ vector)

    def constant(self, value: sp.Expr) -> Vector:
        return self._array([Reader(self.graph, {}).read(value)])

    def number(self, value: complex) -> Traced:
        """A float64 number, exactly."""
        real, imaginary = (self.graph.rational(fmpq(*part.as_integer_ratio())) for part in (value.real, value.imag))
        return Traced(self.graph, real) + (Traced(self.graph, imaginary) * self.constant(sp.I)[0] if value.imag else 0)

    def function(self, name: str, argument: Vector) -> Vector:
        symbol = sp.Dummy()
        call = getattr(sp, name)(symbol)
        return self._array([Reader(self.graph, {symbol: entry.node}).read(call) for entry in np.ravel(argument)])

    def squared_norm(self, vector: Vector, is_complex: bool) -> Traced:
        parts = [entry.apply(part) for entry in vector for part in ("re", "im")] if is_complex else vector
        return functools.reduce(Traced.__add__, (part * part for part in parts))
