"""`guarantee`: where Newton's method surely converges, and the theorem for the ball around a minimum."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp
from flint import fmpq

from symopt import display
from symopt.algebra.domain import declared
from symopt.arithmetic import Digits, balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.document import Block, Equation, Math, Paragraph, Term, Tex, related
from symopt.errors import SymoptError
from symopt.methods.catalog import Newton
from symopt.problems import Objective, Problem, Task
from symopt.problems.base import require_square
from symopt.problems.kinds import posed_as
from symopt.problems.notation import Notation
from symopt.reading import read_point
from symopt.solving import Run
from symopt.theory.proofs import rounding, simple_root
from symopt.theory.proofs.curvature import ThirdDerivatives, least_eigenvalue
from symopt.theory.proofs.curve import read_interval
from symopt.theory.proofs.newton_factor import factor_norm
from symopt.theory.proofs.newton_roots import Kantorovich, RadiusOfConvergence, about_root, from_start
from symopt.theory.proofs.rounding import shown_above
from symopt.theory.proofs.theorem import (
    NEXT_ERROR,
    Column,
    Hypothesis,
    Theorem,
    clear_iterates,
    error_columns,
    require_history,
)
from symopt.verification import Kind
from symopt.verification.enclosure import NoEnclosure, constant
from symopt.verification.hessian import kind_of
from symopt.verification.krawczyk import NoProof, SmoothSystem, has_declared_signs

_MAX_VARIABLES, _MAX_EQUATIONS = 100, 30
_SAME_START = -48
"""log₂ of how far rounding to float64 may move a start, relative to it."""
_DIGITS = 60
_SPARE_BITS = 256
_MU, _M = Tex(r"\mu", "μ"), sp.Symbol("M")
_SQUARED_ERROR = Tex("e_{k}^{2}", "eₖ²")
_NO_RADIUS = fmpq(0)


def guarantee(
    objective: object,
    minimum: object = None,
    *,
    root: object = None,
    x0: object = None,
    interval: object = None,
    run: Run | None = None,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> Guarantee | RadiusOfConvergence | Kantorovich:
    """A proof that Newton's method converges: within a radius of a minimum or a root, or from one start.

    Args:
        objective: an objective or equations. A bare formula is an objective, but for `root`, `x0` or `interval`.
        minimum, root: the solution, exact or approximate.
        x0: a start, for Kantorovich's theorem, which needs no solution.
        interval: where the Lipschitz constants about a root are taken: a pair, or one for each variable. Left out, it
            is the ball that gives the largest radius.
        run: one of Newton's method, whose errors are set beside their bounds. It may also be the only argument.
        constraints, bounds: refused, since the theorems are for a problem with none.
    """
    if isinstance(objective, Run):
        run = objective
        objective = run.problem
    if sum(point is not None for point in (minimum, root, x0)) > 1 or (x0 is not None and interval is not None):
        raise SymoptError("Give either the solution, for a radius about it, or x0 alone, for Kantorovich's theorem.")
    is_for_root = any(value is not None for value in (root, x0, interval))
    name, solution = ("minimum", minimum) if root is None else ("root", root)
    if isinstance(solution, Run):
        solution, run = None, solution
    usual = Task.SOLVE if is_for_root or (isinstance(run, Run) and run.problem.task is Task.SOLVE) else Task.MINIMIZE
    problem = posed_as(objective, None, tuple(Task), usual, variables, params, constraints, bounds)
    problem.require_unconstrained("guarantee")
    if problem.is_map:
        raise SymoptError("guarantee is for an objective or for equations. For a fixed point there is banach.")
    require_square(problem)
    is_for_root |= not problem.has_objective
    if len(problem.variables) > (most := _MAX_EQUATIONS if is_for_root else _MAX_VARIABLES):
        raise SymoptError(f"guarantee bounds every derivative of the Jacobian, and is limited to {most} variables.")
    if run is not None:
        _check_run(require_history(run, "guarantee"), problem, is_for_root)
    # ‖I − H‖ is as small as the error, and so needs the minimum to twice the run's digits.
    arithmetic = Digits(max(_DIGITS, 2 * (run.accuracy.finer.digits or 0)) if run else _DIGITS)
    name, solution = (name, solution) if x0 is None else ("start", x0)
    given = () if solution is None else read_point(solution, problem.variables, name, warn=False)
    if any(map(constants.is_complex, given)) or Model.of(problem).is_complex or (run and run.arithmetic.is_complex):
        raise SymoptError("A minimum is a real point." if not is_for_root else "These theorems are for real problems.")
    if given:
        start = constants.convert_point(given, arithmetic, name)
    elif run is not None and run.accuracy.limit is not None:
        start = run.accuracy.limit.point
    else:
        noun = "root" if is_for_root else "minimum"
        raise SymoptError(f"Pass the {noun}, exactly or roughly, or a run that converges to it; or a start x0=.")
    with balls.precision(arithmetic.bits + _SPARE_BITS):
        if x0 is not None:
            if run and balls.magnitude(run.accuracy.points[0] - start) > max(0, balls.magnitude(start)) + _SAME_START:
                raise SymoptError("The run has another start than x0.")
            return from_start(problem, given, run)
        if isinstance(problem, Objective) and not is_for_root:
            return _applied(problem, given, start, arithmetic, run)
        return about_root(problem, given, start, _read_region(interval, len(start)), arithmetic, run)


def _read_region(interval: object, size: int) -> list[tuple[sp.Expr, sp.Expr]] | None:
    if interval is None:
        return None
    if isinstance(interval, list | tuple) and all(isinstance(side, list | tuple) for side in interval):
        sides = list(map(read_interval, interval))
    else:
        sides = [read_interval(interval)] * size
    if len(sides) != size or any(end.is_infinite for side in sides for end in side):
        raise SymoptError(f"interval is one pair of finite ends, or a pair for each of the {size} variables.")
    return sides


def _check_run(run: Run, problem: Problem, needs_full_steps: bool) -> None:
    if not isinstance(run.method, Newton):
        raise SymoptError(f'The theorem is about Newton\'s method, not {run.method.name}. Run with method="newton".')
    if run.method.options.get("line_search"):
        raise SymoptError("The theorem is about Newton's method with a fixed step, not with a line search.")
    if needs_full_steps and run.method.is_linear:
        raise SymoptError("The theorem is about Newton's method with full steps. Leave out step=.")
    own = run.problem
    own.require_unconstrained("guarantee")
    same_names = dict(zip(own.variables, problem.variables, strict=False))
    formulas = [[p.expr] if isinstance(p, Objective) else list(p.formulas) for p in (own, problem)]
    is_alike = (
        own.has_objective == problem.has_objective and [f.xreplace(same_names) for f in formulas[0]] == formulas[1]
    )
    if not is_alike or len(own.variables) != len(problem.variables):
        raise SymoptError("The run is one of another problem.")


def _applied(
    problem: Objective, given: tuple[sp.Expr, ...], start: Balls, arithmetic: Digits, run: Run | None
) -> Guarantee:
    model = Model.of(problem)
    if (limit := simple_root.limit_near(model, start, arithmetic)) is None:
        finding = ("The gradient does not vanish at or near ", simple_root.shown(start), ".")
        return Guarantee(problem, [Hypothesis("stationary", False, finding)])
    point = limit.point
    if not has_declared_signs(problem.variables, zip(point, point, strict=True)):
        finding = ("The stationary point ", simple_root.shown(point), " does not have the sign that was declared.")
        return Guarantee(problem, [Hypothesis("stationary", False, finding)])
    try:
        equations = SmoothSystem(model)
        equations.jacobian([balls.widened(entry, balls.power_of_two(limit.scale - arithmetic.bits)) for entry in point])
    except NoProof as reason:
        return Guarantee(problem, [Hypothesis("smooth", None, (str(reason),))], point)
    name = "second derivative" if len(point) == 1 else "Hessian"
    try:
        box = simple_root.enclosed(equations, point)
    except NoProof:
        flaw = "zero" if len(point) == 1 else "singular"
        finding = (f"The {name} at ", simple_root.shown(point), f" is {flaw}, or too nearly so to tell.")
        return Guarantee(problem, [Hypothesis("positive_definite", False, finding)], point)
    exact = simple_root.exact_point(problem, box, given)
    where = simple_root.stated(box, exact)
    hypotheses = [Hypothesis("stationary", True, ("The gradient vanishes at ", where, "."))]
    hessian = equations.jacobian(box)
    kind = kind_of(hessian)
    closed_form = (
        None if exact is None else problem.residual_jacobian.xreplace(dict(zip(problem.variables, exact, strict=True)))
    )
    mu = least_eigenvalue(hessian, closed_form) if kind is Kind.MINIMUM else None
    if mu is None:
        is_refuted = kind in (Kind.MAXIMUM, Kind.SADDLE)
        outcome = (
            f"is not positive{' definite' * (len(point) > 1)}: the point is a {kind}."
            if is_refuted
            else "is too nearly singular."
        )
        failure = Hypothesis("positive_definite", False if is_refuted else None, (f"The {name} there {outcome}",))
        return Guarantee(problem, [*hypotheses, failure], point)
    least = "is at least" if len(point) == 1 else "has no eigenvalue below"
    hypotheses.append(Hypothesis("positive_definite", True, (f"The {name} there {least} ", _named(_MU, mu), ".")))
    radius, lipschitz, hypothesis = _lipschitz(problem, box, mu)
    columns = _columns(run, equations, point, mu, lipschitz, radius) if run and lipschitz is not None else []
    step = run.method.options["step"] if run else sp.S.One
    return Guarantee(problem, [*hypotheses, hypothesis], point, mu, lipschitz, radius, columns, step).beside(run)


def _lipschitz(problem: Objective, box: list[Ball], mu: fmpq) -> tuple[fmpq | None, fmpq | None, Hypothesis]:
    """The radius, which is `None` if there is no limit to it, M, and the finding."""
    if problem.is_quadratic and not problem.conditions and not declared(problem.variables):
        return None, fmpq(0), Hypothesis("lipschitz", True, ("The Hessian is constant, so ", _named(_M, fmpq(0)), "."))
    try:
        found = ThirdDerivatives(problem, box).widest_ball(mu)
        reason = "The third derivatives could not be bounded near the minimum."
    except (NoEnclosure, SymoptError) as failure:
        found, reason = None, str(failure)
    if found is None:
        return fmpq(0), None, Hypothesis("lipschitz", None, (reason,))
    radius, bound = found
    finding = ("Within ", display.spelled(radius), " of it the third derivative is bounded by ", _named(_M, bound))
    return radius, bound, Hypothesis("lipschitz", True, (*finding, "."))


def _columns(
    run: Run, equations: SmoothSystem, solution: Balls, mu: fmpq, M: fmpq, radius: fmpq | None
) -> list[Column]:
    points, errors = clear_iterates(run, solution)
    step = constant(run.method.options["step"])
    factors = [abs(1 - step) + step * (M / mu) * e if radius is None or e <= radius else None for e in errors]
    bounds = [None, *(None if factor is None else factor * e for factor, e in zip(factors, errors, strict=True))]
    norms = [factor_norm(equations, x, solution, step) for x in points]
    damped = "\\eta " if run.method.is_linear else ""
    header = Tex(rf"\Vert I - {damped}H_{{k}}\Vert", f"‖I - {'η' * bool(damped)}Hₖ‖")
    return [
        *error_columns(errors, bounds[:-1]),
        Column.of("contraction", header, norms),
        Column.of("contraction_bound", "bound", factors, "contraction"),
    ]


def _named(symbol: Math, value: fmpq) -> Tex:
    return related(symbol, display.spelled(value))


class Guarantee(Theorem):
    """∇²f(x*) ≽ μI, and the Hessian is M-Lipschitz within `radius` ≤ μ/(2M) of x*. There eₖ₊₁ ≤ (M/μ)eₖ².

    The three are floats, rounded to the safe side. Where a hypothesis fails, the radius is 0 and `reason` says which.
    """

    title = "Local convergence of Newton's method"

    def __init__(
        self,
        problem: Objective,
        hypotheses: Sequence[Hypothesis],
        point: Balls | None = None,
        mu: fmpq | None = None,
        lipschitz: fmpq | None = None,
        radius: fmpq | None = _NO_RADIUS,
        columns: Sequence[Column] = (),
        step: sp.Expr = sp.S.One,
    ) -> None:
        super().__init__(problem, hypotheses, columns)
        self._mu, self._lipschitz, self._radius, self._step = mu, lipschitz, radius, step
        self.mu = None if mu is None else rounding.float_below(mu)
        self.M = None if lipschitz is None else rounding.float_above(lipschitz)
        self.radius = math.inf if radius is None else rounding.float_below(radius)
        self.minimum = simple_root.in_floats(problem, point)

    def statement(self) -> list[Block]:
        curvature = Tex(r"\nabla^2 f(x^{*}) \succeq \mu I", "∇²f(x*) ≽ μI")
        if len(self.problem.variables) == 1:
            curvature = Tex(r"f''(x^{*}) \ge \mu", "f''(x*) ≥ μ")
        reach = Tex(r"r \le \mu/(2M)", "r ≤ μ/(2M)")
        error = Tex(r"e_{k} = \Vert x_{k} - x^{*}\Vert", "eₖ = ‖xₖ - x*‖")
        theorem = Notation(self.problem).page(
            """Theorem. Let $#1$ be a stationary point with $#2$ for some $μ > 0$, and let the Hessian have the
            Lipschitz constant $M$ within a distance $#3$ of it. Then Newton's iterates stay in that ball once they are
            in it, and their errors $#4$ obey""",
            *(simple_root.SOLUTION, curvature, reach, error),
        )
        return [*theorem, Equation(NEXT_ERROR, Term.of(_M) / _MU * _SQUARED_ERROR, relation="≤")]

    def conclusion(self) -> list[Block]:
        assert self._mu is not None and self._lipschitz is not None
        blocks: list[Block] = [Paragraph("So one full step reaches the minimum from any start.")]
        if self._radius is not None:
            ratio = shown_above(self._lipschitz / self._mu)
            blocks = [
                Paragraph(
                    "So convergence is quadratic from any start within ", _named(sp.Symbol("r"), self._radius), ", with"
                ),
                Equation(NEXT_ERROR, Term.of(ratio) * _SQUARED_ERROR, relation="≤"),
            ]
        return blocks + (self._about_the_table() if self.columns else [])

    def _about_the_table(self) -> list[Block]:
        mean = Tex(
            r"\left[\nabla^2 f(x_{k})\right]^{-1} \int_0^1 \nabla^2 f(x^{*} + \lambda (x_{k} - x^{*}))\,d\lambda",
            "[∇²f(xₖ)]⁻¹ ∫₀¹ ∇²f(x* + λ(xₖ - x*)) dλ",
        )
        factor = Tex(r"I - \eta H_{k}", "I - ηHₖ")
        bound = Tex(r"|1 - \eta| + \eta (M/\mu) e_{k}", "|1 - η| + η(M/μ)eₖ")
        if self._step == 1:
            factor, bound = Tex("I - H_{k}", "I - Hₖ"), Tex(r"(M/\mu) e_{k}", "(M/μ)eₖ")
        damping = [" with ", Tex(r"\eta = #1", "η = #1", (self._step,))] * (self._step != 1)
        inside = next((row["step"] for row in self.rows if row["contraction_bound"] is not None), None)
        entry = "No iterate listed is in the ball." if inside is None else f"The run is in the ball at step {inside}."
        return [
            Paragraph("A step", *damping, " multiplies the error vector by ", factor, ", where"),
            Equation(Tex("H_{k}", "Hₖ"), mean),
            Paragraph("In the ball the norm of that factor is at most ", bound, ". ", entry),
        ]

    def figures(self) -> dict[str, object]:
        return {
            "minimum": decimals.decimal_text(self.minimum),
            "mu": rounding.text_of(self._mu),
            "M": rounding.text_of(self._lipschitz),
            "radius": "inf" if self._radius is None else rounding.text_of(self._radius),
        }
