"""Refusals, bad options, stopping, and the prover that `auto` uses."""

import math
import signal
import subprocess
import sys
import threading

import pytest
import sympy as sp

import polymodel as pm
from polymodel.backend import Backend, StopReason
from polymodel_backends import auto
from polymodel_backends._background import Cancelled, in_background
from polymodel_backends.lasserre import engine, level, solvers

x, y = sp.symbols("x y")
CAMEL = pm.Problem(pm.minimize(4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4), pm.box(-3, 3))
CAMEL_MINIMUM = -1.0316284534898772
DEFAULT_MEMORY = auto.solve.__kwdefaults__["memory_mb"]


def dense(size, degree):
    u = pm.Variable(size, "u")
    return pm.Problem(pm.minimize(pm.sum(u) ** degree - pm.sum(u**2)), pm.box(-1, 1))


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (dense(30, 8), {}, rf"30 variables .* {math.comb(34, 4):,} rows.*backend=\"auto\""),
        (dense(400, 60), {}, "over 1e29 rows"),
        (dense(10, 8), {"memory_mb": 10**4}, r"time_limit=\d+ to go ahead"),
        (CAMEL, {"order": 10**6}, r"a lower order \(the lowest is 3\)"),
        (CAMEL, {"order": 6, "memory_mb": 1}, r"memory_mb=\d+ to go ahead"),
    ],
)
def test_a_large_relaxation_is_refused_before_it_is_built(monkeypatch, problem, options, message):
    monkeypatch.delattr(level, "assemble")
    with pytest.raises(pm.UnsupportedError, match=message):
        problem.solve("lasserre", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2}, "at least 3"),
        ({"order": 3.5}, "integer"),
        ({"sparse": "yes"}, "sparse must be"),
        ({"solver": 1}, "name of an SDP solver"),
        ({"solver": "nonesuch"}, "cannot be used"),
        ({"solver": "OSQP"}, "cannot be used"),
        ({"solver_options": {"max_iters": 5}}, "name it"),
        ({"solver": "SCS", "solver_options": [5]}, "must be a dict"),
        ({"solver": "SCS", "solver_options": {"nonesuch": 5}}, "nonesuch"),
        ({"solver": "SCS", "solver_options": {"max_iters": "many"}}, "many"),
        ({"solver": "CLARABEL", "solver_options": {"max_iters": 5}}, "max_iters"),
        ({"solver": "SCHUR", "solver_options": {"max_iters": 5}}, "max_iter and tolerance"),
        ({"solver": "SCHUR", "solver_options": {"tolerance": -1}}, "tolerance"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pm.OptionError, match=message):
        CAMEL.solve("lasserre", **options)


def test_a_model_too_large_to_expand_is_refused_with_the_reason():
    state = x
    for _ in range(12):
        state = state**3 - state
    with pytest.raises(pm.UnsupportedError, match=r"degree in one variable exceeds"):
        pm.Problem(pm.minimize(state * y), pm.box(-0.5, 0.5)).solve("lasserre")


def test_solver_options_reach_the_solver_and_nothing_is_printed(capfd):
    result = CAMEL.solve("lasserre", solver="CLARABEL", solver_options={"max_iter": 1})
    assert (result.details["solver_status"], len(result.details["orders"])) == ("MaxIterations", 1)
    CAMEL.solve("lasserre", solver="SCS")
    assert capfd.readouterr() == ("", "")


def test_another_solver_of_cvxpy():
    pytest.importorskip("cvxopt")
    result = CAMEL.solve("lasserre", solver="CVXOPT")
    assert result.status == "optimal" and result.details["certificate"].verify()


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_a_solver_at_its_deadline_hands_in_its_iterate(monkeypatch, solver):
    request = solvers.Request
    monkeypatch.setattr(solvers, "Request", lambda *fields: request(*fields)._replace(deadline=0.0))
    monkeypatch.setattr(level, "is_affordable", lambda _: False)
    result = CAMEL.solve("lasserre", solver=solver)
    assert result.stop_reason == "time_limit"
    assert -math.inf < result.details["bound"] < CAMEL_MINIMUM


def test_a_set_up_that_would_outlast_the_time_limit_is_not_begun(monkeypatch):
    request = solvers.Request
    monkeypatch.setattr(solvers, "Request", lambda cost, *rest: request(cost._replace(iteration=1e3), *rest))
    monkeypatch.delattr(solvers, "_run_clarabel")
    result = CAMEL.solve("lasserre", time_limit=60)
    assert (result.stop_reason, result.details["solver_status"]) == ("time_limit", "not started")
    assert result.bound <= CAMEL_MINIMUM <= result.value


def test_ctrl_c_does_not_wait_for_a_solver_that_cannot_be_stopped(monkeypatch):
    released = threading.Event()

    def stuck(*_):
        signal.raise_signal(signal.SIGINT)
        released.wait(60)

    monkeypatch.setattr(solvers, "_run_clarabel", stuck)
    result = CAMEL.solve("lasserre")
    released.set()
    assert (result.stop_reason, result.details["certificate"]) == ("interrupted", None)
    assert result.bound <= CAMEL_MINIMUM <= result.value


def test_a_panic_in_clarabel_does_not_end_the_solve(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("Eigval error")

    monkeypatch.setattr(solvers, "_run_clarabel", panic)
    result = CAMEL.solve("lasserre", solver="CLARABEL", order=3)
    assert (result.stop_reason, result.details["solver_status"]) == ("numerical", "failed: Eigval error")
    assert result.bound <= CAMEL_MINIMUM <= result.value


def test_an_abandoned_job_is_told_to_stop():
    released, told = threading.Event(), []
    with pytest.raises(Cancelled):
        in_background(lambda stop: told.append(stop) or released.wait(60), lambda: True)
    released.set()
    assert told[0]()


def with_prover(monkeypatch, problem, script, memory_mb=DEFAULT_MEMORY, **settings):
    def solve(compiled, run):
        script(engine.LasserreProver(compiled, run, memory_mb), run)
        return StopReason.WORK_LIMIT

    monkeypatch.setattr(
        "polymodel._solve.solve.find_backend", lambda name: Backend(name, solve, "", bounds=True)
    )
    return problem.solve("prover", **settings)


def test_the_prover_waits_until_its_steps_pay_for_the_sdp(monkeypatch):
    def script(prover, run):
        before = run.bound
        for _ in range(10):
            prover.step(0.001)
        assert (run.bound, prover.finished) == (before, False)
        prover.step(prover.owed)

    result = with_prover(monkeypatch, CAMEL, script)
    assert result.status == "optimal" and result.bound <= CAMEL_MINIMUM


def test_the_prover_waits_until_its_steps_pay_for_planning_a_large_model(monkeypatch):
    u, planned = pm.Variable(2000, "u"), []
    monkeypatch.setattr(engine.Planner, "first", lambda *_: planned.append(True))

    def script(prover, run):
        prover.step(0.1)
        assert not planned
        prover.step(prover.owed)

    with_prover(monkeypatch, pm.Problem(pm.minimize(pm.sum(u**4 - u[0] * u**2)), pm.box(-1, 1)), script)
    assert planned


@pytest.mark.parametrize(
    ("problem", "settings"), [(CAMEL, {"time_limit": 0.02}), (CAMEL, {"memory_mb": 0.01}), (dense(25, 4), {})]
)
def test_the_prover_starts_nothing_too_long_or_too_large(monkeypatch, problem, settings):
    def script(prover, run):
        prover.step(1000.0)
        assert prover.finished or run.should_stop()

    monkeypatch.delattr(level, "solve_level")
    assert with_prover(monkeypatch, problem, script, **settings).status == "feasible"


def test_the_default_memory_admits_a_banded_quartic(monkeypatch):
    u, megabytes = pm.Variable(26, "u"), []
    bands = sum((pm.sum(u[i : i + 7]) ** 2 - u[i]) ** 2 for i in range(20))

    def note(problem, run, plan, *_):
        megabytes.append(plan.cost.megabytes)
        raise Cancelled

    monkeypatch.setattr(level, "solve_level", note)
    with_prover(monkeypatch, pm.Problem(pm.minimize(bands), pm.box(-1, 1)), lambda p, _: p.step(1000.0))
    assert megabytes[0] <= DEFAULT_MEMORY


def test_the_prover_applies_only_where_matrices_can_be_small():
    u = pm.Variable(30, "u")
    assert engine.applies(CAMEL.compile())
    assert not engine.applies(pm.Problem(pm.minimize(pm.prod(pm.chebyshev(8, u))), pm.box(-1, 1)).compile())


def test_the_prover_and_its_sdp_do_not_import_cvxpy():
    code = "import sys; from polymodel_backends.lasserre import engine, sdp; sys.exit('cvxpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
