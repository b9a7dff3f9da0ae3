import os
import pickle
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

import polymodel as pm
from polymodel_backends.heuristics import polish

x, y = sp.symbols("x y")
CAMEL = 4 * x**2 - sp.Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
CAMEL_MINIMUM = -1.0316284534898774


def rugged(size):
    rng, v = np.random.default_rng(0), pm.Variable(size, "v")
    exponents = np.zeros((8 * size, size), dtype=int)
    for row in exponents:
        row[rng.choice(size, 3, replace=False)] = rng.integers(1, 5, 3)
    return pm.Problem(
        pm.minimize(pm.polynomial(v, exponents, rng.normal(size=8 * size), "chebyshev")), pm.box(-1, 1)
    )


@pytest.mark.parametrize("factor", [1, 1e-12, 1e12])
@pytest.mark.parametrize(("shift", "stretch"), [(0, 1), (1000, 1), (0, sp.Rational(1, 10**6)), (-5, 10**6)])
def test_the_answer_survives_moving_and_scaling(factor, shift, stretch):
    b, a = sp.symbols("b a")
    moved = CAMEL.subs({x: (b - shift) / stretch, y: (a - shift) / stretch})
    result = pm.Problem(pm.minimize(factor * moved), pm.box(shift - 3 * stretch, shift + 3 * stretch)).solve()
    assert result.status == "optimal" and result.value == pytest.approx(
        factor * CAMEL_MINIMUM, rel=1e-9, abs=0
    )
    assert pickle.loads(pickle.dumps(result)).details["stage"]


def test_constrained_classics():
    rows = [y <= 2 * x**4 - 8 * x**3 + 8 * x**2 + 2, y <= 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36]
    result = pm.Problem(pm.minimize(-x - y), pm.Hypercube({x: (0, 3), y: (0, 4)}), rows).solve()
    assert result.status == "optimal" and result.value == pytest.approx(-5.5080132716, abs=1e-8)
    result = pm.Problem(
        pm.minimize(x**3 - x**2 + 2 * x * y - y**2 + y**3), pm.box(0, 2), [x + y >= 1]
    ).solve()
    assert result.status == "optimal" and sorted(result.point.values()) == pytest.approx([0, 1], abs=1e-6)


def test_a_gap_beyond_doubles_is_reported_not_claimed():
    result = pm.Problem(pm.minimize(CAMEL), pm.box(-3, 3)).solve(gap=0)
    assert (result.status, result.stop_reason) == ("feasible", "numerical") and 0 < result.gap < 1e-9


def test_threads_and_executors_do_not_change_the_result():
    problem = rugged(7)
    with ThreadPoolExecutor(2) as executor:
        results = [
            problem.solve(**options) for options in ({"workers": 1}, {"workers": 3}, {"executor": executor})
        ]
    assert results[0].status == "optimal"
    assert all((result.point, result.bound) == (results[0].point, results[0].bound) for result in results)


def test_a_failing_executor_loses_nothing():
    class Failing:
        def submit(self, call):
            future = Future()
            future.set_exception(ConnectionError())
            return future

    problem = rugged(7)
    result, reference = problem.solve(executor=Failing()), problem.solve()
    assert result.details["lost_tasks"] > 0 and (result.point, result.bound) == (
        reference.point,
        reference.bound,
    )


@pytest.mark.filterwarnings("ignore")
def test_a_dask_client_serves_as_the_executor():
    from distributed import Client

    problem, options = rugged(7), {"workers": 2}
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **local) as client:
        result = problem.solve(executor=client, **options)
        assert client.cluster.scheduler.transition_log
    assert result.point == problem.solve(**options).point and not result.details.get("lost_tasks")


@pytest.mark.filterwarnings("ignore")
def test_dask_with_a_worker_killed_part_way():
    from distributed import Client, LocalCluster

    class Killing:
        """Kills a worker once the first task has come back."""

        def __init__(self, client):
            self.executor, self.futures = client.get_executor(), []
            self.victim = next(iter(client.run(os.getpid).values()))

        def submit(self, call):
            if self.victim and any(future.done() for future in self.futures):
                os.kill(self.victim, 9)
                self.victim, self.killed_at = None, len(self.futures)
            self.futures.append(self.executor.submit(call))
            return self.futures[-1]

        def returned_since(self):
            return not self.victim and any(
                f.done() and not f.exception() for f in self.futures[self.killed_at :]
            )

    problem = rugged(30)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, silence_logs=100) as cluster, Client(cluster) as client:
        executor = Killing(client)
        result = problem.solve(
            executor=executor, time_limit=300, callback=lambda _: executor.returned_since()
        )
    assert result.stop_reason == "callback" and result.status == "feasible"
    assert result.bound < result.value == pytest.approx(problem.evaluate(result.point))
    assert result.value == pytest.approx(min(step.value for step in result.history if step.value is not None))


@pytest.mark.parametrize("size", [2, 60])
def test_polish_reaches_full_precision_in_a_curved_valley(size):
    v = pm.Variable(size, "v")
    valley = 100 * pm.sum_squares(v[1:] - v[:-1] ** 2) + pm.sum_squares(1 - v[:-1])
    form = pm.Problem(pm.minimize(valley), pm.box(-2, 2)).compile()
    np.testing.assert_allclose(polish(form, np.zeros(size)), 1, atol=1e-12)


def test_polish_ends_at_a_first_order_point_on_the_faces():
    form = rugged(50).compile()
    start = np.random.default_rng(0).uniform(-1, 1, 50)
    point = polish(form, start)
    value, gradient = form.value_and_gradient(point)
    assert value < form.value(start) and np.abs(np.clip(point - gradient, -1, 1) - point).max() < 1e-6


def test_a_long_chain_is_proven_by_the_sparse_hierarchy():
    rng, v = np.random.default_rng(0), pm.Variable(200, "v")
    chain = pm.sum(v**4 - v**2 + 0.3 * rng.normal(size=200) * v) + pm.sum(
        rng.normal(size=199) * v[1:] * v[:-1]
    )
    result = pm.Problem(pm.minimize(chain), pm.box(-2, 2)).solve()
    assert (result.status, result.details["bound_from"]) == ("optimal", "lasserre")


@pytest.mark.parametrize(
    ("size", "total", "factor", "reach"), [(400, 30, 1, 2), (1000, 30, 1, 20), (300, 8, 1e4, 2)]
)
def test_wells_under_a_stiff_coupling_term_are_balanced(size, total, factor, reach):
    v = pm.Variable(size, "v")
    objective = pm.sum((v**2 - 1) ** 2) + factor * (pm.sum(np.resize([1, 2], size) * v) - total) ** 4
    result = pm.Problem(pm.minimize(objective), pm.box(-reach, reach)).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-6))


def test_an_open_polynomial_without_a_sublevel_box_is_proven_by_a_sum_of_squares():
    z = sp.Symbol("z")
    result = pm.Problem(pm.minimize(sp.expand((x * y - z) ** 2 + (x**2 - y * z + x) ** 2 + 3))).solve()
    assert (result.status, result.details["bound_from"]) == ("optimal", "lasserre")
    assert result.bound <= 3 == pytest.approx(result.value)


def test_among_many_equations_the_sdp_goes_first_and_gives_the_point():
    """Unit vectors along a chain, each at a given angle to the next."""
    u, v = pm.Variable(260, "u"), pm.Variable(260, "v")
    turns = 0.6 * (u[1:] * u[:-1] + v[1:] * v[:-1]) + 0.8 * (u[1:] * v[:-1] - v[1:] * u[:-1])
    rows = [u**2 + v**2 == 1, u[:1] * v[:1] == 0, u[:1] * v[1:2] == -0.8 * u[:1]]
    result = pm.Problem(pm.minimize(-pm.sum(turns) - pm.sum(u[:1])), pm.box(-1, 1), rows).solve(gap=0.01)
    assert result.status == "optimal" and result.bound <= -260
    assert list(result.details["statistics"]["engines"]) == ["convex", "lasserre"]


def test_on_a_large_box_the_tree_waits_for_the_first_anneal():
    v, shift = pm.Variable(10_000, "v"), np.random.default_rng(0).choice([0, 0.5**0.5, -(0.5**0.5)], 10_000)
    objective = pm.sum_squares(v - shift) / 5000 - pm.prod(pm.chebyshev(8, v))
    result = pm.Problem(pm.minimize(objective), pm.box(-1, 1)).solve(workers=1)
    assert result.status == "optimal" and result.details.get("nodes", 0) < 16
