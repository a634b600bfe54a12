"""The calculus on terms, which notes what a formula evaluates, names and decides, in the order that it does."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from symopt.document import Math, Term, Tex
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.descent import Descent
from symopt.methods.record import NEXT, STEP_LENGTH, Found, Name, Record, Test
from symopt.methods.weights import Weight
from symopt.problems import writing
from symopt.problems.notation import Notation

SCALAR, VECTOR, MATRIX = range(3)
_IDENTITY = Tex("I", "I")


@dataclass(eq=False)
class Slot:
    """A leaf that the rule shows as its `name`, and a worked step as its `value` if it has one."""

    name: Any
    rank: int
    value: Math | None = None
    is_unit: bool = False
    """Whether it is a step length of 1 that is the method's default, which the rule does not mention."""

    @property
    def term(self) -> Term:
        return Term("leaf", (self,))


class Assignment(NamedTuple):
    """`key` is the quantity's in `details`."""

    slot: Slot
    term: Term
    key: str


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


def slot_of(term: object) -> Slot | None:
    leaf = term.operands[0] if isinstance(term, Term) and term.operator == "leaf" else None
    return leaf if isinstance(leaf, Slot) else None


def rank_of(term: object) -> int:
    if slot := slot_of(term):
        return slot.rank
    if not isinstance(term, Term):
        return SCALAR
    ranks = list(map(rank_of, term.operands))
    return VECTOR if term.operator == "*" and ranks == [MATRIX, VECTOR] else max(ranks)


def view(math: Math | Slot, *, is_filled: bool) -> Any:
    """The term with names in its slots, or with values."""
    if isinstance(math, Slot):
        return math.value if is_filled and math.value is not None else view(math.name, is_filled=is_filled)
    if isinstance(math, Tex):
        return dataclasses.replace(math, arguments=tuple(view(part, is_filled=is_filled) for part in math.arguments))
    if type(math) is not Term:
        return math
    if math.operator == "*" and (factor := slot_of(math.operands[0])) and factor.is_unit:
        return Term.of(view(math.operands[1], is_filled=is_filled))
    operands = tuple(view(part, is_filled=is_filled) for part in math.operands)
    return Term.of(operands[0]) if math.operator == "leaf" else Term(math.operator, operands)


def _marked(latex: str, text: str, argument: Math, rank: int) -> Term:
    return Slot(Tex(latex, text, (argument,)), rank).term


class Writer(Calculus[Term]):
    """Takes the values and decisions of a record in the order in which a `Recorder` kept them.

    Without a record it follows the way on which every test passes.
    """

    def __init__(self, notation: Notation, record: Record | None) -> None:
        self._notation = notation
        self._values = None if record is None else iter(record.values)
        self._outcomes = None if record is None else iter(record.outcomes)
        self.keeps_operators = record is None
        self.passages: list[Assignment | Evaluation | Decision | Singular | Found] = []
        self.lets: list[tuple[Name, Slot]] = []
        self.orders: set[int] = set()
        self.uses_residuals = self.is_nested = False

    def _next(self) -> Any:
        return None if self._values is None else next(self._values, None)

    def _outcome(self) -> bool:
        return self._outcomes is None or next(self._outcomes, True)

    def _evaluated(self, name: Math, rank: int, value: Math | None, order: int = 0) -> Term:
        self.passages.append(Evaluation(name, value, order))
        return Slot(name, rank, value).term

    def derivative(self, x: Term, order: int = 1) -> Term:
        self.orders.add(order)
        self.is_nested |= x.operator != "leaf" or any(slot_of(x) is slot for _, slot in self.lets)
        return self._evaluated(self._notation.residual(order, x), MATRIX if order else VECTOR, self._next(), order)

    def value(self, x: Term) -> Term:
        return self._evaluated(writing.derivative(self._notation.problem, 0, x), SCALAR, self._next(), -1)

    def image(self, x: Term) -> Term:
        if self._notation.problem.is_map:
            return self._evaluated(writing.derivative(self._notation.problem, 0, x), VECTOR, self._next())
        self.orders.add(0)
        return self._evaluated(x + self._notation.residual(0, x), VECTOR, self._next())

    def residuals(self, x: Term) -> tuple[Term, Term]:
        self.uses_residuals = True
        residuals, jacobian = self._next() or (None, None)
        return (
            self._evaluated(Tex(r"\mathbf{r}(#1)", "r(#1)", (x,)), VECTOR, residuals),
            self._evaluated(Tex("J(#1)", "J(#1)", (x,)), MATRIX, jacobian, 1),
        )

    def solve(self, matrix: Term, vector: Term) -> Term:
        if not self._outcome():
            self.passages.append(Singular(matrix))
            raise ZeroDivisionError
        if self._notation.is_scalar:
            return Term.of(vector) / matrix
        return _inverse(matrix) if (slot := slot_of(vector)) and slot.name is _IDENTITY else _inverse(matrix) * vector

    def transpose(self, matrix: Term) -> Term:
        return matrix if self._notation.is_scalar else _transpose(matrix)

    def divided_difference(self, *points: Term) -> Term:
        self.orders.update(range(max(sum(point is other for other in points) for point in points)))
        self.is_nested = True
        template = "#2[#1]" if self._notation.is_scalar else "[#1; #2]"
        slots = ", ".join(f"#{at + 1}" for at in range(len(points)))
        name = Tex(template, template, (Tex(slots, slots, points), self._notation("@F")))
        return self._evaluated(name, MATRIX, self._next(), 1)

    def second_along(self, x: Term, vector: Term) -> Term:
        self.orders.add(1)
        name = Term.of(self._notation.residual(2, x) if self._notation.is_scalar else Tex("F''(#1)", "F''(#1)", (x,)))
        return self._evaluated(name * vector, MATRIX, self._next(), 2)

    def norm(self, vector: Term, is_squared: bool = False) -> Term:
        written = Term.of(self._notation("‖#1‖", vector))
        return Slot(written**2 if is_squared else written, SCALAR, self._next()).term

    def weight(self, weight: Weight, *arguments: Term) -> Term:
        call = Tex(r"#1\left(#2\right)", "#1(#2)", (sp.Symbol(weight.name), writing.listed(arguments)))
        return Slot(call, max(map(rank_of, arguments))).term

    def _product(self, a: Term, b: Term, written: Term, rank: int) -> Term:
        """In a worked step, a product of vectors is given as its result."""
        value = self._next()
        return a * b if self._notation.is_scalar else Slot(written, rank, value).term

    def dot(self, a: Term, b: Term) -> Term:
        return self._product(a, b, _transpose(a) * b, SCALAR)

    def outer(self, a: Term, b: Term) -> Term:
        return self._product(a, b, a * _transpose(b), MATRIX)

    def coordinate(self, vector: Term, k: int) -> Term:
        unit = Term.of(self._notation("@eᵢ"))
        return self._product(Slot(1, SCALAR, is_unit=True).term, vector, _transpose(unit) * vector * unit, VECTOR)

    def as_matrix(self, value: Term, x: Term) -> Term:
        if rank_of(value) == MATRIX or self._notation.is_scalar:
            return Slot(value, MATRIX).term
        identity = Slot(_IDENTITY, MATRIX).term
        slot = slot_of(value)
        return identity if (value if slot is None else slot.value) == 1 else value * identity

    def projection(self, a: Term, b: Term) -> Term:
        quotient = a / b if self._notation.is_scalar else _transpose(a) * b / (_transpose(b) * b)
        return Slot(quotient, SCALAR).term

    def fit(self, matrix: Term, vector: Term) -> Term:
        return _inverse(_transpose(matrix) * matrix) * _transpose(matrix) * vector

    def constant(self, value: sp.Expr) -> Term:
        return Term.of(value)

    def named_constant(self, name: str, value: sp.Expr) -> Term:
        return Term.of(sp.Symbol(name))

    def function(self, name: str, argument: Term) -> Term:
        if name == "sqrt":
            return _marked(r"\sqrt{#1}", "sqrt(#1)", argument, rank_of(argument))
        if name == "Abs":
            return _marked(r"\left|#1\right|", "abs(#1)", argument, rank_of(argument))
        spelling = getattr(sp, name).__name__
        return _marked(rf"\mathrm{{{spelling}}}\left(#1\right)", f"{spelling}(#1)", argument, rank_of(argument))

    def _named(self, name: str, rank: int, value: Math | None) -> Slot:
        self.lets.append((Name.of(name), slot := Slot(None, rank, value)))
        return slot

    def let(self, name: str, value: Term) -> Term:
        slot = self._named(name, rank_of(value), self._next())
        self.passages.append(Assignment(slot, Term.of(value), Name.of(name).key))
        return slot.term

    def holds(self, test: Test, *operands: Operand) -> bool:
        values = self._next() or [None] * len(operands)
        self.passages.append(Decision(test, outcome := self._outcome(), list(zip(operands, values, strict=True))))
        return outcome

    def search(self, method: Descent, x: Term, direction: Term, first: Operand | None) -> tuple[Found, Term]:
        self.orders.add(0)
        self.passages.append(found := self._next() or Found(None, None, None, []))
        length = self._named(STEP_LENGTH, SCALAR, found.length).term
        return found._replace(length=length), self.let(NEXT, x + length * direction)


def _inverse(matrix: Math) -> Term:
    if isinstance(matrix, Term) and matrix.operator in "+-":
        return _marked(r"\left(#1\right)^{-1}", "(#1)⁻¹", matrix, MATRIX)
    return _marked("#1^{-1}", "#1⁻¹", matrix, MATRIX)


def _transpose(matrix: Math) -> Term:
    return _marked(r"#1^{\mathsf{T}}", "#1ᵀ", matrix, MATRIX)
