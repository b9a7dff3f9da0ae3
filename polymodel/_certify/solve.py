"""A plain solve finds what to claim. Each side is then proven from the model as written."""

import math
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from polymodel._certify.bound import prove_bound
from polymodel._certify.certificate import Certificate
from polymodel._certify.curve import prove_curve
from polymodel._certify.jumps import lifted
from polymodel._certify.point import Point, prove_point
from polymodel._certify.statement import stated
from polymodel._certify.task import Task
from polymodel._deadline import Stopped, watching
from polymodel._frontends.points import to_array
from polymodel._numerics.exact import nearest, round_down
from polymodel._proof.statement import Statement
from polymodel._solve.clock import Clock
from polymodel._solve.display import Display
from polymodel._solve.log import Log, opened
from polymodel._solve.pool import single_threaded_blas
from polymodel._solve.registry import find_backend
from polymodel._solve.result import Progress, Result, Status, StopReason
from polymodel._solve.settings import Settings

if TYPE_CHECKING:
    from polymodel._problem import Problem

# Of the time limit, the plain solve's share; and of what is then left, the point's.
_PLAIN_SHARE, _POINT_SHARE = 1 / 3, 0.6
# After Ctrl-C or the callback's stop in the plain solve, what it has found is certified for this long.
_LAST_SECONDS = 0.5
# Of the permitted gap: what the exact point may lose, and what the bound leaves unused.
_POINT_LOSS, _UNUSED = 1 / 100, Fraction(1, 128)
# Where the plain solve leaves a gap, the bound gives up this share of that, or else of its own size.
_OPEN_LOSS, _LEAST_LOSS = 1e-2, 1e-9
# If the best point has no proof, so many of the alternatives are tried.
_ALTERNATIVES = 4
_TICK_SECONDS = 0.1

_INEXACT = (
    "none near the best one is shown to be exactly feasible; "
    "rounded data, such as 0.1 for 1/10, or constraints that only touch may be the cause"
)
_UNPROVEN = "none near the best one is shown to meet the constraints and each for_all exactly"


def solve(problem: "Problem", name: str, settings: Settings, options: Mapping[str, Any]) -> Result:
    if problem._for_all:
        from polymodel._forall.solve import solve as solve_plainly
    else:
        from polymodel._solve.solve import solve as solve_plainly  # type: ignore[assignment]

    clock, about = Clock(settings.time_limit), stated(problem)
    share = settings.time_limit and _PLAIN_SHARE * clock.remaining()
    plain = solve_plainly(problem, name, settings._replace(time_limit=share), options)
    if plain.stop_reason in (StopReason.INTERRUPTED, StopReason.CALLBACK):
        clock.limit = min(clock.limit, clock.elapsed() + _LAST_SECONDS)
    job = _Certifying(plain, about, settings, options, clock)
    with opened(settings.logfile, "a") as file:
        job.log = Log(sys.stdout if settings.verbose else None, file)
        with (
            closing(job.display),
            single_threaded_blas(),
            clock.catching_interrupts(),
            suppress(Stopped),
            watching(clock.halted),
        ):
            job.run()
        result = job.result()
        job.log.say("", *repr(result).splitlines())
    return result


class _Certifying:
    """Holds what has been proven, so that a stop at any moment still gives a result. Values are minimised."""

    def __init__(
        self, plain: Result, about: Statement, settings: Settings, options: Mapping[str, Any], clock: Clock
    ) -> None:
        self._plain, self._settings, self._clock = plain, settings, clock
        self._model = plain.problem._model
        self._sign = -1 if self._model.maximize else 1
        self._value = math.inf if plain.value is None else self._sign * plain.value
        self._bound = self._sign * plain.bound
        self._gap = max(vars(plain)["_permitted_gap"], plain.gap if plain.status is Status.OPTIMAL else 0.0)
        self._claims: dict[str, Any] = {}
        self._reached: Fraction | None = None  # by the certified point
        self._no_point = ""  # why, if all attempts have failed
        own = dict(options)
        if plain.problem._for_all:
            own.pop("order", None)  # which is no option of the backend
        self._lifted, problem = lifted(self._model), plain.problem
        if self._lifted.model is not self._model:
            problem = problem._from_model(self._lifted.model)
        self._task = Task(problem, about, None, plain.backend, settings, clock)
        self._task.details, self._task.options = plain.details, own
        quiet = settings.verbose and settings.progress is None
        self.log, self.display = Log(), Display(False if quiet else settings.progress, settings.time_limit)
        self._next_tick = clock.elapsed() + _TICK_SECONDS

    def run(self) -> None:
        plain, clock, task = self._plain, self._clock, self._task
        clock.on_poll, task.log = self._tick, self.log.say
        find_point, find_bound = _ordinary_point, prove_bound
        if plain.problem._for_all:
            from polymodel._certify.forall.sides import Quantified

            find_point, find_bound = (sides := Quantified(plain)).prove_point, sides.prove_bound
        curve = None if len(self._model.graph.jumps) else vars(plain).get("_curve")
        if curve and (claim := prove_curve(task.about.model, curve)):
            self._claims["curve"] = claim
        if plain.point is not None:
            task.point = self._lifted.extended(to_array(self._model, plain.point, "The point"))
            began, due = clock.elapsed(), clock.elapsed() + _POINT_SHARE * clock.remaining()
            with task.until(lambda: clock.elapsed() > due):
                for point in (plain.point, *plain.alternatives[:_ALTERNATIVES]):
                    near = [point[symbol] for symbol in self._model.symbols]
                    values = self._lifted.extended(np.array(near, dtype=float))[len(near) :]
                    near += map(round, np.nan_to_num(values).tolist())
                    if found := find_point(task, near, _POINT_LOSS * self._gap):
                        self._claims["point"], self._reached = found.claim, self._sign * found.value
                        break
                self._no_point = _UNPROVEN if plain.problem._for_all else _INEXACT
            outcome = "no proof" if self._reached is None else "proven"
            self.log.say(f"certificate: the point, {clock.elapsed() - began:.2g} s, {outcome}")
        if self._bound > -math.inf:
            task.bound = None if plain.status is Status.INFEASIBLE else self._sign * self._wanted()
            find_bound(task)

    def _top(self) -> Fraction:
        """The worse of the two values that must be within the gap. The double may have been rounded up."""
        value = Fraction(self._value)
        return value if self._reached is None else max(self._reached, value - Fraction(math.ulp(self._value)))

    def _wanted(self) -> Fraction:
        """A short number with room to spare, since the tighter a bound is, the longer is its proof."""
        if self._plain.status is not Status.OPTIMAL:
            left = self._plain.gap if self._plain.point is not None else abs(self._bound)
            room = Fraction(max(_OPEN_LOSS * left, _LEAST_LOSS * abs(self._bound), self._gap))
            return _short(Fraction(self._bound) - room, room / 2)
        gap, value = Fraction(self._gap), Fraction(self._value)
        # Beside a point that has lost much, a bound within the gap might not even be true.
        has_lost = self._top() > value + gap / 2 + Fraction(math.ulp(self._value))
        least = (value if has_lost else self._top()) - gap
        return max(least, min(_short(least + _UNUSED * gap, _UNUSED * gap), Fraction(self._bound)))

    def _certified_bound(self) -> Fraction | float:
        if (proof := self._task.best) is None:
            return -math.inf
        return math.inf if proof.bound is None else self._sign * proof.bound

    def _progress(self) -> Progress:
        bound = min(round_down(self._certified_bound()), self._value)
        return Progress(self._clock.elapsed(), self._plain.value, self._model.signed(bound))

    def _tick(self) -> None:
        if self._clock.elapsed() < self._next_tick:
            return
        self._next_tick = self._clock.elapsed() + _TICK_SECONDS
        self.display.show(self._progress())
        callback = self._settings.callback
        if callback is not None and self._clock.reason is None and callback(self._progress()):
            self._clock.reason = StopReason.CALLBACK

    def result(self) -> Result:
        plain, bound, claims = self._plain, self._certified_bound(), self._claims
        self._clock.on_poll = None
        if self._task.best is not None:
            claims = {"bound": self._task.best.claim(), **claims}
        if "curve" in claims:
            status = Status.UNBOUNDED
        elif bound == math.inf:
            status = Status.INFEASIBLE
        elif self._reached is not None and bound > -math.inf and self._top() - Fraction(bound) <= self._gap:
            status = Status.OPTIMAL
        else:
            status = Status.UNKNOWN if plain.point is None else Status.FEASIBLE
        reason, last, details = StopReason.CONVERGED, self._progress(), dict(plain.details)
        if status in (Status.FEASIBLE, Status.UNKNOWN):
            reason = self._reason()
        details["uncertified"] = {"status": str(plain.status), "bound": plain.bound}
        if "bound_from" in details:  # that engine has no part in the certified bound
            details["uncertified"]["bound_from"] = details.pop("bound_from")
        weaker = max if self._model.maximize else min
        return replace(
            plain,
            status=status,
            bound=last.bound,
            gap=math.inf if plain.value is None else abs(plain.value - last.bound),
            stop_reason=reason,
            seconds=last.seconds,
            history=(*(p._replace(bound=weaker(p.bound, last.bound)) for p in plain.history), last),
            details=details,
            certificate=Certificate(self._task.about.model, claims, self._missing(claims, status)),
        )

    def _reason(self) -> StopReason:
        if self._plain.status in (Status.FEASIBLE, Status.UNKNOWN):
            is_own = self._clock.reason in (StopReason.INTERRUPTED, StopReason.CALLBACK)
            return self._clock.reason if is_own and self._clock.reason else self._plain.stop_reason
        is_late = self._clock.remaining() < self._clock.elapsed() / 3
        return self._clock.reason or (StopReason.TIME_LIMIT if is_late else StopReason.WORK_LIMIT)

    def _missing(self, claims: dict[str, Any], status: Status) -> dict[str, str]:
        plain, missing = self._plain, {}
        stopped = self._clock.reason and f"the solve was stopped first ({self._reason().replace('_', ' ')})"
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return {}
        if plain.status is Status.UNBOUNDED:
            missing["curve"] = (
                stopped or "the checker follows only sums of powers that stay clear of poles and jumps"
            )
        elif "bound" not in claims and self._bound == -math.inf:
            missing["bound"] = "no bound was found"
        elif "bound" not in claims:
            can = find_backend(plain.backend).certify is not None
            missing["bound"] = stopped or ("no proof was found" if can else "this backend writes no proofs")
        if plain.point is None:
            missing["point"] = "no point was found"
        elif "point" not in claims:
            missing["point"] = self._no_point or stopped or "its share of the time limit was too short"
        return missing


def _ordinary_point(task: Task, near: list[Any], allowance: float) -> Point | None:
    return prove_point(task.about.model, near, allowance)


def _short(least: Fraction, room: Fraction) -> Fraction:
    """A number with few binary digits, from `least` to `least + room`."""
    if not (size := nearest(room)) or math.isinf(size):
        return least
    unit = Fraction(2) ** (math.frexp(size)[1] - 2)
    return math.ceil(least / unit) * unit
