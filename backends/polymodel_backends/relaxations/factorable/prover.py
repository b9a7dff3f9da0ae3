"""Branch and cut as an engine. It reads the graph alone, never the Chebyshev view."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from polymodel._graph.reasons import Step
from polymodel._numerics.ragged import Floats
from polymodel_backends._parts import Part, switched_off
from polymodel_backends._statistics import Stopwatch
from polymodel_backends.relaxations.factorable.model import build_model
from polymodel_backends.relaxations.factorable.neighbourhoods import Neighbourhoods
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.points import Points
from polymodel_backends.relaxations.factorable.recording import RecordingLP
from polymodel_backends.relaxations.factorable.relaxation import FactorableRelaxation
from polymodel_backends.relaxations.factorable.search import LP, BranchAndCut
from polymodel_backends.relaxations.integrality import objective_step, rounded_up, stepped_target
from polymodel_backends.relaxations.symmetry import Symmetry, find_symmetry
from polymodel_backends.tree import OneTreeProver, Reason, Target, Tree

SYMMETRY = Part("reformulations", "symmetry")


class LPProver(OneTreeProver):
    """What the provers of both liftings share: the cutoff, the use of the LP's solutions, and the bound."""

    def _prove_with(self, relaxation: BranchAndCut[LP]) -> Generator[float, None, None]:
        self._step = objective_step(self._problem)
        self._points = Points(self._problem, self._run, self._clock)
        root = Node(self._run.bound, np.array([relaxation.model.lower, relaxation.model.upper]))
        self._explain_gap((yield from self._exhaust(relaxation, root)))

    def _grow(self, tree: Tree) -> Iterator[float]:
        for work in super()._grow(tree):
            yield work
            if tree.dropped[Reason.UNRESOLVED] == -math.inf:
                return  # nothing can be proven any more

    def _target(self) -> Target:
        return stepped_target(self._run, self._step)

    def _use(self, point: Floats, tree: Tree) -> None:
        self._points.use(point, tree.target.cutoff, self._is_convex())

    def _is_convex(self) -> bool:
        """Whether only the integers need branching."""
        return False

    def _report(self) -> None:
        if self.tree is not None:
            self._run.prove(rounded_up(self.tree.bound, self._step))


class FactorableProver(LPProver):
    def _search(self) -> Iterator[float]:
        problem, without, self._symmetry = self._problem, switched_off(self._run), Symmetry([])
        if SYMMETRY.is_on(without):
            yield from (watch := Stopwatch()).timing(self._find_symmetry())
            SYMMETRY.count(self._statistics, watch.seconds, len(self._symmetry.orderings))
        model = yield from build_model(problem, self._symmetry.orderings, without, self._statistics)
        if model is None:
            return
        self._relaxation = FactorableRelaxation(model, self._run.seed, without)
        self._neighbourhoods = Neighbourhoods(model, self._run.seed, without)
        yield from self._prove_with(self._relaxation)

    def _is_convex(self) -> bool:
        return not self._relaxation.lp.hard.any()

    def _find_symmetry(self) -> Iterator[float]:
        self._symmetry = yield from find_symmetry(self._problem)

    def _grow(self, tree: Tree) -> Iterator[float]:
        for work in super()._grow(tree):
            yield work
            while tree.examined > 1 and self._neighbourhoods.is_due(tree):
                yield from self._using_points(self._neighbourhoods.search(self._relaxation, tree), tree)

    def _target(self) -> Target:
        target = super()._target()
        return target._replace(point=self._symmetry.ordered(target.point)) if len(target.point) else target


class RecordingProver(LPProver):
    """Branch and cut that can say what its bound follows from. Symmetry would rest on every row at once."""

    _relaxation: FactorableRelaxation | None = None

    def conclusion(self) -> Step | None:
        """Its value bounds the objective of all points below the latest cutoff."""
        lp = getattr(self._relaxation, "lp", None)
        return lp.conclusion() if isinstance(lp, RecordingLP) else None

    def _search(self) -> Iterator[float]:
        without = switched_off(self._run)
        if model := (yield from build_model(self._problem, (), without, self._statistics, record=True)):
            self._relaxation = FactorableRelaxation(model, self._run.seed, without)
            yield from self._prove_with(self._relaxation)
