"""The time by which limits are kept and shared out. It stands still while a kernel is being compiled.

Compiling cannot be cut short and finds nothing, so a solve that was charged for it would overrun its limit
and still return no more than its starting point.
"""

import time

# The seconds that do not count, and when the present pause began. One tuple, for threads to read at once.
_state: tuple[float, float | None] = 0.0, None


def now() -> float:
    paused, since = _state
    return (time.perf_counter() if since is None else since) - paused


def pause() -> None:
    global _state
    _state = _state[0], time.perf_counter()


def resume() -> None:
    global _state
    paused, since = _state
    if since is not None:
        _state = paused + time.perf_counter() - since, None
