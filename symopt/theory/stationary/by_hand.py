"""How a small system is solved by hand: by substituting, factoring and eliminating.

Each line follows from those before it, so no solution is lost. The solutions themselves are found elsewhere, and only
sorted into the cases here.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import sympy as sp

from symopt import display
from symopt.algebra.expressions import size
from symopt.algebra.polynomials import Ring, TooBig
from symopt.algebra.signs import ZERO
from symopt.algebra.tidy import neat, tidy
from symopt.document import Block, Equation, Inline, Paragraph, related
from symopt.problems import calculus
from symopt.problems.notation import joined
from symopt.theory.stationary import values
from symopt.theory.stationary.equations import factors_of, isolated, isolated_solutions, unwrapped
from symopt.theory.stationary.place import Place, Point, ascending

_MOST_BLOCKS = 30
_MOST_EQUATIONS = 6
_MOST_CASES = 4
_LONGEST = 60
IMPOSSIBLE = Paragraph("That is impossible.")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")


class _TooLong(Exception):
    pass


def by_hand(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Expr], solutions: Sequence[Point] | None
) -> list[Block]:
    """The equations and the working, or nothing if that would be long. `solutions` are all that count, if listed."""
    try:
        working = _Working(tuple(unknowns)).shown([e for e in equations if e != 0], solutions, is_case=False)
        blocks = list(itertools.islice(working, _MOST_BLOCKS + 1))
    except (_TooLong, TooBig, ZeroDivisionError):
        return []
    return blocks if len(blocks) <= _MOST_BLOCKS else []


def substituting_back(unknowns: int) -> list[Block]:
    return [Paragraph("Substituting back gives the points above.")] * (unknowns > 1)


class _Working:
    def __init__(self, unknowns: tuple[sp.Expr, ...]) -> None:
        self._unknowns = unknowns

    def _present(self, expression: sp.Expr) -> list[sp.Expr]:
        return [unknown for unknown in self._unknowns if expression.has(unknown)]

    def shown(self, equations: list[sp.Expr], solutions: Sequence[Point] | None, is_case: bool) -> Iterator[Block]:
        if len(equations) > _MOST_EQUATIONS or any(size(equation) > _LONGEST for equation in equations):
            raise _TooLong
        yield from (Equation(equation, 0) for equation in equations)
        if not all(map(self._present, equations)):
            if solutions or not all(e.is_nonzero for e in equations if not self._present(e)):
                raise _TooLong
            yield IMPOSSIBLE
            return
        ways = (self._substituted, self._subtracted, self._split, self._eliminated)
        step = next((step for way in ways if (step := way(equations, solutions, is_case)) is not None), None)
        if step is None:
            raise _TooLong
        yield from step

    def _name(self, equations: list[sp.Expr], position: int) -> str:
        return f"The {_ORDINALS[position]}" if len(equations) > 1 else "This"

    def _ending(self, solutions: Sequence[Point] | None, is_case: bool) -> list[Inline]:
        if solutions is None or not is_case:
            return []
        if not solutions:
            return [" This case has no solution."]
        return [" This case gives ", *joined([values.located(self._unknowns, p) for p in solutions]), "."]

    def _then(
        self, said: list[Inline], rest: list[sp.Expr], solutions: Sequence[Point] | None, is_case: bool
    ) -> Iterator[Block]:
        """What was found, and the equations that it leaves."""
        rest = list(dict.fromkeys(e for e in map(_cleared, rest) if e != 0))
        if not rest:
            yield Paragraph(*said, ".", *self._ending(solutions, is_case))
        else:
            yield Paragraph(*said, ", which leaves")
            yield from self.shown(rest, solutions, is_case)

    def _put(self, equations: list[sp.Expr], position: int, unknown: sp.Expr, value: sp.Expr) -> list[sp.Expr]:
        rest = [e.xreplace({unknown: value}) for at, e in enumerate(equations) if at != position]
        if any(e.has(sp.nan, sp.zoo, sp.I) for e in rest):
            raise _TooLong
        return rest

    def _substituted(
        self, equations: list[sp.Expr], solutions: Sequence[Point] | None, is_case: bool
    ) -> Iterator[Block] | None:
        choices = [
            (position, unknown, neat(value))
            for position, equation in enumerate(equations)
            for unknown in self._present(equation)
            if (value := isolated(equation, unknown, self._unknowns)) is not None
        ]
        if not choices:
            return None
        position, unknown, value = min(choices, key=lambda c: (len(self._present(c[2])), size(c[2])))
        alone = (e for e in equations if len(self._present(e)) == 1)
        if self._present(value) and any(len(self._alternatives(e) or ()) == 1 for e in alone):
            return None
        said: list[Inline] = [f"{self._name(equations, position)} gives ", related(unknown, value)]
        return self._then(said, self._put(equations, position, unknown, value), solutions, is_case)

    def _subtracted(
        self, equations: list[sp.Expr], solutions: Sequence[Point] | None, is_case: bool
    ) -> Iterator[Block] | None:
        for (first, a), (second, b) in itertools.combinations(enumerate(equations), 2):
            degrees = [calculus.degree(e, self._unknowns) for e in (a, b, sp.expand(a - b))]
            if degrees[2] == 1 < degrees[0] == degrees[1]:
                rest = [sp.expand(a - b) if at == second else equation for at, equation in enumerate(equations)]
                return self._then(
                    [f"Subtract the {_ORDINALS[second]} from the {_ORDINALS[first]}"], rest, solutions, is_case
                )
        return None

    def _split(
        self, equations: list[sp.Expr], solutions: Sequence[Point] | None, is_case: bool
    ) -> Iterator[Block] | None:
        for position in sorted(range(len(equations)), key=lambda at: len(self._present(equations[at]))):
            found = self._alternatives(equations[position])
            if found is not None and (len(found) <= _MOST_CASES or len(equations) == 1):
                return self._cases(equations, position, found, solutions, is_case)
        return None

    def _alternatives(self, equation: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]] | None:
        """The sides of simpler equations, of which one must hold."""
        first, *others = self._present(equation)
        solved = None if others else isolated_solutions([equation], [first])
        if solved is not None and not solved.is_periodic:
            if not display.is_exact(*(root for (root,) in solved.points)):
                return None
            roots = solved.points if equation.free_symbols - {first} else ascending(solved.points)
            return [(first, root) for (root,) in roots]
        factors = [factor for factor in factors_of(equation) if self._present(factor)]
        if len(factors) == 1 and (plain := unwrapped(factors[0], self._unknowns)) is not None:
            found = ((x, isolated(e, x, self._unknowns)) for e in plain for x in self._present(e))
            factors = plain
            if solved_for := next(((x, neat(value)) for x, value in found if value is not None), None):
                return [solved_for]
        elif len(factors) == 1 and size(factors[0]) >= size(equation) - 1:
            return None
        return [(factor, sp.S.Zero) for factor in factors]

    def _cases(
        self,
        equations: list[sp.Expr],
        position: int,
        found: list[tuple[sp.Expr, sp.Expr]],
        solutions: Sequence[Point] | None,
        is_case: bool,
    ) -> Iterator[Block]:
        name, stated = self._name(equations, position), [related(*sides) for sides in found]
        said: list[Inline] = [f"{name} gives ", *joined(stated, "or")] if found else [f"{name} has no real solution"]
        if not found or len(equations) == 1:
            yield Paragraph(*said, ".", *self._ending(solutions, is_case and bool(found)))
            return
        yield from [Paragraph(*said, ".")] * (len(found) > 1)
        for (left, right), statement in zip(found, stated, strict=True):
            opening: list[Inline] = said if len(found) == 1 else ["Take ", statement]
            members = solutions and [p for p in solutions if Place(self._unknowns, p).signs(left - right) == ZERO]
            if left in self._unknowns:
                rest = self._put(equations, position, left, right)
            else:
                rest = [left if at == position else equation for at, equation in enumerate(equations)]
            yield from self._then(opening, rest, members, is_case or len(found) > 1)

    def _eliminated(
        self, equations: list[sp.Expr], solutions: Sequence[Point] | None, is_case: bool
    ) -> Iterator[Block] | None:
        if len(equations) == 1:
            return iter([Paragraph(*ending)] if (ending := self._ending(solutions, is_case)) else [])
        choices = []
        for unknown in self._unknowns:
            holding = sorted((e for e in equations if e.has(unknown)), key=lambda e: calculus.degree(e, [unknown]))
            if len(holding) > 1 and calculus.degree(holding[-1], [unknown]) < _LONGEST:
                ring = Ring.of(holding)
                first, *others = (ring.quotient(equation).numerator for equation in holding)
                found = [ring.write(first.resultant(other, ring.generators.index(unknown))) for other in others]
                if all(found):
                    choices.append(
                        (unknown, [*(e.primitive()[1] for e in found), *(e for e in equations if e not in holding)])
                    )
        if not choices:
            return None
        unknown, rest = min(choices, key=lambda choice: sum(map(size, choice[1])))
        return self._then(["Eliminate ", unknown], rest, solutions, is_case)


def _cleared(equation: sp.Expr) -> sp.Expr:
    shortest = tidy(equation)
    return (
        sp.powsimp(min(shortest, sp.expand(shortest), key=size), combine="exp")
        if size(shortest) <= _LONGEST
        else shortest
    )
