"""Whatever is passed as formulas and constraints, be it text, SymPy or lists, as one flat list of exact formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import sympy as sp
from sympy.core.function import FunctionClass
from sympy.logic.boolalg import Boolean, BooleanAtom

from symopt.algebra.expressions import walk
from symopt.errors import SymoptError, described
from symopt.limits import MAX_MATRIX_ENTRIES
from symopt.reading import domain
from symopt.reading.constraints import Constraint, Goal, Sign, clauses, constraint_items, read_relations
from symopt.reading.decimals import Decimals
from symopt.reading.declarations import (
    Key,
    known_names,
)
from symopt.reading.formulas import NOT_AN_EQUATION, Formula, read_formulas, standing_names
from symopt.reading.matrix_expressions import made_explicit
from symopt.reading.numbers import exact_scalar
from symopt.reading.rewriting import rewritten, substituted, without_floats
from symopt.reading.spelling import Directory, name_of, spelling_key
from symopt.reading.stand_ins import refuse_units, with_symbols
from symopt.reading.sums import with_known_limits
from symopt.reading.survey import Survey, survey

_WHAT_TO_PASS = 'Pass a formula as text, such as "x^2 - 2", or as a SymPy expression.'


def read_expression(source: object, known: Iterable[object] = (), warn: bool = True) -> sp.Expr:
    """One expression or number, with symbols allowed. Names in text resolve to the known symbols."""
    return _one_expression(Inputs(list(known)), source, warn)


def read_with_conditions(source: object, known: Iterable[object]) -> tuple[sp.Expr, tuple[sp.Rel, ...]]:
    """One expression, and what its text needs that it no longer shows."""
    inputs = Inputs(list(known))
    expression = _one_expression(inputs, source, warn=True)
    return expression, domain.conditions(domain.hidden(inputs.parts({}), [expression]), {})


def _one_expression(inputs: Inputs, source: object, warn: bool) -> sp.Expr:
    formulas, _ = inputs.read(source)
    if len(formulas) != 1 or formulas[0].right is not None or inputs.goal:
        raise SymoptError("Pass one expression here, not an equation or a list.")
    if warn:
        inputs.decimals.warn()
    return formulas[0].left


def all_sides(formulas: Sequence[Formula]) -> list[sp.Expr]:
    return [side for formula in formulas for side in formula if side is not None]


def with_sides(formulas: Sequence[Formula], sides: Sequence[sp.Expr]) -> list[Formula]:
    remaining = iter(sides)
    return [Formula(next(remaining), None if right is None else next(remaining)) for _, right in formulas]


@dataclass
class Inputs:
    """Reads formulas, and gathers on the way what they say of the variables and the goal."""

    declared: list[Key]
    arguments: list[Key] = field(default_factory=list)
    """The variables that definitions and Lambdas name."""
    sought: list[Key] = field(default_factory=list)
    """The names under a min or a max."""
    goal: Goal = ""
    signs: list[Sign] = field(default_factory=list)
    """Those of the constraints, which are the last of the formulas."""
    is_sequence: bool = False
    notes: list[str] = field(default_factory=list)
    decimals: Decimals = field(default_factory=Decimals)
    _parts: list[domain.Part] = field(default_factory=list)

    def parts(self, structural: dict[sp.Basic, sp.Basic]) -> list[domain.Part]:
        """The operations as typed that may be undefined, with the values that decide limits and indices."""

        def known(piece: sp.Basic) -> sp.Basic:
            return (
                piece.xreplace(structural) if isinstance(piece, sp.Tuple) else with_known_limits([piece], structural)[0]
            )

        return [part.mapped(known) for part in self._parts] if structural else self._parts

    def read(self, source: object, constraints: object = None) -> tuple[list[Formula], Survey]:
        try:
            items, relations = self._items(source), []
            for at, item in enumerate(items):
                if isinstance(item, str):
                    goal, items[at], texts, names = clauses(item)
                    self.goal, self.sought = goal or self.goal, [*self.sought, *names]
                    relations += texts
            return self._normalized(self._formulas(items, list(constraint_items([relations, constraints]))))
        except RecursionError:
            raise SymoptError("The expression is nested too deeply for SymPy to rewrite.") from None

    def _items(self, source: Any) -> list[object]:
        """The source as a flat list of texts, equations and expressions."""
        items, pending = [], [source]
        for _ in range(2 * MAX_MATRIX_ENTRIES):
            if not pending:
                break
            item = pending.pop()
            if isinstance(item, sp.Lambda):
                self.arguments += item.variables
                pending.append(item.expr)
            elif isinstance(item, sp.MatrixBase):
                pending += reversed(item.flat())
            elif type(item).__name__ == "ndarray" and item.shape == ():
                pending.append(item[()])
            elif isinstance(item, str | sp.Expr | bytes | Mapping) or not isinstance(item, Iterable):
                items.append(item)
            elif isinstance(item, Set | sp.Set):
                self.is_sequence = True
                pending += sorted(item, key=str, reverse=True)
            else:
                self.is_sequence = True
                pending += reversed(list(islice(item, MAX_MATRIX_ENTRIES + 1)))
        if pending or len(items) > MAX_MATRIX_ENTRIES:
            raise SymoptError(f"Too many formulas: the limit is {MAX_MATRIX_ENTRIES:,}.")
        if not items:
            raise SymoptError(f"There is no formula in this empty sequence. {_WHAT_TO_PASS}")
        return items

    def _formulas(self, items: list[object], relations: list[str | Constraint]) -> list[Formula]:
        parts = [None if isinstance(item, str) else self._from_python(item) for item in items]
        parts += [None if isinstance(item, str) else Formula(item.left, item.right) for item in relations]
        count, items = len(items), [*items, *relations]
        texts = [item for item in items if isinstance(item, str)]
        if not texts:
            self.signs = [item.sign for item in relations if not isinstance(item, str)]
            return [part for part in parts if part]
        # Text beside SymPy expressions means their symbols.
        declared = known_names(self.declared)
        beside = survey(all_sides([part for part in parts if part]))
        own = [*beside.symbols, *(element.args[0] for element in beside.elements)]
        if own:
            passed = Directory(key for key in self.declared if not isinstance(key, str))
            declared = known_names([*self.declared, *(atom for atom in own if name_of(atom) not in passed)])
        standing = {name for text in texts for name in standing_names(text)} if len(texts) > 1 else set()
        formulas = []
        for at, (item, part) in enumerate(zip(items, parts, strict=True)):
            if part:
                formulas.append(part)
                self.signs += [item.sign] if isinstance(item, Constraint) else []
                continue
            if at < count:
                read = read_formulas(str(item), declared, standing=standing)
            else:
                read, signs = read_relations(str(item), declared, standing)
                self.signs += signs
            formulas += read.formulas
            self.arguments += read.arguments
            self.notes += read.notes
            self._parts += read.parts
            self.is_sequence |= read.is_list
        return self._with_one_spelling(formulas, declared) if len(texts) > 1 else formulas

    def _with_one_spelling(self, formulas: list[Formula], declared: Directory) -> list[Formula]:
        """Across several texts, as within one, x₁, x1 and x[1] are one name."""
        nodes = list(walk(all_sides(formulas), (sp.IndexedBase, sp.MatrixSymbol)))
        arrays = {node.name: node for node in nodes if isinstance(node, sp.IndexedBase)}
        first: dict[str, sp.Expr] = {}
        meant = {}
        for symbol in dict.fromkeys(node for node in nodes if type(node) is sp.Symbol):
            head, _, subscript = symbol.name.partition("_")
            is_element = head in arrays and subscript.isdecimal() and len(subscript) < 10
            atom = first.setdefault(spelling_key(symbol.name), arrays[head][int(subscript)] if is_element else symbol)
            if atom != symbol and not declared.spelled(symbol.name):
                meant[symbol] = atom
                self.notes.append(f"{symbol.name} and {name_of(atom)} were read as the same name")
        if not meant:
            return formulas
        self._parts = [part.mapped(lambda e: substituted(e, meant)) for part in self._parts]
        return with_sides(formulas, [substituted(side, meant) for side in all_sides(formulas)])

    def _from_python(self, item: object) -> Formula:
        if isinstance(item, sp.Expr):
            return Formula(item)
        if isinstance(item, sp.Poly):
            return Formula(item.as_expr())
        if isinstance(item, sp.Equality):
            if all(isinstance(side, sp.Expr) for side in item.args):
                return Formula(*item.args)
            raise SymoptError("Both sides of an equation must be expressions.")
        if isinstance(item, bool | BooleanAtom):
            raise SymoptError(
                f"The formula is just {bool(item)}. In Python, == compares at once: write sympy.Eq(lhs, rhs), or pass "
                "lhs - rhs. If it was an Eq, SymPy has already decided it from the symbols' assumptions."
            )
        if isinstance(item, Boolean):
            raise SymoptError(NOT_AN_EQUATION)
        if isinstance(item, FunctionClass):
            raise SymoptError(f"{item} is a function without its argument. Pass an expression, such as sympy.sin(x).")
        if callable(item):
            raise SymoptError(
                "A Python function cannot be differentiated symbolically. Call it on SymPy symbols and pass the "
                'result, as in f(sympy.Symbol("x")), or pass the formula as text, such as "x^2 - 2".'
            )
        if item is None or isinstance(item, bytes | Mapping | sp.Basic) or not hasattr(item, "__abs__"):
            raise SymoptError(f"Cannot read {described(item)}. {_WHAT_TO_PASS}")
        return Formula(exact_scalar(item, "formula", self.decimals))

    def _normalized(self, formulas: list[Formula]) -> tuple[list[Formula], Survey]:
        found = survey(all_sides(formulas))
        if "not finite" in found.features and "piecewise" not in found.features and not found.series:
            raise SymoptError("The formula holds NaN or an infinity, perhaps from a division by zero.")
        if not found.features - {"not finite", "piecewise"}:
            return formulas, found
        if "unit" in found.features:
            refuse_units(all_sides(formulas))
        if "derivative" in found.features:
            formulas = with_sides(formulas, rewritten(all_sides(formulas), _carried_out))
        if "stand-in" in found.features:
            formulas = with_sides(formulas, with_symbols(all_sides(formulas), self.declared))
        if found.features & {"matrix", "element"}:
            rows = [_entrywise(*formula) for formula in with_sides(formulas, made_explicit(all_sides(formulas)))]
            self.signs = [sign for sign, row in zip(self.signs[::-1], rows[::-1], strict=False) for _ in row][::-1]
            formulas = [formula for row in rows for formula in row]
        if "float" in found.features:
            formulas = with_sides(formulas, without_floats(all_sides(formulas), self.decimals))
        return formulas, survey(all_sides(formulas))


def _carried_out(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic | None:
    if isinstance(node, sp.UnevaluatedExpr):
        return args[0]
    if isinstance(node, sp.Derivative) and args[0].has(sp.re, sp.im, sp.Abs, sp.sign, sp.arg, sp.conjugate):
        # SymPy leaves these standing for want of knowing that the variable is real.
        real = {symbol: sp.Dummy(real=True) for symbol in args[0].free_symbols if not symbol.is_real}
        derivative = sp.diff(args[0].xreplace(real), *(variable.xreplace(real) for variable in node.variables))
        return derivative.xreplace({stand_in: symbol for symbol, stand_in in real.items()})
    return node.func(*args).doit(deep=False) if isinstance(node, sp.Derivative | sp.Subs) else None


def _entrywise(left: sp.Basic, right: sp.Basic | None) -> list[Formula]:
    lefts, rights = (side.flat() if isinstance(side, sp.MatrixBase) else [side] for side in (left, right))
    if right is None or right is sp.S.Zero:
        rights *= len(lefts)
    if len(lefts) != len(rights):
        raise SymoptError("The two sides of a matrix equation must have the same shape.")
    return list(map(Formula, lefts, rights))
