"""Proofs in ball arithmetic: of a run's result, of all the roots in an interval, and of convergence."""

from symopt.theory.proofs.all_roots import roots
from symopt.theory.proofs.certificate import Certificate, certify
from symopt.theory.proofs.contraction import Contraction, banach
from symopt.theory.proofs.linear_convergence import LinearGuarantee, linear_guarantee
from symopt.theory.proofs.newton_convergence import Guarantee, guarantee
from symopt.theory.proofs.root_list import Root, Roots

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
