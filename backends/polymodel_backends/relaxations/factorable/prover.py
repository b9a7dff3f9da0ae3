"""Branch and cut as an engine. It reads the graph alone, never the Chebyshev view."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from polymodel._graph.projection import violation
from polymodel._graph.reasons import Step
from polymodel._numerics.ragged import Floats
from polymodel_backends._parts import Part, switched_off
from polymodel_backends._statistics import Stopwatch
from polymodel_backends.heuristics.table import PrimalHeuristics
from polymodel_backends.relaxations.factorable.model import build_model
from polymodel_backends.relaxations.factorable.neighbourhoods import Neighbourhoods
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.recording import RecordingLP
from polymodel_backends.relaxations.factorable.relaxation import FactorableRelaxation
from polymodel_backends.relaxations.factorable.search import LP, BranchAndCut
from polymodel_backends.relaxations.integrality import objective_step, rounded_up, stepped_cutoff
from polymodel_backends.relaxations.symmetry import Symmetry, find_symmetry
from polymodel_backends.tree import OneTreeProver, Reason, Target, Tree

SYMMETRY = Part("reformulations", "symmetry")

# A solution of the LP is offered as it is if it uses no more than this share of the rows' tolerance.
_AS_GOOD_AS_FEASIBLE = 0.1
# Up to this multiple of the tolerance, it is well worth repairing.
_NEARLY_FEASIBLE = 100.0
# The heuristics get at most this share of the time,
_HEURISTICS_SHARE = 0.15
# or this while there is no point,
_SHARE_WITHOUT_POINT = 0.3
# or this for a solution that is worth repairing.
_SHARE_FOR_REPAIR = 0.7
# Once there is a point, these seconds in vain halve each share,
_PATIENCE = 0.5
# down to this part of it.
_LEAST_PART = 0.3
# The seconds that their first call is expected to take.
_FIRST_CALL = 0.003


class LPProver(OneTreeProver):
    """What the provers of both liftings share: the cutoff, the use of the LP's solutions, and the bound."""

    def _prove_with(self, relaxation: BranchAndCut[LP]) -> Generator[float, None, None]:
        self._step = objective_step(self._problem)
        self._heuristics, self._heuristics_seconds = PrimalHeuristics(self._problem, self._run), 0.0
        self._in_vain = 0.0
        root = Node(self._run.bound, np.array([relaxation.model.lower, relaxation.model.upper]))
        self._explain_gap((yield from self._exhaust(relaxation, root)))

    def _grow(self, tree: Tree) -> Iterator[float]:
        for work in super()._grow(tree):
            yield work
            if tree.dropped[Reason.UNRESOLVED] == -math.inf:
                return  # nothing can be proven any more

    def _target(self) -> Target:
        run = self._run
        if (best := run.best) is None:
            return Target()
        cutoff = stepped_cutoff(run.value, run.cutoff, self._step)
        return Target(best, cutoff, run.value - cutoff, run.slack_share)

    def _use(self, point: Floats, tree: Tree) -> None:
        problem, run, clock = self._problem, self._run, self._clock
        whole = np.where(problem.integer, np.rint(point), point)
        violated = violation(problem, whole) if problem.value(whole) < tree.target.cutoff else math.inf
        taken = violated <= _AS_GOOD_AS_FEASIBLE and run.offer(whole, "relaxation")
        # The first call waits until the tree has had a chance to end without it.
        began, share = clock.used(), _HEURISTICS_SHARE if run.value < math.inf else _SHARE_WITHOUT_POINT
        # Integers that meet the LP's rows are hard to come by, and often serve.
        first_whole = run.value == math.inf and bool(problem.integer.any()) and np.allclose(whole, point)
        if (violated <= _NEARLY_FEASIBLE or first_whole) and not taken:
            share = _SHARE_FOR_REPAIR
        share *= max(_LEAST_PART, 1 / (1 + self._in_vain / _PATIENCE))
        if (
            not run.closed
            and self._heuristics_seconds + _FIRST_CALL * (violated > _NEARLY_FEASIBLE) <= share * began
        ):
            cutoff = run.cutoff
            self._heuristics.consider(point, tree.target.cutoff, clock, urgent=first_whole)
            self._heuristics_seconds += (seconds := clock.used() - began)
            self._in_vain = self._in_vain + seconds if math.inf > run.value >= cutoff else 0.0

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
