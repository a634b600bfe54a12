"""SymPy objects that stand for a variable without being a symbol: q(t), its derivatives, and coordinates."""

import sys
from collections.abc import Container, Iterable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symopt.algebra.expressions import walk
from symopt.errors import SymoptError
from symopt.reading.patterns import deferred
from symopt.reading.rewriting import rewritten
from symopt.reading.source import listed, printable

_NAME_OF_A_FORMULA = deferred(r"[fgF][0-9]*'*\(")


def _is_function_of_symbols(node: object) -> bool:
    return isinstance(node, AppliedUndef) and all(argument.is_Symbol for argument in node.args)


def symbol_for_object(node: object) -> sp.Symbol | None:
    """The symbol, named as the object prints, that takes its place."""
    if _is_function_of_symbols(node) or (isinstance(node, sp.Derivative) and _is_function_of_symbols(node.expr)):
        return sp.Symbol(_name(node), **({"positive": True} if node.is_positive else {}))  # type: ignore[attr-defined]
    return sp.Symbol(str(node)) if type(node).__name__ == "BaseScalar" else None


def _name(node: sp.Basic) -> str:
    if not isinstance(node, sp.Derivative):
        return str(node)
    function, arguments = node.expr.func.__name__, ", ".join(map(str, node.expr.args))
    marks = "'" * len(node.variables) if len(node.expr.args) == 1 else "_" + "".join(map(str, node.variables))
    return f"{function}{marks}({arguments})"


def as_key(key: Any) -> Any:
    """A variable or a parameter as the caller named it, for looking it up."""
    return key if (symbol := symbol_for_object(key)) is None else symbol


def with_symbols(expressions: Iterable[sp.Basic], declared: Container[object]) -> list[sp.Basic]:
    """As in text, f(x) is more likely a formula left out than an unknown, unless it was named as a variable."""
    replaced = rewritten(list(expressions), lambda node, _: symbol_for_object(node))
    for symbol in (part for part in walk(replaced) if part.is_Symbol and part not in declared):
        if _NAME_OF_A_FORMULA.match(symbol.name):
            raise SymoptError(
                f"{printable(symbol.name)} is an undefined function. Pass its formula instead, such as x**2 - 2, or "
                "name it in variables if it is an unknown."
            )
    return replaced


def refuse_units(expressions: Iterable[sp.Basic]) -> None:
    units = sys.modules["sympy.physics.units"]
    found = sorted(
        {str(unit) for expression in expressions for unit in expression.atoms(units.Quantity, units.prefixes.Prefix)}
    )
    raise SymoptError(
        f"The formula has units or physical constants in it: {listed(found)}. Convert every quantity to one system of "
        "units, as sympy.physics.units.convert_to does, and pass the plain numbers."
    )
