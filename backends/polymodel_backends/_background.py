"""Keep a solve responsive while a foreign library works."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Generic, TypeVar

from polymodel_backends._work import WorkClock

T = TypeVar("T")
Stop = Callable[[], bool]

POLL_SECONDS = 0.02
GRACE_SECONDS = 0.2  # a time limit may be overrun by this much, to save an iterate

_here = threading.local()  # `pausable` is set on the thread of a `Pausable`


class Cancelled(Exception):
    """Raised by a job that was told to stop and has nothing to show."""


def check(stop: Stop) -> None:
    if stop():
        raise Cancelled


def in_background(job: Callable[[Stop], T], stop: Stop) -> T:
    """Return `job(cancelled)`, run on another thread while this one watches `stop`.

    Once `stop()` is true, so is `cancelled()`, and the job has a moment to hand in what it has. After that
    Cancelled is raised and the job is left to end at its next check, so it must change nothing shared.
    """
    if getattr(_here, "pausable", False):  # it is watched already, and a second watcher could not pause it
        return job(stop)
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(1, thread_name_prefix="polymodel")
    try:
        future = pool.submit(job, cancelled.is_set)
        while not wait([future], POLL_SECONDS).done:
            if stop():
                cancelled.set()
                if not wait([future], GRACE_SECONDS).done:
                    raise Cancelled
        return future.result()
    finally:
        cancelled.set()
        pool.shutdown(wait=False)


class Pausable(Generic[T]):
    """`job(stop)` on a thread of its own, which works only during the turns of `clock`.

    When the job asks `stop()` after the turn is spent, the answer waits for the next turn. So job and caller
    never work at once, and counted work pauses at the same place in every run. Once `clock.stop()` is true,
    the job is cancelled as by `in_background`, whether it is working or waiting.

    A job that works `beside` its caller begins with the first turn, and never waits again.
    """

    def __init__(self, job: Callable[[Stop], T], clock: WorkClock, beside: bool = False) -> None:
        self._clock, self._cancelled, self._beside = clock, False, beside
        self._resumed, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        pool = ThreadPoolExecutor(1, thread_name_prefix="polymodel")
        self._future = pool.submit(self._work, job)
        self._future.add_done_callback(lambda _: self._paused.release())
        pool.shutdown(wait=False)

    def resume(self) -> T | None:
        """Work until the turn is spent. Returns the job's result, or None if it has none yet."""
        self._resumed.release()
        try:
            while not self._paused.acquire(timeout=POLL_SECONDS):
                if self._clock.stop():
                    self._cancelled = True
                    wait([self._future], GRACE_SECONDS)
                    break
                if self._beside and self._clock.left() <= 0:
                    break
        except BaseException:
            self._cancelled = True
            raise
        return self._future.result() if self._future.done() else None

    def cancel(self) -> None:
        self._cancelled = True

    def _work(self, job: Callable[[Stop], T]) -> T | None:
        _here.pausable = True
        self._wait()
        return None if self._cancelled else job(self._stop)

    def _stop(self) -> bool:
        if self._beside:
            if self._clock.stop():
                self._cancelled = True
        elif not self._cancelled and self._clock.left() <= 0:
            self._paused.release()
            self._wait()
        return self._cancelled

    def _wait(self) -> None:
        while not (self._cancelled or self._resumed.acquire(timeout=POLL_SECONDS)):
            if self._clock.stop():
                self._cancelled = True
