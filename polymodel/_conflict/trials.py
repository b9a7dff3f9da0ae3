"""The solves within one search for a conflict, and who is told of them."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from polymodel._conflict.members import Members, Subset
from polymodel._conflict.powers import Powers
from polymodel._deadline import Stopped, checkpoint
from polymodel._errors import ModelError
from polymodel._frontends.points import Point, to_point
from polymodel._graph.reasons import Reason
from polymodel._model.text import counted
from polymodel._numerics.ragged import Floats
from polymodel._presolve.chain import FAR_FIELD, STAGES, Reduction, presolve
from polymodel._presolve.draft import Draft
from polymodel._presolve.presolved import Presolved
from polymodel._solve.candidate import Checker
from polymodel._solve.clock import Clock, InnerClock
from polymodel._solve.gap import PermittedGap
from polymodel._solve.log import Log
from polymodel._solve.registry import Backend, option_names
from polymodel._solve.result import Progress, Result, Status, StopReason
from polymodel._solve.settings import Settings
from polymodel._solve.solve import solve

if TYPE_CHECKING:
    from polymodel._problem import Problem


class Effort(NamedTuple):
    """What a solve may spend."""

    work: float = 0.0  # on a recorded proof, in work units; and as much again for each `_EDGES` of the graph
    share: float = 0.0  # of the time left, on an ordinary solve if that has not settled it
    seconds: float = math.inf  # the same where there is no time limit


_EDGES = 5_000
# A subset has lost bounds. Its rows may still fail everywhere far out, as exp(x) <= x does.
_FAR_OUT = ((FAR_FIELD,), *STAGES)


class Verdict(NamedTuple):
    """A subset is infeasible, feasible at `point`, or unknown. The proof may name members that suffice."""

    status: Status
    point: Point | None = None
    blamed: Subset | None = None


class _PatientClock(InnerClock):
    """Its `patience` is no time limit to the engines, which go on counting."""

    def __init__(self, outer: Clock, time_limit: float | None, patience: float) -> None:
        super().__init__(outer, time_limit)
        # It runs out on the processor's clock too, so that a busy machine changes no result.
        self._patience, self._busy_until = Clock(patience), time.process_time() + patience

    def halted(self) -> bool:
        impatient = not self._patience.remaining() and time.process_time() > self._busy_until
        if self.reason is None and impatient and not self._outer.halted():
            self.reason = StopReason.WORK_LIMIT
        return super().halted()


class Trials:
    """`solve` and `judge` raise `Stopped` rather than begin with no more than `reserve` seconds left."""

    def __init__(
        self,
        members: Members,
        backend: Backend,
        settings: Settings,
        options: Mapping[str, Any],
        clock: Clock,
        log: Log,
    ) -> None:
        self.members, self.settings, self.clock, self._log = members, settings, clock, log
        self._backend, self._options, self.powers = backend, options, Powers(members)
        self.count, self.reserve = 0, 0.0
        self.shortfall = StopReason.WORK_LIMIT  # why a solve has left its question open, if one has
        # A closure's rows and bounds keep no reasons.
        is_plain = not (members.source.quantified or len(members.model.graph.jumps))
        self.can_record = backend.explain is not None and is_plain

    def judge(self, subset: Subset, effort: Effort, integers: bool = True) -> Verdict:
        """The status comes from a solve of the subset by itself, never from another proof's reasons."""
        whole = subset == self.members.everything
        if not ((whole and integers) or self.powers.keep_their_meaning(subset, integers=integers)):
            return Verdict(Status.UNKNOWN)
        part, result, step = self.members.part(subset, integers=integers), None, None
        start = self.settings.start if whole else None
        try:
            is_plain = not (part.problem._for_all or len(part.problem._model.graph.jumps))
            if effort.work and self._backend.explain and is_plain:
                presolved = self._presolved(
                    Draft.of(part.problem._model, self.settings.tolerance, record=True)
                )
                result, step = self._recorded(part.problem, presolved, effort.work, start)
                if result.status is Status.UNKNOWN and presolved.draft.open_ends:
                    closed = self._presolved(presolved.draft, _FAR_OUT)
                    if closed.draft.open_ends < presolved.draft.open_ends or closed.infeasible:
                        result, step = self._recorded(part.problem, closed, effort.work, start)
            if result is None or (effort.share and result.status is Status.UNKNOWN):
                plain = part.problem._from_model(part.problem._model) if result else part.problem
                result = self.solve(plain, effort._replace(share=effort.share or 0.1), start)
        except ModelError:  # without its bounds, a variable may have to be larger than any double
            if whole:
                raise
            return Verdict(Status.UNKNOWN)
        status = Status.FEASIBLE if result.point is not None else result.status
        self.say(f"{self.size(subset)}: {status}")
        return Verdict(status, result.point, self.members.blamed(subset, part, step) if step else None)

    def check(self, problem: "Problem", x: Floats) -> Point | None:
        """The point, or one near it, if a solve would accept that."""
        presolved = presolve(Draft.of(problem._model, self.settings.tolerance), [])
        checkpoint()
        if presolved.infeasible is not None:
            return None
        checker = Checker(presolved, PermittedGap(None, self.settings.gap / 4))
        found = checker.check(presolved.snap(x[presolved.free]), "descent")
        return None if found is None else to_point(problem._model, found.whole)

    def say(self, news: str) -> None:
        self._log.say(f"{self.clock.elapsed():9.3f}  {news}")

    def size(self, subset: Subset) -> str:
        bounds = len(self.members.bounds(subset))
        return f"{counted(len(subset) - bounds, 'constraint')} and {counted(bounds, 'bound')}"

    def solve(
        self,
        problem: "Problem",
        effort: Effort,
        start: Mapping[Any, Any] | None = None,
        gap: float | None = None,
        enough: Callable[[Progress], bool] | None = None,
        backend: Backend | None = None,
    ) -> Result:
        timed = self.settings.time_limit is not None
        if self.clock.halted() or (left := self.clock.remaining() - self.reserve) <= 0:
            self.shortfall = StopReason.TIME_LIMIT
            raise Stopped
        self.count += 1
        limit = effort.share * left if timed else None
        clock = _PatientClock(self.clock, limit, math.inf if timed else effort.seconds)
        quiet: dict[str, Any] = {"progress": False, "verbose": None, "logfile": None, "callback": enough}
        settings = self.settings._replace(
            time_limit=limit, start=start, gap=gap or self.settings.gap, **quiet
        )
        if problem._for_all:
            from polymodel._forall.solve import solve as solve_for_all

            settings = settings._replace(callback=lambda p: clock.halted() or bool(enough and enough(p)))
            result = solve_for_all(problem, self._backend.name, settings, self._options)
        else:
            backend = backend or self._backend
            options = {key: self._options[key] for key in option_names(backend) if key in self._options}
            result = solve(problem, backend, settings, options, clock)
        if StopReason.INTERRUPTED in (clock.reason, result.stop_reason):
            self.clock.reason = StopReason.INTERRUPTED
        elif result.stop_reason in (StopReason.TIME_LIMIT, StopReason.NUMERICAL):
            self.shortfall = result.stop_reason
        return result

    def _presolved(self, draft: Draft, stages: Sequence[Sequence[Reduction]] = STAGES) -> Presolved:
        presolved = presolve(draft, stages)
        if presolved.stopped:
            raise Stopped
        return presolved if presolved.infeasible else presolved.without_view("A recorded proof needs none.")

    def _recorded(
        self, problem: "Problem", presolved: Presolved, work: float, start: Any
    ) -> tuple[Result, Reason]:
        model, explain, steps = problem._model, self._backend.explain, []
        assert explain is not None
        vars(problem)["_presolved"] = presolved
        work *= 1 + len(model.graph.tape.child) / _EDGES
        backend = replace(
            self._backend, solve=lambda compiled, run: steps.append(explain(compiled, run, work))
        )
        result = self.solve(problem, Effort(share=0.5), start, backend=backend)
        if result.status is not Status.INFEASIBLE:
            return result, None
        return result, presolved.traced(step) if steps and (step := steps[0]) else presolved.reason
