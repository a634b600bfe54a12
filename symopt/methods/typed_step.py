"""A typed method's formulas on whatever a calculus computes with, in the order that a textbook would write them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef

from symopt.methods.calculus import Calculus, Operand
from symopt.methods.typed_program import Entrywise, Solved, Times, is_array
from symopt.methods.weights import Weight
from symopt.reading import FunctionAt, MethodText
from symopt.reading import method_forms as forms


@functools.lru_cache(maxsize=4096)
def _terms(total: sp.Expr) -> tuple[sp.Expr, list[tuple[bool, sp.Expr]]]:
    """The first, and each other with whether it is subtracted. Sorting them takes SymPy longer than a step."""
    first, *others = sorted(total.as_ordered_terms(), key=lambda t: (t.could_extract_minus_sign(), not t.is_Atom))
    return first, [(True, -term) if term.could_extract_minus_sign() else (False, term) for term in others]


@functools.lru_cache(maxsize=4096)
def _factors(product: sp.Expr) -> tuple[sp.Rational, list[tuple[bool, sp.Expr]]]:
    """The coefficient, and each other factor with whether it divides."""
    coefficient, rest = product.as_coeff_Mul(rational=True)
    factors = rest.as_ordered_factors()
    return coefficient, [
        (True, 1 / part) if part.is_Pow and part.exp.is_negative else (False, part) for part in factors
    ]


class Values:
    """The values of formulas within one step. Each is worked out once, and each matrix is factorized once."""

    def __init__(
        self, f: Calculus, text: MethodText, known: dict[sp.Expr, Operand], weights: Mapping[str, Weight]
    ) -> None:
        self._f, self._text, self.known, self._weights = f, text, known, weights
        self._has_vectors = bool(text.subject)
        self.pending: dict[sp.Expr, Callable[[], Operand]] = {}
        """Named steps that are worked out when they are first read."""
        self._solvers: dict[sp.Expr, Callable[[Operand], Operand]] = {}

    def __call__(self, formula: sp.Expr) -> Operand:
        if formula not in self.known:
            self.known[formula] = self.pending[formula]() if formula in self.pending else self._compute(formula)
        return self.known[formula]

    def number(self, formula: sp.Expr) -> Operand:
        """The value, but never as a Python integer, which a calculus would take for a count."""
        value = self(formula)
        return self._constant(sp.Integer(value)) if isinstance(value, int) else value

    def _constant(self, number: sp.Expr) -> Operand:
        return self._scalar(self._f.constant(number))

    def _scalar(self, value: Operand) -> Operand:
        return self._f.scalar(value) if self._has_vectors else value

    def _compute(self, formula: sp.Expr) -> Operand:
        if formula.is_Integer:
            return int(formula)
        if formula.is_number:
            return self._constant(formula)
        if formula == forms.IDENTITY:
            return self._f.as_matrix(1, self(forms.ITERATE))
        if isinstance(formula, AppliedUndef):
            return self._node(formula.func, *formula.args)
        if formula.is_Add:
            return self._sum(formula)
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_negative):
            return self._product(formula)
        if formula.is_Pow:
            return self._power(formula.base, formula.exp)
        return self._scalar(self._f.function(type(formula).__name__, self.number(formula.args[0])))

    def _node(self, node: sp.FunctionClass, first: sp.Expr, *rest: sp.Expr) -> Operand:
        f = self._f
        if node == FunctionAt:
            point = self.number(rest[0])
            if (order := int(first)) < 0:
                return f.value(point)
            return f.jacobian(point) if order == 1 and self._has_vectors else f.derivative(point, order)
        if node == Solved:
            if first not in self._solvers:
                self._solvers[first] = f.solver(self(first))
            return self._solvers[first](self(rest[0]))
        if node == forms.WeightAt:
            return f.weight(self._weights[first.name], *map(self.number, rest))
        if node == forms.Filled:
            x = self(forms.ITERATE)
            return 0 * x if first == 0 else f.entrywise(lambda entry: 0 * entry + self(first), x)
        if node == Entrywise:
            return f.entrywise(functools.partial(self._at_entries, first, rest), *map(self, rest))
        operations: dict[sp.FunctionClass, Callable[..., Operand]] = {
            Times: f.times,
            forms.Inner: f.dot,
            forms.Outer: f.outer,
            forms.Norm: f.norm,
            forms.Transposed: f.transpose,
            forms.Slope: f.divided_difference,
            forms.SecondAlong: f.second_along,
        }
        return operations[node](*map(self, (first, *rest)))

    def _at_entries(self, formula: sp.Expr, vectors: tuple[sp.Expr, ...], *entries: Operand) -> Operand:
        inner = Values(self._f, self._text, dict(zip(vectors, entries, strict=True)), self._weights)
        inner._has_vectors = False
        norms = (power for power in formula.atoms(sp.Pow) if power.base.func == forms.Norm)
        for part in (*formula.atoms(sp.Symbol, AppliedUndef), *norms):
            inner.pending[part] = functools.partial(self, part)
        return inner(formula)

    def _sum(self, formula: sp.Expr) -> Operand:
        first, others = _terms(formula)
        total = self(first)
        for is_subtracted, term in others:
            total = total - self(term) if is_subtracted else total + self(term)
        return total

    def _product(self, formula: sp.Expr) -> Operand:
        coefficient, factors = _factors(formula)
        above: list[Operand] = [abs(coefficient.p)] * (abs(coefficient.p) != 1)
        below: list[Operand] = [coefficient.q] * (coefficient.q != 1)
        last: list[Operand] = []
        for is_divisor, factor in factors:
            is_last = not is_divisor and self._has_vectors and is_array(factor, self._text)
            (below if is_divisor else last if is_last else above).append(self(factor))
        product = functools.reduce(operator.mul, above or [1])
        if below:
            divisor = functools.reduce(operator.mul, below)
            if isinstance(product, int) and isinstance(divisor, int):
                product = self._constant(sp.Integer(product))
            product = product / divisor
        if last:
            product = product * last[0] if above or below else last[0]
        return -product if coefficient.p < 0 else product

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Operand:
        f = self._f
        if base.func == forms.Norm and exponent.is_even:
            square = f.norm(self(base.args[0]), is_squared=True)
            return square if exponent == 2 else square ** int(exponent / 2)
        if exponent.is_Rational and exponent.q == 2:
            root = self._scalar(f.function("sqrt", self.number(base)))
            return root if exponent.p == 1 else root ** int(exponent.p)
        if isinstance(power := self(exponent), int):
            return self.number(base) ** power
        return self._scalar(f.power(self.number(base), power))
