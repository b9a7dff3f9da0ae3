"""One solve: load what has changed, alternate the two methods until neither has work, and report."""

import math

import numpy as np

from polymodel._numerics.jit import kernel, subroutine
from polymodel_backends.simplex.basis import compute_point, compute_reduced, gain
from polymodel_backends.simplex.dual import dual_simplex
from polymodel_backends.simplex.elimination import factorise
from polymodel_backends.simplex.factor import ROWS, SLOTS, TOUCHED
from polymodel_backends.simplex.primal import is_worth_a_pivot, primal_simplex
from polymodel_backends.simplex.rows import Rows
from polymodel_backends.simplex.scaling import choose_units, scale_rows
from polymodel_backends.simplex.sparse import Vector, transpose, unsigned
from polymodel_backends.simplex.state import (
    BASIC,
    CUTOFF,
    DUAL_TOLERANCE,
    FACTORISATIONS,
    FAILED,
    INFEASIBLE,
    ITERATIONS,
    LIMIT,
    LONG_FROM,
    LP,
    MATRICES,
    OPTIMAL,
    STALE,
    UNBOUNDED,
    WORK,
    Engine,
    Iterate,
    Scaled,
)

_MAX_SETBACKS = 30  # times that a method may end, or lose accuracy at once, without ending the solve
_STRICT_SETBACKS = 4  # after these, faint reduced costs are put down to rounding
_TRUSTED_UPDATES = 30  # after more, a ray is checked with fresh factors
_SHORT = 300  # a solve of more iterations is long, and so is the first


@subroutine
def _load_matrix(
    rows: Rows, scaled: Scaled, iterate: Iterate, counts: np.ndarray, n: int, old_m: int
) -> bool:
    """Whether it has changed. The columns' units are chosen anew ever more rarely."""
    m = rows.count[0]
    if not scale_rows(rows, scaled, n) and m == old_m:
        return False
    counts[MATRICES] += 1
    if counts[MATRICES] & (counts[MATRICES] - 1) == 0:
        choose_units(rows, scaled.unit, iterate.lower, iterate.upper, n)
        scale_rows(rows, scaled, n)
    transpose(scaled.rows, m, scaled.columns, n + m)
    return True


@subroutine
def _load_bounds(
    lower: np.ndarray, upper: np.ndarray, rows: Rows, unit: np.ndarray, iterate: Iterate
) -> bool:
    """False if two of them cross."""
    n, ordered = len(lower), True
    for j in range(n + rows.count[0]):
        low, high = (lower[j], upper[j]) if j < n else (rows.lower[j - n], rows.upper[j - n])
        iterate.lower[j], iterate.upper[j] = low / unit[j], high / unit[j]
        ordered &= low <= high
    return ordered


@subroutine
def _cost_unit(cost: np.ndarray, unit: np.ndarray) -> float:
    largest = 0.0
    for j in range(len(cost)):
        largest = max(largest, abs(cost[j]) * unit[j])
    return largest if largest > 1e-300 else 1.0


@subroutine
def _load_costs(cost: np.ndarray, unit: np.ndarray, largest: float, scaled: np.ndarray, size: int) -> None:
    for j in range(len(cost)):
        scaled[j] = cost[j] * unit[j] / largest
    for j in range(len(cost), size):
        scaled[unsigned(j)] = 0.0


@subroutine
def _value(cost: np.ndarray, unit: np.ndarray, scaled_x: np.ndarray) -> float:
    value = 0.0
    for j in range(len(cost)):
        value += cost[j] * unit[j] * scaled_x[j]
    return value


@subroutine
def _same_basis(status: np.ndarray, variable_slot: np.ndarray, size: int) -> bool:
    same = True
    for j in range(size):
        same &= (status[j] == BASIC) == (variable_slot[j] >= 0)
    return same


@subroutine
def _objectives(iterate: Iterate, size: int, strict: bool) -> tuple[float, float, int]:
    """The point's value, the lower bound that the reduced costs suggest, and how many would lower it."""
    value, loss, improving = 0.0, 0.0, 0
    for j in range(size):
        value += iterate.cost[j] * iterate.x[j]
        rate, span = gain(iterate.status[j], iterate.reduced[j]), iterate.upper[j] - iterate.lower[j]
        if rate > (DUAL_TOLERANCE if span == math.inf else 0.0):
            loss += rate * span
            improving += is_worth_a_pivot(rate, span) and (strict or rate > DUAL_TOLERANCE)
    return value, value - loss, improving


@subroutine
def _write_multipliers(
    found: Vector, unit: np.ndarray, factor: float, dual: np.ndarray, n: int, m: int
) -> None:
    for row in range(m):
        dual[row] = found.value[row] * factor / unit[n + row]


@subroutine
def _write_point(scaled_x: np.ndarray, unit: np.ndarray, rows: Rows, x: np.ndarray, n: int) -> None:
    for j in range(n + rows.count[0]):
        x[j] = scaled_x[j] * unit[j]
        if j >= n and rows.lower[j - n] == -math.inf and rows.upper[j - n] == math.inf:  # was left empty
            for k in range(rows.start[j - n], rows.start[j - n + 1]):
                x[j] += rows.value[k] * x[rows.column[k]]


@subroutine
def _iterate(
    engine: Engine, cost: np.ndarray, m: int, cutoff: float, last: int, paused: bool
) -> tuple[int, float, float]:
    """The outcome, the objective, and its unit. Leaves the multipliers or the ray in `pivot.inverse`."""
    scaled, iterate, factor, pivot, counts = engine
    n = len(cost)
    size, outcome, setbacks, watched, unit = n + m, OPTIMAL, 0, cutoff, _cost_unit(cost, scaled.unit)
    fresh = factor.sizes[ROWS] == m and _same_basis(iterate.status, factor.variable_slot, size)
    # With new shifts after each pause, a degenerate program would begin its search again and again.
    shifted = paused and fresh
    if counts[ITERATIONS] and not shifted:
        counts[LONG_FROM] = counts[ITERATIONS] + _SHORT
    while True:
        if not fresh:
            factorise(factor, scaled, iterate, pivot.column, pivot.candidates, n, m)
            counts[FACTORISATIONS] += 1
        feasible = compute_point(iterate, scaled.columns, factor, pivot.spare, size)
        shifted = shifted and not feasible
        if not shifted:
            _load_costs(cost, scaled.unit, unit, iterate.cost, size)
        compute_reduced(iterate, scaled.rows, factor, pivot.inverse, size)
        bound = -math.inf
        if not shifted:
            value, bound, improving = _objectives(iterate, size, setbacks < _STRICT_SETBACKS)
            if not abs(value) < math.inf:
                return FAILED, -math.inf, unit
            if feasible and not improving:
                return OPTIMAL, value * unit, unit
            if bound * unit >= cutoff and cutoff < math.inf:
                return CUTOFF, bound * unit, unit
            if setbacks > _MAX_SETBACKS:
                return FAILED, value * unit, unit
        if outcome == LIMIT:
            return LIMIT, _value(cost, scaled.unit, iterate.x), unit
        if outcome == CUTOFF:  # it was the shifts' doing
            watched += 2.0 * (watched - bound * unit) if setbacks < 3 else math.inf
        before = counts[ITERATIONS]
        # From the first basis, the primal method takes an iteration for each variable that the dual flips.
        by_primal = feasible and not (before == 0 and setbacks == 0 and bound > -math.inf)
        if by_primal:
            outcome = primal_simplex(engine, size, last)
        else:
            outcome = dual_simplex(engine, size, watched / unit, last, not shifted)
        updates = factor.sizes[SLOTS] - m
        if outcome in (INFEASIBLE, UNBOUNDED):
            if updates <= _TRUSTED_UPDATES:
                return outcome, math.inf if outcome == INFEASIBLE else -math.inf, unit
            outcome = STALE
        fresh = outcome != STALE
        setbacks += fresh or counts[ITERATIONS] <= before + 1
        shifted = outcome in (STALE, LIMIT) and not by_primal and setbacks <= _MAX_SETBACKS


@kernel(_nrt=False)
def solve(lp: LP, cutoff: float, max_iterations: int) -> int:
    """Solves from the basis in `lp.status`, and returns the outcome. That is a hint: see `proven_bound`.

    CUTOFF says that the optimum is at least `cutoff`. LIMIT says that the iterations, or a few dozen
    milliseconds of work, are spent. Another call then goes on.
    """
    engine, rows = lp.engine, lp.rows
    iterate, sizes, unit = engine.iterate, engine.factor.sizes, engine.scaled.unit
    n, m = len(lp.cost), rows.count[0]
    if _load_matrix(rows, engine.scaled, iterate, lp.counts, n, sizes[ROWS]):
        sizes[ROWS] = -1
    if _load_bounds(lp.lower, lp.upper, rows, unit, iterate):
        last = lp.counts[ITERATIONS] + min(max_iterations, 1 << 60)
        outcome, lp.objective[0], factor = _iterate(engine, lp.cost, m, cutoff, last, lp.outcome[0] == LIMIT)
    else:
        outcome, lp.objective[0], factor = INFEASIBLE, math.inf, 0.0
    _write_multipliers(engine.pivot.inverse, unit, factor, lp.dual, n, m)
    _write_point(iterate.x, unit, rows, lp.x, n)
    lp.counts[WORK] += sizes[TOUCHED] + 2 * rows.start[m] + 4 * (n + m)
    sizes[TOUCHED] = 0
    lp.outcome[0] = outcome
    return outcome
