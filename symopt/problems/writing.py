"""How a problem and its derivatives are written."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt.algebra.expressions import size
from symopt.document import Block, Equation, Inline, Math, Paragraph, Relation, Tex, related
from symopt.problems.base import Problem, Task
from symopt.problems.kinds import Objective
from symopt.reading.constraints import FREE, Bounds, Constraint, Sign
from symopt.reading.spelling import name_of, spelling_key
from symopt.reading.statement import negative

SIGNS: dict[Sign, Relation] = {"=": "=", "<=": "≤", ">=": "≥"}
_MAX_LISTED = 6
_MAX_SHOWN_EQUATIONS = 12
_MAX_BRIEF_SIZE = 150
_MAX_PRINTED_SIZE = 2400


def listed(entries: Sequence[Math], left: str = "", right: str = "") -> Tex:
    """Entries with commas between them; a long list loses its middle."""
    if len(entries) > _MAX_LISTED:
        entries = [*entries[:2], Tex(r"\dots", "…"), entries[-1]]
    slots = ", ".join(f"#{index + 1}" for index in range(len(entries)))
    return Tex(left + slots + right, left + slots + right, tuple(entries))


def point(entries: Sequence[Math]) -> Math:
    is_tall = any(
        isinstance(entry, sp.Expr) and not (entry.is_Integer or entry.is_Float or entry.is_Symbol)
        for entry in entries[: _MAX_LISTED + 1]
    )
    if is_tall and 1 < len(entries) <= _MAX_LISTED and all(isinstance(entry, sp.Expr) for entry in entries):
        return sp.Tuple(*entries)
    return entries[0] if len(entries) == 1 else listed(entries, "(", ")")


def derivative(problem: Problem, order: int, argument: Math | None = None) -> Tex:
    """f(x), f′(x), ∇f(x), ∇²f(x), J(x), …, at the variables or at `argument`."""
    name = problem.nouns.letter
    if order == 0 or len(problem.variables) == 1:
        latex = text = name + "'" * order
        if order > 3:
            latex, text = f"{name}^{{({order})}}", f"{name}^({order})"
    elif problem.has_objective:
        latex, text = (r"\nabla f", "∇f") if order == 1 else (r"\nabla^2 f", "∇²f")
    else:
        latex = text = "G'" if problem.is_map else "J"
    return Tex(latex + "(#1)", text + "(#1)", (listed(problem.variables) if argument is None else argument,))


def statement(problem: Problem) -> list[Block]:
    """The problem as it was read."""
    given = problem.statement
    sides = [pair or (expression, 0) for expression, pair in zip(given.expressions, given.sides, strict=True)]
    blocks: list[Block]
    if not is_printable(given.expressions[:_MAX_SHOWN_EQUATIONS]):
        blocks = [Paragraph("A formula in ", listed(problem.variables), " that is too long to print.")]
    elif len(sides) > _MAX_SHOWN_EQUATIONS:
        blocks = [
            Paragraph(f"{len(sides):,} {problem.nouns.formulas} in ", listed(problem.variables), ", the first being"),
            Equation(given.expressions[0]),
        ]
    elif problem.task is Task.SOLVE and len(sides) > 1:
        blocks = [Equation(*pair) for pair in sides]
    elif problem.task is Task.SOLVE:
        blocks = [Equation(derivative(problem, 0), given.expressions[0], 0)]
    elif problem.rows:
        square = sp.Pow(sp.Abs(given.expressions[0], evaluate=False), 2, evaluate=False)
        blocks = [Equation(derivative(problem, 0), Tex(r"\sum_{\text{rows}} #1", "Σ over the rows of #1", (square,)))]
    elif problem.has_residuals:
        squares = (sp.Pow(expression, 2, evaluate=False) for expression in given.expressions)
        blocks = [Equation(derivative(problem, 0), sp.Add(*squares, evaluate=False))]
    else:
        body = given.expressions[0] if len(sides) == 1 else sp.ImmutableMatrix(given.expressions)
        blocks = [Equation(derivative(problem, 0), body)]
    if problem.is_maximized and isinstance(blocks[0], Equation):
        blocks = [
            Equation(negative(given.expressions[0])),
            Paragraph("To maximize this, minimize its negative"),
            *blocks,
        ]
    blocks += _constraints(problem)
    if 0 < len(given.params) <= _MAX_SHOWN_EQUATIONS:
        values: list[Inline] = [part for pair in given.params.items() for part in (", ", related(*pair))]
        blocks.append(Paragraph("with ", *values[1:], "."))
    if given.conditions and is_printable([condition.lhs for condition in given.conditions]):
        needs: list[Inline] = [part for condition in given.conditions for part in (", ", condition)]
        blocks.append(Paragraph("As it was typed, the formula needs ", *needs[1:], "."))
    return blocks + problem.background() + [Paragraph(f"{note}.") for note in given.notes]


def _constraints(problem: Problem) -> list[Block]:
    given = problem.statement
    if not problem.is_constrained:
        return []
    limited = [(v, pair) for v, pair in zip(problem.variables, problem.bounds, strict=True) if pair != FREE]
    blocks: list[Block] = [Paragraph("subject to")]
    sides = [side for constraint in given.constraints for side in (constraint.left, constraint.right)]
    if len(given.constraints) > _MAX_SHOWN_EQUATIONS or not is_printable(sides):
        blocks = [Paragraph(f"subject to {len(given.constraints):,} constraints", ", and" if limited else ".")]
    else:
        blocks += [Equation(c.left, c.right, relation=SIGNS[c.sign]) for c in given.constraints]
    sharing: dict[Bounds, list[sp.Expr]] = {}
    for variable, pair in limited:
        sharing.setdefault(pair, []).append(variable)
    if len(sharing) > _MAX_SHOWN_EQUATIONS:
        return [*blocks, Paragraph(f"bounds on {len(limited):,} variables.")]
    for (lower, upper), variables in sharing.items():
        ends = [side for side in (lower, listed(variables), upper) if side is not None]
        blocks.append(Equation(*ends[::-1], relation="≥") if upper is None else Equation(*ends, relation="≤"))
    return blocks


def relation(constraint: Constraint) -> Tex:
    """A constraint within a line."""
    latex = {"=": "=", "<=": r"\le", ">=": r"\ge"}[constraint.sign]
    return Tex(f"#1 {latex} #2", f"#1 {SIGNS[constraint.sign]} #2", (constraint.left, constraint.right))


def bound(problem: Problem, place: int, is_upper: bool) -> Tex:
    return relation(Constraint(problem.variables[place], "<=" if is_upper else ">=", problem.bounds[place][is_upper]))


def named(name: Math | None, value: Math) -> Math:
    return value if name is None else related(name, value)


def multiplier_names(problem: Problem, constraints: Sequence[Constraint]) -> list[sp.Symbol]:
    """λ for the equalities and μ for the others, numbered if there are several, and unlike the problem's symbols."""
    given = problem.statement
    taken = {spelling_key(name_of(symbol)) for symbol in (*given.variables, *given.symbols, *given.params)}
    names: dict[int, sp.Symbol] = {}
    for is_equality, letters in ((True, ("lambda", "nu", "xi", "Lambda")), (False, ("mu", "sigma", "zeta", "Mu"))):
        places = [at for at, constraint in enumerate(constraints) if constraint.is_equality == is_equality]
        suffixes = [f"_{k + 1}" for k in range(len(places))] if len(places) > 1 else [""] * len(places)
        free = (one for one in letters if taken.isdisjoint(spelling_key(one + suffix) for suffix in suffixes))
        letter = next(free, letters[-1])
        names |= {at: sp.Symbol(letter + suffix) for at, suffix in zip(places, suffixes, strict=True)}
    return [names[at] for at in range(len(constraints))]


def derivatives(problem: Problem) -> list[Block]:
    """Gradient and Hessian, or the Jacobian."""
    if isinstance(problem, Objective):
        return [
            Equation(derivative(problem, 1), bare(problem.residual)),
            Equation(derivative(problem, 2), bare(problem.residual_jacobian)),
        ]
    return [Equation(derivative(problem, 1), bare(problem.differentiate(sp.ImmutableMatrix(problem.formulas))))]


def bare(matrix: sp.MatrixBase) -> Math:
    return matrix[0, 0] if matrix.shape == (1, 1) else matrix


def is_brief(problem: Problem) -> bool:
    """Whether the closed forms are short enough to stand above a run, which should not wait for them."""
    given = problem.statement
    if problem.rows:
        return False
    if max(len(given.variables), len(given.expressions)) > 3 or sum(map(size, given.expressions)) > _MAX_BRIEF_SIZE:
        return False
    return sum(map(size, problem.formulas)) <= _MAX_BRIEF_SIZE


def is_printable(expressions: Sequence[sp.Expr]) -> bool:
    return sum(map(size, expressions)) <= _MAX_PRINTED_SIZE


def is_short(formula: sp.Basic) -> bool:
    return size(sp.Tuple(*formula) if isinstance(formula, sp.MatrixBase) else formula) <= _MAX_BRIEF_SIZE
