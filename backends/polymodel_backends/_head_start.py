"""On the first solve after installing, compiles the box prover on a second core while the search compiles.

Numba compiles one kernel at a time in a process, so this takes another process. The two share the disk cache.
If anything goes wrong there, the prover is compiled here as usual.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from polymodel._tape.intervals import enclose
from polymodel.backend import Backend, CompiledProblem, Run
from polymodel_backends._engine import FIRST_STEP

_POLL_SECONDS = 0.05
_running: list[subprocess.Popen[bytes]] = []
_tried = False


@contextlib.contextmanager
def head_start(problem: CompiledProblem, run: Run) -> Iterator[None]:
    global _tried
    # Every solve has used this kernel by now. It was a cache miss only in a fresh installation.
    cache: Any = enclose.stats  # type: ignore[attr-defined]
    fresh = bool(cache.cache_misses) and cache.cache_path is not None and not getattr(sys, "frozen", False)
    if fresh and not _tried and run.workers > 1 and run.time_limit is None and not problem.constraints:
        _tried, silent = True, subprocess.DEVNULL
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            _running.append(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent))
    try:
        yield
    finally:
        while _running:
            process = _running.pop()
            process.kill()
            process.wait()


def wait_for_head_start(run: Run) -> None:
    for process in list(_running):
        while process.poll() is None and not run.should_stop():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)


def _compile_box_prover() -> None:
    import sympy

    import polymodel
    from polymodel_backends.branch.boxes import BoxProver

    def one_step(problem: CompiledProblem, run: Run) -> None:
        BoxProver(problem, run).step(FIRST_STEP)

    # Integers need no polish, whose kernels the other process is compiling.
    m, n = sympy.symbols("m n", integer=True)
    polymodel.register_backend(Backend("one step", one_step, integers=True))
    polymodel.Problem(polymodel.minimize(m**4 + n**4 - 10**5 * m * n), polymodel.box(-999, 999)).solve(
        "one step"
    )


if __name__ == "__main__":
    _compile_box_prover()
