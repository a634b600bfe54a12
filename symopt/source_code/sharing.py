"""Computes each repeated subexpression of a routine once."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable

import sympy as sp

from symopt.source_code.routines import Array, Assignment, Routine, Solve, Statement, expressions_of

TEMPORARY = "#"
"""What the name of a shared value starts with, until it is numbered."""


class Choice(sp.Expr):  # type: ignore[misc]
    """A condition and two values. SymPy's own `Piecewise` would multiply out the cases within its conditions."""

    is_commutative, is_number = True, False


def mapped(routine: Routine, change: Callable[[sp.Expr], sp.Expr]) -> Routine:
    """The routine with each expression changed, in the order of `Routine.expressions`."""

    def array(part: Array) -> Array:
        return Array(tuple(map(change, part.entries)), part.shape)

    def statement(old: Statement) -> Statement:
        if isinstance(old, Assignment):
            return Assignment(old.target, change(old.value))
        return Solve(old.unknowns, *(array(p) if isinstance(p, Array) else p for p in (old.matrix, old.vector)))

    statements = list(map(statement, routine.statements))
    return dataclasses.replace(routine, statements=statements, outputs=list(map(array, routine.outputs)))


def shared(routine: Routine) -> Routine:
    """Each value is assigned just before its first use, and one that nothing uses is left out."""
    expressions = sp.Tuple(*routine.expressions())
    temporaries = (sp.Dummy(f"{TEMPORARY}{k}") for k in itertools.count())
    # Nothing may be lifted out of a case, since outside it the value may be undefined.
    cases = {part: next(temporaries) for part in sorted(expressions.atoms(Choice), key=sp.default_sort_key)}
    found, reduced = sp.cse(list(expressions.xreplace(cases)), temporaries)
    trivial: dict[sp.Symbol, sp.Expr] = {}
    sources: dict[sp.Symbol, Statement] = {name: Assignment(name, part) for part, name in cases.items()}
    for name, value in found:
        value = value.xreplace(trivial)
        if value.as_coeff_Mul()[1].is_Atom:
            trivial[name] = value
        else:
            sources[name] = Assignment(name, value)
    remaining = iter(reduced)
    routine = mapped(routine, lambda _: next(remaining).xreplace(trivial))
    for statement in routine.statements:
        sources |= dict.fromkeys(targets_of(statement), statement)
    ordered: list[Statement] = []

    def provide(needed: Iterable[sp.Expr]) -> None:
        for symbol in (part for expression in needed for part in sp.preorder_traversal(expression) if part.is_Dummy):
            if (source := sources.get(symbol)) is not None:
                for target in targets_of(source):
                    del sources[target]
                provide(expressions_of(source))
                ordered.append(source)

    provide(entry for output in routine.outputs for entry in output.entries)
    return dataclasses.replace(routine, statements=ordered)


def targets_of(statement: Statement) -> tuple[sp.Symbol, ...]:
    return (statement.target,) if isinstance(statement, Assignment) else statement.unknowns
