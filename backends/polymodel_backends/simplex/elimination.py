"""Factorising a basis: slacks, then singletons, then the nucleus that is left, one column at a time.

Any set of columns will do. Those that depend on others are left out, and slacks fill the gaps.
"""

import numpy as np

from polymodel._numerics.jit import subroutine
from polymodel_backends.simplex.bitset import SHIFT, highest_bit, insert
from polymodel_backends.simplex.factor import NEGLIGIBLE, ROWS, SLACKS, SLOTS, TOUCHED, TRIANGLE, Factor
from polymodel_backends.simplex.sparse import Sparse, Vector, add_line, clear, inlined, signed, transpose
from polymodel_backends.simplex.state import AT_LOWER, BASIC, Iterate, Scaled

_LEAST_PIVOT = 1e-11
_THRESHOLD = 0.1  # a pivot's least share of the largest entry that it competes with
_NEW_SHARE = 0.75  # of the entries that a pivot adds to a line, those that were not there; exact in binary
_LONG_COLUMN = 64  # columns with more entries than this are taken in any order


@inlined
def _eliminate(factor: Factor, column: Vector, nucleus: int) -> None:
    """Applies the nucleus's columns of L, which are still indexed by rows. No other column reaches it."""
    bits, lower, row_slot = factor.bits, factor.lower, factor.row_slot
    for k in range(column.size[0]):
        if row_slot[column.place[k]] >= nucleus:
            insert(bits, row_slot[column.place[k]])
    for word in range(nucleus >> SHIFT, (factor.sizes[SLOTS] >> SHIFT) + 1):
        while bits[word]:
            slot = (word << SHIFT) + highest_bit(bits[word] & -bits[word])
            bits[word] &= bits[word] - 1
            value = column.value[factor.slot_row[slot]]
            if abs(value) >= NEGLIGIBLE:
                add_line(column, lower, slot, -value)
                for k in range(lower.start[slot], lower.start[slot + 1]):
                    if row_slot[lower.place[k]] >= 0:
                        insert(bits, row_slot[lower.place[k]])
                    factor.sizes[TOUCHED] += 1


@subroutine
def _sparsest_row(column: Vector, row_slot: np.ndarray, row_count: np.ndarray) -> int:
    """Among the rows without a pivot whose entry is large enough, the one with fewest entries to come."""
    largest = 0.0
    for k in range(column.size[0]):
        if row_slot[column.place[k]] < 0:
            largest = max(largest, abs(column.value[column.place[k]]))
    best, least = -1, np.inf
    for k in range(column.size[0]):
        row = signed(column.place[k])
        size = abs(column.value[row])
        if row_slot[row] < 0 and size >= max(_THRESHOLD * largest, _LEAST_PIVOT):
            score = row_count[row] - 0.5 * size / largest
            if score < least:
                best, least = row, score
    return best


@inlined
def _store(factor: Factor, column: Vector, variable: int, row: int) -> bool:
    """Makes a column the next of L and U, if its pivot is usable and there is room."""
    lower, upper, slot = factor.lower, factor.upper, factor.sizes[SLOTS]
    below, above = signed(lower.start[slot]), signed(upper.start[slot])
    if row < 0 or abs(column.value[row]) < _LEAST_PIVOT:
        return False
    if max(below, above) + 2 * len(factor.work) > len(upper.value):
        return False
    reciprocal = 1.0 / column.value[row]
    for k in range(column.size[0]):
        other = column.place[k]
        value = column.value[other]
        if other == row or abs(value) < NEGLIGIBLE:
            continue
        if factor.row_slot[other] >= 0:
            upper.place[above], upper.value[above] = factor.row_slot[other], value
            above += 1
        else:
            lower.place[below], lower.value[below] = other, value * reciprocal
            below += 1
    lower.start[slot + 1], upper.start[slot + 1] = below, above
    factor.reciprocal[slot], factor.slot_row[slot], factor.slot_variable[slot] = reciprocal, row, variable
    factor.row_slot[row], factor.variable_slot[variable] = slot, slot
    factor.sizes[SLOTS] = slot + 1
    return True


@subroutine
def _take_slacks(factor: Factor, status: np.ndarray, n: int, m: int) -> None:
    slot = factor.sizes[SLOTS]
    below, above = factor.lower.start[slot], factor.upper.start[slot]
    for row in range(m):
        if status[n + row] == BASIC and factor.row_slot[row] < 0:
            factor.reciprocal[slot], factor.slot_row[slot], factor.slot_variable[slot] = -1.0, row, n + row
            factor.row_slot[row], factor.variable_slot[n + row] = slot, slot
            slot += 1
            factor.lower.start[slot], factor.upper.start[slot] = below, above
    factor.sizes[SLOTS] = slot


@subroutine
def _count(rows: Sparse, row_slot: np.ndarray, status: np.ndarray, count: np.ndarray, n: int, m: int) -> None:
    """Counts the basic columns' entries in rows without a pivot: by column, and by row at n + row."""
    for j in range(n + m):
        count[j] = 0
    for row in range(m):
        if row_slot[row] < 0:
            for k in range(rows.start[row], rows.start[row + 1]):
                if status[rows.place[k]] == BASIC:
                    count[rows.place[k]] += 1
                    count[n + row] += 1


@subroutine
def _take_singletons(
    factor: Factor, scaled: Scaled, column: Vector, count: np.ndarray, stack: np.ndarray, n: int, m: int
) -> None:
    """Pivots on columns, and then on rows, with one entry left. Neither kind makes fill or is unstable."""
    rows, columns = scaled.rows, scaled.columns
    for first, last in ((0, n), (n, n + m)):
        height = 0
        for line in range(first, last):
            if count[line] == 1:
                stack[height] = line
                height += 1
        while height:
            height -= 1
            line = signed(stack[height])
            if count[line] != 1:
                continue
            variable, row = line, line - n
            if line < n:
                for k in range(columns.start[line], columns.start[line + 1]):
                    if factor.row_slot[columns.place[k]] < 0:
                        row = signed(columns.place[k])
            else:
                for k in range(rows.start[row], rows.start[row + 1]):
                    if rows.place[k] < n and count[rows.place[k]] > 0:
                        variable = signed(rows.place[k])
            clear(column)
            add_line(column, columns, variable, np.float64(1))
            if not _store(factor, column, variable, row):
                continue
            count[variable], count[n + row] = 0, 0
            crossing, across, offset = (rows, row, 0) if line < n else (columns, variable, n)
            for k in range(crossing.start[across], crossing.start[across + 1]):
                other = offset + crossing.place[k]
                if other < last and count[other] > 0:
                    count[other] -= 1
                    if count[other] == 1:
                        stack[height] = other
                        height += 1


@inlined
def _link(after: np.ndarray, before: np.ndarray, j: int, head: int) -> None:
    after[j], before[j] = after[head], head
    before[after[head]], after[head] = j, j


@inlined
def _unlink(after: np.ndarray, before: np.ndarray, j: int) -> None:
    after[before[j]], before[after[j]] = after[j], before[j]


@subroutine
def _take_nucleus(factor: Factor, scaled: Scaled, column: Vector, count: np.ndarray, n: int) -> None:
    """Takes next the column with fewest entries in rows without a pivot.

    Fill is made only when its column is taken, so the counts estimate it. That leaves about as little as
    Markowitz's exact counts do.
    The columns wait in a ring for each count, whose head is n + count. The others' counts are negative.
    """
    rows, columns, lower, nucleus = scaled.rows, scaled.columns, factor.lower, factor.sizes[SLOTS]
    after, before = factor.lower_rows.place, factor.upper_rows.place  # these are written last
    for head in range(n, n + _LONG_COLUMN + 1):
        after[head], before[head] = head, head
    for j in range(n - 1, -1, -1):
        if count[j] > 0:
            _link(after, before, j, n + min(int(count[j]), _LONG_COLUMN))
        else:
            count[j] = -1
    head = n
    while head <= n + _LONG_COLUMN:
        variable = signed(after[head])
        if variable == head:
            head += 1
            continue
        _unlink(after, before, variable)
        count[variable] = -1
        clear(column)
        add_line(column, columns, variable, np.float64(1))
        for k in range(columns.start[variable], columns.start[variable + 1]):
            count[n + columns.place[k]] -= 1
        _eliminate(factor, column, nucleus)
        row = _sparsest_row(column, factor.row_slot, count[n:])
        if not _store(factor, column, variable, row):
            continue
        first, last = lower.start[factor.sizes[SLOTS] - 1], lower.start[factor.sizes[SLOTS]]
        for k in range(first, last):
            other = n + signed(lower.place[k])
            count[other] = min(count[other] + _NEW_SHARE * count[n + row], n)
        for k in range(rows.start[row], rows.start[row + 1] - 1):  # the last is the slack
            j = signed(rows.place[k])
            if count[j] >= 0:
                count[j] += _NEW_SHARE * (signed(last) - signed(first)) - 1
                ring = n + min(int(count[j] + 0.5), _LONG_COLUMN)
                _unlink(after, before, j)
                _link(after, before, j, ring)
                head = min(head, ring)
        factor.sizes[TOUCHED] += 20


@subroutine
def factorise(
    factor: Factor, scaled: Scaled, iterate: Iterate, column: Vector, stack: np.ndarray, n: int, m: int
) -> None:
    """Factorises the basis that the statuses name, and corrects them if it is none."""
    status, count = iterate.status, iterate.reduced  # the reduced costs are computed afresh after this
    factor.sizes[ROWS], factor.sizes[SLOTS] = m, 0
    for j in range(n + m):
        if factor.variable_slot[j] < 0:
            iterate.weight[j] = 1.0
        factor.variable_slot[j] = -1
    for row in range(m):
        factor.row_slot[row] = -1
    _take_slacks(factor, status, n, m)
    factor.sizes[SLACKS] = factor.sizes[SLOTS]
    _count(scaled.rows, factor.row_slot, status, count, n, m)
    _take_singletons(factor, scaled, column, count, stack, n, m)
    _take_nucleus(factor, scaled, column, count, n)
    for j in range(n):
        if status[j] == BASIC and factor.variable_slot[j] < 0:
            status[j] = AT_LOWER
    for row in range(m):
        if factor.row_slot[row] < 0:
            status[n + row], iterate.weight[n + row] = BASIC, 1.0
    _take_slacks(factor, status, n, m)
    lower, upper = factor.lower, factor.upper
    for k in range(lower.start[m]):
        lower.place[k] = factor.row_slot[lower.place[k]]
    triangle = factor.sizes[SLACKS]
    while triangle < m and lower.start[triangle + 1] == 0:
        triangle += 1
    factor.sizes[TRIANGLE] = triangle
    transpose(lower, m, factor.lower_rows, m)
    transpose(upper, m, factor.upper_rows, m)
    factor.sizes[TOUCHED] += 2 * (n + m) + 4 * (signed(lower.start[m]) + signed(upper.start[m]))
