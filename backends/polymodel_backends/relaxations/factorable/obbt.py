"""Optimisation-based bound tightening (OBBT): the least and most of a column on the LP, below the cutoff."""

import math
import time
from collections.abc import Iterator

import numpy as np

from polymodel._numerics.jit import brief
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel_backends import simplex
from polymodel_backends._parts import Part
from polymodel_backends.relaxations.factorable.node_lp import NodeLP

OBBT = Part("propagators", "OBBT")

# An end that some solution of the LP comes within this share of the width of is not worth a solve.
_REACHED = 0.02


def obbt(lp: NodeLP, columns: Ints, budget: float, trial: float = math.inf) -> Iterator[float]:
    """After a solve, tighten both ends of these columns, within a budget. Yields work units.

    It gives up if the work of `trial` has removed next to nothing.
    """
    if not OBBT.is_on(lp.without):
        return
    program, before, seconds, iterations = lp.program, lp.box(), 0.0, lp.iteration_limit()
    wanted = np.zeros((2, len(program.cost)), dtype=bool)
    wanted[:, lp.lp_columns(columns)] = True
    program.cost[:], program.rows.upper[0] = 0.0, lp.lp_cutoff()
    while budget > 0 and (chosen := _nearest_end(wanted, program.lower, program.upper, program.x)) >= 0:
        began, (end, column) = time.perf_counter(), divmod(chosen, len(program.cost))
        program.cost[column] = -1.0 if end else 1.0
        simplex.solve(program, math.inf, iterations)
        bound, program.cost[column] = simplex.proven_bound(program), 0.0
        seconds += time.perf_counter() - began
        if bound == math.inf:
            lp.narrow_by_lp(column, math.inf, -math.inf)
            break
        lp.narrow_by_lp(column, -math.inf if end else bound, -bound if end else math.inf)
        budget -= (work := lp.take_work())
        yield work
        if (trial := trial - work) < 0:
            if share_removed(before[:, columns], lp.box()[:, columns]) < lp.settings.root_obbt_trial_yield:
                break
            trial = math.inf
    program.rows.upper[0] = math.inf
    lp.reset_costs()
    OBBT.count(lp.statistics, seconds, int((lp.box() != before).sum()))


def share_removed(before: Floats, after: Floats) -> float:
    """The mean share of their widths that the columns of a box have lost."""
    old, new = before[1] - before[0], after[1] - after[0]
    return float(1 - np.where(np.isinf(old), np.isinf(new), new / old).mean()) if old.size else 0.0


@brief
def _nearest_end(wanted: Bools, lower: Floats, upper: Floats, point: Floats) -> int:
    """It takes the fewest iterations. It is struck off, with the ends that the point reaches; -1 if none."""
    chosen, nearest, n = -1, math.inf, len(lower)
    for end in range(2):
        for j in range(n):
            if wanted[end, j]:
                distance = upper[j] - point[j] if end else point[j] - lower[j]
                share = distance / min(upper[j] - lower[j], 1.0 + 1e3 * abs(point[j]))
                wanted[end, j] = share > _REACHED
                if wanted[end, j] and (chosen < 0 or share < nearest):
                    chosen, nearest = end * n + j, share
    if chosen >= 0:
        wanted[chosen // n, chosen % n] = False
    return chosen
