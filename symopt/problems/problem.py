"""Objectives, equations, fixed-point maps and least-squares problems."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeVar

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy
from symopt.display import Value
from symopt.document import Block, Document, Presentable
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.nouns import Nouns, of_equations, of_map, of_objective
from symopt.reading import Statement, read_problem, unrolled, with_values
from symopt.reading.bounds import declared_bounds, read_bounds
from symopt.reading.constraints import FREE, Bounds, Constraint, as_bounds
from symopt.reading.matrix_statement import read_matrix_problem
from symopt.reading.statement import is_matrix_notation, negative
from symopt.storage import stored

if TYPE_CHECKING:
    from symopt.compiler.compiled import CompiledEquations, CompiledObjective
    from symopt.derivations import Derivation
    from symopt.methods import Method
    from symopt.studies.many_solves import Solver


_MAX_STORED_SIZE = 200_000
"""Shared subexpressions can make a formula astronomically longer as text than it is in memory."""


@stored
class Task(StrEnum):
    MINIMIZE = "minimize"
    SOLVE = "solve"
    FIXED_POINT = "fixed_point"
    LEAST_SQUARES = "least_squares"

    @property
    def has_objective(self) -> bool:
        return self in (Task.MINIMIZE, Task.LEAST_SQUARES)


Node = TypeVar("Node")


class Operations(Protocol[Node]):
    """What a kind of problem builds its residual and its merit from, on the compiler's graph."""

    @property
    def unknowns(self) -> Sequence[Node]: ...
    def difference(self, a: Node, b: Node) -> Node: ...
    def sum_of_squares(self, terms: Sequence[Node]) -> Node: ...
    def gradient(self, value: Node) -> list[Node]: ...


class Problem(Presentable):
    """What all problems share. Closed forms are derived when first read.

    Each kind has a `residual`, the function whose zero is sought, and a merit, which a line search lowers. For an
    objective these are its gradient and itself.
    """

    task: ClassVar[Task]
    has_objective: ClassVar[bool] = False
    """Whether the residual is a gradient, so that a solution is classified as a minimum, a maximum or a saddle."""
    is_map: ClassVar[bool] = False
    """Whether the formulas are a map G, and the residual is G(x) − x."""
    has_residuals: ClassVar[bool] = False
    """Whether the objective is the sum of the squares of the formulas."""
    rows = 0
    """For a fit, the rows of data. Its one formula stands for a residual on each."""

    def __init__(
        self,
        source: object,
        variables: object = None,
        params: object = None,
        *,
        constraints: object = None,
        bounds: object = None,
    ) -> None:
        given = variables, params, constraints, bounds
        if isinstance(source, Problem):
            source = source.statement if all(part is None for part in given) else source._reread(*given)
        self.statement: Statement = source if isinstance(source, Statement) else read_problem(source, *given)
        self._check()
        self._check_goal()

    @classmethod
    def of(cls, source: object, variables: object = None, params: object = None) -> Self:
        """The problem for a caller that knows nothing of constraints, and so must not be given any."""
        problem = cls.under(source, variables, params)
        problem.require_unconstrained("This analysis")
        return problem

    @classmethod
    def under(
        cls,
        source: object,
        variables: object = None,
        params: object = None,
        constraints: object = None,
        bounds: object = None,
    ) -> Self:
        """`source` itself if it is such a problem already, with what it has compiled. Constraints are allowed."""
        if isinstance(source, cls) and all(part is None for part in (variables, params, constraints, bounds)):
            return source
        if is_matrix_notation(source, variables, params):
            return cls(read_problem(source, variables, params, constraints, bounds))
        return cls(source, variables, params, constraints=constraints, bounds=bounds)

    def require_unconstrained(self, subject: str, remedy: str = "Leave them out to study the formula alone.") -> None:
        if self.is_constrained:
            given = "constraints" if self.statement.constraints else "bounds"
            raise SymoptError(f"{subject} takes no account of {given}, and this problem has some. {remedy}")

    def _reread(self, variables: object, params: object, constraints: object, bounds: object) -> Statement:
        """This problem with other variables, with values for more parameters, or under more constraints."""
        own = self.statement
        equations = [
            (negative(e) if self.is_maximized else e) if sides is None else sp.Eq(*sides, evaluate=False)
            for e, sides in zip(own.expressions, own.sides, strict=True)
        ]
        source = equations if own.is_sequence else equations[0]
        relations = [own.constraints, constraints]
        given = read_problem(source, variables, params, relations)
        if variables is None:
            known = {*own.variables, *own.symbols, *own.params}
            added = [] if constraints is None else [variable for variable in given.variables if variable not in known]
            kept = [variable for variable in own.variables if variable not in given.params] + added
            variables = kept[0] if own.scalar and len(kept) == 1 else kept
        reread = read_problem(source, variables, {**own.params, **given.params}, relations, bounds)
        limits = dict(reread.bounds)
        for variable, pair in own.bounds:
            if variable in reread.variables:
                limits[variable] = limits.get(variable, FREE) & pair
        return dataclasses.replace(
            reread,
            expressions=tuple(map(negative, reread.expressions)) if self.is_maximized else reread.expressions,
            notes=own.notes,
            conditions=tuple(dict.fromkeys([*own.conditions, *reread.conditions])),
            bounds=tuple(read_bounds(limits, reread.variables).items()),
            goal=own.goal,
        )

    def _check(self) -> None:
        """Refuse a statement that is not of this kind."""

    def background(self) -> list[Block]:
        """Where the problem comes from, if it stands in for another."""
        return []

    def _check_goal(self) -> None:
        goal = self.statement.goal
        if goal and (not self.has_objective or (self.has_residuals and self.is_maximized)):
            raise SymoptError(f"This problem says to {goal}, so it is one for {goal}, not for {self.task}.")
        if self.is_map:
            self.require_unconstrained("A fixed-point iteration", "Solve x = G(x) with bounds instead.")
        for constraint in () if self.has_objective else self.constraints:
            if constraint.is_equality or not as_bounds(constraint, self.variables):
                raise SymoptError(
                    f"Equations take bounds, such as x >= 0, but no other constraint, such as {constraint}. "
                    "List an equation with the others, or use least_squares with constraints."
                )

    @property
    def nouns(self) -> Nouns:
        return of_equations(len(self.statement.expressions) == 1)

    def residual_of(self, formulas: list[Node], operations: Operations[Node]) -> list[Node]:
        return formulas

    def merit_of(self, formulas: list[Node], operations: Operations[Node]) -> Node:
        return operations.sum_of_squares(self.residual_of(formulas, operations))

    @property
    def variables(self) -> tuple[sp.Expr, ...]:
        return self.statement.variables

    @property
    def params(self) -> dict[sp.Expr, sp.Expr]:
        return dict(self.statement.params)

    @property
    def is_scalar(self) -> bool:
        """Whether points and results are scalars rather than vectors."""
        return self.statement.scalar

    @functools.cached_property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """The expressions, with parameter values put in and finite sums written out."""
        return tuple(map(self._written_out, self.statement.expressions))

    def _written_out(self, expression: sp.Expr) -> sp.Expr:
        with calculus.within_sympy_depth():
            values = self.statement.params
            # Elements of an array can be looked up only once the sums over them are written out.
            return unrolled(with_values(expression, values) if values else expression).xreplace(values)

    @property
    def is_maximized(self) -> bool:
        """Whether a maximum is sought. The problem's formula and all its closed forms are then those of −f."""
        return self.statement.goal == "maximize"

    @property
    def is_constrained(self) -> bool:
        """Whether constraints or bounds were given. A declared sign alone does not count."""
        return bool(self.statement.constraints or self.statement.bounds)

    @functools.cached_property
    def is_restricted(self) -> bool:
        """Whether there are constraints or bounds of any kind, declared signs included."""
        return self.is_constrained or any(declared_bounds(variable) != FREE for variable in self.variables)

    @functools.cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """In the order given, with parameter values put in and finite sums written out."""
        return tuple(constraint.mapped(self._written_out) for constraint in self.statement.constraints)

    @functools.cached_property
    def bounds(self) -> tuple[Bounds, ...]:
        """For each variable its lower and upper limit, as given or as its declared sign says; `None` for no limit."""
        given = dict(self.statement.bounds)
        return tuple(given.get(variable, FREE) & declared_bounds(variable) for variable in self.variables)

    @functools.cached_property
    def bound_constraints(self) -> tuple[Constraint, ...]:
        """The bounds as inequalities, variable by variable with the lower first. Equal bounds are one equation."""
        found = []
        for variable, (lower, upper) in zip(self.variables, self.bounds, strict=True):
            if lower is not None:
                found.append(Constraint(variable, "=" if lower == upper else ">=", lower))
            if upper is not None and lower != upper:
                found.append(Constraint(variable, "<=", upper))
        return tuple(found)

    @functools.cached_property
    def conditions(self) -> tuple[sp.Rel, ...]:
        """What the text as typed needs in order to be defined, which may no longer be visible in the formulas."""
        values = self.statement.params
        return tuple(
            type(condition)(with_values(condition.lhs, values), 0, evaluate=False)
            for condition in self.statement.conditions
        )

    @functools.cached_property
    def residual(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(self.formulas)

    @functools.cached_property
    def residual_jacobian(self) -> sp.ImmutableMatrix:
        return self.differentiate(self.residual)

    def differentiate(self, column: sp.MatrixBase) -> sp.ImmutableMatrix:
        """The tidy Jacobian of a column of expressions."""
        with calculus.within_sympy_depth():
            return sp.ImmutableMatrix([list(map(tidy, calculus.partials(entry, self.variables))) for entry in column])

    def shaped(self, matrix: sp.MatrixBase) -> Value:
        """A matrix as callers get it: its only entry if the problem is scalar."""
        return matrix[0, 0] if self.is_scalar and matrix.shape == (1, 1) else matrix

    def newton_map(self, step: object = 1) -> Value:
        """Newton's next iterate as a formula in the variables, damped by `step`."""
        return self.update_map("newton", step=step)

    def update_map(self, method: str | Method = "newton", **options: Any) -> Value:
        """A method's next iterate as a formula in the variables.

        A method with memory gives a `sympy.Tuple` of the next iterate and the next memory. Where an inverse would
        be unreadable, it is left standing in a matrix expression.
        """
        from symopt.methods import catalog, symbolic

        if catalog.method_for(self, method, options).takes_constraints:
            from symopt.derivations import constrained

            return constrained.update_map(self, method, options)
        return symbolic.update_map(self, method, options)

    def derive(
        self,
        method: str | Method = "newton",
        *,
        x0: object = None,
        steps: int | None = None,
        tol: object = None,
        digits: int | None = None,
        full: bool = False,
        **options: Any,
    ) -> Derivation:
        """A method on this problem as a worked solution.

        With `x0` it has the first `steps` iterations, or as many as `tol` needs. Decimals have `digits` digits, and
        `full` adds the background.
        """
        from symopt.derivations.constrained import derive

        return derive(self, method, x0, steps, options, tol=tol, digits=digits, full=full)

    def solver(self, method: str | Method = "newton", *, max_steps: int | None = None, **options: Any) -> Solver:
        """The method's whole iteration, compiled: `x, converged = solver(x0, **params)` broadcasts over arrays."""
        from symopt.studies.many_solves import Solver

        return Solver(self, method, max_steps, options)

    def code(self, language: str, method: str | Method | None = None, **options: Any) -> str:
        """Source in "python", "c", "matlab" or "julia" for the value, the derivatives and a method's step."""
        from symopt.source_code import code

        return code(self, language, method, options)

    def taylor(self, order: int, at: object) -> Value:
        """The Taylor polynomial of this order about a point, which may be symbolic."""
        from symopt.problems.taylor import taylor

        return taylor(self, order, at)

    def document(self) -> Document:
        from symopt.problems import writing

        return Document("", writing.statement(self))

    def to_dict(self) -> dict[str, Any]:
        from symopt.rendering import plain

        return {
            "format": 1,
            "task": str(self.task),
            "expressions": [plain(e) if size(e) <= _MAX_STORED_SIZE else None for e in self.statement.expressions],
            "variables": [plain(variable) for variable in self.variables],
            "params": {plain(name): plain(value) for name, value in self.statement.params.items()},
            "notes": list(self.statement.notes),
            "constraints": [f"{plain(c.left)} {c.sign} {plain(c.right)}" for c in self.statement.constraints],
            "bounds": {
                plain(variable): [None if end is None else plain(end) for end in pair]
                for variable, pair in zip(self.variables, self.bounds, strict=True)
                if pair != FREE
            },
            "maximize": self.is_maximized,
        }

    def cached(self, key: str, build: Callable[[], Any]) -> Any:
        """A place for later stages to keep what they derive from this problem. It is not pickled."""
        if key not in self.__dict__:
            self.__dict__.setdefault(key, build())
        return self.__dict__[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.statement,)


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
        if shapes is not None or symmetric is not None:
            expr, variables, params = read_matrix_problem(expr, variables, params, shapes, symmetric), None, None
        super().__init__(expr, variables, params, constraints=constraints, bounds=bounds)

    def __new__(cls, expr: object = None, variables: object = None, params: object = None, **keywords: object) -> Any:
        """A formula in matrices that have no values is no problem to run, and has a class of its own."""
        shapes, symmetric = keywords.get("shapes"), keywords.get("symmetric")
        if cls is Objective and (
            shapes is not None or symmetric is not None or is_matrix_notation(expr, variables, params)
        ):
            statement = read_matrix_problem(expr, variables, params, shapes, symmetric)
            if not statement.is_explicit and keywords.get("constraints") is keywords.get("bounds") is None:
                from symopt.derivations.matrices import MatrixObjective

                return MatrixObjective(statement)
        return super().__new__(cls)

    def maximized(self) -> Objective:
        """The problem of maximizing the same formula under the same constraints."""
        given = self.statement
        if self.is_maximized:
            return self
        if given.goal or self.has_residuals:
            raise SymoptError("This problem is stated as one to minimize. To maximize, pass its formula alone.")
        mirrored = dataclasses.replace(given, expressions=(negative(given.expressions[0]),), goal="maximize")
        objective: Objective = self.cached("_maximized", lambda: Objective(mirrored))
        return objective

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


def require_square(problem: Problem) -> None:
    equations, variables = len(problem.statement.expressions), problem.variables
    if problem.has_objective or equations == len(variables):
        return
    names = ", ".join(map(str, variables[:8])) + ", …" * (len(variables) > 8)
    remedy = (
        "Use least_squares" if equations > len(variables) else "Give the others values in params, or name the variables"
    )
    raise SymoptError(
        f"There must be as many equations as variables, not {equations} and {len(variables)} ({names}). {remedy}."
    )
