"""Taylor series in several variables with balls as coefficients, and a tape run on them.

A coefficient that is tiny and cannot be told from zero counts as zero. So a point known only to many digits has the
series of the exact point that it stands for.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

from flint import arb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions, derivatives
from symopt.compiler.ball_kernel import BallKernel
from symopt.compiler.graph import CONDITIONS, Graph
from symopt.compiler.tape import Interpreter, Tape
from symopt.errors import SymoptError
from symopt.verification.enclosure import is_off_the_jump

Powers: TypeAlias = tuple[int, ...]

_TINY_BITS = -80
"""A ball around zero that is wider than this shows a lack of precision, not a zero."""
_CALL_COST = 30
"""What a function's own bookkeeping costs, in products of coefficients."""


class NoSeries(ArithmeticError):
    """The function is not smooth at the point, or a coefficient is not known well enough."""


class OutOfWork(Exception):
    """Not an `ArithmeticError`, so that it ends the whole tape."""


def sign_of(value: Ball) -> int:
    """Raises `NoSeries` if the ball has no sign and is too wide to count as zero."""
    if value > 0 or value < 0:
        return 1 if value > 0 else -1
    if not balls.log2(value.rad()) < _TINY_BITS:
        raise NoSeries
    return 0


class Work:
    """How many products of coefficients are left for one question."""

    def __init__(self, products: int) -> None:
        self._left = products

    def cut_to(self, products: int) -> None:
        self._left = min(self._left, products)

    def spend(self, products: int) -> None:
        self._left -= products
        if self._left < 0:
            raise OutOfWork


class Series:
    """The terms up to the total degree `order`, in `size` variables. Nothing is known of higher ones."""

    def __init__(self, terms: Mapping[Powers, Ball], size: int, order: int, work: Work) -> None:
        self.terms = {powers: c for powers, c in terms.items() if sum(powers) <= order and sign_of(c)}
        self.size, self.order, self.work = size, order, work

    @staticmethod
    def variables(size: int, order: int, work: Work) -> list[Series]:
        return [Series({tuple(int(i == j) for j in range(size)): arb(1)}, size, order, work) for i in range(size)]

    def like(self, terms: Mapping[Powers, Ball], order: int | None = None) -> Series:
        return Series(terms, self.size, self.order if order is None else order, self.work)

    def number(self, value: Ball | int) -> Series:
        return self.like({(0,) * self.size: arb(value)})

    def up_to(self, order: int) -> Series:
        """Cut short; or, at a higher order, the polynomial of its terms."""
        return self.like(self.terms, order)

    @property
    def value(self) -> Ball:
        return self.terms.get((0,) * self.size, arb(0))

    @property
    def change(self) -> Series:
        return self.like({powers: c for powers, c in self.terms.items() if any(powers)})

    @property
    def lowest_degree(self) -> int:
        return min(map(sum, self.terms), default=self.order + 1)

    def side(self, is_ray: bool) -> int:
        """The sign that it keeps close to the point. On a ray the one variable is positive."""
        if not self.terms or not (is_ray or self.lowest_degree == 0):
            raise NoSeries
        return sign_of(self.terms[min(self.terms, key=sum)])

    def __add__(self, other: Series) -> Series:
        self.work.spend(len(self.terms) + len(other.terms) + 1)
        total = self.terms | {powers: self.terms.get(powers, 0) + c for powers, c in other.terms.items()}
        return self.like(total, min(self.order, other.order))

    def __neg__(self) -> Series:
        return self.scaled(-1)

    def __sub__(self, other: Series) -> Series:
        return self + -other

    def scaled(self, factor: Ball | int) -> Series:
        return self.like({powers: c * factor for powers, c in self.terms.items()})

    def __mul__(self, other: Series) -> Series:
        known = min(self.order + other.lowest_degree, other.order + self.lowest_degree)
        order = min(known, max(self.order, other.order))
        rising = sorted((sum(powers), powers) for powers in other.terms)
        product: dict[Powers, Ball] = {}
        for left, a in self.terms.items():
            room = order - sum(left)
            partners = [right for degree, right in rising if degree <= room]
            self.work.spend(len(partners) + 1)
            for right in partners:
                powers, term = tuple(map(operator.add, left, right)), a * other.terms[right]
                product[powers] = product[powers] + term if powers in product else term
        return self.like(product, order)

    def __pow__(self, exponent: int) -> Series:
        result = self.number(1)
        for bit in bin(exponent)[2:]:
            result = result * result * self if bit == "1" else result * result
        return result

    def derivative(self, index: int) -> Series:
        terms = {replaced(k, index, k[index] - 1): c * k[index] for k, c in self.terms.items() if k[index]}
        return self.like(terms, self.order - 1)

    def substituted(self, index: int, image: Series) -> Series:
        """With a series that has no constant term in place of one variable, by Horner's rule."""
        layers: dict[int, dict[Powers, Ball]] = {}
        for powers, c in self.terms.items():
            layers.setdefault(powers[index], {})[replaced(powers, index, 0)] = c
        result = self.like({})
        for power in reversed(range(max(layers, default=0) + 1)):
            result = (result * image + self.like(layers.get(power, {}))).up_to(self.order - power).up_to(self.order)
        return result

    def at(self, point: Sequence[Ball]) -> Ball:
        """The value of the polynomial of its terms."""
        return sum((c * monomial(point, powers) for powers, c in self.terms.items()), arb(0))


def replaced(powers: Powers, index: int, power: int) -> Powers:
    return (*powers[:index], power, *powers[index + 1 :])


def monomial(point: Sequence[Ball], powers: Powers) -> Ball:
    """By plain products, since Arb's power gives up on a ball around zero."""
    factors = (x for x, power in zip(point, powers, strict=True) for _ in range(power))
    return functools.reduce(operator.mul, factors, arb(1))


def total(terms: Iterable[Series]) -> Series:
    return functools.reduce(operator.add, terms)


def expand(kernel: BallKernel, point: Sequence[Series], *, is_ray: bool = False) -> list[Series]:
    """The outputs of a kernel as series. On a ray the one variable is positive, which takes a side of each kink."""
    constants = [point[0].number(c) if arb(c).is_finite() else None for c in kernel.constants(False)]
    outputs = Interpreter(kernel.tape.body, lambda name: functools.partial(apply, name, is_ray), None)(
        [*point, *constants]
    )
    if None in outputs:
        raise NoSeries
    return outputs


_RING: dict[str, Callable[..., Series]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negate": operator.neg,
}


def apply(name: str, is_ray: bool, *given: Series | None) -> Series | None:
    """One operation of a tape. `None` stands for what has no series, which a branch not taken may well be."""
    if name == "select" and given[0] is not None:
        return given[1] if given[0].terms else given[2]
    operands = [operand for operand in given if operand is not None]
    if name in ("both", "either"):
        # One side may outvote another that is undefined.
        decisive = [operand for operand in operands if bool(operand.terms) == (name == "either")]
        return decisive[0] if decisive else operands[0] if len(operands) == 2 else None
    if len(operands) < len(given):
        return None
    a, b = operands[0], operands[-1]
    if name in _RING:
        return _RING[name](*operands)
    if name == "divide":
        return _quotient(a, b)
    if name == "Abs":
        return a.scaled(a.side(is_ray)) if a.terms else a
    if name in CONDITIONS and name != "negation":
        return a.number(ball_functions.library(name)(arb((a - b).side(is_ray)), arb(0)))
    if name == "negation":
        return a.number(1) - a
    if name == "floor":
        below = a.value.mid().floor()
        levels = (level for level in (below + 1, below, below - 1) if (a - a.number(level)).side(is_ray) > 0)
        return a.number(next(levels))
    if name in ("sqrt", "power") and (name == "sqrt" or not b.change.terms):
        return _power(a, arb(0.5) if name == "sqrt" else b.value, is_ray)
    if any(each.change.terms for each in operands) and not is_off_the_jump(name, *(each.value for each in operands)):
        raise NoSeries
    return _function(name, operands)


def _shifted(series: Series, degrees: int) -> Series:
    """A series in one variable, times a power of it."""
    return series.like({(power + degrees,): c for (power,), c in series.terms.items()}, series.order + degrees)


def _quotient(a: Series, b: Series) -> Series:
    if a.size == 1 and 0 < (shared := b.lowest_degree) <= min(a.lowest_degree, b.order):
        a, b = _shifted(a, -shared), _shifted(b, -shared)
    return a * _power(b, arb(-1), is_ray=False)


def _power(base: Series, exponent: Ball, is_ray: bool) -> Series:
    if exponent.is_integer() and exponent >= 0:
        return base ** int(exponent.unique_fmpz())
    if not (lowest := base.lowest_degree):
        return _function("power", [base, base.number(exponent)])
    if not (is_ray and base.terms and exponent > 0 and (lowest * exponent).is_integer()):
        raise NoSeries
    return _shifted(_power(_shifted(base, -lowest), exponent, is_ray), int((lowest * exponent).unique_fmpz()))


def _function(name: str, operands: Sequence[Series]) -> Series:
    """From its derivative to one order less: multiplying each term by its degree obeys the chain rule."""
    first, order = operands[0], min(operand.order for operand in operands)
    first.work.spend(_CALL_COST)
    result = first.number(ball_functions.library(name)(*(operand.value for operand in operands))).up_to(order)
    for position, operand in enumerate(operands):
        if (left := order - (change := operand.change).lowest_degree) < 0:
            continue
        whole = tuple(None if each.change.terms else _small_integer(each.value) for each in operands)
        shorter = [each.up_to(left) for each in (operand, *operands)]
        (slope,) = expand(_partial(name, position, whole), shorter)
        product = change.like({k: c * sum(k) for k, c in change.terms.items()}, order) * slope
        result += product.like({k: c / sum(k) for k, c in product.terms.items()})
    return result


def _small_integer(value: Ball) -> int | None:
    """Some derivatives are known only for a whole order or branch."""
    return int(value.unique_fmpz()) if value.is_integer() and 0 <= abs(value) < 64 else None


@functools.cache
def _partial(name: str, position: int, whole: tuple[int | None, ...]) -> BallKernel:
    """The derivative in one operand, as a function of that operand and then of them all."""
    graph = Graph(1 + len(whole))
    nodes = [1 + index if value is None else graph.rational(value) for index, value in enumerate(whole)]
    nodes[position] = 0
    try:
        partials = derivatives.gradient(graph, graph.apply(name, *nodes), last_input=0)
    except SymoptError:
        raise NoSeries from None
    return BallKernel(Tape(graph, [partials.get(0, graph.zero)]))
