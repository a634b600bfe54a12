"""Methods that users define, as text or as a Python function."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, Self

import sympy as sp

from symopt.errors import SymoptError
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus
from symopt.methods.options import Option, number
from symopt.problems import Problem
from symopt.reading import FunctionAt, MethodText, exact_decimals, read_method

ITERATE = sp.Symbol("x")


def define_method(text: str | Callable[..., Any], name: str | None = None) -> Formula:
    """A method from its formula: named intermediate steps, then the next iterate.

    As text: `"y = x - f(x)/f'(x); y - f(y)/f'(x)"`. Any other name is a parameter, and so an option of the method.
    As a Python function of `f`, `x` and parameters: `lambda f, x: x - f(x) / f.derivative(x)`. It is called once,
    with symbols, and `f.let("y", …)` names a step.
    """
    if isinstance(text, str):
        return Defined(read_method(text), name or "custom", {})
    if not callable(text):
        raise SymoptError(f"A method is defined by text or by a function of f and x, not by {text!r}.")
    parameters = list(inspect.signature(text).parameters.values())[2:]
    symbols = {parameter.name: sp.Symbol(parameter.name) for parameter in parameters}
    recorder = _Recorder()
    try:
        result = sp.sympify(text(recorder, ITERATE, **symbols), strict=True)
    except (TypeError, sp.SympifyError) as error:
        raise SymoptError(
            f"A method's function takes f and x, and returns a formula with no branches: {error}"
        ) from None
    definition = MethodText(tuple(recorder.steps), exact_decimals(result), tuple(symbols.values()))
    defaults = {p.name: p.default for p in parameters if p.default is not inspect.Parameter.empty}
    own_name = getattr(text, "__name__", "<")
    return Defined(definition, name or ("custom" if own_name.startswith("<") else own_name), defaults)


class _Recorder(Calculus):
    def __init__(self) -> None:
        self.steps: list[tuple[sp.Symbol, sp.Expr]] = []

    def derivative(self, x: Any, order: int = 1) -> Any:
        return FunctionAt(order, x)

    def let(self, name: str, value: Any) -> Any:
        if name == ITERATE.name or any(name == symbol.name for symbol, _ in self.steps):
            raise SymoptError(f"The name {name} is taken: give each step a name of its own.")
        self.steps.append((sp.Symbol(name), exact_decimals(sp.sympify(value, strict=True))))
        return self.steps[-1][0]


class Defined(Formula):
    """A method defined by a formula of the user's."""

    one_variable = True
    shift = 0
    """1 where f in the formula is the objective, whose derivative is the residual."""

    def __init__(self, definition: MethodText, name: str, defaults: dict[str, Any]) -> None:
        self.definition, self.name = definition, name
        formulas = [*(formula for _, formula in definition.steps), definition.result]
        calls = {call for formula in formulas for call in formula.atoms(FunctionAt)}
        if not calls:
            raise SymoptError("The formula never uses f, so it cannot find a zero of f.")
        orders = sorted(int(call.args[0]) for call in calls)
        counts = {order: orders.count(order) for order in orders}
        self.cost = ", ".join(f"{count} " * (count > 1) + "f" + "'" * order for order, count in counts.items())
        super().__init__(**defaults)
        self.update(_Recorder(), ITERATE)

    @property
    def title(self) -> str:
        return "A method of your own" if self.name == "custom" else super().title

    @property
    def _uses_values(self) -> bool:
        formulas = [*(formula for _, formula in self.definition.steps), self.definition.result]
        return any(call.args[0] == 0 for formula in formulas for call in formula.atoms(FunctionAt))

    def suited_to(self, problem: Problem) -> Method:
        method = self._holding(self.options)
        method.shift = int(problem.has_objective and not self._uses_values)
        return method

    def remark(self, problem: Problem) -> str:
        return "In the method's formula, f stands for the gradient." * (problem.has_objective and not self.shift)

    def with_options(self, **options: Any) -> Self:
        method = super().with_options(**options)
        self.definition.check_weights(method.options)
        return method

    def declared_options(self) -> dict[str, Option]:
        return {symbol.name: Option(number, symbol, symbol.name) for symbol in self.definition.parameters}

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        known: dict[sp.Expr, Any] = {ITERATE: x} | {
            symbol: self.options[symbol.name] for symbol in self.definition.parameters
        }
        for symbol, formula in self.definition.steps:
            known[symbol] = f.let(symbol.name, _evaluate(_lowered(formula, self.shift), f, known))
        return _evaluate(_lowered(self.definition.result, self.shift), f, known)


@functools.lru_cache(maxsize=256)
def _lowered(formula: sp.Expr, shift: int) -> sp.Expr:
    return formula.replace(FunctionAt, lambda order, point: FunctionAt(order - shift, point)) if shift else formula


def _evaluate(formula: sp.Expr, f: Calculus, known: dict[sp.Expr, Any]) -> Any:
    """The formula on whatever `f` computes with, in the order that a textbook would write it."""
    if formula not in known:
        known[formula] = _compute(formula, f, known)
    return known[formula]


def _compute(formula: sp.Expr, f: Calculus, known: dict[sp.Expr, Any]) -> Any:
    if formula.is_Integer:
        return int(formula)
    if formula.is_number:
        return f.constant(formula)
    if isinstance(formula, FunctionAt):
        point = _evaluate(formula.args[1], f, known)
        return f.derivative(f.constant(formula.args[1]) if isinstance(point, int) else point, int(formula.args[0]))
    if formula.is_Add:
        terms = sorted(formula.as_ordered_terms(), key=lambda term: (term.could_extract_minus_sign(), not term.is_Atom))
        total = _evaluate(terms[0], f, known)
        for term in terms[1:]:
            total = (
                total - _evaluate(-term, f, known)
                if term.could_extract_minus_sign()
                else total + _evaluate(term, f, known)
            )
        return total
    if formula.is_Mul or (formula.is_Pow and formula.exp.is_negative):
        return _product(formula, f, known)
    if formula.is_Pow and formula.exp.is_Integer:
        return _evaluate(formula.base, f, known) ** int(formula.exp)
    if formula.is_Pow and formula.exp.is_Rational and formula.exp.q == 2:
        root = f.function("sqrt", _evaluate(formula.base, f, known))
        return root if formula.exp.p == 1 else root ** int(formula.exp.p)
    if formula.is_Pow:
        logarithm = _evaluate(sp.log(formula.base), f, known)
        return f.function("exp", _evaluate(formula.exp, f, known) * logarithm)
    if isinstance(formula, sp.Function) and len(formula.args) == 1:
        return f.function(type(formula).__name__, _evaluate(formula.args[0], f, known))
    raise SymoptError(f"A method's formula cannot use {formula}: only arithmetic, functions of one argument, and f.")


def _product(formula: sp.Expr, f: Calculus, known: dict[sp.Expr, Any]) -> Any:
    coefficient, rest = formula.as_coeff_Mul(rational=True)
    above: list[Any] = [abs(coefficient.p)] * (abs(coefficient.p) != 1)
    below: list[Any] = [coefficient.q] * (coefficient.q != 1)
    for factor in rest.as_ordered_factors():
        is_divisor = factor.is_Pow and factor.exp.is_negative
        (below if is_divisor else above).append(_evaluate(1 / factor if is_divisor else factor, f, known))
    product = functools.reduce(operator.mul, above or [1])
    if below:
        product = product / functools.reduce(operator.mul, below)
    return -product if coefficient < 0 else product
