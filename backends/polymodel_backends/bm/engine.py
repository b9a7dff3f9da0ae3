"""The product-measure descent as an engine. A descent cannot pause, so short steps save up for one."""

from polymodel.backend import CompiledProblem, Run

from .objective import is_tractable
from .restarts import Restarts
from .saddle import Plan
from .settings import TYPICAL_EVALUATIONS, Settings, evaluation_seconds

# A descent holds up every other engine, so dearer ones are not offered.
_LONGEST_SECONDS = 2.0


def applies(problem: CompiledProblem) -> bool:
    objective = problem.objective
    if problem.constraints or problem.integer.any() or not is_tractable(objective.composites).all():
        return False
    return _seconds(problem) <= _LONGEST_SECONDS


class MomentSearch:
    def __init__(self, problem: CompiledProblem, run: Run) -> None:
        self._problem, self._run = problem, run
        self._cost, self._saved = _seconds(problem), 0.0
        self._restarts: Restarts | None = None
        self.finished = False

    def step(self, seconds: float) -> None:
        self._saved += seconds
        while self._saved >= self._cost and not self._run.should_stop():
            self._saved -= self._cost
            if self._restarts is None:
                self._restarts = Restarts(Plan(self._problem, Settings()), self._run)
            self._restarts.advance(1)


def _seconds(problem: CompiledProblem) -> float:
    return TYPICAL_EVALUATIONS * evaluation_seconds(Settings().shape(problem.objective), problem.objective)
