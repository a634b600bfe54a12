"""What can be read off a method's formula: its free parameters, and how many evaluations a step takes."""

from __future__ import annotations

import sympy as sp

from symopt.methods import Calculus, Method, has_map


class _Counter(Calculus):
    """Each value is a new symbol, so that formulas stay as short as they were written."""

    def __init__(self) -> None:
        self.values: dict[tuple[int, sp.Expr], sp.Symbol] = {}

    def derivative(self, x: sp.Expr, order: int = 1) -> sp.Symbol:
        return self.values.setdefault((order, x), sp.Dummy())


def evaluations_per_step(method: Method) -> int | None:
    """The values of f and of its derivatives that are new in each step; `None` where a search decides how many."""
    if not has_map(method):
        return 1 if method.cost == "f" else None
    counter, x = _Counter(), sp.Dummy()
    missing = {name: sp.Dummy() for name in ("step", "momentum") if method.options.get(name, 0) is None}
    formula = method.with_options(**missing).mapped(lambda name, value: sp.Dummy() if value.is_Matrix else value)
    # The second step is counted, since the first also takes values that later ones reuse.
    state = formula.advance(counter, (x, *(sp.Dummy() for _ in method.memory)))
    first = len(counter.values)
    formula.advance(counter, state if method.memory else (sp.Dummy(),))
    return len(counter.values) - first


def parameters(method: Method) -> list[sp.Symbol]:
    values = [value for value in method.options.values() if isinstance(value, sp.Basic)]
    return sorted({symbol for value in values for symbol in value.free_symbols}, key=str)
