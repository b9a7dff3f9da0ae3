"""Equations that only name the steps of a computation are substituted, if their bounds cannot matter."""

import numpy as np
import pytest
import sympy as sp

import polymodel as pm

x, y, z = sp.symbols("x y z")


def solve(problem):
    return problem.solve(workers=1)


def test_a_network_in_named_steps_is_solved_in_its_inputs():
    random = np.random.default_rng(1)
    inner, outer = random.normal(size=(12, 3)), random.normal(size=12)
    sums, units = sp.symbols("s:12"), sp.symbols("h:12")
    rows = [sp.Eq(s, a * x + b * y + c) for s, (a, b, c) in zip(sums, inner, strict=True)]
    rows += [sp.Eq(3 * h, sp.tanh(s)) for s, h in zip(sums, units, strict=True)]
    rows.append(sp.Eq(z, outer @ units))
    box = pm.Hypercube({x: (-3, 3), y: (-3, 3)} | dict.fromkeys((*sums, *units, z), (-100, 100)))
    problem = pm.Problem(pm.minimize(z), box, rows)
    assert (problem.compile().n_variables, problem.compile().n_constraints) == (2, 0)
    result, grid = solve(problem), np.linspace(-3, 3, 301)
    least = (np.tanh(np.stack(np.broadcast_arrays(grid, grid[:, None], 1), -1) @ inner.T) @ outer).min() / 3
    assert result.status == "optimal" and result.bound <= least < result.value + 1e-3
    assert all(
        abs((row.lhs - row.rhs).subs({s: result[s] for s in row.free_symbols})) < 1e-12 for row in rows
    )


@pytest.mark.parametrize(("sign", "least"), [(1, 0.25), (-1, -4)])
def test_a_bound_on_a_step_still_holds(sign, least):
    box = pm.Hypercube({x: (-1, 3), y: (0.5, 100) if sign > 0 else (0, 2)})
    problem = pm.Problem(pm.minimize(sign * y**2), box, [sp.Eq(y, sp.exp(x))])
    assert problem.compile().n_constraints  # without the row, a solve would spend all its work in vain
    result = solve(problem)
    assert result.status == "optimal" and result.bound == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_input_takes_over_the_bounds_of_its_scaled_copy(sign):
    box = pm.Hypercube({x: (0, 3), y: (-1000, 1), z: (-50, 50)})
    rows = [sp.Eq(2 * y, sign * (3 * x - 4)), sp.Eq(z, sp.exp(y))]
    problem = pm.Problem(pm.maximize(z**2), box, rows)
    compiled = problem.compile()
    assert compiled.n_constraints == 0
    assert [*compiled.lower, *compiled.upper] == pytest.approx([0, 2] if sign > 0 else [2 / 3, 3])
    assert solve(problem).value == pytest.approx(np.exp(2))


def test_a_scaled_copy_out_of_reach_leaves_no_point():
    box = pm.Hypercube({x: (0, 1), y: (5, 1000), z: (-500, 500)})
    rows = [sp.Eq(y, 2 * x), sp.Eq(z, sp.sin(y))]
    assert solve(pm.Problem(pm.minimize(z**2), box, rows)).status == "infeasible"


def test_a_step_that_the_objective_ignores_keeps_its_domain():
    box = pm.Hypercube({x: (-2, 2), y: (-50, 50)})
    problem = pm.Problem(pm.minimize((x - 0.5) ** 2), box, [sp.Eq(y, sp.sqrt(x**2 - 1))])
    assert problem.compile().n_constraints == 1
    result = solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(0.25)


@pytest.mark.parametrize(
    "rows",
    [
        [sp.Eq(y + sp.sin(y), sp.sin(x))],
        [sp.Eq(y, sp.sin(z + x)), sp.Eq(z, sp.sin(y))],
        [sp.Eq(sp.Symbol("n", integer=True), sp.sin(x)), sp.Eq(y, sp.cos(x))],
        [y <= sp.sin(x)],
    ],
)
def test_what_is_no_definition_stays(rows):
    box = pm.Hypercube({s: (-1, 1) if s == x else (-9, 9) for row in rows for s in row.free_symbols})
    assert pm.Problem(pm.minimize((y + 3) ** 2 + x), box, rows).compile().n_constraints > 0
