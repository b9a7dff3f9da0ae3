"""Models that are easily read with another meaning than their author's."""

import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import polymodel as pm
import polymodel.cvxpy
import polymodel.pyomo

# Hermitian but for rounding, as U @ D @ U.conj().T is.
EXACT = np.array([[0.7, 0.2 - 0.3j], [0.2 + 0.3j, 0.4]])
NOISY = EXACT + np.array([[3e-17j, 6e-17], [1e-16j, -1e-17j]])
TARGET = np.array([[1, 2j], [-2j, 3]])
# The squared distance from TARGET to the plane trace(EXACT @ X) == 1.
DISTANCE = (np.trace(EXACT @ TARGET).real - 1) ** 2 / np.linalg.norm(EXACT) ** 2


def solved(objective, rows):
    return pm.Problem(objective, pm.box(-9, 9), rows).solve(workers=1)


@pytest.mark.parametrize("side", [1, 1 + 2e-17j])
def test_an_imaginary_part_that_is_only_rounding_restricts_nothing(side):
    ours, theirs = pm.Variable((2, 2), "X", hermitian=True), cp.Variable((2, 2), hermitian=True)
    for turn in 1, 1j:
        result = solved(
            pm.minimize(pm.sum_squares(ours - TARGET)), [turn * np.trace(NOISY @ ours) == turn * side]
        )
        assert result.status == "optimal" and result.value == pytest.approx(DISTANCE)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(theirs - TARGET)), [cp.trace(NOISY @ theirs) == side])
    assert problem.solve(method="polymodel", workers=1) == pytest.approx(DISTANCE)


def test_a_hermitian_matrix_can_equal_rounded_data():
    x = cp.Variable((2, 2), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(x))), [x == NOISY])
    assert problem.solve(method="polymodel", workers=1) == pytest.approx(1.1)


def test_a_quadratic_form_of_rounded_data_is_real():
    z = pm.Variable(2, "z", complex=True)
    result = solved(pm.minimize(pm.sum_squares(z)), [z.conj() @ NOISY @ z == 1, z[:1].imag == 0])
    assert result.value == pytest.approx(1 / np.linalg.eigvalsh(EXACT)[-1])


@pytest.mark.parametrize("data", [NOISY, NOISY.real], ids=["complex", "real"])
def test_a_matrix_that_is_symmetric_but_for_rounding_is_free(data):
    t = cp.Variable(2, bounds=[-2, 2])
    problem = cp.Problem(cp.Minimize(cp.lambda_max(data @ cp.diag(t) @ data)))
    expected = -2 * np.linalg.eigvalsh(data)[0] ** 2
    assert problem.solve(method="polymodel", workers=1) == pytest.approx(expected, abs=1e-5)


def test_a_small_imaginary_part_that_is_meant_stays():
    x, y = pm.Variable(1, "x"), pm.Variable(1, "y")
    for row in x == 1 + 1e-11j, 1e13 * x == 1e13 + 1j:
        assert solved(pm.minimize(x[0]), [row]).status == "infeasible"
    for row in x + 1e-13j * y == 1, 10**15 * x + 1j * y == 10**15, x + 0.5j * y == 1:
        assert solved(pm.maximize(y[0]), [row]).value == pytest.approx(0)
    with pytest.raises(pm.ModelError, match="may be rounding"):
        solved(pm.maximize(y[0]), [x + 1e-16j * y == 1])


def test_a_part_that_vanishes_keeps_its_domain():
    x = pm.Variable(1, "x")
    result = solved(pm.minimize(x[0]), [1j * (np.sqrt(x) - np.sqrt(x)) == 0])
    assert result.value == pytest.approx(0, abs=1e-6)


def test_a_complex_number_of_any_precision_is_data():
    x = pm.Variable(1, "x")
    assert solved(pm.minimize(x[0]), [x * np.complex64(1 + 2j) == 2 + 4j]).value == pytest.approx(2)


@pytest.mark.parametrize("slip", [sum, any, all, list, lambda comparison: comparison[1]])
def test_a_comparison_of_arrays_is_no_sequence(slip):
    x = pm.Variable(3, "x")
    for comparison in x >= 1, x == 1, x > 1:
        with pytest.raises(pm.ModelError, match=r"np\.sum"):
            slip(comparison)


def test_a_comparison_has_numpy_s_reductions():
    x = pm.Variable(3, "x")
    rows = pickle.loads(pickle.dumps([(x >= 1).sum() >= 2, (x == 4).any(), (x >= -2).all(), x <= 8]))
    assert solved(pm.minimize(x.sum()), rows).value == pytest.approx(3)


@pytest.mark.parametrize("start", [None, False, True])
@pytest.mark.parametrize(
    "condition", [lambda a, b: a & ~b, lambda a, b: pyo.count_if(a, ~b) >= 2], ids=["and", "count"]
)
def test_a_condition_of_boolean_variables_is_not_fixed_at_their_values(condition, start):
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = pyo.BooleanVar(initialize=start), pyo.BooleanVar(initialize=start), pyo.Var(bounds=(0, 1))
    inner = pyo.Expr_if(condition(m.a, m.b), m.x - 5, m.x)
    for cost in inner, pyo.Expr_if(m.x >= 1, 3, inner):
        m.a.value = m.b.value = start
        m.cost = pyo.Objective(expr=cost)
        pyo.SolverFactory("polymodel").solve(m, options={"workers": 1})
        assert pyo.value(m.cost) == pytest.approx(-5)
        del m.cost


@pytest.mark.parametrize("seed", range(4))
def test_a_dual_at_the_tip_of_a_cone_is_right_or_absent(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(4)
    cost = sum(cp.norm(rng.normal(size=(2, 4)) @ x - rng.normal(size=2)) for _ in range(2))
    problem = cp.Problem(cp.Minimize(cost), [row := cp.sum(x) == 1])
    problem.solve(solver="CLARABEL")
    expected = row.dual_value
    problem.solve(method="polymodel", workers=1)
    assert row.dual_value is None or row.dual_value == pytest.approx(expected, abs=1e-3)
