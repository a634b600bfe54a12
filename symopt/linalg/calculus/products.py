"""Sums of matrix products in a normal form of our own, since SymPy's matrix simplification is not always right."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import sympy as sp


class Product(NamedTuple):
    """A scalar times a chain of matrices, which is never empty."""

    scale: sp.Expr
    chain: tuple[sp.MatrixExpr, ...]

    @staticmethod
    def of(matrix: sp.MatrixExpr) -> Product:
        if not isinstance(matrix, sp.MatMul):
            return Product(sp.S.One, (matrix,))
        parts = [Product.of(factor) for factor in matrix.args if factor.is_Matrix]
        scale = sp.Mul(*(factor for factor in matrix.args if not factor.is_Matrix), *(part.scale for part in parts))
        return Product(scale, tuple(factor for part in parts for factor in part.chain))

    def matrix(self) -> sp.MatrixExpr:
        if isinstance(self.chain[0], sp.MatrixBase) and self.scale.is_number:
            return Product(sp.S.One, (self.scale * self.chain[0], *self.chain[1:]))._assembled()
        return self._assembled()

    def _assembled(self) -> sp.MatrixExpr:
        factors = [*(factor for factor in sp.Mul.make_args(self.scale) if factor != 1), *self.chain]
        return factors[0] if len(factors) == 1 else sp.MatMul(*factors)


class Algebra:
    """Transposes, inverses, products and sums, given which matrix symbols are symmetric."""

    def __init__(self, symmetric: Collection[sp.MatrixExpr]) -> None:
        self._symmetric = symmetric

    def transpose(self, matrix: sp.MatrixExpr) -> sp.MatrixExpr:
        if matrix in self._symmetric or matrix.shape == (1, 1) or isinstance(matrix, sp.DiagMatrix):
            return matrix
        if isinstance(matrix, sp.MatrixBase | sp.Identity | sp.ZeroMatrix | sp.OneMatrix):
            return matrix.T
        if isinstance(matrix, sp.Transpose):
            return matrix.arg
        if isinstance(matrix, sp.MatMul):
            scale, chain = Product.of(matrix)
            return self.product(scale, self.transposes(chain)).matrix()
        if isinstance(matrix, sp.MatAdd):
            return self.total([Product.of(self.transpose(term)) for term in matrix.args], matrix.shape[::-1])
        if isinstance(matrix, sp.MatPow) and self.transpose(matrix.base) == matrix.base:
            return matrix
        if isinstance(matrix, sp.Inverse) and isinstance(matrix.arg, sp.Transpose):
            return sp.Inverse(matrix.arg.arg)
        return sp.Transpose(matrix)

    def transposes(self, chain: Sequence[sp.MatrixExpr]) -> list[sp.MatrixExpr]:
        return [self.transpose(factor) for factor in reversed(chain)]

    def product(self, scale: sp.Expr, factors: Iterable[sp.MatrixExpr]) -> Product:
        """Flattened, with identities dropped, inverses cancelled and explicit neighbours multiplied."""
        parts = [Product.of(factor) for factor in factors]
        chain: list[sp.MatrixExpr] = []
        for factor in (self._normal(factor) for part in parts for factor in part.chain):
            if isinstance(factor, sp.ZeroMatrix) or (isinstance(factor, sp.MatrixBase) and not any(factor)):
                scale = sp.S.Zero
            if chain and isinstance(factor, sp.MatrixBase) and isinstance(chain[-1], sp.MatrixBase):
                chain[-1] = chain[-1] * factor
            elif chain and self._cancel(chain[-1], factor):
                chain.pop()
            elif not isinstance(factor, sp.Identity):
                chain.append(factor)
        identity = (sp.Identity(parts[0].chain[0].rows),)
        return Product(sp.Mul(scale, *(part.scale for part in parts)), tuple(chain) or identity)

    def _normal(self, factor: sp.MatrixExpr) -> sp.MatrixExpr:
        if isinstance(factor, sp.Transpose) and not isinstance(factor.arg, sp.MatMul):
            return self.transpose(factor.arg)
        if isinstance(factor, sp.Inverse) and isinstance(factor.arg, sp.Transpose):
            return self.transpose(sp.Inverse(factor.arg.arg))
        return factor

    def _cancel(self, left: sp.MatrixExpr, right: sp.MatrixExpr) -> bool:
        pairs = [(left, right), (self.transpose(left), self.transpose(right))]
        pairs += [pair[::-1] for pair in pairs]
        return any(isinstance(inverse, sp.Inverse) and inverse.arg == other for inverse, other in pairs)

    def collected(self, products: Iterable[Product]) -> list[Product]:
        """Like terms as one. Explicit matrices in front of the same chain are added up."""
        scales: dict[tuple[sp.MatrixExpr, ...], sp.Expr] = {}
        explicit: dict[tuple[sp.MatrixExpr, ...], sp.MatrixBase] = {}
        for scale, chain in products:
            if isinstance(chain[0], sp.MatrixBase) and scale.is_number:
                term = scale * chain[0]
                explicit[chain[1:]] = explicit[chain[1:]] + term if chain[1:] in explicit else term
            else:
                scales[chain] = scales.get(chain, sp.S.Zero) + scale
        kept = [Product(scale, chain) for chain, scale in scales.items() if scale != 0]
        return kept + [Product(sp.S.One, (matrix, *rest)) for rest, matrix in explicit.items() if any(matrix)]

    def total(self, products: Iterable[Product], shape: tuple[sp.Expr, sp.Expr]) -> sp.MatrixExpr:
        terms = [product.matrix() for product in self.collected(products)]
        if len(terms) <= 1:
            return terms[0] if terms else sp.ZeroMatrix(*shape)
        return sp.MatAdd(*sorted(terms, key=sp.default_sort_key))
