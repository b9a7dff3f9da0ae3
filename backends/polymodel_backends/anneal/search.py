"""The annealing engine for any problem."""

import math

from polymodel.backend import CompiledProblem, Run
from polymodel_backends._engine import Engine

from . import spins
from .rounds import Annealer


class Search:
    """Without a time limit, `budget` is the counted work that the last anneal is sized to end within.

    `local_starts` mixes in some constrained descents, for a caller that makes none of its own.
    """

    def __init__(
        self, problem: CompiledProblem, run: Run, budget: float = math.inf, local_starts: bool = False
    ) -> None:
        self._engine: Engine = (
            spins.SpinSearch(problem, run)
            if spins.applies(problem)
            else Annealer(problem, run, budget, local_starts)
        )

    @property
    def finished(self) -> bool:
        return self._engine.finished

    def step(self, seconds: float) -> None:
        self._engine.step(seconds)


def default_budget(problem: CompiledProblem) -> float:
    """Counted seconds for a solve without a time limit: a few, and more for very large models."""
    return min(4.0 + 2e-5 * len(problem.tape.child), 20.0)
