"""`linear_guarantee`: the rates of gradient descent and damped Newton when μI ≼ ∇²f ≼ LI everywhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.document import Block, Equation, Inline, Math, Paragraph, Term, Tex
from symopt.errors import SymoptError
from symopt.methods import quadratics
from symopt.methods.catalog import GradientDescent, Newton
from symopt.problems import Objective
from symopt.problems.notation import Notation
from symopt.reading import read_number
from symopt.rendering import plain
from symopt.solving import Run
from symopt.storage import stored
from symopt.theory.proofs.rounding import shown_above
from symopt.theory.proofs.theorem import (
    ERROR,
    NEXT_ERROR,
    Column,
    Hypothesis,
    Theorem,
    clear_iterates,
    error_columns,
    require_history,
)
from symopt.verification.system import DENSE_LIMIT, System

_MAX_CHECKED = 200
_TOLERANCE = 1e-10
_SPARE_BITS = 128
_GAP = Tex("f(x_{k}) - f^{*}", "f(xₖ) - f*")
_NEXT_GAP = Tex("f(x_{k+1}) - f^{*}", "f(xₖ₊₁) - f*")
_SANDWICH = Tex(r"\mu e_{k}^{2}/2 \le f(x_{k}) - f^{*} \le L e_{k}^{2}/2", "μeₖ²/2 ≤ f(xₖ) - f* ≤ Leₖ²/2")
_FROM_THE_START = Tex(r"\sqrt{L/\mu}\,(1 - \eta\mu/L)^{k/2}\, e_{0}", "√(L/μ) (1 - ημ/L)^(k/2) e₀")


@stored
@dataclass(frozen=True)
class _Rule:
    """What the theorem says of one method."""

    name: str
    condition: Tex
    is_short_enough: bool
    error_factor: Tex
    rate: sp.Expr
    gap_factor: Tex
    gap_rate: sp.Expr
    spread: sp.Expr | None = None
    """L/μ, where `rate` does not bound a single step's distance and that is bounded through f − f* instead."""


def _rule(run: Run, mu: sp.Expr, L: sp.Expr) -> _Rule:
    step = run.method.options["step"]
    if isinstance(run.method, Newton):
        factor, rate = Tex(r"1 - \eta\mu/L", "1 - ημ/L"), 1 - step * mu / L
        condition = Tex(r"\eta \le \mu/L", "η ≤ μ/L")
        spread = L / mu if len(run.problem.variables) > 1 else None
        return _Rule("damped Newton", condition, bool(step <= mu / L), factor, rate, factor, rate, spread)
    return _Rule(
        "gradient descent",
        Tex(r"\eta < 2/L", "η < 2/L"),
        bool(step < 2 / L),
        Tex(r"\max(|1 - \eta\mu|, |1 - \eta L|)", "max(|1 - ημ|, |1 - ηL|)"),
        max(abs(1 - step * mu), abs(1 - step * L)),
        Tex(r"1 - \eta\mu(2 - \eta L)", "1 - ημ(2 - ηL)"),
        1 - step * mu * (2 - step * L),
    )


def linear_guarantee(run: Run, mu: object = None, L: object = None) -> LinearGuarantee:
    """A run of gradient descent with a fixed step, or of damped Newton, beside its linear bounds.

    `mu` and `L` bound the Hessian's eigenvalues everywhere. They are taken on trust, but checked at the iterates.
    For a quadratic they may be left out.
    """
    run = require_history(run, "linear_guarantee")
    problem, method = run.problem, run.method
    problem.require_unconstrained("linear_guarantee")
    if not isinstance(problem, Objective) or not isinstance(method, Newton | GradientDescent):
        raise SymoptError('These bounds are for minimize with method="newton" or "gradient_descent", and a step=.')
    if method.options.get("preconditioner") is not None:
        raise SymoptError("These bounds are for gradient descent without a preconditioner.")
    if method.options.get("line_search"):
        raise SymoptError("These bounds are for a fixed step, not for a line search.")
    least, greatest = _curvatures(problem, mu, L)
    step = method.options["step"]
    if not least.is_positive:
        finding = ("The Hessian is not positive definite.",)
        return LinearGuarantee(run, [Hypothesis("curvature", False, finding)], _rule(run, least, sp.S.One))
    rule = _rule(run, least, greatest)
    system, limit = run.accuracy.locator.system, run.accuracy.limit
    with balls.precision(2 * run.accuracy.finer.bits + _SPARE_BITS):
        verb = " satisfies " if rule.is_short_enough else " does not satisfy "
        hypotheses = [
            _curvature(system, run.accuracy.points, least, greatest, problem.is_quadratic),
            Hypothesis(
                "step", rule.is_short_enough, ("The step ", _named(r"\eta", "η", step), verb, rule.condition, ".")
            ),
        ]
        columns = [] if limit is None else _columns(run, system, limit.point, rule)
    return LinearGuarantee(run, hypotheses, rule, columns, (least, greatest)).beside(run)


def _curvatures(problem: Objective, mu: object, L: object) -> tuple[sp.Expr, sp.Expr]:
    given = [None if value is None else read_number(value, name, warn=False) for name, value in (("mu", mu), ("L", L))]
    if any(value is not None and not value.is_positive for value in given):
        raise SymoptError("mu and L must be positive.")
    own = (None in given and problem.is_quadratic and quadratics.curvature_bounds(problem)) or (None, None)
    least, greatest = (derived if value is None else value for value, derived in zip(given, own, strict=True))
    if least is None or greatest is None:
        raise SymoptError("Pass mu= and L=, bounds on the Hessian's eigenvalues. Only a quadratic can do without.")
    if least > greatest:
        raise SymoptError(f"mu = {plain(least)} must not exceed L = {plain(greatest)}.")
    return least, greatest


def _named(latex: str, text: str, value: sp.Expr) -> Tex:
    return Tex(f"{latex} = #1", f"{text} = #1", (value,))


def _curvature(system: System, points: Sequence[Balls], mu: sp.Expr, L: sp.Expr, is_constant: bool) -> Hypothesis:
    given: tuple[Inline, ...] = (_named(r"\mu", "μ", mu), " and ", _named("L", "L", L))
    if len(points[0]) > DENSE_LIMIT:
        return Hypothesis("curvature", True, ("The bounds ", *given, " are taken as given."))
    count = 1 if is_constant else max(2, _MAX_CHECKED // (1 + len(points[0]) // 10))
    slack = _TOLERANCE * float(L)
    for step in sorted({*range(min(len(points), count)), len(points) - 1}):
        try:
            hessian = system.dense(system.linearize(points[step])[1]).astype(float)
        except ArithmeticError:
            return Hypothesis("curvature", False, (f"At step {step} the objective has no Hessian.",))
        values = np.linalg.eigvalsh(hessian) if np.isfinite(hessian).all() else [np.inf]
        if outside := [float(value) for value in values if not float(mu) - slack <= value <= float(L) + slack]:
            finding = (f"At step {step} the Hessian has the eigenvalue ", decimals.shown(outside[0], 6))
            return Hypothesis("curvature", False, (*finding, ", which is not between ", *given, "."))
    if is_constant:
        return Hypothesis("curvature", True, ("The Hessian is constant, and the bounds ", *given, " hold."))
    checked = "the iterates" if len(points) <= count else f"the first {count} iterates and the last"
    return Hypothesis("curvature", True, ("The bounds ", *given, f" hold at {checked}, and are assumed elsewhere."))


def _columns(run: Run, system: System, solution: Balls, rule: _Rule) -> list[Column]:
    points, errors = clear_iterates(run, solution)
    (lowest,) = system.evaluate(solution, "value")
    gaps = [system.evaluate(point, "value")[0] - lowest for point in points]

    def bounds(values: list[Ball], rate: sp.Expr) -> list[Ball | None]:
        factor = constants.enclosure(rate)()
        return [None, *(value * factor if rule.is_short_enough else None for value in values[:-1])]

    error_bounds = bounds(errors, rule.rate)
    if rule.spread is not None and rule.is_short_enough:
        spread, factor = constants.enclosure(rule.spread)(), constants.enclosure(rule.gap_rate)()
        error_bounds[1:] = [(spread * factor**k).sqrt() * errors[0] for k in range(1, len(errors))]
    return [
        *error_columns(errors, error_bounds),
        Column.of("gap", _GAP, gaps),
        Column.of("gap_bound", "bound", bounds(gaps, rule.gap_rate), "gap"),
    ]


class LinearGuarantee(Theorem):
    """`rate` bounds the ratio of successive errors, and `gap_rate` that of f − f*. Both need it to hold.

    Damped Newton in several variables has no `rate`: a single step may lead away from the minimum.
    """

    title = "Linear convergence"

    def __init__(
        self,
        run: Run,
        hypotheses: Sequence[Hypothesis],
        rule: _Rule,
        columns: Sequence[Column] = (),
        curvatures: tuple[sp.Expr, sp.Expr] | None = None,
    ) -> None:
        super().__init__(run.problem, hypotheses, columns)
        self._rule = rule
        self.mu = None if curvatures is None else float(curvatures[0])
        self.L = None if curvatures is None else float(curvatures[1])
        self.rate = float(rule.rate) if self.holds and rule.spread is None else None
        self.gap_rate = float(rule.gap_rate) if self.holds else None

    def statement(self) -> list[Block]:
        rule = self._rule
        bounds = Tex(r"\mu I \preceq \nabla^2 f \preceq L I", "μI ≼ ∇²f ≼ LI")
        theorem = f"Theorem. If $#1$ everywhere with $μ > 0$, then {rule.name} with a step $#2$ obeys"
        blocks = Notation(self.problem).page(theorem, bounds, rule.condition)
        blocks.append(Equation(_NEXT_GAP, Term.of(rule.gap_factor) * _GAP, relation="≤"))
        errors = Equation(NEXT_ERROR, Term.of(rule.error_factor) * ERROR, relation="≤")
        if rule.spread is None:
            return [*blocks, Paragraph("and, for the distance ", ERROR, " from the minimum,"), errors]
        return [
            *blocks,
            Paragraph("With ", ERROR, " the distance from the minimum, ", _SANDWICH, ", so"),
            Equation(ERROR, _FROM_THE_START, relation="≤"),
            Paragraph(
                "In one variable the distance itself shrinks by the factor ",
                rule.error_factor,
                " at each step. In several it need not: a single step may even lead away from the minimum.",
            ),
        ]

    def conclusion(self) -> list[Block]:
        parts: list[Inline] = ["So each step multiplies ", _GAP, " by at most ", _factor(self._rule.gap_rate)]
        if self._rule.spread is None:
            parts += [", and the error by at most ", _factor(self._rule.rate)]
        return [Paragraph(*parts, ".")]

    def figures(self) -> dict[str, object]:
        return {name: decimals.decimal_text(getattr(self, name)) for name in ("mu", "L", "rate", "gap_rate")}


def _factor(rate: sp.Expr) -> Math:
    if rate.is_Rational and rate.q < 10_000:
        return rate
    with balls.precision(_SPARE_BITS):
        return shown_above(constants.enclosure(rate)(), 10)
