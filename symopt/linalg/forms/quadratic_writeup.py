"""The minimization of a quadratic as a worked solution."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import sympy as sp

from symopt.algebra.signs import NEGATIVE, POSITIVE, ZERO, signs
from symopt.algebra.tidy import neat
from symopt.display import SHOWN_DIGITS, equals, is_exact, shown, stated
from symopt.document import Block, Document, Equation, Heading, Inline, Paragraph, Table, Term, Tex
from symopt.linalg.forms import assumptions
from symopt.linalg.forms.kinds import DefinitenessKind, QuadraticKind
from symopt.linalg.forms.notation import (
    LARGEST_IN_DETAIL,
    LARGEST_SHOWN,
    Letters,
    fresh_symbols,
    indexed,
    listed,
    weighted_squares,
)

if TYPE_CHECKING:
    from symopt.linalg.forms.quadratic import Axis, QuadraticForm


def write_up(result: QuadraticForm) -> Document:
    quadratic = result.quadratic
    symbols = quadratic.A.free_symbols | quadratic.b.free_symbols | quadratic.c.free_symbols
    # A lone variable is the whole vector, so the two may share a letter.
    write = Letters([*symbols, *(quadratic.variables if len(quadratic.variables) > 1 else ())])
    data = (quadratic.A, quadratic.b, sp.Matrix([quadratic.c]))
    notes = [*(Paragraph(f"{note}.") for note in quadratic.notes), *assumptions.domain(*data)]
    if quadratic.restrictions:
        beyond = ". What follows is about the quadratic on all real values, of which those are only a part."
        notes.append(Paragraph("The formula needs ", listed(quadratic.restrictions), beyond))
    working = [*(result.stationary_point or ()), *(e for v in result.null_space for e in v), *(result.direction or ())]
    name = write("A" if quadratic.least_squares is None else "2AᵀA")
    divisions = list(assumptions.divisions(name, quadratic.A, working if symbols else []))
    if quadratic.least_squares is not None:
        return Document("Least squares", [*_least_squares(write, result, *quadratic.least_squares), *notes, *divisions])
    blocks = [*_statement(write, result), *notes, *_curvature(write, result), *_minima(write, result), *divisions]
    return Document("Minimizing a quadratic", [*blocks, *_axes(write, result)])


def _statement(write: Letters, result: QuadraticForm) -> Iterator[Block]:
    quadratic = result.quadratic
    form = "$f(x) = ½xᵀAx − bᵀx + c$" if quadratic.c != 0 else "$f(x) = ½xᵀAx − bᵀx$"
    data = [stated(write("A"), quadratic.A), stated(write("b"), quadratic.b)]
    data += [stated(write("c"), quadratic.c)] if quadratic.c != 0 else []
    if quadratic.formula is not None:
        yield Paragraph("The quadratic")
        yield Equation(write("f"), quadratic.formula)
        yield write.say("in the variables ", sp.Tuple(*quadratic.variables), f" has the form {form}, with")
    elif quadratic.was_symmetric:
        yield write.say(f"The quadratic is {form}, with")
    else:
        yield write.say(
            f"The given matrix is not symmetric. Only its symmetric part affects {form}, "
            "so $A$ is replaced by $(A + Aᵀ)/2$:"
        )
    if quadratic.A.rows <= 2 * LARGEST_SHOWN:
        yield Equation(listed(data))
    else:
        yield write.say(f"$A$ of size {quadratic.A.rows}×{quadratic.A.rows}.")


def _curvature(write: Letters, result: QuadraticForm) -> Iterator[Block]:
    tests = result.definiteness
    yield Heading("Curvature")
    opening = "The gradient is $∇f(x) = Ax − b$ and the Hessian is $A$"
    if tests.matrix.rows > LARGEST_SHOWN:
        yield write.say(f"{opening}. The signs of its pivots decide its definiteness.")
    elif tests.eigenvalues is None or tests.kind is DefinitenessKind.CONDITIONAL:
        yield write.say(f"{opening}, whose leading minors are")
        yield Equation(listed(stated(indexed("D", "D", k + 1), minor) for k, minor in enumerate(tests.minors)))
    else:
        yield write.say(f"{opening}, whose eigenvalues are")
        yield Equation(listed(stated(indexed(r"\lambda", "λ", k + 1), v) for k, v in enumerate(tests.eigenvalues)))
    if tests.kind is not DefinitenessKind.CONDITIONAL:
        yield write.say(f"So $A$ is {tests.kind.words}.")
    elif tests.condition == sp.false:
        yield write.say("So $A$ is not positive definite for any values of the symbols.")
    else:
        yield write.say("So $A$ is positive definite exactly when ", tests.condition, ".")


def _minima(write: Letters, result: QuadraticForm) -> Iterator[Block]:
    if result.kind is QuadraticKind.UNBOUNDED:
        yield from _descent(write, result)
        return
    quadratic, point = result.quadratic, result.x
    yield Heading("Minima" if result.kind is QuadraticKind.MANY_MINIMA else "Minimum")
    if point is None or (result.kind is QuadraticKind.CONDITIONAL and result.condition == sp.false):
        yield write.say(
            "There is a minimum only where $A$ is positive semidefinite and $Ax = b$ has a solution, "
            "and it is then not unique. Otherwise the quadratic is unbounded below."
        )
        return
    yield write.say("The gradient vanishes where $Ax = b$", ":" if quadratic.A.rows <= LARGEST_SHOWN else ".")
    yield from _solution(write, result, quadratic.A, quadratic.b, "x")
    yield write.say("Since $Ax* = b$, the least value is")
    steps = [write("c − ½bᵀx*" if quadratic.c != 0 else "−½bᵀx*")]
    if is_exact(quadratic.b, point, quadratic.c) and len(point) <= LARGEST_IN_DETAIL and any(quadratic.b):
        half = Term.of(sp.S.Half) * quadratic.b.T * point
        steps.append(Tex("#1", "#1", (quadratic.c - half if quadratic.c != 0 else -half,)))
    yield equals(write("f(x*)"), *steps, result.value)


def _solution(
    write: Letters, result: QuadraticForm, matrix: sp.MatrixBase, side: sp.MatrixBase, letter: str
) -> Iterator[Block]:
    best = write(f"{letter}*")
    if matrix.rows <= LARGEST_SHOWN:
        yield equals(Term.of(shown(matrix)) * sp.Matrix(result.quadratic.variables), side, using=[matrix])
    if not result.null_space:
        opening = (
            "Where it is positive definite, the matrix" if result.kind is QuadraticKind.CONDITIONAL else "The matrix"
        )
        yield Paragraph(f"{opening} is invertible, so there is a unique minimum, at")
        yield equals(best, result.x)
        return
    count = len(result.null_space)
    shape = {1: "line", 2: "plane"}.get(count, f"{count}-dimensional affine space")
    yield Paragraph(f"The system is singular but solvable, so there are many minima. They fill the {shape}")
    weights = fresh_symbols("tsr", count, matrix.free_symbols | {*result.quadratic.variables})
    family = Term.of(shown(result.x))
    for weight, vector in zip(weights, result.null_space, strict=True):
        family = family + Term.of(weight) * shown(vector)
    yield Equation(best, family, relation="=" if is_exact(result.x, *result.null_space) else "≈")
    yield Paragraph("for all real ", listed(weights), ". The first vector is the minimizer nearest the origin.")


def _descent(write: Letters, result: QuadraticForm) -> Iterator[Block]:
    direction, quadratic = result.direction, result.quadratic
    yield Heading("No minimum")
    if direction is None:
        yield Paragraph("The curvature is negative in some direction, so the quadratic is unbounded below.")
        return
    curvature, slope = result.definiteness.energy(direction), neat(quadratic.b.dot(direction))
    if curvature == 0:
        yield write.say(
            "$Ax = b$ has no solution, since $b$ has a component in the null space of $A$. "
            "The quadratic is linear along the null vector"
        )
    else:
        yield Paragraph("The curvature is negative along")
    facts = {"d": direction, "dᵀAd": curvature, "bᵀd": slope}
    yield Equation(listed(stated(write(name), value) for name, value in facts.items()))
    yield Paragraph("On the line through the origin in that direction,")
    t = sp.Symbol("tau" if sp.Symbol("t") in quadratic.A.row_join(quadratic.b).free_symbols else "t")
    terms = (write("dᵀAd"), write("bᵀd"), write("c"))
    constant = " + #4" if quadratic.c != 0 else ""
    rule = Tex(rf"\tfrac{{1}}{{2}} #1^2 #2 - #1 #3{constant}", f"½#1²·#2 − #1·#3{constant}", (t, *terms))
    along = shown(curvature / 2) * t**2 - shown(slope) * t + shown(quadratic.c)
    exact = is_exact(curvature / 2, slope, quadratic.c)
    yield Equation(
        Tex("#2(#1 #3)", "#2(#1·#3)", (t, write("f"), write("d"))), rule, along, relation="=" if exact else "≈"
    )
    yield write.say("which tends to $−∞$ as ", t, " grows. The quadratic is unbounded below.")
    if result.stationary_point is not None and result.definiteness.kind is not DefinitenessKind.CONDITIONAL:
        name = "saddle" if result.definiteness.kind is DefinitenessKind.INDEFINITE else "maximum"
        yield Paragraph("The stationary point ", stated(write("x*"), result.stationary_point), f" is a {name}.")


def _axes(write: Letters, result: QuadraticForm) -> Iterator[Block]:
    quadratic = result.quadratic
    if quadratic.A.rows > LARGEST_SHOWN or result.definiteness.rank == 0 or (axes := result.axes) is None:
        return
    yield Heading("Principal axes")
    yield write.say("The principal axes are unit eigenvectors $qₖ$ of $A$. Along them the cross terms vanish:")
    scale = 1 if quadratic.formula is None else sp.S.Half
    weights = [scale * axis.eigenvalue for axis in axes]
    x = sp.Matrix(quadratic.variables)
    forms = [sp.factor_terms(shown(axis.direction).dot(x)) for axis in axes]
    exact = is_exact(*weights, *(axis.direction for axis in axes))
    total = weighted_squares([shown(weight) for weight in weights], forms)
    yield Equation(write("xᵀAx" if scale == 1 else "½xᵀAx"), total, relation="=" if exact else "≈")
    header: list[Inline] = [write("k"), write("λₖ"), write("qₖ")]
    rows: list[list[Inline]] = [[k + 1, shown(a.eigenvalue), shown(a.direction)] for k, a in enumerate(axes)]
    halves = [axis.half_axis for axis in axes if axis.half_axis is not None]
    if halves:
        yield _level_set(write, result, axes)
        header.append("half-axis")
        for row, axis in zip(rows, axes, strict=True):
            row.append("none" if axis.half_axis is None else shown(axis.half_axis))
    yield Table(header, rows)
    if not (exact and is_exact(*halves)):
        yield Paragraph(f"Decimals are rounded to {SHOWN_DIGITS} digits.")


def _level_set(write: Letters, result: QuadraticForm, axes: list[Axis]) -> Paragraph:
    quadratic, centre = result.quadratic, result.stationary_point
    if quadratic.formula is None:
        equation = write("(x − x*)ᵀA(x − x*) = 1" if any(quadratic.b) else "xᵀAx = 1")
    else:
        equation = stated(write("f"), neat(result.stationary_value + quadratic.level))
    found = [signs(axis.eigenvalue * quadratic.level) for axis in axes]
    shapes = {
        (2, 0, 0): "an ellipse",
        (1, 1, 0): "a hyperbola",
        (1, 0, 1): "a pair of parallel lines",
        (1, 0, 0): "a pair of points",
        (2, 1, 0): "a hyperboloid of one sheet",
        (1, 2, 0): "a hyperboloid of two sheets",
        (2, 0, 1): "an elliptic cylinder",
    }
    counts = (found.count(POSITIVE), found.count(NEGATIVE), found.count(ZERO))
    shape = "an ellipsoid" if counts[0] == len(axes) > 2 else shapes.get(counts) if sum(counts) == len(axes) else None
    length = sp.sqrt(shown(2 * quadratic.level) / sp.Symbol("λₖ"), evaluate=False)
    opening = ("The level set ", equation, f" is {shape} centred at " if shape else " is centred at ", shown(centre))
    return write.say(*opening, ". Its half-axis along $qₖ$ has length ", length, ".")


def _least_squares(
    write: Letters, result: QuadraticForm, matrix: sp.MatrixBase, target: sp.MatrixBase
) -> Iterator[Block]:
    gram, projected = result.quadratic.A / 2, result.quadratic.b / 2
    fits_page = max(matrix.shape) <= 2 * LARGEST_SHOWN
    goal = "The task is to minimize $‖Au − f‖²$, with"
    if fits_page:
        yield write.say(goal)
        yield Equation(listed([stated(write("A"), matrix), stated(write("f"), target)]))
    else:
        yield write.say(f"{goal} $A$ of size {matrix.rows}×{matrix.cols}.")
    yield Heading("Normal equations")
    yield Paragraph("The square is a convex quadratic, so it is least exactly where its gradient vanishes:")
    yield Equation(write("∇‖Au − f‖²"), write("2Aᵀ(Au − f)"), 0)
    yield write.say("These are the normal equations $AᵀAu = Aᵀf$", ":" if gram.rows <= LARGEST_SHOWN else ".")
    yield from _solution(write, result, gram, projected, "u")
    if result.kind is QuadraticKind.CONDITIONAL and result.condition != sp.false:
        yield write.say("The matrix $AᵀA$ is positive definite when ", result.condition, ".")
    yield Heading("Residual")
    if fits_page:
        yield write.say("The residual is orthogonal to the columns of $A$:")
        yield equals(write("f − Au*"), (target - matrix * result.x).applyfunc(neat))
    yield Paragraph("The least value is")
    yield equals(write("‖Au* − f‖²"), result.value)
