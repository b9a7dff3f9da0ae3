"""The certifiers of `auto`, `branch` and `lasserre`. To add one, write its file and give it a row.

Those that apply run in order until one has proven what is wanted. Each passes on the time that it leaves.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pkgutil import resolve_name

from polymodel._numerics import stopwatch
from polymodel.backend import Task
from polymodel.checker import Invalid, finite
from polymodel_backends._parts import Kind, Part, switched_on
from polymodel_backends._work import WorkClock
from polymodel_backends.portfolio.traits import Form, classify

# Work units for all certifiers together, where there is no time limit.
_BUDGET = 60.0
# The work between two of the checker's polls, which the clock is charged without being told.
_POLL = 1.5e-4
# A certifier's clock runs out after this part of its share. In the rest it may finish a weaker proof.
_SEARCHING = 0.85
_SMALL_EDGES = 2000
_FEW_VARIABLES = 4
_TOO_LARGE = 1e15  # for a column of a linear program
_CUTS = "polymodel_backends.certifying.cuts:certify"
_SQUARES = "polymodel_backends.certifying.squares.certifiers"


@dataclass(frozen=True, kw_only=True)
class Certifier(Part):
    kind: Kind = field(default="engines", kw_only=True)
    function: str  # "module:function" of (task, clock), which hands its proofs to `task.submit`
    when: Callable[[Task], object]
    share: float = 1.0  # of the time that is left, beside the shares of the later rows that apply
    quick: bool = False  # whether it takes only a moment


def _form(task: Task) -> Form | None:
    return classify(task.presolved.compiled).form if task.presolved.infeasible is None else None


def _has_long_parts(task: Task) -> bool:
    """Sums or products that were not multiplied out, or one-variable parts that needed no tree."""
    if _form(task) is not Form.BOX_POLYNOMIAL:
        return False
    return not task.presolved.compiled.objective.is_expanded or not task.details.get("nodes")


def _defeats_programs(task: Task) -> bool:
    few = _form(task) is Form.UNCONSTRAINED and len(task.model.symbols) <= _FEW_VARIABLES
    return few and any(finite(t) and abs(t) > _TOO_LARGE for ends in task.about.entered.box for t in ends)


def _is_small(task: Task) -> bool:
    return len(task.model.graph.tape.child) <= _SMALL_EDGES


def _needs_identity(task: Task) -> bool:
    """Where the bound may be attained and squares are likely to do, or presolve has found no box."""
    if task.exact and (task.quick or (task.model.graph.polynomial and not task.model.integer.any())):
        return True
    return task.presolved.infeasible is None and task.presolved.compiled.is_open


def _suits_moments(task: Task) -> bool:
    engines = task.details.get("statistics", {}).get("engines", {})
    if task.backend == "lasserre" or engines.get("lasserre", {}).get("successes"):
        return True
    # There the SDP is tiny, and linear programs are weak.
    is_plane = len(task.model.symbols) <= 2 and _form(task) is Form.BOX_POLYNOMIAL
    return is_plane and classify(task.presolved.compiled).degree > 4


def _suits_cuts(task: Task) -> bool:
    """Where branch and cut has done more for the plain solve than the moments have."""
    engines = task.details.get("statistics", {}).get("engines", {})
    cuts, moments = (engines.get(name, {}).get("successes", 0) for name in ("branch and cut", "lasserre"))
    return not task.exact and cuts > moments


CERTIFIERS = [
    Certifier(
        "few_squares",
        function=f"{_SQUARES}:by_few_squares",
        when=lambda task: _is_small(task) and (task.backend == "lasserre" or _needs_identity(task)),
        quick=True,
    ),
    Certifier(
        "quadratic",
        function="polymodel_backends.certifying.quadratic:certify",
        when=lambda task: _form(task) in (Form.BOX_QUADRATIC, Form.BINARY_QUADRATIC),
    ),
    Certifier(
        "sums",
        function="polymodel_backends.certifying.sums:certify",
        when=_has_long_parts,
    ),
    Certifier(
        "boxes",
        function="polymodel_backends.certifying.boxes:certify",
        when=_defeats_programs,
    ),
    Certifier("certifying branch and cut", function=_CUTS, when=_suits_cuts, share=12.0),
    Certifier("moments", function=f"{_SQUARES}:by_moments", when=_suits_moments),
    Certifier(
        "squares",
        function=f"{_SQUARES}:by_squares",
        when=lambda task: _suits_moments(task) or _needs_identity(task),
        share=3.0,
    ),
    Certifier(
        "certifying branch and cut", function=_CUTS, when=lambda task: not _suits_cuts(task), share=3.0
    ),
    Certifier("squares", function=f"{_SQUARES}:by_squares", when=lambda task: task.exact),
]


def certify(task: Task) -> None:
    rows = switched_on(CERTIFIERS, task.details.get("without", ()))
    rows = [row for row in rows if row.quick >= task.quick and row.when(task)]
    work = WorkClock(_BUDGET, task.timed, task.should_stop)
    for k, row in enumerate(rows):
        if task.should_stop():
            return
        left = task.remaining() if task.timed else work.left()
        _give_turn(row, task, work, left * row.share / sum(later.share for later in rows[k:]))


def _give_turn(row: Certifier, task: Task, work: WorkClock, seconds: float) -> None:
    def overdue() -> bool:
        clock.spend(_POLL)
        return clock.used() > seconds

    clock, began, before = work.part(_SEARCHING * seconds), stopwatch.now(), task.best
    with task.until(overdue), suppress(Invalid):  # the model is too large for a step
        resolve_name(row.function)(task, clock)
    used = stopwatch.now() - began
    row.count(task.details.setdefault("statistics", {}), used, task.best is not before)
    outcome = "proven" if task.done else "no proof" if task.best is before else "a weaker bound"
    task.log(f"certificate: {row.name}, {used:.2g} s, {outcome}")
