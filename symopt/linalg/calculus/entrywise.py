"""Formulas that apply to vectors entry by entry, which is what a sum over samples is made of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from symopt.algebra.expressions import is_small, size
from symopt.algebra.tidy import tidy
from symopt.storage import stored


@stored
class Logistic(sp.Function):  # type: ignore[misc]
    """σ(t) = 1/(1 + e⁻ᵗ)."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * (1 - self)

    def doit(self, **hints: object) -> sp.Expr:
        return 1 / (1 + sp.exp(-self.args[0].doit(**hints)))

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return self.doit(deep=False)._eval_evalf(precision)


@stored
class Entrywise(sp.MatrixExpr):  # type: ignore[misc]
    """A `Lambda` of the entries that some matrices of one shape have in the same place."""

    @property
    def shape(self) -> tuple[sp.Expr, sp.Expr]:
        return self.args[1].shape

    @property
    def operands(self) -> dict[sp.Symbol, sp.MatrixExpr]:
        return dict(zip(self.args[0].variables, self.args[1:], strict=True))

    @property
    def formula(self) -> sp.Expr:
        return self.args[0].expr

    def _entry(self, i: sp.Expr, j: sp.Expr, **hints: object) -> sp.Expr:
        return self.formula.doit().xreplace({entry: matrix[i, j] for entry, matrix in self.operands.items()})

    def doit(self, **hints: object) -> sp.MatrixExpr:
        done = self.func(self.args[0], *(operand.doit(**hints) for operand in self.args[1:]))
        return done.as_explicit() if any(isinstance(operand, sp.MatrixBase) for operand in done.args) else done


@stored
class Named(sp.MatrixExpr):  # type: ignore[misc]
    """A matrix that prints as its name. `doit` puts its definition in."""

    def __new__(cls, name: str | Str, definition: sp.MatrixExpr) -> Named:
        return sp.Basic.__new__(cls, Str(str(name)), definition)

    @property
    def name(self) -> str:
        return str(self.args[0])

    @property
    def definition(self) -> sp.MatrixExpr:
        return self.args[1]

    @property
    def shape(self) -> tuple[sp.Expr, sp.Expr]:
        return self.definition.shape

    def _entry(self, i: sp.Expr, j: sp.Expr, **hints: object) -> sp.Expr:
        return self.definition[i, j]

    def doit(self, **hints: object) -> sp.MatrixExpr:
        return self.definition.doit(**hints)

    def _sympystr(self, printer: Any) -> Any:
        return printer._print(sp.Symbol(self.name))

    _latex = _pretty = _sympystr


def applied(formula: sp.Expr, operands: dict[sp.Symbol, sp.MatrixExpr]) -> Entrywise:
    """Always with the same dummies, so that equal formulas are equal."""
    used = [entry for entry in operands if formula.has(entry)] or list(operands)
    letters = [sp.Dummy("t", dummy_index=-at - 1, real=True) for at in range(len(used))]
    function = sp.Lambda(tuple(letters), formula.xreplace(dict(zip(used, letters, strict=True))))
    return Entrywise(function, *(operands[entry] for entry in used))


def entrywise(formula: sp.Expr, operands: dict[sp.Symbol, sp.MatrixExpr], shape: Sequence[sp.Expr]) -> sp.MatrixExpr:
    """In matrix notation as far as the formula is linear, and with the other terms as one `Entrywise`."""
    scale, formula = sp.factor_terms(with_logistic(formula)).as_independent(*operands, as_Add=False)
    terms, others = [], []
    for term in sp.Add.make_args(formula):
        weight, rest = term.as_independent(*operands, as_Add=False)
        if rest == 1 or rest in operands:
            terms.append(sp.MatMul(weight, operands.get(rest, sp.OneMatrix(*shape))))
        else:
            others.append(term)
    if others and (rest := sp.Add(*others)) != 0:
        weight, rest = sp.factor_terms(rest).as_independent(*operands, as_Add=False)
        terms.insert(0, sp.MatMul(weight, applied(rest, operands)))
    return sp.MatMul(scale, sp.MatAdd(*terms))


def on_one_entry(matrix: sp.MatrixExpr, entry: sp.Symbol) -> tuple[sp.MatrixExpr, sp.Expr]:
    """The operand of SymPy's entrywise function or power, and what that makes of an entry."""
    if isinstance(matrix, sp.HadamardPower):
        return matrix.base, entry**matrix.exp
    return matrix.expr, matrix.function(entry)


def with_logistic(formula: sp.Expr) -> sp.Expr:
    """Tidied, and in σ(u) if it divides by 1 + eᵘ and that makes it a polynomial."""
    if not is_small(formula) or formula.has(sp.Subs):
        return formula
    h = sp.Dummy()
    plain = formula.replace(Logistic, lambda u: 1 / (1 + sp.exp(-u)))
    for power in sp.ordered(plain.atoms(sp.exp)):
        u = -power.args[0] if power.args[0].could_extract_minus_sign() else power.args[0]
        powers = {p: (h / (1 - h)) ** k for p in plain.atoms(sp.exp) if (k := tidy(p.args[0] / u)).is_Integer}
        found = sp.cancel(plain.xreplace(powers))
        if found.is_polynomial(h) and found.has(h):
            factored = sp.factor(found)
            if factored.has(h - 1):
                factored = factored.xreplace({h - 1: -(other := sp.Dummy())}).xreplace({other: 1 - h})
            return min(found, factored, key=size).xreplace({h: Logistic(u)})
    return tidy(formula)
