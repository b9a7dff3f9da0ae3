"""One solve, from the problem to the result."""

import itertools
import math
import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from polymodel._compiler.compiled import CompiledProblem
from polymodel._deadline import Stopped, checkpoint, watching
from polymodel._errors import SolverError, UnsupportedError
from polymodel._frontends.points import to_array, to_point
from polymodel._graph.accurate import root_values
from polymodel._graph.graph import reachable
from polymodel._graph.operators import operator
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import SUM, Tape
from polymodel._model.text import counted, listed, name_of
from polymodel._numerics.highs import release_scheduler
from polymodel._numerics.ragged import Floats
from polymodel._presolve.chain import presolve
from polymodel._presolve.draft import Draft
from polymodel._presolve.jumps.closure import Closure
from polymodel._presolve.jumps.cuts import with_cuts
from polymodel._presolve.presolved import Presolved
from polymodel._solve.candidate import Candidate, Checker
from polymodel._solve.clock import Clock
from polymodel._solve.gap import PermittedGap
from polymodel._solve.log import Log, opened
from polymodel._solve.pool import single_threaded_blas
from polymodel._solve.registry import Backend, find_backend, option_names
from polymodel._solve.result import Result, Status, StopReason
from polymodel._solve.run import Run
from polymodel._solve.settings import Settings, check_options

if TYPE_CHECKING:
    from polymodel._problem import Problem

# On a larger graph, exact arithmetic for the last digits of a value near zero is not worth the wait.
_MAX_EXACT_EDGES = 20_000
# Presolve and compiling may overrun the limit by this much, so that a small model gets its cheap bound.
_GRACE_SECONDS = 0.15
# Of the time that presolve leaves: without rows, and with them, where few engines use the view.
_COMPILING_SHARE, _SHARE_UNDER_ROWS = 0.5, 0.2
# It is tried on so many rows, and so many more for each second left, by the use that the model has for it.
_VIEW_ROWS, _DISCRETE_ROWS, _CONTINUOUS_ROWS, _MIXED_ROWS = 100, 500, 150, 30
_UNTIMED_SECONDS = 60.0  # that count as left without a time limit
_POLYHEDRON_ROWS = 1000  # a continuous model with more rows, all of them linear, has no use for it
# Without a time limit, a model with jumps is searched again with new cuts at most so often.
_MOST_RESTARTS = 50


def solve(
    problem: "Problem",
    backend: str | Backend,
    settings: Settings,
    options: Mapping[str, Any],
    clock: Clock | None = None,
) -> Result:
    """A solve within a longer job is given a `clock` that hears that job's stop."""
    job = _Solve(problem, backend, settings, options, clock or Clock(settings.time_limit))
    with (
        opened(job.logfile) as file,
        job.clock.noting_compilation(),
        single_threaded_blas(),
        watching(job.overdue),
    ):
        job.log = Log(sys.stdout if settings.verbose else None, file)
        job.log.begin(problem._model, job.name)
        with job.clock.catching_interrupts(), suppress(Stopped):
            job.run()
        result = job.result()
        job.log.end(result)
    return result


class _Solve:
    """Holds what has been reached, so that a stop at any moment still gives a result."""

    def __init__(
        self,
        problem: "Problem",
        backend: str | Backend,
        settings: Settings,
        options: Mapping[str, Any],
        clock: Clock,
    ) -> None:
        self.clock, self._problem, self._settings = clock, problem, settings
        self._backend = backend if isinstance(backend, Backend) else find_backend(backend)
        self.name = backend.name if isinstance(backend, Backend) else backend
        own = option_names(self._backend)
        check_options(options, own, f"the backend {self.name!r}")
        # A backend that has these among its own options gets them, and writes its own file.
        passed = {key: getattr(settings, key) for key in own if key in ("verbose", "logfile")}
        self._options = {**options, **{key: value for key, value in passed.items() if value is not None}}
        self.log, self.logfile = Log(), None if "logfile" in own else settings.logfile
        unset = np.full(len(problem.variables), math.nan)
        self._start = unset if settings.start is None else to_array(problem._model, settings.start, "start")
        self._presolved: Presolved | None = None
        self._run: Run | None = None
        self._reason: StopReason | None = None
        self._due = math.inf

    def overdue(self) -> bool:
        if self.clock.halted():
            self._due = min(self._due, self.clock.elapsed() + _GRACE_SECONDS)
        return self.clock.elapsed() > self._due

    def result(self) -> Result:
        run, presolved = self._run, self._presolved
        if self._is_infeasible():
            assert presolved is not None
            details: dict[str, Any] = {"presolve": presolved.infeasible} if run is None else run.details
            return self._result(Status.INFEASIBLE, None, math.inf, StopReason.CONVERGED, details)
        reason = self.clock.reason or self._reason or StopReason.CONVERGED
        if run is None:
            return self._unfinished(reason)
        judge, details = run._judge, dict(run.details)
        if judge.rejected_bound is not None:
            details["rejected_bound"] = run.user_value(judge.rejected_bound)
            message = (
                f"The backend {self.name!r} gave a bound that a feasible point disproves; it was discarded."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        if run.closed:  # one engine may give up on a gap that another closes
            details.pop("gap_remains", None)
        if (stranded := run._stranded_at_bound()) is not None and not run.closed:
            details["at_jump"] = to_point(self._problem._model, stranded.x)
        if judge.unbounded is not None:
            details |= judge.unbounded.details()
        elif not run.closed and run._narrowest.is_open:
            index = self._problem._model.index
            details["open_variables"] = tuple(filter(index.__contains__, _open_symbols(run._narrowest)))
        reason = StopReason.CONVERGED if self._reason is StopReason.CONVERGED else reason
        if reason in (StopReason.NUMERICAL, StopReason.WORK_LIMIT) and judge.is_flat:
            return self._result(Status.OPTIMAL, judge.best, judge.bound, StopReason.CONVERGED, details)
        return self._result(judge.status, judge.best, judge.bound, reason, details)

    def _is_infeasible(self) -> bool:
        if self._run is not None:
            return self._run._judge.status is Status.INFEASIBLE
        return self._presolved is not None and self._presolved.infeasible is not None

    def run(self) -> None:
        self._search(presolved := self._problem._presolve(self._settings.tolerance))
        for _ in range(_MOST_RESTARTS) if self._settings.time_limit is None else itertools.count():
            if (run := self._run) is None or not run._cuts or run.closed or self.clock.halted():
                return
            assert isinstance(presolved.model, Closure)
            self.log.say(f"starting again with {counted(len(run._cuts), 'cut')} against empty sides of jumps")
            presolved = presolve(Draft.of(with_cuts(presolved.model, run._cuts), self._settings.tolerance))
            run._cuts, self._reason = [], StopReason.NUMERICAL
            if presolved.infeasible is None or run.best is None:
                self._search(presolved)
        self._reason = self._reason or StopReason.WORK_LIMIT

    def _search(self, presolved: Presolved) -> None:
        earlier, self._presolved = self._run, presolved
        if presolved.stopped:
            raise Stopped
        self.log.presolved(presolved)
        if presolved.infeasible is not None:
            self._run = None
            return
        presolved = self._presolved = self._compiled_in_time(presolved)
        compiled = presolved.compiled
        _check_capabilities(self._backend, compiled, isinstance(presolved.model, Closure))
        centre = compiled.centre
        start = None if self._settings.start is None else self._completed_start(presolved, centre)
        run = self._run = Run(presolved, self._settings, self.clock, self.log, start)
        run.engine = self.name
        if earlier is not None:
            run._resume(earlier)
        try:
            self._reason = _run_backend(self._backend, compiled, run, self._options, centre)
        finally:
            run._close(centre)
            release_scheduler()

    def _compiled_in_time(self, presolved: Presolved) -> Presolved:
        """The backends that can do without the Chebyshev view do so rather than spend their time on it."""
        rows, left = len(presolved.draft.equality), self.clock.remaining()
        patience = max((_SHARE_UNDER_ROWS if rows else _COMPILING_SHARE) * left, _GRACE_SECONDS)
        due = math.inf if self._backend.needs_view else self.clock.elapsed() + patience
        integer = presolved.model.integer[presolved.free]
        rate = _DISCRETE_ROWS if integer.all() else _MIXED_ROWS if integer.any() else _CONTINUOUS_ROWS
        wanted = rows <= _VIEW_ROWS + rate * (left if left < math.inf else _UNTIMED_SECONDS)
        if wanted and rows > _POLYHEDRON_ROWS and not integer.any():
            wanted = not _has_only_linear_rows(presolved.graph.tape)
        if self._backend.needs_view or wanted:
            with suppress(Stopped), watching(lambda: self.overdue() or self.clock.elapsed() > due):
                presolved.compiled  # noqa: B018
                return presolved
        checkpoint()
        self.log.say("going on without the Chebyshev view, which takes too long to compile")
        return presolved.without_view("Expanding the model would take too long.")

    def _completed_start(self, presolved: Presolved, default: Floats) -> Floats:
        given = presolved.extended(self._start, math.nan)[presolved.free]
        return presolved.snap(np.where(np.isnan(given), default, given))

    def _unfinished(self, reason: StopReason) -> Result:
        """Stopped before a backend could start: the start or the centre, and interval arithmetic."""
        presolved = self._presolved
        if presolved is None:
            return self._result(Status.UNKNOWN, None, -math.inf, reason, {})
        tape, (lower, upper) = presolved.draft.graph.tape, presolved.draft.box()
        low, high = presolved.draft.window()
        centre = (low / 2 + high / 2)[presolved.free]
        checker = Checker(presolved, PermittedGap(None, self._settings.gap))
        best = checker.check(self._completed_start(presolved, centre), "start")
        bound = float(node_ranges(tape, lower, upper)[0][tape.roots[0]])
        return self._result(Status.FEASIBLE if best else Status.UNKNOWN, best, bound, reason, {})

    def _result(
        self,
        status: Status,
        best: Candidate | None,
        bound: float,
        reason: StopReason,
        details: dict[str, Any],
    ) -> Result:
        model, run, value = self._problem._model, self._run, None
        if best is not None:
            details["stage"], value = best.stage, best.value
            if len(model.graph.tape.child) <= _MAX_EXACT_EDGES:
                floors = np.append(0.0, np.full(len(model.equality), math.inf))
                value = model.signed(
                    float(root_values(model.graph, best.whole[: model.n_written], floors)[0])
                )
            bound = min(bound, value) if bound <= best.value else bound
        result = Result(
            status=status,
            value=None if value is None else model.signed(value),
            bound=model.signed(bound),
            gap=math.inf if value is None else abs(value - bound),
            point=None if best is None else to_point(model, best.whole),
            violation=None if best is None else best.violation,
            alternatives=tuple(to_point(model, other.whole) for other in run._judge.others) if run else (),
            stop_reason=reason,
            backend=self.name,
            seconds=self.clock.elapsed(),
            history=tuple(run._history) if run else (),
            details=details,
            problem=self._problem,
        )
        if self._settings.certificate:
            vars(result).update(_permitted_gap=best.gap if best else 0.0, _curve=run and run._judge.unbounded)
        return result


def _has_only_linear_rows(tape: Tape) -> bool:
    nodes = reachable(tape.start, tape.child, tape.roots[1:])
    return bool((tape.op[nodes[nodes > tape.n_variables]] == SUM).all())


def _check_capabilities(backend: Backend, problem: CompiledProblem, has_jumps: bool) -> None:
    if has_jumps and not (backend.constraints and backend.integers):
        part = "conditions and jumps, which take integer variables and constraints"
    elif problem.n_constraints and not backend.constraints:
        part = counted(problem.n_constraints, "constraint")
    elif problem.integer.any() and not backend.integers:
        part = counted(int(problem.integer.sum()), "integer variable")
    elif not backend.functions and (names := _function_names(problem)):
        part = f"functions ({listed(names, len(names))}), since it takes only polynomials"
    elif problem.is_open and not backend.open_domains:
        symbols = _open_symbols(problem)
        raise UnsupportedError(
            f"The backend {backend.name!r} needs a finite box, but there are no finite bounds on "
            f"{listed(map(name_of, symbols), len(symbols))}, or only huge ones. "
            'Give bounds, or use backend="auto".'
        )
    else:
        return
    raise UnsupportedError(
        f'The backend {backend.name!r} cannot handle this model\'s {part}. Use backend="auto" or "branch".'
    )


def _function_names(problem: CompiledProblem) -> list[str]:
    used = map(operator, np.unique(problem.tape.op[problem.n_variables :]).tolist())
    return [op.name for op in used if not op.expands]


def _open_symbols(problem: CompiledProblem) -> tuple[Any, ...]:
    return tuple(problem.symbols[j] for j in np.flatnonzero(problem.open_variables))


def _run_backend(
    backend: Backend, problem: CompiledProblem, run: Run, options: Mapping[str, Any], centre: Floats
) -> StopReason | None:
    """Converged if the gap is closed; else the backend's reason, if it has another."""
    reason = None
    run.prove(run._presolved.cheap_bound)
    if run.start is not None:
        run.offer(run.start, "start")
    if not _can_accept_points(problem, run, centre):
        reason = StopReason.NUMERICAL
    elif problem.n_variables and run.bound < math.inf:
        reason = backend.solve(problem, run, **options)
    if reason is not None and reason not in list(StopReason):
        raise SolverError(f"The backend {backend.name!r} returned {reason!r}, not a StopReason.")
    run.seek_curve()
    run._seek_cuts(has_given_up=reason == StopReason.NUMERICAL)
    if run.closed:
        return StopReason.CONVERGED
    if run._is_stuck:
        return StopReason.WORK_LIMIT
    return None if reason in (None, StopReason.CONVERGED) else StopReason(reason)


def _can_accept_points(problem: CompiledProblem, run: Run, centre: Floats) -> bool:
    """Backends take all of a plain box for feasible, but a row that became a bound is still checked."""
    model = run._presolved.model
    if problem.n_constraints or not (len(model.equality) or model.graph.partial) or run.best is not None:
        return True
    if run._judge.checker.check(centre, "centre") is not None:
        return True
    return any(run.offer(corner, "corner") for corner in problem.window) or not problem.has_view
