"""A linear model with integers goes to HiGHS, for its points only. Its bound and its status prove nothing."""

import math
from typing import Any

import highspy
import numpy as np

from polymodel._numerics.highs import release_scheduler
from polymodel._numerics.ragged import Floats, Ints
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import POLL_SECONDS, Pausable, Stop
from polymodel_backends._engine import Engine
from polymodel_backends._work import WorkClock

_OPTIONS = {"mip_rel_gap": 1e-7, "mip_abs_gap": 0.0}
# Its sub-MIPs ask no callback, so it has its own time limit: this share of ours, to hand their point in.
_TIME_SHARE = 0.95
# Work units from one of its callbacks to the next, and more for each edge of the graph
_CALLBACK_WORK, _WORK_PER_EDGE = 5e-4, 5e-7
_ROOT_WORK_PER_EDGE = 5e-6  # or this at the root, where they are far apart
_LEAD_PER_EDGE = 2e-4  # it runs ahead of the other engines for these seconds,
_LEAD_SHARE = 0.6  # but for at most this share of the time left,
_LEAD_GAP = 2e-3  # and only while its own relative gap is wider than this
_LEAD_TURN = 0.1  # meanwhile its points are offered this often


class MilpSearch(Engine):
    """One run of HiGHS, which pauses between turns and so keeps its cuts and its tree."""

    def __init__(self, problem: CompiledProblem, run: Run) -> None:
        self._problem, self._run, self._clock = problem, run, WorkClock.for_turns(run)
        self._found: list[Floats] = []  # HiGHS's points since the last turn, each better than those before
        self._lead = min(_LEAD_PER_EDGE * problem.tape.child.size, _LEAD_SHARE * run.remaining())
        self._gap, self._start = math.inf, run.best
        # On a spare core it need not pause. Without a time limit, the solve would then not repeat.
        self._beside = run.workers > 1 and run.time_limit is not None
        self._search = Pausable(self._solve, self._clock, self._beside)

    def step(self, seconds: float) -> None:
        clock = self._clock
        if self._beside:  # a turn only collects its points
            return self._turn(min(seconds, POLL_SECONDS))
        self._turn(seconds)
        while clock.used() < self._lead and self._gap > _LEAD_GAP and not (self.finished or clock.stop()):
            self._turn(_LEAD_TURN)

    def close(self) -> None:
        self._search.cancel()

    def _turn(self, seconds: float) -> None:
        with self._clock.turn(seconds) as clock:
            self.finished = (self._beside or not clock.spent()) and bool(self._search.resume())
            found = [self._found.pop(0) for _ in range(len(self._found))]  # HiGHS may be adding to them
            # The judge may refuse a point that leans on HiGHS's tolerances, and take an earlier one.
            for x in reversed(found):
                if self._problem.value(x) >= self._run.value or self._run.offer(x, "HiGHS") or clock.stop():
                    break

    def _solve(self, stop: Stop) -> bool:
        highs = self._loaded()

        def interrupt(event: Any) -> None:
            state = event.data_out
            self._clock.spend(callback_work(self._problem, state.mip_node_count))
            self._gap = state.mip_gap if state.mip_primal_bound < math.inf else math.inf
            event.interrupt(stop())

        highs.cbMipInterrupt.subscribe(interrupt)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: self._found.append(np.array(event.data_out.mip_solution))
        )
        highs.run()
        release_scheduler()
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            self._found.append(np.array(highs.getSolution().col_value))
        return True

    def _loaded(self) -> highspy.Highs:
        problem, run, n = self._problem, self._run, self._problem.n_variables
        options = {**_OPTIONS, "time_limit": _TIME_SHARE * run.remaining(), "random_seed": run.seed % 2**31}
        highs = loaded(problem, np.arange(problem.n_constraints), options)
        columns, (value, cost) = np.arange(n, dtype=np.int32), problem.value_and_gradient(np.zeros(n))
        highs.changeColsCost(n, columns, cost)
        highs.changeObjectiveOffset(value)
        if self._start is not None:
            highs.setSolution(n, columns, self._start)
        return highs


def loaded(problem: CompiledProblem, rows: Ints, options: dict[str, Any]) -> highspy.Highs:
    """With the variables and these linear rows, and without an objective."""
    highs, n = highspy.Highs(), problem.n_variables
    origin = np.zeros(n)
    for name, setting in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, setting)
    matrix, limits = problem.jacobian(origin).tocsr()[rows], -problem.constraint_values(origin)[rows]
    least = np.where(problem.equality[rows], limits, -math.inf)
    highs.addVars(n, problem.lower, problem.upper)
    highs.addRows(len(rows), least, limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.changeColsIntegrality(n, np.arange(n, dtype=np.int32), problem.integer.astype(np.uint8))
    return highs


def callback_work(problem: CompiledProblem, nodes: int) -> float:
    """The work units since HiGHS's last callback, if it has seen so many nodes."""
    return _CALLBACK_WORK + (_WORK_PER_EDGE if nodes else _ROOT_WORK_PER_EDGE) * problem.tape.child.size
