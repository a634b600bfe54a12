"""The worked derivation of a method on an objective in matrix notation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.algebra.domain import domain_of
from symopt.algebra.signs import NOT_NEGATIVE, signs
from symopt.derivations.matrices import steps
from symopt.derivations.matrices.notation import statement_blocks, transposed
from symopt.document import Block, Document, Equation, Heading, Inline, Math, Paragraph, Presentable, Term, Tex
from symopt.linalg.calculus import matrix_gradient
from symopt.linalg.calculus.entrywise import Entrywise, Logistic, Named
from symopt.linalg.calculus.numeric_check import matrix_scalars
from symopt.linalg.calculus.products import Product
from symopt.methods import Method
from symopt.methods.catalog import GradientDescent, Newton
from symopt.methods.descent import Descent
from symopt.methods.line_search import PARABOLA
from symopt.problems import calculus
from symopt.problems.notation import joined
from symopt.rendering import plain
from symopt.theory.stationary.region import off_the_jumps

if TYPE_CHECKING:
    from symopt.derivations.matrices.objective import MatrixObjective


SINGULAR = "There is no step: the matrix that the method inverts was singular at every point tried."


class MatrixDerivation(Presentable):
    """`map` is the next iterate, and `intermediates` define the names in it. Each was checked on random numbers."""

    def __init__(self, problem: MatrixObjective, method: str | Method, options: dict[str, object]) -> None:
        self.problem, self.method = problem, steps.suited(problem, method, options)
        self.gradient = problem.gradient
        self._step = steps.step_of(problem, self.method)

    def __reduce__(self) -> tuple[object, ...]:
        return MatrixDerivation, (self.problem, self.method, {})

    @property
    def hessian(self) -> sp.MatrixExpr:
        return self.problem.hessian

    @property
    def solution(self) -> sp.MatrixExpr | None:
        """The stationary point, where the gradient is linear in the variable."""
        return None if self.problem.solution is None else self.problem.letters.named(self.problem.solution)

    @property
    def map(self) -> sp.MatrixExpr | sp.Tuple | None:
        letters = self.problem.letters
        following = [letters.with_sample_symbols(letters.named(entry)) for entry in self._step.following]
        return sp.Tuple(*following) if len(following) > 1 else next(iter(following), None)

    @property
    def _following(self) -> sp.Tuple:
        return sp.Tuple(*map(self.problem.letters.named, self._step.following))

    @property
    def intermediates(self) -> dict[str, sp.MatrixExpr]:
        return {
            part.name: part.definition for part in sp.ordered(sp.Tuple(self._following, self.gradient).atoms(Named))
        }

    def _at(self, latex: str, text: str) -> Tex:
        return Tex(latex + "(#1)", text + "(#1)", (sp.Symbol(self.problem.variable.name),))

    def _updates(self) -> list[Block]:
        letters, step = self.problem.letters, self._step
        if not step.following:
            return [Paragraph(SINGULAR)]
        how = (
            ", for a sample drawn at random,"
            if step.term is not None
            else ", with old values on the right," * (len(step.state) > 1)
        )
        pairs = zip(step.state, self._following, strict=True)
        lines = (Equation(letters.matrix(old), letters.matrix(new, old), relation="←") for old, new in pairs)
        return [Paragraph("Each step is" + how), *lines]

    def document(self) -> Document:
        problem, letters = self.problem, self.problem.letters
        shown = [self.gradient, *([self.hessian] if problem.variable.cols == 1 and self._step.term is None else [])]
        names = (self._at(r"\nabla f", "∇f"), self._at(r"\nabla^2 f", "∇²f"))
        blocks: list[Block] = [Paragraph("We seek a minimum of"), *statement_blocks(problem)]
        blocks += self._updates()
        definitions = letters.defined(self._following)
        blocks += [Paragraph("where"), *definitions.values()] * bool(definitions)
        blocks += [Heading("The derivatives"), *self._rules()]
        blocks += [Equation(name, letters.matrix(value)) for name, value in zip(names, shown, strict=False)]
        further = [block for name, block in letters.defined(*shown).items() if name not in definitions]
        blocks += [Paragraph("where"), *further] * bool(further)
        if problem.normal.has(sp.Abs, sp.Max, sp.Min):
            blocks.append(Paragraph("This holds away from the kinks, where there is no derivative."))
        if sp.Tuple(self._following, *shown).has(Logistic):
            sigma = Tex(r"\sigma(t) = 1/(1 + e^{-t})", "σ(t) = 1/(1 + exp(-t))")
            slope = Tex(r"\sigma(1 - \sigma)", "σ(1 - σ)")
            blocks.append(Paragraph("The logistic function ", sigma, " has the derivative ", slope, "."))
        blocks += self._convexity()
        blocks += [Heading("The step"), *self._rule()] if self._following else []
        blocks += self._solved()
        return Document(self.method.title, blocks)

    def _rules(self) -> list[Block]:
        """The gradient of each part of the formula."""
        problem, letters, x, blocks = self.problem, self.problem.letters, self.problem.variable, list[Block]()
        sums = {samples.total: samples for samples in problem.samples.values()}
        written = {samples.total: letters.summed(samples) for samples in problem.sums.values()}
        parts = [part for part in matrix_scalars(problem.normal) if part.has(x)]
        for part in parts:
            samples = sums.get(part)
            if samples is None and len(parts) == 1 and problem.normal == part:
                continue
            formula = part if samples is None else samples.term
            slope = steps.tidied(problem, matrix_gradient(formula, x, symmetric=problem.matrix_statement.symmetric))
            name = Tex(r"\nabla \left[#1\right]", "∇[#1]", (letters.scalar(formula, written),))
            blocks.append(Equation(name, letters.matrix(slope)))
        if not blocks:
            return []
        return [Paragraph("Part by part,"), *blocks, Paragraph("By the sum and chain rules,")]

    def _rule(self) -> list[Block]:
        letters, step, x = self.problem.letters, self._step, sp.Symbol(self.problem.variable.name)
        length, following = self.method.options.get("step"), letters.matrix(self._following[0], step.state[0])
        if step.term is not None:
            name, slope = self._at("f_i", "fᵢ"), self._at(r"\nabla f_i", "∇fᵢ")
            return [
                Paragraph(f"The objective is the {'mean' if step.is_mean else 'sum'} of the terms"),
                Equation(name, letters.scalar(step.term)),
                Equation(slope, letters.matrix(step.term_gradient)),
                Paragraph("A step goes against the gradient of one of them:"),
                Equation(x, Term.of(x) - Term.of(length) * slope, following, relation=("←", "=")),
            ]
        direction: Term = Term.of(self._at(r"\nabla f", "∇f"))
        if type(self.method) is Newton:
            direction = Term.of(Tex("#1^{-1}", "#1⁻¹", (self._at(r"\nabla^2 f", "∇²f"),))) * direction
        elif type(self.method) is not GradientDescent or length is None:
            is_exact = isinstance(self.method, Descent) and self.method.search is PARABOLA
            assumed = " Its length is that of an exact search if the Hessian is positive definite." * is_exact
            return [Paragraph("Putting the derivatives into the method's rule gives the step above." + assumed)]
        rule = Term.of(x) - (direction if length == 1 else Term.of(length) * direction)
        blocks: list[Block] = [Equation(x, rule, following, relation=("←", "="))]
        if not self._following.has(step.state[0]):
            blocks.append(
                Paragraph("That does not depend on ", x, ", so one step from any start ends at the stationary point.")
            )
        return blocks

    def _solved(self) -> list[Block]:
        problem, letters, x = self.problem, self.problem.letters, sp.Symbol(self.problem.variable.name)
        if problem.linear_system is None:
            return []
        matrix, right = (letters.matrix(letters.named(side)) for side in problem.linear_system)
        blocks: list[Block] = [
            Heading("The stationary point"),
            Paragraph("The gradient is zero where"),
            Equation(Term.of(matrix) * x, right),
        ]
        if self.solution is None:
            return [
                *blocks,
                Paragraph("This matrix was singular at every size tried, so no formula for the solution is given."),
            ]
        needs = self._convexity_needs()
        ending: list[Inline] = ["If ", *joined(needs), ", f is convex"] if needs else ["f is convex"]
        ending = ["If that matrix is positive definite"] if needs is None else [*ending, ", so"]
        solution = Equation(Tex("#1^{*}", "#1*", (x,)), letters.matrix(self.solution))
        return [
            *blocks,
            Paragraph("If ", matrix, " is invertible, the only solution is"),
            solution,
            Paragraph(*ending, ", " if needs is None else " ", "it is the global minimum."),
        ]

    def _convexity(self) -> list[Block]:
        needs = self._convexity_needs() if self._step.term is None else None
        if needs is None:
            return []
        v, letters = sp.Symbol(self.problem.letters.fresh("v", "u")), self.problem.letters
        vector, terms = sp.MatrixSymbol(v.name, self.problem.variable.rows, 1), self.problem.algebra.terms(self.hessian)
        form = sp.Add(*(scale * sp.Trace(sp.MatMul(sp.Transpose(vector), *chain, vector)) for scale, chain in terms))
        name = Term.of(transposed(v)) * self._at(r"\nabla^2 f", "∇²f") * v
        diagonals = [sp.Symbol(part.name) for part in sp.ordered(self.hessian.atoms(Named))]
        opening: list[Inline] = ["No entry of ", *joined(diagonals, "or"), " is negative. "] if diagonals else []
        opening += ["If ", *joined(needs), ", then for"] if needs else ["For"]
        return [
            Paragraph(*opening, " every vector ", v, ","),
            Equation(name, letters.scalar(form), 0, relation=("=", "≥")),
            Paragraph("so the Hessian is positive semidefinite, and f is convex."),
        ]

    def _convexity_needs(self) -> list[Math] | None:
        """What makes each term of the Hessian MᵀWM with W semidefinite, or `None` if it has no such form."""
        problem, needs = self.problem, list[Math]()
        if problem.variable.cols != 1 or not _is_smooth_everywhere(problem.normal, problem.variable):
            return None
        sizes = {
            size: sp.Dummy(positive=True)
            for array in problem.matrix_statement.arrays
            for size in array.shape
            if size.is_Symbol
        }
        for scale, chain in problem.algebra.terms(problem.curvature):
            half = len(chain) // 2
            middle = chain[half] if len(chain) % 2 else sp.Identity(1)
            is_symmetric = list(chain[:half]) == problem.algebra.transposes(chain[len(chain) - half :])
            if not is_symmetric or scale.has(problem.variable):
                return None
            if not signs(scale.xreplace(sizes)) <= NOT_NEGATIVE:
                if scale.is_number or scale.has(sp.MatrixExpr):
                    return None
                unsigned = sp.Mul(*(factor for factor in sp.Mul.make_args(scale) if not factor.is_positive))
                needs.append(Tex(r"#1 \ge 0", "#1 ≥ 0", (unsigned,)))
            if middle in problem.matrix_statement.symmetric:
                words = " is positive semidefinite"
                needs.append(Tex(rf"#1 \text{{{words}}}", "#1" + words, (sp.Symbol(middle.name),)))
            elif not (
                isinstance(middle, sp.Identity)
                or (isinstance(middle, sp.DiagMatrix) and _is_not_negative(middle.args[0]))
            ):
                return None
        return list(dict.fromkeys(needs))

    def to_dict(self) -> dict[str, Any]:
        problem, letters = self.problem, self.problem.letters
        following = [plain(letters.matrix(letters.named(new), old)) for old, new in zip(*self._step[:2], strict=False)]
        hessian = self.hessian if problem.variable.cols == 1 else None
        results = {"gradient": self.gradient, "hessian": hessian, "solution": self.solution}
        defined = letters.defined(self._following, *(value for value in results.values() if value is not None)).values()
        return {
            "format": 1,
            "problem": problem.to_dict(),
            "method": self.method.name,
            "options": {name: str(value) for name, value in self.method.options.items() if value is not None},
            "map": following[0] if len(following) == 1 else following or None,
            **{name: None if value is None else plain(letters.matrix(value)) for name, value in results.items()},
            "intermediates": {plain(block.sides[0]): plain(block.sides[1]) for block in defined},
        }


def _is_not_negative(vector: sp.MatrixExpr) -> bool:
    scale, (factor, *others) = Product.of(vector)
    if others or not isinstance(factor, Entrywise):
        return False
    shares = {part: (odds := sp.Dummy(positive=True)) / (1 + odds) for part in factor.formula.atoms(Logistic)}
    return signs(sp.factor(scale * factor.formula.xreplace(shares))) <= NOT_NEGATIVE


def _is_smooth_everywhere(formula: sp.Expr, variable: sp.MatrixSymbol) -> bool:
    """A semidefinite Hessian proves nothing across a kink, or on a domain that may not be convex."""
    hidden = {part: sp.Dummy(real=True) for part in matrix_scalars(formula)}
    pieces = [(formula.xreplace(hidden), list(hidden.values()))]
    pieces += [(part.formula, list(part.operands)) for part in formula.atoms(Entrywise)]
    is_regular = not any(part.has(variable) and not part.exp.is_positive for part in formula.atoms(sp.MatPow))
    domains = (domain_of([piece], variables) for piece, variables in pieces)
    return (
        is_regular
        and all(calculus.is_analytic([piece]) and not off_the_jumps([piece], variables) for piece, variables in pieces)
        and all(
            found.is_known and not any(c.expression.has(*variables) for c in found.conditions)
            for found, (_, variables) in zip(domains, pieces, strict=True)
        )
    )
