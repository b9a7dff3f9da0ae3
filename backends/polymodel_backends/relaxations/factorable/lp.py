"""The LP over the model's own columns: its rows as they stand, and linear estimators for each term."""

import math
import time
from functools import cached_property

import numpy as np

from polymodel._graph.tape import PRODUCT
from polymodel._numerics.jit import direct
from polymodel._numerics.ragged import Floats, Ints, starts
from polymodel._numerics.rounding import EPS, add_down
from polymodel_backends import simplex
from polymodel_backends._parts import Without
from polymodel_backends.relaxations.factorable.bounding import is_outside, narrow_by_reduced_costs
from polymodel_backends.relaxations.factorable.cones import CONES, pack, separate_cones
from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.node_lp import NodeLP
from polymodel_backends.relaxations.factorable.origins import (
    CONE,
    add_estimator,
    age_rows,
    new_estimators,
    new_origins,
    rewrite_estimators,
    separate_pool,
    separate_terms,
    write_limits,
)
from polymodel_backends.relaxations.factorable.propagation import WORK, narrow
from polymodel_backends.relaxations.factorable.scores import score_errors
from polymodel_backends.relaxations.factorable.snapshots import Snapshot, put_back, take_snapshot
from polymodel_backends.relaxations.factorable.violations import new_violations, price_violations

# The LP has room for the model's rows, so many for each term,
_ROWS_PER_TERM = 4
# so many more for each function,
_ROWS_PER_FUNCTION = 16
# and these for cuts.
_SPARE_ROWS = 1500
_SPARE_ENTRIES = 60_000
# The room in the pool of cuts.
_POOL_ROWS = 5000
_POOL_ENTRIES = 100_000
# Estimators are added while exact terms would violate a row by this share.
_VIOLATED = 1e-9
# A row goes once it has not been binding for so many nodes.
_OLDEST = 10
# Rounds of cuts thin the rows out once they have grown by this factor,
_CROWDED = 1.3
# and by so many more.
_FEW_ROWS = 300
# A bound within this share of the LP's value is all that the LP can prove.
_TIGHT = 1e-11
_NOWHERE = np.empty(0)

# These are called at every node, and only with this LP's own arrays.
_rewrite_estimators = direct(rewrite_estimators)
_write_limits = direct(write_limits)
_price_violations = direct(price_violations)
_separate_terms = direct(separate_terms)
_separate_cones = direct(separate_cones)
_separate_pool = direct(separate_pool)
_narrow_by_reduced_costs = direct(narrow_by_reduced_costs)


class FactorableLP(NodeLP):
    """The program's columns are the model's, and its bounds are the box itself."""

    def __init__(self, model: Model, without: Without = ()) -> None:
        own, n_terms = model.rows, len(model.terms.op)
        extra = _ROWS_PER_TERM * n_terms + _ROWS_PER_FUNCTION * int((model.terms.op != PRODUCT).sum())
        size = model.n_rows + extra + _SPARE_ROWS
        program = simplex.new_lp(model.n_columns, size, len(own.value) + 3 * extra + _SPARE_ENTRIES)
        super().__init__(model, program, program.lower, program.upper, without)
        for target, source in zip(program.rows, own, strict=True):
            target[: len(source)] = source
        self.reset_costs()
        inexact = model.inexact
        self.errors = own._replace(  # bounds on the rounding of the model's entries
            start=starts(inexact)[own.start],
            column=own.column[inexact],
            value=EPS * np.abs(own.value[inexact]),
        )
        self.origins, self.estimators = new_origins(model, size), new_estimators(model, self.domain)
        self.pool, self.cones = simplex.new_rows(_POOL_ROWS, _POOL_ENTRIES), pack([])
        self.has_switches = False
        self.hard = np.ones(n_terms, dtype=bool)  # whether a term needs branching
        self._violations, self._unwanted = new_violations(model), np.zeros(size, dtype=bool)
        self._order = object()  # a new one whenever rows change their places
        self._crowded = _CROWDED * (model.n_rows + 4 * n_terms) + _FEW_ROWS

    @property
    def point(self) -> Floats:
        return self.program.x[: self.model.n_columns]

    @cached_property
    def splittable(self) -> Ints:
        terms, integers = self.model.terms, np.flatnonzero(self.model.integer[: self.model.n_variables])
        return np.unique(np.concatenate((integers, terms.first, terms.second[terms.op == PRODUCT])))

    def _relax(self) -> None:
        rows, box = self.program.rows, self.domain
        _rewrite_estimators(rows, self.origins, self.estimators, box, self.model.terms)
        error = _write_limits(rows, self.origins.kind, self.rows, self.errors, box.lower, box.upper)
        self._offset = add_down(self._constant, -error)

    def _prove(self) -> None:
        proven = simplex.proven_bound(self.program)
        self.bound = self._lp_bound = proven if proven == math.inf else add_down(proven, self._offset)

    def _is_violated(self, tolerance: float) -> bool:
        """Whether the solution is infeasible once its terms are exact. This prices the terms."""
        terms, program = self.model.terms, self.program
        self.domain.state[WORK] += 2 * len(self.rows.value) + 8 * len(terms.op)
        return _price_violations(self._violations, self.rows, terms, program.x, program.dual, tolerance)

    def score_errors(self, scores: Floats, tolerance: float) -> bool:
        if violated := self._is_violated(tolerance):
            settings, price, sides = self.settings, self._violations.price, self.estimators.sides
            ranges = self.domain, self.root_box, settings.narrowest, settings.farthest
            score_errors(scores, price, self.model.terms, sides, self.hard, self.program.x, *ranges)
        return violated

    def is_unresolvable(self, bound: float, scores: Floats) -> bool:
        return self.value - bound <= _TIGHT * (1 + abs(self.value)) and not scores.any()

    def add_estimator(self, term: int, side: float, touch: float, point: Floats = _NOWHERE) -> bool:
        """If it cuts off the point. Without one, it stays for good."""
        place = self.program.rows, self.origins, self.estimators
        return add_estimator(*place, self.domain, self.model.terms, term, side, touch, point)

    def separate(self) -> bool:
        program, origins, box, rows = self.program, self.origins, self.domain, self.program.rows
        before, n = int(rows.count[0]), len(program.cost)
        if self._is_violated(_VIOLATED) or self.has_switches:
            price = self._violations.price
            _separate_terms(rows, origins, self.estimators, box, self.model.terms, program.x, price)
        if len(self.cones.p):
            first, began = rows.count[0], time.perf_counter()
            _separate_cones(rows, self.cones, program.x, origins.index)
            CONES.count(self.statistics, time.perf_counter() - began, int(rows.count[0] - first))
            origins.kind[first : rows.count[0]], origins.age[first : rows.count[0]] = CONE, 0
            box.state[WORK] += 4 * len(self.cones.column) + 20 * len(self.cones.p)
        if self.pool.count[0]:
            _separate_pool(rows, origins, self.pool, program.x)
            box.state[WORK] += self.pool.start[self.pool.count[0]] // 2
        program.status[n + before : n + rows.count[0]] = simplex.BASIC
        return bool(rows.count[0] > before)

    def _add_cuts(self) -> bool:
        solved_rows = int(self.program.rows.count[0])
        if (added := self.separate()) and self.program.rows.count[0] > self._crowded:
            self._thin_out(solved_rows)
        return added

    def _apply_reduced_costs(self) -> bool:
        ends = self.estimators.written_for
        return _narrow_by_reduced_costs(self.domain, self.program.reduced, ends, self._lp_bound, self.cutoff)

    def _has_shrunk(self) -> bool:
        return is_outside(self.domain.lower, self.domain.upper, self.program.x)

    def lp_columns(self, columns: Ints) -> Ints:
        return columns

    def narrow_by_lp(self, lp_column: int, least: float, most: float) -> None:
        narrow(self.domain, lp_column, least, most)

    def retire_rows(self, oldest: int = _OLDEST) -> None:
        """Delete the cuts and estimators that have not been binding in so many calls."""
        if age_rows(self.origins.age, self.program.dual, self.program.rows.count[0], oldest, self._unwanted):
            self._delete_unwanted()

    def _thin_out(self, solved_rows: int) -> None:
        """Between rounds, delete the slack ones among the first rows. A solve must follow."""
        slack = self.program.dual[:solved_rows] == 0
        self._unwanted[:] = False
        self._unwanted[:solved_rows] = (self.origins.age[:solved_rows] >= 0) & slack
        self._delete_unwanted()
        self._crowded = _CROWDED * int(self.program.rows.count[0]) + _FEW_ROWS

    def _delete_unwanted(self) -> None:
        kept = np.flatnonzero(~self._unwanted[: self.program.rows.count[0]])
        self._order = object()
        for field in self.origins:
            field[: len(kept)] = field[kept]
        simplex.delete_rows(self.program, self._unwanted)

    def basis(self) -> Snapshot:
        return take_snapshot(self.program, self.origins, self._order)

    def restore(self, basis: Snapshot) -> None:
        """If rows have been deleted since, those that the basis needs come back, and all other cuts go."""
        status, end = self.program.status, self.model.n_columns + self.program.rows.count[0]
        if basis.order is self._order:
            status[: len(basis.status)], status[len(basis.status) : end] = basis.status, simplex.BASIC
            return
        put_back(basis, self.program, self.origins)
        self._order = object()
        self.estimators.written_for[:] = math.nan  # they were written for another box
