"""A momentum method along one eigenvector of a quadratic, where it is a 2×2 matrix."""

from __future__ import annotations

import sympy as sp

from symopt.algebra.tidy import tidy
from symopt.derivations.forms import neat
from symopt.derivations.quadratics import Bowl, Findings, equals
from symopt.document import Block, Equation, Inline, Math, Paragraph, Term, Tex, related
from symopt.methods import symbolic
from symopt.methods.catalog import Momentum
from symopt.methods.rule import Rule
from symopt.problems import Objective
from symopt.problems.notation import Notation
from symopt.theory.stationary import values

CURVATURE, STEP, MOMENTUM = sp.symbols("lambda eta beta")
_LEAST, _GREATEST = sp.symbols("m M", positive=True)


def iteration_matrix(method: Momentum) -> sp.ImmutableMatrix:
    """The method's own formula on λx²/2, with the iterate paired with the memory of the same index."""
    parabola = Objective(CURVATURE * sp.Symbol("x") ** 2 / 2, variables="x")
    form = symbolic.closed_form(parabola, method.with_options(step=STEP, momentum=MOMENTUM))
    matrix = sp.Matrix(form.following).jacobian(form.state)
    if method.memory[0] in form.steps:
        pairing = sp.Matrix([form.state[0], form.following[1]]).jacobian(form.state)
        matrix = pairing * matrix * pairing.inv()
    return sp.ImmutableMatrix(matrix.applyfunc(lambda entry: tidy(sp.cancel(entry))))


def _radius(trace: sp.Expr, determinant: sp.Expr) -> sp.Expr:
    """The larger modulus of the roots of μ² − trace·μ + determinant."""
    discriminant = (trace**2 - 4 * determinant).evalf(60, maxn=400)
    if discriminant < 1e-50:
        return neat(sp.sqrt(neat(determinant)))
    return neat((abs(neat(trace)) + sp.sqrt(neat(trace**2 - 4 * determinant))) / 2)


def analysis(rule: Rule, method: Momentum, bowl: Bowl | None) -> Findings:
    """Without a quadratic, this is the behaviour close to a minimum."""
    write, matrix = rule.notation, iteration_matrix(method)
    trace, determinant = tidy(matrix.trace()), neat(sp.factor(matrix.det()))
    root = sp.sqrt(trace**2 - 4 * determinant)
    findings = Findings(iteration_matrix=matrix, eigenvalues=[(trace + root) / 2, (trace - root) / 2])
    memory = write.indexed(method.memory[0])
    variables = symbolic.Symbolic(write.problem).variables
    old, new = (
        _pair(write.indexed("c", shift, is_vector=False), write.indexed("d", shift, is_vector=False))
        for shift in (0, 1)
    )
    is_a_point = method.initial_state(symbolic.Symbolic(write.problem), variables)[1] == variables
    second = Term.of(memory) - write("@x*") if is_a_point else memory
    findings.blocks += (
        bowl.introduction(write)
        if bowl is not None
        else [
            Paragraph(
                "Close to a minimum ",
                write("@x*"),
                ", the objective is nearly a quadratic. Suppose that its Hessian there, ",
                write("S"),
                ", has its eigenvalues between ",
                write("m > 0"),
                " and ",
                write("M"),
                ".",
            )
        ]
    )
    mu, plus_minus = (
        sp.Symbol("mu"),
        Tex(r"#1 \pm \sqrt{#2}", "#1 ± sqrt(#2)", (trace, Term.of(trace) ** 2 - Term.of(4) * determinant)),
    )
    findings.blocks += [
        Paragraph(
            *("Let ", write("cₖ"), " and ", write("dₖ"), " be the components of ", write("@xₖ − @x*"), " and ", second),
            *(
                " along an eigenvector of ",
                write("S"),
                " with eigenvalue ",
                CURVATURE,
                ". With step ",
                STEP,
                " and momentum ",
                MOMENTUM,
                ", the rule becomes",
            ),
        ),
        Equation(new, Term.of(write("R")) * old),
        Equation(write("R"), matrix),
        Paragraph("Its eigenvalues solve ", related(Term.of(mu) ** 2 - Term.of(trace) * mu + determinant, 0), ":"),
        Equation(mu, Term.of(plus_minus) / 2),
    ]
    _best_parameters(write, method, trace, None if bowl is None else bowl.bounds, findings)
    if bowl is not None and bowl.bounds is not None:
        _own_rate(write, method, (trace, determinant), bowl.bounds, findings)
    return findings


def _pair(above: Math, below: Math) -> Tex:
    return Tex(r"\begin{bmatrix} #1 \\ #2 \end{bmatrix}", "(#1, #2)", (above, below))


def _best_parameters(
    write: Notation,
    method: Momentum,
    trace: sp.Expr,
    bounds: tuple[sp.Expr, sp.Expr] | None,
    findings: Findings,
) -> None:
    step, momentum = method.best(_LEAST, _GREATEST)
    # At λ = m the two eigenvalues coincide, so each is half the trace.
    rate = trace.xreplace({CURVATURE: _LEAST, STEP: step, MOMENTUM: momentum}) / 2
    roots = {bound: sp.Dummy(positive=True) for bound in (_LEAST, _GREATEST)}
    rate = sp.factor(rate.xreplace({bound: root**2 for bound, root in roots.items()}))
    rate = rate.xreplace({root: sp.sqrt(bound) for bound, root in roots.items()})
    rate = sp.expand(sp.numer(rate)) / sp.denom(rate)
    if bounds is None and method.m is not None and method.M is not None:
        bounds = method.m, method.M
    known = dict(zip((_LEAST, _GREATEST), bounds or (), strict=False))
    findings.best_step, findings.best_momentum, findings.rate = (
        neat(value.xreplace(known)) for value in (step, momentum, rate)
    )
    aim: list[Inline] = ["The largest ", Tex(r"|\mu|", "|mu|"), " for ", write("m ≤ λ ≤ M"), " is the rate. "]
    aim += write.say(method.why_best)
    findings.blocks += [
        Paragraph(*aim),
        equals(write("η*"), step, findings.best_step),
        equals(write("β*"), momentum, findings.best_momentum),
        Paragraph("In the long run, the error then shrinks at each step by the factor"),
        equals(write("ρ*"), rate, findings.rate),
    ]


def _own_rate(
    write: Notation,
    method: Momentum,
    invariants: tuple[sp.Expr, sp.Expr],
    bounds: tuple[sp.Expr, sp.Expr],
    findings: Findings,
) -> None:
    """Trace and determinant are affine in λ, so the radius is largest at an end of the spectrum."""
    chosen = {STEP: method.step, MOMENTUM: method.momentum}
    if not all(value.is_number for value in (*chosen.values(), *bounds)):
        return
    best = zip(chosen.values(), (findings.best_step, findings.best_momentum), strict=True)
    if all(abs((own - ideal).evalf(30)) <= 1e-25 * own for own, ideal in best):
        return
    radii = [_radius(*(entry.xreplace(chosen | {CURVATURE: bound}) for entry in invariants)) for bound in bounds]
    findings.rate = max(radii, key=lambda radius: radius.evalf(30))
    verdict = "." if findings.rate.evalf(30) < 1 else ", so from most starts the iteration does not converge."
    blocks: list[Block] = [
        Paragraph("With the parameters used here, the rate is ", values.stated(write("ρ"), [findings.rate]), verdict)
    ]
    findings.blocks += blocks
