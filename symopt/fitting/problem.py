"""A fit as a least-squares problem, and its model: the same graph as any other's, with sums over the rows in it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Self, cast

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Float64, Matrix, Vector, balls
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model, Pattern
from symopt.document import Block, Document, Equation, Paragraph, counted
from symopt.errors import SymoptError
from symopt.fitting.rows import Mapped, Part
from symopt.problems import LeastSquares, writing
from symopt.reading import Statement
from symopt.reading.columns import Column

_ROW_PARTS: dict[str, Part] = {"formulas": "residuals", "formulas_jacobian": "jacobian"}
SIGMA = sp.Symbol("sigma_i", positive=True)


class Fit(LeastSquares):
    """The statement has the residual of one row, and its `symbols` are the columns."""

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        return object.__new__(cls)

    def __init__(
        self, statement: Statement, columns: dict[sp.Expr, Column], lines: Sequence[int] | None, is_rounded: bool
    ) -> None:
        self.statement, self.columns, self.lines, self.is_rounded = statement, columns, lines, is_rounded
        self.rows = len(next(iter(columns.values())).floats)

    def __reduce__(self) -> tuple[object, ...]:
        return Fit, (self.statement, self.columns, self.lines, self.is_rounded)

    def _reread(self, *given: object) -> NoReturn:
        raise SymoptError("A fit's parameters and bounds cannot be changed. Call fit again.")

    def solver(self, *arguments: object, **options: object) -> NoReturn:
        raise SymoptError("A fit has no compiled solver. Call fit for each set of data.")

    def cached(self, key: str, build: Callable[[], Any]) -> Any:
        return super().cached(key, (lambda: _FitModel(self)) if key == "_model" else build)

    @functools.cached_property
    def mapped(self) -> Mapped:
        return Mapped(self.statement, self.columns, self.is_rounded)

    @functools.cached_property
    def formulas(self) -> NoReturn:
        raise SymoptError(
            "A fit is not written out row by row, so it has no closed forms. Printing its run shows the normal "
            "equations; to study a few rows, pass their residuals to least_squares."
        )

    def on_row(self, expression: sp.Expr) -> sp.Expr:
        """With the parameters' given values, and the columns' entries in row i."""
        entries = {symbol: sp.Symbol(f"{symbol}_i") for symbol in self.columns if symbol != SIGMA}
        return expression.xreplace(self.statement.params).xreplace(entries)

    def stated(self) -> list[Block]:
        given, count = self.statement, self.mapped.count
        (sides,) = given.sides
        assert sides is not None
        blocks: list[Block] = [
            Paragraph("Fit ", writing.listed(given.variables), f" to {counted(count, 'row')} of data in the model"),
            Equation(*sides) if writing.is_printable(sides) else Paragraph("a model that is too long to print."),
        ]
        rest = LeastSquares(dataclasses.replace(given, expressions=(sp.S.Zero,), sides=(None,), symbols=()))
        return blocks + writing.statement(rest)[1:]

    def document(self) -> Document:
        return Document("", self.stated())

    def to_dict(self) -> dict[str, Any]:
        columns = [str(symbol) for symbol in self.columns if symbol != SIGMA]
        return super().to_dict() | {"columns": columns, "rows": self.mapped.count}


class _FitModel(Model):
    """With rounded sums, the residuals are n + 1 stand-ins that have the rows' own JᵀJ, Jᵀr and sum of squares."""

    has_rows = True

    def __init__(self, fit: Fit) -> None:
        own = dataclasses.replace(fit.statement, expressions=(), sides=(), symbols=(), conditions=())
        super().__init__(LeastSquares(own))
        self.problem, self._mapped, self.is_rounded = fit, fit.mapped, fit.is_rounded

    def _derive(self, part: str) -> list[int]:
        if part == "value":
            return [self.graph.apply(self._mapped.operation(()), *self.graph.inputs)]
        return self.gradient(self.nodes("value")[0]) if part == "residual" else super()._derive(part)

    def kernel(self, *parts: str) -> Kernel:
        if parts[0] not in _ROW_PARTS:
            return super().kernel(*parts)
        return cast(Kernel, _OnRows(self._mapped, _ROW_PARTS[parts[0]]))

    def _differentiate(self, part: str) -> Pattern:
        if part == "jacobian":
            return super()._differentiate(part)
        count = self.size + 1 if self.is_rounded else self._mapped.count * self._mapped.width
        return _Dense((count, self.size), np.empty(0, np.intp), np.empty(0, np.intp), [])

    def _split(self) -> NoReturn:
        raise SymoptError("A fit takes all its rows in each step, so it has no use for a stochastic method.")


class _Dense(Pattern):
    def assemble(self, arithmetic: Arithmetic, entries: Vector) -> Matrix:
        return entries.reshape(self.shape)


class _OnRows:
    """What methods use of a kernel, for the residuals or their Jacobian."""

    def __init__(self, mapped: Mapped, part: Part) -> None:
        self._mapped, self._part = mapped, part

    def in_float64(self, is_complex: bool) -> _OnRows:
        return self

    def at_point(self, point: Vector) -> tuple[Vector, bool]:
        if self._mapped.is_rounded:
            root = _square_root(self._mapped.gram(point))
            entries = root[:, -1] if self._part == "residuals" else root[:, :-1]
        else:
            entries = self._mapped.table(self._part, point)
        return entries.ravel(), bool(np.isfinite(entries).all())

    def on_balls(self, point: Vector, is_complex: bool = False) -> Vector:
        if self._mapped.is_rounded:
            return balls.to_balls(self.at_point(point.astype(float))[0].tolist())
        return self._mapped.table(self._part, point).ravel()

    def evaluate(self, arithmetic: Arithmetic, point: Vector) -> Vector:
        return self.at_point(point)[0] if isinstance(arithmetic, Float64) else self.on_balls(point)


def _square_root(gram: Vector) -> Vector:
    """A square R with RᵀR equal to a semidefinite matrix, each entry to its own scale."""
    if not np.isfinite(gram).all():
        return np.full_like(gram, np.nan)
    scale, values, vectors = balanced_spectrum(gram)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scale


def balanced_spectrum(gram: Vector) -> tuple[Vector, Vector, Vector]:
    """The roots of the diagonal, and the eigenvalues and eigenvectors with rows and columns divided by those."""
    scale = np.sqrt(gram.diagonal())
    unit = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(gram / unit / unit[:, None])
    return scale, values, vectors
