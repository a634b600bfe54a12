"""The function near its root, as Taylor series: any function at all, or that of a given problem."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.methods.weights import Weight
from symopt.problems import Objective, Problem, Task
from symopt.problems.kinds import KINDS
from symopt.storage import stored
from symopt.theory.convergence.fields import Coefficient, Field, Numbers
from symopt.theory.convergence.quotients import Quotients
from symopt.theory.convergence.series import Series
from symopt.theory.convergence.series_evaluation import Expander


def ordinary_problem(task: Task, size: int = 1) -> Problem:
    """One that is nothing special, so that a method takes the form on it that it has in general."""
    x = sp.Symbol("x")
    if size == 1:
        return KINDS[task](sp.exp(x) - 2 * x)
    variables = sp.symbols(f"xi:{size}")
    parts = [sp.exp(variable) - 2 * sum(variables) for variable in variables]
    return KINDS[task](sum(parts) if task is Task.MINIMIZE else parts)


@stored
@dataclass
class Names:
    """The symbols of an error equation, none of which is also a parameter."""

    task: Task
    root: sp.Symbol
    letter: str
    """The Taylor coefficients are this letter and a number."""
    values: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """How each symbol for a value of the function, such as `df`, is displayed."""
    taken: Collection[str] = ()

    @property
    def kind(self) -> type[Problem]:
        return KINDS[self.task]

    @staticmethod
    def beside(task: Task, taken: Collection[str], is_capital: bool = False) -> Names:
        root = next(name for name in ("alpha", "xi", "zeta", "x_star", "x_root") if name not in taken)
        letters = "gGq" if KINDS[task].is_map else "CDQ" if is_capital else "cCdq"
        used = {name[0] for name in taken if name[1:].lstrip("_").isdigit()}
        return Names(task, sp.Symbol(root), next((c for c in letters if c not in used), "cc"), taken=tuple(taken))

    def shown(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self.values)

    def coefficient(self, index: int) -> sp.Symbol:
        return sp.Symbol(f"{self.letter}{index}")

    def is_coefficient(self, symbol: sp.Expr) -> bool:
        name = str(symbol)
        return name.startswith(self.letter) and name[len(self.letter) :].isdigit()

    def value(self, order: int, point: sp.Expr) -> sp.Symbol:
        """A derivative of the equation's left side: `df` at the root and `df(a)` at a."""
        order += self.kind.has_objective
        letter = "F" if self.kind.is_map else "f"
        name = ("", "d", f"d{order}")[min(order, 2)] + letter
        symbol = sp.Symbol(name if point == self.root and name not in self.taken else f"{name}({point})")
        self.values[symbol] = sp.Function(letter + "'" * order)(point)
        return symbol

    def least_value(self) -> sp.Symbol:
        symbol = sp.Symbol("f_star")
        self.values[symbol] = sp.Function("f")(self.root)
        return symbol

    def weight_derivative(self, weight: Weight, orders: Sequence[int], limit: Sequence[sp.Expr]) -> sp.Expr:
        """Its value if it was given one, and else its symbol."""
        symbol, (order, *others) = weight.derivative(orders), orders
        letters = [letter.name for letter in weight.letters]
        letters = letters if all(len(name) == 1 and name.isascii() for name in letters) else list("12345")
        by = "".join(letter * times for letter, times in zip(letters, orders, strict=False))
        mark = "'" * order if not others and order <= 3 else f"_{{{by}}}" if len(by) > 1 else f"_{by}" * bool(by)
        shown = sp.Function(weight.name + mark)(*limit)
        if not any(value.has(sp.Float) for value in limit) and self.values.setdefault(symbol, shown) != shown:
            raise SymoptError(
                f"{weight.name} is taken near two points, {self.values[symbol]} and {shown}. Give each its own letter."
            )
        given = weight.given.get(symbol.name)
        return symbol if given is None else given


class Site(ABC):
    field: Field[Any]
    """Which one is decided by the root that is given."""
    root: Coefficient
    open_multiplicity: sp.Symbol | None = None
    """If the multiplicity m is a symbol, the Taylor series at the root is that of F/eᵐ."""

    @abstractmethod
    def taylor(self, point: Coefficient) -> Series:
        """F(point + e), where F is what must vanish."""

    @abstractmethod
    def sampled(self) -> Site:
        """The same site in plain numbers, with every symbol at its sample value."""

    def least_value(self) -> Coefficient:
        """The objective at the root of its derivative."""
        raise SymoptError("The order of this method depends on the objective's value. Pass a problem and its minimum.")

    def residuals(self) -> list[Series]:
        """The residuals of a least-squares problem about the root."""
        raise SymoptError("The order of this method depends on the residuals. Pass a problem and its solution.")


class AnyRoot(Site):
    """A root of the given multiplicity of a smooth function of which nothing else is known."""

    def __init__(self, names: Names, multiplicity: int | sp.Symbol, digits: int, field: Numbers | None = None) -> None:
        self._names, self._multiplicity, self._digits = names, multiplicity, digits
        self.field = field or Quotients(digits, names.is_coefficient)
        self.root = self.field.read(names.root)
        self.open_multiplicity = None if isinstance(multiplicity, int) else multiplicity

    def least_value(self) -> Coefficient:
        return self.field.read(self._names.least_value())

    def sampled(self) -> Site:
        names = replace(self._names, values={})
        return AnyRoot(names, self._multiplicity, self._digits, Numbers(self._digits))

    def taylor(self, point: Coefficient) -> Series:
        names, read, first = self._names, self.field.read, self._multiplicity
        if point is not self.root:
            where = self.field.written(point)
            return Series(self.field, 0, lambda n: read(names.value(n, where) / math.factorial(n)))
        if not isinstance(first, int):
            scale = names.coefficient(0)
            return Series(self.field, 0, lambda n: read(scale * names.coefficient(n) if n else scale))
        if names.kind.is_map:
            return Series(self.field, 1, lambda n: read(names.coefficient(n) - int(n == 1)))
        scale = names.value(first, names.root) / math.factorial(first)
        return Series(self.field, first, lambda n: read(scale * names.coefficient(n) if n > first else scale))


class GivenRoot(Site):
    """A root of a problem, either exact or as a ball. `is_open` tells whether the method has symbols in it."""

    def __init__(self, problem: Problem, root: sp.Expr | Ball, digits: int, is_open: bool) -> None:
        self._problem, self._digits, self._is_exact = problem, digits, isinstance(root, sp.Expr)
        self.field = Quotients(digits) if self._is_exact or is_open else Numbers(digits)
        self.root = self.field.read(root) if self._is_exact else self.field.number(root)

    def sampled(self) -> Site:
        return GivenRoot(self._problem, self.field.value(self.root), self._digits, is_open=False)

    def taylor(self, point: Coefficient) -> Series:
        problem = self._problem
        if isinstance(problem, Objective):
            return self._expanded([problem.expr], point)[0].derivative()
        return self._expanded([problem.residual[0]], point)[0]

    def least_value(self) -> Coefficient:
        problem = self._problem
        return (
            self._expanded([problem.expr], self.root)[0][0] if isinstance(problem, Objective) else super().least_value()
        )

    def residuals(self) -> list[Series]:
        return self._expanded(self._problem.formulas, self.root)

    def _expanded(self, expressions: Sequence[sp.Expr], point: Coefficient) -> list[Series]:
        """Each Taylor coefficient, however long, enters the method as one generator, to keep products small."""
        outer = self.field
        where = outer.written(point)
        is_exact = self._is_exact or bool(where.free_symbols)
        inner: Field[Any] = Quotients(self._digits) if is_exact else Numbers(self._digits)
        start = inner.read(where) if is_exact else outer.value(point)
        expand = Expander(self._problem.variables[0], Series.polynomial(inner, start, inner.one))

        def adopted(value: Coefficient) -> Coefficient:
            if inner.is_zero(value):
                return outer.zero
            if not (is_exact and isinstance(outer, Quotients)):
                return outer.number(inner.value(value))
            factor, rest = inner.written(value).as_coeff_Mul()
            return outer.scaled(outer.one if rest == 1 else outer.generator(rest), factor)

        def carried_over(series: Series) -> Series:
            if series.valuation(-1) is not None:
                raise SymoptError(f"The function has a pole at {where}.")
            return Series(outer, 0, lambda n: adopted(series[n]))

        return [carried_over(expand(expression)) for expression in expressions]
