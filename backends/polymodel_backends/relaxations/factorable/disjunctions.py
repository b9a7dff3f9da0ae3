"""Cuts for a choice of at most one among some binaries, which bring big-M rows close to their hull.

If d.x >= beta_k where binary k is chosen, and d.x >= beta_0 where none is, then
d.x >= beta_0 + sum((beta_k - beta_0) z_k). Each d is one column, or what a row has beside the binaries.
Each beta comes from the box that propagation leaves in that case, and at most one more row.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.jit import brief, direct, subroutine
from polymodel._numerics.ragged import Floats, Ints, owners, row_sums
from polymodel._numerics.rounding import add_down, add_up, mul_down
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.probing import exact_limit
from polymodel_backends.relaxations.factorable.propagation import WORK, Box, narrow
from polymodel_backends.simplex import Rows, append_row
from polymodel_backends.simplex.intervals import least_product, subtract_product

_MOST_CASES = 24
_LONGEST_ROW = 24
# Of the rows of one column, so many are tried.
_MOST_ROWS = 40
# A cut is kept if in some case it gains this share of the range of d.x.
_WORTHWHILE = 0.02
_LARGEST = 1e7  # coefficient of a binary


class Cases(NamedTuple):
    members: Ints  # the binaries
    case: Ints  # by column: its place among them, or -1
    boxes: Floats  # [cases, 2, columns]: with each member chosen, and last with none
    least: Floats  # by case, the bound on d.x; inf if it is empty
    known: Floats  # by case, what goes without saying
    columns: Ints  # of d, with room for the members
    values: Floats
    dense: Floats  # d by column, and zero between uses


def find_choices(lp: FactorableLP) -> list[Ints]:
    """Binaries of which a row allows only one. This is a guess, which `separate_choice` checks."""
    rows, box = lp.model.rows, lp.domain
    found: dict[tuple[int, ...], None] = {}
    binary = lp.model.integer & (box.lower == 0) & (box.upper == 1)
    row = owners(rows.start)
    for sign, limit in ((1.0, rows.upper), (-1.0, -rows.lower)):
        value = sign * rows.value
        room = limit - row_sums(rows.start, value * np.where(value > 0, *lp.box()[:, rows.column]))
        large = binary[rows.column] & (2 * value > 1.001 * room[row]) & ~lp.model.implied[row]
        counts = row_sums(rows.start, large)
        for i in np.flatnonzero((counts >= 2) & (counts <= _MOST_CASES)).tolist():
            own = slice(*rows.start[i : i + 2])
            found[tuple(sorted(rows.column[own][large[own]].tolist()))] = None
    return [np.array(members) for members in sorted(found, key=len, reverse=True)]


@subroutine
def _is_short(rows: Rows, constraint: int) -> bool:
    """Whether it is a short row, and not the objective."""
    return (
        0 < constraint < rows.count[0] and rows.start[constraint + 1] - rows.start[constraint] <= _LONGEST_ROW
    )


@subroutine
def _with_row(cases: Cases, length: int, ends: Floats, rows: Rows, row: int, factor: float) -> float:
    """A lower bound on d.x - factor * row."""
    total, first, last = 0.0, rows.start[row], rows.start[row + 1]
    for k in range(first, last):
        j, a = rows.column[k], rows.value[k]
        low, high = subtract_product(cases.dense[j], cases.dense[j], a, a, factor, factor)
        total = add_down(total, least_product(low, high, ends[0, j], ends[1, j]))
        cases.dense[j] = 0.0
    for k in range(length):
        j = cases.columns[k]
        total = add_down(total, least_product(cases.dense[j], cases.dense[j], ends[0, j], ends[1, j]))
        cases.dense[j] = cases.values[k]
    return total


@subroutine
def _bound_cases(cases: Cases, length: int, box: Box, rows: Rows, errors: Rows) -> None:
    """Fills `least`. The further row is one that cancels a column of d, and shares another."""
    boxes, least = cases.boxes, cases.least
    for case in range(len(least)):
        least[case] = 0.0 if boxes[case, 0, 0] <= boxes[case, 1, 0] else math.inf
        for k in range(length if least[case] == 0 else 0):
            j, a = cases.columns[k], cases.values[k]
            least[case] = add_down(least[case], least_product(a, a, boxes[case, 0, j], boxes[case, 1, j]))
    for k in range(length):
        cases.dense[cases.columns[k]] = cases.values[k]
    for j in cases.columns[: length if length > 1 else 0]:
        for row in box.user[box.use_start[j] : min(box.use_start[j + 1], box.use_start[j] + _MOST_ROWS)]:
            if not _is_short(rows, row):
                continue
            factor, shared = 0.0, 0
            for k in range(rows.start[row], rows.start[row + 1]):
                shared += cases.dense[rows.column[k]] != 0
                factor = cases.dense[j] / rows.value[k] if rows.column[k] == j else factor
            limit = exact_limit(box, rows, errors, row, 1.0 if factor > 0 else -1.0)
            box.state[WORK] += rows.start[row + 1] - rows.start[row]
            if shared < 2 or limit == -math.inf or not 1 / _LARGEST < abs(factor) < _LARGEST:
                continue
            for case in range(len(least)):
                if least[case] < math.inf:
                    rest = _with_row(cases, length, boxes[case], rows, row, factor)
                    least[case] = max(least[case], add_down(rest, mul_down(abs(factor), limit)))
                    box.state[WORK] += 8 * (length + rows.start[row + 1] - rows.start[row])
    for j in cases.columns[:length]:
        cases.dense[j] = 0.0


@subroutine
def _add_cut(cases: Cases, length: int, box: Box, out: Rows) -> None:
    """If it gains on what is `known`. An empty case may take any bound, so it takes the lowest."""
    least, lowest, gain, width = cases.least, math.inf, 0.0, 0.0
    for case in range(len(least)):
        lowest = min(lowest, least[case])
        gain = max(gain, least[case] - cases.known[case] if least[case] < math.inf else 0.0)
    for k in range(length):
        width += abs(cases.values[k]) * (box.upper[cases.columns[k]] - box.lower[cases.columns[k]])
    if not (abs(lowest) < math.inf and gain > _WORTHWHILE * min(width, 1.0 + abs(lowest)) + 1e-6):
        return
    base = limit = least[-1] if least[-1] < math.inf else lowest
    for case in range(len(cases.members)):
        slope = add_up(base, -least[case]) if least[case] < math.inf else 0.0
        if not abs(slope) < _LARGEST:
            return
        if abs(slope) > 1e-9 * (1.0 + abs(base)):
            cases.columns[length], cases.values[length], length = cases.members[case], slope, length + 1
        else:
            limit = min(limit, least[case])
    append_row(out, cases.columns, cases.values, length, limit, math.inf)


@subroutine
def _take_column(cases: Cases, box: Box, j: int, sign: float) -> int:
    """Makes d that column, and returns its length: 0 unless its end moves in two cases or more."""
    end, moved = int(sign < 0), 0
    for case in range(len(cases.known)):
        cases.known[case] = -box.upper[j] if end else box.lower[j]
        moved += cases.known[case] < sign * cases.boxes[case, end, j] < math.inf
    cases.columns[0], cases.values[0] = j, sign
    return int(moved > 1 and cases.case[j] < 0)


@subroutine
def _take_row(cases: Cases, rows: Rows, row: int, sign: float, z: int) -> int:
    """Makes d the rest of a row, and returns its length: 0 unless z is the row's first member."""
    length, first, known = 0, -1, cases.known
    for case in range(len(known)):
        known[case] = rows.lower[row] if sign > 0 else -rows.upper[row]
    for k in range(rows.start[row], rows.start[row + 1]):
        j, a = rows.column[k], sign * rows.value[k]
        if cases.case[j] < 0:
            cases.columns[length], cases.values[length], length = j, a, length + 1
        else:
            known[cases.case[j]] -= a
            first = j if first < 0 else first
    return length if length > 1 and first == z and known[-1] > -math.inf else 0


@brief
def _separate(cases: Cases, box: Box, rows: Rows, errors: Rows, out: Rows) -> None:
    for sign in (1.0, -1.0):
        for j in range(len(box.lower)):
            length = _take_column(cases, box, j, sign)
            if length:
                _bound_cases(cases, length, box, rows, errors)
                _add_cut(cases, length, box, out)
        for z in cases.members:
            for row in box.user[box.use_start[z] : box.use_start[z + 1]]:
                length = _take_row(cases, rows, row, sign, z) if _is_short(rows, row) else 0
                if length:
                    _bound_cases(cases, length, box, rows, errors)
                    _add_cut(cases, length, box, out)
    box.state[WORK] += 3 * len(cases.known) * len(box.lower)


_separate_cases = direct(_separate)


def separate_choice(lp: FactorableLP, members: Ints, out: Rows) -> None:
    """Appends cuts with lower limits, and narrows the box to what the cases leave. Propagate next."""
    box = lp.box()
    members = members[box[0, members] < box[1, members]]
    if len(members) < 2 or (boxes := _try_cases(lp, box, members)) is None:
        return
    separate_cases(lp, members, boxes, out)
    least, most = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    for j in np.flatnonzero((least > box[0]) | (most < box[1])).tolist():
        narrow(lp.domain, j, float(least[j]), float(most[j]))


def separate_cases(lp: FactorableLP, members: Ints, boxes: Floats, out: Rows) -> None:
    """The cuts from these boxes, as `Cases` has them."""
    count = len(members)
    case, room = np.full(boxes.shape[2], -1), _LONGEST_ROW + count
    case[members] = np.arange(count)
    scratch = np.zeros(count + 1), np.zeros(count + 1), np.zeros(room, np.int64), np.zeros(room)
    cases = Cases(members, case, boxes, *scratch, np.zeros(len(case)))
    _separate_cases(cases, lp.domain, lp.rows, lp.errors, out)


def _try_cases(lp: FactorableLP, box: Floats, members: Ints) -> Floats | None:
    """What propagation leaves in each, with crossed ends for nothing. None if two members may be chosen."""
    boxes = np.empty((len(members) + 1, *box.shape))
    for case, chosen in enumerate(np.eye(len(boxes), len(members))):
        value = float(chosen.any())
        for z in members[chosen == value].tolist():
            narrow(lp.domain, z, value, value)
        alive = lp.propagate()
        boxes[case] = lp.box() if alive else [[math.inf], [-math.inf]]
        lp.load(box)
        if alive and (boxes[case, 1, members] != chosen).any():
            return None
    return boxes
