"""Runs a plan in rounds, and shares each round between search and proof."""

import math
from typing import NamedTuple

from polymodel.backend import CompiledProblem, Run, StopReason, check_positive
from polymodel_backends._engine import FIRST_STEP, LONGEST_STEP, gap_is_rounding, search_budget
from polymodel_backends._parts import switched_off
from polymodel_backends.portfolio.plan import check_without, plan_for
from polymodel_backends.portfolio.settings import SETTINGS
from polymodel_backends.portfolio.team import Provers, Team

_RUNAWAY = 1e100  # without any bound, doubles can follow a value no further than so many scales below zero
_OVERFLOW = 1.79769313e308  # above this bound, the largest double but for rounding, every value overflows


class Shares(NamedTuple):
    """The searches' share of the time."""

    promising: float  # while a prover earns
    stalled: float  # while none does


def solve_together(
    problem: CompiledProblem, run: Run, shares: Shares, memory_mb: float, without: object
) -> StopReason:
    memory_mb = check_positive("memory_mb", memory_mb)
    if names := check_without(without):
        run.details["without"] = names
    outcome: StopReason | CompiledProblem = problem
    spent = 0.0
    while isinstance(outcome, CompiledProblem):
        scheduler = _Scheduler(outcome, run, shares, memory_mb)
        outcome = scheduler.solve(spent)
        spent += scheduler.work
    return outcome


class _Scheduler:
    def __init__(self, problem: CompiledProblem, run: Run, shares: Shares, memory_mb: float) -> None:
        self._problem, self._run, self._shares = problem, run, shares
        traits, searches, provers = plan = plan_for(problem, switched_off(run))
        run.log(*plan.lines())
        self._searches = Team(problem, run, searches)
        self._provers = Provers(problem, run, provers, memory_mb)
        self._few = problem.n_variables <= SETTINGS.few_variables
        # With integers under rows the tree finds most points, so the searches too wait for their start-up.
        self._tree_leads = bool(traits.rows and traits.integers)
        self._head_start = searches[0].startup if searches and self._tree_leads else 0.0
        nonlinear = self._tree_leads and not traits.linear
        self._most_share = SETTINGS.integer_share if nonlinear else SETTINGS.constrained_share
        self._first_bound = run.bound
        self._granted = 0.0  # the seconds of the searches' shares so far
        self._least_proof = min(SETTINGS.least_proof, SETTINGS.least_proof_share * run.remaining())
        self._rounding_since = math.inf  # the provers' work when one of them first blamed rounding
        self._sublevel_value, self._sublevel_due = math.nan, 0.0

    @property
    def work(self) -> float:
        return self._searches.earnings.work + self._provers.earnings.work

    def solve(self, spent: float) -> StopReason | CompiledProblem:
        """To the end, or until the best point implies a box on which it pays to begin again."""
        problem, run, seconds = self._problem, self._run, FIRST_STEP
        self._provers.go_first()
        if run.start is None and run.best is None:
            timed = run.time_limit is not None
            self._provers.lead(SETTINGS.lead_share * run.remaining() if timed else SETTINGS.longest_piece)
        while not run.should_stop():
            if self._is_numerical():
                return StopReason.NUMERICAL
            promising = self._is_promising()
            if run.time_limit is None:
                self._keep_budget(spent, promising)
            if self._searches.finished and self._provers.finished:
                return StopReason.WORK_LIMIT
            share = self._search_share(promising)
            # The first turn is the searches' whole, since a good point is what lets a prover prune.
            self._search(seconds * (share if self.work or problem.n_constraints else 1.0))
            if self._wants_sublevel_box(promising) and (narrowed := self._sublevel_box()) is not problem:
                self._searches.close()
                return narrowed
            if run.bound == -math.inf and run.value < -_RUNAWAY * max(1.0, problem.scale):
                return StopReason.NUMERICAL
            if share < 1:
                self._prove(seconds * (1 - share))
            seconds = min(2 * seconds, LONGEST_STEP, max(run.remaining() / 2, FIRST_STEP))
        return StopReason.CONVERGED

    def _search(self, seconds: float) -> None:
        """A descent cannot pause. The searches rest until that is paid for, unless all waits for them."""
        searches, self._granted = self._searches, self._granted + seconds
        if (self._run.value == math.inf and not self._tree_leads) or self._provers.finished:
            self._granted = searches.earnings.work + seconds
        if seconds and (owed := self._granted - searches.earnings.work) > 0:
            searches.step(min(owed, seconds))

    def _prove(self, seconds: float) -> None:
        """Without integers, a prover's better point comes from a descent, and shows that more may pay."""
        problem, cutoff = self._problem, self._run.cutoff
        self._provers.step(seconds)
        by_descents = problem.n_constraints and not (self._few or problem.integer.any())
        if by_descents and self._run.value < cutoff < math.inf:
            self._searches.earnings.wake()

    def _is_promising(self) -> bool:
        is_open, provers = self._problem.is_open, self._provers
        if provers.finished:
            return False
        if is_open and self._run.bound == -math.inf:
            return provers.earnings.work < self._least_proof
        if self._awaits_first_anneal():
            return False
        return (self._few and not is_open) or any(provers.merit(m) >= 1 for m in provers.running())

    def _awaits_first_anneal(self) -> bool:
        """On a large box the cheap bound often lacks only its point, and no tree gets far without one."""
        problem, searches = self._problem, self._searches
        early = not searches.finished and searches.earnings.work < SETTINGS.first_anneal * problem.n_variables
        tried = self._provers.earnings.work > SETTINGS.most_startup_for_size
        return early and tried and not problem.n_constraints and self._run.bound == self._first_bound

    def _search_share(self, promising: bool) -> float:
        run, problem, searches, provers = self._run, self._problem, self._searches, self._provers
        if searches.finished or provers.finished:
            return float(provers.finished)
        if provers.earnings.work < self._head_start:
            return 0.0
        share = self._shares.promising if promising else self._shares.stalled
        gap, size, tried = run.value - run.bound, abs(run.value), provers.earnings.work >= self._least_proof
        if not problem.n_constraints:
            hopeless = gap >= SETTINGS.narrow_gap * size
        elif run.value == math.inf:
            return SETTINGS.constrained_share if tried else self._most_share
        else:
            share = min(share, self._most_share)
            hopeless = tried and bool(problem.integer.any()) and gap >= SETTINGS.narrow_integer_gap * size
        in_reach = gap < math.inf and (promising or self._few or not hopeless)
        return share * SETTINGS.idle_weight if in_reach and searches.earnings.idle else share

    def _keep_budget(self, spent: float, promising: bool) -> None:
        """Without a time limit, end the searches and the provers that have had their work."""
        searches, provers, budget = self._searches, self._provers, search_budget(self._problem)
        over = spent + self.work >= budget + SETTINGS.budget_beyond_search
        searches.finished |= over or searches.earnings.work >= budget
        hopeless = searches.finished and not promising and provers.earnings.work >= self._least_proof
        for member in provers.members:
            if member.engine and member.price:  # it cannot pause, so it has its whole piece or nothing
                member.finished |= member.earnings.work + member.price > SETTINGS.longest_piece
            elif member.engine:
                member.finished |= over or hopeless
        provers.finished = all(member.finished for member in provers.members)

    def _is_numerical(self) -> bool:
        """A prover that ran out of precision with a wide gap leaves room for the others to do better."""
        provers, work = self._provers, self._provers.earnings.work
        if any(member.engine and member.engine.numerical for member in provers.members):
            self._rounding_since = min(self._rounding_since, work)
        waited = work - self._rounding_since >= (0.0 if provers.finished else SETTINGS.last_chance)
        return (waited and gap_is_rounding(self._problem, self._run)) or self._run.bound > _OVERFLOW

    def _wants_sublevel_box(self, promising: bool) -> bool:
        """A box costs time and the tree. Under rows, branch and cut closes most open ranges by itself."""
        proof, bound = self._provers.earnings, self._run.bound
        if not self._problem.n_constraints or self._few or self._provers.finished:
            return True
        if bound == -math.inf:
            return proof.work > SETTINGS.sublevel_without_bound
        still = not promising and proof.bound_after(proof.work / 2) == bound
        return still and proof.work >= SETTINGS.sublevel_when_stalled

    def _sublevel_box(self) -> CompiledProblem:
        """The problem, on a smaller box if the best point implies one. If not, it may be unbounded."""
        problem, run = self._problem, self._run
        first_point = self._sublevel_value == math.inf > run.value
        due = self.work >= self._sublevel_due and run.value != self._sublevel_value
        if run.should_stop() or not (first_point or due):
            return problem
        self._sublevel_value, self._sublevel_due = run.value, SETTINGS.sublevel_growth * self.work
        if (narrowed := run.narrowed(problem)) is problem:
            run.seek_curve()
        return narrowed
