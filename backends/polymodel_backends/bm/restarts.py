"""Descents from independent random starts, in batches that the run spreads over its workers."""

import math

from polymodel.backend import Run

from .saddle import Outcome, Plan, Task, restart

# Nominal seconds that one descent may take when there is no time limit.
_BUDGET = 10.0
_BATCH = 8


class Restarts:
    def __init__(self, plan: Plan, run: Run) -> None:
        self._plan, self._run = plan, run
        self._best: Outcome | None = None
        self.count = 0

    def largest_batch(self) -> int:
        """As many as fit in memory. Only against the clock may this depend on the number of workers."""
        most = _BATCH if self._run.time_limit is None else self._run.workers
        return min(most, int(self._plan.settings.memory_mb / self._plan.shape.megabytes))

    def advance(self, descents: int) -> Outcome:
        """Run that many more and offer their points. Returns the best descent so far."""
        run = self._run
        budget = _BUDGET if run.time_limit is None else math.inf
        tasks = [Task(self._plan, (run.seed, self.count + k), budget, run.stop) for k in range(descents)]
        self.count += descents
        for outcome in run.map(restart, tasks):
            improved = run.offer(outcome.point, "measures")
            if outcome.polished is not None:
                improved |= run.offer(outcome.polished, "polish")
            if improved or self._best is None:
                self._best = outcome
        assert self._best is not None
        return self._best
