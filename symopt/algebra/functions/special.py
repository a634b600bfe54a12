"""The special functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import mpmath
import numpy as np
import sympy as sp
from flint import acb, acb_series, arb, arb_series, ctx
from numpy.typing import NDArray

from symopt.algebra.functions.elementary import LARGEST_EXPONENT, strictly_within_one
from symopt.algebra.functions.record import (
    REAL_LINE,
    RIGHT_OF_ZERO,
    Function,
    applied,
    cases,
    no_conditions,
    not_negative,
    not_zero,
    positive,
)
from symopt.arithmetic.balls import is_whole
from symopt.limits import MAX_FUNCTION_ORDER
from symopt.storage import stored

_LARGEST_FACTORIAL = 25_000
"""25,000! is the last round factorial within `MAX_CONSTANT_DIGITS`."""
_LARGEST_OSCILLATING = 5_000
_BESSEL_IN_SCIPY = 500.0
"""Beyond this, SciPy's Bessel functions lose digits to the phase or the order, and K underflows too soon."""
_LEFT_OF_ONE = (-math.inf, 1.0)


def _whole(ball: arb | acb) -> int:
    if not is_whole(ball):
        raise ValueError
    return int(ball.real.unique_fmpz())


def _right_of_zero(*arguments: sp.Expr) -> list[sp.Rel]:
    return [positive(arguments[-1])]


def _off_the_poles(*arguments: sp.Expr) -> list[sp.Rel]:
    """None of them is 0, −1, −2, …"""
    return [not_zero(1 / sp.gamma(argument, evaluate=False)) for argument in arguments]


def _over_gamma(x: sp.Expr) -> sp.Expr:
    return applied("rgamma_derivative", 0, x)


def _differentiated(method: str, n: int, x: arb | acb) -> arb | acb:
    """The n-th derivative of one of Arb's functions, from its power series."""
    # FLINT cuts every series at a process-wide length.
    outer, ctx.cap = ctx.cap, n + 1
    try:
        series = getattr((acb_series if isinstance(x, acb) else arb_series)([x, 1]), method)()
        return series[n] * math.factorial(n)
    finally:
        ctx.cap = outer


def _derivatives(name: str, method: str) -> Function:
    return Function(
        name,
        arguments=None,
        uncut=REAL_LINE,
        derivative=lambda n, x: applied(name, n + 1, x),
        arb=lambda n, x: _differentiated(method, _whole(n), x),
    )


def _rgamma_in_floats(n: sp.Integer, x: sp.Expr) -> sp.Expr:
    """The reciprocal, so that an overflow of Γ is noticed."""
    if n > 0:
        return applied("rgamma_derivative", n, x)
    return cases((0, sp.Eq(x, sp.floor(sp.Min(sp.re(x, evaluate=False), 0, evaluate=False)))), (1 / sp.gamma(x), True))


def _is_small_count(k: sp.Expr) -> bool:
    return bool(k.is_Integer and 0 <= k <= MAX_FUNCTION_ORDER)


def _binomial(x: sp.Expr, k: sp.Expr) -> sp.Expr:
    if _is_small_count(k):
        return sp.Mul(*(x - i for i in range(k))) / sp.factorial(k)
    return sp.S.Zero if k.is_Integer and k < 0 else sp.gamma(x + 1) * _over_gamma(k + 1) * _over_gamma(x - k + 1)


def _rising(x: sp.Expr, k: sp.Expr) -> sp.Expr:
    return sp.Mul(*(x + i for i in range(k))) if _is_small_count(k) else sp.gamma(x + k) * _over_gamma(x)


def _polygamma(order: arb | acb, x: arb | acb) -> arb | acb:
    if order == 0:
        return x.digamma()
    if not (x.real < 0 and is_whole(order) and order.real > 0):
        return acb(x).polygamma(acb(order))
    # By reflection, since Arb would add up |x| complex powers, and leave a real value an imaginary radius.
    n = _whole(order)
    return _polygamma(order, 1 - x) * (-1) ** n - _differentiated("cot_pi", n, x) * arb.pi()


def _lerch(s: arb | acb, shift: arb | acb, x: arb | acb) -> arb | acb:
    """Σ xᵏ/(k + shift)ˢ: the polylogarithm without its first terms, over a power of x."""
    first = _whole(shift)
    if abs(x).lower() > 0.125:
        return (x.polylog(s) - sum(x**k / arb(k) ** s for k in range(1, first))) / x**first
    value = acb(x).lerch_phi(s, first)
    return value.real if isinstance(x, arb) and value.is_finite() else value


def _gauss(a: sp.Expr, b: sp.Expr, c: sp.Expr | int, x: sp.Expr) -> sp.Expr:
    return applied("hypergeometric_2f1", a, b, c, x)


def _hypergeometric(count: arb | acb, *rest: arb | acb) -> arb | acb:
    """The first `count` parameters are the upper ones."""
    *parameters, x = rest
    above, below = parameters[: _whole(count)], parameters[_whole(count) :]
    is_polynomial = any(is_whole(a) and a.real <= 0 for a in above)
    if isinstance(x, arb) and x > 1 and len(above) > len(below) and not is_polynomial:
        return arb.nan()
    return x.hypgeom(above, below)


def _hypergeometric_slope(count: sp.Integer, *rest: sp.Expr) -> sp.Expr:
    *parameters, x = rest
    factor = sp.Mul(*parameters[:count]) / sp.Mul(*parameters[count:])
    return factor * applied("pfq", count, *(parameter + 1 for parameter in parameters), x)


def _spherical_j(n: arb | acb, x: arb | acb) -> arb | acb:
    """By its series, which unlike J of half an order holds at zero and to its left."""
    power = (x / 2) ** (_whole(n) if is_whole(n) else n)
    return arb.pi().sqrt() / 2 * power * (-x * x / 4).hypgeom_0f1(n + 1.5, regularized=True)


def _spherical_y(n: arb | acb, x: arb | acb) -> arb | acb:
    if is_whole(n):
        return _spherical_j(-n - 1, x) * (1 if _whole(n) % 2 else -1)
    return (arb.pi() / (2 * x)).sqrt() * x.bessel_y(n + 0.5)


def _spherical(name: str, on_balls: Callable[..., arb | acb]) -> Function:
    def slope(n: sp.Expr, x: sp.Expr) -> sp.Expr:
        return (n * applied(name, n - 1, x) - (n + 1) * applied(name, n + 1, x)) / (2 * n + 1)

    record = Function(name, (2, 2), f"spherical_{name}", largest_constant=_LARGEST_OSCILLATING, uncut=RIGHT_OF_ZERO)
    return replace(record, derivative=slope, arb=on_balls)


def _elliptic_pi(n: arb | acb, *rest: arb | acb) -> arb | acb:
    """Π(n | m) or Π(n; φ | m). Arb gives a real value an imaginary radius, so the integrand decides whether it is."""
    *angle, m = rest
    if isinstance(m, arb):
        largest_sine = angle[0].sin() if angle and abs(angle[0]) < arb.pi() / 2 else arb(1)
        if not all(factor * largest_sine * largest_sine < 1 for factor in (n, m)):
            return arb.nan()
    value = (acb.elliptic_pi_inc if angle else acb.elliptic_pi)(*map(acb, (n, *rest)))
    return value.real if isinstance(m, arb) else value


def _beta_between(a: sp.Expr, b: sp.Expr, lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    return applied("beta_share", a, b, upper) - (0 if lower == 0 else applied("beta_share", a, b, lower))


@stored
class normcdf(sp.Function):  # type: ignore[misc]
    """The standard normal distribution's Φ. SymPy would write it as 1 − erfc/2, which cancels in the left tail."""

    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return {sp.S.Zero: sp.S.Half, sp.oo: sp.S.One, -sp.oo: sp.S.Zero}.get(x)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)

    def _eval_is_positive(self) -> bool | None:
        return self.args[0].is_real or None

    def _eval_mpmath(self) -> tuple[Callable[..., object], tuple[sp.Expr, ...]]:
        return mpmath.ncdf, self.args

    def _eval_rewrite_as_erf(self, x: sp.Expr, **hints: object) -> sp.Expr:
        return (1 + sp.erf(x / sp.sqrt(2))) / 2


def _lambert_on_arrays(x: NDArray[np.float64], branch: NDArray[np.float64] | int = 0) -> NDArray[np.float64]:
    from scipy.special import lambertw

    value = lambertw(x, np.asarray(branch).astype(int), tol=1e-15)
    return np.where(value.imag == 0, value.real, np.nan)


def _entire(name: str, method: str | Callable[..., arb | acb], largest: float | None = None) -> Function:
    return Function(name, largest_constant=largest, domain=no_conditions, uncut=REAL_LINE, arb=method)


def _error_function(name: str) -> Function:
    entire = _entire(name, name, None if name == "erf" else _LARGEST_OSCILLATING)
    return replace(entire, is_prefix=True, latex=rf"\operatorname{{{name}}}", c=name, math=name, scipy=name)


def _bessel(letter: str) -> Function:
    return Function(
        f"bessel{letter}",
        arguments=(2, 2),
        aliases=f"{letter}v",
        largest_constant=_LARGEST_OSCILLATING,
        domain=_right_of_zero if letter in "yk" else None,
        uncut=RIGHT_OF_ZERO,
        arb=f"bessel_{letter}",
        scipy=f"{letter}v",
        scipy_below=_BESSEL_IN_SCIPY,
    )


def _of_an_order(name: str, method: str | None = None, in_mpmath: str | None = None) -> Function:
    """Of an order, which SymPy may expand, and an argument."""
    uncut = RIGHT_OF_ZERO if method else None
    return Function(name, (2, 2), largest_constant=MAX_FUNCTION_ORDER, uncut=uncut, arb=method, mpmath=in_mpmath)


def _real_only(method: str) -> Callable[[arb | acb], arb]:
    return lambda x: getattr(x.real, method)() if x.imag.is_zero() else arb.nan()


_GAMMA_FAMILY = (
    Function(
        "gamma",
        aliases="Γ",
        domain=_off_the_poles,
        uncut=REAL_LINE,
        arb="gamma",
        c="tgamma",
        math="gamma",
        scipy="gamma",
    ),
    Function(
        "loggamma",
        aliases="lgamma gammaln",
        domain=_right_of_zero,
        uncut=RIGHT_OF_ZERO,
        arb="lgamma",
        math=lambda x: math.lgamma(x) if x > 0 else math.nan,
        scipy="loggamma",
    ),
    Function("factorial", domain=lambda x: _off_the_poles(x + 1), definition=lambda x: sp.gamma(x + 1)),
    Function(
        "factorial2",
        definition=lambda x: 2 ** (x / 2) * (sp.pi / 2) ** ((sp.cos(sp.pi * x) - 1) / 4) * sp.gamma(x / 2 + 1),
    ),
    Function(
        "beta", (2, 2), domain=_off_the_poles, definition=lambda a, b: sp.gamma(a) * sp.gamma(b) * _over_gamma(a + b)
    ),
    Function("binomial", (2, 2), aliases="comb", definition=_binomial),
    Function("catalan", None, definition=lambda n: sp.gamma(2 * n + 1) * _over_gamma(n + 1) * _over_gamma(n + 2)),
    Function("RisingFactorial", None, definition=_rising),
    Function("FallingFactorial", None, definition=lambda x, k: _rising(x - k + 1, k)),
)

FUNCTIONS = (
    *(replace(function, largest_constant=_LARGEST_FACTORIAL) for function in _GAMMA_FAMILY),
    replace(_derivatives("rgamma_derivative", "rgamma"), domain=no_conditions, in_floats=_rgamma_in_floats),
    replace(_of_an_order("polygamma"), domain=lambda n, x: _off_the_poles(x), arb=_polygamma),
    *(Function(name, largest_constant=MAX_FUNCTION_ORDER, domain=_off_the_poles) for name in ("digamma", "trigamma")),
    Function(
        "harmonic",
        (1, 2),
        largest_constant=MAX_FUNCTION_ORDER,
        definition=lambda x, *order: sp.zeta(*order) - sp.zeta(*order, x + 1) if order else None,
        derivative=lambda x: sp.polygamma(1, x + 1),
        arb=lambda x: x if x == 0 else (x + 1).digamma() + arb.const_euler(),
    ),
    _of_an_order("lowergamma", "gamma_lower"),
    _of_an_order("uppergamma", "gamma_upper"),
    replace(_error_function("erf"), rises_on=REAL_LINE, bounds=(-1.0, 1.0), keeps_sign=True),
    replace(_error_function("erfc"), bounds=(0.0, 2.0)),
    replace(_entire("erfi", "erfi", _LARGEST_OSCILLATING), keeps_sign=True, scipy="erfi"),
    Function("erfinv", domain=strictly_within_one, arb=_real_only("erfinv"), scipy="erfinv"),
    Function("erfcinv", domain=lambda x: [positive(x), positive(2 - x)], arb=_real_only("erfcinv"), scipy="erfcinv"),
    _entire("fresnels", "fresnel_s", _LARGEST_OSCILLATING),
    _entire("fresnelc", "fresnel_c", _LARGEST_OSCILLATING),
    Function(
        "Ei",
        largest_constant=LARGEST_EXPONENT,
        domain=lambda x: [not_zero(x)],
        uncut=RIGHT_OF_ZERO,
        arb="ei",
        scipy="expi",
    ),
    _of_an_order("expint", "expint"),
    Function("li", domain=lambda x: [not_negative(x), not_zero(x - 1)], uncut=(1.0, math.inf), arb="li"),
    replace(_entire("Si", "si"), derivative=sp.sinc),
    Function("Ci", domain=_right_of_zero, uncut=RIGHT_OF_ZERO, arb="ci"),
    replace(_entire("Shi", "shi", LARGEST_EXPONENT), derivative=lambda x: applied("sinhc_derivative", 0, x)),
    Function("Chi", largest_constant=LARGEST_EXPONENT, domain=_right_of_zero, uncut=RIGHT_OF_ZERO, arb="chi"),
    *map(_bessel, "jyik"),
    _spherical("jn", _spherical_j),
    _spherical("yn", _spherical_y),
    Function(
        "normcdf",
        None,
        domain=no_conditions,
        rises_on=REAL_LINE,
        bounds=(0.0, 1.0),
        definition=lambda x: sp.erfc(-x / sp.sqrt(2), evaluate=False) / 2,
    ),
    Function("betainc", (4, 4), definition=lambda a, b, *ends: _beta_between(a, b, *ends) * sp.beta(a, b)),
    Function("betainc_regularized", (4, 4), definition=_beta_between),
    Function(
        "beta_share",
        None,
        uncut=(0.0, 1.0),
        derivative=lambda a, b, x: x ** (a - 1) * (1 - x) ** (b - 1) / sp.beta(a, b),
        arb=lambda a, b, x: x.beta_lower(a, b, regularized=1),
        scipy="betainc",
    ),
    Function("pfq", None, uncut=_LEFT_OF_ONE, derivative=_hypergeometric_slope, arb=_hypergeometric),
    Function("hyper", None, uncut=_LEFT_OF_ONE),
    Function("erf2", None, definition=lambda a, b: sp.erf(b) - sp.erf(a)),
    Function("Li", None, definition=lambda x: sp.li(x) - sp.li(2)),
    *(
        Function(name, None, mpmath=in_mpmath)
        for name, in_mpmath in (
            ("assoc_laguerre", "laguerre"),
            ("gegenbauer", "gegenbauer"),
            ("assoc_legendre", "legenp"),
        )
    ),
    *(Function(name, None, mpmath=name) for name in ("hankel1", "hankel2", "jacobi")),
    _entire("airyai", "airy_ai", _LARGEST_OSCILLATING),
    _entire("airybi", "airy_bi", _LARGEST_OSCILLATING),
    _entire("airyaiprime", lambda x: x.airy_ai(derivative=1), _LARGEST_OSCILLATING),
    _entire("airybiprime", lambda x: x.airy_bi(derivative=1), _LARGEST_OSCILLATING),
    Function(
        "LambertW",
        (1, 2),
        aliases="productlog",
        domain=lambda x, branch=0: [not_negative(x + 1 / sp.E), *[positive(-x)] * (branch != 0)],
        kinks=lambda x, branch=0: [x + 1 / sp.E],
        definition=lambda x, *branch: sp.LambertW(x) if branch == (0,) else None,
        derivative=lambda x, *branch: None if branch else sp.exp(-sp.LambertW(x)) / (1 + sp.LambertW(x)),
        arb=lambda x, *branch: acb(x).lambertw(*map(_whole, branch)),
        numpy=_lambert_on_arrays,
    ),
    Function(
        "zeta",
        (1, 2),
        aliases="ζ",
        largest_constant=MAX_FUNCTION_ORDER,
        derivative=lambda s, *shift: None if shift else applied("zeta_derivative", 1, s),
        arb=lambda s, *shift: s.zeta(*shift),
    ),
    _derivatives("zeta_derivative", "zeta"),
    replace(
        _of_an_order("polylog", "polylog"), uncut=_LEFT_OF_ONE, derivative=lambda s, x: applied("lerch", s - 1, 1, x)
    ),
    Function(
        "lerch",
        None,
        uncut=_LEFT_OF_ONE,
        derivative=lambda s, a, x: applied("lerch", s - 1, a + 1, x) - a * applied("lerch", s, a + 1, x),
        arb=_lerch,
    ),
    Function(
        "hypergeometric_2f1",
        None,
        uncut=_LEFT_OF_ONE,
        derivative=lambda a, b, c, x: a * b / c * _gauss(a + 1, b + 1, c + 1, x),
        # On the cut there is no real value, and Arb takes long to find that out.
        arb=lambda a, b, c, x: arb.nan() if isinstance(x, arb) and x > 1 else x.hypgeom_2f1(a, b, c),
    ),
    Function(
        "elliptic_k",
        largest_constant=_LARGEST_OSCILLATING,
        domain=lambda m: [positive(1 - m)],
        uncut=_LEFT_OF_ONE,
        derivative=lambda m: sp.pi / 8 * _gauss(3 * sp.S.Half, 3 * sp.S.Half, 2, m),
        mpmath="ellipk",
    ),
    Function(
        "elliptic_e",
        (1, 2),
        largest_constant=_LARGEST_OSCILLATING,
        derivative=lambda m, *rest: None if rest else -sp.pi / 8 * _gauss(sp.S.Half, 3 * sp.S.Half, 2, m),
        mpmath="ellipe",
    ),
    Function("elliptic_f", (2, 2), largest_constant=_LARGEST_OSCILLATING, mpmath="ellipf"),
    # Under another name its derivatives are differences. SymPy's rules divide by m − n, and cancel near m = n.
    Function("elliptic_pi", None, definition=lambda *arguments: applied("elliptic_third_kind", *arguments)),
    Function("elliptic_third_kind", None, arb=_elliptic_pi),
    _of_an_order("legendre", in_mpmath="legendre"),
    _of_an_order("hermite", in_mpmath="hermite"),
    _of_an_order("chebyshevt", in_mpmath="chebyt"),
    _of_an_order("chebyshevu", in_mpmath="chebyu"),
    replace(_of_an_order("laguerre"), definition=lambda n, x: applied("pfq", 1, -n, 1, x)),
)
