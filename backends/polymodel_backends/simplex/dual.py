"""The dual simplex method. Steepest-edge pricing pays only in a long solve, so a short one uses Devex."""

import math

import numpy as np

from polymodel._numerics.jit import subroutine
from polymodel_backends.simplex.basis import (
    PRICED,
    gain,
    move_basics,
    move_reduced,
    must_pause,
    pivots_agree,
    tableau_row,
    violation,
)
from polymodel_backends.simplex.bitset import SHIFT, highest_bit, insert
from polymodel_backends.simplex.factor import ROWS, SLOTS, TOUCHED, ftran, update
from polymodel_backends.simplex.ratio import choose_entering
from polymodel_backends.simplex.sparse import Sparse, Vector, add_line, clear, flag, signed, unsigned
from polymodel_backends.simplex.state import (
    AT_LOWER,
    AT_UPPER,
    AT_ZERO,
    BASIC,
    CUTOFF,
    DUAL_TOLERANCE,
    INFEASIBLE,
    ITERATIONS,
    LIMIT,
    LONG_FROM,
    OPTIMAL,
    STALE,
    Engine,
    Iterate,
    Pivot,
)

_PERTURBATION = 5e-7
_LEAST_FLIP = 2e-5  # a reduced cost that is less wrong may be what an earlier perturbation left
_TINY_PIVOT = 1e-7  # times the length of the inverse's row
_SHUNNED = 1e12  # multiplies the weight of a row that offers only a tiny pivot, so that others go first
_LEAST_WEIGHT = 1e-4
_UNDERRATED = 3.0  # if the chosen variable's weight turns out so many times larger, pricing is done again
_NEARLY = 0.7  # the share of the highest merit that is good enough
_GOLDEN = 0.6180339887498949  # its multiples' fractions serve as random numbers


@subroutine
def _perturb(iterate: Iterate, size: int) -> None:
    """Most costs of a relaxation are zero, and without this most steps would be too."""
    for j in range(size):
        if (
            iterate.status[j] != BASIC
            and iterate.status[j] != AT_ZERO
            and iterate.lower[j] < iterate.upper[j]
        ):
            share = 1.0 + _GOLDEN * j - math.floor(_GOLDEN * j)
            shift = iterate.status[j] * _PERTURBATION * share * (0.1 + abs(iterate.cost[j]))
            iterate.cost[j] += shift
            iterate.reduced[j] += shift


@subroutine
def _flip(iterate: Iterate, columns: Sparse, j: int, change: Vector) -> float:
    """Sends a variable to its other bound, and returns what the objective gains."""
    iterate.status[j] = -iterate.status[j]
    step = iterate.status[j] * (iterate.lower[j] - iterate.upper[j])
    iterate.x[j] = iterate.lower[j] if iterate.status[j] == AT_LOWER else iterate.upper[j]
    add_line(change, columns, j, step)
    return step * iterate.reduced[j]


@subroutine
def _make_dual_feasible(iterate: Iterate, columns: Sparse, change: Vector, size: int) -> float:
    """Flips the variables that have two bounds, and shifts the costs of the rest. Returns the objective."""
    objective = 0.0
    clear(change)
    for j in range(size):
        objective += iterate.cost[j] * iterate.x[j]
        if gain(iterate.status[j], iterate.reduced[j]) <= DUAL_TOLERANCE:
            continue
        if iterate.upper[j] - iterate.lower[j] < math.inf and abs(iterate.reduced[j]) > _LEAST_FLIP:
            objective += _flip(iterate, columns, j, change)
        else:
            objective -= iterate.reduced[j] * iterate.x[j]
            iterate.cost[j] -= iterate.reduced[j]
            iterate.reduced[j] = 0.0
    return objective


@subroutine
def _choose_leaving(iterate: Iterate, pivot: Pivot, word: int, level: float) -> tuple[int, int, float]:
    """The violated variable of the highest merit or -1, and the `word` and `level` for the next call.

    Among very many, it reads on from `word` only until one nearly has the level, which is the highest merit
    when it last read all. Then only those that the last iteration moved can be much better.
    """
    suspects, column, best, most = iterate.suspects, pivot.column, -1, 0.0
    enough = PRICED + column.size[0] + pivot.row.size[0]
    for _ in range(len(suspects)):
        members = suspects[unsigned(word)]
        while members:
            member = members & -members
            members ^= member
            j = unsigned((word << SHIFT) + highest_bit(member))
            excess = violation(iterate.x[j], iterate.lower[j], iterate.upper[j])
            if excess == 0 or iterate.status[j] != BASIC:
                suspects[unsigned(word)] ^= member
                continue
            enough -= 1
            if not excess * excess <= most * iterate.weight[j]:  # a weight may have overflowed
                best, most = signed(j), excess * excess / iterate.weight[j]
        word = word + 1 if word + 1 < len(suspects) else 0
        if enough <= 0 and best >= 0 and most >= _NEARLY * level:
            for k in range(column.size[0]):
                j = unsigned(column.place[k])
                excess = violation(iterate.x[j], iterate.lower[j], iterate.upper[j])
                if iterate.status[j] == BASIC and excess * excess > most * iterate.weight[j]:
                    best, most = signed(j), excess * excess / iterate.weight[j]
            return best, word, level
    return best, word, most


@subroutine
def _raise_weights(weight: np.ndarray, column: Vector, leaving: int, entering: int) -> None:
    """Harris's Devex estimate, which spares the dearest solve of an iteration."""
    reference = weight[leaving] / (column.value[leaving] * column.value[leaving])
    for k in range(column.size[0]):
        j = column.place[k]
        weight[j] = max(weight[j], reference * column.value[j] * column.value[j])
    weight[entering], weight[leaving] = max(reference, _LEAST_WEIGHT), 1.0


@subroutine
def _update_weights(
    weight: np.ndarray, column: Vector, products: Vector, leaving: int, entering: int
) -> None:
    """Forrest and Goldfarb's recurrence, from the products of the inverse's rows with the leaving one."""
    reciprocal, length = 1.0 / column.value[leaving], weight[leaving]
    for k in range(column.size[0]):
        j = column.place[k]
        ratio = column.value[j] * reciprocal
        weight[j] = max(weight[j] + ratio * (ratio * length - 2.0 * products.value[j]), _LEAST_WEIGHT)
    weight[entering], weight[leaving] = max(length * reciprocal * reciprocal, _LEAST_WEIGHT), 1.0


@subroutine
def dual_simplex(engine: Engine, size: int, cutoff: float, last_iteration: int, perturb: bool) -> int:
    """Pivots until the point is feasible. If it cannot be, `pivot.inverse` is left holding a Farkas ray."""
    iterate, factor, columns = engine.iterate, engine.factor, engine.scaled.columns
    inverse, row, column, spare, candidates = engine.pivot
    x, reduced, weight = iterate.x, iterate.reduced, iterate.weight
    objective = _make_dual_feasible(iterate, columns, spare, size)
    if perturb:
        _perturb(iterate, size)
    ftran(factor, spare, flag(False))
    move_basics(iterate, spare, np.float64(1))
    counts, word, level = engine.counts, signed(0), math.inf
    while True:
        if 0 <= counts[LONG_FROM] <= counts[ITERATIONS]:  # a weight that is too large would never be mended
            counts[LONG_FROM] = -1
            for j in range(size):
                weight[j] = 1.0
        leaving, word, level = _choose_leaving(iterate, engine.pivot, word, level)
        if leaving < 0:
            return OPTIMAL
        if must_pause(engine, size, last_iteration):
            return LIMIT
        side = 1.0 if x[leaving] > iterate.upper[leaving] else -1.0
        target = iterate.upper[leaving] if side > 0 else iterate.lower[leaving]
        length = tableau_row(factor, engine.scaled.rows, leaving, inverse, row)
        if counts[LONG_FROM] < 0 and length > _UNDERRATED * weight[leaving]:
            weight[leaving] = length
            continue
        entering, flips = choose_entering(iterate, row, candidates, side, abs(x[leaving] - target))
        if entering < 0:
            for k in range(inverse.size[0]):
                inverse.value[inverse.place[k]] *= side
            return INFEASIBLE
        counts[ITERATIONS] += 1
        if abs(row.value[entering]) < _TINY_PIVOT * math.sqrt(length) and weight[leaving] < _SHUNNED * length:
            weight[leaving] = 2 * _SHUNNED * length
            continue
        weight[leaving] = length
        clear(column)
        add_line(column, columns, entering, np.float64(1))
        ftran(factor, column, flag(True))
        pivot = column.value[leaving]
        accurate = pivots_agree(row.value[entering], pivot)
        if pivot == 0 or not (accurate or factor.sizes[SLOTS] == factor.sizes[ROWS]):
            return STALE
        if flips:
            clear(spare)
            for k in range(flips):
                objective += _flip(iterate, columns, signed(candidates[k]), spare)
            ftran(factor, spare, flag(False))
            move_basics(iterate, spare, np.float64(1))
        if side * reduced[entering] * pivot < 0:  # wrong within tolerance: a shift avoids a step backwards
            iterate.cost[entering] -= reduced[entering]
            reduced[entering] = 0.0
        step = (x[leaving] - target) / pivot
        objective += step * reduced[entering]
        move_basics(iterate, column, step)
        x[leaving], x[entering] = target, x[entering] + step
        insert(iterate.suspects, entering)
        move_reduced(reduced, row, leaving, entering)
        if counts[LONG_FROM] < 0:
            ftran(factor, inverse, flag(False))
            _update_weights(weight, column, inverse, leaving, entering)
        else:
            _raise_weights(weight, column, leaving, entering)
        iterate.status[leaving], iterate.status[entering] = AT_UPPER if side > 0 else AT_LOWER, BASIC
        factor.sizes[TOUCHED] += 2 * column.size[0] + 100
        if not (update(factor, leaving, entering, pivot) and accurate):
            return STALE
        if objective >= cutoff:
            return CUTOFF
