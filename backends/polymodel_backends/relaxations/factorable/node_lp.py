"""The workspace's LP as the root, the search and the heuristics use it: one box after another."""

import math
from collections.abc import Generator

import numpy as np

from polymodel._numerics.jit import direct
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import add_down
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable.blame import assign_blame
from polymodel_backends.relaxations.factorable.bounding import (
    interval_bound,
    is_outside,
    load_box,
    narrow_by_reduced_costs,
)
from polymodel_backends.relaxations.factorable.cones import pack, separate_cones
from polymodel_backends.relaxations.factorable.ledger import (
    CUT,
    age_rows,
    rewrite_estimators,
    separate_pool,
    separate_terms,
    write_limits,
)
from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.node import Basis, Split
from polymodel_backends.relaxations.factorable.propagation import WORK, narrow, propagate, wake
from polymodel_backends.relaxations.factorable.workspace import (
    iteration_limit,
    new_workspace,
    set_cutoff,
    take_work,
)
from polymodel_backends.tree import Tree

# An LP that takes more iterations than so many for each row and column has failed.
_MOST_ITERATIONS = 30
# Rounds of cuts end once one closes less than this share of the gap, or no row is violated by the second.
_WORTHWHILE, _VIOLATED = 0.03, 1e-9
# The LP goes this share past the cutoff, so that its proven bound reaches it too.
_OVERSHOOT = 1e-9
# Rounds of cuts thin the rows out once they have grown by this factor and so many more.
_CROWDED, _FEW_ROWS = 1.3, 300

# These are called at every node, and only with the workspace's own arrays.
_propagate = direct(propagate)
_rewrite_estimators = direct(rewrite_estimators)
_write_limits = direct(write_limits)
_assign_blame = direct(assign_blame)
_separate_terms = direct(separate_terms)
_separate_cones = direct(separate_cones)
_separate_pool = direct(separate_pool)
_narrow_by_reduced_costs = direct(narrow_by_reduced_costs)


class NodeLP:
    """After `solve`, `bound` holds for the box's points below `cutoff`, and `value` estimates it."""

    def __init__(self, model: Model) -> None:
        self.model, self.space = model, new_workspace(model)
        self.whole = np.array([model.lower, model.upper])  # what is left of the root's box
        self.cutoff, self.value, self.bound, self.solved = math.nan, -math.inf, -math.inf, False
        self.offset = model.constant  # the objective is at least the LP's plus this, on the last box solved
        self.has_switches = False
        self.cones = pack([])
        self.hard = np.ones(len(model.terms.op), dtype=bool)  # whether a term needs branching
        self._serials, self._next_serial = np.empty(0, dtype=np.int64), 0
        self._crowded = _CROWDED * (model.n_rows + 4 * len(model.terms.op)) + _FEW_ROWS

    @property
    def point(self) -> Floats:
        return self.space.lp.x[: self.model.n_columns]

    def follow(self, tree: Tree) -> None:
        """Take the tree's cutoff, and account for all that will be cut off by it."""
        if tree.target.cutoff != self.cutoff:
            self.cutoff = tree.target.cutoff
            set_cutoff(self.space, self.model, self.cutoff)
            wake(self.space.box, 0)
            tree.cut_off()

    def reset_costs(self) -> None:
        rows, cost = self.model.rows, self.space.lp.cost
        cost[:] = 0.0
        cost[rows.column[: rows.start[1]]] = rows.value[: rows.start[1]]

    def box(self) -> Floats:
        return np.array((self.space.lp.lower, self.space.lp.upper))

    def load(self, box: Floats, split: Split | None = None) -> None:
        if split is None:
            load_box(self.space.box, box, self.whole, -1, 0, 0.0)
        else:
            load_box(self.space.box, box, self.whole, split.column, split.direction, split.end)

    def load_with(self, box: Floats, column: int, least: float, most: float) -> None:
        self.load(box)
        narrow(self.space.box, column, least, most)

    def fix(self, column: int, value: float) -> bool:
        """At the nearest value that it has left. Returns whether propagation leaves any point."""
        space = self.space
        low, high = space.lp.lower[column], space.lp.upper[column]
        if low == high:
            return True
        value = min(max(value, low), high)
        narrow(space.box, column, value, value)
        return _propagate(space.box, space.rows, space.terms)

    def solve(self, rounds: int) -> Generator[float, None, None]:
        """With so many rounds of cuts. Yields work units if it is long; the caller takes the rest."""
        space, lp = self.space, self.space.lp
        left, iterations = 1000 + _MOST_ITERATIONS * len(lp.status), iteration_limit(space)
        while self.try_to_solve(rounds, iterations) == simplex.LIMIT and left > 0:
            left -= iterations
            yield take_work(space)

    def try_to_solve(self, rounds: int, iterations: int) -> int:
        """Propagate, and solve with so many iterations for each LP. Returns the last one's outcome."""
        space, lp, constant = self.space, self.space.lp, self.model.constant
        if not _propagate(space.box, space.rows, space.terms):
            self.value, self.bound, self.solved = math.inf, math.inf, False
            return simplex.INFEASIBLE
        _rewrite_estimators(lp.rows, space.ledger, space.box, space.terms)
        error = _write_limits(lp.rows, space.ledger.origin, space.rows, space.errors, lp.lower, lp.upper)
        self.offset = add_down(constant, -error)
        limit = self.cutoff - constant
        outcome = self._solve_and_cut(rounds, iterations, limit + _OVERSHOOT * (abs(limit) + 1e-3))
        if outcome == simplex.CUTOFF and self.bound < self.cutoff:
            outcome = self._solve_and_cut(rounds, iterations, math.inf)
        self._lp_bound = self.bound
        if self.bound < self.cutoff and (outcome != simplex.OPTIMAL or self.bound == -math.inf):
            self.bound = max(self.bound, interval_bound(space.rows, space.box, constant))
        self.solved = outcome == simplex.OPTIMAL and self.bound < self.cutoff
        return outcome

    def _solve_and_cut(self, rounds: int, iterations: int, limit: float) -> int:
        lp, first, previous = self.space.lp, math.inf, -math.inf
        for left in range(rounds, -1, -1):
            outcome, solved_rows = simplex.solve(lp, limit, iterations), int(lp.rows.count[0])
            value = self.value = float(lp.objective[0]) + self.model.constant
            gap = self.cutoff - value if self.cutoff < math.inf else max(value - first, 1e-3 * abs(value))
            stalled = value - previous <= _WORTHWHILE * gap
            if not left or stalled or outcome not in (simplex.OPTIMAL, simplex.UNBOUNDED):
                break
            if not self.separate():
                break
            if lp.rows.count[0] > self._crowded:
                self._thin_out(solved_rows)
            first, previous = min(first, value), value
        proven = simplex.proven_bound(lp)
        self.bound = proven if proven == math.inf else add_down(proven, self.offset)
        return outcome

    def is_violated(self, tolerance: float) -> bool:
        """Whether the solution is infeasible once its terms are exact. This prices the terms."""
        space = self.space
        space.box.state[WORK] += 2 * len(space.rows.value) + 8 * len(space.terms.op)
        return _assign_blame(space.blame, space.rows, space.terms, space.lp.x, space.lp.dual, tolerance)

    def separate(self) -> bool:
        """Add the estimators and cuts that the solution violates. Returns whether there are any."""
        space, lp, ledger = self.space, self.space.lp, self.space.ledger
        before, n = int(lp.rows.count[0]), len(lp.cost)
        if self.is_violated(_VIOLATED) or self.has_switches:
            _separate_terms(lp.rows, ledger, space.box, space.terms, lp.x, space.blame.price)
        if len(self.cones.p):
            first = lp.rows.count[0]
            _separate_cones(lp.rows, self.cones, lp.x)
            ledger.origin[first : lp.rows.count[0]], ledger.age[first : lp.rows.count[0]] = CUT, 0
            space.box.state[WORK] += 4 * len(self.cones.column) + 20 * len(self.cones.p)
        if space.pool.count[0]:
            _separate_pool(lp.rows, ledger.origin, ledger.age, space.pool, lp.x)
            space.box.state[WORK] += space.pool.start[space.pool.count[0]] // 2
        lp.status[n + before : n + lp.rows.count[0]] = simplex.BASIC
        return bool(lp.rows.count[0] > before)

    def narrow_by_reduced_costs(self) -> bool:
        """After a solve. Returns whether the box has lost the LP's solution."""
        space = self.space
        box, lp = space.box, space.lp
        if not _narrow_by_reduced_costs(box, lp.reduced, space.ledger.seen, self._lp_bound, self.cutoff):
            return False
        if not _propagate(box, space.rows, space.terms):
            self.bound, self.solved = math.inf, False
        return self.solved and is_outside(lp.lower, lp.upper, lp.x)

    def retire_rows(self, oldest: int) -> None:
        """Delete the cuts and estimators that have not been binding in so many calls."""
        space, count = self.space, self.space.lp.rows.count[0]
        if age_rows(space.ledger.age, space.lp.dual, count, oldest, space.unwanted):
            self._delete_unwanted()

    def _thin_out(self, solved_rows: int) -> None:
        """Between rounds, delete the slack ones among the first rows. A solve must follow."""
        space, lp = self.space, self.space.lp
        space.unwanted[:] = False
        space.unwanted[:solved_rows] = (space.ledger.age[:solved_rows] >= 0) & (lp.dual[:solved_rows] == 0)
        self._delete_unwanted()
        self._crowded = _CROWDED * int(lp.rows.count[0]) + _FEW_ROWS

    def _delete_unwanted(self) -> None:
        space, ledger = self.space, self.space.ledger
        kept = np.flatnonzero(~space.unwanted[: space.lp.rows.count[0]])
        self._serials = self._row_serials()[kept]
        for column in (ledger.origin, ledger.side, ledger.touch, ledger.age):
            column[: len(kept)] = column[kept]
        simplex.delete_rows(space.lp, space.unwanted)

    def basis(self) -> Basis:
        serials = self._row_serials()
        return Basis(self.space.lp.status[: self.model.n_columns + len(serials)].copy(), serials)

    def restore(self, basis: Basis) -> None:
        """Where a binding row has gone since, the simplex method mends the basis."""
        status, serials, n = self.space.lp.status, self._row_serials(), self.model.n_columns
        if serials is basis.serials:
            status[: len(basis.status)] = basis.status
            return
        place = np.minimum(np.searchsorted(basis.serials, serials), len(basis.serials) - 1)
        status[:n] = basis.status[:n]
        status[n : n + len(serials)] = basis.status[n:][place] * (basis.serials[place] == serials)

    def _row_serials(self) -> np.ndarray:
        if new := self.space.lp.rows.count[0] - len(self._serials):
            self._serials = np.append(self._serials, np.arange(self._next_serial, self._next_serial + new))
            self._next_serial += new
        return self._serials
