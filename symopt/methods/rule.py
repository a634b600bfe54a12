"""A formula's own `update`, run on terms. That gives its rule, and with the record of a step the worked lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp

from symopt.document import Math, Term, Tex
from symopt.methods.base import Formula
from symopt.methods.record import Found, Record
from symopt.methods.rule_writer import (
    MATRIX,
    VECTOR,
    Assignment,
    Decision,
    Evaluation,
    Singular,
    Slot,
    Writer,
    rank_of,
    slot_of,
    view,
)
from symopt.problems import Problem
from symopt.problems.notation import Notation, parts_of

__all__ = ["Decision", "Evaluation", "Line", "Passage", "Rule", "Singular"]

_COUNTER = "k"


class Line(NamedTuple):
    """`name = term`, and in a worked step `= filled = value`. `key` is the name's in `details`."""

    name: Tex
    term: Term
    filled: Term
    value: Math | None
    key: str = ""


Passage = Line | Evaluation | Decision | Singular | Found


class Rule:
    """A formula as lines to print. The state is the iterate followed by the memory."""

    def __init__(self, problem: Problem, method: Formula, *, is_plain: bool = False) -> None:
        self._method, self.notation, self.is_written = method, Notation(problem), method.shows_lines
        trial = Writer(self.notation, None)
        first = self._with_slots().initial_state(trial, *self._starts(self.notation, None))
        self._ranks = [VECTOR] * (1 + len(method.memory))
        for entry, (name, value) in enumerate(zip(method.memory, first[1:], strict=False), 1):
            is_unset_matrix = value is None and name.isupper()
            self._ranks[entry] = MATRIX if is_unset_matrix else rank_of(value) + isinstance(value, tuple)
        self._histories = [entry for entry, value in enumerate(first) if isinstance(value, tuple)]
        self.state_names = [(name, 0) for name in ("x", *method.memory)]
        """For each entry of the state, its letter and how far its index is from the iterate's."""
        opening_orders = trial.orders
        trial, state = Writer(self.notation, None), self._state(self.notation, None)
        following = self._with_slots().advance(trial, state)
        self.orders, self.uses_residuals = sorted(trial.orders | opening_orders), trial.uses_residuals
        self.is_nested = trial.is_nested
        """Whether the problem is evaluated at a point that the step itself works out."""
        self.notation = Notation(problem, [*(name for name, _ in trial.lets), *method.memory], is_plain=is_plain)
        self.state_names[0] = (self.notation.letter, 0)
        self._index_memory(state, following, [slot for _, slot in trial.lets])

    def _index_memory(self, state: Sequence[object], following: Sequence[object], slots: list[Slot]) -> None:
        """Give the memory the letters and indices that the method declares, or else those that one step suggests."""
        method = self._method
        on_the_way = slots[: slots.index(iterate)] if (iterate := slot_of(following[0])) in slots else slots
        for entry, (name, offset) in enumerate(method.indices, 1):
            self.state_names[entry] = (self.notation.letter if name == "x" else name, offset)
        for entry, name in enumerate(() if method.is_bracketing(2) or method.indices else method.memory, 1):
            if following[entry] is state[entry - 1] and self.state_names[entry - 1][0] == self.notation.letter:
                self.state_names[entry] = (self.notation.letter, self.state_names[entry - 1][1] - 1)
            elif slot_of(following[entry]) in on_the_way:
                # Memory that is worked out on the way to the next iterate belongs to this step, as in textbooks.
                self.state_names[entry] = (name, -1)

    def state(self, notation: Notation, shift: int = 0) -> list[Tex]:
        return [
            notation.indexed(name, offset + shift, is_vector=rank == VECTOR)
            for (name, offset), rank in zip(self.state_names, self._ranks, strict=True)
        ]

    def _state(self, notation: Notation, values: Sequence[Any] | None) -> list[Any]:
        state: list[Any] = []
        for entry, (name, rank) in enumerate(zip(self.state(notation), self._ranks, strict=True)):
            letter, value = self.state_names[entry][0], values and values[entry]
            if entry in self._histories:
                ages = enumerate(value or (), 1)
                state.append(tuple(Slot(notation.indexed(letter, -age), VECTOR, old).term for age, old in ages))
            elif letter == _COUNTER:
                state.append(value if isinstance(value, int) else Term.of(notation.index_symbol))
            else:
                state.append(None if values and value is None else Slot(name, rank, value).term)
        return state

    def _starts(self, notation: Notation, values: Sequence[Math] | None) -> list[Term]:
        write = notation.at_step(0)
        names = [write("aₖ"), write("bₖ")] if self._method.is_bracketing(2) else [write.iterate()]
        return [Slot(name, VECTOR, values and values[entry]).term for entry, name in enumerate(names)]

    def letter(self, option: str, value: sp.Basic) -> sp.Symbol:
        if isinstance(value, sp.Symbol):
            return value
        return self.notation.letter_for(self._method.letters.get(option, option))

    def _with_slots(self, show: Callable[[sp.Basic], Math] = lambda value: value) -> Formula:
        declared = self._method.declared_options()

        def slot(name: str, value: sp.Basic) -> Term:
            is_unit = name == "step" and value == 1 == declared[name].default
            return Slot(self.letter(name, value), MATRIX * value.is_Matrix, show(value), is_unit).term

        return self._method.mapped(slot)

    def options(self) -> list[tuple[sp.Symbol, sp.Basic]]:
        """The letters that stand for options in the general rule, with their values."""
        used = {leaf for line in self.general() for leaf in parts_of(line.term) if isinstance(leaf, sp.Symbol)}
        given: list[tuple[sp.Symbol, sp.Basic]] = []
        self._method.mapped(lambda name, value: given.append((self.letter(name, value), value)))
        return [(letter, value) for letter, value in given if letter in used]

    def general(self, notation: Notation | None = None) -> list[Line]:
        return [passage for passage in self.passages(notation or self.notation) if isinstance(passage, Line)]

    def start(self, show: Callable[[sp.Basic], Math]) -> list[tuple[Tex, Math]]:
        """The memory before the first step, where the start alone gives it."""
        notation = self.notation.at_step(0)
        starts = self._starts(notation, None)
        iterate, *memory = self._with_slots(show).initial_state(Writer(notation, None), *starts)
        given = []
        # Where a quantity is given in the first step, the values before it only fill their places.
        is_filler = [offset < 0 and bool(self._method.openings) for _, offset in self.state_names[1:]]
        for name, value, skips in zip(self.state(notation)[1:], memory, is_filler, strict=False):
            if isinstance(value, Term) and iterate is starts[0] and not skips:
                is_zero = value.operator == "*" and value.operands[0] == 0
                given.append((name, 0 if is_zero else view(value, is_filled=True)))
        for key, step in self._method.openings:
            lines = self.passages(self.notation.at_step(step), show=show, counter=step)
            given += [(line.name, line.filled) for line in lines if isinstance(line, Line) and line.key == key]
        return given

    def opening(self, record: Record, show: Callable[[sp.Basic], Math]) -> list[Passage]:
        """How the first iterate comes from a bracket."""
        notation = self.notation.at_step(0)
        writer, starts = Writer(notation, record), self._starts(notation, record.state)
        results = self._with_slots(show).initial_state(writer, *starts)
        return list(self._finished(writer, notation, starts, results, self.state(notation), record))

    def passages(
        self,
        notation: Notation,
        record: Record | None = None,
        show: Callable[[sp.Basic], Math] = lambda value: value,
        counter: int | None = None,
    ) -> list[Passage]:
        """One step in general, or as it was recorded. The record's numbers are as they are to be printed."""
        writer, state = Writer(notation, record), self._state(notation, None if record is None else record.state)
        if counter is not None:
            state[self._method.memory.index(_COUNTER) + 1] = counter
        results = self._with_slots(show).advance(writer, state)
        return list(self._finished(writer, notation, state, results, self.state(notation, 1), record))

    def _finished(
        self,
        writer: Writer,
        notation: Notation,
        state: Sequence[object],
        results: Sequence[object],
        names: list[Tex],
        record: Record | None,
    ) -> Iterator[Passage]:
        for name, slot in writer.lets:
            slot.name = notation.indexed(name, name.offset, is_vector=slot.rank == VECTOR)
        for entry, result in enumerate(results):
            letter = self.state_names[entry][0]
            own = [slot for name, slot in writer.lets if slot is slot_of(result) and (not entry or name == letter)]
            if own:
                own[0].name = names[entry]
            elif isinstance(result, Term) and letter != _COUNTER and not any(result is old for old in state):
                value = record.following[entry] if record and record.following else None
                writer.passages.append(Assignment(Slot(names[entry], rank_of(result), value), result, ""))
        for passage in writer.passages:
            if isinstance(passage, Evaluation):
                yield passage._replace(name=view(passage.name, is_filled=False))
            elif isinstance(passage, Decision):
                yield passage._replace(operands=[(view(name, is_filled=False), v) for name, v in passage.operands])
            elif isinstance(passage, Singular):
                yield Singular(view(passage.matrix, is_filled=False))
            elif isinstance(passage, Found):
                yield passage
            else:
                slot, term, key = passage
                general = view(term, is_filled=False)
                if general != Term.of(slot.name):
                    yield Line(slot.name, general, view(term, is_filled=True), slot.value, key)
