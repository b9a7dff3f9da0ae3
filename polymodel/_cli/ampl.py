"""`polymodel stub -AMPL`: how AMPL, JuMP and Pyomo call a solver. It reads stub.nl and writes stub.sol."""

import math
from collections.abc import Sequence
from typing import Any

import polymodel
from polymodel import OptionError, Problem, Result, SolverError, StopReason, UnsupportedError
from polymodel._cli import ampl_call
from polymodel._cli.output import print_table
from polymodel._frontends.files import storage
from polymodel._frontends.files.nl import reader, solution
from polymodel._frontends.files.nl.reader import NlFile
from polymodel._frontends.files.nl.solution import Solution, Suffix
from polymodel._options import check_int

_VERSION = f"polymodel {polymodel.__version__}"
# Clients take any code below 200 for a solved model, so an unproven point gets one of the codes for a limit.
_CODES = {"optimal": 0, "infeasible": 200, "unbounded": 300, "feasible": 400, "unknown": 470, "failure": 500}
_TEXTS = {
    "-=": ampl_call.OPTIONS,
    "-?": ampl_call.USAGE,
    "-!": "\n".join(f"{code:3}  {status}" for status, code in _CODES.items()),
    "-v": _VERSION,
}
_WRITE, _PRINT_POINT, _PRINT_DUALS, _NO_MESSAGE = 1, 2, 4, 8  # the bits of `wantsol`
_LEAST_SECONDS_FOR_DUALS = 1.0


def run(arguments: Sequence[str]) -> None:
    """A mistake in the options or the file raises, and leaves no .sol file."""
    call = ampl_call.parse(arguments)
    if call.question:
        print(_TEXTS[call.question])
        return
    if call.target.resolve() == call.source.resolve():
        raise OptionError(f"{call.target} is the model itself. Choose another name.")
    if call.must_write and call.target.is_file():
        call.target.unlink()  # lest an earlier answer pass for this one
    options = ampl_call.options(call)
    if options.pop("version", None):
        print(_VERSION)
    wanted = check_int("wantsol", options.pop("wantsol", 0), 0)
    objective = check_int("objno", options.pop("objno"), 0) if "objno" in options else None
    file = reader.read(call.source, objective)
    answer = _answer(file, options)
    answer.message = f"{_VERSION}: {answer.message}"
    if call.must_write or wanted & _WRITE:
        storage.save_texts({call.target: solution.text(answer)})
    if not wanted & _NO_MESSAGE:
        print(answer.message)
    if wanted & _PRINT_POINT:
        _print_values(("variable", "value"), [symbol.name for symbol in file.symbols], answer.primal)
    if wanted & _PRINT_DUALS:
        _print_values(("constraint", "dual value"), file.row_names, answer.dual)


def _print_values(heading: tuple[str, str], names: Sequence[str], values: Sequence[float]) -> None:
    if values:
        print()
        print_table([heading, *zip(names, map(repr, values), strict=True)])


def _answer(file: NlFile, options: dict[str, Any]) -> Solution:
    with_reduced_costs, objective = options.pop("rc", True), file.objective or 0
    try:
        result = Problem._from_model(file.model, file.start).solve(**options)
    except (UnsupportedError, SolverError) as error:
        return Solution(file.header, f"failure: {error}", _CODES["failure"], objective)
    answer = Solution(file.header, _message(result), _CODES[result.status], objective)
    if file.objective is not None and math.isfinite(result.bound):
        answer.suffixes.append(Suffix("bestbound", solution.OF_OBJECTIVES, [result.bound], objective))
    if result.point is None:
        return answer
    answer.primal = [result.point[symbol] for symbol in file.symbols]
    limit = options.get("time_limit")
    seconds = math.inf if limit is None else max(limit - result.seconds, _LEAST_SECONDS_FOR_DUALS)
    if result.status != "unbounded" and (found := result._multipliers(seconds)):
        rows = found.rows.tolist()
        # Each is the slope of the objective, in its own sense, by the limit or the bound.
        answer.dual = [file.model.signed(-sum(sign * rows[k] for k, sign in parts)) for parts in file.rows]
        if with_reduced_costs and file.symbols:
            answer.suffixes += _bound_duals(file, answer.primal, found.reduced.tolist())
    return answer


def _bound_duals(file: NlFile, point: list[float], reduced: list[float]) -> list[Suffix]:
    """JuMP knows no `rc`. Like Pyomo's users, it reads IPOPT's suffixes, which split that by the bound."""
    model, costs, at_lower, at_upper = file.model, [], [], []
    for symbol, x in zip(file.symbols, point, strict=True):
        j = model.index[symbol]
        costs.append(cost := model.signed(reduced[j]))
        lower, upper = (not model.integer[j] or x == end for end in model.exported_bounds(j))
        at_lower.append(cost if reduced[j] > 0 and lower else 0.0)
        at_upper.append(cost if reduced[j] < 0 and upper else 0.0)
    named = {"rc": costs, "ipopt_zL_out": at_lower, "ipopt_zU_out": at_upper}
    return [Suffix(name, solution.OF_VARIABLES, values) for name, values in named.items()]


def _message(result: Result) -> str:
    if result.status in ("infeasible", "unbounded"):
        return f"{result.status}, proven"
    if result.status == "optimal":
        return f"optimal, proven globally; objective {result.value!r}; bound {result.bound!r}"
    if result.point is None:
        return f"unknown, no point found; bound {result.bound!r}; stopped by {result.stop_reason}"
    # JuMP gives out an unproven point only after the words "time limit, feasible solution".
    is_late = result.stop_reason is StopReason.TIME_LIMIT
    reason = "" if is_late else f"stopped ({result.stop_reason}) within any "
    return (
        f"{reason}time limit, feasible solution, not proven best; "
        f"objective {result.value!r}; bound {result.bound!r}"
    )
