"""The search for multilinear and quadratic problems without constraints."""

from polymodel_backends.anneal.spins.engine import SpinSearch
from polymodel_backends.anneal.spins.extraction import applies

__all__ = ["SpinSearch", "applies"]
