"""Worked derivations: a method's rule, the rule with a problem's expressions put in, and the result.

`tracing` gets all three from a formula's own `update`. Methods with control flow are described in `procedures`.
"""

from symopt.derivations.derivation import Derivation, derive

__all__ = ["Derivation", "derive"]
