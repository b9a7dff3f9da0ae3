"""Reliability branching, on a fractional integer or else on a column whose range loosens the LP."""

import math
import time
from collections.abc import Generator

import numpy as np

from polymodel._graph.operators.shapes import Shapes
from polymodel._numerics.jit import brief
from polymodel._numerics.ragged import Floats, Ints
from polymodel_backends._parts import Part
from polymodel_backends.relaxations.factorable.node import Node, Split
from polymodel_backends.relaxations.factorable.node_lp import NodeLP
from polymodel_backends.relaxations.factorable.scores import FARTHEST_INTEGER, VAST, score_fractions

STRONG_BRANCHING = Part("branching", "strong branching")

# An integer counts as whole within this distance, and a solution as exact within this share.
_INTEGRAL = 1e-6
_EXACT = 1e-7
# The same at a node whose solution looked feasible, and yet did not close it.
_STRICTLY_INTEGRAL = 1e-12
_STRICTLY_EXACT = 1e-11
# The sums that make a pseudocost.
_GAINS, _DISTANCES, _COUNTS = range(3)


class Brancher:
    def __init__(self, lp: NodeLP) -> None:
        model, terms, n = lp.model, lp.model.terms, lp.model.n_columns
        self._lp, self._settings = lp, lp.settings
        self._trials = lp.settings.first_trials if STRONG_BRANCHING.is_on(lp.without) else -math.inf
        # By whether spatial, which sum, direction, and column. The last column is for all together.
        self.pseudocosts = np.zeros((2, 3, 2, n + 1))
        self.scores = np.zeros(n)  # an integer's fractional part, or else the error that a split could remove
        self._integers = np.flatnonzero(model.integer[: model.n_variables])
        self._kinked, shapes = np.zeros(n, dtype=bool), Shapes(terms.op, terms.degree, terms.real)
        self._kinked[terms.first[shapes.kink | shapes.broken]] = True  # these are split at zero

    def is_fractional(self, tolerance: float = _INTEGRAL) -> bool:
        box = self._lp.domain
        return score_fractions(self.scores, self._integers, box.lower, box.upper, self._lp.point, tolerance)

    def score(self, strictly: bool) -> tuple[bool, bool]:
        """Fill `scores`. Says whether the LP's solution is integral, and whether it is also exact."""
        if not self._lp.solved or self.is_fractional(_STRICTLY_INTEGRAL if strictly else _INTEGRAL):
            return False, False
        return True, not self._lp.score_errors(self.scores, _STRICTLY_EXACT if strictly else _EXACT)

    def learn(self, split: Split) -> float:
        """After the child's solve. Returns its gain."""
        gain = max(min(self._lp.value, self._lp.cutoff) - split.value, 0.0)
        if split.distance and gain < math.inf:
            _record(self.pseudocosts[int(split.spatial)], split.direction, split.column, gain, split.distance)
        return gain

    def split(self, parent: Node, spatial: bool) -> Generator[float, None, list[Node]]:
        """Children that cover the parent, the more promising last; none if splitting cannot help."""
        lp, point = self._lp, self._lp.point.copy()
        if lp.solved and parent.bound > -math.inf:
            if lp.is_unresolvable(parent.bound, self.scores):
                return []
            if children := (yield from self._choose(parent, spatial, point)):
                return children
        # The LP or its proof has failed, which a smaller box may mend.
        if not (widths := lp.relative_widths()).any():
            return []
        switches = np.isin(lp.splittable, self._switches_of_open_factors(parent)) * widths
        column = int(lp.splittable[(switches if switches.any() else widths).argmax()])
        return self._children(parent, column, point[column], True, 0.0, 0.0)

    def _switches_of_open_factors(self, node: Node) -> Ints:
        """Where there is no bound: such a product has no estimators until its binary is fixed."""
        model, widths = self._lp.model, node.box[1] - node.box[0]
        pairs = np.array([model.terms.first, model.terms.second])[:, model.terms.second >= 0]
        is_switch = model.integer[pairs] & (widths[pairs] == 1) & (widths[pairs[::-1]] == math.inf)
        return pairs[is_switch & (node.bound == -math.inf)]

    def _choose(self, parent: Node, spatial: bool, point: Floats) -> Generator[float, None, list[Node]]:
        settings, value = self._settings, self._lp.value
        costs, scores = self.pseudocosts[int(spatial)], self.scores
        least = settings.least_score * min(float(scores.max()), 1e300) if spatial else 0.0
        best: list[Node] = []
        best_gain, in_vain, self._trials = -1.0, 0, self._trials + settings.trials_per_node
        while in_vain < settings.lookahead and best_gain < math.inf:
            column, gain, observations = _most_promising(scores, costs, spatial, least)
            to_spare = not spatial and self._trials > settings.spare_trials
            trusted = (observations >= settings.reliable and not to_spare) or self._trials < 1
            if column < 0 or (trusted and gain <= best_gain):
                break
            children = self._children(parent, column, point[column], spatial, scores[column], value)
            scores[column], in_vain = 0.0, in_vain + 1
            if not trusted:
                began = time.perf_counter()
                gain = _mean(*(self._try(child) for child in children))
                STRONG_BRANCHING.count(self._lp.statistics, time.perf_counter() - began, gain == math.inf)
                yield self._lp.take_work()
            if gain > best_gain:
                best, best_gain, in_vain = children, gain, 0
            if trusted:
                break
        return best

    def _try(self, child: Node) -> float:
        """Strong branching: the child's gain within a few iterations."""
        assert child.split is not None
        lp, self._trials = self._lp, self._trials - 1
        lp.load(child.box, child.split)
        lp.try_to_solve(0, self._settings.trial_iterations)
        inherited, child.basis = child.basis, lp.basis()  # so that its own solve goes on from here
        lp.restore(inherited)
        gain = self.learn(child.split)
        child.bound, child.split = max(child.bound, lp.bound), child.split._replace(distance=0.0)
        return math.inf if lp.bound >= lp.cutoff else gain

    def _children(
        self, parent: Node, column: int, x: float, spatial: bool, score: float, value: float
    ) -> list[Node]:
        low, high = parent.box[:, column].tolist()
        x = min(max(x if abs(x) < self._settings.farthest else 0.0, low), high)
        below = above = self._split_point(column, low, high, x) if spatial else x
        if self._lp.model.integer[column] and abs(below) < 2 * FARTHEST_INTEGER:
            below = min(max(float(math.floor(below)), low), high - 1)
            above = below + 1
        splits = [
            Split(column, spatial, 0, below, score, value),
            Split(column, spatial, 1, above, score if spatial else 1 - score, value),
        ]
        upward = x > below if spatial else score > self._settings.round_up_from
        return [
            Node(parent.bound, parent.box, parent.depth, s, parent.basis)
            for s in splits[:: 1 if upward else -1]
        ]

    def _split_point(self, column: int, low: float, high: float, x: float) -> float:
        if low < 0 < high and (self._kinked[column] or high == -low == math.inf):
            return 0.0
        if self._settings.geometric_splits and math.inf > high - low > VAST * (1 + max(low, -high, 0.0)):
            return math.sinh((math.asinh(low) + math.asinh(high)) / 2)
        if high - low > VAST * (1 + abs(x)):
            step = (1 + abs(x)) * max(1.0, min(abs(x), VAST) / 10)
            return x + step if high - x > x - low else x - step
        return x + self._settings.midpull * (low / 2 + high / 2 - x)


@brief
def _record(costs: Floats, direction: int, column: int, gain: float, distance: float) -> None:
    """A pseudocost is a ratio of sums: in a mean of ratios, one tiny distance would drown all others."""
    for j in (column, -1):
        costs[_GAINS, direction, j] += gain
        costs[_DISTANCES, direction, j] += distance
        costs[_COUNTS, direction, j] += 1


@brief
def _mean(one: float, other: float) -> float:
    """The geometric mean of two children's gains."""
    least = 1e-6 * max(one, other) + 1e-300
    return math.sqrt(max(one, least)) * math.sqrt(max(other, least))


@brief
def _most_promising(scores: Floats, costs: Floats, spatial: bool, least: float) -> tuple[int, float, float]:
    """The column or -1, the gain that its pseudocosts predict, and how many observations that rests on."""
    best, best_gain = -1, -1.0
    for j in range(len(scores)):
        if scores[j] > least:
            down = up = 0.0
            for direction in range(2):
                k = j if costs[_COUNTS, direction, j] else -1
                distance = costs[_DISTANCES, direction, k]
                down, up = up, (costs[_GAINS, direction, k] + 1e-9) / distance if distance else 1.0
            gain = _mean(down * scores[j], up * (scores[j] if spatial else 1 - scores[j]))
            if gain > best_gain:
                best, best_gain = j, gain
    return best, best_gain, min(costs[_COUNTS, 0, best], costs[_COUNTS, 1, best])
