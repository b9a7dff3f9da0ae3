"""Runs every solver on the public sets, each run on one core."""

import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from instances import load
from peers import SOLVERS, scip, sign_of

Row = dict[str, Any]
SEARCHES = ("multistart L-BFGS-B", "dual_annealing", "differential_evolution", "multistart IPOPT")


class Contest(NamedTuple):
    """Peers run on every `stride`-th instance, and polymodel on all."""

    title: str
    seconds: float
    peers: tuple[str, ...]
    stride: int = 1
    tolerance: float = 1e-6
    binaries_for_scip: bool = False  # where some corner of the unit box is optimal


CONTESTS = {
    "classic": Contest("textbook polynomials, 2 to 10 variables", 2, ("SCIP", *SEARCHES)),
    "functions": Contest("textbook functions, 1 to 4 variables", 5, ("SCIP",)),
    "chebyshev": Contest("random Chebyshev sums, 6 to 1,000 variables", 10, ("SCIP", *SEARCHES)),
    "boxqp": Contest("quadratics, 20 to 125 variables", 10, ("SCIP", *SEARCHES), stride=6),
    "gset": Contest("Max-Cut, 800 to 20,000 nodes", 10, ("SCIP", "dwave-samplers"), binaries_for_scip=True),
    "autocorr": Contest("low autocorrelation, 20 to 60 binaries", 10, ("SCIP",), stride=3),
    "minlplib_box": Contest("1 to 2,032 variables, bounds only", 10, ("SCIP",), stride=2, tolerance=1e-5),
    "minlplib_constrained": Contest("2 to 14 variables, with rows", 10, ("SCIP",), tolerance=1e-5),
    "dalkiran_sherali": Contest(
        "random polynomials with rows, 6 to 12 variables", 10, ("SCIP", "multistart IPOPT"), tolerance=1e-5
    ),
    "princeton_bcp": Contest("2 to 9,999 variables, bounds only", 5, ("SCIP",), tolerance=1e-5),
}

_warm: set[tuple[str, str]] = set()


def run(folder: Path, name: str, processes: int, quick: bool) -> list[Row]:
    contest = CONTESTS[name]
    instances = load(folder, name)
    chosen = range(min(2, len(instances)) if quick else len(instances))
    contest = contest._replace(seconds=0.5) if quick else contest
    jobs = [
        (i, solver) for i in chosen for solver in ("polymodel", *contest.peers * (i % contest.stride == 0))
    ]
    futures = [_pool(processes).submit(_run_one, folder, name, contest, *job) for job in jobs]
    return [future.result() for future in futures]


@cache
def _pool(processes: int) -> ProcessPoolExecutor:
    """The contests share their processes, which take seconds to start."""
    return ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))


def threshold(target: float, tolerance: float) -> float:
    return target + tolerance * max(1, abs(target))


def _run_one(folder: Path, name: str, contest: Contest, index: int, solver: str) -> Row:
    instance = load(folder, name)[index]
    row: Row = {"instance": instance.name, "solver": solver}
    try:
        problem = instance.problem()
        sign = sign_of(problem)
        reference = None if instance.reference is None else sign * instance.reference
        target = -math.inf if reference is None else threshold(reference, contest.tolerance)
        if solver not in ("SCIP", "dwave-samplers") and (name, solver) not in _warm:
            SOLVERS[solver](
                instance.problem(), min(contest.seconds, 3), target
            )  # loads kernels and libraries
            _warm.add((name, solver))
        solve = (
            partial(scip, binary=True) if solver == "SCIP" and contest.binaries_for_scip else SOLVERS[solver]
        )
        outcome = solve(problem, contest.seconds, target)
        row |= outcome._asdict() | {"sign": sign, "reference": reference, "variables": len(problem.variables)}
    except Exception as error:  # a failure is a result, and goes on the page
        row |= {
            "trace": [],
            "seconds": contest.seconds,
            "bound": -math.inf,
            "proven": False,
            "failure": repr(error),
        }
    row["value"] = min((value for _, value in row["trace"]), default=math.inf)
    print(
        f"{instance.name:26} {solver:24} {row['value']:<18.10g} {row['seconds']:6.2f} s",
        row.get("failure", ""),
        file=sys.stderr,
    )
    return row
