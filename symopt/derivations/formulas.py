"""The write-up of a method that is a formula."""

from __future__ import annotations

import re

import sympy as sp

from symopt.derivations import forms, sizes
from symopt.derivations.numbers import Numbers
from symopt.display import Value
from symopt.document import Block, Equation, Inline, Math, Paragraph, Tex, related
from symopt.methods import Formula, Method
from symopt.methods.calculus import Recorder
from symopt.methods.record import Record, converted
from symopt.methods.rule import Decision, Line, Rule
from symopt.methods.symbolic import ClosedForm, Symbolic
from symopt.problems import Task, calculus, writing
from symopt.problems.linear import is_linear, right_side
from symopt.problems.notation import Notation, joined, parts_of
from symopt.rendering.text_notation import greek
from symopt.theory.stationary.region import off_the_jumps


def derivatives(notation: Notation, orders: list[int], uses_residuals: bool = False) -> list[Block]:
    """The derivatives of these orders of the function whose zero is sought."""
    problem = notation.problem
    if not notation.is_scalar and is_linear(problem):
        return notation.page(
            "The system is $A @x = @b$, with $$A = #1$$ $$@b = #2$$", problem.residual_jacobian, right_side(problem)
        )
    shown: list[tuple[Math, Value]] = []
    if uses_residuals:
        column, point = sp.ImmutableMatrix(problem.formulas), writing.listed(problem.variables)
        if column.rows > sizes.MOST_ROWS:
            return []
        shown = [(Tex(r"\mathbf{r}(#1)", "r(#1)", (point,)), column)]
        shown.append((Tex("J(#1)", "J(#1)", (point,)), problem.differentiate(column)))
    is_stated = problem.task is Task.SOLVE and notation.is_scalar
    symbolic = Symbolic(problem)
    shown += [
        (notation.residual(order), symbolic.derivative(symbolic.variables, order))
        for order in range(is_stated, max(orders, default=-1) + 1)
    ]
    blocks: list[Block] = [Equation(name, value) for name, value in shown if sizes.extent(value) <= sizes.PRINTABLE]
    if len(blocks) < len(shown):
        blocks.append(
            Paragraph("The other derivatives are too long to print." if blocks else "These are too long to print.")
        )
    if not shown:
        return []
    formulas = problem.statement.expressions
    if not calculus.is_analytic(formulas) or off_the_jumps(formulas, problem.variables):
        blocks.append(Paragraph("These formulas hold away from any kink or jump."))
    return [Paragraph("The method needs"), *blocks]


def purpose(notation: Notation) -> list[Block]:
    """How a root-finder comes to serve this problem."""
    problem = notation.problem
    if problem.has_objective:
        return [
            Paragraph("A minimum is stationary, so the method is applied to ", related(notation.residual(0), 0), ".")
        ]
    if problem.is_map:
        difference = notation("F(@x) = G(@x) − @x")
        return [
            Paragraph("A fixed point is a zero of ", difference, ", so the method is applied to ", notation("F"), ".")
        ]
    return []


def general_rule(method: Method, rule: Rule | None, write: Notation, numbers: Numbers) -> list[Block]:
    """The lines of a formula, what the method says beside them, and the values of the letters in both."""
    blocks: list[Block] = []
    closing: list[Inline] = []
    if rule is not None and isinstance(method, Formula) and method.shows_lines:
        passages = rule.passages(write)
        blocks = [Paragraph("The rule is"), *(Equation(p.name, p.term) for p in passages if isinstance(p, Line))]
        for passage in passages:
            if isinstance(passage, Decision) and passage.test.otherwise:
                closing += write.say(passage.test.otherwise + " ", *(name for name, _ in passage.operands))
    blocks += method.described(write)
    return [*blocks, *_settings(method, rule, write, blocks, closing, numbers)]


def _settings(
    method: Method, rule: Rule | None, write: Notation, said: list[Block], closing: list[Inline], numbers: Numbers
) -> list[Block]:
    used = {letter for letter, _ in rule.options()} if rule else set()
    said_parts = [part for block in said for math in _mathematics(block) for part in parts_of(math)]
    prose = " ".join(
        part.text if isinstance(part, Tex) else greek(str(part))
        for part in said_parts
        if isinstance(part, Tex | sp.Symbol)
    )
    values: list[tuple[Math, Value]] = []

    def keep(name: str, value: Value) -> None:
        letter = value if isinstance(value, sp.Symbol) else write.letter_for(method.letters.get(name, name))
        is_said = re.search(rf"(?<![a-z]){re.escape(greek(letter.name))}(?![a-z₀-₉])", prose)
        is_chosen = rule is None and value != method.declared_options()[name].default
        if letter != value and (letter in used or is_said or is_chosen):
            values.append((letter, numbers.exactly(value)))

    method.mapped(keep)
    values += rule.start(numbers.exactly) if rule and rule.is_written else []
    matrices = [Equation(name, value) for name, value in values if _is_square(value)]
    short = joined([related(name, value) for name, value in values if not _is_square(value)])
    opening: list[Inline] = ["Here ", *short, " and" if matrices else "."] if short else ["Here"] * bool(matrices)
    return [*[Paragraph(*closing, *opening)] * bool(closing or opening), *matrices]


def _is_square(value: Math) -> bool:
    return forms.shape(value)[1] > 1


def _mathematics(block: Block) -> list[Math]:
    parts = block.parts if isinstance(block, Paragraph) else block.sides if isinstance(block, Equation) else ()
    return [part for part in parts if not isinstance(part, str)]


def applied_rule(rule: Rule, method: Formula, form: ClosedForm, longest: int) -> list[Block]:
    """The rule with the problem's expressions put in, and its result where that is no longer than `longest`."""
    notation = rule.notation
    record = _recorded(method, Symbolic(notation.problem), form.state, form.following)
    opening: list[Inline] = ["Putting in this problem's expressions and simplifying gives"]
    if notation.is_scalar:
        names = {old: notation.symbol(*new) for old, new in zip(form.state, rule.state_names, strict=True)}
        record = converted(record, lambda value: sp.sympify(value, strict=True).xreplace(names))
    elif sum(map(sizes.extent, form.following)) > longest:
        return [Paragraph("Written out for this problem, the map would be too long to read.")] * (not method.memory)
    else:
        meanings = [
            related(name, writing.point(list(value)) if getattr(value, "cols", 0) == 1 else value)
            for name, value in zip(rule.state(notation), form.state, strict=True)
        ]
        opening = ["With ", *joined(meanings), ", this problem's expressions give"]
    lines = _lines(rule, record)
    # For a multipoint method in one variable, papers write f(yₖ) in terms of yₖ, not of xₖ.
    keeps_names = rule.is_nested and notation.is_scalar and not method.memory
    by_names = (
        _lines(rule, _recorded(method, _KeepingNames(notation), record.state, record.following))
        if keeps_names
        else lines
    )
    blocks: list[Block] = []
    for line, named in zip(lines, by_names, strict=True):
        is_idle = line.filled.operator == "leaf" or sizes.extent(line.filled) > sizes.SHORT
        sides: list[Math] = [line.value] if is_idle else [forms.with_slashes(line.filled), line.value]
        if len(sides) == 2 and forms.storeys(line.filled) > 2:
            sides[0] = line.term
        if sizes.extent(named.filled) < sizes.extent(line.filled):
            sides = [named.filled, *[line.value] * (sizes.extent(line.value) <= sizes.ONE_LINE)]
        elif sizes.extent(line.value) > sizes.READABLE:
            sides = [line.filled if sizes.extent(line.filled) <= sizes.READABLE else line.term]
        blocks.append(Equation(line.name, *sides))
    if any(sizes.extent(value) > sizes.READABLE for value in form.following):
        blocks.append(Paragraph("Multiplied out, this is too long to read, so it is best evaluated as it stands."))
    return [Paragraph(*opening), *blocks]


def _recorded(method: Formula, f: Symbolic, state: tuple[Value, ...], following: tuple[Value, ...]) -> Record:
    record = Record(state=state, following=following)
    method.mapped(lambda name, value: value).advance(Recorder(f, record), state)
    return record


def _lines(rule: Rule, record: Record) -> list[Line]:
    return [passage for passage in rule.passages(rule.notation, record) if isinstance(passage, Line)]


class _KeepingNames(Symbolic):
    """A named step stays a letter in what follows it."""

    def __init__(self, notation: Notation) -> None:
        super().__init__(notation.problem)
        self._notation = notation

    def let(self, name: str, value: Value) -> Value:
        # A name such as y1 has an index of its own, and as a symbol would be typeset unlike its definition.
        return self._notation.symbol(name) if name.isalpha() else super().let(name, value)


def is_explicit(form: ClosedForm) -> bool:
    """Whether no inverse was left standing."""
    return not any(
        isinstance(entry, sp.MatrixExpr) and not isinstance(entry, sp.MatrixBase) for entry in form.following
    )
