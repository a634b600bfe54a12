"""A gradient step on the smooth part, and then a projection or a soft threshold for the rest."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from symopt.algebra.tidy import tidy
from symopt.arithmetic import Scalar, Vector
from symopt.compiler import constants
from symopt.compiler.model import DerivedModel
from symopt.document import Block, Equation, Tex, counted
from symopt.errors import SymoptError
from symopt.methods.base import Method
from symopt.methods.constrained.base import UnderConstraints
from symopt.methods.constrained.projections import Box, ConvexSet, Projection, feasible_set
from symopt.methods.options import POSITIVE, Option, flag
from symopt.methods.status import Breakdown, Status
from symopt.problems import Objective, Problem, calculus, writing
from symopt.problems.notation import Notation, fresh_letter
from symopt.reading.source import printable

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MOST_HALVINGS = 1100


class Kink(NamedTuple):
    """The term weight·|x − centre|."""

    weight: sp.Expr
    centre: sp.Expr


class Split(NamedTuple):
    smooth: sp.Expr
    kinks: dict[int, Kink]
    """By the place of the variable."""


def split(problem: Problem) -> Split:
    """The objective as a smooth part plus multiples of |variable − number|."""
    assert isinstance(problem, Objective)
    variables, places = set(problem.variables), {variable: at for at, variable in enumerate(problem.variables)}
    smooth, kinks, pending = [], dict[int, Kink](), [problem.expr]
    for term in pending:
        if calculus.is_analytic([term]):
            smooth.append(term)
            continue
        factors = sp.Mul.make_args(term)
        weight, rest = (sp.Mul(*(e for e in factors if e.has(*variables) == varies)) for varies in (False, True))
        if rest.is_Add:
            pending += [weight * part for part in rest.args]
            continue
        inner = rest.args[0] if isinstance(rest, sp.Abs) else sp.S.Zero
        present = inner.atoms(sp.Symbol, sp.Indexed, sp.matrices.expressions.matexpr.MatrixElement) & variables
        if len(present) == 1 and calculus.degree(inner, [variable := present.pop()]) == 1 and not weight.is_negative:
            slope = inner.diff(variable)
            kink = Kink(weight * abs(slope), -inner.xreplace({variable: 0}) / slope)
            known = kinks.get(places[variable], Kink(sp.S.Zero, kink.centre))
            if known.centre == kink.centre and not weight.could_extract_minus_sign():
                kinks[places[variable]] = Kink(known.weight + kink.weight, kink.centre)
                continue
        raise SymoptError(
            "proximal_gradient needs a smooth part plus, for each variable, at most one positive multiple of "
            f"|variable − number|, and the term {printable(str(term))} does not fit. Leave out method= for the default."
        )
    return Split(sp.Add(*smooth), kinks)


class ProjectedGradient(UnderConstraints):
    """A gradient step, and then the nearest feasible point."""

    name, title, order, cost = "projected_gradient", "The projected gradient method", 1, "∇f, a projection"
    letters: ClassVar[Mapping[str, str]] = {"step": "eta"}
    smooth_letter: ClassVar[str] = "f"
    step = Option(POSITIVE)
    accelerated = Option(flag, False)

    def parts(self, problem: Problem) -> tuple[Split | None, ConvexSet]:
        """The objective's split if it has kinks, and the feasible set."""
        return None, problem.cached("_feasible_set", lambda: feasible_set(problem, self.name))

    def suited_to(self, problem: Problem) -> Method:
        self.parts(problem)
        return self

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, (pieces, region) = f.arithmetic, self.parts(f.problem)
        smooth, project = f, region.on_numbers(f)
        weights, centres = 0 * x, 0 * x
        if pieces is not None:
            model = f.problem.cached(
                "_smooth_part", lambda: DerivedModel(f.model, f.model.graph, f.model.read(pieces.smooth))
            )
            smooth = type(f)(model, arithmetic, f.exact_method)
            smooth.evaluations = f.evaluations
            for place, kink in pieces.kinks.items():
                weights[place], centres[place] = constants.convert_point(kink, arithmetic, "weight")

        def landing(length: Scalar) -> Projection:
            if pieces is None:
                return project
            reach = weights * length
            return lambda v: project(
                np.where(v - reach > centres, v - reach, np.where(v + reach < centres, v + reach, centres))
            )

        length, previous = arithmetic.number(1) if self.step is None else self.step, x
        for k in itertools.count():
            is_ahead = self.accelerated and k > 1
            y = arithmetic.settle(x + (x - previous) * arithmetic.number(k - 1, k + 2)) if is_ahead else x
            gradient, trials = smooth(y), []
            while True:
                v = arithmetic.settle(y - gradient * length)
                following = arithmetic.settle(landing(length)(v))
                trials.append(length)
                if self.step is not None or _lies_under_parabola(smooth, y, following, length):
                    break
                if len(trials) > _MOST_HALVINGS:
                    raise Breakdown(Status.STALLED, "no step length from x = {x} is short enough", "Start elsewhere.")
                length = length / 2
            f.note(gradient=gradient, v=v, y=y if self.accelerated else None)
            if self.step is None:
                f.note(step_length=length, trials=trials)
            previous, x = x, following
            yield x

    @property
    def _origin(self) -> str:
        return "@yₖ" if self.accelerated else "@xₖ"

    @property
    def _eta(self) -> str:
        return "ηₖ" if self.step is None else "η"

    def _slope(self, write: Notation) -> str:
        return f"{self.smooth_letter}'({self._origin})" if write.is_scalar else f"∇{self.smooth_letter}({self._origin})"

    def _landing(self, problem: Problem) -> tuple[str, str]:
        """The next iterate from v, and what that means."""
        return "P(@vₖ)", self.parts(problem)[1].rule

    def described(self, write: Notation) -> list[Block]:
        letter, origin, slope = self.smooth_letter, self._origin, self._slope(write)
        landing, meaning = self._landing(write.problem)
        text = "The rule is $$@yₖ = @xₖ + {#1 − 1}/{#1 + 2} (@xₖ − @xₖ₋₁)$$" if self.accelerated else "The rule is"
        text += f" $$@vₖ = {origin} − {self._eta} {slope}$$ $$@xₖ₊₁ = {landing}$$ {meaning}"
        if self.step is None:
            text += f""" The length $ηₖ$ starts at 1, and is halved until $@d = @xₖ₊₁ − {origin}$ has
                ${letter}(@xₖ₊₁) ≤ {letter}({origin}) + {slope}ᵀ @d + {{‖@d‖²}}/{{2 ηₖ}}$."""
        return write.page(text + " The first step has $@y₀ = @x₀$." * self.accelerated, write.index_symbol)

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        slope = self._slope(write)
        blocks: list[Block] = [write.equation("@yₖ", details["y"])] if self.accelerated else []
        blocks += write.page("Here $#1$.", write.stated(slope, details["gradient"]))
        if self.step is None:
            halvings = len(details["trials"]) - 1
            opening = f"After {counted(halvings, 'halving')}," if halvings else "The test holds with"
            blocks += write.page(f"{opening} $#1$.", write.stated("ηₖ", details["step_length"]))
        blocks.append(write.equation("@vₖ", f"{self._origin} − {self._eta} {slope}", details["v"]))
        return blocks + write.page(f"Then ${self._landing(write.problem)[0]}$ is")

    def closed_map(self, problem: Problem) -> list[sp.Expr] | None:
        assert isinstance(problem, Objective)
        if self.accelerated:
            return None
        pieces, region = self.parts(problem)
        length = sp.Symbol(fresh_letter(("eta", "alpha", "eta_0"), problem)) if self.step is None else self.step
        gradient = calculus.partials(problem.expr if pieces is None else pieces.smooth, problem.variables)
        v = [tidy(x - length * slope) for x, slope in zip(problem.variables, gradient, strict=True)]
        for place, (weight, centre) in pieces.kinks.items() if pieces else ():
            offset = v[place] - centre
            v[place] = centre + sp.sign(offset) * sp.Max(abs(offset) - length * weight, 0)
        return region.on_symbols(v)


def _lies_under_parabola(f: Oracle, x: Vector, y: Vector, length: Scalar) -> bool:
    step = y - x
    if f.is_negligible(step / 1024, x):
        return True
    change, arithmetic = f.change(x, y), f.arithmetic
    if change is None:
        return False
    # Where the parabola fits exactly, rounding must not count against it.
    rounding = 0 if arithmetic.is_exact else arithmetic.power_of_two(4 - arithmetic.bits)
    slack = (abs(f(x)) @ abs(step) + abs(change)) * rounding
    return not change > f(x) @ step + step @ step / (2 * length) + slack


class ProximalGradient(ProjectedGradient):
    """A gradient step on the smooth part, and a soft threshold for the absolute values: ISTA, or accelerated FISTA."""

    name, title, cost = "proximal_gradient", "The proximal gradient method", "∇f, a threshold"
    smooth_letter = "s"

    def parts(self, problem: Problem) -> tuple[Split | None, ConvexSet]:
        pieces: Split = problem.cached("_split", lambda: split(problem))
        region = super().parts(problem)[1]
        if pieces.kinks and not isinstance(region, Box):
            raise SymoptError(
                f"Beside absolute values, {self.name} takes bounds but no other constraints. Leave out method=."
            )
        return pieces if pieces.kinks else None, region

    def _landing(self, problem: Problem) -> tuple[str, str]:
        pieces, region = self.parts(problem)
        if pieces is None:
            return super()._landing(problem)
        meaning = f"""For each term $w |t − a|$ of the objective, the soft threshold $S$ takes that variable's entry
            $u$ to $a + sign(u − a) max(|u − a| − {self._eta} w, 0)$."""
        return ("P(S(@vₖ))", f"{meaning} {region.rule}") if problem.is_restricted else ("S(@vₖ)", meaning)

    def described(self, write: Notation) -> list[Block]:
        problem = write.problem
        smooth = problem.cached("_split", lambda: split(problem)).smooth
        name = Tex("s(#1)", "s(#1)", (writing.listed(problem.variables),))
        stated = [Equation(name, smooth)] if writing.is_printable([smooth]) else []
        return [
            *write.page("The smooth part of the objective is" + " $s$." * (not stated)),
            *stated,
            *super().described(write),
        ]
