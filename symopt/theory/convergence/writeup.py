"""How an error equation is written."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from symopt.document import Block, Equation, Heading, Inline, Math, Paragraph, Term, Tex, related
from symopt.methods import Formula
from symopt.methods.rule import Rule
from symopt.problems import Task, writing
from symopt.problems.notation import joined
from symopt.solving import digit_marks
from symopt.theory.convergence.cost import parameters, unknowns
from symopt.theory.convergence.series import MAX_POWER
from symopt.theory.convergence.series_step import Expansion, Monomial
from symopt.theory.convergence.sites import ordinary_problem

if TYPE_CHECKING:
    from symopt.theory.convergence.equation import ErrorEquation, Improvement
    from symopt.theory.convergence.memory import Deviation, Relations

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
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


def signed_sum(terms: list[tuple[bool, Term]]) -> Term:
    """Terms in the order given, each after whether it is subtracted."""
    (is_negative, first), *rest = terms or [(False, Term.of(0))]
    total = -first if is_negative else first
    for is_negative, term in rest:
        total = total - term if is_negative else total + term
    return total


def _power(exponent: int, is_previous: bool = False) -> Tex:
    latex, text = ("e_{k-1}", "eₖ₋₁") if is_previous else ("e_{k}", "eₖ")
    if exponent == 1:
        return Tex(latex, text)
    return Tex(f"{latex}^{{{exponent}}}", text + str(exponent).translate(_RAISED))


class Writer:
    def __init__(self, equation: ErrorEquation) -> None:
        self._equation, self._names = equation, equation.names
        self._root = equation.names.root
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
            [related(self._shown(n), self._shown(values[n]), is_exact=not values[n].has(sp.Float)) for n in names]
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
                Term.of(write.indexed(d.letter)) - (self._root if d.limit is None else self._shown(d.limit)),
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
                blocks.append(Equation(error(deviation, 1), self._sum(terms), relation="≈"))
        if relations.unknown:
            blocks.append(Paragraph("Constants that were not worked out: ", *joined(relations.unknown), "."))
        order = relations.order
        value: Math = digit_marks.fixed(float(order), 3)
        value = (
            related(sp.Symbol("p"), value, is_exact=False)
            if order.has(sp.CRootOf)
            else related(
                sp.Symbol("p"), order if order.is_Integer else related(sp.together(order), value, is_exact=False)
            )
        )
        source: list[Inline] = [] if order.is_Integer else [", the largest root of ", related(relations.polynomial, 0)]
        return [*blocks, Paragraph("So the R-order is ", value, *source, ".", *self._efficiency())]

    def _shown(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self._names.values)

    def _parts(self, coefficient: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """A sum's terms as parameters times Taylor coefficients, by falling powers of c₂; nothing for any other."""
        unknowns = sorted(
            filter(self._names.is_coefficient, coefficient.free_symbols), key=lambda c: (len(str(c)), str(c))
        )
        if not coefficient.is_Add or not unknowns or not coefficient.is_polynomial(*unknowns):
            return []
        parts = [term.as_independent(*unknowns, as_Add=False) for term in coefficient.args]
        return sorted(parts, key=lambda part: [-part[1].as_powers_dict().get(c, 0) for c in unknowns])

    def _signed(self, coefficient: sp.Expr) -> tuple[bool, Term | None]:
        """Whether a coefficient is written with a minus sign, and what follows that unless it is 1."""
        parts = self._parts(coefficient)
        is_negative = _is_negative(parts[0][0] if parts else coefficient)
        sign = -1 if is_negative else 1
        if not parts:
            return is_negative, None if sign * coefficient == 1 else Term.of(self._shown(sign * coefficient))
        return is_negative, self._sum([(sign * factor, [self._shown(rest)] * (rest != 1)) for factor, rest in parts])

    def _sum(self, terms: list[tuple[sp.Expr, list[Math]]]) -> Term:
        """Coefficients times factors, in the order given, with each minus sign between the terms."""
        signed = []
        for coefficient, factors in terms:
            is_negative, size = self._signed(coefficient)
            leaves = [*([] if size is None else [size]), *map(Term.of, factors)] or [Term.of(1)]
            signed.append((is_negative, functools.reduce(operator.mul, leaves)))
        return signed_sum(signed)

    def _series(self, expansion: Expansion) -> Math:
        if not expansion.terms:
            return Tex("O(#1)", "O(#1)", (_power(MAX_POWER + 1),))
        total = self._sum([(term.coefficient, _powers(term)) for term in expansion.terms])
        if expansion.remainder is None:
            return total
        if any(term.previous for term in expansion.terms):
            return total + Tex(r"\cdots", "…")
        return total + Tex("O(#1)", "O(#1)", (_power(expansion.remainder) if expansion.remainder else 1,))

    def setting(self) -> list[Block]:
        equation, names, root = self._equation, self._names, self._root
        task, times = names.task, equation.multiplicity
        error = related(_power(1), Term.of(_ITERATE) - root)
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
        index = indexed_by_j(names.letter)
        if not isinstance(times, int):
            name = "f" + "'" * names.kind.has_objective
            function, power = Tex(name + "(x_{k})", name + "(xₖ)"), Term.of(_power(1)) ** times
            series = 1 + Term.of(names.coefficient(1)) * _power(1) + Term.of(names.coefficient(2)) * _power(2)
            form = Term.of(names.coefficient(0)) * power * (series + Tex(r"\cdots", "…"))
            return [Paragraph("Let ", root, " be ", *kind, ", ", error, " and"), Equation(function, form)]
        if names.kind.is_map:
            definition = Tex(r"\frac{G^{(j)}(#1)}{j!}", "G⁽ʲ⁾(#1)/j!", (root,))
            return [Paragraph("Let ", root, " be ", *kind, ", ", error, " and"), Equation(index, definition)]
        shift = int(names.kind.has_objective)
        above = Tex(*(("f^{(j+1)}(#1)", "f⁽ʲ⁺¹⁾(#1)") if shift else ("f^{(j)}(#1)", "f⁽ʲ⁾(#1)")), (root,))
        below = Term.of(Tex("j!", "j!")) * names.values[names.value(times, root)]
        quotient = (Term.of(math.factorial(times)) * above if times > 1 else Term.of(above)) / below
        return [Paragraph("Let ", root, " be ", *kind, ", ", error, " and"), Equation(index, quotient)]

    def step(self, expansion: Expansion) -> Equation:
        name = self._rule.notation.indexed(expansion.name)
        return Equation(Term.of(name) - self._root if expansion.is_point else name, self._series(expansion))

    def next_error(self, equation: ErrorEquation | None = None) -> Equation:
        error = (equation or self._equation).error
        is_linearized = bool(error.terms) and error.remainder is None
        return Equation(NEXT_ERROR, self._series(error), relation="≈" if is_linearized else "=")

    def verdict(self) -> list[Inline]:
        equation = self._equation
        leading = self._shown(equation.leading)
        if equation.order == math.inf:
            return [f"No term is left up to the power {MAX_POWER}, as when one step lands on the root."]
        if equation.order == 0:
            return self._failure()
        if equation.order != 1:
            return [*self._superlinear(), *self._efficiency()]
        if equation.leading == 0:
            return ["The linear part of the error vanishes, so convergence is faster than linear."]
        if equation.on_quadratics:
            return ["So the error is of first order."]
        if equation.converges:
            return ["Convergence is linear, with the rate ", _with_decimals(abs(leading)), "."]
        if equation.error.is_recurrence:
            ratio = sp.Symbol("lambda")
            parts = [(-term.coefficient, [ratio] * term.power) for term in equation.terms]
            polynomial = self._sum([(sp.S.One, [ratio**2]), *parts])
            return [
                "Convergence is at least linear if both roots of ",
                polynomial,
                " lie inside the unit circle, and the larger modulus is the rate.",
            ]
        condition = Tex(r"\left|#1\right| < 1", "|#1| < 1", (leading,))
        return [
            "Convergence is linear if ",
            Tex("0 < #1", "0 < #1", (condition,)),
            ", with that modulus as the rate. Where it is above 1 the root repels, and at 0 or 1 further terms decide.",
        ]

    def _superlinear(self) -> list[Inline]:
        equation = self._equation
        order, constant = equation.exact_order, equation.constant
        if equation.feedback == 0 and (equation.problem is None or equation.leading.free_symbols):
            return ["The order is ", order, "."]
        name = order if order.is_Integer else sp.Symbol("p")
        value = related(name, related(sp.together(order), digit_marks.fixed(float(order), 3), is_exact=False))
        ratio = Term.of(Tex("|e_{k+1}|", "|eₖ₊₁|")) / Term.of(Tex("|e_{k}|", "|eₖ|")) ** name
        opening: list[Inline] = ["The order is ", order if order.is_Integer else value]
        if equation.polynomial is not None and equation.feedback != 0:
            opening += [", the positive root of ", related(equation.polynomial, 0)] + [","] * (constant is None)
        if constant is not None:
            return [*opening, ", and ", ratio, " tends to ", _with_decimals(self._shown(constant)), "."]
        opening += [" on average over the steps (the R-order). The ratio ", ratio]
        if equation.feedback is None:
            return [*opening, " need not have a limit, as several terms are of this order."]
        if equation.feedback > 1:
            return [*opening, " has in general no limit: it swings ever more widely."]
        product = _with_decimals(self._shown(abs(equation.leading)))
        return [
            *opening,
            " has in general no limit: it alternates between two values that depend on the start, with the product ",
            product,
            ".",
        ]

    def _failure(self) -> list[Inline]:
        equation = self._equation
        first = equation.terms[0]
        if first.power + first.previous < 1:
            reason = "method does not converge: however close an iterate is to the root, the next one is not."
            if first.coefficient.free_symbols & {*unknowns(equation.method, first.coefficient), sp.Symbol("f_star")}:
                return [f"Unless the first term vanishes, the {reason}"]
            return [f"The {reason}"]
        if equation.converges is None:
            return [
                "The method does not converge at any linear rate: near the root the error changes in the long run by "
                "a factor of size 1. Further terms decide whether the iterates creep toward the root or away."
            ]
        growth = _with_decimals(abs(equation.leading))
        often = "on average a" if equation.error.is_recurrence else "each"
        return [
            f"The method does not converge: near the root {often} step multiplies the error's size by ",
            growth,
            ".",
        ]

    def _efficiency(self) -> list[Inline]:
        equation = self._equation
        count, index = equation.evaluations, equation.efficiency_index
        if count is None or index is None:
            return []
        value: Math = digit_marks.fixed(index, 3)
        if count > 1 and equation.exact_order.is_Integer:
            power = Tex(f"{equation.order}^{{1/{count}}}", f"{equation.order}^(1/{count})")
            value = related(power, value, is_exact=False)
        parts: list[Inline] = [
            f" A step takes {count} evaluation{'s' * (count > 1)}, so the efficiency index is ",
            value,
            ".",
        ]
        is_in_scope = equation.problem is None and count > 1 and not equation.method.memory
        if is_in_scope and equation.order == 2 ** (count - 1):
            parts.append(" This order is optimal in the sense of Kung and Traub.")
        return parts

    def _branches(self) -> list[Block]:
        equations = [self._equation, *(better.equation for better in self._equation.improvements if better.equation)]
        final = max(equations, key=lambda equation: equation.order) if self._equation.method.weights else equations[0]
        if not final.branches:
            return []
        firsts = [self._sum([(term.coefficient, _powers(term))]) for term in final.branches]
        conditions = joined([Tex("#1 > 0", "#1 > 0", (first,)) for first in firsts])
        other = final.order_on_other_branches
        fall = f", and the order can fall to {other:g}" if other is not None and other < final.order else ""
        return [
            Paragraph(
                *("Each root is taken on the branch that is a power series in ", _power(1), ". "),
                *("That is the principal root, which a run takes, where ", *conditions, "."),
                f" Elsewhere the principal root is another{fall}.",
            )
        ]

    def remarks(self) -> list[Block]:
        equation = self._equation
        blocks: list[Block] = []
        if equation.assumptions:
            conditions = [Tex("#1 > 0", "#1 > 0", (self._shown(positive),)) for positive in equation.assumptions]
            blocks.append(Paragraph("This assumes ", *joined(conditions), ", which settles a sign."))
        blocks += self._branches()
        if type(self) is Writer and "F" in equation.method.cost and not equation.method.memory:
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


def _powers(term: Monomial) -> list[Math]:
    return [_power(n, is_previous) for n, is_previous in ((term.power, False), (term.previous, True)) if n]


def _is_negative(coefficient: sp.Expr) -> bool:
    return all(part.as_coeff_Mul()[0] < 0 for part in sp.Add.make_args(coefficient))


def _with_decimals(value: sp.Expr) -> Math:
    if value.free_symbols or value.is_Integer or value.is_Float:
        return value
    if value.is_Rational and 10**6 % value.q == 0:
        return value
    decimal = sp.N(value, 6)
    return decimal if value.has(sp.Float, sp.CRootOf) else related(value, decimal, is_exact=False)
