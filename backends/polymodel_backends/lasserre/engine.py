"""The sparse Lasserre bound as a prover for `auto` and `branch`."""

import math

import numpy as np

from polymodel import SolverError, UnsupportedError
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Cancelled
from polymodel_backends._engine import MEMORY_MB, Engine
from polymodel_backends._work import WorkClock
from polymodel_backends.lasserre.cost import count_terms
from polymodel_backends.lasserre.plan import Limits, OrderPlan, Planner, lowest_order

_LARGEST_MATRIX = 130  # rows; a larger SDP would starve the other provers
_MOST_TERMS = 200_000  # assembly is in plain Python
_LONGEST_SECONDS = 60.0  # without a time limit
_SAFETY = 1.5  # an SDP starts only if the time left covers its estimate this many times
_PATIENCE = 2  # orders in a row that may gain little
_POINTS_UNDER_ROWS = 2  # polishing more would take longer than the SDP
_PAID = 1e-9  # a debt below this is rounding


def applies(problem: CompiledProblem) -> bool:
    """Whether the cliques may be small: each term alone must fit in a matrix of moderate size."""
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
        self._order = lowest_order(problem)
        self._clock = WorkClock(0.0)
        self._bound, self._stalls = -math.inf, 0

    @property
    def owed(self) -> float:
        return max(0.0, (self._price(self._plan) if self._plan else 0.0) - self._clock.left())

    def _price(self, plan: OrderPlan) -> float:
        # An import is charged even if it is already done, so that a solve repeats exactly.
        return plan.cost.seconds + plan.cost.import_seconds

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
        plan = self._plan = self._plan or self._planner.plan(self._order, limits, run.best, run.should_stop)
        self.finished = (
            self._price(plan) > seconds or not limits.allow(plan.cost) or plan.cost.side > _LARGEST_MATRIX
        )
        if self.finished or self.owed > _PAID:
            return
        from polymodel_backends.lasserre.level import MOST_POINTS, solve_level

        points = _POINTS_UNDER_ROWS if self._problem.n_constraints else MOST_POINTS
        level = solve_level(self._problem, run, plan, {}, 2 * plan.cost.seconds, run.should_stop, points)
        self._clock.spend(self._price(plan))
        self._stalls = self._stalls + 1 if level.gains_little(self._bound, run.value) else 0
        self._bound = max(self._bound, level.bound)
        self._plan, self._order = None, self._order + 1
        self.finished = self._stalls >= _PATIENCE
