"""`roots` and `certify` on random formulas, against dense sampling in mpmath."""

import os
import random
from fractions import Fraction

import mpmath
import pytest

import symopt as so

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
mp = mpmath.mp.clone()
mp.dps = 60
GRID = [mp.mpf(k) / 24 for k in range(-72, 73)]


def real(function):
    def checked(u):
        value = function(u)
        if not (isinstance(value, mp.mpf) and mp.isfinite(value)):
            raise ArithmeticError
        return value

    return checked


def snapped(value):
    """Exact zeros at thirds survive rounding this way."""
    return mp.mpf(0) if abs(value) < 1e-55 else value


UNARY = {
    "sin({})": mp.sin,
    "atan({})": mp.atan,
    "(exp(atan({})) - 1)": lambda u: mp.expm1(mp.atan(u)),
    "abs({})": abs,
    "max({}, 0)": lambda u: max(u, mp.mpf(0)),
    "sqrt({})": real(mp.sqrt),
    "log({})": real(mp.log),
    "({})^2": lambda u: u**2,
    "({})^3": lambda u: u**3,
}
BINARY = {
    "({0} + {1})": lambda u, v: u + v,
    "({0} - {1})": lambda u, v: u - v,
    "({0})*({1})": lambda u, v: u * v,
    "({0})/({1})": lambda u, v: u / v,
    "(({0})*({1})/({1}))": lambda u, v: u * v / v,
}


def formula(generator, depth):
    """As text, and as a function that shares nothing with it and raises where the text as typed is undefined."""
    if not depth:
        a, b = generator.choice([1, 1, 2, 3, -1]), generator.choice([0, 0, 1, -1, 2])
        return f"({a}*x + ({b}))", lambda x: snapped(a * x + b)
    pattern, function = generator.choice(list((UNARY if generator.random() < 0.5 else BINARY).items()))
    parts = [formula(generator, generator.randrange(depth)) for _ in range(1 + (pattern in BINARY))]
    return pattern.format(*(text for text, _ in parts)), lambda x: snapped(function(*(f(x) for _, f in parts)))


def sampled(f, x):
    try:
        return f(x)
    except ArithmeticError:
        return None


def number(text):
    return mp.mpf(Fraction(text).numerator) / Fraction(text).denominator


def zero_between(f, low, high):
    """Where a change of sign is, unless it is a pole, a hole or a gap."""
    start = sampled(f, low)
    for _ in range(150):
        if (value := sampled(f, middle := (low + high) / 2)) is None:
            return None
        low, high = (middle, high) if value * start > 0 else (low, middle)
    simple = mp.nint(middle * 24) / 24
    if abs(simple - middle) < 1e-15:
        return simple if sampled(f, simple) == 0 else None
    return middle if abs(value) < 1e-15 else None


def meets_zero(f, low, high):
    """Whether f changes its sign, or is tiny somewhere, as at an even root or on an edge of the domain."""
    near = [value for k in range(9) if (value := sampled(f, low + (high - low) * k / 8)) is not None]
    return bool(near) and (min(near) < 0 < max(near) or min(map(abs, near)) < 1e-6)


@pytest.mark.parametrize("seed", range(30 * SCALE))
def test_no_root_is_missed_and_none_invented(seed):
    text, f = formula(random.Random(seed), 4)
    try:
        found = so.roots(text, (-3, 3), max_boxes=300, digits=30)
    except so.SymoptError:
        # The formula is constant, or defined nowhere.
        assert len({None if (v := sampled(f, x)) is None else mp.nstr(v, 20) for x in GRID} - {None}) <= 1
        return
    spans = [[mp.mpf(end) for end in root.interval] for root in found]
    values = [sampled(f, x) for x in GRID]
    zeros = [x for x, value in zip(GRID, values, strict=True) if value == 0]
    pairs = zip(GRID, GRID[1:], values, values[1:], strict=False)
    zeros += [zero_between(f, a, b) for a, b, u, v in pairs if u and v and u * v < 0]
    for zero in filter(lambda zero: zero is not None, zeros):
        slack = 1e-25 if zero in GRID else 1e-6  # bisection stops early at a multiple root
        assert any(low - slack <= zero <= high + slack for low, high in spans), text
    for root in found:
        if root.proved and root.exact is not None and root.exact.is_Rational:
            assert sampled(f, number(str(root.exact))) == 0, text
        elif root.proved:
            assert meets_zero(f, *map(mp.mpf, root.interval)), text


@pytest.mark.parametrize("seed", range(15 * SCALE))
def test_a_certified_radius_holds_a_change_of_sign(seed):
    generator = random.Random(-seed - 1)
    text, f = formula(generator, 3)
    level = generator.choice([0, 0, 1])
    try:
        certificate = so.certify(so.solve(f"{text} - {level}", generator.uniform(-2, 2), "newton", max_steps=40))
    except so.SymoptError:
        return
    if certificate.proved and not isinstance(certificate.center, complex):
        center, radius = mp.mpf(certificate.center), mp.mpf(certificate.radius)
        assert (f(center - radius) - level) * (f(center + radius) - level) < 0, text
        assert zero_between(lambda x: snapped(f(x) - level), center - radius, center + radius) is not None, text
