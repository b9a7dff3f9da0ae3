"""Everything that the author of a backend needs. Names outside `__all__` serve our own, and may change."""

from typing import Any

from polymodel._certify.task import Task  # noqa: F401
from polymodel._compiler.compiled import CompiledProblem, Constraint
from polymodel._compiler.polynomial import Polynomial
from polymodel._compiler.shapes import NO_PRODUCTS, Composites, Products, Support, count_monomials  # noqa: F401
from polymodel._deadline import checkpoint  # noqa: F401
from polymodel._options import check_choice, check_int, check_positive, suggestion  # noqa: F401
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


def pyomo_model(problem: CompiledProblem, local: bool = False) -> tuple[Any, list[Any]]:
    """The continuous relaxation as a Pyomo model with the rows row_0, row_1, ...; and its variables.

    With `local`, 0**x has the slope zero, where local solvers would get NaN, and a value at negative x too.
    """
    from polymodel._frontends.pyomo_export import build

    bounds = zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)
    columns = [(f"x[{v}]", lower, upper, False) for v, (lower, upper) in enumerate(bounds)]
    rows = [(f"row_{i}", equality) for i, equality in enumerate(problem.equality.tolist())]
    return build(problem.tape, columns, rows, maximize=False, local=local)
