"""The solver for the classic `pyomo.environ.SolverFactory` and the command `pyomo solve`.

Pyomo's generated wrapper keeps one call's time limit for the next, lacks several keywords, and cannot tell a
feasible point from an optimal one, so `solve` is replaced.
"""

import logging
import os
import re
import shlex
import tempfile
from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core.base import SymbolMap
from pyomo.core.base.label import NameLabeler, NumericLabeler
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from polymodel import OptionError, Status, StopReason
from polymodel.pyomo._components import active
from polymodel.pyomo._loader import SUFFIXES, Loader, import_suffixes
from polymodel.pyomo._solver import Solver, pointer

Options = Mapping[str, Any] | str | None

# By the status, or else by the reason.
_OUTCOMES = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    StopReason.TIME_LIMIT: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    StopReason.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    StopReason.CALLBACK: (SolverStatus.aborted, TerminationCondition.userInterrupt),
}


class ClassicSolver(LegacySolverWrapper, Solver):
    """`options` are those of `polymodel.Problem.solve`. `results.result` is polymodel's `Result`."""

    def __init__(self, solver_io: str | None = None, **keywords: Any) -> None:
        _check_io(solver_io, keywords.pop("executable", None))
        super().__init__(**{"raise_exception_on_nonoptimal_result": False, **keywords})

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        return capability in (
            "linear",
            "integer",
            "quadratic_objective",
            "quadratic_constraint",
            "sos1",
            "sos2",
        )

    def set_options(self, options: Options) -> None:
        """`pyomo solve` hands over every value as text, and the time limit under Pyomo's name."""
        for name, setting in _as_mapping(options).items():
            if setting is not None:
                parsed = (
                    _as_mapping(f"x={shlex.quote(setting)}")["x"] if isinstance(setting, str) else setting
                )
                self.options["time_limit" if name == "timelimit" else name] = parsed

    def solve(
        self,
        model: Any,
        *,
        timelimit: float | str | None = None,
        options: Options = None,
        solver_options: Options = None,
        options_string: str | None = None,
        logfile: Any = None,
        solnfile: str | None = None,
        keepfiles: bool = False,
        report_timing: bool = False,
        suffixes: Iterable[str] | None = None,
        solver_io: str | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """The log is the only file, so that is what `keepfiles` keeps."""
        _check_io(solver_io)
        if solnfile is not None:
            raise OptionError(
                "polymodel writes no solnfile. Save the solution with results.write(filename=...)."
            )
        settings = {"time_limit": timelimit, **keywords}
        config = self._configured({k: v for k, v in settings.items() if v is not None}, "options")
        for given in (solver_options, options, options_string):
            for name, setting in _as_mapping(given).items():
                config.solver_options[name] = setting
        logfile = config.solver_options.value().get("logfile") if logfile is None else logfile
        config.solver_options["logfile"] = _kept_log(logfile) if keepfiles else logfile
        wanted = _matching(suffixes or ())
        results = self._solve(model, config)
        classic = self._classic_results(model, results, config, wanted)
        if report_timing:
            print(f"{results.timing_info.wall_time:8.2f} seconds required for polymodel")
        return classic

    def _classic_results(self, model: Any, results: Any, config: Any, wanted: set[str]) -> SolverResults:
        result, status, reason = (results.extra_info[key] for key in ("result", "status", "stop_reason"))
        classic, solution = self._map_results(model, results)
        classic.solver.name = self.name
        classic.solver.wallclock_time = results.timing_info.wall_time
        classic.solver.status, classic.solver.termination_condition = _outcome(status, reason)
        hint = pointer(results)
        classic.solver.termination_message = f"{status} ({reason})" + (hint and f".{hint}")
        if result is not None:
            classic.problem.number_of_variables = len(result.problem.variables)
        classic.problem.number_of_constraints = sum(1 for _ in active(model, pyo.Constraint))
        classic.__dict__["result"] = result  # a plain attribute, so that `write` does not try to print it
        classic.timing_info = results.timing_info.value()  # as Pyomo's wrapper has it
        StaleFlagManager.mark_all_as_stale()
        if config.load_solutions and isinstance(model, pyo.Model):
            model.solutions.clear()
        if result is None or result.point is None:
            return classic
        solution.status = SolutionStatus.optimal if status is Status.OPTIMAL else SolutionStatus.feasible
        symbols = SymbolMap(NameLabeler() if config.symbolic_solver_labels else NumericLabeler("x"))
        wanted = wanted | {suffix.local_name for suffix in import_suffixes(model)}
        _fill(solution, symbols, results.solution_loader, wanted)
        if not config.load_solutions:
            for constraint in results.solution_loader.constraints():
                symbols.getSymbol(constraint)
            classic._smap = solution.__dict__["symbol_map"] = symbols
            classic.solution.insert(solution)
            return classic
        results.solution_loader.load_solution()
        if isinstance(model, pyo.Model):  # for `store_to`. `load_from` would warn of a time limit.
            model.solutions.add_symbol_map(symbols)
            model.solutions.add_solution(solution, id(symbols))
        return classic


def _fill(solution: Any, symbols: SymbolMap, loader: Loader, suffixes: set[str]) -> None:
    for name, values in {"value": loader.get_vars(), **loader.get_suffixes(suffixes)}.items():
        entries = solution.variable if name in ("value", "rc") else solution.constraint
        for component, number in values.items():
            entries.setdefault(symbols.getSymbol(component), {})[name.capitalize()] = number


def _outcome(status: Status, reason: StopReason) -> tuple[SolverStatus, TerminationCondition]:
    if known := _OUTCOMES.get(status) or _OUTCOMES.get(reason):
        return known
    if status is Status.FEASIBLE:
        return SolverStatus.ok, TerminationCondition.feasible
    return SolverStatus.warning, TerminationCondition.noSolution


def _check_io(solver_io: str | None, executable: str | None = None) -> None:
    if solver_io not in (None, "python", "direct") or executable is not None:
        raise OptionError(
            "polymodel runs in this process, with no executable and no file. Leave out solver_io and "
            'executable, or use SolverFactory("asl:polymodel") to go through an .nl file.'
        )


def _as_mapping(options: Options) -> Mapping[str, Any]:
    if not isinstance(options, str):
        return {} if options is None else options
    try:
        return dict(OptSolver._options_string_to_dict(options))
    except ValueError as error:
        raise OptionError(str(error)) from None


def _kept_log(logfile: Any) -> Any:
    if logfile is None:
        handle, logfile = tempfile.mkstemp(suffix=".polymodel.log")
        os.close(handle)
    print(f"Solver log file: '{logfile}'")
    return logfile


def _matching(patterns: Iterable[str]) -> set[str]:
    """Pyomo takes the names of suffixes for regular expressions."""
    wanted: set[str] = set()
    for pattern in patterns:
        wanted |= (matches := {name for name in SUFFIXES if re.match(pattern, name)})
        if not matches:
            message = "polymodel has no suffix %r, only %s."
            logging.getLogger("pyomo.solvers").warning(message, pattern, ", ".join(SUFFIXES))
    return wanted
