"""The local models that Newton-type methods step by, in general and for the problem at hand."""

from __future__ import annotations

import sympy as sp

from symopt.derivations import sizes
from symopt.display import Value
from symopt.document import Block, Equation, Math, Paragraph, Term, Tex, related
from symopt.methods.symbolic import Symbolic
from symopt.problems import Objective, Problem, writing
from symopt.problems.notation import Notation


def fresh_symbols(name: str, problem: Problem, count: int) -> list[sp.Symbol]:
    """`name`, or name_1, name_2, …, with primes until none prints like a symbol of the problem's."""
    given = problem.statement
    taken = {str(symbol).replace("_", "") for symbol in (*given.variables, *given.symbols, *given.params)}
    names = [name] if count == 1 else [f"{name}_{index + 1}" for index in range(count)]
    while any(candidate.replace("_", "") in taken for candidate in names):
        names = [candidate + "'" for candidate in names]
    return list(map(sp.Symbol, names))


def _unknown(write: Notation, letter: str) -> Value:
    symbols = fresh_symbols(letter, write.problem, len(write.problem.variables))
    return symbols[0] if write.is_scalar else sp.ImmutableMatrix(symbols)


def _derivatives(problem: Problem) -> tuple[Value, Value] | None:
    """The residual and its Jacobian, if they are short enough to be put into a formula."""
    if not sizes.is_manageable(problem):
        return None
    symbolic = Symbolic(problem)
    residual, jacobian = (symbolic.derivative(symbolic.variables, order) for order in (0, 1))
    return (residual, jacobian) if sizes.extent(residual) + sizes.extent(jacobian) <= sizes.SHORT else None


def _here(write: Notation) -> Paragraph:
    return Paragraph("For this problem, at ", related(write.iterate(), writing.point(write.problem.variables)), ",")


def taylor_model(write: Notation) -> list[Block]:
    problem = write.problem
    curvature = "½ f''(@xₖ) @d²" if write.is_scalar else "½ @dᵀ ∇²f(@xₖ) @d"
    blocks: list[Block] = [
        Paragraph("Near the iterate, ", write("f(@xₖ + @d)"), " is replaced by its second-order Taylor model"),
        Equation(write("m(@d)"), write(f"f(@xₖ) + ∇f(@xₖ)ᵀ @d + {curvature}")),
    ]
    found = _derivatives(problem)
    if found is None or not isinstance(problem, Objective) or sizes.extent(problem.expr) > sizes.SHORT:
        return blocks
    (gradient, hessian), step, half = found, _unknown(write, "d"), Term.of(sp.S.Half)
    model: Math
    if write.is_scalar:
        model = Term.of(problem.expr) + Term.of(gradient) * step + half * hessian * Term.of(step) ** 2
    else:
        vector = write("@d")
        transposed = Tex(r"#1^{\mathsf{T}}", "#1ᵀ", (gradient,))
        model = Term.of(problem.expr) + Term.of(transposed) * vector + half * write("@dᵀ") * hessian * vector
    return [*blocks, _here(write), Equation(write("m(#1)", step) if write.is_scalar else write("m(@d)"), model)]


def newton_system(write: Notation, letter: str) -> list[Block]:
    """The linear system for Newton's step, with the problem's expressions put in."""
    found = _derivatives(write.problem)
    if found is None:
        return []
    residual, jacobian = found
    return [_here(write), Equation(Term.of(jacobian) * _unknown(write, letter), -Term.of(residual))]
