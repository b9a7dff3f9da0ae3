"""What the provers of quadratic programs share: the cutoff, the use of their points, and the bound."""

from collections.abc import Iterator

from polymodel._numerics.ragged import Floats
from polymodel_backends.heuristics.table import PrimalHeuristics
from polymodel_backends.relaxations.integrality import objective_step, rounded_up, stepped_target
from polymodel_backends.tree import OneTreeProver, Relaxation, Target, Tree


class ProgramProver(OneTreeProver):
    """Its tree works in the problem's own variables and values. It never says `numerical`: others may."""

    def _prove_with(self, relaxation: Relaxation, root: object) -> Iterator[float]:
        self._step = objective_step(self._problem)
        self._heuristics = PrimalHeuristics(self._problem, self._run)
        yield from self._exhaust(relaxation, root)

    def _target(self) -> Target:
        return stepped_target(self._run, self._step)

    def _use(self, point: Floats, tree: Tree) -> None:
        self._heuristics.consider(point, tree.target.cutoff, self._clock)

    def _report(self) -> None:
        if self.tree is not None:
            self._run.prove(rounded_up(self.tree.bound, self._step))
