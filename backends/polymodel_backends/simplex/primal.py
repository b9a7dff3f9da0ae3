"""The primal simplex method, for a feasible point whose costs have changed or have lost their shifts."""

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
)
from polymodel_backends.simplex.bitset import SHIFT, highest_bit, insert
from polymodel_backends.simplex.factor import ROWS, SLOTS, TOUCHED, ftran, update
from polymodel_backends.simplex.sparse import Vector, add_line, clear, flag, inlined, signed
from polymodel_backends.simplex.state import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    DUAL_TOLERANCE,
    ITERATIONS,
    LIMIT,
    OPTIMAL,
    PRIMAL_TOLERANCE,
    STALE,
    UNBOUNDED,
    Engine,
    Iterate,
)

_LEAST_PIVOT = 1e-9
_FAINTEST = 1e-13  # a smaller reduced cost is rounding
_LEAST_LOSS = 1e-6  # of the scaled objective
_LEAST_MOVE = 1e-3 * PRIMAL_TOLERANCE  # of the leaving variable: every step gains, so that none can cycle


@inlined
def is_worth_a_pivot(rate: float, span: float) -> bool:
    """Along a vast range, a rate within the tolerance still costs the bound dearly."""
    faint = rate > _FAINTEST and _LEAST_LOSS < rate * span < math.inf
    return faint or (rate > DUAL_TOLERANCE and span > 0)


@inlined
def _improves(iterate: Iterate, j: int) -> bool:
    rate = gain(iterate.status[j], iterate.reduced[j])
    return rate > _FAINTEST and is_worth_a_pivot(rate, iterate.upper[j] - iterate.lower[j])


@subroutine
def _choose_improving(iterate: Iterate, word: int, enough: int) -> tuple[int, int]:
    """The best of about `enough` improving variables from this word on, or -1, and the word to go on from."""
    suspects, best, most = iterate.suspects, -1, -1.0
    for _ in range(len(suspects)):
        members = suspects[word]
        while members:
            member = members & -members
            members ^= member
            j = (word << SHIFT) + highest_bit(member)
            if not _improves(iterate, j):
                suspects[word] ^= member
                continue
            enough -= 1
            if not iterate.reduced[j] * iterate.reduced[j] <= most * iterate.weight[j]:
                best, most = j, iterate.reduced[j] * iterate.reduced[j] / iterate.weight[j]
        word = word + 1 if word + 1 < len(suspects) else 0
        if enough <= 0 and best >= 0:
            break
    return best, word


@subroutine
def _choose_blocking(iterate: Iterate, column: Vector, direction: float, reach: float) -> tuple[int, float]:
    """Harris's ratio test: the leaving variable and the step, or -1 if the whole `reach` is open."""
    span, best, largest, step = reach, -1, 0.0, reach
    for choosing in range(2):
        for k in range(column.size[0]):
            j = signed(column.place[k])
            fall = direction * column.value[j]
            pivot = abs(fall)
            if pivot <= _LEAST_PIVOT:
                continue
            room = max(iterate.x[j] - iterate.lower[j] if fall > 0 else iterate.upper[j] - iterate.x[j], 0.0)
            if not choosing:
                if room + 0.5 * PRIMAL_TOLERANCE < reach * pivot:
                    reach = (room + 0.5 * PRIMAL_TOLERANCE) / pivot
            elif room <= reach * pivot * (1 + 1e-15) and pivot > largest:
                best, largest, step = j, pivot, max(room, _LEAST_MOVE) / pivot
        if reach == span:
            break
    return best, step


@subroutine
def _update_weights(iterate: Iterate, row: Vector, leaving: int, entering: int, length: float) -> None:
    weight, square = iterate.weight, row.value[entering] * row.value[entering]
    reference = min(weight[entering] / square, 1e12)
    for k in range(row.size[0]):
        j = row.place[k]
        if iterate.status[j] != BASIC:
            weight[j] = max(weight[j], reference * row.value[j] * row.value[j])
            if _improves(iterate, signed(j)):
                insert(iterate.suspects, signed(j))
    weight[leaving], weight[entering] = max(reference, 1.0), length / square


@subroutine
def primal_simplex(engine: Engine, size: int, last_iteration: int) -> int:
    """Pivots until no reduced cost has a wrong sign. If UNBOUNDED, `pivot.column` is left along a ray."""
    iterate, factor, pivot = engine.iterate, engine.factor, engine.pivot
    row, column, status = pivot.row, pivot.column, iterate.status
    for j in range(size):
        if status[j] != BASIC:
            iterate.weight[j] = 1.0
            if _improves(iterate, j):
                insert(iterate.suspects, j)
    word = signed(0)
    while True:
        entering, word = _choose_improving(iterate, word, PRICED + column.size[0] + row.size[0])
        if entering < 0:
            return OPTIMAL
        if must_pause(engine, size, last_iteration):
            return LIMIT
        engine.counts[ITERATIONS] += 1
        clear(column)
        add_line(column, engine.scaled.columns, entering, np.float64(1))
        ftran(factor, column, flag(True))
        factor.sizes[TOUCHED] += 3 * column.size[0] + 200
        direction = 1.0 if iterate.reduced[entering] < 0 else -1.0
        span = iterate.upper[entering] - iterate.lower[entering]
        leaving, step = _choose_blocking(iterate, column, direction, span)
        if step == math.inf:
            column.value[entering], column.place[column.size[0]] = -1.0, entering
            column.size[0] += 1
            return UNBOUNDED
        move_basics(iterate, column, direction * step)
        iterate.x[entering] += direction * step
        if leaving < 0:
            status[entering] = -status[entering]
            continue
        length = tableau_row(factor, engine.scaled.rows, leaving, pivot.inverse, row)
        entry = column.value[leaving]
        accurate = pivots_agree(row.value[entering], entry)
        if row.value[entering] == 0 or not (accurate or factor.sizes[SLOTS] == factor.sizes[ROWS]):
            return STALE
        move_reduced(iterate.reduced, row, leaving, entering)
        _update_weights(iterate, row, leaving, entering, length)
        status[leaving], status[entering] = AT_LOWER if direction * entry > 0 else AT_UPPER, BASIC
        insert(iterate.suspects, leaving)
        if not (update(factor, leaving, entering, entry) and accurate):
            return STALE
