"""The node loop. It plunges from a node of the tree's queue, and hands back what it leaves open."""

import math
from collections.abc import Generator

import numpy as np

from polymodel_backends.relaxations.factorable.branching import Brancher
from polymodel_backends.relaxations.factorable.dives import Dives
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.node_lp import NodeLP
from polymodel_backends.relaxations.factorable.obbt import obbt, share_removed
from polymodel_backends.relaxations.factorable.propagation import propagate
from polymodel_backends.relaxations.factorable.workspace import take_work
from polymodel_backends.tree import Reason, Tree

# A plunge goes on while its bound is within this share of the gap from the lowest.
_PLUNGE_SHARE = 0.2
# Along an open range it would never end, so it gets at most so many nodes, and so many for each column.
_PLUNGE_NODES, _PLUNGE_NODES_EACH = 200, 2
# Rounds of cuts, and where the integers are whole; and how often a box that has shrunk is solved again.
_ROUNDS, _ROUNDS_IF_WHOLE, _PASSES = 3, 20, 3
# A row goes once it has not been binding for so many nodes.
_OLDEST = 10
# OBBT goes on while it removes this share of the widths, in a running mean. Else it rests for some nodes.
_OBBT_COLUMNS, _OBBT_YIELD, _LATEST, _OBBT_REST = 4, 0.35, 0.2, 40
# Work units: of the interpreter for one node, between pauses, and after which open nodes are handed back.
_OVERHEAD, _PAUSE, _LONGEST = 1.2e-4, 0.005, 0.05


class Search:
    def __init__(self, lp: NodeLP, seed: int = 0) -> None:
        self.lp, self.brancher = lp, Brancher(lp)
        self.dives = Dives(lp, self.brancher, seed)
        self.found = False  # whether the last point that it gave the tree looked feasible
        self._point, self._merit = lp.point, math.inf
        self._obbt_yield, self._since_obbt = 1.0, 0

    def explore(self, nodes: list[Node], tree: Tree) -> Generator[float, None, list[Node]]:
        """The last node comes first."""
        lowest = min(tree.queue.bound, *(node.bound for node in nodes))
        left: list[Node] = []
        spent, work, plunging, self.found = 0.0, 0.0, False, False
        last = tree.examined + _PLUNGE_NODES + _PLUNGE_NODES_EACH * self.lp.model.n_columns
        while nodes and not self.found and (spent < _LONGEST or (plunging and tree.examined < last)):
            if tree.closing and tree.target.cutoff < math.inf:  # the first point is worth the wait
                break
            node, cutoff = nodes.pop(), tree.target.cutoff
            self.lp.follow(tree)
            near = node.bound <= (lowest + _PLUNGE_SHARE * (cutoff - lowest) if cutoff < math.inf else lowest)
            if node.bound >= cutoff or not (near or not spent or (plunging and cutoff == math.inf)):
                left.append(node)
                plunging = False
                continue
            if not plunging and self.dives.is_due(tree):
                yield from self.dives.dive(node.box, tree)
            if node.basis is not None and not plunging:
                self.lp.restore(node.basis)
            children = yield from self._examine(node, tree)
            nodes += children
            plunging, tree.examined = bool(children), tree.examined + 1
            cost = _OVERHEAD + take_work(self.lp.space)
            spent, work = spent + cost, work + cost
            if work > _PAUSE:
                yield self._pause(tree, work)
                work = 0.0
        yield self._pause(tree, work)
        return left + nodes

    def _pause(self, tree: Tree, work: float) -> float:
        if self._merit < math.inf:
            tree.points.append(self._point)
        self._merit = math.inf
        return work

    def _examine(self, node: Node, tree: Tree) -> Generator[float, None, list[Node]]:
        """Its successors. The node itself stays as it is, since the tree may hold it."""
        lp, brancher = self.lp, self.brancher
        bound = yield from self._bound(node)
        if bound >= lp.cutoff:
            return []
        whole, exact = brancher.rate(strictly=node.offered)
        merit = -math.inf if exact else lp.value if whole else 1e300
        if lp.solved and merit <= self._merit:
            self._point, self._merit = lp.point[: lp.model.n_variables].copy(), merit
        lp.retire_rows(_OLDEST)
        if whole and not (exact or node.tightened) and self._obbt_is_due():
            return [(yield from self._tighten(node, bound))]
        parent = Node(bound, lp.box(), node.depth + 1, None, lp.basis())
        if exact and not node.offered:
            parent.offered = self.found = True
            return [parent]
        children = yield from brancher.split(parent, spatial=whole)
        if not children:
            tree.dropped.note(Reason.UNRESOLVED, bound)
        return children

    def _obbt_is_due(self) -> bool:
        self._since_obbt += 1
        return self._obbt_yield > _OBBT_YIELD or self._since_obbt > _OBBT_REST

    def _tighten(self, node: Node, bound: float) -> Generator[float, None, Node]:
        """The same node, after OBBT on the most urgent columns."""
        lp, urgency = self.lp, self.brancher.urgency
        columns = np.argsort(-urgency, kind="stable")[:_OBBT_COLUMNS]
        columns, before, basis = columns[urgency[columns] > 0], lp.box(), lp.basis()
        yield from obbt(lp, columns, math.inf)
        lp.restore(basis)
        alive = propagate(lp.space.box, lp.space.rows, lp.space.terms)
        removed = share_removed(before[:, columns], lp.box()[:, columns]) if alive else 1.0
        self._obbt_yield, self._since_obbt = self._obbt_yield + _LATEST * (removed - self._obbt_yield), 0
        return Node(bound if alive else math.inf, lp.box(), node.depth, None, basis, tightened=True)

    def _bound(self, node: Node) -> Generator[float, None, float]:
        lp, bound, rounds = self.lp, node.bound, _ROUNDS
        lp.load(node.box, node.split)
        for number in range(_PASSES):
            yield from lp.solve(rounds)
            bound = max(bound, lp.bound)
            if number == 0 and node.split is not None:
                self.brancher.learn(node.split)
            if not lp.solved:
                break
            again, bound = lp.narrow_by_reduced_costs(), max(bound, lp.bound)
            if lp.solved and rounds == _ROUNDS and not self.brancher.is_fractional():
                rounds = _ROUNDS_IF_WHOLE
            elif not again:
                break
        return bound
