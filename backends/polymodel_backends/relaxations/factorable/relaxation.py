"""Branch and cut on the LP over the model's own columns, with its root's work and its dives."""

import math
from collections.abc import Iterator
from typing import Self

from polymodel._numerics.ragged import Floats, Ints
from polymodel_backends._parts import Without
from polymodel_backends.relaxations.factorable.branching import Brancher
from polymodel_backends.relaxations.factorable.conflicts import LearningLP
from polymodel_backends.relaxations.factorable.dives import Dives
from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.recording import RecordingLP
from polymodel_backends.relaxations.factorable.root import Root, Stage
from polymodel_backends.relaxations.factorable.search import BranchAndCut
from polymodel_backends.tree import Tree


class _RootBeforeDives(Root):
    def prepare(self, tree: Tree) -> Stage:
        """Without a point a dive comes next. That may be long and proves nothing, so a bound goes first."""
        alive = yield from super().prepare(tree)
        return alive and (self._lp.cutoff < math.inf or (yield from self._solve(tree)))


class FactorableRelaxation(BranchAndCut[LearningLP]):
    def __init__(self, model: Model, seed: int = 0, without: Without = ()) -> None:
        super().__init__(model)
        self._seed, self._without = seed, without
        if model.reasons:
            self.shortest_task = math.inf  # a task's steps would be lost

    def _begin(self) -> Root:
        self.lp = (RecordingLP if self.model.reasons else LearningLP)(self.model, self._without)
        self.brancher = Brancher(self.lp)
        self.dives = Dives(self.lp, self.brancher, self._seed)
        return _RootBeforeDives(self.lp)

    def _find_points(self, box: Floats, tree: Tree) -> Iterator[float]:
        return self.dives.dive(box, tree) if self.dives.is_due(tree) else iter(())

    def fork(self, seed: int) -> Self:
        fork = super().fork(seed)
        fork.dives.branch_off(seed)
        return fork

    @property
    def point(self) -> Floats:
        """The solution of the latest LP."""
        return self.lp.point

    def confine(self, original: "FactorableRelaxation", columns: Ints, values: Floats) -> Node:
        """Hold these columns in a fork for good, where the original's root allows. Returns its first node."""
        box = original.lp.root_box
        allowed = (box[0, columns] <= values) & (values <= box[1, columns])
        part = self.lp.root_box = box.copy()
        part[:, columns[allowed]] = values[allowed]
        # The fork may have been made, or its last tree abandoned, while OBBT had the costs at zero.
        self.lp.reset_costs()
        self.lp.learnt.rows.count[0] = 0  # they held in the last part only
        return Node(-math.inf, box, 1)
