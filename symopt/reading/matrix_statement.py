"""An objective in matrix notation at symbolic sizes, from text or SymPy, and the same written out for given data."""

import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice, product

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.errors import SymoptError
from symopt.reading.declarations import Key, declared_params, declared_variables
from symopt.reading.matrices import read_matrix
from symopt.reading.matrix_expressions import Shape, elements_of, made_explicit
from symopt.reading.rewriting import exact_decimals
from symopt.reading.source import listed, printable
from symopt.reading.spelling import name_of, spelling_key
from symopt.storage import stored

_NODES_EXAMINED = 200
_SHAPES_EXAMPLE = 'as in shapes={"A": ("m", "n"), "x": "n"}'


@stored
@dataclass(frozen=True)
class MatrixStatement:
    formula: sp.Expr
    """A scalar, with every sum counted from 0."""
    variable: sp.MatrixSymbol
    symmetric: tuple[sp.MatrixSymbol, ...] = ()
    notes: tuple[str, ...] = ()
    data: tuple[tuple[sp.MatrixSymbol, sp.ImmutableMatrix], ...] = ()

    @property
    def arrays(self) -> list[sp.MatrixSymbol]:
        return sorted(self.formula.atoms(sp.MatrixSymbol) | {self.variable}, key=lambda array: array.name)

    @property
    def lacking(self) -> list[sp.MatrixSymbol]:
        """The arrays that need values before the problem can run."""
        return [array for array in self.arrays if array != self.variable and array not in dict(self.data)]

    @property
    def sizes(self) -> dict[sp.Expr, sp.Expr]:
        """As far as the data decide them."""
        found: dict[sp.Expr, sp.Expr] = {}
        for array, value in self.data:
            for size, actual in zip(array.shape, map(sp.Integer, value.shape), strict=True):
                if (found.setdefault(size, actual) if sp.S(size).is_Symbol else size) != actual:
                    wanted = "×".join(str(found.get(side, side)) for side in array.shape)
                    raise SymoptError(
                        f"The value of {printable(array.name)} must be {wanted}, not {value.rows}×{value.cols}."
                    )
        return found

    @property
    def is_explicit(self) -> bool:
        return not self.lacking and all(self.sizes.get(size, sp.S(size)).is_Integer for size in self.variable.shape)


def has_symbolic_sizes(source: object) -> bool:
    nodes = islice(sp.preorder_traversal(source), _NODES_EXAMINED) if isinstance(source, sp.Expr) else ()
    return any(isinstance(node, sp.MatrixSymbol) and sp.Tuple(*node.shape).free_symbols for node in nodes)


def read_matrix_problem(
    source: object, variables: object, params: object, shapes: object = None, symmetric: object = None
) -> MatrixStatement:
    source = getattr(source, "matrix_statement", source)
    keys = [] if variables is None else declared_variables(variables)[0]
    if len(keys) > 1:
        raise SymoptError("In matrix notation the variable is one vector or matrix. The others are constants.")
    name = next((key if isinstance(key, str) else name_of(key) for key in keys), None)
    values = {
        key if isinstance(key, str) else name_of(key): read_matrix(_listed(value))
        for key, value in declared_params(params)
    }
    if isinstance(source, str):
        values = {n: value.T if value.rows == 1 and not n[0].isupper() else value for n, value in values.items()}
        statement = _from_text(source, name, keys, values, shapes)
    elif isinstance(source, MatrixStatement):
        statement = source if name is None else replace(source, variable=_array(source, name))
    elif isinstance(source, sp.Expr) and shapes is None:
        statement = _from_sympy(source, name)
    else:
        raise SymoptError("shapes= goes with a formula in text. SymPy's matrix symbols carry their own.")
    statement = _with_symmetric(statement, [_array(statement, name) for name in _names(symmetric)])
    return _with_values(statement, values)


def _from_text(
    text: str, name: str | None, keys: list[Key], values: Mapping[str, sp.ImmutableMatrix], shapes: object
) -> MatrixStatement:
    from symopt.reading.matrix_text import read_matrix_text

    given = {n: value.shape for n, value in values.items() if value.shape != (1, 1) and shapes is None}
    given |= _read_shapes(shapes) | {key.name: key.shape for key in keys if isinstance(key, sp.MatrixSymbol)}
    sizes = {n: (sp.S(rows), sp.S(columns)) for n, (rows, columns) in given.items()}
    formula, variable, notes = read_matrix_text(text, name, sizes, values.keys() - given.keys(), shapes is None)
    return MatrixStatement(formula, variable, (), tuple(notes))


def _names(arrays: object) -> Iterator[str]:
    """Of one array or several, each given as a symbol or in text."""
    for item in arrays if isinstance(arrays, list | tuple | set | frozenset) else [] if arrays is None else [arrays]:
        yield from re.split(r"[,\s]+", item.strip()) if isinstance(item, str) else [str(getattr(item, "name", item))]


def _listed(value: object) -> object:
    return value if isinstance(value, str) or np.ndim(value) or isinstance(value, sp.MatrixBase) else [value]  # type: ignore[arg-type]


def _array(statement: MatrixStatement, name: str) -> sp.MatrixSymbol:
    for array in statement.arrays:
        if spelling_key(array.name) == spelling_key(name):
            return array
    raise SymoptError(
        f"{printable(name)} is none of the formula's arrays: {listed([a.name for a in statement.arrays])}."
    )


def _with_symmetric(statement: MatrixStatement, arrays: list[sp.MatrixSymbol]) -> MatrixStatement:
    if oblong := [array for array in arrays if array.rows != array.cols]:
        raise SymoptError(
            f"{printable(oblong[0].name)} is {oblong[0].rows}×{oblong[0].cols}, so it cannot be symmetric."
        )
    return replace(statement, symmetric=tuple(dict.fromkeys([*statement.symmetric, *arrays])))


def _with_values(statement: MatrixStatement, values: Mapping[str, sp.ImmutableMatrix]) -> MatrixStatement:
    scalars = {
        spelling_key(symbol.name): symbol for symbol in statement.formula.free_symbols if type(symbol) is sp.Symbol
    }
    scalars |= {spelling_key(s.name): s for array in statement.arrays for s in sp.Tuple(*array.shape).free_symbols}
    numbers = {
        scalars[spelling_key(n)]: value[0]
        for n, value in values.items()
        if spelling_key(n) in scalars and len(value) == 1
    }
    put = sp.Tuple(statement.formula, statement.variable, sp.Tuple(*statement.symmetric)).xreplace(numbers)
    data = {array.xreplace(numbers): value for array, value in statement.data}
    statement = replace(statement, formula=put[0], variable=put[1], symmetric=tuple(put[2]))
    for name, value in values.items():
        if scalars.get(spelling_key(name)) not in numbers:
            array = _array(statement, name)
            if array == statement.variable:
                raise SymoptError(f"{printable(name)} is both a variable and a parameter. Leave it out of one.")
            data[array] = value.T if array.rows == 1 == value.cols else value
            if array in statement.symmetric and value != value.T:
                raise SymoptError(f"{printable(name)} is said to be symmetric, but its value is not.")
    return replace(statement, data=tuple(data.items()))


def _read_shapes(shapes: object) -> dict[str, Shape]:
    if isinstance(shapes, str):
        shapes = [shapes]
    if isinstance(shapes, list | tuple) and all(isinstance(item, str) for item in shapes):
        items = (part for item in shapes for part in re.split(r"[,;\s]+(?=[^\W\d]\w*\s*[=:])", item))
        shapes = dict(re.split(r"\s*[=:]\s*", item + "=" * (not re.search("[=:]", item)))[:2] for item in items)
    if not isinstance(shapes, Mapping | None):
        raise SymoptError(f"shapes maps each name to its size, {_SHAPES_EXAMPLE}.")
    found = {}
    for name, shape in (shapes or {}).items():
        parts = re.split(r"\s*[,×*]\s*|\s+x\s+|(?<=\w)x(?=\w)", shape.strip("() ")) if isinstance(shape, str) else shape
        sizes = [*map(_size, parts if isinstance(parts, list | tuple) else [parts]), sp.S.One, sp.S.One]
        if len(sizes) > 4 or None in sizes:
            raise SymoptError(
                f"The shape of {printable(str(name))} is one or two names or whole numbers, {_SHAPES_EXAMPLE}."
            )
        found[str(name)] = sizes[0], sizes[1]
    return found


def _size(size: object) -> sp.Expr | None:
    if isinstance(size, sp.Symbol):
        return sp.Symbol(size.name)
    text = str(size)
    if text.isidentifier():
        return sp.Symbol(text)
    return sp.Integer(text) if re.fullmatch("[1-9][0-9]{0,8}", text) else None


def _from_sympy(source: sp.Expr, name: str | None) -> MatrixStatement:
    if source.is_Matrix and source.shape != (1, 1):
        raise SymoptError(f"The objective is a {source.rows}×{source.cols} matrix, not a scalar. Take its trace.")
    formula = source.xreplace({number: exact_decimals(number) for number in source.atoms(sp.Float)})
    formula = formula.replace(lambda node: isinstance(node, sp.Sum), _from_zero)
    arrays = sorted(formula.atoms(sp.MatrixSymbol), key=lambda array: array.name)
    if name is None and len(arrays) > 1:
        raise SymoptError(
            f"Name the vector or matrix to vary in variables=, one of {listed([a.name for a in arrays])}."
        )
    statement = MatrixStatement(sp.Trace(formula) if formula.is_Matrix else formula, arrays[0])
    return statement if name is None else replace(statement, variable=_array(statement, name))


def _from_zero(total: sp.Sum) -> sp.Expr:
    """A sum from 1 to m counts rows as textbooks do, whether it writes X[i] or X[i − 1]."""
    term, limits = total.function, list(total.limits)
    for at, (index, low, high) in enumerate(limits):
        count = high - low + 1
        vectors = (entry for entry in term.atoms(sp.Indexed) if len(entry.indices) == 1 and entry.has(index))
        term = term.xreplace({e: sp.MatrixSymbol(e.base.name, count, 1)[e.indices[0], 0] for e in vectors})
        if low == 1 and not high.is_Integer:
            term, limits[at] = term.xreplace({index: index + 1}) if term.has(index - 1) else term, (index, 0, high - 1)
    return sp.Sum(term, *limits)


def written_out(statement: MatrixStatement) -> tuple[sp.Expr, sp.Basic]:
    """The objective in the entries of its variable, with the data put in."""
    if not statement.is_explicit:
        names = listed([array.name for array in statement.lacking]) or f"the size {statement.variable.rows}"
        raise SymoptError(f"This needs numbers, and the problem is in matrix notation. Give {names} in params.")
    if unknown := statement.formula.atoms(AppliedUndef):
        raise SymoptError(f"This needs numbers, and the function {printable(unknown.pop().name)} is not specified.")
    sizes = statement.sizes
    variable = statement.variable.xreplace(sizes)
    arrays = {array: np.array(value.tolist(), object) for array, value in statement.data}
    elements, vector = elements_of(variable), sp.IndexedBase(variable.name, shape=(variable.rows * variable.cols,))
    if is_vector := 1 in variable.shape:
        elements = [vector[at] for at in range(len(elements))]
    arrays[statement.variable] = np.array(elements, object).reshape(tuple(map(int, variable.shape)))
    return _Entries(arrays).scalar(statement.formula, sizes), vector if is_vector else variable


_Array = NDArray[np.object_]


class _Entries:
    def __init__(self, arrays: dict[sp.MatrixSymbol, _Array]) -> None:
        self._arrays = arrays

    def scalar(self, node: sp.Basic, known: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        if node.is_Matrix or isinstance(node, sp.Trace):
            return sp.Add(*self.matrix(node.arg if isinstance(node, sp.Trace) else node, known).diagonal())
        if isinstance(node, sp.Determinant):
            return made_explicit([sp.Determinant(sp.ImmutableMatrix(self.matrix(node.arg, known)))])[0]
        if isinstance(node, MatrixElement):
            return self.matrix(node.parent, known)[int(self.scalar(node.i, known)), int(self.scalar(node.j, known))]
        if isinstance(node, sp.Sum):
            spans = {i: range(int(self.scalar(a, known)), int(self.scalar(b, known)) + 1) for i, a, b in node.limits}
            places = (dict(zip(spans, map(sp.Integer, at), strict=True)) for at in product(*spans.values()))
            return sp.Add(*(self.scalar(node.function, known | place) for place in places))
        return node.func(*(self.scalar(part, known) for part in node.args)) if node.args else known.get(node, node)

    def matrix(self, node: sp.MatrixExpr, known: dict[sp.Expr, sp.Expr]) -> _Array:
        if node in self._arrays:
            return self._arrays[node]
        parts = [self.matrix(part, known) for part in node.args if part.is_Matrix]
        if isinstance(node, sp.MatMul):
            scale = self.scalar(sp.Mul(*(part for part in node.args if not part.is_Matrix)), known)
            return np.asarray(reduce(lambda right, left: _product(left, right), reversed(parts)) * scale)
        if isinstance(node, sp.MatAdd | sp.HadamardProduct):
            return reduce(operator.add if isinstance(node, sp.MatAdd) else operator.mul, parts)
        if isinstance(node, sp.Transpose | sp.Adjoint):
            return parts[0].T
        if isinstance(node, sp.MatrixSlice):
            rows, columns = (slice(*(int(self.scalar(end, known)) for end in ends)) for ends in node.args[1:])
            return parts[0][rows, columns]
        if isinstance(node, ElementwiseApplyFunction):
            (entry,), formula = node.function.variables, node.function.expr
            return np.asarray(np.frompyfunc(lambda value: self.scalar(formula, known | {entry: value}), 1, 1)(parts[0]))
        explicit = iter(map(sp.ImmutableMatrix, parts))
        small = (
            node
            if isinstance(node, sp.MatrixBase)
            else node.func(*(next(explicit) if a.is_Matrix else self.scalar(a, known) for a in node.args))
        )
        return np.array(made_explicit([small])[0].tolist(), object)


def _product(left: _Array, right: _Array) -> _Array:
    """With one `Add` for each entry, where NumPy would add term by term."""
    return np.array([[sp.Add(*(row * column)) for column in right.T] for row in left], object)
