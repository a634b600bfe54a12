"""The five tests for definiteness as a worked solution."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import sympy as sp

from symopt.algebra.constants import approximate
from symopt.algebra.signs import NEGATIVE, POSITIVE
from symopt.algebra.tidy import neat
from symopt.display import SHOWN_DIGITS, equals, is_exact, shown, stated
from symopt.document import Block, Document, Equation, Heading, Math, Paragraph, Table, Term, Tex
from symopt.linalg.forms import assumptions
from symopt.linalg.forms.entries import adjoint, conditions_on, is_complex, square_root, whole_multiple
from symopt.linalg.forms.kinds import DefinitenessKind as Kind
from symopt.linalg.forms.kinds import all_positive
from symopt.linalg.forms.notation import (
    LARGEST_IN_DETAIL,
    LARGEST_SHOWN,
    Letters,
    fresh_symbols,
    indexed,
    listed,
    weighted_squares,
    weighted_sum,
)
from symopt.linalg.forms.reduction import determinant

if TYPE_CHECKING:
    from symopt.linalg.forms.definite import Definiteness

_FRAGILE_CONDITION = 10**14
_RULE = "$S$ is positive definite exactly when"
_SIGNS = {
    Kind.POSITIVE_DEFINITE: "All are positive",
    Kind.POSITIVE_SEMIDEFINITE: "None is negative and at least one is zero",
    Kind.INDEFINITE: "Both signs occur",
    Kind.NEGATIVE_SEMIDEFINITE: "None is positive and at least one is zero",
    Kind.NEGATIVE_DEFINITE: "All are negative",
}


def write_up(result: Definiteness) -> Document:
    writer = _Writer(result)
    sections = (writer.verdict, writer.eigenvalues, writer.minors, writer.pivots, writer.energy, writer.factor)
    blocks = [block for section in (*sections, writer.decomposition, writer.norms) for block in section()]
    return Document("Definiteness of a matrix", blocks)


class _Writer:
    def __init__(self, result: Definiteness) -> None:
        self.result, self.kind, self.matrix, self.n = result, result.kind, result.matrix, result.matrix.rows
        self.is_hermitian = is_complex(self.matrix)
        self.shows_matrices = self.n <= LARGEST_SHOWN
        self.write = Letters(self.matrix.free_symbols, hermitian=self.is_hermitian)
        self.S, self.say = self.write("S"), self.write.say

    def conclusion(self) -> Iterator[Block]:
        if self.kind in _SIGNS:
            yield self.say(f"{_SIGNS[self.kind]}, so $S$ is {self.kind.words}.")

    def values(self, latex: str, text: str, values: list[sp.Expr]) -> Iterator[Block]:
        if self.shows_matrices:
            yield Equation(listed(stated(indexed(latex, text, k + 1), value) for k, value in enumerate(values)))
            return
        yield Table([self.write("k"), indexed(latex, text, "k")], [[k + 1, shown(v)] for k, v in enumerate(values)])
        if not is_exact(*values):
            yield Paragraph(f"Decimals are rounded to {SHOWN_DIGITS} digits; the signs are exact.")

    def verdict(self) -> Iterator[Block]:
        result = self.result
        description = f"The {'Hermitian' if self.is_hermitian else 'symmetric'} {self.n}×{self.n} matrix"
        subject = f"{description} $S$ is"
        if self.n <= 2 * LARGEST_SHOWN:
            yield Paragraph(description)
            yield equals(self.S, self.matrix)
            subject = "is"
        if self.kind is not Kind.CONDITIONAL:
            always = " for all values of its symbols" if self.matrix.free_symbols else ""
            also = " Being zero, it is negative semidefinite too." if result.rank == 0 else ""
            yield self.say(f"{subject} {self.kind.words}{always}.{also}")
        elif result.condition == sp.false:
            yield self.say(f"{subject} not positive definite for any values of its symbols.")
        else:
            yield self.say(f"{subject} positive definite exactly when ", result.condition, ".")
        if self.matrix.free_symbols and not self.matrix.has(sp.conjugate):
            yield Paragraph("The symbols are taken to be real.")
        yield from assumptions.domain(self.matrix)
        if result.symmetrized:
            yield Paragraph("The input was symmetric only up to rounding, so its symmetric part is used.")

    def eigenvalues(self) -> Iterator[Block]:
        spectrum, values = self.result.spectrum, self.result.eigenvalues
        yield Heading("Test 1: eigenvalues")
        rule = f"{_RULE} all its eigenvalues are positive."
        polynomial = spectrum.polynomial if self.shows_matrices else None
        if polynomial is None:
            yield self.say(rule)
        else:
            yield self.say(f"{rule} They are the roots of the characteristic polynomial:")
            yield self._polynomial(polynomial)
        if values is None:
            yield Paragraph("They have no simple closed form in these symbols, so the other tests decide.")
            return
        yield Paragraph("The eigenvalues are")
        yield from self.values(r"\lambda", "λ", values)
        yield from self.conclusion()

    def _polynomial(self, polynomial: sp.Expr) -> Equation:
        variable, factored = self.result.spectrum.variable, self.result.spectrum.factored_polynomial
        letter = "λ" if variable.name == "lambda" else "μ"
        sides: list[Math] = [Tex(r"\det(#1 I - #2)", f"det({letter}I − #2)", (variable, self.S))]
        named = {variable: sp.Symbol(letter)}
        if 1 < self.n <= LARGEST_IN_DETAIL and is_exact(self.matrix):
            sides.append(_det((variable * sp.eye(self.n) - self.matrix).xreplace(named)))
        coefficients = [neat(coefficient) for coefficient in sp.Poly(polynomial, variable).all_coeffs()]
        powers = [named[variable] ** k for k in reversed(range(len(coefficients)))]
        total = weighted_sum([shown(coefficient) for coefficient in coefficients], powers)
        if not is_exact(*coefficients):
            return Equation(sides[0], total, relation="≈")
        splits = factored is not None and not factored.is_Add and is_exact(*factored.atoms(sp.Rational))
        return Equation(*sides, total, *([factored.xreplace(named)] if factored is not None and splits else []))

    def minors(self) -> Iterator[Block]:
        minors = self.result.minors
        yield Heading("Test 2: leading minors")
        shape = Tex(r"k \times k", "k×k")
        yield self.say(f"{_RULE} the determinant $Dₖ$ of each upper left ", shape, " block is positive.")
        if self.n <= LARGEST_IN_DETAIL and is_exact(self.matrix):
            for k, minor in enumerate(minors, 1):
                block = self.matrix[:k, :k]
                steps: list[Math] = [_det(block)] if k > 1 else []
                if k == 2 and not block.free_symbols:
                    steps.append(Term.of(block[0]) * block[3] - Term.of(block[1]) * block[2])
                yield equals(indexed("D", "D", k), *steps, minor)
        else:
            yield from self.values("D", "D", minors)
        yield from self._minors_conclusion()

    def _minors_conclusion(self) -> Iterator[Block]:
        minors = self.result.minors
        if self.kind is Kind.POSITIVE_DEFINITE:
            yield from self.conclusion()
        elif self.kind is Kind.NEGATIVE_DEFINITE:
            yield self.say("The signs alternate, starting with a minus, so $S$ is negative definite.")
        elif self.kind is Kind.CONDITIONAL:
            alternating = [(-1) ** k * minor for k, minor in enumerate(minors, 1)]
            for pattern, sign, condition in (
                ("All are positive", "positive", self.result.condition),
                ("The signs alternate from a minus", "negative", all_positive(alternating, conditions_on(self.matrix))),
            ):
                when = ("for no values of the symbols",) if condition == sp.false else ("when ", condition)
                yield self.say(f"{pattern}, making $S$ {sign} definite, ", *when, ".")
        elif minors[-1] != 0:
            yield self.say(
                "They are neither all positive nor alternating from a minus, and the last is not zero, "
                "so $S$ is indefinite."
            )
        else:
            yield from self._principal_minors()

    def _principal_minors(self) -> Iterator[Block]:
        yield self.say(
            "The last is zero, so $S$ is singular and not definite. Leading minors cannot show that a "
            "matrix is semidefinite: that takes every principal minor. For a positive semidefinite matrix none is "
            "negative; for a negative semidefinite one, none of odd order is positive and none of even order negative."
        )
        if self.n <= LARGEST_IN_DETAIL:
            choices = [list(rows) for k in range(1, self.n + 1) for rows in combinations(range(self.n), k)]
            minors = [determinant(self.matrix.extract(rows, rows)) for rows in choices]
            cells = [[", ".join(str(i + 1) for i in rows), shown(m)] for rows, m in zip(choices, minors, strict=True)]
            yield Table(["rows and columns", "minor" if is_exact(*minors) else "minor, rounded"], cells)
            yield self.say(f"So $S$ is {self.kind.words}.")

    def pivots(self) -> Iterator[Block]:
        result = self.result
        yield Heading("Test 3: pivots")
        yield self.say(
            f"{_RULE} elimination without row exchanges gives positive pivots. "
            "While the minors are not zero, the pivots are $dₖ = Dₖ/Dₖ₋₁$."
        )
        yield from self.values("d", "d", result.pivots)
        if result.ldl is None:
            yield self.say(
                f"Pivot {len(result.pivots)} is zero while the rest of its row is not, so there is no factorization "
                "$S = LDLᵀ$ without exchanges. That never happens to a semidefinite matrix",
                ", so $S$ is indefinite." if self.kind is Kind.INDEFINITE else ".",
            )
            yield from self._divisions()
            return
        if self.shows_matrices:
            yield self.say("With the multipliers in $L$ and the pivots in $D$,")
            upper = sp.Matrix.hstack(*(square.row for square in result.reduction.squares)).T
            yield self._product("S = LDLᵀ", *result.ldl, upper)
        yield from self.conclusion()
        yield from self._divisions()

    def _divisions(self) -> Iterator[Block]:
        working = [entry for s in self.result.reduction.squares for entry in (s.pivot, *s.row, *s.direction)]
        return assumptions.divisions(self.S, self.matrix, working if self.matrix.free_symbols else [])

    def _product(self, name: str, *factors: sp.MatrixBase) -> Equation:
        first, *others = map(shown, factors)
        product = math.prod(others, start=Term.of(first))
        return Equation(self.write(name), product, relation="=" if is_exact(*factors) else "≈")

    def energy(self) -> Iterator[Block]:
        yield Heading("Test 4: energy")
        yield self.say(f"{_RULE} $xᵀSx > 0$ for every $x ≠ 0$. Completing the square gives {self._squares_in_words()}")
        if self.shows_matrices:
            squares = [square for square in self.result.reduction.squares if square.pivot != 0]
            x = sp.Matrix(fresh_symbols(self.write.spelled("x") + "yzw", self.n, self.matrix.free_symbols))
            forms = [shown(square.row).dot(x) for square in squares]
            total = weighted_squares([shown(s.pivot) for s in squares], forms, modulus=self.is_hermitian)
            exact = is_exact(self.matrix, *(s.pivot for s in squares), *(s.row for s in squares))
            expanded = [] if self.is_hermitian or not exact or not squares else [sp.expand(x.dot(self.matrix * x))]
            yield Equation(self.write("xᵀSx"), *expanded, total, relation="=" if exact else "≈")
        yield from self._witnesses()

    def _squares_in_words(self) -> str:
        if self.shows_matrices:
            return "" if self.result.ldl is None else "a sum weighted by the pivots:"
        return f"a weighted sum of {self.result.rank} squares."

    def _witnesses(self) -> Iterator[Block]:
        result = self.result
        if self.kind is Kind.CONDITIONAL:
            return
        if self.kind is Kind.POSITIVE_DEFINITE:
            yield self.say("The weights are positive, and the squares vanish together only at $x = 0$.")
            return
        wanted = (NEGATIVE, POSITIVE) if self.kind is Kind.INDEFINITE else (NEGATIVE,)
        vectors = [vector for sign in wanted if (vector := result.direction_with(sign)) is not None]
        if self.kind.sign:
            vectors += [whole_multiple(vector) for vector in result.reduction.null_space[:1]]
        for vector in vectors:
            value = stated(self.write("xᵀSx"), result.energy(vector))
            yield Paragraph("At ", stated(self.write("x"), vector), " the energy is ", value, ".")
        behaviour = {1: "is never negative", 0: "takes both signs", -1: "is never positive"}[self.kind.sign]
        if self.kind is Kind.NEGATIVE_DEFINITE:
            behaviour = "is negative except at the origin"
        elif self.kind.sign:
            behaviour += " but vanishes on a nonzero vector"
        yield self.say(f"The energy {behaviour}, so $S$ is {self.kind.words}.")

    def factor(self) -> Iterator[Block]:
        result, is_conditional = self.result, self.kind is Kind.CONDITIONAL
        yield Heading("Test 5: Cholesky factor")
        rule = f"{_RULE} $S = AᵀA$ for an $A$ with independent columns."
        if result.cholesky is None:
            cause = "is not positive for all nonzero" if is_conditional else "is negative for some"
            yield self.say(
                f"{rule} There is no such $A$ here: it would make the energy $‖Ax‖²$, but the energy {cause} $x$."
            )
            return
        take = "Where the pivots are positive, take" if is_conditional else "Take"
        yield self.say(f"{rule} {take} $A = √DLᵀ$", ":" if self.shows_matrices else ".")
        if self.shows_matrices:
            upper = sp.Matrix.vstack(*(square_root(s.pivot) * s.row.T for s in result.reduction.squares))
            yield self._product("S = AᵀA", result.cholesky, upper)
        if self.kind is Kind.POSITIVE_DEFINITE:
            yield self.say("$A$ is triangular with no zero on its diagonal, so its columns are independent.")
        elif self.kind is Kind.POSITIVE_SEMIDEFINITE:
            yield self.say("$A$ has a zero row, so its columns are dependent and $S$ is only semidefinite.")

    def decomposition(self) -> Iterator[Block]:
        values = self.result.eigenvalues
        if not self.shows_matrices or values is None or (vectors := self.result.eigenvectors) is None:
            return
        yield Heading("Spectral decomposition")
        yield self.say("With orthonormal eigenvectors as the columns of $Q$,")
        yield self._product("S = QΛQᵀ", vectors, sp.diag(*values), adjoint(vectors))
        if (root := self.result.square_root) is not None:
            yield self.say("No eigenvalue is negative, so $S$ has a positive semidefinite square root:")
            yield equals(self.write("√S = Q√ΛQᵀ"), root)

    def norms(self) -> Iterator[Block]:
        largest, smallest, ratio = self.result.norm, self.result.smallest_magnitude, self.result.condition_number
        if largest is None or ratio is None:
            return
        yield Heading("Norm and condition number")
        yield Paragraph("The spectral norm is the largest magnitude of an eigenvalue:")
        yield Equation(stated(self.write("‖S‖₂ = max|λₖ|"), largest, with_decimal=True))
        if smallest == 0:
            yield Paragraph("An eigenvalue is zero, so the condition number is infinite.")
            return
        yield Paragraph("The condition number is its ratio to the smallest:")
        steps: list[Math] = [self.write("κ(S)"), Term.of(self.write("max|λₖ|")) / self.write("min|λₖ|")]
        if is_exact(largest, smallest) and smallest != 1:
            steps.append(Term.of(largest) / smallest)
        chain = " = ".join(f"#{k + 1}" for k in range(len(steps)))
        yield Equation(stated(Tex(chain, chain, tuple(steps)), ratio, with_decimal=True))
        if sp.re(approximate(ratio)) > _FRAGILE_CONDITION:
            yield Paragraph(
                "The matrix is very nearly singular. The verdict is exact for these entries, but if they are rounded "
                "values, a change in their last digits could alter it."
            )


def _det(matrix: sp.MatrixBase) -> Tex:
    return Tex(r"\det #1", "det #1", (matrix,))
