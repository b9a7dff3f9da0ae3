"""The cardinality prover as an engine."""

import copy
import math
from collections.abc import Generator, Iterator
from typing import Self

import numpy as np

from polymodel._numerics.ragged import Floats
from polymodel_backends._quadratic.program import read_program
from polymodel_backends.relaxations.cardinality.bound import ON, OPEN, Ranges
from polymodel_backends.relaxations.cardinality.search import LEAF_ROUNDS, STATE, make_solver, search
from polymodel_backends.relaxations.cardinality.splitting import Split, split_objective
from polymodel_backends.relaxations.cardinality.switches import Switches, find_switches
from polymodel_backends.relaxations.under_rows import ProgramProver
from polymodel_backends.tree import Nodes, Reason, Relaxation, Tree

_DIVE = 0.005  # work units of depth-first search from each node of the queue, and between two pauses


class PerspectiveRelaxation(Relaxation):
    def __init__(self, split: Split, switches: Switches) -> None:
        self._split, self._switches, self.solver = split, switches, make_solver(split)
        always = int(np.sum(switches.switch < 0))
        counts = switches.fewest + always, switches.most + always
        self._ranges = Ranges(switches.lower, switches.upper, switches.leak, *counts)
        size = len(self.solver.drift)
        self._round_seconds = 1e-6 + 1e-7 * size + 1e-9 * size**2

    def root(self, bound: float) -> Floats:
        """The iterate starts at zero, with the multipliers of the bounds that the slopes push against."""
        switches, slope = self._switches, self._split.slope
        held = np.where(slope > 0, switches.lower >= 0, switches.upper <= 0)
        iterate = np.append(-slope * held, np.zeros(len(switches.rows))) / self.solver.penalty
        return np.concatenate(([bound, 0.0, 0.0], np.where(switches.switch < 0, ON, OPEN), iterate))

    def fork(self, seed: int) -> Self:
        fork = copy.copy(self)
        fork.solver = copy.deepcopy(self.solver)
        return fork

    def needs_prover(self, tree: Tree) -> bool:
        return bool(tree.points)  # a better point moves the cutoff

    def examine(self, nodes: Nodes, tree: Tree) -> Generator[float, None, Nodes]:
        """A leaf is dropped with its bound, so nothing above that bound can change the tree's."""
        n = len(self._switches.variable)
        stack = np.empty((n + 2, nodes.shape[1]))
        stack[0], count, leaf, piece = nodes[0], 1, math.inf, max(int(_DIVE / self._round_seconds), 1)
        rounds = max(piece, 2 * n)  # enough to reach a leaf, which is then finished
        tree.examined -= 1  # the kernel counts the first node too
        while count and leaf == math.inf and (rounds > 0 or stack[count - 1, LEAF_ROUNDS] > 0):
            cutoff = min(tree.target.cutoff, tree.dropped[Reason.UNRESOLVED])
            count, examined, done, leaf = search(
                self._split, self._ranges, self.solver, stack, count, cutoff, piece
            )
            tree.cut_off()
            tree.examined, rounds = tree.examined + examined, rounds - done
            if leaf < math.inf:
                tree.dropped.note(Reason.UNRESOLVED, leaf)
                tree.points.append(self._point(stack[count, STATE : STATE + n] == ON))
            yield 5e-5 + done * self._round_seconds
        return stack[:count]

    def _point(self, on: np.ndarray) -> Floats:
        switches, switched = self._switches, self._switches.switch >= 0
        point = np.zeros(len(on) + int(switched.sum()))
        point[switches.variable] = np.nan_to_num(self.solver.inside[: len(on)]) * on
        point[switches.switch[switched]] = (on == switches.on_at_one)[switched]
        return point


class CardinalityProver(ProgramProver):
    def _search(self) -> Iterator[float]:
        problem = self._problem
        if (program := read_program(problem, kinks=True)) is None:
            return
        yield 2e-3 + 2e-7 * len(problem.tape.child)
        if not program.objective_error[1:, 1:].any():  # branch and cut is better at linear models
            return
        if (switches := find_switches(problem, program, problem.slack)) is None:
            return
        if (split := (yield from split_objective(problem, program, switches, problem.slack))) is not None:
            relaxation = PerspectiveRelaxation(split, switches)
            yield from self._prove_with(relaxation, relaxation.root(self._run.bound))

    def _use(self, point: Floats, tree: Tree) -> None:
        """A leaf's point is usually as good as its switches allow."""
        self._clock.spend(5e-4 + 1e-8 * len(self._problem.tape.child))
        if not self._run.offer(point, "relaxation"):
            super()._use(point, tree)
