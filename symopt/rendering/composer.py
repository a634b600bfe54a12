"""Turns the mathematics of a document into formulas, in the order and with the brackets of a textbook."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.document import Entry, Figures, Math, Numeral, Term, Tex
from symopt.rendering.formula import BREAK, Binding, Formula, Notation, Piece
from symopt.rendering.numerals import figures_formula, integer_formula, numeral_formula, numeral_of
from symopt.rendering.templates import SUPERSCRIPT, outside_brackets, sympy_template, template_binding
from symopt.rendering.term_order import ordered_factors, ordered_terms

RELATIONS = {"=": "=", "≈": r"\approx", "<": "<", "≤": r"\le", ">": ">", "≥": r"\ge", "≠": r"\ne"} | {
    "←": r"\leftarrow",
    "∈": r"\in",
}
_COMPARISONS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge", "<": "<", ">": ">"}
_TRIGONOMETRIC = {"sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "coth", "sech", "csch"}
_MATRIX_FUNCTIONS = {"Determinant": r"\det", "Trace": r"\operatorname{tr}"}
_TEXT_FUNCTIONS = {"Max": "max", "Min": "min", "Determinant": "det", "Trace": "tr"}
_CONSTANTS = {
    sp.pi: (r"\pi", "pi"),
    sp.oo: (r"\infty", "oo"),
    sp.nan: (r"\mathrm{NaN}", "nan"),
    sp.zoo: (r"\tilde{\infty}", "zoo"),
}


class Composer:
    """Writes mathematics in one notation.

    `taken` holds the names in use, which the constants e, π and i must not be mistaken for. With `inline`, a column
    is written as a point (a, b). Numbers longer than `digit_limit` are elided.
    """

    def __init__(
        self, notation: Notation, taken: Collection[str] = (), *, inline: bool = False, digit_limit: int | None = None
    ) -> None:
        self.notation = notation
        self._taken = taken
        self._inline = inline
        self._digit_limit = digit_limit
        self._is_latex = bool(notation.choose("latex", ""))
        # By identity, since hashing a deep expression recurses. Holding the object keeps its id from being reused.
        self._done: dict[int, tuple[Math, Formula]] = {}

    def __call__(self, math: Math) -> Formula:
        # Operands go first, so that depth costs no recursion.
        pending: list[tuple[Math, bool]] = [(math, False)]
        while pending:
            node, ready = pending.pop()
            if id(node) in self._done:
                continue
            if ready:
                self._done[id(node)] = node, self._compose(node)
            else:
                pending.append((node, True))
                pending += [(operand, False) for operand in _operands(node)]
        return self._done[id(math)][1]

    def _compose(self, math: Math) -> Formula:
        notation = self.notation
        if isinstance(math, Numeral):
            return numeral_formula(math, notation, self._digit_limit)
        if isinstance(math, Figures):
            return figures_formula(math, notation)
        if isinstance(math, int):
            return integer_formula(math, notation, self._digit_limit)
        if isinstance(math, Term):
            return self._term(math)
        if isinstance(math, Tex):
            return self._tex(math)
        if isinstance(math, sp.MatrixBase):
            return self._matrix(math)
        if isinstance(math, sp.Basic):
            return self._expression(math)
        raise TypeError(f"a document cannot hold a {type(math).__name__} as mathematics")

    def _term(self, term: Term) -> Formula:
        notation, first, last = self.notation, self(term.operands[0]), self(term.operands[-1])
        match term.operator:
            case "leaf":
                return first
            case "neg":
                return notation.negative(first)
            case "+" | "-":
                if (imaginary := _imaginary_part(term)) is not None:
                    if _is_zero(imaginary):
                        return first
                    if _is_zero(term.operands[0]):
                        return notation.negative(last) if term.operator == "-" else last
                return notation.sum([(False, first), (term.operator == "-", last)])
            case "*":
                left = term.operands[0]
                if isinstance(left, Term) and left.operator == "neg":
                    return notation.negative(notation.product([self(left.operands[0]), last]))
                return notation.product([first, last])
            case "/":
                return notation.fraction(first, last)
            case "^":
                return notation.power(first, last)

    def _tex(self, tex: Tex) -> Formula:
        template = self.notation.choose(tex.latex, tex.text)
        arguments = [self(argument) for argument in tex.arguments]

        def bracket_base(match: re.Match[str]) -> str:
            arguments.append(self.notation.at_least(Binding.ATOM, arguments[int(match[1]) - 1]))
            return f"#{len(arguments)}"

        exposed = [arguments[int(k) - 1].binding for k in re.findall(r"#(\d+)", outside_brackets(tex.text))]
        binding = min([template_binding(tex.latex, tex.text), *exposed])
        template = re.sub(rf"#(\d+)(?={SUPERSCRIPT})", bracket_base, template)
        return self.notation.template(template, arguments, binding)

    def _matrix(self, matrix: sp.MatrixBase) -> Formula:
        rows = [[self(entry) for entry in row] for row in matrix.tolist()]
        if 0 in matrix.shape:
            return Formula("[]")
        if self._inline and matrix.cols == 1:
            return self.notation.bracket(self.notation.separated([row[0] for row in rows]))
        return self.notation.matrix(rows)

    def _expression(self, expression: sp.Basic) -> Formula:
        notation = self.notation
        if isinstance(expression, sp.Symbol | sp.MatrixSymbol | Str):
            return notation.name(expression.name)
        if isinstance(expression, sp.Integer):
            return self(int(expression.p))
        if isinstance(expression, Entry):
            return self(expression.numeral)
        if isinstance(expression, sp.Float):
            return self(numeral_of(expression))
        if isinstance(expression, sp.Add):
            return notation.sum([self._signed(term) for term in ordered_terms(expression)])
        if isinstance(expression, sp.Mul | sp.Rational) or expression is sp.S.NegativeInfinity or _divides(expression):
            negative, magnitude = self._signed(expression)
            return notation.negative(magnitude) if negative else magnitude
        if isinstance(expression, sp.Pow):
            return self._power(expression.base, expression.exp)
        if isinstance(expression, sp.Tuple):
            return notation.bracket(notation.separated([self(item) for item in expression]))
        if isinstance(expression, sp.Rel):
            sign = notation.choose(_COMPARISONS[expression.rel_op], expression.rel_op.replace("==", "="))
            return notation.row([self(expression.lhs), BREAK, f" {sign} ", self(expression.rhs)], Binding.RELATION)
        if isinstance(expression, sp.And | sp.Or):
            return self._connective(expression)
        if isinstance(expression, sp.UnevaluatedExpr | sp.IndexedBase | sp.Idx):
            return self(expression.args[0])
        if isinstance(expression, sp.Poly | sp.AlgebraicNumber):
            return self(expression.as_expr())
        return (
            self._constant(expression)
            or self._function(expression)
            or self._matrix_operation(expression)
            or self._unusual(expression)
        )

    def _signed(self, term: sp.Expr) -> tuple[bool, Formula]:
        """Whether a term has a minus sign, and the term without it."""
        negative = False
        above: list[Formula] = []
        below: list[Formula] = []
        matrices: list[Formula] = []
        for factor in ordered_factors(term):
            if factor.is_Number and factor.is_extended_negative:
                negative, factor = not negative, -factor
            if isinstance(factor, sp.Rational):
                above += [self(int(factor.p))] if factor.p != 1 else []
                below += [self(int(factor.q))] if factor.q != 1 else []
            elif _divides(factor):
                below.append(self(factor.base) if factor.exp == -1 else self._power(factor.base, -factor.exp))
            else:
                (matrices if factor.is_Matrix else above).append(self(factor))
        if below:
            above = [self.notation.fraction(self.notation.product(above), self.notation.product(below))]
        return negative, self.notation.product(above + matrices)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Formula:
        notation = self.notation
        if exponent is sp.S.Half:
            return notation.template(notation.choose(r"\sqrt{#1}", "sqrt(#1)"), [self(base)], self._root_binding)
        if self._is_latex and exponent.is_Rational and exponent.p == 1 < exponent.q < 10 and _is_positive_number(base):
            return notation.template(rf"\sqrt[{exponent.q}]{{#1}}", [self(base)], Binding.POWER)
        name = type(base).__name__
        is_trigonometric = name in _TRIGONOMETRIC and not isinstance(base, AppliedUndef)
        if self._is_latex and is_trigonometric and exponent.is_Integer and exponent > 0:
            function = notation.power(Formula(_latex_name(name)), self(exponent))
            return replace(notation.call(function, [self(base.args[0])]), binding=Binding.POWER)
        return notation.power(self(base), self(exponent))

    @property
    def _root_binding(self) -> Binding:
        return Binding.POWER if self._is_latex else Binding.ATOM

    def _connective(self, expression: sp.And | sp.Or) -> Formula:
        word = "and" if isinstance(expression, sp.And) else "or"
        pieces: list[Piece] = []
        for part in sp.ordered(expression.args):
            formula = self.notation.bracket(self(part)) if isinstance(part, sp.And | sp.Or) else self(part)
            pieces += [BREAK, self.notation.choose(rf" \;\text{{ {word} }}\; ", f" {word} "), formula]
        return self.notation.row(pieces[2:], Binding.RELATION)

    def _constant(self, expression: sp.Basic) -> Formula | None:
        choose = self.notation.choose
        if expression is sp.E:
            return Formula(choose(r"\mathrm{e}" if "e" in self._taken else "e", "exp(1)"))
        if expression is sp.pi and ("pi" in self._taken or "π" in self._taken):
            return Formula(choose(r"\arccos(-1)", "acos(-1)"))
        if expression is sp.I:
            return Formula(choose(r"\mathrm{i}", "sqrt(-1)") if "i" in self._taken else "i")
        return Formula(choose(*_CONSTANTS[expression])) if expression.is_Atom and expression in _CONSTANTS else None

    def _function(self, expression: sp.Basic) -> Formula | None:
        notation, name = self.notation, type(expression).__name__
        is_function = isinstance(expression, sp.Function)
        if isinstance(expression, AppliedUndef) or (is_function and not expression.__module__.startswith("sympy.")):
            return notation.call(notation.name(name), [self(argument) for argument in expression.args])
        if isinstance(expression, sp.CRootOf):
            function = notation.choose(r"\operatorname{CRootOf}", "CRootOf")
            return notation.call(function, [self(expression.expr), self(int(expression.index))])
        if isinstance(expression, sp.Abs):
            return notation.bracket(self(expression.args[0]), "||")
        if isinstance(expression, sp.exp) and self._is_latex and _suits_an_exponent(self(expression.args[0])):
            return notation.power(self(sp.E), self(expression.args[0]))
        if _latex_name(name):
            function = notation.choose(_latex_name(name), _TEXT_FUNCTIONS.get(name, name))
            return notation.call(function, [self(argument) for argument in expression.args])
        if isinstance(expression, sp.Indexed | MatrixElement):
            base, *indices = (self(argument) for argument in expression.args)
            arguments = [notation.at_least(Binding.ATOM, base), notation.separated(indices)]
            return notation.template(notation.choose("#1_{#2}", "#1[#2]"), arguments, Binding.ATOM)
        return None

    def _matrix_operation(self, expression: sp.Basic) -> Formula | None:
        notation = self.notation
        if isinstance(expression, sp.Transpose | sp.Adjoint):
            letter = "T" if isinstance(expression, sp.Transpose) else "H"
            mark = Formula(notation.choose(rf"\mathsf{{{letter}}}", letter))
            if isinstance(expression.arg, sp.Inverse):
                return notation.power(self(expression.arg.arg), notation.negative(mark))
            return notation.power(self(expression.arg), mark)
        if isinstance(expression, sp.Inverse) and isinstance(expression.arg, sp.Transpose):
            return self(sp.Transpose(sp.Inverse(expression.arg.arg)))
        if isinstance(expression, sp.MatPow):
            return notation.power(self(expression.base), self(expression.exp))
        if isinstance(expression, sp.Identity | sp.ZeroMatrix):
            return Formula("I" if isinstance(expression, sp.Identity) else "0")
        return None

    def _unusual(self, expression: sp.Basic) -> Formula:
        template, operands = sympy_template(expression, latex=self._is_latex)
        if self._is_latex:
            closed = isinstance(expression, sp.Function) and template.rstrip("} ").endswith(r"\right)")
        else:
            template = template.replace("**", "^")
            closed = bool(re.fullmatch(r"[\w.]*□", outside_brackets(template)))
        binding = Binding.ATOM if closed or expression.is_Atom else Binding.SUM
        return self.notation.template(template, [self(operand) for operand in operands], binding)


def _latex_name(name: str) -> str:
    # The table brings NumPy with it, which plain arithmetic need not wait for.
    from symopt.algebra.functions import FUNCTIONS

    return (FUNCTIONS[name].latex or "") if name in FUNCTIONS else _MATRIX_FUNCTIONS.get(name, "")


def _operands(math: Math) -> Sequence[Math]:
    if isinstance(math, Term):
        return math.operands
    if isinstance(math, Tex):
        return math.arguments
    is_composite = isinstance(math, sp.Add | sp.Mul | sp.Pow | sp.Function | sp.Max | sp.Min)
    return [operand for operand in getattr(math, "args", ()) if isinstance(operand, sp.Expr)] if is_composite else ()


def _unwrapped(math: Math) -> Math:
    return math.operands[0] if isinstance(math, Term) and math.operator == "leaf" else math


def _is_zero(math: Math) -> bool:
    return isinstance(numeral := _unwrapped(math), Numeral) and numeral.digits == "0"


def _imaginary_part(total: Term) -> Math | None:
    """The b of a complex number a ± b·i that is written in numerals."""
    real, rest = total.operands
    if isinstance(_unwrapped(real), Numeral) and isinstance(rest, Term) and rest.operator == "*":
        return rest.operands[0] if rest.operands[1] is sp.I else None
    return None


def _divides(factor: sp.Basic) -> bool:
    return isinstance(factor, sp.Pow) and bool(factor.exp.is_Rational and factor.exp.p < 0)


def _is_positive_number(value: sp.Expr) -> bool:
    return bool(value.is_Rational and value.p > 0)


def _suits_an_exponent(formula: Formula) -> bool:
    return len(formula.source) <= (24 if r"\frac" in formula.source else 60)
