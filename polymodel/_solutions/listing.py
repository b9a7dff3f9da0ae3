"""One call of `Problem.solutions`, from the options to the list and what is proven of it."""

import math
import sys
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from polymodel._deadline import Stopped, watching
from polymodel._errors import OptionError, UnsupportedError
from polymodel._frontends.points import to_point
from polymodel._model.text import listed, name_of
from polymodel._options import check_int
from polymodel._solutions.job import Found, Job
from polymodel._solutions.minima import TOO_LARGE
from polymodel._solutions.searches import (
    NOT_ATTAINED,
    Outcome,
    best_assignments,
    best_local_minima,
    global_minimisers,
)
from polymodel._solve.log import Log, opened
from polymodel._solve.registry import find_backend, option_names
from polymodel._solve.result import Status, StopReason
from polymodel._solve.settings import Settings, check_options
from polymodel._solve.solutions import Solution, Solutions

if TYPE_CHECKING:
    from polymodel._problem import Problem

# A gap of this share of the listed values' spread, or of 1 if they tie, is narrowed or named.
_VISIBLE = 0.01


def solutions(problem: "Problem", count: int | None, name: str, options: dict[str, Any]) -> Solutions:
    count = None if count is None else check_int("count", count, 1)
    defaults, gap_is_given = type(problem).solve.__kwdefaults__ or {}, "gap" in options
    settings = Settings.checked(*(options.pop(key, defaults[key]) for key in Settings._fields))
    if settings.certificate:
        raise OptionError("solutions() writes no certificate. Use solve(certificate=True) for the optimum.")
    backend, model = find_backend(name), problem._model
    if not (backend.bounds and backend.constraints and backend.functions and backend.open_domains):
        raise UnsupportedError(f'The backend {name!r} cannot list solutions. Use backend="auto" or "branch".')
    check_options(
        options, ["order"] * bool(problem._for_all) + option_names(backend), f"the backend {name!r}"
    )
    job = Job(problem, name, settings, options)
    word = "maxim" if model.maximize else "minim"
    if count is None:
        search, noun = global_minimisers, f"global {word}iser"
    elif (job.varying & model.integer & ~job.auxiliary).any():
        search, noun = best_assignments, "solution"
    else:
        search, noun = best_local_minima, f"local {word}um"
    _check(job, search)
    outcome = Outcome()
    with opened(settings.logfile) as file, np.errstate(all="ignore"):
        job.log = Log(sys.stdout if settings.verbose else None, file)
        job.log.begin(model, name)
        with (
            closing(job.display),
            job.clock.catching_interrupts(),
            watching(job.clock.halted),
            suppress(Stopped),
        ):
            search(job, count, outcome)
            # A spread below 1 may be a tie that inexact continuous values have blurred.
            while not gap_is_given and (blur := _blur(job, outcome, count, 1.0)) >= _VISIBLE:
                outcome.complete = False
                if not job.narrow_gap(_VISIBLE / blur / 10):
                    outcome.note = (
                        "Doubles cannot tell these values apart. Take the part that they share out."
                    )
                    break
                search(job, count, again := Outcome())
                outcome = again if again.complete else outcome
            job.listed = len(outcome.items)
            job.show()
        if _blur(job, outcome, count) >= _VISIBLE:
            gap = job.gap(outcome.items[-1].value, 0.0)
            outcome.note = (
                f"That is within the gap: others may beat the last by {gap:.2g}. Try a smaller gap."
            )
        found = _written(job, outcome, noun)
        job.log.say("", *repr(found).splitlines())
    return found


def _blur(job: Job, outcome: Outcome, count: int | None, least_spread: float = 0.0) -> float:
    """A large cost that all share makes the gap as wide as the differences that the list is to show."""
    if not outcome.complete or len(items := outcome.items) != count:
        return 0.0
    return job.gap(items[-1].value, 0.0) / (max(items[-1].value - items[0].value, least_spread) or 1.0)


def _check(job: Job, search: Any) -> None:
    continuous = (job.varying & ~job.model.integer).any()
    if job.problem._for_all and continuous and search is not best_assignments:
        raise UnsupportedError(
            "solutions() cannot tell the continuous minimisers under a for_all apart. With integer variables "
            "and a count it lists the best assignments; otherwise use solve()."
        )
    if len(job.model.graph.jumps) and continuous and search is not best_assignments:
        raise UnsupportedError(
            "solutions() cannot tell the continuous minimisers of a model with conditions or jumps apart. "
            "With integer variables and a count it lists the best assignments; otherwise use solve()."
        )
    if search is best_local_minima and (job.varying & job.auxiliary).any():
        raise UnsupportedError(
            "solutions() cannot list the local minima of a model that needs auxiliary variables, as ordered "
            "sets, complementarity and matrix cones do. Leave out the count for its global minimisers."
        )


def _written(job: Job, outcome: Outcome, noun: str) -> Solutions:
    model, first = job.model, job.first

    def item(found: Found) -> Solution:
        box = None
        if found.box is not None:
            box = dict(zip(model.symbols, map(tuple, (found.box.T + 0.0).tolist()), strict=True))
        value = None if math.isnan(found.value) else model.signed(found.value)
        point, jumps, decimal = to_point(model, found.x), bool(len(model.graph.jumps)), model.graph.decimal
        return Solution(point, box, not found.doubt, value, found.doubt, _jumps=jumps, _decimal=decimal)

    reason = StopReason.CONVERGED
    if not outcome.complete:
        reason = job.clock.reason or outcome.reason or reason
    optimal = outcome.note != NOT_ATTAINED and all(_is_optimal(job, found) for found in outcome.items)
    if noun.startswith("global") and not optimal:
        noun = "point"
    if first and first.status is Status.INFEASIBLE:
        call = vars(job.problem).get("_conflict_call", "problem.conflict()")
        outcome.note = f"The problem is infeasible: {call} says why."
    note = (
        outcome.note
        if TOO_LARGE in outcome.note
        else f"{outcome.note.strip()} {_advice(job, reason, outcome)}".strip()
    )
    if reason is StopReason.CONVERGED and not (outcome.complete or outcome.reason):
        reason = StopReason.NUMERICAL  # as for roots: all was searched, and some of it is unsettled
    status = str(Status.UNKNOWN if first is None else first.status)
    return Solutions(
        tuple(map(item, outcome.items)),
        outcome.complete,
        reason,
        job.clock.elapsed(),
        job.problem,
        tuple(map(item, outcome.unsettled)),
        note,
        noun,
        {"status": status, **job.details},
    )


def _is_optimal(job: Job, found: Found) -> bool:
    """A headline calls no point a global minimiser that is only the best so far of its part."""
    if not found.doubt:
        return True
    bound = -math.inf if job.first is None else job.model.signed(job.first.bound)
    return found.value <= job.reach(bound + job.gap(found.value, 0.0)) if math.isfinite(bound) else False


def _advice(job: Job, reason: StopReason, outcome: Outcome) -> str:
    boxes = [found.box for found in outcome.unsettled if found.box is not None]
    if boxes and job.clock.reason is None and len(far := np.flatnonzero(np.isinf(boxes).any(axis=(0, 1)))):
        names = listed((name_of(job.model.symbols[j]) for j in far), len(far))
        return f"Some may lie far out: give finite bounds on {names}."
    if reason is StopReason.NUMERICAL:
        return "Rounding stopped the proof: try a larger gap, or rescale the model."
    if reason in (StopReason.TIME_LIMIT, StopReason.WORK_LIMIT):
        return f"Try time_limit={max(60, 60 * math.ceil(job.clock.elapsed() / 6))}."
    return "" if reason is StopReason.CONVERGED else "The search was stopped."
