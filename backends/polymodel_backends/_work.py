"""The one account of work: counted without a time limit, so that solves repeat, and else by the wall clock.

A work unit is about a second of one core, so both kinds of time are given in seconds.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any

from polymodel._numerics import stopwatch
from polymodel.backend import Run


class WorkClock:
    """Allows `seconds` of work from now, and more with each `turn`. By default it only counts."""

    def __init__(
        self, seconds: float = math.inf, timed: bool = False, stop: Callable[[], bool] = bool
    ) -> None:
        self.timed, self.stop = timed, stop
        self.counted = 0.0  # work units so far, whether or not it is timed
        self._until = seconds
        self._elapsed = 0.0
        self._running_since: float | None = stopwatch.now()
        self._parent: WorkClock | None = None

    @classmethod
    def for_turns(cls, run: Run) -> "WorkClock":
        """An engine's clock, which stands still until its first turn."""
        clock = cls(0.0, run.time_limit is not None, run.should_stop)
        clock._running_since = None
        return clock

    def spend(self, units: float) -> None:
        self.counted += units
        if self._parent is not None:
            self._parent.spend(units)

    def used(self) -> float:
        """The seconds so far, without those between turns."""
        if not self.timed:
            return self.counted
        return self._elapsed + (0.0 if self._running_since is None else stopwatch.now() - self._running_since)

    def left(self) -> float:
        """Negative after an overrun."""
        return self._until - self.used()

    def spent(self) -> bool:
        return self.left() <= 0 or self.stop()

    def through(self, work: Generator[float, None, Any]) -> Any:
        """Charge all that it yields, without a pause, and return its result."""
        try:
            while True:
                self.spend(next(work))
        except StopIteration as done:
            return done.value

    def part(self, seconds: float = math.inf, stop: Callable[[], bool] | None = None) -> "WorkClock":
        """A clock for one piece of the work, which may outlast the turn. What it counts is counted here."""
        clock = WorkClock(seconds, self.timed, stop or self.stop)
        clock._parent = self
        return clock

    @contextmanager
    def turn(self, seconds: float, save_up: bool = False) -> Iterator["WorkClock"]:
        """Allow `seconds` more, less any overrun. What earlier turns left lapses, unless it is saved up."""
        self._until = (self._until if save_up else min(self._until, self.used())) + seconds
        self._running_since = self._running_since or stopwatch.now()
        try:
            yield self
        finally:
            self._elapsed += stopwatch.now() - self._running_since
            self._running_since = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process allows what is left, from when it is unpickled."""
        return WorkClock, (self.left(), self.timed, self.stop)


def cache_penalty(size_in_bytes: int) -> float:
    """How much slower a loop runs whose scattered reads cover this much memory."""
    return min(1 + size_in_bytes / 1e6, 2.5)
