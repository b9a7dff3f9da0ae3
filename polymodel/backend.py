"""Everything that the author of a backend needs."""

from polymodel._compiler.compiled import CompiledProblem, Constraint
from polymodel._compiler.polynomial import Composites, Polynomial, Products, Support
from polymodel._solve.registry import Backend
from polymodel._solve.result import StopReason
from polymodel._solve.run import Run

__all__ = [
    "Backend",
    "CompiledProblem",
    "Composites",
    "Constraint",
    "Polynomial",
    "Products",
    "Run",
    "StopReason",
    "Support",
]
