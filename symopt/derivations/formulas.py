"""The write-up of a method that is a formula."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symopt.derivations import forms, sizes
from symopt.document import Block, Equation, Inline, Math, Paragraph, Tex, related
from symopt.methods import Formula
from symopt.methods.rule import Line, Recorder, Rule
from symopt.methods.symbolic import ClosedForm, Symbolic
from symopt.problems import Problem, Task, calculus, writing
from symopt.problems.notation import Notation, joined


def derivatives(notation: Notation, orders: list[int], uses_residuals: bool = False) -> list[Block]:
    """The derivatives of these orders of the function whose zero is sought."""
    problem = notation.problem
    shown: list[tuple[Math, Any]] = []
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
    if not calculus.is_analytic(problem.statement.expressions):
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


def general_rule(rule: Rule) -> list[Block]:
    blocks: list[Block] = [Equation(line.name, line.term) for line in rule.general()]
    values = [related(letter, value) for letter, value in rule.options() if letter != value and not value.is_Matrix]
    values += [related(name, value) for name, value in rule.start()]
    matrices = [Equation(letter, value) for letter, value in rule.options() if value.is_Matrix]
    if values:
        blocks.append(Paragraph("with ", *joined(values), " and" if matrices else "."))
    elif matrices:
        blocks.append(Paragraph("with"))
    return [*blocks, *matrices]


def applied_rule(rule: Rule, method: Formula, form: ClosedForm) -> list[Block]:
    """The rule with the problem's expressions put in, and its result."""
    notation = rule.notation
    recorder = Recorder(Symbolic(notation.problem))
    method.advance(recorder, form.state)
    names: dict[sp.Expr, sp.Expr] = {}
    opening: list[Inline] = ["Putting in this problem's expressions and simplifying gives"]
    if notation.is_scalar:
        names = {old: notation.symbol(*new) for old, new in zip(form.state, rule.state_names, strict=True)}
    else:
        meanings = [
            related(name, writing.point(list(value)))
            for name, value in zip(rule.state(notation), form.state, strict=True)
        ]
        opening = ["With ", *joined(meanings), ", this problem's expressions give"]
    state, values, following = (
        [sp.sympify(value, strict=True).xreplace(names) for value in group]
        for group in (form.state, recorder.values, form.following)
    )
    general = rule.general()
    by_names = _by_names(rule, method, state, following)
    blocks: list[Block] = []
    lines = zip(rule.filled(notation, state, values, following), general, by_names or general, strict=True)
    for line, rule_line, named in lines:
        sides = worked_sides(line, sizes.SHORT)
        if len(sides) == 2 and forms.storeys(line.term) > 2:
            sides[0] = rule_line.term
        if by_names and sizes.extent(named.term) < sizes.extent(line.term):
            sides = [named.term, *[line.value] * (sizes.extent(line.value) <= sizes.ONE_LINE)]
        elif sizes.extent(line.value) > sizes.READABLE:
            sides = [line.term if sizes.extent(line.term) <= sizes.READABLE else rule_line.term]
        blocks.append(Equation(line.name, *sides))
    if any(sizes.extent(value) > sizes.READABLE for value in following):
        blocks.append(Paragraph("Multiplied out, this is too long to read, so it is best evaluated as it stands."))
    return [Paragraph(*opening), *blocks]


class _KeepingNames(Symbolic):
    """A named step stays a letter in what follows it."""

    def __init__(self, notation: Notation) -> None:
        super().__init__(notation.problem)
        self._notation = notation

    def let(self, name: str, value: Any) -> Any:
        # A name such as y1 has an index of its own, and as a symbol would be typeset unlike its definition.
        return self._notation.symbol(name) if name.isalpha() else super().let(name, value)


def _by_names(rule: Rule, method: Formula, state: list[Any], following: list[Any]) -> list[Line] | None:
    """For a multipoint method in one variable, the lines as papers write them: f(yₖ) in terms of yₖ, not of xₖ."""
    if not rule.is_nested or not rule.notation.is_scalar or method.memory:
        return None
    recorder = Recorder(_KeepingNames(rule.notation))
    method.advance(recorder, tuple(state))
    return rule.filled(rule.notation, state, recorder.values, following)


def worked_sides(line: Line, longest: int) -> list[Math]:
    """The term and its value, or the value alone where the term is too long or would only repeat it."""
    value = line.term if line.value is None else line.value
    is_idle = line.term.operator == "leaf" or sizes.extent(line.term) > longest
    return [value] if is_idle else [forms.with_slashes(line.term), value]


def the_map(notation: Notation, form: ClosedForm) -> list[Block]:
    """The next iterate as a function of the problem's own variables."""
    (following, *memory), variables = form.following, notation.problem.variables
    if memory or not notation.is_scalar or sizes.extent(following) > sizes.READABLE:
        return []
    return [
        Paragraph("So the method iterates ", notation("@xₖ₊₁ = Φ(@xₖ)"), ", with the map"),
        Equation(notation("Φ(#1)", *variables), following),
    ]


def is_explicit(form: ClosedForm) -> bool:
    """Whether no inverse was left standing."""
    return not any(
        isinstance(entry, sp.MatrixExpr) and not isinstance(entry, sp.MatrixBase) for entry in form.following
    )


def contraction(problem: Problem, notation: Notation) -> list[Block]:
    """What decides whether x ← G(x) converges."""
    slope = writing.bare(problem.differentiate(sp.ImmutableMatrix(problem.formulas)))
    if sizes.extent(slope) > sizes.READABLE or not calculus.is_analytic(problem.formulas):
        return []
    name = writing.derivative(problem, 1)
    measure: list[Inline] = [notation("|G'(@x*)|")]
    if not notation.is_scalar:
        measure = ["the spectral radius of ", notation("G'(@x*)")]
    return [
        Paragraph("Convergence is decided by the derivative"),
        Equation(name, slope),
        Paragraph(
            "From starts close enough to a fixed point ", notation("@x*"), ", the iteration converges if ", *measure,
            " is below 1, and the error then shrinks by about that factor a step. ",
            "If it is above 1, the fixed point is unstable.",
        ),
    ]  # fmt: skip
