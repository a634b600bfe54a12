"""The columns that a paper's table may have: their names, their headings, and their values for a run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from symopt.arithmetic import balls, decimals
from symopt.compiler.model import Model
from symopt.document import Inline, Math, Tex
from symopt.errors import SymoptError
from symopt.methods import options
from symopt.solving import Run, digit_marks, orders
from symopt.storage import stored
from symopt.studies.comparison.jobs import Cell, seeks_zero
from symopt.theory.convergence import efficiency_index

BY_ITERATION = ("errors", "step_lengths", "residuals")
SIZES = (*BY_ITERATION, "last_step", "residual")
_NAMES = (*SIZES, "steps", "evaluations", "coc", "acoc", "efficiency_index", "time", "status")
_HEADINGS = {"coc": "COC", "acoc": "ACOC", "time": "time (s)"}
_MAX_ITERATIONS = 50
_CLEAR_BITS = {3: 7, 5: 14}
"""How far above the rounding floor an error must be for rounding not to touch so many digits."""
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
AT_FLOOR, MISSING = "*", "–"


@dataclass(frozen=True)
class Size:
    """A norm, by its binary logarithm."""

    log2: float
    is_at_floor: bool = False


Value = Size | float | int | str | None


@stored
@dataclass(frozen=True)
class Layout:
    columns: tuple[str, ...] = ("errors", "steps", "coc")
    iterations: int = 3
    is_short: bool = False

    @staticmethod
    def read(columns: object, iterations: object, short: object) -> Layout:
        listed = columns.replace(",", " ").split() if isinstance(columns, str) else columns
        names = [str(name).lower().replace("-", "_") for name in listed] if isinstance(listed, Iterable) else []
        if columns is not None and not (names and set(names) <= set(_NAMES)):
            raise SymoptError(f"columns are among {', '.join(_NAMES)}; {columns!r} is not.")
        count = Layout.iterations if iterations is None else options.whole(1)("iterations", iterations)
        if count > _MAX_ITERATIONS:
            raise SymoptError(f"A table shows at most {_MAX_ITERATIONS} iterations. For all, use side_by_side.")
        return Layout(tuple(dict.fromkeys(names)) or Layout.columns, count, options.flag("short", short))

    @property
    def _digits(self) -> int:
        return 3 if self.is_short else 5

    def headings(self, name: str, variables: int, function: tuple[str, str]) -> list[Inline]:
        """`function` is what must vanish, in LaTeX and as text, with # for its argument."""
        if name not in BY_ITERATION:
            return [_HEADINGS.get(name, name.replace("_", " "))]

        def heading(k: int, is_latex: bool) -> str:
            x, before = (f"x_{{{j}}}" if is_latex else f"x{j}".translate(_SUBSCRIPTS) for j in (k, k - 1))
            inside = {
                "errors": f"{x} - " + (r"\alpha" if is_latex else "α"),
                "step_lengths": f"{x} - {before}",
                "residuals": function[not is_latex].replace("#", x),
            }[name]
            bar = "|" if variables == 1 else r"\|" if is_latex else "‖"
            return f"{bar}{inside}{bar}"

        return [Tex(heading(k, True), heading(k, False)) for k in range(1, self.iterations + 1)]

    def values(self, name: str, cell: Cell) -> list[Value]:
        run = cell.run
        if name == "status":
            return [cell.verdict]
        if not isinstance(run, Run):
            return [None] * (self.iterations if name in BY_ITERATION else 1)
        if name in BY_ITERATION:
            return [_size(run, name, k, self._digits) for k in range(1, self.iterations + 1)]
        match name:
            case "last_step" | "residual":
                return [_size(run, "residuals" if name == "residual" else "step_lengths", run.steps, self._digits)]
            case "coc":
                return [_last_order(run.accuracy.log2_errors or [], _floor(run, 3))]
            case "acoc":
                return [_last_order(run.accuracy.log2_steps, _floor(run, 3))]
            case "efficiency_index":
                return [efficiency_index(run.method)]
            case "time":
                return [cell.measures.get(name)]
        return [getattr(run, name)]

    def shown(self, name: str, value: Value) -> Inline:
        if isinstance(value, Size):
            return AT_FLOOR if value.is_at_floor else self._number(value.log2, self._digits)
        if isinstance(value, float):
            return self._number(math.log2(value), 3) if name == "time" else digit_marks.fixed(value, 3)
        return MISSING if value is None else value

    def _number(self, log2: float, digits: int) -> Inline:
        size = decimals.from_log2(log2)
        if size is None:
            return decimals.brief_magnitude(log2)
        return _short(size) if self.is_short and size != 0 else decimals.numeral(size, digits)


def _short(size: balls.Ball) -> Math:
    numeral = decimals.numeral(size, 3)
    figures = numeral.digits.ljust(3, "0")
    text = f"{figures[0]}.{figures[1:]}" + f"({numeral.exponent})" * bool(numeral.exponent)
    return Tex(text, text.replace("-", "−"))


def _floor(run: Run, digits: int) -> float:
    """log₂ of the error or step below which rounding shows in so many digits."""
    accuracy = run.accuracy
    if accuracy.limit is not None or run.arithmetic.is_exact:
        return accuracy.floor + _CLEAR_BITS[digits]
    return balls.magnitude(accuracy.points[-1]) - run.arithmetic.bits + _CLEAR_BITS[digits]


def _size(run: Run, name: str, step: int, digits: int) -> Size | None:
    accuracy, floor = run.accuracy, _floor(run, digits)
    errors = accuracy.log2_errors
    if step > run.steps or (name == "errors" and errors is None) or (name == "step_lengths" and not step):
        return None
    if name == "step_lengths":
        return Size(accuracy.log2_steps[step - 1], accuracy.log2_steps[step - 1] <= floor > -math.inf)
    # An iterate may be the root exactly only because it was rounded to it.
    is_rounded = not run.arithmetic.is_exact
    is_at_floor = errors is not None and is_rounded and errors[step] <= max(floor, _noise(run, step, digits))
    if errors is not None and name == "errors":
        return Size(errors[step], is_at_floor)
    if not seeks_zero(run.problem):
        return None
    kernel, point = Model.of(run.problem).kernel("residual"), accuracy.points[step]
    start = 2 * accuracy.finer.bits
    (residual,) = balls.accurately(lambda: [kernel.on_balls(point, run.arithmetic.is_complex)], 32, start)
    log2 = balls.magnitude(balls.midpoints(residual))
    return None if math.isnan(log2) else Size(log2, is_at_floor)


def _noise(run: Run, step: int, digits: int) -> float:
    """log₂ of the rounding error that a step inherits from the iterate before it, which matters at a root of 0."""
    return balls.magnitude(run.accuracy.points[max(0, step - 1)]) - run.arithmetic.bits + _CLEAR_BITS[digits]


def _last_order(logarithms: Sequence[float], floor: float) -> float | None:
    return [None, *orders.local_orders(orders.above(logarithms, floor))][-1]
