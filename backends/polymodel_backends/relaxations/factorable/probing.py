"""Probing: propagate each value of a binary, and keep what both imply and what each alone implies."""

import math
from typing import NamedTuple

import numpy as np

from polymodel._graph.tape import PRODUCT
from polymodel._numerics.jit import brief, direct, subroutine
from polymodel._numerics.ragged import Floats, Ints
from polymodel._numerics.rounding import add_down, add_up
from polymodel_backends.relaxations.factorable.estimators import (
    FIRST_HIGH,
    FIRST_LOW,
    RESULT_HIGH,
    RESULT_LOW,
    VALUE,
    Switches,
)
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.model import Terms
from polymodel_backends.relaxations.factorable.pool import Cuts, set_source
from polymodel_backends.relaxations.factorable.propagation import WORK, Box, least_activity, narrow
from polymodel_backends.simplex import Rows, append_row

# An implication is kept if it removes this share of a range.
_WORTHWHILE = 0.05
# It pins a column if it leaves only this share.
_PINNED = 1e-6
_LARGEST = 1e7  # coefficient of a binary
_LONGEST_ROW = 200  # whose coefficients are tightened


class Probes(NamedTuple):
    boxes: Floats  # [3, 2, columns]: with the binary at 0, at 1, and free
    cuts: Cuts  # each with a lower limit
    columns: Ints  # room for one cut
    values: Floats


def new_probes(n_columns: int, cuts: Cuts) -> Probes:
    return Probes(np.zeros((3, 2, n_columns)), cuts, np.zeros(_LONGEST_ROW, np.int64), np.zeros(_LONGEST_ROW))


@subroutine
def _interpolate(
    probes: Probes, length: int, source: int, sign: float, z: int, at_0: float, at_1: float
) -> None:
    """The entries so far sum to at least `at_0` where z = 0, and `at_1` where z = 1."""
    slope = add_up(at_0, -at_1)
    if abs(slope) < _LARGEST:
        probes.columns[length], probes.values[length] = z, slope
        set_source(probes.cuts, 0, source, sign, 0.0)
        append_row(probes.cuts.rows, probes.columns, probes.values, length + 1, at_0, math.inf)


@subroutine
def _imply_bounds(probes: Probes, z: int) -> None:
    boxes = probes.boxes
    for j in range(boxes.shape[2]):
        for end in range(2):
            sign = -1.0 if end else 1.0
            at_0, at_1 = sign * boxes[0, end, j], sign * boxes[1, end, j]
            width = min(boxes[2, 1, j] - boxes[2, 0, j], _LARGEST)
            if j != z and abs(at_0 - at_1) > _WORTHWHILE * width + _PINNED:
                probes.columns[0], probes.values[0] = j, sign
                _interpolate(probes, 1, j, sign, z, at_0, at_1)


@subroutine
def exact_limit(box: Box, rows: Rows, errors: Rows, row: int, sign: float) -> float:
    """A lower limit of sign * row on the box that holds for its entries as they are rounded."""
    limit = rows.lower[row] if sign > 0 else -rows.upper[row]
    for k in range(errors.start[row], errors.start[row + 1]):
        j = errors.column[k]
        limit = add_down(limit, -2 * errors.value[k] * max(-box.lower[j], box.upper[j], 1.0))
    return limit


@subroutine
def _tighten_coefficients(probes: Probes, box: Box, rows: Rows, errors: Rows, z: int) -> None:
    """Where a value of z leaves a row slack, its coefficient can shrink by that much."""
    for use in range(box.use_start[z], box.use_start[z + 1]):
        row = box.user[use]
        if not (0 < row < rows.count[0] and 2 < rows.start[row + 1] - rows.start[row] <= _LONGEST_ROW):
            continue
        for sign in (1.0, -1.0):
            limit = exact_limit(box, rows, errors, row, sign)
            if limit == -math.inf:
                continue
            length, own = 0, 0.0
            for k in range(rows.start[row], rows.start[row + 1]):
                if rows.column[k] == z:
                    own = sign * rows.value[k]
                else:
                    probes.columns[length], probes.values[length] = rows.column[k], sign * rows.value[k]
                    length += 1
            at_0 = at_1 = limit
            for value in range(2):
                least, unbounded, _ = least_activity(
                    rows, row, sign, probes.boxes[value, 0], probes.boxes[value, 1]
                )
                at_0, at_1 = at_1, least if unbounded == 0 and least > limit else limit
            if max(at_0, at_1) - limit > _WORTHWHILE * abs(own) + _PINNED:
                _interpolate(probes, length, len(box.lower) + row, sign, z, at_0, add_down(at_1, -own))


@subroutine
def _find_switches(boxes: Floats, terms: Terms, switches: Switches, z: int) -> None:
    for term in range(len(terms.op)):
        x, w, off = terms.first[term], terms.result[term], switches.off[term]
        if terms.op[term] == PRODUCT or switches.column[term] >= 0 or z in (x, w):
            continue
        for value in range(2):
            width = min(boxes[1 - value, 1, x] - boxes[1 - value, 0, x], 1.0)
            if boxes[value, 1, x] - boxes[value, 0, x] < _PINNED * width:
                switches.column[term], off[VALUE] = z, value
                off[FIRST_LOW], off[FIRST_HIGH] = boxes[value, 0, x], boxes[value, 1, x]
                off[RESULT_LOW], off[RESULT_HIGH] = boxes[value, 0, w], boxes[value, 1, w]


@brief
def _join_cases(
    probes: Probes, box: Box, rows: Rows, errors: Rows, terms: Terms, switches: Switches, z: int
) -> None:
    boxes, n = probes.boxes, len(box.lower)
    if boxes[0, 0, z] <= boxes[0, 1, z] and boxes[1, 0, z] <= boxes[1, 1, z]:
        _imply_bounds(probes, z)
        _tighten_coefficients(probes, box, rows, errors, z)
        _find_switches(boxes, terms, switches, z)
    for j in range(n):
        least, most = min(boxes[0, 0, j], boxes[1, 0, j]), max(boxes[0, 1, j], boxes[1, 1, j])
        if least > box.lower[j] or most < box.upper[j]:
            narrow(box, j, least, most)
    box.state[WORK] += 4 * n


_join = direct(_join_cases)


def _try_value(lp: FactorableLP, box: Floats, column: int, value: float) -> Floats:
    """What propagation leaves of the LP's box, which this is and stays. If nothing, all its ends cross."""
    alive, case = lp.fix(column, value), lp.box()
    if not alive:
        case[0], case[1] = math.inf, -math.inf
    lp.load(box)
    return case


def probe(probes: Probes, lp: FactorableLP, z: int) -> list[Floats]:
    """Probe a column whose range is {0, 1}, and return the two cases. Propagation is to follow."""
    box = probes.boxes[2] = lp.box()
    cases = probes.boxes[:2] = [_try_value(lp, box, z, value) for value in (0.0, 1.0)]
    _join(probes, lp.domain, lp.rows, lp.errors, lp.model.terms, lp.estimators.switches, z)
    return cases
