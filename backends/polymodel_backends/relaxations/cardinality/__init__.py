"""Branch and bound for a quadratic whose variables can be switched off: best subsets, portfolios."""

from polymodel_backends.relaxations.cardinality.prover import CardinalityProver

__all__ = ["CardinalityProver"]
