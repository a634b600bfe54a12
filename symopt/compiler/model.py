"""A problem on the graph: its value, its residual and their derivatives, each built when first needed."""

from __future__ import annotations

import contextlib
import functools
import gc
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from symopt import limits
from symopt.arithmetic import Arithmetic, Matrix, Vector
from symopt.arithmetic.base import Indices
from symopt.compiler import conditions, derivatives
from symopt.compiler.float_kernel import PointFunction
from symopt.compiler.graph import COMPLEX_PARTS, CONSTANT, Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError
from symopt.problems import Problem
from symopt.reading import unrolled

Built = TypeVar("Built")


@dataclass(frozen=True)
class Pattern:
    """The entries of a matrix that are not zero."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    nodes: list[Node]

    def assemble(self, arithmetic: Arithmetic, entries: Vector) -> Matrix:
        return arithmetic.matrix(self.shape, self.rows, self.columns, entries)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """A graph is millions of tuples with no cycles, and scanning them as they pile up takes a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Model:
    """The parts of a problem are known by name:

    `value` is the objective; `formulas` are the expressions as given; `residual` is what must vanish, for an objective
    its gradient; `jacobian` and `formulas_jacobian` are sparse; `derivative 2` and so on are those of the residual in
    one variable; and `term 0` and so on are the gradients of the terms of a sum. Every part is undefined where one
    of the problem's conditions fails.
    """

    has_rows = False
    """Whether it sums over rows of data."""
    is_rounded = False
    """Whether its balls come from float64, so that no precision makes them narrower."""

    def __init__(self, problem: Problem) -> None:
        statement = problem.statement
        if statement.symbols:
            names = ", ".join(map(str, statement.symbols[:8]))
            example = statement.symbols[0]
            raise SymoptError(f"No value for {names}: pass params={{'{example}': 1}}, or --param {example}=1.")
        self.problem, self.task = problem, problem.task
        self.size = len(statement.variables)
        self.graph = Graph(self.size)
        self._expressions = statement.expressions
        self._reader = Reader(
            self.graph, dict(zip(statement.variables, self.graph.inputs, strict=True)), statement.params
        )
        self._params = statement.params
        self._lock = threading.RLock()
        self._built: dict[Hashable, Any] = {}
        self._guard = conditions.guard(self.graph, self._reader, statement.conditions)
        self._once(("nodes", "formulas"), lambda: self._guarded(list(map(self._reader.read, statement.expressions))))
        self.is_complex = self.graph.is_complex(self.nodes("formulas"))

    @staticmethod
    def of(problem: Problem) -> Model:
        model: Model = problem.cached("_model", lambda: Model(problem))
        return model

    def _once(self, key: Hashable, build: Callable[[], Built]) -> Built:
        if key not in self._built:
            with self._lock, collector_paused():
                if key not in self._built:
                    self._built[key] = build()
        built: Built = self._built[key]
        return built

    def read(self, expression: sp.Expr) -> Node:
        """An expression in the problem's variables and parameters, as a node of its graph."""
        with self._lock:
            return self._reader.read(expression)

    def kernel(self, *parts: str) -> Kernel:
        """One kernel for the named parts, whose outputs follow each other."""
        return self._once(parts, lambda: Kernel(self.graph, [node for part in parts for node in self.nodes(part)]))

    def shape(self, part: str) -> tuple[int, ...]:
        return self.pattern(part).shape if part.endswith("jacobian") else (len(self.nodes(part)),)

    def dense(self, *parts: str, for_users: bool = False) -> PointFunction:
        """The parts at one real point in float64, as one flat array in which matrices are written out."""

        def build() -> PointFunction:
            places, size = [], 0
            for part in parts:
                if part.endswith("jacobian"):
                    places.append(size + self.pattern(part).rows * self.size + self.pattern(part).columns)
                else:
                    places.append(size + np.arange(len(self.nodes(part))))
                size += math.prod(self.shape(part))
            floats = self.kernel(*parts).guarded if for_users else self.kernel(*parts).in_float64(False)
            return PointFunction(floats, np.concatenate(places), size, eager=for_users)

        return self._once(("dense", for_users, parts), build)

    def nodes(self, part: str) -> list[Node]:
        return self._once(("nodes", part), lambda: self._derive(part))

    def pattern(self, part: str) -> Pattern:
        """Where the outputs of `jacobian` or `formulas_jacobian` belong."""
        return self._once(("pattern", part), lambda: self._differentiate(part))

    @property
    def terms(self) -> Sequence[sp.Expr]:
        """The terms that the objective is the sum of."""
        return self._once("terms", self._split)

    @property
    def domain(self) -> str:
        """The part that is defined exactly where the problem is."""
        return "value" if self.problem.has_objective else "residual"

    @functools.cached_property
    def has_complex_parts(self) -> bool:
        """Whether it takes a part of a varying value, such as its modulus, and so has no complex derivative."""
        graph = self.graph
        nodes = graph.needed_for(self.nodes("formulas"))
        return any(graph.operations[node] in COMPLEX_PARTS and graph.first_input[node] != CONSTANT for node in nodes)

    @property
    def unknowns(self) -> Sequence[Node]:
        return self.graph.inputs

    def difference(self, a: Node, b: Node) -> Node:
        return self.graph.subtract(a, b)

    def sum_of_squares(self, terms: Sequence[Node]) -> Node:
        return self.graph.total([self.graph.multiply(term, term) for term in terms])

    def gradient(self, value: Node) -> list[Node]:
        partials = derivatives.gradient(self.graph, value)
        return self._guarded([partials.get(index, self.graph.zero) for index in self.graph.inputs])

    def _guarded(self, nodes: list[Node]) -> list[Node]:
        return nodes if self._guard == self.graph.zero else [self.graph.add(node, self._guard) for node in nodes]

    def _derive(self, part: str) -> list[Node]:
        name, _, number = part.partition(" ")
        if name == "value":
            return [self.problem.merit_of(self.nodes("formulas"), self)]
        if name == "residual":
            return self.problem.residual_of(self.nodes("formulas"), self)
        if name == "derivative":
            return self.gradient(self.nodes("residual" if number == "1" else f"derivative {int(number) - 1}")[0])
        if name == "term":
            return self.gradient(self._reader.read(self.terms[int(number)]))
        return self.pattern(part).nodes

    def _differentiate(self, part: str) -> Pattern:
        outputs = self.nodes("residual" if part == "jacobian" else part.removesuffix("_jacobian"))
        symmetric = part == "jacobian" and self.problem.has_objective
        rows, columns = [], []
        nodes: list[Node] = []
        for row, output in enumerate(outputs):
            if len(nodes) > limits.MAX_DERIVATIVE_ENTRIES:
                raise SymoptError(
                    f"The derivatives have more than {limits.MAX_DERIVATIVE_ENTRIES:,} entries that are not zero."
                )
            for column, node in derivatives.gradient(self.graph, output, row if symmetric else self.size).items():
                for i, j in ((row, column), (column, row)) if symmetric and row != column else ((row, column),):
                    rows.append(i)
                    columns.append(j)
                    nodes.append(node)
        shape = (len(outputs), self.size)
        return Pattern(shape, np.array(rows, np.intp), np.array(columns, np.intp), self._guarded(nodes))

    def _split(self) -> list[sp.Expr]:
        if self.problem.has_residuals:
            return [residual**2 for residual in self._expressions]
        terms = []
        for term in sp.Add.make_args(self._expressions[0]):
            sums = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.Sum)]
            if len(sums) != 1:
                terms.append(term)
                continue
            *inner, (index, first, last) = sums[0].xreplace(self._params).limits
            body = term / sums[0] * (sp.Sum(sums[0].function, *inner) if inner else sums[0].function)
            terms += [body.xreplace({index: sp.Integer(k)}) for k in range(first, last + 1)] or [unrolled(term)]
        return terms


class DerivedModel(Model):
    """An objective and some formulas that were built from a model's nodes, on its graph or on a copy."""

    def __init__(self, origin: Model, graph: Graph, value: Node, formulas: Sequence[Node] = ()) -> None:
        self.problem, self.task, self.is_complex = origin.problem, origin.task, origin.is_complex
        self.graph, self.size = graph, len(graph.inputs)
        self.is_rounded, self.has_rows = origin.is_rounded, origin.has_rows
        self._lock, self._guard = origin._lock, graph.zero
        self._built = {("nodes", "value"): [value], ("nodes", "formulas"): list(formulas)}

    def _derive(self, part: str) -> list[Node]:
        return self.gradient(self.nodes("value")[0]) if part == "residual" else super()._derive(part)
