"""The moment problem, stated in CVXPY: minimise f . y with every moment and localising matrix PSD."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from polymodel.backend import StopReason
from polymodel_backends._background import check
from polymodel_backends.lasserre.relaxation import Multipliers, Relaxation
from polymodel_backends.lasserre.repair import gram_factors
from polymodel_backends.lasserre.solvers import Request, solve_conic


class Solution(NamedTuple):
    """What the solver ended with. Either part is None where it gave no finite numbers."""

    status: str  # in the solver's own words
    reason: StopReason
    value: float  # the solver's claim, which is not a bound
    moments: np.ndarray | None
    multipliers: Multipliers | None


def solve_sdp(relaxation: Relaxation, request: Request) -> Solution:
    objective = relaxation.objective.astype(float)
    y = cp.Variable(len(objective) - 1)

    def image(matrix: sparse.csr_array) -> cp.Expression:
        matrix = matrix.astype(float)
        return matrix[:, 1:] @ y + matrix[:, [0]].toarray().ravel()

    # One batched constraint for all the matrices of a shape keeps CVXPY's own time negligible.
    shapes = [(len(group.blocks), group.template.side, group.template.side) for group in relaxation.groups]
    cones = [
        _semidefinite(image(group.matrix), shape)
        for group, shape in zip(relaxation.groups, shapes, strict=True)
    ]
    equations = [image(relaxation.equations.matrix) == 0] if relaxation.equations.blocks else []
    problem = cp.Problem(cp.Minimize((objective[1:] / relaxation.scale) @ y), cones + equations)
    check(request.stop)
    answer = solve_conic(problem, request)

    moments, value = None, np.nan
    if _is_usable(found := answer.primal.get(y.id)):
        moments = np.append(1.0, found)
        value = relaxation.constant + float(objective @ moments)
    duals = [answer.dual.get(constraint.id) for constraint in cones + equations]
    multipliers = None
    if all(map(_is_usable, duals)):
        root = np.sqrt(relaxation.scale)
        factors = [
            root * gram_factors(np.reshape(dual, shape)) for dual, shape in zip(duals, shapes, strict=False)
        ]
        multipliers = Multipliers(factors, -relaxation.scale * np.ravel(duals[-1] if equations else []))
    return Solution(answer.status, answer.reason, value, moments, multipliers)


def _semidefinite(entries: cp.Expression, shape: tuple[int, int, int]) -> cp.Constraint:
    if shape[1] == 1:
        return entries >= 0
    return cp.reshape(entries, shape if shape[0] > 1 else shape[1:], order="C") >> 0


def _is_usable(values: Any) -> bool:
    return values is not None and bool(np.all(np.abs(values) < 1e100))
