"""One LP that relaxes the model on one box after another: propagation, rounds of cuts, and the safe bound."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np

from polymodel._numerics.jit import direct
from polymodel._numerics.ragged import Bools, Floats, Ints, row_sums
from polymodel_backends import simplex
from polymodel_backends._parts import Part, Without
from polymodel_backends._statistics import Statistics
from polymodel_backends.relaxations.factorable.bounding import interval_bound, load_box
from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.node import Basis, Node, Split
from polymodel_backends.relaxations.factorable.propagation import WORK, narrow, new_box, propagate, wake
from polymodel_backends.relaxations.factorable.scores import relative_widths
from polymodel_backends.relaxations.factorable.settings import Settings
from polymodel_backends.tree import Tree

REDUCED_COSTS = Part("propagators", "reduced costs")

# An LP has failed after so many iterations for each of its rows and columns.
_MOST_ITERATIONS = 30
# The LP goes this share past the cutoff, so that its proven bound reaches it too.
_OVERSHOOT = 1e-9
# A kernel returns after about this much work, in entries touched.
_SLICE = int(0.01 / simplex.SECONDS_PER_WORK)

_propagate = direct(propagate)


class NodeLP(ABC):
    """After `solve`, `bound` holds for the box's points below `cutoff`, and `value` estimates it.

    The box, `domain`, ranges over the model's columns. A subclass is a lifting: it chooses the columns of
    `program`, and writes its rows for each box. Row 0 is the objective, without limits.
    """

    settings = Settings()

    def __init__(
        self, model: Model, program: simplex.LP, lower: Floats, upper: Floats, without: Without
    ) -> None:
        """The domain is kept in the very arrays `lower` and `upper`."""
        self.model, self.program, self.without = model, program, without
        lower[:], upper[:] = model.lower, model.upper
        self.domain = new_box(model, lower, upper)
        self.root_box = self.box()  # what is left of it
        # The model's rows as they are propagated. Row 0 keeps the objective below the cutoff.
        self.rows = model.rows._replace(lower=model.rows.lower.copy(), upper=model.rows.upper.copy())
        self.slack = np.zeros(model.n_rows)  # by which they are loosened
        self._slack_share, self._discrete = 1.0, _discrete_rows(model)
        self.statistics: Statistics = {}
        self._rounds_left = 0  # of cuts, when the latest solve ended
        self.cutoff, self.value, self.bound, self.solved = math.nan, -math.inf, -math.inf, False
        # On the latest box, the objective is about `_constant + _unit * cost.x`. The unit is a power of two.
        self._constant, self._unit = model.constant, 1.0
        # With this in place of the constant, that is a lower bound.
        self._offset = model.constant

    @property
    @abstractmethod
    def point(self) -> Floats:
        """The solution, over the model's columns. Only variables and `splittable` ones need be set."""

    @property
    @abstractmethod
    def splittable(self) -> Ints:
        """The columns whose ranges decide how tight the LP is."""

    @abstractmethod
    def _relax(self) -> None:
        """Make the program's rows hold on the box."""

    @abstractmethod
    def _prove(self) -> None:
        """After a solve, however it ended, set `bound`."""

    @abstractmethod
    def separate(self) -> bool:
        """Add cuts that the solution violates. Returns whether there are any."""

    @abstractmethod
    def retire_rows(self) -> None:
        """After a node's last solve, delete the cuts that are not worth keeping."""

    @abstractmethod
    def basis(self) -> Basis: ...

    @abstractmethod
    def restore(self, basis: Any) -> None:
        """Resume from what `basis` returned, in this LP or a copy of it."""

    @abstractmethod
    def score_errors(self, scores: Floats, tolerance: float) -> bool:
        """Add to the columns' branching scores. Returns False if the solution is exact within tolerance."""

    @abstractmethod
    def is_unresolvable(self, bound: float, scores: Floats) -> bool:
        """Whether splitting the box that was just solved and scored cannot raise this bound."""

    @abstractmethod
    def _apply_reduced_costs(self) -> bool:
        """Narrow the box by the multipliers of the bound. Returns whether propagation should follow."""

    @abstractmethod
    def _has_shrunk(self) -> bool:
        """Whether the box has lost so much since the solve that another would gain."""

    @abstractmethod
    def lp_columns(self, columns: Ints) -> Ints:
        """The program's columns that stand for these splittable ones."""

    @abstractmethod
    def narrow_by_lp(self, lp_column: int, least: float, most: float) -> None:
        """Narrow the box by a range that the latest solve has proven for one of the `lp_columns`."""

    def learn_conflict(self, node: Node) -> None:  # noqa: B027
        """Learn from a node that the latest solve has dropped. The box and the solution are lost."""

    def follow(self, tree: Tree) -> None:
        """Take the tree's cutoff, and account for all that will be cut off by it."""
        self.statistics = tree.statistics
        if tree.target.cutoff != self.cutoff or tree.target.slack_share != self._slack_share:
            self.set_cutoff(tree.target.cutoff, tree.target.slack_share)
            tree.cut_off()

    def set_cutoff(self, cutoff: float, slack_share: float = 1.0) -> None:
        """Rows are loosened by this share of their slack, and rows of integers alone by all of it."""
        own, self.cutoff, self._slack_share = self.model.rows, cutoff, slack_share
        self.slack = self.model.slack * np.where(self._discrete, 1.0, slack_share)
        self.rows.lower[:], self.rows.upper[:] = own.lower - self.slack, own.upper + self.slack
        self.rows.upper[0] = math.nextafter(cutoff - self.model.constant, math.inf)
        wake(self.domain, 0)

    def lp_cutoff(self) -> float:
        """An upper limit on the program's row 0 that all points below the cutoff meet."""
        return math.nextafter(math.nextafter(self.cutoff - self._offset, math.inf) / self._unit, math.inf)

    def reset_costs(self) -> None:
        rows, cost = self.program.rows, self.program.cost
        cost[:] = 0.0
        cost[rows.column[: rows.start[1]]] = rows.value[: rows.start[1]]

    def box(self) -> Floats:
        return np.array((self.domain.lower, self.domain.upper))

    def relative_widths(self) -> Floats:
        """Of the `splittable` columns: the share of its range at the root that each has left, or 0."""
        settings, widths = self.settings, np.empty(len(self.splittable))
        relative_widths(
            widths, self.splittable, self.domain, self.root_box, settings.narrowest, settings.farthest
        )
        return widths

    def load(self, box: Floats, split: Split | None = None) -> None:
        if split is None:
            load_box(self.domain, box, self.root_box, -1, 0, 0.0)
        else:
            load_box(self.domain, box, self.root_box, split.column, split.direction, split.end)

    def load_with(self, box: Floats, column: int, least: float, most: float) -> None:
        self.load(box)
        narrow(self.domain, column, least, most)

    def fix(self, column: int, value: float) -> bool:
        """At the nearest value that it has left. Returns whether propagation leaves any point."""
        low, high = self.domain.lower[column], self.domain.upper[column]
        if low == high:
            return True
        value = min(max(value, low), high)
        narrow(self.domain, column, value, value)
        return self.propagate()

    def propagate(self) -> bool:
        """Returns False if no point is left."""
        return _propagate(self.domain, self.rows, self.model.terms)

    def solve(self, rounds: int) -> Generator[float, None, None]:
        """With so many rounds of cuts. Yields work units if it is long; the caller takes the rest."""
        counts = self.program.counts
        last = counts[simplex.ITERATIONS] + (left := 1000 + _MOST_ITERATIONS * len(self.program.status))
        while left > 0 and self.try_to_solve(rounds, left) == simplex.LIMIT:
            left, rounds = min(int(last - counts[simplex.ITERATIONS]), left - 1), self._rounds_left
            yield self.take_work()

    def try_to_solve(self, rounds: int, iterations: int) -> int:
        """Propagate, and solve with so many iterations for each LP. Returns the last one's outcome."""
        if not self.propagate():
            self.value, self.bound, self.solved = math.inf, math.inf, False
            return simplex.INFEASIBLE
        self._relax()
        limit = (self.cutoff - self._constant) / self._unit
        outcome = self._solve_and_cut(rounds, iterations, limit + _OVERSHOOT * (abs(limit) + 1e-3))
        if outcome == simplex.CUTOFF and self.bound < self.cutoff:
            outcome = self._solve_and_cut(rounds, iterations, math.inf)
        if self.bound < self.cutoff and (outcome != simplex.OPTIMAL or self.bound == -math.inf):
            self.bound = max(self.bound, interval_bound(self.rows, self.domain, self.model.constant))
        self.solved = outcome == simplex.OPTIMAL and self.bound < self.cutoff
        return outcome

    def _solve_and_cut(self, rounds: int, iterations: int, limit: float) -> int:
        program, settings, first, previous = self.program, self.settings, math.inf, -math.inf
        for left in range(rounds, -1, -1):
            outcome, self._rounds_left = simplex.solve(program, limit, iterations), left
            value = self.value = self._constant + self._unit * float(program.objective[0])
            if settings.prove_each_round:
                self._prove()
                value = self.value = max(value, self.bound)
                if self.bound >= self.cutoff:
                    break
            gap = self.cutoff - value if self.cutoff < math.inf else max(value - first, 1e-3 * abs(value))
            stalled = value - previous <= settings.least_round_gain * gap
            if not left or stalled or outcome not in (simplex.OPTIMAL, simplex.UNBOUNDED):
                break
            if not self._add_cuts():
                break
            first, previous = min(first, value), value
        if not settings.prove_each_round:
            self._prove()
        return outcome

    def _add_cuts(self) -> bool:
        """As `separate`, but a solve is sure to follow."""
        return self.separate()

    def narrow_by_reduced_costs(self) -> bool:
        """After a solve. Returns whether the box has shrunk so far that it is worth solving again."""
        if self.cutoff == math.inf or not REDUCED_COSTS.is_on(self.without):
            return False
        began = time.perf_counter()
        narrowed = self._apply_reduced_costs()
        if narrowed and not self.propagate():
            self.bound, self.solved = math.inf, False
        REDUCED_COSTS.count(self.statistics, time.perf_counter() - began, narrowed)
        return narrowed and self.solved and self._has_shrunk()

    def take_work(self) -> float:
        """The work units since the last call."""
        state, counts = self.domain.state, self.program.counts
        work = state[WORK] + counts[simplex.WORK]
        state[WORK] = counts[simplex.WORK] = 0
        return 3e-5 + float(work) * simplex.SECONDS_PER_WORK

    def iteration_limit(self) -> int:
        """So many iterations of the LP fit into a slice, at worst."""
        rows = self.program.rows
        return 50 + 4 * _SLICE // int(rows.start[rows.count[0]] + 4 * rows.count[0] + len(self.program.cost))


def _discrete_rows(model: Model) -> Bools:
    """Of the rows that have slack, those that depend on no continuous variable."""
    rows, terms, n = model.rows, model.terms, model.n_variables
    if not (model.slack.any() and model.integer.any()):
        return np.zeros(model.n_rows, dtype=bool)
    continuous = np.append(~model.integer[:n], np.zeros(model.n_columns - n, dtype=bool))
    for made_by in model.order.tolist() if continuous.any() else ():
        if (term := made_by - model.n_rows) < 0:
            used = rows.column[rows.start[made_by] : rows.start[made_by + 1]]
            continuous[model.defines[made_by]] = continuous[used].any()
        else:
            first, second = terms.first[term], terms.second[term]
            continuous[terms.result[term]] = continuous[first] or (second >= 0 and continuous[second])
    return row_sums(rows.start, continuous[rows.column]) == 0
