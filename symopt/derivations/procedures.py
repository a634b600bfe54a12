"""The rules of the methods that decide as they run, in words and formulas."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import sympy as sp

from symopt.compiler.model import Model
from symopt.derivations import formulas, models, sizes
from symopt.document import Block, Equation, Inline, Paragraph, Term, Tex, related
from symopt.methods import Method
from symopt.problems import Task, writing
from symopt.problems.notation import Notation, joined


def procedure(method: Method, notation: Notation) -> list[Block]:
    describe, orders = _PROCEDURES.get(method.name, (_from_docstring, [0]))
    blocks = describe(method, notation)
    if not sizes.is_manageable(notation.problem):
        return blocks
    uses_residuals = notation.problem.has_residuals and not orders
    if not orders and not uses_residuals:
        orders = [0, 1]
    return [*formulas.derivatives(notation, orders, uses_residuals), *blocks]


def _from_docstring(method: Method, write: Notation) -> list[Block]:
    paragraphs = [" ".join(part.split()) for part in (inspect.getdoc(type(method)) or "").split("\n\n")]
    blocks: list[Block] = [Paragraph(text.replace("`", "")) for text in paragraphs if type(method).__doc__]
    values = [related(sp.Symbol(name), v) for name, v in method.options.items() if isinstance(v, sp.Basic)]
    if values:
        blocks.append(Paragraph("Its options are ", *joined(values), "."))
    return [*blocks, Paragraph("The method chooses its step as it runs, so it has no closed-form map.")]


def _settings(write: Notation, values: dict[str, Any]) -> Paragraph:
    given = [related(write(letter), value) for letter, value in values.items() if value is not None]
    return Paragraph("Here ", *joined(given), ".")


def _direction(method: Method, write: Notation) -> list[Block]:
    """The direction of steepest descent, preconditioned or not."""
    preconditioner = method.options["preconditioner"]
    sides: list[Any] = [write("−∇f(@xₖ)" if preconditioner is None else "−P⁻¹ ∇f(@xₖ)")]
    blocks: list[Block] = [Paragraph("Each step goes downhill, along"), Equation(write("@dₖ"), *sides)]
    if preconditioner is not None:
        blocks += [Paragraph("with"), Equation(write("P"), preconditioner)]
    return [*blocks, Equation(write("@xₖ₊₁"), write("@xₖ + τₖ @dₖ"))]


def _along_the_line(method: Method, write: Notation) -> list[Block]:
    """The objective along the gradient's line, as a function of the step length."""
    problem = write.problem
    if method.options["preconditioner"] is not None or not writing.is_brief(problem):
        return []
    length = models.fresh_symbols("tau", problem, 1)[0]
    moved = {x: x - length * g for x, g in zip(problem.variables, problem.residual, strict=True)}
    line = problem.formulas[0] if problem.task is Task.MINIMIZE else sp.Add(*(r**2 for r in problem.formulas))
    line = line.xreplace(moved)
    if sizes.extent(line) > sizes.SHORT:
        return []
    at = related(write.iterate(), writing.point(problem.variables))
    return [Paragraph("For this problem, at ", at, ","), Equation(write("f(@xₖ + #1 @dₖ)", length), line)]


def _armijo(write: Notation, first: str) -> list[Block]:
    trials = write(f"{first or 1}, {first}β, {first}β², …")
    return [
        Paragraph("The length ", write("τₖ"), " is the first of ", trials, " that meets Armijo's condition"),
        Equation(write("f(@xₖ + τ @dₖ)"), write("f(@xₖ) + γ τ ∇f(@xₖ)ᵀ @dₖ"), relation="≤"),
    ]


def _backtracking(method: Method, write: Notation) -> list[Block]:
    options = method.options
    blocks = [*_direction(method, write), *_armijo(write, "η")]
    blocks.append(_settings(write, {"η": options["step"], "β": options["shrink"], "γ": options["sufficient_decrease"]}))
    if options["step"] is None:
        first = " is twice the last length, and in the first step a power of two suited to the size of the start."
        blocks.append(Paragraph("The first trial ", write("η"), first))
    return [*blocks, *_along_the_line(method, write)]


def _exact_search(write: Notation) -> list[Block]:
    return [
        Paragraph(
            "The length ", write("τₖ"), " is a local minimizer of ", write("φ(τ) = f(@xₖ + τ @dₖ)"), ", so it solves"
        ),
        Equation(write("φ'(τ)"), write("∇f(@xₖ + τ @dₖ)ᵀ @dₖ"), 0),
        Paragraph("Since the objective is not a convex quadratic, this equation is solved numerically."),
    ]


def _searching_descent(method: Method, write: Notation) -> list[Block]:
    return [*_direction(method, write), *_exact_search(write), *_along_the_line(method, write)]


def _polak_ribiere(method: Method, write: Notation) -> list[Block]:
    weight = Term.of(write("@gₖ₊₁ᵀ (@gₖ₊₁ − @gₖ)")) / write("@gₖᵀ @gₖ")
    return [
        Paragraph("Write ", write("@gₖ = ∇f(@xₖ)"), ". Starting along ", write("@d₀ = −@g₀"), ", each step is"),
        Equation(write("@xₖ₊₁"), write("@xₖ + τₖ @dₖ")),
        *_exact_search(write),
        Paragraph("The next direction takes Polak and Ribière's weight:"),
        Equation(write("βₖ"), weight),
        Equation(write("@dₖ₊₁"), write("−@gₖ₊₁ + βₖ @dₖ")),
        Paragraph(
            "Where the weight is negative or the direction does not lead downhill, ", write("−@gₖ₊₁"), " is taken."
        ),
    ]


def _bfgs(method: Method, write: Notation) -> list[Block]:
    update = write("(I − ρₖ @sₖ @yₖᵀ) Hₖ (I − ρₖ @yₖ @sₖᵀ) + ρₖ @sₖ @sₖᵀ")
    first_scale = Term.of(write("@s₀ᵀ @y₀")) / write("@y₀ᵀ @y₀")
    return [
        Paragraph(
            "A matrix " if not write.is_scalar else "A number ", write("Hₖ"), " stands in for the inverse Hessian:"
        ),
        Equation(write("@dₖ"), write("−Hₖ ∇f(@xₖ)")),
        Equation(write("@xₖ₊₁"), write("@xₖ + τₖ @dₖ")),
        Paragraph("The length ", write("τₖ"), " meets the strong Wolfe conditions"),
        Equation(write("f(@xₖ + τ @dₖ)"), write("f(@xₖ) + c₁ τ ∇f(@xₖ)ᵀ @dₖ"), relation="≤"),
        Equation(write("|∇f(@xₖ + τ @dₖ)ᵀ @dₖ|"), write("c₂ |∇f(@xₖ)ᵀ @dₖ|"), relation="≤"),
        _settings(write, {"c₁": method.options["sufficient_decrease"], "c₂": method.options["curvature"]}),
        Paragraph(
            "With ",
            *joined([write("@sₖ = @xₖ₊₁ − @xₖ"), write("@yₖ = ∇f(@xₖ₊₁) − ∇f(@xₖ)"), write("ρₖ = 1/(@yₖᵀ @sₖ)")]),
            ", the update that meets the secant equation ",
            write("Hₖ₊₁ @yₖ = @sₖ"),
            " is",
        ),
        Equation(write("Hₖ₊₁"), Term.of(write("@sₖ")) / write("@yₖ") if write.is_scalar else update),
        Paragraph(
            "The first step goes against the gradient, and the first update starts from ",
            first_scale,
            " times the identity.",
        ),
    ]


def _stochastic(method: Method, write: Notation) -> list[Block]:
    problem, options = write.problem, method.options
    total = Tex(rf"\sum_{{i \in B_{{{write.index}}}}} #1", "Σ(#1, i ∈ #2)", (write("∇fᵢ(@xₖ)"), write("Bₖ")))
    length: Any = write("η") if options["decay"] == 0 else Term.of(write("η")) / write(f"1 + δ {write.index}")
    blocks: list[Block] = [
        Paragraph(
            "The objective is a sum of ",
            write("N"),
            " terms ",
            write("fᵢ"),
            ". Each step uses a batch ",
            write("Bₖ"),
            " of them:",
        ),
        Equation(write("@xₖ₊₁"), write("@xₖ") - Term.of(length) * (Term.of(write("N")) / write("|Bₖ|")) * total),
        Paragraph(
            f"In each epoch the terms are shuffled (seed {options['seed']}) and dealt into batches of "
            f"{options['batch_size']}."
        ),
    ]
    terms = None if problem.statement.symbols else Model.of(problem).terms
    step = None if str(options["step"]) == "eta" else options["step"]
    values = {"N": terms and len(terms), "η": step, "δ": options["decay"] or None}
    return [*blocks, _settings(write, values)] if any(values.values()) else blocks


def _globalized_newton(method: Method, write: Notation) -> list[Block]:
    options = method.options
    blocks: list[Block] = [
        Paragraph("Newton's direction ", write("@v"), " solves"),
        Equation(write("∇²f(@xₖ) @v"), write("−∇f(@xₖ)")),
        *models.newton_system(write, "v"),
        Paragraph("It is taken as ", write("@dₖ"), " if it exists and leads steeply enough downhill,"),
        Equation(write("−∇f(@xₖ)ᵀ @v"), write("min(α₁, α₂ ‖@v‖ᵖ) ‖@v‖²"), relation="≥"),
        Paragraph("and otherwise ", write("@dₖ = −∇f(@xₖ)"), ". Then ", write("@xₖ₊₁ = @xₖ + τₖ @dₖ"), "."),
        *_armijo(write, ""),
        _settings(
            write,
            {
                "β": options["beta"],
                "γ": options["gamma"],
                "α₁": options["alpha1"],
                "α₂": options["alpha2"],
                "p": options["p"],
            },
        ),
    ]
    unset = [write(letter) for letter, name in (("α₁", "alpha1"), ("α₂", "alpha2")) if options[name] is None]
    if unset:
        usual = Term.of(2) ** -20 * write("‖∇f(@x₀)‖") / write("max(1, ‖@x₀‖)")
        blocks.append(Paragraph("The scale of the problem sets ", *joined(unset), " to ", usual, "."))
    return blocks


def _cubic_newton(method: Method, write: Notation) -> list[Block]:
    weight = method.options["M"]
    blocks: list[Block] = [
        *models.taylor_model(write),
        Paragraph("The step ", write("@dₖ"), " is a global minimizer of the model with a cubic penalty,"),
        Equation(write("m(@d) + ⅙ M ‖@d‖³")),
        Paragraph("and ", write("@xₖ₊₁ = @xₖ + @dₖ"), ". Such a minimizer is characterized by"),
        *_shifted_system(write, write("λ = ½ M ‖@d‖")),
    ]
    if weight is not None:
        blocks.append(_settings(write, {"M": weight}))
    if weight is None or method.options["adaptive"]:
        rule = " is doubled until the penalized model is at least the objective at the new point"
        blocks.append(Paragraph("The weight ", write("M"), rule, ", and halved after each step."))
    return blocks


def _shifted_system(write: Notation, *conditions: Inline) -> list[Block]:
    shifted = "∇²f(@xₖ) + λ" + " I" * (not write.is_scalar)
    definite: list[Inline] = (
        [write(f"{shifted} ≥ 0")] if write.is_scalar else [write(shifted), " is positive semidefinite"]
    )
    return [
        Equation(write(f"({shifted}) @d"), write("−∇f(@xₖ)")),
        Paragraph("where ", *conditions, " and ", *definite, "."),
    ]


def _trust_region(method: Method, write: Notation) -> list[Block]:
    ratio = Term.of(write("f(@xₖ) − f(@xₖ + @dₖ)")) / write("m(0) − m(@dₖ)")
    blocks: list[Block] = [
        *models.taylor_model(write),
        Paragraph("The step ", write("@dₖ"), " minimizes the model subject to ", write("‖@d‖ ≤ Δₖ"), ", so that"),
        *_shifted_system(write, write("λ ≥ 0"), ", ", write("λ (Δₖ − ‖@d‖) = 0")),
        Paragraph("The actual decrease is then compared with the predicted one:"),
        Equation(write("ρₖ"), ratio),
        Paragraph(
            *("If ", write("ρₖ ≤ 1/4"), ", the radius becomes ", write("‖@dₖ‖/4"), ". If ", write("ρₖ > 3/4")),
            *(" and the step reached the boundary, the radius is doubled. The point ", write("@xₖ₊₁ = @xₖ + @dₖ")),
            *(" is accepted if ", write("ρₖ > #1", Term.of(10) ** -4), "; otherwise the step is tried again."),
        ),
    ]
    return [*blocks, _settings(write, {"Δ₀": method.options["radius"]})]


def _levenberg_marquardt(method: Method, write: Notation) -> list[Block]:
    residuals = Tex(r"\mathbf{r}", "r")
    normal = Tex(r"(J^{\mathsf{T}} J + \lambda D)\, #1", "(JᵀJ + λ D) #1", (write("@dₖ"),))
    return [
        Paragraph(
            "With ",
            residuals,
            " and ",
            write("J"),
            " taken at ",
            write("@xₖ"),
            ", the step solves the damped normal equations",
        ),
        Equation(normal, Tex(r"-J^{\mathsf{T}} \mathbf{r}", "-Jᵀr")),
        Paragraph(
            *("The diagonal matrix ", write("D"), " holds the largest values seen so far on the diagonal of "),
            *(Tex(r"J^{\mathsf{T}} J", "JᵀJ"), ". The damping ", write("λ"), " is multiplied by 4 until "),
            *(
                write("@xₖ₊₁ = @xₖ + @dₖ"),
                " lowers the objective. It is then divided by 8 if the decrease was more than ",
            ),
            "3/4 of the one that the linearized residuals predict, and doubled if it was less than 1/4.",
        ),
        _settings(write, {"λ₀": method.options["damping"]}),
    ]


def _bracket(write: Notation) -> list[Block]:
    at_a, at_b = write.residual(0, write("aₖ")), write.residual(0, write("bₖ"))
    return [
        *formulas.purpose(write),
        Paragraph(
            "The method keeps two points at which ",
            at_a,
            " and ",
            at_b,
            " have opposite signs. A continuous function has a zero between them.",
        ),
    ]


def _bisection(method: Method, write: Notation) -> list[Block]:
    return [
        *_bracket(write),
        Paragraph("The iterate is their midpoint,"),
        Equation(write("@xₖ"), Term.of(write("aₖ + bₖ")) / 2),
        Paragraph(
            "which replaces the end whose value has the same sign as ",
            write.residual(0, write("@xₖ")),
            ". The bracket halves at each step, so",
        ),
        Equation(
            write("|@xₖ − @x*|"), Term.of(write("|b₀ − a₀|")) / Term.of(2) ** write(f"{write.index} + 1"), relation="≤"
        ),
    ]


def _brent(method: Method, write: Notation) -> list[Block]:
    a, b, c = (Term.of(write(letter)) for letter in "abc")
    fa, fb, fc = (Term.of(write.residual(0, point)) for point in (a, b, c))
    lagrange = a * fb * fc / ((fa - fb) * (fa - fc)) + b * fa * fc / ((fb - fa) * (fb - fc))
    return [
        *_bracket(write),
        Paragraph(
            "Let ",
            b,
            " be the best point so far, ",
            a,
            " the one before it, and ",
            c,
            " the other end of the bracket. Inverse quadratic interpolation through them proposes",
        ),
        Equation(write("@xₖ₊₁"), lagrange + c * fa * fb / ((fc - fa) * (fc - fb))),
        Paragraph("If only two of the values differ, the secant takes its place:"),
        Equation(write("@xₖ₊₁"), b - fb * (b - a) / (fb - fa)),
        Paragraph(
            "The proposal is taken if it lies within three quarters of the way from ",
            b,
            " to ",
            c,
            " and the step is less than half the one before last. Otherwise the bracket is halved.",
        ),
    ]


def _broyden(method: Method, write: Notation) -> list[Block]:
    here, there = write.residual(0, write("@xₖ")), write.residual(0, write("@xₖ₊₁"))
    update = write("Bₖ") + Term.of(write("(@yₖ − Bₖ @sₖ) @sₖᵀ")) / write("@sₖᵀ @sₖ")
    return [
        *formulas.purpose(write),
        Paragraph("Starting from ", related(write("B₀"), write.residual(1, write("@x₀"))), ", each step solves"),
        Equation(write("Bₖ @sₖ"), -Term.of(here)),
        Equation(write("@xₖ₊₁"), write("@xₖ + @sₖ")),
        Paragraph(
            *(
                "With ",
                related(write("@yₖ"), Term.of(there) - here),
                ", the least change that meets the secant equation ",
            ),
            *(write("Bₖ₊₁ @sₖ = @yₖ"), " is"),
        ),
        Equation(write("Bₖ₊₁"), Term.of(write("@yₖ")) / write("@sₖ") if write.is_scalar else update),
    ]


def _default(method: Method, write: Notation) -> list[Block]:
    closing = Paragraph(
        "If that fails, other safeguarded strategies are tried from the same start. "
        "For a textbook method's derivation, name that method."
    )
    stepping = Paragraph("The step lowers this model within a radius that follows how well the model predicts.")
    if write.problem.task is Task.MINIMIZE:
        opening = Paragraph("The default method starts as a trust-region method.")
        return [opening, *models.taylor_model(write), stepping, closing]
    if write.problem.has_residuals:
        model = Tex(r"\Vert \mathbf{r}(#1) + J(#1)\, #2 \Vert^{2}", "‖r(#1) + J(#1) #2‖²", (write("@xₖ"), write("@d")))
        return [
            Paragraph("The default method starts as a trust-region method, on the linearized residuals:"),
            Equation(write("m(@d)"), model),
            stepping,
            closing,
        ]
    slope, here = Term.of(write.residual(1, write("@xₖ"))), write.residual(0, write("@xₖ"))
    return [
        *formulas.purpose(write),
        Paragraph("The default method starts with Newton's direction, which solves"),
        Equation(slope * write("@d"), -Term.of(here)),
        *models.newton_system(write, "d"),
        Paragraph(
            *(
                "Then ",
                write("@xₖ₊₁ = @xₖ + τ @d"),
                ", where ",
                write("τ"),
                " is the first of ",
                write("1, 1/2, 1/4, …"),
            ),
            *(" for which the next correction, with the same derivative, is shorter than ", write("(1 − τ/4) ‖@d‖")),
            ". From a bracket, Brent's method is used instead.",
        ),
        closing,
    ]


_PROCEDURES: dict[str, tuple[Callable[[Method, Notation], list[Block]], list[int]]] = {
    "auto": (_default, []),
    "bfgs": (_bfgs, [0]),
    "bisection": (_bisection, [0]),
    "brent": (_brent, [0]),
    "broyden": (_broyden, [0, 1]),
    "conjugate_gradient": (_polak_ribiere, [0]),
    "cubic_newton": (_cubic_newton, [0, 1]),
    "globalized_newton": (_globalized_newton, [0, 1]),
    "gradient_descent": (_backtracking, [0]),
    "levenberg_marquardt": (_levenberg_marquardt, []),
    "sgd": (_stochastic, [0]),
    "steepest_descent": (_searching_descent, [0]),
    "trust_region": (_trust_region, [0, 1]),
}
"""Each method's description and the derivatives that it needs. With none listed, the kind of problem decides."""
