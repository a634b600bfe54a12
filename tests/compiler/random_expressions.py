"""Seeded random expressions in x and y that are smooth near the points that the tests use."""

import random

import sympy as sp

x, y = sp.symbols("x y", real=True)

ELEMENTARY = [
    *(sp.sin, sp.cos, sp.exp, sp.tanh, sp.atan, sp.asinh, sp.sech, sp.sinh, sp.erf, sp.erfc),
    lambda u: sp.log(1 + u**2),
    lambda u: sp.sqrt(2 + u**2),
    lambda u: (1 + u**2) ** sp.Rational(-2, 3),
    lambda u: sp.asin(sp.tanh(u) / 2),
    lambda u: sp.acosh(2 + u**2),
    lambda u: sp.tan(sp.sin(u)),
    lambda u: sp.gamma(2 + sp.cos(u)),
    lambda u: u**3,
]
KINKED = [
    sp.Abs,
    lambda u: sp.Max(u, sp.Rational(1, 3)),
    lambda u: sp.Min(u, y, 1),
    lambda u: sp.Piecewise((sp.log(u), u > sp.Rational(1, 9)), (u**2, True)),
]
SPECIAL = [
    lambda u: sp.besselj(1, u),
    lambda u: sp.besselk(0, 1 + u**2),
    lambda u: sp.LambertW(u**2),
    lambda u: sp.loggamma(1 + u**2),
    lambda u: sp.airyai(u),
]
OPERATORS = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: (2 + sp.sin(a)) ** b,
    lambda a, b: sp.atan2(a, 1 + b**2),
]


def random_expression(seed, functions, operators=OPERATORS, depth=3):
    generator = random.Random(seed)

    def build(level):
        if not level:
            return generator.choice([x, y, x + sp.Rational(generator.randint(1, 9), 7), y * sp.pi / 4])
        if generator.random() < 0.5:
            return generator.choice(functions)(build(level - 1))
        return generator.choice(operators)(build(level - 1), build(level - 1))

    return build(depth)
