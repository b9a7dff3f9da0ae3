"""A whole point that meets the linear rows, from HiGHS. The other rows and the objective are ignored."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from polymodel._graph.sizes import node_values
from polymodel._graph.tape import SUM
from polymodel._numerics.highs import release_scheduler
from polymodel._numerics.ragged import Bools, Floats, owners
from polymodel.backend import CompiledProblem
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics.milp import callback_work, loaded

# The point need not be the very nearest.
_OPTIONS = {"mip_rel_gap": 0.05, "mip_max_improving_sols": 2, "mip_allow_restart": False}
_PIVOT_WORK = 1e-4


class Rounding:
    """An integer with more than two values has a column for each way to miss its target."""

    def __init__(self, problem: CompiledProblem, clock: WorkClock, seed: int) -> None:
        self._problem, self._clock = problem, clock
        self._wide = np.flatnonzero(problem.integer & (problem.upper > problem.lower + 1))
        options = {**_OPTIONS, "random_seed": seed % 2**31}
        highs = self._highs = loaded(problem, np.flatnonzero(linear_rows(problem)), options)
        count, first, zeros = len(self._wide), highs.getNumRow(), np.zeros(len(self._wide))
        picks, one = sparse.eye_array(problem.n_variables, format="csr")[self._wide], sparse.eye_array(count)
        rows = sparse.hstack([picks, one, -one], format="csr")
        highs.addVars(2 * count, np.zeros(2 * count), np.full(2 * count, math.inf))
        highs.addRows(count, zeros, zeros, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._targets = range(first, first + count)
        highs.cbMipInterrupt.subscribe(
            lambda event: self._interrupt(event, callback_work(problem, event.data_out.mip_node_count))
        )
        highs.cbSimplexInterrupt.subscribe(lambda event: self._interrupt(event, _PIVOT_WORK))

    def nearest(self, target: Floats, noise: Floats | float = 0.0) -> Floats | None:
        """Its integers are near the target's. None if there is no such point, or the clock is spent."""
        problem, highs, wide = self._problem, self._highs, self._wide
        cost = np.where(problem.integer, 1 - 2 * (target - problem.lower) + noise, 0.0)
        cost[wide] = 0.0
        for row, value in zip(self._targets, target[wide].tolist(), strict=True):
            highs.changeRowBounds(row, value, value)
        cost = np.append(cost, np.ones(2 * len(wide)))
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        highs.clearSolver()  # or the last rounding would count as one of its few points
        highs.run()
        release_scheduler()
        self._clock.spend(callback_work(problem, 0))
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        x = np.array(highs.getSolution().col_value[: target.size])
        return np.clip(np.where(problem.integer, np.rint(x), x), problem.lower, problem.upper)

    def _interrupt(self, event: Any, work: float) -> None:
        self._clock.spend(work)
        event.interrupt(self._clock.spent())


def linear_rows(problem: CompiledProblem) -> Bools:
    """Every other node becomes a sum of NaNs, which then reach the rows that hold it."""
    tape = problem.tape
    weight = np.where((tape.op == SUM)[owners(tape.start)], 1.0, math.nan)
    op = np.where(np.diff(tape.start) > 0, SUM, tape.op)
    values = node_values(tape._replace(op=op, weight=weight), np.zeros(tape.n_variables))
    return ~np.isnan(values[tape.roots[1:]])
