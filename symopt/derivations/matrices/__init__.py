"""Objectives in matrix notation, at symbolic sizes."""

from symopt.derivations.matrices.objective import MatrixObjective

__all__ = ["MatrixObjective"]
