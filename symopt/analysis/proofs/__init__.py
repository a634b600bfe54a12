"""Proofs in ball arithmetic: of a run's result, of all the roots in an interval, and of convergence."""

from symopt.analysis.proofs.all_roots import roots
from symopt.analysis.proofs.certificate import Certificate, certify
from symopt.analysis.proofs.contraction import Contraction, banach
from symopt.analysis.proofs.linear import LinearGuarantee, linear_guarantee
from symopt.analysis.proofs.local import Guarantee, guarantee
from symopt.analysis.proofs.root_list import Root, Roots

__all__ = [
    "Certificate",
    "Contraction",
    "Guarantee",
    "LinearGuarantee",
    "Root",
    "Roots",
    "banach",
    "certify",
    "guarantee",
    "linear_guarantee",
    "roots",
]
