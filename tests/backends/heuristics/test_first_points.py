"""A first point where descents alone find none, and the Hessians that large descents need."""

import numpy as np
import pytest
import sympy as sp
from scipy import sparse

import polymodel as pm
from polymodel._solve import registry
from polymodel.backend import Backend
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics import multistart, rounding
from polymodel_backends.heuristics.hessian import hessian_entries, plan_hessian
from polymodel_backends.heuristics.pump import FeasibilityPump
from polymodel_backends.heuristics.rounding import Rounding, linear_rows

CAPACITY = np.tile([1, 3], 4)


@pytest.fixture
def solve_by(monkeypatch):
    def solve(problem, make, turns=1000):
        def backend(problem, run):
            engine = make(problem, run)
            for _ in range(turns):
                if not engine.finished:
                    engine.step(0.01)

        monkeypatch.setitem(registry._registered, "alone", Backend("alone", backend, "", True, True))
        return problem.solve("alone")

    return solve


def pipes(sizes):
    """The budget is best spent on every second pipe, which only the nonlinear rows know."""
    flow, size = pm.Variable(8, "flow"), pm.Variable(8, "size", integer=True)
    rows = [flow**2 <= CAPACITY**2 * size / sizes, pm.sum(flow) >= 11, pm.sum(size) <= 4 * sizes]
    problem = pm.Problem(pm.minimize(pm.sum(size)), pm.Hypercube({flow: (0, 3), size: (0, sizes)}), rows)
    return problem, flow, size


@pytest.mark.parametrize("sizes", [1, 6])
def test_the_pump_meets_linear_and_nonlinear_rows(solve_by, sizes):
    problem, flow, size = pipes(sizes)
    result = solve_by(problem, FeasibilityPump)
    assert result.details["stage"] == "feasibility pump"
    assert (result[flow] ** 2 <= CAPACITY**2 * result[size] / sizes + 1e-9).all()
    assert result[size].sum() <= 4 * sizes and result[flow].sum() >= 11 - 1e-9


def test_rounding_is_near_its_target_and_heeds_only_linear_rows(monkeypatch):
    # Which points HiGHS meets first depends on its version, so here it goes on to the nearest.
    monkeypatch.delitem(rounding._OPTIONS, "mip_max_improving_sols")
    n, x = pm.Variable(3, "n", integer=True), sp.Symbol("x")
    rows = [pm.sum(n) <= 9, n[0] - n[1] >= x, n[0] * n[1] * x >= 3, sp.exp(x) + n[2] <= 7]
    problem = pm.Problem(pm.minimize(pm.sum(n) + x**2), pm.box(0, 6), rows).compile()
    assert linear_rows(problem).tolist() == [True, True, False, False]
    assert Rounding(problem, WorkClock(), 0).nearest(np.array([4.9, 1.2, 3.6, 0.0]))[:3].tolist() == [5, 1, 3]


def test_a_vertex_serves_when_the_first_descent_finds_nothing(solve_by, monkeypatch):
    monkeypatch.setattr(multistart, "descend", lambda problem, x, *_, **__: x)
    x = pm.Variable(300, "x")
    problem = pm.Problem(pm.minimize(pm.sum(x**3 - x)), pm.box(-1, 2), [x[:-2] + x[1:-1] + x[2:] == 4])
    result = solve_by(problem, multistart.local_starts, turns=1)
    assert result.details["stage"] == "linear rows"


def test_a_parameter_in_every_row_needs_few_hessian_products():
    y, rate = pm.Variable(400, "y"), pm.Variable(2, "rate")
    rows = [y[1:] == rate[0] * y[:-1] * y[1:] + rate[1] * rate[0] * y[:-1] ** 2 + 0.5]
    objective = pm.sum_squares(y[1:] - y[:-1]) + pm.sum(np.exp(rate))
    problem = pm.Problem(pm.minimize(objective), pm.box(-2, 2), rows).compile()
    plan, random = plan_hessian(problem.tape), np.random.default_rng(0)
    assert plan.colour.max() < 8
    (x, direction), weights = random.normal(size=(2, 402)), random.normal(size=1 + problem.n_constraints)
    entries = hessian_entries(problem.tape, plan, x, weights)
    upper = sparse.csc_array((entries, plan.pattern.indices, plan.pattern.indptr))

    def gradient(x):
        return weights[0] * problem.value_and_gradient(x)[1] + weights[1:] @ problem.jacobian(x)

    expected = (gradient(x + 1e-6 * direction) - gradient(x - 1e-6 * direction)) / 2e-6
    assert (upper + sparse.triu(upper, 1).T) @ direction == pytest.approx(expected, rel=1e-6, abs=1e-6)
