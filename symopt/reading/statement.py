"""A problem as it was stated: its formulas, variables and parameters, from text or SymPy."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import sympy as sp
from sympy.core.function import FunctionClass
from sympy.logic.boolalg import Boolean, BooleanAtom

from symopt.algebra.expressions import walk
from symopt.errors import SymoptError, described
from symopt.limits import MAX_MATRIX_ENTRIES
from symopt.reading import domain
from symopt.reading.bounds import read_bounds
from symopt.reading.constraints import Bounds, Constraint, Goal, Sign, clauses, constraint_items, read_relations
from symopt.reading.decimals import Decimals
from symopt.reading.declarations import (
    Atoms,
    Key,
    check_variable_count,
    declared_params,
    declared_variables,
    known_names,
)
from symopt.reading.formulas import NOT_AN_EQUATION, Formula, read_formulas, standing_names
from symopt.reading.matrix_expressions import made_explicit
from symopt.reading.matrix_statement import MatrixStatement, has_symbolic_sizes, read_matrix_problem, written_out
from symopt.reading.matrix_tokens import has_matrix_signs
from symopt.reading.numbers import exact_number, exact_scalar
from symopt.reading.rewriting import fill_caches, rewritten, substituted, without_floats
from symopt.reading.source import listed, printable
from symopt.reading.spelling import Directory, name_of, natural_order, spelling_key
from symopt.reading.stand_ins import refuse_units, with_symbols
from symopt.reading.sums import SERIES, with_known_limits
from symopt.reading.survey import Survey, free_atoms, survey
from symopt.storage import stored

_WHAT_TO_PASS = 'Pass a formula as text, such as "x^2 - 2", or as a SymPy expression.'


@stored
@dataclass(frozen=True)
class Statement:
    expressions: tuple[sp.Expr, ...]
    """With exact numbers, and with the parameters still in them. An equation is its left side minus its right."""
    sides: tuple[tuple[sp.Expr, sp.Expr] | None, ...]
    """For each expression, the two sides if it was given as an equation."""
    variables: tuple[sp.Expr, ...]
    params: dict[sp.Expr, sp.Expr]
    symbols: tuple[sp.Expr, ...]
    """The parameters that have no value."""
    scalar: bool
    """Whether there is one variable, passed bare or inferred."""
    is_sequence: bool
    """Whether the source was several formulas or a list."""
    notes: tuple[str, ...]
    """How the input was read, where it could have been meant otherwise. Sentences, without the full stop."""
    conditions: tuple[sp.Rel, ...] = ()
    """What the text needs in order to be defined and the formulas no longer show, as `e > 0`, `e >= 0` or `e != 0`."""
    constraints: tuple[Constraint, ...] = ()
    bounds: tuple[tuple[sp.Expr, Bounds], ...] = ()
    """The variables that were given bounds, with those."""
    goal: Goal = ""
    """What was asked for, if anything. For "maximize", the expression is the negative of the one typed."""


def read_problem(
    source: object, variables: object = None, params: object = None, constraints: object = None, bounds: object = None
) -> Statement:
    """Read text, a SymPy expression, equation, Poly, Lambda or matrix, or a sequence of these."""
    notes: tuple[str, ...] = ()
    if is_matrix_notation(source, variables, params):
        matrices = read_matrix_problem(source, variables, params)
        (source, variables), params, notes = written_out(matrices), None, matrices.notes
    found = _read_problem(source, variables, params, constraints, bounds)
    return replace(found, notes=(*notes, *found.notes)) if notes else found


def is_matrix_notation(source: object, variables: object, params: object) -> bool:
    """Text that makes sense without matrices, as x^T does for a number T, is read without."""
    if not isinstance(source, str):
        return isinstance(source, MatrixStatement) or hasattr(source, "matrix_statement") or has_symbolic_sizes(source)
    if not has_matrix_signs(source):
        return False
    try:
        names = map(name_of, (found := _read_problem(source, variables, params, None, None)).variables + found.symbols)
    except SymoptError:
        return True
    # In x^TAx, the exponent would be one name.
    return any(re.fullmatch("T[A-Z]?[a-z]", name) and f"^{name}" in source for name in names) and "e^T" not in source


def _read_problem(source: object, variables: object, params: object, constraints: object, bounds: object) -> Statement:
    keys, is_bare = ([], True) if variables is None else declared_variables(variables)
    pairs = declared_params(params)
    reader = _Reader([*keys, *(key for key, _ in pairs)])
    formulas, found = reader.read(source, constraints)
    structural: dict[sp.Basic, sp.Basic] = {}
    if pairs and (found.series or found.elements):
        structural = _structural_values(formulas, pairs, reader.decimals)
        if structural:
            formulas = _with_sides(formulas, with_known_limits(_all_sides(formulas), structural))
            found = survey(_all_sides(formulas))
    expressions = [_difference(*formula) for formula in formulas]
    lost = domain.hidden(reader.parts(structural), expressions)
    present = free_atoms(found) | structural.keys()
    atoms = Atoms(present | _cancelled(lost, structural, reader, present), reader.notes)
    values = atoms.values(pairs, reader.decimals)
    if values or found.series:
        lost += domain.lost_to_values(expressions, values)
    conditions = []
    for condition in domain.conditions(lost, values):
        if absent := natural_order(_atoms_of([condition]) - atoms.all):
            reader.notes.append(
                f"{printable(name_of(absent[0]))} cancels, so what the formula needs of it is not tested"
            )
        else:
            conditions.append(condition)
    if keys:
        chosen = atoms.variables(keys)
        if both := [variable for variable in chosen if variable in values]:
            raise SymoptError(f"{printable(name_of(both[0]))} is both a variable and a parameter. Leave it out of one.")
        is_bare = is_bare and not isinstance(atoms.resolve(keys[0]), sp.IndexedBase | sp.MatrixSymbol)
    elif reader.sought and all(atoms.resolve(name) in atoms.all for name in reader.sought):
        chosen = atoms.variables(reader.sought)
    elif reader.arguments:
        chosen = [atom for atom in atoms.variables(list(dict.fromkeys(reader.arguments))) if atom not in values]
    else:
        check_variable_count(len(atoms.all) - len(values))
        chosen = natural_order(atoms.all - values.keys())
    if not chosen:
        raise SymoptError('The formula has no variable. Give one that has, or name one with variables="x".')
    symbols = natural_order(atoms.all.difference(chosen, values))
    names = Counter(atom.name for atom in atoms.all if isinstance(atom, sp.Symbol))
    notes = [f"{count} different symbols are named {printable(name)}" for name, count in names.items() if count > 1]
    reader.decimals.warn()
    count = len(formulas) - len(reader.signs)
    stated = [Constraint(left, sign, right) for (left, right), sign in zip(formulas[count:], reader.signs, strict=True)]
    sought = set(chosen) if stated else set()
    for constraint, difference in zip(stated, expressions[count:], strict=True):
        if sought.isdisjoint(free_atoms(survey([difference]))):
            raise SymoptError(
                f"The constraint {printable(str(constraint))} depends on no variable, so it holds always or never. "
                f"The variables are {listed([name_of(variable) for variable in chosen])}."
            )
    formulas, expressions = formulas[:count], expressions[:count]
    return Statement(
        expressions=tuple(map(negative, expressions) if reader.goal == "maximize" else expressions),
        sides=tuple([None if right is None else (left, right) for left, right in formulas]),
        variables=tuple(chosen),
        params=values,
        symbols=tuple(symbols),
        scalar=is_bare and len(chosen) == 1,
        is_sequence=reader.is_sequence or len(formulas) > 1,
        notes=tuple(dict.fromkeys([*reader.notes, *sorted(notes)])),
        conditions=tuple(conditions),
        constraints=tuple(stated),
        bounds=tuple(read_bounds(bounds, chosen).items()),
        goal=reader.goal,
    )


def negative(expression: sp.Expr) -> sp.Expr:
    return _difference(sp.S.Zero, expression)


def _atoms_of(conditions: Iterable[sp.Rel]) -> set[sp.Expr]:
    return free_atoms(survey(condition.lhs for condition in conditions))


def _cancelled(
    lost: Sequence[domain.Part], structural: dict[sp.Basic, sp.Basic], reader: "_Reader", present: Set[sp.Expr]
) -> set[sp.Expr]:
    """A symbol that has cancelled still counts if the caller named it, or if no other is left, as in x/x."""
    cancelled = _atoms_of(domain.conditions(lost, structural))
    if not lost or not present:
        return cancelled
    cancelled.update(*(part.arguments[-1].atoms(sp.Symbol) for part in lost if not part.limits))
    named = known_names([*reader.declared, *reader.arguments])
    return {atom for atom in cancelled if name_of(atom.args[0] if atom.args else atom) in named}


def read_expression(source: object, known: Iterable[object] = (), warn: bool = True) -> sp.Expr:
    """One expression or number, with symbols allowed. Names in text resolve to the known symbols."""
    return _one_expression(_Reader(list(known)), source, warn)


def read_with_conditions(source: object, known: Iterable[object]) -> tuple[sp.Expr, tuple[sp.Rel, ...]]:
    """One expression, and what its text needs that it no longer shows."""
    reader = _Reader(list(known))
    expression = _one_expression(reader, source, warn=True)
    return expression, domain.conditions(domain.hidden(reader.parts({}), [expression]), {})


def _one_expression(reader: "_Reader", source: object, warn: bool) -> sp.Expr:
    formulas, _ = reader.read(source)
    if len(formulas) != 1 or formulas[0].right is not None or reader.goal:
        raise SymoptError("Pass one expression here, not an equation or a list.")
    if warn:
        reader.decimals.warn()
    return formulas[0].left


def _difference(left: sp.Expr, right: sp.Expr | None) -> sp.Expr:
    if right is None or right is sp.S.Zero:
        return left
    try:
        return left - right
    except RecursionError:
        for node in walk([left, right]):
            fill_caches(node)
        return sp.Add(left, sp.Mul(-1, right, evaluate=False), evaluate=False)


def _all_sides(formulas: Sequence[Formula]) -> list[sp.Expr]:
    return [side for formula in formulas for side in formula if side is not None]


def _with_sides(formulas: Sequence[Formula], sides: Sequence[sp.Expr]) -> list[Formula]:
    remaining = iter(sides)
    return [Formula(next(remaining), None if right is None else next(remaining)) for _, right in formulas]


def _structural_values(
    formulas: Sequence[Formula], pairs: Sequence[tuple[Key, object]], decimals: Decimals
) -> dict[sp.Basic, sp.Basic]:
    """The values of the parameters in the limits of sums and in indices, which decide what the variables are."""
    nodes = [node for node in walk(_all_sides(formulas)) if isinstance(node, (*SERIES, sp.Indexed))]
    counters = {limit[0] for node in nodes if isinstance(node, SERIES) for limit in node.limits}
    symbols = {symbol for node in nodes for arg in node.args[1:] for symbol in arg.free_symbols} - counters
    directory = Directory(symbols)
    named = ((directory.find(key) if isinstance(key, str) else key, value) for key, value in pairs)
    return {
        symbol: exact_number(value, f"value of {printable(name_of(symbol))}", decimals)
        for symbol, value in named
        if symbol in symbols
    }


@dataclass
class _Reader:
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
        beside = survey(_all_sides([part for part in parts if part]))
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
        nodes = list(walk(_all_sides(formulas), (sp.IndexedBase, sp.MatrixSymbol)))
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
        return _with_sides(formulas, [substituted(side, meant) for side in _all_sides(formulas)])

    def _from_python(self, item: Any) -> Formula:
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
        found = survey(_all_sides(formulas))
        if "not finite" in found.features and "piecewise" not in found.features and not found.series:
            raise SymoptError("The formula holds NaN or an infinity, perhaps from a division by zero.")
        if not found.features - {"not finite", "piecewise"}:
            return formulas, found
        if "unit" in found.features:
            refuse_units(_all_sides(formulas))
        if "derivative" in found.features:
            formulas = _with_sides(formulas, rewritten(_all_sides(formulas), _carried_out))
        if "stand-in" in found.features:
            formulas = _with_sides(formulas, with_symbols(_all_sides(formulas), self.declared))
        if found.features & {"matrix", "element"}:
            rows = [_entrywise([formula]) for formula in _with_sides(formulas, made_explicit(_all_sides(formulas)))]
            self.signs = [sign for sign, row in zip(self.signs[::-1], rows[::-1], strict=False) for _ in row][::-1]
            formulas = [formula for row in rows for formula in row]
        if "float" in found.features:
            formulas = _with_sides(formulas, without_floats(_all_sides(formulas), self.decimals))
        return formulas, survey(_all_sides(formulas))


def _carried_out(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic | None:
    if isinstance(node, sp.UnevaluatedExpr):
        return args[0]
    if isinstance(node, sp.Derivative) and args[0].has(sp.re, sp.im, sp.Abs, sp.sign, sp.arg, sp.conjugate):
        # SymPy leaves these standing for want of knowing that the variable is real.
        real = {symbol: sp.Dummy(real=True) for symbol in args[0].free_symbols if not symbol.is_real}
        derivative = sp.diff(args[0].xreplace(real), *(variable.xreplace(real) for variable in node.variables))
        return derivative.xreplace({stand_in: symbol for symbol, stand_in in real.items()})
    return node.func(*args).doit(deep=False) if isinstance(node, sp.Derivative | sp.Subs) else None


def _entrywise(formulas: list[Formula]) -> list[Formula]:
    result: list[Formula] = []
    for left, right in formulas:
        lefts, rights = (side.flat() if isinstance(side, sp.MatrixBase) else [side] for side in (left, right))
        if right is None or right is sp.S.Zero:
            rights *= len(lefts)
        if len(lefts) != len(rights):
            raise SymoptError("The two sides of a matrix equation must have the same shape.")
        result += map(Formula, lefts, rights)
    return result
