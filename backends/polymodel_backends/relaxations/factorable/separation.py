"""Where the pool's cuts come from: probing, once, and the separators, in each round."""

import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np

from polymodel._numerics.ragged import Floats
from polymodel_backends._parts import Part, switched_on
from polymodel_backends.relaxations.factorable.disjunctions import (
    find_choices,
    separate_cases,
    separate_choice,
)
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.pool import Cuts, admit, new_cuts
from polymodel_backends.relaxations.factorable.probing import new_probes, probe
from polymodel_backends.relaxations.factorable.separators.table import SEPARATORS
from polymodel_backends.tree import Tree

PROBING = Part("separators", "probing")
DISJUNCTIONS = Part("separators", "disjunctions")
# The cuts that probing has found.
IMPLIED_BOUNDS = Part("separators", "implied bounds")

# The room for the cuts of one separator in one round,
_FOUND_ROWS = 2000
_FOUND_ENTRIES = 100_000
# for the implied bounds,
_IMPLICATIONS = 50_000
# and for the sources of either, if they are recorded.
_SOURCES = 1_000_000


@runtime_checkable
class Recorder(Protocol):
    """An LP that keeps the reasons for what the root does to it."""

    def record_closing(self) -> None: ...

    def record_probing(self, z: int, cases: list[Floats], cuts: Cuts, first: int) -> list[Any]: ...

    def record_cuts(self, rule: str, cuts: Cuts, pooled: list[int], known: list[Any]) -> None: ...


class Separation:
    def __init__(self, lp: FactorableLP) -> None:
        self._lp, self._model, self._settings = lp, lp.model, lp.settings
        self._recorder = lp if isinstance(lp, Recorder) else None
        self._sources = _SOURCES if self._recorder else 0
        self._implications = new_cuts(_IMPLICATIONS, 4 * _IMPLICATIONS, self._sources)
        # Their cuts have no reasons, so a recorded solve goes without.
        self._has_disjunctions = DISJUNCTIONS.is_on(lp.without) and not self._recorder
        self._implication_reasons: list[Any] = []
        self._separators = [row for row in switched_on(SEPARATORS, lp.without) if row.accepts(lp.model)]

    def probe(self) -> Generator[float, None, bool]:
        """Yields work units, and returns False if no point is left."""
        return (yield from self._probe_binaries()) and (yield from self._probe_choices())

    def _probe_binaries(self) -> Generator[float, None, bool]:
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
                if self._has_disjunctions:
                    separate_cases(lp, np.array([z]), np.array(cases[::-1]), self._implications.rows)
                if not lp.propagate():
                    return False
                PROBING.count(lp.statistics, time.perf_counter() - began, int(box.lower[z] == box.upper[z]))
                spent += (work := lp.take_work())
                yield work
        return True

    def _probe_choices(self) -> Generator[float, None, bool]:
        """Each cut is a success."""
        lp, cuts, spent = self._lp, self._implications.rows, 0.0
        for members in find_choices(lp) if self._has_disjunctions else ():
            began, before = time.perf_counter(), int(cuts.count[0])
            separate_choice(lp, members, cuts)
            if not lp.propagate():
                return False
            DISJUNCTIONS.count(lp.statistics, time.perf_counter() - began, int(cuts.count[0]) - before)
            spent += (work := lp.take_work() + 3e-5 * len(members))
            yield work
            if spent > self._settings.probing_budget:
                break
        return True

    def rounds(self, tree: Tree, solve: Callable[[Tree], Iterator[float]]) -> Iterator[float]:
        """Solve the root's LP and cut off its solution, while that pays."""
        lp, settings, stalls, spent, first = self._lp, self._settings, 0, 0.0, None
        earning = int(lp.pool.count[0])  # the cuts up to the latest round that gained anything
        for _ in range(settings.root_rounds):
            previous = lp.value
            for work in solve(tree):
                spent += work
                yield work
            if lp.bound >= tree.target.cutoff or not lp.solved:
                break
            if first is None:
                first = lp.value
                tree.points.append(lp.point[: self._model.n_variables].copy())
            gain = lp.value - previous
            gap = min(max(tree.target.cutoff - lp.value, 0.0), max(10 * (lp.value - first), abs(lp.value)))
            stalls = 0 if gain > settings.root_least_gain * gap else stalls + 1
            if gain > settings.root_idle_gain * gap:
                earning = int(lp.pool.count[0])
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
        if not self._recorder:  # which knows the cuts by their places
            lp.pool.count[0] = earning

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
