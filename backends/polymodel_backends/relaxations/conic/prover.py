"""The engine: a few solves at most, each of which offers a point and proves a bound."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from polymodel._numerics.fill import envelope
from polymodel._numerics.ragged import Floats
from polymodel._numerics.stopwatch import now
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Cancelled, Stop, T, in_background
from polymodel_backends._engine import MEMORY_MB, Engine
from polymodel_backends.relaxations.conic.bound import Lagrangian, curvature
from polymodel_backends.relaxations.conic.facts import Facts
from polymodel_backends.relaxations.conic.inexact import Inexact, Unsuitable
from polymodel_backends.relaxations.conic.iterative import QuadraticProgram
from polymodel_backends.relaxations.conic.lifting import Lifting
from polymodel_backends.relaxations.conic.program import Program
from polymodel_backends.relaxations.conic.solvers import (
    Answer,
    Attempt,
    by_interior_point,
    by_simplex,
    has_margins,
)

_SIMPLEX_MARGIN = 1e-8
_MARGINS = (1e-8, 1e-6)
_DEPTH = 1e-8  # well above the solver's tolerance
_TIME_SHARE = 0.7  # of what is left, for all its solves, so that the searches keep some
# For `envelope`, which overstates a factor's size several times.
_ENTRIES_PER_MB, _OPERATIONS_PER_SECOND = 2e5, 2e9
_MOST_SECONDS = 100.0  # that a solve is expected to take, without a time limit
# From so many operations, conjugate gradients go first, if their own factor is so many times cheaper.
_DEAR, _SAVING = 2e10, 30.0
_MANY_NORMS = 100
_MANY_FUNCTIONS = 1000  # on these Clarabel may crawl for long, at a point that is good enough


def applies(problem: CompiledProblem) -> bool:
    """Whether its integers only give a perspective its value at the origin."""
    return not (count := problem.integer.sum()) or len(Facts(problem).switches) == count


class ConvexProver(Engine):
    """Its first turn does all of its work, which on a model that is not convex is only a look."""

    def __init__(self, problem: CompiledProblem, run: Run, memory_mb: float = MEMORY_MB) -> None:
        self._problem, self._run, self._memory_mb = problem, run, memory_mb

    def step(self, seconds: float) -> None:
        run, self.finished = self._run, True
        with suppress(Unsuitable, Cancelled):
            program = self._aside(lambda stop: Lifting(self._problem, stop).program())
            least = self._aside(lambda _: curvature(program.quadratic))
            for answer in self._answers(program):
                if answer is not None:
                    self._use(program, least, answer)
                if run.should_stop():
                    return

    def _aside(self, job: Callable[[Stop], T]) -> T:
        """Overflow needs no warning, since whatever is not finite proves nothing."""

        def quietly(stop: Stop) -> T:
            with np.errstate(all="ignore"):
                return job(stop)

        return in_background(quietly, self._run.should_stop)

    def _answers(self, program: Program) -> Iterator[Answer | None]:
        seconds = _TIME_SHARE * self._run.remaining()
        deadline, rows, quadratic = now() + seconds, program.rows.mid, program.quadratic.mid
        if 0 < program.linear == rows.shape[0] and not quadratic.count_nonzero():
            yield by_simplex(program, _SIMPLEX_MARGIN, seconds)
        varying = np.arange(rows.shape[1]) != program.one
        pattern = abs(rows[:, varying])
        square = abs(quadratic[varying][:, varying])
        entries, operations = envelope(sparse.block_array([[square, pattern.T], [pattern, None]]))
        affordable = _OPERATIONS_PER_SECOND * (seconds if seconds < math.inf else _MOST_SECONDS)
        room = _ENTRIES_PER_MB * self._memory_mb
        fits = entries <= room and operations <= affordable
        if program.linear == rows.shape[0] and quadratic.nnz and (operations > _DEAR or not fits):
            plain = self._aside(lambda _: QuadraticProgram(program))
            size, work = self._aside(lambda _: plain.factor_size())
            if size <= room and _SAVING * work <= min(operations, _SAVING * affordable):
                # Clarabel keeps half of the time, if it is to follow.
                until = deadline - seconds / 2 if fits and seconds < math.inf else deadline
                found = self._aside(lambda stop: plain.solve(lambda: stop() or now() > until))
                if found is not None and not found.converged:  # its multipliers may have run off along a ray
                    yield found._replace(infeasible=True)
                yield found
        if not fits:
            return

        def solve(attempt: Attempt) -> Answer | None:
            def job(stop: Stop) -> Answer | None:
                return by_interior_point(program, attempt, lambda: stop() or now() > deadline)

            return self._aside(job) if now() < deadline else None

        # Without a margin, a perspective's multipliers lie on the edge of its dual cone, as do some norms'.
        on_edge = len(program.scaled) or len(program.norm_sizes) > _MANY_NORMS
        margins = _MARGINS if on_edge else (0.0, *_MARGINS)
        attempt = Attempt(margins[0])
        first = solve(attempt._replace(patient=len(program.kinds) <= _MANY_FUNCTIONS))
        if first is not None and first.stalled:
            yield first
            first = solve(attempt)
        if first is None or not first.converged:
            # The judge would work long on a point that misses such rows, so the better answer goes first.
            second = solve(careful := attempt._replace(regularised=False, inside=first and first.z))
            attempt = careful if second is not None and second.converged else attempt
            yield from (second, first) if attempt is careful else (first, second)
        else:
            yield first
            if self._was_refused(first.z[: program.one]):
                yield solve(Attempt(depth=_DEPTH))
        for margin in margins[1:] if has_margins(program) else ():
            yield solve(attempt._replace(margin=margin))

    def _was_refused(self, x: Floats) -> bool:
        return self._run.best is None or self._problem.value(self._point(x)) < self._run.cutoff

    def _point(self, x: Floats) -> Floats:
        return np.where(self._problem.integer, 0.0, np.clip(x, self._problem.lower, self._problem.upper))

    def _use(self, program: Program, least: np.ndarray, answer: Answer) -> None:
        run, z = self._run, answer.z
        if answer.infeasible:  # a positive bound on the objective zero
            nothing = [
                Inexact.exact(sparse.csr_array(m.mid.shape)) for m in (program.cost, program.quadratic)
            ]
            program, least, z = program._replace(cost=nothing[0], quadratic=nothing[1]), 0 * least, 0 * z
        else:
            run.offer(self._point(z[: program.one]), "convex")
        if not run.closed:
            share, enough = run.slack_share, math.ulp(0.0) if answer.infeasible else run.cutoff
            bound = self._aside(
                lambda stop: Lagrangian(program, least, z, share).bound(answer.y, enough, stop)
            )
            run.prove((math.inf if bound > 0 else -math.inf) if answer.infeasible else bound)
