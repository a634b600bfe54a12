"""How an error equation is written."""

from __future__ import annotations

import functools
import math
import operator
from typing import TYPE_CHECKING

import sympy as sp

from symopt.document import Block, Document, Equation, Heading, Inline, Math, Paragraph, Term, Tex, related
from symopt.methods import Formula
from symopt.methods.rule import Rule
from symopt.problems import Task, writing
from symopt.problems.notation import joined
from symopt.solving import digit_marks
from symopt.theory.convergence.cost import parameters
from symopt.theory.convergence.series import MAX_POWER
from symopt.theory.convergence.series_step import Expansion, Monomial
from symopt.theory.convergence.sites import ordinary_problem

if TYPE_CHECKING:
    from symopt.theory.convergence.equation import ErrorEquation

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_NEXT_ERROR = Tex("e_{k+1}", "eₖ₊₁")
_ITERATE = Tex("x_{k}", "xₖ")


def write_up(equation: ErrorEquation) -> Document:
    writer = _Writer(equation)
    blocks = [*stated_method(equation.method, equation.names.task), *writer.setting()]
    if equation.steps:
        blocks += [Heading("The steps"), *map(writer.step, equation.steps), Heading("The next error")]
    else:
        blocks.append(Paragraph("Then the next error is"))
    blocks += [writer.next_error(), Paragraph(*writer.verdict()), *writer.remarks()]
    return Document(f"Error equation: {equation.method.name}", blocks)


def stated_method(method: Formula, task: Task) -> list[Block]:
    """The rule on a problem that is nothing special, and the values of its options."""
    rule = Rule(ordinary_problem(task), method)
    blocks: list[Block] = [Equation(line.name, line.term) for line in rule.general()]
    given = [related(letter, value) for letter, value in rule.options() if letter != value]
    return blocks + [Paragraph("with ", *joined(given), ".")] * bool(given)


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


class _Writer:
    def __init__(self, equation: ErrorEquation) -> None:
        self._equation, self._names = equation, equation.names
        self._root = equation.names.root
        self._rule = Rule(ordinary_problem(equation.names.task), equation.method)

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
        kind: list[Inline] = ["a simple root" if times == 1 else f"a root of multiplicity {times}"]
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
        terms = [term for expansion in (equation.error, *equation.steps) for term in expansion.terms]
        if not any(names.is_coefficient(symbol) for term in terms for symbol in term.coefficient.free_symbols):
            return [Paragraph("Let ", root, " be ", *kind, ", and ", error, ".")]
        index = Tex("#1_{j}", "#1ⱼ", (sp.Symbol(names.letter),))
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

    def next_error(self) -> Equation:
        error = self._equation.error
        is_linearized = bool(error.terms) and error.remainder is None
        return Equation(_NEXT_ERROR, self._series(error), relation="≈" if is_linearized else "=")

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
            if first.coefficient.free_symbols & set(parameters(equation.method)):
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

    def remarks(self) -> list[Block]:
        equation = self._equation
        blocks: list[Block] = []
        if equation.assumptions:
            conditions = [Tex("#1 > 0", "#1 > 0", (self._shown(positive),)) for positive in equation.assumptions]
            blocks.append(Paragraph("This assumes ", *joined(conditions), ", which settles a sign."))
        for better in equation.improvements:
            values = joined(
                [
                    related(name, self._shown(value), is_exact=not value.has(sp.Float))
                    for name, value in better.values.items()
                ]
            )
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
