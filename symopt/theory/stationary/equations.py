"""The real solutions of equations in closed form, where factoring and substitution lead to them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from symopt.algebra.expressions import is_small, size
from symopt.algebra.polynomials import Ring, TooBig, in_one_generator, univariate
from symopt.algebra.real_roots import real_roots
from symopt.algebra.signs import NEGATIVE, signs
from symopt.algebra.tidy import tidy
from symopt.problems import calculus
from symopt.theory.stationary.given import Box, default_box
from symopt.theory.stationary.groebner import GroebnerRing
from symopt.theory.stationary.place import NOWHERE, Place, Point
from symopt.theory.stationary.varieties import Solutions, real_variety

_LARGEST_EQUATION = 3000
_MOST_PERIODS = 200
_MOST_CASES = 600
_MOST_RADICALS = 3

_INVERSES: dict[type, Callable[[sp.Expr], list[sp.Expr]]] = {
    sp.exp: lambda value: [sp.log(value)] if value > 0 else [],
    sp.log: lambda value: [sp.exp(value)],
    sp.sinh: lambda value: [sp.asinh(value)],
    sp.asinh: lambda value: [sp.sinh(value)],
    sp.cosh: lambda value: [-sp.acosh(value), sp.acosh(value)] if value >= 1 else [],
    sp.tanh: lambda value: [sp.atanh(value)] if abs(value) < 1 else [],
    sp.atan: lambda value: [sp.tan(value)] if abs(value) < sp.pi / 2 else [],
    sp.sin: lambda value: [sp.asin(value), sp.pi - sp.asin(value)] if abs(value) <= 1 else [],
    sp.cos: lambda value: [sp.acos(value), -sp.acos(value)] if abs(value) <= 1 else [],
    sp.tan: lambda value: [sp.atan(value), sp.atan(value) + sp.pi],
}


_QUOTIENTS: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.tan: lambda u: sp.sin(u) / sp.cos(u),
    sp.cot: lambda u: sp.cos(u) / sp.sin(u),
    sp.sec: lambda u: 1 / sp.cos(u),
    sp.csc: lambda u: 1 / sp.sin(u),
    sp.coth: lambda u: sp.cosh(u) / sp.sinh(u),
    sp.csch: lambda u: 1 / sp.sinh(u),
}


class _NoClosedForm(Exception):
    pass


def real_solutions(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Expr], box: Box | None = None
) -> Solutions | None:
    """Every real solution, and perhaps points at which an expression is undefined; `None` if they were not found.

    Periodic equations are solved within the box or a default one. With parameters, the solutions are those for values
    in general position, and are real only where their formulas are.
    """
    if not calculus.is_analytic(expressions) or sum(map(size, expressions)) > _LARGEST_EQUATION:
        return None
    solutions = _solved(expressions, tuple(variables), box)
    has_numbers = all(expression.free_symbols <= {*variables} for expression in expressions)
    if solutions is not None or not has_numbers:
        return solutions
    try:
        powers = [_without_radicals(expression, variables) for expression in expressions]
    except (TooBig, ZeroDivisionError):
        return None
    solutions = _solved(powers, tuple(variables), box) if powers != list(expressions) else None
    if solutions is None or solutions.families:
        return None
    # Some solve the equations only with another sign of a root.
    solutions.points = [p for p in solutions.points if not any(map(Place(variables, p).sign, expressions))]
    return solutions


def isolated_solutions(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Expr], box: Box | None = None
) -> Solutions | None:
    """The same, but `None` unless they are single points and none is missing."""
    found = real_solutions(expressions, variables, box)
    return found if found is not None and found.is_complete and not found.families else None


def _solved(expressions: Sequence[sp.Expr], variables: tuple[sp.Expr, ...], box: Box | None) -> Solutions | None:
    solver = _Solver(variables, box)
    try:
        solutions = solver.solve([e for e in expressions if e != 0], variables)
    except (_NoClosedForm, TooBig, ZeroDivisionError):
        return None
    solutions.is_periodic = solver.is_periodic
    return solutions


def _without_radicals(expression: sp.Expr, variables: Sequence[sp.Expr]) -> sp.Expr:
    """An expression that vanishes wherever this one does, by a resultant for each root of the variables."""
    for _ in range(_MOST_RADICALS):
        roots = (g for g in Ring.of([expression]).generators if g.is_Pow and g.exp.is_Rational and g.has(*variables))
        if (root := max(roots, key=size, default=None)) is None:
            break
        ring = Ring.of([expression, root.base])
        index, radicand = ring.generators.index(root), ring.power(ring.quotient(root.base), int(root.exp.p))
        relation = ring.context.gen(index) ** int(root.exp.q) * radicand.denominator - radicand.numerator
        numerator = ring.quotient(expression).numerator
        ring.budget.require((len(numerator) * len(relation)) ** root.exp.q <= ring.budget.product)
        expression = ring.write(numerator.resultant(relation, index))
    return expression


def factors_of(expression: sp.Expr, *, denominator: bool = False) -> list[sp.Expr]:
    """The distinct factors of the numerator, or of the denominator, that may vanish. Raises `TooBig`."""
    # A power with a symbol in its exponent has a positive base, so x^(1 − a) is x over the positive x^a.
    stand_ins: dict[sp.Expr, sp.Expr] = {}

    def split(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        terms = sp.expand(exponent).as_coefficients_dict().items()
        return sp.Mul(
            *(
                (base if part == 1 else stand_ins.setdefault(base**part, sp.Dummy(positive=True))) ** times
                for part, times in terms
            )
        )

    powers = [power for power in expression.atoms(sp.Pow) if power.exp.free_symbols and not power.exp.is_integer]
    expression = expression.xreplace({power: split(*power.args) for power in powers if power.base.free_symbols})
    ring = Ring.of([expression])
    quotient = ring.quotient(expression)
    polynomial = quotient.denominator if denominator else quotient.numerator
    factors = [ring.write(factor) for factor, _ in polynomial.factor()[1]]
    meanings = {stand_in: power for power, stand_in in stand_ins.items()}
    return [factor.xreplace(meanings) for factor in factors if 0 in signs(factor)]


class _Solver:
    def __init__(self, variables: tuple[sp.Expr, ...], box: Box | None) -> None:
        self._variables, self._box = variables, box
        self._cases = 0
        self.is_periodic = False

    def solve(self, expressions: list[sp.Expr], unknowns: tuple[sp.Expr, ...]) -> Solutions:
        self._cases += 1
        if self._cases > _MOST_CASES:
            raise _NoClosedForm
        constant = [e for e in expressions if not e.has(*self._variables)]
        if any(e.free_symbols or NOWHERE.sign(e) != 0 for e in constant):
            return Solutions()
        if not unknowns:
            return Solutions([()])
        equations = [self._alternatives(e, unknowns) for e in expressions if e not in constant]
        if not all(equations):
            return Solutions()
        ring = GroebnerRing(unknowns)
        polynomials = [[p for p in map(ring.polynomial, factors) if p is not None] for factors in equations]
        if list(map(len, polynomials)) == list(map(len, equations)):
            solutions = real_variety(ring, polynomials, self._box if unknowns == self._variables else None)
            if unknowns == self._variables or (solutions.is_complete and not solutions.families):
                return solutions
            raise _NoClosedForm
        return Solutions(self._by_substitution([e for e in expressions if e not in constant], equations, unknowns))

    def _by_substitution(
        self, expressions: list[sp.Expr], equations: list[list[sp.Expr]], unknowns: tuple[sp.Expr, ...]
    ) -> list[Point]:
        for position, factors in enumerate(equations):
            solved = [_solved_for_one(factor, unknowns) for factor in factors]
            if None in solved:
                # Clearing the denominators may have hidden a constant slope.
                solved = [_solved_for_one(expressions[position], unknowns)]
            if None not in solved:
                others = expressions[:position] + expressions[position + 1 :]
                cases = [(unknown, value) for unknown, values in filter(None, solved) for value in values]
                points = (point for case in cases for point in self._with_value(others, unknowns, *case))
                return list(dict.fromkeys(points))
        raise _NoClosedForm

    def _with_value(
        self, expressions: list[sp.Expr], unknowns: tuple[sp.Expr, ...], unknown: sp.Expr, value: sp.Expr
    ) -> Iterator[Point]:
        if value.has(sp.CRootOf) and any(e.has(unknown) for e in expressions):
            raise _NoClosedForm
        remaining = [e.xreplace({unknown: value}) for e in expressions]
        if any(e.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) for e in remaining):
            return
        rest = tuple(other for other in unknowns if other != unknown)
        for point in self.solve([e for e in map(tidy, remaining) if e != 0], rest).points:
            values = dict(zip(rest, point, strict=True))
            if any(values[other].has(sp.CRootOf) for other in rest if value.has(other)):
                raise _NoClosedForm
            values[unknown] = value if value.has(sp.CRootOf) else tidy(value.xreplace(values))
            if not values[unknown].has(sp.nan, sp.zoo, sp.I):
                yield tuple(values[other] for other in unknowns)

    def _alternatives(self, expression: sp.Expr, unknowns: tuple[sp.Expr, ...]) -> list[sp.Expr]:
        """Simpler expressions, one of which vanishes wherever this one does."""
        if size(expression) > _LARGEST_EQUATION or tidy(expression) == 0:
            raise _NoClosedForm
        if any(power.exp.is_negative and power.base.has(*_QUOTIENTS) for power in expression.atoms(sp.Pow)):
            # 1/tan x vanishes at the poles of its denominator, which the factors of its numerator would miss.
            for function, quotient in _QUOTIENTS.items():
                expression = expression.replace(function, quotient)
        found: list[sp.Expr] = []
        for factor in (factor for factor in factors_of(expression) if factor.has(*unknowns)):
            if factor.is_Pow and factor.exp.has(*unknowns):
                continue  # such a power is defined for a positive base only
            inverted = self._inverted(factor, unknowns)
            found += (
                [factor] if inverted is None else [e for part in inverted for e in self._alternatives(part, unknowns)]
            )
        return list(dict.fromkeys(found))

    def _inverted(self, factor: sp.Expr, unknowns: tuple[sp.Expr, ...]) -> list[sp.Expr] | None:
        """For a polynomial in one function g(u), each u − c for which g(c) is a root."""
        ring = Ring.of([factor])
        if len(ring.generators) != 1:
            return unwrapped(factor, unknowns)
        if (outer := ring.generators[0]) in unknowns:
            return None
        is_root = outer.is_Pow and outer.exp.is_Rational
        if not is_root and type(outer) not in _INVERSES:
            return None
        roots, inner = real_roots(in_one_generator(ring.quotient(factor).numerator)), outer.args[0]
        if any(root.has(sp.CRootOf) for root in roots):
            return None
        if is_root:
            return [inner - root ** (1 / outer.exp) for root in roots if root >= 0]
        values = [value for root in roots for value in _INVERSES[type(outer)](root)]
        if values and isinstance(outer, sp.sin | sp.cos | sp.tan):
            values = self._repeated(values, inner)
        return [inner - value for value in values]

    def _repeated(self, angles: list[sp.Expr], inner: sp.Expr) -> list[sp.Expr]:
        """The angles and their equivalents, as far as a linear expression reaches over the box."""
        variables = self._variables
        if calculus.degree(inner, variables) > 1 or not all(symbol in variables for symbol in inner.free_symbols):
            raise _NoClosedForm
        self.is_periodic = True
        box = self._box or default_box(len(variables))
        middle = float(inner.xreplace({x: (low + high) / 2 for x, (low, high) in zip(variables, box, strict=True)}))
        slopes = calculus.partials(inner, variables)
        reach = sum(abs(float(slope * (high - low))) / 2 for slope, (low, high) in zip(slopes, box, strict=True))
        if not reach < math.pi * _MOST_PERIODS or abs(middle) > 1e9:
            raise _NoClosedForm
        turns = range(math.floor((middle - reach) / math.tau) - 1, math.ceil((middle + reach) / math.tau) + 2)
        values = (angle + 2 * sp.pi * turn for angle, turn in itertools.product(angles, turns))
        return [value for value in dict.fromkeys(values) if abs(float(value) - middle) <= reach + 1e-6]


def unwrapped(factor: sp.Expr, unknowns: Sequence[sp.Expr]) -> list[sp.Expr] | None:
    """The same equation without its functions, if it is a sum of two exponentials or of any logarithms."""
    if not factor.has(sp.exp, sp.log) or not is_small(factor):
        return None
    weights: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(factor, log=False, multinomial=False)):
        weight, part = term.as_independent(*unknowns, as_Add=False)
        weights[part] = weights.get(part, sp.S.Zero) + weight
    functions = [function for part in weights if part != 1 for function in sp.Mul.make_args(part)]
    if len(weights) == 2 and all(isinstance(function, sp.exp) for function in functions):
        (u, a), (v, b) = ((sum(e.args[0] for e in sp.Mul.make_args(p) if e != 1), w) for p, w in weights.items())
        ratio = tidy(-b / a)
        logarithm = -sp.log(1 / ratio) if sp.numer(ratio).is_Integer and ratio.free_symbols else sp.log(ratio)
        return [u - v - sp.expand_log(logarithm)] if 1 in signs(ratio) else []
    constant = weights.pop(sp.S.One, sp.S.Zero)
    if not weights or not all(isinstance(part, sp.log) for part in weights):
        return None
    first = next(iter(weights.values()))
    shares = {part.args[0]: tidy(weight / first) for part, weight in weights.items()}
    if not all(share.is_Rational for share in shares.values()):
        return None
    common = math.lcm(*(share.q for share in shares.values()))
    product = sp.Mul(*(base ** (share * common) for base, share in shares.items()))
    return [product - sp.exp(tidy(-constant * common / first))]


def isolated(expression: sp.Expr, unknown: sp.Expr, unknowns: Sequence[sp.Expr]) -> sp.Expr | None:
    """The unknown's value, if the expression is linear in it with a slope that cannot be zero at a solution."""
    if calculus.degree(expression, [unknown]) != 1:
        return None
    slope, rest = tidy(calculus.partials(expression, [unknown])[0]), expression.xreplace({unknown: sp.S.Zero})
    if not any(part != 0 and (not part.has(*unknowns) or 0 not in signs(part)) for part in (slope, rest)) or not slope:
        return None
    value = -rest / slope
    return sp.powsimp(value) if len(value.atoms(sp.exp)) > 1 and is_small(value) else value


def _odd_root(value: sp.Expr, degree: float) -> sp.Expr:
    """The real one; where the sign is open, the one that is real for positive symbols."""
    found = signs(value)
    sign = -1 if 1 not in found or (-1 in found and value.could_extract_minus_sign()) else 1
    return sign * sp.root(sign * value, int(degree))


def _solved_for_one(factor: sp.Expr, unknowns: tuple[sp.Expr, ...]) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """An unknown and its values, if the factor is linear in it or is a polynomial in it alone."""
    present = [unknown for unknown in unknowns if factor.has(unknown)]
    present.sort(key=lambda unknown: calculus.partials(factor, [unknown])[0].has(*unknowns))
    for unknown in present:
        degree = calculus.degree(factor, [unknown])
        if degree == math.inf:
            continue
        if (value := isolated(factor, unknown, unknowns)) is not None:
            return unknown, [value]
        coefficients = sp.Poly(factor, unknown).all_coeffs()
        if (polynomial := univariate(factor, unknown)) is not None:
            return unknown, real_roots(polynomial)
        if len(present) == 1 < degree - 1 and not any(coefficients[1:-1]):
            power = tidy(-coefficients[-1] / coefficients[0])
            if degree % 2:
                above, below = (_odd_root(part, degree) for part in sp.fraction(power))
                return unknown, [above / below]
            return unknown, [] if signs(power) == NEGATIVE else [side * sp.root(power, degree) for side in (-1, 1)]
        if len(present) == 1 and len(coefficients) == 3:
            a, b, c = coefficients
            discriminant = tidy(b * b - 4 * a * c)
            is_negative = signs(discriminant) == NEGATIVE
            return unknown, [] if is_negative else [(sign * sp.sqrt(discriminant) - b) / (2 * a) for sign in (-1, 1)]
    return None
