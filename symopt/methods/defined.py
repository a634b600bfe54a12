"""Methods that users define, as text or as a Python function."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

import sympy as sp

from symopt.arithmetic import Vector
from symopt.document import Block, Paragraph
from symopt.errors import SymoptError
from symopt.methods.base import MINIMIZING, ROOT_FINDING, Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.options import Option, number
from symopt.methods.record import NEXT, Name
from symopt.methods.typed_program import Entrywise, Program, fractional_exponents, program_of
from symopt.methods.typed_step import Values
from symopt.methods.weights import Weight, WeightFormula
from symopt.problems import Problem
from symopt.problems.notation import Notation
from symopt.reading import FunctionAt, MethodText, exact_decimals, read_method, spelling_key
from symopt.reading import method_forms as forms
from symopt.reading.method_forms import ITERATE, NEXT_ITERATE, Rank, at_step

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_PRINCIPAL = "A fractional power is the principal one, which is complex where its base is negative."
_read_again = functools.lru_cache(maxsize=256)(read_method)


def define_method(text: str | Callable[..., object], name: str | None = None) -> Formula:
    """A method from its formula: named intermediate steps, then the next iterate.

    As text: `"y = x - f(x)/f'(x); y - f(y)/f'(x)"`. Any other name is a parameter, and so an option of the method.
    The text may also use earlier values such as `x_{k-1}`, a weight function `H(t)`, a system `F`, or a gradient `∇f`.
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


class _Recorder(Calculus[sp.Expr]):
    def __init__(self) -> None:
        self.steps: list[tuple[sp.Symbol, sp.Expr]] = []

    def derivative(self, x: sp.Expr, order: int = 1) -> sp.Expr:
        return FunctionAt(order, x)

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        if name == ITERATE.name or any(name == symbol.name for symbol, _ in self.steps):
            raise SymoptError(f"The name {name} is taken: give each step a name of its own.")
        self.steps.append((sp.Symbol(name), exact_decimals(sp.sympify(value, strict=True))))
        return self.steps[-1][0]


class Defined(Formula):
    """A method defined by a formula of the user's."""

    shift = 0
    """1 where f in the formula is the objective, whose derivative is the residual."""
    leading_iterates = 1

    def __init__(self, definition: MethodText, name: str, defaults: dict[str, object]) -> None:
        self.definition, self.name = definition, name
        """As it was typed. In `text`, the options that shape the formulas have been put in."""
        if not definition.calls(FunctionAt) and not definition.calls(forms.Slope):
            raise SymoptError("The formula never uses f, so it cannot find a zero of f.")
        self.options = {}
        self._adopt()
        self.options |= self._read(defaults)

    def __setstate__(self, fields: dict[str, object]) -> None:
        super().__setstate__(fields)
        self._adopt()

    def _adopt(self) -> None:
        """Take on what follows from the text."""
        self.text = text = self._shaped_text()
        self.shift = int(text.subject == "objective") or self.shift
        self.options = {
            name: self.options.get(name, option.default) for name, option in self.declared_options().items()
        }
        self.one_variable, self.tasks = not text.subject, MINIMIZING if text.subject == "objective" else ROOT_FINDING
        counts = text.counter is not None or bool(text.openings)
        self.memory = (*(entry.symbol.name for entry in text.carried), *["k"] * counts)
        self.indices = (*((entry.name.name, entry.offset) for entry in text.carried), *[("k", 0)] * counts)
        self.openings = tuple((opening.name.name, opening.index) for opening in text.openings)
        self.starts = tuple(range(1, 2 + sum(entry.name == ITERATE for entry in text.carried)))
        exponents = fractional_exponents(text)
        inverted = {p.name for p in text.parameters for exponent in exponents if sp.denom(exponent).has(p)}
        self.may_turn_complex, self.root_index = bool(exponents), inverted.pop() if len(inverted) == 1 else None
        self.is_rational = not self.may_turn_complex
        self.cost, self.fixed_counter = _cost(text), None if text.counter else self.definition.counter
        self._program()

    def _shaped_text(self, is_for_print: bool = False) -> MethodText:
        text, given = self.definition, self.options
        plain = tuple(name for name in self._shapers if isinstance(given.get(name), sp.Basic))
        if plain or (is_for_print and "[" in text.text and not text.subject):
            text = _read_again(text.text, plain, is_for_print)
        formulas = {name: given[name] for name in text.weights if isinstance(given.get(name), WeightFormula)}
        if not formulas:
            return text

        def put_in(name: sp.Symbol, *arguments: sp.Expr) -> sp.Expr:
            return formulas[name.name].at(arguments) if name.name in formulas else forms.WeightAt(name, *arguments)

        own = {ITERATE, *(symbol for symbol, _ in text.steps), *(entry.symbol for entry in text.carried)}
        added = [p for formula in formulas.values() for p in formula.parameters if not text.rank(p) or p in own]
        if clash := own.intersection(added):
            raise SymoptError(f"A weight function depends on its arguments alone, and {clash.pop()} is none of them.")
        return dataclasses.replace(
            text,
            steps=tuple((symbol, formula.replace(forms.WeightAt, put_in)) for symbol, formula in text.steps),
            result=text.result.replace(forms.WeightAt, put_in),
            parameters=tuple(dict.fromkeys([*text.parameters, *added])),
        )

    @property
    def _shapers(self) -> list[str]:
        """The options whose values decide how the text is read."""
        counter = self.definition.counter
        return [*self.definition.weights, *([] if counter is None else [counter.name])]

    @property
    def weights(self) -> dict[str, Weight]:
        """Those that have no formula."""
        return {name: Weight.of(name, arguments, self.options) for name, arguments in self.text.weights.items()}

    def _program(self, keeps_operators: bool = False) -> Program:
        text = self._shaped_text(is_for_print=True) if keeps_operators else self.text
        return program_of(text, self.shift, keeps_operators)

    @property
    def title(self) -> str:
        return "A method of your own" if self.name == "custom" else super().title

    @property
    def is_linear(self) -> bool:
        """A step along gradients is, unless it learns the curvature from them."""
        has_curvature = any(call.args[0] > 1 for call in self.text.calls(FunctionAt)) or self.text.calls(forms.Inner)
        return self.text.subject == "objective" and not has_curvature

    def suited_to(self, problem: Problem) -> Method:
        method = self._holding(self.options)
        uses_values = any(call.args[0] == 0 for call in self.text.calls(FunctionAt)) or self.text.subject == "system"
        method.shift = int(self.text.subject == "objective" or (problem.has_objective and not uses_values))
        return method

    def with_counter_fixed(self) -> Self:
        counter = self.text.counter
        return self if counter is None else self.with_options(**{counter.name: counter})

    def started_from(self, count: int) -> Self:
        text = self.text
        if count == 1 and len(self.starts) > 1:
            same = {entry.symbol: ITERATE for entry in text.carried if entry.first == ITERATE}
            unused = self._program().skipped_at_first | self._program().openings.keys()
            used = [formula for symbol, formula in text.steps if symbol not in unused]
            if any(formula.xreplace(same).has(sp.nan, sp.zoo) for formula in (*used, text.result)):
                raise SymoptError(
                    f"From one start, x_{{k-1}} is x_k in the first step, where {self.name} then divides by zero. "
                    "Give x0 two points, or give the quotient its first value in a line such as g_0 = 1."
                )
        method = self._holding(self.options)
        method.leading_iterates = count
        return method

    def remark(self, problem: Problem) -> str:
        letter = "F" if self.text.subject else "f"
        said = [f"In the method's formula, {letter} stands for the gradient."] * (problem.has_objective > self.shift)
        return " ".join(said + [_PRINCIPAL] * self.may_turn_complex)

    def described(self, write: Notation) -> list[Block]:
        said = [_PRINCIPAL] * self.may_turn_complex
        if not write.is_scalar and self._program().has(Entrywise):
            said.append("Powers, roots, products and quotients of vectors are taken entry by entry.")
        if not write.is_scalar and self._program().has(forms.Slope):
            said.append("Column j of a divided difference is the slope along variable j, on a path by the axes.")
        return [Paragraph(" ".join(said))] * bool(said)

    def declared_options(self) -> dict[str, Option]:
        declared = {symbol.name: Option(number, symbol, symbol.name) for symbol in self.text.parameters}
        if (counter := self.definition.counter) is not None:
            declared[counter.name] = Option(number, None, counter.name)
        for name, arguments in self.definition.weights.items():
            weight = Weight.of(name, arguments, {})
            declared[name] = Option(weight.read, None, name)
            if name in self.text.weights:
                declared |= {key: Option(number, None, key) for key in self.options if weight.has_derivative(key)}
        return declared

    def with_options(self, **options: object) -> Self:
        if not options:
            return self
        keys = {spelling_key(name) for name in self._shapers}
        shaping = {name: value for name, value in options.items() if spelling_key(name) in keys}
        method = self._holding(self.options | self._read(shaping))
        if shaping:
            method._adopt()
        derivatives = [key for key in options if any(weight.has_derivative(key) for weight in method.weights.values())]
        method.options = dict.fromkeys(derivatives) | method.options
        method.options |= method._read({name: value for name, value in options.items() if name not in shaping})
        return method

    def _values(self, f: Calculus, x: Operand) -> Values:
        known = {ITERATE: x} | {symbol: self.options[symbol.name] for symbol in self.text.parameters}
        return Values(f, self.text, known, self.weights)

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        x, *earlier = reversed((x, *others))
        values, memory = self._values(f, x), []
        if self.text.counter is not None:
            values.known[self.text.counter] = 0
        unread = {Rank.SCALAR: sp.S.Zero if self.text.subject else ITERATE, Rank.MATRIX: forms.IDENTITY}
        for entry, first in zip(self.text.carried, self._program().first_memory, strict=True):
            if entry.name == ITERATE and earlier:
                memory.append(earlier[min(-entry.offset, len(earlier)) - 1])
            else:
                formula = unread.get(self.text.rank(entry.symbol), ITERATE) if first is None else first
                memory.append(values.number(formula))
        return x, *memory, *[0] * (len(self.memory) - len(memory))

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        return Formula.iterates(self.started_from(max(1, len(starts))), f, x, *starts)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand | tuple[Operand, ...]:
        text, program, values = self.text, self._program(f.keeps_operators), self._values(f, x)
        values.known |= {entry.symbol: value for entry, value in zip(text.carried, memory, strict=False)}
        counter = memory[len(text.carried) :]
        if text.counter is not None:
            (values.known[text.counter],) = counter
        names = {at_step(entry.name, 1): Name(entry.name.name, offset=1) for entry in text.carried}
        names[NEXT_ITERATE] = NEXT

        def step(symbol: sp.Symbol) -> Operand:
            value = functools.partial(values.number, program.steps[symbol])
            for index, given in program.openings.get(symbol, {}).items():
                value = functools.partial(f.if_zero, counter[0] - index, functools.partial(values.number, given), value)
            return f.let(names.get(symbol, symbol.name), value())

        values.pending |= {symbol: functools.partial(step, symbol) for symbol in program.steps}
        for symbol in program.steps:
            if symbol not in program.skipped_at_first:
                values(symbol)
        following = values.number(program.result)
        if not self.memory:
            return following
        values.known[NEXT_ITERATE] = following
        return following, *(values(at_step(e.name, e.offset + 1)) for e in text.carried), *(k + 1 for k in counter)


def _cost(text: MethodText) -> str:
    """The values that are not left over from an earlier step."""
    earlier = {entry.symbol for entry in text.carried if entry.offset < 0}
    counts = Counter(int(call.args[0]) for call in text.calls(FunctionAt) if call.args[1] not in earlier)
    letter = "F" if text.subject == "system" else "f"
    names = ("f", "∇f", "∇²f") if text.subject == "objective" else None
    parts = [(count, names[order] if names else letter + "'" * order) for order, count in sorted(counts.items())]
    parts.append((len(text.calls(forms.Slope)), "[x, y; F]"))
    return ", ".join(f"{count} " * (count > 1) + name for count, name in parts if count)
