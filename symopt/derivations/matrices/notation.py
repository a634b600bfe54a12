"""Matrix expressions as a textbook writes them, with names for what applies entry by entry."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.document import Block, Equation, Inline, Math, Paragraph, Term, Tex
from symopt.linalg.calculus.entrywise import Entrywise, Logistic, Named
from symopt.linalg.calculus.products import Algebra, Product
from symopt.linalg.calculus.samples import INDEX, Samples, entry_of
from symopt.problems import writing
from symopt.problems.notation import joined
from symopt.reading.matrix_statement import MatrixStatement
from symopt.reading.spelling import spelling_key
from symopt.theory.convergence.terms import signed_sum

if TYPE_CHECKING:
    from symopt.derivations.matrices.objective import MatrixObjective


def _bracketed(math: Math) -> Tex:
    return Tex(r"\left(#1\right)", "(#1)", (math,))


def _raised(math: Math, latex: str, text: str) -> Tex:
    is_sum = isinstance(math, Term) and math.operator in ("+", "-", "neg")
    return Tex(f"#1^{{{latex}}}", "#1" + text, (_bracketed(math) if is_sum else math,))


def transposed(math: Math) -> Tex:
    return _raised(math, r"\mathsf{T}", "ᵀ")


def _call(latex: str, text: str, *arguments: Math) -> Tex:
    return Tex(rf"{latex}\left(#1\right)", f"{text}(#1)", (writing.listed(arguments),))


def _sample(name: str) -> Tex:
    return Tex("#1_{i}", "#1ᵢ", (sp.Symbol(name),))


def _sum(terms: Sequence[tuple[bool, Term]]) -> Term:
    """With a term that is added first, if there is one."""
    return signed_sum(sorted(terms, key=lambda term: term[0]) if terms[0][0] else terms)


def _is_one_function(node: Entrywise) -> bool:
    return bool(node.formula.is_Function) and node.formula.args == tuple(node.operands) and len(node.operands) == 1


def _is_logistic(node: sp.Basic) -> bool:
    power = node.base - 1 if node.is_Pow and node.exp == -1 and node.base.is_Add else None
    return isinstance(power, sp.exp) and power.args[0].could_extract_minus_sign()


class Letters:
    """Chooses names that the problem does not use, and writes its expressions."""

    def __init__(self, statement: MatrixStatement) -> None:
        self._variable, self._algebra = statement.variable, Algebra(statement.symmetric)
        symbols = {*statement.formula.atoms(sp.Symbol, sp.MatrixSymbol), *statement.formula.atoms(AppliedUndef)}
        self._taken = {spelling_key(symbol.name) for symbol in symbols}
        self._arrays = {array.name for array in statement.arrays}
        self.definitions: dict[sp.MatrixExpr, Named] = {}

    def fresh(self, *letters: str) -> str:
        candidates = itertools.chain(letters, (f"{letters[0]}_{number}" for number in itertools.count(1)))
        return next(letter for letter in candidates if spelling_key(letter) not in self._taken)

    def named(self, node: sp.Basic) -> sp.Basic:
        """With a name for each entrywise formula and each diagonal matrix."""
        if not isinstance(node, Entrywise | sp.DiagMatrix):
            is_whole = isinstance(node, Named) or not node.has(Entrywise, sp.DiagMatrix)
            return node if is_whole else node.func(*map(self.named, node.args))
        return self.define(node, *(("h", "p", "r") if isinstance(node, Entrywise) else ("D", "S")))

    def define(self, node: sp.MatrixExpr, *letters: str) -> Named:
        if node not in self.definitions:
            name = self.fresh(*letters)
            self._taken.add(spelling_key(name))
            self.definitions[node] = Named(name, node)
        return self.definitions[node]

    def defined(self, *expressions: sp.Basic) -> dict[str, Equation]:
        """An equation for each name in the expressions."""
        used = (name for name in self.definitions.values() if any(expression.has(name) for expression in expressions))
        return {name.name: Equation(*self._definition(name, name.definition)) for name in used}

    def _definition(self, name: Named, node: sp.MatrixExpr) -> list[Math]:
        if isinstance(node, Entrywise) and node.cols == 1 and not _is_one_function(node):
            return [_sample(name.name), self.scalar(entry_of(node))]
        if not isinstance(node, sp.DiagMatrix):
            return [sp.Symbol(name.name), self.matrix(node)]
        known = {
            entry_of(d): _sample(n.name)
            for d, n in self.definitions.items()
            if isinstance(d, Entrywise) and d.cols == 1
        }
        diagonal = node.args[0] if node.args[0].cols == 1 else self._algebra.transpose(node.args[0])
        return [sp.Symbol(name.name), _call(r"\mathrm{diag}", "diag", self.scalar(entry_of(diagonal), known))]

    def objective(self, objective: MatrixObjective) -> Math:
        return self.scalar(
            objective.normal, {samples.total: self.summed(samples) for samples in objective.sums.values()}
        )

    def summed(self, samples: Samples) -> Math:
        if isinstance(samples.formula, sp.Abs) and samples.formula.args[0] in samples.operands:
            return Tex(
                r"\left\Vert #1\right\Vert_1", "‖#1‖₁", (self.matrix(samples.operands[samples.formula.args[0]]),)
            )
        term = self.scalar(samples.term)
        is_sum = isinstance(term, Term) and term.operator in ("+", "-", "neg")
        latex, text = (r"\left[#1\right]", "[#1]") if is_sum else ("#1", "#1")
        return Tex(r"\sum_{i=1}^{#2} " + latex, "Σᵢ " + text, (term, samples.count))

    def scalar(self, node: sp.Basic, known: Mapping[sp.Expr, Math] | None = None) -> Math:
        """`known` says how to write some of its parts."""
        known = known or {}
        if node in known:
            return known[node]
        if node.is_Matrix or isinstance(node, sp.Trace):
            return self._trace(node if node.is_Matrix else node.arg)
        if not (node.has(sp.MatrixExpr, Logistic, sp.Subs, *known)):
            return node
        if not node.has(Entrywise):
            node = node.replace(_is_logistic, lambda power: Logistic(-(power.base - 1).args[0]))
        if node.is_Add:
            terms = sorted(node.as_ordered_terms(), key=lambda term: (term != 1, -self._degree(term)))
            return _sum([self._signed(term, known) for term in terms])
        if node.is_Mul or (node.is_Pow and node.exp.is_negative):
            return _sum([self._signed(node, known)])
        if node.is_Pow:
            return self._power(node, known)
        if isinstance(node, MatrixElement):
            if node.i == INDEX and isinstance(node.parent, sp.MatrixSymbol | Named) and node.j == 0:
                return _sample(node.parent.name)
            return self._trace(node.parent) if node.parent.shape == (1, 1) else node
        if isinstance(node, sp.Determinant):
            return _call(r"\det", "det", self.matrix(node.arg))
        if isinstance(node, sp.Subs):
            primes = "'" * int(node.expr.derivative_count)
            parts = (sp.Symbol(node.expr.expr.name), self.scalar(node.point[0], known))
            return Tex(rf"#1{primes}\left(#2\right)", f"#1{primes}(#2)", parts)
        arguments = [
            self.scalar(argument, known) for argument in node.args[: 1 if isinstance(node, sp.Heaviside) else None]
        ]
        if isinstance(node, Logistic):
            return _call(r"\sigma", "σ", *arguments)
        if isinstance(node, sp.Abs):
            return Tex(r"\left|#1\right|", "|#1|", (arguments[0],))
        if isinstance(node, AppliedUndef):
            return Tex(r"#1\left(#2\right)", "#1(#2)", (sp.Symbol(node.name), writing.listed(arguments)))
        name = type(node).__name__.lower()
        return (
            _call(rf"\mathrm{{{name}}}", name, *arguments)
            if node.is_Function or isinstance(node, sp.Max | sp.Min)
            else node
        )

    def _degree(self, node: sp.Basic) -> int:
        """Terms in the variable come first, and among those the higher ones."""
        return node.count(self._variable) + node.count(lambda part: part.is_Function and part.has(self._variable))

    def _signed(self, term: sp.Expr, known: Mapping[sp.Expr, Math], *matrices: Math) -> tuple[bool, Term]:
        is_negative = term.could_extract_minus_sign() and not term.is_Add
        factors = sp.Mul.make_args(-term if is_negative else term)
        simple = sp.Mul(*(f for f in factors if not f.has(sp.MatrixExpr, Logistic, sp.Subs, *known)))
        others = sorted(
            (f for f in factors if f.has(sp.MatrixExpr, Logistic, sp.Subs, *known)),
            key=lambda f: (f.is_Add, f.has(self._variable)),
        )
        above = [self.scalar(f, known) for f in others if not (f.is_Pow and f.exp.is_negative)]
        if matrices or sum(isinstance(f, sp.Trace) for f in others) > 1:
            above = [_bracketed(part) if isinstance(part, Term) and part.operator == "*" else part for part in above]
        below = [self.scalar(1 / f, known) for f in others if f.is_Pow and f.exp.is_negative]
        parts = [*[simple] * (simple != 1), *above, *matrices] or [sp.S.One]
        product = functools.reduce(operator.mul, map(Term.of, parts))
        return is_negative, product / functools.reduce(operator.mul, map(Term.of, below)) if below else product

    def _norm(self, matrix: sp.MatrixExpr, power: sp.Expr) -> Math | None:
        """A power of ‖r‖, if the matrix is rᵀr."""
        (scale, chain), *others = self._algebra.terms(matrix) or [Product(sp.S.Zero, (matrix,))]
        half = len(chain) // 2
        if others or len(chain) % 2 or scale != 1 or list(chain[:half]) != self._algebra.transposes(chain[half:]):
            return None
        inner, kind = self.matrix(Product(sp.S.One, chain[half:]).matrix()), "_F" * (1 not in chain[-1].shape)
        if kind and power != 1 and power.is_Integer:
            return Tex(rf"\left\Vert #1\right\Vert_F^{{{power}}}", f"‖#1‖_F^{power}", (inner,))
        norm = Tex(r"\left\Vert #1\right\Vert" + kind, "‖#1‖" + kind, (inner,))
        return norm if power == 1 else Term.of(norm) ** power

    def _power(self, node: sp.Pow, known: Mapping[sp.Expr, Math]) -> Math:
        if isinstance(node.base, sp.Trace) and (norm := self._norm(node.base.arg, 2 * node.exp)) is not None:
            return norm
        base = self.scalar(node.base, known)
        return (
            Tex(r"\sqrt{#1}", "sqrt(#1)", (base,))
            if node.exp == sp.S.Half
            else Term.of(base) ** self.scalar(node.exp, known)
        )

    def _trace(self, matrix: sp.MatrixExpr) -> Math:
        if (norm := self._norm(matrix, sp.Integer(2))) is not None:
            return norm
        if matrix.shape != (1, 1):
            return _call(r"\mathrm{tr}", "tr", self.matrix(matrix))
        scale, chain = Product.of(matrix)
        # Textbooks write θᵀxᵢ, but aᵢᵀx.
        if isinstance(chain[0], sp.MatrixSlice) and chain[1:] == (self._variable,) and self._variable.name != "x":
            matrix = Product(scale, tuple(self._algebra.transposes(chain))).matrix()
        return self.matrix(matrix)

    def matrix(self, node: sp.MatrixExpr, first: sp.MatrixExpr | None = None) -> Math:
        """A term that is just `first` leads a sum."""
        if isinstance(node, sp.MatAdd) and node.rows == 1 != node.cols:
            return transposed(self.matrix(self._algebra.transpose(node)))
        if isinstance(node, sp.MatAdd | sp.MatMul):
            terms = [Product.of(term) for term in (node.args if isinstance(node, sp.MatAdd) else [node])]
            common = {-scale if scale.could_extract_minus_sign() else scale for scale, _ in terms}
            if len(common) == 1 < len(terms) and (scale := common.pop()) != 1:
                inner = sp.MatAdd(*(Product(term.scale / scale, term.chain).matrix() for term in terms))
                return _sum([self._signed(scale, {}, self.matrix(inner))])
            terms.sort(
                key=lambda term: (term.chain != (first,), not term.matrix().has(self._variable), -len(term.chain))
            )
            return _sum([self._signed(scale, {}, *map(self.matrix, chain)) for scale, chain in terms])
        if isinstance(node, sp.MatrixSymbol | Named):
            return sp.Symbol(node.name)
        if isinstance(node, sp.MatrixSlice) and node.rowslice[0] == INDEX:
            return transposed(self._row(node.parent))
        if isinstance(node, sp.Transpose):
            is_row = isinstance(node.arg, sp.MatrixSlice) and node.arg.rowslice[0] == INDEX
            return self._row(node.arg.parent) if is_row else transposed(self.matrix(node.arg))
        if isinstance(node, sp.MatPow):
            base = self.matrix(node.base)
            return _raised(base, "-1", "⁻¹") if node.exp == -1 else Term.of(base) ** node.exp
        if isinstance(node, sp.OneMatrix):
            ones = Tex(r"\mathbf{1}", "1")
            return transposed(ones) if node.rows == 1 else ones if node.cols == 1 else Term.of(ones) * transposed(ones)
        if isinstance(node, Entrywise):
            whole = {entry: self.matrix(operand) for entry, operand in node.operands.items()}
            if _is_one_function(node):
                return self.scalar(node.formula, whole)
            entries: dict[sp.Expr, Math] = {
                entry: Tex(r"\left(#1\right)_{ij}", "(#1)ᵢⱼ", (m,)) for entry, m in whole.items()
            }
            if node.cols == 1:
                return Tex(r"\left[#1\right]_{i}", "[#1]ᵢ", (self.scalar(entry_of(node)),))
            return Tex(r"\left[#1\right]_{ij}", "[#1]ᵢⱼ", (self.scalar(node.formula, entries),))
        if isinstance(node, sp.HadamardProduct):
            return functools.reduce(
                lambda a, b: Tex(r"\left(#1\right) \odot \left(#2\right)", "(#1) ⊙ (#2)", (a, b)),
                map(self.matrix, node.args),
            )
        return _call(r"\mathrm{diag}", "diag", self.matrix(node.args[0])) if isinstance(node, sp.DiagMatrix) else node

    def _row(self, matrix: sp.MatrixExpr) -> Math:
        """The row i, as a column."""
        if isinstance(matrix, sp.MatrixSymbol) and matrix.name.lower() not in self._arrays:
            return _sample(matrix.name.lower())
        return Tex("#1_{i}", "#1ᵢ", (self.matrix(matrix),))

    def with_sample_symbols(self, expression: sp.Basic) -> sp.Basic:
        """With the column x_i for the row i of X, and y_i for an entry of y."""
        rows = {
            row: sp.MatrixSymbol(f"{row.parent.name.lower()}_i", row.cols, 1).T
            for row in expression.atoms(sp.MatrixSlice)
            if isinstance(row.parent, sp.MatrixSymbol)
        }
        entries = (e for e in expression.atoms(MatrixElement) if e.i == INDEX and isinstance(e.parent, sp.MatrixSymbol))
        found = expression.xreplace(rows | {entry: sp.Symbol(f"{entry.parent.name}_i") for entry in entries})
        return found.xreplace({sp.Transpose(row): row.arg for row in rows.values()})

    def rows(self, expression: sp.Basic) -> Iterator[list[Inline]]:
        for matrix in sp.ordered({part.parent for part in expression.atoms(sp.MatrixSlice)}):
            yield [transposed(self._row(matrix)), " is the row ", INDEX, " of ", self.matrix(matrix)]


def statement_blocks(objective: MatrixObjective) -> list[Block]:
    letters, statement = objective.letters, objective.matrix_statement
    facts: list[list[Inline]] = []
    groups: dict[tuple[tuple[sp.Expr, ...], bool], list[Inline]] = {}
    for array in statement.arrays:
        groups.setdefault((array.shape, array in statement.symmetric), []).append(sp.Symbol(array.name))
    for (sizes, is_symmetric), names in groups.items():
        verbs = (" has ", " is ") if len(names) == 1 else (" have ", " are ")
        shape: list[Inline] = (
            [verbs[0], sizes[0], " entries"] if sizes[1] == 1 else [verbs[1], Tex(r"#1 \times #2", "#1×#2", sizes)]
        )
        facts.append([*joined(names), *shape, *[" and symmetric"] * is_symmetric])
    shown = [
        samples.term
        for samples in objective.sums.values()
        if objective.normal.has(samples.total) and not isinstance(samples.formula, sp.Abs)
    ]
    facts += letters.rows(sp.Tuple(*shown))
    parts = [part for at, fact in enumerate(facts) for part in (", and " if at == len(facts) - 1 else ", ", *fact)]
    name = Tex("f(#1)", "f(#1)", (sp.Symbol(objective.variable.name),))
    notes = [Paragraph(f"{note}.") for note in statement.notes if "was read as (" not in note]
    return [Equation(name, letters.objective(objective)), Paragraph("where ", *parts[1:], "."), *notes]
