"""Encloses multipliers for which the reduced costs of some columns are exactly zero.

A column without a bound spoils the safe bound by the least rounding in its reduced cost. So its equation
A'y = cost is solved for one multiplier, by Gaussian elimination in intervals, and the others stay as given.
Exact operations stay exact, so an equation that repeats others, as in x+ - x-, cancels and is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.jit import subroutine
from polymodel._numerics.spare import spare_zeros
from polymodel_backends.simplex.intervals import divide, subtract_product
from polymodel_backends.simplex.rows import Rows

_FILL = 4  # room for the eliminated equations, in multiples of the matrix
_NOISE = 1e-9  # an entry below this share of its equation's largest is no pivot


class Equations(NamedTuple):
    """Each says that a sum over rows of entry * multiplier is zero. One more row, whose multiplier is -1,
    holds the cost.
    """

    head: np.ndarray  # of each pinned column's linked list of entries
    link: np.ndarray  # for each entry of the matrix, the next one and its own row
    start: np.ndarray
    row: np.ndarray
    entry: np.ndarray  # intervals; an equation's first is its pivot
    work: np.ndarray  # the equation at hand, by rows
    listed: np.ndarray  # its rows
    mark: (
        np.ndarray
    )  # for each row: the last column to list it, the equation that it solves, and entries to come


_LISTED_BY, _SOLVES, _TO_COME = range(3)


def new_equations(n_columns: int, max_rows: int, max_entries: int) -> Equations:
    room = min(_FILL * max_entries, max_rows * n_columns) + n_columns + max_rows + 1
    return Equations(
        head=np.zeros(n_columns, np.int64),
        link=spare_zeros((max_entries, 2), np.int64),
        start=np.zeros(n_columns + 1, np.int64),
        row=spare_zeros(room, np.int64),
        entry=spare_zeros((room, 2)),
        work=np.zeros((max_rows + 1, 2)),
        listed=np.zeros(max_rows + 1, np.int64),
        mark=np.zeros((max_rows + 1, 3), np.int64),
    )


@subroutine
def _link_columns(rows: Rows, pinned: np.ndarray, multiplier: np.ndarray, equations: Equations) -> None:
    """Lists the pinned columns' entries in the rows that take part, and makes each multiplier a point again.

    A row with one limit takes no part unless its multiplier has a strict sign; it is then zero.
    """
    head, link, mark = equations.head, equations.link, equations.mark
    for j in range(len(pinned)):
        head[j] = -1
    for row in range(rows.count[0] + 1):
        mark[row, _LISTED_BY], mark[row, _SOLVES], mark[row, _TO_COME] = -1, -1, 0
    for row in range(rows.count[0]):
        low, high = multiplier[row, 0], multiplier[row, 1]
        has_lower, has_upper = rows.lower[row] > -math.inf, rows.upper[row] < math.inf
        usable = (has_lower or high < 0) and (has_upper or low > 0)
        y = low + 0.5 * (high - low) if usable else 0.0
        multiplier[row, 0], multiplier[row, 1] = y, y
        for k in range(rows.start[row], rows.start[row + 1] if usable else 0):
            j = rows.column[k]
            if pinned[j] and rows.value[k] != 0:
                link[k, 0], link[k, 1], head[j] = head[j], row, k
                mark[row, _TO_COME] += 1


@subroutine
def _eliminate(equations: Equations, column: int, size: int) -> int:
    """Clears the earlier pivots from the equation at hand, in their order. Returns its new length."""
    work, listed, mark, entry = equations.work, equations.listed, equations.mark, equations.entry
    while True:
        earliest, place = len(equations.start), -1
        for k in range(size):
            if 0 <= mark[listed[k], _SOLVES] < earliest:
                earliest, place = mark[listed[k], _SOLVES], k
        if place < 0:
            return size
        row, first = listed[place], equations.start[earliest]
        size -= 1
        listed[place] = listed[size]
        low, high = divide(work[row, 0], work[row, 1], entry[first, 0], entry[first, 1])
        for k in range(first + 1, equations.start[earliest + 1]):
            other = equations.row[k]
            if mark[other, _LISTED_BY] != column:
                mark[other, _LISTED_BY], work[other, 0], work[other, 1], listed[size] = (
                    column,
                    0.0,
                    0.0,
                    other,
                )
                size += 1
            work[other, 0], work[other, 1] = subtract_product(
                work[other, 0], work[other, 1], low, high, entry[k, 0], entry[k, 1]
            )


@subroutine
def _choose_pivot(rows: Rows, multiplier: np.ndarray, equations: Equations, size: int) -> int:
    """The place in the list of a row whose multiplier can bear a change and makes little fill, or -1."""
    work, listed, m = equations.work, equations.listed, rows.count[0]
    largest, typical = 0.0, 1e-300
    for k in range(size):
        if listed[k] < m:
            magnitude = max(-work[listed[k], 0], work[listed[k], 1])
            largest, typical = (
                max(largest, magnitude),
                max(typical, magnitude * abs(multiplier[listed[k], 0])),
            )
    best, most = -1, 0.0
    for k in range(size):
        row = listed[k]
        least = max(work[row, 0], -work[row, 1])
        if row == m or not least > max(_NOISE * largest, work[row, 1] - work[row, 0]):
            continue
        two_sided = rows.upper[row] - rows.lower[row] < math.inf
        score = least / largest if two_sided else least * abs(multiplier[row, 0]) / typical
        score /= (1.0 + equations.mark[row, _TO_COME]) * (1.0 + equations.mark[row, _TO_COME])
        if score > most:
            best, most = k, score
    return best


@subroutine
def _substitute(equations: Equations, count: int, multiplier: np.ndarray, m: int) -> bool:
    entry = equations.entry
    for equation in range(count - 1, -1, -1):
        first, low, high = equations.start[equation], 0.0, 0.0
        for k in range(first + 1, equations.start[equation + 1]):
            row = equations.row[k]
            y_low, y_high = (multiplier[row, 0], multiplier[row, 1]) if row < m else (-1.0, -1.0)
            low, high = subtract_product(low, high, entry[k, 0], entry[k, 1], y_low, y_high)
        low, high = divide(low, high, entry[first, 0], entry[first, 1])
        if not high - low < math.inf:
            return False
        multiplier[equations.row[first], 0], multiplier[equations.row[first], 1] = low, high
    return True


@subroutine
def enclose(
    rows: Rows,
    cost: np.ndarray,
    weight: float,
    pinned: np.ndarray,
    multiplier: np.ndarray,
    equations: Equations,
) -> bool:
    """Widens `multiplier` so that it holds a y with A'y = weight * cost in every pinned column, if it can."""
    work, listed, mark, m = equations.work, equations.listed, equations.mark, rows.count[0]
    _link_columns(rows, pinned, multiplier, equations)
    count = 0
    for j in range(len(cost)):
        if not pinned[j]:
            continue
        listed[0], mark[m, _LISTED_BY], work[m, 0], work[m, 1] = m, j, weight * cost[j], weight * cost[j]
        size, k = 1, equations.head[j]
        while k >= 0:
            row = equations.link[k, 1]
            listed[size], mark[row, _LISTED_BY], work[row, 0], work[row, 1] = (
                row,
                j,
                rows.value[k],
                rows.value[k],
            )
            mark[row, _TO_COME] -= 1
            size, k = size + 1, equations.link[k, 0]
        size = _eliminate(equations, j, size)
        place, end = _choose_pivot(rows, multiplier, equations, size), equations.start[count]
        if end + size > len(equations.row):
            return False
        if place >= 0:
            listed[0], listed[place] = listed[place], listed[0]
        for k in range(size):
            row = listed[k]
            if work[row, 0] == 0 and work[row, 1] == 0:
                continue
            if place < 0 or not work[row, 1] - work[row, 0] < math.inf:
                return False
            equations.row[end], equations.entry[end, 0], equations.entry[end, 1] = (
                row,
                work[row, 0],
                work[row, 1],
            )
            end += 1
        if place >= 0:
            mark[listed[0], _SOLVES] = count
            count += 1
            equations.start[count] = end
    return _substitute(equations, count, multiplier, m)
