"""The minimizer of a penalty function, a barrier function or an augmented Lagrangian, as a formula in its weight."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from symopt.algebra.signs import NOT_NEGATIVE, POSITIVE, Condition
from symopt.algebra.tidy import neat
from symopt.derivations import sizes
from symopt.document import Block, Equation, Inline, Paragraph, Tex, related
from symopt.methods import Method
from symopt.methods.constrained.penalties import AugmentedLagrangian, Barrier
from symopt.problems import Objective, calculus, writing
from symopt.problems.lagrangian import lagrangian, rows_of
from symopt.problems.notation import fresh_letter, joined
from symopt.reading.constraints import Constraint
from symopt.theory.stationary.equations import real_solutions

_MOST_INEQUALITIES = 4
_MOST_VARIABLES = 4
_THRESHOLDS = (0, 1, 10, 100)
"""A case may hold only once the weight of a penalty is beyond one of these, or that of a barrier below its inverse."""


class Path(NamedTuple):
    weight: sp.Symbol
    function: sp.Expr
    """Where the `violated` inequalities are broken, and no others."""
    violated: list[Constraint]
    point: list[sp.Expr]
    estimates: list[tuple[sp.Symbol, sp.Expr]]
    """Each multiplier, with its estimate at the point."""
    beyond: int
    """It is proved to be a local minimum past this threshold."""


class _Case(NamedTuple):
    function: sp.Expr
    violated: list[Constraint]
    needs: list[Condition]
    estimates: list[sp.Expr]


def _cases(problem: Objective, method: Method, weight: sp.Symbol, names: list[sp.Symbol]) -> Iterator[_Case]:
    rows = rows_of(problem)
    equalities = [row.expression for row in rows if row.is_equality]
    inequalities, squares = [row for row in rows if not row.is_equality], sp.Add(*(h**2 for h in equalities))
    if isinstance(method, Barrier):
        logarithms = sp.Add(*(sp.log(-row.expression) for row in inequalities))
        needs = [Condition(-row.expression, POSITIVE) for row in inequalities]
        estimates = [row.expression / weight if row.is_equality else -weight / row.expression for row in rows]
        yield _Case(problem.expr - weight * logarithms + squares / (2 * weight), [], needs, estimates)
    elif isinstance(method, AugmentedLagrangian):
        if not inequalities:
            pairs = list(zip(names, equalities, strict=True))
            function = problem.expr + sp.Add(*(name * h for name, h in pairs)) + weight * squares / 2
            yield _Case(function, [], [], [name + weight * h for name, h in pairs])
    else:
        for count in range(len(inequalities) + 1):
            for broken in itertools.combinations(inequalities, count):
                function = problem.expr + weight * (squares + sp.Add(*(row.expression**2 for row in broken))) / 2
                needs = [
                    Condition(row.expression, POSITIVE) if row in broken else Condition(-row.expression, NOT_NEGATIVE)
                    for row in inequalities
                ]
                estimates = [weight * row.expression * int(row.is_equality or row in broken) for row in rows]
                yield _Case(function, list(broken), needs, estimates)


def path_of(problem: Objective, method: Method) -> Path | None:
    """The first stationary point with a short closed form that is proved to be a local minimum of its case."""
    rows, variables, is_barrier = rows_of(problem), problem.variables, isinstance(method, Barrier)
    if not rows or sum(not row.is_equality for row in rows) > _MOST_INEQUALITIES or len(variables) > _MOST_VARIABLES:
        return None
    weight = sp.Symbol(fresh_letter(("tau", "t") if is_barrier else ("rho", "sigma"), problem), positive=True)
    names = writing.multiplier_names(problem, rows)
    for case in _cases(problem, method, weight, names):
        gradient = calculus.partials(case.function, variables)
        found = real_solutions(gradient, variables)
        if found is None and is_barrier:
            # With the multipliers as further unknowns, the equations have no denominators.
            stationary = calculus.partials(lagrangian(problem, rows)[0], variables)
            pairs = zip(names, rows, strict=True)
            relaxed = [
                m * weight - row.expression if row.is_equality else m * row.expression + weight for m, row in pairs
            ]
            found = real_solutions([*stationary, *relaxed], [*variables, *names])
        hessian = sp.Matrix([calculus.partials(slope, variables) for slope in gradient])
        for solution in found.points if found else ():
            point = list(map(neat, solution[: len(variables)]))
            if sizes.extent(sp.Tuple(*point)) > sizes.SHORT:
                continue
            at = dict(zip(variables, point, strict=True))
            there = hessian.xreplace(at).applyfunc(neat)
            minors = (Condition(there[:k, :k].det(method="berkowitz"), POSITIVE) for k in range(1, len(point) + 1))
            roots = [Condition(p.base, NOT_NEGATIVE) for p in sp.Tuple(*point).atoms(sp.Pow) if not p.exp.is_Integer]
            needs = [Condition(neat(c.expression.xreplace(at)), c.allowed) for c in (*roots, *case.needs, *minors)]
            for beyond in _THRESHOLDS:
                given = [Condition(1 - beyond * weight if is_barrier else weight - beyond, POSITIVE)] * bool(beyond)
                if all(need.holds(given) for need in needs):
                    estimates = [(name, neat(e.xreplace(at))) for name, e in zip(names, case.estimates, strict=True)]
                    return Path(weight, case.function, case.violated, point, estimates, beyond)
    return None


def _limit(entry: sp.Expr, weight: sp.Symbol, is_barrier: bool) -> sp.Expr | None:
    """By continuity, once the weight or its inverse has been cancelled."""
    value = (entry if is_barrier else sp.cancel(entry.xreplace({weight: 1 / weight}))).xreplace({weight: sp.S.Zero})
    return None if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else neat(value)


def written(path: Path, problem: Objective, method: Method) -> list[Block]:
    is_barrier, is_augmented, weight = isinstance(method, Barrier), isinstance(method, AugmentedLagrangian), path.weight
    letter = "B" if is_barrier else "A" if is_augmented else "P"
    where: list[Inline] = []
    if not is_barrier and not all(row.is_equality for row in rows_of(problem)):
        broken = joined([writing.relation(row) for row in path.violated])
        where = [", where ", *(["only ", *broken] if broken else ["no inequality"]), " fail" + "s" * (len(broken) <= 1)]
    proviso: list[Inline] = []
    if path.beyond:
        proviso = [" for ", weight < sp.Rational(1, path.beyond) if is_barrier else weight > path.beyond]
    blocks: list[Block] = [
        Paragraph("On this problem", *where, ","),
        Equation(Tex(f"{letter}(#1)", f"{letter}(#1)", (writing.listed(problem.variables),)), path.function),
        Paragraph("Its gradient vanishes, and", *proviso, " its Hessian is positive definite, at"),
        *(Equation(variable, entry) for variable, entry in zip(problem.variables, path.point, strict=True)),
        Paragraph("So the multipliers are updated by" if is_augmented else "The multipliers are then estimated as"),
        *(Equation(name, estimate, relation="←" if is_augmented else "=") for name, estimate in path.estimates),
    ]
    limits = [_limit(entry, weight, is_barrier) for entry in path.point]
    if not is_augmented and None not in limits:
        tending = Tex(r"#1 \to 0", "#1 → 0", (weight,)) if is_barrier else Tex(r"#1 \to \infty", "#1 → ∞", (weight,))
        point = related(writing.point(problem.variables), writing.point(limits))
        blocks.append(Paragraph("As ", tending, ", the point tends to ", point, "."))
    return blocks
