"""A formula's own `update`, run on terms. That gives its rule, and with the record of a step the worked lines."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from symopt.document import Math, Term, Tex
from symopt.methods.base import Formula
from symopt.methods.calculus import Calculus
from symopt.methods.descent import Descent
from symopt.methods.record import NEXT, STEP_LENGTH, Found, Name, Record, Test
from symopt.methods.weights import Weight
from symopt.problems import Problem, writing
from symopt.problems.notation import Notation, parts_of

_SCALAR, _VECTOR, _MATRIX = range(3)
_COUNTER = "k"
_IDENTITY = Tex("I", "I")


@dataclass(eq=False)
class _Slot:
    """A leaf that the rule shows as its `name`, and a worked step as its `value` if it has one."""

    name: Any
    rank: int
    value: Math | None = None
    is_unit: bool = False
    """Whether it is a step length of 1 that is the method's default, which the rule does not mention."""

    @property
    def term(self) -> Term:
        return Term("leaf", (self,))


class Line(NamedTuple):
    """`name = term`, and in a worked step `= filled = value`. `key` is the name's in `details`."""

    name: Tex
    term: Term
    filled: Term
    value: Math | None
    key: str = ""


class Evaluation(NamedTuple):
    name: Math
    value: Math | None
    order: int


class Decision(NamedTuple):
    """A test, with each operand's name and value."""

    test: Test
    outcome: bool
    operands: list[tuple[Math, Math | None]]


class Singular(NamedTuple):
    """A linear system that could not be solved."""

    matrix: Math


Passage = Line | Evaluation | Decision | Singular | Found


def _slot_of(term: Any) -> _Slot | None:
    leaf = term.operands[0] if isinstance(term, Term) and term.operator == "leaf" else None
    return leaf if isinstance(leaf, _Slot) else None


def _rank(term: Any) -> int:
    if slot := _slot_of(term):
        return slot.rank
    if not isinstance(term, Term):
        return _SCALAR
    ranks = list(map(_rank, term.operands))
    return _VECTOR if term.operator == "*" and ranks == [_MATRIX, _VECTOR] else max(ranks)


def _view(math: Any, *, is_filled: bool) -> Any:
    """The term with names in its slots, or with values."""
    if isinstance(math, _Slot):
        return math.value if is_filled and math.value is not None else _view(math.name, is_filled=is_filled)
    if isinstance(math, Tex):
        return dataclasses.replace(math, arguments=tuple(_view(part, is_filled=is_filled) for part in math.arguments))
    if type(math) is not Term:
        return math
    if math.operator == "*" and (factor := _slot_of(math.operands[0])) and factor.is_unit:
        return Term.of(_view(math.operands[1], is_filled=is_filled))
    operands = tuple(_view(part, is_filled=is_filled) for part in math.operands)
    return Term.of(operands[0]) if math.operator == "leaf" else Term(math.operator, operands)


def _marked(latex: str, text: str, argument: Math, rank: int) -> Term:
    return _Slot(Tex(latex, text, (argument,)), rank).term


class _Writer(Calculus):
    """Takes the values and decisions of a record in the order in which a `Recorder` kept them.

    Without a record it follows the way on which every test passes.
    """

    def __init__(self, notation: Notation, record: Record | None) -> None:
        self._notation = notation
        self._values = None if record is None else iter(record.values)
        self._outcomes = None if record is None else iter(record.outcomes)
        self.keeps_operators = record is None
        self.passages: list[Any] = []
        self.lets: list[tuple[Name, _Slot]] = []
        self.orders: set[int] = set()
        self.uses_residuals = self.is_nested = False

    def _next(self) -> Any:
        return None if self._values is None else next(self._values, None)

    def _outcome(self) -> bool:
        return self._outcomes is None or next(self._outcomes, True)

    def _evaluated(self, name: Math, rank: int, value: Math | None, order: int = 0) -> Term:
        self.passages.append(Evaluation(name, value, order))
        return _Slot(name, rank, value).term

    def derivative(self, x: Any, order: int = 1) -> Any:
        self.orders.add(order)
        self.is_nested |= x.operator != "leaf" or any(_slot_of(x) is slot for _, slot in self.lets)
        return self._evaluated(self._notation.residual(order, x), _MATRIX if order else _VECTOR, self._next(), order)

    def value(self, x: Any) -> Any:
        return self._evaluated(writing.derivative(self._notation.problem, 0, x), _SCALAR, self._next(), -1)

    def image(self, x: Any) -> Any:
        if self._notation.problem.is_map:
            return self._evaluated(writing.derivative(self._notation.problem, 0, x), _VECTOR, self._next())
        self.orders.add(0)
        return self._evaluated(x + self._notation.residual(0, x), _VECTOR, self._next())

    def residuals(self, x: Any) -> tuple[Any, Any]:
        self.uses_residuals = True
        residuals, jacobian = self._next() or (None, None)
        return (
            self._evaluated(Tex(r"\mathbf{r}(#1)", "r(#1)", (x,)), _VECTOR, residuals),
            self._evaluated(Tex("J(#1)", "J(#1)", (x,)), _MATRIX, jacobian, 1),
        )

    def solve(self, matrix: Any, vector: Any) -> Any:
        if not self._outcome():
            self.passages.append(Singular(matrix))
            raise ZeroDivisionError
        if self._notation.is_scalar:
            return Term.of(vector) / matrix
        return _inverse(matrix) if (slot := _slot_of(vector)) and slot.name is _IDENTITY else _inverse(matrix) * vector

    def transpose(self, matrix: Any) -> Any:
        return matrix if self._notation.is_scalar else _transpose(matrix)

    def divided_difference(self, *points: Any) -> Any:
        self.orders.update(range(max(sum(point is other for other in points) for point in points)))
        self.is_nested = True
        template = "#2[#1]" if self._notation.is_scalar else "[#1; #2]"
        slots = ", ".join(f"#{at + 1}" for at in range(len(points)))
        name = Tex(template, template, (Tex(slots, slots, points), self._notation("@F")))
        return self._evaluated(name, _MATRIX, self._next(), 1)

    def second_along(self, x: Any, vector: Any) -> Any:
        self.orders.add(1)
        name = Term.of(self._notation.residual(2, x) if self._notation.is_scalar else Tex("F''(#1)", "F''(#1)", (x,)))
        return self._evaluated(name * vector, _MATRIX, self._next(), 2)

    def norm(self, vector: Any, is_squared: bool = False) -> Any:
        written = Term.of(self._notation("‖#1‖", vector))
        return _Slot(written**2 if is_squared else written, _SCALAR, self._next()).term

    def weight(self, weight: Weight, *arguments: Any) -> Any:
        call = Tex(r"#1\left(#2\right)", "#1(#2)", (sp.Symbol(weight.name), writing.listed(arguments)))
        return _Slot(call, max(map(_rank, arguments))).term

    def _product(self, a: Any, b: Any, written: Term, rank: int) -> Term:
        """In a worked step, a product of vectors is given as its result."""
        value = self._next()
        return a * b if self._notation.is_scalar else _Slot(written, rank, value).term

    def dot(self, a: Any, b: Any) -> Any:
        return self._product(a, b, _transpose(a) * b, _SCALAR)

    def outer(self, a: Any, b: Any) -> Any:
        return self._product(a, b, a * _transpose(b), _MATRIX)

    def coordinate(self, vector: Any, k: Any) -> Any:
        unit = Term.of(self._notation("@eᵢ"))
        return self._product(_Slot(1, _SCALAR, is_unit=True).term, vector, _transpose(unit) * vector * unit, _VECTOR)

    def as_matrix(self, value: Any, x: Any) -> Any:
        if _rank(value) == _MATRIX or self._notation.is_scalar:
            return _Slot(value, _MATRIX).term
        identity = _Slot(_IDENTITY, _MATRIX).term
        slot = _slot_of(value)
        return identity if (value if slot is None else slot.value) == 1 else value * identity

    def projection(self, a: Any, b: Any) -> Any:
        quotient = a / b if self._notation.is_scalar else _transpose(a) * b / (_transpose(b) * b)
        return _Slot(quotient, _SCALAR).term

    def fit(self, matrix: Any, vector: Any) -> Any:
        return _inverse(_transpose(matrix) * matrix) * _transpose(matrix) * vector

    def constant(self, value: sp.Expr) -> Any:
        return Term.of(value)

    def named_constant(self, name: str, value: sp.Expr) -> Any:
        return Term.of(sp.Symbol(name))

    def function(self, name: str, argument: Any) -> Any:
        if name == "sqrt":
            return _marked(r"\sqrt{#1}", "sqrt(#1)", argument, _rank(argument))
        if name == "Abs":
            return _marked(r"\left|#1\right|", "abs(#1)", argument, _rank(argument))
        spelling = getattr(sp, name).__name__
        return _marked(rf"\mathrm{{{spelling}}}\left(#1\right)", f"{spelling}(#1)", argument, _rank(argument))

    def _named(self, name: str, rank: int, value: Math | None) -> _Slot:
        self.lets.append((Name.of(name), slot := _Slot(None, rank, value)))
        return slot

    def let(self, name: str, value: Any) -> Any:
        slot = self._named(name, _rank(value), self._next())
        self.passages.append((slot, Term.of(value), Name.of(name).key))
        return slot.term

    def holds(self, test: Test, *operands: Any) -> bool:
        values = self._next() or [None] * len(operands)
        self.passages.append(Decision(test, outcome := self._outcome(), list(zip(operands, values, strict=True))))
        return outcome

    def search(self, method: Descent, x: Any, direction: Any, first: Any) -> tuple[Found, Any]:
        self.orders.add(0)
        self.passages.append(found := self._next() or Found(None, None, None, []))
        length = self._named(STEP_LENGTH, _SCALAR, found.length).term
        return found._replace(length=length), self.let(NEXT, x + length * direction)


def _inverse(matrix: Math) -> Term:
    if isinstance(matrix, Term) and matrix.operator in "+-":
        return _marked(r"\left(#1\right)^{-1}", "(#1)⁻¹", matrix, _MATRIX)
    return _marked("#1^{-1}", "#1⁻¹", matrix, _MATRIX)


def _transpose(matrix: Math) -> Term:
    return _marked(r"#1^{\mathsf{T}}", "#1ᵀ", matrix, _MATRIX)


class Rule:
    """A formula as lines to print. The state is the iterate followed by the memory."""

    def __init__(self, problem: Problem, method: Formula, *, is_plain: bool = False) -> None:
        self._method, self.notation, self.is_written = method, Notation(problem), method.shows_lines
        trial = _Writer(self.notation, None)
        first = self._with_slots().initial_state(trial, *self._starts(self.notation, None))
        self._ranks = [_VECTOR] * (1 + len(method.memory))
        for entry, (name, value) in enumerate(zip(method.memory, first[1:], strict=False), 1):
            self._ranks[entry] = (
                _MATRIX if value is None and name.isupper() else _rank(value) + isinstance(value, tuple)
            )
        self._histories = [entry for entry, value in enumerate(first) if isinstance(value, tuple)]
        self.state_names = [(name, 0) for name in ("x", *method.memory)]
        """For each entry of the state, its letter and how far its index is from the iterate's."""
        opening_orders = trial.orders
        trial, state = _Writer(self.notation, None), self._state(self.notation, None)
        following = self._with_slots().advance(trial, state)
        self.orders, self.uses_residuals = sorted(trial.orders | opening_orders), trial.uses_residuals
        self.is_nested = trial.is_nested
        """Whether the problem is evaluated at a point that the step itself works out."""
        self.notation = Notation(problem, [*(name for name, _ in trial.lets), *method.memory], is_plain=is_plain)
        self.state_names[0] = (self.notation.letter, 0)
        slots = [slot for _, slot in trial.lets]
        on_the_way = slots[: slots.index(iterate)] if (iterate := _slot_of(following[0])) in slots else slots
        for entry, (name, offset) in enumerate(method.indices, 1):
            self.state_names[entry] = (self.notation.letter if name == "x" else name, offset)
        for entry, name in enumerate(() if method.is_bracketing(2) or method.indices else method.memory, 1):
            if following[entry] is state[entry - 1] and self.state_names[entry - 1][0] == self.notation.letter:
                self.state_names[entry] = (self.notation.letter, self.state_names[entry - 1][1] - 1)
            elif _slot_of(following[entry]) in on_the_way:
                # Memory that is worked out on the way to the next iterate belongs to this step, as in textbooks.
                self.state_names[entry] = (name, -1)

    def state(self, notation: Notation, shift: int = 0) -> list[Tex]:
        return [
            notation.indexed(name, offset + shift, is_vector=rank == _VECTOR)
            for (name, offset), rank in zip(self.state_names, self._ranks, strict=True)
        ]

    def _state(self, notation: Notation, values: Sequence[Any] | None) -> list[Any]:
        state: list[Any] = []
        for entry, (name, rank) in enumerate(zip(self.state(notation), self._ranks, strict=True)):
            letter, value = self.state_names[entry][0], values and values[entry]
            if entry in self._histories:
                ages = enumerate(value or (), 1)
                state.append(tuple(_Slot(notation.indexed(letter, -age), _VECTOR, old).term for age, old in ages))
            elif letter == _COUNTER:
                state.append(value if isinstance(value, int) else Term.of(notation.index_symbol))
            else:
                state.append(None if values and value is None else _Slot(name, rank, value).term)
        return state

    def _starts(self, notation: Notation, values: Sequence[Math] | None) -> list[Term]:
        write = notation.at_step(0)
        names = [write("aₖ"), write("bₖ")] if self._method.is_bracketing(2) else [write.iterate()]
        return [_Slot(name, _VECTOR, values and values[entry]).term for entry, name in enumerate(names)]

    def letter(self, option: str, value: Any) -> sp.Symbol:
        return (
            value
            if isinstance(value, sp.Symbol)
            else self.notation.letter_for(self._method.letters.get(option, option))
        )

    def _with_slots(self, show: Callable[[Any], Math] = lambda value: value) -> Formula:
        declared = self._method.declared_options()

        def slot(name: str, value: Any) -> Term:
            is_unit = name == "step" and value == 1 == declared[name].default
            return _Slot(self.letter(name, value), _MATRIX * value.is_Matrix, show(value), is_unit).term

        return self._method.mapped(slot)

    def options(self) -> list[tuple[sp.Symbol, Any]]:
        """The letters that stand for options in the general rule, with their values."""
        used = {leaf for line in self.general() for leaf in parts_of(line.term) if isinstance(leaf, sp.Symbol)}
        given: list[tuple[sp.Symbol, Any]] = []
        self._method.mapped(lambda name, value: given.append((self.letter(name, value), value)))
        return [(letter, value) for letter, value in given if letter in used]

    def general(self, notation: Notation | None = None) -> list[Line]:
        return [passage for passage in self.passages(notation or self.notation) if isinstance(passage, Line)]

    def start(self, show: Callable[[Any], Math]) -> list[tuple[Tex, Math]]:
        """The memory before the first step, where the start alone gives it."""
        notation = self.notation.at_step(0)
        starts = self._starts(notation, None)
        iterate, *memory = self._with_slots(show).initial_state(_Writer(notation, None), *starts)
        given = []
        # Where a quantity is given in the first step, the values before it only fill their places.
        is_filler = [offset < 0 and bool(self._method.openings) for _, offset in self.state_names[1:]]
        for name, value, skips in zip(self.state(notation)[1:], memory, is_filler, strict=False):
            if isinstance(value, Term) and iterate is starts[0] and not skips:
                is_zero = value.operator == "*" and value.operands[0] == 0
                given.append((name, 0 if is_zero else _view(value, is_filled=True)))
        for key, step in self._method.openings:
            lines = self.passages(self.notation.at_step(step), show=show, counter=step)
            given += [(line.name, line.filled) for line in lines if isinstance(line, Line) and line.key == key]
        return given

    def opening(self, record: Record, show: Callable[[Any], Math]) -> list[Passage]:
        """How the first iterate comes from a bracket."""
        notation = self.notation.at_step(0)
        writer, starts = _Writer(notation, record), self._starts(notation, record.state)
        results = self._with_slots(show).initial_state(writer, *starts)
        return list(self._finished(writer, notation, starts, results, self.state(notation), record))

    def passages(
        self,
        notation: Notation,
        record: Record | None = None,
        show: Callable[[Any], Math] = lambda value: value,
        counter: int | None = None,
    ) -> list[Passage]:
        """One step in general, or as it was recorded. The record's numbers are as they are to be printed."""
        writer, state = _Writer(notation, record), self._state(notation, None if record is None else record.state)
        if counter is not None:
            state[self._method.memory.index(_COUNTER) + 1] = counter
        results = self._with_slots(show).advance(writer, state)
        return list(self._finished(writer, notation, state, results, self.state(notation, 1), record))

    def _finished(
        self,
        writer: _Writer,
        notation: Notation,
        state: Sequence[Any],
        results: Sequence[Any],
        names: list[Tex],
        record: Record | None,
    ) -> Iterator[Passage]:
        for name, slot in writer.lets:
            slot.name = notation.indexed(name, name.offset, is_vector=slot.rank == _VECTOR)
        for entry, result in enumerate(results):
            letter = self.state_names[entry][0]
            own = [slot for name, slot in writer.lets if slot is _slot_of(result) and (not entry or name == letter)]
            if own:
                own[0].name = names[entry]
            elif isinstance(result, Term) and letter != _COUNTER and not any(result is old for old in state):
                value = record.following[entry] if record and record.following else None
                writer.passages.append((_Slot(names[entry], _rank(result), value), result, ""))
        for passage in writer.passages:
            if isinstance(passage, Evaluation):
                yield passage._replace(name=_view(passage.name, is_filled=False))
            elif isinstance(passage, Decision):
                yield passage._replace(operands=[(_view(name, is_filled=False), v) for name, v in passage.operands])
            elif isinstance(passage, Singular):
                yield Singular(_view(passage.matrix, is_filled=False))
            elif isinstance(passage, Found):
                yield passage
            else:
                slot, term, key = passage
                general = _view(term, is_filled=False)
                if general != Term.of(slot.name):
                    yield Line(slot.name, general, _view(term, is_filled=True), slot.value, key)
