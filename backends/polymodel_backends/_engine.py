"""Searches and provers that work in short steps, so that several can share one solve."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from polymodel._graph.intervals import enclose
from polymodel.backend import CompiledProblem, Run, StopReason
from polymodel_backends._background import Cancelled, T, in_background

# Turns double from one to the other, so that an easy problem ends at once and a hard one switches little.
FIRST_STEP, LONGEST_STEP = 0.002, 1.0
MEMORY_MB = 1024  # each prover's default `memory_mb`
# With more edges, or pairs of variables, setting up may take over a tenth of a second.
_QUICK_SET_UP = 100_000
_ROUNDING_SHARE = 1e-9  # a proof may lose this share of the value to rounding
_NOISE_MULTIPLE = 1e3  # and this multiple of the objective's own noise


class Engine(Protocol):
    """All that the scheduler asks of a search or a prover. Subclass it for the defaults."""

    # More steps would gain nothing.
    finished: bool = False
    # It has finished with a gap that it puts down to rounding.
    numerical: bool = False

    @property
    def owed(self) -> float:
        """If its next piece of work cannot be paused: the seconds of steps that must pay for it first."""
        return 0.0

    @property
    def examined(self) -> int:
        """The nodes of its tree so far."""
        return 0

    def step(self, seconds: float) -> None:
        """Work for about this long: one turn of its `WorkClock`."""

    def close(self) -> None:
        """It gets no more turns, though the solve may go on. End any job that it has on another thread."""
        return None


def search_budget(problem: CompiledProblem) -> float:
    """Work units for the searches without a time limit: a few, and more for very large models."""
    return min(4.0 + 2e-5 * len(problem.tape.child), 20.0)


def set_up(problem: CompiledProblem, run: Run, job: Callable[[], T]) -> T | None:
    """`job()`, which must change nothing shared. If the solve stops first, offer the centre instead."""
    if max(len(problem.tape.child), problem.n_variables**2) <= _QUICK_SET_UP:
        return job()
    try:
        return in_background(lambda _: job(), run.should_stop)
    except Cancelled:
        run.offer(problem.centre, "centre")
        return None


def gap_is_rounding(problem: CompiledProblem, run: Run) -> bool:
    """Judged at the best point, by the objective's enclosure over its neighbouring doubles.

    The range over the whole box says nothing: far from the minimum it can dwarf any gap.
    """
    if (best := run.best) is None:
        return False
    low, high = np.empty((2, len(problem.tape.op)))
    low[: best.size], high[: best.size] = np.nextafter(best, -math.inf), np.nextafter(best, math.inf)
    enclose(problem.tape, low, high)
    noise = float(high[problem.tape.roots[0]]) - float(low[problem.tape.roots[0]])
    size = max(min(1.0, problem.scale), abs(run.value))
    return abs(run.value - run.bound) <= _ROUNDING_SHARE * size + _NOISE_MULTIPLE * noise


def drive(run: Run, engine: Engine, budget_seconds: float) -> StopReason:
    """Step one engine to the time limit or, without one, through the budget."""
    seconds, spent = FIRST_STEP, 0.0
    while not (engine.finished or run.should_stop()):
        if run.time_limit is None and spent >= budget_seconds:
            return StopReason.WORK_LIMIT
        engine.step(min(seconds, run.remaining()))
        seconds, spent = min(2 * seconds, LONGEST_STEP), spent + seconds
    return StopReason.CONVERGED
