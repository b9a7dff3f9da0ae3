"""What happens when a solve has to compile a kernel: the user is told why, and the time limit waits."""

import functools
import logging
from importlib import metadata
from typing import Any

import numba
from numba.core import event

from polymodel._numerics import stopwatch

log = logging.getLogger("polymodel.kernels")

# What went wrong with the private names of Numba through which kernels are kept on disk.
faults: list[Exception] = []


class Compiling(event.Listener):
    """Numba compiles in one thread at a time, and a kernel's callees within it."""

    _depth = 0

    def on_start(self, news: Any) -> None:
        if _is_ours(news):
            self._depth += 1
            if self._depth == 1:
                _say_once()
                stopwatch.pause()

    def on_end(self, news: Any) -> None:
        if _is_ours(news):
            self._depth -= 1
            if self._depth == 0:
                stopwatch.resume()


def _is_ours(news: Any) -> bool:
    module = str(getattr(news.data["dispatcher"], "__module__", ""))
    return module.partition(".")[0] in ("polymodel", "polymodel_backends")


def cannot_keep() -> str:
    return (
        f"Kernels cannot be kept on disk under Numba {numba.__version__} ({faults[0]!r}). "
        "Install an earlier Numba, and then polymodel again."
    )


@functools.cache
def _say_once() -> None:
    remedy = "Run `polymodel warm-up` to compile them all once."
    if faults:
        remedy = cannot_keep()
    elif unmet := _unmet_requirements():
        remedy += f" Or install {' and '.join(unmet)}, for which they were built."
    log.warning(
        "polymodel is compiling kernels for Numba %s. That may take minutes, outside any time limit. %s",
        numba.__version__,
        remedy,
    )


def _unmet_requirements() -> list[str]:
    """Among the exact versions that the wheel asks for."""
    try:
        pins = [line.split("==") for line in metadata.requires("polymodel-opt") or () if ";" not in line]
        return ["==".join(pin) for pin in pins if pin[1:] and metadata.version(pin[0]) != pin[1]]
    except metadata.PackageNotFoundError:
        return []
