"""The sparse Lasserre bound as a prover for `auto` and `branch`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from polymodel import SolverError, UnsupportedError
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Cancelled
from polymodel_backends._engine import MEMORY_MB, Engine
from polymodel_backends._work import WorkClock
from polymodel_backends.lasserre.cost import SCHUR, count_terms
from polymodel_backends.lasserre.plan import Limits, OrderPlan, Planner, lowest_order

if TYPE_CHECKING:
    from polymodel_backends.lasserre.level import Level

_LARGEST_MATRIX = 130  # rows, for one term or for SCS, whose bound on a larger one would be too rough
_MOST_TERMS = 200_000  # assembly is in plain Python
_LONGEST_SECONDS = 60.0  # without a time limit
_SAFETY = 1.5  # an SDP starts only if the time left covers its estimate this many times
_PATIENCE = 2  # orders in a row that may gain little
_GAP_SHARE = 0.001  # of the gap that the user allows, what the solver may leave
_WITHOUT_BOX = 2.0  # the SDPs that an exact proof takes
_POINTS_UNDER_ROWS = 2  # polishing more would take longer than the SDP
_PLANNING_SECONDS = 3e-4  # for each variable; planning cannot be paused either
_PAID = 1e-9  # a debt below this is rounding


def applies(problem: CompiledProblem) -> bool:
    """Whether the cliques may be small: each term alone must fit in a matrix of moderate size."""
    if problem.is_open:
        return True
    polynomials = [problem.objective, *(row.body for row in problem.constraints)]
    if sum(len(polynomial.support.coefficient) for polynomial in polynomials) > _MOST_TERMS:
        return False
    starts = [part.start for polynomial in polynomials for part in (polynomial.support, polynomial.products)]
    widest = max(1, *(int(np.diff(start).max(initial=0)) for start in starts))
    binary = widest if problem.objective.two_valued.any() else 0
    return count_terms(lowest_order(problem), binary, widest - binary) <= _LARGEST_MATRIX


class LasserreProver(Engine):
    """An SDP cannot be paused, so this saves up the steps it is granted until they pay for a whole one."""

    def __init__(self, problem: CompiledProblem, run: Run, memory_mb: float = MEMORY_MB) -> None:
        self._problem, self._run, self._megabytes = problem, run, memory_mb
        self._planner = Planner(problem, solver=None, sparse=None)
        self._plan: OrderPlan | None = None
        self._clock = WorkClock(0.0)
        self._last: Level | None = None
        self._bound, self._stalls = -math.inf, 0
        # Under rows it plans at once, since the SDP may have to give the first point.
        self._planning = 0.0 if problem.n_constraints else _PLANNING_SECONDS * problem.n_variables

    @property
    def owed(self) -> float:
        return max(0.0, (self._price(self._plan) if self._plan else self._planning) - self._clock.left())

    def _price(self, plan: OrderPlan) -> float:
        # An import is charged even if it is already done, so that a solve repeats exactly.
        return plan.cost.seconds * (_WITHOUT_BOX if _is_open(plan) else 1.0) + plan.cost.import_seconds

    def step(self, seconds: float) -> None:
        with self._clock.turn(seconds, save_up=True):
            if self.finished or self.owed > _PAID or self._run.should_stop():
                return
            try:
                self._advance()
            except (Cancelled, UnsupportedError, SolverError):  # the other provers carry on without this one
                self.finished = True

    def _advance(self) -> None:
        run = self._run
        seconds = _LONGEST_SECONDS if run.time_limit is None else run.remaining() / _SAFETY
        limits = Limits(seconds, self._megabytes)
        plan = self._plan = self._plan or self._next_plan(limits)
        if plan is None or self._price(plan) > seconds or not limits.allow(plan.cost) or _is_rough(plan):
            self.finished = True
        elif self.owed <= _PAID:
            self._solve(plan)

    def _next_plan(self, limits: Limits) -> OrderPlan | None:
        run, last = self._run, self._last
        if last is None:
            return self._planner.first(limits, run.best, run.should_stop)
        loose = () if self._stalls else last.loose
        return self._planner.following(last.relaxation.plan, loose, limits, run.best, run.should_stop)

    def _solve(self, plan: OrderPlan) -> None:
        from polymodel_backends.lasserre.level import MOST_POINTS, solve_level

        problem, run, budget = self._problem, self._run, 2 * plan.cost.seconds
        points = _POINTS_UNDER_ROWS if problem.n_constraints else MOST_POINTS
        hurried = plan.cost.solver == SCHUR and run.best is not None and not _is_open(plan)
        options = {"gap": _GAP_SHARE * (run.value - run.cutoff)} if hurried else {}
        level = solve_level(problem, run, plan, options, budget, run.should_stop, points, self._megabytes)
        self._clock.spend(self._price(plan))
        if not level.gains_little(self._bound, run.value):
            self._stalls = 0
        elif not (self._stalls and self._last and plan.order == self._last.relaxation.plan.order):
            self._stalls += 1
        self._plan, self._last, self._bound = None, level, max(self._bound, level.bound)
        self.finished = self._stalls >= _PATIENCE


def _is_open(plan: OrderPlan) -> bool:
    return plan.formulation is not None and plan.formulation.is_open


def _is_rough(plan: OrderPlan) -> bool:
    return plan.cost.solver != SCHUR and plan.cost.side > _LARGEST_MATRIX
