"""`guarantee`: the ball around a minimum in which Newton's method surely converges quadratically."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import arb, fmpq

from symopt import display
from symopt.algebra.domain import declared
from symopt.algebra.expressions import size
from symopt.arithmetic import Digits, balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.document import Block, Equation, Math, Paragraph, Term, Tex, related
from symopt.errors import SymoptError
from symopt.methods.catalog import Newton
from symopt.problems import Objective, Problem, writing
from symopt.reading import read_point
from symopt.solving import Run
from symopt.theory.proofs import rounding
from symopt.theory.proofs.curvature import ThirdDerivatives, least_eigenvalue
from symopt.theory.proofs.newton_factor import factor_norm
from symopt.theory.proofs.theorem import ERROR, Column, Hypothesis, Theorem, clear_iterates, require_history
from symopt.verification import Kind, Locator
from symopt.verification.enclosure import NoEnclosure, constant
from symopt.verification.exact_points import simple_points
from symopt.verification.hessian import kind_of
from symopt.verification.krawczyk import Krawczyk, NoProof, SmoothSystem, has_declared_signs

_MAX_VARIABLES = 100
_MAX_EXACT_VARIABLES = 10
_MAX_EXACT_SIZE = 300
_DIGITS = 60
_SPARE_BITS = 256
_SHORT_DIGITS = 12
_NEAR = math.log2(0.1)
"""A point given as the minimum may be this far from it, relative to its size or to 1."""
_MINIMUM = Tex("x^{*}", "x*")
_MU, _M = Tex(r"\mu", "μ"), sp.Symbol("M")
_SQUARED_ERROR = Tex("e_{k}^{2}", "eₖ²")
_POSITIVE = Tex(r"\mu > 0", "μ > 0")
_NO_RADIUS = fmpq(0)


def guarantee(
    objective: Any, minimum: Any = None, *, run: Run | None = None, variables: Any = None, params: Any = None
) -> Guarantee:
    """A rigorous μ and M at a minimum, and the radius within which Newton's method converges quadratically.

    `minimum` is exact or approximate. With a `run` of Newton's method, which may also stand alone as the only
    argument, each step's error and ‖I − ηHₖ‖ are set beside their bounds.
    """
    if isinstance(objective, Run):
        objective, run = objective.problem, objective
    if isinstance(minimum, Run):
        minimum, run = None, minimum
    if isinstance(objective, Problem) and not isinstance(objective, Objective):
        raise SymoptError("guarantee is for an objective and its minimum. For a fixed point there is banach.")
    problem = Objective.of(objective, variables, params)
    if len(problem.variables) > _MAX_VARIABLES:
        raise SymoptError(f"guarantee bounds every third derivative, and is limited to {_MAX_VARIABLES} variables.")
    if run is not None:
        _check_run(require_history(run, "guarantee"), problem)
    given: tuple[sp.Expr, ...] = ()
    # ‖I − H‖ is as small as the error, and so needs the minimum to twice the run's digits.
    arithmetic = Digits(max(_DIGITS, 2 * (run.accuracy.finer.digits or 0)) if run else _DIGITS)
    if minimum is not None:
        given = read_point(minimum, problem.variables, "minimum", warn=False)
        if any(map(constants.is_complex, given)):
            raise SymoptError("A minimum is a real point.")
        start = constants.convert_point(given, arithmetic, "minimum")
    elif run is not None and run.accuracy.limit is not None:
        start = run.accuracy.limit.point
    else:
        raise SymoptError("Pass the minimum, exactly or roughly, or a run that converges to it.")
    with balls.precision(arithmetic.bits + _SPARE_BITS):
        return _applied(problem, given, start, arithmetic, run)


def _check_run(run: Run, problem: Objective) -> None:
    if not isinstance(run.method, Newton):
        raise SymoptError(f'The theorem is about Newton\'s method, not {run.method.name}. Run with method="newton".')
    if run.method.options.get("line_search"):
        raise SymoptError("The theorem is about Newton's method with a fixed step, not with a line search.")
    own = run.problem
    same_names = dict(zip(own.variables, problem.variables, strict=False))
    is_alike = isinstance(own, Objective) and own.expr.xreplace(same_names) == problem.expr
    if not is_alike or len(own.variables) != len(problem.variables):
        raise SymoptError("The run is one of another problem.")


def _applied(
    problem: Objective, given: tuple[sp.Expr, ...], start: Balls, arithmetic: Digits, run: Run | None
) -> Guarantee:
    model = Model.of(problem)
    limit = Locator(model, arithmetic).limit_near(start, precise=True)
    if limit is None or balls.magnitude(limit.point - start) > max(0.0, limit.scale) + _NEAR:
        finding = ("The gradient does not vanish at or near ", _shown(start), ".")
        return Guarantee(problem, [Hypothesis("stationary", False, finding)])
    point = limit.point
    if not has_declared_signs(problem.variables, zip(point, point, strict=True)):
        finding = ("The stationary point ", _shown(point), " does not have the sign that was declared.")
        return Guarantee(problem, [Hypothesis("stationary", False, finding)])
    try:
        equations = SmoothSystem(model)
        equations.jacobian([balls.widened(entry, balls.power_of_two(limit.scale - arithmetic.bits)) for entry in point])
    except NoProof as reason:
        return Guarantee(problem, [Hypothesis("smooth", None, (str(reason),))], point)
    name = "second derivative" if len(point) == 1 else "Hessian"
    try:
        box = _enclosed(equations, point)
    except NoProof:
        flaw = "zero" if len(point) == 1 else "singular"
        finding = (f"The {name} at ", _shown(point), f" is {flaw}, or too nearly so to tell.")
        return Guarantee(problem, [Hypothesis("positive_definite", False, finding)], point)
    exact = _exact_point(problem, box, given)
    where = _related("≈", _shown(box)) if exact is None else _related("=", writing.point(exact))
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


def _enclosed(equations: SmoothSystem, point: Balls) -> list[Ball]:
    """Balls that hold the stationary point, which are exact where that is a short binary number."""
    short = [arb(rounding.value_of(decimals.numeral(entry, _SHORT_DIGITS))) for entry in point]
    is_exact = all(entry.is_exact() for entry in short) and all(r.is_zero() for r in equations.residual(short))
    test = Krawczyk(equations, center := short if is_exact else list(point))
    box = [balls.widened(entry, test.reach) for entry in center]
    test.contraction(box)
    return box


def _exact_point(problem: Objective, box: list[Ball], given: tuple[sp.Expr, ...]) -> Sequence[sp.Expr] | None:
    """The stationary point in the box in closed form, if it is the one given or a simple one."""
    if len(box) > _MAX_EXACT_VARIABLES or size(problem.expr) > _MAX_EXACT_SIZE:
        return None
    for point in (given, [next(simple_points(entry.lower(), entry.upper()), None) for entry in box]):
        if point and None not in point and all(map(arb.contains, box, map(constant, point))):
            values = dict(zip(problem.variables, point, strict=True))
            if all(entry == 0 for entry in problem.residual.xreplace(values)):
                return point
    return None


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
    finding = (
        "Within ",
        display.spelled(radius),
        " of it the third derivative is bounded by ",
        _named(_M, bound),
        ".",
    )
    return radius, bound, Hypothesis("lipschitz", True, finding)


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
        Column.of("error", ERROR, errors),
        Column.of("error_bound", "bound", bounds[:-1], "error"),
        Column.of("contraction", header, norms),
        Column.of("contraction_bound", "bound", factors, "contraction"),
    ]


def _shown(point: Sequence[Ball] | Balls) -> Math:
    return writing.point([decimals.shown(entry.mid(), _SHORT_DIGITS) for entry in point])


def _related(sign: str, point: Math) -> Tex:
    return related(_MINIMUM, point, is_exact=sign == "=")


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
        self.minimum: Any = None if point is None else float(point[0]) if problem.is_scalar else point.astype(float)

    def statement(self) -> list[Block]:
        curvature = Tex(r"\nabla^2 f(x^{*}) \succeq \mu I", "∇²f(x*) ≽ μI")
        if len(self.problem.variables) == 1:
            curvature = Tex(r"f''(x^{*}) \ge \mu", "f''(x*) ≥ μ")
        reach = Tex(r"r \le \mu/(2M)", "r ≤ μ/(2M)")
        error = Tex(r"e_{k} = \Vert x_{k} - x^{*}\Vert", "eₖ = ‖xₖ - x*‖")
        return [
            Paragraph(
                *("Theorem. Let ", _MINIMUM, " be a stationary point with ", curvature, " for some ", _POSITIVE, ", "),
                *("and let the Hessian have the Lipschitz constant ", _M, " within a distance ", reach, " of it. "),
                *("Then Newton's iterates stay in that ball once they are in it, and their errors ", error, " obey"),
            ),
            Equation(Tex("e_{k+1}", "eₖ₊₁"), Term.of(_M) / _MU * _SQUARED_ERROR, relation="≤"),
        ]

    def conclusion(self) -> list[Block]:
        if self._mu is None or self._lipschitz is None:
            return [Paragraph("The theorem gives no guarantee here.")]
        blocks: list[Block] = [Paragraph("So one full step reaches the minimum from any start.")]
        if self._radius is not None:
            ratio = display.spelled(display.rounded_up(self._lipschitz / self._mu))
            blocks = [
                Paragraph(
                    "So convergence is quadratic from any start within ", _named(sp.Symbol("r"), self._radius), ", with"
                ),
                Equation(Tex("e_{k+1}", "eₖ₊₁"), Term.of(ratio) * _SQUARED_ERROR, relation="≤"),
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

    def figures(self) -> dict[str, Any]:
        return {
            "minimum": decimals.decimal_text(self.minimum),
            "mu": rounding.text_of(self._mu),
            "M": rounding.text_of(self._lipschitz),
            "radius": "inf" if self._radius is None else rounding.text_of(self._radius),
        }
