"""The worked derivation of one method on one problem."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import sympy as sp

from symopt.derivations import (
    conclusions,
    fixed_points,
    formulas,
    iterations,
    momentum,
    newton,
    numbers,
    orbit,
    quadratics,
    singular_set,
    sizes,
    splittings,
)
from symopt.derivations.findings import Findings
from symopt.derivations.starts import read_starts
from symopt.display import Value
from symopt.document import Block, Document, Equation, Heading, Paragraph, Presentable
from symopt.errors import SymoptError
from symopt.linalg.forms.notation import as_text, rows_as_text
from symopt.methods import Formula, Method, Status, has_map, options, symbolic
from symopt.methods.catalog import Momentum, Newton, SteepestDescent
from symopt.methods.descent import Descent
from symopt.methods.line_search import PARABOLA
from symopt.methods.linear import Splitting
from symopt.methods.record import Record, converted
from symopt.methods.rule import Line, Rule
from symopt.problems import Problem, Task, calculus, writing
from symopt.problems.notation import Notation
from symopt.reading import read_number
from symopt.rendering import plain
from symopt.theory.convergence.quadratic_rate import QuadraticRate
from symopt.theory.stationary import values
from symopt.theory.stationary.place import Point

_DEFAULT_STEPS = 3
_DEFAULT_DIGITS = 6
_MOST_DIGITS = 100
_ITERATE_DIGITS = 15
_RESULTS = (
    *("map", "determinant", "fixed_points", "kth_iterate", "iteration_matrix", "eigenvalues", "rate"),
    *("best_step", "best_momentum", "iterates"),
)


def derive(
    problem: Problem,
    method: str | Method,
    x0: object,
    steps: int | None,
    given: dict[str, object],
    *,
    tol: object = None,
    digits: int | None = None,
    full: bool = False,
    kind: type[Derivation] | None = None,
) -> Derivation:
    """The derivation of a method with the options `given`; with `x0`, also its first `steps` iterations."""
    suited = symbolic.formula_for(problem, method, given)
    shown = _DEFAULT_DIGITS if digits is None else options.whole(1)("digits", digits)
    if shown > _MOST_DIGITS:
        raise SymoptError(f"A derivation shows up to {_MOST_DIGITS} digits. For more, use {problem.task}.")
    make, is_full = kind or Derivation, options.flag("full", full)
    if x0 is None:
        if steps is not None or tol is not None:
            raise SymoptError(f"{'steps' if tol is None else 'tol'}= needs a start to iterate from: pass x0= too.")
        return make(problem, suited, [], 0, shown, is_full)
    starts, tolerance = read_starts(x0, problem, suited), None
    suited = suited.started_from(len(starts))
    count = _DEFAULT_STEPS if steps is None else options.whole(0)("steps", steps)
    if tol is not None:
        if steps is not None or orbit.has_symbols(problem, suited, starts):
            raise SymoptError("tol= decides the number of steps. It needs numbers throughout, and no steps=.")
        if not (tolerance := read_number(tol, "tol", warn=False)).is_positive:
            raise SymoptError(f"tol must be positive, not {tolerance}.")
        count = conclusions.steps_for(problem, suited, starts, tolerance)
    if count > conclusions.MOST_STEPS:
        raise SymoptError(
            f"A derivation shows up to {conclusions.MOST_STEPS:,} steps. For a longer run, use {problem.task}."
        )
    return make(problem, suited, starts, count, shown, is_full, tolerance)


class Derivation(Presentable):
    """The answer, the method's rule, the steps that were asked for, and the conclusion; if `full`, the background."""

    def __init__(
        self,
        problem: Problem,
        method: Method,
        starts: list[Point],
        steps: int,
        digits: int = _DEFAULT_DIGITS,
        full: bool = False,
        tol: sp.Expr | None = None,
    ) -> None:
        self.problem, self.method, self.starts, self.steps = problem, method, starts, steps
        self.digits, self.full, self.tol = digits, full, tol
        self._orbit = self._follow() if starts else None

    def _follow(self) -> orbit.Orbit:
        return orbit.follow(self.problem, self.method, self.starts, self.steps, self.digits)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.method, self.starts, self.steps, self.digits, self.full, self.tol)

    @functools.cached_property
    def _rule(self) -> Rule | None:
        return Rule(self.problem, self.method) if isinstance(self.method, Formula) else None

    @functools.cached_property
    def _numbers(self) -> numbers.Numbers:
        declared = self.method.declared_options()
        chosen = [
            v for name, v in self.method.options.items() if isinstance(v, sp.Rational) and v != declared[name].default
        ]
        given = [*chosen, *(entry for start in self.starts for entry in start)]
        # Halves and quarters are as likely to have been typed as fractions.
        has_decimals = any(numbers.is_decimal(value) and value.q % 5 == 0 for value in given)
        return numbers.Numbers(self.digits, has_decimals, len(self.problem.variables) == 1 and has_map(self.method))

    @functools.cached_property
    def _form(self) -> symbolic.ClosedForm | str:
        """The closed form, or why there is none."""
        if not has_map(self.method) or not sizes.is_manageable(self.problem):
            return "This problem is too large for its derivatives to be written out. A run evaluates them numerically."
        nests = Task.SOLVE in self.method.tasks and self._rule is not None and self._rule.is_nested
        if nests and not sizes.can_nest_linear_systems(self.problem):
            return "Written out for this problem, the map would be too long to read. A run takes its lines in turn."
        try:
            return symbolic.closed_form(self.problem, self.method)
        except SymoptError as error:
            return str(error)

    @functools.cached_property
    def map(self) -> Value:
        """The next iterate as `Problem.update_map` gives it, or `None` where there is no closed form."""
        return None if isinstance(self._form, str) else self.problem.update_map(self.method)

    @property
    def intermediates(self) -> dict[str, Value]:
        """The method's named steps as formulas in the variables."""
        return {} if isinstance(self._form, str) else dict(self._form.steps)

    @functools.cached_property
    def iterates(self) -> list[Value]:
        """From the start on, as SymPy values: exact while they are short, and then rounded to 15 digits."""
        if self._orbit is None:
            return []
        later, digits = self._orbit.enclosures[len(self._orbit.exact) :], max(self.digits, _ITERATE_DIGITS)
        points = [*self._orbit.exact, *([numbers.as_float(ball, digits) for ball in x] for x in later)]
        return [self.problem.shaped(sp.ImmutableMatrix(point)) for point in points]

    @functools.cached_property
    def details(self) -> list[dict[str, Any]]:
        """For each step, the quantities that the method names, as SymPy values like the iterates."""
        digits, found = max(self.digits, _ITERATE_DIGITS), self._orbit

        def rounded(enclosed: numbers.Enclosed) -> Value | None:
            try:
                return numbers.as_sympy(enclosed, digits)
            except numbers.Unresolved:
                return None

        def either(enclosed: numbers.Enclosed, exact: Value) -> Value | None:
            return exact if numbers.is_short(exact) else rounded(enclosed)

        def public(record: Record | None) -> Record:
            return Record({k: v for k, v in record.details.items() if k[0] != "_" and v is not None} if record else {})

        steps = [] if found is None else map(found.step, range(len(found) - 1))
        return [
            (
                public(exact) if enclosed is None else numbers.merged(public(enclosed), public(exact), either, rounded)
            ).details
            for enclosed, exact in steps
        ]

    @property
    def status(self) -> Status | None:
        """How the iterations ended, if they were run on numbers: `max_steps` where all the steps were taken."""
        return None if self._orbit is None or self._orbit.run is None else self._orbit.run.status

    @property
    def _is_newton(self) -> bool:
        return type(self.method) is Newton

    @functools.cached_property
    def determinant(self) -> sp.Expr | None:
        """For Newton's method, that of the Hessian or Jacobian. The step is undefined where it is zero."""
        return newton.determinant(self.problem) if self._is_newton and sizes.is_manageable(self.problem) else None

    @functools.cached_property
    def fixed_points(self) -> list[Value] | None:
        """For Newton's method and plain iteration, the real points sought, if they are few and found exactly."""
        found = fixed_points.solutions(self.problem) if self._is_newton or self.method.sketch == "cobweb" else None
        return None if found is None else [self.problem.shaped(sp.ImmutableMatrix(point)) for point in found]

    @functools.cached_property
    def _findings(self) -> Findings:
        method, form, rule = self.method, self._form, self._rule
        if isinstance(method, Splitting):
            return splittings.analysis(Notation(self.problem), method, self.digits)
        if rule is None or not has_map(method):
            return Findings()
        bowl, start = quadratics.Bowl.of(self.problem), self.starts[0] if self.starts else None
        if isinstance(method, Momentum):
            findings = momentum.analysis(rule, method, bowl)
            # Without a quadratic, the analysis is not about the problem in hand.
            return findings if bowl is not None or self.full else dataclasses.replace(findings, blocks=[])
        if method.memory and bowl is not None and bowl.bounds and (linear := QuadraticRate.of(method, bowl.bounds)):
            return Findings(linear.blocks(rule.notation), rate=linear.rate)
        if method.memory or isinstance(form, str) or not formulas.is_explicit(form):
            return Findings()
        if bowl is not None:
            is_zig_zag = isinstance(method, SteepestDescent) and method.search is PARABOLA
            findings = (quadratics.zig_zag if is_zig_zag else quadratics.fixed_step)(
                rule.notation, method, form, bowl, start
            )
            if findings.blocks:
                return findings
        return fixed_points.analysis(rule.notation, method, form.following[0], start, self._numbers)

    @property
    def index(self) -> sp.Symbol:
        """The symbol that counts the steps in `kth_iterate`."""
        return Notation(self.problem).index_symbol

    @property
    def kth_iterate(self) -> Value:
        """On a quadratic, the iterate as a formula in `index`, where there is one."""
        return self._findings.kth_iterate

    @property
    def iteration_matrix(self) -> Value:
        """What multiplies the error on a quadratic. With momentum it is 2×2, in `lambda`, `eta` and `beta`."""
        return self._findings.iteration_matrix

    @property
    def eigenvalues(self) -> list[sp.Expr] | None:
        """Of `iteration_matrix`."""
        return self._findings.eigenvalues

    @property
    def rate(self) -> sp.Expr | None:
        """The factor by which the error shrinks on a quadratic; for momentum left open, with the best parameters."""
        return self._findings.rate

    @property
    def best_step(self) -> sp.Expr | None:
        return self._findings.best_step

    @property
    def best_momentum(self) -> sp.Expr | None:
        return self._findings.best_momentum

    def document(self) -> Document:
        return self._document

    @functools.cached_property
    def _document(self) -> Document:
        problem, method, rule, found = self.problem, self.method, self._rule, self._orbit
        write, opening = Notation(problem) if rule is None else rule.notation, f"We seek a {problem.nouns.goal} of"
        blocks: list[Block] = [
            Paragraph(f"{opening} a formula in ", writing.listed(problem.variables), " that is too long to print.")
        ]
        if writing.is_printable(problem.statement.expressions):
            blocks = [Paragraph(opening), *writing.statement(problem)]
        with calculus.within_sympy_depth():
            blocks += self._answer(write)
            blocks += self._method(write)
            ending = list(self._findings.blocks)
            if found is not None:
                blocks.append(Heading("The first iterations"))
                if self.tol is not None:
                    blocks += conclusions.steps_needed(write, method, self.starts, self.tol, self.steps, self._numbers)
                blocks += iterations.iterations(method, write, rule, found, self.starts, self.steps, self._numbers)
                ending += conclusions.fate(write, method, self.starts, found, self._numbers, self.rate is not None)
        return Document(method.title, [*blocks, *[Heading("Convergence")] * (len(ending) > 1), *ending])

    def _answer(self, write: Notation) -> list[Block]:
        if self._orbit is not None and (result := iterations.result(write, self.method, self._orbit, self._numbers)):
            return result
        form = self._form
        if isinstance(form, str) or len(form.state) > 1 or not formulas.is_explicit(form):
            return []
        if sizes.extent(form.following[0]) > sizes.SHORT:
            return []
        return [Paragraph("Each step is"), Equation(form.state[0], form.following[0], relation="←")]

    def _method(self, write: Notation) -> list[Block]:
        problem, method, rule = self.problem, self.method, self._rule
        orders = rule.orders if rule else method.derivatives
        uses_residuals = rule.uses_residuals if rule else not orders and problem.has_residuals
        blocks = write.page(method.remark(problem)) if self.full else []
        is_made_for_minima = problem.has_objective and (self._is_newton or method.is_safeguarded)
        if Task.SOLVE in method.tasks and orders and not is_made_for_minima:
            blocks += formulas.purpose(write)
        if sizes.is_manageable(problem):
            blocks += formulas.derivatives(write, [] if uses_residuals else list(orders), uses_residuals)
        if self.full and self._is_newton:
            blocks += newton.motivation(write)
        elif self.full and isinstance(method, Descent) and method.search is PARABOLA:
            blocks += quadratics.exact_line_search(write)
        blocks += formulas.general_rule(method, rule, write, self._numbers)
        if rule is None or not has_map(method):
            return blocks
        if isinstance(form := self._form, str):
            return [*blocks, Paragraph(form)]
        if self._is_newton and (self.full or not formulas.is_explicit(form)):
            blocks += newton.inverse(write, self.determinant)
        # With numbers to put in, the general map is only worth its room if it is short.
        is_wanted = (
            self.full
            or self._orbit is None
            or (len(form.state) == 1 and sizes.extent(form.following[0]) <= sizes.ONE_LINE)
        )
        if formulas.is_explicit(form) and is_wanted:
            longest = sizes.READABLE if self.full and not method.memory else sizes.SHORT // (1 + len(method.memory))
            blocks += formulas.applied_rule(rule, method, form, longest)
        if self.full and self._is_newton:
            blocks += [Heading("Where the step is undefined")]
            blocks += singular_set.undefined(write, self.determinant, form.following[0])
        return blocks

    def to_dict(self) -> dict[str, Any]:
        method = self.method
        lines: Sequence[Line] = []
        if isinstance(method, Formula) and method.shows_lines:
            lines = Rule(self.problem, method, is_plain=True).general()
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "method": method.name,
            "options": {name: str(value) for name, value in method.options.items() if value is not None},
            "rule": [f"{plain(line.name)} = {plain(line.term)}" for line in lines],
            "intermediates": {name: _text(value) for name, value in self.intermediates.items()},
            **{name: _text(getattr(self, name)) for name in _RESULTS},
            "status": self.status and str(self.status),
            "details": converted(self.details, _text),
        }


def _text(value: Value | list[Value] | None) -> object:
    if isinstance(value, sp.Tuple | list):
        return list(map(_text, value))
    if isinstance(value, sp.MatrixBase):
        return as_text(value) if value.cols == 1 else rows_as_text(value)
    return None if value is None else values.as_text(value) if value.is_number else plain(value)
