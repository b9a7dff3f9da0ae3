"""The proof for one independent part of a problem: its best point, and a stack of ever smaller frames."""

import math

import numpy as np

from polymodel._graph.accurate import root_values
from polymodel._numerics.ragged import Bools, Floats
from polymodel.backend import CompiledProblem, Run
from polymodel_backends.heuristics import polish
from polymodel_backends.relaxations.boxes.frame import BoxFrame
from polymodel_backends.relaxations.boxes.relaxation import BoxRelaxation
from polymodel_backends.relaxations.boxes.zoom import Cluster, divide, frame_round
from polymodel_backends.tree import Dropped, NodeQueue, Reason, Sharing, Target, Tree

# The share of the work spent on polishing points that are no better than the best.
_POLISH_SHARE = 0.1
# On a larger tape one descent would outlast many steps, so points are left to the searches.
_MAX_POLISHED_EDGES = 50_000
# Beyond so many edges, one batch in so many has its points evaluated accurately whatever they look like.
_SHORT_TAPE, _SAMPLED = 1000, 32


class Search:
    def __init__(self, problem: CompiledProblem, linear: Bools, point: Floats, memory: float) -> None:
        self._problem, self._memory = problem, memory
        self.point, self.value = point, self._value_at(point)
        self.boxes = self._batches = 0
        self.dropped = Dropped()  # by all its trees
        self._whole = BoxFrame(problem, linear)
        self._stack: list[tuple[BoxRelaxation, Tree]] = []
        self._clusters: list[Cluster] = []
        self._push(self._whole, np.concatenate(([-np.inf], problem.lower, problem.upper))[None])
        self._set_up_cost = 1e-3 + 2e-6 * len(problem.tape.child)
        self._polish_credit = self._widest = 0.0

    @property
    def finished(self) -> bool:
        return self.hopeless or not (self._stack or self._clusters)

    @property
    def hopeless(self) -> bool:
        """Whether it has given up a box that has no bound."""
        return self.dropped[Reason.UNRESOLVED] == -math.inf

    @property
    def bound(self) -> float:
        trees = [tree.bound for _, tree in self._stack]
        clusters = [float(cluster.boxes[:, 0].min()) for cluster in self._clusters]
        return min([*self.dropped.values(), *trees, *clusters])

    def is_coarser_than(self, tolerance: float) -> bool:
        """Whether it closed boxes under a larger tolerance, so that starting again would narrow its gap."""
        return self._widest > 1.05 * tolerance and self.value - self.bound > 1.05 * tolerance

    def consider(self, point: Floats) -> bool:
        """Adopt the point if it is better."""
        if not np.isfinite(point).all() or not (value := self._value_at(point)) < self.value:
            return False
        self.point, self.value = point, value
        return True

    def advance(self, tolerance: float, sharing: Sharing, run: Run) -> float:
        """Do one piece of work towards a gap of `tolerance`, and return the work units."""
        target = Target(self.point, self.value - tolerance, tolerance)
        self._widest = max(self._widest, tolerance)
        if self._clusters:
            return self._zoom(target)
        relaxation, tree = self._stack[-1]
        tree.target, examined = target, tree.examined
        work = relaxation.frame.build(relaxation.scheduler.work) + sum(sharing.grow(tree))
        self._polish_credit += _POLISH_SHARE * work
        self.boxes += tree.examined - examined
        if tree.parked and (not tree.queue or relaxation.needs_prover(tree)):
            self._clusters.append(Cluster(np.concatenate(tree.parked), relaxation.frame.noise))
            tree.parked = []
        if not tree.queue:
            self._stack.pop()
        return work + self._try_points(relaxation, tolerance, run)

    def _value_at(self, point: Floats) -> float:
        """Infinite where there is none."""
        value = float(root_values(self._problem.graph, point, min(1.0, self._problem.scale))[0])
        return value if math.isfinite(value) else math.inf

    def _try_points(self, relaxation: BoxRelaxation, tolerance: float, run: Run) -> float:
        """Look at the points that the tree met, and return the work units."""
        best, lowest = relaxation.best, relaxation.lowest
        relaxation.best = relaxation.lowest = None
        if best is None:
            return 0.0
        before, edges = self.value, len(self._problem.tape.child)
        # Where the tape cancels badly its values rank points at random, unlike bounds. But on a long tape
        # an accurate value costs more than a batch, so points that look no better are only sampled.
        self._batches += 1
        if edges <= _SHORT_TAPE or best[0] < before or self._batches % _SAMPLED == 0:
            self.consider(best[1])
            if lowest is not None:
                self.consider(lowest)
        if edges <= _MAX_POLISHED_EDGES and self.value < before - 0.01 * tolerance:
            self.consider(polish(self._problem, self.point, run.stop))
        elif edges <= _MAX_POLISHED_EDGES and self._polish_credit >= self._set_up_cost:
            self._polish_credit = 0.0
            self.consider(polish(self._problem, best[1], run.stop))
        else:
            return 3e-5 + 2e-8 * edges
        return self._set_up_cost

    def _zoom(self, target: Target) -> float:
        boxes, noise = self._clusters.pop()
        still_open = boxes[:, 0] < target.cutoff
        self.dropped.add(boxes[~still_open], Reason.PRUNED)
        boxes = boxes[still_open]
        if len(boxes) == 0:
            return 0.0
        frame = frame_round(self._problem, self._whole, boxes)
        if frame.noise < 0.5 * noise:
            self._push(frame, boxes)
        elif halves := divide(frame, Cluster(boxes, noise)):
            self._clusters += halves
        else:
            self.dropped.add(boxes, Reason.UNRESOLVED)
        return 2 * self._set_up_cost

    def _push(self, frame: BoxFrame, boxes: Floats) -> None:
        # Each deeper frame gets half the memory of the one before. Rows exist twice while they are moved.
        memory = self._memory / 2 ** min(len(self._stack) + 2, 8)
        relaxation, rows = BoxRelaxation(frame, frame.scheduler(frame is self._whole)), frame.rows(boxes)
        tree = Tree(relaxation, NodeQueue(max(memory, 2 * rows.nbytes)), self.dropped, {})
        tree.push(rows)
        self._stack.append((relaxation, tree))
