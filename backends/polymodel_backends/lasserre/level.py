"""One level of the hierarchy, from its plan to a proven bound and polished points."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from polymodel._numerics import stopwatch
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Cancelled, Stop, check, in_background
from polymodel_backends.heuristics import polish
from polymodel_backends.lasserre import solvers, unboxed
from polymodel_backends.lasserre.absorption import Proof
from polymodel_backends.lasserre.extraction import extract
from polymodel_backends.lasserre.plan import OrderPlan
from polymodel_backends.lasserre.refine import is_affordable, refine
from polymodel_backends.lasserre.relaxation import MomentRelaxation, assemble, loosened
from polymodel_backends.lasserre.repair import Repair, repair
from polymodel_backends.lasserre.sdp import Solution, solve_sdp

MOST_POINTS = 33  # the best, and as many alternatives as a result holds
_MOST_GUESSES = 12  # random roundings of the moments to polish
_COORDINATES = 4000  # larger problems get fewer points, so that polishing stays cheap beside the SDP
_LEAST_POLISH = 0.1  # the work units that a polish may take, however cheap the SDP
_SOLVER_NOISE = 1e-4  # as a share of the objective's coefficients, the least accuracy we expect of a solver


class Level(NamedTuple):
    relaxation: MomentRelaxation
    solution: Solution
    proof: Repair | Proof | None
    atoms: np.ndarray | None = None  # in unit coordinates, if every moment matrix is flat
    loose: frozenset[int] = frozenset()  # the variables of the cliques whose matrices are not

    @property
    def has_solution(self) -> bool:
        """An SDP that is unbounded or infeasible gives a ray instead."""
        solution = self.solution
        is_ray = any(word in solution.status.lower() for word in ("infeasible", "unbounded"))
        return not (is_ray or solution.moments is None or solution.multipliers is None)

    @property
    def flat(self) -> bool:
        return self.atoms is not None

    @property
    def bound(self) -> float:
        return -math.inf if self.proof is None else self.proof.bound

    def gains_little(self, earlier_bound: float, value: float) -> bool:
        """Whether this level took less than a tenth off the gap that the earlier ones left."""
        gap = value - earlier_bound if value < math.inf else self.relaxation.scale / 100
        return not self.bound - earlier_bound >= gap / 10


def solve_level(
    problem: CompiledProblem,
    run: Run,
    plan: OrderPlan,
    options: Mapping[str, Any],
    budget: float,
    stop: Stop,
    points: int = MOST_POINTS,
    megabytes: float = math.inf,
) -> Level:
    """Hands its bound and points to `run`. Raises Cancelled if stopped before the solver had an iterate."""
    if plan.cost.needs_cvxpy:
        import_module("cvxpy")  # on this thread: a job that is left behind must not be halfway through it
    deadline = stopwatch.now() + max(run.remaining() - plan.cost.reserve, run.remaining() / 2)

    is_open = plan.formulation is not None and plan.formulation.is_open
    share = run.slack_share

    def solve(cancelled: Stop, relaxation: MomentRelaxation) -> Solution:
        return solve_sdp(
            relaxation, solvers.Request(plan.cost, options, budget, deadline, cancelled, megabytes)
        )

    def relax(cancelled: Stop) -> Level:
        relaxation = assemble(problem, plan, cancelled)
        solution = solve(cancelled, relaxation)
        level = Level(relaxation, solution, None)
        if is_open or solution.multipliers is None:
            return level
        proof = repair(loosened(problem, relaxation, share), solution.multipliers)
        # The box gives a finite bound even where the textbook's is infinite.
        is_textbook = plan.formulation is not None and plan.formulation.textbook
        if is_textbook and not level.has_solution and proof.bound < math.inf:
            return level
        return level._replace(proof=proof)

    level = in_background(relax, stop)
    run.prove(level.bound)
    if level.bound < math.inf:
        with suppress(Cancelled):  # the bound already proven stands
            level = _with_points(problem, run, level, stop, points)
        if is_open:
            level = _absorbed(problem, run, level, solve, stop)
        else:
            level = _refined(problem, run, level, stop)
        run.prove(level.bound)
    return level


def _with_points(problem: CompiledProblem, run: Run, level: Level, stop: Stop, points: int) -> Level:
    """Polish and offer what the moments suggest."""
    moments, formulation = level.solution.moments, level.relaxation.plan.formulation
    if moments is None:
        return level
    check(stop)
    most = min(points, max(2, _COORDINATES // problem.n_variables))
    found = in_background(
        lambda cancelled: extract(problem, level.relaxation, moments, most, run.seed, cancelled), stop
    )
    level = level._replace(atoms=None if found.loose else np.nan_to_num(found.atoms), loose=found.loose)

    def offer(u: np.ndarray, stage: str) -> None:
        u = np.nan_to_num(u)
        x = (
            np.clip(formulation.point(u), problem.lower, problem.upper)
            if formulation
            else problem.from_unit(u)
        )
        # Under rows, a descent from a loose relaxation's guess can take ten times as long as the SDP.
        is_guess = problem.n_constraints and not level.flat and run.value < math.inf
        work = max(level.relaxation.plan.cost.seconds, _LEAST_POLISH) if is_guess else math.inf
        offer_polished(problem, run, x, stage, stop, work)

    for u in found.atoms:
        offer(u, "moments")
        if stop():
            return level
    for u in found.guesses[: min(points, _MOST_GUESSES)]:
        if stop() or run.closed or (level.flat and _is_tight(run, level)):
            break
        offer(u, "rounding")
    return level


def _absorbed(
    problem: CompiledProblem,
    run: Run,
    level: Level,
    solve: Callable[[Stop, MomentRelaxation], Solution],
    stop: Stop,
) -> Level:
    """With the proof for a problem without a box, if there is one."""
    relaxation, solution, value = level.relaxation, level.solution, run.value
    # Rows whose data are rounded may disagree exactly, and yet have points.
    is_exact = not (relaxation.plan.formulation or problem).slack.any()
    may_be_empty = run.best is None and not level.has_solution and is_exact
    proofs: list[Proof] = []  # filled as they come, so that a stop loses only the step in hand

    def prove(cancelled: Stop) -> None:
        solver = partial(solve, cancelled)
        if may_be_empty and (empty := unboxed.infeasibility(problem, relaxation, solver, cancelled)):
            proofs.append(empty)
        elif level.has_solution:
            proofs.extend(unboxed.proofs(problem, relaxation, solution, value, solver, cancelled))

    with suppress(Cancelled):
        check(stop)
        in_background(prove, stop)
    return level._replace(proof=max(proofs, key=lambda proof: proof.bound, default=None))


def offer_polished(
    problem: CompiledProblem, run: Run, x: np.ndarray, stage: str, stop: Stop, work: float = math.inf
) -> None:
    x = np.where(problem.integer, np.round(x), x)
    run.offer(polish(problem, x, stop, work), stage)


def _is_tight(run: Run, level: Level) -> bool:
    """Whether the solver's own error could explain the gap between its claim and the best point."""
    return run.value - level.solution.value <= _SOLVER_NOISE * level.relaxation.scale


def _refined(problem: CompiledProblem, run: Run, level: Level, stop: Stop) -> Level:
    """With no more slack than the best point needs, and with the digits that the solver could not give."""
    if not isinstance(level.proof, Repair) or stop():
        return level
    relaxation, proof, value = loosened(problem, level.relaxation, run.slack_share), level.proof, run.value
    if (relaxation.plan.formulation or problem).slack.any():
        proof = max(proof, repair(relaxation, proof.multipliers), key=lambda found: found.bound)
    if not (_is_tight(run, level) and is_affordable(relaxation)):
        return level._replace(proof=proof)
    enough = value - (value - run.cutoff) / 10
    proofs = [proof]  # filled as they come, so that a stop loses only the step in hand
    with suppress(Cancelled):
        in_background(
            lambda cancelled: proofs.extend(refine(relaxation, proof, value, enough, cancelled)), stop
        )
    return level._replace(proof=proofs[-1])
