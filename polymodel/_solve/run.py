"""A backend's line to the core during one solve."""

import math
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from polymodel._compiler.compiled import CompiledProblem
from polymodel._deadline import Stopped
from polymodel._errors import SolverError
from polymodel._frontends.points import Point, to_point
from polymodel._limits import MAX_MAGNITUDE
from polymodel._model.model import Bound, Model
from polymodel._numerics.ragged import Floats
from polymodel._presolve.jumps.closure import Closure
from polymodel._presolve.jumps.cuts import Cut, cuts_at
from polymodel._presolve.presolved import Presolved
from polymodel._solve.clock import Clock
from polymodel._solve.display import Display
from polymodel._solve.judge import Judge
from polymodel._solve.log import Log
from polymodel._solve.outside import Outside
from polymodel._solve.pool import Pool
from polymodel._solve.residuals import Residuals
from polymodel._solve.result import Progress, Status, StopReason
from polymodel._solve.settings import Settings

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_TICK_SECONDS = 0.1
_MAX_HISTORY = 10_000
# The cutoff of a sublevel set lies this share of the objective's size above the best value.
_CUTOFF_MARGIN = 1e-3
_RUNAWAY = 1e9
# The bound has reached a point of the closure once it is within so many permitted gaps of it.
_STRANDED_GAPS = 100
# It rests on that point once it is within so many of these gaps, however wide a gap was asked for.
_RESTING_GAP = 1e-6
# Without a time limit it then gets so many more points and bounds, and as many as came before its last gain.
_STRANDED_PATIENCE = 500


class _Stop:
    """Whether the gap is closed, the run is over or the clock says stop. A copy keeps the deadline."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.closed, self.over = clock, False, False

    def __call__(self) -> bool:
        return self.over or self._clock.halted() or self.closed


class Run:
    """Takes a backend's points and bounds, and tells it when to stop. Values here are always minimised.

    Attributes:
        seed: For every random choice.
        start: The user's starting point in the compiled problem's variables, or None.
        workers: How many tasks `map` runs at once.
        time_limit: In seconds, or None.
        stop: A picklable function for tasks to poll; it says whether to stop.
        details: Becomes `Result.details`. The log shows its "nodes".
        engine: What is at work, which the log gives as the source of a bound. At first the backend's name.
    """

    def __init__(
        self, presolved: Presolved, settings: Settings, clock: Clock, log: Log, start: Floats | None
    ) -> None:
        self.seed, self.workers, self.time_limit = settings.seed, settings.workers, settings.time_limit
        self.start, self.engine, self._log = start, "", log
        self._stop = _Stop(clock)
        self.stop: Callable[[], bool] = self._stop
        self.details: dict[str, Any] = {}
        self.claimed = -math.inf  # the latest bound handed in, best or not, by which provers are compared
        self._presolved, self._clock, self._callback = presolved, clock, settings.callback
        self._judge = Judge(presolved, settings.gap)
        self._pool = Pool(settings.workers, settings.executor, self.should_stop)
        self._display = Display(
            False if settings.verbose and settings.progress is None else settings.progress,
            settings.time_limit,
        )
        self._history: list[Progress] = []
        self._lock, self._thread = threading.Lock(), threading.get_ident()
        self._next_tick, self._news = 0.0, False
        self._outside = Outside(presolved, clock)
        # No bound above this holds, since the backend has been given a box without the points above it.
        self._ceiling = math.inf
        self._narrowest, self._next_runaway = presolved.compiled, _RUNAWAY
        # Against an empty piece of a closure. They end the run, and the solve starts another with them.
        self._cuts: list[Cut] = []
        self._examined: object = None
        self._reports = self._last_gain = 0
        self._is_stuck = False
        clock.on_poll = self._tick

    @property
    def best(self) -> Floats | None:
        """The best feasible point so far."""
        return None if self._judge.best is None else self._judge.best.x.copy()

    @property
    def value(self) -> float:
        """The objective at `best`; infinite without one."""
        return self._judge.value

    @property
    def bound(self) -> float:
        """The best proven lower bound so far."""
        return self._judge.bound

    @property
    def slack_share(self) -> float:
        """The share of `problem.slack` that provers allow the rows, lest rounded data rule out `best`."""
        return 1.0 if self._judge.best is None else self._judge.best.slack_share

    @property
    def closed(self) -> bool:
        """Whether the problem is proven optimal, infeasible or unbounded."""
        return self._stop.closed

    @property
    def cutoff(self) -> float:
        """A region whose bound reaches this need not be explored, though its bound must still be reported."""
        best = self._judge.best
        return math.inf if best is None else best.value - 0.9 * best.gap

    def offer(self, x: ArrayLike, stage: str = "search") -> bool:
        """Hand in a point, which is moved into the box and onto the rows. Returns whether it is the best."""
        point = np.asarray(x, dtype=np.float64)
        if point.shape != self._presolved.free.shape:
            raise SolverError(
                f"A backend offered a point of shape {point.shape}, not {self._presolved.free.shape}."
            )
        candidate = self._judge.checker.check(point, stage, self._judge.wants)
        with self._lock:
            improved = candidate is not None and self._judge.unbounded is None and self._judge.add(candidate)
            if improved:
                self._record(stage)
                self._last_gain = self._reports
        if improved and self.bound == -math.inf and self._has_run_away():
            self.seek_curve()
        self._watch_jumps()
        self._tick()
        return improved

    def prove(self, bound: float) -> None:
        """Hand in a lower bound that holds in spite of rounding. Infinity means that no point is feasible."""
        self.claimed = bound
        with self._lock:
            if self._judge.prove(min(bound, self._ceiling)):
                self._record(self.engine)
        self._watch_jumps()
        self._tick()

    def narrowed(self, problem: CompiledProblem) -> CompiledProblem:
        """The problem, or if `best` implies bounds on some of its open variables, the same within those.

        Its box holds every feasible point that is as good as `best`, so its bounds may be given to `prove`.
        """
        if (best := self.best) is None or not problem.is_open:
            return problem
        cutoff = (
            self.value + _CUTOFF_MARGIN * self._judge.allowed_gap.size(self.value) + 64 * math.ulp(self.value)
        )
        if not abs(cutoff) < MAX_MAGNITUDE:
            return problem
        narrowed, bound = self._outside.narrowed(problem, best, cutoff)
        self.engine, self._ceiling = "sublevel set", min(self._ceiling, cutoff)
        self.prove(bound)
        if narrowed is not problem:
            self._narrowest = narrowed
            self._log.say(
                f"the best point bounds all but {narrowed.open_variables.sum()} of the open variables"
            )
            self.prove(narrowed.cheap_bound())
        return narrowed

    def seek_curve(self) -> None:
        """Try to prove the problem unbounded, which closes the run. Points that run away set this off too."""
        if self.bound > -math.inf or self.should_stop():
            return
        presolved, best = self._presolved, self.best
        if proof := self._outside.curve(presolved.snap(presolved.compiled.centre) if best is None else best):
            start = self._judge.checker.check(presolved.extended(proof.start())[presolved.free], "curve")
            with self._lock:
                self._judge.accept_curve(proof, start)
                self._record("curve")

    def should_stop(self) -> bool:
        """Whether the problem is solved or `halted`. Ask several times a second."""
        return self._stop()

    def halted(self) -> bool:
        """Whether the time limit, Ctrl-C or the callback has said stop."""
        return self._stop.over or self._clock.halted()

    def remaining(self) -> float:
        """The seconds left; infinite without a time limit."""
        return self._clock.remaining()

    def log(self, *lines: str) -> None:
        """Add lines to the solver's log."""
        self._log.say(*lines)

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> list[Answer]:
        """Each task's answer, in order, from threads or the user's executor. Lost tasks are redone here."""
        return self._pool.map(function, list(tasks))

    def user_point(self, x: ArrayLike) -> Point:
        """A point of the compiled problem as {symbol: value} over all the user's variables."""
        whole = self._judge.checker.point(self._presolved.snap(np.asarray(x, dtype=np.float64)))
        return to_point(self._presolved.model, whole)

    def user_value(self, value: float) -> float:
        """A value or bound with the user's sign."""
        return self._presolved.model.signed(value)

    def optimal_points(self) -> list[Point]:
        """The distinct points so far whose values meet the bound."""
        judge = self._judge
        points = [] if judge.best is None else [judge.best, *judge.others]
        return [to_point(self._presolved.model, point.whole) for point in points if judge.closes(point)]

    def written_model(self) -> Model:
        """The user's model, which presolve has not touched."""
        return self._presolved.model

    def written_slack(self) -> Floats:
        """As `CompiledProblem.slack`, by row of `written_model`."""
        draft = self._presolved.draft
        return draft.tolerance * draft.rounded_data.size

    def as_written(self) -> tuple[Model | None, dict[Any, Bound]]:
        """The user's model, unless presolve has substituted part of its objective; and the fixed symbols."""
        draft, free = self._presolved.draft, set(self._presolved.free.tolist())
        rest = (j for j in np.flatnonzero(~draft.removed).tolist() if j not in free)
        fixed = {draft.model.symbols[j]: min(max(Fraction(0), draft.lower[j]), draft.upper[j]) for j in rest}
        return None if draft.inverses else draft.model, fixed

    def _stranded_at_bound(self) -> Residuals | None:
        """Once the bound has reached a point that only the closure has, no search can raise it further."""
        if (point := self._judge.checker.stranded) is None:
            return None
        near = _STRANDED_GAPS * self._judge.allowed_gap(point.value, 0.0)
        return point if point.value - self.bound <= near else None

    def _rests_on_a_jump(self) -> bool:
        """Whether the bound has come up to a stranded point, and that is too low to close the gap."""
        best, point = self._judge.best, self._stranded_at_bound()
        if best is None or point is None or point.value >= best.value - best.gap:
            return False
        near = _STRANDED_GAPS * self._judge.allowed_gap(point.value, 0.0, _RESTING_GAP)
        return point.value - self.bound <= near

    def _watch_jumps(self) -> None:
        """Only a cut can raise a bound that rests on a stranded point, but a better point may still come."""
        self._seek_cuts()
        self._reports += 1
        if self.time_limit is not None or not self._rests_on_a_jump():
            self._last_gain = self._reports
        elif self._reports > 2 * self._last_gain + _STRANDED_PATIENCE:
            self._is_stuck = self._stop.over = True

    def _seek_cuts(self, has_given_up: bool = False) -> None:
        model = self._presolved.model
        point = self._judge.checker.stranded if has_given_up else self._stranded_at_bound()
        if point is not None and point is not self._examined and not self.should_stop():
            assert isinstance(model, Closure)
            self._examined = point
            with suppress(Stopped):
                if cuts := cuts_at(model, point.x):
                    self._cuts, self._stop.over = cuts, True

    def _resume(self, earlier: "Run") -> None:
        """With what a run has reached on the same closure, before its cuts."""
        self._history, judge = earlier._history, self._judge
        judge.prove(earlier.bound)
        for old in filter(None, (earlier._judge.best, *earlier._judge.others)):
            if (candidate := judge.checker.check_whole(old.whole, old.stage)) is not None:
                judge.add(candidate)

    def _has_run_away(self) -> bool:
        """Whether the best point or its value is far larger than when this was last so."""
        assert self._judge.best is not None
        size = max(-self.value, float(np.abs(self._judge.best.x).max(initial=0.0)))
        if size < self._next_runaway:
            return False
        self._next_runaway = size * size
        return True

    def _progress(self) -> Progress:
        value = None if self._judge.best is None else self.user_value(self.value)
        return Progress(self._clock.elapsed(), value, self.user_value(self.bound))

    def _record(self, source: str) -> None:
        if len(self._history) >= _MAX_HISTORY:
            self._history = self._history[::2]
        self._history.append(self._progress())
        self._stop.closed = self._judge.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
        self._log.improved(self._history[-1], self.details.get("nodes", 0), source)
        self._news = True

    def _tick(self) -> None:
        """Update the bar and call the callback, on the user's own thread only."""
        if threading.get_ident() != self._thread:
            return
        due = self._clock.elapsed() >= self._next_tick
        if due:
            self._next_tick = self._clock.elapsed() + _TICK_SECONDS
            self._display.show(self._progress())
        # The callback first hears of the start or the backend's first point, unless those are slow to come.
        ready = self._judge.best is not None or self._clock.elapsed() > 10 * _TICK_SECONDS
        if self._callback is not None and ready and (due or self._news) and self._clock.reason is None:
            self._news = False
            if self._callback(self._progress()):
                self._clock.reason = StopReason.CALLBACK

    def _close(self, centre: Floats) -> None:
        self._clock.on_poll, self._callback, self._stop.over = None, None, True
        self._pool.close()
        if self.best is None and not self.closed:
            self.offer(centre, "centre")
        if self._pool.lost:
            self.details["lost_tasks"] = self._pool.lost
        self._display.show(self._progress())
        self._display.close()
