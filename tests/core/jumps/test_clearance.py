"""The user's library, which rounds, finds the value that we report."""

import random

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp
from jump_cases import briefly, one_if, solved, x, y, z

import polymodel as pm
import polymodel.cvxpy
import polymodel.pyomo
from polymodel import maximize, minimize
from polymodel.backend import Backend

NUMBERS = [lambda r: r.randint(1, 30) / 10, lambda r: r.randint(1, 9), lambda r: r.uniform(0.2, 3)]


def random_objective(seed, a, b, floor, ceil, indicator):
    r = random.Random(seed)

    def c():
        return r.choice([-1, 1]) * NUMBERS[seed % 3](r)

    total = (a - c()) ** 2 + (b - c()) ** 2
    for _ in range(3):
        form = r.choice([c() * a, b / c(), c() * a + c() * b, c() * a + c() * b + c(), c() * a * b])
        total = total + 3 * c() * r.choice([floor(form), ceil(form), indicator(form >= c())])
    return total


@pytest.mark.parametrize("seed", range(8, 32))
def test_each_library_agrees_at_the_point(seed):
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(bounds=(-2.03, 2.07)), pyo.Var(bounds=(-2.03, 2.07))
    functions = pyo.floor, pyo.ceil, lambda holds: pyo.Expr_if(holds, 1, 0)
    model.cost = pyo.Objective(expr=random_objective(seed, model.a, model.b, *functions))
    result = pyo.SolverFactory("polymodel", options={"workers": 1}).solve(model).result
    assert result.status == "optimal" and result.value == pytest.approx(pyo.value(model.cost), abs=1e-11)
    w = pm.Variable(2, "w")
    expression = random_objective(seed, x, y, sp.floor, sp.ceiling, one_if)
    in_numpy = np.floor, np.ceil, lambda holds: np.where(holds, 1, 0)
    for objective in expression, random_objective(seed, w[:1], w[1:], *in_numpy).sum():
        result = solved(minimize(objective), reach=(-2.03, 2.07))
        own = random_objective(seed, *result.point.values(), *in_numpy)
        assert result.status == "optimal" and result.value == pytest.approx(own, abs=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_a_side_that_the_closure_leaves_out_is_cleared_too(seed):
    a, b, c = np.random.default_rng(seed).uniform(0.5, 1, 3).tolist()
    form = a * x + b * y
    result = solved(minimize((x - 2) ** 2 + (y - 2) ** 2 - one_if(form > c)), [form <= c])
    assert result.status == "optimal" and 1e-15 < c - a * result[x] - b * result[y] < 1e-6


@pytest.mark.parametrize(
    ("objective", "best"), [(9 * one_if(x >= 0.3) - x, 0.3), (x - 7 * sp.ceiling(x / 10) - x**2 / 200, 30)]
)
def test_a_point_that_needs_no_rounding_stays_on_its_jump(objective, best):
    assert solved(maximize(objective), reach=(0.1, 35), start={x: best})[x] == best


def test_clearing_costs_no_proof():
    result = solved(minimize(1e9 * (x - 0.3) - 1e10 * sp.floor(x / 0.3)), reach=(0, 0.5))
    assert result.status == "optimal" and result.value == pytest.approx(-1e10)
    result = solved(minimize(1e9 * x - 3e8 + 1e10 * one_if(x / 0.3 < 1)), reach=(0, 0.5))
    assert result.status == "optimal" and abs(result.value) < 1e-6


def test_an_equation_counts_only_where_the_user_can_see_it_hold():
    objective = maximize(100 * one_if(sp.Eq(0.3 * x, 0.7 * y + 0.1)) - x)
    result = solved(objective, reach=(0, 1), start={x: 1 / 3, y: 0}, callback=briefly())
    a, b = (sp.Rational(repr(result[symbol])) for symbol in (x, y))
    assert result.value == pytest.approx(100 * (3 * a == 7 * b + 1) - float(a)) and result.bound > 99
    for rate, needed in (0.3, 0.09), (1, 0.3):  # the printed digits show it, or doubles do
        bonus = one_if(sp.Eq(rate * x, needed)) + one_if(sp.Eq(y + z, 1) & sp.Eq(2 * y, z))
        assert solved(maximize(bonus + sp.floor(x / 3)), reach=(0, 1), callback=briefly()).value == 2


def test_a_bound_that_no_search_can_raise_ends_the_solve():
    result = solved(maximize(sp.floor(10 * x)), reach=(0, 3 * 0.7))
    assert (result.status, result.stop_reason, result.value) == ("feasible", "work_limit", 20)
    assert result.details["nodes"] < 2000 and "round a bound" in repr(result)


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        (x, [sp.Or(sp.Eq(0.3 * x, 0.1), x >= 2)], 1 / 3),
        (x + y, [sp.Eq(3 * x, 1), sp.Or(0.3 * x >= 0.1, y <= 2)], 1 / 3),
        (sp.Piecewise((3 * x, 0.3 * x >= 0.1), (2 - 3 * x, True)), [sp.Eq(3 * x, 1)], 1),
    ],
    ids=["an equation that is a constraint", "a branch that is not needed", "branches that meet"],
)
def test_a_tie_on_which_nothing_hangs_is_accepted(objective, constraints, value):
    result = solved(minimize(objective), constraints, (0, 3), callback=briefly())
    assert result.status == "optimal" and result.value == pytest.approx(value)


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (y, [sp.Or(0.3 * x >= 0.1, y >= 2)]),
        (2 - 2 * sp.floor(0.9 * one_if(0.3 * x >= 0.1) + (y + 1) / 8), []),
    ],
    ids=["a constraint", "another jump"],
)
def test_a_tie_on_which_something_hangs_is_not(objective, constraints):
    start = {x: 1 / 3, y: 0}
    result = solved(
        minimize(objective), [sp.Eq(3 * x, 1), *constraints], (0, 3), start=start, callback=briefly()
    )
    assert result.value is None or result.value > 1


@pytest.mark.parametrize(
    ("bonus", "gap", "bound", "stops"),
    [(1e-7, 1e-6, -3e-5, False), (0.1, 1e-2, -0.9, False), (0.1, 1e-2, -0.10001, True)],
    ids=["within the gap of the best", "far above the bound", "at the bound"],
)
def test_a_stranded_point_ends_a_solve_only_if_it_holds_the_bound(bonus, gap, bound, stops):
    def linger(_, run):
        run.offer([1 / 3, 1, 0, 0])
        for _ in range(600):
            run.prove(bound)

    pm.register_backend(Backend("linger", linger, constraints=True, integers=True), replace=True)
    objective = minimize(sp.expand((y - 1) ** 2 * (x * y + 2) ** 2) - bonus * one_if(sp.Eq(3 * x, 1)))
    result = solved(objective, backend="linger", gap=gap)
    assert "at_jump" in result.details and (result.stop_reason == "work_limit") == stops


def test_a_point_goes_plainly_past_a_jump_where_that_is_free():
    w = cp.Variable(3, bounds=[0, 17])
    for objective, rows, best in (
        (cp.ceil(w[0]), [], 17),
        (cp.sum(cp.ceil(w)), [cp.sum(w) <= 5], 7),
        (cp.ceil(1e5 * w[0]) + cp.ceil(w[1]), [w[0] <= 1], 100_017),
        (cp.length(w), [cp.sum(w) == 1], 3),
        (-w[1], [cp.ceil(w[0]) >= 5, cp.floor(w[2]) <= 3, w[1] >= 1], -1),
    ):
        problem = cp.Problem(cp.Maximize(objective), rows)
        assert problem.solve(method="polymodel", workers=1) == best == objective.value
        assert all(row.value() for row in rows)


@pytest.mark.parametrize(
    ("a", "b", "c", "start"), [(2.8, 1.3, 0.70026, (0.25, 2e-4)), (0.7, 0.1, 0.11901, (0.17, 1e-4))]
)
def test_a_free_move_loses_no_point(a, b, c, start):
    objective = maximize(one_if(sp.Eq(a * x + b * y, c)) + one_if(y > 0))
    result = solved(objective, reach=(0, 10), start={x: start[0], y: start[1]}, callback=lambda _: True)
    assert (result.value, result.details["stage"]) == (2, "start")
