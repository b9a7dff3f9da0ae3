"""The search's account of its work: counted without a time limit, so that runs repeat, else by the clock."""

import time

from polymodel.backend import Run
from polymodel_backends._allowance import Allowance


class Meter:
    def __init__(self, run: Run, budget: float) -> None:
        self.timed = run.time_limit is not None
        self.step = Allowance(0.0, self.timed, run.should_stop)
        self._run, self._budget = run, budget
        self._counted = 0.0
        self._began = self.now()

    def allowance(self, seconds: float) -> Allowance:
        return Allowance(seconds, self.timed, self._run.should_stop)

    def spend(self, nominal_seconds: float) -> None:
        self._counted += nominal_seconds
        self.step.spend(nominal_seconds)

    def now(self) -> float:
        """By the clock, this includes what other engines took between steps, just as `left` does."""
        return time.perf_counter() if self.timed else self._counted

    def left(self) -> float:
        return self._run.remaining() if self.timed else self._budget - self._counted

    def slowness(self) -> float:
        """How far `now` has advanced for each counted second."""
        return (self.now() - self._began) / self._counted
