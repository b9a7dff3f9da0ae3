"""Finite bounds for half-open columns, all from one program: the one that maximises their sum."""

import math

import numpy as np

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel_backends.simplex.bound import safe_bound
from polymodel_backends.simplex.driver import solve
from polymodel_backends.simplex.state import ITERATIONS, LIMIT, LP, OPTIMAL, UNBOUNDED

_ON_RAY = 1e-9


def close_columns(lp: LP, max_iterations: int) -> int:
    """Gives a second, proven bound to each column that has one and that the rows confine. Returns how many.

    The new bounds are loose, but keep the safe bound finite. The solution is lost; the basis is not.
    """
    n, last = len(lp.cost), lp.counts[ITERATIONS] + max_iterations
    side = np.isfinite(lp.lower).astype(float) - np.isfinite(lp.upper)
    cost, basis = lp.cost.copy(), lp.status.copy()
    outcome = UNBOUNDED
    while outcome in (UNBOUNDED, LIMIT) and side.any() and lp.counts[ITERATIONS] < last:
        lp.cost[:] = -side / lp.engine.scaled.unit[:n]
        outcome = solve(lp, math.inf, last - lp.counts[ITERATIONS])
        if outcome == UNBOUNDED:
            side[np.abs(lp.engine.pivot.column.value[:n]) > _ON_RAY] = 0.0
    closed = _close(lp, side) if outcome == OPTIMAL else 0
    lp.cost[:], lp.status[:] = cost, basis
    return closed


def _close(lp: LP, side: np.ndarray) -> int:
    """With the cost zero, the multipliers say that the sum of reduced * (x - end) is at most -bound."""
    bound = safe_bound(lp.rows, np.zeros(len(side)), lp.lower, lp.upper, lp.dual, False, lp.reduced, lp.proof)
    rate = side * lp.reduced
    columns = np.flatnonzero(rate > 0)
    with np.errstate(over="ignore"):
        reach = max(-bound, 0.0) / rate[columns] * INFLATE + UNDERFLOW
    rising = side[columns] > 0
    lp.upper[columns[rising]] = np.nextafter(lp.lower[columns[rising]] + reach[rising], math.inf)
    lp.lower[columns[~rising]] = np.nextafter(lp.upper[columns[~rising]] - reach[~rising], -math.inf)
    return int(np.isfinite(reach).sum())
