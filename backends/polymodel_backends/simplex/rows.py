"""Rows with limits, as callers write them."""

from typing import NamedTuple

import numpy as np

from polymodel._numerics.jit import kernel
from polymodel._numerics.spare import spare_zeros


class Rows(NamedTuple):
    """Compressed rows, of which `count[0]` are in use. A row names a column once; its values are finite."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


def new_rows(max_rows: int, max_entries: int) -> Rows:
    start, column = np.zeros(max_rows + 1, np.int64), spare_zeros(max_entries, np.int64)
    lower, upper = np.zeros(max_rows), np.zeros(max_rows)
    return Rows(start, column, spare_zeros(max_entries), lower, upper, np.zeros(1, np.int64))


@kernel(_nrt=False)
def append_row(
    rows: Rows, columns: np.ndarray, values: np.ndarray, length: int, lower: float, upper: float
) -> int:
    """The new row's index, or -1 if there is no room."""
    row = rows.count[0]
    first = rows.start[row]
    if row == len(rows.lower) or first + length > len(rows.value):
        return -1
    for k in range(length):
        rows.column[first + k] = columns[k]
        rows.value[first + k] = values[k]
    rows.start[row + 1] = first + length
    rows.lower[row], rows.upper[row] = lower, upper
    rows.count[0] = row + 1
    return row
