"""The `ipopt` backend: a local solve of a Pyomo model by IPOPT."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from polymodel import StopReason
from polymodel._graph.graph import reachable
from polymodel._graph.tape import ZERO_POWER
from polymodel._numerics import stopwatch
from polymodel.backend import Backend, CompiledProblem, Run, check_int
from polymodel_backends._background import Cancelled, Stop, check, in_background
from polymodel_backends._solver_options import check_solver_options
from polymodel_backends.heuristics.lifting import lifting_at

# The first start lies this far from the centre, as a share of the half-width. The centre itself is often a
# stationary point by symmetry, and IPOPT reports a start on one as a success.
_NUDGE = (0.05, 0.2)


def solve(
    problem: CompiledProblem, run: Run, *, restarts: int = 1, solver_options: Mapping[str, Any] | None = None
) -> StopReason:
    """Run IPOPT from `restarts` starting points, with `solver_options` as its own options."""
    restarts = check_int("restarts", restarts, 1)
    executable = shutil.which("ipopt")
    run.details.update(solver=executable or "casadi", runs=[])
    deadline = stopwatch.now() + run.remaining()
    reasons = set()
    starts = _starts(problem, run, restarts)
    first, tape = next(starts), problem.graph.exported
    # atan2 and acot tell a sign by 0**max(-y, 0), which would never see a lifted kink at zero.
    jumps = ZERO_POWER in tape.op[reachable(tape.start, tape.child, tape.roots)]
    lifting = None if jumps else lifting_at(problem, first)
    smooth = problem if lifting is None else lifting.problem
    options = {**_default_options(smooth), **check_solver_options(solver_options)}
    try:
        solver = _prepare(smooth, executable, options, deadline, run.should_stop)
        for start in chain([first], starts):
            start = start if lifting is None else lifting.start(start)
            point, status, reason = in_background(partial(solver, start), run.should_stop)
            run.details["runs"].append({"status": status, "value": _offer(problem, run, point[: first.size])})
            reasons.add(reason)
            if run.should_stop():
                break
    except Cancelled:
        return StopReason.INTERRUPTED
    return next(
        (r for r in (StopReason.CONVERGED, StopReason.WORK_LIMIT) if r in reasons), StopReason.NUMERICAL
    )


def _default_options(problem: CompiledProblem) -> dict[str, Any]:
    options: dict[str, Any] = {"print_level": 0, "sb": "yes", "honor_original_bounds": "yes"}
    if 1e-300 < problem.scale < 1:  # IPOPT scales a large objective down but never a small one up
        options["obj_scaling_factor"] = 1 / float(problem.scale)
    if problem.n_constraints:
        tolerance = max(1e-14, float(problem.tolerance.min()) / 2)
        options["constr_viol_tol"] = options["acceptable_constr_viol_tol"] = tolerance
        options["bound_relax_factor"] = min(1e-10, tolerance / 100)
    if problem.graph.partial:  # a bound may be the edge of a domain
        options["bound_relax_factor"] = 0
    return options


def _prepare(
    problem: CompiledProblem, executable: str | None, options: dict[str, Any], deadline: float, stop: Stop
) -> Callable[[np.ndarray, Stop], tuple[np.ndarray, str, StopReason]]:
    # On this thread: a job left behind halfway through importing Pyomo would break the user's own import.
    from polymodel_backends.ipopt.model import PyomoModel

    check(stop)
    model = in_background(lambda _: PyomoModel(problem), stop)
    check(stop)
    if executable:
        from polymodel_backends.ipopt.executable import ExecutableSolver

        return in_background(lambda _: ExecutableSolver(model, executable, options, deadline), stop)
    from polymodel_backends.ipopt.bundled import BundledSolver

    return in_background(partial(BundledSolver, model, options), stop)


def _starts(problem: CompiledProblem, run: Run, count: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(run.seed)
    n = problem.n_variables
    nudge = rng.choice([-1.0, 1.0], n) * rng.uniform(*_NUDGE, n)
    yield problem.from_unit(nudge) if run.start is None else run.start
    for _ in range(count - 1):
        yield problem.from_unit(rng.uniform(-1, 1, n))


def _offer(problem: CompiledProblem, run: Run, point: np.ndarray) -> float:
    """Returns the point's value, feasible or not."""
    if not np.isfinite(point).all():
        return np.nan
    x = np.clip(point, problem.lower, problem.upper)
    run.offer(x, "ipopt")
    return run.user_value(problem.value(x))


BACKEND = Backend(
    "ipopt",
    solve,
    "A local solve by IPOPT, through Pyomo",
    constraints=True,
    requires=("pyomo", "casadi"),
    open_domains=True,
    functions=True,
)
