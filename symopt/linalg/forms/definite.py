"""The five tests for definiteness."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from symopt.algebra.constants import approximate
from symopt.algebra.signs import NEGATIVE, POSITIVE, Condition, Signs, signs
from symopt.algebra.tidy import neat
from symopt.document import Document, Presentable
from symopt.errors import SymoptError
from symopt.linalg.forms.entries import adjoint, conditions_on, is_complex, square_root, whole_multiple
from symopt.linalg.forms.kinds import DefinitenessKind, all_positive, kind_of
from symopt.linalg.forms.notation import as_text, rows_as_text
from symopt.linalg.forms.reduction import Reduction, leading_minors, reduce
from symopt.linalg.forms.spectrum import Spectrum
from symopt.linalg.forms.symmetry import asymmetries, check_square, is_rounding, symmetric_part
from symopt.reading import read_matrix
from symopt.rendering import plain


@dataclass(frozen=True, repr=False)
class Definiteness(Presentable):
    """The verdict on a symmetric or Hermitian matrix S, with the evidence. Values are SymPy's.

    A part that does not exist, or that has no closed form in the matrix's symbols, is None.
    """

    matrix: sp.ImmutableMatrix
    kind: DefinitenessKind
    reduction: Reduction
    symmetrized: bool = False
    """Whether the input was symmetric only up to rounding, so that `matrix` is its symmetric part."""

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.matrix, self.matrix.rows - self.rank)

    @property
    def rank(self) -> int:
        return len(self.reduction.squares) - len(self.reduction.null_space)

    @property
    def eigenvalues(self) -> list[sp.Expr] | None:
        """Largest first: exact where square roots suffice, and otherwise to 30 digits."""
        return self.spectrum.values

    @property
    def eigenvectors(self) -> sp.ImmutableMatrix | None:
        """Orthonormal columns, in the order of the eigenvalues."""
        return self.spectrum.vectors

    @property
    def characteristic_polynomial(self) -> sp.Expr | None:
        return self.spectrum.polynomial

    @cached_property
    def minors(self) -> list[sp.Expr]:
        """The leading principal minors."""
        return leading_minors(self.matrix, self.reduction)

    @property
    def pivots(self) -> list[sp.Expr]:
        """The pivots without row exchanges. They end at a zero if elimination cannot go on."""
        breakdown = self.reduction.breakdown
        return self.reduction.pivots if breakdown is None else [*self.reduction.pivots[:breakdown], sp.S.Zero]

    @cached_property
    def _domain(self) -> tuple[Condition, ...]:
        return conditions_on(self.matrix)

    @cached_property
    def condition(self) -> sp.Basic | None:
        """What the symbols must satisfy for S to be defined and positive definite."""
        return all_positive(self.minors, self._domain) if self.matrix.free_symbols else None

    @property
    def ldl(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix] | None:
        """L and D with S = LDLᴴ."""
        if self.reduction.breakdown is not None:
            return None
        lower = sp.ImmutableMatrix.hstack(*(square.column for square in self.reduction.squares))
        return lower, sp.ImmutableMatrix(sp.diag(*self.pivots))

    @property
    def cholesky(self) -> sp.ImmutableMatrix | None:
        """The lower triangular C with S = CCᴴ; for a conditional verdict, where the condition holds."""
        factors = self.ldl
        may_be_positive = self.kind is DefinitenessKind.CONDITIONAL and self.condition != sp.false
        if factors is None or not (self.kind.sign > 0 or may_be_positive):
            return None
        return factors[0] * factors[1].applyfunc(square_root)

    @property
    def square_root(self) -> sp.ImmutableMatrix | None:
        """The positive semidefinite matrix whose square is S."""
        return self.spectrum.square_root if self.kind.sign > 0 else None

    @property
    def witness(self) -> sp.ImmutableMatrix | None:
        """A nonzero x with xᴴSx ≤ 0, and with xᴴSx < 0 if there is one."""
        descent = self.direction_with(NEGATIVE)
        if descent is None and (null_space := self.reduction.null_space):
            return whole_multiple(null_space[0])
        return descent

    def direction_with(self, sign: Signs) -> sp.ImmutableMatrix | None:
        """A vector whose energy has this sign, along a coordinate if one will do."""
        for k, entry in enumerate(self.matrix.diagonal()):
            if signs(entry, self._domain) == sign:
                return sp.ImmutableMatrix(sp.eye(self.matrix.rows)[:, k])
        direction = self.reduction.direction_with(sign, self._domain)
        return None if direction is None else whole_multiple(direction)

    def energy(self, vector: sp.MatrixBase) -> sp.Expr:
        """xᴴSx."""
        return neat(sp.expand((adjoint(vector) * self.matrix * vector)[0]))

    @cached_property
    def _magnitudes(self) -> list[sp.Expr]:
        values = [] if self.matrix.free_symbols else self.eigenvalues or []
        sizes = (value if signs(value) == POSITIVE else -value for value in values)
        return sorted(sizes, key=lambda size: sp.re(approximate(size)))

    @property
    def norm(self) -> sp.Expr | None:
        """The spectral norm, max|λ|."""
        return self._magnitudes[-1] if self._magnitudes else None

    @property
    def smallest_magnitude(self) -> sp.Expr | None:
        """min|λ|, the distance to the nearest singular matrix."""
        return self._magnitudes[0] if self._magnitudes else None

    @property
    def condition_number(self) -> sp.Expr | None:
        """max|λ|/min|λ|, infinite for a singular matrix."""
        if not self._magnitudes:
            return None
        smallest, largest = self._magnitudes[0], self._magnitudes[-1]
        if smallest == 0:
            return sp.oo
        return approximate(largest / smallest) if (largest / smallest).has(sp.Float) else neat(largest / smallest)

    def document(self) -> Document:
        from symopt.linalg.forms.definite_writeup import write_up

        return write_up(self)

    def to_dict(self) -> dict[str, Any]:
        lower, _ = self.ldl or (None, None)
        values = ("eigenvalues", "minors", "pivots", "condition", "witness", "norm", "condition_number", "rank")
        return {
            "format": 1,
            "kind": self.kind.value,
            "matrix": rows_as_text(self.matrix),
            **{name: as_text(getattr(self, name)) for name in values},
            "characteristic_polynomial": as_text(self.characteristic_polynomial),
            "L": rows_as_text(lower),
        }


def definiteness(S: object) -> Definiteness:
    """Decide exactly whether a symmetric or Hermitian matrix is positive definite, semidefinite or neither.

    `S` is text such as "2 -1; -1 2", nested lists, an array or a SymPy matrix. Its symbols are taken to be real.
    """
    matrix = read_matrix(S)
    check_square(matrix, "Definiteness is a property of symmetric matrices; AᵀA is one for any A.")
    places = asymmetries(matrix)
    if places and not is_rounding(matrix, places):
        raise _not_symmetric(matrix, *places[0])
    if places:
        matrix = symmetric_part(matrix)
    reduction = reduce(matrix)
    return Definiteness(matrix, kind_of(matrix, reduction), reduction, symmetrized=bool(places))


def _not_symmetric(matrix: sp.MatrixBase, i: int, j: int) -> SymoptError:
    entry, mirrored = (plain(matrix[place])[:60] for place in ((i, j), (j, i)))
    other = "which is not real" if i == j else f"but entry ({j + 1}, {i + 1}) is {mirrored}"
    if is_complex(matrix):
        name, remedy = "Hermitian (conjugate symmetric)", "Its Hermitian part is (S + Sᴴ)/2."
    else:
        name, remedy = "symmetric", "The energy xᵀSx depends only on the symmetric part (S + Sᵀ)/2, so test that."
        if matrix.rows <= 4:
            remedy = f"{remedy[:-1]}: {plain(symmetric_part(matrix))[:300]}."
    return SymoptError(f"The matrix is not {name}: entry ({i + 1}, {j + 1}) is {entry}, {other}. {remedy}")
