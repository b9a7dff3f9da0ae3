"""A lower bound from any point and multipliers, valid in spite of rounding. It trusts nothing of the solver.

|Lx|^2 >= 2 w . Lx - |w|^2 for any w. With that, and prices on the rows and on the number of switches, the
objective falls apart into one term for each variable, which is least either when it is off or when it is on.
At the best w and prices this is the perspective relaxation.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.jit import subroutine
from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.cardinality.splitting import Split

OFF, ON, OPEN = 0.0, 1.0, 2.0  # a variable's states


class Ranges(NamedTuple):
    """As in `Switches`, but the counts include the variables that are always on."""

    lower: Floats
    upper: Floats
    leak: Floats
    fewest: int
    most: int


class Duals(NamedTuple):
    """`image` is w, and `rows` is positive where a row's upper side binds. The others are written.

    Putting an open variable on raises the bound by its `regret` if that is positive. If not, putting it off
    raises the bound by minus its regret.
    """

    image: Floats
    rows: Floats
    slope: Floats
    error: Floats
    regret: Floats


@subroutine
def _least(square: float, slope: float, lower: float, upper: float) -> float:
    """A lower bound on square x^2 + slope x between the ends. NaN or -inf if there is none."""
    if square > 0:
        x = min(max(-slope / (2 * square), lower), upper)
    else:
        x = lower if slope + (square * (lower + upper) if square < 0 else 0.0) >= 0 else upper
    # If it is concave, rounding may have chosen the wrong end.
    reach = abs(x) if square >= 0 else max(abs(lower), abs(upper))
    return x * (square * x + slope) - 8 * EPS * reach * (abs(square) * reach + abs(slope)) - UNDERFLOW


@subroutine
def safe_bound(
    split: Split, ranges: Ranges, state: Floats, duals: Duals, price: float, weight: float
) -> float:
    """Of `weight`, which is 1 or 0, times the objective; or NaN. `price` >= 0 is that of a switch."""
    image, multipliers, slope, error, regret = duals
    n, rank, m = len(state), len(image), len(multipliers)
    share = (n + rank + m + 12) * EPS
    total = weight * split.constant - price * ranges.most
    mass = abs(weight * split.constant) + price * ranges.most
    for j in range(n):
        slope[j] = weight * split.slope[j]
        error[j] = weight * split.slope_error[j] + share * abs(slope[j]) + UNDERFLOW
    for k in range(rank):
        w = weight * image[k]
        total, mass = total - w * w, mass + w * w
        for j in range(n):
            slope[j] += 2 * w * split.factor[k, j]
            error[j] += share * abs(2 * w * split.factor[k, j])
    for r in range(m):
        y = multipliers[r]
        if y != 0:
            side = y * (split.high[r] if y > 0 else split.low[r])
            total, mass = total - side, mass + abs(side)
            for j in range(n):
                slope[j] += y * split.rows[r, j]
                error[j] += abs(y) * (split.row_errors[r, j] + share * abs(split.rows[r, j]))
    for j in range(n):
        square, doubt, leak = weight * split.square[j], INFLATE * error[j], ranges.leak[j]
        off = -INFLATE * leak * (abs(slope[j]) + doubt + abs(square) * leak)
        least = off
        if state[j] != OFF:
            rising = _least(square, slope[j] + doubt, ranges.lower[j], ranges.upper[j])
            falling = _least(square, slope[j] - doubt, ranges.lower[j], ranges.upper[j])
            if np.isnan(rising + falling):
                return math.nan
            inside, cost = min(rising, falling), weight * split.cost[j]
            on = inside + cost + price - 4 * EPS * (abs(inside) + abs(cost) + price)
            regret[j] = (1 - 4 * EPS) * (on - off)
            if state[j] == ON or not on >= off:
                least = on
        total, mass = total + least, mass + abs(least)
    return total - INFLATE * share * mass - UNDERFLOW
