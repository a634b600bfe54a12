"""Newton's method for equations: the radius of convergence about a root, and Kantorovich's theorem from a start.

Both are in the affine invariant form and the 2-norm, with Lipschitz constants of A⁻¹F′ for A = F′ at the centre.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from flint import arb, arb_mat, fmpq

from symopt import display
from symopt.arithmetic import Digits, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler.model import Model
from symopt.document import Block, Math, Tex
from symopt.errors import SymoptError
from symopt.problems import Problem, writing
from symopt.problems.notation import Notation
from symopt.solving import Run
from symopt.theory.proofs import rounding, simple_root
from symopt.theory.proofs.curvature import FINAL_EFFORT, ThirdDerivatives
from symopt.theory.proofs.rounding import shown_above, shown_below
from symopt.theory.proofs.theorem import Hypothesis, Theorem, clear_iterates, error_columns
from symopt.verification.boxes import Box, supremum
from symopt.verification.enclosure import NoEnclosure, are_finite, constant
from symopt.verification.krawczyk import NoProof, SmoothSystem

_KEPT_DIGITS = 10
"""Of the constants, so that rounding them does not reach the digits that are shown of a radius."""
_REACHES = (fmpq(2), fmpq(3, 2), fmpq(5, 4), fmpq(9, 8))
"""The balls that Kantorovich's theorem is tried on, in first steps. The solution lies between one and two away."""
_UNBOUNDED = "The second derivatives could not be bounded there: there may be a pole, a kink or the domain's edge."


def _length(entries: Sequence[Ball]) -> Ball:
    """An upper bound on the 2-norm, which is also one on the norm of a matrix with these entries."""
    return sum((entry.abs_upper() ** 2 for entry in entries), arb(0)).sqrt()


def _least_length(entries: Sequence[Ball]) -> Ball:
    return sum((entry.abs_lower() ** 2 for entry in entries), arb(0)).sqrt()


class _Lipschitz(ThirdDerivatives):
    """Bounds on how fast A⁻¹F′ changes: L between any two points, and L₀ from the centre."""

    _digits = _KEPT_DIGITS

    def __init__(self, problem: Problem, equations: SmoothSystem, center: Sequence[Ball]) -> None:
        super().__init__(problem, center)
        self._equations, self._at_center = equations, equations.jacobian(center)
        self.inverse = self._at_center.inv()
        pattern = Model.of(problem).pattern("jacobian")
        columns: dict[tuple[int, int], int] = {}
        self._places = [
            (int(row), columns.setdefault((int(column), variable), len(columns)))
            for row, column, fiber in zip(pattern.rows, pattern.columns, self._fibers, strict=True)
            for variable in fiber
        ]
        self._shape = len(center), max(1, len(columns))

    def _tensor(self, box: Sequence[Ball]) -> arb_mat | None:
        """A⁻¹F″, with a row for each equation."""
        values, tensor = self._enclosure(*box), arb_mat(*self._shape)
        for place, value in zip(self._places, values, strict=False):
            tensor[place] = value
        return self.inverse * tensor if are_finite(values) else None

    def _norm(self, box: Box) -> Ball:
        if (tensor := self._tensor(box.balls)) is None:
            return arb.nan()
        sizes = arb_mat(*self._shape, [entry.abs_upper() for entry in tensor.entries()])
        gram = sizes * sizes.transpose()
        return min(gram.trace().upper(), max(sum(row, arb(0)).upper() for row in gram.tolist())).sqrt()

    def _from_center(self, box: Box) -> Ball:
        pairs = list(zip(box.balls, self._center, strict=True))
        by_slopes = self._norm(Box.around([(hull := part.union(middle), hull) for part, middle in pairs]))
        distance = _least_length([part - middle for part, middle in pairs])
        if not by_slopes.is_finite() or not distance > 0:
            return by_slopes
        change = self.inverse * (self._equations.jacobian(box.balls) - self._at_center)
        return min(by_slopes.upper(), (_length(change.entries()) / distance).upper())

    def least(self) -> Ball:
        """What any L is at least."""
        tensor = self._tensor(self._center)
        return arb(0) if tensor is None else max(entry.abs_lower() for entry in tensor.entries())

    def both(self, box: Box, effort: int = FINAL_EFFORT) -> tuple[fmpq, fmpq] | None:
        if (anywhere := self.anywhere(box, effort)) is None:
            return None
        upper = supremum(self._from_center, box, effort * self._splits).upper
        return anywhere, anywhere if upper is None else min(anywhere, display.rounded_up(upper, _KEPT_DIGITS))

    def within(self, radius: fmpq, effort: int = 1) -> fmpq | None:
        """2L₀ + L, whose product with the radius may be up to 2."""
        found = self.both(self.ball(radius), effort)
        return None if found is None else found[0] + 2 * found[1]


def _finding(problem: Problem, name: str, holds: bool | None, text: str, *arguments: Math) -> Hypothesis:
    return Hypothesis(name, holds, tuple(_Words(problem).say(text, *arguments)))


class _Words(Notation):
    """With `F` for the function whose zero is sought, whatever the problem calls it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, is_plain=True)
        self.letter = "x"

    def __call__(self, text: str, *arguments: Math) -> Tex:
        is_plain_f = self.is_scalar and not self.problem.has_objective
        return super().__call__(text.replace("F", "f") if is_plain_f else text, *arguments)

    def opening(self) -> list[Block]:
        return self.page("Here $F$ is the gradient $∇f$." * self.problem.has_objective)


def about_root(
    problem: Problem,
    given: tuple[sp.Expr, ...],
    start: Balls,
    region: Sequence[tuple[sp.Expr, sp.Expr]] | None,
    arithmetic: Digits,
    run: Run | None,
) -> RadiusOfConvergence:
    model = Model.of(problem)
    if (limit := simple_root.limit_near(model, start, arithmetic)) is None:
        missing = _finding(problem, "root", False, "No root was found at or near $#1$.", simple_root.shown(start))
        return RadiusOfConvergence(problem, [missing])
    point = limit.point
    try:
        equations = SmoothSystem(model)
        center = simple_root.enclosed(equations, point)
        bounds = _Lipschitz(problem, equations, center)
    except (NoProof, NoEnclosure, ZeroDivisionError) as reason:
        return RadiusOfConvergence(problem, [Hypothesis("regular", None, (str(reason),))], point)
    text = "At the root $#1$ the " + ("derivative is not zero." if len(point) == 1 else "Jacobian is regular.")
    root = simple_root.stated(center, simple_root.exact_point(problem, center, given))
    hypotheses = [_finding(problem, "regular", True, text, root)]
    if region is None:
        widest = bounds.widest_ball(fmpq(4))
        room, where = (widest[0], "Within $#3$ of it") if widest else (fmpq(0), "")
        found = bounds.both(bounds.ball(room)) if widest else None
    else:
        ends = [(constant(low), constant(high)) for low, high in region]
        gaps = [gap for (low, high), middle in zip(ends, center, strict=True) for gap in (middle - low, high - middle)]
        if not all(gap > 0 for gap in gaps):
            raise SymoptError("The root must lie inside the interval.")
        room, where = min(display.rounded_down(gap, _KEPT_DIGITS) for gap in gaps), "On $#4$"
        found = bounds.both(Box.around(ends))
    if found is None:
        return RadiusOfConvergence(problem, [*hypotheses, Hypothesis("lipschitz", None, (_UNBOUNDED,))], point)
    sides = [writing.listed(pair, "[", "]") for pair in region or ()]
    slots = [f"#{at + 1}" for at in range(len(sides))]
    box = Tex(r" \times ".join(slots), " × ".join(slots), tuple(sides))
    text = where + ", the constants $L = #1$ and $L₀ = #2$ will do."
    hypotheses.append(_finding(problem, "lipschitz", True, text, *map(shown_above, found), shown_below(room), box))
    result = RadiusOfConvergence(problem, hypotheses, point, found, room)
    return result if run is None else result.with_run(run, point)


class RadiusOfConvergence(Theorem):
    """From any start less than `radius` from the `root`, Newton's method converges to it quadratically.

    That is 2/(2`L0` + `L`), and `classical_radius` is 2/(3`L`), each cut to the region in which the constants hold.
    They are floats, rounded to the safe side. Where a hypothesis fails, the radii are 0 and `reason` says which.
    """

    title = "Local convergence of Newton's method"

    def __init__(
        self,
        problem: Problem,
        hypotheses: Sequence[Hypothesis],
        point: Balls | None = None,
        constants: tuple[fmpq, fmpq] | None = None,
        room: fmpq | int = 0,
    ) -> None:
        super().__init__(problem, hypotheses)
        self._constants = constants
        self.L, self.L0 = (constants and rounding.float_above(constants[at]) for at in (0, 1))
        anywhere, from_root = constants or (0, 0)
        self._radii = [
            min(room, 2 / total) if total else fmpq(room) for total in (anywhere + 2 * from_root, 3 * anywhere)
        ]
        self.radius, self.classical_radius = map(rounding.float_below, self._radii)
        self.root = simple_root.in_floats(problem, point)

    def with_run(self, run: Run, solution: Balls) -> RadiusOfConvergence:
        (anywhere, from_root), errors = self._constants or (0, 0), clear_iterates(run, solution)[1]
        bounds = [anywhere * e * e / (2 * (1 - from_root * e)) if e < self._radii[0] else None for e in errors[:-1]]
        self.columns = tuple(error_columns(errors, [None, *bounds]))
        return self.beside(run)

    def statement(self) -> list[Block]:
        write = _Words(self.problem)
        return write.opening() + write.page(
            """Theorem. Let $x*$ be a zero of $F$ at which $A = F'(x*)$ has an inverse. On a ball about it, let
            $$‖A⁻¹ (F'(x) − F'(y))‖ ≤ L ‖x − y‖$$ and let the same hold for $y = x*$ with $L₀$ in place of $L$. Then
            from any start in the ball that is closer to $x*$ than $r = 2/(2 L₀ + L)$, Newton's iterates converge to
            $x*$, and their errors $eₖ = ‖xₖ − x*‖$ obey $$eₖ₊₁ ≤ {L eₖ²}/{2 (1 − L₀ eₖ)}$$"""
        )

    def conclusion(self) -> list[Block]:
        return _Words(self.problem).page(
            "So convergence is quadratic from any start closer than $#1$. With $L$ alone, the classical radius "
            "$2/(3 L)$ gives $#2$.",
            *map(shown_below, self._radii),
        )

    def figures(self) -> dict[str, object]:
        anywhere, from_root = self._constants or (None, None)
        exact = {"L": anywhere, "L0": from_root}
        return {
            "root": decimals.decimal_text(self.root),
            **{name: rounding.text_of(value, _KEPT_DIGITS) for name, value in exact.items()},
            **{
                name: rounding.text_of(display.rounded_down(value))
                for name, value in zip(("radius", "classical_radius"), self._radii, strict=True)
            },
        }


def from_start(problem: Problem, start: tuple[sp.Expr, ...], run: Run | None) -> Kantorovich:
    center = list(map(constant, start))
    try:
        equations = SmoothSystem(Model.of(problem))
        bounds = _Lipschitz(problem, equations, center)
    except (NoProof, NoEnclosure) as reason:
        return Kantorovich(problem, [Hypothesis("smooth", None, (str(reason),))])
    except ZeroDivisionError:
        text = "At the start $#1$, $F'$ has no inverse, or too nearly none to tell."
        return Kantorovich(problem, [_finding(problem, "regular", False, text, writing.point(start))])
    correction = (bounds.inverse * arb_mat(len(center), 1, equations.residual(center))).entries()
    step = display.rounded_up(_length(correction), _KEPT_DIGITS)
    text = "From $x₀ = #1$ the first step is no longer than $η = #2$."
    hypotheses = [_finding(problem, "regular", True, text, writing.point(start), shown_above(step))]
    tried = [
        (reach * step, bound) for reach in _REACHES if (bound := bounds.anywhere(bounds.ball(reach * step))) is not None
    ]
    if not tried:
        return Kantorovich(problem, [*hypotheses, Hypothesis("lipschitz", None, (_UNBOUNDED,))], step)
    # The majorant is negative between its zeros, the smaller of which is t*.
    fitting = [(r, L) for r, L in tried if 2 * L * step <= 1 and (L * r * r / 2 - r + step <= 0 or L * r >= 1)]
    room, bound = fitting[0] if fitting else tried[0]
    holds = True if fitting else False if 2 * bounds.least() * _least_length(correction) > 1 else None
    text = "Within $R = #1$ of it $L = #2$ will do, which gives $h = #3$" + (
        "." if fitting else ". That is too large for this ball." if holds is None else ". No $L$ brings that to $1/2$."
    )
    hypotheses.append(
        _finding(problem, "small_step", holds, text, shown_below(room), shown_above(bound), shown_above(bound * step))
    )
    result = Kantorovich(problem, hypotheses, step, bound, room)
    return result.with_run(run) if run and fitting else result


class Kantorovich(Theorem):
    """With `h` = `L`·`eta` ≤ 1/2, a solution lies within `radius` of the start, and Newton's method converges to it.

    There is no other solution closer than `uniqueness_radius`. All are floats, rounded to the safe side; the two radii
    are `None` unless the theorem holds.
    """

    title = "Kantorovich's theorem"

    def __init__(
        self,
        problem: Problem,
        hypotheses: Sequence[Hypothesis],
        step: fmpq | None = None,
        lipschitz: fmpq | None = None,
        room: fmpq | None = None,
    ) -> None:
        super().__init__(problem, hypotheses)
        self._figures: dict[str, fmpq | None] = dict.fromkeys(("h", "radius", "uniqueness_radius"))
        self._figures |= {"eta": step, "L": lipschitz}
        if step is not None and lipschitz is not None and room is not None:
            self._figures["h"] = display.rounded_up(step * lipschitz, _KEPT_DIGITS)
            if self.holds:
                root = arb(1 - 2 * step * lipschitz).sqrt()
                far = min(room, display.rounded_down((1 + root) / lipschitz, _KEPT_DIGITS)) if lipschitz else room
                near = display.rounded_up(2 * step / (1 + root), _KEPT_DIGITS)
                self._figures |= {"radius": near, "uniqueness_radius": far}
        self.eta, self.L, self.h, self.radius = (self._float(name) for name in ("eta", "L", "h", "radius"))
        far_enough = self._figures["uniqueness_radius"]
        self.uniqueness_radius = None if far_enough is None else rounding.float_below(far_enough)

    def _float(self, name: str) -> float | None:
        return None if (value := self._figures[name]) is None else rounding.float_above(value)

    def with_run(self, run: Run) -> Kantorovich:
        """The majorant's errors obey d ← d²/(2d + gap), where the gap is that between its two zeros."""
        step, lipschitz, limit = self._figures["eta"], self._figures["L"], run.accuracy.limit
        if limit is None or not step or not lipschitz:
            return self
        errors, root = clear_iterates(run, limit.point)[1], arb(1 - 2 * step * lipschitz).sqrt()
        bounds = [2 * step / (1 + root)]
        for _ in errors[1:]:
            bounds.append(bounds[-1] ** 2 / (2 * bounds[-1] + 2 * root / lipschitz))
        self.columns = tuple(error_columns(errors, bounds))
        return self.beside(run)

    def statement(self) -> list[Block]:
        write = _Words(self.problem)
        return write.opening() + write.page(
            """Theorem. Let $A = F'(x₀)$ have an inverse, and $‖A⁻¹ F(x₀)‖ ≤ η$. Within a distance $R$ of $x₀$, let
            $$‖A⁻¹ (F'(x) − F'(y))‖ ≤ L ‖x − y‖$$ Let $h = L η ≤ 1/2$, and let the smaller zero $t*$ of
            $p(t) = L t²/2 − t + η$ be at most $R$. Then Newton's iterates converge to a zero $x*$ within $t*$ of $x₀$.
            It is the only one in the ball that is closer than the other zero of $p$. With $tₖ$ the iterates for $p$
            from 0, the errors obey $$eₖ = ‖xₖ − x*‖ ≤ t* − tₖ$$"""
        )

    def conclusion(self) -> list[Block]:
        near, far = self._figures["radius"], self._figures["uniqueness_radius"]
        assert near is not None and far is not None
        text = "So the iterates converge to a solution within $t* = #1$ of the start"
        return _Words(self.problem).page(
            text + (", and there is no other closer than $#2$." if far > near else "."),
            shown_above(near),
            shown_below(far),
        )

    def figures(self) -> dict[str, object]:
        return {name: rounding.text_of(value, _KEPT_DIGITS) for name, value in self._figures.items()}
