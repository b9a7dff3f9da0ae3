"""polymodel beside its peers on a library such as MINLPLib: one core each, one limit and one gap."""

import argparse
import csv
import gzip
import itertools
import json
import math
import multiprocessing
import os
import resource
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

GAP = 1e-4
SECONDS = 5.0
QUICK_SECONDS = 0.5
LONGER_SECONDS = 120.0
LONGER_COUNT = 20
MEMORY_BYTES = 8 * 2**30
# A process is ended this long after its time limit, which leaves time to read the file.
GRACE_SECONDS = 30
# The published values are rounded, and their points may lean on a feasibility tolerance.
PUBLISHED_ACCURACY = 1e-5
SHIFT_SECONDS = 1.0

Instance = dict[str, str]
Row = dict[str, Any]


class Outcome(NamedTuple):
    """The value and the bound have the sign of a minimisation."""

    seconds: float
    proven: bool = False
    value: float = math.inf
    bound: float = -math.inf
    nodes: int = 0
    failure: str = ""


def polymodel(path: Path, sign: int, seconds: float, backend: str = "auto") -> Outcome:
    """Its clock includes presolve."""
    import polymodel as pm

    result = pm.read(path).solve(backend, workers=1, gap=GAP, time_limit=seconds, progress=False)
    value = math.inf if result.value is None else sign * result.value
    nodes = result.details.get("nodes", 0)
    proven = result.status in ("optimal", "infeasible")
    return Outcome(result.seconds, proven, value, sign * result.bound, nodes)


def scip(path: Path, sign: int, seconds: float) -> Outcome:
    """Reading the file is not timed, and SCIP is taken at its word."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix == ".gz":  # SCIP's reader of .nl files does not unpack them
            packed, path = path.read_bytes(), Path(folder, path.stem)
            path.write_bytes(gzip.decompress(packed))
        model.readProblem(str(path))
    model.setParams({"limits/time": seconds, "limits/gap": GAP, "limits/absgap": GAP})
    model.optimize()
    value = sign * model.getObjVal() if model.getNSols() else math.inf
    bound, proven = sign * model.getDualbound(), model.getStatus() in ("optimal", "gaplimit", "infeasible")
    outcome = Outcome(model.getSolvingTime(), proven, value, bound, model.getNTotalNodes())
    model.freeProb()
    return outcome


SOLVERS: dict[str, Callable[[Path, int, float], Outcome]] = {
    "polymodel": polymodel,
    "SCIP": scip,
    "IPOPT": partial(polymodel, backend="ipopt"),
}
PROVERS = ["polymodel", "SCIP"]
# By folder: the time limit and the solvers.
LIBRARIES = {
    "minlplib_large": (15.0, PROVERS),
    "qplib": (10.0, PROVERS),
    "cute": (SECONDS, list(SOLVERS)),
    "minlplib": (SECONDS, PROVERS),
}


def _serve(solver: str, pipe: Connection) -> None:
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    if solver != "SCIP":
        import first_solves

        first_solves.warm_up()
    pipe.send("ready")
    while True:
        try:
            path, sign, seconds = pipe.recv()
        except EOFError:  # the measurement is over
            return
        try:
            pipe.send(tuple(SOLVERS[solver](path, sign, seconds)))
        except Exception as error:
            pipe.send(tuple(Outcome(seconds, failure=repr(error))))


class _Worker(threading.local):
    """A process for each thread and solver, so that none suffers from what another leaves in memory.

    It is replaced after an error, a crash or a hang, which then costs one result.
    """

    def __init__(self) -> None:
        self._servers: dict[str, tuple[Any, Connection]] = {}

    def solve(self, solver: str, folder: Path, instance: Instance, seconds: float) -> Outcome:
        process, pipe = self._servers.pop(solver, None) or _start(solver)
        pipe.send((file_of(folder, instance), _sign(instance), seconds))
        try:
            answered = pipe.poll(seconds + GRACE_SECONDS)
            outcome = Outcome(*pipe.recv()) if answered else Outcome(seconds, failure="no answer in time")
        except EOFError:
            outcome = Outcome(seconds, failure="the process died")
        if outcome.failure:
            process.kill()
        else:
            self._servers[solver] = process, pipe
        return outcome


def _start(solver: str) -> tuple[Any, Connection]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=[solver, theirs], daemon=True)
    process.start()
    theirs.close()
    ours.recv()
    return process, ours


def measure(
    folder: Path, instances: list[Instance], solvers: list[str], seconds: float, processes: int
) -> list[Row]:
    """A row for each run: the manifest's columns, the outcome's, the solver and the limit."""
    worker = _Worker()

    def run_one(instance: Instance, solver: str) -> Row:
        outcome = worker.solve(solver, folder, instance, seconds)
        row = instance | outcome._asdict() | {"solver": solver, "limit": seconds}
        print(
            f"{instance['name']:30}{solver:10}{outcome.seconds:6.2f} s {'proven' * outcome.proven:7}"
            f"{outcome.value:14.7g}{outcome.bound:14.7g}{outcome.nodes:8} {fault(row)}",
            flush=True,
        )
        return row

    with ThreadPoolExecutor(processes) as threads:
        return list(threads.map(lambda job: run_one(*job), itertools.product(instances, solvers)))


def manifest(folder: Path) -> list[Instance]:
    with (folder / "manifest.csv").open(newline="") as lines:
        return list(csv.DictReader(lines))


def file_of(folder: Path, instance: Instance) -> Path:
    paths = [folder / (instance["name"] + suffix) for suffix in (".nl", ".nl.gz", ".pip.gz")]
    return next(filter(Path.exists, paths), paths[0])


def _held_out(folder: Path) -> list[Instance]:
    return [instance for instance in manifest(folder) if instance["sample"] == "0"]


def _drawn(instances: list[Instance], count: int) -> list[Instance]:
    """By a hash of the name, so that the draw changes little when the list does."""
    return sorted(instances, key=lambda instance: zlib.crc32(instance["name"].encode()))[:count]


def run(folder: Path, processes: int, quick: bool) -> list[Row]:
    seconds, solvers = LIBRARIES[folder.name]
    chosen = _held_out(folder)
    return measure(
        folder, chosen[:2] if quick else chosen, solvers, QUICK_SECONDS if quick else seconds, processes
    )


def run_longer(folder: Path, processes: int, quick: bool) -> list[Row]:
    chosen = _drawn(_held_out(folder), 1 if quick else LONGER_COUNT)
    return measure(folder, chosen, PROVERS, QUICK_SECONDS if quick else LONGER_SECONDS, processes)


def harder(folder: Path, earlier: Path, count: int) -> list[Instance]:
    """A draw from the instances that no solver proved in the earlier results."""
    proven = {row["name"] for row in json.loads(earlier.read_text()) if row["proven"]}
    return _drawn([instance for instance in _held_out(folder) if instance["name"] not in proven], count)


def _sign(instance: Instance) -> int:
    return -1 if instance["sense"] == "max" else 1


def _above_known(instance: Instance, number: float) -> float:
    """By what share the number exceeds the best known value; NaN if none is known."""
    known = _sign(instance) * float(instance["reference_value"] or "nan")
    return (number - known) / max(1.0, abs(known))


def bound_is_wrong(row: Row) -> bool:
    return _above_known(row, row["bound"]) > PUBLISHED_ACCURACY


def fault(row: Row) -> str:
    if bound_is_wrong(row):
        return "BOUND PAST THE KNOWN VALUE"
    if row["seconds"] > 1.1 * row["limit"] + 0.3:
        return "overran its limit"
    return row["failure"]


def _is_best_known(row: Row) -> bool:
    return _above_known(row, row["value"]) <= GAP + PUBLISHED_ACCURACY


def _shifted_mean(times: list[float]) -> str:
    logarithms = [math.log(seconds + SHIFT_SECONDS) for seconds in times]
    return f"{math.exp(sum(logarithms) / len(times)) - SHIFT_SECONDS:.2f} s"


def table(runs: dict[str, list[Row]]) -> str:
    """A line for each set and solver. An unproven instance counts at the time limit."""
    lines = [
        "| set | limit | solver | proven | best known value | any point | mean time | faults |",
        "| --- " * 8 + "|",
    ]
    for name, rows in runs.items():
        for i, solver in enumerate(dict.fromkeys(row["solver"] for row in rows)):
            own = [row for row in rows if row["solver"] == solver]
            cells = [
                *(("", "") if i else (f"{name} ({len(own)})", f"{own[0]['limit']:g} s")),
                solver,
                sum(row["proven"] for row in own),
                sum(map(_is_best_known, own)),
                sum(row["value"] < math.inf for row in own),
                _shifted_mean([min(r["seconds"], r["limit"]) if r["proven"] else r["limit"] for r in own]),
                sum(bool(fault(row)) for row in own),
            ]
            lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines)


def losses(runs: dict[str, list[Row]]) -> str:
    """The instances on which a peer succeeds and polymodel does not."""

    def lost(rows: list[Row], test: Callable[[Row], bool]) -> str:
        names = {row["name"] for row in rows if test(row)}
        names -= {row["name"] for row in rows if test(row) and row["solver"] == "polymodel"}
        return ", ".join(f"`{name}`" for name in sorted(names))

    lines = ["| set | only a peer proves | only a peer has a point |", "| --- " * 3 + "|"]
    for name, rows in runs.items():
        proofs, points = lost(rows, lambda r: r["proven"]), lost(rows, lambda r: r["value"] < math.inf)
        lines.append(f"| {name} | {proofs} | {points} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the files and their manifest.csv")
    parser.add_argument("names", nargs="*", help="instances; by default the manifest's sample")
    parser.add_argument("--all", action="store_true", help="every instance of the manifest")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the time limit")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=PROVERS)
    parser.add_argument("--processes", type=int, default=1, help="runs at a time, each on one core")
    options = parser.parse_args()
    if not (options.folder / "manifest.csv").exists():
        parser.error(f"{options.folder} has no manifest.csv. docs/benchmarks.md describes the folder.")
    listed = {instance["name"]: instance for instance in manifest(options.folder)}
    if unknown := set(options.names) - set(listed):
        parser.error(f"The manifest does not list {unknown.pop()!r}.")
    names = options.names or [name for name, row in listed.items() if options.all or row["sample"] == "1"]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    instances = [listed[name] for name in names]
    rows = measure(options.folder, instances, options.solvers, options.seconds, options.processes)
    print(table({options.folder.name: rows}))


if __name__ == "__main__":
    main()
