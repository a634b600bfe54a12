"""The worked derivation of one method on one problem."""

from __future__ import annotations

import functools
from typing import Any

import sympy as sp

from symopt.derivations import (
    formulas,
    iterations,
    momentum,
    newton,
    newton_points,
    orbit,
    procedures,
    quadratics,
    sizes,
)
from symopt.derivations.starts import read_starts
from symopt.document import Block, Document, Heading, Paragraph, Presentable
from symopt.errors import SymoptError
from symopt.linalg.forms.showing import as_text, rows_as_text
from symopt.methods import Formula, Method, Status, first_order, options, roots, symbolic
from symopt.methods.rule import Rule
from symopt.problems import Problem, Task, calculus, writing
from symopt.problems.notation import Notation
from symopt.rendering import plain
from symopt.theory.stationary import values
from symopt.theory.stationary.values import Point

_DEFAULT_STEPS = 3
_MOST_STEPS = 1000
_ITERATE_DIGITS = 15
_RESULTS = (
    *("map", "determinant", "fixed_points", "kth_iterate", "iteration_matrix", "eigenvalues", "rate"),
    *("best_step", "best_momentum", "iterates"),
)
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
    "heavy_ball": "The heavy-ball method",
    "trust_region": "The trust-region method",
    "conjugate_gradient": "The conjugate gradient method",
    "sgd": "Stochastic gradient descent",
} | {
    name: f"{name.capitalize()}'s method"
    for name in [
        "aitken",
        "brent",
        "broyden",
        "chebyshev",
        "halley",
        "jarratt",
        "king",
        "nesterov",
        "newton",
        "ostrowski",
        "steffensen",
        "traub",
    ]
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
        nests = Task.SOLVE in self.method.tasks and Rule(self.problem, self.method).is_nested
        if nests and not sizes.can_nest_linear_systems(self.problem):
            return "Written out for this problem, the map would be too long to read. A run takes its lines in turn."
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

    @property
    def _is_newton(self) -> bool:
        return type(self.method) is roots.Newton

    @functools.cached_property
    def determinant(self) -> sp.Expr | None:
        """For Newton's method, that of the Hessian or Jacobian. The step is undefined where it is zero."""
        return newton.determinant(self.problem) if self._is_newton and sizes.is_manageable(self.problem) else None

    @functools.cached_property
    def fixed_points(self) -> list[Any] | None:
        """For Newton's method, all the real points that it seeks, if they are few and were found exactly."""
        found = newton_points.fixed_points(self.problem) if self._is_newton else None
        return None if found is None else [self.problem.shaped(sp.ImmutableMatrix(point)) for point in found]

    @functools.cached_property
    def _findings(self) -> quadratics.Findings:
        method, form = self.method, self._form
        if not isinstance(method, Formula):
            return quadratics.Findings()
        rule, bowl = Rule(self.problem, method), quadratics.Bowl.of(self.problem)
        if isinstance(method, first_order.Momentum):
            return momentum.analysis(rule, method, bowl)
        if bowl is None or method.memory or isinstance(form, str) or not formulas.is_explicit(form):
            return quadratics.Findings()
        analyse = quadratics.zig_zag if isinstance(method, first_order.SteepestDescent) else quadratics.fixed_step
        return analyse(rule.notation, method, form, bowl, self.starts[0] if self.starts else None)

    @property
    def index(self) -> sp.Symbol:
        """The symbol that counts the steps in `kth_iterate`."""
        return Notation(self.problem).index_symbol

    @property
    def kth_iterate(self) -> Any:
        """On a quadratic, the iterate as a formula in `index`, where there is one."""
        return self._findings.kth_iterate

    @property
    def iteration_matrix(self) -> Any:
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
        problem, method = self.problem, self.method
        rule = Rule(problem, method) if isinstance(method, Formula) else None
        notation = Notation(problem) if rule is None else rule.notation
        blocks: list[Block] = [
            Paragraph(
                _opening(problem), " a formula in ", writing.listed(problem.variables), " that is too long to print."
            )
        ]
        if writing.is_printable(problem.statement.expressions):
            blocks = [Paragraph(_opening(problem)), *writing.statement(problem)]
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
        blocks: list[Block] = []
        if Task.SOLVE in method.tasks and rule.orders and not (self._is_newton and problem.has_objective):
            blocks += formulas.purpose(notation)
        if sizes.is_manageable(problem):
            blocks += formulas.derivatives(notation, rule.orders, rule.uses_residuals)
        if self._is_newton:
            blocks += [Heading("The step"), *newton.motivation(notation)]
        elif isinstance(method, first_order.SteepestDescent | first_order.ConjugateGradient):
            blocks += [Heading("The step"), *quadratics.exact_line_search(method, notation)]
        blocks.append(Paragraph("Solving for the step gives the rule" if self._is_newton else "The rule is"))
        blocks += formulas.general_rule(rule)
        if isinstance(form, str):
            blocks.append(Paragraph(form))
        else:
            blocks += self._on_this_problem(rule, method, form)
        if self._findings.blocks:
            blocks += [Heading("Convergence"), *self._findings.blocks]
        return blocks

    def _on_this_problem(self, rule: Rule, method: Formula, form: symbolic.ClosedForm) -> list[Block]:
        notation, following = rule.notation, form.following[0]
        blocks = newton.inverse(notation, self.determinant) if self._is_newton else []
        if formulas.is_explicit(form):
            blocks += formulas.applied_rule(rule, method, form)
        if isinstance(method, roots.FixedPoint):
            return [*blocks, *formulas.contraction(self.problem, notation)]
        blocks += formulas.the_map(notation, form)
        if self._is_newton:
            blocks += [
                Heading("Where the step is undefined"),
                *newton_points.undefined(notation, self.determinant, following),
            ]
            blocks.append(Heading("Fixed points"))
            blocks += newton_points.fixed(notation, method.options["step"], self.determinant, following)
        return blocks

    def to_dict(self) -> dict[str, Any]:
        method = self.method
        lines = Rule(self.problem, method).general() if isinstance(method, Formula) else []
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "method": method.name,
            "options": {name: str(value) for name, value in method.options.items() if value is not None},
            "rule": [f"{plain(line.name)} = {plain(line.term)}" for line in lines],
            "intermediates": {name: _text(value) for name, value in self.intermediates.items()},
            **{name: _text(getattr(self, name)) for name in _RESULTS},
            "status": self.status and str(self.status),
        }


def _opening(problem: Problem) -> str:
    if problem.task is Task.SOLVE:
        return "We seek a solution of"
    return "We seek a minimum of" if problem.has_objective else "We seek a fixed point of"


def _text(value: Any) -> Any:
    if isinstance(value, sp.Tuple | list):
        return list(map(_text, value))
    if isinstance(value, sp.MatrixBase):
        return as_text(value) if value.cols == 1 else rows_as_text(value)
    return None if value is None else values.as_text(value) if value.is_number else plain(value)
