"""`line_search`: which step lengths along one direction meet Armijo's and Wolfe's conditions, and which is best."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from symopt import display
from symopt.algebra import branches, polynomials
from symopt.algebra.constants import DIGITS, approximate
from symopt.algebra.expressions import size
from symopt.algebra.signs import POSITIVE, Condition, signs
from symopt.algebra.tidy import neat
from symopt.document import Block, Document, Equation, Inline, Math, Paragraph, Presentable, Relation
from symopt.errors import SymoptError
from symopt.methods import options
from symopt.problems import Equations, Objective, calculus, writing
from symopt.problems.notation import Notation, Rounded, joined
from symopt.reading import read_point
from symopt.storage import stored
from symopt.theory.proofs import roots
from symopt.theory.stationary import values
from symopt.theory.stationary.equations import isolated_solutions
from symopt.theory.stationary.first_order import is_defined
from symopt.theory.stationary.given import real_objective
from symopt.theory.stationary.minors import MOST_ROWS, Minors
from symopt.theory.stationary.place import Place, Point, ascending
from symopt.theory.stationary.region import Region
from symopt.theory.stationary.stationary_point import stated_derivatives

_REACH = 64
"""Without a closed form, lengths are examined until the step is this many times the size of the point, or of 1."""
_LONGEST_SHOWN = 120
_LONGEST_ENTRY = 9
_HIGHEST_DEGREE = 24
_HAIR = sp.Rational(1, 10**20)
"""So far beside a length a formula is taken for its limit there. A rounded length has ten digits more."""
_LEAST_BEND = sp.Rational(1, 10**5)
"""Over a hair, a continuous slope changes by far less than this share, even if it grows like a square root."""


@stored
class Lengths(NamedTuple):
    """The positive lengths that meet a condition. Past `known_up_to`, none was examined."""

    set: sp.Set
    known_up_to: sp.Expr


@functools.lru_cache(16)
def _zeros(expression: sp.Expr, alpha: sp.Symbol, reach: sp.Expr) -> tuple[list[sp.Expr], sp.Expr]:
    """Lengths that include the ends of the positive zeros, and up to where they include them all."""
    if not expression.has(alpha):
        return [], sp.oo
    if len(pieces := branches.branches(expression, [alpha], [Condition(alpha, POSITIVE)]) or []) > 1:
        # A zero of a piece that does not apply there is only a cut too many.
        zeros, limits = zip(*(_zeros(piece.formula, alpha, reach) for piece in pieces), strict=True)
        found, known = list(itertools.chain(*zeros)), min(limits)
    elif solved := isolated_solutions([expression], [alpha], ((sp.S.Zero, reach),)):
        found, known = [root for (root,) in solved.points], reach if solved.is_periodic else sp.oo
    else:
        listed = roots(Equations(expression, alpha), (0, reach), digits=DIGITS)
        known = min((polynomials.to_rational(root.ends[0]) for root in listed if not root.proved), default=reach)
        found = [sp.Float(root.x, DIGITS) if root.exact is None else root.exact for root in listed if root.proved]
        if known == reach and 0 not in signs(expression, [Condition(alpha - reach, POSITIVE)]):
            known = sp.oo
    return [root for root in found if 0 < approximate(root) <= known], known


class _Line:
    def __init__(self, objective: Objective, x: Point, direction: Point) -> None:
        self.alpha = alpha = Notation(objective).letter_for("alpha")
        moved = {v: start + alpha * d for v, start, d in zip(objective.variables, x, direction, strict=True)}
        merit = objective.expr.xreplace(moved)
        self.merit = sp.expand(merit) if calculus.degree(merit, [alpha]) <= _HIGHEST_DEGREE else merit
        self.slope = neat(calculus.away_from_kinks(*calculus.partials(self.merit, [alpha])))
        self._needs = [Condition(c.expression.xreplace(moved), c.allowed) for c in Region(objective, None).domain]
        # φ′ may change its sign at a kink, and φ too at a jump, without passing through zero.
        self._switches = [switch for switch in branches.switches(self.merit) if switch.has(alpha)]
        longest, largest = (max(abs(approximate(entry)) for entry in vector) for vector in (direction, (*x, sp.S.One)))
        self._reach = sp.Integer(2) ** sp.ceiling(sp.log(_REACH * largest / longest) / sp.log(2.0))

    def _sign(self, expression: sp.Expr, length: sp.Expr) -> int | None:
        place = Place([self.alpha], (length,))
        is_defined = all(place.sign(need.expression) in need.allowed for need in self._needs)
        return place.sign(expression) if is_defined and place.sign(self.merit) is not None else None

    def _stretches(self, expressions: Sequence[sp.Expr]) -> tuple[list[tuple[sp.Expr, sp.Expr, sp.Expr]], sp.Expr]:
        """The ends and an inner point of each stretch on which no expression changes sign, and how far they reach."""
        cuts: list[sp.Expr] = []
        known = sp.oo
        for expression in (*expressions, *self._switches, *(need.expression for need in self._needs)):
            found, limit = _zeros(expression, self.alpha, self._reach)
            cuts, known = [*cuts, *found], min(known, limit)
        beyond = Condition(self.alpha - known, POSITIVE)
        if known is not sp.oo and any(not signs(need.expression, [beyond]) & need.allowed for need in self._needs):
            known = sp.oo
        inner = [cut for (cut,) in ascending((cut,) for cut in cuts) if approximate(cut) < known]
        ends = list(itertools.pairwise([sp.S.Zero, *inner, known]))
        near = [(sp.Rational(approximate(low)), high) for low, high in ends]
        probes = [2 * low + 1 if high is sp.oo else (low + sp.Rational(approximate(high))) / 2 for low, high in near]
        return [(*pair, probe) for pair, probe in zip(ends, probes, strict=True)], known

    def where_at_most_zero(self, *expressions: sp.Expr, needs_slope: bool = True) -> Lengths:
        def holds(length: sp.Expr) -> bool:
            if length in (0, sp.oo) or (needs_slope and self.is_broken_at(length)):
                return False
            return all(self._sign(e, length) in (-1, 0) for e in expressions)

        stretches, known = self._stretches(expressions)
        runs: list[list[sp.Expr]] = []
        for low, high, probe in stretches:
            if holds(probe) and runs and runs[-1][1] == low and holds(low):
                runs[-1][1] = high
            elif holds(probe) or holds(high):
                runs.append([low if holds(probe) else high, high])
        pieces = (sp.Interval(low, high, not holds(low), not holds(high)) for low, high in runs)
        return Lengths(sp.Union(*pieces), known)

    def is_broken_at(self, length: sp.Expr) -> bool:
        """Whether φ or φ′ has no value there that it also tends to from both sides."""
        if all(Place([self.alpha], (length,)).sign(switch) for switch in self._switches):
            return False
        scale = abs(self.slope) + (abs(self.slope.xreplace({self.alpha: 0})) or 1)
        hair = _HAIR * self._reach
        changes = (
            e.xreplace({self.alpha: self.alpha + h}) - e for e in (self.merit, self.slope) for h in (-hair, hair)
        )
        return any(self._sign(abs(change) - _LEAST_BEND * scale, length) == 1 for change in changes)

    def _dips(self, length: sp.Expr) -> bool:
        """Whether φ has a value where its slope turns, and does not jump to a lower one."""
        if all(self._sign(jump, length) for jump in branches.jumps(self.merit)):
            return self._sign(self.merit, length) is not None
        beside = (self.merit.xreplace({self.alpha: self.alpha * (1 + hair)}) for hair in (-_HAIR, _HAIR))
        return all(self._sign(value - self.merit, length) == 1 for value in beside)

    def minimizers(self) -> tuple[list[sp.Expr], sp.Expr]:
        """Where the slope stops being negative, lowest first, and up to where they were sought."""
        stretches, known = self._stretches([self.slope])
        slopes = [(self._sign(self.slope, probe), end) for _, end, probe in stretches]
        turns = (end for (before, end), (after, _) in itertools.pairwise(slopes) if before == -1 and after in (0, 1))
        found = filter(self._dips, turns)
        return sorted(found, key=lambda length: Place([self.alpha], (length,)).enclosures([self.merit])[0].mid()), known


@dataclass(frozen=True, repr=False)
class LineSearch(Presentable):
    """The lengths α > 0 from `x` along `direction`, where φ(α) is the objective there."""

    objective: Objective
    x: Point
    direction: Point
    constants: tuple[sp.Expr, sp.Expr]
    alpha: sp.Symbol
    phi: sp.Expr
    phi_slope: sp.Expr
    slope: sp.Expr
    """∇fᵀd."""
    is_descent: bool
    lengths: dict[str, Lengths]
    minimizers: list[sp.Expr]
    sought_up_to: sp.Expr
    is_newton: bool = False

    @property
    def exact(self) -> sp.Expr | None:
        """The lowest local minimizer of φ, or `None` if none was found."""
        return self.minimizers[0] if self.minimizers else None

    @property
    def armijo(self) -> sp.Set:
        return self.lengths["armijo"].set

    @property
    def wolfe(self) -> sp.Set:
        return self.lengths["wolfe"].set

    @property
    def strong_wolfe(self) -> sp.Set:
        return self.lengths["strong_wolfe"].set

    @property
    def complete(self) -> bool:
        """Whether every positive length was examined."""
        return all(limit is sp.oo for limit in (self.sought_up_to, *(s.known_up_to for s in self.lengths.values())))

    def document(self) -> Document:
        write = Notation(self.objective)
        gradient = [Place(self.objective.variables, self.x).value(g) for g in self.objective.residual]
        blocks = [*writing.statement(self.objective), *stated_derivatives(self.objective)[: 1 + self.is_newton]]
        stated = list(map(write.stated, ("@x", "∇f(@x)", "@d"), map(_vector, (self.x, gradient, self.direction))))
        blocks += write.page("At $#1$ the gradient is $#2$.", *stated)
        if self.is_newton and len(self.x) <= MOST_ROWS:
            hessian = Minors(
                calculus.away_from_kinks(self.objective.residual_jacobian), Place(self.objective.variables, self.x)
            )
            blocks += [write.equation("∇²f(@x)", values.marked(writing.bare(hessian.matrix)))]
            blocks += write.page("Newton's direction solves $∇²f(@x) @d = −∇f(@x)$.")
        blocks += write.page("Along $#3$, the slope is", *stated)
        blocks.append(write.equation("∇f(@x)ᵀ @d", values.marked(self.slope)))
        if not self.is_descent:
            blocks += write.page("It is not negative, so $@d$ is not a descent direction.")
            return Document("A line search", blocks)
        blocks += write.page("It is negative, so $@d$ is a descent direction.")
        if size(self.phi) + size(self.phi_slope) <= _LONGEST_SHOWN:
            blocks += write.page("Along it, $$φ(α) = f(@x + α @d) = #1$$ $$φ'(α) = #2$$", self.phi, self.phi_slope)
        (c1, c2), value = self.constants, neat(self.phi.xreplace({self.alpha: 0}))
        fall, curvature = neat(c1 * self.slope), neat(c2 * self.slope)
        is_exact = display.is_exact(value, fall)
        bound = value + fall * self.alpha if is_exact else display.rounded(value) + display.rounded(fall) * self.alpha
        blocks += write.page("With $c₁ = #1$, Armijo's condition is", c1)
        blocks.append(
            Equation(write("φ(α)"), write("φ(0) + c₁ α φ'(0)"), bound, relation=("≤", "=" if is_exact else "≈"))
        )
        blocks += self._holds(write, "It holds", "armijo")
        blocks += write.page("With $c₂ = #1$, the curvature condition is", c2)
        link: Relation = "=" if display.is_exact(curvature) else "≈"
        blocks.append(Equation(write("φ'(α)"), write("c₂ φ'(0)"), values.marked(curvature), relation=("≥", link)))
        blocks += self._holds(write, "It holds", "curvature")
        blocks += self._holds(write, "So both Wolfe conditions hold", "wolfe")
        blocks += self._holds(write, "With $|φ'(α)| ≤ c₂ |φ'(0)|$, the strong ones hold", "strong_wolfe")
        return Document("A line search", [*blocks, *self._exact(write)])

    def _holds(self, write: Notation, opening: str, name: str) -> list[Block]:
        found, known = self.lengths[name]
        pieces = _pieces(found)
        parts: list[Inline] = [
            *write.say(opening + " for "),
            *(joined([_range(write, p, values.marked) for p in pieces], "or") or ["no length"]),
        ]
        ends = [end for piece in pieces for end in (piece.inf, piece.sup) if end.is_finite]
        if not all(map(display.is_exact, ends)):
            parts.append(", with the ends rounded")
        elif not all(end.is_Integer for end in ends):
            parts += [", or rounded ", *joined([_range(write, p, _decimal) for p in pieces], "or")]
        return [Paragraph(*parts, ".", *_beyond(write, known))]

    def _exact(self, write: Notation) -> list[Block]:
        if self.exact is None:
            sentence = write.say("No length was found at which $φ$ has a local minimum.")
            return [Paragraph(*sentence, *_beyond(write, self.sought_up_to))]
        which = "the lowest of its local minima" if len(self.minimizers) > 1 else "a local minimum"
        place = Place([self.alpha], (self.exact,))
        is_level = place.sign(self.phi_slope) == 0 and all(map(place.sign, branches.switches(self.phi)))
        how = "solves $φ'(α) = 0$" if is_level else "finds where $φ'$ stops being negative"
        best = display.stated(write("α"), self.exact, with_decimal=True)
        sentence = write.say(f"An exact search {how}, and $φ$ has {which} at $#1$.", best)
        return [Paragraph(*sentence, *_beyond(write, self.sought_up_to))]

    def to_dict(self) -> dict[str, Any]:
        def interval(piece: sp.Set) -> dict[str, object]:
            is_open = [bool(getattr(piece, f"{side}_open", False)) for side in ("left", "right")]
            return {"low": values.as_text(piece.inf), "high": values.as_text(piece.sup), "open": is_open}

        return {
            "format": 1,
            "problem": self.objective.to_dict(),
            "x": list(map(values.as_text, self.x)),
            "direction": list(map(values.as_text, self.direction)),
            "slope": values.as_text(self.slope),
            "is_descent": self.is_descent,
            "exact": None if self.exact is None else values.as_text(self.exact),
            **{name: list(map(interval, _pieces(lengths.set))) for name, lengths in self.lengths.items()},
            "complete": self.complete,
        }


def _pieces(found: sp.Set) -> list[sp.Set]:
    parts = [] if found is sp.S.EmptySet else found.args if isinstance(found, sp.Union) else [found]
    return sorted(parts, key=lambda part: approximate(part.inf))


def _vector(entries: Sequence[sp.Expr]) -> Math:
    is_long = size(sp.Tuple(*entries)) > _LONGEST_ENTRY * len(entries)
    return writing.point([Rounded(display.rounded(entry)) if is_long else values.marked(entry) for entry in entries])


def _decimal(value: sp.Expr) -> Math:
    return value if value.is_Integer else display.rounded(value)


def _range(write: Notation, piece: sp.Set, show: Callable[[sp.Expr], Math]) -> Math:
    if not isinstance(piece, sp.Interval):
        return write("α = #1", writing.listed(list(map(show, piece.args))))
    left, right = ("<" if is_open else "≤" for is_open in (piece.left_open, piece.right_open))
    if piece.sup is sp.oo:
        return write(f"α {'>' if piece.left_open else '≥'} #1", show(piece.inf))
    return write(f"#1 {left} α {right} #2", show(piece.inf), show(piece.sup))


def _beyond(write: Notation, known: sp.Expr) -> list[Inline]:
    return [] if known is sp.oo else write.say(" Lengths beyond $#1$ were not examined.", _decimal(known))


def _direction(objective: Objective, place: Place, direction: object) -> Point:
    if not (direction is None or (isinstance(direction, str) and direction.strip().lower() in ("gradient", "newton"))):
        return read_point(direction, objective.variables, "direction")
    downhill = -objective.residual.applyfunc(place.value)
    if direction is not None and direction.strip().lower() == "newton":
        hessian = calculus.away_from_kinks(objective.residual_jacobian).applyfunc(place.value)
        try:
            downhill = polynomials.solve(hessian, downhill)
        except ZeroDivisionError:
            raise SymoptError("The Hessian is singular at this point, so Newton's direction is undefined.") from None
    return tuple(map(neat, downhill))


def line_search(
    objective: object,
    x: object,
    direction: object = None,
    *,
    sufficient_decrease: object = "1/10000",
    curvature: object = "9/10",
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> LineSearch:
    """The admissible step lengths from `x` along a direction: a vector, "newton", or by default −∇f."""
    posed = real_objective(objective, variables, params, constraints, bounds)
    posed.require_unconstrained("A line search")
    c1, c2 = (
        options.BETWEEN_0_AND_1(*pair)
        for pair in (("sufficient_decrease", sufficient_decrease), ("curvature", curvature))
    )
    if symbols := [*posed.statement.symbols, *c1.free_symbols, *c2.free_symbols]:
        raise SymoptError(f"A line search needs numbers. Give {symbols[0]} a value.")
    start = read_point(x, posed.variables, "point")
    place = Place(posed.variables, start)
    if not (is_defined(posed, start) and all(place.sign(g) is not None for g in posed.residual)):
        raise SymoptError("The objective or its gradient is not defined at this point.")
    d = _direction(posed, place, direction)
    if not any(d):
        raise SymoptError("The direction is zero, so there is no line to search.")
    line = _Line(posed, start, d)
    if line.is_broken_at(sp.S.Zero):
        raise SymoptError("The objective has a kink or a jump at this point, so it has no gradient. Start beside it.")
    at_start = Place([line.alpha], (sp.S.Zero,))
    value, slope = at_start.value(line.merit), at_start.value(line.slope)
    decrease = sp.expand(line.merit - value - c1 * slope * line.alpha, deep=False)
    too_steep, overshoots = c2 * slope - line.slope, line.slope + c2 * slope
    lengths = {
        "armijo": line.where_at_most_zero(decrease, needs_slope=False),
        "curvature": line.where_at_most_zero(too_steep),
        "wolfe": line.where_at_most_zero(decrease, too_steep),
        "strong_wolfe": line.where_at_most_zero(decrease, too_steep, overshoots),
    }
    is_descent, is_newton = at_start.sign(line.slope) == -1, str(direction).strip().lower() == "newton"
    along = (line.alpha, line.merit, line.slope, slope)
    return LineSearch(posed, start, d, (c1, c2), *along, is_descent, lengths, *line.minimizers(), is_newton)
