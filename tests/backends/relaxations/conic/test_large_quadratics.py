"""Conjugate gradients against Clarabel, and the quick look at dense quadratics."""

import numpy as np
import pytest
from scipy import sparse

import polymodel as pm
from polymodel._graph.projection import least_squares
from polymodel._numerics.fill import by_least_degree, envelope
from polymodel_backends.relaxations.conic import prover, rewriting
from polymodel_backends.relaxations.conic.bound import Lagrangian, curvature
from polymodel_backends.relaxations.conic.definite import factorised
from polymodel_backends.relaxations.conic.inexact import Unsuitable
from polymodel_backends.relaxations.conic.iterative import QuadraticProgram
from polymodel_backends.relaxations.conic.lifting import Lifting
from polymodel_backends.relaxations.conic.solvers import Attempt, by_interior_point

KINDS = "equations", "repeated", "inequalities", "open", "products", "absolute", "no rows"


def scattered(rng, m, n):
    return sparse.csr_array(
        (rng.normal(size=3 * m), (np.arange(m).repeat(3), rng.integers(n, size=3 * m))), (m, n)
    )


def model(kind, n=60, seed=0):
    rng, x = np.random.default_rng(seed), pm.Variable(n, "x")
    a, fit, inside = scattered(rng, n // 2, n), scattered(rng, 2 * n, n), rng.random(n)
    objective = pm.sum_squares(fit @ x - rng.normal(size=2 * n)) + pm.sum_squares(x) / 100
    if kind == "products":
        objective = x @ ((fit.T @ fit) @ x) + rng.normal(size=n) @ x
    if kind == "absolute":
        objective += pm.sum(abs(x - 0.5))
    rows = [a @ x <= a @ inside] if kind == "inequalities" else [a @ x == a @ inside]
    rows += [2 * (a @ x) == 2 * (a @ inside)] * (kind == "repeated")
    box = pm.Hypercube({x: (None, None) if kind == "open" else (0, 1)})
    return pm.Problem(pm.minimize(objective), box, [] if kind == "no rows" else rows)


@pytest.mark.parametrize("kind", KINDS)
def test_conjugate_gradients_find_clarabels_optimum_and_multipliers_that_prove_it(kind):
    problem = model(kind).compile()
    with np.errstate(all="ignore"):
        program = Lifting(problem).program()
        found, other = QuadraticProgram(program).solve(bool), by_interior_point(program, Attempt(), bool)
        bound = Lagrangian(program, curvature(program.quadratic), found.z, 0.0).bound(found.y)
    value, known = (problem.value(answer.z[: program.one]) for answer in (found, other))
    assert found.converged and problem.constraint_values(found.z[: program.one]).max(initial=0) < 1e-8
    assert value == pytest.approx(known, rel=1e-6) and bound == pytest.approx(known, rel=1e-6)


def test_a_quadratic_is_proven_though_only_its_rows_can_be_factorised(monkeypatch):
    monkeypatch.setattr(prover, "envelope", lambda _: (1e30, 1e30))
    result = model("equations", 200).solve(gap=1e-5, time_limit=20, workers=1, progress=False)
    assert result.status == "optimal" and result.details["bound_from"] == "convex"


def test_a_stalled_solve_is_followed_by_a_patient_one(monkeypatch):
    monkeypatch.setattr(prover, "_MANY_FUNCTIONS", 0)
    monkeypatch.setattr("polymodel_backends.relaxations.conic.solvers._STALLED_GAP", np.inf)
    monkeypatch.setattr("polymodel_backends.relaxations.conic.solvers._STALLED_ITERATIONS", 0)
    x = pm.Variable(40, "x")
    problem = pm.Problem(pm.minimize(pm.sum(np.exp(x))), constraints=[pm.sum(x) >= 40])
    result = problem.solve(time_limit=20, workers=1, progress=False)
    assert result.status == "optimal" and result.details["bound_from"] == "convex"
    assert result.bound <= 40 * np.e * (1 + 1e-15) and result.value == pytest.approx(40 * np.e)


def test_eliminating_thin_nodes_comes_closer_to_a_factors_size():
    a = scattered(np.random.default_rng(0), 1500, 2000)
    normal = abs(a) @ abs(a).T + sparse.eye_array(1500)
    assert factorised(normal).L.nnz / 2 < by_least_degree(normal)[0] < envelope(normal)[0] / 2


@pytest.mark.parametrize("place", ["objective", "row"])
@pytest.mark.parametrize("shift", [0, -10])
def test_a_dense_quadratic_is_given_up_unread_only_if_it_is_not_convex(place, shift):
    factor, x = np.random.default_rng(0).normal(size=(50, 30)), pm.Variable(50, "x")
    matrix, (i, j) = factor @ factor.T + shift * np.eye(50), np.indices((50, 50)).reshape(2, -1)
    form, cone = pm.sum(matrix[i, j] * x[i] * x[j]), x[0] ** 2 <= 1e4 * x[1] * x[2]
    objective, rows = (form, [cone]) if place == "objective" else (pm.sum(x), [cone, form <= 1])
    problem = pm.Problem(pm.minimize(objective), pm.Hypercube({x: (0, 1)}), rows).compile()
    if shift:
        with pytest.raises(Unsuitable):
            rewriting.rewritten(problem, bool)
    else:
        assert Lifting(problem).program().norm_sizes.size


def test_many_scattered_rows_are_met_to_the_last_places():
    """They are no band, and too many to be factorised without a look at the fill."""
    rng = np.random.default_rng(0)
    a = scattered(rng, 7000, 22000)
    target = a @ rng.normal(size=22000)
    assert np.abs(a @ least_squares(a, target) - target).max() < 1e-10
