"""Runs a backend's tasks on threads or on the user's executor, and survives that executor's failures."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_POLL_SECONDS = 0.05
# After a stop, how long a remote task may take to hand in its work.
_GRACE_SECONDS = 0.25
# An executor that finishes nothing for this long is taken for dead. It covers a worker's first compilation.
_PATIENCE_SECONDS = 60.0


class _Call:
    """Opaque to Dask, which would otherwise look inside the task's lists and tuples."""

    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task = function, task

    def __call__(self) -> Any:
        return self.function(self.task)


class Pool:
    """`stop` is polled while tasks run. `lost` counts the executor's tasks that were redone here."""

    def __init__(self, workers: int, executor: Executor | None, stop: Callable[[], bool]) -> None:
        self._workers, self._executor, self._stop = workers, executor, stop
        self._threads: ThreadPoolExecutor | None = None
        self._owner = threading.get_ident()
        self.lost = 0

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        calls = [_Call(function, task) for task in tasks]
        if threading.get_ident() != self._owner:  # a task's own tasks would wait for the thread it holds
            return [call() for call in calls]
        done = self._remote(self._executor, calls) if self._executor is not None and not self._stop() else {}
        missing = [i for i in range(len(calls)) if i not in done]
        done.update(zip(missing, self._local([calls[i] for i in missing]), strict=True))
        return [done[i] for i in range(len(calls))]

    def close(self) -> None:
        if self._threads is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def _local(self, calls: list[_Call]) -> list[Any]:
        if self._workers == 1 or len(calls) <= 1:
            return [(call(), self._stop())[0] for call in calls]
        self._threads = self._threads or ThreadPoolExecutor(self._workers, "polymodel")
        futures = [self._threads.submit(call) for call in calls]
        while wait(futures, _POLL_SECONDS).not_done:
            self._stop()
        return [future.result() for future in futures]

    def _remote(self, executor: Executor, calls: list[_Call]) -> dict[int, Any]:
        """The results that came back, by position."""
        pending: dict[Future[Any], int] = {}
        try:
            for i, call in enumerate(calls):
                pending[executor.submit(call)] = i
        except Exception:  # a broken executor costs speed, never the result
            self._executor = None
        done, deadline, stopping = {}, time.perf_counter() + _PATIENCE_SECONDS, False
        while pending and time.perf_counter() < deadline:
            wait(pending, _POLL_SECONDS, FIRST_COMPLETED)
            for future in [future for future in pending if future.done()]:
                position = pending.pop(future)
                if not future.cancelled() and future.exception() is None:
                    done[position] = future.result()
                deadline = deadline if stopping else time.perf_counter() + _PATIENCE_SECONDS
            if not stopping and self._stop():
                deadline, stopping = time.perf_counter() + _GRACE_SECONDS, True
        for future in pending:
            future.cancel()
        if not stopping:
            self.lost += len(calls) - len(done)
            self._executor = None if pending else self._executor
        return done


class _BlasLimit:
    """BLAS's own threads would fight ours for the cores. Solves may overlap, so the last one out restores."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limit = _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


@lru_cache
def _libraries(_with_scipy: bool) -> Any:
    """Scanning takes milliseconds, so it is repeated only once SciPy has brought its own BLAS."""
    return ThreadpoolController()


single_threaded_blas = _BlasLimit()
