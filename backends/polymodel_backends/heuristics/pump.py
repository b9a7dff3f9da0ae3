"""A feasibility pump, for a model that has no point yet. It ignores the objective.

HiGHS finds the whole point nearest to a target that meets the linear rows, and IPOPT the point nearest to
that which meets all rows, until the two agree (Bonami, Cornuejols, Lodi and Margot). Against cycles, each
integer that IPOPT cannot reach pushes its target further, by a random amount.
"""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from polymodel._graph.builder import GraphBuilder
from polymodel._graph.sizes import node_values
from polymodel._graph.tape import SUM
from polymodel._numerics.highs import release_scheduler
from polymodel._numerics.ragged import Bools, Floats, owners
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Pausable, Stop
from polymodel_backends._engine import Engine
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics import constrained
from polymodel_backends.heuristics.descent import round_and_descend
from polymodel_backends.heuristics.milp import callback_work, loaded

_WHOLE = 1e-3  # an integer this near to its rounding has reached it
_PUSH = (0.2, 0.8)  # the range of what one miss adds to its target
_NOISE = 0.01  # on the MILP's costs, to break ties
# A rounding need not be the nearest.
_OPTIONS = {"mip_rel_gap": 0.05, "mip_max_improving_sols": 2, "mip_allow_restart": False}
# For the descent in the objective once the two agree: these seconds, and these for each edge of the graph.
_DESCENT, _DESCENT_PER_EDGE = 0.5, 5e-5


class FeasibilityPump(Engine):
    """It pauses between turns, and has finished once the solve has a point."""

    def __init__(self, problem: CompiledProblem, run: Run) -> None:
        self._problem, self._run, self._clock = problem, run, WorkClock.for_turns(run)
        self._random = np.random.default_rng([run.seed, 0xF9])
        self._pump: Pausable[bool] | None = None

    def step(self, seconds: float) -> None:
        if self._run.best is None:
            self._pump = self._pump or Pausable(self._rounds, self._clock)
            with self._clock.turn(seconds) as clock:
                self.finished = not clock.spent() and bool(self._pump.resume())
        self.finished |= self._run.best is not None

    @np.errstate(all="ignore")
    def _rounds(self, stop: Stop) -> bool:
        problem, random, integer = self._problem, self._random, self._problem.integer
        clock, box = self._clock.part(stop=stop), (problem.lower, problem.upper)
        # Zero is a singular point of products, and a product of ones is one.
        x = np.clip(np.ones(integer.size) if self._run.start is None else self._run.start, *box)
        rounding, push = _Rounding(problem, clock, self._run), np.zeros(x.size)
        while not stop():
            if (vertex := rounding.nearest(x + push, random.normal(0.0, _NOISE, x.size))) is None:
                break
            if self._offer(vertex := np.clip(np.where(integer, np.rint(vertex), vertex), *box)):
                break
            whole = np.where(integer, vertex, x)
            x = constrained.approach(_with_distance(problem, whole), whole, clock)
            missed = integer & (np.abs(x - whole) > _WHOLE)
            if not missed.any():
                seconds = _DESCENT + _DESCENT_PER_EDGE * problem.tape.child.size
                if self._offer(round_and_descend(problem, x, clock.part(seconds))) or not integer.any():
                    break
                push += random.normal(0.0, _PUSH[0], x.size)
            push += missed * np.sign(x - whole) * random.uniform(*_PUSH, x.size)
        return True

    def _offer(self, x: Floats) -> bool:
        return self._run.offer(x, "feasibility pump")


class _Rounding:
    """The linear rows. An integer with more than two values has a column for each way to miss its target."""

    def __init__(self, problem: CompiledProblem, clock: WorkClock, run: Run) -> None:
        self._problem, self._clock = problem, clock
        self._wide = np.flatnonzero(problem.integer & (problem.upper > problem.lower + 1))
        options = {**_OPTIONS, "random_seed": run.seed % 2**31}
        highs = self._highs = loaded(problem, np.flatnonzero(linear_rows(problem)), options)
        count, first, zeros = len(self._wide), highs.getNumRow(), np.zeros(len(self._wide))
        picks, one = sparse.eye_array(problem.n_variables, format="csr")[self._wide], sparse.eye_array(count)
        rows = sparse.hstack([picks, one, -one], format="csr")
        highs.addVars(2 * count, np.zeros(2 * count), np.full(2 * count, math.inf))
        highs.addRows(count, zeros, zeros, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._targets = range(first, first + count)
        highs.cbMipInterrupt.subscribe(self._interrupt)
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(clock.stop()))

    def nearest(self, target: Floats, noise: Floats) -> Floats | None:
        problem, highs, wide = self._problem, self._highs, self._wide
        cost = np.where(problem.integer, 1 - 2 * (target - problem.lower) + noise, 0.0)
        cost[wide] = 0.0
        for row, value in zip(self._targets, target[wide].tolist(), strict=True):
            highs.changeRowBounds(row, value, value)
        cost = np.append(cost, np.ones(2 * len(wide)))
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        highs.clearSolver()  # or the last rounding would count as one of its few points
        highs.run()
        release_scheduler()
        self._clock.spend(callback_work(problem, 0))
        found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return np.array(highs.getSolution().col_value[: target.size]) if found else None

    def _interrupt(self, event: Any) -> None:
        self._clock.spend(callback_work(self._problem, event.data_out.mip_node_count))
        event.interrupt(self._clock.stop())


def linear_rows(problem: CompiledProblem) -> Bools:
    """Every other node becomes a sum of NaNs, which then reach the rows that hold it."""
    tape = problem.tape
    weight = np.where((tape.op == SUM)[owners(tape.start)], 1.0, math.nan)
    op = np.where(np.diff(tape.start) > 0, SUM, tape.op)
    values = node_values(tape._replace(op=op, weight=weight), np.zeros(tape.n_variables))
    return ~np.isnan(values[tape.roots[1:]])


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
