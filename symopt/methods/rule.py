"""A formula's own `update`, run on terms: in general, or with the values of an earlier run put in."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symopt.document import Math, Term, Tex
from symopt.methods import Formula
from symopt.methods.calculus import Calculus
from symopt.problems import Problem, writing
from symopt.problems.notation import Notation

_OPTION_LETTERS = {"step": "eta", "momentum": "beta", "preconditioner": "P", "multiplicity": "m"}


class Recorder(Calculus):
    """Passes every call on, and keeps each value that `_Writer` makes a leaf of."""

    def __init__(self, inner: Calculus) -> None:
        self._inner = inner
        self.values: list[Any] = []

    def _kept(self, value: Any) -> Any:
        self.values.append(value)
        return value

    def derivative(self, x: Any, order: int = 1) -> Any:
        return self._kept(self._inner.derivative(x, order))

    def jacobian(self, x: Any) -> Any:
        return self._kept(self._inner.jacobian(x))

    def image(self, x: Any) -> Any:
        return self._kept(self._inner.image(x))

    def residuals(self, x: Any) -> tuple[Any, Any]:
        residuals, jacobian = self._inner.residuals(x)
        return self._kept(residuals), self._kept(jacobian)

    def let(self, name: str, value: Any) -> Any:
        return self._kept(self._inner.let(name, value))

    def solve(self, matrix: Any, vector: Any) -> Any:
        return self._inner.solve(matrix, vector)

    def times(self, matrix: Any, vector: Any) -> Any:
        return self._inner.times(matrix, vector)

    def dot(self, a: Any, b: Any) -> Any:
        return self._inner.dot(a, b)

    def projection(self, a: Any, b: Any) -> Any:
        return self._inner.projection(a, b)

    def fit(self, matrix: Any, vector: Any) -> Any:
        return self._inner.fit(matrix, vector)

    def constant(self, value: sp.Expr) -> Any:
        return self._inner.constant(value)

    def function(self, name: str, argument: Any) -> Any:
        return self._inner.function(name, argument)


@dataclass(frozen=True)
class Line:
    """`name = term`, where the term is the first to use the `evaluations`, each a name and what stands for it."""

    name: Tex
    term: Term
    evaluations: tuple[tuple[Math, Math], ...]
    value: Math | None


@dataclass(frozen=True)
class _Let:
    name: str
    term: Term
    leaf: Term
    evaluations: tuple[tuple[Math, Math], ...]


class _Writer(Calculus):
    """Each leaf is the next of `values` or, without any, its own name."""

    def __init__(
        self, notation: Notation, name_step: Callable[[int, str, bool], Tex], values: Iterator[Math] | None = None
    ) -> None:
        self._notation, self._name_step, self._values = notation, name_step, values
        self._is_vector: dict[int, tuple[Term, bool]] = {}
        self._evaluations: list[tuple[Math, Math]] = []
        self.lets: list[_Let] = []
        self.orders: set[int] = set()
        self.uses_residuals = self.is_nested = False

    def marked(self, term: Term, is_vector: bool = True) -> Term:
        self._is_vector[id(term)] = term, is_vector
        return term

    def is_vector(self, term: Math) -> bool:
        if id(term) in self._is_vector:
            return self._is_vector[id(term)][1]
        return isinstance(term, Term) and any(map(self.is_vector, term.operands))

    def take_evaluations(self) -> tuple[tuple[Math, Math], ...]:
        taken, self._evaluations = tuple(self._evaluations), []
        return taken

    def _leaf(self, name: Math, is_vector: bool = True) -> Term:
        return self.marked(Term.of(name if self._values is None else next(self._values)), is_vector)

    def _evaluated(self, name: Math) -> Term:
        leaf = self._leaf(name)
        self._evaluations.append((name, leaf))
        return leaf

    def derivative(self, x: Any, order: int = 1) -> Any:
        self.orders.add(order)
        self.is_nested |= x.operator != "leaf" or any(x is let.leaf for let in self.lets)
        return self._evaluated(self._notation.residual(order, _without_unit_factors(x)))

    def image(self, x: Any) -> Any:
        if self._notation.problem.is_map:
            return self._evaluated(writing.derivative(self._notation.problem, 0, x))
        self.orders.add(0)
        return self._evaluated(x + self._notation.residual(0, x))

    def residuals(self, x: Any) -> tuple[Any, Any]:
        self.uses_residuals = True
        return self._evaluated(Tex(r"\mathbf{r}(#1)", "r(#1)", (x,))), self._evaluated(Tex("J(#1)", "J(#1)", (x,)))

    def solve(self, matrix: Any, vector: Any) -> Any:
        return Term.of(vector) / matrix if self._notation.is_scalar else _inverse(matrix) * vector

    def dot(self, a: Any, b: Any) -> Any:
        return self.marked(a * b if self._notation.is_scalar else _transpose(a) * b, is_vector=False)

    def projection(self, a: Any, b: Any) -> Any:
        return a / b if self._notation.is_scalar else self.dot(a, b) / self.dot(b, b)

    def fit(self, matrix: Any, vector: Any) -> Any:
        return _inverse(_transpose(matrix) * matrix) * _transpose(matrix) * vector

    def constant(self, value: sp.Expr) -> Any:
        return Term.of(value)

    def function(self, name: str, argument: Any) -> Any:
        if name == "sqrt":
            return Term.of(Tex(r"\sqrt{#1}", "sqrt(#1)", (argument,)))
        if name == "Abs":
            return Term.of(Tex(r"\left|#1\right|", "abs(#1)", (argument,)))
        spelling = getattr(sp, name).__name__
        return Term.of(Tex(rf"\operatorname{{{spelling}}}\left(#1\right)", f"{spelling}(#1)", (argument,)))

    def let(self, name: str, value: Any) -> Any:
        is_vector = self.is_vector(value)
        leaf = self._leaf(self._name_step(len(self.lets), name, is_vector), is_vector)
        self.lets.append(_Let(name, Term.of(value), leaf, self.take_evaluations()))
        return leaf


def _inverse(matrix: Math) -> Term:
    return Term.of(Tex("#1^{-1}", "#1⁻¹", (matrix,)))


def _transpose(matrix: Math) -> Term:
    return Term.of(Tex(r"#1^{\mathsf{T}}", "#1ᵀ", (matrix,)))


def _without_unit_factors(term: Any) -> Any:
    if not isinstance(term, Term) or term.operator == "leaf":
        return term
    first, *others = map(_without_unit_factors, term.operands)
    if term.operator == "*" and isinstance(first, Term) and first.operands[0] is _UNIT:
        return others[0]
    return Term(term.operator, (first, *others))


_UNIT = Tex("1", "1")
"""Stands for a step length of 1 that is the method's default, which the rule does not mention."""


def _leaves(math: Math) -> Iterator[Math]:
    yield math
    for part in math.operands if isinstance(math, Term) else math.arguments if isinstance(math, Tex) else ():
        yield from _leaves(part)


class Rule:
    """A formula as lines to print. The state is the iterate followed by the memory."""

    def __init__(self, problem: Problem, method: Formula) -> None:
        self._method = method
        trial = _Writer(Notation(problem), lambda position, name, is_vector: _UNIT)
        state = [trial.marked(Term.of(position)) for position in range(1 + len(method.memory))]
        following = method.mapped(lambda name, value: Term.of(value)).advance(trial, state)
        self.orders, self.uses_residuals = sorted(trial.orders), trial.uses_residuals
        self.is_nested = trial.is_nested
        """Whether the problem is evaluated at a point that the step itself works out."""
        self.notation = Notation(problem, [*(let.name for let in trial.lets), *method.memory])
        self._targets = {
            position: entry
            for position, let in enumerate(trial.lets)
            for entry, result in enumerate(following)
            if result is let.leaf
        }
        self.state_names = [(self.notation.letter, 0)]
        """For each entry of the state, its letter and how far its index is from the iterate's."""
        for entry, name in enumerate(method.memory, 1):
            # Memory that is worked out on the way to the next iterate belongs to this step, as in textbooks.
            is_previous = following[entry] is state[0]
            lags = is_previous or entry in self._targets.values()
            self.state_names.append((self.notation.letter if is_previous else name, -lags))
        self._carried = [entry for entry, result in enumerate(following) if result is state[0] and entry]

    def state(self, notation: Notation, shift: int = 0) -> list[Tex]:
        return [notation.indexed(name, offset + shift) for name, offset in self.state_names]

    def options(self) -> list[tuple[sp.Symbol, Any]]:
        """The letters that stand for options in the general rule, with their values."""
        used = {leaf for line in self.general() for leaf in _leaves(line.term) if isinstance(leaf, sp.Symbol)}
        letters = {name: self._letter(name, value) for name, value in self._method.options.items()}
        return [(letter, self._method.options[name]) for name, letter in letters.items() if letter in used]

    def _letter(self, name: str, value: Any) -> sp.Symbol:
        if isinstance(value, sp.Symbol):
            return value
        given = self.notation.problem.statement
        taken = set(map(str, (*given.variables, *given.symbols, *given.params)))
        letter = _OPTION_LETTERS.get(name, name)
        return sp.Symbol(letter + "_0" * (letter in taken))

    def _with_terms(self, option: Callable[[str, Any], Math]) -> Formula:
        defaults = self._method.declared_options()
        return self._method.mapped(
            lambda name, value: Term.of(
                _UNIT if name == "step" and value == 1 == defaults[name].default else option(name, value)
            )
        )

    def general(self, notation: Notation | None = None) -> list[Line]:
        notation = notation or self.notation
        return self._lines(self._with_terms(self._letter), notation, self.state(notation), None, None)

    def start(self) -> list[tuple[Tex, Math]]:
        """The memory before the first step, unless the method starts from two points."""
        notation = self.notation.at_step(0)
        writer = _Writer(notation, lambda position, name, is_vector: notation.indexed(name))
        first = Term.of(notation.iterate())
        iterate, *values = self._with_terms(self._letter).initial_state(writer, first)
        if iterate is not first:
            return []
        is_zero = [isinstance(value, Term) and value.operator == "*" and value.operands[0] == 0 for value in values]
        pairs = zip(self.state(notation)[1:], values, is_zero, strict=False)
        return [(name, 0 if zero else value) for name, value, zero in pairs]

    def filled(
        self,
        notation: Notation,
        state: Sequence[Math],
        values: Sequence[Math],
        following: Sequence[Math],
        show_option: Callable[[Any], Math] = lambda value: value,
    ) -> list[Line]:
        """The rule with a `Recorder`'s values put in. `following` is the state that the recorded step led to."""
        method = self._with_terms(lambda name, value: show_option(value))
        lines = self._lines(method, notation, state, iter(values), following)
        return [
            Line(line.name, line.term, _named(line, general), line.value)
            for line, general in zip(lines, self.general(notation), strict=True)
        ]

    def _lines(
        self,
        method: Formula,
        notation: Notation,
        state: Sequence[Math],
        values: Iterator[Math] | None,
        following: Sequence[Math] | None,
    ) -> list[Line]:
        names = self.state(notation, 1)

        def name_step(position: int, name: str, is_vector: bool) -> Tex:
            entry = self._targets.get(position)
            return notation.indexed(name, is_vector=is_vector) if entry is None else names[entry]

        writer = _Writer(notation, name_step, values)
        results = method.advance(writer, [writer.marked(Term("leaf", (entry,))) for entry in state])
        lines = [
            Line(
                name_step(position, let.name, writer.is_vector(let.leaf)),
                _without_unit_factors(let.term),
                let.evaluations,
                None if values is None else let.leaf,
            )
            for position, let in enumerate(writer.lets)
        ]
        for entry, result in enumerate(results):
            if entry not in (*self._targets.values(), *self._carried):
                term, value = _without_unit_factors(Term.of(result)), following and following[entry]
                lines.append(Line(names[entry], term, writer.take_evaluations(), value))
        return lines


def _named(filled: Line, general: Line) -> tuple[tuple[Math, Math], ...]:
    """The general line's names with the filled line's values."""
    return tuple((name, value) for (name, _), (_, value) in zip(general.evaluations, filled.evaluations, strict=True))
