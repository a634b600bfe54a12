"""A problem under constraints on the graph: its box, its other constraints, and the Lagrangian of each active set."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Float64, Vector
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.compiler.graph import Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import DerivedModel, Model
from symopt.errors import SymoptError
from symopt.problems import Problem, calculus
from symopt.problems.lagrangian import epigraph
from symopt.reading.constraints import FREE, Bounds, Constraint, as_bounds

LOWER, UPPER = -1, 1
"""The sides of a variable's bounds, each as the slope of its g ≤ 0."""
_KEPT_LAGRANGIANS = 64


class ActiveSet(NamedTuple):
    """What is held with equality."""

    rows: tuple[int, ...] = ()
    """Places among the program's general constraints."""
    fixed: tuple[tuple[int, int], ...] = ()
    """Places among the variables, each with the side of the bound that it is on."""


class Program:
    """A constraint that only compares a variable with a number joins the bounds. The others are `general`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.origin = problem, Model.of(problem)
        self.size, statement = self.origin.size, problem.statement
        places = {variable: place for place, variable in enumerate(problem.variables)}
        self.box = list(problem.bounds)
        self.general: list[int] = []
        self.simple: dict[int, tuple[int, Bounds]] = {}
        for index, constraint in enumerate(statement.constraints):
            is_bare = constraint.left in places or constraint.right in places
            if is_bare and (found := as_bounds(constraint.mapped(lambda e: e.xreplace(statement.params)), places)):
                self.simple[index] = place, pair = places[found[0]], found[1]
                self.box[place] &= pair
            else:
                self.general.append(index)
        general = [statement.constraints[index] for index in self.general]
        self.is_equality = np.array([constraint.is_equality for constraint in general], bool)
        self.is_pinned = np.array([lower is not None and lower == upper for lower, upper in self.box])
        self.lower, self.upper = (
            np.array([side * math.inf if end is None else constants.convert(end, Float64(), "bound") for end in ends])
            for side, ends in zip((LOWER, UPPER), zip(*self.box, strict=True), strict=True)
        )
        self.is_empty = any(self.box[place].is_empty for place in np.flatnonzero(self.lower >= self.upper))
        self.is_bounded = any(pair != FREE for pair in self.box)
        self.model = DerivedModel(self.origin, self.origin.graph, self.origin.nodes("value")[0], self._nodes(general))
        """Its `value` is the objective, and its `formulas` are the h and the g of the general constraints."""
        if self.origin.is_complex or self.origin.graph.is_complex(self.model.nodes("formulas")):
            raise SymoptError("Constraints and bounds need a real problem, and this one holds the imaginary unit.")
        self._enclosures: dict[tuple[int, int], Callable[[], Ball]] = {}
        self.lagrangian = functools.lru_cache(_KEPT_LAGRANGIANS)(self._lagrangian)

    @staticmethod
    def of(problem: Problem) -> Program:
        program: Program = problem.cached("_program", lambda: Program(problem))
        return program

    def _nodes(self, constraints: Sequence[Constraint]) -> list[Node]:
        return [self.origin.read(constraint.expression) for constraint in constraints]

    def end(self, place: int, side: int) -> sp.Expr:
        return self.box[place][side == UPPER]

    def end_as_ball(self, place: int, side: int) -> Ball:
        if (place, side) not in self._enclosures:
            self._enclosures[place, side] = constants.enclosure(self.end(place, side))
        return self._enclosures[place, side]()

    def clipped(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.is_bounded else x

    def free(self, active: ActiveSet) -> list[int]:
        fixed = dict(active.fixed)
        return [place for place in range(self.size) if place not in fixed]

    def linearized(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        """In float64: the constraints' values, the objective's gradient, and the constraints' Jacobian."""
        count, size = len(self.general), self.size
        flat = self.model.dense("formulas", "residual", "formulas_jacobian")(x)[0]
        return flat[:count], flat[count : count + size], flat[count + size :].reshape(count, size)

    def violations(self, values: Vector) -> Vector:
        return np.where(self.is_equality, values, np.maximum(values, 0))

    def outside(self, x: Balls) -> list[tuple[int, int]]:
        """The bounds that a point certainly breaks, at the current precision."""
        return [(place, side) for place, side, excess in self.excesses(x) if excess > 0]

    def excesses(self, x: Balls) -> list[tuple[int, int, Ball]]:
        """For each bound that a point may be on or beyond, by how much it is beyond."""
        return [
            (place, side, side * (x[place] - self.end_as_ball(place, side)))
            for place, side, end in self._ends
            if side * (float(x[place]) - end) >= 0
        ]

    @functools.cached_property
    def _ends(self) -> list[tuple[int, int, float]]:
        ends = (
            (place, side, float((self.lower, self.upper)[side == UPPER][place]))
            for place in range(self.size)
            for side in (LOWER, UPPER)
        )
        return [(place, side, end) for place, side, end in ends if math.isfinite(end)]

    def _lagrangian(self, active: ActiveSet, objective: int | None = None) -> Model:
        """L as a function of the free variables and then the multipliers. A constraint may be its `objective`."""
        formulas = self.model.nodes("formulas")
        value = self.model.nodes("value")[0] if objective is None else formulas[objective]
        ends = {place: self.origin.read(self.end(place, side)) for place, side in active.fixed}
        return self._combined(value, [formulas[row] for row in active.rows], ends)

    @property
    def of_general(self) -> Model:
        """The Lagrangian of all general constraints, with no variable fixed."""
        return self.lagrangian(ActiveSet(tuple(range(len(self.general)))))

    @property
    def rows(self) -> tuple[Constraint, ...]:
        """As a textbook method sees them: the constraints in order, and then the bounds."""
        return (*self.problem.statement.constraints, *self.problem.bound_constraints)

    @functools.cached_property
    def of_rows(self) -> Model:
        """The Lagrangian of all `rows`."""
        return self._combined(self.model.nodes("value")[0], self._nodes(self.rows), {})

    @functools.cached_property
    def row_values(self) -> Model:
        """Its `formulas` are the h and the g of all `rows`."""
        return DerivedModel(self.origin, self.origin.graph, self.model.nodes("value")[0], self._nodes(self.rows))

    @functools.cached_property
    def _epigraph(self) -> tuple[Program, Kernel] | None:
        if (found := epigraph(self.problem)) is None:
            return None
        return Program.of(found.problem), Kernel(self.origin.graph, list(map(self.origin.read, found.slacks)))

    @property
    def smooth(self) -> Program | None:
        """The program in which further variables stand for the kinks, if any can. Its first rows are this one's."""
        return self._epigraph and self._epigraph[0]

    def lifted(self, arithmetic: Arithmetic, x: Vector) -> Vector:
        """A point with those variables."""
        assert self._epigraph is not None
        return np.concatenate([x, arithmetic.settle(self._epigraph[1].evaluate(arithmetic, x))])

    @functools.cached_property
    def has_kinks(self) -> bool:
        return not calculus.is_analytic([*self.problem.statement.expressions, *(row.expression for row in self.rows)])

    def _combined(self, value: Node, constraints: list[Node], fixed: dict[int, Node]) -> Model:
        source, count = self.origin.graph, self.size - len(fixed)
        graph = Graph(count + len(constraints))
        ends = dict(zip(fixed, graph.copy_from(source, list(fixed.values()), ()), strict=True))
        free = iter(graph.inputs)
        inputs = [ends[place] if place in ends else next(free) for place in range(self.size)]
        objective, *terms = graph.copy_from(source, [value, *constraints], inputs)
        return DerivedModel(self.origin, graph, graph.total([objective, *map(graph.multiply, free, terms)]))
