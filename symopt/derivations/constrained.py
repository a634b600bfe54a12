"""Derivations under constraints: Newton's method on the KKT system, and the closed forms of the other methods."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import sympy as sp

from symopt.algebra.tidy import neat
from symopt.derivations import formulas, orbit, penalty_paths, sizes
from symopt.derivations.derivation import Derivation
from symopt.derivations.derivation import derive as derive_plain
from symopt.display import Value
from symopt.document import Block, Equation, Paragraph, Relation, Tex
from symopt.errors import SymoptError
from symopt.methods import Method, catalog, symbolic
from symopt.methods.constrained.base import UnderConstraints
from symopt.methods.constrained.penalties import AugmentedLagrangian, Barrier, Penalty
from symopt.methods.constrained.proximal import ProjectedGradient
from symopt.methods.constrained.sqp import LagrangeNewton
from symopt.problems import Objective, Problem, calculus, writing
from symopt.problems.lagrangian import KKTSystem, lagrangian_line, rows_of
from symopt.problems.notation import Notation, entries
from symopt.theory.stationary.given import read_any_point
from symopt.theory.stationary.place import Point

_MOST_ROWS = 8


def derive(
    problem: Problem, method: str | Method, x0: object, steps: int | None, given: dict[str, object], **display: Any
) -> Derivation:
    """The derivation of any method on any problem."""
    found = catalog.method_for(problem, method, given)
    if isinstance(found, LagrangeNewton):
        system = _system(problem)
        start = None if x0 is None else _with_multipliers(system, x0, found)
        return derive_plain(system, "newton", start, steps, {"step": found.step}, **display)
    kind = ConstrainedDerivation if isinstance(found, UnderConstraints) else Derivation
    return derive_plain(problem, method, x0, steps, given, kind=kind, **display)


def update_map(problem: Problem, method: str | Method, given: dict[str, object]) -> Value:
    found = catalog.method_for(problem, method, given)
    if isinstance(found, LagrangeNewton):
        return _system(problem).newton_map(found.step)
    if (
        isinstance(found, UnderConstraints)
        and (following := ConstrainedDerivation(problem, found, [], 0).map) is not None
    ):
        return following
    return symbolic.update_map(problem, method, given)


def _system(problem: Problem) -> KKTSystem:
    assert isinstance(problem, Objective)
    system: KKTSystem = problem.cached("_kkt_system", lambda: KKTSystem.of_objective(problem))
    return system


def _with_multipliers(system: KKTSystem, x0: object, method: LagrangeNewton) -> Point:
    """A start that lacks the multipliers gets those given as the option, or else those that make ∇L shortest."""
    origin, size = system.origin, len(system.origin.variables)
    with contextlib.suppress(SymoptError):
        if len(whole := read_any_point(x0, system, "start")) == len(system.variables):
            return whole
    if len(point := read_any_point(x0, origin, "start")) != size:
        raise SymoptError(
            f"The start needs a value for each of {', '.join(map(str, system.variables))}, or of the variables."
        )
    if method.multipliers is not None:
        return (*point, *method.multipliers)
    at = dict(zip(origin.variables, point, strict=True))
    jacobian = system.residual_jacobian[size:, :size].xreplace(at)
    gram = jacobian * jacobian.T
    if gram.det() == 0:
        return (*point, *[sp.S.Zero] * gram.rows)
    return (*point, *map(neat, gram.LUsolve(-jacobian * origin.residual.xreplace(at))))


class ConstrainedDerivation(Derivation):
    method: UnderConstraints

    def _follow(self) -> orbit.Orbit:
        """With symbols, the iterates come from the closed form."""
        if not orbit.has_symbols(self.problem, self.method, self.starts) or self._following(0) is None:
            return super()._follow()
        points = [self.starts[0]]
        for k in range(self.steps):
            at = dict(zip(self.problem.variables, points[-1], strict=True))
            point = tuple(entry.xreplace(at) for entry in self._following(k) or ())
            if not point or sizes.extent(sp.Tuple(*point)) > sizes.READABLE:
                break
            points.append(point)
        return orbit.Orbit(points)

    def _following(self, k: int) -> list[sp.Expr] | None:
        """The iterate after step k as a formula in the one before, if the options settle it."""
        method, path = self.method, self._path
        if isinstance(method, ProjectedGradient):
            return method.closed_map(self.problem)
        if path is None or path.beyond or not isinstance(method, Penalty | Barrier):
            return None
        weight = method.rho * method.growth**k if isinstance(method, Penalty) else method.tau * method.shrink**k
        return [entry.xreplace({path.weight: weight}) for entry in path.point]

    @functools.cached_property
    def _path(self) -> penalty_paths.Path | None:
        problem, method = self.problem, self.method
        if not isinstance(method, Penalty | Barrier | AugmentedLagrangian) or not sizes.is_manageable(problem):
            return None
        assert isinstance(problem, Objective)
        return penalty_paths.path_of(problem, method)

    @functools.cached_property
    def map(self) -> Value:
        """The next iterate as a formula. For a penalty or a barrier it is one in the weight, unless that is given."""
        method, path = self.method, self._path
        if path is None:
            following = method.closed_map(self.problem) if sizes.is_manageable(self.problem) else None
        else:
            name = "tau" if isinstance(method, Barrier) else "rho"
            is_given = method.options[name] != method.declared_options()[name].default and not path.beyond
            weight = method.options[name] if is_given else sp.Symbol(path.weight.name)
            following = [entry.xreplace({path.weight: weight}) for entry in path.point]
        return None if following is None else self.problem.shaped(sp.ImmutableMatrix(following))

    def _method(self, write: Notation) -> list[Block]:
        problem, method, blocks = self.problem, self.method, list[Block]()
        assert isinstance(problem, Objective)
        rows = rows_of(problem)
        is_short = sizes.is_manageable(problem) and len(rows) <= _MOST_ROWS
        if is_short and rows and not isinstance(method, ProjectedGradient):
            blocks += [Paragraph("In standard form, the constraints are")]
            blocks += [Equation(row.expression, 0, relation="=" if row.is_equality else "≤") for row in rows]
            if method.uses_lagrangian:
                blocks += [Paragraph("and the Lagrangian is"), lagrangian_line(problem, rows)]
        blocks += formulas.general_rule(method, None, write, self._numbers)
        if self._path is not None:
            blocks += penalty_paths.written(self._path, problem, method)
        elif self.map is not None and sizes.extent(self.map) <= sizes.READABLE:
            blocks += [Paragraph("On this problem a step is"), *_assignments(problem, self.map, "←"), *self._one_step()]
        if self._orbit is not None and self._orbit.run is None:
            steps = enumerate(self._orbit.exact[1:], 1)
            blocks += [Paragraph("This gives")] * (len(self._orbit.exact) > 1)
            blocks += [Equation(write.at_step(k).iterate(), orbit.column(point)) for k, point in steps]
        return blocks

    def _one_step(self) -> list[Block]:
        """If the smooth part is a round bowl, the step of length 1/curvature lands on the minimum from anywhere."""
        problem, method = self.problem, self.method
        if not isinstance(method, ProjectedGradient) or not isinstance(problem, Objective):
            return []
        pieces, x = method.parts(problem)[0], problem.variables
        slopes = calculus.partials(problem.expr if pieces is None else pieces.smooth, x)
        curvature = slopes[0].diff(x[0])
        if not (curvature.is_positive and curvature.is_number):
            return []
        landing = method.with_options(step=1 / curvature).closed_map(problem)
        if landing is None or any(entry.has(*x) for entry in landing):
            return []
        length = Tex(r"\eta = #1", "η = #1", (1 / curvature,))
        signs = [kink.weight for kink in pieces.kinks.values() if not kink.weight.is_nonnegative] if pieces else []
        proviso = [", if ", Tex(r"#1 \ge 0", "#1 ≥ 0", (writing.listed(list(dict.fromkeys(signs))),))] if signs else []
        return [
            Paragraph(
                "With ", length, " the step is the same from every point, and gives the minimum itself", *proviso, ":"
            ),
            *_assignments(problem, sp.ImmutableMatrix(landing), "="),
        ]


def _assignments(problem: Problem, values: Value, relation: Relation) -> list[Block]:
    return [Equation(*pair, relation=relation) for pair in zip(problem.variables, entries(values), strict=True)]
