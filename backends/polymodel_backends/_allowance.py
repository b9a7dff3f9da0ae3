"""How much work a step may still do: counted without a time limit, so that runs repeat, else by the clock."""

import time
from collections.abc import Callable


class Allowance:
    def __init__(self, seconds: float, timed: bool, stop: Callable[[], bool]) -> None:
        self.stop = stop
        self.counted = 0.0  # nominal seconds of work so far
        self._seconds, self._timed = seconds, timed
        self._began = time.perf_counter()

    def spend(self, nominal_seconds: float) -> None:
        self.counted += nominal_seconds

    def left(self) -> float:
        return self._seconds - (time.perf_counter() - self._began if self._timed else self.counted)

    def spent(self) -> bool:
        return self.left() <= 0 or self.stop()


def cache_penalty(size_in_bytes: int) -> float:
    """How much slower a loop runs whose scattered reads cover this much memory."""
    return min(1 + size_in_bytes / 1e6, 2.5)
