"""Ball evaluation that a proof can rest on.

A finite result from `Enclosure` says more than that the value lies in it: every operation on the way was defined and
continuous on its whole argument. So where a derivative's enclosure is finite too, the function is smooth.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import sympy as sp
from flint import acb, arb, ctx, fmpq

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions
from symopt.compiler.cuts import is_off_the_cuts
from symopt.compiler.graph import Graph, Node
from symopt.compiler.reader import graph_of
from symopt.compiler.scalar_functions import LOGIC
from symopt.compiler.tape import Interpreter, Tape
from symopt.rendering import plain

_ENCLOSED_CONSTANTS = (sp.pi, sp.E, sp.EulerGamma, sp.Catalan, sp.GoldenRatio, sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo)
_PASSES_NAN_ON = frozenset({"add", "subtract", "multiply", "negate", *LOGIC})
_NEVER_JUMPS = frozenset({"divide", "less", "less_equal", "equal"})
"""Operations that are undefined themselves on a ball where they would jump."""


class NoEnclosure(Exception):
    """The formula holds something whose value is only estimated. The argument is a sentence that says what."""


class Enclosure:
    """Some nodes of a graph as a function of balls, at the current precision."""

    def __init__(self, graph: Graph, outputs: Sequence[Node], is_complex: bool = False) -> None:
        self.tape = tape = Tape(graph, outputs)
        self._kind = acb if is_complex else arb
        for name, _ in (*tape.setup.instructions, *tape.body.instructions):
            if not ball_functions.is_rigorous(name):
                raise NoEnclosure(f"There is no rigorous enclosure of {ball_functions.label(name)}.")
        for value in tape.literals:
            if not isinstance(value, fmpq) and value not in _ENCLOSED_CONSTANTS:
                raise NoEnclosure(f"There is no rigorous enclosure of the constant {plain(value)}.")
        # A constant may lie on a cut, since it does not move across it.
        self._setup = Interpreter(tape.setup, _defined, arb.nan())
        self._body = Interpreter(tape.body, continuous, arb.nan())
        self._constants: dict[int, list[Ball]] = {}

    @staticmethod
    def of(expressions: Sequence[sp.Expr], variables: Sequence[sp.Expr] = (), is_complex: bool = False) -> Enclosure:
        return Enclosure(*graph_of(expressions, variables), is_complex)

    def constants(self) -> list[Ball]:
        if ctx.prec not in self._constants:
            literals = map(ball_functions.literal, self.tape.literals)
            kept = [arb.nan() if isinstance(ball, acb) and self._kind is arb else ball for ball in literals]
            self._constants[ctx.prec] = self._setup(list(map(self._kind, kept)))
        return self._constants[ctx.prec]

    def __call__(self, *point: Ball) -> list[Ball]:
        return list(map(self._kind, self._body([*map(self._kind, point), *self.constants()])))


def constant(value: sp.Expr, is_complex: bool = False) -> Ball:
    """The ball of an exact number."""
    return Enclosure.of([value], (), is_complex)()[0]


def are_finite(values: Sequence[Ball]) -> bool:
    return all(value.is_finite() for value in values)


@functools.cache
def _defined(name: str) -> Callable[..., Ball]:
    """An operation that cannot make a number out of what is none, as 1/∞ and im(NaN) would."""
    function = ball_functions.proved(name)
    if name in _PASSES_NAN_ON:
        return function

    def checked(*arguments: Ball) -> Ball:
        if not all(map(_is_number, arguments)):
            raise ArithmeticError
        return function(*arguments)

    return checked


def _is_number(value: Ball | float) -> bool:
    return value == value if isinstance(value, float) else bool(value.is_finite())


@functools.cache
def continuous(name: str) -> Callable[..., Ball]:
    """An operation that also fails on a ball that touches a branch cut, where Arb encloses the values on both sides."""
    function = _defined(name)
    if name in _PASSES_NAN_ON or name in _NEVER_JUMPS or (name in FUNCTIONS and FUNCTIONS[name].is_single_valued):
        return function

    def checked(*arguments: Ball) -> Ball:
        is_complex = any(isinstance(argument, acb) for argument in arguments)
        if not (is_off_the_cuts(name, *arguments) if is_complex else is_off_the_jump(name, *arguments)):
            raise ArithmeticError
        return function(*arguments)

    return checked


def is_off_the_jump(name: str, *arguments: Ball) -> bool:
    if name == "atan2":
        return not arguments[0].contains(0) or arguments[1] > 0
    return name not in ("arg", "acot") or not arguments[0].contains(0)
