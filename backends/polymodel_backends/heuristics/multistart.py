"""Local descents from many starts: random points of the box, and the best point shaken."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from polymodel._graph.projection import violation
from polymodel._graph.window import window
from polymodel._numerics.ragged import Floats
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._background import Cancelled, Pausable, Stop, in_background
from polymodel_backends._engine import Engine
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics.constrained import is_dense
from polymodel_backends.heuristics.descent import descend
from polymodel_backends.heuristics.table import Call, PrimalHeuristics, has_long_descents

# Shares of a start's distance from the best point to a random one, as powers of ten.
_SHAKE = (-1.3, -0.2)
# Basin hopping redraws up to this many variables: enough to trade one well for two, and few enough to hit.
_MOST_HOPS = 3
_USUAL_DECADES = 1.3  # an open variable is drawn within so many powers of ten, on average
_MOST_DECADES = 18.0
_FAR_SHARE = 0.1  # the share of draws for which all of those are equally likely
_LEAD = 3.0  # on a large model, the first descent runs ahead of the other engines for these seconds,
_LEAD_PER_EDGE = 3e-5  # and these for each edge of the graph,
_LEAD_SHARE = 0.65  # but for at most this share of the time left
_PLAIN_SHARE = 0.5  # after this share of it, that descent turns to reaching the rows
_VERTEX_SHARE = 0.5  # if that leaves no point, a linear program may take this share of the rest
_FAR = 100.0  # without a start, it begins near zero in each variable whose middle is further away than this
_URGENCY = 3.0  # until the second has ended, turns are so many times as long while there is no point


class LocalStarts(Engine):
    _stage = "local starts"

    def __init__(self, problem: CompiledProblem, run: Run) -> None:
        self._problem, self._run = problem, run
        self._heuristics, self._clock = PrimalHeuristics(problem, run), WorkClock.for_turns(run)
        self._random = np.random.default_rng([run.seed, 0x10CA1])
        self._starts = 0

    def step(self, seconds: float) -> None:
        with self._clock.turn(seconds) as clock:
            while not clock.spent():
                x, relaxations = self._next_start()
                self._heuristics.improve(x, self._stage, clock, relaxations)
                self._starts += 1

    def _next_start(self) -> tuple[np.ndarray, int]:
        """A start, and how many relaxations to solve from it."""
        problem, random, best = self._problem, self._random, self._run.best
        if self._starts == 0:
            # Just off the centre, which is a saddle point of many symmetric problems.
            centre = problem.from_unit(random.uniform(-0.02, 0.02, problem.n_variables))
            relax = self._run.start is None and is_dense(problem, problem.n_variables)
            return (centre if self._run.start is None else self._run.start), int(relax)
        if self._starts <= 2 and not (problem.n_constraints or problem.is_open):
            # The extreme corners: along a chain, no descent brings random neighbours all to one side.
            return (problem.lower, problem.upper)[self._starts - 1].copy(), 0
        x = self._draw()
        if best is None or self._starts % 2:
            return x, int(random.choice([1, 1, 4]))
        if random.random() < 0.5:
            return best + (x - best) * 10 ** random.uniform(*_SHAKE), 1
        count = int(np.ceil(problem.n_variables ** random.uniform(0.0, 0.8)))
        redrawn = random.permutation(problem.n_variables) < count
        return np.where(redrawn, x, best), int(random.random() < 0.3)

    def _draw(self) -> np.ndarray:
        """A random point. Wide bounds are often only a formality, so every third draw stays near zero."""
        problem, random = self._problem, self._random
        lower, upper = problem.lower, problem.upper
        if problem.is_open:
            # Most minima lie near zero, but some are very far out.
            decades = min(random.exponential(_USUAL_DECADES), _MOST_DECADES)
            decades = random.uniform(0.0, _MOST_DECADES) if random.random() < _FAR_SHARE else decades
            lower, upper = window(lower, upper, problem.open_variables, 10**decades)
        if random.random() < 1 / 3:
            origin, reach = np.clip(0.0, lower, upper), 10 ** random.uniform(0.0, 3.0)
            lower, upper = np.maximum(lower, origin - reach), np.minimum(upper, origin + reach)
        share = random.random(problem.n_variables)
        spill = 0.5 * problem.integer  # so that an integer's ends are as likely as its other values
        return np.clip((1 - share) * (lower - spill) + share * (upper + spill), lower, upper)


class LongStarts(LocalStarts):
    """For a large continuous model under rows, where one descent may last for many turns.

    The first is a plain run of IPOPT from the model's own start. The second goes on from where that ended.
    """

    def __init__(self, problem: CompiledProblem, run: Run) -> None:
        super().__init__(problem, run)
        lead, left = _LEAD + _LEAD_PER_EDGE * problem.tape.child.size, run.remaining()
        self._lead = min(lead, _LEAD_SHARE * left)
        self._work = self._descents(lead if run.time_limit is None else _PLAIN_SHARE * left)
        self._latest: Pausable[Floats] | None = None

    def step(self, seconds: float) -> None:
        if not self._heuristics.rows:
            return super().step(seconds)
        lead, self._lead = self._lead, 0.0
        urgent = self._starts < 2 and self._run.best is None
        with self._clock.turn(lead or seconds * (_URGENCY if urgent else 1.0)) as clock:
            while not (clock.spent() or (lead and self._starts)):
                next(self._work)
            if lead and self._run.best is None and not clock.stop():
                self._offer_vertex()

    def close(self) -> None:
        if self._latest:
            self._latest.cancel()

    def _offer_vertex(self) -> None:
        """A point on the linear rows is feasible if there are no others, and often if those are products."""
        from polymodel_backends.heuristics.rounding import Rounding, linear_rows

        problem, run = self._problem, self._run
        if not (problem.graph.polynomial or linear_rows(problem).all()):
            return
        seconds = min(_LEAD, _VERTEX_SHARE * run.remaining())

        def job(cancelled: Stop) -> Floats | None:
            return Rounding(problem, self._clock.part(seconds, cancelled), run.seed).nearest(problem.centre)

        with suppress(Cancelled):
            if (x := in_background(job, run.should_stop)) is not None:
                run.offer(x, "linear rows")

    def _first_start(self) -> Floats:
        problem, run = self._problem, self._run
        if (x := run.start if run.best is None else run.best) is not None:
            return x
        # The middle of a wide range says nothing, and IPOPT takes a hundred short steps back from there.
        origin = np.clip(0.0, problem.lower, problem.upper)
        x = self._next_start()[0]
        nearer = origin + np.sign(x - origin) * self._random.uniform(0.9, 1.1, x.size)
        return np.where(np.abs(x - origin) > _FAR, nearer, x)

    def _descents(self, first_seconds: float) -> Iterator[None]:
        """Yields at each pause, and after each start."""
        problem, heuristics = self._problem, self._heuristics
        x = self._first_start()
        call = Call(heuristics.rows[0], self._stage, first_seconds, None)
        plain = partial(descend, problem, x, problem.lower, problem.upper, plain=True)
        x = yield from self._descent(call, plain)
        while True:
            self._starts += 1
            yield
            x = x if self._starts == 1 else self._next_start()[0]
            for row in heuristics.rows:
                call = heuristics.prepare(row, self._stage, self._clock)
                if self._starts == 1 and violation(problem, x) <= 1:  # only the last digits may be missing
                    call = call._replace(cutoff=None)
                yield from self._descent(call, partial(_search, problem, x, call))

    def _descent(self, call: Call, search: Callable[[WorkClock], Floats]) -> Generator[None, None, Floats]:
        clock, before, seconds = self._clock, self._clock.used(), 0.0
        descent = self._latest = Pausable(lambda stop: search(clock.part(call.longest, stop)), clock)
        while True:
            began = time.perf_counter()
            found = descent.resume()
            seconds += time.perf_counter() - began
            if found is not None:
                self._heuristics.conclude(call, found, clock.used() - before, seconds)
                return found
            yield


def _search(problem: CompiledProblem, x: Floats, call: Call, clock: WorkClock) -> Floats:
    return call.row.search(problem, x, clock, 0, call.cutoff)


def local_starts(problem: CompiledProblem, run: Run) -> LocalStarts:
    return (LongStarts if has_long_descents(problem) else LocalStarts)(problem, run)


class BasinHopping(LocalStarts):
    """Redraws a few variables of the best point.

    Under a stiff term that couples many variables, none can change its well unless the rest give way.
    Annealing moves one at a time, but a Newton descent moves them all.
    """

    _stage = "basin hopping"

    def _next_start(self) -> tuple[np.ndarray, int]:
        if (x := self._run.best) is None:
            return super()._next_start()
        redrawn = self._random.integers(x.size, size=self._random.integers(_MOST_HOPS) + 1)
        x[redrawn] = self._draw()[redrawn]
        return x, 0
