"""What the code computes, in no language: routines made of assignments and linear solves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.algebra.expressions import size
from symopt.display import Value
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, has_map, symbolic
from symopt.problems import Objective, Problem, calculus
from symopt.rendering import plain

_LARGEST_UNNAMED = 24
"""A quantity of a step with more nodes than this gets a line of its own, so that nested steps do not multiply."""


@dataclass(frozen=True)
class Array:
    """Entries row by row. A vector's shape has one number, and a scalar's none."""

    entries: tuple[sp.Expr, ...]
    shape: tuple[int, ...]

    @staticmethod
    def of(value: Value, *, is_matrix: bool = False) -> Array:
        if not isinstance(value, sp.MatrixBase):
            return Array((value,), ())
        return Array(tuple(value), value.shape if is_matrix or value.cols > 1 else (value.rows,))


@dataclass(frozen=True)
class Assignment:
    target: sp.Symbol
    value: sp.Expr


@dataclass(frozen=True)
class Solve:
    """`unknowns` = `matrix`⁻¹ `vector`. Either is given by its entries, or is what another routine returns."""

    unknowns: tuple[sp.Symbol, ...]
    matrix: Array | Routine
    vector: Array | Routine

    @property
    def solution(self) -> Array:
        return Array(self.unknowns, (len(self.unknowns),))


Statement: TypeAlias = Assignment | Solve


@dataclass(frozen=True)
class Routine:
    name: str
    summary: str
    inputs: Mapping[sp.Expr, Array]
    """Each argument with the symbols that it holds. A scalar holds itself."""
    outputs: Sequence[Array]
    statements: Sequence[Statement] = ()

    @property
    def results(self) -> dict[sp.Symbol, Array]:
        """Names for the outputs, in the languages that need them. Those of a step go by its first inputs."""
        names = (
            [f"{getattr(argument, 'name', argument)}_next" for argument in self.inputs]
            if self.name == "step"
            else ["result"]
        )
        return {
            sp.Dummy(name, dummy_index=k): array
            for k, (name, array) in enumerate(zip(names, self.outputs, strict=False))
        }

    def expressions(self) -> Iterator[sp.Expr]:
        for statement in self.statements:
            yield from expressions_of(statement)
        for output in self.outputs:
            yield from output.entries


@dataclass(frozen=True)
class Listing:
    remarks: Sequence[str]
    routines: Sequence[Routine]


def expressions_of(statement: Statement) -> list[sp.Expr]:
    if isinstance(statement, Assignment):
        return [statement.value]
    return [entry for part in (statement.matrix, statement.vector) if isinstance(part, Array) for entry in part.entries]


def listing(problem: Problem, method: str | Method | None, options: dict[str, object]) -> Listing:
    point = Array.of(problem.shaped(sp.ImmutableMatrix(problem.variables)))
    inputs = {sp.Dummy("point") if point.shape else point.entries[0]: point}
    parameters = _parameters(problem.formulas, problem.variables)
    routines = [
        Routine(
            name,
            summary,
            inputs | parameters,
            [Array.of(calculus.away_from_kinks(value), is_matrix=name in ("hessian", "jacobian"))],
        )
        for name, summary, value in _closed_forms(problem)
    ]
    remarks = [f"The point is ({', '.join(map(plain, problem.variables))})."] * bool(point.shape)
    remarks += ["The maximum of f is sought, so this is the code for -f."] * problem.is_maximized
    remarks += ["The constraints and bounds are no part of this code."] * problem.is_constrained
    if method is None:
        return Listing(remarks, routines)
    problem.require_unconstrained("The code for a step", "Leave out the method, or the constraints.")
    formula = symbolic.formula_for(problem, method, options)
    if not has_map(formula):
        raise SymoptError(
            f"{formula.name} is run as a procedure, so no formula gives its step. "
            "Name a method such as newton, or gradient_descent with a step."
        )
    return Listing([*remarks, *_how_to_start(problem, formula)], [*routines, _step(problem, formula, routines)])


def _closed_forms(problem: Problem) -> list[tuple[str, str, Value]]:
    if isinstance(problem, Objective):
        return [
            ("value", "The sum of the squared residuals." if problem.has_residuals else "The objective.", problem.expr),
            ("gradient", "Its first derivatives.", problem.gradient),
            ("hessian", "Its second derivatives.", problem.hessian),
        ]
    formulas = sp.ImmutableMatrix(problem.formulas)
    jacobian = problem.differentiate(formulas) if problem.is_map else problem.residual_jacobian
    return [
        (
            "value",
            "The map whose fixed point is sought." if problem.is_map else "What is to be zero.",
            problem.shaped(formulas),
        ),
        ("jacobian", "Its first derivatives.", problem.shaped(jacobian)),
    ]


def _parameters(expressions: Sequence[sp.Expr], known: Sequence[sp.Expr]) -> dict[sp.Expr, Array]:
    """The names that have no value, each as a scalar argument, in alphabetical order."""
    whole = sp.Tuple(*expressions)
    elements = whole.atoms(sp.Indexed, MatrixElement)
    found = elements | whole.xreplace(dict.fromkeys(elements, sp.Dummy())).free_symbols & whole.free_symbols
    return {symbol: Array.of(symbol) for symbol in sorted(found - set(known), key=str)}


class _InStatements(symbolic.Symbolic):
    """A step's closed form, cut into statements wherever it grows long or solves a linear system."""

    def __init__(self, problem: Problem, routines: Sequence[Routine]) -> None:
        super().__init__(problem)
        self.statements: list[Statement] = []
        self._routines = {routine.outputs[0]: routine for routine in routines}
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def _named(self, name: str, value: Value) -> Value:
        if isinstance(value, sp.MatrixBase):
            return sp.ImmutableMatrix(*value.shape, [self._named(f"{name}{k}", e) for k, e in enumerate(value, 1)])
        if size(value) <= _LARGEST_UNNAMED:
            return value
        if value not in self._names:
            self._names[value] = sp.Dummy(name)
            self.statements.append(Assignment(self._names[value], value))
        return self._names[value]

    def _at(self, expression: Value, x: Value) -> Value:
        return super()._at(expression, self._named("p", x))

    def let(self, name: str, value: Value) -> Value:
        return self._named(name, super().let(name, value))

    def solve(self, matrix: Value, vector: Value) -> Value:
        if self.is_scalar:
            return super().solve(matrix, vector)
        left = Array.of(matrix, is_matrix=True)
        columns = []
        for column in range(vector.cols):
            right = Array.of(vector[:, column])
            columns.append(tuple(sp.Dummy(f"d{k + 1}") for k in range(matrix.rows)))
            self.statements.append(Solve(columns[-1], self._routines.get(left, left), self._routines.get(right, right)))
        return sp.ImmutableMatrix(columns).T


def _step(problem: Problem, method: Formula, routines: Sequence[Routine]) -> Routine:
    f = _InStatements(problem, routines)
    form = symbolic.closed_form(problem, method, f)
    (argument, point), *parameters = routines[0].inputs.items()
    inputs = {argument: point}
    for name, memory in zip(method.memory, map(Array.of, form.state[1:]), strict=True):
        inputs[sp.Dummy(name) if memory.shape else memory.entries[0]] = memory
    outputs = [
        Array(Array.of(value).entries, like.shape) for value, like in zip(form.following, inputs.values(), strict=True)
    ]
    inputs |= dict(parameters)
    # A step length or a momentum that was given no value.
    left_open = [value for value in method.options.values() if isinstance(value, sp.Basic | sp.MatrixBase)]
    inputs |= _parameters(left_open, [entry for array in inputs.values() for entry in array.entries])
    summary = "The next iterate, and the memory for the next step." if method.memory else "The next iterate."
    return Routine("step", summary, inputs, outputs, f.statements)


def _how_to_start(problem: Problem, method: Formula) -> list[str]:
    remarks = [f"The method is {method!r}."]
    f = symbolic.Symbolic(problem)
    if max(method.starts) > 1:
        return [*remarks, "Its memory holds the earlier iterates, with the latest first."]
    try:
        first = method.initial_state(f, f.variables)[1:]
    except ZeroDivisionError:
        return remarks
    values = (
        str(value.tolist() if value.cols > 1 else list(value)) if isinstance(value, sp.MatrixBase) else str(value)
        for value in first
    )
    return remarks + [
        f"In the first step, {name} = {value}." for name, value in zip(method.memory, values, strict=False)
    ]
