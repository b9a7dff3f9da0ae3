"""Shares one solve between searches and provers, giving proof more time while its bound is rising."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from polymodel.backend import CompiledProblem, Run, StopReason
from polymodel_backends._engine import FIRST_STEP, LONGEST_STEP, Engine

# Proof is promising if the second half of its work so far closed this share of the gap.
_PROMISING_GAIN = 0.08
# With this few variables, branching ends even where the bound stands still for a while.
_FEW_VARIABLES = 16
# Without a time limit: the counted seconds for a proof that stays promising.
_PROOF_BUDGET = 12.0


@dataclass
class Member:
    """An engine, which is made, and its code imported, only once its side has worked for `after` seconds."""

    name: str
    make: Callable[[], Engine | None]
    weight: float = 1.0
    after: float = 0.0
    engine: Engine | None = None
    finished: bool = False


class Side:
    """The searches, or the provers."""

    def __init__(self, run: Run, members: list[Member], budget: float) -> None:
        self._run, self._members = run, members
        self.budget = budget if run.time_limit is None else math.inf
        self.spent = 0.0

    @property
    def finished(self) -> bool:
        return self.spent >= self.budget or all(member.finished for member in self._members)

    @property
    def numerical(self) -> bool:
        return any(getattr(member.engine, "numerical", False) for member in self._members)

    def step(self, seconds: float) -> Iterator[str]:
        """Yields each member's name after its turn."""
        waiting = [member for member in self._members if not member.finished]
        ready = [member for member in waiting if member.after <= self.spent] or waiting[:1]
        for member in ready:
            if member.engine is None and not self._run.should_stop():
                member.engine = member.make()
                member.finished = member.engine is None
        active = [member for member in ready if not member.finished]
        for member in active:
            if member.engine is not None and not self._run.should_stop():
                share = member.weight / sum(other.weight for other in active)
                member.engine.step(min(share * seconds, self._run.remaining()))
                member.finished = member.engine.finished
                yield member.name
        self.spent += seconds if active else 0.0


def solve_together(
    problem: CompiledProblem, run: Run, search_shares: tuple[float, float], memory_mb: float
) -> StopReason:
    """`search_shares` is the searches' share of the time while proof is promising, and while it is not."""
    from polymodel_backends.anneal.search import default_budget

    budget = default_budget(problem)
    searches = Side(run, _searches(problem, run, budget), budget)
    provers = Side(run, _provers(problem, run, memory_mb), _PROOF_BUDGET)
    work, bounds = [0.0], [run.bound]
    seconds = FIRST_STEP
    while not run.should_stop():
        promising = not provers.finished and (
            problem.n_variables <= _FEW_VARIABLES
            or _is_rising(run, bounds[bisect_right(work, work[-1] / 2) - 1])
        )
        if provers.finished and provers.numerical:
            return StopReason.NUMERICAL
        if searches.finished and (
            provers.finished or (run.time_limit is None and not promising and provers.spent > 1)
        ):
            return StopReason.WORK_LIMIT
        share = 0.0 if searches.finished else 1.0 if provers.finished else search_shares[not promising]
        if problem.constraints and not provers.finished:  # there the prover is a good source of points too
            share = min(share, 0.5)
        # The first turn is the searches' whole, since a good point is what lets a prover prune.
        if share:
            list(searches.step(seconds * (share if searches.spent else 1.0)))
        if share < 1:
            for name in provers.step(seconds * (1 - share)):
                if run.bound > bounds[-1]:
                    run.details["bound_from"] = name
                work.append(provers.spent)
                bounds.append(run.bound)
        seconds = min(2 * seconds, LONGEST_STEP)
    return StopReason.CONVERGED


def _is_rising(run: Run, earlier_bound: float) -> bool:
    return run.value == math.inf or run.bound - earlier_bound >= _PROMISING_GAIN * (run.value - earlier_bound)


def _searches(problem: CompiledProblem, run: Run, budget: float) -> list[Member]:
    def anneal() -> Engine:
        from polymodel_backends.anneal.search import Search

        return Search(problem, run, (0.45 if problem.constraints else 0.9) * budget)

    def local_starts() -> Engine:
        from polymodel_backends._local.multistart import LocalStarts

        return LocalStarts(problem, run)

    members = [Member("anneal", anneal)]
    if problem.constraints:
        return [Member("local starts", local_starts), *members]
    # One descent of a large problem would outlast many turns, and annealing wins there anyway.
    if len(problem.tape.child) <= 3000 and not problem.integer.all():
        members.append(Member("local starts", local_starts, weight=0.05, after=0.02))
    return members


def _provers(problem: CompiledProblem, run: Run, memory_mb: float) -> list[Member]:
    def tree() -> Engine | None:
        if problem.constraints:
            from polymodel_backends.branch import constrained

            return (
                constrained.ConstrainedProver(problem, run, memory_mb)
                if constrained.applies(problem)
                else None
            )
        from polymodel_backends.branch import boxes

        return boxes.BoxProver(problem, run, memory_mb)

    def quadratic() -> Engine | None:
        from polymodel_backends.branch import quadratic

        return quadratic.QuadraticProver(problem, run, memory_mb) if quadratic.applies(problem) else None

    def sums() -> Engine | None:
        from polymodel_backends.branch import sums

        return sums.SumProver(problem, run) if sums.applies(problem) else None

    def lasserre() -> Engine | None:
        from polymodel_backends.lasserre import engine

        return engine.LasserreProver(problem, run) if engine.applies(problem) else None

    # Importing CVXPY alone takes a second, so the hierarchy waits until branching has had its chance.
    hierarchy = Member("lasserre", lasserre, after=0.5)
    if problem.constraints:
        return [Member("branch", tree, weight=3), hierarchy]
    # On a handful of variables, boxes are done before a specialist has started.
    late = 0.01 if problem.n_variables <= 10 else 0.0
    if problem.objective.degree <= 2:
        return [Member("quadratic", quadratic, 20, late), Member("branch", tree, after=0.0 if late else 0.5)]
    return [Member("sums", sums, 3, late), Member("branch", tree), hierarchy]
