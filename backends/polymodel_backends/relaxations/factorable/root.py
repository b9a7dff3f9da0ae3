"""What is done once for the whole tree: probing, rounds of cuts, and OBBT. It can pause between any two."""

import math
import time
from collections.abc import Generator, Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np

from polymodel._graph.tape import PRODUCT
from polymodel._numerics.ragged import Floats, row_sums
from polymodel_backends import simplex
from polymodel_backends._parts import Part, switched_on
from polymodel_backends.relaxations.factorable.cones import CONES, find_cones
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.obbt import obbt, share_removed
from polymodel_backends.relaxations.factorable.origins import IMPLIED
from polymodel_backends.relaxations.factorable.pool import Cuts, admit, new_cuts
from polymodel_backends.relaxations.factorable.probing import new_probes, probe
from polymodel_backends.relaxations.factorable.propagation import wake_all
from polymodel_backends.relaxations.factorable.separators.table import SEPARATORS
from polymodel_backends.relaxations.factorable.sides import ABOVE, BELOW, needed_sides, tangent_sides
from polymodel_backends.tree import Tree

PROBING = Part("separators", "probing")
# The cuts that probing has found.
IMPLIED_BOUNDS = Part("separators", "implied bounds")

# The room for the cuts of one separator in one round,
_FOUND_ROWS = 2000
_FOUND_ENTRIES = 100_000
# for the implied bounds,
_IMPLICATIONS = 50_000
# and for the sources of either, if they are recorded.
_SOURCES = 1_000_000
# Closing the half-open columns may take so many slices of iterations.
_CLOSING_SLICES = 3

Stage = Generator[float, None, bool]


@runtime_checkable
class Recorder(Protocol):
    """An LP that keeps the reasons for what the root does to it."""

    def record_closing(self) -> None: ...

    def record_probing(self, z: int, cases: list[Floats], cuts: Cuts, first: int) -> list[Any]: ...

    def record_cuts(self, rule: str, cuts: Cuts, pooled: list[int], known: list[Any]) -> None: ...


class Root:
    """Narrows the LP's box and raises `bound`, for the points below the tree's cutoff.

    Each stage yields work units, and returns False if no such point is left.
    """

    def __init__(self, lp: FactorableLP) -> None:
        self._lp, self._model, self._settings = lp, lp.model, lp.settings
        self.bound = -math.inf
        self._recorder = lp if isinstance(lp, Recorder) else None
        self._sources = _SOURCES if self._recorder else 0
        self._implications = new_cuts(_IMPLICATIONS, 4 * _IMPLICATIONS, self._sources)
        self._implication_reasons: list[Any] = []
        self._separators = [row for row in switched_on(SEPARATORS, lp.without) if row.accepts(lp.model)]

    def prepare(self, tree: Tree) -> Stage:
        """The first visit begins with this."""
        lp, model, estimators = self._lp, self._model, self._lp.estimators
        lp.follow(tree)
        wake_all(lp.domain)
        if not (lp.propagate() and (yield from self._probe())):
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

    def _probe(self) -> Stage:
        """The binaries in the most constraints go first. Each that it fixes is a success."""
        lp, model, spent = self._lp, self._model, 0.0
        box, probes = lp.domain, new_probes(model.n_columns, self._implications)
        integers = np.flatnonzero(model.integer[: model.n_variables] & PROBING.is_on(lp.without))
        for z in integers[np.argsort(-np.diff(box.use_start)[integers], kind="stable")].tolist():
            if box.lower[z] == 0 and box.upper[z] == 1 and spent < self._settings.probing_budget:
                began, cases = time.perf_counter(), probe(probes, lp, z)
                if self._recorder:
                    known = self._implication_reasons
                    known += self._recorder.record_probing(z, cases, self._implications, len(known))
                if not lp.propagate():
                    return False
                PROBING.count(lp.statistics, time.perf_counter() - began, int(box.lower[z] == box.upper[z]))
                spent += (work := lp.take_work())
                yield work
        return True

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
        lp, settings, stalls, spent, first = self._lp, self._settings, 0, 0.0, None
        for _ in range(settings.root_rounds):
            previous = lp.value
            for work in self._solve(tree):
                spent += work
                yield work
            if self.bound >= tree.target.cutoff or not lp.solved:
                break
            if first is None:
                first = lp.value
                tree.points.append(lp.point[: self._model.n_variables].copy())
            gain = lp.value - previous
            gap = min(tree.target.cutoff - lp.value, max(10 * (lp.value - first), abs(lp.value)))
            stalls = 0 if gain > settings.root_least_gain * gap else stalls + 1
            overdue = spent > settings.root_cut_budget and gain < settings.root_rapid_gain * gap
            if stalls >= settings.root_stalls or overdue:
                break
            for work in self._separate(lp.point.copy()):
                spent += work
                yield work
            lp.retire_rows(settings.root_cut_age)
            lp.separate()
        if lp.solved:
            tree.points.append(lp.point[: self._model.n_variables].copy())
        return self.bound < tree.target.cutoff

    def _separate(self, point: Floats) -> Iterator[float]:
        lp, most, own = self._lp, self._settings.cuts_per_round, self._implications
        if own.rows.count[0] and IMPLIED_BOUNDS.is_on(lp.without):
            self._pool(IMPLIED_BOUNDS, time.perf_counter(), own, point, 2 * most)
            yield 2e-4 + 2e-7 * int(own.rows.count[0])
        found = new_cuts(_FOUND_ROWS, _FOUND_ENTRIES, self._sources)
        for row in self._separators:
            began, found.rows.count[0] = time.perf_counter(), 0
            work = row.separate(self._model, lp.program, found)
            self._pool(row, began, found, point, most)
            yield work + 2e-4

    def _pool(self, part: Part, began: float, cuts: Cuts, point: Floats, most: int) -> None:
        """Each cut that the pool takes is a success."""
        lp, entries = self._lp, 1000 + len(self._model.rows.value) // 2
        pooled = admit(lp.pool, cuts.rows, point, most, entries).tolist() if cuts.rows.count[0] else []
        if self._recorder:
            known = self._implication_reasons if part is IMPLIED_BOUNDS else []
            self._recorder.record_cuts(part.name, cuts, pooled, known)
        part.count(lp.statistics, time.perf_counter() - began, len(pooled))

    def _obbt(self, budget: float) -> Generator[float, None, tuple[float, float]]:
        """Returns the mean share of their widths that the terms' arguments lost, and the budget left."""
        lp, terms, before = self._lp, self._model.terms, self._lp.box()
        columns = np.union1d(terms.first[lp.hard], terms.second[lp.hard & (terms.op == PRODUCT)])
        columns = columns[(before[1] - before[0] > np.maximum(self._model.integer, 1e-9))[columns]]
        for work in obbt(lp, columns, budget):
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
