"""A method applied to a rational function, as a rational map of the Riemann sphere."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import dataclass

import sympy as sp

from symopt.algebra.polynomials import TooBig
from symopt.errors import SymoptError
from symopt.methods import Calculus, Formula
from symopt.problems import Problem
from symopt.rendering import plain
from symopt.storage import stored
from symopt.theory.convergence.cost import parameters
from symopt.theory.dynamics import zeros
from symopt.theory.dynamics.zeros import Zero

_NAMES = ("w", "u", "v", "omega", "w_0")


class _Nested(Calculus):
    """Nothing is expanded here: the ring puts each shared part in lowest terms once."""

    def __init__(self, function: sp.Expr, variable: sp.Expr) -> None:
        self._function, self._variable = function, variable

    def derivative(self, x: sp.Expr, order: int = 1) -> sp.Expr:
        return self._function.diff(self._variable, order).xreplace({self._variable: sp.S.One * x})

    def norm(self, vector: sp.Expr, is_squared: bool = False) -> sp.Expr:
        return sp.Abs(vector, evaluate=False) ** (1 + is_squared)

    def solve(self, matrix: sp.Expr | sp.MatrixBase, vector: sp.Expr) -> sp.Expr:
        return vector / (matrix[0, 0] if isinstance(matrix, sp.MatrixBase) else matrix)


@stored
@dataclass(frozen=True)
class RationalMap:
    """A quotient in lowest terms, and the roots of the problem in the same coordinate."""

    expr: sp.Expr
    variable: sp.Symbol
    root_factors: tuple[sp.Expr, ...]
    """The irreducible polynomials whose zeros are the roots, with 1 for a root at infinity."""
    conjugation: sp.Expr | None
    """The variable in terms of the problem's own, unless it is that."""

    @property
    def parameters(self) -> list[sp.Symbol]:
        return sorted(self.expr.free_symbols - {self.variable}, key=str)

    def poly(self, expression: sp.Expr) -> sp.Poly:
        return sp.Poly(expression, self.variable)

    @functools.cached_property
    def sides(self) -> tuple[sp.Poly, sp.Poly]:
        above, below = self.expr.as_numer_denom()
        return self.poly(above), self.poly(below)

    @property
    def degree(self) -> int:
        return int(max(side.degree() for side in self.sides))

    @functools.cached_property
    def slope(self) -> sp.Poly:
        """The derivative's numerator, over the square of the denominator."""
        above, below = self.sides
        return above.diff() * below - above * below.diff()

    @functools.cached_property
    def is_symmetric(self) -> bool:
        """Whether R(1/w) = 1/R(w), so that w and 1/w share their fate with the two roots exchanged."""
        above, below = ([0] * (self.degree - side.degree()) + side.all_coeffs() for side in self.sides)
        mirrored = self.poly(above[::-1]) * self.sides[0] - self.poly(below[::-1]) * self.sides[1]
        return self.conjugation is not None and mirrored.as_expr().expand() == 0

    def zeros_of(self, polynomial: sp.Poly, with_infinity: bool) -> list[Zero]:
        parts = [part for part in zeros.factors(polynomial.as_expr())[1] if part.has(self.variable)]
        upright = (-part if part.LC().could_extract_minus_sign() else part for part in map(self.poly, parts))
        ordered = sorted(upright, key=lambda part: (part.degree(), sp.count_ops(part), str(part)))
        return [zero for part in ordered + [self.poly(sp.S.One)] * with_infinity for zero in Zero.all_of(part)]

    @functools.cached_property
    def roots(self) -> list[Zero]:
        return [zero for part in self.root_factors for zero in Zero.all_of(self.poly(part))]

    def is_root(self, zero: Zero) -> bool:
        own = zero.polynomial
        others = (self.poly(part) for part in self.root_factors)
        return any((own * other.LC() - other * own.LC()).as_expr().expand() == 0 for other in others)

    @functools.cached_property
    def fixed(self) -> list[Zero]:
        """The roots among them come first."""
        above, below = self.sides
        found = self.zeros_of(above - below * self.poly(self.variable), above.degree() > below.degree())
        return sorted(found, key=lambda zero: not self.is_root(zero))

    @functools.cached_property
    def free_critical(self) -> list[Zero]:
        """A map of degree d has 2d − 2 critical points, so those that the derivative lacks are at infinity."""
        found = self.zeros_of(self.slope, self.slope.degree() < 2 * self.degree - 2)
        return [zero for zero in found if not self.is_root(zero)]


def operator_of(method: Formula, problem: Problem) -> RationalMap:
    """On a quadratic with two roots, in the coordinate that sends them to 0 and ∞."""
    z, function = problem.variables[0], problem.residual[0]
    if not function.is_rational_function(z):
        raise SymoptError(f"dynamics needs a polynomial or a rational function, not {plain(function)}. Use basins.")
    above, below = (sp.Poly(side, z) for side in zeros.factored(function).as_numer_denom())
    root_factors = tuple(part for part in zeros.factors(above.as_expr())[1] if part.has(z))
    if not root_factors:
        raise SymoptError(f"{plain(function)} has no root.")
    roots = [zero.x for part in root_factors for zero in Zero.all_of(sp.Poly(part, z))] if above.degree() == 2 else []
    if len(roots) == 2 and not below.degree() and not problem.is_map:
        conjugate = _conjugate(method, above.LC() / below.LC(), roots, z)
        # A root's radical stays in the operator of a method that differs from one quadratic to another.
        if conjugate.expr.is_rational_function():
            return conjugate
    return RationalMap(_in_lowest_terms(_step(method, function, z, z), z, {}, method), z, root_factors, None)


def _conjugate(method: Formula, scale: sp.Expr, roots: list[sp.Expr], z: sp.Expr) -> RationalMap:
    if not any(root.free_symbols for root in roots):
        roots.sort(key=lambda root: (complex(root).real, complex(root).imag))
    taken = {str(symbol) for value in (z, scale, *roots, *parameters(method)) for symbol in value.free_symbols}
    w = sp.Symbol(next(name for name in _NAMES if name not in taken))
    # As symbols, irrational roots cancel from the operator of a method that is the same on every quadratic.
    a, b = (root if root.is_Rational else sp.Dummy() for root in roots)
    following = _step(method, scale * (z - a) * (z - b), z, (b * w - a) / (w - 1))
    stand_ins = dict(zip((a, b), roots, strict=True))
    expr = _in_lowest_terms(1 + (b - a) / (following - b), w, stand_ins, method)
    return RationalMap(expr, w, (w, sp.S.One), (z - roots[0]) / (z - roots[1]))


def _step(method: Formula, function: sp.Expr, variable: sp.Expr, x: sp.Expr) -> sp.Expr:
    return sp.S.One * method.advance(_Nested(function, variable), (x,))[0]


def _scale(factor: sp.Poly, is_divisor: bool) -> sp.Expr:
    """What to divide a factor by, so that it begins with 1, or as a divisor ends with 1, or else with a plus sign."""
    end = factor.EC() if is_divisor and factor.EC().is_number else factor.LC()
    if end.is_number and not factor.domain.is_ZZ and (not end.is_Rational or factor.as_expr().has(sp.I)):
        return end
    return sp.S.NegativeOne if end.could_extract_minus_sign() else sp.S.One


def _in_lowest_terms(nested: sp.Expr, w: sp.Symbol, stand_ins: dict[sp.Expr, sp.Expr], method: Formula) -> sp.Expr:
    ring = zeros.ring_of([nested])
    if any(generator != w and generator.has(w) for generator in ring.generators):
        raise SymoptError(f"The step of {method.name} is no rational function, so it has no operator. Use basins.")
    degenerate = SymoptError(f"On this problem {method.name} divides by zero, stands still, or ends in one step.")
    if nested.has(sp.nan, sp.zoo):
        raise degenerate
    try:
        quotient = ring.quotient(nested)
    except ZeroDivisionError:
        raise degenerate from None
    sides = [ring.write(side).xreplace(stand_ins).expand() for side in (quotient.numerator, quotient.denominator)]
    if 0 in sides:
        raise degenerate
    if max(sp.degree(side, w) for side in sides) > zeros.MAX_DEGREE:
        raise TooBig
    (top, above), (bottom, below) = map(zeros.factors, sides)
    powers = Counter(above)
    powers.subtract(below)
    constant, parts = top / bottom, []
    for part, power in powers.items():
        scale = _scale(sp.Poly(part, w), power < 0)
        constant *= scale**power
        parts.append(sp.collect(sp.expand(part * zeros.factored(1 / scale)), w) ** power)
    expr = zeros.factored(constant) * sp.Mul(*parts)
    if expr == w or not expr.has(w):
        raise degenerate
    return expr
