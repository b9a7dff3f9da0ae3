"""The annealing engine for any problem."""

import math

from polymodel.backend import CompiledProblem, Run

from . import spins
from .meter import Meter
from .plan import Plan


class Search:
    """Without a time limit, `budget` is the counted work that the last anneal is sized to end within.

    `local_starts` mixes in some constrained descents, for a caller that makes none of its own.
    """

    def __init__(
        self, problem: CompiledProblem, run: Run, budget: float = math.inf, local_starts: bool = False
    ) -> None:
        self.finished = False
        self._spins = spins.SpinSearch(problem, run) if spins.applies(problem) else None
        self._meter = Meter(run, budget)
        self._work = Plan(problem, run, self._meter, local_starts).work()

    def step(self, seconds: float) -> None:
        if self._spins is not None:
            self._spins.step(seconds)
            self.finished = self._spins.finished
        else:
            self._meter.step = self._meter.allowance(seconds)
            self.finished = next(self._work, StopIteration) is StopIteration


def default_budget(problem: CompiledProblem) -> float:
    """Counted seconds for a solve without a time limit: a few, and more for very large models."""
    return min(4.0 + 2e-5 * len(problem.tape.child), 20.0)
