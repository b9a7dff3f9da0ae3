"""Branch and cut below a fixed cutoff, with only the parts whose steps can be written."""

import math
from collections.abc import Generator

import numpy as np

from polymodel_backends._parts import Without
from polymodel_backends.certifying.cuts.lp import NotingLP
from polymodel_backends.relaxations.factorable.branching import Brancher
from polymodel_backends.relaxations.factorable.cones import CONES
from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.root import Root
from polymodel_backends.relaxations.factorable.search import BranchAndCut
from polymodel_backends.relaxations.factorable.separation import PROBING
from polymodel_backends.relaxations.factorable.separators.table import SEPARATORS
from polymodel_backends.tree import Dropped, NodeQueue, Reason, Target, Tree

CUTS = (PROBING.name, CONES.name, *(row.name for row in SEPARATORS))
_MEMORY = 2**29  # bytes for the open nodes, and as many for the events


class _Root(Root):
    _lp: NotingLP

    def prepare(self, tree: Tree) -> Generator[float, None, bool]:
        if alive := (yield from super().prepare(tree)):
            self._lp.begin_tangents()
        return alive


class Search(BranchAndCut[NotingLP]):
    def __init__(self, model: Model, cutoff: float, without: Without) -> None:
        super().__init__(model)
        self.lp = NotingLP(model, without)
        self.tree = Tree(self, NodeQueue(_MEMORY), Dropped(), {})
        self.tree.target = Target(cutoff=cutoff, slack_share=0.0)
        self.tree.push(np.array([Node(-math.inf, np.array([model.lower, model.upper]))]))

    def grow(self) -> Generator[float, None, None]:
        """Until no node is open, one can never be closed, or the memory is full. Yields work units."""
        tree = self.tree
        while tree.queue and tree.queue.bound < tree.dropped[Reason.UNRESOLVED] and self.lp.nbytes < _MEMORY:
            yield from tree.grow()
            tree.points.clear()

    def _begin(self) -> Root:
        self.brancher = Brancher(self.lp)
        return _Root(self.lp)
