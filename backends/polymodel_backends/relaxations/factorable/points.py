"""Points from the LP's solutions: as they are, stepped onto the rows, or by a descent, each as it earns."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from polymodel._graph.projection import restore, violation
from polymodel._numerics.ragged import Floats
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._parts import switched_off
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics.table import ROUNDING, PrimalHeuristics

# A point is offered as it is if it uses no more than this share of the rows' tolerance.
_AS_GOOD_AS_FEASIBLE = 0.1
# Up to this multiple of the tolerance, it is well worth repairing,
_NEARLY_FEASIBLE = 100.0
# and up to this, a few Newton steps often reach the rows.
_WITHIN_REACH = 1e5
# Descents get at most this share of the prover's time,
_DESCENT_SHARE = 0.15
# or this while there is no point.
_SHARE_WITHOUT_POINT = 0.3
# From a solution that is not whole they get this part of it, since the tree's own dives round those better.
_FRACTIONAL_PART = 0.4
# Newton's steps get this share.
_STEPS_SHARE = 0.08
# Either gets this for a solution that is worth repairing.
_SHARE_FOR_REPAIR = 0.7
# Once there is a point, these seconds in vain halve each share,
_PATIENCE = 0.5
# down to this part of it.
_LEAST_PART = 0.3
# The seconds that a descent is expected to take, and more for each edge of the graph.
_DESCENT, _DESCENT_PER_EDGE = 0.003, 1e-5
# Work units for Newton's steps, likewise.
_STEPS, _STEPS_PER_EDGE = 1e-3, 1e-6


class _Account:
    """What one way of making points has spent."""

    def __init__(self, run: Run, clock: WorkClock) -> None:
        self._run, self._clock, self._seconds, self._in_vain = run, clock, 0.0, 0.0

    def allows(self, share: float, expected: float = 0.0) -> bool:
        share *= max(_LEAST_PART, 1 / (1 + self._in_vain / _PATIENCE))
        return not self._run.closed and self._seconds + expected <= share * self._clock.used()

    @contextmanager
    def charged(self) -> Iterator[None]:
        began, cutoff = self._clock.used(), self._run.cutoff
        yield
        self._seconds += (seconds := self._clock.used() - began)
        self._in_vain = self._in_vain + seconds if math.inf > self._run.value >= cutoff else 0.0


class Points:
    def __init__(self, problem: CompiledProblem, run: Run, clock: WorkClock) -> None:
        self._problem, self._run, self._clock = problem, run, clock
        self._heuristics, self._integers = PrimalHeuristics(problem, run), bool(problem.integer.any())
        self._steps, self._descents = _Account(run, clock), _Account(run, clock)

    def use(self, solution: Floats, cutoff: float, convex: bool) -> None:
        """If the model is `convex` but for its integers, no descent improves a feasible solution."""
        problem, run = self._problem, self._run
        x = np.where(problem.integer, np.rint(solution), solution)
        whole = self._integers and np.allclose(x, solution)
        violated = violation(problem, x) if problem.value(x) < cutoff else math.inf
        near = violated <= _NEARLY_FEASIBLE
        taken = violated <= _AS_GOOD_AS_FEASIBLE and run.offer(x, "relaxation")
        if whole and not taken and violated <= _WITHIN_REACH:
            taken = self._steps.allows(_SHARE_FOR_REPAIR if near else _STEPS_SHARE) and self._step(x)
        if whole and taken and near and convex:
            return
        # Integers that meet the LP's rows are hard to come by, and often serve.
        first_whole = whole and run.value == math.inf
        # The first call waits until the tree has had a chance to end without it.
        expected = 0.0 if near else _DESCENT
        if (near or first_whole) and not taken:
            share = _SHARE_FOR_REPAIR
        else:
            share = _DESCENT_SHARE if run.value < math.inf else _SHARE_WITHOUT_POINT
            if self._integers and not whole:
                share *= _FRACTIONAL_PART
                expected += _DESCENT_PER_EDGE * problem.tape.child.size
        if self._descents.allows(share, expected):
            with self._descents.charged():
                self._heuristics.consider(solution, cutoff, self._clock, urgent=first_whole)

    def _step(self, x: Floats) -> bool:
        """Onto the rows, with the integers held. Returns whether the run took that point."""
        problem, run, began = self._problem, self._run, time.perf_counter()
        if not ROUNDING.is_on(switched_off(run)):
            return False
        with self._steps.charged():
            lower, upper = (np.where(problem.integer, x, end) for end in (problem.lower, problem.upper))
            x = restore(problem, x, (lower, upper), self._clock.stop)
            self._clock.spend(_STEPS + _STEPS_PER_EDGE * problem.tape.child.size)
            fit = violation(problem, x) <= _AS_GOOD_AS_FEASIBLE and problem.value(x) < run.value
            taken = fit and run.offer(x, "relaxation")
        ROUNDING.count(run.details["statistics"], time.perf_counter() - began, taken)
        return taken
