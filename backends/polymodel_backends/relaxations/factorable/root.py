"""What is done once for the whole tree: probing, rounds of cuts, and OBBT. It can pause between any two."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from polymodel._graph.tape import PRODUCT
from polymodel._numerics.ragged import row_sums
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable.cones import CONES, find_cones
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.obbt import obbt, share_removed
from polymodel_backends.relaxations.factorable.origins import IMPLIED
from polymodel_backends.relaxations.factorable.propagation import wake_all
from polymodel_backends.relaxations.factorable.separation import Recorder, Separation
from polymodel_backends.relaxations.factorable.sides import ABOVE, BELOW, needed_sides, tangent_sides
from polymodel_backends.tree import Tree

# Closing the half-open columns may take so many slices of iterations.
_CLOSING_SLICES = 3

Stage = Generator[float, None, bool]


class Root:
    """Narrows the LP's box and raises `bound`, for the points below the tree's cutoff.

    Each stage yields work units, and returns False if no such point is left.
    """

    def __init__(self, lp: FactorableLP) -> None:
        self._lp, self._model, self._settings = lp, lp.model, lp.settings
        self.bound = -math.inf
        self._recorder = lp if isinstance(lp, Recorder) else None
        self._separation = Separation(lp)

    def prepare(self, tree: Tree) -> Stage:
        """The first visit begins with this."""
        lp, model, estimators = self._lp, self._model, self._lp.estimators
        lp.follow(tree)
        wake_all(lp.domain)
        if not (lp.propagate() and (yield from self._separation.probe())):
            return False
        lower, upper = lp.root_box = lp.box()
        estimators.root.lower[:], estimators.root.upper[:] = lower, upper
        estimators.sides[:] = needed_sides(model, lp.domain.lower, lp.domain.upper)
        estimators.tangents[:] = tangent_sides(model, lp.domain.lower, lp.domain.upper)
        lp.hard = estimators.sides & ~estimators.tangents != 0
        lp.has_switches = bool((estimators.switches.column >= 0).any())
        if CONES.is_on(lp.without):
            lp.cones = find_cones(model, lower)
        yield from self._add_standing_rows()
        return True

    def strengthen(self, tree: Tree) -> Stage:
        lp, settings = self._lp, self._settings
        lp.load(lp.root_box)
        if not (yield from self._solve(tree)):
            return False
        yield from self._close_columns()
        if not (yield from self._cut(tree)):
            return False
        budget = settings.root_obbt_budget
        for _ in range(settings.root_obbt_passes):
            if budget <= 0 or not (lp.solved or self.bound == -math.inf):
                break
            removed, budget = yield from self._obbt(budget)
            pays = removed > settings.root_obbt_least_yield
            if not (yield from self._cut(tree) if pays else self._solve(tree)):
                return False
            if not pays:
                break
        self._switch_off_implied_rows()
        alive = lp.propagate()
        lp.root_box = lp.box()
        return alive

    def _add_standing_rows(self) -> Iterator[float]:
        lp, terms = self._lp, self._model.terms
        products = terms.op == PRODUCT
        few = products.sum() <= self._settings.most_standing_products
        bounded = np.isfinite(lp.program.upper - lp.program.lower)[terms.result]
        for term in np.flatnonzero(few | ~products | ~bounded).tolist():
            for side, bit in ((1.0, BELOW), (-1.0, ABOVE)):
                for touch in (-math.inf, math.inf) if lp.estimators.sides[term] & bit else ():
                    lp.add_estimator(term, side, touch)
            yield 2e-5
        self._switch_off_implied_rows()

    def _switch_off_implied_rows(self) -> None:
        """Leaving a row out of the LP can only lower a bound. Propagation keeps it."""
        rows, box = self._model.rows, self._lp.domain
        ends = rows.value * box.lower[rows.column], rows.value * box.upper[rows.column]
        least, most = row_sums(rows.start, np.minimum(*ends)), row_sums(rows.start, np.maximum(*ends))
        implied = (least >= self._lp.rows.lower) & (most <= self._lp.rows.upper)
        self._lp.origins.kind[: len(implied)][implied | (np.diff(rows.start) == 1)] = IMPLIED

    def _solve(self, tree: Tree) -> Stage:
        lp = self._lp
        lp.follow(tree)
        for work in lp.solve(self._settings.root_estimator_rounds):
            self.bound = tree.floor = max(self.bound, lp.bound)
            yield work
        if lp.solved:
            lp.narrow_by_reduced_costs()
        self.bound = tree.floor = max(self.bound, lp.bound)
        yield lp.take_work()
        return self.bound < tree.target.cutoff

    def _cut(self, tree: Tree) -> Stage:
        yield from self._separation.rounds(tree, self._solve)
        return self.bound < tree.target.cutoff

    def _obbt(self, budget: float) -> Generator[float, None, tuple[float, float]]:
        """Returns the mean share of their widths that the terms' arguments lost, and the budget left."""
        lp, terms, before = self._lp, self._model.terms, self._lp.box()
        columns = np.union1d(terms.first[lp.hard], terms.second[lp.hard & (terms.op == PRODUCT)])
        columns = columns[(before[1] - before[0] > np.maximum(self._model.integer, 1e-9))[columns]]
        for work in obbt(lp, columns, budget, self._settings.root_obbt_trial):
            budget -= work
            yield work
        return share_removed(before[:, columns], lp.box()[:, columns]), budget

    def _close_columns(self) -> Iterator[float]:
        """The safe bound needs finite ends. One LP finds them for all half-open columns."""
        lp, before = self._lp.program, self._lp.box()
        if (np.isinf(before).sum(axis=0) == 1).any():
            lp.rows.upper[0] = self._lp.lp_cutoff()
            if simplex.close_columns(lp, _CLOSING_SLICES * self._lp.iteration_limit()):
                # Splits and the secants of whole squares count on whole ends.
                whole = self._model.integer
                lp.lower[whole], lp.upper[whole] = np.ceil(lp.lower[whole]), np.floor(lp.upper[whole])
                wake_all(self._lp.domain)
                if self._recorder:
                    self._recorder.record_closing()
            lp.rows.upper[0] = math.inf
            yield self._lp.take_work()
