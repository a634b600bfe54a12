"""A problem as it was stated: its formulas, variables and parameters, from text or SymPy."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace

import sympy as sp

from symopt.algebra.expressions import walk
from symopt.errors import SymoptError
from symopt.reading import domain
from symopt.reading.bounds import read_bounds
from symopt.reading.constraints import Bounds, Constraint, Goal
from symopt.reading.decimals import Decimals
from symopt.reading.declarations import (
    ARRAYS,
    Atoms,
    Key,
    check_variable_count,
    declared_params,
    declared_variables,
    known_names,
)
from symopt.reading.formulas import Formula
from symopt.reading.inputs import Inputs, all_sides, with_sides
from symopt.reading.matrix_statement import MatrixStatement, has_symbolic_sizes, read_matrix_problem, written_out
from symopt.reading.numbers import exact_number
from symopt.reading.rewriting import fill_caches
from symopt.reading.source import listed, printable
from symopt.reading.spelling import Directory, name_of, natural_order
from symopt.reading.sums import SERIES, with_known_limits
from symopt.reading.survey import free_atoms, survey
from symopt.storage import stored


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
    if not _has_matrix_signs(source):
        return False
    try:
        names = map(name_of, (found := _read_problem(source, variables, params, None, None)).variables + found.symbols)
    except SymoptError:
        return True
    if re.search(r"\|\|[^|]*\b[A-Z] ?\*? ?[a-zθβ]\b[^|]*\|\|", source):
        # Nobody takes the absolute value of Ax − b twice, unless A was given a number.
        return any(re.fullmatch("[A-Z][a-zθβ]?", name) for name in names)
    # In x^TAx, the exponent would be one name.
    return any(re.fullmatch("T[A-Z]?[a-z]", name) and f"^{name}" in source for name in names) and "e^T" not in source


def _has_matrix_signs(text: str) -> bool:
    # A plain formula is told at a glance, and does not wait for the reader of matrix notation to load.
    if text.isascii() and not any(part in text for part in ("\\", "T", "'", "||", "um_", "tr", "det")):
        return False
    from symopt.reading.matrix_tokens import has_matrix_signs

    return has_matrix_signs(text)


def _read_problem(source: object, variables: object, params: object, constraints: object, bounds: object) -> Statement:
    keys, is_bare = ([], True) if variables is None else declared_variables(variables)
    pairs = declared_params(params)
    inputs = Inputs([*keys, *(key for key, _ in pairs)])
    formulas, found = inputs.read(source, constraints)
    structural: dict[sp.Basic, sp.Basic] = {}
    if pairs and (found.series or found.elements):
        structural = _structural_values(formulas, pairs, inputs.decimals)
        if structural:
            formulas = with_sides(formulas, with_known_limits(all_sides(formulas), structural))
            found = survey(all_sides(formulas))
    expressions = [_difference(*formula) for formula in formulas]
    lost = domain.hidden(inputs.parts(structural), expressions)
    present = free_atoms(found) | structural.keys()
    atoms = Atoms(present | _cancelled(lost, structural, inputs, present), inputs.notes)
    values = atoms.values(pairs, inputs.decimals)
    if values or found.series:
        lost += domain.lost_to_values(expressions, values)
    conditions = _testable(domain.conditions(lost, values), atoms, inputs.notes)
    chosen = _variables(keys, inputs, atoms, values)
    is_bare = is_bare and not (keys and isinstance(atoms.resolve(keys[0]), ARRAYS))
    symbols = natural_order(atoms.all.difference(chosen, values))
    names = Counter(atom.name for atom in atoms.all if isinstance(atom, sp.Symbol))
    notes = [f"{count} different symbols are named {printable(name)}" for name, count in names.items() if count > 1]
    inputs.decimals.warn()
    count = len(formulas) - len(inputs.signs)
    stated = [Constraint(left, sign, right) for (left, right), sign in zip(formulas[count:], inputs.signs, strict=True)]
    _require_variables_in(stated, expressions[count:], chosen)
    formulas, expressions = formulas[:count], expressions[:count]
    return Statement(
        expressions=tuple(map(negative, expressions) if inputs.goal == "maximize" else expressions),
        sides=tuple([None if right is None else (left, right) for left, right in formulas]),
        variables=tuple(chosen),
        params=values,
        symbols=tuple(symbols),
        scalar=is_bare and len(chosen) == 1,
        is_sequence=inputs.is_sequence or len(formulas) > 1,
        notes=tuple(dict.fromkeys([*inputs.notes, *sorted(notes)])),
        conditions=conditions,
        constraints=tuple(stated),
        bounds=tuple(read_bounds(bounds, chosen).items()),
        goal=inputs.goal,
    )


def _testable(conditions: Iterable[sp.Rel], atoms: Atoms, notes: list[str]) -> tuple[sp.Rel, ...]:
    kept = []
    for condition in conditions:
        if absent := natural_order(_atoms_of([condition]) - atoms.all):
            notes.append(f"{printable(name_of(absent[0]))} cancels, so what the formula needs of it is not tested")
        else:
            kept.append(condition)
    return tuple(kept)


def _variables(keys: Sequence[Key], inputs: Inputs, atoms: Atoms, values: Mapping[sp.Expr, sp.Expr]) -> list[sp.Expr]:
    """Those that the caller named, or else that the text names, or else all that have no value."""
    if keys:
        chosen = atoms.variables(keys)
        if both := [variable for variable in chosen if variable in values]:
            raise SymoptError(f"{printable(name_of(both[0]))} is both a variable and a parameter. Leave it out of one.")
    elif inputs.sought and all(atoms.resolve(name) in atoms.all for name in inputs.sought):
        chosen = atoms.variables(inputs.sought)
    elif inputs.arguments:
        chosen = [atom for atom in atoms.variables(list(dict.fromkeys(inputs.arguments))) if atom not in values]
    else:
        check_variable_count(len(atoms.all) - len(values))
        chosen = natural_order(atoms.all - values.keys())
    if not chosen:
        raise SymoptError('The formula has no variable. Give one that has, or name one with variables="x".')
    return chosen


def _require_variables_in(stated: Sequence[Constraint], differences: Sequence[sp.Expr], chosen: list[sp.Expr]) -> None:
    sought = set(chosen) if stated else set()
    for constraint, difference in zip(stated, differences, strict=True):
        if sought.isdisjoint(free_atoms(survey([difference]))):
            raise SymoptError(
                f"The constraint {printable(str(constraint))} depends on no variable, so it holds always or never. "
                f"The variables are {listed([name_of(variable) for variable in chosen])}."
            )


def negative(expression: sp.Expr) -> sp.Expr:
    return _difference(sp.S.Zero, expression)


def _atoms_of(conditions: Iterable[sp.Rel]) -> set[sp.Expr]:
    return free_atoms(survey(condition.lhs for condition in conditions))


def _cancelled(
    lost: Sequence[domain.Part], structural: dict[sp.Basic, sp.Basic], inputs: Inputs, present: Set[sp.Expr]
) -> set[sp.Expr]:
    """A symbol that has cancelled still counts if the caller named it, or if no other is left, as in x/x."""
    cancelled = _atoms_of(domain.conditions(lost, structural))
    if not lost or not present:
        return cancelled
    cancelled.update(*(part.arguments[-1].atoms(sp.Symbol) for part in lost if not part.limits))
    named = known_names([*inputs.declared, *inputs.arguments])
    return {atom for atom in cancelled if name_of(atom.args[0] if atom.args else atom) in named}


def _difference(left: sp.Expr, right: sp.Expr | None) -> sp.Expr:
    if right is None or right is sp.S.Zero:
        return left
    try:
        return left - right
    except RecursionError:
        for node in walk([left, right]):
            fill_caches(node)
        return sp.Add(left, sp.Mul(-1, right, evaluate=False), evaluate=False)


def _structural_values(
    formulas: Sequence[Formula], pairs: Sequence[tuple[Key, object]], decimals: Decimals
) -> dict[sp.Basic, sp.Basic]:
    """The values of the parameters in the limits of sums and in indices, which decide what the variables are."""
    nodes = [node for node in walk(all_sides(formulas)) if isinstance(node, (*SERIES, sp.Indexed))]
    counters = {limit[0] for node in nodes if isinstance(node, SERIES) for limit in node.limits}
    symbols = {symbol for node in nodes for arg in node.args[1:] for symbol in arg.free_symbols} - counters
    directory = Directory(symbols)
    named = ((directory.find(key) if isinstance(key, str) else key, value) for key, value in pairs)
    return {
        symbol: exact_number(value, f"value of {printable(name_of(symbol))}", decimals)
        for symbol, value in named
        if symbol in symbols
    }
