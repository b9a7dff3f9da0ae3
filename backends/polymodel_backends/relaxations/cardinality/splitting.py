"""Splits the objective into a sum of squares and a separable part, which is as large as it can be made.

The larger the separable part, the more a variable's perspective gains. Whatever the splitting misses is taken
off that part, so the result lies below the objective in spite of rounding.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem
from polymodel_backends._quadratic.program import Program
from polymodel_backends.relaxations.cardinality.switches import Switches

_SINGULAR = 1e-10  # an eigenvalue of the matrix with a unit diagonal that is within this of zero
_BARRIERS = 1.0, 0.2, 0.04, 0.008, 0.002  # the weights of the barrier, as shares of the mean diagonal found
_NEWTON_STEPS = 8  # at most, for each


class Split(NamedTuple):
    """At each feasible point, with x the continuous variables, the objective is at least

    constant + |factor x|^2 + sum (square x^2 + slope x - slope_error |x| + cost if x is on).

    There, low <= rows x <= high holds for some matrix within `row_errors` of `rows`.
    """

    constant: float
    factor: Floats
    square: Floats
    slope: Floats
    slope_error: Floats
    cost: Floats
    rows: Floats
    row_errors: Floats
    low: Floats
    high: Floats


def split_objective(
    problem: CompiledProblem, program: Program, switches: Switches, slack: Floats
) -> Generator[float, None, Split | None]:
    """Yields work units. None if no bound can come of it."""
    at, switched = 1 + switches.variable, switches.switch >= 0
    matrix, errors = program.objective[np.ix_(at, at)], program.objective_error[np.ix_(at, at)]
    (lines, line_errors), origin = program.linear_parts(switches.rows), program.origin[switches.rows]
    margin = INFLATE * (line_errors[:, 0] + slack[origin]) + 2 * EPS * np.abs(lines[:, 0])
    low = np.where(problem.equality[origin], -lines[:, 0] - margin, -np.inf)
    rows = (
        np.ascontiguousarray(lines[:, at]),
        np.ascontiguousarray(line_errors[:, at]),
        low,
        margin - lines[:, 0],
    )
    slope, slope_error = 2 * program.objective[0, at], 2 * program.objective_error[0, at]

    curved = errors.max(axis=1) > 0
    convex = _convex_block(matrix, curved)
    if len(others := np.flatnonzero(curved & ~convex)):
        box = problem.lower[switches.variable], problem.upper[switches.variable]
        if not (switched[others].all() and np.all(box[0][others] >= 0) and np.isfinite(box).all()):
            return None
        # Each is a factor of its products, and the other factor is at least its least value.
        least = _least_values(matrix[others] * (1 + convex), errors[others] * (1 + convex), box, *rows)
        slope_error[others] += EPS * (np.abs(slope[others]) + np.abs(least))
        slope[others] += least
    block, square = np.ix_(convex, convex), np.zeros(len(at))
    roots, square[convex] = yield from _squares(matrix[block], errors[block], switched[convex])
    factor = np.zeros((len(roots), len(at)))
    factor[:, convex] = roots
    if np.any((square <= 0) & ~np.isfinite(switches.upper - switches.lower)):
        return None

    z = 1 + switches.switch[switched]
    prices, cost = 2 * program.objective[0, z], np.zeros(len(at))
    cost[switched] = np.where(switches.on_at_one[switched], prices, -prices)
    parts = np.append(program.objective[0, 0], prices[~switches.on_at_one[switched]])
    error = program.objective_error[0, 0] + 2 * program.objective_error[0, z].sum()
    constant = parts.sum() - INFLATE * (error + (len(parts) + 2) * EPS * np.abs(parts).sum())
    return Split(float(constant), factor, square, slope, slope_error, cost, *rows)


def _convex_block(matrix: Floats, curved: Bools) -> Bools:
    """All the curved variables if the matrix is semidefinite. Else a greedy choice, least curved first."""
    diagonal = matrix.diagonal()
    if np.all(diagonal[curved] > 0):
        scale = diagonal[curved] ** -0.5
        values = np.linalg.eigvalsh(matrix[np.ix_(curved, curved)] * scale * scale[:, None])
        if values.min(initial=0.0) >= -_SINGULAR:
            return curved
    rest, chosen = matrix.copy(), np.zeros(len(matrix), dtype=bool)
    for j in np.argsort(diagonal).tolist():
        if diagonal[j] > 0 and rest[j, j] > _SINGULAR * diagonal[j]:
            rest -= np.outer(rest[j], rest[j] / rest[j, j])
            chosen[j] = True
    return chosen


def _least_values(
    forms: Floats,
    errors: Floats,
    box: tuple[Floats, Floats],
    rows: Floats,
    row_errors: Floats,
    *sides: Floats,
) -> Floats:
    """A lower bound on each form: on the box, after taking off a multiple of one row, or of none."""
    (lower, upper), (low, high), reach = box, sides, np.maximum(np.abs(box[0]), np.abs(box[1]))

    def bound(multiples: Floats, row: Floats, row_error: Floats, ends: Floats) -> Floats:
        rest = forms - np.outer(multiples, row)
        mass = np.abs(forms) @ reach + np.abs(multiples) * (np.abs(row) @ reach) + np.abs(ends)
        error = errors @ reach + np.abs(multiples) * (row_error @ reach) + (len(row) + 8) * EPS * mass
        error += UNDERFLOW * (1 + reach.max())
        return ends + np.minimum(rest * lower, rest * upper).sum(axis=1) - INFLATE * error

    none, no_row = np.zeros(len(forms)), np.zeros(len(reach))
    least = bound(none, no_row, no_row, none)
    for r in np.flatnonzero(rows.any(axis=1)):
        ratios = forms[:, rows[r] != 0] / rows[r, rows[r] != 0]
        for multiples in ratios.min(axis=1), ratios.max(axis=1):
            ends = multiples * np.where(multiples > 0, low[r], high[r])
            least = np.fmax(least, bound(multiples, rows[r], row_errors[r], ends))
    return least


def _squares(matrix: Floats, errors: Floats, wanted: Bools) -> Generator[float, None, tuple[Floats, Floats]]:
    """L and d with x'Mx >= |Lx|^2 + sum d x^2, for every M within `errors` of this one."""
    scale = np.sqrt(matrix.diagonal())
    unit = matrix / scale / scale[:, None]
    share = yield from _largest_diagonal(unit, wanted)
    values, vectors = np.linalg.eigh(unit - np.diag(share))
    factor = (vectors[:, values > 0] * np.sqrt(values[values > 0])).T * scale
    square = share * scale**2
    sizes = np.abs(matrix) + np.abs(factor).T @ np.abs(factor) + np.diag(square)
    missed = np.abs(matrix - factor.T @ factor - np.diag(square)) + errors + (len(matrix) + 8) * EPS * sizes
    # 2 |x_i x_j| <= x_i^2 s_i / s_j + x_j^2 s_j / s_i
    return factor, square - INFLATE * scale * ((np.maximum(missed, missed.T) + UNDERFLOW) @ (1 / scale))


def _largest_diagonal(matrix: Floats, wanted: Bools) -> Generator[float, None, Floats]:
    """d > 0 with matrix - diag(d) definite and the wanted entries' sum nearly greatest: a barrier method."""
    n = len(matrix)
    if n == 0 or (lowest := np.linalg.eigvalsh(matrix)[0]) <= _SINGULAR:
        return np.zeros(n)
    d = np.full(n, lowest / 2)
    for share in _BARRIERS:
        for _ in range(_NEWTON_STEPS):
            inverse = np.linalg.inv(matrix - np.diag(d))
            gradient = wanted / (share * d.mean()) - inverse.diagonal() + 1 / d
            step = d * np.linalg.solve(inverse**2 * d * d[:, None] + np.eye(n), d * gradient)
            decrement, length = float(gradient @ step), 1.0
            while not _is_inside(matrix, d + 1.2 * length * step):
                if (length := length / 2) < 1e-9:
                    return d
            d = d + length * step
            yield 1e-4 + 2e-10 * n**3
            if decrement < 0.1 * n**0.5:
                break
    return d


def _is_inside(matrix: Floats, d: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix - np.diag(d))
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(d > 0))
