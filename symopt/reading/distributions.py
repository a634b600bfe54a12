"""The common distributions' functions, under the names that SciPy, MATLAB and R give them."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from symopt.algebra.functions.record import Rule
from symopt.algebra.functions.special import normcdf


class Family(NamedTuple):
    """Each formula takes the point and then the shape parameters, and holds on the family's support."""

    shapes: int
    cdf: Rule
    density: Rule
    sf: Rule | None = None
    """1 − cdf, where it has a form that does not cancel."""
    ppf: Rule | None = None
    is_discrete: bool = False


def _beta_cdf(x: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return sp.betainc_regularized(a, b, 0, x)


def _student(x: sp.Expr, n: sp.Expr) -> sp.Expr:
    return (1 + x**2 / n) ** (-(n + 1) / 2) / (sp.sqrt(n) * sp.beta(sp.S.Half, n / 2))


def _incomplete(kind: type[sp.Function], a: sp.Expr, x: sp.Expr) -> sp.Expr:
    # SymPy would write it out for a whole order, as terms that cancel.
    return kind(a, x, evaluate=False) / sp.gamma(a)


def _gamma_density(x: sp.Expr, a: sp.Expr) -> sp.Expr:
    return x ** (a - 1) * sp.exp(-x) / sp.gamma(a)


def _normal_density(x: sp.Expr) -> sp.Expr:
    return sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi)


FAMILIES = {
    "norm": Family(0, normcdf, _normal_density, lambda x: normcdf(-x), lambda p: -sp.sqrt(2) * sp.erfcinv(2 * p)),
    "lognorm": Family(1, lambda x, s: normcdf(sp.log(x) / s), lambda x, s: _normal_density(sp.log(x) / s) / (s * x)),
    "expon": Family(0, lambda x: 1 - sp.exp(-x), lambda x: sp.exp(-x), ppf=lambda p: -sp.log(1 - p)),
    "weibull_min": Family(1, lambda x, c: 1 - sp.exp(-(x**c)), lambda x, c: c * x ** (c - 1) * sp.exp(-(x**c))),
    "logistic": Family(
        0, lambda x: 1 / (1 + sp.exp(-x)), lambda x: sp.sech(x / 2) ** 2 / 4, ppf=lambda p: sp.log(p / (1 - p))
    ),
    "cauchy": Family(0, lambda x: sp.S.Half + sp.atan(x) / sp.pi, lambda x: 1 / (sp.pi * (1 + x**2))),
    "gamma": Family(
        1, lambda x, a: _incomplete(sp.lowergamma, a, x), _gamma_density, lambda x, a: _incomplete(sp.uppergamma, a, x)
    ),
    "chi2": Family(
        1,
        lambda x, n: _incomplete(sp.lowergamma, n / 2, x / 2),
        lambda x, n: _gamma_density(x / 2, n / 2) / 2,
        lambda x, n: _incomplete(sp.uppergamma, n / 2, x / 2),
    ),
    "beta": Family(2, _beta_cdf, lambda x, a, b: x ** (a - 1) * (1 - x) ** (b - 1) / sp.beta(a, b)),
    "t": Family(
        1,
        lambda x, n: _beta_cdf((1 + x / sp.sqrt(n + x**2)) / 2, n / 2, n / 2),
        _student,
        lambda x, n: _beta_cdf((1 - x / sp.sqrt(n + x**2)) / 2, n / 2, n / 2),
    ),
    "f": Family(
        2,
        lambda x, m, n: _beta_cdf(m * x / (m * x + n), m / 2, n / 2),
        lambda x, m, n: (
            (m / n) ** (m / 2) * x ** (m / 2 - 1) * (1 + m * x / n) ** (-(m + n) / 2) / sp.beta(m / 2, n / 2)
        ),
        lambda x, m, n: _beta_cdf(n / (m * x + n), n / 2, m / 2),
    ),
    "poisson": Family(
        1,
        lambda k, mean: _incomplete(sp.uppergamma, sp.floor(k) + 1, mean),
        lambda k, mean: mean**k * sp.exp(-mean) / sp.gamma(k + 1),
        is_discrete=True,
    ),
    "binom": Family(
        2,
        lambda k, n, p: _beta_cdf(1 - p, n - sp.floor(k), sp.floor(k) + 1),
        lambda k, n, p: sp.binomial(n, k) * p**k * (1 - p) ** (n - k),
        is_discrete=True,
    ),
}

ALIASES = {
    **dict.fromkeys(("normcdf", "pnorm", "ndtr", "normal_cdf", "norm_cdf"), "norm.cdf"),
    **dict.fromkeys(("normpdf", "dnorm", "normal_pdf", "norm_pdf"), "norm.pdf"),
    **dict.fromkeys(("norminv", "qnorm", "ndtri", "probit"), "norm.ppf"),
}
_IN_MATLAB = {"chi2": "chi2", "t": "t", "f": "f", "beta": "beta", "poisson": "poiss", "binom": "bino"}
"""Those whose arguments there are SciPy's shape parameters."""


def _placed(name: str, formula: Rule, shapes: int) -> Rule:
    """With SciPy's `loc` and `scale` after the shape parameters."""

    def build(x: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        loc, scale = (*rest[shapes:], *(sp.S.Zero, sp.S.One)[len(rest) - shapes :])
        if name == "ppf":
            return loc + scale * formula(x, *rest[:shapes])
        return formula((x - loc) / scale, *rest[:shapes]) / (scale if name == "pdf" else 1)

    return build


def functions() -> Iterator[tuple[str, Rule, int, int]]:
    """Each name with its formula, and the fewest and the most arguments."""
    for family_name, family in FAMILIES.items():
        count, cdf = family.shapes + 1, family.cdf
        density = "pmf" if family.is_discrete else "pdf"
        complement = family.sf or (lambda *given, cdf=cdf: 1 - cdf(*given))
        for name, formula in {"cdf": cdf, density: family.density, "sf": complement, "ppf": family.ppf}.items():
            if formula is not None:
                most = count if family.is_discrete else count + 2
                yield f"{family_name}.{name}", _placed(name, formula, family.shapes), count, most
        if prefix := _IN_MATLAB.get(family_name):
            yield from ((f"{prefix}cdf", cdf, count, count), (f"{prefix}pdf", family.density, count, count))
    yield "gamcdf", lambda x, a, scale=1: FAMILIES["gamma"].cdf(x / scale, a), 2, 3
    yield "gampdf", lambda x, a, scale=1: _gamma_density(x / scale, a) / scale, 2, 3
    yield "expcdf", lambda x, mean=1: 1 - sp.exp(-x / mean), 1, 2
    yield "logncdf", lambda x, mu=0, sigma=1: normcdf((sp.log(x) - mu) / sigma), 1, 3
    yield "wblcdf", lambda x, scale=1, shape=1: 1 - sp.exp(-((x / scale) ** shape)), 1, 3
