"""Whether Jacobi's, Gauss–Seidel's or a relaxed iteration converges: its matrix, eigenvalues and spectral radius."""

from __future__ import annotations

import numpy as np
import sympy as sp
from flint import fmpq_poly

from symopt import display
from symopt.algebra import polynomials
from symopt.algebra.constants import number_sign
from symopt.algebra.tidy import neat
from symopt.arithmetic import balls, sparse
from symopt.derivations import sizes
from symopt.derivations.findings import Findings
from symopt.derivations.numbers import as_float
from symopt.document import Block, Equation, Paragraph, Term
from symopt.methods.linear import MOST_WRITTEN, SOR, Splitting, best_factor, young_radius
from symopt.methods.quadratics import float_matrix
from symopt.problems import writing
from symopt.problems.notation import Notation, Rounded
from symopt.theory.stationary.values import marked

_MOST_NUMERIC = 500
_FLOAT_DIGITS = 4
"""Of a large matrix's radius. An eigenvalue with a Jordan block of two has only half of float64's digits."""
_DIGITS = 30
_VERDICTS = {
    -1: "It is below 1, so the iteration converges from every start, linearly with that rate.",
    0: "It is not below 1, so from most starts the iteration does not converge.",
    1: "It is above 1, so from most starts the iteration diverges.",
    None: "The iteration converges from every start exactly if it is below 1.",
}
_SINGULAR = (
    "The eigenvalue 1 shows that the system is singular. It has no solution or many, and if the iteration converges, "
    "its limit depends on the start."
)


def _eigenvalues(matrix: sp.MatrixBase) -> list[sp.Expr] | None:
    """With their multiplicities: exact from factors of degree 1 and 2, and else for fractions as `Float`s."""
    is_rational = all(entry.is_Rational for entry in matrix)
    if not is_rational and (matrix.rows > 3 or sizes.extent(matrix) > sizes.SHORT):
        return None
    found = []
    for factor, count in matrix.charpoly(sp.Dummy()).factor_list()[1]:
        if factor.degree() <= 2:
            found += [neat(root) for root, times in sp.roots(factor).items() for _ in range(times * count)]
        elif is_rational:
            with balls.precision(8 * _DIGITS):
                roots = fmpq_poly(list(map(polynomials.to_fmpq, factor.all_coeffs()[::-1]))).complex_roots()
                found += [as_float(root, _DIGITS) for root, _ in roots] * count
        else:
            return None
    return sorted(found, key=lambda value: abs(value.evalf())) if all(v.is_number for v in found) else found


def _radius(write: Notation, radius: sp.Expr, digits: int, is_singular: bool) -> list[Block]:
    is_open = not radius.is_number or (radius.has(sp.Float) and abs(radius - 1) < 10.0 ** (1 - digits))
    sides = [marked(radius, digits)]
    if radius.is_number and not radius.is_Rational and display.is_exact(radius):
        sides.append(Rounded(display.rounded(radius, digits)))
    verdict = _VERDICTS[None if is_open else number_sign(radius - 1)]
    if is_singular and radius == 1:
        verdict = _SINGULAR
    if radius is sp.S.Zero:
        verdict = f"So from every start the iteration is exact within {len(write.problem.variables)} steps."
    return [Paragraph("The spectral radius is"), write.equation("ρ(T)", *sides), Paragraph(verdict)]


def analysis(write: Notation, method: Splitting, digits: int) -> Findings:
    problem, findings = write.problem, Findings()
    part = "D" if not method.uses_new_values else "D + L" if method.relaxation == 1 else "{D}/{ω} + L"
    below = " and $L$ the part below it" * method.uses_new_values
    findings.blocks = write.page(
        f"With $D$ the diagonal of $A${below}, each step multiplies the error by $T = I − M⁻¹ A$, where $M = {part}$."
    )
    radius = young_radius(problem) if isinstance(method, SOR) else None
    if radius is not None:
        findings.best_step = best = best_factor(radius)
        if method.relaxation == best:
            findings.rate = neat(best - 1) if not radius.has(sp.Float) else sp.Float(best - 1, 12)
    if len(problem.variables) <= MOST_WRITTEN:
        matrix = problem.residual_jacobian
        iteration = sp.eye(matrix.rows) - polynomials.solve(method.lower_part(matrix), matrix)
        findings.iteration_matrix = iteration = sp.ImmutableMatrix(iteration.applyfunc(neat))
        if sizes.extent(iteration) <= sizes.READABLE:
            findings.blocks.append(write.equation("T", marked(writing.bare(iteration), digits)))
        if findings.rate is None and (values := _eigenvalues(iteration)) is not None:
            findings.eigenvalues, findings.rate = values, neat(sp.Max(*map(abs, values)))
            listed = writing.listed([marked(value, digits) for value in values])
            findings.blocks += write.page("Its eigenvalues are" + ", rounded," * (not display.is_exact(*values)))
            findings.blocks.append(Equation(listed))
    if findings.rate is None and not problem.statement.symbols and not sp.S(method.relaxation).free_symbols:
        findings.rate, digits = _numeric_radius(write, method), min(digits, _FLOAT_DIGITS)
    if radius is not None:
        findings.blocks += _young(write, radius, digits)
    if findings.rate is None:
        findings.blocks += write.page("The iteration converges from every start exactly if $ρ(T) < 1$.")
    else:
        findings.blocks += _radius(write, findings.rate, digits, 1 in (findings.eigenvalues or ()))
    return findings


def _numeric_radius(write: Notation, method: Splitting) -> sp.Expr | None:
    if len(write.problem.variables) > _MOST_NUMERIC:
        return None
    matrix = float_matrix(write.problem)
    dense = sparse.dense(matrix)
    part = np.diag(dense.diagonal() / float(method.relaxation)) + np.tril(dense, -1) * method.uses_new_values
    iteration = np.eye(len(dense)) - np.linalg.solve(part, dense)
    # The eigenvalues of a matrix far from normal can be wrong in every digit, and then move with the rounding.
    first, second = (np.abs(np.linalg.eigvals(m)).max() for m in (iteration, iteration.T * (1 + 1e-15)))
    return sp.Float(first, 8) if abs(first - second) < 10.0 ** -(_FLOAT_DIGITS + 2) * first else None


def _young(write: Notation, radius: sp.Expr, digits: int) -> list[Block]:
    best, shown = best_factor(radius), marked(radius, digits)
    formula = write("{2}/{1 + #1}", Term.of(write("#1", sp.sqrt(1 - sp.Symbol("mu") ** 2))))
    exact = [] if radius.has(sp.Float) else [best]
    return [
        *write.page(
            """The matrix is symmetric, positive definite and consistently ordered, and Jacobi's iteration has the
            spectral radius $#1$. So by Young's theorem the best factor, which gives the radius $ω* − 1$, is""",
            write.stated("μ", shown),
        ),
        write.equation("ω*", formula, *exact, Rounded(display.rounded(best, digits))),
    ]
