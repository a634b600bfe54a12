"""Objectives, equations, fixed-point maps and least-squares problems."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.algebra.tidy import tidy
from symopt.display import Value
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.base import Node, Operations, Problem, Task, require_square
from symopt.problems.nouns import Nouns, of_map, of_objective
from symopt.reading import Statement, read_problem
from symopt.reading.matrix_statement import read_matrix_problem
from symopt.reading.statement import is_matrix_notation, negative

if TYPE_CHECKING:
    from symopt.compiler.compiled import CompiledEquations, CompiledObjective


class Objective(Problem):
    """A function to minimize, from a SymPy expression or from text.

    `params` maps symbols or names to values. Without `variables`, they are the other free symbols in natural order.
    `constraints` are text or SymPy relations. `bounds` are one pair, a pair for each variable, or a mapping by name.
    Text may also say "maximize … subject to …". `shapes` and `symmetric` describe the matrices of a formula in matrix
    notation.
    """

    task, has_objective = Task.MINIMIZE, True

    def __init__(
        self,
        expr: object,
        variables: object = None,
        params: object = None,
        *,
        constraints: object = None,
        bounds: object = None,
        shapes: object = None,
        symmetric: object = None,
    ) -> None:
        if (matrices := vars(self).pop("_matrices", None)) is not None:
            expr, variables, params = matrices, None, None
        super().__init__(expr, variables, params, constraints=constraints, bounds=bounds)

    def __new__(cls, expr: object = None, variables: object = None, params: object = None, **keywords: object) -> Any:
        """A formula in matrices that have no values is no problem to run, and has a class of its own."""
        shapes, symmetric = keywords.get("shapes"), keywords.get("symmetric")
        made = super().__new__(cls)
        if shapes is symmetric is None and not (cls is Objective and is_matrix_notation(expr, variables, params)):
            return made
        # Left for `__init__`, so that the data is read once.
        statement = vars(made)["_matrices"] = read_matrix_problem(expr, variables, params, shapes, symmetric)
        is_restricted = keywords.get("constraints") is not None or keywords.get("bounds") is not None
        if cls is not Objective or statement.is_explicit or is_restricted:
            return made
        from symopt.derivations.matrices import MatrixObjective

        return MatrixObjective(statement)

    def maximized(self) -> Objective:
        """The problem of maximizing the same formula under the same constraints."""
        given = self.statement
        if self.is_maximized:
            return self
        if given.goal or self.has_residuals:
            raise SymoptError("This problem is stated as one to minimize. To maximize, pass its formula alone.")
        mirrored = dataclasses.replace(given, expressions=(negative(given.expressions[0]),), goal="maximize")
        return self.cached("_maximized", lambda: Objective(mirrored))

    def _check(self) -> None:
        if len(self.statement.expressions) != 1:
            raise SymoptError("An objective is one expression. For a list, use solve or least_squares.")
        given = self.statement
        if (real := calculus.real_form(given.expressions[0])) is not given.expressions[0]:
            given = self.statement = dataclasses.replace(given, expressions=(real,))
        if given.sides[0] is None:
            return
        if not _is_definition(given):
            raise SymoptError("An equation cannot be minimized. Use solve, or write a definition as f(x) = ….")
        name, expression = given.sides[0]
        variables = tuple(variable for variable in given.variables if variable != name)
        self.statement = dataclasses.replace(
            given,
            expressions=(negative(expression) if self.is_maximized else expression,),
            constraints=tuple(c.mapped(lambda side: side.xreplace({name: expression})) for c in given.constraints),
            bounds=tuple(pair for pair in given.bounds if pair[0] != name),
            sides=(None,),
            variables=variables,
            symbols=tuple(symbol for symbol in given.symbols if symbol != name),
            scalar=given.scalar or len(variables) == 1 < len(given.variables),
            notes=(*given.notes, f"{name} was read as the name of the objective"),
        )

    @property
    def nouns(self) -> Nouns:
        return of_objective(len(self.variables) == 1, self.is_maximized)

    def residual_of(self, formulas: list[Node], operations: Operations[Node]) -> list[Node]:
        return operations.gradient(self.merit_of(formulas, operations))

    def merit_of(self, formulas: list[Node], operations: Operations[Node]) -> Node:
        return formulas[0]

    @property
    def expr(self) -> sp.Expr:
        """The objective, with parameter values put in."""
        return self.formulas[0]

    @functools.cached_property
    def residual(self) -> sp.ImmutableMatrix:
        return self.differentiate(sp.ImmutableMatrix([self.expr])).T

    @property
    def gradient(self) -> Value:
        return self.shaped(self.residual)

    @property
    def hessian(self) -> Value:
        return self.shaped(self.residual_jacobian)

    @functools.cached_property
    def residual_jacobian(self) -> sp.ImmutableMatrix:
        # Only one triangle is derived, which halves the work and keeps the two alike to the letter.
        with calculus.within_sympy_depth():
            lower = [
                list(map(tidy, calculus.partials(g, self.variables[: i + 1]))) for i, g in enumerate(self.residual)
            ]
        return sp.ImmutableMatrix([[lower[max(i, j)][min(i, j)] for j in range(len(lower))] for i in range(len(lower))])

    @functools.cached_property
    def is_quadratic(self) -> bool:
        return calculus.degree(self.expr, self.variables) <= 2

    def compile(self, digits: int | None = None) -> CompiledObjective:
        """Numeric value, gradient and Hessian, in float64 or to `digits` digits."""
        from symopt.compiler.compiled import CompiledObjective

        return CompiledObjective(self, digits)


class LeastSquares(Objective):
    """The sum of the squares of a list of residuals."""

    task, has_residuals = Task.LEAST_SQUARES, True

    def _check(self) -> None:
        """Any list will do. An equation stands for the difference of its sides, and a complex residual for two."""
        given = self.statement
        valued = [symbol for symbol, value in given.params.items() if value.has(sp.I)]
        is_split = [calculus.is_complex(e) or bool(valued and e.has(*valued)) for e in given.expressions]
        note = "The real and the imaginary part of a complex residual are both residuals"
        if any(is_split) and note not in given.notes:
            parts = tuple(
                part
                for e, splits in zip(given.expressions, is_split, strict=True)
                for part in ((sp.re(e, evaluate=False), sp.im(e, evaluate=False)) if splits else (e,))
            )
            self.statement = dataclasses.replace(
                given, expressions=parts, sides=(None,) * len(parts), is_sequence=True, notes=(*given.notes, note)
            )

    def merit_of(self, formulas: list[Node], operations: Operations[Node]) -> Node:
        return operations.sum_of_squares(formulas)

    @functools.cached_property
    def expr(self) -> sp.Expr:
        return sp.Add(*(residual**2 for residual in self.formulas))


class Equations(Problem):
    """Equations to solve. An expression stands for `expression = 0`, and `lhs = rhs` for `lhs - rhs`."""

    task = Task.SOLVE

    def __init__(
        self,
        exprs: object,
        variables: object = None,
        params: object = None,
        *,
        constraints: object = None,
        bounds: object = None,
    ) -> None:
        super().__init__(exprs, variables, params, constraints=constraints, bounds=bounds)

    @property
    def exprs(self) -> Value:
        """What is to be zero, with parameter values put in."""
        return self.shaped(self.residual)

    @property
    def jacobian(self) -> Value:
        return self.shaped(self.residual_jacobian)

    def compile(self, digits: int | None = None) -> CompiledEquations:
        """Numeric residual and Jacobian, in float64 or to `digits` digits."""
        from symopt.compiler.compiled import CompiledEquations

        return CompiledEquations(self, digits)


class FixedPointMap(Problem):
    """A map G whose fixed point is sought, given as G(x) or as `x = G(x)`."""

    task, is_map = Task.FIXED_POINT, True

    def _check(self) -> None:
        given = self.statement
        require_square(self)
        if not any(given.sides):
            return
        images = dict(sides for sides in given.sides if sides is not None)
        if set(images) != set(given.variables):
            raise SymoptError("A fixed-point equation has each variable alone on the left, as in x = cos(x).")
        expressions = tuple(images[variable] for variable in given.variables)
        self.statement = dataclasses.replace(given, expressions=expressions, sides=(None,) * len(expressions))

    @property
    def nouns(self) -> Nouns:
        return of_map(len(self.variables) == 1)

    def residual_of(self, formulas: list[Node], operations: Operations[Node]) -> list[Node]:
        return list(map(operations.difference, formulas, operations.unknowns))

    @functools.cached_property
    def residual(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(self.formulas) - sp.ImmutableMatrix(self.variables)


KINDS: dict[Task, type[Problem]] = {kind.task: kind for kind in (Equations, Objective, FixedPointMap, LeastSquares)}


def _is_definition(statement: Statement) -> bool:
    """Whether the statement is like y = x², which names a function rather than asks for a solution."""
    if len(statement.sides) != 1 or statement.sides[0] is None:
        return False
    name, expression = statement.sides[0]
    return name.is_Symbol and not expression.has(name) and any(variable != name for variable in statement.variables)


def posed_as(
    source: object,
    task: Task | None,
    possible: Collection[Task],
    usual: Task,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> Problem:
    """A problem for the task given, or else for the one that its form and the `possible` tasks of a method suggest."""
    if task is None and isinstance(source, Problem):
        task = source.task
    if task is not None:
        return KINDS[task].under(source, variables, params, constraints, bounds)
    statement = read_problem(source, variables, params, constraints, bounds)
    if statement.goal:
        return Objective(statement)
    is_system = len(statement.expressions) > 1
    likely = Task.SOLVE if is_system or (statement.sides[0] and not _is_definition(statement)) else usual
    if likely not in possible:
        likely = next(task for task in Task if task in possible and not (is_system and task is Task.MINIMIZE))
    return KINDS[likely](statement)
