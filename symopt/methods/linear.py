"""Iterations for a linear system Ax = b."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sympy as sp

from symopt.algebra.tidy import neat
from symopt.arithmetic import Arithmetic, Float64, Matrix, Scalar, Vector, sparse
from symopt.document import Block, Math, Term, Tex
from symopt.errors import SymoptError
from symopt.methods import quadratics
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.options import POSITIVE, Option
from symopt.methods.quadratics import float_matrix
from symopt.methods.record import NEXT, STEP_LENGTH, Name
from symopt.problems import Problem, Task
from symopt.problems.linear import is_linear, right_side
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

MOST_WRITTEN = 8
"""Up to this many unknowns, the equations are written out and eigenvalues are sought exactly."""
_ROUNDING = 1e-13


def _require_linear(method: Method, problem: Problem) -> None:
    if not is_linear(problem):
        raise SymoptError(f"{method.name} needs linear equations. For others there are newton and broyden.")


def _is_symmetric(matrix: Matrix) -> bool:
    return not np.iscomplexobj(matrix) and abs(matrix - matrix.T).max() <= _ROUNDING * abs(matrix).max()


class Splitting(Method):
    """x ← x + M⁻¹(b − Ax), where M is D/ω and, if the method `uses_new_values`, the part of A below its diagonal D."""

    order, cost, tasks, derivatives = 1, "A times a vector", frozenset({Task.SOLVE}), ()
    uses_new_values: ClassVar[bool] = True
    can_cycle = solves_linear_systems = True

    @property
    def relaxation(self) -> Any:
        return 1

    def suited_to(self, problem: Problem) -> Method:
        _require_linear(self, problem)
        matrix = problem.residual_jacobian if problem.statement.symbols else float_matrix(problem)
        for row, entry in enumerate(np.ravel(matrix.diagonal())):
            if entry == 0:
                raise SymoptError(
                    f"{self.name} solves equation {row + 1} for {problem.variables[row]}, which is not in it. "
                    "Put the equations in another order."
                )
        return self

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        solve = self._solver(f.arithmetic, f.jacobian(x))
        while True:
            residual = -f(x)
            before, x = x, f.arithmetic.settle(x + (direction := solve(residual)))
            if f.is_recording:
                f.note(residual=residual, direction=direction, _before=list(before), _after=list(x))
            yield x

    def _solver(self, arithmetic: Arithmetic, matrix: Matrix) -> Callable[[Vector], Vector]:
        diagonal = matrix.diagonal() / self.relaxation
        if not self.uses_new_values:
            return lambda residual: residual / diagonal
        if sparse.is_sparse(matrix):
            from scipy.sparse import tril

            return sparse.factorize(tril(matrix, -1) + sparse.diagonal(diagonal))

        def forward(residual: Vector) -> Vector:
            step = 0 * residual
            for row, entry in enumerate(residual):
                known: Scalar = matrix[row, :row] @ step[:row] if row else 0 * entry
                step[row] = arithmetic.settle((entry - known) / diagonal[row])
            return step

        return forward

    def lower_part(self, matrix: sp.MatrixBase) -> sp.MatrixBase:
        """M."""
        below = matrix.lower_triangular(-1) if self.uses_new_values else 0 * matrix
        return below + sp.diag(*matrix.diagonal()) / self.relaxation

    def _solved_for(self, problem: Problem, row: int, old: Sequence[Math], new: Sequence[Math], omega: Math) -> Term:
        """One equation solved for its own unknown."""
        coefficients, value = problem.residual_jacobian.row(row), right_side(problem)[row]
        total: Term | None = Term.of(value) if value != 0 else None
        for column, a in ((column, a) for column, a in enumerate(coefficients) if a != 0 and column != row):
            is_added = a.could_extract_minus_sign()
            known = Term.of((new if self.uses_new_values and column < row else old)[column])
            size = -a if is_added else a
            term = known if size == 1 else size * known
            total = (term if is_added else -term) if total is None else total + term if is_added else total - term
        solved = Term.of(0) if total is None else total if coefficients[row] == 1 else total / coefficients[row]
        return solved if self.relaxation == 1 else (1 - Term.of(omega)) * old[row] + omega * solved

    def described(self, write: Notation) -> list[Block]:
        problem, blocks = write.problem, write.page(self.rule)
        if len(problem.variables) > MOST_WRITTEN:
            return blocks
        old, new = ([write.coordinate(x, offset) for x in problem.variables] for offset in (0, 1))
        lines = [self._solved_for(problem, row, old, new, Tex(r"\omega", "ω")) for row in range(len(new))]
        return [*blocks, *map(write.equation, new, lines)]

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        old, new, omega = details["_before"], details["_after"], self.relaxation
        shown = omega if omega == 1 or omega.is_Rational else Tex(r"\omega", "ω")
        return [
            write.equation(write.coordinate(x, 1), self._solved_for(write.problem, row, old, new, shown), new[row])
            for row, x in enumerate(write.problem.variables)
        ]


class Jacobi(Splitting):
    """Solves each equation for its own unknown, with the last iterate's values for the others."""

    name, title, uses_new_values = "jacobi", "Jacobi's method", False
    rule = "Each equation is solved for its own unknown, with the old values of the others."


class GaussSeidel(Splitting):
    """Jacobi's method with each new value used at once."""

    name, title = "gauss_seidel", "The Gauss–Seidel method"
    rule = "Each equation in turn is solved for its own unknown, with the newest values of the others."


class SOR(Splitting):
    """Gauss–Seidel with each change multiplied by `omega`, by default Young's best factor."""

    name, title = "sor", "Successive over-relaxation"
    rule = """Each equation in turn is solved for its own unknown, with the newest values of the others, and the change
        is multiplied by $ω$."""
    omega = Option(POSITIVE)

    @property
    def relaxation(self) -> Any:
        return self.omega

    def suited_to(self, problem: Problem) -> Method:
        super().suited_to(problem)
        if self.omega is not None:
            return self
        radius = young_radius(problem)
        if radius is None:
            raise SymoptError(
                "sor needs omega=. It derives the best factor only for a symmetric positive definite matrix that is "
                "consistently ordered, as a tridiagonal one is."
            )
        return self.with_options(omega=best_factor(radius))


def best_factor(radius: sp.Expr) -> sp.Expr:
    factor = 2 / (1 + sp.sqrt(neat(1 - radius**2)))
    return quadratics.to_12_digits(float(factor)) if factor.has(sp.Float) else factor


def young_radius(problem: Problem) -> sp.Expr | None:
    """The spectral radius of Jacobi's iteration, where Young's theorem holds: exact if short, and else a `Float`."""
    if problem.statement.symbols:
        return None
    matrix = float_matrix(problem)
    if not (_is_symmetric(matrix) and (matrix.diagonal() > 0).all() and _is_consistently_ordered(matrix)):
        return None
    scaled = Float64().scaled(matrix, matrix.diagonal() ** -0.5)
    lowest, _ = quadratics.extreme_eigenvalues(scaled)
    if lowest <= _ROUNDING:
        return None
    if len(problem.variables) <= MOST_WRITTEN:
        exact = problem.residual_jacobian
        if values := quadratics.short_eigenvalues(sp.eye(exact.rows) - Jacobi().lower_part(exact).inv() * exact):
            return max(map(abs, values))
    # The eigenvalues of Jacobi's matrix come in opposite pairs.
    return sp.Float(1 - lowest, 12)


def _is_consistently_ordered(matrix: Matrix) -> bool:
    """Whether the unknowns have levels such that each is coupled only to later ones on the next level, and back."""
    neighbours: dict[int, list[int]] = {}
    for row, column in zip(*(indices.tolist() for indices in matrix.nonzero()), strict=True):
        neighbours.setdefault(row, []).append(column)
    levels: dict[int, int] = {}
    for first in (first for first in neighbours if first not in levels):
        levels[first], pending = 0, [first]
        while pending:
            for column in neighbours[row := pending.pop()]:
                level = levels[row] + (column > row) - (column < row)
                pending += [column] * (column not in levels)
                if levels.setdefault(column, level) != level:
                    return False
    return True


class LinearConjugateGradient(Formula):
    """Hestenes and Stiefel's method for a symmetric positive definite A, with the residual kept up by a recurrence."""

    name, title, order, cost = "conjugate_gradient", "The conjugate gradient method", 1, "A times a vector"
    tasks, memory = frozenset({Task.SOLVE}), ("r", "d")

    def suited_to(self, problem: Problem) -> Method:
        _require_linear(self, problem)
        if problem.statement.symbols:
            is_symmetric, is_definite = problem.residual_jacobian.is_symmetric(), True
        else:
            is_symmetric = _is_symmetric(matrix := float_matrix(problem))
            is_definite = is_symmetric and not _has_negative_curvature(matrix)
        if not (is_symmetric and is_definite):
            fault = "positive definite" if is_symmetric else "symmetric"
            raise SymoptError(
                f"conjugate_gradient needs a symmetric positive definite matrix, and this one is not {fault}."
            )
        return self

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, -f(x), -f(x)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        r, d = memory
        f.note(residual=r, direction=d)
        q, square = f.let(Name("q", ""), f.times(f.jacobian(x), d)), f.dot(r, r)
        alpha = f.let(STEP_LENGTH, square / f.dot(d, q))
        following, r = f.let(NEXT, x + alpha * d), f.let(Name("r", ""), r - alpha * q)
        return following, r, r + f.let("beta", f.dot(r, r) / square) * d


def _has_negative_curvature(matrix: Matrix) -> bool:
    """Beyond rounding, which alone makes Hilbert's matrix of 13 rows indefinite."""
    floats = Float64()
    margin = floats.identity(matrix.shape[0], matrix) * (_ROUNDING * abs(matrix).max())
    return not floats.is_positive_definite(matrix + margin)
