"""The prover as a resumable engine: it paces the tree, feeds it the best point and reports its bound."""

import math
import time
from collections.abc import Iterator
from fractions import Fraction


import numpy as np

from polymodel.backend import CompiledProblem, Run
from polymodel_backends.branch.constrained.branching import Experience
from polymodel_backends.branch.constrained.harvest import Harvester
from polymodel_backends.branch.constrained.lattice import objective_step, rounded_up
from polymodel_backends.branch.constrained.model import build_model, enclosure
from polymodel_backends.branch.constrained.node import Node
from polymodel_backends.branch.constrained.relaxation import Goal
from polymodel_backends.branch.constrained.sharing import grow_in_parallel
from polymodel_backends.branch.constrained.tree import Tree

# Beyond this many edges on the tape, even the first relaxation is out of reach.
_MOST_EDGES = 600_000
# Threads overlap only inside the LP solver, so they pay only for boxes that take this long.
_SLOW_BOX = 0.01
_REPORT_EVERY = 0.05


def applies(problem: CompiledProblem) -> bool:
    return bool(problem.constraints) and problem.tape.child.size <= _MOST_EDGES


class ConstrainedProver:
    """`numerical` tells whether it finished with a gap that doubles cannot close."""

    def __init__(self, problem: CompiledProblem, run: Run, memory_mb: float = 1024) -> None:
        self.finished = False
        self.numerical = False
        self._problem, self._run, self._capacity = problem, run, memory_mb * 2.0**20
        self._tree: Tree | None = None
        self._step: Fraction | None = None
        self._value = math.inf
        self._work = self._search()
        self._allowed = self._spent = 0.0

    @property
    def boxes(self) -> int:
        """How many boxes have been examined."""
        return 0 if self._tree is None else self._tree.visited

    @np.errstate(all="ignore")  # ranges may be empty or overflow; every use of them allows for that
    def step(self, seconds: float) -> None:
        run, deadline = self._run, time.monotonic() + seconds
        self._allowed += seconds
        self._follow_best()
        if self._tree is not None and self._should_share(self._tree, seconds):
            self._spent += grow_in_parallel(self._tree, run, min(seconds, run.remaining()))
        report_at = self._spent + _REPORT_EVERY
        while not self.finished and not run.should_stop():
            if run.time_limit is None and self._spent >= self._allowed:
                break
            self._spent += next(self._work, 0.0)
            if self._spent >= report_at:
                report_at = self._spent + _REPORT_EVERY
                self._report()
            if run.time_limit is not None and time.monotonic() >= deadline:
                break
        self._report()

    def _should_share(self, tree: Tree, seconds: float) -> bool:
        run = self._run
        if (
            run.time_limit is None
            or run.workers < 2
            or seconds < 0.25
            or len(tree.frontier) < 4 * run.workers
        ):
            return False
        return run.executor is not None or self._spent > _SLOW_BOX * tree.visited

    def _search(self) -> Iterator[float]:
        model = yield from build_model(self._problem)
        self._step = objective_step(self._problem)
        tree = self._tree = Tree(model, Goal(), Experience(model.nodes.size), self._capacity)
        tree.frontier.push(Node(model.box[0].copy(), model.box[1].copy(), self._run.bound))
        harvester = Harvester(self._problem, self._run)
        self._follow_best()
        while tree.frontier:
            for seconds in tree.grow():
                yield seconds
                while tree.points:
                    yield harvester.consider(tree.points.pop(), tree.goal.ceiling, self._spent)
                    self._follow_best()
        self.finished = True
        self.numerical = tree.stuck < tree.goal.ceiling

    def _follow_best(self) -> None:
        run, tree = self._run, self._tree
        if tree is None or run.best is None or not run.value < self._value:
            return
        self._value, ceiling = run.value, run.cutoff
        if self._step is not None:
            lower = run.value - 0.99 * float(self._step)
            if lower < ceiling <= rounded_up(lower, self._step):
                ceiling = lower
        tree.goal.ceiling = min(tree.goal.ceiling, ceiling)
        tree.goal.best = enclosure(tree.model.tape, tree.model.nodes, run.best, run.best)[0]

    def _report(self) -> None:
        if self._tree is not None:
            self._run.prove(rounded_up(self._tree.bound, self._step))
