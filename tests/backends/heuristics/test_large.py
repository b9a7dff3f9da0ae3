"""Searches that pause: HiGHS on a linear model with integers, and descents on a large continuous one."""

import itertools
import signal
import threading

import highspy
import numpy as np
import pytest
import sympy as sp
from scipy import sparse

import polymodel as pm
from polymodel._graph import projection
from polymodel._solve import registry
from polymodel.backend import Backend
from polymodel_backends._background import Pausable
from polymodel_backends._casadi import LOCK
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics import multistart
from polymodel_backends.heuristics.milp import MilpSearch
from polymodel_backends.heuristics.pump import FeasibilityPump
from polymodel_backends.portfolio.engines import SEARCHES
from polymodel_backends.portfolio.plan import plan_for
from polymodel_backends.portfolio.team import Team


@pytest.fixture
def solve_by(monkeypatch):
    def solve(problem, backend):
        monkeypatch.setitem(registry._registered, "alone", Backend("alone", backend, "", True, True))
        return problem.solve("alone")

    return solve


def counter(clock, seen):
    def job(stop):
        while len(seen) < 10 and not stop():
            seen.append(threading.current_thread())
            clock.spend(1.0)
        return len(seen)

    return Pausable(job, clock)


def test_a_job_works_only_for_its_turns():
    clock, seen, results = WorkClock(0.0), [], []
    job = counter(clock, seen)
    for _ in range(3):
        with clock.turn(4.0):
            results.append((job.resume(), len(seen)))
    assert results == [(None, 4), (None, 8), (10, 10)]


def test_a_paused_job_ends_with_the_solve():
    over = threading.Event()
    clock, seen = WorkClock(2.0, stop=over.is_set), []
    assert counter(clock, seen).resume() is None
    over.set()
    seen[0].join(60)
    assert not seen[0].is_alive() and len(seen) == 2


def test_a_job_beside_its_caller_works_between_the_turns():
    go, done = threading.Event(), threading.Event()

    def job(stop):
        go.wait(60)
        asked = [stop() for _ in range(3)]
        done.set()
        return asked

    clock = WorkClock(0.0)
    beside = Pausable(job, clock, beside=True)
    assert beside.resume() is None
    go.set()
    assert done.wait(60)
    with clock.turn(1.0):
        assert beside.resume() == [False] * 3


def test_an_error_in_a_job_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Pausable(lambda stop: 1 / 0, WorkClock()).resume()


def knapsacks(seed):
    """The problem, and its maximum by enumeration."""
    random, v = np.random.default_rng(seed), pm.Variable(12, "v", integer=True)
    prices, weights = random.integers(10, 99, 12), random.integers(10, 99, (3, 12))
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    allowed = (choices @ weights.T <= 300).all(axis=1) & (choices.sum(axis=1) == 5)
    problem = pm.Problem(pm.maximize(prices @ v + 7), pm.box(0, 1), [weights @ v <= 300, sp.Eq(pm.sum(v), 5)])
    return problem, (choices @ prices)[allowed].max() + 7


def highs_alone(problem, run):
    engine = MilpSearch(problem, run)
    while not (engine.finished or run.should_stop()):
        engine.step(1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_highs_gives_the_best_point_and_no_bound(solve_by, seed):
    problem, best = knapsacks(seed)
    result = solve_by(problem, highs_alone)
    assert (result.value, result.status) == (best, "feasible")
    assert result.bound == solve_by(problem, lambda problem, run: None).bound


def test_only_a_linear_model_goes_to_highs():
    def searches(problem):
        return {row.name for row in plan_for(problem.compile()).searches} & {"HiGHS", "outer approximation"}

    v = pm.Variable(4, "v", integer=True)
    curved = pm.Problem(pm.maximize(pm.sum(v)), pm.box(0, 9), [pm.sum(v**2) <= 50])
    assert (searches(knapsacks(0)[0]), searches(curved)) == ({"HiGHS"}, {"outer approximation"})


def test_ctrl_c_is_heard_while_highs_is_deaf(solve_by, monkeypatch):
    returned, left_behind = threading.Event(), []

    def sub_mip(highs):
        left_behind.append(threading.current_thread())
        signal.raise_signal(signal.SIGINT)
        returned.wait(60)
        left_behind.clear()

    monkeypatch.setattr(highspy.Highs, "run", sub_mip)
    result = solve_by(knapsacks(0)[0], highs_alone)
    (thread,) = left_behind
    returned.set()
    thread.join()
    assert result.stop_reason == "interrupted"


def catenary(links):
    """A chain of unit links, and its least energy: the links' slopes rise by equal steps."""
    slopes = (np.arange(links) - (links - 1) / 2) * 2 / links
    across = 1 / np.hypot(1, slopes)
    x, y = pm.Variable(links + 1, "x"), pm.Variable(links + 1, "y")
    rows = [(x[1:] - x[:-1]) ** 2 + (y[1:] - y[:-1]) ** 2 <= 1, x[:1] == 0, y[:1] == 0, y[-1:] == 0]
    problem = pm.Problem(pm.minimize(pm.sum(y)), pm.box(-links, links), [*rows, x[-1:] == across.sum()])
    return problem, np.cumsum(slopes * across).sum()


def test_a_descent_that_pauses_frees_casadi_and_ends_at_the_same_point(solve_by):
    def descend(problem, run):
        engine = multistart.local_starts(problem, run)
        engine._lead *= not turns  # only the first solve runs ahead
        turns.append(0)
        while engine._starts == 0:
            engine.step(1e-3)
            turns[-1] += 1
            assert not LOCK.locked()

    (problem, least), turns = catenary(120), []
    at_once = solve_by(problem, descend)
    paused = solve_by(problem, descend)
    assert turns[0] == 1 and turns[1] > 5
    assert paused.value == at_once.value == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("border", [False, True])
def test_a_step_onto_a_long_chain_of_rows_reaches_them(border):
    """Iterations carry a change only a few hundred links along. The border is a variable in every row."""
    links, random = 15_000, np.random.default_rng(0)
    matrix = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(links, links + 1))
    matrix = sparse.hstack([matrix, np.full((links, int(border)), 1e-3)], format="csr")
    matrix = matrix[random.permutation(links)][:, random.permutation(matrix.shape[1])]
    shortest = matrix.T @ random.normal(size=links) + matrix.T @ np.full(links, 50.0)
    assert projection.least_squares(matrix, matrix @ shortest) == pytest.approx(shortest, abs=1e-6)


def test_a_matrix_that_would_fill_in_is_not_factorised():
    tangle = sparse.random_array((5000, 5000), density=1e-3, rng=0)
    assert projection._banded_places((tangle + tangle.T + sparse.eye_array(5000)).tocsc()) is None


def endless(threads):
    """Stands in for a search that ends only when it is told to."""

    def job(stop, clock):
        threads.append(threading.current_thread())
        while not stop():
            clock.spend(1e-3)
        return []

    return job


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("search", ["HiGHS", "pump", "descent"])
def test_a_closed_search_leaves_no_thread_in_a_solve_that_goes_on(monkeypatch, search, workers):
    threads, alive = [], []
    job = endless(threads)
    monkeypatch.setattr(MilpSearch, "_solve", lambda self, stop: job(stop, self._clock))
    monkeypatch.setattr(FeasibilityPump, "_rounds", lambda self, stop: job(stop, self._clock))
    monkeypatch.setattr(multistart, "descend", lambda *given, plain: job(given[-1].stop, given[-1]))
    engines = {"HiGHS": MilpSearch, "pump": FeasibilityPump, "descent": multistart.LongStarts}

    def backend(problem, run):
        team = Team(problem, run, [SEARCHES[0]])
        engine = team.members[0].engine = engines[search](problem, run)
        engine._lead = 0.0
        while not threads:
            team.step(1e-3)
        team.close()
        threads[0].join(5)
        alive.append(threads[0].is_alive())

    monkeypatch.setitem(registry._registered, "alone", Backend("alone", backend, "", True, True))
    problem = catenary(120)[0] if search == "descent" else knapsacks(0)[0]
    problem.solve("alone", time_limit=600, workers=workers)
    assert alive == [False]


def test_a_solve_that_begins_again_on_a_smaller_box_closes_its_searches(monkeypatch):
    closed, (x, y) = [], sp.symbols("x y")
    monkeypatch.setattr(Team, "close", lambda team: closed.append(team))
    problem = pm.Problem(pm.minimize(x**4 + y**4 + sp.sin(3 * x) + x * sp.cos(5 * y)))
    assert problem.solve(workers=1).status == "optimal" and closed
