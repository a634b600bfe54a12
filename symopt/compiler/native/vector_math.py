"""exp, sin and cos on a whole vector at once, right to two units in the last place.

The C library takes one number at a time, which is most of the cost of a long loop. It still gets the lanes that lie
beyond the range of the formulas here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from flint import arb

from symopt.arithmetic import balls

if TYPE_CHECKING:
    from symopt.compiler.native.emitter import Emitter

REACH = {"exp": 708.0, "sin": 1e6, "cos": 1e6}
"""Where exp stays a normal float, and where the number of quarter turns has at most 20 bits."""
_ROUNDER = 1.5 * 2**52
"""Added to a float, this rounds it to a whole number, which the sum's last bits then hold."""
_PIECE_BITS = 33


def _pieces(constant: arb, count: int) -> list[float]:
    """Cody and Waite's split, into floats so short that a whole multiple of each but the last is exact."""
    pieces = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(float(constant))
        pieces.append(math.ldexp(round(math.ldexp(mantissa, _PIECE_BITS)), exponent - _PIECE_BITS))
        constant -= pieces[-1]
    return [*pieces, float(constant)]


def _polynomial(out: Emitter, coefficients: Sequence[float], x: str) -> str:
    value = out.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = out.intrinsic("fmuladd", value, x, out.constant(coefficient))
    return value


def _reduced(out: Emitter, x: str, pieces: Sequence[float]) -> tuple[str, str]:
    """x less the nearest multiple of a period, and integers whose last bits count the periods."""
    shifted = out.intrinsic("fmuladd", x, out.constant(1 / sum(pieces)), out.constant(_ROUNDER))
    count = out.operation("subtract", shifted, out.constant(_ROUNDER))
    for piece in pieces:
        x = out.intrinsic("fmuladd", count, out.constant(-piece), x)
    return x, out.let(f"bitcast {out.real} {shifted} to {out.type_of('i64')}")


def emit(out: Emitter, name: str, x: str) -> str:
    """The function, for lanes within its `REACH`."""
    integers = out.type_of("i64")

    def on_bits(operation: str, bits: str, number: int) -> str:
        return out.let(f"{operation} {integers} {bits}, {out.repeated('i64', str(number))}")

    with balls.precision(256):
        pieces = _pieces(arb.const_log2(), 2) if name == "exp" else _pieces(arb.pi() / 2, 4)
    rest, periods = _reduced(out, x, pieces)
    if name == "exp":
        scale = out.let(f"bitcast {integers} {on_bits('shl', on_bits('add', periods, 1023), 52)} to {out.real}")
        return out.operation("multiply", _polynomial(out, [1 / math.factorial(k) for k in range(14)], rest), scale)
    square, quarters = out.operation("multiply", rest, rest), on_bits("add", periods, int(name == "cos"))
    tail = _polynomial(out, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)], square)
    sine = out.intrinsic("fmuladd", out.operation("multiply", rest, square), tail, rest)
    cosine = _polynomial(out, [(-1) ** k / math.factorial(2 * k) for k in range(9)], square)
    is_odd, is_opposite = (on_bits("icmp ne", on_bits("and", quarters, bit), 0) for bit in (1, 2))
    value = out.choose(is_odd, cosine, sine)
    return out.choose(is_opposite, out.operation("negate", value), value)
