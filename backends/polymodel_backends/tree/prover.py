"""A tree as an engine: it is paced, told of the best point, and has its bound reported."""

import copy
from abc import abstractmethod
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from polymodel.backend import CompiledProblem, Run, check_positive
from polymodel_backends._engine import MEMORY_MB, Engine, gap_is_rounding
from polymodel_backends._work import WorkClock
from polymodel_backends.tree.driver import Dropped, Reason, Relaxation, Target, Tree
from polymodel_backends.tree.queue import NodeQueue
from polymodel_backends.tree.sharing import Sharing


class TreeProver(Engine):
    # Work units between reports of the bound, each of which looks at all open nodes.
    _report_every = 0.02

    def __init__(self, problem: CompiledProblem, run: Run, memory_mb: float = MEMORY_MB) -> None:
        self._problem, self._run = problem, run
        self._memory = check_positive("memory_mb", memory_mb) * 2**20
        self._statistics = run.details.setdefault("statistics", {})
        self._clock = WorkClock.for_turns(run)
        self._sharing = Sharing(run, self._clock)
        self._work = self._search()

    @abstractmethod
    def _search(self) -> Iterator[float]:
        """The whole proof, pausing after each piece with the work units not yet charged to the clock."""

    @abstractmethod
    def _report(self) -> None:
        """Hand the run the bound so far. It may be called at any pause."""

    @np.errstate(all="ignore")  # ranges may be empty or overflow; every use of them allows for that
    def step(self, seconds: float) -> None:
        with self._clock.turn(seconds) as clock:
            reported, examined = clock.counted, self._sharing.examined
            while not (self.finished or clock.spent()):
                work = next(self._work, None)
                self.finished = work is None
                clock.spend(work or 0.0)
                if clock.counted >= reported + self._report_every:
                    reported = clock.counted
                    self._report()
            self._report()
        # Several provers can share a solve, so each adds its own.
        self._run.details["nodes"] = self._run.details.get("nodes", 0) + self._sharing.examined - examined

    def _explain_gap(self, out_of_memory: bool) -> None:
        """At the end, say why the gap is still open. Only a gap of its own size is put down to rounding."""
        self._report()
        if self._run.closed:
            return
        if out_of_memory:
            self._run.details["gap_remains"] = "Some nodes did not fit into memory_mb, so were left open."
        elif gap_is_rounding(self._problem, self._run):
            self.numerical = True
            self._run.details["gap_remains"] = "Double precision cannot resolve the rest of the gap."


class OneTreeProver(TreeProver):
    tree: Tree | None = None

    @property
    def examined(self) -> int:
        return self.tree.examined if self.tree else 0

    @abstractmethod
    def _target(self) -> Target:
        """What the run's best point makes the tree's target."""

    @abstractmethod
    def _use(self, point: Any, tree: Tree) -> None:
        """Offer the run what can be made of one of the tree's points, and charge the clock."""

    def _exhaust(self, relaxation: Relaxation, root: object) -> Generator[float, None, bool]:
        """Search until no node is open. Returns whether nodes that matter were dropped for lack of memory."""
        while True:
            tree = self.tree = Tree(relaxation, NodeQueue(self._memory), Dropped(), self._statistics)
            tree.target, value = self._target(), self._run.value
            tree.push(np.array([copy.copy(root)]))
            for work in self._grow(tree):
                yield work
                if self._run.value != value:
                    tree.target, value = self._target(), self._run.value
            self._report()
            # A best point that leant on the tolerance can give way to a dearer one, even at that last report.
            # Then search again.
            tree.target = self._target()
            if self._run.closed or tree.dropped[Reason.PRUNED] >= tree.target.cutoff:
                return tree.dropped[Reason.MEMORY] < tree.target.cutoff

    def _grow(self, tree: Tree) -> Iterator[float]:
        while tree.queue:
            yield from self._using_points(self._sharing.grow(tree), tree)

    def _using_points(self, steps: Iterator[float], tree: Tree) -> Iterator[float]:
        for work in steps:
            yield work
            while tree.points:
                self._use(tree.points.pop(), tree)
                yield 0.0
