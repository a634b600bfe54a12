"""How an error equation is written."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from symopt.document import Block, Equation, Heading, Inline, Math, Paragraph, Term, Tex, related
from symopt.methods import Formula
from symopt.methods.rule import Rule
from symopt.problems import Task, writing
from symopt.problems.notation import joined
from symopt.theory.convergence.cost import parameters
from symopt.theory.convergence.series import MAX_POWER
from symopt.theory.convergence.series_step import Expansion
from symopt.theory.convergence.sites import ordinary_problem
from symopt.theory.convergence.terms import TermWriter, error_power, error_powers
from symopt.theory.convergence.verdicts import efficiency, stated_order, verdict

if TYPE_CHECKING:
    from symopt.theory.convergence.equation import ErrorEquation, Improvement
    from symopt.theory.convergence.memory import Deviation, Relations

NEXT_ERROR = Tex("e_{k+1}", "eₖ₊₁")
_ITERATE = Tex("x_{k}", "xₖ")


def stated_method(method: Formula, task: Task) -> list[Block]:
    """The rule on a problem that is nothing special, and the values of its options."""
    return _stated(Rule(ordinary_problem(task), method))


def _stated(rule: Rule) -> list[Block]:
    blocks: list[Block] = [Equation(line.name, line.term) for line in rule.general()]
    given = [related(letter, value) for letter, value in rule.options() if letter != value]
    return blocks + [Paragraph("with ", *joined(given), ".")] * bool(given)


def indexed_by_j(letter: str) -> Tex:
    return Tex("#1_{j}", "#1ⱼ", (sp.Symbol(letter),))


def derivative_by_j(letter: str) -> Tex:
    return Tex(letter + "^{(j)}", letter + "⁽ʲ⁾")


class Writer:
    is_for_one_variable = True

    def __init__(self, equation: ErrorEquation) -> None:
        self._equation, self._names = equation, equation.names
        self._root, self._terms = equation.names.root, TermWriter(equation.names)
        self._rule = Rule(ordinary_problem(equation.names.task), equation.method)

    def method(self) -> list[Block]:
        return _stated(self._rule)

    def blocks(self) -> list[Block]:
        equation = self._equation
        opening = [*self.method(), *self.setting()]
        proved = [better for better in equation.improvements if better.equation]
        if equation.method.weights:
            return [*opening, *self._theorem(proved), *self.remarks()]
        if equation.relations:
            return [*opening, *self._relations(equation.relations), *self.remarks()]
        if equation.steps:
            opening += [Heading("The steps"), *map(self.step, equation.steps), Heading("The next error")]
        else:
            opening.append(Paragraph("Then the next error is"))
        return [*opening, self.next_error(), Paragraph(*self.verdict()), *self.remarks()]

    def _conditions(self, values: Mapping[sp.Symbol, sp.Expr]) -> list[Inline]:
        names = sorted(values, key=lambda name: name.name.rstrip("0123456789"))
        return joined(
            [
                related(self._names.shown(n), self._names.shown(values[n]), is_exact=not values[n].has(sp.Float))
                for n in names
            ]
        )

    def _theorem(self, proved: Sequence[Improvement]) -> list[Block]:
        """The conditions on the weight functions for the highest order, and then for each."""
        equation, weights = self._equation, self._equation.method.weights
        given = {
            sp.Symbol(name): value
            for name, value in equation.method.options.items()
            if any(weight.has_derivative(name) for weight in weights.values())
        }
        best = max(proved, key=lambda better: better.order or 0, default=None)
        final, values = (best and best.equation) or equation, given | (best.values if best else {})
        smooth = [*joined(list(map(sp.Symbol, weights))), " be sufficiently differentiable"]
        conditions = [", with ", *self._conditions(values)] * bool(values)
        blocks: list[Block] = [
            Heading("Theorem"),
            Paragraph("Let ", *smooth, *conditions, ". Then from a start near ", self._root, " the error obeys"),
            self.next_error(final),
            Paragraph(*type(self)(final).verdict()),
        ]
        if final.steps:
            blocks += [Heading("The steps, under these conditions"), *map(self.step, final.steps)]
        if best:
            blocks += [
                Heading("The conditions for each order"),
                Paragraph("With no further condition," if given else "With no condition,"),
                self.next_error(),
            ]
        before: Mapping[sp.Symbol, sp.Expr] = {}
        for better in proved:
            is_sequel = bool(before) and before.items() <= better.values.items()
            new = {name: value for name, value in better.values.items() if not (is_sequel and name in before)}
            opening = "If also " if is_sequel else "If "
            outcome = f", the order is {better.order:.4g}" + (", as above." if better is best else ":")
            blocks += [Paragraph(opening, *self._conditions(new), outcome)]
            blocks += [self.next_error(better.equation)] * (better is not best)
            before = better.values
        return blocks

    def _relations(self, relations: Relations) -> list[Block]:
        write = self._rule.notation

        def error(deviation: Deviation, shift: int = 0) -> Tex:
            index = write.indexed("e", deviation.offset + shift)
            if deviation.letter == "x":
                return index
            own = write.indexed(deviation.letter, deviation.offset + shift)
            return Tex(r"\varepsilon(#1)", "ε(#1)", (own,))

        meanings = {
            d.letter: related(
                error(d._replace(offset=0)),
                Term.of(write.indexed(d.letter)) - (self._root if d.limit is None else self._names.shown(d.limit)),
            )
            for d in relations.deviations
            if d.letter != "x"
        }
        blocks: list[Block] = [
            Paragraph(
                *["With ", *joined(list(meanings.values())), ", the"] if meanings else ["The"], " leading terms are"
            )
        ]
        for deviation, row in zip(relations.deviations, relations.rows, strict=True):
            factors: list[list[Math]] = [
                [
                    Term.of(error(d)) ** n if n != 1 else error(d)
                    for d, n in zip(relations.deviations, powers, strict=True)
                    if n
                ]
                for _, powers in row
            ]
            if factors != [[error(deviation, 1)]]:
                terms = [(c, parts) for (c, _), parts in zip(row, factors, strict=True)]
                blocks.append(Equation(error(deviation, 1), self._terms.sum(terms), relation="≈"))
        if relations.unknown:
            blocks.append(Paragraph("Constants that were not worked out: ", *joined(relations.unknown), "."))
        order = relations.order
        source: list[Inline] = [] if order.is_Integer else [", the largest root of ", related(relations.polynomial, 0)]
        return [
            *blocks,
            Paragraph("So the R-order is ", stated_order(order), *source, ".", *efficiency(self._equation)),
        ]

    def setting(self) -> list[Block]:
        equation, names, root = self._equation, self._names, self._root
        task, times = names.task, equation.multiplicity
        error = related(error_power(1), Term.of(_ITERATE) - root)
        kind: list[Inline] = ["a simple root"] if times == 1 else ["a root of multiplicity ", times]
        if names.kind.has_objective:
            kind += [" of ", Tex("f'", "f'")]
        elif names.kind.is_map:
            kind += [" of ", Tex("F(x) = G(x) - x", "F(x) = G(x) - x")]
            if times == 1 and not equation.method.tasks - {task}:
                kind = ["a fixed point of ", Tex("G", "G")]
        if equation.problem is not None and equation.root is not None:
            where = related(root, equation.root, is_exact=not equation.root.has(sp.Float))
            stated = [Paragraph("The problem is"), *writing.statement(equation.problem)]
            return [*stated, Paragraph("Here ", where, " is ", *kind, ". Let ", error, ".")]
        parts = [term.coefficient for expansion in (equation.error, *equation.steps) for term in expansion.terms]
        if not any(names.is_coefficient(symbol) for part in (equation.expr, *parts) for symbol in part.free_symbols):
            return [Paragraph("Let ", root, " be ", *kind, ", and ", error, ".")]
        return [Paragraph("Let ", root, " be ", *kind, ", ", error, " and"), self._taylor_coefficients()]

    def _taylor_coefficients(self) -> Equation:
        names, root, times = self._names, self._root, self._equation.multiplicity
        if not isinstance(times, int):
            name, (scale, first, second) = "f" + "'" * names.kind.has_objective, map(names.coefficient, range(3))
            series = 1 + Term.of(first) * error_power(1) + Term.of(second) * error_power(2) + Tex(r"\cdots", "…")
            form = Term.of(scale) * Term.of(error_power(1)) ** times * series
            return Equation(Tex(name + "(x_{k})", name + "(xₖ)"), form)
        if names.kind.is_map:
            return Equation(indexed_by_j(names.letter), Tex(r"\frac{G^{(j)}(#1)}{j!}", "G⁽ʲ⁾(#1)/j!", (root,)))
        derivative = ("f^{(j+1)}(#1)", "f⁽ʲ⁺¹⁾(#1)") if names.kind.has_objective else ("f^{(j)}(#1)", "f⁽ʲ⁾(#1)")
        above, below = (
            Term.of(Tex(*derivative, (root,))),
            Term.of(Tex("j!", "j!")) * names.shown(names.value(times, root)),
        )
        return Equation(indexed_by_j(names.letter), (math.factorial(times) * above if times > 1 else above) / below)

    def _series(self, expansion: Expansion) -> Math:
        return self._terms.series(expansion)

    def verdict(self) -> list[Inline]:
        return verdict(self._equation)

    def step(self, expansion: Expansion) -> Equation:
        name = self._rule.notation.indexed(expansion.name)
        return Equation(Term.of(name) - self._root if expansion.is_point else name, self._series(expansion))

    def next_error(self, equation: ErrorEquation | None = None) -> Equation:
        error = (equation or self._equation).error
        is_linearized = bool(error.terms) and error.remainder is None
        return Equation(NEXT_ERROR, self._series(error), relation="≈" if is_linearized else "=")

    def _branches(self) -> list[Block]:
        equations = [self._equation, *(better.equation for better in self._equation.improvements if better.equation)]
        final = max(equations, key=lambda equation: equation.order) if self._equation.method.weights else equations[0]
        if not final.branches:
            return []
        firsts = [self._terms.sum([(term.coefficient, error_powers(term))]) for term in final.branches]
        conditions = joined([Tex("#1 > 0", "#1 > 0", (first,)) for first in firsts])
        other = final.order_on_other_branches
        fall = f", and the order can fall to {other:g}" if other is not None and other < final.order else ""
        return [
            Paragraph(
                *("Each root is taken on the branch that is a power series in ", error_power(1), ". "),
                *("That is the principal root, which a run takes, where ", *conditions, "."),
                f" Elsewhere the principal root is another{fall}.",
            )
        ]

    def remarks(self) -> list[Block]:
        equation = self._equation
        blocks: list[Block] = []
        if equation.assumptions:
            conditions = [Tex("#1 > 0", "#1 > 0", (self._names.shown(positive),)) for positive in equation.assumptions]
            blocks.append(Paragraph("This assumes ", *joined(conditions), ", which settles a sign."))
        blocks += self._branches()
        if self.is_for_one_variable and "F" in equation.method.cost and not equation.method.memory:
            blocks.append(
                Paragraph("This is for one variable. For a system the order may be lower: ask with system=True.")
            )
        if equation.on_quadratics:
            blocks += [Heading("On a quadratic"), *equation.on_quadratics.blocks(self._rule.notation)]
        if (counter := equation.method.fixed_counter) and equation.expr.has(counter):
            said = " is held fixed. If it counts the steps, this describes one step, and is no rate of the whole run."
            blocks.append(Paragraph("Here ", counter, said))
        for better in equation.improvements:
            if better.equation and equation.method.weights:
                continue
            values = self._conditions(better.values)
            used = {symbol for value in better.values.values() for symbol in value.free_symbols}
            if equation.problem is None and used - set(parameters(equation.method)):
                values.append(", which takes knowledge of the function at the root,")
            is_exact = better.order == math.inf
            outcome = f" no term is left up to the power {MAX_POWER}." if is_exact else " the leading term vanishes."
            if better.order is not None and better.order < math.inf:
                is_open = better.order == 1 and better.leading is not None and better.leading.free_symbols
                outcome = " the error is of first order." if is_open else f" the order rises to {better.order:.4g}."
            blocks.append(Paragraph("With ", *values, outcome))
        return blocks
