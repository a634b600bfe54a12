"""What an analysis of a method on one problem has found."""

from __future__ import annotations

from dataclasses import dataclass, field

import sympy as sp

from symopt.display import Value
from symopt.document import Block


@dataclass
class Findings:
    """`Derivation` describes each of these."""

    blocks: list[Block] = field(default_factory=list)
    kth_iterate: Value = None
    iteration_matrix: Value = None
    eigenvalues: list[sp.Expr] | None = None
    rate: sp.Expr | None = None
    best_step: sp.Expr | None = None
    best_momentum: sp.Expr | None = None
