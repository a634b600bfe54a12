"""The minima of a quadratic ½xᵀAx − bᵀx + c."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp

from symopt.algebra.domain import declared
from symopt.algebra.signs import NEGATIVE, POSITIVE, ZERO, Condition, signs
from symopt.algebra.tidy import neat
from symopt.document import Document, Presentable
from symopt.errors import SymoptError
from symopt.linalg.forms.definite import Definiteness
from symopt.linalg.forms.entries import is_complex, is_zero, square_root, whole_multiple
from symopt.linalg.forms.kinds import DefinitenessKind, QuadraticKind, kind_of
from symopt.linalg.forms.notation import as_text, fresh_symbols, rows_as_text
from symopt.linalg.forms.reduction import reduce
from symopt.linalg.forms.symmetry import asymmetries, check_size, check_square, symmetric_part
from symopt.reading import Statement, read_matrix, read_problem
from symopt.rendering import plain
from symopt.storage import stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MATRIX_TEXT = re.compile(r"^\s*[\[{]|;|\n.*\S|\\begin|Matrix|array|^[^A-Za-zα-ω]*$|^[^()]*,")
_NEGATED = "This is the negative of the formula that is to be maximized, so its minima are that formula's maxima"


@stored
class Axis(NamedTuple):
    """A principal axis. `half_axis` is how far the level set lies along it, if it crosses the axis."""

    eigenvalue: sp.Expr
    direction: sp.ImmutableMatrix
    half_axis: sp.Expr | None


@stored
@dataclass(frozen=True)
class Quadratic:
    """½xᵀAx − bᵀx + c with symmetric A, and how it was given."""

    A: sp.ImmutableMatrix
    b: sp.ImmutableMatrix
    c: sp.Expr
    variables: tuple[sp.Expr, ...]
    level: sp.Expr
    """The half-axes are those of the set on which the quadratic is this much above its stationary value."""
    formula: sp.Expr | None = None
    was_symmetric: bool = True
    least_squares: tuple[sp.ImmutableMatrix, sp.ImmutableMatrix] | None = None
    notes: tuple[str, ...] = ()
    restrictions: tuple[sp.Rel, ...] = ()
    """The declared signs of the variables, and what the formula as typed needs in order to be defined."""


@dataclass(frozen=True, repr=False)
class QuadraticForm(Presentable):
    """Where a quadratic is least. Values are SymPy's, and vectors are columns."""

    quadratic: Quadratic
    definiteness: Definiteness

    @cached_property
    def kind(self) -> QuadraticKind:
        curvature = self.definiteness.kind
        if curvature is DefinitenessKind.POSITIVE_DEFINITE:
            return QuadraticKind.UNIQUE_MINIMUM
        if curvature is DefinitenessKind.POSITIVE_SEMIDEFINITE:
            if self.stationary_point is not None:
                return QuadraticKind.MANY_MINIMA
            return QuadraticKind.CONDITIONAL if self._flat_descent is None else QuadraticKind.UNBOUNDED
        falls = curvature is DefinitenessKind.INDEFINITE or NEGATIVE in map(signs, self.quadratic.A.diagonal())
        return QuadraticKind.UNBOUNDED if falls else QuadraticKind.CONDITIONAL

    @cached_property
    def stationary_point(self) -> sp.ImmutableMatrix | None:
        """The shortest solution of Ax = b."""
        point = self.definiteness.reduction.solution
        if point is None or not self.null_space:
            return point
        basis = sp.Matrix.hstack(*self.null_space)
        along = reduce(basis.T * basis, basis.T * point).solution
        return sp.ImmutableMatrix(point - basis * along).applyfunc(neat)

    @property
    def stationary_value(self) -> sp.Expr | None:
        point = self.stationary_point
        return None if point is None else neat(self.quadratic.c - self.quadratic.b.dot(point) / 2)

    @property
    def x(self) -> sp.ImmutableMatrix | None:
        """The minimizer; of many, the shortest. For a conditional verdict, where `condition` holds."""
        return None if self.kind is QuadraticKind.UNBOUNDED else self.stationary_point

    @property
    def value(self) -> sp.Expr | None:
        """The least value, or -oo."""
        return -sp.oo if self.kind is QuadraticKind.UNBOUNDED else self.stationary_value

    @property
    def condition(self) -> sp.Basic | None:
        """What the symbols in A must satisfy for the minimum to be unique."""
        return self.definiteness.condition

    @cached_property
    def null_space(self) -> list[sp.ImmutableMatrix]:
        """A basis of the null space of A. The minima are `x` plus its combinations."""
        return [whole_multiple(vector) for vector in self.definiteness.reduction.null_space]

    @property
    def direction(self) -> sp.ImmutableMatrix | None:
        """A direction along which the quadratic falls without bound."""
        if self.kind is not QuadraticKind.UNBOUNDED:
            return None
        curved = self.definiteness.direction_with(NEGATIVE)
        return self._flat_descent if curved is None else curved

    @property
    def _flat_descent(self) -> sp.ImmutableMatrix | None:
        slopes = ((signs(self.quadratic.b.dot(vector)), vector) for vector in self.null_space)
        return next((v if sign == POSITIVE else -v for sign, v in slopes if sign in (POSITIVE, NEGATIVE)), None)

    @cached_property
    def axes(self) -> list[Axis] | None:
        """The principal axes, largest eigenvalue first. None where they depend on symbols."""
        values, vectors = self.definiteness.eigenvalues, self.definiteness.eigenvectors
        if values is None or vectors is None:
            return None
        has_centre = self.stationary_point is not None
        halves = [self._half_axis(value) if has_centre and value != 0 else None for value in values]
        return [Axis(value, vectors[:, k], halves[k]) for k, value in enumerate(values)]

    def _half_axis(self, eigenvalue: sp.Expr) -> sp.Expr | None:
        square = neat(2 * self.quadratic.level / eigenvalue)
        return None if signs(square) <= NEGATIVE | ZERO else square_root(square)

    @property
    def normal_equations(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix] | None:
        """AᵀA and Aᵀf, for ‖Au − f‖²."""
        quadratic = self.quadratic
        return None if quadratic.least_squares is None else (quadratic.A / 2, quadratic.b / 2)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the `contours` with the eigenvectors as axes, or the `surface`."""
        from symopt.plotting import plot_quadratic_form

        return plot_quadratic_form(self, kind, ax)

    def document(self) -> Document:
        from symopt.linalg.forms.quadratic_writeup import write_up

        return write_up(self)

    def to_dict(self) -> dict[str, Any]:
        quadratic = self.quadratic
        values = ("x", "value", "null_space", "direction", "condition")
        axes = [{name: as_text(part) for name, part in axis._asdict().items()} for axis in self.axes or ()]
        return {
            "format": 1,
            "kind": self.kind.value,
            "A": rows_as_text(quadratic.A),
            **{name: as_text(getattr(quadratic, name)) for name in ("b", "c", "variables", "level")},
            **{name: as_text(getattr(self, name)) for name in values},
            "axes": axes or None,
        }


def quadratic_form(
    A: object, b: object = None, *, f: object = None, variables: object = None, params: object = None
) -> QuadraticForm:
    """Minimize ½xᵀAx − bᵀx, or show that it is unbounded.

    In place of the matrix, `A` may be a quadratic formula such as "5x^2 + 8xy + 5y^2", with `variables` and `params`
    as for an objective. With `f`, the quadratic is ‖Au − f‖² for any rectangular A.
    """
    if b is not None and f is not None:
        raise SymoptError("Give b for ½xᵀAx − bᵀx or f for ‖Au − f‖², not both.")
    if b is None and f is None and _is_formula(A):
        quadratic = _from_formula(A, variables, params)
    elif variables is not None or params is not None:
        raise SymoptError("variables and params go with a formula, not with a matrix and a vector.")
    else:
        quadratic = _from_matrix(read_matrix(A), b) if f is None else _from_residual(read_matrix(A), f)
    if is_complex(quadratic.A.row_join(quadratic.b)):
        raise SymoptError("A quadratic to minimize must be real. For a Hermitian matrix, use definiteness.")
    reduction = reduce(quadratic.A, quadratic.b)
    result = QuadraticForm(quadratic, Definiteness(quadratic.A, kind_of(quadratic.A, reduction), reduction))
    if quadratic.restrictions and result.x is not None:
        _check_allowed(dict(zip(quadratic.variables, result.x, strict=True)), quadratic.restrictions)
    return result


def _check_allowed(minimizer: dict[sp.Expr, sp.Expr], restrictions: tuple[sp.Rel, ...]) -> None:
    for relation in restrictions:
        if not signs(relation.lhs.xreplace(minimizer)) & Condition.of(relation).allowed:
            raise SymoptError(
                f"The formula needs {plain(relation)}, but as a quadratic on all real values it is least at "
                f"{plain(sp.Tuple(*minimizer.values()))[:200]}, where that fails. Drop the restriction, or minimize."
            )


def _is_formula(source: object) -> bool:
    if isinstance(source, str):
        return not _MATRIX_TEXT.search(source.strip())
    if isinstance(source, sp.MatrixExpr | sp.MatrixBase):
        return not isinstance(source, sp.MatrixBase) and source.shape == (1, 1)
    return hasattr(source, "statement") or (isinstance(source, sp.Basic) and bool(source.free_symbols))


def _column(value: object, name: str, length: int) -> sp.ImmutableMatrix:
    vector = read_matrix(value)
    if 1 not in vector.shape or len(vector) != length:
        found = f"has {len(vector)}" if 1 in vector.shape else f"is a {vector.rows}×{vector.cols} matrix"
        raise SymoptError(f"{name} needs {length} entries, one for each row of A, but it {found}.")
    return vector.reshape(length, 1)


def _from_matrix(matrix: sp.ImmutableMatrix, b: object) -> Quadratic:
    check_square(matrix, "For the least-squares problem ‖Au − f‖², pass the right side as f=.")
    linear = sp.ImmutableMatrix.zeros(matrix.rows, 1) if b is None else _column(b, "b", matrix.rows)
    is_symmetric = is_complex(matrix) or not asymmetries(matrix)
    variables = tuple(fresh_symbols("xzw", matrix.rows, matrix.free_symbols | linear.free_symbols))
    A = matrix if is_symmetric else symmetric_part(matrix)
    return Quadratic(A, linear, sp.S.Zero, variables, sp.S.Half, was_symmetric=is_symmetric)


def _from_residual(matrix: sp.ImmutableMatrix, f: object) -> Quadratic:
    target = _column(f, "f", matrix.rows)
    if is_complex(matrix.row_join(target)):
        raise SymoptError("The normal equations are worked out for a real A and f only.")
    check_size(matrix.cols)
    A, b = ((2 * matrix.T * other).applyfunc(sp.expand) for other in (matrix, target))
    variables = tuple(fresh_symbols("uvw", matrix.cols, A.free_symbols | b.free_symbols))
    return Quadratic(A, b, sp.expand(target.dot(target)), variables, sp.S.One, least_squares=(matrix, target))


def _from_formula(source: object, variables: object, params: object) -> Quadratic:
    statement: Statement = getattr(source, "statement", None) or read_problem(source, variables, params)
    if statement.constraints or statement.bounds:
        raise SymoptError("quadratic_form takes no account of constraints or bounds. Leave them out, or use minimize.")
    has_residuals = getattr(source, "has_residuals", False)
    if len(statement.expressions) != 1 and not has_residuals:
        raise SymoptError(f"A quadratic is one formula, but {len(statement.expressions)} were given.")
    given = sp.Add(*(residual**2 for residual in statement.expressions)) if has_residuals else statement.expressions[0]
    formula, level = given.xreplace(statement.params).doit(), sp.S.One
    x = statement.variables
    check_size(len(x))
    gradient = [formula.diff(variable) for variable in x]
    A = sp.ImmutableMatrix([[sp.S.Zero if not g.has(v) else neat(g.diff(v)) for v in x] for g in gradient])
    if A.has(*x) or not formula.is_polynomial(*x):
        raise SymoptError(
            f"{plain(formula)[:200]} is not a quadratic in {', '.join(map(plain, x[:10]))}. "
            "Name the variables with variables= if some symbols are coefficients, or else use minimize."
        )
    origin = dict.fromkeys(x, sp.S.Zero)
    b, c = -sp.ImmutableMatrix(gradient).xreplace(origin), formula.xreplace(origin)
    if statement.sides[0] is not None and not has_residuals and (centre := reduce(A, b).solution) is not None:
        # An equation names its own level set, the one where the two sides agree.
        height = neat(b.dot(centre) / 2 - c)
        level = sp.S.Zero if is_zero(height) else height
    typed = (Condition(r.lhs.xreplace(statement.params), Condition.of(r).allowed) for r in statement.conditions)
    restrictions = tuple(
        condition.relation for condition in (*declared(x), *typed) if condition.expression.free_symbols
    )
    notes = (*statement.notes, *[_NEGATED] * (statement.goal == "maximize"))
    return Quadratic(A, b, c, x, level, formula=formula, notes=notes, restrictions=restrictions)
