"""A momentum method along one eigenvector of a quadratic, where it is a 2×2 matrix."""

from __future__ import annotations

import sympy as sp

from symopt.algebra.constants import is_zero
from symopt.algebra.tidy import tidy
from symopt.derivations.findings import Findings
from symopt.derivations.forms import neat
from symopt.derivations.quadratics import Bowl, equals
from symopt.document import Block, Equation, Inline, Math, Paragraph, Term, Tex, related
from symopt.methods import symbolic
from symopt.methods.catalog import Momentum
from symopt.methods.rule import Rule
from symopt.problems import Objective
from symopt.problems.notation import Notation
from symopt.theory.convergence.quadratic_rate import QuadraticRate
from symopt.theory.stationary import values

CURVATURE, STEP, MOMENTUM = sp.symbols("lambda eta beta")
_LEAST, _GREATEST = sp.symbols("m M", positive=True)
_NEAR_A_MINIMUM = """Close to a minimum $@x*$, the objective is nearly a quadratic. Suppose that its Hessian there, $S$,
    has its eigenvalues between $m > 0$ and $M$."""


def iteration_matrix(method: Momentum) -> sp.ImmutableMatrix:
    """The method's own formula on λx²/2, with the iterate paired with the memory of the same index."""
    parabola = Objective(CURVATURE * sp.Symbol("x") ** 2 / 2, variables="x")
    form = symbolic.closed_form(parabola, method.with_options(step=STEP, momentum=MOMENTUM))
    matrix = sp.Matrix(form.following).jacobian(form.state)
    if method.memory[0] in form.steps:
        pairing = sp.Matrix([form.state[0], form.following[1]]).jacobian(form.state)
        matrix = pairing * matrix * pairing.inv()
    return sp.ImmutableMatrix(matrix.applyfunc(lambda entry: tidy(sp.cancel(entry))))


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
    findings.blocks += write.page(_NEAR_A_MINIMUM) if bowl is None else bowl.introduction(write)
    mu = sp.Symbol("mu")
    plus_minus = Tex(r"#1 \pm \sqrt{#2}", "#1 ± sqrt(#2)", (trace, Term.of(trace) ** 2 - Term.of(4) * determinant))
    findings.blocks += [
        *write.page(
            """Let $cₖ$ and $dₖ$ be the components of $@xₖ − @x*$ and $#1$ along an eigenvector of $S$ with eigenvalue
            $#2$. With step $#3$ and momentum $#4$, the rule becomes""",
            *(second, CURVATURE, STEP, MOMENTUM),
        ),
        Equation(new, Term.of(write("R")) * old),
        Equation(write("R"), matrix),
        Paragraph("Its eigenvalues solve ", related(Term.of(mu) ** 2 - Term.of(trace) * mu + determinant, 0), ":"),
        Equation(mu, Term.of(plus_minus) / 2),
    ]
    bounds = (bowl and bowl.bounds) or (None if method.m is None or method.M is None else (method.m, method.M))
    _best_parameters(write, method, trace, bounds, findings)
    if not _has_best_parameters(method, findings):
        chosen = {STEP: method.step, MOMENTUM: method.momentum}
        linear = bounds and QuadraticRate(CURVATURE, trace.xreplace(chosen), -determinant.xreplace(chosen), bounds)
        findings.rate = linear and linear.rate
        findings.blocks += _own_rate(write, findings.rate)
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


def _has_best_parameters(method: Momentum, findings: Findings) -> bool:
    """Parameters that are both left open count as the best."""
    if method.step.is_Symbol and method.momentum.is_Symbol and method.step != method.momentum:
        return True
    # Rounded eigenvalues give best parameters that agree with the method's only to their digits.
    pairs = ((method.step, findings.best_step), (method.momentum, findings.best_momentum))
    return all(
        abs((own - best).evalf(30)) <= 1e-25 * own if (own - best).is_number and own.is_number else is_zero(own - best)
        for own, best in pairs
    )


def _own_rate(write: Notation, rate: sp.Expr | None) -> list[Block]:
    if rate is None or not rate.is_number:
        return []
    verdict = "." if rate.evalf(30) < 1 else ", so from most starts the iteration does not converge."
    return [Paragraph("With the parameters used here, the rate is ", values.stated(write("ρ"), [rate]), verdict)]
