"""Sums of matrix products in a normal form of our own, since SymPy's matrix simplification is not always right."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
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


def multiplied(chain: Sequence[sp.MatrixExpr]) -> sp.MatrixExpr:
    return Product(sp.S.One, tuple(chain)).matrix()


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
            elif chain and isinstance(factor, sp.OneMatrix) and isinstance(chain[-1], sp.OneMatrix):
                scale, shape = scale * factor.rows, (chain.pop().rows, factor.cols)
                chain += [sp.OneMatrix(*shape)] * (shape != (1, 1))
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

    def terms(self, matrix: sp.MatrixExpr, *, is_expanded: bool = False, is_upright: bool = False) -> list[Product]:
        """The matrix as a sum, with scalars in front. `is_upright` writes −A(b − c) as A(c − b)."""

        def of(part: sp.MatrixExpr) -> list[Product]:
            return self.terms(part, is_expanded=is_expanded, is_upright=is_upright)

        if isinstance(matrix, sp.MatAdd):
            return self.collected(term for part in matrix.args for term in of(part))
        if isinstance(matrix, sp.Transpose) and isinstance(matrix.arg, sp.MatAdd | sp.MatMul):
            return [self.product(scale, self.transposes(chain)) for scale, chain in of(matrix.arg)]
        if isinstance(matrix, sp.Inverse) and (inner := self.terms(matrix.arg)):
            scales = {term.scale for term in inner}
            common = (
                scales.pop()
                if len(scales) == 1
                else sp.Integer(sp.igcd(0, *(s.as_coeff_Mul(rational=True)[0].p for s in scales)))
            )
            rest = self.total((Product(scale / common, chain) for scale, chain in inner), matrix.shape)
            return [self.product(1 / common, [rest if isinstance(rest, sp.Identity) else sp.Inverse(rest)])]
        if not isinstance(matrix, sp.MatMul):
            return [] if isinstance(matrix, sp.ZeroMatrix) else [self.product(sp.S.One, [matrix])]
        scale, chain = Product.of(matrix)
        factors = list(map(of, chain))
        sums = [at for at, terms in enumerate(factors) if len(terms) > 1]
        if not is_expanded:
            outside = sp.Mul(scale, *(terms[0].scale for terms in factors if len(terms) == 1))
            is_mixed = len(sums) == 1 and any(term.scale.could_extract_minus_sign() for term in factors[sums[0]])
            if is_upright and is_mixed and outside.could_extract_minus_sign():
                scale, factors[sums[0]] = -scale, [Product(-term.scale, term.chain) for term in factors[sums[0]]]
            if len(chain) == 1 and scale == 1:
                return factors[0]
            for at in sums:
                factors[at] = [Product(sp.S.One, (self.total(factors[at], chain[at].shape),))]
        products = (
            self.product(sp.Mul(scale, *(term.scale for term in choice)), [f for term in choice for f in term.chain])
            for choice in itertools.product(*factors)
        )
        return self.collected(products)

    def tidy(
        self,
        matrix: sp.MatrixExpr,
        *,
        is_upright: bool = False,
        is_flat: bool = False,
        scalars: Callable[[sp.Expr], sp.Expr] = lambda scale: scale,
    ) -> sp.MatrixExpr:
        """With `is_flat`, a multiple of a sum is multiplied out if like terms then meet."""
        terms = self.terms(matrix, is_upright=is_upright)
        if is_flat:
            sums = [self.terms(chain[0]) if len(chain) == 1 else [Product(sp.S.One, chain)] for _, chain in terms]
            flat = [
                Product(term.scale * scale, chain)
                for term, parts in zip(terms, sums, strict=True)
                for scale, chain in parts
            ]
            if len(collected := self.collected(flat)) < min(len(flat), 3):
                terms = collected
        return self.total((Product(scalars(scale), chain) for scale, chain in terms), matrix.shape)

    def with_common_factor(self, matrix: sp.MatrixExpr) -> sp.MatrixExpr:
        """cAu − cAv as cA(u − v)."""
        groups: dict[tuple[sp.Expr, tuple[sp.MatrixExpr, ...]], list[Product]] = {}
        for scale, chain in self.terms(matrix):
            sign = -1 if scale.could_extract_minus_sign() else 1
            groups.setdefault((sign * scale, chain[:-1]), []).append(Product(sp.S(sign), chain[-1:]))
        terms = (
            sp.MatMul(scale, *leading, self.total(lasts, lasts[0].chain[0].shape))
            for (scale, leading), lasts in groups.items()
        )
        return self.tidy(sp.MatAdd(*terms))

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
