"""The relaxation in the tree: a node is iterated until it is pruned or worth splitting."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from polymodel._graph.propagation import Propagator
from polymodel._numerics.margins import INFLATE
from polymodel._numerics.ragged import Bools, Floats
from polymodel.backend import CompiledProblem
from polymodel_backends.relaxations.semidefinite.admm import Admm, Solution
from polymodel_backends.relaxations.semidefinite.bound import (
    Multipliers,
    Subspace,
    admissible,
    reaches,
    safe_bound,
)
from polymodel_backends.relaxations.semidefinite.frame import DenseProgram, Frame
from polymodel_backends.tree import Nodes, Reason, Relaxation, Tree

_ROUND = 20  # iterations between two bounds
_PIECE = 5  # and between two pauses
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 60  # at a node
_ROOT_FACTOR = 4  # the root has this many times the rounds and the patience
_PATIENCE = 5.0  # for how many rounds the bound's progress is extrapolated
_WORTH_CUTTING = 0.1  # the root gets more triangles while they close this share of its gap
_FRACTION_SHARE = 0.1  # of the gap, the score of an integer for each unit of distance from a whole number
_FRACTIONAL = 0.05  # an integer this far from a whole number is split where it is
_MIDDLE = 0.3  # any other variable is split within this distance in u from the middle
_NARROWEST = 1e-9  # a range below this share of its ends' sizes is not split
_MOST_EDGES = 20_000  # on a denser continuous model, propagation costs more than it gains
_MOST_POINTS = 8  # that a task collects before it returns
_SET_UP, _BOUNDING = 20, 4  # a node's set-up and a bound cost as much as this many iterations


@dataclass
class Node:
    bound: float
    lower: Floats
    upper: Floats
    start: Solution | None = None  # its parent's, which it shares with its sibling
    is_root: bool = False  # it has not been split, and has only been given more triangles

    @property
    def nbytes(self) -> int:
        start = self.start
        shared = 0 if start is None else start.covariance.nbytes + start.multipliers.products.nbytes
        return 2 * self.lower.nbytes + shared


class SemidefiniteRelaxation(Relaxation):
    def __init__(self, problem: CompiledProblem, program: DenseProgram) -> None:
        self._program, self._tape, self._slack = program, problem.tape, problem.slack

    def needs_prover(self, tree: Tree) -> bool:
        return len(tree.points) > _MOST_POINTS

    def examine(self, nodes: Nodes, tree: Tree) -> Generator[float, None, list[Node]]:
        node, program, slack = nodes[0], self._program, tree.target.slack_share * self._slack
        lower, upper, inherited = node.lower.copy(), node.upper.copy(), np.float64(node.bound)
        if program.integer.any() or len(self._tape.child) <= _MOST_EDGES:
            propagator = Propagator(self._tape, program.equality, program.integer)
            node.bound = max(node.bound, propagator.fbbt(lower, upper, slack))
            yield propagator.work
        if node.bound >= tree.target.cutoff:
            return [node]
        frame = Frame(program, lower, upper, slack)
        if not _splittable(frame).any():
            tree.points.append(frame.centre)
            tree.dropped.add(nodes, Reason.UNRESOLVED)
            return []
        try:
            admm, bound, multipliers = yield from self._solve(node, frame, tree)
        except np.linalg.LinAlgError:  # the iterates have overflowed
            tree.dropped.add(nodes, Reason.UNRESOLVED)
            return []
        if node.bound >= (cutoff := tree.target.cutoff):
            return [node]
        if cutoff < math.inf and bound > -math.inf:
            _narrow(frame, reaches(frame, multipliers, cutoff - bound), lower, upper, program.integer)
            tree.cut_off()
            if np.any(lower > upper):
                return []
        solution = admm.solution()
        tree.points.append(solution.mean)
        gain = (node.bound - inherited) / (cutoff - inherited)
        new = np.sum(solution.multipliers.triangles.multipliers == 0)
        if node.is_root and new > len(frame.free) and (node.start is None or gain > _WORTH_CUTTING):
            return [Node(node.bound, lower, upper, solution, is_root=True)]
        j = _branching_variable(frame, admm, multipliers, program.integer, cutoff - node.bound)
        boxes = _halves(lower, upper, j, solution.mean[j], bool(program.integer[j]))
        return [Node(node.bound, *box, solution) for box in boxes]

    def _solve(
        self, node: Node, frame: Frame, tree: Tree
    ) -> Generator[float, None, tuple[Admm, float, Multipliers]]:
        """Raises the node's bound. Returns the best bound of these iterations too, and its multipliers."""
        subspace, effort = Subspace(frame), _ROOT_FACTOR if node.start is None else 1
        admm = Admm(frame, subspace, node.start)
        yield _SET_UP * admm.iteration_seconds
        highest = INFLATE * (float(np.abs(frame.objective).sum()) + frame.objective_error)
        bounds, best = [-math.inf], admm.multipliers()
        for done in range(1, effort * _MOST_ROUNDS + 1):
            for _ in range(_ROUND // _PIECE):
                admm.iterate(_PIECE)
                yield _PIECE * admm.iteration_seconds
            multipliers = admm.multipliers()
            if (bound := safe_bound(frame, subspace, multipliers)) > bounds[-1]:
                best = multipliers
            bounds.append(max(bound, bounds[-1]))
            node.bound = math.inf if bound > highest else max(node.bound, bound)
            if node.start is None and done % _ROOT_FACTOR == 0:
                tree.points.append(frame.point(admm.moments()[0]))
            yield _BOUNDING * admm.iteration_seconds
            if node.bound >= (cutoff := tree.target.cutoff):
                break
            if done >= effort * _LEAST_ROUNDS and _falls_short(bounds, admm.value, cutoff, effort):
                break
            admm.balance()
        return admm, bounds[-1], best


def _falls_short(bounds: list[float], value: float, cutoff: float, effort: int) -> bool:
    """Whether splitting is likely to reach the cutoff sooner than further rounds."""
    if cutoff == math.inf:
        return abs(value - bounds[-1]) <= 0.01 * abs(value)
    pace = max(bounds[-1] - bounds[-2], 0.0)
    return max(value, bounds[-1]) + effort * (_PATIENCE * pace + abs(value - bounds[-1])) < cutoff


def _splittable(frame: Frame) -> Bools:
    return frame.binary | (frame.radius > _NARROWEST * np.abs(frame.centre[frame.free]) + 1e-30)


def _narrow(frame: Frame, reach: Floats, lower: Floats, upper: Floats, integer: Bools) -> None:
    """Bound j is x - (centre - radius), and bound k + j is centre + radius - x."""
    most = np.full(2 * len(frame.free), math.inf)
    most[frame.bounds] = reach[1 : 1 + len(frame.bounds)]
    free, centre, (above, below) = frame.free, frame.centre[frame.free], most.reshape(2, -1)
    high = np.nextafter(np.nextafter(centre - frame.radius, math.inf) + above, math.inf)
    low = np.nextafter(np.nextafter(centre + frame.radius, -math.inf) - below, -math.inf)
    upper[free] = np.minimum(upper[free], np.where(integer[free], np.floor(high), high))
    lower[free] = np.maximum(lower[free], np.where(integer[free], np.ceil(low), low))


def _branching_variable(
    frame: Frame, admm: Admm, multipliers: Multipliers, integer: Bools, gap: float
) -> int:
    """The one whose covariances gain most in the Lagrangian of the quadrics and of the vanishing products."""
    (mean, covariance), factors = admm.moments(), frame.factors
    lagrangian = frame.objective - np.tensordot(multipliers.quadrics, frame.quadrics, 1)
    vanishing = np.minimum(admissible(frame, multipliers).products, 0.0)
    gains = -((lagrangian - factors.T @ vanishing @ factors)[1:, 1:] * covariance)
    score = np.maximum(gains.sum(axis=1), 0.0) + 0.01 * np.abs(gains).sum(axis=1)
    # An integer may be fractional without any covariance.
    x, whole = frame.point(mean)[frame.free], integer[frame.free]
    distance = whole * np.abs(x - np.rint(x))
    score += np.abs(lagrangian.diagonal()[1:]) * (distance / frame.radius) ** 2 * ~frame.binary
    score += _FRACTION_SHARE * (gap if gap < math.inf else score.sum() + 1e-100) * distance
    return int(frame.free[np.argmax(np.where(_splittable(frame), np.nan_to_num(score), -1.0))])


def _halves(lower: Floats, upper: Floats, j: int, at: float, whole: bool) -> list[tuple[Floats, Floats]]:
    if lower[j] == upper[j]:
        return [(lower, upper)]
    centre, radius = lower[j] / 2 + upper[j] / 2, upper[j] / 2 - lower[j] / 2
    if not (whole and lower[j] < at < upper[j] and abs(at - round(at)) > _FRACTIONAL):
        at = (
            min(max(at, centre - _MIDDLE * radius), centre + _MIDDLE * radius)
            if math.isfinite(at)
            else centre
        )
    left, right = upper.copy(), lower.copy()
    left[j], right[j] = (math.floor(at), math.floor(at) + 1) if whole else (at, at)
    return [(lower, left), (right, upper)]
