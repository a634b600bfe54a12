"""What all kinds of problem share."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeVar

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy
from symopt.display import Value
from symopt.document import Block, Document, Presentable
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.nouns import Nouns, of_equations
from symopt.reading import Statement, read_problem, unrolled, with_values
from symopt.reading.bounds import declared_bounds, read_bounds
from symopt.reading.constraints import FREE, Bounds, Constraint, as_bounds
from symopt.reading.statement import is_matrix_notation, negative
from symopt.storage import stored

if TYPE_CHECKING:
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
_Kept = TypeVar("_Kept")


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

    def cached(self, key: str, build: Callable[[], _Kept]) -> _Kept:
        """A place for later stages to keep what they derive from this problem. It is not pickled."""
        if key not in self.__dict__:
            self.__dict__.setdefault(key, build())
        return self.__dict__[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.statement,)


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
