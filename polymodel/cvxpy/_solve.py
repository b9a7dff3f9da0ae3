"""Solve a CVXPY problem, and write the result back in CVXPY's terms."""

import warnings
from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from polymodel import Result, SolverError, Status, StopReason
from polymodel._numerics import stopwatch
from polymodel._plugins import translated
from polymodel.cvxpy._bases import ambiguity
from polymodel.cvxpy._options import own_options
from polymodel.cvxpy._translate import CONFLICT_CALL, Translation

_STATUSES = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.FEASIBLE: cp.USER_LIMIT,
    Status.INFEASIBLE: cp.INFEASIBLE,
    Status.UNBOUNDED: cp.UNBOUNDED,
}
# So that a small model has dual values even if its search used all the time.
_LEAST_SECONDS_FOR_DUALS = 0.1
# Nor may they take much longer than the search did.
_MOST_EXTRA_SECONDS_FOR_DUALS = 1.0


class NoPointError(SolverError, cp.SolverError):
    """CVXPY has no status for "no point and no proof"; its own solvers raise `SolverError` then."""


def solve(source: cp.Problem, solver: Any = None, *, warm_start: bool = False, **keywords: Any) -> float:
    """`warm_start` starts from the variables' values."""
    started, options = stopwatch.now(), own_options(solver, keywords)
    translation = translated(lambda: Translation(source), options)
    if isinstance(translation, StopReason):
        raise _no_point(translation)
    setup_time = stopwatch.now() - started
    deadline = stopwatch.now() + options["time_limit"]
    if warm_start:
        points = [variable.current_point() for variable in translation.variables.values()]
        options.setdefault("start", {symbol: x for point in points for symbol, x in point.items()} or None)
    result = translation.problem.solve(**options)
    if result.status is Status.UNKNOWN:
        raise _no_point(result.stop_reason)
    _save_primal(source, translation, result)
    source._solver_stats = SolverStats("polymodel", result.seconds, setup_time, extra_stats=result)
    _save_duals(source, translation, result, deadline - stopwatch.now())
    if message := ambiguity(source, translation, result, deadline - stopwatch.now()):
        warnings.warn(message, stacklevel=3)
    if result.status is Status.FEASIBLE:
        warnings.warn(
            f"The solution is feasible but not proven optimal: value {result.value:.9g}, "
            f"bound {result.bound:.9g} ({result.stop_reason}).",
            stacklevel=3,
        )
    return source.value


def _no_point(reason: StopReason) -> NoPointError:
    return NoPointError(
        f"polymodel found no feasible point and no proof that none exists ({reason}). "
        f"Try a longer time_limit or tighter bounds, or ask {CONFLICT_CALL} for the cause."
    )


def _save_primal(source: cp.Problem, translation: Translation, result: Result) -> None:
    """Not by `unpack`, whose own value of the objective suffers where terms cancel, and can raise."""
    status = _STATUSES[result.status]
    value, primal = result.bound, {}  # infinite without a solution, as CVXPY has it
    if status in cp.settings.SOLUTION_PRESENT and result.point is not None and result.value is not None:
        value = result.value
        primal = {key: variable.value_at(result.point) for key, variable in translation.variables.items()}
    for variable in source.variables():
        variable.save_value(primal.get(variable.id))
    for constraint in source.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)  # left by an earlier solve, they would belong to another point
    source._value, source._status, source._solution = value, status, Solution(status, value, primal, {}, {})


def _save_duals(source: cp.Problem, translation: Translation, result: Result, seconds: float) -> None:
    wanted = source.constraints and source.status in cp.settings.SOLUTION_PRESENT
    if not wanted or result.problem._model.integer.all():
        return
    seconds = min(seconds, result.seconds + _MOST_EXTRA_SECONDS_FOR_DUALS)
    if (found := result._multipliers(max(seconds, _LEAST_SECONDS_FOR_DUALS))) is None:
        return
    copies = defaultdict(list)  # those of a constraint share its multiplier equally, as in CVXPY's solvers
    for constraint, duals in zip(source.constraints, translation.duals, strict=True):
        copies[constraint.id].append(duals)
    for constraint in {constraint.id: constraint for constraint in source.constraints}.values():
        with np.errstate(all="ignore"):
            shares = zip(*(duals(found.rows) for duals in copies[constraint.id]), strict=True)
            values = [sum(share, 0.0) / len(share) for share in shares]
        if all(np.isfinite(value).all() for value in values):
            for dual, value in zip(constraint.dual_variables, values, strict=False):
                dual.save_value(value)
