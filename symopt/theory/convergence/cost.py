"""What can be read off a method's formula: its free parameters, and how many evaluations a step takes."""

from __future__ import annotations

import sympy as sp

from symopt.methods import Calculus, Method, has_map
from symopt.methods.weights import Weight


class _Counter(Calculus):
    """Each value is a new symbol, so that formulas stay as short as they were written."""

    def __init__(self) -> None:
        self.values: dict[tuple[int, sp.Expr], sp.Symbol] = {}
        self._named: dict[sp.Expr, sp.Symbol] = {}

    def derivative(self, x: sp.Expr, order: int = 1) -> sp.Symbol:
        return self.values.setdefault((order, x), sp.Dummy())

    def let(self, name: str, value: sp.Expr) -> sp.Symbol:
        return value if sp.S(value).is_Atom else self._named.setdefault(value, sp.Dummy())

    def value(self, x: sp.Expr) -> sp.Symbol:
        return self.derivative(x, -1)

    def weight(self, weight: Weight, *arguments: sp.Expr) -> sp.Expr:
        return sp.Function(weight.name)(*arguments)


def evaluations_per_step(method: Method) -> int | None:
    """The values of f and of its derivatives that are new in each step; `None` where a search decides how many."""
    if not has_map(method):
        return 1 if method.cost == "f" else None
    counter, x = _Counter(), sp.Dummy()
    missing = {name: sp.Dummy() for name in ("step", "momentum") if method.options.get(name, 0) is None}
    formula = method.with_options(**missing).mapped(lambda name, value: sp.Dummy() if value.is_Matrix else value)
    # A later step is counted, since the first ones also take values that the others reuse.
    state = (x, *(sp.Dummy() for _ in method.memory))
    for _ in range(max([1, *(-offset for _, offset in method.indices)])):
        state = formula.advance(counter, state)
    first = len(counter.values)
    formula.advance(counter, state if method.memory else (sp.Dummy(),))
    return len(counter.values) - first


def parameters(method: Method) -> list[sp.Symbol]:
    values = [value for value in method.options.values() if isinstance(value, sp.Basic)]
    return sorted({symbol for value in values for symbol in value.free_symbols}, key=str)


def has_matrix_option(method: Method) -> bool:
    return any(getattr(value, "is_Matrix", False) for value in method.options.values())


def unknowns(method: Method, coefficient: sp.Expr) -> list[sp.Symbol]:
    """The parameters in a coefficient, and the derivatives of weight functions there."""
    own, weights = set(parameters(method)), method.weights.values()
    free = (s for s in coefficient.free_symbols if s in own or any(weight.has_derivative(s.name) for weight in weights))
    return sorted(free, key=str)
