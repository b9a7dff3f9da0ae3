"""A feasibility pump, for a model with integers that has no point yet. It ignores the objective.

HiGHS finds the whole point nearest to a target that meets the linear rows, and IPOPT the point nearest to
that which meets all rows, until the two agree (Bonami, Cornuejols, Lodi and Margot). Against cycles, each
integer that IPOPT cannot reach pushes its target further, by a random amount.
"""

from dataclasses import replace

import numpy as np

from polymodel._graph.builder import GraphBuilder
from polymodel._graph.projection import violation
from polymodel._numerics.ragged import Floats
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Pausable, Stop
from polymodel_backends._engine import Engine
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics import constrained
from polymodel_backends.heuristics.descent import round_and_descend
from polymodel_backends.heuristics.rounding import Rounding

_WHOLE = 1e-3  # an integer this near to its rounding has reached it
_PUSH = (0.2, 0.8)  # the range of what one miss adds to its target
_NOISE = 0.01  # on the MILP's costs, to break ties
# For the descent in the objective once the two agree: these seconds, and these for each edge of the graph.
_DESCENT, _DESCENT_PER_EDGE = 0.5, 5e-5


class FeasibilityPump(Engine):
    """It pauses between turns, and has finished once the solve has a point."""

    def __init__(self, problem: CompiledProblem, run: Run) -> None:
        self._problem, self._run, self._clock = problem, run, WorkClock.for_turns(run)
        self._random = np.random.default_rng([run.seed, 0xF9])
        self._pump: Pausable[list[Floats]] | None = None

    def step(self, seconds: float) -> None:
        run = self._run
        if run.best is None:
            self._pump = self._pump or Pausable(self._rounds, self._clock)
            with self._clock.turn(seconds) as clock:
                found = None if clock.spent() else self._pump.resume()
            if found is not None:  # if the judge refuses the point, it begins again
                self._pump, self.finished = None, not found or run.offer(found[0], "feasibility pump")
        self.finished |= run.best is not None
        if self.finished:
            self.close()

    def close(self) -> None:
        if self._pump:
            self._pump.cancel()

    @np.errstate(all="ignore")
    def _rounds(self, stop: Stop) -> list[Floats]:
        """One point that meets the rows, or none."""
        problem, random, integer = self._problem, self._random, self._problem.integer
        clock, start = self._clock.part(stop=stop), self._run.start
        # Zero is a singular point of products, and a product of ones is one.
        x = np.clip(np.ones(integer.size) if start is None else start, problem.lower, problem.upper)
        rounding, push = Rounding(problem, clock, self._run.seed), np.zeros(x.size)
        while not stop():
            if (vertex := rounding.nearest(x + push, random.normal(0.0, _NOISE, x.size))) is None:
                break
            whole = np.where(integer, vertex, x)
            if violation(problem, x := vertex) > 1:
                x = constrained.approach(_with_distance(problem, whole), whole, clock)
            missed = integer & (np.abs(x - whole) > _WHOLE)
            if not missed.any():
                seconds = _DESCENT + _DESCENT_PER_EDGE * problem.tape.child.size
                found = round_and_descend(problem, x, clock.part(seconds))
                if violation(problem, found) <= 1:
                    return [found]
                push += random.normal(0.0, _PUSH[0], x.size)
            push += missed * np.sign(x - whole) * random.uniform(*_PUSH, x.size)
        return []


def _with_distance(problem: CompiledProblem, whole: Floats) -> CompiledProblem:
    """Its objective is the integers' distance from `whole`, which is linear where that is a bound."""
    builder, integer = GraphBuilder(), problem.integer
    variables = builder.inputs(problem.n_variables)
    rows = builder.insert(problem.graph, variables)[problem.tape.roots[1:]]
    sign = 1.0 * (whole == problem.lower) - (whole == problem.upper)
    edge, inside = integer & (sign != 0), np.flatnonzero(integer & (sign == 0))
    ones = np.ones(len(inside))
    squares = builder.powers(
        builder.sums(np.arange(len(inside) + 1), variables[inside], ones, -whole[inside]), 2
    )
    distance = builder.sum(np.append(variables[edge], squares), np.append(sign[edge], ones))
    return replace(problem, graph=builder.graph(variables, np.append(distance, rows)))
