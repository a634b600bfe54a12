"""`lambdify`: any expression as a numeric function, with SymPy's calling convention."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symopt.algebra.expressions import walk
from symopt.arithmetic import Vector
from symopt.compiler import conditions, linear
from symopt.compiler.broadcast import Caller, unwrapped
from symopt.compiler.graph import Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError
from symopt.reading import exact_decimals, read_with_conditions, unrolled
from symopt.storage import stored

Parameter: TypeAlias = "str | sp.Basic | Sequence[Parameter]"

_SEQUENCES = (list, tuple, sp.Tuple)


def lambdify(args: Parameter, expr: object, *, digits: int | None = None) -> Function:
    """A numeric function of `args`, in float64 or to `digits` digits.

    `args` is a symbol, a name or a sequence of them, where a nested sequence, a `MatrixSymbol` or an `IndexedBase`
    takes an array. `expr` is an expression, text, a matrix, or a list or tuple of these. Array arguments broadcast
    against each other, and a matrix result has their axes after its own two.
    """
    return Function(args, expr, digits)


@stored
class Function:
    """What `lambdify` returns."""

    def __init__(self, args: Parameter, expr: object, digits: int | None) -> None:
        self._definition = (args, expr, digits)
        if isinstance(args, str):
            args = args.replace(",", " ").split()
        self._parameters = list(args) if isinstance(args, (*_SEQUENCES, sp.MatrixBase)) else [args]
        known = [sp.Symbol(leaf) if isinstance(leaf, str) else leaf for leaf in _leaves(self._parameters)]
        results = _mapped(expr, lambda entry: _Result(*_read(entry, known)))
        expressions = [part for result in _leaves([results]) for part in _leaves([result.formula, result.conditions])]
        if any(isinstance(parameter, sp.IndexedBase) for parameter in known):
            expressions = list(map(unrolled, expressions))
        parts = list(walk(expressions))
        self._paths = dict(_paths(self._parameters, (), parts))
        graph = Graph(len(self._paths))
        reader = Reader(graph, dict(zip(self._paths, graph.inputs, strict=True)))
        outputs: list[Node] = []
        given = {symbol for argument in self._paths for symbol in argument.free_symbols}

        def place(entry: _Result) -> _Place:
            result = entry.formula
            testable = (condition for condition in entry.conditions if condition.free_symbols <= given)
            guard = conditions.guard(graph, reader, testable)
            is_matrix = getattr(result, "is_Matrix", False)
            rows = linear.read_matrix(graph, reader, result) if is_matrix else [[reader.read(result)]]
            start = len(outputs)
            outputs.extend(graph.add(node, guard) for row in rows for node in row)
            return _Place(slice(start, len(outputs)), tuple(map(int, result.shape)) if is_matrix else ())

        self._places = _mapped(results, place)
        self._kernel = Kernel(graph, outputs)
        self._caller = Caller(digits, graph.is_complex(outputs))

    def __reduce__(self) -> tuple[object, ...]:
        return Function, self._definition

    def __call__(self, *arguments: object) -> Any:
        if len(arguments) != len(self._parameters):
            raise SymoptError(f"The function takes {len(self._parameters)} arguments, not {len(arguments)}.")
        _check_lengths(self._parameters, arguments)
        arrays = [self._caller.array(_follow(arguments, path, symbol)) for symbol, path in self._paths.items()]
        try:
            shape = np.broadcast_shapes(*{array.shape for array in arrays})
        except ValueError:
            raise SymoptError(
                f"Arguments of the shapes {[a.shape for a in arrays]} do not broadcast together."
            ) from None
        columns = [(array if array.shape == shape else np.broadcast_to(array, shape)).reshape(-1) for array in arrays]
        outputs = self._caller(self._kernel, columns, math.prod(shape))
        return _mapped(self._places, lambda place: place.take(outputs, shape))


@dataclass(frozen=True)
class _Result:
    formula: sp.Basic
    conditions: tuple[sp.Rel, ...]


class _Place:
    """Where one result lies among a kernel's outputs."""

    def __init__(self, rows: slice, shape: tuple[int, ...]) -> None:
        self._rows, self._shape = rows, shape

    def take(self, outputs: Vector, batch: tuple[int, ...]) -> object:
        return unwrapped(outputs[self._rows].reshape(self._shape + batch))


def _mapped(nested: Any, function: Callable[[Any], Any]) -> Any:
    if not isinstance(nested, _SEQUENCES):
        return function(nested)
    entries = [_mapped(entry, function) for entry in nested]
    return entries if isinstance(nested, list) else tuple(entries)


def _leaves(nested: Iterable[object]) -> Iterator[Any]:
    for entry in nested:
        if isinstance(entry, (*_SEQUENCES, sp.MatrixBase)):
            yield from _leaves(entry)
        else:
            yield entry


def _read(entry: sp.Basic | str, known: list[sp.Basic]) -> tuple[sp.Basic, tuple[sp.Rel, ...]]:
    if getattr(entry, "is_Matrix", False):
        return exact_decimals(entry), ()
    if isinstance(entry, sp.Basic) and entry.has(sp.Trace, sp.Determinant, sp.MatrixSymbol):
        entry = entry.replace(lambda part: isinstance(part, sp.MatrixSymbol), lambda part: part.as_explicit()).doit()
    return read_with_conditions(entry, known)


def _paths(
    parameters: Sequence[Parameter], prefix: tuple[int, ...], parts: list[sp.Basic]
) -> Iterator[tuple[sp.Basic, tuple[int, ...]]]:
    """Each input symbol with the indices that lead to its value among the arguments."""
    for position, parameter in enumerate(parameters):
        path = (*prefix, position)
        if isinstance(parameter, (*_SEQUENCES, sp.MatrixBase)):
            yield from _paths(parameter, path, parts)
        elif isinstance(parameter, str):
            named = (part for part in parts if part.is_Symbol and part.name == parameter)
            yield next(named, sp.Symbol(parameter)), path
        elif isinstance(parameter, sp.MatrixSymbol):
            for i, j in np.ndindex(*map(int, parameter.shape)):
                yield parameter[i, j], (*path, i, j)
        elif isinstance(parameter, sp.IndexedBase):
            for part in parts:
                if isinstance(part, sp.Indexed) and part.base == parameter and all(i.is_Integer for i in part.indices):
                    yield part, (*path, *map(int, part.indices))
        elif getattr(parameter, "is_symbol", False):
            yield parameter, path
        else:
            raise SymoptError(f"The arguments of lambdify are symbols or names, not {parameter!r}.")


def _check_lengths(parameters: Sequence[Parameter], arguments: Any) -> None:
    for parameter, argument in zip(parameters, arguments, strict=True):
        if isinstance(parameter, (*_SEQUENCES, sp.MatrixBase, sp.MatrixSymbol)):
            length = parameter.rows if isinstance(parameter, sp.MatrixSymbol) else len(parameter)
            if not np.iterable(argument) or sum(1 for _ in argument) != length:
                raise SymoptError(f"The argument for {parameter} must be a sequence of length {length}.")


def _follow(value: Any, path: tuple[int, ...], symbol: sp.Basic) -> object:
    try:
        for index in path[:-1]:
            value = value[index]
        # A column may come as a flat array.
        is_flat_column = len(path) > 2 and path[-1] == 0 and np.ndim(value) == 0
        return value if is_flat_column else value[path[-1]]
    except (IndexError, TypeError):
        raise SymoptError(f"The arguments hold no value for {symbol}.") from None
