"""Gröbner bases over the rationals within a fixed amount of work, and the real points of finite solution sets."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import sympy as sp
from flint import arb_poly, fmpq_mat, fmpq_poly

from symopt.algebra.polynomials import Budget, Polynomial, Ring, TooBig
from symopt.algebra.real_roots import real_roots, root_balls
from symopt.arithmetic import balls
from symopt.theory.stationary.place import Point, enclose

Monomial: TypeAlias = tuple[int, ...]

_WORK = 12_000_000
_HIGHEST_DEGREE = 100_000
_COST_OF_A_CALL = 20
_MOST_COMPLEX_SOLUTIONS = 90
_MOST_BITS = 1 << 16


class GroebnerRing(Ring):
    """Polynomials in the variables, and the work that may still be done on them. Beyond that, `TooBig` is raised."""

    def __init__(self, variables: Sequence[sp.Expr]) -> None:
        super().__init__(variables, Budget(_WORK, product=_WORK, terms=_WORK, degree=_HIGHEST_DEGREE), "degrevlex")
        self.variables = tuple(variables)

    def remainder(self, polynomial: Polynomial, basis: Sequence[Polynomial]) -> Polynomial:
        while not polynomial.is_zero():
            before = polynomial
            for divisor in basis:
                words = 1 + polynomial.leading_coefficient().height_bits() // 128 if polynomial else 0
                self.budget.spend(_COST_OF_A_CALL + (len(polynomial) + len(divisor)) * words)
                polynomial = polynomial % divisor
            if polynomial == before:
                break
        return polynomial

    def basis(self, polynomials: Sequence[Polynomial]) -> list[Polynomial]:
        """The reduced basis, by Buchberger's algorithm with his two criteria."""
        basis: list[Polynomial] = []
        heads: list[Monomial] = []
        queue: list[tuple[int, int, int]] = []
        pending: set[tuple[int, int]] = set()

        def add(polynomial: Polynomial) -> None:
            if polynomial := self.remainder(polynomial, basis):
                basis.append(polynomial / polynomial.leading_coefficient())
                heads.append(_head(polynomial))
                for i, head in enumerate(heads[:-1]):
                    if any(map(min, head, heads[-1])):
                        heapq.heappush(queue, (sum(map(max, head, heads[-1])), i, len(heads) - 1))
                        pending.add((i, len(heads) - 1))

        for polynomial in polynomials:
            add(polynomial)
        while queue and any(heads[-1]):
            _, i, j = heapq.heappop(queue)
            pending.remove((i, j))
            common = tuple(map(max, heads[i], heads[j]))
            self.budget.spend(_COST_OF_A_CALL * len(heads))
            third = (k for k, head in enumerate(heads) if k not in (i, j) and _divides(head, common))
            if not any({(min(i, k), max(i, k)), (min(j, k), max(j, k))}.isdisjoint(pending) for k in third):
                multiple = self._term(common)
                add(multiple / self._term(heads[i]) * basis[i] - multiple / self._term(heads[j]) * basis[j])
        minimal = [g for i, g in enumerate(basis) if not any(_divides(head, heads[i]) for head in heads[i + 1 :])]
        return [self.remainder(g, minimal[:i] + minimal[i + 1 :]) for i, g in enumerate(minimal)]

    def _term(self, powers: Monomial) -> Polynomial:
        return self.context.from_dict({powers: 1})

    def free_variables(self, basis: Sequence[Polynomial]) -> list[int]:
        """Variables that the equations leave free. There are none exactly if the solutions are finitely many."""
        supports = [{i for i, power in enumerate(_head(g)) if power} for g in basis]
        free: set[int] = set()
        for index in reversed(range(len(self.variables))):
            if not any(support <= free | {index} for support in supports):
                free.add(index)
        return sorted(free)

    def real_points(self, basis: Sequence[Polynomial]) -> list[Point]:
        """The real ones among finitely many solutions.

        A linear form t that tells the solutions apart generates the quotient ring once that has no nilpotents.
        Each coordinate is then a polynomial in t, and the real solutions are the real roots for t.
        """
        matrices = self._multiplications(basis)
        eliminants = [matrix.minpoly() for matrix in matrices]
        simple = [polynomial // polynomial.gcd(polynomial.derivative()) for polynomial in eliminants]
        if simple != eliminants:
            radical = [
                sum(c * x**k for k, c in enumerate(p.coeffs()))
                for p, x in zip(simple, self.context.gens(), strict=True)
            ]
            matrices = self._multiplications(self.basis([*basis, *radical]))
        count = matrices[0].nrows()
        for weight in itertools.count():
            self.budget.spend(count**3)
            form = sum((matrix * weight**k for k, matrix in enumerate(matrices[1:], 1)), matrices[0])
            if (separating := form.minpoly()).degree() == count:
                break
        powers = [fmpq_mat(count, 1, [1] + [0] * (count - 1))]
        for _ in range(count - 1):
            powers.append(form * powers[-1])
        targets = _side_by_side([matrix * powers[0] for matrix in matrices])
        coordinates = [fmpq_poly(row) for row in _side_by_side(powers).solve(targets).transpose().tolist()]
        return _identified(separating, coordinates, list(map(real_roots, simple)))

    def _multiplications(self, basis: Sequence[Polynomial]) -> list[fmpq_mat]:
        """The matrix of each variable on the monomials that the basis leaves, of which 1 is the first."""
        heads, monomials = list(map(_head, basis)), [(0,) * len(self.variables)]
        for monomial in monomials:
            fresh = (m for m in _successors(monomial) if m not in monomials)
            monomials += [m for m in fresh if not any(_divides(head, m) for head in heads)]
            if len(monomials) > _MOST_COMPLEX_SOLUTIONS:
                raise TooBig
        matrices = []
        for variable in self.context.gens():
            images = [self.remainder(variable * self._term(monomial), basis) for monomial in monomials]
            matrices.append(fmpq_mat([[image[monomial] for image in images] for monomial in monomials]))
        return matrices


def _head(polynomial: Polynomial) -> Monomial:
    return tuple(map(int, polynomial.monomial(0)))


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(map(int.__le__, a, b))


def _successors(monomial: Monomial) -> Iterator[Monomial]:
    return ((*monomial[:i], power + 1, *monomial[i + 1 :]) for i, power in enumerate(monomial))


def _side_by_side(columns: list[fmpq_mat]) -> fmpq_mat:
    return fmpq_mat([column.entries() for column in columns]).transpose()


def _identified(separating: fmpq_poly, coordinates: list[fmpq_poly], candidates: list[list[sp.Expr]]) -> list[Point]:
    """Each coordinate is one of its candidates, so a ball that meets only one of them settles which."""
    bits = 256
    while bits <= _MOST_BITS:
        with balls.precision(bits):
            known = [[(root, enclose(root)) for root in roots] for roots in candidates]
            values = [[arb_poly(p.coeffs())(t) for p in coordinates] for t in root_balls(separating)]
            matches = [
                [
                    [root for root, ball in roots if ball.overlaps(value)]
                    for value, roots in zip(row, known, strict=True)
                ]
                for row in values
            ]
        if all(len(match) == 1 for row in matches for match in row):
            return [tuple(match[0] for match in row) for row in matches]
        bits *= 4
    raise TooBig
