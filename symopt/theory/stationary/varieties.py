"""The real solutions of a polynomial system with rational coefficients: points, curves and surfaces."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from flint import fmpq

from symopt.algebra.polynomials import Polynomial, in_one_generator, used_generators
from symopt.algebra.real_roots import root_balls
from symopt.arithmetic import balls
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.groebner import GroebnerRing
from symopt.theory.stationary.place import Place, Point

_COST_OF_A_CASE = 4000
_MOST_SLICES = 24
_MOST_SAMPLES = 6
_SLICES = tuple(fmpq(*pair) for pair in ((0, 1), (1, 1), (1, 2), (-1, 1), (2, 1), (-1, 3), (3, 1), (-5, 2), (1, 10)))


@dataclass(frozen=True)
class Family:
    """The real solutions of some equations, among which are infinitely many: `samples` are regular ones."""

    equations: tuple[sp.Expr, ...]
    dimension: int
    samples: tuple[Point, ...]


@dataclass
class Solutions:
    points: list[Point] = field(default_factory=list)
    families: list[Family] = field(default_factory=list)
    is_complete: bool = True
    is_periodic: bool = False
    """Whether there are further solutions outside the box, which had to be left out."""


def real_variety(ring: GroebnerRing, equations: Sequence[Sequence[Polynomial]], box: Box | None) -> Solutions:
    """Each equation is given by its factors. `box` is where samples are wanted."""
    cases = _Cases(ring, box)
    cases.split([], list(equations))
    # A set inside another adds nothing.
    kept = sorted(cases.families, key=lambda pair: -pair[0].dimension)
    kept = [
        (family, basis)
        for position, (family, basis) in enumerate(kept)
        if not any(not any(ring.remainder(g, basis) for g in other) for _, other in kept[:position])
    ]
    families = [family for family, _ in kept]
    points = [
        point
        for point in dict.fromkeys(cases.points)
        if not any(all(Place(ring.variables, point).sign(g) == 0 for g in family.equations) for family in families)
    ]
    is_complete = all(
        any(not any(ring.remainder(g, basis) for g in other) for _, other in kept) for basis in cases.undecided
    )
    return Solutions(points, families, is_complete)


class _Cases:
    """Splits a system wherever a polynomial in it factors."""

    def __init__(self, ring: GroebnerRing, box: Box | None) -> None:
        self._ring, self._box = ring, box
        self._seen: set[str] = set()
        self.points: list[Point] = []
        self.families: list[tuple[Family, list[Polynomial]]] = []
        self.undecided: list[list[Polynomial]] = []

    def split(self, basis: list[Polynomial], equations: list[Sequence[Polynomial]]) -> None:
        """Solve the equations, of which one factor each must vanish, together with a basis."""
        ring = self._ring
        ring.budget.spend(_COST_OF_A_CASE)
        if not equations:
            self._settle(basis)
            return
        factors, *others = equations
        remainders = [ring.remainder(factor, basis) for factor in factors]
        if not all(remainders):
            self.split(basis, others)
            return
        for factor in factors:
            extended = ring.basis([*basis, *_real_equivalent(factor)])
            if not any(g.is_constant() for g in extended):
                self.split(extended, others)

    def _settle(self, basis: list[Polynomial]) -> None:
        ring = self._ring
        if str(basis) in self._seen:
            return
        self._seen.add(str(basis))
        for polynomial in basis:
            factors = polynomial.factor()[1]
            if len(factors) > 1 or factors[0][1] > 1 or len(_real_equivalent(polynomial)) > 1:
                self.split(basis, [[factor for factor, _ in factors]])
                return
        free = ring.free_variables(basis)
        if not free:
            self.points += ring.real_points(basis)
        elif samples := tuple(itertools.islice(self._samples(basis, free), _MOST_SAMPLES)):
            equations = tuple(ring.write(g).primitive()[1] for g in basis)
            self.families.append((Family(equations, len(free), samples), basis))
        elif (curve := next((g for g in basis if _is_thin(g)), None)) is not None:
            self.split(basis, [[curve.derivative(index)] for index in used_generators(curve)])
        else:
            self.undecided.append(basis)

    def _samples(self, basis: list[Polynomial], free: list[int]) -> Iterator[Point]:
        """Regular real solutions, found by giving the free variables values."""
        ring = self._ring
        slopes = [ring.write(g.derivative(index)) for g in basis for index in range(len(ring.variables))]
        choices = [self._slices(basis, index) for index in free]
        for attempt in range(min(_MOST_SLICES, max(map(len, choices)) * len(free))):
            rounds, turn = divmod(attempt, max(map(len, choices)))
            values = [options[(turn + rounds * position) % len(options)] for position, options in enumerate(choices)]
            cut = ring.basis([*basis, *(ring.context.gen(i) - value for i, value in zip(free, values, strict=True))])
            if any(g.is_constant() for g in cut) or ring.free_variables(cut):
                continue
            for point in reversed(ring.real_points(cut)):
                jacobian = np.array(
                    [balls.to_float(ball) for ball in Place(ring.variables, point).enclosures(slopes, 256)]
                )
                rank = np.linalg.matrix_rank(jacobian.reshape(len(basis), -1)) if basis else 0
                if rank == len(point) - len(free):
                    yield point

    def _slices(self, basis: list[Polynomial], index: int) -> list[fmpq]:
        values = [
            x
            for g in basis
            if len(used_generators(g)) == 2 and index in used_generators(g)
            for x in _between_turns(g, index)
        ]
        values = [*_SLICES[:3], *values, *_SLICES[3:]]
        if self._box is None:
            return values
        low, high = (fmpq(*float(end).as_integer_ratio()) for end in self._box[index])
        values += [low + (high - low) * fmpq(eighths, 8) for eighths in (4, 2, 6, 1, 7)]
        return sorted(values, key=lambda value: not low <= value <= high)


def _real_equivalent(polynomial: Polynomial) -> list[Polynomial]:
    """A sum of squares of monomials vanishes only if each of them does."""
    terms = list(polynomial.terms())
    if len({c > 0 for _, c in terms}) > 1 or any(power % 2 for powers, _ in terms for power in powers):
        return [polynomial]
    return [polynomial.context().from_dict({tuple(min(power, 1) for power in powers): 1}) for powers, _ in terms]


def _between_turns(curve: Polynomial, index: int) -> list[fmpq]:
    """A value of one variable in each interval over which the number of real points of a plane curve is constant."""
    (other,) = set(used_generators(curve)) - {index}
    with balls.precision(128):
        turns = root_balls(in_one_generator(curve.resultant(curve.derivative(other), other), index))
        gaps = [(a.upper().fmpq(), b.lower().fmpq()) for a, b in itertools.pairwise(turns)]
        outer = [turns[0].lower().fmpq().floor() - 1, turns[-1].upper().fmpq().ceil() + 1] if turns else [0]
    return [*itertools.starmap(_simple_between, gaps), *map(fmpq, outer)]


def _simple_between(low: fmpq, high: fmpq) -> fmpq:
    candidates = (fmpq(((low + high) / 2 * 2**bits).round(), 2**bits) for bits in itertools.count())
    return next(value for value in candidates if low < value < high)


def _is_thin(polynomial: Polynomial) -> bool:
    """Whether an irreducible polynomial in one or two variables never changes sign, so that its zeros are singular."""
    used = used_generators(polynomial)
    if len(used) > 2:
        return False
    sections = [polynomial]
    if len(used) == 2:
        sections = [polynomial.subs({used[0]: value}) for value in _between_turns(polynomial, used[0])]
    with balls.precision(64):
        return not any(root_balls(in_one_generator(section, used[-1])) for section in sections)
