"""Convex models: one solve of a conic relaxation, and a safe bound from its multipliers."""

from polymodel_backends.relaxations.conic.prover import ConvexProver, applies

__all__ = ["ConvexProver", "applies"]
