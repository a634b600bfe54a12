"""One pass over expressions that finds their symbols, and whatever in them needs rewriting or refusing."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.errors import SymoptError
from symopt.reading.source import listed, printable
from symopt.reading.stand_ins import symbol_for_object
from symopt.reading.sums import Counters, assignments, check_size

ELEMENTS = (sp.Indexed, MatrixElement)


@dataclass
class Survey:
    symbols: set[sp.Expr] = field(default_factory=set)
    """Outside any sum, as are the elements."""
    elements: set[sp.Expr] = field(default_factory=set)
    series: list[sp.Basic] = field(default_factory=list)
    features: set[str] = field(default_factory=set)
    """Of "float", "matrix", "derivative", "piecewise", "stand-in", "unit" and "not finite", anywhere."""


_ROLES = (
    (sp.Symbol | sp.Idx, "symbol"),
    (sp.Float, "float"),
    (sp.Indexed | MatrixElement, "element"),
    (sp.Sum | sp.Product, "series"),
    (sp.MatrixExpr | sp.MatrixBase | sp.Trace | sp.Determinant, "matrix"),
    (AppliedUndef, "undefined"),
    (sp.IndexedBase, "array"),
    (sp.Derivative | sp.Subs | sp.UnevaluatedExpr, "derivative"),
    (sp.Piecewise, "piecewise"),
    (type(sp.nan) | type(sp.zoo) | type(sp.oo) | type(-sp.oo), "not finite"),
    (sp.Integral, "integral"),
    (sp.Limit | sp.RootOf | sp.RootSum | sp.Lambda, "binder"),
)
_ROLES_BY_NAME = {"BaseScalar": "stand-in", "Quantity": "unit", "Prefix": "unit"}
"""Of classes in parts of SymPy that are slow to import."""


class _Roles(dict[type, str]):
    def __missing__(self, kind: type) -> str:
        named = (
            _ROLES_BY_NAME.get(base.__name__) for base in kind.__mro__ if str(base.__module__).startswith("sympy.")
        )
        self[kind] = next(filter(None, named), "") or next(
            (role for kinds, role in _ROLES if issubclass(kind, kinds)), ""
        )
        return self[kind]


_KNOWN_ROLES = _Roles()


def survey(exprs: Iterable[sp.Basic]) -> Survey:
    found = Survey()
    # Appending while iterating visits every node, and keeps each alive so that its id stays its own.
    nodes = list(exprs)
    seen: set[int] = set()
    for node in nodes:
        if id(node) in seen:
            continue
        seen.add(id(node))
        role = _KNOWN_ROLES[type(node)]
        if not role:
            nodes += node.args
        elif role == "symbol":
            found.symbols.add(node)
        elif role == "element" and (node.is_Indexed or isinstance(node.parent, sp.MatrixSymbol)):
            found.elements.add(node)
        elif role == "series":
            found.series.append(node)
            found.features |= survey([node.function, *(bound for limit in node.limits for bound in limit[1:])]).features
        elif role == "integral":
            _add_integral(found, node)
        elif role == "binder":
            found.symbols |= node.free_symbols
            found.features |= survey(node.args).features & {"float"}
        elif role == "stand-in" or (role == "undefined" and symbol_for_object(node) is not None):
            found.features.add("stand-in")
        elif role == "undefined":
            name = printable(node.func.__name__)
            raise SymoptError(f"{name}(…) is an undefined function. Pass its formula instead, such as x**2 - 2.")
        elif role == "array":
            raise SymoptError(f"{printable(node.name)} is an array, so it needs an index, as in {node.name}[0].")
        else:
            found.features.add(role)
            nodes += () if isinstance(node, sp.MatrixSymbol) else node.args
    return found


def _add_integral(found: Survey, integral: sp.Integral) -> None:
    if any(len(limit) != 3 for limit in integral.limits):
        raise SymoptError("An integral needs both its limits, as in Integral(exp(-t**2), (t, 0, b)).")
    inside = survey([integral.function, *(end for limit in integral.limits for end in limit[1:])])
    found.features |= inside.features - {"not finite"}
    found.elements |= inside.elements
    found.symbols |= inside.symbols.union(*(series.free_symbols for series in inside.series)) & integral.free_symbols


def free_atoms(found: Survey) -> set[sp.Expr]:
    """The symbols and array elements on which the surveyed expressions depend."""
    for series in found.series:
        check_size(series)
    return _atoms(found, {})


def _atoms(found: Survey, counters: Counters) -> set[sp.Expr]:
    atoms = found.symbols - counters.keys()
    atoms.update(_element(element, counters) for element in found.elements)
    for series in found.series:
        body = survey([series.function])
        for inner in assignments(series.limits, counters):
            atoms |= _atoms(body, inner)
            if not body.elements and not body.series:
                break
    return atoms


def _element(element: sp.Expr, counters: Counters) -> sp.Expr:
    array, *indices = element.args
    if all(index.is_Integer for index in indices):
        return element
    indices = [index.xreplace(counters) for index in indices]
    if all(index.is_Integer for index in indices):
        return element.func(array, *indices)
    unknown = sorted(str(symbol) for index in indices for symbol in index.free_symbols)
    advice = f"Sum over {listed(unknown)} or give it in params; for" if unknown else "For"
    raise SymoptError(
        f"The index in {printable(str(element))} is not a whole number. {advice} a product write {array.name}*(…)."
    )
