"""A method's own formula, run on matrix expressions."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, NoReturn

import sympy as sp

from symopt.errors import SymoptError
from symopt.linalg.calculus import matrix_gradient
from symopt.linalg.calculus.entrywise import with_logistic
from symopt.linalg.calculus.numeric_check import check_equal, matrix_scalars
from symopt.linalg.calculus.samples import INDEX
from symopt.methods import Formula, Method, catalog
from symopt.methods.calculus import Calculus
from symopt.methods.descent import Descent
from symopt.methods.gradient import GradientDescent, StochasticGradient
from symopt.methods.newton import Newton
from symopt.problems import Task

if TYPE_CHECKING:
    from symopt.derivations.matrices.objective import MatrixObjective


class Step(NamedTuple):
    """The iterate and the memory, before and after; nothing after a singular step. `term` is a stochastic step's."""

    state: tuple[sp.MatrixExpr, ...]
    following: tuple[sp.MatrixExpr, ...]
    term: sp.Expr | None = None
    term_gradient: sp.MatrixExpr | None = None
    is_mean: bool = False


def suited(objective: MatrixObjective, name: str | Method, options: dict[str, object]) -> Method:
    """With a symbol for a step or momentum that is not given."""
    method = catalog.get_method("newton" if name == "auto" else name, **options)
    if Task.MINIMIZE not in method.tasks or method.one_variable:
        raise SymoptError(f"{method.name} does not minimize over a vector.")
    is_searching = isinstance(method, Descent) and (method.usual_search or method.line_search)
    left_open = [n for n in ("step", "momentum") if method.options.get(n, 1) is None and not is_searching]
    found = method.with_options(
        **{n: sp.Symbol(objective.letters.fresh(method.letters.get(n, "eta"))) for n in left_open}
    )
    if isinstance(found, Descent):
        found.is_on_quadratic = objective.linear_system is not None
    return found


class _OnMatrices(Calculus):
    def __init__(self, objective: MatrixObjective, gradient: sp.MatrixExpr) -> None:
        self._gradient = gradient
        self._objective, self._points = objective, dict[sp.MatrixExpr, sp.MatrixExpr]()

    def derivative(self, x: sp.MatrixExpr, order: int = 1) -> sp.MatrixExpr:
        objective = self._objective
        found = (objective.curvature if order else objective.slope).xreplace({objective.variable: x})
        if not order and x == objective.variable:
            found = self._gradient
        self._points[found] = x
        return found

    def value(self, x: sp.MatrixExpr) -> sp.Expr:
        return self._objective.normal.xreplace({self._objective.variable: x})

    def solve(self, matrix: sp.MatrixExpr, vector: sp.MatrixExpr) -> sp.MatrixExpr:
        objective = self._objective
        if matrix.is_ZeroMatrix:
            raise ZeroDivisionError
        if vector in self._points and matrix == objective.curvature and objective.solution is not None:
            return sp.MatAdd(self._points[vector], sp.MatMul(-1, objective.solution))
        return sp.MatMul(sp.Inverse(matrix), vector)

    def times(self, matrix: sp.MatrixExpr, vector: sp.MatrixExpr) -> sp.MatrixExpr:
        return sp.MatMul(matrix, vector)

    def dot(self, a: sp.MatrixExpr, b: sp.MatrixExpr) -> sp.Expr:
        return sp.Trace(self._objective.algebra.tidy(sp.MatMul(sp.Transpose(a), b)))

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        return self._objective.algebra.tidy(value) if getattr(value, "is_Matrix", False) else value

    def _needs_entries(self, *arguments: object, **keywords: object) -> NoReturn:
        raise SymoptError("This method needs the entries of its vectors.")

    outer = coordinate = entrywise = as_matrix = projection = residuals = _needs_entries


def step_of(objective: MatrixObjective, method: Method) -> Step:
    if isinstance(method, StochasticGradient):
        return _stochastic(objective, method)
    algebra, x, symmetric = objective.algebra, objective.variable, objective.matrix_statement.symmetric
    remedy = "Give the data in params to run it, or to work its steps."
    if not isinstance(method, Formula):
        raise SymoptError(f"{method.name} has no map in matrix notation: it decides as it runs. {remedy}")
    names = (objective.letters.fresh(f"{x.name}_prev" if name == "x_prev" else name) for name in method.memory)
    state = (x, *(sp.MatrixSymbol(name, *x.shape) for name in names))
    # SymPy's operators would put a name's definition in, so a symbol stands for the gradient until they are done.
    gradient = objective.slope if isinstance(method, Newton | GradientDescent) else sp.MatrixSymbol("∇f", *x.shape)
    try:
        following = method.mapped(lambda name, value: value).advance(_OnMatrices(objective, gradient), state)
    except ZeroDivisionError:
        return Step(state, ())
    except (SymoptError, TypeError, NotImplementedError, sp.ShapeError) as error:
        cause = f" {error}" * isinstance(error, SymoptError)
        raise SymoptError(f"{method.name} has no map in matrix notation.{cause} {remedy}") from None
    if gradient != objective.slope:
        following = sp.Tuple(*following).xreplace({gradient: objective.letters.define(objective.gradient, "g", "q")})
    flattened = tuple(algebra.tidy(entry, is_flat=True) for entry in following)
    for before, after in zip(following, flattened, strict=True):
        if not check_equal(before, after, symmetric, may_be_undefined=True):
            return Step(state, ())
    return Step(state, flattened)


def _stochastic(objective: MatrixObjective, method: StochasticGradient) -> Step:
    """f is the sum of the terms fᵢ, or their mean if it divides by their number."""
    x, symmetric = objective.variable, objective.matrix_statement.symmetric
    counts = {samples.count for samples in objective.samples.values()}
    totals = {part: sp.Dummy() for part in objective.samples}
    outer = objective.expr.xreplace(totals)
    weights = {part: outer.diff(total) for part, total in totals.items()} if len(counts) == 1 else {}
    if not weights or any(weight.has(x, *totals.values()) for weight in weights.values()):
        raise SymoptError("sgd needs an objective that is a sum over samples, such as Σ_i (y_i - θ^T x_i)^2.")
    if method.batch_size != 1 or method.decay != 0:
        raise SymoptError("In matrix notation, sgd takes one sample and a fixed step.")
    (count,), rest = counts, outer.xreplace(dict.fromkeys(totals.values(), sp.S.Zero))
    is_mean = all(sp.denom(weight).has(count) for weight in weights.values())
    times = count if is_mean else 1
    shares = (weight * times * objective.samples[part].term for part, weight in weights.items())
    term = sp.Add(*shares, rest if is_mean else rest / count)
    check_equal(objective.expr, sp.Sum(term, (INDEX, 0, count - 1)) / times, symmetric)
    gradient = matrix_gradient(term, x, symmetric=symmetric)
    slope = tidied(objective, gradient)
    following = tidied(objective, sp.MatAdd(x, sp.MatMul(-method.step, slope)))
    check_equal(following, x - method.step * gradient, symmetric)
    return Step((x,), (following,), term, slope, is_mean)


def tidied(objective: MatrixObjective, matrix: sp.MatrixExpr) -> sp.MatrixExpr:
    return objective.algebra.tidy(matrix, is_upright=True, scalars=_with_tidy_scalars)


def _with_tidy_scalars(scale: sp.Expr) -> sp.Expr:
    """As a product whose one sum takes any minus sign."""
    hidden = {part: sp.Dummy(real=True) for part in matrix_scalars(scale)}
    factors = list(sp.Mul.make_args(sp.factor_terms(with_logistic(scale.xreplace(hidden)))))
    sums = [
        at
        for at, factor in enumerate(factors)
        if factor.is_Add and any(t.could_extract_minus_sign() for t in factor.args)
    ]
    if len(sums) == 1 and factors[0].is_negative and factors[0].is_Number:
        factors[0], factors[sums[0]] = -factors[0], -factors[sums[0]]
    kept = [factor.xreplace({dummy: part for part, dummy in hidden.items()}) for factor in factors if factor != 1]
    return sp.Mul(*kept, evaluate=False) if len(kept) > 1 else sp.Mul(*kept)
