"""Time limits and Ctrl-C."""

import logging
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba.core import event

from polymodel._numerics import stopwatch
from polymodel._solve.result import StopReason

_log = logging.getLogger("polymodel.kernels")


class Clock:
    """Knows when to stop. Called with no arguments, it says whether to; a pickled copy keeps the deadline."""

    def __init__(self, time_limit: float | None) -> None:
        self.started = stopwatch.now()
        self.limit = math.inf if time_limit is None else time_limit
        self.reason: StopReason | None = None
        self.solved = False
        # Called at every question, so that the bar and the callback stay alive during a long task.
        self.on_poll: Callable[[], None] | None = None

    def __call__(self) -> bool:
        return self.halted() or self.solved

    def halted(self) -> bool:
        """Whether the user, or the user's time limit, has said stop."""
        if self.on_poll is not None:
            self.on_poll()
        if self.reason is None and self.remaining() <= 0:
            self.reason = StopReason.TIME_LIMIT
        return self.reason is not None

    def elapsed(self) -> float:
        return stopwatch.now() - self.started

    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed())

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (0.0 if self.solved or self.reason else self.remaining(),)

    def noting_compilation(self) -> Any:
        """Logs how much of the time went on compiling kernels."""
        return event.install_timer("numba:compile", partial(_log.info, "compiling kernels took %.3g s"))

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C asks the backend to stop. The second unwinds it, wherever it is."""

        def on_interrupt(_signal: int, _frame: object) -> None:
            if self.reason is StopReason.INTERRUPTED:
                raise KeyboardInterrupt
            self.reason = StopReason.INTERRUPTED

        ours = threading.current_thread() is threading.main_thread()
        ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        except KeyboardInterrupt:
            self.reason = StopReason.INTERRUPTED
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)


class InnerClock(Clock):
    """For a solve within a longer job, whose stop it hears also in presolve, which calls no callback."""

    def __init__(self, outer: Clock, time_limit: float | None) -> None:
        super().__init__(time_limit)
        self._outer = outer

    def halted(self) -> bool:
        if self.reason is None and self._outer.halted():
            self.reason = self._outer.reason
        return super().halted()
