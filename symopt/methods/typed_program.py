"""A typed method's formulas, rewritten into the operations that a calculus has.

Products of matrices are applied to their vector from the right, and an inverse becomes a linear system. So no matrix is
inverted, and none is multiplied by another unless the product itself is inverted or carried to the next step.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import sympy as sp
from sympy.core.function import AppliedUndef

from symopt.errors import SymoptError
from symopt.reading import FunctionAt, MethodText
from symopt.reading.method_forms import IDENTITY, Inner, Norm, Ordered, Rank, Transposed, WeightAt, at_step

Times, Solved = sp.Function("Times"), sp.Function("Solved")
"""Of a matrix and a vector or a matrix."""
Entrywise = sp.Function("Entrywise")
"""Entrywise(formula, *vectors) is a formula of vectors that is not linear in them."""
_MAX_MATRIX_POWER = 32


@dataclass(frozen=True)
class Program:
    steps: dict[sp.Symbol, sp.Expr]
    result: sp.Expr
    openings: dict[sp.Symbol, dict[int, sp.Expr]]
    first_memory: tuple[sp.Expr | None, ...]
    skipped_at_first: frozenset[sp.Symbol]
    """Steps that serve only the formulas of those with an opening, and may be undefined where that takes over."""

    def has(self, *nodes: sp.FunctionClass) -> bool:
        return any(formula.has(*nodes) for formula in (*self.steps.values(), self.result))


@functools.lru_cache(maxsize=256)
def program_of(text: MethodText, shift: int, keeps_operators: bool) -> Program:
    """With a `shift` of 1, order 0 is the gradient. `keeps_operators` forms every named matrix, as a rule shows it."""
    lowering = _Lowering(text, shift, keeps_operators)
    steps = {symbol: lowering.step(symbol, formula) for symbol, formula in text.steps}
    result = lowering.lowered(text.result)
    needed = result.free_symbols | {at_step(entry.name, entry.offset + 1) for entry in text.carried}
    opened, always = {opening.name for opening in text.openings}, set(needed)
    for symbol in reversed(list(steps)):
        if symbol in needed or symbol not in lowering.operators:
            needed |= steps[symbol].free_symbols
            always |= steps[symbol].free_symbols if symbol in always - opened else set()
        else:
            del steps[symbol]
    openings: dict[sp.Symbol, dict[int, sp.Expr]] = {}
    for name, index, value in text.openings:
        openings.setdefault(name, {})[index] = lowering.lowered(value)
    first = tuple(None if entry.first is None else lowering.lowered(entry.first) for entry in text.carried)
    return Program(steps, result, openings, first, frozenset(needed - always if opened else ()))


class _Lowering:
    def __init__(self, text: MethodText, shift: int, keeps_operators: bool) -> None:
        self._text, self._shift, self._keeps_operators = text, shift, keeps_operators
        self._rank = functools.cache(text.rank)
        self.operators: dict[sp.Symbol, sp.Expr] = {}
        """The named matrices that are applied to vectors without being formed."""

    def step(self, symbol: sp.Symbol, formula: sp.Expr) -> sp.Expr:
        is_opened = any(opening.name == symbol for opening in self._text.openings)
        if self._is_operator(formula) and not is_opened and not self._keeps_operators:
            self.operators[symbol] = formula
        return self.lowered(formula)

    def _is_operator(self, matrix: sp.Expr) -> bool:
        """Whether forming the matrix would take an inverse or a product of matrices."""
        if self._rank(matrix) is not Rank.MATRIX:
            return False
        if matrix.is_Add or matrix.is_Mul:
            return any(map(self._is_operator, matrix.args)) or (matrix.is_Mul and len(self._split(matrix)[1]) > 1)
        return matrix in self.operators or matrix.is_Pow or matrix.func == Ordered

    def _split(self, product: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """The scalar part, and the other factors. Only a weight's formula has several matrices, and those commute."""
        factors = sp.Mul.make_args(product)
        scale = sp.Mul(*(self.lowered(factor) for factor in factors if self._rank(factor) is Rank.SCALAR))
        return scale, [factor for factor in factors if self._rank(factor) is not Rank.SCALAR]

    def lowered(self, formula: sp.Expr) -> sp.Expr:
        if formula.is_Atom or formula.is_number:
            return formula
        if formula.func == FunctionAt:
            return FunctionAt(formula.args[0] - self._shift, self.lowered(formula.args[1]))
        is_function = isinstance(formula, sp.Function) and len(formula.args) == 1
        if not (formula.is_Add or formula.is_Mul or formula.is_Pow or is_function or isinstance(formula, AppliedUndef)):
            raise SymoptError(
                f"A method's formula cannot use {type(formula).__name__}: "
                "only arithmetic, functions of one argument, and f."
            )
        rank = self._rank(formula)
        if rank is Rank.VECTOR and self._is_entrywise(formula):
            vectors = dict[sp.Expr, None]()
            return Entrywise(self._by_entry(formula, vectors), *vectors)
        if formula.func == Ordered:
            return self._applied(formula.args[:-1], self.lowered(formula.args[-1]))
        if formula.func == Transposed and rank is Rank.ROW:
            raise SymoptError("A transposed vector must be followed by the vector that it multiplies.")
        return self._formed(formula) if rank is Rank.MATRIX else formula.func(*map(self.lowered, formula.args))

    def _formed(self, matrix: sp.Expr) -> sp.Expr:
        if matrix.is_Add:
            return sp.Add(*(self.lowered(term) * (1 if self._rank(term) else IDENTITY) for term in matrix.args))
        if matrix.is_Mul:
            scale, factors = self._split(matrix)
            return scale * self._applied(factors[:-1], self.lowered(factors[-1]))
        if matrix.is_Pow and matrix.exp.is_Integer:
            if matrix.exp < 0:
                return self._applied([matrix], IDENTITY)
            return self._applied([matrix.base ** (matrix.exp - 1)], self.lowered(matrix.base))
        if not isinstance(matrix, AppliedUndef):
            raise SymoptError("A weight function of a matrix must be a polynomial, or a quotient of two.")
        return matrix.func(*map(self.lowered, matrix.args))

    def _applied(self, matrices: list[sp.Expr] | tuple[sp.Expr, ...], operand: sp.Expr) -> sp.Expr:
        for matrix in reversed(matrices):
            scale, operand = operand.as_coeff_Mul()
            operand = scale * self._applied_once(matrix, operand)
        return operand

    def _applied_once(self, matrix: sp.Expr, operand: sp.Expr) -> sp.Expr:
        if matrix == IDENTITY or self._rank(matrix) is Rank.SCALAR:
            return operand if matrix == IDENTITY else self.lowered(matrix) * operand
        if matrix.is_Mul and IDENTITY in matrix.args:
            return self._applied([matrix / IDENTITY], operand)
        is_kept_whole = self._keeps_operators and matrix.is_Add
        if not self._is_operator(matrix) or is_kept_whole or (matrix.is_Pow and not matrix.exp.is_Integer):
            return Times(self.lowered(matrix), operand)
        if matrix in self.operators:
            return self._applied([self.operators[matrix]], operand)
        if matrix.is_Add:
            return sp.Add(*(self._applied([term], operand) for term in matrix.args))
        if matrix.is_Mul:
            scale, factors = self._split(matrix)
            return scale * self._applied(factors, operand)
        if matrix.func == Ordered:
            return self._applied(matrix.args, operand)
        if abs(matrix.exp) > _MAX_MATRIX_POWER:
            raise SymoptError(f"A method can raise a matrix to a power of up to {_MAX_MATRIX_POWER}.")
        for _ in range(abs(matrix.exp)):
            operand = self._applied([matrix.base], operand) if matrix.exp > 0 else self._solved(matrix.base, operand)
        return operand

    def _solved(self, matrix: sp.Expr, operand: sp.Expr) -> sp.Expr:
        inner = self.operators.get(matrix, matrix)
        if inner.func == Ordered:
            return self._applied([1 / factor for factor in reversed(inner.args)], operand)
        return Solved(self.lowered(matrix), operand)

    def _is_entrywise(self, vector: sp.Expr) -> bool:
        if isinstance(vector, AppliedUndef):
            return False
        count = sum(self._rank(part) is Rank.VECTOR for part in vector.args)
        return count < len(vector.args) if vector.is_Add else count > 1 or not vector.is_Mul or self._has_power(vector)

    def _has_power(self, product: sp.Expr) -> bool:
        return any(factor.is_Pow and self._rank(factor) is Rank.VECTOR for factor in product.args)

    def _by_entry(self, formula: sp.Expr, vectors: dict[sp.Expr, None]) -> sp.Expr:
        if self._rank(formula) is Rank.SCALAR:
            return self.lowered(formula)
        if formula.is_Atom or isinstance(formula, AppliedUndef):
            vectors[lowered := self.lowered(formula)] = None
            return lowered
        return formula.func(*(self._by_entry(part, vectors) for part in formula.args))


@functools.lru_cache(maxsize=4096)
def is_array(formula: sp.Expr, text: MethodText) -> bool:
    """Whether a formula of a program is a vector or a matrix."""
    if formula.func == FunctionAt:
        return bool(formula.args[0] >= 0)
    if formula.is_Add or formula.is_Mul or formula.func == WeightAt:
        return any(is_array(part, text) for part in formula.args)
    if formula.is_Symbol:
        return text.rank(formula) is not Rank.SCALAR
    return isinstance(formula, AppliedUndef) and formula.func not in (Inner, Norm)


def fractional_exponents(text: MethodText) -> list[sp.Expr]:
    """The exponents that need a branch to be chosen, other than those of square roots."""
    powers = (power for formula in text.formulas for power in formula.atoms(sp.Pow) if not power.base.is_positive)
    whole = {text.counter: 1}
    exponents = {power.exp for power in powers if not (2 * power.exp.xreplace(whole) * sp.S.One).is_Integer}
    return sorted(exponents, key=sp.default_sort_key)
