"""Runs a conic solver so that it can be stopped, and keeps the last iterate whatever the verdict.

CVXPY discards the numbers of a solve that failed, but `repair` makes a valid bound out of any. It also takes
a second to import, so Clarabel is called without it.
"""

import math
import re
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from polymodel import OptionError, SolverError, StopReason
from polymodel._numerics import stopwatch
from polymodel.backend import check_int, check_positive
from polymodel_backends._background import GRACE_SECONDS, Cancelled, Stop, check
from polymodel_backends.lasserre import interior_point
from polymodel_backends.lasserre.cost import SCS, Cost
from polymodel_backends.lasserre.program import Program

_SCS_SOLVED = 1  # values of its `status_val`
_SCS_INTERRUPTED = -5
_SCS_CHECK_INTERVAL = 25  # it looks at the clock and for Ctrl-C only this often
_SCS_LEAST_ROUND = 250  # shorter rounds would switch off its rescaling
_SCS_ROUND_SECONDS = 0.3  # how long a cancelled solve may go on
_SCS_MOST_ITERATIONS = 20_000  # it converges slowly by then, and `refine` does better


class Request(NamedTuple):
    cost: Cost
    options: Mapping[str, Any]
    budget: float  # nominal seconds for the iterations of SCS
    deadline: float  # on the stopwatch
    stop: Stop
    megabytes: float = math.inf


class Answer(NamedTuple):
    status: str
    reason: StopReason
    primal: Any = None
    dual: Any = None


class ConicProgram(NamedTuple):
    """Minimise cost . y[1:], where y[0] = 1 and matrix @ y lies in the cones. A side of 1 is a sign."""

    cost: np.ndarray
    matrix: sparse.csc_array
    equations: int  # they come first
    sides: list[int]  # of matrices, each as its lower triangle by rows, with sqrt(2) off the diagonal


def solve_with_schur(program: Program, scale: float, request: Request) -> Answer:
    """The cost has been divided by `scale`. The dual lists the multipliers, and then the Gram matrices."""
    if unknown := set(request.options) - set(interior_point.Settings._fields):
        raise OptionError(
            f"SCHUR takes the solver_options gap, max_iter and tolerance, not {unknown.pop()!r}."
        )
    tolerance, max_iter, gap = interior_point.Settings(**request.options)
    settings = interior_point.Settings(
        check_positive("tolerance", tolerance),
        check_int("max_iter", max_iter, 0),
        check_positive("gap", gap) / scale if gap else 0.0,
    )

    def stop() -> bool:
        return request.stop() or stopwatch.now() >= request.deadline

    try:
        status, y, grams, multipliers = interior_point.solve(program, stop, settings, request.megabytes)
    except Cancelled:
        check(request.stop)
        return Answer("not started", StopReason.TIME_LIMIT)
    except MemoryError as error:
        return Answer(f"out of memory: {error}", StopReason.WORK_LIMIT)
    primal = y[1:] if y is not None and y[0] else None
    return Answer(status, _reason(status, request), primal, None if grams is None else [multipliers, *grams])


def solve_with_clarabel(program: ConicProgram, request: Request) -> Answer:
    # Its set-up takes about one iteration and holds the interpreter, so nothing could stop it in time.
    if request.cost.iteration > max(request.deadline - stopwatch.now(), GRACE_SECONDS):
        return Answer("not started", StopReason.TIME_LIMIT)
    try:
        with _explained(request):
            found = _run_clarabel(program, request)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which is no Exception and cannot be imported
            raise
        return Answer(f"failed: {error}", StopReason.NUMERICAL)
    status = str(found.status)
    return Answer(status, _reason(status, request), np.array(found.x), np.array(found.z))


def solve_with_cvxpy(problem: Any, request: Request) -> Answer:
    """The answer's values are dictionaries by CVXPY's ids."""
    import cvxpy as cp

    solver, status = request.cost.solver, None
    try:
        data, chain, inverse = problem.get_problem_data(solver, canon_backend="SCIPY", solver_opts={})
    except cp.SolverError as error:
        raise OptionError(
            f"solver={solver!r} cannot be used: {error} Choose 'SCHUR', 'SCS' or another SDP solver."
        ) from error
    with _explained(request):
        if solver == SCS:
            raw, status = _run_scs(data, chain.solver, request)
        else:
            raw = chain.solver.solve_via_data(data, False, False, dict(request.options))
    solution = chain.invert(raw, inverse)
    status = status or solution.status
    return Answer(status, _reason(status, request), solution.primal_vars or {}, solution.dual_vars or {})


@contextmanager
def _explained(request: Request) -> Iterator[None]:
    solver = request.cost.solver
    try:
        yield
    except Cancelled:
        raise
    except Exception as error:
        if request.options and not isinstance(error, MemoryError):
            raise OptionError(
                f"{solver} failed with solver_options={dict(request.options)}: {error}"
            ) from error
        raise SolverError(f"{solver} failed: {error}. Try another solver or a lower order.") from error


def _reason(status: str, request: Request) -> StopReason:
    if stopwatch.now() >= request.deadline:
        return StopReason.TIME_LIMIT
    if re.search("max|limit", status, re.IGNORECASE):
        return StopReason.WORK_LIMIT
    return (
        StopReason.CONVERGED if re.search("solved|optimal", status, re.IGNORECASE) else StopReason.NUMERICAL
    )


def _run_clarabel(program: ConicProgram, request: Request) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    defaults = {"verbose": False, "max_threads": 1, "chordal_decomposition_enable": False}
    for name, value in {**defaults, **request.options}.items():
        setattr(settings, name, value)
    cones = [clarabel.ZeroConeT(program.equations)]
    cones += [
        clarabel.PSDTriangleConeT(side) if side > 1 else clarabel.NonnegativeConeT(1)
        for side in program.sides
    ]
    n, matrix = len(program.cost), program.matrix
    solver = clarabel.DefaultSolver(
        sparse.csc_array((n, n)),
        program.cost,
        -matrix[:, 1:],
        matrix[:, [0]].toarray().ravel(),
        cones,
        settings,
    )
    solver.set_termination_callback(lambda _: request.stop() or stopwatch.now() >= request.deadline)
    return solver.solve()


def _run_scs(data: dict[str, Any], interface: Any, request: Request) -> tuple[Any, str]:
    """SCS takes no callback, so it runs in rounds, each started from the last."""
    options = dict(request.options)
    verbose = bool(options.pop("verbose", False))
    affordable = min(_SCS_MOST_ITERATIONS, max(_SCS_LEAST_ROUND, request.budget / request.cost.iteration))
    limit = options.pop("max_iters", int(affordable))
    deadline = min(request.deadline, stopwatch.now() + (options.pop("time_limit_secs", 0) or float("inf")))
    length = max(_SCS_LEAST_ROUND, int(_SCS_ROUND_SECONDS / request.cost.iteration))
    length += 1 - length % _SCS_CHECK_INTERVAL  # end on a check, or a late Ctrl-C would be lost
    cache: dict[str, Any] = {}
    done = 0
    while True:
        options["max_iters"] = min(length, limit - done)
        options["time_limit_secs"] = min(max(deadline - stopwatch.now(), 1e-3), 1e9)
        raw = interface.solve_via_data(data, True, verbose, dict(options), cache)
        info = raw["info"]
        if info["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS caught it in our stead
            if not cache:
                raise Cancelled
            return _accepted(cache[SCS])
        done += info["iter"]
        ended = info["iter"] < options["max_iters"] or info["status_val"] == _SCS_SOLVED
        if ended or done >= limit or request.stop() or stopwatch.now() >= deadline:
            return _accepted(raw)
        cache[SCS], options["scale"] = raw, info["scale"]


def _accepted(raw: dict[str, Any]) -> tuple[Any, str]:
    return {**raw, "info": {**raw["info"], "status_val": _SCS_SOLVED}}, raw["info"]["status"]
