"""What the primal and the dual method share: a basis's solution, its tableau, and the exchange."""

import math

import numpy as np

from polymodel._numerics.jit import subroutine
from polymodel_backends.simplex.bitset import insert
from polymodel_backends.simplex.factor import TOUCHED, Factor, btran, ftran
from polymodel_backends.simplex.sparse import Sparse, Vector, add_line, clear, flag, inlined, signed
from polymodel_backends.simplex.state import (
    AT_LOWER,
    AT_UPPER,
    AT_ZERO,
    BASIC,
    ITERATIONS,
    PRIMAL_TOLERANCE,
    SECONDS_PER_WORK,
    Engine,
    Iterate,
)

# Pricing looks at so many candidates, and as many more as the last iteration's vectors had entries.
PRICED = 200
# A solve pauses after this work, or on a vast program after enough to be worth loading it.
_SLICE, _SLICE_PER_ENTRY = int(0.03 / SECONDS_PER_WORK), 40
_PIVOT_AGREEMENT = 1e-7
_RELATIVE_TOLERANCE = 1e-12  # a large value's rounding is no violation


@inlined
def violation(x: float, lower: float, upper: float) -> float:
    """How far a value is outside its bounds, or zero if that is within tolerance."""
    excess = max(lower - x, x - upper)
    return excess if excess > PRIMAL_TOLERANCE + _RELATIVE_TOLERANCE * abs(x) else 0.0


@subroutine
def move_basics(iterate: Iterate, column: Vector, step: float) -> None:
    for k in range(column.size[0]):
        j = column.place[k]
        x = iterate.x[j] - step * column.value[j]
        iterate.x[j] = x
        if max(iterate.lower[j] - x, x - iterate.upper[j]) > PRIMAL_TOLERANCE:
            insert(iterate.suspects, signed(j))


@subroutine
def compute_point(iterate: Iterate, columns: Sparse, factor: Factor, vector: Vector, size: int) -> bool:
    """Puts each nonbasic variable at a bound that it has, and solves for the rest. True if feasible."""
    status, lower, upper, x = iterate.status, iterate.lower, iterate.upper, iterate.x
    clear(vector)
    for word in range(len(iterate.suspects)):
        iterate.suspects[word] = 0
    for j in range(size):
        x[j] = 0.0
        if status[j] == BASIC:
            continue
        if upper[j] < math.inf and (status[j] == AT_UPPER or lower[j] == -math.inf):
            status[j], x[j] = AT_UPPER, upper[j]
        elif lower[j] > -math.inf:
            status[j], x[j] = AT_LOWER, lower[j]
        else:
            status[j] = AT_ZERO
        if x[j] != 0:
            add_line(vector, columns, j, -x[j])
    ftran(factor, vector, flag(False))
    feasible = True
    for j in range(size):
        x[j] += vector.value[j]
        if violation(x[j], lower[j], upper[j]) > 0:
            insert(iterate.suspects, j)
            feasible = False
    factor.sizes[TOUCHED] += 3 * size
    return feasible


@subroutine
def compute_reduced(iterate: Iterate, rows: Sparse, factor: Factor, vector: Vector, size: int) -> None:
    """Also leaves the multipliers in `vector`."""
    reduced = iterate.reduced
    clear(vector)
    for j in range(size):
        reduced[j] = iterate.cost[j]
        if reduced[j] != 0 and iterate.status[j] == BASIC:
            vector.value[j], vector.place[vector.size[0]] = reduced[j], j
            vector.size[0] += 1
    btran(factor, vector, flag(False))
    for k in range(vector.size[0]):
        row = signed(vector.place[k])
        for e in range(rows.start[row], rows.start[row + 1]):
            reduced[rows.place[e]] -= vector.value[row] * rows.value[e]
    factor.sizes[TOUCHED] += size + 4 * vector.size[0]


@subroutine
def tableau_row(factor: Factor, rows: Sparse, variable: int, inverse: Vector, row: Vector) -> float:
    """A basic variable's rows of the basis inverse and of the tableau. Returns the first's squared length."""
    clear(inverse)
    clear(row)
    inverse.value[variable], inverse.place[0], inverse.size[0] = 1.0, variable, 1
    btran(factor, inverse, flag(True))
    length = 0.0
    for k in range(inverse.size[0]):
        i = signed(inverse.place[k])
        add_line(row, rows, i, inverse.value[i])
        length += inverse.value[i] * inverse.value[i]
    factor.sizes[TOUCHED] += 4 * (inverse.size[0] + row.size[0])
    return length


@inlined
def must_pause(engine: Engine, size: int, last_iteration: int) -> bool:
    longest = max(_SLICE, _SLICE_PER_ENTRY * (signed(engine.scaled.columns.start[size]) + size))
    return engine.counts[ITERATIONS] >= last_iteration or engine.factor.sizes[TOUCHED] > longest


@subroutine
def pivots_agree(by_row: float, by_column: float) -> bool:
    return abs(by_row - by_column) <= _PIVOT_AGREEMENT * abs(by_column)


@subroutine
def move_reduced(reduced: np.ndarray, row: Vector, leaving: int, entering: int) -> None:
    step = reduced[entering] / row.value[entering]
    for k in range(row.size[0]):
        reduced[row.place[k]] -= step * row.value[row.place[k]]
    reduced[leaving], reduced[entering] = -step, 0.0


@subroutine
def gain(status: int, reduced: float) -> float:
    """How fast the objective falls as a variable leaves its bound."""
    return abs(reduced) if status == AT_ZERO else -status * reduced
