"""The searches, or the provers: each gets time by its weight and by what it earns."""

import logging
import math
from dataclasses import dataclass

from polymodel._numerics import stopwatch
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._engine import Engine
from polymodel_backends.portfolio.earnings import Earnings
from polymodel_backends.portfolio.engines import Row
from polymodel_backends.portfolio.settings import SETTINGS

_LOG = logging.getLogger("polymodel.engines")


@dataclass(eq=False)
class Member:
    row: Row
    earnings: Earnings
    engine: Engine | None = None
    credit: float = 0.0  # the seconds that it has been granted and has not yet had
    finished: bool = False

    @property
    def price(self) -> float:
        """The credit that its next turn needs."""
        return self.row.startup if self.engine is None else self.engine.owed


class Team(Engine):
    """`options` go to each engine."""

    def __init__(self, problem: CompiledProblem, run: Run, rows: list[Row], *options: float) -> None:
        self._problem, self._run, self._options = problem, run, options
        self.members = [Member(row, Earnings(row.startup)) for row in rows]
        self.earnings = Earnings()
        self.finished = not rows

    def step(self, seconds: float) -> None:
        """The running members share these seconds. The others gather credit at the same rate, by weight."""
        if self._run.should_stop():
            return
        while (running := self.running()) and not self._start(running[0]):
            pass
        if running:
            weights = self._weights([member for member in self.members if not member.finished])
            rate = seconds / sum(weight for member, weight in weights if member in running)
            overrun = self.earnings.work + 2 * seconds
            for member, weight in weights:
                member.credit += min(rate * weight, math.inf if member.engine else seconds)
                # A first turn tends to overrun, so none begins in a round that already has.
                due = member.credit >= member.price and (member.engine or self.earnings.work <= overrun)
                if (member in running or due) and not self._run.should_stop() and self._start(member):
                    self._turn(member)
        self.finished = all(member.finished or member.row.auxiliary for member in self.members)

    def close(self) -> None:
        for member in self.members:
            if member.engine:
                member.engine.close()

    def running(self) -> list[Member]:
        """Those that can use any time at once. If there is none, the first of the others leads."""
        left = [member for member in self.members if not member.finished]
        return [member for member in left if member.engine and not member.price] or left[:1]

    def _weights(self, members: list[Member]) -> list[tuple[Member, float]]:
        return [(m, m.row.weight * (SETTINGS.idle_weight if m.earnings.idle else 1.0)) for m in members]

    def _start(self, member: Member) -> bool:
        """Whether it has an engine, which a closer look at the problem may deny it."""
        member.engine = member.engine or member.row.make(self._problem, self._run, *self._options)
        member.finished = member.engine is None
        return not member.finished

    def _turn(self, member: Member) -> None:
        assert member.engine is not None
        run, name = self._run, member.row.name
        value, cutoff, bound, began = run.value, run.cutoff, run.bound, stopwatch.now()
        run.engine, run.claimed = name, -math.inf
        seconds, member.credit = member.credit, 0.0
        member.engine.step(seconds)
        member.finished, took = member.engine.finished, stopwatch.now() - began
        work = seconds if run.time_limit is None else took
        member.earnings.note(work, run.value < cutoff < math.inf, run.claimed, bound)
        self.earnings.note(work, run.value < cutoff < math.inf, run.bound, bound)
        if run.bound > bound:
            run.details["bound_from"] = name
        member.row.count(
            run.details.setdefault("statistics", {}), took, run.value < value or run.bound > bound
        )
        reached = [run.user_value(each) for each in (run.value, run.bound, run.claimed)]
        _LOG.debug(
            "%s: %.3g s, value %.10g, bound %.10g, its own %.10g%s",
            name,
            took,
            *reached,
            member.finished * ", finished",
        )


class Provers(Team):
    def go_first(self) -> None:
        for member in self.members:
            if member.row.first and not self._run.should_stop() and self._start(member):
                self._turn(member)

    def lead(self, seconds: float) -> None:
        """A row that leads does its first piece of work now, if that takes no longer than this."""
        for member in self.members:
            if member.row.leads and not self._run.should_stop() and self._start(member):
                self._turn(member)  # which prices the piece
                if not member.finished and member.price <= seconds:
                    member.credit = member.price
                    self._turn(member)

    def merit(self, member: Member) -> float:
        return member.earnings.merit(self._run.value, self._run.bound)

    def _earned(self, member: Member) -> float:
        """Where many nodes tie, as in packings, a tree's bound says nothing until the last has gone."""
        branches = member.row.races and member.engine and member.engine.examined >= SETTINGS.plateau_nodes
        if branches and member.earnings.is_flat(self._run.value):
            return 1.0
        return max(self.merit(member), SETTINGS.stalled_weight)

    def _weights(self, members: list[Member]) -> list[tuple[Member, float]]:
        # Racers are compared at equal work, or whoever is given more time would lead for that reason.
        racers = [member for member in members if member.row.races]
        work = min((racer.earnings.work for racer in racers if racer.engine), default=0.0)
        leader = max(racers, key=lambda racer: racer.earnings.rank(work, self._run.value), default=None)
        weights = []
        for member in members:
            trails = leader is not None and member.row.races and member is not leader
            earned = self._earned(leader if leader and trails else member)
            weights.append(
                (member, member.row.weight * earned * (SETTINGS.trailing_weight if trails else 1.0))
            )
        return weights
