"""The gradient, the Hessian and the minimizer of an objective in matrix notation, each checked on numbers."""

from __future__ import annotations

import functools
from typing import Any, NoReturn

import sympy as sp
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.derivations.matrices.derivation import SINGULAR, MatrixDerivation
from symopt.derivations.matrices.notation import Letters, statement_blocks
from symopt.document import Document, Presentable
from symopt.errors import SymoptError
from symopt.linalg.calculus import matrix_gradient, matrix_hessian
from symopt.linalg.calculus.derivatives import as_scalar
from symopt.linalg.calculus.entrywise import Entrywise
from symopt.linalg.calculus.numeric_check import check_derivative, check_equal, matrix_scalars
from symopt.linalg.calculus.products import Algebra
from symopt.linalg.calculus.samples import Samples, fused, samples_of
from symopt.methods import Method
from symopt.reading.matrix_statement import MatrixStatement
from symopt.rendering import plain


def _is_product(part: sp.Expr) -> bool:
    """Whether it is a sum of plain products of entries, as SymPy makes of (xᵀAx)[0, 0]."""
    factors = sp.Mul.make_args(part.function) if isinstance(part, sp.Sum) else ()
    return bool(factors) and all(f.is_Atom or isinstance(f, MatrixElement) or _is_product(f) for f in factors)


class MatrixObjective(Presentable):
    """What `Objective` gives for a formula in matrices of symbolic size. With data in `params`, it can be run."""

    def __init__(self, statement: MatrixStatement) -> None:
        self.matrix_statement, self.variable = statement, statement.variable
        self.algebra = Algebra(statement.symmetric)

    def __reduce__(self) -> tuple[object, ...]:
        return MatrixObjective, (self.matrix_statement,)

    @property
    def expr(self) -> sp.Expr:
        return self.matrix_statement.formula

    @property
    def variables(self) -> tuple[sp.MatrixSymbol]:
        return (self.variable,)

    @functools.cached_property
    def letters(self) -> Letters:
        return Letters(self.matrix_statement)

    @functools.cached_property
    def sums(self) -> dict[sp.Expr, Samples]:
        """The sums over the entries of vectors in the formula."""
        found = {part: samples_of(part, self.variable) for part in matrix_scalars(self.expr)}
        return {part: samples for part, samples in found.items() if samples is not None}

    @property
    def samples(self) -> dict[sp.Expr, Samples]:
        """Those of the sums that do not run over the variable's own entries."""
        return {
            part: s
            for part, s in self.sums.items()
            if not any(e.has(self.variable) for e in s.term.atoms(MatrixElement))
        }

    @functools.cached_property
    def normal(self) -> sp.Expr:
        """The formula in traces and entrywise formulas."""
        formula = self.expr.xreplace(
            {part: samples.total for part, samples in self.sums.items() if not _is_product(part)}
        )
        formula = formula.replace(
            lambda node: isinstance(node, ElementwiseApplyFunction | sp.HadamardPower),
            lambda node: fused(node, self.variable),
        )
        return as_scalar(formula)

    @functools.cached_property
    def slope(self) -> sp.MatrixExpr:
        """The gradient, with nothing named."""
        symmetric = self.matrix_statement.symmetric
        found = self.algebra.tidy(matrix_gradient(self.normal, self.variable, symmetric=symmetric), is_upright=True)
        found = self.algebra.with_common_factor(found) if found.has(Entrywise) else found
        check_derivative(self.expr, found, self.variable, symmetric)
        return found

    @functools.cached_property
    def curvature(self) -> sp.MatrixExpr:
        symmetric = self.matrix_statement.symmetric
        found = self.algebra.tidy(matrix_hessian(self.normal, self.variable, symmetric=symmetric))
        if self.variable.cols == 1:
            check_derivative(self.slope, found, self.variable, symmetric)
        return found

    @functools.cached_property
    def linear_system(self) -> tuple[sp.MatrixExpr, sp.MatrixExpr] | None:
        """H and c, if the gradient is Hx − c."""
        algebra, x = self.algebra, self.variable
        terms = [term for term in algebra.terms(self.slope, is_expanded=True) if term.matrix().has(x)]
        factors = [
            algebra.product(scale, chain[:-1] or [sp.Identity(x.rows)]) for scale, chain in terms if chain[-1] == x
        ]
        if not terms or len(factors) < len(terms) or any(factor.matrix().has(x) for factor in factors):
            return None
        right = algebra.tidy(sp.MatMul(-1, self.slope.xreplace({x: sp.ZeroMatrix(*x.shape)})), is_upright=True)
        right = algebra.tidy(right, is_upright=True)
        return algebra.tidy(algebra.total(factors, (x.rows, x.rows))), right

    @functools.cached_property
    def solution(self) -> sp.MatrixExpr | None:
        """The stationary point, where the gradient is linear. With a definite Hessian it is the minimizer."""
        if self.linear_system is None:
            return None
        matrix, right = self.linear_system
        found = self.algebra.tidy(sp.MatMul(sp.Inverse(matrix), right), is_upright=True)
        at_zero = self.slope.xreplace({self.variable: sp.ZeroMatrix(*self.variable.shape)})
        moved = sp.MatAdd(self.slope.xreplace({self.variable: found}), sp.MatMul(-1, at_zero))
        # A matrix that is singular at all sizes, as aaᵀ is, leaves nothing to check and no single solution.
        return found if check_equal(moved, right, self.matrix_statement.symmetric, may_be_undefined=True) else None

    @property
    def gradient(self) -> sp.MatrixExpr:
        return self.letters.named(self.slope)

    @property
    def hessian(self) -> sp.MatrixExpr:
        self.letters.named(self.slope)
        return self.letters.named(self.curvature)

    def newton_map(self, step: object = 1) -> sp.MatrixExpr:
        return self.update_map("newton", step=step)

    def update_map(self, method: str | Method = "newton", **options: object) -> sp.MatrixExpr | sp.Tuple:
        """The next iterate; for a method with memory, a `Tuple` with the next memory. `sgd` takes the sample i."""
        if (found := MatrixDerivation(self, method, options).map) is None:
            raise SymoptError(SINGULAR)
        return found

    def derive(self, method: str | Method = "newton", *, full: bool = False, **options: object) -> MatrixDerivation:
        if given := [name for name in ("x0", "steps", "tol", "digits") if options.pop(name, None) is not None]:
            names = ", ".join(array.name for array in self.matrix_statement.lacking) or "the sizes"
            raise SymoptError(f"{given[0]}= is for iterations on numbers. Give values for {names} in params.")
        return MatrixDerivation(self, method, options)

    def compile(self, *arguments: object, **keywords: object) -> NoReturn:
        raise SymoptError("This needs numbers, and the problem is in matrix notation. Give its data in params.")

    code = taylor = compile

    def document(self) -> Document:
        return Document("", statement_blocks(self))

    def to_dict(self) -> dict[str, Any]:
        statement = self.matrix_statement
        return {
            "format": 1,
            "task": "minimize",
            "expressions": [plain(self.letters.objective(self))],
            "variables": [self.variable.name],
            "shapes": {array.name: list(map(str, array.shape)) for array in statement.arrays},
            "symmetric": [array.name for array in statement.symmetric],
            "notes": list(statement.notes),
        }
