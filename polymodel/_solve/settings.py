"""The options that every backend shares."""

import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any, NamedTuple, cast

from polymodel._errors import OptionError
from polymodel._options import check_choice, check_int, check_nonnegative, check_positive, suggestion


class Settings(NamedTuple):
    time_limit: float | None
    gap: float
    tolerance: float
    seed: int
    start: Mapping[Any, Any] | None
    workers: int
    executor: Executor | None
    progress: bool | None
    callback: Callable[[Any], object] | None
    verbose: object
    logfile: Any
    certificate: bool = False

    @classmethod
    def checked(cls, *values: Any) -> "Settings":
        given = cls(*values)
        if hasattr(given.executor, "get_executor"):  # a Dask Client, whose own futures are of another kind
            given = given._replace(executor=cast(Any, given.executor).get_executor(pure=False))
        if given.executor is not None and not callable(getattr(given.executor, "submit", None)):
            raise OptionError("executor must be a concurrent.futures.Executor or a Dask Client.")
        if given.callback is not None and not callable(given.callback):
            raise OptionError(f"callback must be a function of one argument, not {given.callback!r}.")
        if not (isinstance(given.logfile, str | os.PathLike | None) or hasattr(given.logfile, "write")):
            raise OptionError(f"logfile must be a path or an open text file, not {given.logfile!r}.")
        unlimited = given.time_limit is None or (
            isinstance(given.time_limit, Real) and given.time_limit == math.inf
        )
        return given._replace(
            time_limit=None if unlimited else check_nonnegative("time_limit", given.time_limit),
            gap=check_nonnegative("gap", given.gap),
            tolerance=check_positive("tolerance", given.tolerance),
            seed=check_int("seed", given.seed, 0),
            workers=_cores() if given.workers is None else check_int("workers", given.workers, 1),
            progress=check_choice("progress", given.progress, (None, True, False)),
            certificate=bool(check_choice("certificate", given.certificate, (True, False))),
        )


def check_options(options: Mapping[str, Any], known: list[str], owner: str) -> None:
    for option in options:
        if option not in known:
            hint = suggestion(option, [*known, *Settings._fields])
            own = f"Its own options are: {', '.join(known)}." if known else "It has no options of its own."
            raise OptionError(f"{option!r} is not an option of {owner}.{hint} {own}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
