"""Finds the switches of a quadratic program: binaries that each hold one continuous variable at zero.

A link is any row in just those two, such as |x| <= M z or x (1 - z) = 0. It is read as a range of x for each
value of z, so it does not matter how it is written, or which value means off.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem
from polymodel_backends._quadratic.program import Program

_MOST_ROWS = 200  # besides links and counts. They are held as dense rows.
_NEAR_ZERO = 1e-7  # a variable is off if its range is within this share of that when on, or of 1

_Terms = dict[tuple[int, int], tuple[float, float]]  # by places in (1, x), a coefficient and its error


class Switches(NamedTuple):
    """By continuous variable. One without a switch is always on."""

    variable: Ints  # its number in the problem
    switch: Ints  # that of its binary, or -1
    on_at_one: Bools
    lower: Floats  # when it is on
    upper: Floats
    leak: Floats  # the most that its size can be when it is off
    fewest: int  # switches that are on
    most: int
    rows: Ints  # the program's rows that are neither links nor counts. They are linear, and hold no binary.


def find_switches(problem: CompiledProblem, program: Program, slack: Floats) -> Switches | None:
    """None unless every binary is a switch, and occurs elsewhere only in counts and as a fixed cost."""
    integer, n = problem.integer, problem.n_variables
    equality, slack = problem.equality[program.origin], slack[program.origin]
    binaries, variable = np.flatnonzero(integer), np.flatnonzero(~integer)
    if not (len(binaries) and np.all(problem.lower[integer] == 0) and np.all(problem.upper[integer] == 1)):
        return None
    if program.objective_error[1 + binaries, 1:].any():
        return None
    ranges = np.stack([np.stack((problem.lower, problem.upper), axis=1)] * 2, axis=1)  # [x, z's value, end]
    switch, counts = np.full(n, -1), []
    plain: list[int] = []
    for row, linear in enumerate(program.is_linear.tolist()):
        terms = _terms(program, row)
        used = np.array(sorted({index - 1 for pair in terms for index in pair if index}), dtype=np.int64)
        zs, xs = used[integer[used]], used[~integer[used]]
        if len(zs) == len(xs) == 1 and switch[x := int(xs[0])] in (-1, z := int(zs[0])):
            switch[x] = z
            if not _link(terms, x + 1, z + 1, bool(equality[row]), slack[row], ranges[x]):
                return None
        elif linear and len(zs) == 0 and len(plain) < _MOST_ROWS:
            plain.append(row)
        elif linear and len(xs) == 0:
            counts.append(row)
        else:
            return None
    switch, ranges = switch[variable], ranges[variable]
    sizes, switched, each = np.abs(ranges).max(axis=2), switch >= 0, np.arange(len(variable))
    on = (sizes[:, 1] >= sizes[:, 0]).astype(np.int64)
    leak, (lower, upper) = np.where(switched, sizes[each, 1 - on], 0.0), ranges[each, on].T
    if not np.array_equal(np.sort(switch[switched]), binaries) or np.any(lower > upper):
        return None
    if not np.all(leak <= _NEAR_ZERO * np.clip(sizes[each, on], 1.0, 1e4)):
        return None
    limits = _count(
        equality, program, np.array(counts, dtype=np.int64), switch[switched], on[switched], slack
    )
    if limits is None:
        return None
    rows = np.array(plain, dtype=np.int64)
    return Switches(variable, switch, on == 1, lower.copy(), upper.copy(), leak, *limits, rows)


def _terms(program: Program, row: int) -> _Terms:
    values, errors = (
        dict(zip(m.indices[span].tolist(), m.data[span].tolist(), strict=True))
        for m in (program.rows, program.row_errors)
        for span in [slice(m.indptr[row], m.indptr[row + 1])]
    )
    return {divmod(at, len(program.objective)): (values.get(at, 0.0), error) for at, error in errors.items()}


def _link(
    terms: _Terms,
    x: int,
    z: int,
    equality: bool,
    slack: float,
    ranges: Floats,
) -> bool:
    """Narrow x's range for each value of z, where the row is slope * x + level. False if it has x squared."""
    for value in 0, 1:
        slope, slope_error = _sum(terms, [(0, x), (min(x, z), max(x, z))][: 1 + value])
        level, level_error = _sum(terms, [(0, 0), (0, z), (z, z)][: 1 + 2 * value])
        if abs(slope) <= 1e6 * slope_error:
            continue
        end = -level / slope
        margin = INFLATE * (abs(end) * slope_error + level_error + slack) / (abs(slope) - slope_error)
        margin += UNDERFLOW * (level_error + slack > 0) + 2 * EPS * abs(end)
        if equality or slope < 0:
            ranges[value, 0] = max(ranges[value, 0], end - margin)
        if equality or slope > 0:
            ranges[value, 1] = min(ranges[value, 1], end + margin)
    return (x, x) not in terms


def _sum(terms: _Terms, pairs: list[tuple[int, int]]) -> tuple[float, float]:
    values, errors = zip(*(terms.get(pair, (0.0, 0.0)) for pair in pairs), strict=True)
    return math.fsum(values), sum(errors) + EPS * abs(math.fsum(values))


def _count(
    equality: Bools, program: Program, rows: Ints, binaries: Ints, on: Ints, slack: Floats
) -> tuple[int, int] | None:
    """The fewest and the most switches that these rows allow. None unless each weighs all of them alike."""
    count = np.arange(len(binaries) + 1)
    allowed = np.ones(len(count), dtype=bool)
    for row, line, error in zip(rows, *program.linear_parts(rows), strict=True):
        weights = line[1 + binaries] * (2 * on - 1)
        if np.ptp(weights) > 0:
            return None
        body = line[0] + line[1 + binaries] @ (1 - on) + weights[0] * count
        margin = INFLATE * (error.sum() + slack[row] + (2 * len(count) + 4) * EPS * np.abs(line).sum())
        allowed &= (np.abs(body) if equality[row] else body) <= margin
    return (int(count[allowed][0]), int(count[allowed][-1])) if allowed.any() else None
