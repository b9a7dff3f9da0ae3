"""The factors L and U of a basis, solves with them, and Forrest and Tomlin's update.

Pivots are numbered in order, as *slots*. An update retires one slot and appends another, with a column of U
and a row transformation, so nothing that is stored ever moves. A retired slot's `reciprocal` is zero.
"""

from typing import NamedTuple

import numpy as np

from polymodel._numerics.jit import subroutine
from polymodel_backends.simplex.bitset import MASK, SHIFT, highest_bit, insert, new_bitset
from polymodel_backends.simplex.sparse import Sparse, Vector, flag, inlined, new_sparse, signed, unsigned

NEGLIGIBLE = 1e-14
_FACTORISATION_COST = 30  # per entry of the factors, where carrying an update's entry through a pivot is 1/2
_UPDATES, _ROWS_PER_UPDATE = 100, 20  # factors take at most so many updates, and one more for so many rows
_FILL = 6  # room in each factor, in multiples of the matrix

# Places in `sizes`. ROWS is -1 while the factors are of no use. The slots below SLACKS hold slacks, and
# those below TRIANGLE have nothing in L.
ROWS, SLOTS, SLACKS, TRIANGLE, TOUCHED = range(5)


class Factor(NamedTuple):
    lower: Sparse  # by columns, then the updates' row transformations
    upper: Sparse  # by columns, without the diagonal
    lower_rows: Sparse  # these two know nothing of updates
    upper_rows: Sparse
    reciprocal: np.ndarray  # of U's diagonal
    row_slot: np.ndarray
    slot_row: np.ndarray
    variable_slot: np.ndarray  # -1 if not basic
    slot_variable: np.ndarray
    work: np.ndarray  # zero between solves
    bits: np.ndarray  # where `work` is not
    sizes: np.ndarray


def new_factor(n_columns: int, max_rows: int, entries: int) -> Factor:
    slots = max_rows + _UPDATES + max_rows // _ROWS_PER_UPDATE + 1
    room = min(_FILL * entries, max_rows**2) + 20 * slots + n_columns
    lower, upper, lower_rows, upper_rows = (new_sparse(slots, room) for _ in range(4))
    return Factor(
        lower,
        upper,
        lower_rows,
        upper_rows,
        reciprocal=np.zeros(slots),
        row_slot=np.zeros(max_rows, np.int64),
        slot_row=np.zeros(slots, np.uint32),
        variable_slot=np.full(n_columns + max_rows, -1),
        slot_variable=np.zeros(slots, np.uint32),
        work=np.zeros(slots),
        bits=new_bitset(slots),
        sizes=np.array([-1, 0, 0, 0, 0]),
    )


@inlined
def _sweep(
    matrix: Sparse, reciprocal: np.ndarray, x: np.ndarray, bits: np.ndarray, slots: range, unit: bool
) -> int:
    """Substitution through those of the slots that are in `bits`. Returns the entries touched."""
    rising, touched = slots.step > 0, 0
    begin, end = (slots.start, slots.stop) if rising else (slots.stop + 1, slots.start + 1)
    first, last = begin >> SHIFT, (end - 1) >> SHIFT
    for step in range(last + 1 - first):
        word = first + step if rising else last - step
        base = word << SHIFT
        waiting = (1 << min(end - base, MASK + 1)) - (1 << max(begin - base, 0))
        while bits[word] & waiting:
            members = bits[word] & waiting
            bit = highest_bit(members & -members if rising else members)
            waiting ^= 1 << bit
            slot = unsigned(base + bit)
            value = x[slot] if unit else x[slot] * reciprocal[slot]
            touched += 2
            if abs(value) < NEGLIGIBLE:
                x[slot] = 0.0
                continue
            x[slot] = value
            for k in range(matrix.start[slot], matrix.start[slot + 1]):
                place = matrix.place[k]
                x[place] -= value * matrix.value[k]
                bits[unsigned(place >> SHIFT)] |= 1 << (place & MASK)
                touched += 1
    return touched


@subroutine
def _scatter(vector: Vector, slot_of: np.ndarray, x: np.ndarray, bits: np.ndarray) -> None:
    for k in range(vector.size[0]):
        place = vector.place[k]
        x[slot_of[place]] = vector.value[place]
        insert(bits, slot_of[place])
        vector.value[place] = 0.0


@subroutine
def _gather(
    vector: Vector, name_of: np.ndarray, x: np.ndarray, bits: np.ndarray, diagonal: np.ndarray
) -> None:
    """Empties x into the vector, multiplying the first slots by `diagonal`."""
    size = 0
    for word in range(len(bits)):
        members = bits[word]
        bits[word] = 0
        while members:
            slot = (word << SHIFT) + highest_bit(members & -members)
            members &= members - 1
            name, value = name_of[unsigned(slot)], x[unsigned(slot)]
            x[unsigned(slot)] = 0.0
            if slot < len(diagonal):
                value *= diagonal[unsigned(slot)]
            if abs(value) >= NEGLIGIBLE:
                vector.place[unsigned(size)] = name
                vector.value[name] = value
                size += 1
    vector.size[0] = size


@subroutine
def _keep(matrix: Sparse, line: int, reciprocal: np.ndarray, x: np.ndarray, bits: np.ndarray) -> None:
    """Stores a half-solved vector as the line after the last, where `update` will find it."""
    end = signed(matrix.start[line])
    for word in range(len(bits)):
        members = bits[word]
        while members:
            slot = (word << SHIFT) + highest_bit(members & -members)
            members &= members - 1
            if x[slot] != 0 and reciprocal[slot] != 0:
                matrix.place[end], matrix.value[end] = slot, x[slot]
                end += 1
    matrix.start[line + 1] = end


@inlined
def _dot(matrix: Sparse, line: int, x: np.ndarray) -> float:
    total = 0.0
    for k in range(matrix.start[line], matrix.start[line + 1]):
        total += matrix.value[k] * x[matrix.place[k]]
    return total


@subroutine
def ftran(factor: Factor, vector: Vector, entering: bool) -> None:
    """Solves B x = b in place: from a vector over the rows to one over the basic variables."""
    x, bits, lower, reciprocal = factor.work, factor.bits, factor.lower, factor.reciprocal
    m, slots = factor.sizes[ROWS], factor.sizes[SLOTS]
    slacks, triangle = factor.sizes[SLACKS], factor.sizes[TRIANGLE]
    _scatter(vector, factor.row_slot, x, bits)
    touched = _sweep(lower, reciprocal, x, bits, range(triangle, m), flag(True))
    for slot in range(m, slots):
        value = _dot(lower, slot, x)
        if value != 0:
            x[slot] = value
            insert(bits, slot)
    if entering:
        _keep(factor.upper, slots, reciprocal, x, bits)
    touched += _sweep(factor.upper, reciprocal, x, bits, range(slots - 1, slacks - 1, -1), flag(False))
    _gather(vector, factor.slot_variable, x, bits, reciprocal[:slacks])  # their columns of U are empty
    factor.sizes[TOUCHED] += touched + (signed(lower.start[slots]) - signed(lower.start[m])) // 2


@subroutine
def btran(factor: Factor, vector: Vector, leaving: bool) -> None:
    """Solves y B = c in place: from a vector over the basic variables to one over the rows."""
    x, bits, lower, upper = factor.work, factor.bits, factor.lower, factor.upper
    m, slots, reciprocal = factor.sizes[ROWS], factor.sizes[SLOTS], factor.reciprocal
    _scatter(vector, factor.variable_slot, x, bits)
    touched = _sweep(factor.upper_rows, reciprocal, x, bits, range(m), flag(False))
    for slot in range(m, slots):
        value = (x[slot] - _dot(upper, slot, x)) * reciprocal[slot]
        x[slot] = value if abs(value) >= NEGLIGIBLE else 0.0
        insert(bits, slot)
    if leaving:
        _keep(lower, slots, reciprocal, x, bits)
    for slot in range(slots - 1, m - 1, -1):
        value = x[slot]
        if value != 0:
            x[slot] = 0.0
            for k in range(lower.start[slot], lower.start[slot + 1]):
                x[lower.place[k]] += value * lower.value[k]
                insert(bits, signed(lower.place[k]))
    touched += _sweep(
        factor.lower_rows, reciprocal, x, bits, range(m - 1, factor.sizes[TRIANGLE] - 1, -1), flag(True)
    )
    _gather(vector, factor.slot_row, x, bits, reciprocal[:0])
    factor.sizes[TOUCHED] += touched + (signed(upper.start[slots]) - signed(upper.start[m])) // 2


@subroutine
def update(factor: Factor, leaving: int, entering: int, pivot: float) -> bool:
    """Swaps the variables of the last `btran` and `ftran` so marked. False asks for new factors."""
    m, slot = factor.sizes[ROWS], factor.sizes[SLOTS]
    factor.reciprocal[factor.variable_slot[leaving]] = 0.0
    factor.reciprocal[slot] = 1.0 / pivot
    factor.variable_slot[leaving], factor.variable_slot[entering] = -1, slot
    factor.slot_variable[slot] = entering
    factor.sizes[SLOTS] = slot + 1
    below, above = signed(factor.lower.start[slot + 1]), signed(factor.upper.start[slot + 1])
    fresh = signed(factor.lower.start[m]) + signed(factor.upper.start[m])
    updates = slot + 1 - m
    cheap = updates * (below + above - fresh + 2 * updates) <= _FACTORISATION_COST * (m + fresh)
    fits = max(below, above) + len(factor.work) <= len(factor.upper.value)
    return cheap and fits and updates < _UPDATES + m // _ROWS_PER_UPDATE
