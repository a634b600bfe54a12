"""One step with its numbers put in, from its record."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy as sp

from symopt import display
from symopt.algebra.polynomials import to_rational
from symopt.arithmetic import balls
from symopt.compiler.model import Model
from symopt.derivations import forms, searches, sizes
from symopt.derivations.exact_steps import is_workable
from symopt.derivations.numbers import Enclosed, Numbers, Unresolved
from symopt.derivations.orbit import Orbit, column, given_steps
from symopt.document import Block, Inline, Math, Paragraph, Term, Tex
from symopt.methods import Formula, Method, has_map
from symopt.methods.descent import Descent
from symopt.methods.record import Found, Record, converted
from symopt.methods.rule import Decision, Evaluation, Line, Passage, Rule, Singular
from symopt.methods.symbolic import Symbolic
from symopt.problems.notation import Notation, joined

_DYADIC_BITS = 8


class _Page:
    """Sentences are held back until a display needs them, and so share a paragraph."""

    def __init__(self, write: Notation, opening: str) -> None:
        self.write = write
        self.blocks: list[Block] = []
        self._sentences: list[Inline] = [opening] * bool(opening)
        self._stated: set[Math] = set()
        self.evaluations: list[Evaluation] = []

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if isinstance(block, Paragraph):
                self._sentences += [" "] * bool(self._sentences) + list(block.parts)
            else:
                self.close()
                self.blocks.append(block)

    def close(self) -> list[Block]:
        self.blocks += [Paragraph(*self._sentences)] * bool(self._sentences)
        self._sentences = []
        return self.blocks

    def state_evaluations(self, *apart_from: Math, closing: str = ",") -> None:
        self._stated.update(map(forms.unwrapped, apart_from))
        new = {e.name: e.value for e in sorted(self.evaluations, key=lambda e: e.order) if e.name not in self._stated}
        self._stated.update(new)
        self.evaluations = []
        shapes = {name: forms.shape(value) for name, value in new.items()}
        shown = {name: value for name, value in new.items() if shapes[name][0] <= sizes.MOST_ROWS}
        inline = [self.write.stated(name, value) for name, value in shown.items() if shapes[name][1] == 1]
        matrices = [self.write.equation(name, value) for name, value in shown.items() if shapes[name][1] > 1]
        word = "With " if closing == "," and not matrices else "Here "
        if inline or matrices:
            ending = closing if not matrices else " and" * bool(inline)
            self.add([Paragraph(word if inline else word.rstrip(), *joined(inline), ending), *matrices])


def _unsigned(term: Term) -> Term:
    return Term.of(term.operands[0]) if term.operator == "neg" else term


def _sides(line: Line, *, shows_formula: bool) -> list[Math]:
    bare = _unsigned(line.filled)
    is_a_value = bare.operator == "leaf" and not isinstance(bare.operands[0], Tex)
    is_idle = is_a_value or sizes.extent(line.filled) > sizes.READABLE
    return [*[line.term] * (shows_formula or is_idle), *[forms.with_slashes(line.filled)] * (not is_idle), line.value]


def _passages(page: _Page, passages: Iterable[Passage], method: Formula, line: searches.Along | None) -> None:
    write = page.write
    # A formula in one variable is short enough to be recognized with its numbers in.
    shows_formula = not (write.is_scalar and has_map(method))
    has_constant_matrix = not write.is_scalar and all(entry.is_number for entry in write.problem.residual_jacobian)
    for passage in passages:
        if isinstance(passage, Evaluation):
            page.evaluations += [passage] * (passage.order != 1 or not has_constant_matrix)
        elif isinstance(passage, Decision):
            if text := passage.test.passed if passage.outcome else passage.test.failed:
                page.state_evaluations(*(name for name, _ in passage.operands), closing=".")
                page.add(write.page(text, *(write.stated(*operand) for operand in passage.operands)))
        elif isinstance(passage, Singular):
            page.state_evaluations(closing=".")
            page.add(write.page("So $#1$ is singular.", passage.matrix))
        elif isinstance(passage, Found):
            assert isinstance(method, Descent)
            page.state_evaluations(closing=".")
            page.add(searches.worked(write, method.search, passage, line))
        elif passage.value is not None:
            if passage.key == "step_length" and line is not None:
                page.state_evaluations(closing=".")
                page.add(searches.parabola(write, line))
            bare = _unsigned(passage.term)
            page.state_evaluations(bare)
            page.add([write.equation(passage.name, *_sides(passage, shows_formula=shows_formula))])


def opening(method: Method, rule: Rule | None, orbit: Orbit, numbers: Numbers) -> list[Block]:
    """How the first iterate comes from a bracket."""
    enclosed, exact = orbit.opening
    if rule is None or not isinstance(method, Formula) or enclosed is None or not enclosed.following:
        return []
    page = _Page(rule.notation.at_step(0), "")
    _passages(page, rule.opening(numbers.record(enclosed, exact), numbers.constant), method, None)
    return page.close()


def step(method: Method, rule: Rule | None, write: Notation, orbit: Orbit, index: int, numbers: Numbers) -> list[Block]:
    """Raises `Unresolved` if a number in it is not known to enough digits."""
    enclosed, exact = orbit.step(index)
    if enclosed is None and exact is None:
        raise Unresolved
    if rule is None and enclosed is not None:
        if not enclosed.details and method.is_bracketing(2) and not index:
            return []
        exact = exact or converted(enclosed, _if_dyadic)
    write, record = write.at_step(index), numbers.record(enclosed, exact)
    page = _Page(write, f"Step {index + 1 - given_steps(method)}.")
    if rule is not None and isinstance(method, Formula):
        is_searching = isinstance(method, Descent) and (method.search.is_exact or "trials" in record.details)
        line = searches.along(write, method, enclosed, exact, numbers) if is_searching else None
        _passages(page, rule.passages(write, record, numbers.constant), method, line)
    else:
        _chosen(page, method, orbit, index, record, numbers)
    return page.close()


def _if_dyadic(value: Enclosed) -> sp.Expr:
    """A radius or a weight that is only ever doubled and halved is exact in both runs."""
    if isinstance(value, np.ndarray) or not value.is_exact() or value.bits() > _DYADIC_BITS:
        return sp.nan
    return to_rational(display.exactly(value))


def _chosen(page: _Page, method: Method, orbit: Orbit, index: int, record: Record, numbers: Numbers) -> None:
    """For a method that is no formula: what it saw, its own account, and where it went."""
    write, details = page.write, record.details
    problem, x = write.problem, orbit.enclosures[index]
    is_exact = index < len(orbit.exact) and is_workable(problem, orbit.exact[index])
    model, symbolic = Model.of(problem), Symbolic(problem)
    names = {("residual", "jacobian")[order]: write.residual(order, write.iterate()) for order in method.derivatives}
    if not method.derivatives and problem.has_residuals:
        names = {"formulas": write("@r(@xₖ)"), "formulas_jacobian": Tex("J(#1)", "J(#1)", (write.iterate(),))}
    for order, (part, name) in enumerate(names.items()):
        with balls.precision(2048):
            enclosed = model.kernel(part).on_balls(x, orbit.run is not None and orbit.run.arithmetic.is_complex)
        if order:
            pattern, found = model.pattern(part), enclosed
            enclosed = np.full(pattern.shape, balls.to_ball(0), object)
            enclosed[pattern.rows, pattern.columns] = found
        exact = sp.nan
        if is_exact:
            point = column(orbit.exact[index])
            exact = symbolic.derivative(point, order) if method.derivatives else symbolic.residuals(point)[order]
        page.evaluations.append(Evaluation(name, numbers.either(enclosed, exact), order))
    page.state_evaluations(closing=".")
    page.add(method.worked(write, details))
    here, there = (
        numbers.either(orbit.enclosures[k], column(orbit.exact[k]) if k < len(orbit.exact) else sp.nan)
        for k in (index, index + 1)
    )
    sides: list[Inline] = []
    if "direction" in details and "step_length" in details:
        sides = ["@xₖ + αₖ @dₖ", Term.of(here) + Term.of(details["step_length"]) * details["direction"]]
    elif "_after" in details:
        page.add(write.page("So $#1$.", write.stated("@xₖ₊₁", there)))
        return
    elif "direction" in details:
        sides = ["@xₖ + @dₖ", Term.of(here) + details["direction"]]
    page.add([write.equation("@xₖ₊₁", *sides, there)])
