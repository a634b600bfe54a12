"""Worked derivations: a method's rule, the rule with a problem's expressions put in, and the result."""

from symopt.derivations.derivation import Derivation, derive

__all__ = ["Derivation", "derive"]
