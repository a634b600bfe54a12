"""Why Newton's step is what it is: the model, its stationarity condition and the inverse that solves it."""

from __future__ import annotations

import sympy as sp

from symopt.algebra import cofactors, polynomials
from symopt.algebra.tidy import tidy
from symopt.derivations import models, sizes
from symopt.document import Block, Equation, Math, Paragraph, Term, Tex
from symopt.problems import Problem, calculus
from symopt.problems.notation import Notation

_MOST_ROWS_BY_COFACTORS = 4
_MOST_ENTRIES_OF_A_SPARSE_MATRIX = 30


def motivation(write: Notation) -> list[Block]:
    here, step = write("@xₖ"), write("@d")
    linear = Term.of(write.residual(0, here)) + Term.of(write.residual(1, here)) * step
    if write.problem.has_objective:
        return [
            *models.taylor_model(write),
            Paragraph("The step goes to the point where the model is stationary:"),
            Equation(write("m'(@d)" if write.is_scalar else "∇m(@d)"), linear, 0),
        ]
    return [
        Paragraph("Near the iterate, the function is replaced by its first-order Taylor model,"),
        Equation(write.residual(0, write("@xₖ + @d")), linear, relation="≈"),
        Paragraph("The step goes to the zero of the model:"),
        Equation(linear, 0),
    ]


def determinant(problem: Problem) -> sp.Expr | None:
    """Of the matrix that Newton's method inverts, unless it is too much work."""
    matrix = calculus.away_from_kinks(problem.residual_jacobian)
    is_sparse = sum(entry != 0 for entry in matrix) <= _MOST_ENTRIES_OF_A_SPARSE_MATRIX
    if all(entry.is_Rational for entry in matrix):
        return matrix.det()
    if sizes.extent(matrix) > sizes.READABLE or (matrix.rows > _MOST_ROWS_BY_COFACTORS and not is_sparse):
        return None
    return tidy(cofactors.determinant(matrix))


def inverse(write: Notation, divisor: sp.Expr | None) -> list[Block]:
    """The inverse of the Hessian or Jacobian, or where that is unreadable the system that takes its place."""
    problem, name = write.problem, write.residual(1)
    matrix = calculus.away_from_kinks(problem.residual_jacobian)
    inverted = Tex("#1^{-1}", "#1⁻¹", (Term.of(Tex(r"\left[#1\right]", "[#1]", (name,))),))
    noun = problem.nouns.matrix
    if write.is_scalar:
        if sizes.extent(matrix) > sizes.SHORT:
            return []
        return [Paragraph(f"The {noun} has the inverse"), Equation(inverted, tidy(1 / matrix[0, 0]))]
    blocks: list[Block] = []
    if divisor is not None and sizes.extent(divisor) <= sizes.SHORT:
        blocks = [Paragraph(f"The {noun} has the determinant"), Equation(write("det #1", name), divisor)]
        explicit = _explicit_inverse(matrix, divisor)
        if explicit is not None:
            return [*blocks, Paragraph("and the inverse"), Equation(inverted, explicit)]
    system = models.newton_system(write, "d")
    unreadable = f"The inverse of the {noun} would be too long to read, and is never needed: each step solves"
    return [
        *blocks,
        Paragraph(unreadable),
        Equation(Term.of(write.residual(1, write("@xₖ"))) * write("@d"), -Term.of(write.residual(0, write("@xₖ")))),
        *system,
    ]


def _explicit_inverse(matrix: sp.MatrixBase, divisor: sp.Expr) -> Math | None:
    """The shorter of the inverse written out and the adjugate over the determinant."""
    try:
        whole = sp.ImmutableMatrix(polynomials.solve(matrix, sp.eye(matrix.rows)))
    except (polynomials.TooBig, ZeroDivisionError):
        return None
    if sizes.extent(whole) > sizes.PRINTABLE:
        return None
    adjugate = cofactors.adjugate(matrix) if matrix.rows == 2 else whole.applyfunc(lambda entry: tidy(entry * divisor))
    scaled = Term.of(1) / divisor * sp.ImmutableMatrix(adjugate)
    best = whole if matrix.is_diagonal() else min(whole, scaled, key=sizes.extent)
    return best if sizes.extent(best) <= sizes.SHORT * 3 // 2 else None
