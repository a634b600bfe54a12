"""What the languages share: formulas through one of SymPy's code printers, and the order of a routine's lines."""

from __future__ import annotations

import functools
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.printing.codeprinter import CodePrinter
from sympy.printing.str import StrPrinter

from symopt.algebra.functions import record_of
from symopt.errors import SymoptError
from symopt.rendering import plain
from symopt.rendering.term_order import ordered_terms
from symopt.source_code.names import Names, comment
from symopt.source_code.routines import Array, Assignment, Listing, Routine, Solve
from symopt.source_code.sharing import TEMPORARY, Choice, mapped, shared

INDENT = " " * 4
WIDTH = 100
_LARGEST_WHOLE = 2**31 - 1
"""Past this, a number is written as a float, since C's and NumPy's integers overflow."""
_OWN_NAMES = frozenset({"value", "gradient", "hessian", "jacobian", "step"})
_STRUCTURE = (sp.Add, sp.Mul, sp.Pow, sp.Max, sp.Min, sp.Rel, sp.And, sp.Or, sp.Not)
_ELEMENTARY = "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp log floor"


def calls(names: str = "", prefix: str = "", **renamed: str) -> dict[str, str]:
    """Templates for the elementary functions and these, with `{}` for all the arguments."""
    spelled = {name: name for name in f"{_ELEMENTARY} {names}".split()} | renamed
    return {name: f"{prefix}{own}({{}})" for name, own in spelled.items()}


USUAL_NAMES = {"Abs": "abs", "ceiling": "ceil", "re": "real", "im": "imag", "arg": "angle"}
LIKE_MATLAB = {
    **calls("sign sec csc cot sech csch coth gamma erf erfc erfinv erfcinv", conjugate="conj", **USUAL_NAMES),
    **{f"{name}/2": f"{name.lower()}({{}})" for name in ("Max", "Min", "Mod", *(f"bessel{kind}" for kind in "jyik"))},
    "Pi": "pi",
    "Exp1": "exp(1)",
    "Infinity": "Inf",
    "NaN": "NaN",
}
"""What MATLAB and Julia spell alike."""


class Formulas(CodePrinter):  # type: ignore[misc]
    """Put before one of SymPy's printers. Functions come from a table, since SymPy's differ in conventions."""

    def __init__(self, language: Language, names: Names) -> None:
        super().__init__()
        self._language, self._names = language, names

    def _print(self, expr: object, **settings: object) -> str:
        if isinstance(expr, sp.Symbol | sp.Indexed | MatrixElement):
            return self._names[expr]
        if isinstance(expr, sp.Basic) and (template := self._language.template(expr)):
            arguments = list(map(self._print, expr.args))
            return template.format(", ".join(arguments), *arguments)
        return str(super()._print(expr, **settings))

    def _as_ordered_terms(self, total: sp.Add, order: str | None = None) -> list[sp.Expr]:
        return ordered_terms(total)

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Mul(self, product: sp.Mul) -> str:
        return str(StrPrinter._print_Mul(self, product))

    def _print_Relational(self, condition: sp.Rel) -> str:
        return f"{self._print(condition.lhs)} {condition.rel_op} {self._print(condition.rhs)}"

    def _print_Max(self, extreme: sp.Max | sp.Min) -> str:
        """Of more than two."""
        template = self._language.functions[f"{type(extreme).__name__}/2"]
        return functools.reduce(lambda a, b: template.format(f"{a}, {b}"), map(self._print, extreme.args))

    _print_Min = _print_Max

    def _print_Choice(self, choice: Choice) -> str:
        condition, *values = choice.args
        return self._language.choice.format(self._print(condition), *map(self._case, values))

    def _case(self, value: sp.Expr) -> str:
        """A float, so that the quotient of two choices is no division of integers."""
        return self._print(sp.Float(value) if value.is_Integer else value)


class Language(ABC):
    title: ClassVar[str]
    printer: ClassVar[type[Formulas]]
    comment_sign: ClassVar[str]
    functions: ClassVar[Mapping[str, str]]
    """By SymPy's name, a template: `{}` or `{0}` is all the arguments, and `{1}`, `{2}` each. A constant has none."""
    reserved: ClassVar[frozenset[str]]
    """Beside the words of the templates."""
    choice: ClassVar[str]
    """A template of a condition, the value if it holds, and the value if not."""
    linear_solve: ClassVar[str] = "{} \\ {}"
    by_rows: ClassVar[str]
    """A template for a matrix as the sequence of its entries, in a language that unpacks one."""
    continuation: ClassVar[str] = ""
    ending: ClassVar[str] = ""
    gap: ClassVar[str] = "\n\n"

    def __init__(self) -> None:
        self._words = {*self.reserved, *_OWN_NAMES, *re.findall(r"(?<![.\w])\w+", " ".join(self.functions.values()))}
        self.names = Names(self.is_reserved)

    def is_reserved(self, name: str) -> bool:
        return name in self._words

    def template(self, part: sp.Basic) -> str | None:
        """That for the outermost function, if the language has it with so many arguments."""
        name = type(part).__name__
        return self.functions.get(f"{name}/{len(part.args)}") or (
            self.functions.get(name) if len(part.args) < 2 else None
        )

    def source(self, listing: Listing) -> str:
        routines = [self._routine(shared(mapped(routine, self._expressible))) for routine in listing.routines]
        arguments = {entry: None for r in listing.routines for array in r.inputs.values() for entry in array.entries}
        renamed = [f"{self.names[e]} stands for {plain(e)}." for e in arguments if self.names[e] != comment(plain(e))]
        lines = [line for text in (*listing.remarks, *renamed) for line in textwrap.wrap(comment(text), WIDTH)]
        remarks = "\n".join(f"{self.comment_sign} {line}" for line in lines)
        return self.gap.join(filter(None, self.parts(remarks, routines))) + "\n"

    def _expressible(self, part: sp.Basic) -> sp.Basic:
        """In the functions that the language has, and with numbers that it can hold."""
        if isinstance(part, sp.Symbol | sp.Indexed | MatrixElement) or part in (sp.true, sp.false):
            return part
        if part.is_Rational and max(abs(part.p), part.q) <= _LARGEST_WHOLE:
            return part
        if isinstance(part, sp.ITE | sp.Xor):
            return self._expressible(part.to_nnf())
        if isinstance(part, sp.Piecewise):
            chosen = sp.nan
            for value, condition in (map(self._expressible, case.args) for case in reversed(part.args)):
                chosen = value if condition == sp.true else Choice(condition, value, chosen)
            return chosen
        if self.template(part) or isinstance(part, _STRUCTURE):
            arguments = tuple(map(self._expressible, part.args))
            return part if arguments == part.args else part.func(*arguments)
        if (record := record_of(part)) is not None:
            for rule in (record.definition, record.in_floats):
                if rule and (simpler := rule(*part.args)) is not None and simpler != part:
                    return self._expressible(simpler)
        if part.is_number and (number := part.evalf(20)).is_Float:
            if not 0 < abs(float(number)) < math.inf:
                raise SymoptError(f"The constant {plain(number.evalf(3))} is beyond the range of float64.")
            return sp.Float(float(number))
        if isinstance(part, sp.Derivative | sp.Subs):
            raise SymoptError(f"The code would need {plain(part)}, which has no closed form. compile() evaluates it.")
        name = "complex numbers" if part is sp.I else plain(part) if part.is_Atom else type(part).__name__
        raise SymoptError(
            f"The code would need {name}, and symopt knows no way to write that in {self.title}. "
            "Try another language, or compile()."
        )

    def _routine(self, routine: Routine) -> str:
        self.names = self._names_in(routine)
        used = sp.Tuple(*routine.expressions()).atoms(sp.Symbol, sp.Indexed, MatrixElement)
        lines = [
            line
            for argument, array in routine.inputs.items()
            if array.shape and used.intersection(array.entries)
            for line in self.unpacked(self.names[argument], array, used)
        ]
        for statement in routine.statements:
            if isinstance(statement, Assignment):
                lines.append(self.assigned(self.names[statement.target], self.formula(statement.value)))
            else:
                lines += self.solved(statement, used)
        return self.function(routine, textwrap.indent("\n".join([*lines, *self.returned(routine)]), INDENT))

    def _names_in(self, routine: Routine) -> Names:
        """The user's names come first, so that ours give way to them."""
        names = Names(self.is_reserved)
        entries = [entry for array in routine.inputs.values() for entry in array.entries]
        for symbol in [
            *sorted(entries, key=lambda entry: not str(entry).isascii() or not str(entry).isalnum()),
            *routine.inputs,
        ]:
            names[symbol]
        for statement in routine.statements:
            if isinstance(statement, Assignment) and statement.target.name.startswith(TEMPORARY):
                names.number(statement.target)
        return names

    def formula(self, expression: sp.Expr) -> str:
        """A long one is bracketed, and cut after its signs."""
        source = self.printer(self, self.names)._print(expression)
        if len(source) <= WIDTH:
            return source
        lines = [""]
        for term in re.split(r"(?<= [-+] )", source):
            lines += [term] if lines[-1] and len(lines[-1] + term) > WIDTH else [lines.pop() + term]
        joint = f"{self.continuation}\n{INDENT}"
        return source if len(lines) == 1 else f"({joint.join(line.rstrip() for line in lines)})"

    def rows(self, array: Array) -> list[str]:
        """A matrix row by row or a vector entry by entry, with commas between the entries of a row."""
        entries, length = list(map(self.formula, array.entries)), math.prod(array.shape[1:])
        return [", ".join(entries[start : start + length]) for start in range(0, len(entries), length)]

    def arguments(self, routine: Routine) -> str:
        return ", ".join(self.names[argument] for argument in routine.inputs)

    def operand(self, part: Array | Routine) -> str:
        if isinstance(part, Routine):
            return f"{part.name}({self.arguments(part)})"
        return self.array(part) if part.shape else self.formula(part.entries[0])

    def assigned(self, name: str, source: str) -> str:
        return f"{name} = {source}{self.ending}"

    def array(self, array: Array) -> str:
        raise NotImplementedError

    def unpacked(self, source: str, array: Array, used: set[sp.Expr]) -> list[str]:
        """Lines that give the entries of an array their names. Those not `used` may be left out."""
        names = ", ".join(self.names[entry] for entry in array.entries) + "," * (len(array.entries) == 1)
        return [f"{names} = {self.by_rows.format(source) if array.shape[1:] else source}"]

    def solved(self, statement: Solve, used: set[sp.Expr]) -> list[str]:
        source = self.linear_solve.format(self.operand(statement.matrix), self.operand(statement.vector))
        return self.unpacked(source, statement.solution, used)

    def returned(self, routine: Routine) -> list[str]:
        return [f"return {', '.join(map(self.operand, routine.outputs))}"]

    @abstractmethod
    def function(self, routine: Routine, body: str) -> str: ...

    @abstractmethod
    def parts(self, remarks: str, routines: list[str]) -> list[str]:
        """The whole file, with the imports and helpers that the routines need."""


def enclosed(opening: str, items: Sequence[str], separator: str, closing: str) -> str:
    """On one line if that is short, and else with a line for each item."""
    line = f"{opening}{f'{separator} '.join(items)}{closing}"
    if len(line) <= WIDTH - 20 and "\n" not in line:
        return line
    return "\n".join([opening, textwrap.indent(f"{separator}\n".join(items), INDENT), closing])
