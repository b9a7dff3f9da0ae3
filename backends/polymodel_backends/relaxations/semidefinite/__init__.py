"""Branch and bound for dense quadratic programs, with an SDP and all RLT products at each node."""

from polymodel_backends.relaxations.semidefinite.prover import SemidefiniteProver

__all__ = ["SemidefiniteProver"]
