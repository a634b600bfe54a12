"""What is known in closed form on a quadratic: the exact line search, the k-th iterate, and the rate."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from symopt.algebra.constants import DIGITS
from symopt.algebra.signs import ZERO
from symopt.derivations import sizes
from symopt.derivations.findings import Findings
from symopt.derivations.forms import neat
from symopt.display import Value
from symopt.document import Block, Equation, Inline, Math, Paragraph, Term, related
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.linalg.forms.entries import is_zero, whole_multiple
from symopt.methods import Formula, quadratics
from symopt.methods.catalog import GradientDescent
from symopt.methods.symbolic import ClosedForm, solution
from symopt.problems import Objective, Problem, calculus, writing
from symopt.problems.notation import Notation, entries
from symopt.theory.stationary import values
from symopt.theory.stationary.place import Point
from symopt.theory.stationary.region import Region

_LARGEST_SYMBOLIC_HESSIAN = 40
_LONGEST_CONSTANT = 10
_LONGEST_START = 30

Modes = dict[sp.Expr, sp.ImmutableMatrix]
"""For each eigenvalue of the iteration matrix, the part of the first error along its eigenvectors."""


@dataclass(frozen=True)
class Bowl:
    """A quadratic whose Hessian is positive definite, or may be for suitable values of its symbols."""

    problem: Objective
    hessian: sp.ImmutableMatrix
    minimum: sp.ImmutableMatrix
    is_assumed: bool
    bounds: tuple[sp.Expr, sp.Expr] | None
    """The least and the greatest eigenvalue, as `Float`s where they are rounded."""

    @staticmethod
    def of(problem: Problem) -> Bowl | None:
        if not (isinstance(problem, Objective) and sizes.is_manageable(problem) and problem.is_quadratic):
            return None
        hessian = problem.residual_jacobian
        if not all(entry.is_Rational for entry in hessian) and sizes.extent(hessian) > _LARGEST_SYMBOLIC_HESSIAN:
            return None
        kind = definiteness_kind(hessian)
        if kind not in (DefinitenessKind.POSITIVE_DEFINITE, DefinitenessKind.CONDITIONAL):
            return None
        try:
            minimum = solution(hessian, -problem.residual.xreplace(dict.fromkeys(problem.variables, sp.S.Zero)))
        except ZeroDivisionError:
            return None
        if not isinstance(minimum, sp.MatrixBase) or _is_outside(Region(problem, None), tuple(minimum)):
            return None
        bounds = quadratics.curvature_bounds(problem)
        if bounds is not None and (hessian.rows > 8 or quadratics.short_eigenvalues(hessian) is None):
            bounds = (sp.Float(bounds[0], DIGITS), sp.Float(bounds[1], DIGITS)) if bounds[0] else None
        return Bowl(problem, hessian, minimum, kind is DefinitenessKind.CONDITIONAL, bounds)

    @property
    def best_rate(self) -> sp.Expr | None:
        """(M − m)/(M + m): that of the best fixed step, and the worst of steepest descent."""
        return self.bounds and neat((self.bounds[1] - self.bounds[0]) / sum(self.bounds))

    def introduction(self, write: Notation) -> list[Block]:
        definite = "positive" if write.is_scalar else "positive definite"
        opening = (
            "Assume that it is {}. The minimum is then at " if self.is_assumed else "which is {}. The minimum is at "
        )
        blocks: list[Block] = [
            Paragraph("The objective is quadratic, with the constant Hessian"),
            Equation(write("S"), writing.bare(self.hessian)),
            Paragraph(opening.format(definite), related(write("@x*"), writing.point(list(self.minimum))), "."),
        ]
        if self.bounds is None:
            return blocks + write.page("Let $m$ and $M$ be its least and greatest eigenvalues.")
        least, greatest = (values.stated(write(name), [bound]) for name, bound in zip("mM", self.bounds, strict=True))
        subject = write.say("The least and greatest eigenvalues of $S$ are ")
        return [*blocks, Paragraph(*subject, least, " and ", greatest, ".")]


def _is_outside(region: Region, point: Point) -> bool:
    """A point on the edge is not, since iterates may tend to it from within."""
    return any(not region.signs_at(c.expression, point) & (c.allowed | ZERO) for c in region.domain)


def domain_proviso(problem: Problem) -> str:
    """What a claim about every start needs."""
    return " That holds for as long as the iterates stay in the domain." * bool(Region(problem, None).domain)


def equals(name: Math, formula: Value, value: sp.Expr | None) -> Equation:
    """A formula in m and M, followed by its value where that is a number."""
    if value is None or not value.is_number:
        return Equation(name, formula)
    if not value.has(sp.Float) and sizes.extent(value) <= _LONGEST_CONSTANT:
        return Equation(name, formula, value)
    return Equation(related(name, formula), values.shown(value.evalf(DIGITS)), relation="≈")


def exact_line_search(write: Notation) -> list[Block]:
    """Why the length of an exact search is what the rule says."""
    assumed = "Assume that $@dᵀ S @d > 0$. " * bool(write.problem.statement.symbols)
    return write.page(
        f"""With the constant Hessian $S$ and the gradient $@gₖ = ∇f(@xₖ)$, the objective along a direction $@d$ is
        $$φ(α) = f(@xₖ + α @d) = f(@xₖ) + α @gₖᵀ @d + ½ α² @dᵀ S @d$$
        {assumed}Its minimum is where $φ'(α) = 0$, at the length $$α = −{{@gₖᵀ @d}}/{{@dᵀ S @d}}$$"""
    )


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """SymPy would take (1/2)ᵏ to 2⁻ᵏ, and split the sign off a negative base."""
    return sp.S.One if base == 1 else sp.Pow(base, exponent, evaluate=False)


def _modes(matrix: sp.MatrixBase, error: sp.MatrixBase) -> Modes | None:
    """`None` unless the matrix has short real eigenvalues, and the error is a sum of eigenvectors."""
    is_small = all(entry.is_Rational for entry in matrix) or sizes.extent(matrix) <= sizes.SHORT
    eigenvalues = quadratics.short_eigenvalues(matrix) if is_small else None
    if not eigenvalues or any(value.has(sp.I) or not value.is_rational_function() for value in eigenvalues):
        return None
    eigenvalues, modes = list(dict.fromkeys(map(neat, eigenvalues))), {}
    for value in eigenvalues:
        part = sp.Matrix([e if neat(b) == value else 0 for b, e in zip(matrix.diagonal(), error, strict=True)])
        if not matrix.is_diagonal():
            part = error
            for other in (other for other in eigenvalues if other != value):
                part = ((matrix * part - other * part) / (value - other)).applyfunc(neat)
            if sizes.extent(part) > sizes.SHORT or not all(map(is_zero, matrix * part - value * part)):
                return None
        modes[value] = sp.ImmutableMatrix(part)
    return modes


def _kth_iterate(write: Notation, bowl: Bowl, modes: Modes, findings: Findings, opening: list[Inline]) -> None:
    index, minimum = write.index_symbol, bowl.minimum
    modes = {value: part for value, part in modes.items() if not part.is_zero_matrix}
    iterate = sum((part * value**index for value, part in modes.items()), minimum)
    if sizes.extent(iterate) > sizes.READABLE:
        return
    findings.kth_iterate = bowl.problem.shaped(sp.ImmutableMatrix(iterate))
    terms = [Term.of(writing.bare(minimum))] * (not minimum.is_zero_matrix or not modes)
    for value, part in modes.items():
        power = Term.of(value) ** index
        terms.append(power * part if not write.is_scalar else power if part[0] == 1 else Term.of(part[0]) * power)
    shown: Math = sum(terms[1:], terms[0])
    rows = [[(part[row], value) for value, part in modes.items() if part[row]] for row in range(minimum.rows)]
    if minimum.is_zero_matrix and not write.is_scalar and all(len(row) == 1 for row in rows):
        factors = ([weight] * (weight != 1) + [_power(value, index)] for ((weight, value),) in rows)
        shown = sp.ImmutableMatrix([sp.Mul(*pair, evaluate=False) for pair in factors])
    findings.blocks += [Paragraph(*opening), Equation(write.iterate(), shown)]


def _start(write: Notation, start: Point) -> Inline:
    return related(write.at_step(0).iterate(), writing.point(start))


def fixed_step(write: Notation, method: Formula, form: ClosedForm, bowl: Bowl, start: Point | None) -> Findings:
    """For any formula whose map is affine and keeps the minimum fixed."""
    problem, following = bowl.problem, sp.ImmutableMatrix(entries(form.following[0]))
    if any(calculus.degree(entry, problem.variables) > 1 for entry in following):
        return Findings()
    at_minimum = following.xreplace(dict(zip(problem.variables, bowl.minimum, strict=True)))
    matrix = problem.differentiate(following)
    if matrix.is_zero_matrix or not all(map(is_zero, at_minimum - bowl.minimum)):
        return Findings()
    findings = Findings(bowl.introduction(write), iteration_matrix=problem.shaped(matrix))
    findings.blocks += [
        Paragraph(
            "The map is affine, so each step multiplies the error by the same "
            + ("number:" if write.is_scalar else "matrix:")
        ),
        Equation(write("@xₖ − @x*"), write("Bᵏ (@x₀ − @x*)")),
        Equation(write("B"), writing.bare(matrix)),
    ]
    start = start or problem.variables
    found = _modes(matrix, sp.ImmutableMatrix(start) - bowl.minimum)
    if found is not None:
        findings.eigenvalues = list(found)
        how = "" if write.is_scalar else " splitting the error along the eigenvectors gives"
        opening: list[Inline] = ["From ", _start(write, start), "," + how]
        _kth_iterate(write, bowl, found, findings, opening)
        findings.rate = neat(sp.Max(*map(abs, findings.eigenvalues)))
    is_descent = isinstance(method, GradientDescent) and method.preconditioner is None
    if is_descent and bowl.bounds and findings.rate is None and not matrix.free_symbols:
        findings.rate = neat(sp.Max(*(abs(1 - method.options["step"] * bound) for bound in bowl.bounds)))
    if findings.rate is not None:
        verdict = [". The iteration converges from every start exactly if it is below 1."]
        if findings.rate.is_number:
            verdict = [
                ". The iteration converges from every start."
                if findings.rate < 1
                else ". It is not below 1, so from most starts the iteration does not converge."
            ]
        verdict.append(domain_proviso(problem))
        findings.blocks.append(
            Paragraph("The rate is the spectral radius, ", values.stated(write("ρ(B)"), [findings.rate]), *verdict)
        )
    if is_descent:
        _best_fixed_step(write, bowl, findings)
    return findings


def _best_fixed_step(write: Notation, bowl: Bowl, findings: Findings) -> None:
    findings.best_step = bowl.bounds and neat(2 / sum(bowl.bounds))
    findings.blocks += [
        *write.page(
            """With a step $η$, each eigenvalue $λ$ of $S$ gives the factor $1 − η λ$. So the method converges for
            $0 < η < 2/M$, and fastest where the factors of $m$ and $M$ are opposite:"""
        ),
        equals(write("η*"), 2 / Term.of(write("m + M")), findings.best_step),
        equals(write("ρ*"), Term.of(write("M − m")) / write("M + m"), bowl.best_rate),
    ]


def zig_zag(write: Notation, method: Formula, form: ClosedForm, bowl: Bowl, start: Point | None) -> Findings:
    """Steepest descent. In two variables every second error points the same way."""
    if write.is_scalar:
        return Findings()
    findings = Findings(bowl.introduction(write))
    preconditioner = method.options["preconditioner"]
    if preconditioner is None:
        findings.rate = bowl.best_rate
        findings.blocks += [
            *write.page("By Kantorovich's inequality, each step multiplies $f − f(@x*)$ by at most $ρ²$, where"),
            equals(write("ρ"), Term.of(write("M − m")) / write("M + m"), findings.rate),
        ]
    opening: list[Inline] = ["From "]
    if start is None and preconditioner is None:
        start, opening = _worst_start(bowl), ["Some starts reach this bound. From "]
    if start is None or len(start) != 2 or "s" not in form.steps or sizes.extent(sp.Tuple(*start)) > _LONGEST_START:
        return findings
    variables = bowl.problem.variables

    def at(formula: Value, point: Value) -> Value:
        return sp.ImmutableMatrix(entries(formula)).xreplace(dict(zip(variables, point, strict=True))).applyfunc(neat)

    second = at(form.following[0], start)
    lengths = [at(form.steps["s"], point)[0] for point in (start, second)]
    if lengths[0].has(sp.nan, sp.zoo) or sizes.extent(second) > sizes.SHORT:
        return findings
    errors = [(sp.ImmutableMatrix(point) - bowl.minimum).applyfunc(neat) for point in (start, second)]
    before, after = ((error.T * bowl.hessian * error)[0] for error in errors)
    factor, index = neat(after / before), write.index_symbol
    direction = bowl.hessian if preconditioner is None else solution(preconditioner, bowl.hessian)
    if factor == 0:
        findings.blocks.append(Paragraph("From ", _start(write, start), ", the first step reaches the minimum."))
        return findings
    is_steady = is_zero(lengths[0] - lengths[1])
    found = _modes((sp.eye(2) - lengths[0] * direction).applyfunc(neat), errors[0]) if is_steady else None
    opening.append(_start(write, start))
    if found is not None:
        length = related(write("sₖ"), lengths[0])
        opening += [", every step has the same length ", length, ", and the iterates zig-zag:"]
        _kth_iterate(write, bowl, found, findings, opening)
    else:
        pairs = _power(factor, sp.floor(index / 2))
        parity = sp.Mod(index, 2)
        findings.kth_iterate = sp.ImmutableMatrix(
            bowl.minimum + (errors[0] * (1 - parity) + errors[1] * parity) * pairs
        )
        shrunk = Term.of(factor) ** index
        findings.blocks += [
            Paragraph(
                *opening,
                ", the iterates zig-zag. Successive gradients are orthogonal"
                + " in the preconditioner's metric" * (preconditioner is not None)
                + ", so in two variables every second error has the same direction:",
            ),
            *(
                Equation(write.at_index(f"2{write.index}{shift}").iterate(), Term.of(write("@x*")) + shrunk * error)
                for shift, error in zip(("", "+1"), errors, strict=True)
            ),
        ]
    findings.blocks.append(Equation(write("f(@xₖ) − f(@x*)"), Term.of(factor) ** index * write("f(@x₀) − f(@x*)")))
    return findings


def _worst_start(bowl: Bowl) -> Point | None:
    """The start whose gradient has equal parts along both eigenvectors."""
    hessian = bowl.hessian
    if hessian.rows != 2 or (is_zero(hessian[0, 0] - hessian[1, 1]) and hessian.is_diagonal()):
        return None
    if hessian.is_diagonal():
        offset = whole_multiple(sp.Matrix([hessian[1, 1], hessian[0, 0]]))
    elif bowl.bounds is not None and all(bound.is_Rational for bound in bowl.bounds):
        least, greatest = bowl.bounds
        a, b = hessian[0, 1], least - hessian[0, 0]
        offset = whole_multiple(greatest * sp.Matrix([a, b]) + least * sp.Matrix([-b, a]))
    else:
        return None
    return tuple(bowl.minimum + offset)
