"""Sparse matrices and vectors. Unsigned indices spare Numba's test for negative ones."""

from typing import Any, NamedTuple

import numpy as np

from polymodel._numerics.jit import kernel, subroutine
from polymodel._numerics.spare import spare_zeros

# Numba compiles a function anew for each width of integer and for each literal, so arguments are cast.
signed: Any = np.int64
unsigned: Any = np.uint64
flag: Any = np.bool_

# A subroutine that is copied into its callers: a call passes seven words for each array, however short it is.
inlined = kernel(_nrt=False, no_cpython_wrapper=True, forceinline=True)

# Stands for a sum that cancelled, so that an entry is in a vector's list exactly if it is not zero.
_CANCELLED = 1e-100


class Sparse(NamedTuple):
    """Compressed lines, which are rows or columns."""

    start: np.ndarray
    place: np.ndarray
    value: np.ndarray


class Vector(NamedTuple):
    """Dense values, and a list of the first `size[0]` places that are not zero."""

    value: np.ndarray
    place: np.ndarray
    size: np.ndarray


def new_sparse(lines: int, entries: int) -> Sparse:
    return Sparse(np.zeros(lines + 2, np.uint32), spare_zeros(entries, np.uint32), spare_zeros(entries))


def new_vector(length: int) -> Vector:
    return Vector(np.zeros(length), np.zeros(length, np.uint32), np.zeros(1, np.int64))


@inlined
def clear(vector: Vector) -> None:
    for k in range(vector.size[0]):
        vector.value[vector.place[k]] = 0.0
    vector.size[0] = 0


@inlined
def add_line(vector: Vector, matrix: Sparse, line: int, factor: float) -> None:
    size = vector.size[0]
    for k in range(matrix.start[line], matrix.start[line + 1]):
        place = matrix.place[k]
        old = vector.value[place]
        if old == 0:
            vector.place[unsigned(size)] = place
            size += 1
        new = old + factor * matrix.value[k]
        vector.value[place] = new if new != 0 else _CANCELLED
    vector.size[0] = size


@subroutine
def transpose(matrix: Sparse, lines: int, result: Sparse, places: int) -> None:
    start = result.start
    for place in range(places + 2):
        start[place] = 0
    for k in range(matrix.start[lines]):
        start[matrix.place[k] + 2] += 1
    for place in range(places):
        start[place + 2] += start[place + 1]
    for line in range(lines):
        for k in range(matrix.start[line], matrix.start[line + 1]):
            cursor = matrix.place[k] + 1
            at = start[cursor]
            start[cursor] = at + 1
            result.place[at] = line
            result.value[at] = matrix.value[k]
