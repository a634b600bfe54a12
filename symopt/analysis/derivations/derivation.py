"""The worked derivation of one method on one problem."""

from __future__ import annotations

import functools
from typing import Any

import sympy as sp

from symopt.analysis.derivations import formulas, iterations, newton, orbit, procedures, sizes
from symopt.analysis.derivations.notation import Notation
from symopt.analysis.derivations.starts import read_starts
from symopt.analysis.stationary.values import Point
from symopt.analysis.derivations.tracing import Rule
from symopt.analysis.matrices.showing import as_text, rows_as_text
from symopt.document import Block, Document, Heading, Paragraph, Presentable
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, Status, options, roots, symbolic
from symopt.problems import Problem, Task, calculus, writing

_DEFAULT_STEPS = 3
_MOST_STEPS = 1000
_ITERATE_DIGITS = 15
_TITLES = {
    "auto": "The default method",
    "bfgs": "BFGS",
    "cubic_newton": "Cubic-regularized Newton",
    "custom": "A method of your own",
    "fixed_point": "Fixed-point iteration",
    "gauss_newton": "The Gauss–Newton method",
    "globalized_newton": "Globalized Newton",
    "levenberg_marquardt": "The Levenberg–Marquardt method",
    "newton_multiple": "Newton's method for a multiple root",
    "secant": "The secant method",
    "sgd": "Stochastic gradient descent",
} | {
    name: f"{name.capitalize()}'s method"
    for name in "aitken brent broyden chebyshev halley jarratt king nesterov newton ostrowski steffensen traub".split()
}


def derive(problem: Problem, method: str | Method, x0: Any, steps: int | None, given: dict[str, Any]) -> Derivation:
    """The derivation of a method with the options `given`; with `x0`, also its first `steps` iterations."""
    suited = symbolic.formula_for(problem, method, given)
    if x0 is None:
        if steps is not None:
            raise SymoptError("steps= needs a start to iterate from: pass x0= too.")
        return Derivation(problem, suited, [], 0)
    count = _DEFAULT_STEPS if steps is None else options.whole(0)("steps", steps)
    if count > _MOST_STEPS:
        raise SymoptError(f"A derivation shows up to {_MOST_STEPS:,} steps. For a longer run, use {problem.task}.")
    return Derivation(problem, suited, read_starts(x0, problem, suited), count)


class Derivation(Presentable):
    """A method's rule, the rule with the problem's expressions put in, the result, and the first iterations."""

    def __init__(self, problem: Problem, method: Method, starts: list[Point], steps: int) -> None:
        self.problem, self.method, self.starts, self.steps = problem, method, starts, steps
        self._orbit = orbit.follow(problem, method, starts, steps) if starts else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Derivation, (self.problem, self.method, self.starts, self.steps)

    @functools.cached_property
    def _form(self) -> symbolic.ClosedForm | str:
        """The closed form, or why there is none."""
        if not isinstance(self.method, Formula) or not sizes.is_manageable(self.problem):
            return "This problem is too large for its derivatives to be written out. A run evaluates them numerically."
        try:
            return symbolic.closed_form(self.problem, self.method)
        except SymoptError as error:
            return str(error)

    @functools.cached_property
    def map(self) -> Any:
        """The next iterate as `Problem.update_map` gives it, or `None` where there is no closed form."""
        return None if isinstance(self._form, str) else self.problem.update_map(self.method)

    @property
    def intermediates(self) -> dict[str, Any]:
        """The method's named steps as formulas in the variables."""
        return {} if isinstance(self._form, str) else dict(self._form.steps)

    @functools.cached_property
    def iterates(self) -> list[Any]:
        """From the start on, as SymPy values: exact while they are short, and then rounded to 15 digits."""
        if self._orbit is None:
            return []
        later = self._orbit.enclosures[len(self._orbit.exact) :]
        points = [*self._orbit.exact, *([iterations.as_float(ball, _ITERATE_DIGITS) for ball in x] for x in later)]
        return [self.problem.shaped(sp.ImmutableMatrix(point)) for point in points]

    @property
    def status(self) -> Status | None:
        """How the iterations ended, if they were run on numbers: `max_steps` where all the steps were taken."""
        return None if self._orbit is None or self._orbit.run is None else self._orbit.run.status

    def document(self) -> Document:
        return self._document

    @functools.cached_property
    def _document(self) -> Document:
        problem, method = self.problem, self.method
        rule = Rule(problem, method) if isinstance(method, Formula) else None
        notation = Notation(problem) if rule is None else rule.notation
        blocks: list[Block] = [Paragraph(_opening(problem)), *writing.statement(problem)]
        with calculus.within_sympy_depth():
            if rule is not None and isinstance(method, Formula):
                blocks += self._formula(rule, method)
            else:
                blocks += procedures.procedure(method, notation)
            if self._orbit is not None:
                blocks.append(Heading("The first iterations"))
                blocks += iterations.iterations(method, notation, rule, self._orbit, self.starts, self.steps)
        name = _TITLES.get(method.name) or (
            method.name.replace("_", " ").capitalize() if method.name.islower() else method.name
        )
        return Document(name, blocks)

    def _formula(self, rule: Rule, method: Formula) -> list[Block]:
        problem, notation, form = self.problem, rule.notation, self._form
        is_newton, is_manageable = type(method) is roots.Newton, sizes.is_manageable(problem)
        blocks = formulas.purpose(notation) if Task.SOLVE in method.tasks and rule.orders else []
        if is_newton and problem.task.has_objective:
            blocks = []
        blocks += formulas.derivatives(notation, rule.orders, rule.uses_residuals) if is_manageable else []
        divisor = newton.determinant(problem) if is_newton and is_manageable else None
        if is_newton:
            blocks += [Heading("The step"), *newton.motivation(notation)]
        blocks += [Paragraph("Solving for the step gives the rule" if is_newton else "The rule is")]
        blocks += formulas.general_rule(rule)
        if isinstance(form, str):
            return [*blocks, Paragraph(form)]
        if is_newton:
            blocks += newton.inverse(notation, divisor)
        if formulas.is_explicit(form):
            blocks += formulas.applied_rule(rule, method, form)
        if isinstance(method, roots.FixedPoint):
            return [*blocks, *formulas.contraction(problem, notation)]
        return [*blocks, *formulas.the_map(notation, form)]

    def to_dict(self) -> dict[str, Any]:
        from symopt.rendering import plain

        method = self.method
        lines = Rule(self.problem, method).general() if isinstance(method, Formula) else []
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "method": method.name,
            "options": {name: str(value) for name, value in method.options.items() if value is not None},
            "rule": [f"{plain(line.name)} = {plain(line.term)}" for line in lines],
            "intermediates": {name: _text(value) for name, value in self.intermediates.items()},
            "map": _text(self.map),
            "iterates": list(map(_text, self.iterates)),
            "status": self.status and str(self.status),
        }


def _opening(problem: Problem) -> str:
    if problem.task is Task.SOLVE:
        return "We seek a solution of"
    return "We seek a minimum of" if problem.task.has_objective else "We seek a fixed point of"


def _text(value: Any) -> Any:
    from symopt.rendering import plain

    if isinstance(value, sp.Tuple):
        return list(map(_text, value))
    if isinstance(value, sp.MatrixBase):
        return as_text(value) if value.cols == 1 else rows_as_text(value)
    return None if value is None else plain(value)
