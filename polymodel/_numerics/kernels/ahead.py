"""Compiles the listed kernels on all cores: into the user's folder, or for a wheel.

The build runs `python -m polymodel._numerics.kernels.ahead FOLDER`.
"""

import collections
import functools
import gc
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from polymodel._numerics.kernels import files, notice, signatures, wheel

_MAX_PROCESSES = 8  # each takes a few hundred megabytes, and compiles again the callees that others are at


def missing(lines: Sequence[str]) -> list[str]:
    """The lines that a solve would have to compile."""

    def is_ready(line: str) -> bool:
        try:
            kernels, arguments = signatures.from_line(line)
        except LookupError:
            return False
        return all(kernel._cache.find(arguments) for kernel in kernels)

    return [line for line in lines if not is_ready(line)]


def compile_all(lines: Sequence[str], built: Path | None = None) -> Iterator[str | None]:
    """Yields for each line None, or why it failed. Given `built`, fills that folder for a wheel instead."""
    if not lines:
        return
    if built is None:
        files.user_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=files.user_folder()).close()  # better to fail now than to compile in vain
    batches = _batches(lines)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(cores, len(batches), _MAX_PROCESSES)
    with tempfile.TemporaryDirectory() as scratch:
        setting = lines, built and Path(scratch)
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker, setting) as pool:
            for failures in pool.map(functools.partial(_compile_batch, built=built), batches):
                yield from failures


def _batches(lines: Sequence[str]) -> list[list[str]]:
    """The kernels of a package share callees, so they go to one process. The slowest to compile go first,
    lest one process finish alone; the length of their signatures tells well enough which those are.
    """
    packages = collections.defaultdict(list)
    for line in lines:
        packages[line.partition(":")[0].rpartition(".")[0]].append(line)
    return sorted(packages.values(), key=lambda batch: -sum(map(len, batch)))


def _start_worker(lines: Sequence[str], scratch: Path | None) -> None:
    notice.log.setLevel(logging.ERROR)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and silently
    gc.set_threshold(1_000_000)  # or collecting Numba's objects takes a tenth of the time
    if scratch is not None:
        wheel.compile_to_bitcode_only(lines, scratch)


def _compile_batch(lines: list[str], built: Path | None) -> list[str | None]:
    return [_compile_line(line, built) for line in lines]


def _compile_line(line: str, built: Path | None) -> str | None:
    try:
        kernels, arguments = signatures.from_line(line)
        for kernel in kernels:
            if kernel._cache.find(arguments) is None:
                kernel.compile(arguments)
            entry = kernel._cache.find(arguments)
            if entry is None:
                raise LookupError("it was compiled, but cannot be kept on disk")
            if built is not None:
                files.write(built / kernel._cache.key(arguments), wheel.portable(entry))
    except Exception as error:  # the other kernels are still worth having
        return f"{line.partition(' ')[0]}: {str(error).partition(chr(10))[0]}"
    return None


if __name__ == "__main__":
    for failure in filter(None, compile_all(signatures.listed(), Path(sys.argv[1]))):
        print(f"Not compiled: {failure}", file=sys.stderr)
