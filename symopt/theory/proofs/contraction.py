"""`banach`: Banach's fixed-point theorem for a map of an interval."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import sympy as sp
from flint import arb, fmpq

from symopt import display
from symopt.algebra.polynomials import to_fmpq
from symopt.algebra.tidy import tidy
from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.document import Block, Equation, Inline, Math, Paragraph, Tex
from symopt.errors import SymoptError
from symopt.methods.catalog import FixedPoint
from symopt.problems import FixedPointMap, Problem, calculus, writing
from symopt.problems.notation import Notation
from symopt.reading import read_number
from symopt.rendering import plain
from symopt.solving import Run
from symopt.theory.proofs import rounding
from symopt.theory.proofs.all_roots import Finder
from symopt.theory.proofs.curve import Curve, RealFunction, only_variable, read_interval
from symopt.theory.proofs.rounding import shown_below
from symopt.theory.proofs.theorem import ERROR, Column, Hypothesis, Theorem, clear_iterates, require_history
from symopt.verification.boxes import Box, holds_throughout, supremum
from symopt.verification.enclosure import NoEnclosure, constant
from symopt.verification.exact_points import vanishes_at

_G = sp.Symbol("G")
_BITS = 256
_MAX_SPLITS = 1500
_MAX_BOXES = 2000
_MAX_SIGN_BOXES = 200
_SHORT_FRACTION = 10**6
_DEFAULT_TOLERANCE = sp.Rational(1, 10**10)


def banach(
    problem: object,
    interval: object,
    x0: object = None,
    *,
    tol: object = None,
    variables: object = None,
    params: object = None,
) -> Contraction:
    """Prove that G maps an interval into itself and contracts it, and bound the steps of x ← G(x).

    Args:
        problem: G, as `fixed_point` takes it; or a run of `fixed_point`, whose errors are then set beside their bounds.
        interval: `(a, b)`.
        x0: the start. Without one, the steps are enough from anywhere in the interval.
        tol: the error that the steps are counted for; 1e-10 if left out.
    """
    run = require_history(problem, "banach") if isinstance(problem, Run) else None
    if run is not None and (not isinstance(run.method, FixedPoint) or run.arithmetic.is_complex or x0 is not None):
        raise SymoptError("banach takes a real run of the plain iteration x ← G(x), which has its own start.")
    problem = FixedPointMap.of(run.problem if run else problem, variables, params)
    only_variable(problem, "banach")
    ends = read_interval(interval)
    if any(end.is_infinite for end in ends):
        raise SymoptError("The interval must be finite.")
    tolerance = _DEFAULT_TOLERANCE if tol is None else read_number(tol, "tol", warn=False)
    if not tolerance.is_positive:
        raise SymoptError(f"tol must be positive, not {plain(tolerance)}.")
    start = None if x0 is None else read_number(x0, "start", warn=False)
    if run is not None:
        start = read_number(run.outcome.iterates[0][0], "start", warn=False)
    if start is not None and not start.is_real:
        raise SymoptError("The start must be real.")
    with balls.precision(_BITS + (run.accuracy.finer.bits if run else 0)):
        try:
            return _applied(problem, Curve(RealFunction.of(problem, problem.formulas[0])), ends, start, tolerance, run)
        except NoEnclosure as reason:
            return Contraction(problem, [Hypothesis("contraction", None, (str(reason),))], ends, tolerance)


def _applied(
    problem: Problem, curve: Curve, ends: tuple[sp.Expr, sp.Expr], start: sp.Expr | None, tol: sp.Expr, run: Run | None
) -> Contraction:
    low, high = (constant(end) for end in ends)
    whole = Box.around([(low, high)])
    factor, contraction = _contraction(curve, whole)
    if contraction.holds:
        contraction = dataclasses.replace(contraction, finding=(*contraction.finding, *_slope_is(curve, ends, whole)))
    hypotheses = [_self_map(curve, ends, whole), contraction]
    if start is not None:
        is_inside = bool(ends[0] <= start <= ends[1])
        where = "in" if is_inside else "outside"
        hypotheses.append(Hypothesis("start", is_inside, ("The start ", _start(start), f" lies {where} the interval.")))
    if factor is None or not all(hypothesis.holds for hypothesis in hypotheses):
        return Contraction(problem, hypotheses, ends, tol, factor)
    move = high - low if start is None else abs(curve(constant(start)) - constant(start))
    reach = move if start is None else move / (1 - factor)
    columns = _columns(run, factor, reach) if run else []
    steps = _steps(factor, reach, constant(tol))
    exact = ends[1] - ends[0] if start is None else abs(_image(curve, start) - start)
    working = _count(factor, move, exact, reach, start is not None, tol)
    return Contraction(problem, hypotheses, ends, tol, factor, steps, start, columns, working).beside(run)


def _contraction(curve: Curve, whole: Box) -> tuple[fmpq | None, Hypothesis]:
    def slope(box: Box) -> Ball:
        ((low, high),) = box.spans
        ball = low.union(high)
        value, first, second = curve.jet(ball, 2)
        if second.is_finite() and low < high:
            if not second.contains(0):
                return max(curve.jet(end, 1)[1].abs_upper() for end in (low, high))
            centered = curve.jet(ball.mid(), 1)[1] + second * (ball - ball.mid())
            return min(first.abs_upper(), centered.abs_upper())
        if first.is_finite() or not value.is_finite():
            return abs(first)
        # G is continuous but has a kink, on either side of which the slope is bounded.
        slopes = curve.slopes_on(low, high)
        return max(abs(end).upper() for part in slopes for end in part) if slopes and low < high else arb.nan()

    found = supremum(slope, whole, _MAX_SPLITS, enough=1)
    factor = None
    if found.upper is not None:
        factor = display.rounded_up(found.upper)
        factor = display.rounded_up(found.upper, 20) if factor == 1 else factor
    if factor is not None and factor < 1:
        bound = Tex(r"|G'(x)| \le c = #1", "|G'(x)| ≤ c = #1", (display.spelled(factor, 20),))
        return factor, Hypothesis("contraction", True, (_G, " is a contraction: ", bound, " on the interval."))
    if found.attained is not None and found.attained >= 1:
        steep = Tex(r"|G'(#1)| \ge #2", "|G'(#1)| ≥ #2", (_shown(found.where[0]), shown_below(found.attained)))
        return factor, Hypothesis("contraction", False, (_G, " is not a contraction: ", steep, "."))
    cause = "It is not smooth throughout the interval." if factor is None else "Its slope comes too close to 1."
    return factor, Hypothesis("contraction", None, (_G, " was not shown to be a contraction. ", cause))


def _self_map(curve: Curve, ends: tuple[sp.Expr, sp.Expr], whole: Box) -> Hypothesis:
    """A continuous G stays above a, say, if it does at the ends and at one point between any two zeros of G − a."""

    def zero_if_continuous(box: Box) -> Ball:
        return 0 * curve(*box.balls)

    interval = _interval(ends)
    is_proved = supremum(zero_if_continuous, whole, _MAX_SPLITS).upper is not None
    for bound, side in zip(ends, (1, -1), strict=True):
        level = dataclasses.replace(curve.formula, expression=curve.formula.expression - bound)
        zeros = Finder(level, ends).roots(_MAX_BOXES)
        gaps = [(before.ends[1], after.ends[0]) for before, after in itertools.pairwise(zeros)]
        is_proved &= all(zero.proved for zero in zeros) and all(left < right for left, right in gaps)
        points = [constant(end) for end in ends if not vanishes_at(level.expression, level.variable, end)]
        for point in (*points, *(arb((left + right) / 2) for left, right in gaps)):
            if not curve.values_on(point.lower(), point.upper()):
                return Hypothesis("self_map", False, (_G, " is not defined at ", _shown(point), "."))
            margin = (curve(point) - constant(bound)) * side
            if margin < 0:
                beyond = "G(#1) < #2" if side > 0 else "G(#1) > #2"
                witness = Tex(beyond, beyond, (_shown(point), _decimal(bound)))
                return Hypothesis("self_map", False, (_G, " does not map ", interval, " into itself: ", witness, "."))
            is_proved &= bool(margin > 0)
    if is_proved:
        return Hypothesis("self_map", True, (_G, " maps ", interval, " into itself", *_at_the_ends(curve, ends, whole)))
    return Hypothesis("self_map", None, (_G, " was not shown to map ", interval, " into itself."))


def _at_the_ends(curve: Curve, ends: tuple[sp.Expr, sp.Expr], whole: Box) -> list[Inline]:
    """The values at the ends, which are the whole reason if G is monotone."""
    first, last = (
        Tex("G(#1) #2", "G(#1) #2", (_decimal(end), _is(_image(curve, end), curve(constant(end))))) for end in ends
    )
    for side, verb in ((1, "rises"), (-1, "falls")):
        if _keeps_sign(curve, 1, side, whole):
            return [f": it {verb} from ", first, " to ", last, "."]
    return [". At the ends, ", first, " and ", last, "."]


def _keeps_sign(curve: Curve, order: int, side: int, whole: Box) -> bool:
    """Whether a derivative is shown to be nowhere of the opposite sign."""

    def test(box: Box) -> bool:
        *_, own, following = curve.jet(box.balls[0], order + 1)
        is_monotone = following.is_finite() and not following.contains(0)
        values = [curve.jet(end, order)[order] for end in box.spans[0]] if is_monotone else [own]
        return all(value * side >= 0 for value in values)

    return holds_throughout(test, whole, _MAX_SIGN_BOXES)


def _image(curve: Curve, point: sp.Expr) -> sp.Expr:
    return curve.formula.expression.xreplace({curve.formula.variable: point})


def _is(exact: sp.Expr, ball: Ball) -> Tex:
    if exact.is_Rational and max(abs(exact.p), exact.q) < _SHORT_FRACTION:
        return Tex("= #1", "= #1", (_decimal(exact),))
    return Tex(r"\approx #1", "≈ #1", (_shown(ball, 6),))


def _slope_is(curve: Curve, ends: tuple[sp.Expr, sp.Expr], whole: Box) -> list[Inline]:
    """The derivative, and where it is steepest if that is at an end."""
    slope = tidy(calculus.partials(curve.formula.expression, [curve.formula.variable])[0])
    if not writing.is_short(slope) or not calculus.is_analytic([curve.formula.expression]):
        return []
    words: list[Inline] = [" Its derivative is ", Tex("G'(#1) = #2", "G'(#1) = #2", (curve.formula.variable, slope))]
    if slope.has(curve.formula.variable) and any(_keeps_sign(curve, 2, side, whole) for side in (1, -1)):
        first, last = (abs(curve.jet(constant(end), 1)[1]) for end in ends)
        steepest = ends[0] if first > last else ends[1] if last > first else None
        words += [] if steepest is None else [", which is monotone and largest in size at ", _decimal(steepest)]
    return [*words, "."]


def _count(factor: fmpq, move: Ball, exact: sp.Expr, reach: Ball, has_start: bool, tol: sp.Expr) -> list[Block]:
    """The inequality for the number of steps, with the numbers put in. `move` is |x₁ − x₀| or b − a."""
    if factor == 0 or reach.upper() <= constant(tol):
        return []
    c, size, goal = display.spelled(factor, 20), _shown(move, 6), _decimal(tol)
    bound = Tex(r"#1^{k} \cdot #2", "#1^k*#2", (c, size))
    known = Tex("b - a", "b - a")
    if has_start:
        bound = Tex(r"\frac{#1^{k}}{1 - #1} \cdot #2", "#1^k/(1 - #1)*#2", (c, size))
        known = Tex("|x_{1} - x_{0}|", "|x₁ - x₀|")
    logarithms = Tex(r"\frac{\ln(#1/#2)}{\ln #3}", "ln(#1/#2)/ln(#3)", (goal, _shown(reach, 6), c))
    least = _shown((constant(tol) / reach).log() / arb(factor).log(), 6)
    return [
        Paragraph("With ", known, " ", _is(exact, move), ", the bound is small enough if"),
        Equation(bound, goal, relation="≤"),
        Paragraph("Take logarithms and divide by that of c, which is negative:"),
        Equation(Tex("k", "k"), Tex(r"#1 \approx #2", "#1 ≈ #2", (logarithms, least)), relation="≥"),
    ]


def _steps(factor: fmpq, reach: Ball, tolerance: Ball) -> int:
    """A k, the least but for rounding, with cᵏ·reach ≤ tolerance."""
    if reach.upper() <= tolerance:
        return 0
    if factor == 0:
        return 1
    estimate = int(((tolerance / reach.upper()).log() / arb(factor).log()).upper().ceil().unique_fmpz())
    return estimate - 1 if arb(factor) ** (estimate - 1) * reach.upper() <= tolerance else estimate


def _columns(run: Run, factor: fmpq, reach: Ball) -> list[Column]:
    limit = run.accuracy.limit
    if limit is None:
        return []
    points, errors = clear_iterates(run, limit.point)
    lengths = (abs(b[0] - a[0]) for a, b in itertools.pairwise(points))
    return [
        Column.of("error", ERROR, errors),
        Column.of("a_priori", "a priori", [arb(factor) ** step * reach for step in range(len(points))], "error"),
        Column.of("a_posteriori", "a posteriori", [None, *(d * (factor / (1 - factor)) for d in lengths)], "error"),
    ]


def _shown(ball: Ball, digits: int = 10) -> Math:
    return decimals.shown(balls.midpoint(ball), digits)


def _start(start: sp.Expr) -> Tex:
    return Tex("x_{0} = #1", "x₀ = #1", (_decimal(start),))


def _decimal(number: sp.Expr, least_denominator: int = 10) -> Math:
    """A number that was most likely typed as a decimal, as one."""
    is_decimal = number.is_Rational and number.q >= least_denominator and pow(10, number.q.bit_length(), number.q) == 0
    if not is_decimal:
        return number
    return display.spelled(to_fmpq(number), abs(number.p).bit_length() + min(number.q.bit_length(), 200))


def _interval(ends: tuple[sp.Expr, sp.Expr]) -> Tex:
    least = 2 if any(_decimal(end) is not end for end in ends) else 10
    return Tex(r"\left[#1, #2\right]", "[#1, #2]", (_decimal(ends[0], least), _decimal(ends[1], least)))


class Contraction(Theorem):
    """`constant` is a rigorous bound c on |G′|, and `steps` suffice for an error of at most `tol`."""

    title = "Banach's fixed-point theorem"
    _working: Sequence[Block] = ()

    def __init__(
        self,
        problem: Problem,
        hypotheses: Sequence[Hypothesis],
        interval: tuple[sp.Expr, sp.Expr],
        tol: sp.Expr,
        factor: fmpq | None = None,
        steps: int | None = None,
        start: sp.Expr | None = None,
        columns: Sequence[Column] = (),
        working: Sequence[Block] = (),
    ) -> None:
        super().__init__(problem, hypotheses, columns)
        self.interval, self.tol, self.steps = interval, tol, steps
        self._factor, self._start, self._working = factor, start, working
        self.constant = None if factor is None else rounding.float_above(factor)
        self.self_map = next((h.holds for h in self.hypotheses if h.name == "self_map"), None)

    def statement(self) -> list[Block]:
        first = Tex(r"\frac{c^{k}}{1 - c}\,|x_{1} - x_{0}|", "c^k/(1 - c)*|x₁ - x₀|")
        last = Tex(r"\frac{c}{1 - c}\,|x_{k} - x_{k-1}|", "c/(1 - c)*|xₖ - xₖ₋₁|")
        slope, step = Tex(r"|G'| \le c < 1", "|G'| ≤ c < 1"), Tex("x_{k+1} = G(x_{k})", "xₖ₊₁ = G(xₖ)")
        theorem = Notation(self.problem).page(
            """Theorem. If $#1$ maps an interval into itself and $#2$ on it, then $#1$ has exactly one fixed point
            there, and the iterates $#3$ converge to it from any start in the interval. Their errors obey, a posteriori
            and a priori,""",
            *(_G, slope, step),
        )
        return [*theorem, Equation(ERROR, last, first, relation="≤")]

    def conclusion(self) -> list[Block]:
        origin: list[Inline] = ["any start in it, since ", Tex(r"e_{k} \le c^{k}(b - a)", "eₖ ≤ c^k*(b - a)")]
        if self._start is not None:
            origin = [_start(self._start)]
        count = "1 step is" if self.steps == 1 else f"{self.steps:,} steps are"
        enough = f"So the interval holds exactly one fixed point, and {count} enough for an error of at most "
        return [*self._working, Paragraph(enough, _decimal(self.tol), " from ", *origin, ".")]

    def figures(self) -> dict[str, object]:
        return {
            "interval": [plain(end) for end in self.interval],
            "self_map": self.self_map,
            "constant": rounding.text_of(self._factor, 20),
            "tol": plain(self.tol),
            "steps": self.steps,
        }
