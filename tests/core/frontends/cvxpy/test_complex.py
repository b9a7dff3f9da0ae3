"""Complex variables and constants, against CVXPY's own values and its convex solvers."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import polymodel.cvxpy
from polymodel import ModelError
from polymodel._graph.accurate import root_values
from polymodel.cvxpy._translate import Translation

rng = np.random.default_rng(0)


def data(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


A, B, c = data(3, 3), data(2, 3), data(3)
P = A @ A.conj().T
x, s = cp.Variable(3, "x"), cp.Variable(name="s", bounds=[0.1, 9])
z, w, q = (
    cp.Variable(3, "z", complex=True),
    cp.Variable(3, "w", imag=True),
    cp.Variable(name="q", complex=True),
)
Z, V = cp.Variable((2, 3), "Z", complex=True), cp.Variable((2, 1), "V", complex=True)
H, K = cp.Variable((2, 2), "H", hermitian=True), cp.Variable((3, 3), "K", hermitian=True)

EXPRESSIONS = {
    "sums": lambda: z + w - x + c + q + cp.sum(Z, axis=0) - cp.cumsum(z),
    "moves": lambda: cp.vstack([z, x, w, c])[1:, ::-1].T + cp.diag(w) + K.H + K.T + cp.trace(K),
    "parts": lambda: cp.real(z) + 2 * cp.imag(z) + cp.conj(z + x) + cp.real(w) + cp.imag(x),
    "products": lambda: A @ z + x @ A + K @ z + cp.multiply(w, w) + cp.multiply(z, x) + 2j * x + q * z,
    "sparse": lambda: scipy.sparse.csr_array(A) @ z + scipy.sparse.csr_array(1j * A.real) @ x,
    "small constants": lambda: 1e6 * (1e-6 * A @ z) + 1e6 * cp.abs(1e-6 * A @ x),
    "a parameter": lambda: cp.Parameter((3, 3), complex=True, value=A).H @ z,
    "kron and convolve": lambda: cp.kron(B, Z)[0, :5] + cp.convolve(c, z),
    "quotients": lambda: z / c + x / c + c / x + z / 3 + w / z + 1 / w + z / s,
    "moduli": lambda: cp.abs(z) + cp.abs(w) + cp.abs(z) ** 2 + cp.abs(z - c) ** 3,
    "norms": lambda: cp.hstack([cp.norm(z, p) for p in (1, 2, 3, "inf")] + [cp.norm(Z, "fro")]),
    "norms by axis": lambda: (
        cp.norm(Z, 2, axis=0) + cp.norm(Z, 2, axis=1, keepdims=True) + cp.norm(Z, 1, axis=0)
    ),
    "powers of norms": lambda: cp.norm(z) ** 2 + cp.norm(z, 4) ** 4 + cp.norm(Z, 2, axis=0) ** 4,
    "squares": lambda: cp.sum_squares(A @ z - c) + cp.quad_over_lin(Z, s, axis=0),
    "quad_form": lambda: (
        cp.quad_form(z, P) + cp.quad_form(x, P) + cp.quad_form(w, P) + cp.quad_form(z, P.real)
    ),
    "eigenvalues": lambda: cp.lambda_max(H) + 2 * cp.lambda_min(H) + cp.lambda_sum_largest(H, 2),
    "log_det": lambda: cp.log_det(K) + cp.von_neumann_entr(H),
    "matrix_frac": lambda: cp.real(cp.matrix_frac(c, K) + cp.matrix_frac(Z, H)),
    "singular values": lambda: cp.sigma_max(V[:1]) + cp.normNuc(V),
    "what CVXPY knows to be real": lambda: cp.exp(cp.trace(H)) + cp.exp(cp.multiply(w, w)),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_value_is_that_of_cvxpy(name):
    expression = EXPRESSIONS[name]()
    weights = data(*expression.shape)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.real(cp.multiply(weights, expression)))))
    for variable in problem.variables():
        value = data(*variable.shape)
        variable.project_and_assign(
            value @ value.conj().T
            if variable.attributes["hermitian"]
            else value
            if variable.is_complex()
            else value.real
        )
    translation = Translation(problem)
    point = {k: v for variable in translation.variables.values() for k, v in variable.current_point().items()}
    model = translation.problem._model
    roots = root_values(model.graph, np.array([point.get(symbol, 0.0) for symbol in model.symbols]), 1.0)
    assert roots[0] == pytest.approx(np.sum((weights * expression.value).real), rel=1e-9)
    assert (np.where(model.equality, abs(roots[1:]), roots[1:]) <= 0).all()
    for variable in problem.variables():
        assert np.allclose(translation.variables[variable.id].value_at(point), variable.value)


def solve(problem, **options):
    return problem.solve(method="polymodel", workers=1, **options)


def test_values_and_duals_are_those_of_a_convex_solver():
    row = B @ z == c[:2]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - 1j)), [row])
    value, point, dual = problem.solve(), z.value, row.dual_value
    assert solve(problem) == pytest.approx(value) and problem.status == cp.OPTIMAL
    assert np.allclose(z.value, point, atol=1e-4) and np.allclose(row.dual_value, dual, atol=1e-4)


def test_a_density_matrix_finds_the_least_eigenvalue():
    cone, least = H >> 0, np.linalg.eigvalsh(P[:2, :2])[0]
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(P[:2, :2] @ H))), [cone, cp.trace(H) == 1])
    assert solve(problem, gap=1e-3) == pytest.approx(least, rel=1e-5) and problem.status == cp.OPTIMAL
    assert np.array_equal(H.value, H.value.conj().T) and np.linalg.eigvalsh(H.value)[0] > -1e-9
    assert np.allclose(cone.dual_value, P[:2, :2] - least * np.eye(2), atol=1e-3)


def test_a_complex_cone():
    problem = cp.Problem(cp.Minimize(cp.real(c @ z)), [cp.SOC(cp.Constant(2), z)])
    assert solve(problem) == pytest.approx(-2 * np.linalg.norm(c))


def test_an_eigenvalue_demands_a_hermitian_matrix():
    M = cp.Variable((2, 2), complex=True)
    for entry, status in (1 - 2j, cp.OPTIMAL), (1 + 2j, cp.INFEASIBLE):
        problem = cp.Problem(cp.Minimize(cp.lambda_max(M)), [M == np.array([[0, 1 + 2j], [entry, 0]])])  # noqa: SIM300
        solve(problem)
        assert problem.status == status


def test_roots_and_conflicts_are_in_complex_variables():
    found = polymodel.cvxpy.roots([q * q * q == 8j, cp.abs(q) <= 3])
    assert found.complete and len(found) == 3
    assert np.allclose(np.sort_complex([root[q] for root in found]), [-(3**0.5) + 1j, -2j, 3**0.5 + 1j])
    rows = [q == 1 + 2j, cp.real(q) <= 5, cp.imag(q) <= 1]
    text = str(polymodel.cvxpy.conflict(cp.Problem(cp.Minimize(0), rows)))
    assert "constraints[0]" in text and "constraints[2]" in text and "constraints[1]" not in text


def test_an_attribute_of_real_numbers_is_refused():
    with pytest.raises(ModelError, match="attribute nonneg"):
        solve(cp.Problem(cp.Minimize(cp.real(cp.sum(cp.Variable((2, 2), hermitian=True, nonneg=True))))))
